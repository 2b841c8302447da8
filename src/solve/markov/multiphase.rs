//! Multiphase Markov chains: constant rates, and a proof test at the end of every period.
//!
//! The states just after successive tests form a discrete-time chain, whose matrix is exp(Q × period) followed by the
//! test. Its powers give the state after any number of tests. The long run and the mean life come from it by
//! elimination, so they are right however slowly the chain mixes or fails.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::chain::{Chain, rates_into};
use super::explore::{Explored, explore};
use super::find_memory;
use super::long_run::{LongRun, total_until_passage};
use super::squaring::{self, JumpSeries};
use super::uniformization::UniformizedChain;
use crate::numeric::sparse::Sparse;
use crate::numeric::{EPSILON, Estimate};
use crate::solve::formula::Point;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::reward::indicator;
use crate::solve::space::Extent;
use crate::solve::{Attempt, Process, Settings, Solved};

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
    /// The transition matrices of the period halved again and again, shortest first, and without the test.
    steps: Vec<DMatrix<f64>>,
    /// From one test to the next.
    whole_period: DMatrix<f64>,
    /// The chance that a test takes each state from up to down.
    failed_by_test: DVector<f64>,
    /// The relative error of an entry of a matrix.
    entry_error: f64,
}

/// The number of tests up to a time, of which one at that very time counts.
pub fn tests_until(time: f64, period: f64) -> f64 {
    (time / period * (1.0 + 2.0 * f64::EPSILON)).floor()
}

impl Multiphase {
    /// The `at` transitions of the process are its first test. Gives nothing unless it is a small chain with constant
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
        let (steps, entry_error) = squaring::transition_matrices(&UniformizedChain::new(&chain), period);
        let (mut whole_period, mut failed_by_test) = (steps[steps.len() - 1].clone(), DVector::zeros(size));
        let changes = chain.schedule.as_ref().map_or(&[][..], |schedule| &schedule.changes);
        for event in changes.chunk_by(|a, b| a.event == b.event) {
            let moved: Vec<_> =
                event.iter().map(|change| whole_period.column(change.from) * change.probability).collect();
            event.iter().for_each(|change| whole_period.column_mut(change.from).fill(0.0));
            for (change, moved) in event.iter().zip(moved) {
                whole_period.column_mut(change.to).axpy(1.0, &moved, 1.0);
                failed_by_test[change.from] += change.probability * f64::from(down[change.to] && !down[change.from]);
            }
        }
        let states = (0..size).map(|state| space.values(state)).collect();
        let chain = Chain { rates: chain.rates.clone(), start: chain.start.clone(), discrete: false, schedule: None };
        Ok(Some(Self { chain, states, down, period, steps, whole_period, failed_by_test, entry_error }))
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

    /// The process as it is just after a test in the long run, and the relative error of that start.
    pub fn stationary(&self, process: &Process) -> Option<(Process, f64)> {
        let (shares, rounding) = LongRun::new(&self.test_to_test()).shares()?;
        let start = self.states.iter().zip(shares).filter(|&(_, share)| share > 0.0);
        let start = start.map(|(state, share)| (state.iter().map(|&value| value as i64).collect(), share.into()));
        Some((Process { start: start.collect(), ..process.clone() }, rounding + self.elimination_error()))
    }

    fn reward(&self, quantity: Quantity<'_>) -> DVector<f64> {
        DVector::from_vec(match quantity {
            Quantity::Down | Quantity::Up => indicator(&self.down, quantity == Quantity::Down),
            Quantity::Failures => rates_into(&self.chain.rates, &self.down),
            Quantity::Formula(formula) => self.states.iter().map(|state| formula.at(&Point::at(state, 0.0))).collect(),
        })
    }

    fn step_length(&self, level: usize) -> f64 {
        self.period / ((self.steps.len() - 1 - level) as f64).exp2()
    }

    /// From each state, the integral of a reward over each step.
    fn step_integrals(&self, series: &JumpSeries<'_>) -> Vec<DVector<f64>> {
        let mut integrals = vec![series.at(self.step_length(0)).1];
        for (level, step) in self.steps[..self.steps.len() - 1].iter().enumerate() {
            integrals.push(&integrals[level] + step * &integrals[level]);
        }
        integrals
    }

    /// The mean of a quantity that is not negative, or its integral, at times that are in order.
    fn values(&self, quantity: Quantity<'_>, is_integral: bool, times: &[f64]) -> Vec<Estimate> {
        let (chain, reward) = (UniformizedChain::new(&self.chain), self.reward(quantity));
        let series = JumpSeries::of_reward(&chain, &reward);
        let (integrals, last) = (self.step_integrals(&series), self.steps.len() - 1);
        let at_test = &self.steps[last] * &self.failed_by_test * f64::from(quantity == Quantity::Failures);
        // The matrices of 1, 2, 4, … periods, each with the integral over that many.
        let mut powers = vec![(self.whole_period.clone(), &integrals[last] + at_test)];
        let (mut tests_done, mut after_test, mut so_far) = (0.0, DVector::from_column_slice(&self.chain.start), 0.0);
        let (lengths, largest) = (Vec::from_iter((0..last).map(|level| self.step_length(level))), reward.max());
        let (mut products, mut spare) = (0.0, after_test.clone());
        let value = |&time: &f64| {
            let tests = tests_until(time, self.period);
            while tests_done < tests {
                let level = (tests - tests_done).log2().floor() as usize;
                while powers.len() <= level {
                    let (matrix, integral) = &powers[powers.len() - 1];
                    powers.push((squaring::squared(matrix), integral + matrix * integral));
                }
                so_far += after_test.dot(&powers[level].1);
                after_test = powers[level].0.tr_mul(&after_test);
                (tests_done, products) = (tests_done + (level as f64).exp2(), products + 1.0 + level as f64);
            }
            let (mut left, mut state, mut integral) =
                ((-tests).mul_add(self.period, time).max(0.0), after_test.clone(), so_far);
            for (level, &length) in lengths.iter().enumerate().rev() {
                if left >= length {
                    integral += state.dot(&integrals[level]);
                    self.steps[level].tr_mul_to(&state, &mut spare);
                    std::mem::swap(&mut state, &mut spare);
                    left -= length;
                }
            }
            let (within_step, left_out) = series.mean(&state, left, is_integral);
            let value = if is_integral { integral + within_step } else { within_step };
            let error = self.entry_error * (2.0 + products.min(last as f64)) + products * self.size() as f64 * EPSILON;
            let neglected =
                if left > 0.0 && value > 0.0 { left_out * largest * if is_integral { left } else { 1.0 } } else { 0.0 };
            Estimate::relative(value, error * squaring::amplification(value)).widened(neglected)
        };
        times.iter().map(value).collect()
    }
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
        let mut uptimes = phases.step_integrals(&JumpSeries::of_reward(&chain, &phases.reward(Quantity::Up)));
        let uptime = uptimes.pop().expect("there is a step");
        let uptimes: Vec<f64> =
            (0..phases.size()).filter(|&state| !phases.down[state]).map(|state| uptime[state]).collect();
        let mean = total_until_passage(&phases.test_to_test().until(&phases.down), |state| uptimes[state], settings)?;
        Ok(if mean.value().is_finite() { mean * Estimate::relative(1.0, phases.elimination_error()) } else { mean })
    }
}
