//! State-space truncation: solves a large chain on its likely states alone, with a bound on what that leaves out.
//!
//! A best-first search ranks the states by the probability that flows into them. Transitions that leave the kept
//! states are sent back to the start. That chain behaves exactly like the whole until it takes one of them, and the mean
//! number of those by a time bounds the chance of that. The ranking decides only the speed, never the bound.

use std::collections::BinaryHeap;
use std::sync::Arc;

use super::chain::Chain;
use super::long_run::IrreducibleChain;
use super::transient::{self, TransientMeasure};
use super::uniformization::{self, RewardSeries, UniformizedChain};
use crate::numeric::Estimate;
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::Settings;
use crate::solve::reward::Reward;

/// A chain of this size is quick to solve, so no smaller truncation is tried.
const MIN_STATES: usize = 1000;
/// A truncation keeps at most this fraction of the chain. A larger one would save too little.
const MIN_REDUCTION: usize = 3;
/// To rank a state costs as much as some hundred jumps, so with fewer jumps than this the fraction is smaller still.
const JUMPS_TO_PAY: f64 = 2000.0;
/// A truncation with under this fraction of the states is solved just to learn the size of the values.
const TRIAL_REDUCTION: usize = 32;
/// From one trial to the next, the kept states grow by a factor between the first two. They grow in steps of the third.
const MIN_GROWTH: f64 = 1.25;
const MAX_GROWTH: f64 = 8.0;
const GROWTH_STEP: f64 = 1.07;
/// The next trial aims this far below what may be left out, since the forecast is rough.
const AIM: f64 = 0.4;
/// The chance of leaving falls as a power of the outflow, which the last two trials show. It is kept within these.
const POWERS: (f64, f64) = (0.3, 1.0);
/// The tolerance is split between what is left out and the solution of what is kept.
const TRUNCATION_SHARE: f64 = 0.2;
const SOLVER_SHARE: f64 = 0.8;
/// An upper bound on the chance of leaving need only be of the right size.
const LEAVING_TOLERANCE: f64 = 0.5;
/// The bound from a series may take so many jumps.
const MAX_JUMPS: usize = 20_000;
/// The stationary bound is far quicker. It is used if it is at most this much looser in the first trial.
const MAX_LOOSENESS: f64 = 30.0;

/// As [`transient::solve`], on a part of the chain if that is enough.
pub fn solve(chain: &Chain<'_>, wanted: TransientMeasure<'_>, times: &[f64], settings: &Settings) -> Vec<Estimate> {
    let is_large = chain.size() >= MIN_REDUCTION * MIN_STATES && !chain.discrete;
    is_large
        .then(|| on_likely_states(chain, wanted, times, settings))
        .flatten()
        .unwrap_or_else(|| transient::solve(chain, wanted, times, settings))
}

fn on_likely_states(
    chain: &Chain<'_>,
    wanted: TransientMeasure<'_>,
    times: &[f64],
    settings: &Settings,
) -> Option<Vec<Estimate>> {
    let (reward, target) = match wanted {
        TransientMeasure::Mean(Reward::Fixed(reward)) | TransientMeasure::Integral(Reward::Fixed(reward)) => {
            (&reward[..], None)
        }
        TransientMeasure::Passed => (&[1.0][..], Some(chain.size() - 1)),
        _ => return None,
    };
    let largest = reward.iter().copied().fold(0.0, f64::max);
    let is_integral = matches!(wanted, TransientMeasure::Integral(_));
    let max_values: Vec<f64> = times.iter().map(|time| if is_integral { largest * time } else { largest }).collect();
    let finer = Settings { tolerance: SOLVER_SHARE * settings.tolerance, ..settings.clone() };
    let mut search = BestFirstSearch::new(chain, times[times.len() - 1], target);
    let fastest = chain.rates.row_sums().into_iter().fold(0.0, f64::max);
    let max_states =
        ((fastest * times[times.len() - 1] / JUMPS_TO_PAY).min(1.0) * (chain.size() / MIN_REDUCTION) as f64) as usize;
    // A forecast of the size of each value.
    let mut sizes = max_values.clone();
    let (mut goal, mut previous, mut is_stationary) = (f64::INFINITY, None::<[f64; 2]>, None);
    loop {
        let truncation = Truncation::new(chain, search.grow(goal, max_states)?, target);
        let leaving = truncation.chances_of_leaving(times, &mut is_stationary);
        let left_out: Vec<f64> = leaving.iter().zip(&max_values).map(|(chance, most)| chance * most).collect();
        let excess = |sizes: &[f64]| {
            let each = left_out
                .iter()
                .zip(sizes)
                .map(|(left_out, size)| left_out / (TRUNCATION_SHARE * settings.tolerance * size));
            each.fold(0.0, f64::max)
        };
        if excess(&sizes) <= 1.0 || TRIAL_REDUCTION * truncation.states.len() <= chain.size() {
            let own =
                &Reward::Fixed(truncation.states.iter().map(|&state| reward[state.min(reward.len() - 1)]).collect());
            let values = transient::solve(&truncation.chain, wanted.with_reward(own), times, &finer);
            let size = |(value, &left_out): (&Estimate, &f64)| {
                let size = value.value().min(target.map_or(f64::INFINITY, |_| (Estimate::ONE - *value).value()));
                if size > 0.0 { size } else { left_out }
            };
            sizes = values.iter().zip(&left_out).map(size).collect();
            if excess(&sizes) <= 1.0 {
                return Some(
                    values.into_iter().zip(left_out).map(|(value, left_out)| value.widened(left_out)).collect(),
                );
            }
        }
        let now = [search.outflow(), leaving[leaving.len() - 1]];
        let power =
            previous.replace(now).map_or(POWERS.1, |before| (now[1] / before[1]).ln() / (now[0] / before[0]).ln());
        goal = now[0] * (AIM / excess(&sizes)).powf(power.clamp(POWERS.0, POWERS.1).recip());
    }
}

/// Takes states in the order of the probability that has flowed into them from those taken before.
struct BestFirstSearch<'a> {
    rates: &'a Sparse,
    /// Each state is also left at this rate, which stands for the end of the time.
    ending_rate: f64,
    inflow: Vec<f64>,
    is_taken: Vec<bool>,
    taken: Vec<usize>,
    /// The bits of an inflow, which are in the order of its value, and the state. Some entries are out of date.
    frontier: BinaryHeap<(u64, usize)>,
}

impl<'a> BestFirstSearch<'a> {
    /// The starting states and the target are taken at once.
    fn new(chain: &'a Chain<'_>, time: f64, target: Option<usize>) -> Self {
        let (inflow, is_taken) = (chain.start.clone(), vec![false; chain.size()]);
        let (taken, frontier) = Default::default();
        let mut search = Self { rates: &chain.rates, ending_rate: time.recip(), inflow, is_taken, taken, frontier };
        chain.starting_states().chain(target).for_each(|state| search.take(state));
        search
    }

    fn take(&mut self, state: usize) {
        if std::mem::replace(&mut self.is_taken[state], true) {
            return;
        }
        self.taken.push(state);
        let per_rate = self.inflow[state] / self.rates.row(state).fold(self.ending_rate, |sum, (_, rate)| sum + rate);
        for (next, rate) in self.rates.row(state).filter(|&(next, _)| !self.is_taken[next]) {
            self.inflow[next] += per_rate * rate;
            self.frontier.push((self.inflow[next].to_bits(), next));
        }
    }

    /// The flow into states that have not been taken.
    fn outflow(&self) -> f64 {
        let is_current =
            |&&(bits, state): &&(u64, usize)| !self.is_taken[state] && self.inflow[state].to_bits() == bits;
        self.frontier.iter().filter(is_current).map(|&(bits, _)| f64::from_bits(bits)).sum()
    }

    /// Takes states until the outflow is down to a goal, and gives them all in order. Nothing if it takes too many.
    fn grow(&mut self, goal: f64, max_states: usize) -> Option<Vec<usize>> {
        let before = self.taken.len() as f64;
        let mut size = (MIN_GROWTH * before).max(MIN_STATES as f64);
        while size as usize <= max_states {
            while self.taken.len() < size as usize {
                let (_, state) = self.frontier.pop()?;
                self.take(state);
            }
            if size > MAX_GROWTH * before || self.outflow() <= goal {
                let mut states = self.taken.clone();
                states.sort_unstable();
                return Some(states);
            }
            size *= GROWTH_STEP;
        }
        None
    }
}

struct Truncation<'a> {
    /// The number of each state in the whole chain.
    states: Vec<usize>,
    chain: Chain<'a>,
    /// The rate at which each state would have left the kept ones.
    exits: Vec<f64>,
    restart: usize,
}

impl<'a> Truncation<'a> {
    fn new(whole: &Chain<'a>, states: Vec<usize>, target: Option<usize>) -> Self {
        let mut places = vec![None; whole.size()];
        states.iter().zip(0_u32..).for_each(|(&state, place)| places[state] = Some(place));
        let start: Vec<f64> = states.iter().map(|&state| whole.start[state]).collect();
        let restart = (0..states.len()).find(|&place| start[place] > 0.0 && Some(states[place]) != target).unwrap_or(0);
        let (mut rates, mut exits) = (Sparse::default(), vec![0.0; states.len()]);
        for (place, &state) in states.iter().enumerate() {
            for (next, rate) in whole.rates.row(state) {
                match places[next] {
                    Some(next) => rates.push(next as usize, rate),
                    None => exits[place] += rate,
                }
            }
            if exits[place] > 0.0 && place != restart {
                rates.push(restart, exits[place]);
            }
            rates.end_row();
        }
        Self { states, chain: Chain { rates: Arc::new(rates), start, discrete: false, schedule: None }, exits, restart }
    }

    /// Upper bounds on the chance of having left the kept states. The first call decides which bound later ones use.
    fn chances_of_leaving(&self, times: &[f64], is_stationary: &mut Option<bool>) -> Vec<f64> {
        // To start again from an absorbing state can only add exits, and it gives the chain a steady state.
        let (rates, fastest) = (&self.chain.rates, self.chain.rates.row_sums().into_iter().fold(0.0, f64::max));
        let renewal = |state: usize| {
            (rates.columns(state).is_empty() && state != self.restart).then_some((self.restart, fastest))
        };
        let rates = Arc::new(Sparse::from_rows((0..rates.size()).map(|state| rates.row(state).chain(renewal(state)))));
        let renewed = Chain { rates, ..self.chain.clone() };
        let upper = |estimate: Estimate| estimate.value() + estimate.error();
        let by_series = || {
            let uniformized = UniformizedChain::new(&renewed);
            let counts = uniformization::run(
                &mut RewardSeries::new(&uniformized, &self.exits, true),
                times,
                LEAVING_TOLERANCE,
                MAX_JUMPS,
            );
            counts.into_iter().map(|count| upper(count).min(1.0)).collect::<Vec<f64>>()
        };
        if *is_stationary == Some(false) || renewed.start[self.restart] < 1.0 || components(&renewed.rates).count > 1 {
            return by_series();
        }
        // From one state, the distribution never exceeds the stationary one divided by that state's share of it.
        let rate = upper(IrreducibleChain::new(renewed.rates.clone()).ratio(&self.exits, &renewed.start, 1.0));
        let stationary: Vec<f64> = times.iter().map(|time| (rate * time).min(1.0)).collect();
        if is_stationary.is_some() {
            return stationary;
        }
        let series = by_series();
        let is_tight =
            stationary.iter().zip(&series).all(|(&loose, tight)| loose < 1.0 && loose <= MAX_LOOSENESS * tight);
        if *is_stationary.insert(is_tight) { stationary } else { series }
    }
}
