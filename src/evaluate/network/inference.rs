//! The probabilities of conditions on nodes. All those that one draw needs come from one network.

use super::compile::{NetworkCompiler, Term};
use crate::evaluate::evaluation::{Attempt, Evaluation, Provenance, Stop, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::{StatisticKind, StatisticRequest};
use crate::ir::{ExprId, ExprKind, Goal, Method, Uncertainty, quantities};
use crate::numeric::Estimate;
use crate::solve::simulation::sample_network;
use crate::solve::{Effort, Explanation};
use crate::source::wording::{counted, significant};
use crate::source::{Diagnostic, Span};

/// The runs that look for outcomes in which a condition is undecided or not a number. Only a rough share is needed.
const RUNS_FOR_UNDEFINED_OUTCOMES: usize = 100_000;

impl Evaluator<'_> {
    pub fn inference(&mut self, id: ExprId, using: Using) -> Attempt<Evaluation> {
        let expression = &self.model.expressions[id];
        match using {
            None | Some(Method::Simulation) => {
                self.draw_for(expression.uses.uncertainty).wanted_inferences.push((id, using));
                Err(Stop::Waiting)
            }
            Some(Method::BayesNet | Method::Intervals(_)) => self.value(id, None),
            Some(method) => {
                let error =
                    Diagnostic::error(expression.span, format!("the method `{}` cannot solve this", method.name()));
                Err(error
                    .label("this is a question to a network")
                    .help("leave out `using`, and it is solved exactly")
                    .into())
            }
        }
    }

    pub fn infer_wanted(&mut self) {
        for draw in 0..self.draws.len() {
            let all = std::mem::take(&mut self.draws[draw].wanted_inferences);
            for using in [None, Some(Method::Simulation)] {
                let wanted: Vec<ExprId> = all.iter().filter(|&&(_, own)| own == using).map(|&(id, _)| id).collect();
                if !wanted.is_empty() {
                    let solve = if using.is_some() { Self::simulate } else { Self::infer };
                    let found = self.in_draw(draw, |evaluator| solve(evaluator, &wanted));
                    let found = found.unwrap_or_else(|stop| vec![Err(stop); wanted.len()]);
                    self.draws[draw].values.extend(wanted.into_iter().map(|id| (id, using)).zip(found));
                }
            }
        }
    }

    fn simulate(&mut self, wanted: &[ExprId]) -> Attempt<Vec<Attempt<Evaluation>>> {
        let conditions: Vec<(ExprId, Span)> = wanted.iter().map(|&id| self.condition_of(id)).collect();
        let (effort, settings) =
            (self.effort(self.model.uncertainty_in(wanted.iter().copied())), self.settings.clone());
        let mut compiler = NetworkCompiler::new(self)?;
        let terms = compiler.terms_of(conditions.iter().map(|&(condition, _)| condition))?;
        let truths = |term: &Term| (term.variable, term.values.iter().map(|value| value.value() == 1.0).collect());
        let found = sample_network(&compiler.network, &terms.iter().map(truths).collect::<Vec<_>>(), effort, &settings);
        // An outcome for which a condition is not a number, or is undecided, counts only if it can happen.
        let share_where = |term: &Term, is_odd: fn(&Estimate) -> bool| match term.values.iter().any(is_odd) {
            true => {
                let (odd, effort) = (
                    (term.variable, term.values.iter().map(is_odd).collect()),
                    Effort { goal: Goal::Runs(RUNS_FOR_UNDEFINED_OUTCOMES), ..effort },
                );
                sample_network(&compiler.network, &[odd], effort, &settings).map(|found| found[0].0)
            }
            false => Ok(Estimate::ZERO),
        };
        let found = found.map_err(|limit| limit.or_at(conditions[0].1))?.into_iter().zip(terms.iter().zip(&conditions));
        let found = found.map(|((estimate, simulated), (term, &(_, span)))| {
            if share_where(term, |value| value.value().is_nan())?.value() > 0.0 {
                return Err(quantities::not_a_number(span).into());
            }
            let undecided = share_where(term, |value| !value.value().is_nan() && value.error() > 0.0)?;
            let estimate = estimate.widened(undecided.value() + undecided.error());
            let provenance = compiler.provenance.and(Provenance::of_runs(simulated, effort));
            Ok(Evaluation {
                estimate: estimate.widened(compiler.accuracy() * estimate.value()),
                methods: [Method::Simulation].into(),
                provenance,
                band: None,
            })
        });
        Ok(found.collect())
    }

    fn condition_of(&self, inference: ExprId) -> (ExprId, Span) {
        let expression = &self.model.expressions[inference];
        (if let ExprKind::Inference(condition) = expression.kind { condition } else { inference }, expression.span)
    }

    fn has_fixed_tables(&self, condition: ExprId) -> bool {
        !self.is_uncertain(Uncertainty { node: false, inferred: true, ..self.model.uses(condition).uncertainty })
    }

    fn infer(&mut self, wanted: &[ExprId]) -> Attempt<Vec<Attempt<Evaluation>>> {
        let conditions: Vec<(ExprId, Span)> = wanted.iter().map(|&id| self.condition_of(id)).collect();
        let mut compiler = NetworkCompiler::new(self)?;
        let terms: Vec<Attempt<Term>> = conditions.iter().map(|&(condition, _)| compiler.term(condition)).collect();
        let mut variables: Vec<usize> = terms.iter().flatten().filter_map(|term| term.variable).collect();
        variables.sort_unstable();
        variables.dedup();
        let marginals =
            compiler.network.marginals(&variables).map_err(|failure| compiler.explain(failure, conditions[0].1))?;
        let accuracy = compiler.accuracy();
        let provenance = compiler.provenance;
        let found = |(term, &(condition, span)): (Attempt<Term>, &(ExprId, Span))| {
            if matches!(&term, Err(Stop::Failed(failure)) if !failure.is_error()) && self.has_fixed_tables(condition) {
                // A condition with too many values on the way, as on a long sum, can still be drawn in pieces.
                return self.request_statistic(StatisticRequest {
                    operand: condition,
                    using: None,
                    kind: StatisticKind::Mean,
                });
            }
            let term = term?;
            let chances: &[f64] = match term.variable.and_then(|variable| variables.binary_search(&variable).ok()) {
                Some(place) => marginals[place].as_ref().map_err(|limit| limit.clone().or_at(span))?,
                None => &[1.0],
            };
            let estimate = probability(&term, chances, accuracy).ok_or_else(|| quantities::not_a_number(span))?;
            Ok(Evaluation { estimate, methods: [Method::BayesNet].into(), provenance, band: None })
        };
        Ok(terms.into_iter().zip(&conditions).map(found).collect())
    }

    /// How the inferences at one place would be made.
    pub fn explain_inferences(&mut self, wanted: &[ExprId], using: Using) -> Attempt<Explanation> {
        let conditions: Vec<ExprId> = wanted.iter().map(|&id| self.condition_of(id).0).collect();
        let mut compiler = NetworkCompiler::new(self)?;
        let variables: Vec<usize> = compiler.terms_of(conditions)?.iter().filter_map(|term| term.variable).collect();
        let (count, largest) = compiler.network.size_for(&variables);
        if using == Some(Method::Simulation) {
            let (reason, algorithm) = ("it was asked for with `using`".to_owned(), "likelihood weighting".to_owned());
            return Ok(Explanation { method: Method::Simulation, reason, size: counted(count, "variable"), algorithm });
        } else if wanted.len() == 1 {
            compiler.network.check_size(largest)?;
        }
        Ok(Explanation {
            method: Method::BayesNet,
            reason: "it is a question about the nodes of a network".to_owned(),
            size: format!("{}; the largest table has {} entries", counted(count, "variable"), significant(largest, 6)),
            algorithm: "exact variable elimination, pruned to the ancestors of the question and the evidence"
                .to_owned(),
        })
    }
}

/// The smaller side is summed, and the other is its complement. Nothing if a possible outcome is not a number.
fn probability(condition: &Term, chances: &[f64], accuracy: f64) -> Option<Estimate> {
    let possible = || condition.values.iter().zip(chances).filter(|&(_, &chance)| chance > 0.0);
    let side =
        |truth: f64| possible().filter(|(value, _)| value.value() == truth).fold(0.0, |sum, (_, chance)| sum + chance);
    let undecided = possible().filter(|(value, _)| value.error() > 0.0).fold(0.0, |sum, (_, chance)| sum + chance);
    let (holds, fails) = (side(1.0), side(0.0));
    let estimate = if holds <= fails {
        Estimate::relative(holds, accuracy)
    } else {
        Estimate::ONE - Estimate::relative(fails, accuracy)
    };
    possible().all(|(value, _)| !value.value().is_nan()).then(|| estimate.widened(undecided))
}
