//! The joint draws of what is uncertain: all of them with their probabilities, or batches of a stratified sample.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bind::{Binder, SubjectKey};
use super::compile::{Compiler, Term};
use super::evaluator::{Attempt, Draw, Evaluator, Origin};
use super::sources::Sources;
use crate::ir::{Distribution, ExprId, ExprKind, Id, quantities};
use crate::numeric::Estimate;
use crate::numeric::random::{stratified, stream};
use crate::solve::formula::Point;
use crate::solve::network::Joint;
use crate::solve::{Solved, Subject, hazard_fault};
use crate::source::Span;

/// Each batch is a Latin hypercube of its own, so the spread between batches gives an honest error.
pub const BATCH: usize = 64;
const MOST_LISTED: usize = 20_000;
const MOST_CASES_ON_THE_WAY: usize = 300_000;
/// With this few sets of outcomes, each goes with every draw of the parameters, so that a rare one is not missed.
const MOST_CROSSED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sampling {
    /// So many parameter sets, which are all there are.
    Listed(usize),
    Draws(usize),
}

/// The joint distribution of the functions of nodes that an expression uses.
pub struct Outcomes {
    terms: Vec<Term>,
    /// The variables of the joint distribution, in order.
    variables: Vec<usize>,
    joint: Joint,
    /// Each distinct set of values with its probability, the likeliest first, unless there are too many.
    pub listed: Option<Vec<(Vec<Estimate>, f64)>>,
    /// The relative error of the probabilities.
    pub accuracy: f64,
    pub origin: Origin,
}

impl Outcomes {
    fn values(&self, outcomes: &[usize]) -> Vec<Estimate> {
        let outcome = |term: &Term| {
            term.variable
                .and_then(|variable| self.variables.binary_search(&variable).ok())
                .map_or(0, |place| outcomes[place])
        };
        self.terms.iter().map(|term| term.values[outcome(term)]).collect()
    }

    fn list(&self) -> Option<Vec<(Vec<Estimate>, f64)>> {
        let (mut sets, mut places): (Vec<(Vec<Estimate>, f64)>, _) = (Vec::new(), FxHashMap::default());
        for (outcomes, probability) in self.joint.list(MOST_CASES_ON_THE_WAY)? {
            let values = self.values(&outcomes);
            let place = *places
                .entry(values.iter().map(|value| value.value().to_bits()).collect::<Vec<_>>())
                .or_insert(sets.len());
            sets.extend((place == sets.len()).then_some((values, 0.0)));
            sets[place].1 += probability;
        }
        sets.sort_by(|a, b| b.1.total_cmp(&a.1));
        (sets.len() <= MOST_LISTED).then_some(sets)
    }

    /// Sets of values with their weights, for one draw of the parameters.
    fn for_draw(&self, uniform: impl Fn(usize) -> f64) -> Vec<(Vec<Estimate>, f64)> {
        let Some(sets) = &self.listed else { return vec![(self.values(&self.joint.sample(uniform)), 1.0)] };
        if sets.len() <= MOST_CROSSED {
            return sets.clone();
        }
        let mut left = uniform(0);
        let chosen = sets.iter().find(|(_, probability)| {
            left -= probability;
            left <= 0.0
        });
        vec![(chosen.unwrap_or(&sets[0]).0.clone(), 1.0)]
    }
}

impl Evaluator<'_> {
    /// The value of an uncertain parameter in the current draw.
    pub fn random(&mut self, id: ExprId, distribution: Id<Distribution>) -> Attempt<Estimate> {
        let level = self.draws[self.current].levels[&id];
        let (Subject::Lifetime(law), _) =
            Binder::new(self, None).finish(|binder| binder.subject(&SubjectKey::Distribution(distribution)))?
        else {
            unreachable!("a distribution is bound as a lifetime")
        };
        let value = law.at(&Point::ANYWHERE)?.inverse(-(-level).ln_1p());
        Ok(Estimate::exact(value.map_err(|fault| hazard_fault(fault, law.span, &self.settings))?))
    }

    /// In the current draw of the parameters.
    pub fn outcomes(&mut self, sources: &Sources, span: Span) -> Attempt<Outcomes> {
        let mut compiler = Compiler::new(self)?;
        let terms = compiler.terms_of(sources.units.iter().copied())?;
        let mut variables: Vec<usize> = terms.iter().filter_map(|term| term.variable).collect();
        variables.sort_unstable();
        variables.dedup();
        let joint = compiler.network.joint(&variables).map_err(|failure| compiler.explain(failure, span))?;
        let outcomes =
            Outcomes { terms, variables, joint, listed: None, accuracy: compiler.accuracy(), origin: compiler.origin };
        Ok(Outcomes { listed: outcomes.list(), ..outcomes })
    }

    pub fn add_draw(
        &mut self,
        sources: &Sources,
        values: Vec<Estimate>,
        levels: FxHashMap<ExprId, f64>,
    ) -> Solved<usize> {
        if let Some((_, &unit)) = values.iter().zip(&sources.units).find(|(value, _)| value.value().is_nan()) {
            return Err(quantities::not_a_number(self.model.expressions[unit].span));
        }
        self.draws.push(Draw {
            outcomes: sources.units.iter().copied().zip(values).collect(),
            levels,
            ..Draw::default()
        });
        Ok(self.draws.len() - 1)
    }

    /// Frees the draws and their solved models. What is certain stays known.
    pub fn forget_draws(&mut self) {
        self.draws.truncate(1);
        self.draws[0].subjects.clear();
        self.requests = Default::default();
    }

    /// The draws of one batch, with weights that sum to 1. `shared` are the outcomes, unless the tables are random.
    pub fn draw_batch(
        &mut self,
        sources: &Sources,
        shared: Option<&Arc<Outcomes>>,
        batch: usize,
        span: Span,
    ) -> Solved<Vec<(usize, f64)>> {
        let (model, seed) = (self.model, self.settings.seed);
        let column = |purpose: &str| stratified(&mut stream(seed, purpose, batch), BATCH);
        let name_of =
            |id: ExprId| if let ExprKind::Random { name, .. } = &model.expressions[id].kind { &**name } else { "" };
        let columns: Vec<Vec<f64>> = sources.parameters.iter().map(|&parameter| column(name_of(parameter))).collect();
        let levels = |row: usize| {
            sources.parameters.iter().zip(&columns).map(|(&parameter, column)| (parameter, column[row])).collect()
        };
        let outcomes: Vec<Arc<Outcomes>> = match shared {
            Some(shared) => vec![shared.clone(); BATCH],
            None => {
                let draws = (0..BATCH)
                    .map(|row| self.add_draw(sources, Vec::new(), levels(row)))
                    .collect::<Solved<Vec<_>>>()?;
                let outcomes = self.until_done(&draws, |evaluator, &draw| {
                    evaluator.in_draw(draw, |evaluator| evaluator.outcomes(sources, span))
                });
                outcomes.into_iter().map(|outcomes| outcomes.map(Arc::new)).collect::<Solved<_>>()?
            }
        };
        let steps = outcomes
            .iter()
            .map(|outcomes| if outcomes.listed.is_some() { 1 } else { outcomes.joint.dimension() })
            .max()
            .unwrap_or(1);
        // No parameter can have a line end in its name, so these streams are no parameter's.
        let node_columns: Vec<Vec<f64>> = (0..steps).map(|step| column(&format!("\n{step}"))).collect();
        let mut draws = Vec::new();
        for (row, outcomes) in outcomes.iter().enumerate() {
            for (values, weight) in outcomes.for_draw(|step| node_columns[step][row]) {
                draws.push((self.add_draw(sources, values, levels(row))?, weight / BATCH as f64));
            }
        }
        Ok(draws)
    }
}
