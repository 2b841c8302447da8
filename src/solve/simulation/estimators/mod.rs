//! The estimators: over a mission, until the first failure, and in the long run.

mod intensity;
pub mod long_run;
pub mod mission;
mod settled_hazard;
pub mod until_failure;

use super::engine::{Sampler, SimulationState};
use crate::ir::Clock;
use crate::solve::formula::{Formula, Point};
use crate::solve::space::not_finite;

/// The value of a state reward at a time in the present sojourn.
fn read(formula: &Formula, sim: &SimulationState<'_>, time: f64, sampler: &mut Sampler) -> f64 {
    let (compiled, state) = (&sim.model.processes[0], sim.state_of(0));
    sampler.work += 1;
    match formula.at(&Point::at(state, if compiled.process.discrete { time.floor() } else { time })) {
        value if value.is_finite() => value,
        value => sampler.or_fail(Err(compiled.process.in_state(not_finite(value, formula), state)), 0.0),
    }
}

/// The integral of a reward over part of the present sojourn. One uniform sample estimates it if it depends on time.
fn integral(formula: &Formula, sim: &SimulationState<'_>, [from, to]: [f64; 2], sampler: &mut Sampler) -> f64 {
    let time = if formula.uses(Clock::Time) { from + sampler.uniform() * (to - from) } else { from };
    read(formula, sim, time, sampler) * (to - from)
}
