//! The joint draws of what is uncertain: all of them with their probabilities, or batches of a stratified sample.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::importance::Proposal;
use super::inputs::UncertainInputs;
use super::limits::BATCH;
use crate::evaluate::evaluation::{Attempt, Provenance};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::network::compile::{NetworkCompiler, Term};
use crate::evaluate::network::decomposition::Decomposition;
use crate::evaluate::state::{Draw, ParameterDraw};
use crate::ir::{ExprId, ExprKind, Model, quantities};
use crate::numeric::Estimate;
use crate::numeric::choice::floor_among;
use crate::numeric::random::{stratified, stream};
use crate::solve::bayes_net::Joint;
use crate::solve::{Real, Solved};
use crate::source::Span;

/// With more distinct sets of outcomes than this, they are sampled instead of listed.
const MAX_LISTED: usize = 20_000;
/// Bounds the memory of listing, which meets many combinations of outcomes that give equal sets.
const MAX_ENUMERATED_CASES: usize = 300_000;
/// About this many sets of outcomes go with each draw of the parameters.
const SETS_FOR_EACH_DRAW: usize = 8;

/// Draws with a likelihood ratio below this stand for a range that a million plain draws would hardly reach.
const MAX_REMOTE_RATIO: f64 = 1e-6;

/// Where the draws of some expressions come from.
#[derive(Clone, Copy)]
pub struct DrawSource<'a> {
    pub inputs: &'a UncertainInputs,
    /// The outcomes of the nodes, unless their tables are random.
    pub shared: Option<&'a Arc<NodeOutcomes>>,
    /// The distribution of the parameters under importance sampling.
    pub proposal: Option<&'a Proposal>,
    pub span: Span,
}

/// The joint distribution of the functions of nodes that an expression uses.
pub struct NodeOutcomes {
    decomposition: Decomposition,
    /// The variables of the joint distribution, in order.
    variables: Vec<usize>,
    joint: Joint,
    /// Each distinct set of values with its probability, the likeliest first, unless there are too many.
    pub listed: Option<Vec<(Vec<Estimate>, f64)>>,
    /// The relative error of the probabilities.
    pub accuracy: f64,
    pub provenance: Provenance,
}

impl NodeOutcomes {
    fn values(&self, model: &Model, outcomes: &[usize]) -> Vec<Estimate> {
        let outcome = |term: &Term| {
            term.variable
                .and_then(|variable| self.variables.binary_search(&variable).ok())
                .map_or(0, |place| outcomes[place])
        };
        self.decomposition
            .joined(model, self.decomposition.terms.iter().map(|term| term.values[outcome(term)]).collect())
    }

    fn list(&self, model: &Model) -> Option<Vec<(Vec<Estimate>, f64)>> {
        let (mut sets, mut places): (Vec<(Vec<Estimate>, f64)>, _) = (Vec::new(), FxHashMap::default());
        for (outcomes, probability) in self.joint.list(MAX_ENUMERATED_CASES)? {
            let values = self.values(model, &outcomes);
            let place = *places
                .entry(values.iter().map(|value| Real::from(value.value())).collect::<Vec<_>>())
                .or_insert(sets.len());
            sets.extend((place == sets.len()).then_some((values, 0.0)));
            sets[place].1 += probability;
        }
        sets.sort_by(|a, b| b.1.total_cmp(&a.1));
        (sets.len() <= MAX_LISTED).then_some(sets)
    }

    /// Among how many options the rarest outcome is oversampled; none if the sets are strata.
    pub fn options(&self) -> usize {
        if self.listed.is_some() { 0 } else { self.joint.options() }
    }

    /// About how many values a batch has.
    pub fn batch_size(&self) -> usize {
        self.listed.as_ref().map_or(BATCH, |sets| (BATCH * sets.len().min(SETS_FOR_EACH_DRAW)).max(sets.len()))
    }

    /// Sets of values with their weights, for the draw of the parameters in one row of a batch. A listed set is a
    /// stratum: however rare, it has a row of every batch.
    fn for_row(&self, model: &Model, row: usize, uniform: impl Fn(usize) -> f64) -> Vec<(Vec<Estimate>, f64)> {
        let Some(sets) = &self.listed else {
            let (outcomes, weight) = self.joint.sample(uniform);
            return vec![(self.values(model, &outcomes), weight)];
        };
        let widest = sets.len().div_ceil(SETS_FOR_EACH_DRAW).min(BATCH);
        let in_row = |(place, (values, probability)): (usize, &(Vec<Estimate>, f64))| {
            // A power of two divides the batch, so the weights of a set sum to its probability.
            let stride = ((1.0 / (probability * SETS_FOR_EACH_DRAW as f64)) as usize).min(widest).next_power_of_two();
            (row + place).is_multiple_of(stride).then(|| (values.clone(), probability * stride as f64))
        };
        sets.iter().enumerate().filter_map(in_row).collect()
    }
}

impl Evaluator<'_> {
    /// In the current draw of the parameters.
    pub fn outcomes(&mut self, inputs: &UncertainInputs, span: Span) -> Attempt<NodeOutcomes> {
        let model = self.model;
        let mut compiler = NetworkCompiler::new(self)?;
        let decomposition = Decomposition::of(&mut compiler, model, &inputs.node_functions)?;
        let mut variables: Vec<usize> = decomposition.terms.iter().filter_map(|term| term.variable).collect();
        variables.sort_unstable();
        variables.dedup();
        let joint = compiler.network.joint(&variables).map_err(|failure| compiler.explain(failure, span))?;
        let outcomes = NodeOutcomes {
            decomposition,
            variables,
            joint,
            listed: None,
            accuracy: compiler.accuracy(),
            provenance: compiler.provenance,
        };
        Ok(NodeOutcomes { listed: outcomes.list(model), ..outcomes })
    }

    pub fn add_draw(
        &mut self,
        inputs: &UncertainInputs,
        values: Vec<Estimate>,
        levels: FxHashMap<ExprId, ParameterDraw>,
    ) -> Solved<usize> {
        if let Some((_, &function)) =
            values.iter().zip(&inputs.node_functions).find(|(value, _)| value.value().is_nan())
        {
            return Err(quantities::not_a_number(self.model.expressions[function].span));
        }
        self.draws.push(Draw {
            outcomes: inputs.node_functions.iter().copied().zip(values).collect(),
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

    /// The draws of one batch, with weights that sum to 1 on average.
    pub fn draw_batch(&mut self, source: DrawSource<'_>, batch: usize) -> Solved<Vec<(usize, f64)>> {
        let DrawSource { inputs, shared, proposal, span } = source;
        self.settings.progress.may_go_on()?;
        let (model, seed) = (self.model, self.settings.seed);
        let column = |purpose: &str| stratified(&mut stream(seed, purpose, batch), BATCH);
        let mut rows = levels_by_row(model, inputs, column);
        let ratios = proposal.map_or(vec![1.0; BATCH], |proposal| proposal.draw(&mut rows, seed, batch));
        for &parameter in &inputs.parameters {
            let ExprKind::FitDraw(fit) = model.expressions[parameter].kind else { continue };
            for (row, (values, uniform)) in
                rows.iter_mut().zip(self.solved_fit(fit)?.draws(batch, BATCH, &self.settings)?)
            {
                row.insert(parameter, ParameterDraw { uniform, score: None, floor: 0.0, values });
            }
        }
        let levels = |row: usize| rows[row].clone();
        let outcomes: Vec<Arc<NodeOutcomes>> = match shared {
            Some(shared) => vec![shared.clone(); BATCH],
            None => {
                let draws =
                    (0..BATCH).map(|row| self.add_draw(inputs, Vec::new(), levels(row))).collect::<Solved<Vec<_>>>()?;
                let outcomes = self.until_done(&draws, |evaluator, &draw| {
                    evaluator.in_draw(draw, |evaluator| evaluator.outcomes(inputs, span))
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
            for (values, weight) in outcomes.for_row(model, row, |step| node_columns[step][row]) {
                let draw = self.add_draw(inputs, values, levels(row))?;
                self.draws[draw].is_remote = ratios[row] < MAX_REMOTE_RATIO;
                draws.push((draw, ratios[row] * weight / BATCH as f64));
            }
        }
        self.weigh_mixtures(inputs, draws)
    }

    fn weigh_mixtures(&mut self, inputs: &UncertainInputs, draws: Vec<(usize, f64)>) -> Solved<Vec<(usize, f64)>> {
        let mixtures: Vec<ExprId> =
            inputs.parameters.iter().copied().filter(|&id| inputs.oversampled_parts(self.model, id) > 0).collect();
        let weighed = self.until_done(&draws, |evaluator, &(draw, weight)| {
            Ok((draw, weight * evaluator.in_draw(draw, |evaluator| evaluator.weight_from(&mixtures))?))
        });
        weighed.into_iter().collect()
    }
}

/// `column` gives the uniform numbers of a batch for a name.
fn levels_by_row(
    model: &Model,
    inputs: &UncertainInputs,
    column: impl Fn(&str) -> Vec<f64>,
) -> Vec<FxHashMap<ExprId, ParameterDraw>> {
    let mut rows = vec![FxHashMap::default(); BATCH];
    let parts = inputs.all_oversampled_parts(model);
    for &parameter in &inputs.parameters {
        let ExprKind::Random { name, .. } = &model.expressions[parameter].kind else { continue };
        let floor = if inputs.oversampled_parts(model, parameter) > 0 { floor_among(parts) } else { 0.0 };
        for (row, uniform) in rows.iter_mut().zip(column(name)) {
            row.insert(parameter, ParameterDraw { uniform, score: None, floor, values: Default::default() });
        }
    }
    rows
}
