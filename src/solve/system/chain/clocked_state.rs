//! A state of a scheme: a state of the chain, and which clock times each repair that has a memory.
//!
//! Fixed repairs that start at one instant share a clock, which runs for the shortest of them. The others then go on
//! with what is left, so that ties come out as they do in a history.

use super::Module;
use super::state::{Age, ChainState};
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::progression::is_same_time;
use crate::solve::Real;
use crate::solve::system::symmetry::lumpable_members;

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct ClockedState {
    pub chain: ChainState,
    /// One for each block. Clocks are numbered in the order of their first blocks.
    repairs: Vec<Option<Repair>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Repair {
    /// For a fixed repair what it had left when its clock started, and otherwise its mean.
    duration: Real,
    clock: u32,
}

/// What a clock times.
#[derive(Clone, Copy)]
pub struct Delay {
    pub mean: f64,
    /// The block whose repair it is. Nothing for a fixed time.
    pub block: Option<usize>,
}

/// Classes of members that can trade places, each member as its blocks in matching order. Inner groups come first.
pub struct Symmetries(Vec<Vec<Vec<usize>>>);

impl Symmetries {
    pub fn new(module: &Module<'_>) -> Self {
        let groups = module.model.nodes.iter().filter_map(|node| node.group);
        let blocks = |member: usize| {
            let (mut blocks, mut next) = (vec![member], 0);
            while let Some(&block) = blocks.get(next) {
                blocks.extend(module.structure.blocks[block].members());
                next += 1;
            }
            blocks
        };
        let classes = groups.flat_map(|group| lumpable_members(group, &module.model));
        Self(classes.map(|class| class.into_iter().map(blocks).collect()).collect())
    }

    fn sort(&self, state: &mut ClockedState) {
        for class in &self.0 {
            let read = |&block: &usize| (state.chain.slots[block], state.repairs[block]);
            if class.is_sorted_by(|first, second| first.iter().map(read).le(second.iter().map(read))) {
                continue;
            }
            let mut members: Vec<Vec<_>> = class.iter().map(|blocks| blocks.iter().map(read).collect()).collect();
            members.sort_unstable();
            for (&block, sorted) in class.iter().flatten().zip(members.into_iter().flatten()) {
                (state.chain.slots[block], state.repairs[block]) = sorted;
            }
        }
    }
}

fn repair_law<'a>(block: usize, module: &'a Module<'_>) -> Option<&'a Distribution> {
    Some(&module.model.parts[module.model.part_at(block)?].repair.as_ref()?.law)
}

fn is_fixed(block: usize, module: &Module<'_>) -> bool {
    matches!(repair_law(block, module), Some(Distribution::Family(Family::Fixed { .. })))
}

impl ClockedState {
    fn timed_by(&self, clock: usize) -> impl Iterator<Item = (usize, f64)> {
        let repairs = self.repairs.iter().enumerate().filter_map(|(block, repair)| Some((block, (*repair)?)));
        repairs.filter(move |(_, own)| own.clock as usize == clock).map(|(block, own)| (block, own.duration.0))
    }

    fn shortest(&self, clock: usize) -> Option<(usize, f64)> {
        self.timed_by(clock).min_by(|a, b| a.1.total_cmp(&b.1))
    }

    pub fn delays(&self, module: &Module<'_>) -> Vec<Delay> {
        let delay = |(block, mean)| Delay { mean, block: Some(block).filter(|_| !is_fixed(block, module)) };
        (0..).map_while(|clock| self.shortest(clock)).map(delay).collect()
    }

    /// The parts whose repairs end when a clock runs out, in the order in which they do.
    pub fn parts_due(&self, clock: usize, module: &Module<'_>) -> Vec<usize> {
        let elapsed = self.shortest(clock).map_or(0.0, |(_, duration)| duration);
        let due = self.timed_by(clock).filter(|&(_, duration)| is_same_time(duration, elapsed));
        module.model.by_priority(due.filter_map(|(block, _)| module.model.part_at(block)))
    }

    /// The state after an event that has led to `chain`, and for each of its clocks the present one that it continues.
    pub fn successor(
        &self,
        mut chain: ChainState,
        expired: Option<usize>,
        symmetries: &Symmetries,
        module: &Module<'_>,
    ) -> (Self, Vec<Option<usize>>) {
        let (blocks, elapsed) = (chain.slots.len() as u32, expired.and_then(|clock| self.shortest(clock)));
        // No present clock has a number as high as that of the blocks.
        let fixed = |duration: f64| Repair { duration: duration.into(), clock: blocks };
        let mut repairs = vec![None; chain.slots.len()];
        for (block, slot) in chain.slots.iter_mut().enumerate().filter(|(_, slot)| slot.age != Age::None) {
            let is_starting = std::mem::replace(&mut slot.age, Age::Unknown) == Age::Starting;
            repairs[block] = match (is_starting, elapsed) {
                (true, _) => repair_law(block, module).and_then(|law| law.mean().ok()).map(|mean| {
                    let own = Repair { duration: mean.value().into(), clock: blocks + 1 + block as u32 };
                    if is_fixed(block, module) { fixed(mean.value()) } else { own }
                }),
                (false, Some((_, elapsed))) => self.repairs[block]
                    .map(|own| if Some(own.clock as usize) == expired { fixed(own.duration.0 - elapsed) } else { own }),
                (false, None) => self.repairs[block],
            };
        }
        let (mut next, mut clocks) = (Self { chain, repairs }, Vec::new());
        symmetries.sort(&mut next);
        for repair in next.repairs.iter_mut().flatten() {
            let known = clocks.iter().position(|&clock| clock == repair.clock);
            clocks.extend(known.is_none().then_some(repair.clock));
            repair.clock = known.unwrap_or(clocks.len() - 1) as u32;
        }
        (next, clocks.into_iter().map(|clock| (clock < blocks).then_some(clock as usize)).collect())
    }
}
