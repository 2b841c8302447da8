//! Multiphase Markov chains: constant rates, and proof tests at the same times in every period.
//!
//! The states at the ends of successive periods form a discrete-time chain. Its matrix is the product, over the phases
//! of a period, of exp(Q × length) followed by the test. Its powers give the state after any number of periods. The long
//! run and the mean life come from it by elimination, so they are right however slowly the chain mixes or fails.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::chain::{Chain, rates_into};
use super::explore::{Explored, explore};
use super::find_memory;
use super::long_run::{LongRun, total_until_passage};
use super::schedule::PhaseChange;
use super::squaring::{self, JumpSeries};
use super::uniformization::UniformizedChain;
use crate::numeric::progression::Progression;
use crate::numeric::sparse::Sparse;
use crate::numeric::{EPSILON, Estimate};
use crate::solve::formula::Point;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::reward::indicator;
use crate::solve::space::Extent;
use crate::solve::{Attempt, Process, Settings, Solved, Timing};

/// The matrix of a period is dense, and at this size it takes some seconds.
const MAX_STATES: usize = 1500;
/// Each value at a time costs some twenty dense products, so beyond this size sparse steps are as quick.
pub const MAX_STATES_FOR_CURVES: usize = 400;

pub struct Multiphase {
    /// Without its tests.
    chain: Chain<'static>,
    states: Vec<Vec<f64>>,
    down: Vec<bool>,
    period: f64,
    phases: Vec<Phase>,
    /// From the end of one period to that of the next.
    whole_period: DMatrix<f64>,
    /// The relative error of an entry of a matrix.
    entry_error: f64,
    /// Whether the first period is like all the others. If not, only the long run is that of this chain.
    pub is_periodic_from_start: bool,
}

/// The time from one test of a period to the next.
struct Phase {
    ends: Progression,
    length: f64,
    /// The transition matrices of its length halved again and again, shortest first, and without the test.
    steps: Vec<DMatrix<f64>>,
    with_test: DMatrix<f64>,
    /// The chance that the test at its end takes each state from up to down.
    failed_by_test: DVector<f64>,
}

impl Phase {
    fn apply_test(&mut self, changes: &[PhaseChange], down: &[bool]) {
        for event in changes.chunk_by(|a, b| a.event == b.event) {
            let moved: Vec<_> =
                event.iter().map(|change| self.with_test.column(change.from) * change.probability).collect();
            event.iter().for_each(|change| self.with_test.column_mut(change.from).fill(0.0));
            for (change, moved) in event.iter().zip(moved) {
                self.with_test.column_mut(change.to).axpy(1.0, &moved, 1.0);
                self.failed_by_test[change.from] +=
                    change.probability * f64::from(down[change.to] && !down[change.from]);
            }
        }
    }

    fn step_length(&self, level: usize) -> f64 {
        self.length / ((self.steps.len() - 1 - level) as f64).exp2()
    }

    /// From each state, the integral of a reward over each step.
    fn step_integrals(&self, series: &JumpSeries<'_>) -> Vec<DVector<f64>> {
        let mut integrals = vec![series.at(self.step_length(0)).1];
        for (level, step) in self.steps[..self.steps.len() - 1].iter().enumerate() {
            integrals.push(&integrals[level] + step * &integrals[level]);
        }
        integrals
    }
}

impl Multiphase {
    /// The `at` transitions of the process are its first tests. Gives nothing unless it is a small chain with constant
    /// rates.
    pub fn new(process: &Process, period: f64, settings: &Settings) -> Solved<Option<Self>> {
        if find_memory(process).is_some() {
            return Ok(None);
        }
        let Explored { space, chain, down } = explore(process, Extent::Everything, settings)?;
        let size = chain.size();
        if size > MAX_STATES || chain.schedule.as_ref().is_some_and(|schedule| !schedule.curves.is_empty()) {
            return Ok(None);
        }
        let changes = chain.schedule.as_ref().map_or(&[][..], |schedule| &schedule.changes);
        let of_test = |changes| (within_period(changes, period), changes);
        let mut tests: Vec<(f64, &[PhaseChange])> = changes.chunk_by(|a, b| a.time == b.time).map(of_test).collect();
        tests.sort_by(|a, b| a.0.total_cmp(&b.0));
        tests.extend(tests.last().is_none_or(|&(last, _)| last < period).then_some((period, &[][..])));
        let (uniformized, mut phases, mut entry_error) = (UniformizedChain::new(&chain), Vec::<Phase>::new(), 0.0);
        for (end, changes) in tests {
            let length = end - phases.last().map_or(0.0, |earlier| earlier.ends.first);
            let (steps, error) = squaring::transition_matrices(&uniformized, length);
            let (ends, with_test) = (Progression { first: end, period }, steps[steps.len() - 1].clone());
            let mut phase = Phase { ends, length, steps, with_test, failed_by_test: DVector::zeros(size) };
            phase.apply_test(changes, &down);
            entry_error += error + if phases.is_empty() { 0.0 } else { size as f64 * EPSILON };
            phases.push(phase);
        }
        let whole_period =
            phases[1..].iter().fold(phases[0].with_test.clone(), |product, phase| product * &phase.with_test);
        let is_periodic_from_start = changes.iter().all(|change| change.time <= period);
        let states = (0..size).map(|state| space.values(state)).collect();
        let chain = Chain { rates: chain.rates.clone(), start: chain.start.clone(), discrete: false, schedule: None };
        Ok(Some(Self { chain, states, down, period, phases, whole_period, entry_error, is_periodic_from_start }))
    }

    pub fn size(&self) -> usize {
        self.chain.size()
    }

    fn test_to_test(&self) -> Chain<'static> {
        let row = |from: usize| (0..self.size()).map(move |to| (to, self.whole_period[(from, to)]));
        let rates = Sparse::from_rows((0..self.size()).map(|from| row(from).filter(|&(_, chance)| chance > 0.0)));
        Chain { rates: Arc::new(rates), start: self.chain.start.clone(), discrete: true, schedule: None }
    }

    /// What elimination gives is a ratio of sums of products with one entry from each row.
    fn elimination_error(&self) -> f64 {
        2.0 * self.size() as f64 * self.entry_error
    }

    /// The process as it is at the end of a period in the long run, and the relative error of that start.
    pub fn stationary(&self, process: &Process) -> Option<(Process, f64)> {
        let (shares, rounding) = LongRun::new(&self.test_to_test()).shares()?;
        let start = self.states.iter().zip(shares).filter(|&(_, share)| share > 0.0);
        let start = start.map(|(state, share)| (state.iter().map(|&value| value as i64).collect(), share.into()));
        let mut process = Process { start: start.collect(), ..process.clone() };
        for rule in &mut process.rules {
            if let Timing::At(first) = &mut rule.timing {
                first.0 = Progression { first: first.0, period: self.period }.without_delay().first;
            }
        }
        Some((process, rounding + self.elimination_error()))
    }

    fn reward(&self, quantity: Quantity<'_>) -> DVector<f64> {
        DVector::from_vec(match quantity {
            Quantity::Down | Quantity::Up => indicator(&self.down, quantity == Quantity::Down),
            Quantity::Failures => rates_into(&self.chain.rates, &self.down),
            Quantity::Formula(formula) => self.states.iter().map(|state| formula.at(&Point::at(state, 0.0))).collect(),
        })
    }

    /// From each state, the integral over a whole period, from those over its phases.
    fn over_period(&self, of_phases: &[DVector<f64>]) -> DVector<f64> {
        let later = DVector::zeros(self.size());
        self.phases.iter().zip(of_phases).rev().fold(later, |later, (phase, own)| own + &phase.with_test * later)
    }

    /// The mean of a quantity that is not negative, or its integral, at times that are in order.
    fn values(&self, quantity: Quantity<'_>, is_integral: bool, times: &[f64]) -> Vec<Estimate> {
        let (chain, reward) = (UniformizedChain::new(&self.chain), self.reward(quantity));
        let series = JumpSeries::of_reward(&chain, &reward);
        let integrals: Vec<_> = self.phases.iter().map(|phase| phase.step_integrals(&series)).collect();
        let with_test = |(phase, integrals): (&Phase, &Vec<DVector<f64>>)| {
            let last = phase.steps.len() - 1;
            &integrals[last] + &phase.steps[last] * &phase.failed_by_test * f64::from(quantity == Quantity::Failures)
        };
        let of_phases: Vec<_> = self.phases.iter().zip(&integrals).map(with_test).collect();
        // The matrices of 1, 2, 4, … periods, each with the integral over that many.
        let mut powers = vec![(self.whole_period.clone(), self.over_period(&of_phases))];
        let (mut periods_done, mut at_start, mut so_far) = (0.0, DVector::from_column_slice(&self.chain.start), 0.0);
        let (mut products, mut spare, largest) = (0.0, at_start.clone(), reward.max());
        let most_levels = self.phases.iter().map(|phase| phase.steps.len() - 1).max().unwrap_or(0) as f64;
        let value = |&time: &f64| {
            let (periods, mut left) = Progression::multiples_of(self.period).split(time);
            while periods_done < periods {
                let level = (periods - periods_done).log2().floor() as usize;
                while powers.len() <= level {
                    let (matrix, integral) = &powers[powers.len() - 1];
                    powers.push((squaring::squared(matrix), integral + matrix * integral));
                }
                so_far += at_start.dot(&powers[level].1);
                at_start = powers[level].0.tr_mul(&at_start);
                (periods_done, products) = (periods_done + (level as f64).exp2(), products + 1.0 + level as f64);
            }
            let (mut state, mut integral, mut present) = (at_start.clone(), so_far, 0);
            while present + 1 < self.phases.len()
                && let (count, since) = self.phases[present].ends.split(time)
                && count > periods
            {
                integral += state.dot(&of_phases[present]);
                (state, left, present) = (self.phases[present].with_test.tr_mul(&state), since, present + 1);
            }
            let phase = &self.phases[present];
            for level in (0..phase.steps.len() - 1).rev() {
                let length = phase.step_length(level);
                if left >= length {
                    integral += state.dot(&integrals[present][level]);
                    phase.steps[level].tr_mul_to(&state, &mut spare);
                    std::mem::swap(&mut state, &mut spare);
                    left -= length;
                }
            }
            let (within_step, left_out) = series.mean(&state, left, is_integral);
            let value = if is_integral { integral + within_step } else { within_step };
            let error = self.entry_error * (2.0 + most_levels.min(products)) + products * self.size() as f64 * EPSILON;
            let neglected =
                if left > 0.0 && value > 0.0 { left_out * largest * if is_integral { left } else { 1.0 } } else { 0.0 };
            Estimate::relative(value, error * squaring::amplification(value)).widened(neglected)
        };
        times.iter().map(value).collect()
    }
}

/// The time in each period at which the changes of one test happen.
fn within_period(changes: &[PhaseChange], period: f64) -> f64 {
    Progression { first: changes[0].time, period }.without_delay().first
}

/// Answers questions about a multiphase chain. For the measures of a first failure, its down states must be absorbing.
pub struct MultiphaseAnalysis<'a>(pub &'a Multiphase, pub &'a Settings);

impl Analysis for MultiphaseAnalysis<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let mean = |quantity| self.0.values(quantity, false, times);
        Ok(match curve {
            Curve::Mean(quantity) => mean(quantity),
            Curve::Integral(quantity) => self.0.values(quantity, true, times),
            Curve::Passed(_) => mean(Quantity::Down),
            Curve::Surviving => {
                let smaller = |(down, up): (Estimate, Estimate)| {
                    if down.value() < up.value() { Estimate::ONE - down } else { up }
                };
                mean(Quantity::Down).into_iter().zip(mean(Quantity::Up)).map(smaller).collect()
            }
            Curve::Hazard => {
                mean(Quantity::Failures).into_iter().zip(mean(Quantity::Up)).map(|(rate, up)| rate / up).collect()
            }
        })
    }

    fn long_run(&mut self, _: Quantity<'_>) -> Attempt<Estimate> {
        unreachable!("a long run is the mean over one period from the stationary start")
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        let Self(phases, settings) = *self;
        let chain = UniformizedChain::new(&phases.chain);
        let series = JumpSeries::of_reward(&chain, &phases.reward(Quantity::Up));
        let of_phase = |phase: &Phase| phase.step_integrals(&series).pop().expect("there is a step");
        let uptime = phases.over_period(&phases.phases.iter().map(of_phase).collect::<Vec<_>>());
        let uptimes: Vec<f64> =
            (0..phases.size()).filter(|&state| !phases.down[state]).map(|state| uptime[state]).collect();
        let mean = total_until_passage(&phases.test_to_test().until(&phases.down), |state| uptimes[state], settings)?;
        Ok(if mean.value().is_finite() { mean * Estimate::relative(1.0, phases.elimination_error()) } else { mean })
    }
}
