//! The closed form for a proof-tested part with an exponential life and a fixed repair time, as IEC 61508 assumes.
//!
//! A repair ends before the next test starts, so whether successive tests find a failure is a two-state Markov chain.

use super::bounded::{Bounded, Probabilities};
use super::closed_form::{EventValues, Life};
use crate::numeric::distribution::HazardFault;
use crate::numeric::progression::Progression;
use crate::solve::system::ProofTests;

/// That chain is followed until its distance from its limit has shrunk by this, which is below any rounding.
const NEGLIGIBLE: f64 = 1e-20;
/// One that would need more steps is left to the general solver.
const MAX_STEPS: f64 = 500.0;

#[derive(Clone)]
pub struct FixedRepair {
    pub life: Life,
    pub tests: ProofTests,
    repair: f64,
    /// For each test from the first, whether it finds the part failed. The last entry holds for all later tests.
    found: Vec<Probabilities>,
    is_settled: bool,
}

impl FixedRepair {
    /// Nothing unless the closed form applies.
    pub fn new(life: &Life, tests: ProofTests, repair: f64) -> Option<Self> {
        let [lead, run] = tests.runs();
        let failure_within = |time: f64| Some(life.later(0.0, time).ok()?.probabilities);
        life.rate().filter(|_| 0.0 < repair && repair < run)?;
        let (if_repaired, if_sound) = (failure_within(run - repair)?, failure_within(run)?);
        let contraction = (if_sound.down.value - if_repaired.down.value).abs() + f64::EPSILON;
        let steps = Some(1.0 + NEGLIGIBLE.ln() / contraction.ln()).filter(|steps| (0.0..MAX_STEPS).contains(steps))?;
        let first = life.unrepaired(lead).ok()?.probabilities;
        let found = std::iter::successors(Some(first), |found| Some(found.condition(if_repaired, if_sound)));
        let found = found.take(2 + steps as usize).collect();
        Some(Self { life: life.clone(), tests, repair, found, is_settled: false })
    }

    /// The same part in its periodic steady state.
    pub fn settled(&self) -> Self {
        let found = self.found[self.found.len() - 1..].to_vec();
        Self {
            life: self.life.clone(),
            tests: self.tests.without_delay(),
            repair: self.repair,
            found,
            is_settled: true,
        }
    }

    /// The times at which tests start or end, and those at which repairs end.
    pub fn instants(&self) -> impl Iterator<Item = Progression> {
        let repairs = Progression { first: self.tests.ends.first + self.repair, ..self.tests.ends };
        self.tests.instants().chain([repairs.without_delay()])
    }

    pub fn at(&self, time: f64) -> Result<EventValues, HazardFault> {
        let down = EventValues { probabilities: Probabilities::DOWN, intensity: Bounded::ZERO };
        let (count, since) = match self.tests.ends.split(time) {
            _ if self.tests.is_under_way(time) => return Ok(down),
            (0.0, _) if self.is_settled => (1.0, time + (self.tests.period() - self.tests.ends.first)),
            (0.0, _) => return self.life.unrepaired(time),
            later => later,
        };
        let is_repaired = since + 2.0 * f64::EPSILON * time >= self.repair;
        let if_found = if is_repaired { self.life.later(0.0, (since - self.repair).max(0.0))? } else { down };
        let (found, if_sound) = (self.found[(count as usize).min(self.found.len()) - 1], self.life.later(0.0, since)?);
        Ok(EventValues {
            probabilities: found.condition(if_found.probabilities, if_sound.probabilities),
            intensity: found.down * if_found.intensity + found.up * if_sound.intensity,
        })
    }
}
