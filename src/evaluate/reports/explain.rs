//! How each measure and inference of a model would be solved.

use rustc_hash::FxHashSet;

use super::queries::{Selection, grouped_by_options, options};
use crate::evaluate::evaluation::{EvaluationOptions, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::session::Session;
use crate::ir::fit::Fit;
use crate::ir::{self, ExprId, ExprKind, Id, Method, Model};
use crate::solve::{self, Explanation, Settings, Solved};
use crate::source::Span;

/// The measures of one report or expectation, then those inside their models.
pub struct Explained {
    pub heading: String,
    pub measures: Vec<(Span, Solved<Explanation>)>,
}

/// What a row of a report asks for.
enum Root {
    Value(ExprId, Using),
    Fit(Id<Fit>),
    /// Nothing is solved, but its evidence is still checked.
    Data,
}

/// A measure, with the report that it belongs to.
type OwnedExpression = (usize, ExprId, Using);

/// Measures inside a model are solved, since the model cannot be built without them. The others are not.
pub fn explain(model: &Model, selection: &Selection<'_>, settings: &Settings) -> Vec<Explained> {
    let (mut explained, mut roots) = (Vec::new(), Vec::new());
    for ir::Report { name, text, sweep, .. } in &selection.reports {
        for row in &sweep.rows {
            let mut add = |root| roots.push((options(sweep, row), explained.len(), root));
            match row.value.table() {
                Some(ir::Table::Study(study)) => add(Root::Value(study.means[0], Some(Method::Simulation))),
                Some(ir::Table::Optimization(problem)) => {
                    let ends = [&problem.candidates[0], &problem.candidates[problem.candidates.len() - 1]];
                    ends.iter()
                        .flat_map(|own| own.constraint.into_iter().chain([own.objective]))
                        .for_each(|id| add(Root::Value(id, sweep.method)));
                }
                Some(ir::Table::Sensitivity(problem)) => add(Root::Value(problem.value, sweep.method)),
                Some(&ir::Table::Fit(fit)) => add(Root::Fit(fit)),
                Some(ir::Table::Survival { .. } | ir::Table::MeanCumulative(_)) => add(Root::Data),
                _ => row.value.known_rows().for_each(|(_, values)| add(Root::Value(values[0], sweep.method))),
            }
        }
        explained.push(Explained { heading: ir::heading(name, text), measures: Vec::new() });
    }
    for ir::Expectation { text, sweep, .. } in &selection.expectations {
        let root = |row| (options(sweep, row), explained.len(), Root::Value(row.value.holds, sweep.method));
        roots.extend(sweep.rows.iter().map(root));
        explained.push(Explained { heading: format!("expect {text}"), measures: Vec::new() });
    }
    let session = Session::new(model, settings);
    for (options, roots) in grouped_by_options(roots, |&(options, ..)| options) {
        let evaluator = Evaluator::new(&session, options);
        let mut explainer = Explainer { evaluator, explained: &mut explained, seen: FxHashSet::default() };
        explainer.check_evidence(options, roots[0].1);
        let mut open = Vec::new();
        for (_, owner, root) in roots {
            match root {
                Root::Value(id, using) => open.extend(explainer.questions_in(vec![(owner, id, using)])),
                Root::Fit(fit) => explainer.fit(owner, fit),
                Root::Data => {}
            }
        }
        while !open.is_empty() {
            let (inferences, measures): (Vec<OwnedExpression>, Vec<OwnedExpression>) =
                open.into_iter().partition(|&(_, id, _)| matches!(model.expressions[id].kind, ExprKind::Inference(_)));
            explainer.inferences(&inferences);
            let inner = explainer.measures(&measures);
            open = explainer.questions_in(inner);
        }
    }
    explained
}

struct Explainer<'a, 'm> {
    evaluator: Evaluator<'m>,
    explained: &'a mut [Explained],
    seen: FxHashSet<(usize, ExprId)>,
}

impl Explainer<'_, '_> {
    fn check_evidence(&mut self, options: EvaluationOptions, owner: usize) {
        let Some(evidence) = options.evidence.map(|evidence| &self.evaluator.model.evidence[evidence]) else {
            return;
        };
        if let Err(failure) = self.evaluator.evaluate(&[(evidence.possibility, None)]).remove(0) {
            self.explained[owner].measures.push((evidence.span, Err(failure)));
        }
    }

    /// The measures and inferences in some expressions, in order.
    fn questions_in(&mut self, mut pending: Vec<OwnedExpression>) -> Vec<OwnedExpression> {
        pending.reverse();
        let mut questions = Vec::new();
        while let Some((owner, id, using)) = pending.pop() {
            let expression = &self.evaluator.model.expressions[id];
            match expression.kind {
                _ if !self.seen.insert((owner, id)) || expression.uses.varies() => {}
                ExprKind::Measure(_) | ExprKind::Inference(_) => questions.push((owner, id, using)),
                ExprKind::Fitted { fit, .. } => self.fit(owner, fit),
                ExprKind::Statistic(ir::Statistic::LikelihoodBound { level, .. }, operand) => {
                    let explanation = self.evaluator.explain_likelihood_bound(operand, level.0);
                    self.explained[owner]
                        .measures
                        .push((expression.span, explanation.map_err(|failure| failure.or_at(expression.span))));
                }
                ExprKind::Statistic(_, operand) => pending.push((owner, operand, using)),
                _ => pending.extend(expression.kind.operands().rev().map(|operand| (owner, operand, using))),
            }
        }
        questions
    }

    fn fit(&mut self, owner: usize, fit: Id<Fit>) {
        let span = self.evaluator.model.fits[fit].plan.span;
        self.explained[owner].measures.push((span, self.evaluator.explain_fit(fit)));
    }

    fn record(&mut self, (owner, id, _): OwnedExpression, explanation: Solved<Explanation>, repeats: Option<&String>) {
        let span = self.evaluator.model.expressions[id].span;
        let repeated = |found: Explanation| match repeats {
            Some(repeats) => Explanation { algorithm: format!("{}; for {repeats}", found.algorithm), ..found },
            None => found,
        };
        self.explained[owner].measures.push((span, explanation.map(repeated).map_err(|failure| failure.or_at(span))));
    }

    fn inferences(&mut self, items: &[OwnedExpression]) {
        let model = self.evaluator.model;
        for same in items.chunk_by(|a, b| a.0 == b.0 && model.expressions[a.1].span == model.expressions[b.1].span) {
            let ids: Vec<ExprId> = same.iter().map(|&(_, id, _)| id).collect();
            let typical = self.evaluator.typical_draw(ids[0]);
            let explanation = typical.clone().and_then(|(draw, _)| {
                // The rows of one table may draw on different parameters, and then only the first is shown.
                let ids: Vec<ExprId> = ids
                    .iter()
                    .copied()
                    .filter(|&id| id == ids[0] || !self.evaluator.is_uncertain(model.uses(id).uncertainty))
                    .collect();
                self.evaluator.until_one_done(|evaluator| {
                    evaluator
                        .in_draw(draw, |evaluator| evaluator.explain_inferences(&ids, same[0].2.filter(|_| draw == 0)))
                })
            });
            self.record(same[0], explanation, typical.ok().and_then(|(_, repeats)| repeats).as_ref());
        }
    }

    /// Gives the inputs of the models.
    fn measures(&mut self, items: &[OwnedExpression]) -> Vec<OwnedExpression> {
        let model = self.evaluator.model;
        let draws: Vec<_> = items.iter().map(|&(_, id, using)| (self.evaluator.typical_draw(id), id, using)).collect();
        let bound = self.evaluator.until_done(&draws, |evaluator, (draw, id, using)| {
            let (ExprKind::Measure(measure), (draw, repeats)) = (&model.expressions[*id].kind, draw.clone()?) else {
                unreachable!("only measures are left")
            };
            evaluator.in_draw(draw, |evaluator| {
                evaluator.request(
                    measure,
                    using.filter(|&method| method != Method::Simulation || repeats.is_none()),
                    None,
                )
            })
        });
        let requests: Vec<_> = bound.iter().flatten().map(|(request, _)| request.clone()).collect();
        let settings = &self.evaluator.settings;
        let mut found = self
            .evaluator
            .requests
            .by_subject(&requests, |subject, questions| solve::explain(subject, questions, settings))
            .into_iter();
        let mut inner = Vec::new();
        for ((&item, bound), (draw, ..)) in items.iter().zip(bound).zip(draws) {
            let explanation = bound.and_then(|(_, inputs)| {
                inner.extend(inputs.iter().map(|input| (item.0, input.id, None)));
                found.next().expect("each request has its explanation")
            });
            self.record(item, explanation, draw.ok().and_then(|(_, repeats)| repeats).as_ref());
        }
        inner
    }
}
