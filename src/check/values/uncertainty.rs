//! Uncertain parameters, and the functions that turn what is uncertain into a plain number.

use super::arguments::Call;
use super::{Number, Value};
use crate::check::scope::{Context, Key};
use crate::check::{Checked, Checker};
use crate::ir::{Dimension, ExprKind, MeasureKind, Statistic, quantities};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

impl<'a> Checker<'a> {
    /// `param name ~ distribution`.
    pub fn random(&mut self, key: &Key, value: &Value, span: Span) -> Checked<Value> {
        let &Value::Distribution(distribution, dimension) = value else {
            return self.fail(
                self.mismatch(value, "a distribution", span).help("a value that is certain is written with `=`"),
            );
        };
        if self.model.distributions[distribution].uses.varies() {
            return self.fail(Diagnostic::error(span, "an uncertain parameter cannot depend on a state or a clock"));
        }
        let random = ExprKind::Random { distribution, name: key.to_string().into() };
        Ok(Value::Number(self.model.add_expression(random, span), dimension))
    }

    pub fn moment(&mut self, statistic: Statistic, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [operand] = self.exactly(call)?;
        let operand = self.operand_of_statistic(operand, context)?;
        Ok(self.statistic(statistic, operand, call.span).into())
    }

    pub fn percentile(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [operand, level] = self.exactly(call)?;
        let (operand, level) = (self.operand_of_statistic(operand, context), self.plain_number(level, context)?);
        self.validate(level, context, quantities::probability)?;
        self.require_steady(level.id, level.span)?;
        if self.model.uses(level.id).uncertainty != Default::default() {
            return self.fail(Diagnostic::error(level.span, "the level of a percentile cannot be uncertain"));
        }
        Ok(self.statistic(Statistic::Percentile(level.id), operand?, call.span).into())
    }

    pub fn operand_of_statistic(&mut self, operand: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        let span = operand.span;
        let number = match self.value_not_state(operand, context)? {
            Value::Condition(id) => Number { id, dimension: Dimension::PLAIN, span },
            value @ Value::Distribution(..) => {
                let help = "the mean of a distribution is its `mttf`, and its percentiles come from `quantile`";
                return self.fail(self.mismatch(&value, "an uncertain number", span).help(help));
            }
            value => self.as_number(&value, span)?,
        };
        self.require_steady(number.id, span)?;
        Ok(number)
    }

    pub fn statistic(&mut self, statistic: Statistic, operand: Number, span: Span) -> Number {
        let id = match statistic {
            _ if self.model.uses(operand.id).uncertainty != Default::default() => {
                self.model.add_expression(ExprKind::Statistic(statistic, operand.id), span)
            }
            Statistic::Sd => self.exact(0.0, span),
            _ => operand.id,
        };
        Number { id, ..operand }
    }

    /// An expectation compares the mean of what is uncertain.
    pub fn mean_if_expected(&mut self, number: Number, context: &Context<'a>) -> Number {
        let applies = context.by_mean && !self.model.uses(number.id).varies();
        if applies { self.statistic(Statistic::Mean, number, number.span) } else { number }
    }

    /// `probability` or `expected` of something that involves no process. A condition on nodes is exact inference.
    pub fn over_uncertainty(
        &mut self,
        kind: MeasureKind,
        quantity: Number,
        extra: Option<&Expr>,
        span: Span,
    ) -> Checked<Value> {
        if let Some(extra) = extra {
            return self.fail(Diagnostic::error(
                extra.span,
                "no process is involved here, so there is no time or start to give",
            ));
        }
        let uncertainty = self.model.uses(quantity.id).uncertainty;
        if kind == MeasureKind::Probability && uncertainty.node && !uncertainty.indirect {
            return Ok(Value::Number(
                self.model.add_expression(ExprKind::Inference(quantity.id), span),
                Dimension::PLAIN,
            ));
        }
        Ok(self.statistic(Statistic::Mean, quantity, span).into())
    }
}
