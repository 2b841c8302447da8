//! The estimators: over a mission, until the first failure, in the long run, and of costs and causes.

pub mod causes;
mod coincidence;
pub mod cost;
mod intensity;
pub mod long_run;
pub mod mission;
pub mod run_length;
mod settled_hazard;
pub mod until_failure;

use super::engine::{Sampler, SimulationState};
use crate::ir::Clock;
use crate::solve::formula::{Formula, Point};
use crate::solve::space::not_finite;
use crate::solve::system::readings;

/// Reading so many blocks takes as long as a plain event.
const BLOCKS_PER_EVENT: u64 = 8;

/// Reads functions of the state in one sojourn.
#[derive(Clone, Default)]
struct StateReader(Vec<f64>);

impl StateReader {
    /// Must come before the formulas of a sojourn are read.
    fn observe(&mut self, sim: &SimulationState<'_>, sampler: &mut Sampler) {
        if !sim.model.is_lone_process() {
            sampler.work += sim.model.nodes.len() as u64 / BLOCKS_PER_EVENT;
            sim.read(&mut self.0);
        }
    }

    /// The value of a state reward at a time in the present sojourn.
    fn read(&self, formula: &Formula, sim: &SimulationState<'_>, time: f64, sampler: &mut Sampler) -> f64 {
        let process = sim.model.processes.first().filter(|_| sim.model.is_lone_process()).map(|own| own.process);
        let state = if process.is_some() { sim.state_of(0) } else { &self.0 };
        sampler.work += 1;
        match formula.at(&Point::at(state, if process.is_some_and(|own| own.discrete) { time.floor() } else { time })) {
            value if value.is_finite() => value,
            value => {
                let fault = not_finite(value, formula);
                let fault = if let Some(process) = process {
                    process.in_state(fault, state)
                } else {
                    readings::unlimited(fault)
                };
                sampler.or_fail(Err(fault), 0.0)
            }
        }
    }

    /// The integral of a reward over part of the present sojourn. One uniform sample estimates it if it depends on time.
    fn integral(
        &self,
        formula: &Formula,
        sim: &SimulationState<'_>,
        [from, to]: [f64; 2],
        sampler: &mut Sampler,
    ) -> f64 {
        let time = if formula.uses(Clock::Time) { from + sampler.uniform() * (to - from) } else { from };
        self.read(formula, sim, time, sampler) * (to - from)
    }
}
