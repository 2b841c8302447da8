//! Finds from the instructions of a formula whether it is exactly periodic in the mission time.

use std::f64::consts::TAU;

use super::{Formula, Instruction};
use crate::ir::Clock;
use crate::numeric::{Binary, Unary};

/// A common period is at most this many times the longer of two, which allows for a week with a year of 365.25 days.
const MAX_MULTIPLE: u32 = 100;
/// Periods whose ratio is this near a whole number differ from it only by rounding.
const RATIO_ROUNDING: f64 = 8.0 * f64::EPSILON;

/// A value for which f(t + period) = f(t) + slope × period. A period of zero stands for every period.
#[derive(Clone, Copy)]
struct Trend {
    period: f64,
    slope: f64,
    /// The value, if it depends neither on the time nor on the state.
    constant: Option<f64>,
}

impl Trend {
    const STEADY: Self = Self { period: 0.0, slope: 0.0, constant: None };

    fn new(period: f64, slope: f64) -> Option<Self> {
        (period.is_finite() && slope.is_finite()).then_some(Self { period, slope, constant: None })
    }

    /// The period of a function of this value that repeats whenever the value has grown by `cycle`.
    fn period_modulo(self, cycle: f64) -> Option<f64> {
        common_period(self.period, Some((cycle / self.slope).abs()).filter(|period| period.is_normal())?)
    }

    fn unary(self, operation: Unary) -> Option<Self> {
        match operation {
            _ if self.slope == 0.0 => {
                Some(Self { constant: self.constant.map(|value| operation.apply(value)), ..self })
            }
            Unary::Negate => Self::new(self.period, -self.slope),
            Unary::Floor | Unary::Ceil => Self::new(self.period_modulo(1.0)?, self.slope),
            Unary::Sin | Unary::Cos => Self::new(self.period_modulo(TAU)?, 0.0),
            _ => None,
        }
    }

    fn binary(self, operation: Binary, other: Self) -> Option<Self> {
        let period = common_period(self.period, other.period)?;
        match (operation, self.constant, other.constant) {
            (_, Some(left), Some(right)) => Some(Self { constant: Some(operation.apply(left, right)), ..Self::STEADY }),
            _ if self.slope == 0.0 && other.slope == 0.0 => Self::new(period, 0.0),
            (Binary::Add | Binary::Subtract, ..) => Self::new(period, operation.apply(self.slope, other.slope)),
            (Binary::Multiply, Some(factor), _) => Self::new(period, factor * other.slope),
            (Binary::Multiply | Binary::Divide, _, Some(factor)) => {
                Self::new(period, operation.apply(self.slope, factor))
            }
            (Binary::Modulo, _, Some(cycle)) => Self::new(self.period_modulo(cycle)?, 0.0),
            _ => None,
        }
    }
}

/// The least common multiple of two periods, of which zero stands for every period.
pub fn common_period(first: f64, second: f64) -> Option<f64> {
    crate::numeric::common_multiple(&[first, second], MAX_MULTIPLE, RATIO_ROUNDING)
}

impl Formula {
    /// A time after which it repeats in every state, if one can be shown; zero if it does not change with time.
    pub fn period(&self) -> Option<f64> {
        let mut trends: Vec<Trend> = Vec::with_capacity(self.instructions.len());
        for instruction in self.instructions.iter() {
            let of = |register: &super::Register| trends[register.index()];
            trends.push(match instruction {
                Instruction::Constant(value) => Trend { constant: Some(value.value()), ..Trend::STEADY },
                Instruction::Variable(_) => Trend::STEADY,
                Instruction::Clock(Clock::Time) => Trend::new(0.0, 1.0)?,
                Instruction::Clock(_) => return None,
                Instruction::Unary(operation, operand) => of(operand).unary(*operation)?,
                Instruction::Binary(operation, left, right) => of(left).binary(*operation, of(right))?,
                Instruction::Select(condition, then, otherwise) => {
                    let join = |period, own: Trend| common_period(period, own.period).filter(|_| own.slope == 0.0);
                    Trend::new([condition, then, otherwise].map(of).into_iter().try_fold(0.0, join)?, 0.0)?
                }
                Instruction::Measure(inner, argument) => {
                    let is_steady = !inner.formulas().iter().any(|formula| formula.uses(Clock::Time));
                    Trend::new(Some(of(argument)).filter(|own| is_steady && own.slope == 0.0)?.period, 0.0)?
                }
            });
        }
        trends.pop().filter(|result| result.slope == 0.0).map(|result| result.period)
    }
}
