//! Builds formulas, with common subexpressions shared by hash consing.

use rustc_hash::FxHashMap;

use super::{Formula, Step};
use crate::ir::Clock;
use crate::numeric::Binary;
use crate::source::Span;

/// The result of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Register(u32);

impl Register {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Builder {
    steps: Vec<Step>,
    known: FxHashMap<Step, Register>,
}

impl Builder {
    /// Adds a step, unless the same one is there already.
    pub fn add(&mut self, step: Step) -> Register {
        *self.known.entry(step).or_insert_with_key(|step| {
            self.steps.push(step.clone());
            Register(self.steps.len() as u32 - 1)
        })
    }

    pub fn constant(&mut self, value: f64) -> Register {
        self.add(Step::Constant(value.into()))
    }

    pub fn binary(&mut self, operation: Binary, left: Register, right: Register) -> Register {
        self.add(Step::Binary(operation, left, right))
    }

    pub fn include(&mut self, formula: &Formula) -> Register {
        self.include_with(formula, |_, _| None)
    }

    /// Adds the steps of a formula, reading a variable from wherever `replace` says.
    pub fn include_with(
        &mut self,
        formula: &Formula,
        mut replace: impl FnMut(&mut Self, usize) -> Option<Register>,
    ) -> Register {
        let mut moved: Vec<Register> = Vec::with_capacity(formula.steps.len());
        for step in formula.steps.iter() {
            let new = |register: &Register| moved[register.index()];
            let replaced = if let Step::Variable(slot) = step { replace(self, *slot) } else { None };
            let register = replaced.unwrap_or_else(|| {
                self.add(match step {
                    Step::Unary(operation, operand) => Step::Unary(*operation, new(operand)),
                    Step::Binary(operation, left, right) => Step::Binary(*operation, new(left), new(right)),
                    Step::Select(condition, then, otherwise) => Step::Select(new(condition), new(then), new(otherwise)),
                    Step::Measure(inner, argument) => Step::Measure(inner.clone(), new(argument)),
                    leaf => leaf.clone(),
                })
            });
            moved.push(register);
        }
        moved[moved.len() - 1]
    }

    pub fn finish(mut self, result: Register, span: Span) -> Formula {
        self.steps.truncate(result.index() + 1);
        Formula::new(self.steps, span)
    }
}

impl Formula {
    pub fn joined(&self, operation: Binary, other: &Self) -> Self {
        let mut builder = Builder::default();
        let (left, right) = (builder.include(self), builder.include(other));
        let result = builder.binary(operation, left, right);
        builder.finish(result, self.span)
    }

    /// The formula with `time` and `entered` held at one reading.
    pub fn frozen_at(&self, time: f64) -> Self {
        let frozen = |step: &Step| match step {
            Step::Clock(Clock::Time | Clock::Entered) => Step::Constant(time.into()),
            other => other.clone(),
        };
        Self::new(self.steps.iter().map(frozen).collect(), self.span)
    }

    /// Whether [`Builder::include_with`] reaches every variable that the formula reads.
    pub fn is_substitutable(&self) -> bool {
        !self.steps.iter().any(|step| matches!(step, Step::Measure(inner, _) if inner.formulas().iter().any(|formula| !formula.variables().is_empty())))
    }
}
