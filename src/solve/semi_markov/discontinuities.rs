//! Discontinuity tracking: the times at which the flow into a state jumps or bends, propagated from state to state.
//!
//! Cells that end on these times need no refining around them. That is only for speed: one that is missed is found by
//! the error control.

use std::collections::BTreeMap;

use super::table::KernelTable;
use crate::solve::Real;

/// Discontinuities of a higher order cost less to refine around than to track.
const MAX_ORDER: u8 = 4;

/// Order 0 is mass at one instant, 1 a jump of the density, 2 a bend, and so on.
#[derive(Clone, Copy)]
pub struct Discontinuity {
    pub state: usize,
    pub order: u8,
    /// About how much probability it involves.
    pub weight: f64,
}

pub struct Discontinuities {
    ahead: BTreeMap<Real, Vec<Discontinuity>>,
    min_weight: f64,
}

impl Discontinuities {
    pub fn new(min_weight: f64) -> Self {
        Self { ahead: BTreeMap::new(), min_weight }
    }

    pub fn add(&mut self, time: f64, found: Discontinuity) {
        if found.order <= MAX_ORDER && found.weight >= self.min_weight {
            self.ahead.entry(time.into()).or_default().push(found);
        }
    }

    pub fn next_time(&self) -> f64 {
        self.ahead.first_key_value().map_or(f64::INFINITY, |(time, _)| time.0)
    }

    /// Takes out those that are due by a time, keeping only the heaviest of each state and order.
    pub fn take_until(&mut self, time: f64) -> Vec<Discontinuity> {
        let mut due = Vec::new();
        while let Some(entry) = self.ahead.first_entry().filter(|entry| entry.key().0 <= time) {
            due.extend(entry.remove());
        }
        due.sort_by(|a, b| (a.state, a.order).cmp(&(b.state, b.order)).then(b.weight.total_cmp(&a.weight)));
        due.dedup_by_key(|found| (found.state, found.order));
        due
    }

    /// Propagates a discontinuity to a state's targets. A fixed delay only shifts it; anything else also smooths it.
    pub fn propagate(
        &mut self,
        time: f64,
        Discontinuity { order, weight, .. }: Discontinuity,
        targets: &[usize],
        table: Option<&KernelTable>,
    ) {
        for (slot, &state) in targets.iter().enumerate() {
            let Some(table) = table else {
                self.add(time, Discontinuity { state, order: order + 1, weight });
                continue;
            };
            let view = table.view(time);
            let atoms: f64 = (0..table.segments.len()).map(|segment| view.atom(segment, slot)).sum();
            for segment in (0..table.segments.len()).filter(|&segment| table.segments[segment].is_corner) {
                let time = time + view.start_of(segment);
                self.add(time, Discontinuity { state, order: order + 1, weight: weight * (view.total(slot) - atoms) });
                // A point mass adds its own discontinuity when it arrives.
                if order > 0 {
                    self.add(time, Discontinuity { state, order, weight: weight * view.atom(segment, slot) });
                }
            }
        }
    }
}
