//! Conditions on a network by likelihood weighting, as a second opinion and for networks that are too dense.

use rayon::prelude::*;

use super::engine::Sampler;
use super::sums::{Kind, Sums, Target, UNSEEN};
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::bayes_net::Network;
use crate::solve::{Effort, Settings, Simulated, Solved};
use crate::source::Diagnostic;

const BATCH: usize = 1024;

/// A variable, and for each of its outcomes whether the condition holds. With no variable, there is one outcome.
pub type Condition = (Option<usize>, Vec<bool>);

struct WeightedCases<'a> {
    network: &'a Network,
    conditions: &'a [Condition],
    /// For each variable, the likelihood of each outcome, if there is evidence on it.
    likelihoods: Vec<Option<Vec<f64>>>,
}

const SHARE: Target = Target::new(0, Some(1), Kind::Share);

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
        likelihood.iter_mut().for_each(|likelihood| scale_to_heaviest(likelihood, &table.values));
    }
    let cases = WeightedCases { network, conditions, likelihoods };
    let budget = settings.max_events as usize / effort.sharers / 8 / (network.sizes.len() + conditions.len());
    let most = if let Goal::Runs(runs) = effort.goal { runs.min(160 * budget) } else { budget }.max(2);
    let (mut sums, mut weights, mut runs) = (vec![Sums::default(); conditions.len()], 0.0, 0);
    loop {
        let end = (4 * runs).clamp(BATCH, runs + 256 * BATCH).min(most);
        let batch = |first: usize| {
            cases.batch(Sampler::new(stream(settings.seed ^ effort.stream, "\nnetwork", first)), BATCH.min(end - first))
        };
        for (found, weight) in (runs..end).into_par_iter().step_by(BATCH).map(batch).collect::<Vec<_>>() {
            sums.iter_mut().zip(&found).for_each(|(sums, found)| sums.merge(found));
            weights += weight;
        }
        runs = end;
        // What no run has met may be as heavy as the evidence allows, and unlikely evidence allows a lot.
        let unseen = UNSEEN / weights;
        let estimate = |sums: &Sums| {
            sums.estimate(&SHARE, runs as f64).map(|found| found.widened((unseen - found.error()).clamp(0.0, 1.0)))
        };
        let falls_short = |found: Estimate| match effort.goal {
            Goal::Precision(goal) => SHARE.precision(found) > goal.0,
            Goal::Runs(wanted) => runs < wanted,
        };
        match sums.iter().map(estimate).collect::<Option<Vec<Estimate>>>() {
            Some(found) if runs == most || !found.iter().copied().any(falls_short) => {
                return Ok(found
                    .into_iter()
                    .map(|found| (found, Simulated { runs, fell_short: falls_short(found), ..Simulated::default() }))
                    .collect());
            }
            None if runs == most => return Err(Diagnostic::unlocated_limit("no run of the network met its evidence")),
            _ => {}
        }
    }
}

/// Makes 1 the greatest factor that a variable with this table can bring to the weight of a run.
fn scale_to_heaviest(likelihood: &mut [f64], table: &[f64]) {
    let weight = |row: &[f64]| row.iter().zip(&*likelihood).map(|(chance, likelihood)| chance * likelihood).sum();
    let heaviest = table.chunks(likelihood.len()).map(weight).fold(0.0, f64::max);
    if heaviest.is_normal() {
        likelihood.iter_mut().for_each(|likelihood| *likelihood /= heaviest);
    }
}

impl WeightedCases<'_> {
    /// The sums for each condition, and the sum of the weights.
    fn batch(&self, mut sampler: Sampler, runs: usize) -> (Vec<Sums>, f64) {
        let (mut sums, mut weights) = (vec![Sums::default(); self.conditions.len()], 0.0);
        let (mut outcomes, mut chances) = (vec![0; self.network.sizes.len()], Vec::new());
        for _ in 0..runs {
            let weight = self.draw(&mut outcomes, &mut chances, &mut sampler);
            weights += weight;
            for (sums, (variable, holds)) in sums.iter_mut().zip(self.conditions) {
                sums.take(
                    &SHARE,
                    &[weight * f64::from(holds[variable.map_or(0, |variable| outcomes[variable])]), weight],
                );
            }
        }
        (sums, weights)
    }

    fn draw(&self, outcomes: &mut [usize], chances: &mut Vec<f64>, sampler: &mut Sampler) -> f64 {
        let (sizes, mut weight) = (&self.network.sizes, 1.0);
        for (variable, table) in self.network.tables.iter().enumerate() {
            let parents = &table.variables[..table.variables.len() - 1];
            let row = parents.iter().fold(0, |row, &parent| row * sizes[parent] + outcomes[parent]);
            let mut row = &table.values[row * sizes[variable]..][..sizes[variable]];
            if let Some(likelihood) = &self.likelihoods[variable] {
                chances.clear();
                chances.extend(row.iter().zip(likelihood).map(|(chance, likelihood)| chance * likelihood));
                let total: f64 = chances.iter().sum();
                if total == 0.0 {
                    return 0.0;
                }
                chances.iter_mut().for_each(|chance| *chance /= total);
                (weight, row) = (weight * total, &chances[..]);
            }
            outcomes[variable] = sampler.pick(row);
        }
        weight
    }
}
