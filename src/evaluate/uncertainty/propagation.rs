//! The sample of one uncertain expression as it grows, and the sequential rule for how large it must be.

use std::collections::BTreeSet;

use super::limits::{BATCH, MAX_BATCHES_IF_COSTLY, MAX_VALUES, MAX_VALUES_IF_UNREACHABLE, USEFUL_PRECISION};
use super::sample::WeightedSample;
use crate::evaluate::evaluation::{Evaluation, Noise, Provenance, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::StatisticKind;
use crate::ir::{ExprId, ExprKind, Goal, Method, quantities};
use crate::numeric::{Binary, Estimate, Unary};
use crate::results::Sampling;
use crate::solve::Solved;
use crate::source::Diagnostic;

const BAND: [f64; 3] = [0.05, 0.5, 0.95];
/// The percentiles of a band are not held to the precision of the mean, but are brought to this if that is cheap.
const BAND_PRECISION: f64 = 0.02;
/// These two bound the work that is spent on the percentiles of a band alone.
const MAX_BATCHES_FOR_BAND: usize = 512;
const MAX_VALUES_FOR_BAND: usize = 300_000;
/// A projected number of batches is exceeded by a tenth, since it rests on an estimated error.
const OVERSHOOT: f64 = 1.1;
/// A round multiplies the batches by at most this, since an early error is a rough guide.
const MAX_BATCH_GROWTH: f64 = 4.0;
/// A percentile is first looked at when about this many draws lie beyond it.
const DRAWS_BEYOND_PERCENTILE: f64 = 8.0;

/// One uncertain expression, and what is known of it so far.
#[derive(Clone)]
pub struct Propagation {
    pub operand: ExprId,
    pub using: Using,
    /// The method for each draw.
    method: Using,
    pub kinds: Vec<StatisticKind>,
    pub sample: WeightedSample,
    methods: BTreeSet<Method>,
    pub provenance: Provenance,
    pub failure: Option<Diagnostic>,
    /// How many batches it is to have before it is looked at again.
    pub target: usize,
    /// The precision at the last look.
    pub precision: f64,
}

/// The values of one expression in some draws, with their weights.
#[derive(Default)]
pub struct Batch {
    pub values: Vec<(Estimate, f64)>,
    methods: BTreeSet<Method>,
    provenance: Provenance,
}

impl Batch {
    /// A model may be invalid in a remote draw, as where a lognormal probability exceeds 1. Such a draw gets no weight,
    /// just as a plain sample would not have met it.
    pub fn new(found: &[Solved<Evaluation>], draws: &[(usize, f64)], is_remote: &[bool]) -> Solved<Self> {
        let mut batch = Self::default();
        for ((found, &(_, weight)), &is_remote) in found.iter().zip(draws).zip(is_remote) {
            if is_remote && found.as_ref().is_err_and(Diagnostic::is_error) {
                batch.values.push((Estimate::ZERO, 0.0));
                continue;
            }
            let Evaluation { estimate, methods, provenance, .. } = found.as_ref().map_err(|failure| {
                let remedy =
                    if quantities::is_above_one(failure) { "; bound it, as in `truncated(d, max: 1)`" } else { "" };
                let help = format!("this happens for some values of what is uncertain{remedy}");
                failure.clone().maybe_help(failure.help.is_none().then_some(help))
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
    pub fn new(evaluator: &Evaluator<'_>, operand: ExprId, using: Using) -> Self {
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
            precision: f64::INFINITY,
        }
    }

    pub fn is_open(&self) -> bool {
        self.failure.is_none() && self.target > self.sample.batches.len()
    }

    /// The same expression with no draws yet.
    pub fn restarted(&self, target: usize) -> Self {
        Self { sample: WeightedSample { batches: Vec::new(), ..self.sample }, target, ..self.clone() }
    }

    /// The precision of the least precise of the statistics that pass a test; zero if there is none.
    pub fn precision_of(&self, counts: impl Fn(StatisticKind) -> bool) -> f64 {
        let kinds = self.kinds.iter().filter(|&&kind| counts(kind));
        kinds.map(|&kind| self.precision(self.estimates(kind)[0])).fold(0.0, f64::max)
    }

    pub fn wanted(&self) -> (ExprId, Using) {
        (self.operand, self.method)
    }

    pub fn take(&mut self, batch: Solved<Batch>) {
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
    pub fn plan(&mut self, goal: Goal, sharers: usize, max_batches: usize) {
        let Goal::Precision(goal) = goal else { return };
        let done = self.sample.batches.len();
        let batches_for = |values: usize| values / (sharers * self.sample.batches[0].len().max(1));
        let max_count =
            batches_for(MAX_VALUES).min(if self.provenance.is_costly { MAX_BATCHES_IF_COSTLY } else { max_batches });
        let max_for_band =
            if self.provenance.is_costly { 0 } else { batches_for(MAX_VALUES_FOR_BAND).min(MAX_BATCHES_FOR_BAND) };
        let (mut target, mut worst): (f64, f64) = (0.0, 0.0);
        for &kind in &self.kinds {
            let estimates = self.estimates(kind);
            worst = worst.max(self.precision(estimates[0]));
            let is_unreachable = self.needed(kind, estimates[0], goal.0.max(USEFUL_PRECISION)) > max_count as f64;
            let limit = if is_unreachable { batches_for(MAX_VALUES_IF_UNREACHABLE) } else { max_count };
            let band = estimates[1..].iter().map(|&estimate| {
                ((self.precision(estimate) / BAND_PRECISION).powi(2) * done as f64).min(max_for_band as f64)
            });
            target = band.fold(target.max(self.needed(kind, estimates[0], goal.0).min(limit as f64)), f64::max);
        }
        self.precision = worst;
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

    pub fn found(&self, kind: StatisticKind, evaluator: &Evaluator<'_>) -> Solved<Evaluation> {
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
