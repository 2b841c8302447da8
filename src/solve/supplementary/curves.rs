//! The readings of a module without tests over time, by implicit steps that grow with the time.

use super::Resolution;
use super::radau::{Evolution, Step};
use super::resolvent::{Readings, Resolvent};
use crate::numeric::FAR_FUTURE;

/// A step of an absorbing scheme is at most this many mean lives, times the share that the resolution sets. Survival
/// then keeps about six digits as it falls.
const MAX_LIVES_IN_STEP: f64 = 3.0;
/// Below this, survival is lost in the rounding of whatever it is added to.
const NEGLIGIBLE_SURVIVAL: f64 = 1e-17;
/// Steps at least double in a few, so these reach from any repair to any life.
const MAX_STEPS: usize = 1000;
/// A step that ends this share before a horizon has missed it by rounding alone.
const ROUNDING_OF_TIME: f64 = 1e-12;

pub struct Curves {
    steps: Vec<Step>,
    evolution: Evolution,
    first_step: f64,
}

impl Curves {
    /// The first repairs must be resolved if the curves are multiplied with others. The curve of a whole system, and
    /// that of a first failure, only need their later values and their integrals.
    pub fn new(resolvent: &Resolvent, shortest_repair: f64, is_whole: bool, resolution: &Resolution) -> Self {
        let mut evolution = Evolution::new(resolvent.equations.start.clone(), resolvent);
        evolution.readings.down += resolvent.equations.failed_at_start;
        let earliest = resolution.earliest.unwrap_or(resolvent.fastest_failures().recip()).min(FAR_FUTURE);
        let repair = Some(shortest_repair).filter(|_| !resolvent.is_absorbing && !is_whole);
        Self { steps: Vec::new(), evolution, first_step: resolution.steps_to(earliest, repair)[0] }
    }

    fn has_ended(&self, resolvent: &Resolvent) -> bool {
        resolvent.is_absorbing && self.evolution.readings.up < NEGLIGIBLE_SURVIVAL
    }

    pub fn step_ends(&self) -> Vec<f64> {
        self.steps.iter().map(|step| step.to).collect()
    }

    /// The steps do not depend on the horizon, so neither do the values. Nothing if one could not be taken.
    pub fn extend(&mut self, horizon: f64, resolvent: &Resolvent, resolution: &Resolution) -> Option<()> {
        while self.evolution.time < horizon * (1.0 - ROUNDING_OF_TIME) && !self.has_ended(resolvent) {
            let Evolution { time, readings, .. } = self.evolution;
            let life = Some(readings.up / readings.intensity).filter(|&life| resolvent.is_absorbing && life > 0.0);
            let reach = time.min(life.map_or(f64::INFINITY, |life| MAX_LIVES_IN_STEP * life));
            let length = if self.steps.is_empty() { self.first_step } else { resolution.step_share() * reach };
            Some(()).filter(|_| self.steps.len() < MAX_STEPS && (time + length - time).is_normal())?;
            self.steps.push(self.evolution.step_to(time + length, resolvent, resolution)?);
        }
        Some(())
    }

    /// The readings, and how much survival may be left beyond the last step. That is taken to fall no more slowly than
    /// it has in all the time before.
    pub fn at(&self, time: f64, resolvent: &Resolvent) -> (Readings<f64>, f64) {
        if self.steps.is_empty() {
            (self.evolution.readings, 0.0)
        } else if time > self.evolution.time && self.has_ended(resolvent) {
            (Readings { down: 1.0, ..Readings::default() }, NEGLIGIBLE_SURVIVAL.powf(time / self.evolution.time))
        } else {
            (Step::readings(&self.steps, time), 0.0)
        }
    }
}
