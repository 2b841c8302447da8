//! The long run of a Markov regenerative process, in which at most one delay with memory is pending at a time.
//!
//! The chain embedded at the regenerations gives the share of time in each state, and how often a delay ends there. With
//! the ratio of the two as its rate in place of each delay, a Markov chain has the same long run and the same flows.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::chain::Chain;
use super::squaring;
use super::uniformization::UniformizedChain;
use crate::numeric::EPSILON;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::graph::components;
use crate::numeric::sparse::{Sparse, dot};
use crate::solve::Settings;

/// The sum over the delays of the cube of the states that each can meet. This keeps a solution within about a second.
const MAX_WORK: usize = 2_000_000;
/// So much of that work takes as long as building one state, so a lower limit on the states lowers it too.
const WORK_PER_STATE: usize = 4;
const ELIMINATION: EliminationBudget = EliminationBudget { multiplications: 1e9, entries: 1e7 };
/// Each level halves the step of the quadrature. A smooth distribution needs two, and a steep life up to four.
const LEVELS: i32 = 5;
const FIRST_STEP: f64 = 1.0 / 16.0;
/// The first level reaches tails of 1e-41 and 1e-35. Each level reaches further, so that their difference also shows
/// what the tails leave out; the last reaches 1e-108 and 1e-78.
const FIRST_RANGE: [f64; 2] = [-4.5, 4.4];
const RANGE_GROWTH: [f64; 2] = [-0.25, 0.2];
/// The share of the tolerance that is aimed at, since several such modules may multiply, and the least error aimed at.
const TOLERANCE_SHARE: f64 = 0.01;
const MIN_TOLERANCE: f64 = 1e-10;
/// Smaller shares and flows may have lost digits to underflow, and are too small for any result.
pub const NEGLIGIBLE: f64 = 1e-200;
/// Stands for a delay of zero. It leaves its state a negligible share of the time, and lets no other transition come first.
const INSTANT_RATE: f64 = 1e220;
/// The estimated roundings that each state adds to the error. Nothing is subtracted, so they only add up.
pub const ROUNDINGS_PER_STATE: f64 = 200.0;

#[derive(Default)]
pub struct State {
    /// To other states, with their rates.
    pub transitions: Vec<(usize, f64)>,
    /// With the chance of each state that follows it.
    pub delay: Option<(Distribution, Vec<(usize, f64)>)>,
    /// Whether its delay was already running when it was entered. Any other entry is a regeneration.
    pub continues_delay: bool,
}

/// From one regeneration to the next. A state without a delay is stated per unit of time.
struct Cycle {
    /// A state, the mean time in it, and the chance that the delay ends in it.
    visits: Vec<(usize, f64, f64)>,
    /// The states in which the next cycle begins.
    successors: Vec<(usize, f64)>,
}

/// The rate that stands for the delay of each state, and the relative error that those leave in any long-run mean.
/// Nothing if the process is too large, has several closed classes, or has a delay that the quadrature cannot resolve.
pub fn equivalent_rates(states: &[State], settings: &Settings) -> Option<(Vec<f64>, f64)> {
    let met: Vec<Vec<usize>> = (0..states.len()).map(|state| states_met(states, state)).collect();
    if met.iter().map(|met| met.len().pow(3)).sum::<usize>()
        > MAX_WORK.min(WORK_PER_STATE.saturating_mul(settings.max_states))
    {
        return None;
    }
    let distance = |new: f64, old: f64| if new.max(old) < NEGLIGIBLE { 0.0 } else { (new - old).abs() / new };
    let mut coarse = long_run(states, &met, 0)?;
    for level in 1..LEVELS {
        let fine = long_run(states, &met, level)?;
        let changes = fine.iter().zip(&coarse).flat_map(|(new, old)| [distance(new.0, old.0), distance(new.1, old.1)]);
        let change = changes.fold(0.0, f64::max);
        if change <= (TOLERANCE_SHARE * settings.tolerance).max(MIN_TOLERANCE) {
            // Any rate serves in a state that the long run does not visit.
            let rate = |&(share, ends): &(f64, f64)| {
                if share > 0.0 {
                    ends / share
                } else if ends > 0.0 {
                    INSTANT_RATE
                } else {
                    1.0
                }
            };
            let rates = fine.iter().map(rate).collect();
            return Some((rates, 2.0 * change + ROUNDINGS_PER_STATE * EPSILON * states.len() as f64));
        }
        coarse = fine;
    }
    None
}

/// The states of a cycle, beginning with its first. None for a state in which no cycle begins.
fn states_met(states: &[State], first: usize) -> Vec<usize> {
    let (mut met, mut next) = (Vec::from_iter((!states[first].continues_delay).then_some(first)), 0);
    while let Some(&state) = met.get(next) {
        for &(target, _) in &states[state].transitions {
            if states[target].continues_delay && !met.contains(&target) {
                met.push(target);
            }
        }
        next += 1;
    }
    met
}

/// For each state, its share of the time, and how often its delay ends per unit of time.
fn long_run(states: &[State], met: &[Vec<usize>], level: i32) -> Option<Vec<(f64, f64)>> {
    let cycles: Vec<Cycle> = met.iter().map(|met| cycle(states, met, level)).collect::<Option<_>>()?;
    let onward: Vec<&[(usize, f64)]> = cycles.iter().map(|cycle| &cycle.successors[..]).collect();
    let frequencies = only_closed_class(&onward, |state| !states[state].continues_delay)?;
    let mut sums = vec![(0.0, 0.0); states.len()];
    for (first, frequency) in frequencies {
        for &(state, time, ends) in &cycles[first].visits {
            sums[state] = (sums[state].0 + frequency * time, sums[state].1 + frequency * ends);
        }
    }
    let total: f64 = sums.iter().map(|&(time, _)| time).sum();
    let is_finite = total.is_normal() && sums.iter().all(|(_, ends)| ends.is_finite());
    is_finite.then(|| sums.into_iter().map(|(time, ends)| (time / total, ends / total)).collect())
}

/// The recurrent states of a chain with these flows out of each state, and their stationary distribution. Nothing unless
/// those that are admitted lie in one closed class.
pub fn only_closed_class(flows: &[&[(usize, f64)]], is_admitted: impl Fn(usize) -> bool) -> Option<Vec<(usize, f64)>> {
    let onward = |state: usize| flows[state].iter().copied().filter(move |&(next, flow)| next != state && flow > 0.0);
    let graph = Sparse::from_rows((0..flows.len()).map(onward));
    let classes = components(&graph);
    let is_closed = classes.closed(&graph);
    let is_recurrent = |&state: &usize| is_admitted(state) && is_closed[classes.of_node[state] as usize];
    let recurrent: Vec<usize> = (0..flows.len()).filter(is_recurrent).collect();
    if recurrent.is_empty() || recurrent.iter().any(|&state| classes.of_node[state] != classes.of_node[recurrent[0]]) {
        return None;
    }
    let place = |(state, flow)| (recurrent.partition_point(|&other| other < state), flow);
    let embedded = Sparse::from_rows(recurrent.iter().map(|&state| onward(state).map(place)));
    let shares = EliminationPlan::new(&embedded, ELIMINATION)?.factor(&embedded, 1.0, 0.0).stationary()?;
    Some(recurrent.into_iter().zip(shares).collect())
}

fn cycle(states: &[State], met: &[usize], level: i32) -> Option<Cycle> {
    let Some(&first) = met.first() else { return Some(Cycle { visits: Vec::new(), successors: Vec::new() }) };
    let Some((law, _)) = &states[first].delay else {
        return Some(Cycle { visits: vec![(first, 1.0, 0.0)], successors: states[first].transitions.clone() });
    };
    // One more state stands for a cycle that a transition has ended early.
    let place = |&(target, rate): &(usize, f64)| {
        let inside = met.iter().position(|&state| state == target).filter(|_| states[target].continues_delay);
        (inside.unwrap_or(met.len()), rate)
    };
    let mut rates = Sparse::from_rows(met.iter().map(|&state| states[state].transitions.iter().map(place)));
    rates.end_row();
    let (times, weights): (Vec<f64>, Vec<f64>) = quadrature(law, level)?.into_iter().unzip();
    let start = (0..=met.len()).map(|place| f64::from(place == 0)).collect();
    let subordinated = Chain { rates: Arc::new(rates), start, discrete: false, schedule: None };
    let subordinated = UniformizedChain::new(&subordinated);
    if !times.iter().all(|time| (subordinated.uniformization_rate * time).is_finite()) {
        return None;
    }
    let (each_state, mean) = (DMatrix::identity(met.len() + 1, met.len()), dot(&times, &weights));
    let solutions = squaring::solve(&subordinated, &each_state, &times, if mean > 0.0 { mean } else { 1.0 });
    let mut cycle = Cycle { visits: Vec::new(), successors: Vec::new() };
    for (place, &state) in met.iter().enumerate() {
        let (time, ends) = solutions.iter().zip(&weights).fold((0.0, 0.0), |(time, ends), (solution, weight)| {
            (time + weight * solution.accumulated[place], ends + weight * solution.probabilities[place])
        });
        cycle.visits.push((state, time, ends));
        let early = states[state].transitions.iter().filter(|&&(target, _)| !states[target].continues_delay);
        cycle.successors.extend(early.map(|&(target, rate)| (target, time * rate)));
        cycle
            .successors
            .extend(states[state].delay.as_ref()?.1.iter().map(|&(target, chance)| (target, ends * chance)));
    }
    Some(cycle)
}

/// Times with weights that stand for a distribution: the double exponential rule in its cumulative hazard, which is
/// exp(s − exp(−s)) at equal steps of s.
pub fn quadrature(law: &Distribution, level: i32) -> Option<Vec<(f64, f64)>> {
    match law {
        &Distribution::Family(Family::Fixed { value }) => return Some(vec![(value, 1.0)]),
        Distribution::Family(_) | Distribution::Positive(_) => {}
        _ => return None,
    }
    let step = FIRST_STEP * 0.5_f64.powi(level);
    let [low, high] = [0, 1].map(|end| FIRST_RANGE[end] + RANGE_GROWTH[end] * f64::from(level));
    let node = |count: usize| {
        let s = low + step * count as f64;
        let hazard = (s - (-s).exp()).exp();
        Some((law.inverse(hazard).ok()?.max(0.0), step * (-hazard).exp() * hazard * (1.0 + (-s).exp())))
    };
    (0..=((high - low) / step) as usize).map(node).collect()
}
