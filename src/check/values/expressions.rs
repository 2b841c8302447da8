//! Checks any expression, and requires a number, a condition or a constant where one is needed.

use super::arguments::Call;
use super::{Number, Value};
use crate::check::names::Reference;
use crate::check::scope::Context;
use crate::check::{Checked, Checker};
use crate::ir::{Dimension, ExprId, deeper};
use crate::numeric::{Estimate, Unary};
use crate::source::Diagnostic;
use crate::source::wording::rounded;
use crate::syntax::tree::{Expr, ExprKind, Infix};

impl<'a> Checker<'a> {
    pub fn value(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let value = self.unreduced_value(expression, context)?;
        self.reduced(value, expression.span, context)
    }

    /// The value with any instances in it as they are, so that their members can still be named.
    pub fn unreduced_value(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let value = deeper(|| self.unchecked_value(expression, context))?;
        match value {
            Value::Number(id, _) | Value::Condition(id)
                if self.model.constant(id).is_some_and(|constant| constant.value().is_nan()) =>
            {
                self.fail_if_live(context, crate::ir::quantities::not_a_number(expression.span))
            }
            value => Ok(value),
        }
    }

    fn unchecked_value(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let span = expression.span;
        match &expression.kind {
            ExprKind::Number(number) => self.literal(number, span, context),
            ExprKind::Boolean(truth) => Ok(Value::Condition(self.exact(f64::from(*truth), span))),
            ExprKind::Text(text) => Ok(Value::written_text(text, span)),
            ExprKind::Group(inner) => self.unreduced_value(inner, context),
            ExprKind::MemberCall { base, function, arguments } => {
                let callee = self.member_callable(base, function, context)?;
                self.call_function(
                    callee,
                    &Call { function, items: arguments, span },
                    &Context { by_mean: false, ..context.clone() },
                )
            }
            ExprKind::Name(_) | ExprKind::Field { .. } | ExprKind::Index { .. } => self.reference(expression, context),
            ExprKind::Call { function, arguments } => {
                self.call(function, arguments, span, &Context { by_mean: false, ..context.clone() })
            }
            ExprKind::List(items) => self.list(items, context),
            ExprKind::Range { from, to, step } => self.range(from, to, step.as_deref(), span, context),
            ExprKind::If { branches, otherwise } => self.conditional(branches, otherwise, span, context),
            ExprKind::Negate(operand) => {
                let operand = self.number(operand, context)?;
                Ok(Value::Number(self.unary(Unary::Negate, operand.id, span), operand.dimension))
            }
            ExprKind::Not(operand) => {
                let operand = self.condition(operand, context)?;
                Ok(Value::Condition(self.unary(Unary::Not, operand, span)))
            }
            ExprKind::Chain { first, rest } => match rest[0].0 {
                Infix::And | Infix::Or => self.logical(first, rest, span, context),
                Infix::Add | Infix::Subtract | Infix::Multiply | Infix::Divide | Infix::Power => {
                    self.arithmetic(first, rest, context)
                }
                operator => self.comparison(first, operator, &rest[0].1, context),
            },
            ExprKind::Rest => {
                self.fail(Diagnostic::error(span, "`rest` can only stand by itself, in a list or map of probabilities"))
            }
            ExprKind::Map(_) => self.fail(Diagnostic::error(span, "a map of probabilities cannot stand here")),
            ExprKind::Path(_) => self.fail(Diagnostic::error(span, "a path with `->` can only stand in `paths(…)`")),
        }
    }

    fn reference(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let (base, indices) = expression.without_indices();
        match &base.kind {
            ExprKind::Name(name) => self.look_up(Reference { name, indices, span: expression.span }, context),
            ExprKind::Field { base, name } => {
                self.field(base, Reference { name, indices, span: expression.span }, context)
            }
            _ => {
                let list = self.unreduced_value(base, context)?;
                self.pick(list, indices, base.span, context)
            }
        }
    }

    /// A value where a state would make no sense, so that `running -> overhaul after overhaul` finds the parameter.
    pub fn value_not_state(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let value = self.value(expression, context)?;
        let (base, indices) = expression.without_indices();
        if let (Value::State(..), Some(name), Some(file)) = (&value, base.as_name(), self.scopes[context.scope].parent)
            && self.host(context).is_some()
            && let Some(holder) = self.holder_of(&name.text, file)
            && let Some(outer) = self.look_in(holder, Reference { name, indices, span: expression.span }, context)
        {
            return self.reduced(outer?, expression.span, context);
        }
        Ok(value)
    }

    pub fn number(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        let value = self.value_not_state(expression, context)?;
        self.as_number(&value, expression.span)
    }

    pub fn quantity(&mut self, expression: &'a Expr, wanted: Dimension, context: &Context<'a>) -> Checked<Number> {
        let value = self.value_not_state(expression, context)?;
        if let Value::Distribution(..) = value {
            let error = self.mismatch(&value, &self.describe_dimension(wanted), expression.span);
            return self.fail(error.maybe_help(
                (wanted.power() == -1.0).then(|| "a transition takes a distribution with `after`".to_owned()),
            ));
        }
        let number = self.as_number(&value, expression.span)?;
        self.require(number, wanted)
    }

    pub fn plain_number(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        self.quantity(expression, Dimension::PLAIN, context)
    }

    pub fn condition(&mut self, expression: &'a Expr, context: &Context<'a>) -> Checked<ExprId> {
        let value = self.value(expression, context)?;
        self.as_condition(&value, expression.span)
    }

    /// The value of a number that shapes the model, and so must be known before the model runs.
    pub fn known_value(&mut self, number: Number, role: &str, context: &Context<'a>) -> Checked<Estimate> {
        if let Some(value) = self.model.constant(number.id) {
            return Ok(value);
        } else if self.model.uses(number.id).varies() {
            return self.fail(Diagnostic::error(number.span, format!("{role} cannot depend on a state or a clock")));
        } else if self.model.uses(number.id).uncertainty.is_drawn() {
            let error = Diagnostic::error(number.span, format!("{role} cannot be uncertain"));
            return self.fail(error.help("make it a plain number with `mean(…)` or `percentile(…)`"));
        } else if context.is_unreachable {
            return Err(crate::check::Reported);
        }
        (self.solve_measure)(&self.model, number.id).map_err(|failure| self.report(failure))
    }

    pub fn whole_number(&mut self, expression: &'a Expr, role: &str, context: &Context<'a>) -> Checked<i64> {
        let number = self.plain_number(expression, context)?;
        self.as_whole_number(number, role, context)
    }

    pub fn as_whole_number(&mut self, number: Number, role: &str, context: &Context<'a>) -> Checked<i64> {
        let value = self.known_value(number, role, context)?;
        match value.whole() {
            Some(whole) => Ok(whole),
            None => {
                let bound = if value.value().abs() > 9e15 { " below 9e15" } else { "" };
                let message = format!("{role} must be a whole number{bound}, but this is {}", rounded(value.value()));
                self.fail_if_live(context, Diagnostic::error(number.span, message))
            }
        }
    }

    /// Applies one of the rules of [`crate::ir::quantities`] to a number that is constant. Any other is checked when
    /// its value is known.
    pub fn validate(
        &mut self,
        number: Number,
        context: &Context<'a>,
        rule: impl FnOnce(f64, crate::source::Span) -> Result<f64, Diagnostic>,
    ) -> Checked<Number> {
        match self.model.constant(number.id).map(|value| rule(value.value(), number.span)) {
            Some(Err(mistake)) => self.fail_if_live(context, mistake),
            _ => Ok(number),
        }
    }
}
