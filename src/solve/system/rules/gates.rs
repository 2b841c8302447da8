//! How a block that goes down or comes up changes the groups and gates above it.

use crate::ir::connects;
use crate::solve::system::state::Parent;
use crate::solve::system::{CompiledModel, Group, Logic, Role, SystemState};

impl SystemState {
    /// Whether the members that are down bring a group down.
    pub(in crate::solve::system) fn has_outage(&self, model: &CompiledModel<'_>, place: usize, group: &Group) -> bool {
        let failed = self.blocks[place].failed_members as usize;
        match &group.logic {
            Logic::Paths(arrows) => {
                !connects(arrows, group.members.len(), |member| !self.is_down(group.members[member]))
            }
            Logic::Not => failed == 0,
            Logic::Xor => failed == 1,
            Logic::InOrder => failed == group.members.len() && self.blocks[place].out_of_order == 0,
            Logic::SharedSpare => failed == 1 || self.is_taken(model, place),
            _ => group.threshold().is_some_and(|threshold| failed >= threshold),
        }
    }

    /// Whether another group runs the shared spare that a block is a view of.
    pub(in crate::solve::system) fn is_taken(&self, model: &CompiledModel<'_>, view: usize) -> bool {
        model.rivals(view).any(|rival| self.role(rival) == Role::Running)
    }

    /// Works out again whether a group without a tolerance is down, after a change that is none of its members'.
    pub(in crate::solve::system) fn refresh(&mut self, model: &CompiledModel<'_>, place: usize) {
        let node = &model.nodes[place];
        self.blocks[place].has_outage = node.group.is_some_and(|group| self.has_outage(model, place, group));
        if node.tolerance.is_none() {
            self.set_down(model, place, self.blocks[place].has_outage);
        }
    }

    /// A member of an `in_order` has just gone down or come up. Failures of one instant are in order.
    fn note_order(&mut self, place: usize, group: &Group, member: usize) {
        let position = group.members.iter().position(|&own| own == member).unwrap_or_default();
        let was_down = |&next: &usize| {
            let next = &self.blocks[next];
            next.is_down && self.instant > 0 && !(self.instant..=self.event).contains(&next.changed_in)
        };
        let is_late = self.is_down(member) && group.members.get(position + 1).is_some_and(was_down);
        let (own, bits) = (1 << position, &mut self.blocks[place].out_of_order);
        *bits = *bits & !(own | own >> 1) | if is_late { own } else { 0 };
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
                    if group.logic == Logic::InOrder {
                        self.note_order(parent, group, block);
                    }
                    self.blocks[parent].has_outage = self.has_outage(model, parent, group);
                    if group.sets_speeds() || node.tolerance.is_some() || is_down && !node.triggered.is_empty() {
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
