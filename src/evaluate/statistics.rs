//! Means, spreads and percentiles: solves an uncertain expression for each joint draw, until they are good enough.

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::draws::{BATCH, Outcomes};
use super::evaluator::{Attempt, Evaluator, Found, Noise, Origin, Stop, Using};
use super::sources::Sources;
use super::summary::Summary;
use crate::ir::{ExprId, ExprKind, Goal, Method, Statistic, quantities};
use crate::numeric::{Binary, Estimate, Unary};
use crate::results::Sampling;
use crate::solve::{Real, Solved};
use crate::source::Diagnostic;

const BAND: [f64; 3] = [0.05, 0.5, 0.95];
/// The percentiles of a band are not held to the precision of the mean, but are brought to this if that is cheap.
const BAND_PRECISION: f64 = 0.02;
/// Counted in batches.
const FEWEST: usize = 16;
const MIN_IF_LARGE: usize = 4;
const MAX_FOR_BAND: usize = 512;
pub const MAX_IF_COSTLY: usize = 512;
const MAX_FOR_OPTIONS: usize = 512;
/// Counted in values, over all the expressions that are studied together.
pub const MAX_VALUES: usize = 8_000_000;
/// Each draw of a fit is a fit or a stretch of a chain.
const MAX_DRAWS_OF_FIT: usize = 300_000;
const MAX_VALUES_FOR_BAND: usize = 300_000;
pub const MAX_VALUES_IN_VAIN: usize = 131_072;
/// Sampling is in vain if the greatest number of draws would bring it neither to its goal nor to this.
pub const USEFUL_PRECISION: f64 = 0.05;
/// How many values are worked on together, which bounds the memory that their models take.
const VALUES_AT_ONCE: usize = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Wish {
    Mean,
    Sd,
    Percentile(Real),
    /// The mean, with the percentiles that a report shows.
    Band,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Demand {
    pub operand: ExprId,
    pub using: Using,
    pub wish: Wish,
}

/// One uncertain expression, and what is known of it so far.
struct Study {
    operand: ExprId,
    using: Using,
    /// The method for each draw.
    method: Using,
    wishes: Vec<Wish>,
    summary: Summary,
    methods: BTreeSet<Method>,
    origin: Origin,
    failure: Option<Diagnostic>,
    /// How many batches it is to have before it is looked at again.
    target: usize,
}

impl Evaluator<'_> {
    pub fn statistic(&mut self, statistic: Statistic, operand: ExprId, using: Using) -> Attempt<Found> {
        let wish = match statistic {
            Statistic::Mean => Wish::Mean,
            Statistic::Sd => Wish::Sd,
            Statistic::Percentile(level) => Wish::Percentile(
                quantities::probability(self.value(level, None)?.estimate.value(), self.model.expressions[level].span)?
                    .into(),
            ),
        };
        match self.is_uncertain(self.model.uses(operand).doubt) {
            true => self.demand(Demand { operand, using, wish }),
            false if wish == Wish::Sd => Ok(Estimate::ZERO.into()),
            false => self.value(operand, using),
        }
    }

    pub fn demand(&mut self, demand: Demand) -> Attempt<Found> {
        let known = self.statistics.get(&demand).cloned();
        self.demands.extend(known.is_none().then_some(demand));
        Ok(known.ok_or(Stop::Waiting)??)
    }

    /// Expressions that draw on the same sources are studied together, so that they share their solved models.
    pub fn meet_demands(&mut self) {
        let mut groups: Vec<(Sources, Vec<Study>)> = Vec::new();
        let mut places = rustc_hash::FxHashMap::default();
        let mut group_of = rustc_hash::FxHashMap::default();
        for Demand { operand, using, wish } in std::mem::take(&mut self.demands) {
            let (group, place) = *places.entry((operand, using)).or_insert_with(|| {
                let sources = Sources::of(self, operand);
                let group = *group_of.entry(sources.clone()).or_insert(groups.len());
                groups.extend((group == groups.len()).then(|| (sources, Vec::new())));
                groups[group].1.push(Study::new(self, operand, using));
                (group, groups[group].1.len() - 1)
            });
            let wishes = &mut groups[group].1[place].wishes;
            wishes.extend((!wishes.contains(&wish)).then_some(wish));
        }
        for (sources, mut studies) in groups {
            let failure = self.sibling(self.circumstances).study(&sources, &mut studies).err();
            for (study, &wish) in studies.iter().flat_map(|study| study.wishes.iter().map(move |wish| (study, wish))) {
                let found = study.failure.clone().or(failure.clone()).map_or_else(|| study.found(wish, self), Err);
                self.statistics.insert(Demand { operand: study.operand, using: study.using, wish }, found);
            }
        }
    }

    fn study(&mut self, sources: &Sources, studies: &mut [Study]) -> Solved<()> {
        let span = self.model.expressions[studies[0].operand].span;
        let shared = self.shared_outcomes(sources, span)?;
        self.circumstances.sets =
            shared.as_ref().and_then(|outcomes| outcomes.listed.as_ref()).map_or(VALUES_AT_ONCE, Vec::len);
        for (study, outcomes) in studies.iter_mut().zip(shared.iter().cycle()) {
            (study.summary.accuracy, study.origin) = (outcomes.accuracy, outcomes.origin);
        }
        if let Some(sets) =
            shared.as_ref().and_then(|outcomes| outcomes.listed.as_ref()).filter(|_| sources.parameters.is_empty())
        {
            return self.study_every_set(sources, sets, studies);
        }
        let (mut done, goal, count) = (0, self.circumstances.goal, studies.len());
        let fewest = min_batches(sources.all_favoured_parts(self.model), shared.as_deref());
        let batch = shared.as_ref().map_or(BATCH, |outcomes| outcomes.batch_size());
        let most = (MAX_VALUES / (batch * count)).max(FEWEST);
        let has_fit =
            sources.parameters.iter().any(|&id| matches!(self.model.expressions[id].kind, ExprKind::FitDraw(_)));
        let max_batches = if has_fit { MAX_DRAWS_OF_FIT / BATCH } else { usize::MAX };
        for study in studies.iter_mut() {
            study.summary.is_sampled = true;
            study.target = if let Goal::Runs(runs) = goal { runs.div_ceil(BATCH).clamp(2, most) } else { fewest };
        }
        while let Some(end) = studies.iter().filter(|study| study.is_open(done)).map(|study| study.target).min() {
            let mut open: Vec<&mut Study> = studies.iter_mut().filter(|study| study.is_open(done)).collect();
            let wanted: Vec<_> = open.iter().map(|study| study.wanted()).collect();
            let solve_batch = |evaluator: &mut Self, batch: usize| {
                let draws = evaluator.draw_batch(sources, shared.as_ref(), batch, span)?;
                Ok(evaluator.solve_draws(&draws, &wanted))
            };
            // The first batch works out all that is certain, which the others then start from.
            let mut solved = Vec::from_iter((done == 0).then(|| solve_batch(self, 0)));
            solved.par_extend((done.max(1)..end).into_par_iter().map(|batch| solve_batch(&mut self.fork(), batch)));
            for batch in solved.into_iter().collect::<Solved<Vec<_>>>()? {
                open.iter_mut().zip(batch).for_each(|(study, batch)| study.take(batch));
            }
            open.into_iter()
                .filter(|study| study.target == end && study.failure.is_none())
                .for_each(|study| study.plan(goal, count, max_batches));
            done = end;
        }
        Ok(())
    }

    /// An evaluator that knows what this one knows for certain.
    fn fork(&self) -> Self {
        let mut fork = self.sibling(self.circumstances);
        fork.draws[0].values = self.draws[0].values.clone();
        fork
    }

    /// Nothing if the outcomes must be worked out for each draw of the parameters.
    pub fn shared_outcomes(&mut self, sources: &Sources, span: crate::source::Span) -> Solved<Option<Arc<Outcomes>>> {
        if sources.has_random_tables && !sources.units.is_empty() {
            return Ok(None);
        }
        // With no node to draw, the evidence has no part in it.
        let evidence = self.circumstances.evidence.take_if(|_| sources.units.is_empty());
        let outcomes = self.until_one_done(|evaluator| evaluator.outcomes(sources, span));
        self.circumstances.evidence = self.circumstances.evidence.or(evidence);
        Ok(Some(Arc::new(outcomes?)))
    }

    fn study_every_set(
        &mut self,
        sources: &Sources,
        sets: &[(Vec<Estimate>, f64)],
        studies: &mut [Study],
    ) -> Solved<()> {
        for sets in sets.chunks((VALUES_AT_ONCE / studies.len()).max(BATCH)) {
            let draws = sets
                .iter()
                .map(|(values, weight)| Ok((self.add_draw(sources, values.clone(), Default::default())?, *weight)));
            let draws = draws.collect::<Solved<Vec<_>>>()?;
            let wanted: Vec<_> = studies.iter().map(Study::wanted).collect();
            studies.iter_mut().zip(self.solve_draws(&draws, &wanted)).for_each(|(study, batch)| study.take(batch));
        }
        for study in studies {
            study.summary.batches = vec![study.summary.batches.concat()];
            study.origin.sampling = study.origin.sampling.max(Some(Sampling::Listed(sets.len())));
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

/// Enough to meet each favoured part of a mixture, and each outcome of a node, several times.
fn min_batches(mixed_parts: usize, outcomes: Option<&Outcomes>) -> usize {
    let options = mixed_parts.max(outcomes.map_or(0, Outcomes::options));
    let sets = outcomes.and_then(|outcomes| outcomes.listed.as_ref()).map_or(1, Vec::len);
    (VALUES_AT_ONCE / sets).clamp(MIN_IF_LARGE, FEWEST).max((options / 4).min(MAX_FOR_OPTIONS))
}

/// The values of one expression in some draws, with their weights.
#[derive(Default)]
struct Batch {
    values: Vec<(Estimate, f64)>,
    methods: BTreeSet<Method>,
    origin: Origin,
}

impl Batch {
    fn new(found: &[Solved<Found>], draws: &[(usize, f64)]) -> Solved<Self> {
        let mut batch = Self::default();
        for (found, &(_, weight)) in found.iter().zip(draws) {
            let Found { estimate, methods, origin, .. } = found.as_ref().map_err(|failure| {
                failure.clone().maybe_help(
                    failure.help.is_none().then(|| "this happens for some values of what is uncertain".to_owned()),
                )
            })?;
            batch.values.push((*estimate, weight));
            batch.methods.extend(methods);
            // One draw that misses the tolerance, by being tiny, need not make the statistic miss it.
            batch.origin = batch.origin.and(Origin { fell_short: origin.fell_short && origin.is_sampled(), ..*origin });
        }
        Ok(batch)
    }
}

impl Study {
    fn new(evaluator: &Evaluator<'_>, operand: ExprId, using: Using) -> Self {
        use Binary::{And, Equal, Less, LessOrEqual, NotEqual, Or};
        let is_stepped = matches!(
            evaluator.model.expressions[operand].kind,
            ExprKind::Select { .. }
                | ExprKind::Node(_)
                | ExprKind::Unary(Unary::Not, _)
                | ExprKind::Binary(And | Or | Equal | NotEqual | Less | LessOrEqual, ..)
        );
        let summary = Summary { is_stepped, ..Summary::default() };
        Self {
            operand,
            using,
            // `using simulation` only sets the goal here; each draw is still solved in the best way.
            method: using.filter(|&method| method != Method::Simulation || evaluator.circumstances.simulates_draws),
            wishes: Vec::new(),
            summary,
            methods: BTreeSet::new(),
            origin: Origin::default(),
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
            Ok(Batch { values, methods, origin }) => {
                self.summary.batches.push(values);
                self.methods.extend(methods);
                self.origin = self.origin.and(origin);
                self.summary.is_noisy = self.origin.noise == Noise::Independent;
            }
            Err(failure) => _ = self.failure.get_or_insert(failure),
        }
    }

    fn estimates(&self, wish: Wish) -> Vec<Estimate> {
        match wish {
            Wish::Mean => vec![self.summary.mean()],
            Wish::Sd => vec![self.summary.sd()],
            Wish::Percentile(level) => self.summary.percentiles(&[level.0]),
            Wish::Band => [vec![self.summary.mean()], self.summary.percentiles(&BAND)].concat(),
        }
    }

    /// The error relative to the value; for a probability, relative to the smaller of it and its complement.
    fn precision(&self, estimate: Estimate) -> f64 {
        let complement = if self.summary.is_probability() { (Estimate::ONE - estimate).relative_error() } else { 0.0 };
        estimate.relative_error().max(complement)
    }

    /// Sets how many batches to go on to. `companions` share the memory and the time with it.
    fn plan(&mut self, goal: Goal, companions: usize, max_batches: usize) {
        let Goal::Precision(goal) = goal else { return };
        let done = self.summary.batches.len();
        let batches_for = |values: usize| values / (companions * self.summary.batches[0].len().max(1));
        let most = batches_for(MAX_VALUES).min(if self.origin.is_costly { MAX_IF_COSTLY } else { max_batches });
        let max_for_band = if self.origin.is_costly { 0 } else { batches_for(MAX_VALUES_FOR_BAND).min(MAX_FOR_BAND) };
        let mut target: f64 = 0.0;
        for &wish in &self.wishes {
            let estimates = self.estimates(wish);
            let is_in_vain = self.needed(wish, estimates[0], goal.0.max(USEFUL_PRECISION)) > most as f64;
            let limit = if is_in_vain { batches_for(MAX_VALUES_IN_VAIN) } else { most };
            let band = estimates[1..].iter().map(|&estimate| {
                ((self.precision(estimate) / BAND_PRECISION).powi(2) * done as f64).min(max_for_band as f64)
            });
            target = band.fold(target.max(self.needed(wish, estimates[0], goal.0).min(limit as f64)), f64::max);
        }
        if target > done as f64 {
            self.target =
                ((1.1 * target).min(4.0 * done as f64) as usize).max(done + done.div_ceil(4)).min(most).max(done);
        }
    }

    /// About how many batches would bring an estimate to a goal, or as near to it as draws can.
    fn needed(&self, wish: Wish, estimate: Estimate, goal: f64) -> f64 {
        let (done, miss) = (self.summary.batches.len() as f64, self.precision(estimate) / goal);
        match wish {
            // The sample must first reach past the level.
            Wish::Percentile(level) if estimate.error().is_infinite() => {
                8.0 / level.0.min(1.0 - level.0) / BATCH as f64
            }
            Wish::Mean | Wish::Band if miss > 1.0 => {
                let inherited = self.summary.inherited_error() / estimate.error();
                let room = if inherited * miss < 0.9 { 1.0 / miss - inherited } else { 0.25 * inherited };
                ((1.0 - inherited) / room).powi(2) * done
            }
            _ => miss.powi(2) * done,
        }
    }

    fn found(&self, wish: Wish, evaluator: &Evaluator<'_>) -> Solved<Found> {
        let estimates = self.estimates(wish);
        if estimates[0].value().is_nan() {
            return Err(quantities::not_a_number(evaluator.model.expressions[self.operand].span));
        }
        let mut origin = self.origin;
        if self.summary.is_sampled {
            origin.noise = Noise::Shared;
            origin.sampling = Some(Sampling::Draws(self.summary.batches.len() * BATCH));
            origin.fell_short |=
                matches!(evaluator.circumstances.goal, Goal::Precision(goal) if self.precision(estimates[0]) > goal.0);
        }
        Ok(Found {
            estimate: estimates[0],
            methods: self.methods.clone(),
            origin,
            band: estimates[1..].try_into().ok().map(Box::new),
        })
    }
}
