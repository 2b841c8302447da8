//! State-space truncation: solves a large chain on its likely states alone, with a bound on what that leaves out.
//!
//! States are numbered breadth first, so in a reliability model those with few failures come first. The chain kept to
//! the first states behaves exactly like the whole until it would have left them, and the chance of that is computed.

use std::sync::Arc;

use super::chain::Chain;
use super::long_run::IrreducibleChain;
use super::transient::{self, TransientMeasure};
use super::uniformization::{self, AbsorptionSeries, UniformizedChain};
use crate::numeric::Estimate;
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::Settings;
use crate::solve::reward::Reward;

/// A chain of this size is quick to solve, so no smaller truncation is tried.
const MIN_STATES: usize = 2000;
/// Only the size of the chance of leaving matters, so a few jumps often settle it.
const MAX_JUMPS: usize = 3000;
/// Truncations grow by half each time, between these fractions of the chain. A larger one would save too little.
const MAX_REDUCTION: usize = 256;
const MIN_REDUCTION: usize = 3;
/// The tolerance is split between what is left out and the solution of what is kept.
const TRUNCATION_SHARE: f64 = 0.2;
const SOLVER_SHARE: f64 = 0.8;
/// An upper bound on the chance of leaving need only be of the right size.
const LEAVING_TOLERANCE: f64 = 0.5;

/// The mean or the integral of a reward that is not negative, if a third of the states or fewer give it.
pub fn solve(
    chain: &Chain<'_>,
    reward: &[f64],
    integral: bool,
    times: &[f64],
    settings: &Settings,
) -> Option<Vec<Estimate>> {
    let largest = reward.iter().copied().fold(0.0, f64::max);
    let max_reward = |time: f64| if integral { largest * time } else { largest };
    let allowed_share = TRUNCATION_SHARE * settings.tolerance;
    let mut values: Option<Vec<Estimate>> = None;
    let first = MIN_STATES.max(chain.starting_states().last()? + 1).max(chain.size() / MAX_REDUCTION);
    for kept in std::iter::successors(Some(first), |kept| Some(kept + kept / 2))
        .take_while(|&kept| MIN_REDUCTION * kept <= chain.size() && !chain.discrete)
    {
        let truncated = truncated(chain, kept);
        let left_out: Vec<f64> = chances_of_leaving(chain, &truncated, times)
            .into_iter()
            .zip(times)
            .map(|(chance, &time)| chance * max_reward(time))
            .collect();
        let is_enough = |values: &Option<Vec<Estimate>>| {
            let size = |position: usize| {
                values
                    .as_ref()
                    .map_or(max_reward(times[position]), |values| values[position].value() + left_out[position])
            };
            left_out.iter().enumerate().all(|(position, &left_out)| left_out <= allowed_share * size(position))
        };
        if !is_enough(&values) {
            continue;
        }
        let (reward, settings) = (
            Reward::Fixed(reward[..kept].to_vec()),
            Settings { tolerance: SOLVER_SHARE * settings.tolerance, ..settings.clone() },
        );
        let wanted = if integral { TransientMeasure::Integral(&reward) } else { TransientMeasure::Mean(&reward) };
        values = Some(transient::solve(&truncated, wanted, times, &settings));
        if is_enough(&values) {
            return Some(values?.into_iter().zip(left_out).map(|(value, left_out)| value.widened(left_out)).collect());
        }
    }
    None
}

/// Upper bounds on the chance of having left the states of the truncated chain.
fn chances_of_leaving(chain: &Chain<'_>, truncated: &Chain<'_>, times: &[f64]) -> Vec<f64> {
    let kept = truncated.size();
    let upper = |estimate: Estimate| estimate.value() + estimate.error();
    if truncated.start[0] == 1.0 && components(&truncated.rates).count == 1 {
        // From state 0, the distribution never exceeds the stationary one divided by that state's share of it.
        let leaving = |state| chain.rates.row(state).filter(|&(next, _)| next >= kept).map(|(_, rate)| rate).sum();
        let exits: Vec<f64> = (0..kept).map(leaving).collect();
        let rate = upper(IrreducibleChain::new(truncated.rates.clone()).ratio(&exits, &truncated.start, 1.0));
        return times.iter().map(|time| (rate * time).min(1.0)).collect();
    }
    let outer = chain.until(&(0..chain.size()).map(|state| state >= kept).collect::<Vec<_>>());
    let uniformized = UniformizedChain::new(&outer);
    uniformization::run(&mut AbsorptionSeries::new(&uniformized, false), times, LEAVING_TOLERANCE, MAX_JUMPS)
        .into_iter()
        .map(upper)
        .collect()
}

fn truncated<'a>(chain: &Chain<'a>, kept: usize) -> Chain<'a> {
    let rates = Sparse::from_rows((0..kept).map(|state| chain.rates.row(state).filter(|&(next, _)| next < kept)));
    Chain { rates: Arc::new(rates), start: chain.start[..kept].to_vec(), discrete: false, schedule: None }
}
