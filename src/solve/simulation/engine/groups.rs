//! How a change climbs the structure, and what groups do about it: switch spares, set speeds, and bear with outages.

use super::model::{Leaf, Node};
use super::parts::Health;
use super::sampler::Sampler;
use super::state::SimulationState;
use crate::ir::connects;
use crate::ir::structure::Ageing;
use crate::solve::system::{Group, Logic, value_or};

#[derive(Clone, Copy, Default)]
pub struct Standing {
    /// As the groups above it see it.
    pub is_down: bool,
    /// By its members alone, whatever it tolerates.
    is_out: bool,
    failed_members: u32,
    role: Role,
    above: Above,
    /// The event in which it last came up.
    came_up: u64,
    /// For a part or a process: the speed that its share of the work gives it, and whether an ageing rule stops it.
    share: f64,
    is_stopped: bool,
    /// When the outage began that its tolerance was drawn for.
    out_since: Option<f64>,
}

/// Who must hear of a change. Most blocks stand in one plain vote, and climbing those needs no look at the model.
#[derive(Clone, Copy, Default)]
enum Above {
    Nothing,
    Vote {
        parent: u32,
        threshold: u32,
    },
    #[default]
    More,
}

impl Above {
    fn of(node: &Node<'_>, nodes: &[Node<'_>]) -> Self {
        match (&node.parents[..], &node.watchers[..]) {
            ([], []) => Self::Nothing,
            (&[parent], []) => nodes[parent]
                .plain_threshold
                .map_or(Self::More, |threshold| Self::Vote { parent: parent as u32, threshold }),
            _ => Self::More,
        }
    }
}

/// Of a member of a `standby`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Role {
    #[default]
    Idle,
    Running,
    /// Its switch has failed, and there is nothing in it to repair.
    Stuck,
}

impl Standing {
    pub fn is_stuck(&self) -> bool {
        self.role == Role::Stuck
    }

    pub fn looks_like(&self, other: &Self) -> bool {
        (self.is_down, self.role) == (other.is_down, other.role)
    }
}

impl SimulationState<'_> {
    /// With every part and process up.
    pub(super) fn start_groups(&mut self) {
        for (place, node) in self.model.nodes.iter().enumerate() {
            let above = Above::of(node, &self.model.nodes);
            self.blocks[place] = Standing { share: 1.0, came_up: u64::MAX, above, ..Standing::default() };
            if node.leaf.is_some() {
                continue;
            }
            let members = node.group.map_or(&[][..], |group| &group.members);
            self.blocks[place].failed_members =
                members.iter().filter(|&&member| self.blocks[member].is_down).count() as u32;
            let is_out = node.group.map_or_else(|| self.has_occurred(place), |group| self.is_out(place, group));
            (self.blocks[place].is_out, self.blocks[place].is_down) = (is_out, is_out && node.tolerance.is_none());
            if let Some(&Logic::Standby { need, .. }) = node.group.map(|group| &group.logic) {
                members[..need].iter().for_each(|&member| self.blocks[member].role = Role::Running);
            }
        }
        self.unsettled.extend(&self.model.ruling);
    }

    fn is_out(&self, place: usize, group: &Group) -> bool {
        let failed = self.blocks[place].failed_members as usize;
        match &group.logic {
            Logic::Paths(arrows) => {
                !connects(arrows, group.members.len(), |member| !self.blocks[group.members[member]].is_down)
            }
            Logic::Not => failed == 0,
            Logic::Xor => failed == 1,
            _ => group.threshold().is_some_and(|threshold| failed >= threshold),
        }
    }

    /// A change climbs only while it changes something.
    #[inline]
    pub(super) fn set_down(&mut self, mut block: usize, is_down: bool) {
        loop {
            let standing = &mut self.blocks[block];
            if standing.is_down == is_down || standing.role == Role::Stuck {
                return;
            }
            (standing.is_down, standing.came_up) = (is_down, self.events);
            let (parent, threshold) = match standing.above {
                Above::Nothing => return,
                Above::Vote { parent, threshold } => (parent as usize, threshold),
                Above::More => return self.tell_parents(block, is_down),
            };
            let failed = &mut self.blocks[parent].failed_members;
            *failed = if is_down { *failed + 1 } else { *failed - 1 };
            if (*failed >= threshold) != is_down {
                return;
            }
            block = parent;
        }
    }

    #[inline(never)]
    fn tell_parents(&mut self, block: usize, is_down: bool) {
        let nodes = &self.model.nodes;
        for &watcher in &nodes[block].watchers {
            self.unsettled.insert(watcher);
        }
        for &parent in &nodes[block].parents {
            let failed = &mut self.blocks[parent].failed_members;
            *failed = if is_down { *failed + 1 } else { *failed - 1 };
            let is_parent_down = match nodes[parent].plain_threshold {
                Some(threshold) => *failed >= threshold,
                None => self.reconsider(parent),
            };
            self.set_down(parent, is_parent_down);
        }
    }

    /// Whether a group that is more than a plain vote is now down.
    fn reconsider(&mut self, place: usize) -> bool {
        let node = &self.model.nodes[place];
        let Some(group) = node.group else { return false };
        self.blocks[place].is_out = self.is_out(place, group);
        if group.sets_speeds() || node.tolerance.is_some() {
            self.unsettled.insert(place);
        }
        if node.tolerance.is_some() { self.blocks[place].is_down } else { self.blocks[place].is_out }
    }

    /// Lets the ruling groups respond, inner ones first.
    pub(super) fn settle(&mut self, sampler: &mut Sampler) {
        while let Some(place) = self.unsettled.pop_first() {
            let Some(group) = self.model.nodes[place].group else { continue };
            sampler.work += 1 + (group.members.len() + self.model.nodes[place].held.len()) as u64 / 4;
            if let Logic::Standby { need, switch } = &group.logic {
                self.switch_over(group, *need, value_or(switch, 1.0).min(1.0), sampler);
            }
            self.bear_with_outage(place, sampler);
            if group.shares_work() {
                self.share_work(place, group, sampler);
            }
            if group.ageing != Ageing::Always {
                self.stop_the_idle(place, group, sampler);
            }
        }
    }

    /// Tries spares until enough are running. One that has just been repaired starts without a switch.
    fn switch_over(&mut self, group: &Group, need: usize, switch: f64, sampler: &mut Sampler) {
        loop {
            let (mut running, mut spare, mut repaired) = (0, None, None);
            for &member in &group.members {
                let standing = &mut self.blocks[member];
                match (standing.role, standing.is_down) {
                    (Role::Running, true) => standing.role = Role::Idle,
                    (Role::Running, false) => running += 1,
                    (Role::Idle, false) if standing.came_up == self.events => repaired = repaired.or(Some(member)),
                    (Role::Idle, false) => spare = spare.or(Some(member)),
                    _ => {}
                }
            }
            let Some(next) = repaired.or(spare).filter(|_| running < need) else { return };
            if repaired.is_some() || sampler.branch(&[switch, 1.0 - switch]) == 0 {
                self.blocks[next].role = Role::Running;
            } else {
                self.fail_to_start(next, sampler);
            }
        }
    }

    /// The working components of a spare fail, and are repaired as usual. One with nothing to repair is lost for good.
    fn fail_to_start(&mut self, spare: usize, sampler: &mut Sampler) {
        let nodes = &self.model.nodes;
        let held = &nodes[spare].held;
        if matches!(nodes[spare].leaf, Some(Leaf::Part(_))) || held.iter().any(|&block| self.is_repaired(block)) {
            for &block in held {
                if let Some(Leaf::Part(part)) = nodes[block].leaf
                    && self.parts[part].health == Health::Working
                {
                    self.fail_part(part, sampler);
                }
            }
        }
        if !self.blocks[spare].is_down {
            self.set_down(spare, true);
            let is_out = nodes[spare].group.is_some_and(|group| self.is_out(spare, group));
            self.blocks[spare].role = if is_out { Role::Idle } else { Role::Stuck };
        }
    }

    fn bear_with_outage(&mut self, place: usize, sampler: &mut Sampler) {
        let Some((timer, clock)) = &self.model.nodes[place].tolerance else { return };
        let Standing { is_out, out_since, .. } = self.blocks[place];
        self.blocks[place].out_since = out_since.or(Some(self.now)).filter(|_| is_out);
        if is_out && out_since.is_none() {
            let (time, is_fixed) = sampler.fairly(|sampler| self.draw(timer, 0.0, 1.0, sampler));
            self.wind(*clock, time, is_fixed);
        } else if !is_out && out_since.is_some() {
            self.stop(*clock);
            self.set_down(place, false);
        }
    }

    pub(super) fn tolerated_since(&self, group: usize) -> Option<f64> {
        self.blocks[group].out_since.filter(|_| !self.blocks[group].is_down)
    }

    pub(super) fn run_out_of_patience(&mut self, group: usize, clock: usize) {
        self.stop(clock);
        self.set_down(group, true);
    }

    fn share_work(&mut self, place: usize, group: &Group, sampler: &mut Sampler) {
        let model = self.model;
        let (is_standby, failed) = (matches!(group.logic, Logic::Standby { .. }), self.blocks[place].failed_members);
        // A part that several members hold works if any of them does, so those that work have the last word.
        for at_work in [false, true] {
            for &member in &group.members {
                let standing = self.blocks[member];
                if at_work != if is_standby { standing.role == Role::Running } else { !standing.is_down } {
                    continue;
                }
                for &block in &model.nodes[member].held {
                    let part = if let Some(Leaf::Part(part)) = model.nodes[block].leaf {
                        Some(&model.parts[part])
                    } else {
                        None
                    };
                    self.blocks[block].share = match (is_standby, at_work) {
                        (true, false) => part.map_or(0.0, |part| part.dormant),
                        (false, true) => part
                            .and_then(|part| part.overloaded.iter().take(failed as usize).next_back().copied())
                            .unwrap_or(1.0),
                        _ => 1.0,
                    };
                }
            }
        }
        for &member in &group.members {
            model.nodes[member].held.iter().for_each(|&block| self.keep_pace(block, sampler));
        }
    }

    fn stop_the_idle(&mut self, place: usize, group: &Group, sampler: &mut Sampler) {
        let nodes = &self.model.nodes;
        nodes[place].held.iter().for_each(|&block| self.blocks[block].is_stopped = false);
        for &block in nodes[place].held.iter().rev() {
            let Some(holder) = nodes[block].group else { continue };
            let counts = block == place || group.ageing == Ageing::BranchUp;
            if self.blocks[block].is_stopped
                || counts
                    && (self.blocks[block].is_down || self.blocks[block].is_out && nodes[block].tolerance.is_some())
            {
                holder.members.iter().for_each(|&member| self.blocks[member].is_stopped = true);
            }
        }
        nodes[place].held.iter().for_each(|&block| self.keep_pace(block, sampler));
    }

    /// A process has no speed of ageing: it stands still, while it is up, whenever a component would.
    pub(super) fn keep_pace(&mut self, block: usize, sampler: &mut Sampler) {
        let Standing { share, is_stopped, is_down, .. } = self.blocks[block];
        let speed = if is_stopped { 0.0 } else { share };
        match self.model.nodes[block].leaf {
            Some(Leaf::Part(part)) => self.set_speed(part, speed),
            Some(Leaf::Process(process)) if speed == 0.0 && !is_down => self.pause(process),
            Some(Leaf::Process(process)) => self.resume(process, sampler),
            None => {}
        }
    }
}
