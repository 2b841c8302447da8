//! Markov chains in continuous or discrete time, with constant or time-dependent rates.
//!
//! This module chooses among uniformization, matrix squaring, extrapolated implicit Euler, GTH elimination and
//! Gauss-Seidel. See docs/methods/markov.md.

pub(super) mod chain;
mod evolution;
mod explore;
mod extrapolation;
mod gauss_seidel;
mod implicit;
pub(super) mod long_run;
mod lumping;
mod memoryless;
mod multiphase;
mod period_matrix;
pub mod regenerative;
mod schedule;
mod squaring;
mod successors;

#[cfg(test)]
mod tests;
mod transient;
mod truncation;
mod uniformization;

use std::cell::OnceCell;

pub use memoryless::{find_memory, with_rates};
pub use multiphase::{MAX_STATES_FOR_CURVES, Multiphase, MultiphaseAnalysis};

use self::chain::{Chain, rates_into};
use self::explore::{Explored, explore};
use self::long_run::LongRun;
use self::transient::TransientMeasure;
use super::curves::never_settles;
use super::measures::{self, Analysis, Curve, Passage, Quantity};
use super::reward::{Reward, split_by_sign};
use super::space::Extent;
use super::{Attempt, Backend, Process, Question, Settings, Solved, TimeScales};
use crate::numeric::sparse::dot;
use crate::numeric::{EPSILON, Estimate};
use crate::source::Diagnostic;
use crate::source::wording::counted;

/// The error of a maintainability: a share of the tolerance for the long-run mean, the truncated Poisson mass times an
/// upper bound on a rough outage frequency, and the rounding of the Poisson sum.
const OUTAGE_SHARE: f64 = 0.5;
const ROUGH_TOLERANCE: f64 = 0.1;
const ROUGH_BOUND: f64 = 1.1;
const OUTAGE_ROUNDING: f64 = 1e4 * EPSILON;
/// A time-homogeneous chain of up to this size is solved too quickly to count as costly.
const MAX_CHEAP_STATES: usize = 50;

/// Builds each chain when a measure first needs it.
pub struct Markov<'a> {
    process: &'a Process,
    settings: &'a Settings,
    whole: OnceCell<Solved<Explored<'a>>>,
    until_down: OnceCell<Solved<Chain<'a>>>,
    long_run: OnceCell<LongRun>,
}

impl<'a> Markov<'a> {
    pub fn new(process: &'a Process, settings: &'a Settings) -> Self {
        Self { process, settings, whole: OnceCell::new(), until_down: OnceCell::new(), long_run: OnceCell::new() }
    }

    fn whole(&self) -> Solved<&Explored<'a>> {
        self.whole
            .get_or_init(|| explore(self.process, Extent::Everything, self.settings))
            .as_ref()
            .map_err(Clone::clone)
    }

    fn until_down(&self) -> Solved<&Chain<'a>> {
        let build = || {
            explore(self.process, Extent::UntilDown, self.settings).map(|explored| explored.chain.until(&explored.down))
        };
        self.until_down.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    fn until_up(&self) -> Solved<Chain<'a>> {
        explore(self.process, Extent::UntilUp, self.settings)
            .map(|explored| explored.chain.until(&negated(&explored.down)))
    }

    fn check_time(&self, time: f64) -> Solved<()> {
        if self.process.discrete { measures::check_steps(time) } else { Ok(()) }
    }

    fn reward<'q>(&'q self, quantity: Quantity<'q>) -> Solved<Reward<'q>> {
        let Explored { space, chain, down } = self.whole()?;
        Ok(match Reward::new(quantity, space, down, self.settings)? {
            Reward::Crossings(down) if chain.schedule.is_none() => Reward::Fixed(rates_into(&chain.rates, &down)),
            reward => reward,
        })
    }

    fn transient(&self, chain: &Chain<'_>, wanted: TransientMeasure<'_>, times: &[f64]) -> Solved<Vec<Estimate>> {
        let of_part =
            |part| of_fixed_reward(chain, part, matches!(wanted, TransientMeasure::Integral(_)), times, self.settings);
        match wanted {
            _ if chain.schedule.is_some() => evolution::solve(chain, wanted, times, self.settings),
            TransientMeasure::Passed | TransientMeasure::Hazard => {
                Ok(truncation::solve(chain, wanted, times, self.settings))
            }
            TransientMeasure::Mean(Reward::Fixed(reward)) | TransientMeasure::Integral(Reward::Fixed(reward)) => {
                let [gains, losses] =
                    split_by_sign(reward).map(|part| part.map_or(vec![Estimate::ZERO; times.len()], of_part));
                Ok(gains.into_iter().zip(losses).map(|(gain, loss)| gain - loss).collect())
            }
            _ => evolution::solve(chain, wanted, times, self.settings),
        }
    }

    /// The average over all time of a reward that is worked out from the chain as it is in the end.
    fn in_the_end(&self, measure: impl Fn(&Chain<'_>, &LongRun) -> Attempt<Estimate>) -> Attempt<Estimate> {
        let chain = &self.whole()?.chain;
        let Some(schedule) = &chain.schedule else {
            return measure(chain, self.long_run.get_or_init(|| LongRun::new(chain)));
        };
        let time = schedule.settles().map_err(never_settles)?;
        evolution::after_settling(chain, time, &Reward::Fixed(vec![0.0; chain.size()]), self.settings, |chain| {
            measure(chain, &LongRun::new(chain))
        })
    }

    /// The rate, in the long run, of outages that end within each time.
    fn short_outages(&self, chain: &Chain<'_>, long_run: &LongRun, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let down = &self.whole()?.down;
        let flows = |state: usize| chain.rates.row(state).filter(move |&(next, _)| down[next] && !down[state]);
        if let Some((shares, rounding)) = long_run.shares() {
            let frequency = dot(&shares, &rates_into(&chain.rates, down));
            if frequency == 0.0 {
                return Ok(vec![Estimate::ZERO; times.len()]);
            }
            let mut start = vec![0.0; chain.size()];
            (0..chain.size()).for_each(|state| {
                flows(state).for_each(|(next, rate)| start[next] += shares[state] * rate / frequency)
            });
            let ended = transient::solve(
                &Chain { start, ..chain.clone() }.until(&negated(down)),
                TransientMeasure::Passed,
                times,
                self.settings,
            );
            return Ok(ended.into_iter().map(|ended| ended * Estimate::relative(frequency, rounding)).collect());
        }
        let outage = chain.until(&negated(down));
        let place: Vec<usize> = down
            .iter()
            .scan(0, |count, &is_down| Some(std::mem::replace(count, *count + usize::from(is_down))))
            .collect();
        let at_time = |&time: &f64| {
            let too_long = || {
                Diagnostic::unlocated_limit("the chain is too large and too stiff for a maintainability at this time")
            };
            let (ended, missing) = transient::passed_from_each(&outage, time, self.settings).ok_or_else(too_long)?;
            let weighted = |extra: f64| {
                (0..chain.size())
                    .map(|state| flows(state).map(|(next, rate)| rate * (ended[place[next]] + extra)).sum())
                    .collect::<Vec<_>>()
            };
            let rate = long_run.mean(&weighted(0.0), OUTAGE_SHARE * self.settings.tolerance);
            let max_missing =
                long_run.mean(&rates_into(&chain.rates, down), ROUGH_TOLERANCE).value() * ROUGH_BOUND * missing;
            Ok(rate.widened(max_missing + OUTAGE_ROUNDING * rate.value()))
        };
        times.iter().map(at_time).collect()
    }

    fn maintainability(&mut self, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let frequency = self.long_run(Quantity::Failures)?;
        if frequency.value() == 0.0 {
            return Err(measures::no_outages(crate::ir::MeasureKind::Maintainability).into());
        }
        let chain = &self.whole()?.chain;
        let short = match (&chain.schedule, self.long_run.get()) {
            (None, Some(long_run)) => self.short_outages(chain, long_run, times)?,
            _ => times
                .iter()
                .map(|&time| self.in_the_end(|chain, long_run| Ok(self.short_outages(chain, long_run, &[time])?[0])))
                .collect::<Attempt<_>>()?,
        };
        Ok(short.into_iter().map(|short| short / frequency).collect())
    }
}

/// The mean of a reward that is not negative, or its integral, in a chain that does not change with time.
pub fn of_fixed_reward(
    chain: &Chain<'_>,
    reward: Vec<f64>,
    integral: bool,
    times: &[f64],
    settings: &Settings,
) -> Vec<Estimate> {
    let reward = &Reward::Fixed(reward);
    let wanted = if integral { TransientMeasure::Integral(reward) } else { TransientMeasure::Mean(reward) };
    truncation::solve(chain, wanted, times, settings)
}

fn complements(probabilities: Vec<Estimate>) -> Vec<Estimate> {
    probabilities.into_iter().map(|probability| Estimate::ONE - probability).collect()
}

fn negated(flags: &[bool]) -> Vec<bool> {
    flags.iter().map(|flag| !flag).collect()
}

impl Analysis for Markov<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        times.iter().try_for_each(|&time| self.check_time(time))?;
        Ok(match curve {
            Curve::Mean(quantity) => {
                self.transient(&self.whole()?.chain, TransientMeasure::Mean(&self.reward(quantity)?), times)
            }
            Curve::Integral(quantity) => {
                self.transient(&self.whole()?.chain, TransientMeasure::Integral(&self.reward(quantity)?), times)
            }
            Curve::Hazard => self.transient(self.until_down()?, TransientMeasure::Hazard, times),
            Curve::Passed(Passage::Failure) => self.transient(self.until_down()?, TransientMeasure::Passed, times),
            Curve::Surviving => return Ok(complements(self.curve(Curve::Passed(Passage::Failure), times)?)),
            Curve::Passed(Passage::Restoration) => self.transient(&self.until_up()?, TransientMeasure::Passed, times),
            Curve::Passed(Passage::Outage) => return self.maintainability(times),
        }?)
    }

    fn long_run(&mut self, quantity: Quantity<'_>) -> Attempt<Estimate> {
        let reward = self.reward(quantity)?;
        self.in_the_end(|chain, long_run| {
            let values = match &reward {
                Reward::Crossings(down) => rates_into(&chain.rates, down),
                of_state => of_state.in_the_end()?,
            };
            let [gain, loss] = split_by_sign(&values)
                .map(|part| part.map_or(Estimate::ZERO, |part| long_run.mean(&part, self.settings.tolerance)));
            Ok(gain - loss)
        })
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        match self.until_down()? {
            chain if chain.schedule.is_some() => Ok(evolution::mean_passage_time(chain, self.settings)?),
            chain => Ok(long_run::mean_passage_time(chain, self.settings)?),
        }
    }
}

impl Backend for Markov<'_> {
    fn answer(&mut self, questions: &[&Question]) -> Vec<Attempt<Estimate>> {
        let settings = self.settings;
        measures::answer(self, questions, settings)
    }

    fn time_scales(&mut self, horizon: f64) -> Attempt<TimeScales> {
        let Some(schedule) = &self.whole()?.chain.schedule else { return Ok(TimeScales::default()) };
        let mut corners = schedule.curves.corners(0.0, horizon);
        corners.extend(schedule.changes.iter().map(|change| change.time));
        corners.dedup();
        Ok(TimeScales { corners, steps: Vec::new() })
    }

    fn was_costly(&self) -> bool {
        let whole = self.whole.get().into_iter().flatten().map(|explored| &explored.chain);
        whole
            .chain(self.until_down.get().into_iter().flatten())
            .any(|chain| chain.size() > MAX_CHEAP_STATES || chain.schedule.is_some())
    }

    fn describe(&mut self, question: &Question) -> Attempt<(String, String)> {
        let (chain, extent) = match question.definition().extent() {
            Extent::UntilDown => (self.until_down()?.clone(), ", with all down states as one"),
            Extent::UntilUp => (self.until_up()?, ", with all up states as one"),
            Extent::Everything => (self.whole()?.chain.clone(), ""),
        };
        question.argument.map_or(Ok(()), |time| self.check_time(time.0))?;
        if let Some(schedule) = chain.schedule.as_ref().filter(|_| question.definition().needs_long_run()) {
            schedule.settles().map_err(never_settles)?;
        }
        let transitions = chain.rates.entries() + chain.schedule.as_ref().map_or(0, |schedule| schedule.changes.len());
        let algorithm = match question.argument {
            Some(_) if chain.discrete => "one step at a time, or squaring of the matrix for many steps",
            _ if chain.schedule.is_some() => "extrapolated implicit Euler steps, as the chain changes with time",
            Some(_) => "uniformization with bounds, or squaring or implicit steps if it proves stiff",
            None if long_run::may_have_low_fill(&chain.rates) => "elimination without subtraction",
            None => "Gauss-Seidel sweeps with bounds",
        };
        Ok((
            format!("{}, {}{extent}", counted(chain.size(), "state"), counted(transitions, "transition")),
            algorithm.to_owned(),
        ))
    }
}
