//! Functions of a state and of the clocks, compiled to straight-line code for a register machine.
//!
//! Both sides of an `if` are computed and one is selected. That is safe, as an invalid value on the other side is
//! only a NaN that nobody reads, and it lets one pass serve a whole batch of states or an interval of times.

mod batch;
mod builder;
mod corners;
mod inner;
mod period;
mod precision;
mod stay_hazard;

use std::sync::Arc;

pub use batch::{Batch, Scratch};
pub use builder::{Builder, Register};
pub use corners::tidy as tidy_corners;
pub use inner::InnerMeasure;
pub use period::common_period;
pub use stay_hazard::StayHazard;

use serde::{Deserialize, Serialize};

use self::precision::Constant;
use crate::ir::Clock;
use crate::numeric::{Binary, Unary};
use crate::source::Span;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Formula {
    /// The last instruction is the result.
    instructions: Arc<[Instruction]>,
    /// For each instruction, whether cancellation or a near tie can make rounding matter there.
    guarded: Arc<[bool]>,
    pub span: Span,
}

/// Each instruction reads only earlier ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Instruction {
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
    fn new(instructions: Vec<Instruction>, span: Span) -> Self {
        Self { guarded: precision::guarded(&instructions).into(), instructions: instructions.into(), span }
    }

    pub fn constant(value: f64, span: Span) -> Self {
        Self::new(vec![Instruction::Constant(value.into())], span)
    }

    pub fn instructions(&self) -> &[Instruction] {
        &self.instructions
    }

    pub fn as_constant(&self) -> Option<f64> {
        match *self.instructions {
            [Instruction::Constant(value)] => Some(value.value()),
            _ => None,
        }
    }

    pub fn uses(&self, clock: Clock) -> bool {
        self.instructions.iter().any(|instruction| match instruction {
            Instruction::Clock(used) => *used == clock,
            Instruction::Measure(inner, _) => {
                inner.formulas().iter().any(|formula| formula.uses(clock)) && clock != Clock::Age
            }
            _ => false,
        })
    }

    /// The variables that it reads, in order.
    pub fn variables(&self) -> Vec<usize> {
        let mut variables = Vec::new();
        for instruction in self.instructions.iter() {
            match instruction {
                Instruction::Variable(slot) => variables.push(*slot),
                Instruction::Measure(inner, _) => {
                    variables.extend(inner.formulas().into_iter().flat_map(Formula::variables))
                }
                _ => {}
            }
        }
        variables.sort_unstable();
        variables.dedup();
        variables
    }

    pub fn at(&self, point: &Point<'_>) -> f64 {
        const ON_THE_STACK: usize = 32;
        match *self.instructions {
            [Instruction::Constant(value)] => value.value(),
            _ if self.instructions.len() <= ON_THE_STACK => self.run(point, &mut [0.0; ON_THE_STACK]),
            _ => self.run(point, &mut vec![0.0; self.instructions.len()]),
        }
    }

    fn run(&self, point: &Point<'_>, registers: &mut [f64]) -> f64 {
        for (position, instruction) in self.instructions.iter().enumerate() {
            let read = |register: &Register| registers[register.index()];
            registers[position] = match instruction {
                Instruction::Constant(value) => value.value(),
                Instruction::Variable(slot) => point.state[*slot],
                Instruction::Clock(clock) => point.clocks[*clock as usize],
                Instruction::Unary(operation, operand) => operation.apply(read(operand)),
                Instruction::Binary(operation, left, right) => operation.apply(read(left), read(right)),
                Instruction::Select(condition, then, otherwise) => select(read(condition), read(then), read(otherwise)),
                Instruction::Measure(inner, argument) => inner.at(point, read(argument)).value(),
            };
            if self.guarded[position]
                && precision::is_rounding_sensitive(instruction, registers[position], |register| {
                    registers[register.index()]
                })
            {
                return self.in_double_double(point);
            }
        }
        registers[self.instructions.len() - 1]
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
