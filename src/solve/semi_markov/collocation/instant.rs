//! The point masses that move at one instant, between two cells: phase changes and the ends of fixed delays.

use super::contents::StateContents;
use super::{RenewalCollocation, SAME_INSTANT};
use crate::solve::Attempt;
use crate::solve::semi_markov::discontinuities::Discontinuity;

/// More rounds of fixed delays than this at one instant are taken for a loop that takes no time.
const MAX_EVENTS_AT_ONE_INSTANT: usize = 10_000;
/// What an arrival costs, in readings of a kernel table.
const ARRIVAL_WORK: usize = 100;

impl<const N: usize> RenewalCollocation<'_, N> {
    /// Applies the phase changes in the order written, and then the departures after fixed delays.
    pub(super) fn apply_instant_events(&mut self) -> Attempt<()> {
        let now = self.time * (1.0 + SAME_INSTANT);
        let (due, later) = self.phases.split_at(self.phases.partition_point(|phase| phase.time <= now));
        self.phases = later;
        for event in due.chunk_by(|a, b| a.rule.event == b.rule.event) {
            let mut moves = Vec::new();
            for phase in event {
                let mass = self.contents[phase.from].take_all();
                moves.extend(phase.moves.iter().map(|&(to, share)| (phase.from, to, mass * share)));
                self.discontinuities.add(self.time, Discontinuity { state: phase.from, order: 1, weight: mass });
            }
            self.make_moves(moves)?;
        }
        for round in 0.. {
            let mut moves = Vec::new();
            for (from, contents) in self.contents.iter_mut().enumerate() {
                if let StateContents::General(history) = contents {
                    moves.extend(
                        history
                            .depart(now)
                            .into_iter()
                            .map(|departure| (from, self.graph.nodes[from].targets[departure.slot], departure.mass)),
                    );
                }
            }
            if moves.is_empty() {
                break;
            } else if round == MAX_EVENTS_AT_ONE_INSTANT {
                return Err(self.zero_time_loop().into());
            }
            self.make_moves(moves)?;
            self.drop_negligible();
        }
        while self.corners.len() > 1 && self.corners.pop_if(|corner| *corner <= now).is_some() {}
        self.propagate_discontinuities(now)
    }

    fn make_moves(&mut self, mut moves: Vec<(usize, usize, f64)>) -> Attempt<()> {
        self.crossings +=
            moves.iter().filter(|&&(from, to, _)| self.is_crossing(from, to)).map(|&(.., mass)| mass).sum::<f64>();
        moves.retain(|&(.., mass)| mass != 0.0);
        moves.sort_by_key(|&(_, to, _)| to);
        self.arrive(
            moves
                .chunk_by(|a, b| a.1 == b.1)
                .map(|same| (same[0].1, same.iter().map(|&(.., mass)| mass).sum()))
                .collect(),
        )
    }

    pub(super) fn arrive(&mut self, arrivals: Vec<(usize, f64)>) -> Attempt<()> {
        for (state, mass) in arrivals {
            match &mut self.contents[state] {
                StateContents::Memoryless { occupancy, .. } => *occupancy += mass,
                // A cell of many stays would settle at once, and miss how the first few differ from the rest.
                StateContents::General(history) => self.length = self.length.min(history.enter_at(self.time, mass)?),
            }
            self.reached[state] = true;
            self.discontinuities.add(self.time, Discontinuity { state, order: 0, weight: mass });
            self.budget.spend(ARRIVAL_WORK)?;
        }
        Ok(())
    }

    fn propagate_discontinuities(&mut self, now: f64) -> Attempt<()> {
        let mut passed = rustc_hash::FxHashSet::default();
        while self.discontinuities.next_time() <= now {
            for found in self
                .discontinuities
                .take_until(now)
                .into_iter()
                .filter(|found| passed.insert((found.state, found.order)))
            {
                let table = match &mut self.contents[found.state] {
                    // The state may not be open to entries at this time, and its stay then need not make sense.
                    StateContents::General(history) => history.kernel.table_at(self.time).ok(),
                    StateContents::Memoryless { .. } => None,
                };
                self.discontinuities.propagate(
                    self.time,
                    found,
                    &self.graph.nodes[found.state].targets,
                    table.as_deref(),
                );
            }
        }
        Ok(())
    }
}
