//! Arithmetic, comparisons and `if` on values with errors.

use super::evaluation::{Attempt, Stop};
use crate::ir::{ExprId, ExprKind, Model, Statistic, quantities};
use crate::numeric::Estimate;

/// Applies the operation of an expression to the values of its operands.
pub fn combine(model: &Model, id: ExprId, operand: &mut dyn FnMut(ExprId) -> Attempt<Estimate>) -> Attempt<Estimate> {
    let expression = &model.expressions[id];
    let mut both = |first, second| {
        // The second is tried even if the first waits, so that their requests are solved together.
        let (first, second) = (operand(first), operand(second));
        Ok::<_, Stop>((first?, second?))
    };
    let is_percentile =
        |id: ExprId| matches!(model.expressions[id].kind, ExprKind::Statistic(Statistic::Percentile(_), _));
    let value = match expression.kind {
        ExprKind::Unary(operation, only) => operation.estimate(operand(only)?),
        ExprKind::Binary(operation, left, right) => {
            let (first, second) = both(left, right)?;
            // A percentile is one of the values, error and all, so the two cannot differ whatever that error is.
            match first == second && operation.is_comparison() && (is_percentile(left) || is_percentile(right)) {
                true => operation.estimate(Estimate::ZERO, Estimate::ZERO),
                false => operation.estimate(first, second),
            }
        }
        ExprKind::Select { condition, then, otherwise } => {
            let truth = operand(condition)?;
            let (likely, other) = if truth.value() == 1.0 { (then, otherwise) } else { (otherwise, then) };
            if truth.error() == 0.0 {
                operand(likely)?
            } else {
                let (likely, other) = (operand(likely), operand(other));
                let likely = likely?;
                let gap = likely - other?;
                likely.widened(gap.value().abs() + gap.error())
            }
        }
        _ => unreachable!("the checker lets no state or clock stand outside a measure"),
    };
    if value.value().is_nan() { Err(quantities::not_a_number(expression.span).into()) } else { Ok(value) }
}
