//! Triggers as static gates: a member that is never repaired is down if it has failed itself, or its trigger has.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{Block, BlockKind, Group, Logic, Structure, recovers};

/// The structure with gates in place of its triggers, if all of them allow that.
pub fn as_gates(structure: &Structure) -> Cow<'_, Structure> {
    let mut triggers = vec![Vec::new(); structure.blocks.len()];
    for cause in &structure.causes {
        let Some(holder) = cause.trigger else { continue };
        cause.members.iter().for_each(|&member| triggers[member].push(structure.blocks[holder].members()[0]));
    }
    if !structure.has_triggers() || !are_static(structure, &triggers) {
        return Cow::Borrowed(structure);
    }
    // A trigger may itself be triggered. Each round follows such chains one step further, which ends a cycle too.
    let (mut grown, mut known) = (structure.clone(), FxHashMap::default());
    let mut places: Vec<usize> = (0..structure.blocks.len()).collect();
    for _ in structure.causes.iter().filter(|cause| cause.trigger.is_some()) {
        let earlier = places.clone();
        for (place, block) in structure.blocks.iter().enumerate() {
            let group = match block.group() {
                Some(group) if group.members.iter().any(|&member| places[member] != member) => {
                    Group { members: group.members.iter().map(|&member| places[member]).collect(), ..group.clone() }
                }
                None if !triggers[place].is_empty() => Group::new(
                    Logic::Failed(1),
                    triggers[place].iter().map(|&own| earlier[own]).chain([place]).collect(),
                ),
                _ => continue,
            };
            places[place] = *known.entry((place, group.members.clone())).or_insert_with(|| {
                grown.blocks.push(Block { name: block.name.clone(), span: block.span, kind: BlockKind::Group(group) });
                grown.root()
            });
        }
        if places == earlier {
            break;
        }
    }
    grown.causes.retain(|cause| cause.trigger.is_none());
    Cow::Owned(grown.only(&[places[structure.root()]]).0)
}

/// Whether the triggers and their members stay down, and only static gates hold the members.
fn are_static(structure: &Structure, triggers: &[Vec<usize>]) -> bool {
    let (mut holds_member, is_timeless) = (Vec::new(), structure.is_timeless());
    for (block, own) in structure.blocks.iter().zip(triggers) {
        holds_member.push(!own.is_empty() || block.members().iter().any(|&member| holds_member[member]));
        let is_dynamic = block.group().is_some_and(|group| group.is_dynamic() || group.tolerates.is_some());
        if holds_member[holds_member.len() - 1] && is_dynamic || !own.is_empty() && recovers(block) {
            return false;
        }
    }
    let may_come_up = |block: &Block| recovers(block) || block.negates() && !is_timeless;
    !structure.held_by(&triggers.concat()).into_iter().any(|block| may_come_up(&structure.blocks[block]))
}
