//! Likelihood weighting for conditions on a Bayesian network, as a cross-check and for networks that are too dense.

use rayon::prelude::*;

use super::engine::Sampler;
use super::sums::{Sums, Target, TargetKind, ZERO_COUNT_BOUND};
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::bayes_net::Network;
use crate::solve::{Effort, Settings, Simulated, Solved};
use crate::source::Diagnostic;

/// Runs that share a random stream and a thread.
const BATCH: usize = 1024;
/// Each round multiplies the number of runs by this, but adds at most so many batches, which limits the overshoot.
const ROUND_GROWTH: usize = 4;
const MAX_BATCHES_PER_ROUND: usize = 256;
/// Sampling to a precision gets this fraction of the event budget, where one variable counts as one event.
const BUDGET_DIVISOR: usize = 8;
/// `runs:` may take this many of those fractions: 20 whole budgets, as in the stopping rule for processes.
const MAX_BUDGETS_FOR_RUNS: usize = 160;

/// A variable, and for each of its outcomes whether the condition holds. With no variable, there is one outcome.
pub type Condition = (Option<usize>, Vec<bool>);

struct LikelihoodWeighting<'a> {
    network: &'a Network,
    conditions: &'a [Condition],
    /// For each variable, the likelihood of each outcome, if there is evidence on it.
    likelihoods: Vec<Option<Vec<f64>>>,
}

const WEIGHTED_MEAN: Target = Target::new(0, Some(1), TargetKind::Probability);

pub fn sample_network(
    network: &Network,
    conditions: &[Condition],
    effort: Effort,
    settings: &Settings,
) -> Solved<Vec<(Estimate, Simulated)>> {
    let mut likelihoods: Vec<Option<Vec<f64>>> = vec![None; network.sizes.len()];
    for (variable, values) in
        network.evidence.iter().filter_map(|factor| Some((*factor.variables.first()?, &factor.values)))
    {
        let product = likelihoods[variable].get_or_insert_with(|| vec![1.0; values.len()]);
        product.iter_mut().zip(values).for_each(|(product, value)| *product *= value);
    }
    // No weight then exceeds 1, and the product of many observations does not underflow for their number alone.
    for (likelihood, table) in likelihoods.iter_mut().zip(&network.tables) {
        likelihood.iter_mut().for_each(|likelihood| normalize_likelihood(likelihood, &table.values));
    }
    let weighting = LikelihoodWeighting { network, conditions, likelihoods };
    let budget =
        settings.max_events as usize / effort.sharers / BUDGET_DIVISOR / (network.sizes.len() + conditions.len());
    let max_runs =
        if let Goal::Runs(runs) = effort.goal { runs.min(MAX_BUDGETS_FOR_RUNS * budget) } else { budget }.max(2);
    let (mut sums, mut weights, mut runs) = (vec![Sums::default(); conditions.len()], 0.0, 0);
    loop {
        let end = (ROUND_GROWTH * runs).clamp(BATCH, runs + MAX_BATCHES_PER_ROUND * BATCH).min(max_runs);
        let batch = |first: usize| {
            weighting
                .batch(Sampler::new(stream(settings.seed ^ effort.stream, "\nnetwork", first)), BATCH.min(end - first))
        };
        for (found, weight) in (runs..end).into_par_iter().step_by(BATCH).map(batch).collect::<Vec<_>>() {
            sums.iter_mut().zip(&found).for_each(|(sums, found)| sums.merge(found));
            weights += weight;
        }
        runs = end;
        // A case that no run has shown may have the maximum weight of 1, which is large if the evidence is unlikely.
        let unseen = ZERO_COUNT_BOUND / weights;
        let estimate = |sums: &Sums| {
            sums.estimate(&WEIGHTED_MEAN, runs as f64)
                .map(|found| found.widened((unseen - found.error()).clamp(0.0, 1.0)))
        };
        let falls_short = |found: Estimate| match effort.goal {
            Goal::Precision(goal) => WEIGHTED_MEAN.precision(found) > goal.0,
            Goal::Runs(wanted) => runs < wanted,
        };
        match sums.iter().map(estimate).collect::<Option<Vec<Estimate>>>() {
            Some(found) if runs == max_runs || !found.iter().copied().any(falls_short) => {
                let simulated = |found| Simulated { runs, fell_short: falls_short(found), ..Simulated::default() };
                return Ok(found.into_iter().map(|found| (found, simulated(found))).collect());
            }
            None if runs == max_runs => {
                return Err(Diagnostic::unlocated_limit("no run of the network met its evidence"));
            }
            _ => {}
        }
    }
}

/// Scales a likelihood so that the largest factor it can contribute to the weight of a run is 1.
fn normalize_likelihood(likelihood: &mut [f64], table: &[f64]) {
    let weight =
        |row: &[f64]| row.iter().zip(&*likelihood).map(|(probability, likelihood)| probability * likelihood).sum();
    let max_weight = table.chunks(likelihood.len()).map(weight).fold(0.0, f64::max);
    if max_weight.is_normal() {
        likelihood.iter_mut().for_each(|likelihood| *likelihood /= max_weight);
    }
}

impl LikelihoodWeighting<'_> {
    /// The sums for each condition, and the sum of the weights.
    fn batch(&self, mut sampler: Sampler, runs: usize) -> (Vec<Sums>, f64) {
        let (mut sums, mut weights) = (vec![Sums::default(); self.conditions.len()], 0.0);
        let (mut outcomes, mut probabilities) = (vec![0; self.network.sizes.len()], Vec::new());
        for _ in 0..runs {
            let weight = self.draw(&mut outcomes, &mut probabilities, &mut sampler);
            weights += weight;
            for (sums, (variable, holds)) in sums.iter_mut().zip(self.conditions) {
                let is_met = holds[variable.map_or(0, |variable| outcomes[variable])];
                sums.add(&WEIGHTED_MEAN, &[weight * f64::from(is_met), weight]);
            }
        }
        (sums, weights)
    }

    fn draw(&self, outcomes: &mut [usize], probabilities: &mut Vec<f64>, sampler: &mut Sampler) -> f64 {
        let (sizes, mut weight) = (&self.network.sizes, 1.0);
        for (variable, table) in self.network.tables.iter().enumerate() {
            let parents = &table.variables[..table.variables.len() - 1];
            let row = parents.iter().fold(0, |row, &parent| row * sizes[parent] + outcomes[parent]);
            let mut row = &table.values[row * sizes[variable]..][..sizes[variable]];
            if let Some(likelihood) = &self.likelihoods[variable] {
                probabilities.clear();
                probabilities
                    .extend(row.iter().zip(likelihood).map(|(probability, likelihood)| probability * likelihood));
                let total: f64 = probabilities.iter().sum();
                if total == 0.0 {
                    return 0.0;
                }
                probabilities.iter_mut().for_each(|probability| *probability /= total);
                (weight, row) = (weight * total, &probabilities[..]);
            }
            outcomes[variable] = sampler.pick(row);
        }
        weight
    }
}
