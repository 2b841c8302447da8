//! Propagation of uncertainty by replicated Latin hypercube sampling, or by listing every set of node outcomes.
//!
//! An expression is solved for each joint draw, in rounds of batches, until its statistics meet their goal.

use std::sync::Arc;

use rayon::prelude::*;

use super::draws::{DrawSource, NodeOutcomes};
use super::inputs::UncertainInputs;
use super::limits::{BATCH, MAX_VALUES};
use super::propagation::{Batch, Propagation};
use crate::evaluate::evaluation::{Attempt, Evaluation, Stop, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::{StatisticKind, StatisticRequest};
use crate::ir::{ExprId, ExprKind, Goal, Statistic, quantities};
use crate::numeric::Estimate;
use crate::results::Sampling;
use crate::solve::Solved;
use crate::source::Span;

/// The error comes from the spread between batches, which fewer would estimate too roughly.
const MIN_BATCHES: usize = 16;
/// The minimum when each batch has very many sets of outcomes to solve.
const MIN_BATCHES_IF_LARGE: usize = 4;
/// Bounds the batches that are drawn only to meet every rare part of a mixture and every rare outcome.
const MAX_BATCHES_FOR_OPTIONS: usize = 512;
/// Each draw of a fit is a fit or a stretch of a chain.
const MAX_DRAWS_OF_FIT: usize = 300_000;
/// How many values are worked on together, which bounds the memory that their models take.
const VALUES_AT_ONCE: usize = 20_000;

/// The bounds on the batches of expressions that are sampled together.
#[derive(Clone, Copy)]
pub struct BatchLimits {
    pub min_batches: usize,
    pub max_batches: usize,
    /// How many expressions share the memory and the time.
    pub sharers: usize,
}

impl Evaluator<'_> {
    pub fn statistic(
        &mut self,
        statistic: Statistic,
        operand: ExprId,
        span: Span,
        using: Using,
    ) -> Attempt<Evaluation> {
        let kind = match statistic {
            Statistic::LikelihoodBound { level, is_upper } => {
                return self
                    .likelihood_bound(operand, level.0, is_upper, using)
                    .map_err(|failure| failure.or_at(span).into());
            }
            Statistic::Mean => StatisticKind::Mean,
            Statistic::Sd => StatisticKind::Sd,
            Statistic::Percentile(level) => StatisticKind::Percentile(
                quantities::probability(self.value(level, None)?.estimate.value(), self.model.expressions[level].span)?
                    .into(),
            ),
        };
        match self.is_uncertain(self.model.uses(operand).uncertainty) {
            true => self.request_statistic(StatisticRequest { operand, using, kind }),
            false if kind == StatisticKind::Sd => Ok(Estimate::ZERO.into()),
            false => self.value(operand, using),
        }
    }

    pub fn request_statistic(&mut self, request: StatisticRequest) -> Attempt<Evaluation> {
        let known = self.statistics.get(&request).cloned();
        self.waiting_statistics.extend(known.is_none().then_some(request));
        Ok(known.ok_or(Stop::Waiting)??)
    }

    /// Expressions that draw on the same sources are sampled together, so that they share their solved models.
    pub fn solve_statistics(&mut self) {
        let mut groups: Vec<(UncertainInputs, Vec<Propagation>)> = Vec::new();
        let mut places = rustc_hash::FxHashMap::default();
        let mut group_of = rustc_hash::FxHashMap::default();
        for StatisticRequest { operand, using, kind } in std::mem::take(&mut self.waiting_statistics) {
            let (group, place) = *places.entry((operand, using)).or_insert_with(|| {
                let inputs = UncertainInputs::of(self.model, self.options.evidence, operand);
                let group = *group_of.entry(inputs.clone()).or_insert(groups.len());
                groups.extend((group == groups.len()).then(|| (inputs, Vec::new())));
                groups[group].1.push(Propagation::new(self, operand, using));
                (group, groups[group].1.len() - 1)
            });
            let kinds = &mut groups[group].1[place].kinds;
            kinds.extend((!kinds.contains(&kind)).then_some(kind));
        }
        for (inputs, mut propagations) in groups {
            let failure = self.sibling(self.options).propagate(&inputs, &mut propagations).err();
            for (propagation, &kind) in propagations
                .iter()
                .flat_map(|propagation| propagation.kinds.iter().map(move |kind| (propagation, kind)))
            {
                let found =
                    propagation.failure.clone().or(failure.clone()).map_or_else(|| propagation.found(kind, self), Err);
                self.statistics
                    .insert(StatisticRequest { operand: propagation.operand, using: propagation.using, kind }, found);
            }
        }
    }

    fn propagate(&mut self, inputs: &UncertainInputs, propagations: &mut [Propagation]) -> Solved<()> {
        let span = self.model.expressions[propagations[0].operand].span;
        let shared = self.shared_outcomes(inputs, span)?;
        self.options.sets =
            shared.as_ref().and_then(|outcomes| outcomes.listed.as_ref()).map_or(VALUES_AT_ONCE, Vec::len);
        for (propagation, outcomes) in propagations.iter_mut().zip(shared.iter().cycle()) {
            (propagation.sample.accuracy, propagation.provenance) = (outcomes.accuracy, outcomes.provenance);
        }
        if let Some(sets) =
            shared.as_ref().and_then(|outcomes| outcomes.listed.as_ref()).filter(|_| inputs.parameters.is_empty())
        {
            return self.propagate_every_set(inputs, sets, propagations);
        }
        let (goal, count) = (self.options.goal, propagations.len());
        let min_count = min_batches(inputs.all_oversampled_parts(self.model), shared.as_deref());
        let batch = shared.as_ref().map_or(BATCH, |outcomes| outcomes.batch_size());
        let max_count = (MAX_VALUES / (batch * count)).max(MIN_BATCHES);
        let has_fit =
            inputs.parameters.iter().any(|&id| matches!(self.model.expressions[id].kind, ExprKind::FitDraw(_)));
        let max_batches = if has_fit { MAX_DRAWS_OF_FIT / BATCH } else { usize::MAX };
        for propagation in propagations.iter_mut() {
            propagation.sample.is_sampled = true;
            propagation.target =
                if let Goal::Runs(runs) = goal { runs.div_ceil(BATCH).clamp(2, max_count) } else { min_count };
        }
        let source = DrawSource { inputs, shared: shared.as_ref(), proposal: None, span };
        let limits = BatchLimits { min_batches: min_count, max_batches, sharers: count };
        self.sample(source, propagations, limits, min_count)?;
        self.sample_long_tails(source, propagations, limits);
        self.sample(source, propagations, limits, usize::MAX)
    }

    /// Adds rounds of batches until each expression has what it needs, or `pause_at` batches.
    pub(super) fn sample(
        &mut self,
        source: DrawSource<'_>,
        propagations: &mut [Propagation],
        limits: BatchLimits,
        pause_at: usize,
    ) -> Solved<()> {
        let (goal, progress) = (self.options.goal, self.settings.progress.clone());
        let reporter = progress.reporter();
        loop {
            let mut open: Vec<&mut Propagation> = propagations.iter_mut().filter(|own| own.is_open()).collect();
            let Some(done) = open.first().map(|own| own.sample.batches.len()).filter(|&done| done < pause_at) else {
                return Ok(());
            };
            reporter.report(open.iter().filter(|_| done > 0).map(|own| own.precision), goal);
            let end = open.iter().map(|propagation| propagation.target).fold(pause_at, usize::min);
            let wanted: Vec<_> = open.iter().map(|propagation| propagation.wanted()).collect();
            let solve_batch = |evaluator: &mut Self, batch: usize| {
                let draws = evaluator.draw_batch(source, batch)?;
                Ok(evaluator.solve_draws(&draws, &wanted))
            };
            // The first batch works out all that is certain, which the others then start from.
            let mut solved = Vec::from_iter((done == 0).then(|| solve_batch(self, 0)));
            solved.par_extend((done.max(1)..end).into_par_iter().map(|batch| solve_batch(&mut self.fork(), batch)));
            for batch in solved.into_iter().collect::<Solved<Vec<_>>>()? {
                open.iter_mut().zip(batch).for_each(|(propagation, batch)| propagation.take(batch));
            }
            open.into_iter()
                .filter(|propagation| propagation.target == end && propagation.failure.is_none())
                .for_each(|propagation| propagation.plan(goal, limits.sharers, limits.max_batches));
        }
    }

    /// An evaluator that knows what this one knows for certain.
    pub(super) fn fork(&self) -> Self {
        let mut fork = self.sibling(self.options);
        fork.draws[0].values = self.draws[0].values.clone();
        fork
    }

    /// Nothing if the outcomes must be worked out for each draw of the parameters.
    pub fn shared_outcomes(
        &mut self,
        inputs: &UncertainInputs,
        span: crate::source::Span,
    ) -> Solved<Option<Arc<NodeOutcomes>>> {
        if inputs.has_random_tables && !inputs.node_functions.is_empty() {
            return Ok(None);
        }
        // With no node to draw, the evidence has no part in it.
        let evidence = self.options.evidence.take_if(|_| inputs.node_functions.is_empty());
        let outcomes = self.until_one_done(|evaluator| evaluator.outcomes(inputs, span));
        self.options.evidence = self.options.evidence.or(evidence);
        Ok(Some(Arc::new(outcomes?)))
    }

    fn propagate_every_set(
        &mut self,
        inputs: &UncertainInputs,
        sets: &[(Vec<Estimate>, f64)],
        propagations: &mut [Propagation],
    ) -> Solved<()> {
        for sets in sets.chunks((VALUES_AT_ONCE / propagations.len()).max(BATCH)) {
            let draws = sets
                .iter()
                .map(|(values, weight)| Ok((self.add_draw(inputs, values.clone(), Default::default())?, *weight)));
            let draws = draws.collect::<Solved<Vec<_>>>()?;
            let wanted: Vec<_> = propagations.iter().map(Propagation::wanted).collect();
            propagations
                .iter_mut()
                .zip(self.solve_draws(&draws, &wanted))
                .for_each(|(propagation, batch)| propagation.take(batch));
        }
        for propagation in propagations {
            propagation.sample.batches = vec![propagation.sample.batches.concat()];
            propagation.provenance.sampling = propagation.provenance.sampling.max(Some(Sampling::Listed(sets.len())));
        }
        Ok(())
    }

    /// A batch for each expression.
    pub(super) fn solve_draws(&mut self, draws: &[(usize, f64)], wanted: &[(ExprId, Using)]) -> Vec<Solved<Batch>> {
        let items: Vec<_> =
            wanted.iter().flat_map(|&wanted| draws.iter().map(move |&(draw, _)| (draw, wanted))).collect();
        let found = self.until_done(&items, |evaluator, &(draw, (operand, using))| {
            evaluator.in_draw(draw, |evaluator| evaluator.value(operand, using))
        });
        let is_remote: Vec<bool> = draws.iter().map(|&(draw, _)| self.draws[draw].is_remote).collect();
        self.forget_draws();
        found.chunks(draws.len()).map(|found| Batch::new(found, draws, &is_remote)).collect()
    }
}

/// Enough to meet each oversampled part of a mixture, and each outcome of a node, several times.
fn min_batches(mixed_parts: usize, outcomes: Option<&NodeOutcomes>) -> usize {
    let options = mixed_parts.max(outcomes.map_or(0, NodeOutcomes::options));
    let sets = outcomes.and_then(|outcomes| outcomes.listed.as_ref()).map_or(1, Vec::len);
    (VALUES_AT_ONCE / sets).clamp(MIN_BATCHES_IF_LARGE, MIN_BATCHES).max((options / 4).min(MAX_BATCHES_FOR_OPTIONS))
}
