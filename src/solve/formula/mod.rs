//! Functions of a state and of the clocks, compiled to straight-line code for a register machine.
//!
//! Both sides of an `if` are computed and one is selected. That is safe, as an invalid value on the other side is
//! only a NaN that nobody reads, and it lets one pass serve a whole batch of states or an interval of times.

mod batch;
mod builder;
mod corners;
mod inner;
mod precision;
mod stay_hazard;

use std::sync::Arc;

pub use batch::{Batch, Scratch};
pub use builder::{Builder, Register};
pub use corners::tidy as tidy_corners;
pub use inner::InnerMeasure;
pub use stay_hazard::StayHazard;

use self::precision::Constant;
use crate::ir::Clock;
use crate::numeric::{Binary, Unary};
use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Formula {
    /// The last step is the result.
    steps: Arc<[Step]>,
    /// For each step, whether cancellation or a near tie can make rounding matter there.
    guarded: Arc<[bool]>,
    pub span: Span,
}

/// Each step reads only earlier ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Step {
    Constant(Constant),
    Variable(usize),
    Clock(Clock),
    Unary(Unary, Register),
    Binary(Binary, Register, Register),
    Select(Register, Register, Register),
    /// A measure whose time, or whose distribution, varies.
    Measure(Arc<InnerMeasure>, Register),
}

/// A state and the readings of the clocks, in the order of [`Clock`].
#[derive(Clone, Copy, Debug)]
pub struct Point<'a, Reading = f64> {
    pub state: &'a [f64],
    pub clocks: [Reading; 4],
}

impl<'a> Point<'a> {
    /// For a formula that reads neither a state nor a clock.
    pub const ANYWHERE: Self = Self::at(&[], 0.0);

    pub const fn at(state: &'a [f64], time: f64) -> Self {
        Self { state, clocks: [time, 0.0, time, 0.0] }
    }
}

impl<Reading> Point<'_, Reading> {
    pub fn with(mut self, clock: Clock, reading: Reading) -> Self {
        self.clocks[clock as usize] = reading;
        self
    }
}

impl Formula {
    fn new(steps: Vec<Step>, span: Span) -> Self {
        Self { guarded: precision::guarded(&steps).into(), steps: steps.into(), span }
    }

    pub fn constant(value: f64, span: Span) -> Self {
        Self::new(vec![Step::Constant(value.into())], span)
    }

    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn as_constant(&self) -> Option<f64> {
        match *self.steps {
            [Step::Constant(value)] => Some(value.value()),
            _ => None,
        }
    }

    pub fn uses(&self, clock: Clock) -> bool {
        self.steps.iter().any(|step| match step {
            Step::Clock(used) => *used == clock,
            Step::Measure(inner, _) => {
                inner.formulas().iter().any(|formula| formula.uses(clock)) && clock != Clock::Age
            }
            _ => false,
        })
    }

    /// The variables that it reads, in order.
    pub fn variables(&self) -> Vec<usize> {
        let mut variables = Vec::new();
        for step in self.steps.iter() {
            match step {
                Step::Variable(slot) => variables.push(*slot),
                Step::Measure(inner, _) => variables.extend(inner.formulas().into_iter().flat_map(Formula::variables)),
                _ => {}
            }
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    pub fn at(&self, point: &Point<'_>) -> f64 {
        const ON_THE_STACK: usize = 32;
        match *self.steps {
            [Step::Constant(value)] => value.value(),
            _ if self.steps.len() <= ON_THE_STACK => self.run(point, &mut [0.0; ON_THE_STACK]),
            _ => self.run(point, &mut vec![0.0; self.steps.len()]),
        }
    }

    fn run(&self, point: &Point<'_>, registers: &mut [f64]) -> f64 {
        for (position, step) in self.steps.iter().enumerate() {
            let read = |register: &Register| registers[register.index()];
            registers[position] = match step {
                Step::Constant(value) => value.value(),
                Step::Variable(slot) => point.state[*slot],
                Step::Clock(clock) => point.clocks[*clock as usize],
                Step::Unary(operation, operand) => operation.apply(read(operand)),
                Step::Binary(operation, left, right) => operation.apply(read(left), read(right)),
                Step::Select(condition, then, otherwise) => select(read(condition), read(then), read(otherwise)),
                Step::Measure(inner, argument) => inner.at(point, read(argument)).value(),
            };
            if self.guarded[position]
                && precision::is_rounding_sensitive(step, registers[position], |register| registers[register.index()])
            {
                return self.in_double_double(point);
            }
        }
        registers[self.steps.len() - 1]
    }
}

#[inline]
fn select(condition: f64, then: f64, otherwise: f64) -> f64 {
    match condition {
        1.0 => then,
        0.0 => otherwise,
        _ => f64::NAN,
    }
}
