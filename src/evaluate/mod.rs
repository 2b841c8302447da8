//! Reports and expectations: expressions with error bars, and the solving of the measures in them.

mod bind;
mod compile;
pub(crate) mod draws;
mod evaluator;
mod explain;
mod fits;
mod inference;
mod listing;
mod measure;
mod parameters;
mod pieces;
mod precision;
mod requests;
pub(crate) mod results;
mod rows;
mod sheets;
mod sources;
mod statistics;
mod subjects;
mod summary;
pub(crate) mod verify;

pub(crate) use explain::{Explained, explain};
pub(crate) use rows::{Selection, run};
pub(crate) use subjects::with_subject;

use crate::ir::{ExprId, Model};
use crate::numeric::Estimate;
use crate::solve::{Settings, Solved};

/// The value of one expression, for the checker.
pub(crate) fn value(model: &Model, expression: ExprId, settings: &Settings) -> Solved<Estimate> {
    let mut evaluator = evaluator::Evaluator::new(model, settings.clone(), Default::default());
    evaluator.evaluate(&[(expression, None)]).remove(0).map(|found| found.estimate)
}
