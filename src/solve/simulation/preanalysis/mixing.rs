//! The mixing time of a process, from the Markov chain that has its rough rates.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::sketch::{AT_ONCE, Sketch};
use super::warm_up::MEANS;
use crate::numeric::sparse::Sparse;
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::formula::{Formula, Point};
use crate::solve::markov::chain::{Chain, rates_into};
use crate::solve::markov::long_run::LongRun;
use crate::solve::{Settings, markov};

use crate::solve::reward::{indicator, split_by_sign};

const MAX_SQUARED: usize = 128;
const MAX_SQUARINGS: usize = 400;
/// The budget must cover some dozens of runs, each about ten warm-ups long, so a longer warm-up is not looked for.
const MIN_WARM_UPS: f64 = 300.0;
/// A value has settled once it is within this share of its limit, a tenth of the default precision.
const NEAR: f64 = 1e-3;
/// A chance whose limit is zero has settled once it is below this.
const GONE: f64 = 1e-8;

/// Quantities that follow the mission time are read at `late`. Infinite if the chain cannot be shown to settle.
pub fn mixing_time(sketch: &Sketch, quantities: &[&Formula], late: f64, settings: &Settings) -> f64 {
    let lasting = |state: usize| sketch.lasting_moves(state);
    let exits: Vec<f64> = (0..sketch.len()).map(|state| lasting(state).map(|step| step.rate).sum()).collect();
    let fastest = exits.iter().copied().fold(0.0, f64::max);
    if fastest == 0.0 {
        return 0.0;
    } else if sketch.len() <= MAX_SQUARED {
        let mut step = DMatrix::from_fn(sketch.len(), sketch.len(), |from, to| {
            if from == to { 1.0 - 0.5 * exits[from] / fastest } else { 0.0 }
        });
        (0..sketch.len())
            .for_each(|from| lasting(from).for_each(|next| step[(from, next.to)] += 0.5 * next.rate / fastest));
        return steps_to_settle(step) * 0.5 / fastest;
    }
    let slowest = exits.iter().copied().filter(|&exit| exit > 0.0).fold(AT_ONCE, f64::min);
    let rarest = (0..sketch.len()).flat_map(lasting).map(|step| step.rate).fold(slowest, f64::min);
    let guess = MEANS / rarest * if sketch.is_whole { tries_to_end(sketch, &exits) } else { 1.0 };
    let states = &sketch.states[..sketch.explored];
    let [down, up] = [true, false].map(|side| indicator(&sketch.down[..sketch.explored], side));
    let values =
        |formula: &&Formula| states.iter().map(|state| formula.at(&Point::at(state, late))).collect::<Vec<_>>();
    let parts = quantities.iter().map(values).flat_map(|values| split_by_sign(&values)).flatten();
    let chain = explored_chain(sketch);
    let failing = rates_into(&chain.rates, &sketch.down[..sketch.explored]);
    let (long_run, rewards) = (LongRun::new(&chain), parts.chain([down, up, failing]));
    rewards.fold(guess, |time, reward| time_to_reach_limit(&chain, &long_run, reward, time, settings))
}

/// The lasting moves among the explored states. It starts wherever the process is put by its start or by a move that
/// does not last.
fn explored_chain(sketch: &Sketch) -> Chain<'static> {
    let inside = |state: usize| sketch.lasting_moves(state).filter(|step| step.to < sketch.explored);
    let rates = Sparse::from_rows((0..sketch.explored).map(|state| inside(state).map(|step| (step.to, step.rate))));
    let early = sketch.moves.iter().flatten().filter(|step| !step.is_lasting).map(|step| step.to);
    let starts: Vec<usize> =
        sketch.starts.iter().copied().chain(early).filter(|&state| state < sketch.explored).collect();
    let mut start = vec![0.0; sketch.explored];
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
    let settings = Settings { tolerance: 0.1 * NEAR, max_minutes: 0.1 * settings.max_minutes, ..settings.clone() };
    let (limit, largest) = (long_run.mean(&reward, settings.tolerance), reward.iter().copied().fold(0.0, f64::max));
    let allowed = if limit.value() > 0.0 { NEAR * limit.value() } else { GONE * largest };
    let events_per_time = long_run.mean(&chain.rates.row_sums(), settings.tolerance).value();
    let affordable = (settings.max_events as f64 / MIN_WARM_UPS / events_per_time).min(LONGEST_LIFE);
    let times: Vec<f64> =
        std::iter::successors(Some(guess), |time| Some(4.0 * time).filter(|&time| time <= affordable)).collect();
    // One pass serves many times, but the first few are nearly always enough, and far cheaper.
    let (early, late) = times.split_at(times.len().min(4));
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
        if is_near(last, &next, 1e-6, 1e-200) {
            let first = powers.iter().position(|power| is_near(power, &next, NEAR, GONE));
            return 2_f64.powi(first.unwrap_or(powers.len()) as i32);
        }
        powers.push(next);
    }
    f64::INFINITY
}

/// One over the chance of the likeliest way into a closed class, from the state that is furthest from any.
fn tries_to_end(sketch: &Sketch, exits: &[f64]) -> f64 {
    let (classes, closed) = sketch.classes();
    let ends = (0..sketch.len()).filter(|&state| closed[classes[state] as usize]);
    // A move that never leads back is progress, however many others compete with it.
    let costs = sketch.least_costs(ends, true, |cost, from, step| match step.is_lasting {
        true if classes[from] != classes[step.to] => cost,
        true => cost + (exits[from] / step.rate).ln().max(0.0),
        false => f64::INFINITY,
    });
    costs.into_iter().fold(0.0, f64::max).exp()
}
