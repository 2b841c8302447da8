//! Reports that evaluate one model at many values of its parameters: optimisation and sensitivity.

mod optimization;
mod search;
mod sensitivity;

pub use optimization::optimize;
pub use sensitivity::sensitivity;

use super::evaluation::{Evaluation, EvaluationOptions, Using};
use super::evaluator::Evaluator;
use super::session::Session;
use crate::ir::Sweep;
use crate::results::TableSet;
use crate::solve::Simulated;
use crate::source::Span;

/// The clauses of a report, under which its expressions are evaluated at any open values.
pub struct Objective<'a> {
    session: &'a Session<'a>,
    options: EvaluationOptions,
    using: Using,
    span: Span,
}

impl<'a> Objective<'a> {
    pub fn new<T>(session: &'a Session<'a>, sweep: &Sweep<T>, options: EvaluationOptions) -> Self {
        Self { session, options, using: sweep.method, span: sweep.span }
    }

    fn evaluator(&self, open: &[f64]) -> Evaluator<'a> {
        Evaluator::new(&self.session.at(open), self.options)
    }
}

/// No tables yet, but the methods and the effort of some values.
fn table_set<'e>(values: impl Iterator<Item = &'e Evaluation> + Clone) -> TableSet {
    let provenance = values.clone().map(|own| own.provenance).reduce(|all, own| all.and(own)).unwrap_or_default();
    let methods = values.flat_map(|own| own.methods.iter().copied()).collect();
    let simulated = provenance.simulated.map(|how| Simulated { fell_short: false, ..how });
    TableSet { simulated, sampling: provenance.sampling, ..TableSet::of_methods(methods) }
}
