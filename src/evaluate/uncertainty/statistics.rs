//! Propagation of uncertainty by replicated Latin hypercube sampling, or by listing every set of node outcomes.
//!
//! An expression is solved for each joint draw, in rounds of batches, until its statistics meet their goal.

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::draws::NodeOutcomes;
use super::inputs::UncertainInputs;
use super::limits::{BATCH, MAX_BATCHES_IF_COSTLY, MAX_VALUES, MAX_VALUES_IF_UNREACHABLE, USEFUL_PRECISION};
use super::sample::WeightedSample;
use crate::evaluate::evaluation::{Attempt, Evaluation, Noise, Provenance, Stop, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::{StatisticKind, StatisticRequest};
use crate::ir::{ExprId, ExprKind, Goal, Method, Statistic, quantities};
use crate::numeric::{Binary, Estimate, Unary};
use crate::results::Sampling;
use crate::solve::Solved;
use crate::source::Diagnostic;

const BAND: [f64; 3] = [0.05, 0.5, 0.95];
/// The percentiles of a band are not held to the precision of the mean, but are brought to this if that is cheap.
const BAND_PRECISION: f64 = 0.02;
/// The error comes from the spread between batches, which fewer would estimate too roughly.
const MIN_BATCHES: usize = 16;
/// The minimum when each batch has very many sets of outcomes to solve.
const MIN_BATCHES_IF_LARGE: usize = 4;
/// These two bound the work that is spent on the percentiles of a band alone.
const MAX_BATCHES_FOR_BAND: usize = 512;
const MAX_VALUES_FOR_BAND: usize = 300_000;
/// Bounds the batches that are drawn only to meet every rare part of a mixture and every rare outcome.
const MAX_BATCHES_FOR_OPTIONS: usize = 512;
/// Each draw of a fit is a fit or a stretch of a chain.
const MAX_DRAWS_OF_FIT: usize = 300_000;
/// How many values are worked on together, which bounds the memory that their models take.
const VALUES_AT_ONCE: usize = 20_000;
/// A projected number of batches is exceeded by a tenth, since it rests on an estimated error.
const OVERSHOOT: f64 = 1.1;
/// A round multiplies the batches by at most this, since an early error is a rough guide.
const MAX_BATCH_GROWTH: f64 = 4.0;
/// A percentile is first looked at when about this many draws lie beyond it.
const DRAWS_BEYOND_PERCENTILE: f64 = 8.0;

/// One uncertain expression, and what is known of it so far.
struct Propagation {
    operand: ExprId,
    using: Using,
    /// The method for each draw.
    method: Using,
    kinds: Vec<StatisticKind>,
    sample: WeightedSample,
    methods: BTreeSet<Method>,
    provenance: Provenance,
    failure: Option<Diagnostic>,
    /// How many batches it is to have before it is looked at again.
    target: usize,
}

impl Evaluator<'_> {
    pub fn statistic(&mut self, statistic: Statistic, operand: ExprId, using: Using) -> Attempt<Evaluation> {
        let kind = match statistic {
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
        let (mut done, goal, count) = (0, self.options.goal, propagations.len());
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
        while let Some(end) = propagations
            .iter()
            .filter(|propagation| propagation.is_open(done))
            .map(|propagation| propagation.target)
            .min()
        {
            let mut open: Vec<&mut Propagation> =
                propagations.iter_mut().filter(|propagation| propagation.is_open(done)).collect();
            let wanted: Vec<_> = open.iter().map(|propagation| propagation.wanted()).collect();
            let solve_batch = |evaluator: &mut Self, batch: usize| {
                let draws = evaluator.draw_batch(inputs, shared.as_ref(), batch, span)?;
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
                .for_each(|propagation| propagation.plan(goal, count, max_batches));
            done = end;
        }
        Ok(())
    }

    /// An evaluator that knows what this one knows for certain.
    fn fork(&self) -> Self {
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
    fn solve_draws(&mut self, draws: &[(usize, f64)], wanted: &[(ExprId, Using)]) -> Vec<Solved<Batch>> {
        let items: Vec<_> =
            wanted.iter().flat_map(|&wanted| draws.iter().map(move |&(draw, _)| (draw, wanted))).collect();
        let found = self.until_done(&items, |evaluator, &(draw, (operand, using))| {
            evaluator.in_draw(draw, |evaluator| evaluator.value(operand, using))
        });
        self.forget_draws();
        found.chunks(draws.len()).map(|found| Batch::new(found, draws)).collect()
    }
}

/// Enough to meet each oversampled part of a mixture, and each outcome of a node, several times.
fn min_batches(mixed_parts: usize, outcomes: Option<&NodeOutcomes>) -> usize {
    let options = mixed_parts.max(outcomes.map_or(0, NodeOutcomes::options));
    let sets = outcomes.and_then(|outcomes| outcomes.listed.as_ref()).map_or(1, Vec::len);
    (VALUES_AT_ONCE / sets).clamp(MIN_BATCHES_IF_LARGE, MIN_BATCHES).max((options / 4).min(MAX_BATCHES_FOR_OPTIONS))
}

/// The values of one expression in some draws, with their weights.
#[derive(Default)]
struct Batch {
    values: Vec<(Estimate, f64)>,
    methods: BTreeSet<Method>,
    provenance: Provenance,
}

impl Batch {
    fn new(found: &[Solved<Evaluation>], draws: &[(usize, f64)]) -> Solved<Self> {
        let mut batch = Self::default();
        for (found, &(_, weight)) in found.iter().zip(draws) {
            let Evaluation { estimate, methods, provenance, .. } = found.as_ref().map_err(|failure| {
                failure.clone().maybe_help(
                    failure.help.is_none().then(|| "this happens for some values of what is uncertain".to_owned()),
                )
            })?;
            batch.values.push((*estimate, weight));
            batch.methods.extend(methods);
            // One draw that misses the tolerance, by being tiny, need not make the statistic miss it.
            batch.provenance = batch
                .provenance
                .and(Provenance { fell_short: provenance.fell_short && provenance.is_sampled(), ..*provenance });
        }
        Ok(batch)
    }
}

impl Propagation {
    fn new(evaluator: &Evaluator<'_>, operand: ExprId, using: Using) -> Self {
        use Binary::{And, Equal, Less, LessOrEqual, NotEqual, Or};
        let is_stepped = matches!(
            evaluator.model.expressions[operand].kind,
            ExprKind::Select { .. }
                | ExprKind::Node(_)
                | ExprKind::Unary(Unary::Not, _)
                | ExprKind::Binary(And | Or | Equal | NotEqual | Less | LessOrEqual, ..)
        );
        let sample = WeightedSample { is_stepped, ..WeightedSample::default() };
        Self {
            operand,
            using,
            // `using simulation` only sets the goal here; each draw is still solved in the best way.
            method: using.filter(|&method| method != Method::Simulation || evaluator.options.simulates_draws),
            kinds: Vec::new(),
            sample,
            methods: BTreeSet::new(),
            provenance: Provenance::default(),
            failure: None,
            target: 0,
        }
    }

    fn is_open(&self, batches_done: usize) -> bool {
        self.failure.is_none() && self.target > batches_done
    }

    fn wanted(&self) -> (ExprId, Using) {
        (self.operand, self.method)
    }

    fn take(&mut self, batch: Solved<Batch>) {
        match batch {
            Ok(Batch { values, methods, provenance }) => {
                self.sample.batches.push(values);
                self.methods.extend(methods);
                self.provenance = self.provenance.and(provenance);
                self.sample.is_noisy = self.provenance.noise == Noise::Independent;
            }
            Err(failure) => _ = self.failure.get_or_insert(failure),
        }
    }

    fn estimates(&self, kind: StatisticKind) -> Vec<Estimate> {
        match kind {
            StatisticKind::Mean => vec![self.sample.mean()],
            StatisticKind::Sd => vec![self.sample.sd()],
            StatisticKind::Percentile(level) => self.sample.percentiles(&[level.0]),
            StatisticKind::Band => [vec![self.sample.mean()], self.sample.percentiles(&BAND)].concat(),
        }
    }

    /// The error relative to the value; for a probability, relative to the smaller of it and its complement.
    fn precision(&self, estimate: Estimate) -> f64 {
        let complement = if self.sample.is_probability() { (Estimate::ONE - estimate).relative_error() } else { 0.0 };
        estimate.relative_error().max(complement)
    }

    /// Sets how many batches to go on to. The memory and the time are shared by `sharers` expressions.
    fn plan(&mut self, goal: Goal, sharers: usize, max_batches: usize) {
        let Goal::Precision(goal) = goal else { return };
        let done = self.sample.batches.len();
        let batches_for = |values: usize| values / (sharers * self.sample.batches[0].len().max(1));
        let max_count =
            batches_for(MAX_VALUES).min(if self.provenance.is_costly { MAX_BATCHES_IF_COSTLY } else { max_batches });
        let max_for_band =
            if self.provenance.is_costly { 0 } else { batches_for(MAX_VALUES_FOR_BAND).min(MAX_BATCHES_FOR_BAND) };
        let mut target: f64 = 0.0;
        for &kind in &self.kinds {
            let estimates = self.estimates(kind);
            let is_unreachable = self.needed(kind, estimates[0], goal.0.max(USEFUL_PRECISION)) > max_count as f64;
            let limit = if is_unreachable { batches_for(MAX_VALUES_IF_UNREACHABLE) } else { max_count };
            let band = estimates[1..].iter().map(|&estimate| {
                ((self.precision(estimate) / BAND_PRECISION).powi(2) * done as f64).min(max_for_band as f64)
            });
            target = band.fold(target.max(self.needed(kind, estimates[0], goal.0).min(limit as f64)), f64::max);
        }
        if target > done as f64 {
            self.target = ((OVERSHOOT * target).min(MAX_BATCH_GROWTH * done as f64) as usize)
                .max(done + done.div_ceil(4))
                .min(max_count)
                .max(done);
        }
    }

    /// About how many batches would bring an estimate to a goal, or as near to it as draws can.
    fn needed(&self, kind: StatisticKind, estimate: Estimate, goal: f64) -> f64 {
        let (done, miss) = (self.sample.batches.len() as f64, self.precision(estimate) / goal);
        match kind {
            // The sample must first reach past the level.
            StatisticKind::Percentile(level) if estimate.error().is_infinite() => {
                DRAWS_BEYOND_PERCENTILE / level.0.min(1.0 - level.0) / BATCH as f64
            }
            StatisticKind::Mean | StatisticKind::Band if miss > 1.0 => {
                let inherited = self.sample.inherited_error() / estimate.error();
                // The inherited share of the error does not shrink. If it alone nearly misses the goal, the sampling error is
                // brought to a quarter of it.
                let room = if inherited * miss < 0.9 { 1.0 / miss - inherited } else { 0.25 * inherited };
                ((1.0 - inherited) / room).powi(2) * done
            }
            _ => miss.powi(2) * done,
        }
    }

    fn found(&self, kind: StatisticKind, evaluator: &Evaluator<'_>) -> Solved<Evaluation> {
        let estimates = self.estimates(kind);
        if estimates[0].value().is_nan() {
            return Err(quantities::not_a_number(evaluator.model.expressions[self.operand].span));
        }
        let mut provenance = self.provenance;
        if self.sample.is_sampled {
            provenance.noise = Noise::Shared;
            provenance.sampling = Some(Sampling::Draws(self.sample.batches.len() * BATCH));
            provenance.fell_short |=
                matches!(evaluator.options.goal, Goal::Precision(goal) if self.precision(estimates[0]) > goal.0);
        }
        Ok(Evaluation {
            estimate: estimates[0],
            methods: self.methods.clone(),
            provenance,
            band: estimates[1..].try_into().ok().map(Box::new),
        })
    }
}
