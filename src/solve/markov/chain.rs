//! A Markov chain as a sparse matrix of rates and an initial distribution.

use std::sync::Arc;

use super::schedule::{PhaseChange, Schedule};
use crate::numeric::sparse::Sparse;

#[derive(Clone)]
pub struct Chain<'a> {
    /// The rates between different states. In discrete time they are probabilities, and a state may lead to itself.
    pub rates: Arc<Sparse>,
    pub start: Vec<f64>,
    pub discrete: bool,
    /// How the chain changes with time, if it does.
    pub schedule: Option<Arc<Schedule<'a>>>,
}

impl Chain<'_> {
    pub fn size(&self) -> usize {
        self.rates.size()
    }

    pub fn starting_states(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.size()).filter(|&state| self.start[state] > 0.0)
    }

    /// The chain up to the first time that it meets a target. All targets become one last state, with no way out.
    pub fn until(&self, is_target: &[bool]) -> Self {
        let kept: Vec<usize> = (0..self.size()).filter(|&state| !is_target[state]).collect();
        let mut renumbered = vec![kept.len(); self.size()];
        kept.iter().enumerate().for_each(|(new, &old)| renumbered[old] = new);
        let mut rates = Sparse::from_rows(
            kept.iter().map(|&state| self.rates.row(state).map(|(next, rate)| (renumbered[next], rate))),
        );
        rates.end_row();
        let mut start = vec![0.0; kept.len() + 1];
        self.start.iter().zip(&renumbered).for_each(|(probability, &state)| start[state] += probability);
        let schedule = self.schedule.as_ref().map(|schedule| {
            let curve_of_entry =
                kept.iter().flat_map(|&state| &schedule.curve_of_entry[self.rates.range(state)]).copied().collect();
            let remaining = schedule.changes.iter().filter(|change| !is_target[change.from]);
            let changes = remaining.map(|change| PhaseChange {
                from: renumbered[change.from],
                to: renumbered[change.to],
                ..*change
            });
            Arc::new(Schedule { curves: schedule.curves.clone(), curve_of_entry, changes: changes.collect() })
        });
        Self { rates: Arc::new(rates), start, discrete: self.discrete, schedule }
    }

    /// For the result of [`Self::until`]: which state is the target.
    pub fn last_only(&self) -> Vec<bool> {
        (0..self.size()).map(|state| state + 1 == self.size()).collect()
    }
}

/// For each state outside a set, the rate at which it leads into the set.
pub fn rates_into(rates: &Sparse, inside: &[bool]) -> Vec<f64> {
    let into = |state: usize| rates.row(state).filter(|&(next, _)| inside[next]).fold(0.0, |sum, (_, rate)| sum + rate);
    (0..rates.size()).map(|state| if inside[state] { 0.0 } else { into(state) }).collect()
}
