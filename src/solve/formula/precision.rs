//! Guards formulas against cancellation and near ties, by evaluating them again in double-double arithmetic.
//!
//! Plain floats say that 3 × 10% is more than 30%, and lose most of 1 − (1 − 1e-12)². So the steps at which rounding
//! can matter are guarded, and where one of them comes close, the formula is evaluated again with pairs of floats.

use super::{Formula, Point, Register, Step};
use crate::numeric::{Binary, Estimate, Unary};

/// Operands this close, relatively, may be equal on paper, even after a long formula.
const NEAR_TIE: f64 = 1e-10;
/// A sum this much smaller than its operand, or a logarithm this near zero, has lost three digits.
const CANCELLATION: f64 = 1e-3;

/// A constant as a pair of floats, in a form that can be hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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

/// For each step, whether rounding can matter there. It cannot while everything is a whole number.
pub fn guarded(steps: &[Step]) -> Vec<bool> {
    use Binary::*;
    let (mut whole, mut guarded): (Vec<bool>, _) = (Vec::new(), Vec::new());
    for step in steps {
        let is = |register: &Register| whole[register.index()];
        let (is_whole, is_guarded) = match step {
            Step::Constant(constant) => (constant.value().fract() == 0.0 && constant.0[1] == 0.0, false),
            Step::Variable(_) | Step::Unary(Unary::Not, _) | Step::Binary(And | Or, ..) => (true, false),
            Step::Unary(Unary::Floor | Unary::Ceil, x) => (true, !is(x)),
            Step::Unary(Unary::Ln | Unary::Log10, x) => (false, !is(x)),
            Step::Unary(Unary::Negate | Unary::Abs, x) => (is(x), false),
            Step::Binary(Add | Subtract | Modulo, a, b) => (is(a) && is(b), !(is(a) && is(b))),
            Step::Binary(Equal | NotEqual | Less | LessOrEqual, a, b) => (true, !(is(a) && is(b))),
            Step::Binary(Multiply | Min | Max, a, b) | Step::Select(_, a, b) => (is(a) && is(b), false),
            _ => (false, false),
        };
        whole.push(is_whole);
        guarded.push(is_guarded);
    }
    guarded
}

/// Whether a guarded step came close enough for rounding to matter.
#[inline]
pub fn is_rounding_sensitive(step: &Step, result: f64, read: impl Fn(&Register) -> f64) -> bool {
    let is_nearly_whole = |x: f64| (x - x.round()).abs() <= NEAR_TIE * x.abs().max(1.0);
    match step {
        Step::Unary(Unary::Floor | Unary::Ceil, x) => is_nearly_whole(read(x)),
        Step::Unary(..) => result.abs() < CANCELLATION,
        Step::Binary(Binary::Add | Binary::Subtract, a, _) => result.abs() < CANCELLATION * read(a).abs(),
        Step::Binary(Binary::Modulo, a, b) => is_nearly_whole(read(a) / read(b)),
        Step::Binary(_, a, b) => (read(a) - read(b)).abs() <= NEAR_TIE * read(a).abs(),
        _ => false,
    }
}

impl Formula {
    #[cold]
    pub(super) fn in_double_double(&self, point: &Point<'_>) -> f64 {
        let mut registers: Vec<Estimate> = Vec::with_capacity(self.steps.len());
        for step in self.steps.iter() {
            let read = |register: &Register| registers[register.index()];
            registers.push(match step {
                Step::Constant(constant) => Estimate::from_parts(constant.0.map(|part| part.0)),
                Step::Variable(slot) => Estimate::exact(point.state[*slot]),
                Step::Clock(clock) => Estimate::exact(point.clocks[*clock as usize]),
                Step::Unary(_, operand) if read(operand).value().is_nan() => read(operand),
                Step::Unary(operation, operand) => operation.estimate(read(operand)),
                Step::Binary(operation, left, right) => operation.estimate(read(left), read(right)),
                Step::Select(condition, then, otherwise) => match read(condition).value() {
                    1.0 => read(then),
                    0.0 => read(otherwise),
                    invalid => Estimate::exact(invalid),
                },
                Step::Measure(inner, argument) => inner.at(point, read(argument).value()),
            });
        }
        registers[registers.len() - 1].value()
    }
}
