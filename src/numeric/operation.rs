//! The operations of an expression, on plain numbers, on estimates and on intervals.
//!
//! A condition is 1 or 0. A value that is not a number stays so through comparisons, `min` and `max`, so that it is
//! reported and does not quietly count as false.

use std::cmp::Ordering;
use std::f64::consts::{FRAC_PI_2, LN_10, PI, TAU};

use serde::{Deserialize, Serialize};

use super::{Estimate, Interval};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Unary {
    Negate,
    Not,
    Exp,
    Ln,
    Log10,
    Sqrt,
    Abs,
    Sin,
    Cos,
    Floor,
    Ceil,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Modulo,
    Min,
    Max,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    And,
    Or,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Not => 1.0 - x,
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Log10 => x.log10(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
        }
    }

    pub fn estimate(self, x: Estimate) -> Estimate {
        match self {
            Self::Negate => -x,
            Self::Not => Estimate::ONE - x,
            Self::Exp => x.exp(),
            Self::Ln => x.ln(),
            Self::Log10 => x.ln() / Estimate::exact(LN_10).map(|same| same, |_| 1.0),
            Self::Sqrt => x.map(f64::sqrt, |x| 0.5 / x.sqrt()),
            Self::Abs => x.abs(),
            Self::Sin => x.map(f64::sin, f64::cos).clamped(-1.0, 1.0),
            Self::Cos => x.map(f64::cos, |x| -x.sin()).clamped(-1.0, 1.0),
            Self::Floor => x.floor(),
            Self::Ceil => -(-x).floor(),
        }
    }

    pub fn interval(self, x: Interval) -> Interval {
        match self {
            Self::Abs if x.straddles_zero() => Interval::new(0.0, x.high.max(-x.low)),
            Self::Sin | Self::Cos if !x.is_point() => {
                let peak = if self == Self::Sin { FRAC_PI_2 } else { 0.0 };
                let reaches = |angle: f64| ((x.high - angle) / TAU).floor() * TAU + angle >= x.low;
                let ends = x.monotone(|x| self.apply(x));
                Interval::new(
                    if reaches(peak + PI) { -1.0 } else { ends.low },
                    if reaches(peak) { 1.0 } else { ends.high },
                )
            }
            _ => x.monotone(|x| self.apply(x)),
        }
    }

    /// Whether the result may jump or bend sharply while the argument moves through `x`.
    pub fn may_break(self, x: Interval) -> bool {
        matches!(self, Self::Floor | Self::Ceil) && !self.interval(x).is_point()
    }
}

impl Binary {
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual)
    }

    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        let unless_invalid = |result: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { result };
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Modulo => match a % b {
                remainder if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) => remainder + b,
                remainder => remainder,
            },
            Self::Min => unless_invalid(if a < b { a } else { b }),
            Self::Max => unless_invalid(if a > b { a } else { b }),
            Self::Equal => unless_invalid(f64::from(a == b)),
            Self::NotEqual => unless_invalid(f64::from(a != b)),
            Self::Less => unless_invalid(f64::from(a < b)),
            Self::LessOrEqual => unless_invalid(f64::from(a <= b)),
            // One side can settle these, as in `n > 0 and ln(n) < 2`.
            Self::And if (a == 0.0) | (b == 0.0) => 0.0,
            Self::Or if (a == 1.0) | (b == 1.0) => 1.0,
            Self::And | Self::Or => a * b,
        }
    }

    pub fn estimate(self, a: Estimate, b: Estimate) -> Estimate {
        let plain = self.apply(a.value(), b.value());
        let compared = |holds: fn(Ordering) -> bool| Estimate::truth(a.compare(b).map(holds), plain == 1.0);
        let settled_by = |truth: f64| [a, b].iter().any(|side| side.value() == truth && side.error() == 0.0);
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            _ if plain.is_nan() => Estimate::exact(plain),
            Self::Power => a.pow(b),
            Self::Modulo if b.value().is_infinite() => a,
            Self::Modulo => a - (a / b).floor() * b,
            Self::Min => a.min(b),
            Self::Max => -(-a).min(-b),
            Self::Equal => compared(Ordering::is_eq),
            Self::NotEqual => compared(Ordering::is_ne),
            Self::Less => compared(Ordering::is_lt),
            Self::LessOrEqual => compared(Ordering::is_le),
            Self::And | Self::Or => {
                let decided = settled_by(f64::from(self == Self::Or)) || a.error() + b.error() == 0.0;
                Estimate::truth(decided.then_some(plain == 1.0), plain == 1.0)
            }
        }
    }

    pub fn interval(self, a: Interval, b: Interval) -> Interval {
        let corners = || a.corners(b, |a, b| self.apply(a, b));
        if a.is_point() && b.is_point() {
            return corners();
        }
        match self {
            Self::Multiply => a.corners(b, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b }),
            Self::Divide if b.straddles_zero() => Interval::EVERYTHING,
            Self::Power if a.straddles_zero() => corners().hull(b.monotone(|power| 0.0_f64.powf(power))),
            Self::Modulo if self.may_break(a, b) => b.hull(Interval::point(0.0)),
            Self::Equal | Self::NotEqual if a.overlaps(b) => Interval::new(0.0, 1.0),
            _ => corners(),
        }
    }

    /// Whether the result may jump or bend sharply while the arguments move through `a` and `b`.
    pub fn may_break(self, a: Interval, b: Interval) -> bool {
        match self {
            Self::Min | Self::Max => a.low <= b.high && b.low < a.high,
            Self::Modulo => Unary::Floor.may_break(Self::Divide.interval(a, b)),
            Self::Equal | Self::NotEqual | Self::Less | Self::LessOrEqual => !self.interval(a, b).is_point(),
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use Binary::*;
    use Unary::*;

    const BINARY: [Binary; 12] =
        [Add, Subtract, Multiply, Divide, Power, Modulo, Min, Max, Equal, NotEqual, Less, LessOrEqual];
    const UNARY: [Unary; 10] = [Negate, Exp, Ln, Log10, Sqrt, Abs, Sin, Cos, Floor, Ceil];

    /// A point, and an interval and an estimate that both hold it.
    fn draw(random: &mut Xoshiro256PlusPlus) -> (f64, Interval, Estimate) {
        let centre: f64 = random.random_range(-8.0..8.0);
        let radius = 10_f64.powf(random.random_range(-6.0..-0.5));
        let point = centre + radius * random.random_range(-1.0..1.0);
        (point, Interval::new(centre - radius, centre + radius), Estimate::new(centre, radius))
    }

    fn check(name: impl std::fmt::Debug, truth: f64, interval: Interval, estimate: Estimate) {
        if truth.is_nan() || estimate.value().is_nan() {
            return;
        }
        assert!(interval.low <= truth && truth <= interval.high, "{name:?}: {truth} is outside {interval:?}");
        assert!((truth - estimate.value()).abs() <= 1.01 * estimate.error() + 1e-14, "{name:?}: {truth}, {estimate:?}");
    }

    #[test]
    fn intervals_and_estimates_hold_the_plain_result() {
        let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..3000 {
            let (a, b) = (draw(random), draw(random));
            for operation in UNARY {
                check(operation, operation.apply(a.0), operation.interval(a.1), operation.estimate(a.2));
            }
            for operation in BINARY.into_iter().filter(|&operation| operation != Power || a.1.low > 0.0) {
                check(operation, operation.apply(a.0, b.0), operation.interval(a.1, b.1), operation.estimate(a.2, b.2));
            }
        }
    }

    #[test]
    fn the_remainder_has_the_sign_of_the_divisor() {
        assert_eq!(Modulo.apply(-1.0, 3.0), 2.0);
        assert_eq!(Modulo.estimate(Estimate::exact(-1.0), Estimate::exact(3.0)).value(), 2.0);
    }
}
