//! Reports and expectations: expressions with error bars, and the solving of the measures in them.
//!
//! `evaluation`, `operations`, `state` and `session` are plain data and functions. The `evaluator` passes each measure,
//! inference, statistic and fit to its module. Those call it back for their inputs, since expressions nest.

mod confidence_bounds;
mod decisions;
mod evaluation;
mod evaluator;
mod fits;
mod measures;
mod network;
mod operations;
mod reports;
mod session;
mod state;
mod uncertainty;

pub(crate) use measures::subjects::with_subject;
pub(crate) use reports::explain::{Explained, explain};
pub(crate) use reports::queries::Selection;
pub(crate) use reports::run::run;
pub(crate) use reports::{part_figures, verify};
pub(crate) use session::Session;

use crate::ir::{ExprId, Model};
use crate::numeric::Estimate;
use crate::solve::{Settings, Solved};

/// The value of one expression, for the checker.
pub(crate) fn value(model: &Model, expression: ExprId, settings: &Settings) -> Solved<Estimate> {
    Session { open: session::OpenValues::Unknown, ..Session::new(model, settings) }.value(expression)
}

impl Session<'_> {
    pub fn value(&self, expression: ExprId) -> Solved<Estimate> {
        let mut evaluator = evaluator::Evaluator::new(self, Default::default());
        evaluator.evaluate(&[(expression, None)]).remove(0).map(|found| found.estimate)
    }
}
