//! The mixing time of a process, from the Markov chain with its approximate rates.
//!
//! A small chain is uniformized and its matrix squared until it converges. For a large one, a first guess is lengthened
//! until the transient solution is near the stationary one.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::reachability::{IMMEDIATE_RATE, ReachabilityGraph};
use super::warm_up::TIME_CONSTANTS;
use crate::numeric::sparse::Sparse;
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::formula::{Formula, Point};
use crate::solve::markov::chain::{Chain, rates_into};
use crate::solve::markov::long_run::LongRun;
use crate::solve::reward::{indicator, split_by_sign};
use crate::solve::{Settings, markov};

/// Squaring a dense matrix has cubic cost, so it is limited to this many states.
const MAX_DENSE_STATES: usize = 128;
/// 2⁴⁰⁰ steps cover any ratio of rates that the reachability graph can hold.
const MAX_SQUARINGS: usize = 400;
/// The budget must cover some dozens of runs, each about ten warm-ups long, so a longer warm-up is not looked for.
const MIN_WARM_UPS_PER_BUDGET: f64 = 300.0;
/// A value has settled once it is within this share of its limit, a tenth of the default precision.
const SETTLED_SHARE: f64 = 1e-3;
/// A chance whose limit is zero has settled once it is below this.
const NEGLIGIBLE_PROBABILITY: f64 = 1e-8;
/// Squaring has converged when no entry changes by more than this share, apart from entries near underflow.
const CONVERGED: f64 = 1e-6;
const NEAR_UNDERFLOW: f64 = 1e-200;
/// The ratio between successive candidates for the mixing time.
const TIME_GROWTH: f64 = 4.0;
/// One transient solution serves many candidates, but the first few are nearly always enough, and far cheaper.
const EARLY_CANDIDATES: usize = 4;

/// Quantities that follow the mission time are read at `late`. Infinite if the chain cannot be shown to settle.
pub fn mixing_time(graph: &ReachabilityGraph, quantities: &[&Formula], late: f64, settings: &Settings) -> f64 {
    let persistent = |state: usize| graph.persistent_transitions(state);
    let exits: Vec<f64> = (0..graph.len()).map(|state| graph.exit_rate(state)).collect();
    let max_speed = exits.iter().copied().fold(0.0, f64::max);
    if max_speed == 0.0 {
        return 0.0;
    } else if graph.len() <= MAX_DENSE_STATES {
        let mut step = DMatrix::from_fn(graph.len(), graph.len(), |from, to| {
            if from == to { 1.0 - 0.5 * exits[from] / max_speed } else { 0.0 }
        });
        (0..graph.len())
            .for_each(|from| persistent(from).for_each(|next| step[(from, next.to)] += 0.5 * next.rate / max_speed));
        return steps_to_settle(step) * 0.5 / max_speed;
    }
    let slowest = exits.iter().copied().filter(|&exit| exit > 0.0).fold(IMMEDIATE_RATE, f64::min);
    let rarest = (0..graph.len()).flat_map(persistent).map(|step| step.rate).fold(slowest, f64::min);
    let guess = TIME_CONSTANTS / rarest * if graph.is_complete { attempts_to_absorb(graph, &exits) } else { 1.0 };
    let states = &graph.states[..graph.explored];
    let [down, up] = [true, false].map(|side| indicator(&graph.down[..graph.explored], side));
    let values =
        |formula: &&Formula| states.iter().map(|state| formula.at(&Point::at(state, late))).collect::<Vec<_>>();
    let parts = quantities.iter().map(values).flat_map(|values| split_by_sign(&values)).flatten();
    let chain = explored_chain(graph);
    let failing = rates_into(&chain.rates, &graph.down[..graph.explored]);
    let (long_run, rewards) = (LongRun::new(&chain), parts.chain([down, up, failing]));
    rewards.fold(guess, |time, reward| time_to_reach_limit(&chain, &long_run, reward, time, settings))
}

/// The chain of the persistent transitions among the explored states. It starts uniformly in the initial states and in
/// the targets of the other transitions.
fn explored_chain(graph: &ReachabilityGraph) -> Chain<'static> {
    let inside = |state: usize| graph.persistent_transitions(state).filter(|step| step.to < graph.explored);
    let rates = Sparse::from_rows((0..graph.explored).map(|state| inside(state).map(|step| (step.to, step.rate))));
    let early = graph.transitions.iter().flatten().filter(|step| !step.is_persistent).map(|step| step.to);
    let starts: Vec<usize> =
        graph.starts.iter().copied().chain(early).filter(|&state| state < graph.explored).collect();
    let mut start = vec![0.0; graph.explored];
    starts.iter().for_each(|&state| start[state] += 1.0 / starts.len() as f64);
    Chain { rates: Arc::new(rates), start, discrete: false, schedule: None }
}

/// Lengthens a time until the mean of a reward is then near its long-run value. No single rate shows a barrier of many
/// unlikely steps between two sets of states, but the solution of the chain does.
fn time_to_reach_limit(
    chain: &Chain<'_>,
    long_run: &LongRun,
    reward: Vec<f64>,
    guess: f64,
    settings: &Settings,
) -> f64 {
    let settings =
        Settings { tolerance: 0.1 * SETTLED_SHARE, max_minutes: 0.1 * settings.max_minutes, ..settings.clone() };
    let (limit, largest) = (long_run.mean(&reward, settings.tolerance), reward.iter().copied().fold(0.0, f64::max));
    let allowed = if limit.value() > 0.0 { SETTLED_SHARE * limit.value() } else { NEGLIGIBLE_PROBABILITY * largest };
    let events_per_time = long_run.mean(&chain.rates.row_sums(), settings.tolerance).value();
    let affordable = (settings.max_events as f64 / MIN_WARM_UPS_PER_BUDGET / events_per_time).min(LONGEST_LIFE);
    let times: Vec<f64> =
        std::iter::successors(Some(guess), |time| Some(TIME_GROWTH * time).filter(|&time| time <= affordable))
            .collect();
    let (early, late) = times.split_at(times.len().min(EARLY_CANDIDATES));
    let first_settled = |times: &[f64]| {
        let gaps = markov::of_fixed_reward(chain, reward.clone(), false, times, &settings)
            .into_iter()
            .map(|mean| mean - limit);
        times.iter().zip(gaps).find(|(_, gap)| gap.value().abs() + gap.error() <= allowed).map(|(&time, _)| time)
    };
    [early, late]
        .into_iter()
        .filter(|times| !times.is_empty() && guess.is_finite())
        .find_map(first_settled)
        .unwrap_or(f64::INFINITY)
}

/// Squares the matrix of one step until it no longer changes, and then looks for the first power that was near that.
fn steps_to_settle(step: DMatrix<f64>) -> f64 {
    let is_near = |power: &DMatrix<f64>, limit: &DMatrix<f64>, share: f64, floor: f64| {
        power.iter().zip(limit.iter()).all(|(entry, limit)| (entry - limit).abs() <= share * limit + floor)
    };
    let mut powers = vec![step];
    while let Some(last) = powers.last().filter(|_| powers.len() < MAX_SQUARINGS) {
        let mut next = last * last;
        next.row_iter_mut().for_each(|mut row| row /= row.sum());
        if is_near(last, &next, CONVERGED, NEAR_UNDERFLOW) {
            let first = powers.iter().position(|power| is_near(power, &next, SETTLED_SHARE, NEGLIGIBLE_PROBABILITY));
            return 2_f64.powi(first.unwrap_or(powers.len()) as i32);
        }
        powers.push(next);
    }
    f64::INFINITY
}

/// The reciprocal probability of the most likely path into a closed class, from the state that is furthest from one.
fn attempts_to_absorb(graph: &ReachabilityGraph, exits: &[f64]) -> f64 {
    let (classes, closed) = graph.classes();
    let ends = (0..graph.len()).filter(|&state| closed[classes[state] as usize]);
    // A transition that leaves its class for good costs nothing, however many others compete with it.
    let costs = graph.least_costs(ends, true, |cost, from, step| match step.is_persistent {
        true if classes[from] != classes[step.to] => cost,
        true => cost + (exits[from] / step.rate).ln().max(0.0),
        false => f64::INFINITY,
    });
    costs.into_iter().fold(0.0, f64::max).exp()
}
