//! Stationary means and mean times to absorption of a time-homogeneous chain, by GTH elimination or Gauss–Seidel.
//!
//! Everything here comes down to ratios of stationary means in an irreducible chain. A closed class is one as it
//! stands. The states on the way to the closed classes become one by starting over each time they are left.

use std::cell::OnceCell;
use std::sync::Arc;

use super::chain::{Chain, rates_into};
use super::gauss_seidel::GaussSeidel;
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::graph::{components, reachable};
use crate::numeric::sparse::{Sparse, dot};
use crate::numeric::{EPSILON, Estimate};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Fill-in is affordable in a small chain, in one with the transitions per state of a line, and up to some size in one
/// with those of a plane.
const SMALL_CHAIN: usize = 2000;
const LINE_DEGREE: usize = 3;
const MAX_PLANE_STATES: usize = 300_000;
const PLANE_DEGREE: usize = 5;
/// Elimination comes first if it costs no more than a long run of sweeps, or a fraction of a second.
const CHEAP_WORK_PER_ENTRY: f64 = 1000.0;
const CHEAP_WORK: f64 = 1e8;
const CHEAP_FILL: f64 = 1e7;
/// If the sweeps fail, elimination may take about a minute and a few gigabytes. Even ordering a larger chain is slow.
const MAX_LAST_RESORT_STATES: usize = 1_000_000;
const LAST_RESORT: EliminationBudget = EliminationBudget { multiplications: 6e10, entries: 6e7 };
/// Shares of the tolerance for each of two means and for their ratio. Bounds at the level of rounding are accepted.
const SWEEP_SHARE: f64 = 0.1;
const RATIO_SHARE: f64 = 0.5;
const SWEEP_ROUNDING: f64 = 1e-11;
/// A longer mean time is the inverse of a rate that has lost digits to underflow.
const MAX_MEAN_TIME: f64 = 1e295;
/// The estimated roundings of a result of elimination. It never subtracts, so they only add up.
const BASE_ROUNDINGS: f64 = 24.0;
const ROUNDINGS_PER_STATE: f64 = 4.0;

/// Whether elimination may be cheap enough to be worth planning: the chain is small, or close to a line or a plane.
pub fn may_have_low_fill(rates: &Sparse) -> bool {
    rates.size() <= SMALL_CHAIN
        || rates.entries() <= LINE_DEGREE * rates.size()
        || rates.size() <= MAX_PLANE_STATES && rates.entries() <= PLANE_DEGREE * rates.size()
}

/// An irreducible chain.
pub struct IrreducibleChain {
    rates: Arc<Sparse>,
    stationary: Option<Vec<f64>>,
    /// The result of the costly elimination that is the last resort.
    last_resort: OnceCell<Option<Vec<f64>>>,
}

impl IrreducibleChain {
    pub fn new(rates: Arc<Sparse>) -> Self {
        let cheap = EliminationBudget {
            multiplications: CHEAP_WORK_PER_ENTRY * rates.entries() as f64 + CHEAP_WORK,
            entries: CHEAP_FILL + rates.entries() as f64,
        };
        let stationary = may_have_low_fill(&rates).then(|| eliminate(&rates, cheap)).flatten();
        Self { rates, stationary, last_resort: OnceCell::new() }
    }

    fn rounding(&self) -> f64 {
        EPSILON * (BASE_ROUNDINGS + ROUNDINGS_PER_STATE * self.rates.size() as f64)
    }

    /// The stationary mean of `top` over that of `bottom`. Neither is negative.
    pub fn ratio(&self, top: &[f64], bottom: &[f64], tolerance: f64) -> Estimate {
        let exactly =
            |stationary: &Vec<f64>| Estimate::relative(dot(stationary, top) / dot(stationary, bottom), self.rounding());
        if top.iter().all(|&value| value == 0.0) {
            return Estimate::ZERO;
        } else if let Some(stationary) = self.stationary.as_ref().or(self.last_resort.get().and_then(Option::as_ref)) {
            return exactly(stationary);
        }
        let gauss_seidel = GaussSeidel::new(&self.rates);
        let ([top_least, top_most], [bottom_least, bottom_most]) = rayon::join(
            || gauss_seidel.weight(top, SWEEP_SHARE * tolerance),
            || gauss_seidel.weight(bottom, SWEEP_SHARE * tolerance),
        );
        let bounded = Estimate::between(top_least / bottom_most, top_most / bottom_least);
        let costly =
            || (self.rates.size() <= MAX_LAST_RESORT_STATES).then(|| eliminate(&self.rates, LAST_RESORT)).flatten();
        if bounded.meets(RATIO_SHARE * tolerance) || bounded.meets(SWEEP_ROUNDING) {
            return bounded;
        }
        self.last_resort.get_or_init(costly).as_ref().map_or(bounded, exactly)
    }
}

fn eliminate(rates: &Sparse, budget: EliminationBudget) -> Option<Vec<f64>> {
    EliminationPlan::new(rates, budget)?.factor(rates, 1.0, 0.0).stationary()
}

/// A set of states that the chain is sure to leave.
struct TransientStates {
    /// State 0 of the restarting chain is the restart itself; state i + 1 is `states[i]`.
    states: Vec<usize>,
    restarting: IrreducibleChain,
    exits: Vec<f64>,
    /// The chance of starting inside.
    mass: f64,
}

impl TransientStates {
    fn new(chain: &Chain<'_>, states: Vec<usize>) -> Self {
        let mut place = vec![0; chain.size()];
        states.iter().enumerate().for_each(|(position, &state)| place[state] = position + 1);
        let mass: f64 = states.iter().map(|&state| chain.start[state]).sum();
        let mut rates = Sparse::from_rows([states
            .iter()
            .map(|&state| (place[state], chain.start[state] / mass))
            .filter(|&(_, chance)| chance > 0.0)]);
        for &state in &states {
            chain
                .rates
                .row(state)
                .filter(|&(next, _)| next != state)
                .for_each(|(next, rate)| rates.push(place[next], rate));
            rates.end_row();
        }
        let exits = rates_into(&rates, &(0..rates.size()).map(|state| state == 0).collect::<Vec<_>>());
        Self { states, restarting: IrreducibleChain::new(Arc::new(rates)), exits, mass }
    }

    /// The mean reward that accumulates until the set is left, for a reward rate that depends on the state.
    fn accumulated(&self, rate: impl Fn(usize) -> f64, tolerance: f64) -> Estimate {
        let rates: Vec<f64> = std::iter::once(0.0).chain(self.states.iter().map(|&state| rate(state))).collect();
        self.restarting.ratio(&rates, &self.exits, tolerance) * Estimate::exact(self.mass)
    }
}

/// The reachable states, split into the closed classes and the rest.
fn classify(chain: &Chain<'_>) -> (Vec<Vec<usize>>, Vec<usize>) {
    let components = components(&chain.rates);
    if components.count == 1 && chain.starting_states().next().is_some() {
        return (vec![(0..chain.size()).collect()], Vec::new());
    }
    let reached = reachable(&chain.rates, chain.starting_states());
    let closed = components.closed(&chain.rates);
    let (mut recurrent, transient): (Vec<usize>, Vec<usize>) = (0..chain.size())
        .filter(|&state| reached[state])
        .partition(|&state| closed[components.of_node[state] as usize]);
    recurrent.sort_by_key(|&state| components.of_node[state]);
    (
        recurrent.chunk_by(|&a, &b| components.of_node[a] == components.of_node[b]).map(<[usize]>::to_vec).collect(),
        transient,
    )
}

/// The mean time until the last state, which is never left, is reached.
pub fn mean_passage_time(chain: &Chain<'_>, settings: &Settings) -> Solved<Estimate> {
    total_until_passage(chain, |_| 1.0, settings)
}

/// The same for an embedded chain, whose visits take different mean times.
pub fn total_until_passage(
    chain: &Chain<'_>,
    duration: impl Fn(usize) -> f64,
    settings: &Settings,
) -> Solved<Estimate> {
    let (classes, transient) = classify(chain);
    if classes.iter().any(|class| class[0] + 1 != chain.size())
        || transient.iter().any(|&state| duration(state).is_infinite())
    {
        return Ok(Estimate::new(f64::INFINITY, 0.0));
    } else if transient.is_empty() {
        return Ok(Estimate::ZERO);
    }
    match TransientStates::new(chain, transient).accumulated(duration, settings.tolerance) {
        mean if mean.value() < MAX_MEAN_TIME => Ok(mean),
        _ => Err(Diagnostic::unlocated_limit("this mean time is finite, but too long to be held in a number")),
    }
}

struct ClosedClass {
    states: Vec<usize>,
    /// Nothing for a single state.
    chain: Option<IrreducibleChain>,
}

pub struct LongRun {
    rates: Arc<Sparse>,
    start: Vec<f64>,
    classes: Vec<ClosedClass>,
    /// Needed only if there is more than one class to end in.
    transient: Option<TransientStates>,
}

impl LongRun {
    pub fn new(chain: &Chain<'_>) -> Self {
        let (classes, transient) = classify(chain);
        let mut place = vec![0; chain.size()];
        classes
            .iter()
            .for_each(|class| class.iter().enumerate().for_each(|(position, &state)| place[state] = position));
        let rates_within = |states: &[usize]| {
            if states.len() == chain.size() && !chain.discrete {
                return chain.rates.clone();
            }
            let row = |&state: &usize| {
                chain.rates.row(state).filter(move |&(next, _)| next != state).map(|(next, rate)| (place[next], rate))
            };
            Arc::new(Sparse::from_rows(states.iter().map(row)))
        };
        let transient = (classes.len() > 1 && !transient.is_empty()).then(|| TransientStates::new(chain, transient));
        let class = |states: Vec<usize>| ClosedClass {
            chain: (states.len() > 1).then(|| IrreducibleChain::new(rates_within(&states))),
            states,
        };
        Self {
            rates: chain.rates.clone(),
            start: chain.start.clone(),
            classes: classes.into_iter().map(class).collect(),
            transient,
        }
    }

    /// The average over all time of a reward that is not negative.
    pub fn mean(&self, reward: &[f64], tolerance: f64) -> Estimate {
        self.per_time(reward, |_| 1.0, tolerance)
    }

    /// The closed classes that can be reached.
    pub fn classes(&self) -> impl Iterator<Item = &[usize]> {
        self.classes.iter().map(|class| &class.states[..])
    }

    /// For an embedded chain, whose visits take different mean times: the reward of the visits per unit of time.
    pub fn per_time(&self, reward: &[f64], duration: impl Fn(usize) -> f64, tolerance: f64) -> Estimate {
        let class_mean = |ClosedClass { states, chain }: &ClosedClass| {
            let values: Vec<f64> = states.iter().map(|&state| reward[state]).collect();
            let durations: Vec<f64> = states.iter().map(|&state| duration(state)).collect();
            let is_even = values.iter().zip(&durations).all(|pair| pair == (&values[0], &durations[0]));
            match chain {
                Some(chain) if !is_even => chain.ratio(&values, &durations, tolerance),
                _ => Estimate::exact(values[0]) / Estimate::exact(durations[0]),
            }
        };
        let means: Vec<Estimate> = self.classes.iter().map(class_mean).collect();
        if let [only] = means[..] {
            return only
                * Estimate::relative(
                    self.start.iter().sum(),
                    if self.start.contains(&1.0) { 0.0 } else { 8.0 * EPSILON },
                );
        }
        let ending = |part: fn(Estimate) -> f64| {
            let mut values = vec![0.0; reward.len()];
            self.classes
                .iter()
                .zip(&means)
                .for_each(|(class, &mean)| class.states.iter().for_each(|&state| values[state] = part(mean)));
            let on_leaving = |state| self.rates.row(state).map(|(next, rate)| rate * values[next]).sum();
            let later = self
                .transient
                .as_ref()
                .map_or(Estimate::ZERO, |transient| transient.accumulated(on_leaving, tolerance));
            later + Estimate::relative(dot(&self.start, &values), 8.0 * EPSILON)
        };
        let (value, worst) =
            (ending(Estimate::value), means.iter().map(|mean| mean.relative_error()).fold(0.0, f64::max));
        value.widened(if worst <= tolerance { worst * value.value() } else { ending(Estimate::error).value() })
    }

    /// The share of all time spent in each state and its relative error, if elimination gave that.
    pub fn shares(&self) -> Option<(Vec<f64>, f64)> {
        let mut arrivals = self.start.clone();
        let mut rounding = 0.0;
        if let Some(TransientStates { states, restarting, exits, mass }) = &self.transient {
            let stationary = restarting.stationary.as_ref()?;
            let per_visit = mass / dot(stationary, exits);
            for (&state, share) in states.iter().zip(&stationary[1..]) {
                self.rates.row(state).for_each(|(next, rate)| arrivals[next] += share * per_visit * rate);
            }
            rounding = restarting.rounding();
        }
        let mut shares = vec![0.0; self.start.len()];
        for ClosedClass { states, chain } in &self.classes {
            let weight = if self.classes.len() == 1 {
                self.start.iter().sum::<f64>()
            } else {
                states.iter().map(|&state| arrivals[state]).sum()
            };
            let within: &[f64] = chain.as_ref().map_or(Some(&[1.0][..]), |chain| chain.stationary.as_deref())?;
            states.iter().zip(within).for_each(|(&state, share)| shares[state] = weight * share);
            rounding += chain.as_ref().map_or(0.0, IrreducibleChain::rounding);
        }
        Some((shares, rounding))
    }
}
