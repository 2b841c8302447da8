//! How each measure of a model would be solved.

use rustc_hash::FxHashSet;

use super::evaluator::{Evaluator, Using};
use super::rows::Selection;
use crate::ir::{ExprId, ExprKind, Model};
use crate::solve::{self, Explanation, Settings, Solved};
use crate::source::Span;

/// The measures of one report or expectation, then those inside their models.
pub struct Explained {
    pub heading: String,
    pub measures: Vec<(Span, Solved<Explanation>)>,
}

/// Measures inside a model are solved, since the model cannot be built without them. The others are not.
pub fn explain(model: &Model, selection: &Selection<'_>, settings: &Settings) -> Vec<Explained> {
    let mut explained = Vec::new();
    let mut open: Vec<(usize, ExprId, Using)> = Vec::new();
    let mut add = |heading: String, roots: &mut dyn Iterator<Item = ExprId>, using: Using| {
        open.extend(measures_in(model, roots).into_iter().map(|id| (explained.len(), id, using)));
        explained.push(Explained { heading, measures: Vec::new() });
    };
    for report in &selection.reports {
        add(
            crate::ir::heading(&report.name, &report.text),
            &mut report.sweep.rows.iter().map(|row| row.value),
            report.sweep.method,
        );
    }
    for expectation in &selection.expectations {
        add(
            format!("expect {}", expectation.text),
            &mut expectation.sweep.rows.iter().map(|row| row.value.holds),
            expectation.sweep.method,
        );
    }
    let mut evaluator = Evaluator::new(model, settings.clone());
    let mut seen = FxHashSet::default();
    while !open.is_empty() {
        let bound = evaluator.until_done(&open, |evaluator, &(_, id, using)| match &model.expressions[id].kind {
            ExprKind::Measure(measure) => evaluator.request(measure, using, None),
            _ => unreachable!("only measures are gathered"),
        });
        let requests: Vec<_> = bound.iter().flatten().map(|(request, _)| request.clone()).collect();
        let mut found = evaluator
            .requests
            .by_subject(&requests, |subject, questions| solve::explain(subject, questions, settings))
            .into_iter();
        for ((owner, id, _), bound) in std::mem::take(&mut open).into_iter().zip(bound) {
            let span = model.expressions[id].span;
            let explanation = bound.and_then(|(_, inputs)| {
                let inner = measures_in(model, &mut inputs.iter().map(|input| input.id)).into_iter();
                open.extend(inner.filter(|&inner| seen.insert((owner, inner))).map(|inner| (owner, inner, None)));
                found.next().expect("each request has its explanation")
            });
            explained[owner].measures.push((span, explanation.map_err(|failure| failure.or_at(span))));
        }
    }
    explained
}

fn measures_in(model: &Model, roots: &mut dyn Iterator<Item = ExprId>) -> Vec<ExprId> {
    let mut pending: Vec<ExprId> = roots.collect();
    pending.reverse();
    let (mut seen, mut measures) = (FxHashSet::default(), Vec::new());
    while let Some(id) = pending.pop() {
        let expression = &model.expressions[id];
        match expression.kind {
            _ if !seen.insert(id) || expression.uses.varies() => {}
            ExprKind::Measure(_) => measures.push(id),
            _ => pending.extend(expression.kind.operands().rev()),
        }
    }
    measures
}
