//! Reports and expectations: expressions with error bars, and the solving of the measures in them.

mod bind;
mod compile;
mod draws;
mod evaluator;
mod explain;
mod fits;
mod inference;

mod measure;
mod parameters;
mod pieces;
mod precision;
mod queries;
mod requests;

mod rows;
mod session;
mod shortfalls;
mod sources;
mod statistics;
mod study;
mod subjects;
mod summary;
mod tables;
pub(crate) mod verify;

pub(crate) use explain::{Explained, explain};
pub(crate) use queries::Selection;
pub(crate) use rows::run;
pub(crate) use session::Session;
pub(crate) use subjects::with_subject;

use crate::ir::{ExprId, Model};
use crate::numeric::Estimate;
use crate::solve::{Settings, Solved};

/// The value of one expression, for the checker.
pub(crate) fn value(model: &Model, expression: ExprId, settings: &Settings) -> Solved<Estimate> {
    Session::new(model, settings).value(expression)
}

impl Session<'_> {
    pub fn value(&self, expression: ExprId) -> Solved<Estimate> {
        let mut evaluator = evaluator::Evaluator::new(self, Default::default());
        evaluator.evaluate(&[(expression, None)]).remove(0).map(|found| found.estimate)
    }
}
