//! State-space truncation: solves a large chain on its likely states alone, with a bound on what that leaves out.
//!
//! States are numbered breadth first, so in a reliability model those with few failures come first. The chain kept to
//! the first states behaves exactly like the whole until it would have left them, and the chance of that is computed.

use std::sync::Arc;

use super::chain::Chain;
use super::long_run::Recurrent;
use super::transient::{self, Wanted};
use super::uniformization::{self, Absorption, Ticks};
use crate::numeric::Estimate;
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::Settings;
use crate::solve::reward::Reward;

/// A chain of this size is quick to solve, so no smaller truncation is tried.
const MIN_STATES: usize = 2000;
/// Only the size of the chance of leaving matters, so a few ticks often settle it.
const MAX_TICKS: usize = 3000;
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
    let at_stake = |time: f64| if integral { largest * time } else { largest };
    let allowance = TRUNCATION_SHARE * settings.tolerance;
    let mut values: Option<Vec<Estimate>> = None;
    let first = MIN_STATES.max(chain.starting_states().last()? + 1).max(chain.size() / MAX_REDUCTION);
    for kept in std::iter::successors(Some(first), |kept| Some(kept + kept / 2))
        .take_while(|&kept| MIN_REDUCTION * kept <= chain.size() && !chain.discrete)
    {
        let confined = confined(chain, kept);
        let left_out: Vec<f64> = chances_of_leaving(chain, &confined, times)
            .into_iter()
            .zip(times)
            .map(|(chance, &time)| chance * at_stake(time))
            .collect();
        let is_enough = |values: &Option<Vec<Estimate>>| {
            let size = |position: usize| {
                values
                    .as_ref()
                    .map_or(at_stake(times[position]), |values| values[position].value() + left_out[position])
            };
            left_out.iter().enumerate().all(|(position, &left_out)| left_out <= allowance * size(position))
        };
        if !is_enough(&values) {
            continue;
        }
        let (reward, settings) = (
            Reward::Fixed(reward[..kept].to_vec()),
            Settings { tolerance: SOLVER_SHARE * settings.tolerance, ..settings.clone() },
        );
        let wanted = if integral { Wanted::Integral(&reward) } else { Wanted::Mean(&reward) };
        values = Some(transient::solve(&confined, wanted, times, &settings));
        if is_enough(&values) {
            return Some(values?.into_iter().zip(left_out).map(|(value, left_out)| value.widened(left_out)).collect());
        }
    }
    None
}

/// Upper bounds on the chance of having left the states of the confined chain.
fn chances_of_leaving(chain: &Chain<'_>, confined: &Chain<'_>, times: &[f64]) -> Vec<f64> {
    let kept = confined.size();
    let upper = |estimate: Estimate| estimate.value() + estimate.error();
    if confined.start[0] == 1.0 && components(&confined.rates).count == 1 {
        // From state 0, the distribution never exceeds the stationary one divided by that state's share of it.
        let leaving = |state| chain.rates.row(state).filter(|&(next, _)| next >= kept).map(|(_, rate)| rate).sum();
        let exits: Vec<f64> = (0..kept).map(leaving).collect();
        let rate = upper(Recurrent::new(confined.rates.clone()).ratio(&exits, &confined.start, 1.0));
        return times.iter().map(|time| (rate * time).min(1.0)).collect();
    }
    let outer = chain.until(&(0..chain.size()).map(|state| state >= kept).collect::<Vec<_>>());
    let ticks = Ticks::new(&outer);
    uniformization::run(&mut Absorption::new(&ticks, false), times, LEAVING_TOLERANCE, MAX_TICKS)
        .into_iter()
        .map(upper)
        .collect()
}

fn confined<'a>(chain: &Chain<'a>, kept: usize) -> Chain<'a> {
    let rates = Sparse::from_rows((0..kept).map(|state| chain.rates.row(state).filter(|&(next, _)| next < kept)));
    Chain { rates: Arc::new(rates), start: chain.start[..kept].to_vec(), discrete: false, schedule: None }
}
