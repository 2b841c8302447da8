//! Extrapolated implicit Euler with step-size control, for the forward equations of a stiff or time-dependent chain.
//!
//! Each step is taken several times by implicit Euler, in more and more substeps, and the results are extrapolated to
//! a substep of zero. Implicit Euler needs no subtraction, so small probabilities are as good as large ones, and it
//! never asks for a rate at time zero, where that may be infinite. The local errors go into a second vector that
//! evolves with the first, which makes the error at the end an estimate of the global one.

use super::chain::{Chain, rates_into};
use super::implicit::{ImplicitSolver, ValueAndError};
use super::period_matrix::PeriodMatrix;
use super::schedule::PhaseChange;
use crate::ir::quantities;
use crate::numeric::sparse::Sparse;
use crate::numeric::{EPSILON, Estimate, FLUSH_TO_ZERO, TINY, just_before};
use crate::solve::formula::{common_period, tidy_corners};
use crate::solve::reward::Reward;
use crate::solve::settings::{Headway, too_many_steps};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Growing faster than 1, 2, 3, … keeps the extrapolation from magnifying rounding much.
const SUBSTEPS: [usize; 7] = [1, 2, 3, 4, 6, 8, 12];
/// Extrapolation understates the error next to a singularity, which the start or a forced step may be.
const SINGULARITY_SAFETY: f64 = 100.0;

/// The rounding of the substeps, magnified by the weights of the extrapolation.
const ROUNDING_PER_STEP: f64 = 100.0 * EPSILON;
/// In multiplications: about a minute.
const MAX_WORK: f64 = 5e10;
/// A small chain that needs this many substeps is not going to finish either.
const MAX_SUBSTEPS: f64 = 2e8;
/// In multiplications: evaluating a curve, an entry of a step in discrete time, and the overhead of such a step.
const CURVE_WORK: f64 = 100.0;
const ENTRY_WORK: usize = 5;
const STEP_WORK: usize = 500;
/// Corners are looked for in growing stretches of time, so that an absurd horizon meets the limit on work.
const STRETCH_GROWTH: f64 = 4.0;
const FIRST_STRETCH: f64 = 1e4;
/// A conditional vector is rescaled once the survival is below this, long before it nears the absolute floor.
const RESCALE_BELOW: f64 = 1e-3;
/// The substeps of the shortest step are still distinct floats, and such a step is always accepted. A step is stretched
/// so that no sliver is left before a stop, and the margin covers that.
const MIN_RELATIVE_STEP: f64 = 64.0 * EPSILON;
const SHORTEST_MARGIN: f64 = 1.2;
const MAX_STRETCH: f64 = 1.1;
/// A rate may be infinite at time zero and so never look resolved. A first step this short is not tested for that.
const UNCHECKED_FIRST_STEP: f64 = 1e-6;
/// Step-size control aims a little below the accuracy, so that few steps are rejected, and limits each change. A step
/// that gave no error estimate is cut by a fixed factor.
const STEP_SAFETY: f64 = 0.8;
const MIN_CHANGE: f64 = 0.1;
const MAX_CHANGE: f64 = 10.0;
const RETRY_CHANGE: f64 = 0.25;
/// The linear systems are solved to this share of the accuracy, since extrapolation magnifies their errors.
const SOLVE_SHARE: f64 = 1e-3;
/// A local error within this multiple of that rounding is noise, which no shorter step reduces.
const NOISE_MARGIN: f64 = 4.0;

/// The matrix of a period is dense, and at this size each squaring takes a tenth of a second.
const MAX_PERIODIC_STATES: usize = 600;
/// The matrix costs one finer period for each state, so it is built once the time spans this many for each.
const MIN_PERIODS_PER_STATE: f64 = 4.0;
/// Its error recurs in every period, so it gets this share of the accuracy, down to what rounding allows.
const PERIOD_SHARE: f64 = 1e-3;
const MIN_PERIOD_ACCURACY: f64 = 1e-13;
/// Over more periods than this, the rounding of one period adds up to most of the digits.
const MAX_PERIODS: f64 = 1e9;

/// A step may put each probability off by `relative` of itself plus `absolute` of all that is not yet absorbed.
#[derive(Clone, Copy)]
pub struct StepTolerance {
    pub relative: f64,
    pub absolute: f64,
}

pub struct ExtrapolatedEuler<'a> {
    chain: &'a Chain<'a>,
    /// What is being integrated.
    reward: &'a Reward<'a>,
    accuracy: StepTolerance,
    settings: &'a Settings,
    implicit: ImplicitSolver,
    /// The rates at the time of the last evaluation.
    rates: Sparse,
    changes: &'a [PhaseChange],
    time: f64,
    step: f64,
    /// One pair for each state, then one for the integral.
    vector: Vec<ValueAndError>,
    work: f64,
    horizon: f64,
    headway: Headway,
    /// The time after which the rates and the reward repeat, if whole periods can be skipped.
    period: Option<f64>,
    period_matrix: Option<PeriodMatrix>,
    /// Whether the vector is rescaled as it drains into the last state, for ratios that must outlast underflow.
    pub is_conditional: bool,
}

impl<'a> ExtrapolatedEuler<'a> {
    pub fn new(chain: &'a Chain<'a>, reward: &'a Reward<'a>, accuracy: StepTolerance, settings: &'a Settings) -> Self {
        Self {
            chain,
            reward,
            accuracy,
            settings,
            implicit: ImplicitSolver::new(&chain.rates),
            rates: Sparse::clone(&chain.rates),
            changes: chain.schedule.as_ref().map_or(&[], |schedule| &schedule.changes),
            time: 0.0,
            step: f64::INFINITY,
            vector: chain.start.iter().chain([&0.0]).map(|&probability| [probability, 0.0]).collect(),
            work: 0.0,
            horizon: 0.0,
            headway: Headway::new(settings),
            period: period_of(chain, reward),
            period_matrix: None,
            is_conditional: false,
        }
    }

    /// The probabilities (lane 0) or their errors (lane 1).
    pub fn lane(&self, lane: usize) -> Vec<f64> {
        self.vector[..self.chain.size()].iter().map(|pair| pair[lane]).collect()
    }

    pub fn integral(&self) -> Estimate {
        let [value, error] = self.vector[self.chain.size()];
        Estimate::new(value, error)
    }

    /// Gives the integral so far, and starts it again from zero.
    pub fn take_integral(&mut self) -> Estimate {
        let integral = self.integral();
        self.vector[self.chain.size()] = [0.0; 2];
        integral
    }

    pub fn mean(&mut self, reward: &Reward<'_>) -> Solved<Estimate> {
        if let Reward::Crossings(_) = reward {
            self.update_rates(self.time)?;
        }
        let [value, error] = mean_reward(&self.vector, &self.reward_at(reward, self.time)?);
        Ok(Estimate::relative(value, 8.0 * EPSILON).widened(if value.is_finite() { error } else { 0.0 }))
    }

    pub fn rates_at(&mut self, time: f64) -> Solved<&Sparse> {
        self.update_rates(time)?;
        Ok(&self.rates)
    }

    fn update_rates(&mut self, time: f64) -> Solved<()> {
        if let Some(schedule) = &self.chain.schedule {
            let values = schedule.curves.values_at(time)?;
            let factors = self.chain.rates.values().iter().zip(&schedule.curve_of_entry);
            self.rates
                .values_mut()
                .iter_mut()
                .zip(factors)
                .for_each(|(rate, (factor, &curve))| *rate = factor * values[curve as usize]);
            self.work += CURVE_WORK * values.len() as f64;
        }
        Ok(())
    }

    fn reward_at(&self, reward: &Reward<'_>, time: f64) -> Solved<Vec<f64>> {
        if let Reward::Crossings(inside) = reward { Ok(rates_into(&self.rates, inside)) } else { reward.at(time) }
    }

    /// Goes on to a time, and through the phase changes at exactly that time.
    pub fn advance_to(&mut self, end: f64) -> Solved<()> {
        self.horizon = end;
        loop {
            let due = self.changes.iter().take_while(|change| change.time <= self.time).count();
            let (due, later) = self.changes.split_at(due);
            due.chunk_by(|a, b| (a.time, a.event) == (b.time, b.event)).for_each(|event| self.change_phase(event));
            self.changes = later;
            if self.time >= end {
                return Ok(());
            }
            let stop = later
                .first()
                .map_or(end, |change| change.time.min(end))
                .min((STRETCH_GROWTH * self.time).max(FIRST_STRETCH));
            if self.chain.discrete {
                self.count_steps_to(stop)?;
            } else {
                self.skip_periods(stop)?;
                self.integrate_to(stop)?;
            }
        }
    }

    /// Goes on to the end of the last whole period before a time, if the matrix of a period makes that quicker.
    fn skip_periods(&mut self, end: f64) -> Solved<()> {
        // A conditional vector needs rescaling on the way.
        let Some(period) = self.period.filter(|_| !self.is_conditional) else { return Ok(()) };
        let (first, last) = ((self.time / period).ceil(), (end / period).floor());
        if last <= first || last < MIN_PERIODS_PER_STATE * self.chain.size() as f64 {
            return Ok(());
        } else if last > MAX_PERIODS {
            return Err(self.out_of_steps());
        }
        self.integrate_to(first * period)?;
        let mut matrix = self.period_matrix.take().map_or_else(|| self.matrix_of(period), Ok)?;
        matrix.advance(&mut self.vector, (last - first) as u64);
        (self.period_matrix, self.time) = (Some(matrix), (last * period).min(end));
        Ok(())
    }

    fn matrix_of(&mut self, period: f64) -> Solved<PeriodMatrix> {
        let relative = (PERIOD_SHARE * self.accuracy.relative).max(MIN_PERIOD_ACCURACY);
        let accuracy = StepTolerance { relative, absolute: PERIOD_SHARE * self.accuracy.absolute };
        let mut stepper = Self { work: self.work, ..Self::new(self.chain, self.reward, accuracy, self.settings) };
        let mut columns = Vec::new();
        for state in 0..self.chain.size() {
            stepper.vector = (0..self.vector.len()).map(|slot| [f64::from(slot == state), 0.0]).collect();
            (stepper.time, stepper.step) = (0.0, f64::INFINITY);
            stepper.integrate_to(period)?;
            columns.push(std::mem::take(&mut stepper.vector));
        }
        self.work = stepper.work;
        Ok(PeriodMatrix::new(&columns))
    }

    fn condition_on_survival(&mut self) {
        let last = self.chain.size() - 1;
        let surviving: f64 = self.vector[..last].iter().map(|[probability, _]| probability).sum();
        if self.is_conditional && 0.0 < surviving && surviving < RESCALE_BELOW {
            self.vector[last] = [0.0; 2];
            self.vector[..last].iter_mut().flatten().for_each(|amount| *amount /= surviving);
        }
    }

    fn change_phase(&mut self, event: &[PhaseChange]) {
        let leaving: Vec<ValueAndError> =
            event.iter().map(|change| self.vector[change.from].map(|amount| amount * change.probability)).collect();
        event.iter().for_each(|change| self.vector[change.from] = [0.0; 2]);
        for (change, amounts) in event.iter().zip(leaving) {
            let crosses = matches!(self.reward, Reward::Crossings(inside) if !inside[change.from] && inside[change.to]);
            for slot in [change.to].into_iter().chain(crosses.then_some(self.chain.size())) {
                self.vector[slot] = [0, 1].map(|lane| self.vector[slot][lane] + amounts[lane]);
            }
        }
    }

    fn count_steps_to(&mut self, end: f64) -> Solved<()> {
        while self.time < end {
            self.update_rates(self.time)?;
            let size = self.chain.size();
            let accumulated = mean_reward(&self.vector, &self.reward_at(self.reward, self.time)?);
            let mut next = vec![[0.0; 2]; size + 1];
            next[size] = [0, 1].map(|lane| self.vector[size][lane] + accumulated[lane]);
            for (state, total) in self.rates.row_sums().into_iter().enumerate() {
                let [probability, error] = self.vector[state];
                if total > 0.0 && probability > 0.0 && (total - 1.0).abs() > quantities::SUM_TOLERANCE {
                    let sum = crate::source::wording::rounded(total);
                    return Err(Diagnostic::unlocated(format!(
                        "at step {}, the chances out of a state sum to {sum}, not 1",
                        self.time
                    )));
                }
                let moves = self.rates.row(state).filter(|_| total > 0.0).map(|(to, chance)| (to, chance / total));
                for (to, chance) in moves.chain((total == 0.0).then_some((state, 1.0))) {
                    next[to] = [
                        next[to][0] + chance * probability,
                        next[to][1] + chance * (error + 4.0 * EPSILON * probability),
                    ];
                }
            }
            self.vector = next;
            self.time += 1.0;
            self.condition_on_survival();
            self.spend((ENTRY_WORK * (self.rates.entries() + size) + STEP_WORK) as f64)?;
        }
        Ok(())
    }

    fn integrate_to(&mut self, end: f64) -> Solved<()> {
        let mut corners =
            self.chain.schedule.as_ref().map_or(Vec::new(), |schedule| schedule.curves.corners(self.time, end));
        if let Reward::Timed { curves, .. } = self.reward {
            corners.extend(curves.corners(self.time, end));
            tidy_corners(&mut corners, self.time, end);
        }
        for stop in corners.into_iter().chain([end]) {
            while self.time < stop {
                self.try_step(stop)?;
            }
        }
        Ok(())
    }

    fn try_step(&mut self, stop: f64) -> Solved<()> {
        let shortest = (MIN_RELATIVE_STEP * self.time).max(TINY);
        let end = if self.time + MAX_STRETCH * self.step.max(shortest) >= stop {
            stop
        } else {
            self.time + self.step.max(shortest)
        };
        let length = end - self.time;
        let unabsorbed: f64 = (0..self.chain.size())
            .filter(|&state| !self.rates.columns(state).is_empty())
            .map(|state| self.vector[state][0])
            .sum();
        let floor = (self.accuracy.absolute * unabsorbed).max(TINY);
        let is_usable = self.time == 0.0 && length < UNCHECKED_FIRST_STEP
            || length <= SHORTEST_MARGIN * shortest
            || self.is_resolved(end)?;
        let Some(mut next) = (if is_usable { self.extrapolate(end, stop, floor)? } else { None }) else {
            self.step = RETRY_CHANGE * length;
            return Ok(());
        };
        let size = self.chain.size();
        let largest_reward = match self.reward {
            Reward::Crossings(_) => 1.0,
            reward => {
                self.reward_at(reward, just_before(stop))?.iter().fold(0.0, |most, value| value.abs().max(most)) * stop
            }
        };
        let excess = next.iter().enumerate().fold(0.0, |worst: f64, (slot, &([value, _], local))| {
            let floor = if slot == size { (self.accuracy.absolute * largest_reward).max(TINY) } else { floor };
            worst.max(
                (local - NOISE_MARGIN * ROUNDING_PER_STEP * value.abs())
                    / (self.accuracy.relative * value.abs() + floor),
            )
        });
        let excess = if self.time == 0.0 { SINGULARITY_SAFETY * excess } else { excess };
        self.step = length * (STEP_SAFETY * excess.powf(-1.0 / SUBSTEPS.len() as f64)).clamp(MIN_CHANGE, MAX_CHANGE);
        if excess <= 1.0 || length <= SHORTEST_MARGIN * shortest {
            let safety = if self.time == 0.0 || excess > 1.0 { SINGULARITY_SAFETY } else { 1.0 };
            // A state that was occupied never quite empties, which decides whether a failure is certain.
            for (([value, _], _), [before, _]) in next[..size].iter_mut().zip(&self.vector) {
                *value = if *value >= FLUSH_TO_ZERO {
                    *value
                } else if *before > 0.0 {
                    FLUSH_TO_ZERO
                } else {
                    0.0
                };
            }
            let with_error = |([value, carried], local): (ValueAndError, f64)| {
                [value, carried + safety * local + ROUNDING_PER_STEP * value.abs()]
            };
            self.vector = next.into_iter().map(with_error).collect();
            self.time = end;
            self.condition_on_survival();
        }
        Ok(())
    }

    /// Extrapolation discards a peak that only the last substep meets, so the curves are tested for one first.
    fn is_resolved(&self, end: f64) -> Solved<bool> {
        let StepTolerance { relative, absolute } = self.accuracy;
        let rates = self.chain.schedule.iter().map(|schedule| &*schedule.curves);
        let rewards = if let Reward::Timed { curves, .. } = self.reward { Some(curves) } else { None };
        rates
            .chain(rewards)
            .try_fold(true, |so_far, curves| Ok(so_far && curves.is_resolved(self.time, end, relative, absolute)?))
    }

    /// The vector at `end` with the local error of each entry; nothing if the step is too long to solve.
    fn extrapolate(&mut self, end: f64, stop: f64, floor: f64) -> Solved<Option<Vec<(ValueAndError, f64)>>> {
        let weights = [&SUBSTEPS[..], &SUBSTEPS[..SUBSTEPS.len() - 1]].map(extrapolation_weights);
        let mut result = vec![([0.0; 2], 0.0); self.vector.len()];
        for (position, count) in SUBSTEPS.into_iter().enumerate() {
            let Some(vector) = self.euler(end, stop, count, floor)? else { return Ok(None) };
            let (best, lesser) = (weights[0][position], weights[1].get(position).copied().unwrap_or(0.0));
            for ((sum, difference), [value, error]) in result.iter_mut().zip(vector) {
                *sum = [sum[0] + best * value, error];
                *difference += (best - lesser) * value;
            }
        }
        result.iter_mut().for_each(|(_, difference)| *difference = difference.abs());
        match result.iter().all(|(pair, difference)| (pair[0] + difference).is_finite()) {
            true => Ok(Some(result)),
            false => Err(Diagnostic::unlocated_limit(format!("the rates overflow at {}", self.settings.time(end)))),
        }
    }

    fn euler(&mut self, end: f64, stop: f64, count: usize, floor: f64) -> Solved<Option<Vec<ValueAndError>>> {
        let mut vector = self.vector.clone();
        let (probabilities, integral) = vector.split_at_mut(self.chain.size());
        let (substep, relative) = ((end - self.time) / count as f64, self.accuracy.relative);
        for position in 1..=count {
            // Just before a corner, the rates are still those of this stretch.
            let time = (self.time + position as f64 * substep).min(just_before(stop));
            self.update_rates(time)?;
            let solved = self
                .implicit
                .step(&self.rates, substep, probabilities, |value| SOLVE_SHARE * (relative * value + floor));
            self.spend(solved.unwrap_or_else(|lost| lost))?;
            if solved.is_err() {
                return Ok(None);
            }
            let accumulated = mean_reward(probabilities, &self.reward_at(self.reward, time)?);
            integral[0] = [0, 1].map(|lane| integral[0][lane] + substep * accumulated[lane]);
        }
        Ok(Some(vector))
    }

    fn spend(&mut self, work: f64) -> Solved<()> {
        self.work += work;
        self.settings.progress.may_go_on()?;
        let spent = self.work / (self.settings.max_minutes * MAX_WORK.min(MAX_SUBSTEPS * work));
        if spent <= 1.0 && !self.headway.is_hopeless(spent, self.time, self.horizon) {
            return Ok(());
        }
        Err(self.out_of_steps())
    }

    fn out_of_steps(&self) -> Diagnostic {
        let reached = if self.chain.discrete { format!("step {}", self.time) } else { self.settings.time(self.time) };
        let limit = too_many_steps();
        Diagnostic { message: format!("{}; the solver got as far as {reached}", limit.message), ..limit }
    }
}

fn period_of(chain: &Chain<'_>, reward: &Reward<'_>) -> Option<f64> {
    let of_rates = chain.schedule.as_ref().map_or(Some(0.0), |schedule| schedule.curves.period())?;
    let of_reward = if let Reward::Timed { curves, .. } = reward { curves.period()? } else { 0.0 };
    common_period(of_rates, of_reward).filter(|&period| period > 0.0 && chain.size() <= MAX_PERIODIC_STATES)
}

/// The mean of a reward and its error. A state that the chain is not in adds nothing, even at an infinite reward.
fn mean_reward(vector: &[ValueAndError], reward: &[f64]) -> ValueAndError {
    let present = vector.iter().zip(reward).filter(|(pair, _)| **pair != [0.0; 2]);
    present.fold([0.0; 2], |[value, error], (pair, reward)| [value + pair[0] * reward, error + pair[1] * reward.abs()])
}

/// The weights that take results for these numbers of substeps to their polynomial's value at a substep of zero.
fn extrapolation_weights(counts: &[usize]) -> Vec<f64> {
    let weight = |own: usize| {
        counts.iter().filter(|&&other| other != own).map(|&other| own as f64 / (own as f64 - other as f64)).product()
    };
    counts.iter().map(|&own| weight(own)).collect()
}
