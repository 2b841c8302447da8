//! How a block that goes down or comes up changes the groups and gates above it.

use crate::ir::connects;
use crate::solve::system::state::Parent;
use crate::solve::system::{CompiledModel, Group, Logic, Role, SystemState};

impl SystemState {
    /// Whether the members that are down bring a group down.
    pub(in crate::solve::system) fn has_outage(&self, place: usize, group: &Group) -> bool {
        let failed = self.blocks[place].failed_members as usize;
        match &group.logic {
            Logic::Paths(arrows) => {
                !connects(arrows, group.members.len(), |member| !self.is_down(group.members[member]))
            }
            Logic::Not => failed == 0,
            Logic::Xor => failed == 1,
            _ => group.threshold().is_some_and(|threshold| failed >= threshold),
        }
    }

    /// The change climbs only while it changes something. Active groups on its way become pending.
    #[inline]
    pub fn set_down(&mut self, model: &CompiledModel<'_>, mut block: usize, is_down: bool) {
        loop {
            let state = &mut self.blocks[block];
            if state.is_down == is_down || state.role == Role::Stuck {
                return;
            }
            (state.is_down, state.changed_in) = (is_down, self.event);
            let (parent, threshold) = match state.parent {
                Parent::None => return,
                Parent::Vote { parent, threshold } => (parent as usize, threshold),
                Parent::Other => return self.update_parents(model, block, is_down),
            };
            if (self.count_member(parent, is_down) >= threshold) != is_down {
                return;
            }
            block = parent;
        }
    }

    /// Gives the new number of failed members.
    #[inline]
    fn count_member(&mut self, group: usize, is_down: bool) -> u32 {
        let failed = &mut self.blocks[group].failed_members;
        *failed = if is_down { *failed + 1 } else { *failed - 1 };
        *failed
    }

    #[inline(never)]
    fn update_parents(&mut self, model: &CompiledModel<'_>, block: usize, is_down: bool) {
        for &group in &model.nodes[block].ageing_groups {
            self.make_pending(group);
        }
        for &parent in &model.nodes[block].parents {
            let (failed, node) = (self.count_member(parent, is_down), &model.nodes[parent]);
            let is_parent_down = match (node.plain_threshold, node.group) {
                (Some(threshold), _) => failed >= threshold,
                (None, Some(group)) => {
                    self.blocks[parent].has_outage = self.has_outage(parent, group);
                    if group.sets_speeds() || node.tolerance.is_some() {
                        self.make_pending(parent);
                    }
                    if node.tolerance.is_some() { self.is_down(parent) } else { self.blocks[parent].has_outage }
                }
                (None, None) => unreachable!("only a group has members"),
            };
            self.set_down(model, parent, is_parent_down);
        }
    }
}
