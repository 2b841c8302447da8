//! Expressions. What is certain is written as its value, and what is uncertain as a formula over deviates.

use super::super::Converted;
use super::super::definitions::DefinitionKind;
use super::document::{element, float};
use super::{Exporter, refusal};
use crate::ir::{Distribution, DistributionKind, ExprId, ExprKind, Id, Placed, Uncertainty, deeper};
use crate::numeric::distribution::Family;
use crate::numeric::special::normal_quantile;
use crate::numeric::{Binary, Unary};

/// A longer expression becomes a parameter, so that one which is used many times is written once.
const MAX_EXPRESSION_LENGTH: usize = 300;
/// The level at which the error factor of a lognormal deviate is customarily stated.
const ERROR_FACTOR_LEVEL: f64 = 0.95;

impl Exporter<'_> {
    pub(super) fn certain(&self, number: Placed) -> Converted<f64> {
        if self.model.uses(number.id).uncertainty != Uncertainty::default() {
            return Err(refusal(number.span, "", "it is uncertain, and a fixed value is needed here"));
        }
        match self.model.constant(number.id).map_or_else(|| (self.evaluate)(number.id), |known| Ok(known.value()))? {
            value if value.is_finite() => Ok(value),
            _ => Err(refusal(number.span, "", "it is not a finite number")),
        }
    }

    pub(super) fn number(&mut self, id: ExprId) -> Converted<String> {
        if let Some(known) = self.expressions.get(&id) {
            return Ok(known.clone());
        }
        let mut text = deeper(|| self.expression(id))?;
        if text.len() > MAX_EXPRESSION_LENGTH {
            text = self.document.define(DefinitionKind::Parameter, "value", text).to_string();
        }
        self.expressions.insert(id, text.clone());
        Ok(text)
    }

    fn expression(&mut self, id: ExprId) -> Converted<String> {
        let expression = &self.model.expressions[id];
        let tag = match &expression.kind {
            _ if expression.uses.uncertainty == Uncertainty::default() => {
                return self.certain(Placed { id, span: expression.span }).map(float);
            }
            ExprKind::Random { distribution, name } => {
                let deviate = self.deviate(*distribution, name)?;
                return Ok(self.document.define_anew(DefinitionKind::Parameter, name, &deviate).to_string());
            }
            &ExprKind::Binary(Binary::Modulo, left, right) => return self.remainder(left, right),
            ExprKind::Unary(operation, _) => unary_tag(*operation),
            ExprKind::Binary(operation, ..) => binary_tag(*operation),
            ExprKind::Select { .. } => "ite",
            _ => return Err(refusal(expression.span, "", "it rests on a network, or on a measure that is uncertain")),
        };
        let operands = expression.kind.operands().map(|operand| self.number(operand)).collect::<Converted<String>>()?;
        Ok(element(tag, &[&operands]))
    }

    /// Some tools take `mod` for whole numbers only.
    fn remainder(&mut self, left: ExprId, right: ExprId) -> Converted<String> {
        let (left, right) = (self.number(left)?, self.number(right)?);
        let times = element("floor", &[&element("div", &[&left, &right])]);
        Ok(element("sub", &[&left, &element("mul", &[&times, &right])]))
    }

    fn deviate(&self, id: Id<Distribution>, name: &str) -> Converted<String> {
        let distribution = &self.model.distributions[id];
        let lacking = || refusal(distribution.span, name, "the format has no such deviate");
        let DistributionKind::Family { form, arguments, duration } = &distribution.kind else { return Err(lacking()) };
        let values = arguments.iter().map(|&argument| self.certain(argument)).collect::<Converted<Vec<_>>>()?;
        let family = form.family(&values, *duration).map_err(|bad| refusal(distribution.span, name, &bad.message))?;
        let (tag, values) = match family {
            Family::Fixed { value } => return Ok(float(value)),
            Family::Uniform { min, max } => ("uniform-deviate", vec![min, max]),
            Family::Normal { mean, sd } => ("normal-deviate", vec![mean, sd]),
            Family::Beta { a, b } => ("beta-deviate", vec![a, b]),
            Family::Gamma { shape, rate } => ("gamma-deviate", vec![shape, rate.recip()]),
            Family::Exponential { rate } if rate > 0.0 => ("gamma-deviate", vec![1.0, rate.recip()]),
            Family::Lognormal { median, sigma } => {
                let (mean, factor) =
                    (median * (sigma * sigma / 2.0).exp(), (sigma * normal_quantile(ERROR_FACTOR_LEVEL)).exp());
                ("lognormal-deviate", vec![mean, factor, ERROR_FACTOR_LEVEL])
            }
            _ => return Err(lacking()),
        };
        Ok(element(tag, &[&values.into_iter().map(float).collect::<String>()]))
    }
}

fn unary_tag(operation: Unary) -> &'static str {
    match operation {
        Unary::Negate => "neg",
        Unary::Not => "not",
        Unary::Exp => "exp",
        Unary::Ln => "log",
        Unary::Log10 => "log10",
        Unary::Sqrt => "sqrt",
        Unary::Abs => "abs",
        Unary::Sin => "sin",
        Unary::Cos => "cos",
        Unary::Floor => "floor",
        Unary::Ceil => "ceil",
    }
}

fn binary_tag(operation: Binary) -> &'static str {
    match operation {
        Binary::Add => "add",
        Binary::Subtract => "sub",
        Binary::Multiply => "mul",
        Binary::Divide => "div",
        Binary::Power => "pow",
        Binary::Modulo => "mod",
        Binary::Min => "min",
        Binary::Max => "max",
        Binary::Equal => "eq",
        Binary::NotEqual => "df",
        Binary::Less => "lt",
        Binary::LessOrEqual => "leq",
        Binary::And => "and",
        Binary::Or => "or",
    }
}
