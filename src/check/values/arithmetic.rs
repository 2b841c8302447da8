//! The arithmetic operators, and the dimensions of their results.

use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::{Checked, Checker, all};
use crate::ir::Dimension;
use crate::numeric::Binary;
use crate::source::Diagnostic;
use crate::syntax::tree::{Expr, Infix};

impl<'a> Checker<'a> {
    pub fn arithmetic(&mut self, first: &'a Expr, rest: &'a [(Infix, Expr)], context: &Context<'a>) -> Checked<Value> {
        let operands = std::iter::once(first).chain(rest.iter().map(|(_, operand)| operand));
        let operands = all(operands.map(|operand| self.number(operand, context)))?;
        let mut result = operands[0];
        for (&(operator, _), &operand) in rest.iter().zip(&operands[1..]) {
            result = self.operate(operator, result, operand)?;
        }
        Ok(result.into())
    }

    pub fn operate(&mut self, operator: Infix, left: Number, right: Number) -> Checked<Number> {
        let (operation, dimension) = match operator {
            Infix::Add => (Binary::Add, self.common_dimension(left, right, "add")?),
            Infix::Subtract => (Binary::Subtract, self.common_dimension(left, right, "take the difference of")?),
            Infix::Multiply => (Binary::Multiply, left.dimension.times(right.dimension)),
            Infix::Divide => (Binary::Divide, left.dimension.times(right.dimension.raised(-1.0))),
            _ => (Binary::Power, self.dimension_of_power(left, right)?),
        };
        let span = left.span.to(right.span);
        Ok(Number { id: self.binary(operation, left.id, right.id, span), dimension, span })
    }

    fn dimension_of_power(&mut self, base: Number, exponent: Number) -> Checked<Dimension> {
        if !exponent.dimension.fits(Dimension::PLAIN) && self.text(base.span) == "10" {
            let error = self.mismatch(&exponent.into(), "a plain number", exponent.span);
            return self
                .fail(error.help(format!("the unit binds to the exponent; write `1e{}`", self.text(exponent.span))));
        }
        self.require(exponent, Dimension::PLAIN)?;
        match self.model.constant(exponent.id).map(|power| power.value()).filter(|power| power.is_finite()) {
            Some(0.0) => Ok(Dimension::PLAIN),
            Some(power) => Ok(base.dimension.raised(power)),
            None if base.dimension.power() == 0.0 => Ok(Dimension::PLAIN),
            None => {
                let described = self.describe_dimension(base.dimension);
                let error = Diagnostic::error(exponent.span, format!("the power of {described} must be a constant"));
                self.fail(
                    error
                        .also(base.span, format!("this is {described}"))
                        .maybe_help(self.dimension_fix(base, Dimension::PLAIN)),
                )
            }
        }
    }
}
