//! What `up` and `capacity` read from the state of a system, and where a formula finds that.
//!
//! The state that such a formula reads has two slots for each block, and then the variables of all processes.

use super::{BlockKind, Group, Logic, Role, Structure, SystemState, value_or};
use crate::ir::Reading;
use crate::numeric::max_flow::max_flow;
use crate::source::Diagnostic;

pub fn slot(reading: Reading, block: usize) -> usize {
    2 * block + reading as usize
}

pub fn first_variable(blocks: usize) -> usize {
    2 * blocks
}

/// What a slot before the variables holds.
pub fn reading_at(slot: usize) -> (Reading, usize) {
    (if slot.is_multiple_of(2) { Reading::Up } else { Reading::Capacity }, slot / 2)
}

/// What a part, a process or a constant delivers while it is up.
pub fn nominal_capacity(kind: &BlockKind) -> f64 {
    if let BlockKind::Component(part) = kind { value_or(&part.capacity, f64::INFINITY) } else { f64::INFINITY }
}

impl Group {
    /// Its capacity before any member is counted, unless it is a `paths`.
    pub fn empty_capacity(&self) -> f64 {
        if self.adds_capacities { 0.0 } else { f64::INFINITY }
    }

    /// Counts one more member.
    pub fn joined_capacity(&self, so_far: f64, member: f64) -> f64 {
        if self.adds_capacities { so_far + member } else { so_far.min(member) }
    }

    /// Its capacity while it is up, from those of its members. One that is down or idle has none.
    pub fn capacity(&self, members: impl Iterator<Item = f64>) -> f64 {
        match &self.logic {
            Logic::Paths(arrows) if self.adds_capacities => max_flow(arrows, &members.collect::<Vec<_>>()),
            _ => members.fold(self.empty_capacity(), |so_far, member| self.joined_capacity(so_far, member)),
        }
    }
}

impl SystemState {
    /// Sets `state` to the slots of all blocks.
    pub fn read(&self, structure: &Structure, state: &mut Vec<f64>) {
        state.clear();
        for (place, block) in structure.blocks.iter().enumerate() {
            let capacity = match &block.kind {
                _ if self.is_down(place) => 0.0,
                BlockKind::Group(group) => {
                    let is_standby = matches!(group.logic, Logic::Standby { .. });
                    let runs = |member: usize| !is_standby || self.role(member) == Role::Running;
                    let of = |&member: &usize| if runs(member) { state[slot(Reading::Capacity, member)] } else { 0.0 };
                    group.capacity(group.members.iter().map(of))
                }
                leaf => nominal_capacity(leaf),
            };
            state.extend([f64::from(!self.is_down(place)), capacity]);
        }
    }
}

/// Adds the likely reason to an error about a value that is not finite.
pub fn unlimited(error: Diagnostic) -> Diagnostic {
    error.help("a part without a `capacity` sets no limit, so a group that adds it has none either")
}
