//! Makes IR expressions, folding what is constant.

use crate::check::Checker;
use crate::ir::{ExprId, ExprKind, Id, Variable};
use crate::numeric::{Binary, Estimate, Unary};
use crate::source::Span;

impl Checker<'_> {
    pub fn constant(&mut self, value: Estimate, span: Span) -> ExprId {
        self.model.add_expression(ExprKind::Constant(value), span)
    }

    pub fn exact(&mut self, value: f64, span: Span) -> ExprId {
        self.constant(Estimate::exact(value), span)
    }

    /// The truth of a condition, if it is constant.
    pub fn known(&self, condition: ExprId) -> Option<bool> {
        self.model.constant(condition).map(|truth| truth.value() == 1.0)
    }

    pub fn unary(&mut self, operation: Unary, operand: ExprId, span: Span) -> ExprId {
        match self.model.constant(operand) {
            Some(value) => self.constant(operation.estimate(value), span),
            None => self.model.add_expression(ExprKind::Unary(operation, operand), span),
        }
    }

    pub fn binary(&mut self, operation: Binary, left: ExprId, right: ExprId, span: Span) -> ExprId {
        let logical = matches!(operation, Binary::And | Binary::Or);
        // True decides an `or` and drops out of an `and`; false does the reverse.
        let settles = |truth: Estimate| (truth.value() == 1.0) == (operation == Binary::Or);
        match (self.model.constant(left), self.model.constant(right)) {
            (Some(left), Some(right)) => self.constant(operation.estimate(left, right), span),
            (Some(truth), None) if logical => {
                if settles(truth) {
                    left
                } else {
                    right
                }
            }
            (None, Some(truth)) if logical => {
                if settles(truth) {
                    right
                } else {
                    left
                }
            }
            _ => self.model.add_expression(ExprKind::Binary(operation, left, right), span),
        }
    }

    /// Joins operands with one operation. With no operands, the result is `empty`.
    pub fn fold(
        &mut self,
        operation: Binary,
        operands: impl IntoIterator<Item = ExprId>,
        empty: f64,
        span: Span,
    ) -> ExprId {
        let mut operands: Vec<ExprId> = operands.into_iter().collect();
        self.model.sort_by_node(&mut operands, |&operand| operand);
        let joined = operands.into_iter().reduce(|left, right| self.binary(operation, left, right, span));
        joined.unwrap_or_else(|| self.exact(empty, span))
    }

    pub fn select(&mut self, condition: ExprId, then: ExprId, otherwise: ExprId, span: Span) -> ExprId {
        match self.known(condition) {
            Some(true) => then,
            Some(false) => otherwise,
            None => self.model.add_expression(ExprKind::Select { condition, then, otherwise }, span),
        }
    }

    pub fn equals(&mut self, expression: ExprId, value: i64, span: Span) -> ExprId {
        let value = self.exact(value as f64, span);
        self.binary(Binary::Equal, expression, value, span)
    }

    pub fn is_in_state(&mut self, variable: Id<Variable>, state: i64, span: Span) -> ExprId {
        let current = self.model.add_expression(ExprKind::Variable(variable), span);
        self.equals(current, state, span)
    }

    /// One minus the others, and never below zero: a sum above 1 is reported as that.
    pub fn rest_of(&mut self, others: impl IntoIterator<Item = ExprId>, span: Span) -> ExprId {
        let sum = self.fold(Binary::Add, others, 0.0, span);
        let (zero, one) = (self.exact(0.0, span), self.exact(1.0, span));
        let difference = self.binary(Binary::Subtract, one, sum, span);
        self.binary(Binary::Max, difference, zero, span)
    }
}
