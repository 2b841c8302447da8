//! Adaptive importance sampling of parameters, for a mean or a spread that a long tail dominates.
//!
//! Pilot rounds fit a proposal to the normal scores of the parameters. The statistics then come from a fresh sample, so
//! the fit cannot bias them. Plain sampling goes on if the proposal gains little, or if one of its draws fails.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::draws::DrawSource;
use super::inputs::UncertainInputs;
use super::limits::BATCH;
use super::propagation::Propagation;
use super::statistics::BatchLimits;
use crate::evaluate::evaluation::Noise;
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::state::{ParameterDraw, StatisticKind};
use crate::ir::{ExprId, ExprKind, Goal, Model};
use crate::numeric::Estimate;
use crate::numeric::normal_mixture::{Contribution, NormalMixture};
use crate::numeric::random::stream;

/// The first round finds the tails that matter, and the others settle the fit.
const PILOT_ROUNDS: usize = 3;
/// In multiples of the least number of batches: a pilot round, the least weighted sample, and the plain sample that
/// would cost about as much as all of those.
const PILOT_SIZE: usize = 2;
const MIN_WEIGHTED_SIZE: usize = 4;
const AFFORDABLE_SIZE: usize = 16;
/// Pilot batches are numbered from here, so that no sample shares their random numbers.
const FIRST_PILOT_BATCH: usize = 1 << 30;
/// With `runs:`, the need for importance sampling is judged against this precision.
const DEFAULT_PRECISION: f64 = 0.01;
/// A proposal must divide the variance by this, since its weights can double the variance of a percentile.
const MIN_GAIN: f64 = 2.0;

/// The joint distribution from which parameters are drawn in place of their own.
pub struct Proposal {
    /// The name of each coordinate, with the parameters that share its random numbers.
    coordinates: Vec<(String, Vec<ExprId>)>,
    mixture: NormalMixture,
}

impl Proposal {
    /// Nothing if there is no parameter for it. A mixture has weights of its own, and is left out.
    fn overdispersed(model: &Model, inputs: &UncertainInputs) -> Option<Self> {
        let mut by_name: BTreeMap<String, Vec<ExprId>> = BTreeMap::new();
        for &parameter in &inputs.parameters {
            if let ExprKind::Random { name, .. } = &model.expressions[parameter].kind {
                by_name.entry(name.to_string()).or_default().push(parameter);
            }
        }
        by_name.retain(|_, parameters| parameters.iter().all(|&id| inputs.oversampled_parts(model, id) == 0));
        let mixture = (!by_name.is_empty()).then(|| NormalMixture::overdispersed(by_name.len(), BATCH))?;
        Some(Self { coordinates: by_name.into_iter().collect(), mixture })
    }

    /// Sets the scores in the rows of a batch, and gives the likelihood ratio of each row.
    pub fn draw(&self, rows: &mut [FxHashMap<ExprId, ParameterDraw>], seed: u64, batch: usize) -> Vec<f64> {
        let mut streams: Vec<_> = self.coordinates.iter().map(|(name, _)| stream(seed, name, batch)).collect();
        let mut points = self.mixture.batch(&mut streams);
        // A rare set of node outcomes goes with a fixed row, which must therefore have no fixed component.
        points.shuffle(&mut stream(seed, "\nrows", batch));
        for (row, point) in rows.iter_mut().zip(&points) {
            for ((_, parameters), &score) in self.coordinates.iter().zip(point) {
                for &parameter in parameters {
                    row.entry(parameter).and_modify(|level| level.score = Some(score));
                }
            }
        }
        points.iter().map(|point| self.mixture.likelihood_ratio(point)).collect()
    }

    fn scores_of(&self, levels: &FxHashMap<ExprId, ParameterDraw>) -> Vec<f64> {
        self.coordinates.iter().filter_map(|(_, parameters)| levels[&parameters[0]].score).collect()
    }
}

/// One round of draws that serves only to fit a proposal.
struct Pilot {
    scores: Vec<Vec<f64>>,
    /// For each mean and each spread, the share of it that each draw carries.
    shares: Vec<Vec<f64>>,
}

impl Pilot {
    fn fit(&self) -> NormalMixture {
        let total = |draw: usize| self.shares.iter().map(|shares| shares[draw]).sum();
        let contributions: Vec<Contribution<'_>> =
            self.scores.iter().enumerate().map(|(draw, scores)| (&scores[..], total(draw))).collect();
        NormalMixture::fitted(&contributions, BATCH)
    }

    /// The greatest second moment under plain sampling, over the greatest under the mixture that was drawn from.
    fn gain(&self, mixture: &NormalMixture) -> f64 {
        let ratios: Vec<f64> = self.scores.iter().map(|scores| mixture.likelihood_ratio(scores)).collect();
        let greatest = |term: &dyn Fn(f64, f64) -> f64| {
            let moment =
                |shares: &Vec<f64>| shares.iter().zip(&ratios).map(|(&share, &ratio)| term(share, ratio)).sum();
            self.shares.iter().map(moment).fold(0.0, f64::max)
        };
        greatest(&|share, ratio| if share > 0.0 { share * share / ratio } else { 0.0 })
            / greatest(&|share, _| share * share)
    }
}

/// The power of the deviations that a statistic averages, if it is an average.
fn order_of(kind: StatisticKind) -> Option<i32> {
    match kind {
        StatisticKind::Mean | StatisticKind::Band => Some(1),
        StatisticKind::Sd => Some(2),
        StatisticKind::Percentile(_) => None,
    }
}

/// Whether its first plain batches show that very many more would be needed. A far tail can make a model that is
/// simulated, or slow to solve, much slower still, so those are sampled plainly.
fn has_long_tail(propagation: &Propagation, goal: Goal, limits: BatchLimits) -> bool {
    let (goal, may_be_large) = match goal {
        Goal::Precision(goal) => (goal.0, true),
        Goal::Runs(_) => (DEFAULT_PRECISION, propagation.target > AFFORDABLE_SIZE * limits.min_batches),
    };
    let values = || propagation.sample.batches.iter().flatten().map(|(value, _)| value);
    propagation.is_open()
        && may_be_large
        && !propagation.provenance.is_costly
        && propagation.provenance.noise != Noise::Independent
        && values().zip(values().skip(1)).any(|(first, second)| first != second)
        && (propagation.precision_of(|kind| order_of(kind).is_some()) / goal).powi(2) > AFFORDABLE_SIZE as f64
}

impl Evaluator<'_> {
    /// Replaces the plain sample of each expression with a long tail by a complete weighted one, where that succeeds.
    pub(super) fn sample_long_tails(
        &mut self,
        source: DrawSource<'_>,
        propagations: &mut [Propagation],
        limits: BatchLimits,
    ) {
        let goal = self.options.goal;
        let plain: Vec<&mut Propagation> =
            propagations.iter_mut().filter(|propagation| has_long_tail(propagation, goal, limits)).collect();
        let Some(proposal) = self.fit_proposal(source, &plain, PILOT_SIZE * limits.min_batches) else { return };
        let target = |plain: &Propagation| match goal {
            Goal::Precision(_) => MIN_WEIGHTED_SIZE * limits.min_batches,
            Goal::Runs(_) => plain.target,
        };
        let mut weighted: Vec<Propagation> = plain.iter().map(|plain| plain.restarted(target(plain))).collect();
        if self.sample(DrawSource { proposal: Some(&proposal), ..source }, &mut weighted, limits, usize::MAX).is_err() {
            return;
        }
        for (plain, weighted) in plain.into_iter().zip(weighted) {
            if weighted.failure.is_none() && weighted.sample.mean().value().is_finite() {
                *plain = weighted;
            }
        }
    }

    fn fit_proposal(&self, source: DrawSource<'_>, plain: &[&mut Propagation], batches: usize) -> Option<Proposal> {
        let mut proposal = Proposal::overdispersed(self.model, source.inputs).filter(|_| !plain.is_empty())?;
        let mut gain = 0.0;
        for round in 0..PILOT_ROUNDS {
            let first = FIRST_PILOT_BATCH + round * batches;
            let pilot = self.pilot(source, &proposal, plain, first..first + batches)?;
            gain = pilot.gain(&proposal.mixture);
            proposal.mixture = pilot.fit();
        }
        (gain > MIN_GAIN).then_some(proposal)
    }

    /// Nothing if a draw fails, or if the values are not finite or all alike.
    fn pilot(
        &self,
        source: DrawSource<'_>,
        proposal: &Proposal,
        plain: &[&mut Propagation],
        batches: std::ops::Range<usize>,
    ) -> Option<Pilot> {
        let wanted: Vec<_> = plain.iter().map(|propagation| propagation.wanted()).collect();
        let solve_batch = |batch: usize| {
            let mut evaluator = self.fork();
            let draws = evaluator.draw_batch(DrawSource { proposal: Some(proposal), ..source }, batch).ok()?;
            let scores: Vec<_> =
                draws.iter().map(|&(draw, _)| proposal.scores_of(&evaluator.draws[draw].levels)).collect();
            let values = evaluator.solve_draws(&draws, &wanted).into_iter().map(|batch| Some(batch.ok()?.values));
            Some((scores, values.collect::<Option<Vec<_>>>()?))
        };
        let solved: Vec<_> = batches.into_par_iter().map(solve_batch).collect::<Option<_>>()?;
        let mut shares = Vec::new();
        for (place, propagation) in plain.iter().enumerate() {
            let values: Vec<_> = solved.iter().flat_map(|(_, values)| values[place].iter().copied()).collect();
            let median = propagation.sample.percentiles(&[0.5])[0];
            for order in propagation.kinds.iter().copied().filter_map(order_of) {
                shares.push(shares_of_moment(&values, median, order)?);
            }
        }
        Some(Pilot { scores: solved.into_iter().flat_map(|(scores, _)| scores).collect(), shares })
    }
}

/// The share of each weighted value in an absolute moment about a centre.
fn shares_of_moment(values: &[(Estimate, f64)], centre: Estimate, order: i32) -> Option<Vec<f64>> {
    let term = |&(value, weight): &(Estimate, f64)| weight * (value - centre).value().abs().powi(order);
    let total: f64 = values.iter().map(term).sum();
    total.is_normal().then(|| values.iter().map(|value| term(value) / total).collect())
}
