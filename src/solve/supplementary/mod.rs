//! The method of supplementary variables (Cox), for a module with exponential lives and repairs of any distribution.
//!
//! The remaining time of each repair under way joins the state, and is expanded in Laguerre functions, which leaves
//! linear equations with constant coefficients: `equations`. `resolvent` solves them for the long run or for one
//! implicit step of `radau`. `curves` takes such steps through time, and `periods` between proof tests. A
//! [`Resolution`] sets how fine all of that is. Its error is not estimated here, but by solving the whole system at
//! several levels of resolution.

mod curves;
mod equations;
mod periods;
mod radau;
mod resolution;
mod resolvent;

use std::sync::{Arc, Mutex, PoisonError};

use self::curves::Curves;
use self::periods::Periods;
pub use self::resolution::Resolution;
use self::resolvent::{Readings, Resolvent};
use super::system::chain::Scheme;
use super::system::{Block, Structure, prepare};
use super::{Attempt, Settings};
use crate::numeric::Estimate;
use crate::source::Diagnostic;

/// The relative rounding error, which the weights of a step magnify a few hundred times.
const ROUNDING: f64 = 1e-12;
/// A value at a time, with its way through the diagram, takes as long as reading so many entries of the equations.
const WORK_PER_VALUE: usize = 70;

/// The solution of one module at one resolution.
pub struct Expansion {
    resolvent: Resolvent,
    history: History,
    /// The time between its tests.
    pub period: Option<f64>,
    loses_parts: bool,
    longest_outage: f64,
}

enum History {
    /// They are extended as later times are asked about.
    Curves(Mutex<Curves>),
    Periods(Periods),
}

/// The chances of being down and up, and the failure intensity.
pub type Values = [Estimate; 3];

impl Expansion {
    /// The solution for the root of a structure, if the settings call for one. Nothing if the method does not fit, or
    /// if a plain Markov chain does as well. `is_whole` says that no other event is combined with it.
    pub fn of(module: Structure, is_absorbing: bool, is_whole: bool, settings: &Settings) -> Option<Arc<Self>> {
        let resolution = settings.resolution.as_ref()?;
        let mut repaired = module.blocks.iter().filter_map(Block::component).filter(|part| part.repair.is_some());
        repaired.find(|part| part.crew.is_some() || part.repair.as_ref().and_then(prepare::rate_of).is_none())?;
        resolution.solutions.get((module.clone(), is_absorbing), || {
            let max_states = resolution.max_states(module.blocks.len());
            let scheme = Scheme::new(&module, is_absorbing, resolution.threshold(), max_states, settings);
            let explored = scheme.as_ref().map_or_else(|&explored| explored, |scheme| scheme.states.len());
            resolution.count_states(explored, module.blocks.len());
            let scheme = scheme.ok()?;
            let resolvent = Resolvent::new(equations::assemble(&scheme, &module, resolution)?, resolution)?;
            let Scheme { period, loses_parts, shortest_repair, longest_outage, .. } = scheme;
            let history = match period {
                Some(period) => History::Periods(Periods::new(&resolvent, period, shortest_repair, resolution)?),
                None => History::Curves(Curves::new(&resolvent, shortest_repair, is_whole, resolution).into()),
            };
            Some(Arc::new(Self { resolvent, history, period, loses_parts, longest_outage }))
        })
    }

    pub fn states(&self) -> usize {
        self.resolvent.equations.states.len()
    }

    fn extended<T>(
        &self,
        curves: &Mutex<Curves>,
        horizon: f64,
        settings: &Settings,
        read: impl FnOnce(&Curves) -> T,
    ) -> Attempt<T> {
        let mut curves = curves.lock().unwrap_or_else(PoisonError::into_inner);
        let resolution = settings.resolution.as_ref().ok_or_else(unsolved)?;
        settings.progress.may_go_on()?;
        curves.extend(horizon, &self.resolvent, resolution).ok_or_else(unsolved)?;
        Ok(read(&curves))
    }

    /// With `is_settled`, a module with tests is in its periodic steady state.
    pub fn at(&self, times: &[f64], is_settled: bool, settings: &Settings) -> Attempt<Vec<Values>> {
        settings.resolution.as_ref().and_then(|own| own.spend(WORK_PER_VALUE * times.len())).ok_or_else(unsolved)?;
        let found: Vec<(Readings<f64>, f64)> = match &self.history {
            History::Periods(periods) => {
                periods.at(times, is_settled).ok_or_else(unsolved)?.into_iter().map(|own| (own, 0.0)).collect()
            }
            History::Curves(curves) => {
                self.extended(curves, times.iter().copied().fold(0.0, f64::max), settings, |own| {
                    times.iter().map(|&time| own.at(time, &self.resolvent)).collect()
                })?
            }
        };
        let values = |((readings, unresolved), &time): ((Readings<f64>, f64), &f64)| {
            let is_lasting = self.resolvent.is_absorbing || self.loses_parts;
            let lasts = if is_lasting { time } else { self.longest_outage };
            with_errors(readings, lasts).map(|value| value.widened(unresolved))
        };
        Ok(found.into_iter().zip(times).map(values).collect())
    }

    /// The ends of the steps up to a time. The curves are polynomials between those and the tests.
    pub fn steps(&self, horizon: f64, settings: &Settings) -> Attempt<Vec<f64>> {
        match &self.history {
            History::Periods(periods) => Ok(periods.step_ends(horizon)),
            History::Curves(curves) => self.extended(curves, horizon, settings, Curves::step_ends),
        }
    }

    /// Whether it has tests, and a periodic steady state that is known.
    pub fn settles(&self, tolerance: f64) -> bool {
        matches!(&self.history, History::Periods(periods) if !self.loses_parts && periods.settles(tolerance))
    }

    pub fn long_run(&self) -> Attempt<Values> {
        let is_known = |own: &Readings<f64>| self.period.is_none() && (!self.loses_parts || own.omitted == 0.0);
        Ok(with_errors(self.resolvent.long_run().filter(is_known).ok_or_else(unsolved)?, self.longest_outage))
    }
}

/// Each failure that was left out might have been one of the module, or kept it down for as long as its effect lasts.
fn with_errors(Readings { down, up, intensity, omitted }: Readings<f64>, lasts: f64) -> Values {
    let omitted = omitted.abs();
    let estimate = |value: f64, error: f64| Estimate::new(value.max(0.0), error + ROUNDING * value.abs());
    [estimate(down, omitted * lasts), estimate(up, omitted * lasts), estimate(intensity, omitted)]
}

pub fn unsolved() -> super::Unsolved {
    Diagnostic::unlocated_limit("the equations for the remaining repair times could not be solved").into_refusal()
}
