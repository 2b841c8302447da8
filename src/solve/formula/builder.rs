//! Builds formulas, with common subexpressions shared by hash consing.

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::{Formula, Instruction};
use crate::ir::Clock;
use crate::numeric::Binary;
use crate::source::Span;

/// The result of an instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Register(u32);

impl Register {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Default)]
pub struct Builder {
    instructions: Vec<Instruction>,
    known: FxHashMap<Instruction, Register>,
}

impl Builder {
    /// Adds an instruction, unless the same one is there already.
    pub fn add(&mut self, instruction: Instruction) -> Register {
        *self.known.entry(instruction).or_insert_with_key(|instruction| {
            self.instructions.push(instruction.clone());
            Register(self.instructions.len() as u32 - 1)
        })
    }

    pub fn constant(&mut self, value: f64) -> Register {
        self.add(Instruction::Constant(value.into()))
    }

    pub fn binary(&mut self, operation: Binary, left: Register, right: Register) -> Register {
        self.add(Instruction::Binary(operation, left, right))
    }

    pub fn include(&mut self, formula: &Formula) -> Register {
        self.include_with(formula, |_, _| None)
    }

    /// Adds the instructions of a formula, reading a variable from wherever `replace` says.
    pub fn include_with(
        &mut self,
        formula: &Formula,
        mut replace: impl FnMut(&mut Self, usize) -> Option<Register>,
    ) -> Register {
        let mut moved: Vec<Register> = Vec::with_capacity(formula.instructions.len());
        for instruction in formula.instructions.iter() {
            let replaced = if let Instruction::Variable(slot) = instruction { replace(self, *slot) } else { None };
            let register = replaced.unwrap_or_else(|| self.add(instruction.renumbered(&moved)));
            moved.push(register);
        }
        moved[moved.len() - 1]
    }

    pub fn finish(mut self, result: Register, span: Span) -> Formula {
        self.instructions.truncate(result.index() + 1);
        Formula::new(self.instructions, span)
    }
}

impl Instruction {
    /// With the new register of each operand.
    fn renumbered(&self, moved: &[Register]) -> Self {
        let new = |register: &Register| moved[register.index()];
        match self {
            Self::Unary(operation, operand) => Self::Unary(*operation, new(operand)),
            Self::Binary(operation, left, right) => Self::Binary(*operation, new(left), new(right)),
            Self::Select(condition, then, otherwise) => Self::Select(new(condition), new(then), new(otherwise)),
            Self::Measure(inner, argument) => Self::Measure(inner.clone(), new(argument)),
            leaf => leaf.clone(),
        }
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
        let frozen = |instruction: &Instruction| match instruction {
            Instruction::Clock(Clock::Time | Clock::Entered) => Instruction::Constant(time.into()),
            other => other.clone(),
        };
        Self::new(self.instructions.iter().map(frozen).collect(), self.span)
    }

    /// The formula with comparisons of the state that take two values as equal if they differ only by the rounding of a long
    /// sum. Three units of a third each then meet a demand of 1, in whatever order they were added.
    pub fn with_near_ties_equal(&self) -> Self {
        const ROUNDING: f64 = 1e-12;
        let (mut builder, mut moved, mut reads_state) =
            (Builder::default(), Vec::<Register>::new(), Vec::<bool>::new());
        for instruction in self.instructions.iter() {
            reads_state.push(match instruction {
                Instruction::Variable(_) => true,
                Instruction::Unary(_, only) => reads_state[only.index()],
                Instruction::Binary(_, left, right) | Instruction::Select(_, left, right) => {
                    reads_state[left.index()] || reads_state[right.index()]
                }
                _ => false,
            });
            let mut raised = |register: Register| {
                let [more, less] = [1.0 + ROUNDING, 1.0 - ROUNDING].map(|factor| {
                    let factor = builder.constant(factor);
                    builder.binary(Binary::Multiply, register, factor)
                });
                builder.binary(Binary::Max, more, less)
            };
            let instruction = match instruction.renumbered(&moved) {
                other if reads_state.last() == Some(&false) => other,
                Instruction::Binary(Binary::Less, left, right) => {
                    Instruction::Binary(Binary::Less, raised(left), right)
                }
                Instruction::Binary(Binary::LessOrEqual, left, right) => {
                    Instruction::Binary(Binary::LessOrEqual, left, raised(right))
                }
                Instruction::Binary(operation @ (Binary::Equal | Binary::NotEqual), left, right) => {
                    let [below, above] =
                        [(raised(left), right), (raised(right), left)].map(|(a, b)| builder.binary(Binary::Less, a, b));
                    Instruction::Binary(operation, below, above)
                }
                other => other,
            };
            moved.push(builder.add(instruction));
        }
        builder.finish(moved[moved.len() - 1], self.span)
    }

    /// Whether [`Builder::include_with`] reaches every variable that the formula reads.
    pub fn is_substitutable(&self) -> bool {
        !self.instructions.iter().any(|instruction| matches!(instruction, Instruction::Measure(inner, _) if inner.formulas().iter().any(|formula| !formula.variables().is_empty())))
    }
}
