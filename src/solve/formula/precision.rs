//! Guards formulas against cancellation and near ties, by evaluating them again in double-double arithmetic.
//!
//! Plain floats say that 3 × 10% is more than 30%, and lose most of 1 − (1 − 1e-12)². So the instructions at which
//! rounding can matter are guarded, and where one of them comes close, the formula is evaluated again with pairs of
//! floats.

use serde::{Deserialize, Serialize};

use super::{Formula, Instruction, Point, Register};
use crate::numeric::{Binary, Estimate, Unary};

/// Operands this close, relatively, may be equal on paper, even after a long formula.
const NEAR_TIE: f64 = 1e-10;
/// A sum this much smaller than its operand, or a logarithm this near zero, has lost three digits.
const CANCELLATION: f64 = 1e-3;

/// A constant as a pair of floats, in a form that can be hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Constant([crate::solve::Real; 3]);

impl Constant {
    #[inline]
    pub fn value(self) -> f64 {
        self.0[0].0
    }
}

impl From<f64> for Constant {
    fn from(value: f64) -> Self {
        Estimate::exact(value).into()
    }
}

impl From<Estimate> for Constant {
    fn from(value: Estimate) -> Self {
        Self(value.to_parts().map(Into::into))
    }
}

/// For each instruction, whether rounding can matter there. It cannot while everything is a whole number.
pub fn guarded(instructions: &[Instruction]) -> Vec<bool> {
    use Binary::*;
    let (mut whole, mut guarded): (Vec<bool>, _) = (Vec::new(), Vec::new());
    for instruction in instructions {
        let is = |register: &Register| whole[register.index()];
        let (is_whole, is_guarded) = match instruction {
            Instruction::Constant(constant) => (constant.value().fract() == 0.0 && constant.0[1].0 == 0.0, false),
            Instruction::Variable(_) | Instruction::Unary(Unary::Not, _) | Instruction::Binary(And | Or, ..) => {
                (true, false)
            }
            Instruction::Unary(Unary::Floor | Unary::Ceil, x) => (true, !is(x)),
            Instruction::Unary(Unary::Ln | Unary::Log10, x) => (false, !is(x)),
            Instruction::Unary(Unary::Negate | Unary::Abs, x) => (is(x), false),
            Instruction::Binary(Add | Subtract | Modulo, a, b) => (is(a) && is(b), !(is(a) && is(b))),
            Instruction::Binary(Equal | NotEqual | Less | LessOrEqual, a, b) => (true, !(is(a) && is(b))),
            Instruction::Binary(Multiply | Min | Max, a, b) | Instruction::Select(_, a, b) => (is(a) && is(b), false),
            _ => (false, false),
        };
        whole.push(is_whole);
        guarded.push(is_guarded);
    }
    guarded
}

/// Whether a guarded instruction came close enough for rounding to matter.
#[inline]
pub fn is_rounding_sensitive(instruction: &Instruction, result: f64, read: impl Fn(&Register) -> f64) -> bool {
    let is_nearly_whole = |x: f64| (x - x.round()).abs() <= NEAR_TIE * x.abs().max(1.0);
    match instruction {
        Instruction::Unary(Unary::Floor | Unary::Ceil, x) => is_nearly_whole(read(x)),
        Instruction::Unary(..) => result.abs() < CANCELLATION,
        Instruction::Binary(Binary::Add | Binary::Subtract, a, _) => result.abs() < CANCELLATION * read(a).abs(),
        Instruction::Binary(Binary::Modulo, a, b) => is_nearly_whole(read(a) / read(b)),
        Instruction::Binary(_, a, b) => (read(a) - read(b)).abs() <= NEAR_TIE * read(a).abs(),
        _ => false,
    }
}

impl Formula {
    #[cold]
    pub(super) fn in_double_double(&self, point: &Point<'_>) -> f64 {
        let mut registers: Vec<Estimate> = Vec::with_capacity(self.instructions.len());
        for instruction in self.instructions.iter() {
            let read = |register: &Register| registers[register.index()];
            registers.push(match instruction {
                Instruction::Constant(constant) => Estimate::from_parts(constant.0.map(|part| part.0)),
                Instruction::Variable(slot) => Estimate::exact(point.state[*slot]),
                Instruction::Clock(clock) => Estimate::exact(point.clocks[*clock as usize]),
                Instruction::Unary(_, operand) if read(operand).value().is_nan() => read(operand),
                Instruction::Unary(operation, operand) => operation.estimate(read(operand)),
                Instruction::Binary(operation, left, right) => operation.estimate(read(left), read(right)),
                Instruction::Select(condition, then, otherwise) => match read(condition).value() {
                    1.0 => read(then),
                    0.0 => read(otherwise),
                    invalid => Estimate::exact(invalid),
                },
                Instruction::Measure(inner, argument) => inner.at(point, read(argument).value()),
            });
        }
        registers[registers.len() - 1].value()
    }
}
