//! The state of an island, and what follows at once from a failure or a repair.

use super::weight::{Weight, aged};
use super::{Layout, Timekeeping};
use crate::ir::structure::Ageing;
use crate::ir::{Clock, MeasureKind, connects};
use crate::solve::Real;
use crate::solve::formula::Point;
use crate::solve::system::prepare::is_immediate;
use crate::solve::system::{BlockKind, Logic, value_or};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Health {
    #[default]
    Working,
    /// Failed, until a test finds it.
    Hidden,
    /// With the number of parts ahead of it in the queue.
    Waiting(u32),
    InRepair,
    Failed,
}

/// Of a member of a `standby`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Role {
    #[default]
    Idle,
    Running,
    /// A system whose switch has failed.
    Stuck,
}

/// What is known of the reading of a clock that is not memoryless.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Reading {
    /// There is no such clock.
    #[default]
    None,
    /// It has run at its present speed since time 0.
    Steady,
    /// It ran at this speed from time 0 until the state was entered.
    Changed(Real),
    /// It has just been started, in this very transition.
    Starting,
    /// It stood at zero when the state was entered.
    Fresh,
    /// It depends on when earlier states were entered.
    Lost,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot {
    pub health: Health,
    pub role: Role,
    pub reading: Reading,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    /// One for each block. None in the state that stands for all in which a final island is down.
    pub slots: Vec<Slot>,
    /// The variables of all processes.
    pub values: Vec<i64>,
    /// Whether no transition has happened yet, if that matters to the clocks.
    pub is_start: bool,
}

pub type Branches = Vec<(Weight, State)>;

impl Layout<'_> {
    pub fn values_of(&self, place: usize, state: &State) -> Vec<f64> {
        state.values[self.variables[place].clone()].iter().map(|&value| value as f64).collect()
    }

    /// Whether each block is down.
    pub fn down(&self, state: &State) -> Vec<bool> {
        let mut down: Vec<bool> = Vec::with_capacity(state.slots.len());
        for (place, (block, slot)) in self.structure.blocks.iter().zip(&state.slots).enumerate() {
            let is_down = match &block.kind {
                BlockKind::Component(_) => slot.health != Health::Working,
                BlockKind::Constant(truth) => truth.value.0 == 1.0,
                BlockKind::Process(process) => process
                    .down
                    .as_ref()
                    .is_some_and(|down| down.at(&Point::at(&self.values_of(place, state), 0.0)) == 1.0),
                BlockKind::Group(group) => {
                    let failed = group.members.iter().filter(|&&member| down[member]).count();
                    match &group.logic {
                        Logic::Paths(arrows) => {
                            !connects(arrows, group.members.len(), |member| !down[group.members[member]])
                        }
                        Logic::Not => failed == 0,
                        Logic::Xor => failed == 1,
                        _ => group.threshold().is_some_and(|threshold| failed >= threshold),
                    }
                }
            };
            down.push(is_down || slot.role == Role::Stuck);
        }
        down
    }

    /// How fast each component ages.
    pub fn speeds(&self, state: &State, down: &[bool]) -> Vec<f64> {
        let blocks = &self.structure.blocks;
        let mut speeds = vec![1.0; blocks.len()];
        let mut stopped = Vec::new();
        for (place, group) in blocks.iter().enumerate().filter_map(|(place, block)| Some((place, block.group()?))) {
            let parts =
                |member: usize| self.held[&member].iter().filter_map(|&part| Some((part, blocks[part].component()?)));
            match group.logic {
                Logic::Standby { .. } => {
                    let (running, idle): (Vec<usize>, Vec<usize>) =
                        group.members.iter().partition(|&&member| state.slots[member].role == Role::Running);
                    idle.into_iter()
                        .flat_map(parts)
                        .for_each(|(part, settings)| speeds[part] = value_or(&settings.dormant, 0.0));
                    running.into_iter().flat_map(parts).for_each(|(part, _)| speeds[part] = 1.0);
                }
                Logic::LoadShare { .. } => {
                    let failed = group.members.iter().filter(|&&member| down[member]).count();
                    for (part, settings) in
                        group.members.iter().copied().filter(|&member| !down[member]).flat_map(parts)
                    {
                        speeds[part] = value_or(&settings.overloaded.iter().take(failed).next_back().copied(), 1.0);
                    }
                }
                _ => {}
            }
            match group.ageing {
                Ageing::Always => {}
                Ageing::SystemUp => stopped.extend(down[place].then_some(place)),
                Ageing::BranchUp => stopped.extend(self.held[&place].iter().filter(|&&holder| down[holder])),
            }
        }
        self.structure.held_by(&stopped).into_iter().for_each(|part| speeds[part] = 0.0);
        speeds
    }

    pub fn fail(&self, state: &mut State, part: usize) {
        let settings = self.component(part);
        state.slots[part].reading = Reading::None;
        match (&settings.repair, settings.test_every) {
            (None, _) => state.slots[part].health = Health::Failed,
            (_, Some(_)) => state.slots[part].health = Health::Hidden,
            _ => self.send_to_repair(state, part),
        }
    }

    /// The parts that share a crew with this one.
    fn pool(&self, part: usize) -> impl Iterator<Item = usize> {
        let crew = self.component(part).crew;
        let blocks = self.structure.blocks.iter().enumerate().take(if crew.is_some() { usize::MAX } else { 0 });
        blocks
            .filter(move |(_, block)| block.component().is_some_and(|other| other.crew == crew))
            .map(|(place, _)| place)
    }

    fn send_to_repair(&self, state: &mut State, part: usize) {
        let count = |test: fn(Health) -> bool| self.pool(part).filter(|&other| test(state.slots[other].health)).count();
        if self.component(part).crew.is_some_and(|crew| count(|health| health == Health::InRepair) >= crew.size) {
            state.slots[part].health = Health::Waiting(count(|health| matches!(health, Health::Waiting(_))) as u32);
        } else {
            self.start_clock(state, part, Health::InRepair);
        }
    }

    pub fn start_clock(&self, state: &mut State, part: usize, health: Health) {
        let has_memory = self.clock(part, health).is_some_and(|clock| clock.rate.is_none());
        state.slots[part].health = health;
        state.slots[part].reading = if has_memory { Reading::Starting } else { Reading::None };
    }

    pub fn finish_repair(&self, state: &mut State, part: usize) {
        self.start_clock(state, part, Health::Working);
        for other in self.pool(part) {
            match state.slots[other].health {
                Health::Waiting(0) => self.start_clock(state, other, Health::InRepair),
                Health::Waiting(ahead) => state.slots[other].health = Health::Waiting(ahead - 1),
                _ => {}
            }
        }
    }

    pub fn test(&self, state: &mut State) {
        for part in 0..state.slots.len() {
            if state.slots[part].health == Health::Hidden {
                self.send_to_repair(state, part);
                if state.slots[part].health == Health::InRepair
                    && self.component(part).repair.as_ref().is_some_and(is_immediate)
                {
                    self.finish_repair(state, part);
                }
            }
        }
    }

    /// Tries spares until each `standby` has as many running as it needs. What was down before and is up now has just
    /// been repaired, and starts without a switch.
    pub fn switch_over(&self, state: State, was_down: &[bool]) -> Branches {
        let (mut settled, mut pending) = (Vec::new(), vec![(Weight::Constant(1.0), state)]);
        while let Some((weight, mut state)) = pending.pop() {
            let Some((spare, switch)) = self.next_spare(&mut state, was_down) else {
                settled.push((weight, state));
                continue;
            };
            let (starts, fails) = if was_down[spare] {
                (Weight::Constant(1.0), Weight::Constant(0.0))
            } else {
                self.starting(spare, switch)
            };
            if !fails.is_zero() {
                let mut failed = state.clone();
                match self.structure.blocks[spare].component() {
                    Some(_) => self.fail(&mut failed, spare),
                    None => failed.slots[spare].role = Role::Stuck,
                }
                pending.push((weight.times(&fails), failed));
            }
            state.slots[spare].role = Role::Running;
            pending.extend((!starts.is_zero()).then(|| (weight.times(&starts), state)));
        }
        settled
    }

    fn next_spare(&self, state: &mut State, was_down: &[bool]) -> Option<(usize, f64)> {
        let mut down = None;
        self.structure.blocks.iter().find_map(|block| {
            let Logic::Standby { need, switch } = &block.group()?.logic else { return None };
            let (down, members) = (down.get_or_insert_with(|| self.down(state)), block.members().iter().copied());
            for member in members.clone().filter(|&member| down[member]) {
                let role = &mut state.slots[member].role;
                *role = if *role == Role::Stuck { Role::Stuck } else { Role::Idle };
            }
            let running = members.clone().filter(|&member| state.slots[member].role == Role::Running).count();
            let spares = members.filter(|&member| !down[member] && state.slots[member].role == Role::Idle);
            Some((spares.min_by_key(|&member| !was_down[member]).filter(|_| running < *need)?, value_or(switch, 1.0)))
        })
    }

    /// The chances that a spare starts, and that it does not.
    fn starting(&self, spare: usize, switch: f64) -> (Weight, Weight) {
        let (works, sticks) = (Weight::Constant(switch), Weight::Constant(1.0 - switch));
        let Some(life) = self.clock(spare, Health::Working).filter(|_| self.is_unwatched(spare)) else {
            return (works, sticks);
        };
        let (settings, age) = (self.component(spare), value_or(&self.component(spare).age, 0.0));
        let at = |kind, speed| Weight::Varying(aged(kind, life.law, age, &[(speed, Clock::Time)], self.settings));
        let [survived, dead] = [MeasureKind::Reliability, MeasureKind::Unreliability]
            .map(|kind| (at(kind, value_or(&settings.dormant, 0.0)), at(kind, 0.0).at_start()));
        let given_age = Weight::Constant(switch / survived.1);
        (given_age.times(&survived.0), given_age.times(&dead.0.plus(&Weight::Constant(-dead.1))).plus(&sticks))
    }

    /// A warm spare that nothing else reads need not be followed: whether it has survived is asked when it is tried.
    /// Its failure then restarts no clock.
    pub fn is_unwatched(&self, part: usize) -> bool {
        self.timekeeping == Timekeeping::ByStay && self.is_private_spare[part]
    }

    /// Where nothing comes up again, a part that only failed groups hold no longer matters.
    pub fn forget_the_needless(&self, state: &mut State, down: &[bool]) {
        let mut needed = vec![false; down.len()];
        self.outputs.iter().for_each(|&output| needed[output] = true);
        for (place, block) in self.structure.blocks.iter().enumerate().rev() {
            if needed[place] && !down[place] {
                block.members().iter().for_each(|&member| needed[member] = true);
            }
            // A group that sets the speed of shared parts matters as long as they do.
            if self.has_say(place) && self.held[&place].iter().any(|&part| self.readers[part] > 1 && part != place) {
                self.held[&place].iter().for_each(|&part| needed[part] = true);
            }
        }
        for (place, block) in self.structure.blocks.iter().enumerate().filter(|&(place, _)| !needed[place]) {
            let health = if block.component().is_some() { Health::Failed } else { Health::Working };
            state.slots[place] = Slot { health, ..Slot::default() };
        }
    }

    /// Brings what is known of each clock up to the state that has just been entered.
    pub fn wind_clocks(&self, state: &mut State, before: &[f64], now: &[f64]) {
        for (part, slot) in state.slots.iter_mut().enumerate() {
            let (before, now) = if slot.health == Health::Working { (before[part], now[part]) } else { (1.0, 1.0) };
            slot.reading = match slot.reading {
                Reading::None => Reading::None,
                Reading::Starting => Reading::Fresh,
                Reading::Steady if before == now => Reading::Steady,
                Reading::Steady if before == 0.0 && value_or(&self.component(part).age, 0.0) == 0.0 => Reading::Fresh,
                Reading::Steady => Reading::Changed(before.into()),
                Reading::Fresh if before == 0.0 => Reading::Fresh,
                _ => Reading::Lost,
            };
        }
    }

    /// Parts that are alike in every way can trade places, so one order of them stands for all.
    pub fn sort_the_alike(&self, state: &mut State) {
        for class in &self.alike {
            let mut slots: Vec<Slot> = class.iter().map(|&part| state.slots[part]).collect();
            slots.sort_unstable();
            class.iter().zip(slots).for_each(|(&part, slot)| state.slots[part] = slot);
        }
    }
}
