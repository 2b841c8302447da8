//! A state of the chain: the discrete state of the system in a canonical form, and what is known of each clock.

use super::Module;
use crate::solve::Real;
use crate::solve::system::{Health, Logic, Role, SystemState, rules, value_or};

/// What is known of the age of a clock that is not memoryless.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Age {
    /// There is no such clock.
    #[default]
    None,
    /// It has run at its present speed since time 0.
    SinceStart,
    /// It ran at this speed from time 0 until the state was entered.
    ChangedSpeed(Real),
    /// It has just been started, in this very transition.
    Starting,
    /// It stood at zero when the state was entered.
    SinceEntry,
    /// It depends on when earlier states were entered.
    Unknown,
}

/// Of one block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub health: Health,
    /// The number of parts ahead of it in the queue for a spare or a crew.
    ahead: u32,
    pub role: Role,
    out_of_order: u32,
    pub age: Age,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ChainState {
    /// One for each block. None in the absorbing state of a chain that stops at its first failure.
    pub slots: Vec<Slot>,
    /// The variables of all processes.
    pub values: Vec<i64>,
    /// For each shelf, how many items have yet to arrive.
    pub on_order: Vec<usize>,
    /// Whether no transition has happened yet, if that matters to the clocks.
    pub is_start: bool,
}

impl ChainState {
    /// Copies what the rules have changed.
    pub fn record(&mut self, system: &SystemState, module: &Module<'_>) {
        for (slot, block) in self.slots.iter_mut().zip(&system.blocks) {
            // A group with a tolerance is `Hidden` while it tolerates an outage, and `Failed` after that.
            let of_outage = if block.is_down { Health::Failed } else { Health::Hidden };
            (slot.health, slot.role, slot.ahead, slot.out_of_order) =
                (if block.is_timed { of_outage } else { block.health }, block.role, 0, block.out_of_order);
        }
        self.on_order = system.shelves.iter().map(|shelf| shelf.on_order).collect();
        let queues =
            system.crews.iter().map(|crew| &crew.waiting).chain(system.shelves.iter().map(|shelf| &shelf.waiting));
        for (ahead, &part) in queues.flat_map(|queue| (0..).zip(queue)) {
            self.slots[module.model.parts[part].block].ahead = ahead;
        }
    }

    /// The reverse of [`Self::record`], with all that follows from the slots worked out again.
    pub fn restore<'a>(&self, driver: &mut impl rules::Driver<'a>, module: &Module<'_>) {
        let (model, system) = (driver.model(), driver.state());
        system.reset(model);
        for (block, slot) in system.blocks.iter_mut().zip(&self.slots).filter(|(_, slot)| slot.role == Role::Running) {
            block.role = slot.role;
        }
        for (place, slot) in self.slots.iter().enumerate() {
            if model.nodes[place].group.is_some_and(|group| matches!(group.logic, Logic::InOrder | Logic::SharedSpare))
            {
                system.blocks[place].out_of_order = slot.out_of_order;
                system.refresh(model, place);
            }
            let is_timed = model.nodes[place].tolerance.is_some() && slot.health != Health::Working;
            let is_down = if is_timed { slot.health == Health::Failed } else { slot.health != Health::Working };
            if is_down || slot.role == Role::Stuck || module.is_process_down(place, self) {
                system.set_down(model, place, true);
            }
            let block = &mut system.blocks[place];
            (block.health, block.role, block.is_timed) =
                (if is_timed { Health::Working } else { slot.health }, slot.role, is_timed);
        }
        system.shelves.iter_mut().zip(&self.on_order).for_each(|(shelf, &on_order)| shelf.on_order = on_order);
        for (number, part) in model.parts.iter().enumerate() {
            let Slot { health, ahead, .. } = self.slots[part.block];
            let queue = match (health, part.crew, part.shelf) {
                (Health::InRepair, Some(crew), _) => {
                    system.crews[crew].busy += 1;
                    continue;
                }
                (Health::Waiting, Some(crew), _) => &mut system.crews[crew].waiting,
                (Health::AwaitingSpare, _, Some(shelf)) => &mut system.shelves[shelf].waiting,
                _ => continue,
            };
            queue.resize(queue.len().max(ahead as usize + 1), number);
            queue[ahead as usize] = number;
        }
        for place in std::mem::take(&mut system.pending).into_iter().rev() {
            model.nodes[place].group.into_iter().for_each(|group| rules::update_speeds(driver, place, group));
        }
    }
}

impl Module<'_> {
    /// Lumping of what no longer matters: where nothing comes up again, a part that is held only by groups that have
    /// failed or never can.
    pub fn lump_irrelevant(&self, state: &mut ChainState, system: &SystemState) {
        let (mut needed, is_safe) = (self.is_always_needed.clone(), self.find_safe(state, system));
        for (place, block) in self.structure.blocks.iter().enumerate().rev() {
            if needed[place] && !system.is_down(place) && !is_safe[place] {
                block.members().iter().for_each(|&member| needed[member] = true);
            } else if !needed[place] {
                let health = if block.component().is_some() { Health::Failed } else { Health::Working };
                state.slots[place] = Slot { health, ..Slot::default() };
            }
            if is_safe[place] && block.group().is_some_and(|group| group.logic == Logic::InOrder) {
                state.slots[place].out_of_order = u32::MAX;
            }
        }
    }

    /// The groups that can no longer fail, since a member of an `in_order` in them has failed too early.
    fn find_safe(&self, state: &ChainState, system: &SystemState) -> Vec<bool> {
        let mut is_safe = vec![false; state.slots.len()];
        for (place, node) in self.model.nodes.iter().enumerate() {
            let Some(group) = node.group else { continue };
            let can_fail = group.members.iter().filter(|&&member| !is_safe[member]).count();
            let is_early = |pair: &[usize]| !system.is_down(pair[0]) && system.is_down(pair[1]);
            is_safe[place] = match group.logic {
                Logic::Failed(count) => can_fail < count,
                Logic::InOrder => {
                    can_fail < group.members.len()
                        || state.slots[place].out_of_order != 0
                        || group.members.windows(2).any(is_early)
                }
                _ => false,
            };
        }
        is_safe
    }

    /// Lumping by symmetry: parts that are alike in every way can trade places, so one order of them stands for all.
    pub fn lump_symmetric(&self, state: &mut ChainState) {
        for class in &self.alike {
            let mut slots: Vec<Slot> = class.iter().map(|&part| state.slots[part]).collect();
            slots.sort_unstable();
            class.iter().zip(slots).for_each(|(&part, slot)| state.slots[part] = slot);
        }
    }

    /// Brings what is known of each clock up to the state that has just been entered.
    pub fn update_ages(&self, state: &mut ChainState, before: &SystemState, now: &SystemState) {
        for (part, slot) in state.slots.iter_mut().enumerate().filter(|(_, slot)| slot.age != Age::None) {
            let [before, now] =
                [before, now].map(|system| if slot.health == Health::Working { system.speed(part) } else { 1.0 });
            slot.age = match slot.age {
                Age::Starting => Age::SinceEntry,
                Age::SinceStart if before == now => Age::SinceStart,
                Age::SinceStart if before == 0.0 && value_or(&self.component(part).age, 0.0) == 0.0 => Age::SinceEntry,
                Age::SinceStart => Age::ChangedSpeed(before.into()),
                Age::SinceEntry if before == 0.0 => Age::SinceEntry,
                _ => Age::Unknown,
            };
        }
    }
}
