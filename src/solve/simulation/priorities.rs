//! Adaptive importance sampling: what each forced event has scored in pilot runs decides how often it is forced.
//!
//! The importance function knows neither the ages of the parts nor the measure. It overrates a new cold spare by orders
//! of magnitude, for one. The mean score after an event is the choice with the least variance, so that replaces it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::age_control::Exposure;
use super::preanalysis::StateKey;

/// The importance function counts as this many pilot branches, so that a few which score nothing do not rule an event out.
const PRIOR_BRANCHES: f64 = 8.0;

/// The pilot branches that began with one event.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Tally {
    pub branches: f64,
    /// The sum of their scores, each per unit of weight.
    pub score: f64,
    /// The sum of the importance that was predicted for them.
    pub importance: f64,
}

/// For each state, a tally for each of its forcible events.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Priorities {
    states: BTreeMap<StateKey, Vec<Tally>>,
    all: Tally,
    /// For each part, if the ages are controlled.
    pub exposures: Vec<Exposure>,
}

impl Tally {
    pub fn add(&mut self, other: Self) {
        (self.branches, self.score) = (self.branches + other.branches, self.score + other.score);
        self.importance += other.importance;
    }
}

impl Priorities {
    pub fn add(&mut self, state: &StateKey, tallies: &[Tally]) {
        let own = self.states.entry(state.clone()).or_insert_with(|| vec![Tally::default(); tallies.len()]);
        for (own, &tally) in own.iter_mut().zip(tallies) {
            own.add(tally);
            self.all.add(tally);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.states.iter().for_each(|(state, tallies)| self.add(state, tallies));
        self.exposures.resize(self.exposures.len().max(other.exposures.len()), Exposure::default());
        self.exposures.iter_mut().zip(&other.exposures).for_each(|(own, &other)| own.add(other));
    }

    /// The priorities of the events of a state, from their importances. Nothing until some branch has scored.
    pub fn of_state(&self, state: &StateKey, importances: impl Iterator<Item = f64>) -> Option<Vec<f64>> {
        let scale = Some(self.all.importance / self.all.score).filter(|scale| scale.is_normal())?;
        let tallies = self.states.get(state).into_iter().flatten().copied().chain(std::iter::repeat(Tally::default()));
        let priority = |(importance, tally): (f64, Tally)| {
            (scale * tally.score + PRIOR_BRANCHES * importance) / (tally.branches + PRIOR_BRANCHES)
        };
        Some(importances.zip(tallies).map(priority).collect())
    }
}
