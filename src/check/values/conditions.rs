//! Comparisons, `and`, `or` and `if`.

use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::{DistributionKind, ExprId};
use crate::numeric::Binary;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, Infix};

impl<'a> Checker<'a> {
    pub fn logical(
        &mut self,
        first: &'a Expr,
        rest: &'a [(Infix, Expr)],
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let operation = if rest[0].0 == Infix::And { Binary::And } else { Binary::Or };
        let mut result = self.condition(first, context);
        for (_, operand) in rest {
            let known_value = result.is_ok_and(|so_far| self.known(so_far) == Some(operation == Binary::Or));
            let operand = self.condition(operand, &context.unreachable_if(known_value));
            if !known_value {
                result = result.and_then(|so_far| Ok(self.binary(operation, so_far, operand?, span)));
            }
        }
        result.map(Value::Condition)
    }

    pub fn comparison(
        &mut self,
        left: &'a Expr,
        operator: Infix,
        right: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let span = left.span.to(right.span);
        if let Some(holds) = self.compare_with_outcome(left, operator, right, context)? {
            return Ok(Value::Condition(holds));
        }
        let (first, second) = (self.value(left, context), self.value(right, context));
        let (first, second) = (first?, second?);
        if matches!(operator, Infix::Equal | Infix::NotEqual)
            && let Some(is_same) = self.same_text(&first, &second, span)
        {
            return Ok(Value::Condition(self.exact(f64::from(is_same == (operator == Infix::Equal)), span)));
        }
        let is_condition = |value: &Value| matches!(value, Value::Condition(_) | Value::State(..));
        let (first, second) =
            if matches!(operator, Infix::Equal | Infix::NotEqual) && is_condition(&first) && is_condition(&second) {
                (self.as_condition(&first, left.span)?, self.as_condition(&second, right.span)?)
            } else {
                let (first, second) = (self.as_number(&first, left.span), self.as_number(&second, right.span));
                self.common_dimension(first?, second?, "compare")?;
                (self.mean_if_expected(first?, context).id, self.mean_if_expected(second?, context).id)
            };
        Ok(Value::Condition(self.compare(first, operator, second, span)))
    }

    pub fn compare(&mut self, left: ExprId, operator: Infix, right: ExprId, span: Span) -> ExprId {
        match operator {
            Infix::Equal => self.binary(Binary::Equal, left, right, span),
            Infix::NotEqual => self.binary(Binary::NotEqual, left, right, span),
            Infix::Less => self.binary(Binary::Less, left, right, span),
            Infix::LessOrEqual => self.binary(Binary::LessOrEqual, left, right, span),
            Infix::Greater => self.binary(Binary::Less, right, left, span),
            _ => self.binary(Binary::LessOrEqual, right, left, span),
        }
    }

    /// Branches that are known not to be taken are still checked for names and dimensions.
    pub fn conditional(
        &mut self,
        branches: &'a [(Expr, Expr)],
        otherwise: &'a Expr,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let mut live = Vec::new();
        let mut is_unreachable = Vec::new();
        let mut taken = false;
        for (condition, value) in
            branches.iter().map(|(condition, value)| (Some(condition), value)).chain([(None, otherwise)])
        {
            let condition = match condition {
                Some(condition) => self.condition(condition, &context.unreachable_if(taken)),
                None => Ok(self.exact(1.0, span)),
            };
            let known = condition.ok().and_then(|condition| self.known(condition));
            let skipped = taken || known == Some(false);
            let checked = self.unreduced_value(value, &context.unreachable_if(skipped || condition.is_err()));
            if skipped {
                is_unreachable.extend(checked.map(|checked| (checked, value.span)));
            } else {
                live.push(condition.and_then(|condition| Ok((condition, checked?, value.span))));
            }
            taken |= known == Some(true);
        }
        let mut live = all(live)?;
        let (_, mut result, mut result_span) = live.pop().ok_or(Reported)?;
        for (condition, value, value_span) in live.into_iter().rev() {
            result = self.merge(condition, (value, value_span), (result, result_span), context)?;
            result_span = value_span;
        }
        for (value, value_span) in is_unreachable {
            if let (&Value::Number(id, dimension), Value::Number(..)) = (&result, &value) {
                let other = self.as_number(&value, value_span)?;
                result = Value::Number(
                    id,
                    self.common_dimension(Number { id, dimension, span: result_span }, other, "choose between")?,
                );
            }
        }
        Ok(result)
    }

    /// One value that is the first where the condition holds and the second elsewhere.
    pub fn merge(
        &mut self,
        condition: ExprId,
        first: (Value, Span),
        second: (Value, Span),
        context: &Context<'a>,
    ) -> Checked<Value> {
        let ((then, then_span), (otherwise, otherwise_span)) = (first, second);
        let (then, otherwise) =
            (self.reduced(then, then_span, context)?, self.reduced(otherwise, otherwise_span, context)?);
        let span = then_span.to(otherwise_span);
        match (&then, &otherwise) {
            (Value::Number(..), Value::Number(..)) => {
                let (then, otherwise) =
                    (self.as_number(&then, then_span)?, self.as_number(&otherwise, otherwise_span)?);
                let dimension = self.common_dimension(then, otherwise, "choose between")?;
                Ok(Value::Number(self.select(condition, then.id, otherwise.id, span), dimension))
            }
            (Value::Condition(_) | Value::State(..), Value::Condition(_) | Value::State(..)) => {
                let (then, otherwise) =
                    (self.as_condition(&then, then_span)?, self.as_condition(&otherwise, otherwise_span)?);
                Ok(Value::Condition(self.select(condition, then, otherwise, span)))
            }
            (&Value::Distribution(_, dimension), Value::Distribution(..) | Value::Number(..))
            | (Value::Number(..), &Value::Distribution(_, dimension)) => {
                let then = self.as_distribution_of(&then, dimension, then_span, context)?;
                let otherwise = self.as_distribution_of(&otherwise, dimension, otherwise_span, context)?;
                self.composite(DistributionKind::Select { condition, then, otherwise }, dimension, span)
            }
            (Value::List(these), Value::List(those)) if these.len() == those.len() => {
                let pairs = these.iter().cloned().zip(those.iter().cloned());
                let merged =
                    pairs.map(|(this, that)| self.merge(condition, (this, then_span), (that, otherwise_span), context));
                Ok(Value::List(merged.collect::<Checked<_>>()?))
            }
            _ => {
                let (first, second) = (self.describe(&then), self.describe(&otherwise));
                let error = Diagnostic::error(
                    otherwise_span,
                    format!("cannot choose between {first} and {second} by a condition that varies"),
                );
                self.fail(error.label(format!("this is {second}")).also(then_span, format!("this is {first}")))
            }
        }
    }
}
