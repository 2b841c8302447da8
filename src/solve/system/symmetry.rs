//! Symmetries of a structure: members of a group that could trade places without any effect on the rest.

use super::{CompiledModel, Component, Group, Logic, Timer};
use crate::numeric::distribution::Distribution;

/// A member is compared with at most this many unlike earlier ones, which keeps a wide group cheap.
const MAX_KINDS: usize = 16;

/// For each block, the first one that plays the same role, and so has the same importance.
pub fn representatives(model: &CompiledModel<'_>, is_long_run: bool) -> Vec<usize> {
    let mut first: Vec<usize> = (0..model.nodes.len()).collect();
    for group in model.nodes.iter().filter_map(|node| node.group) {
        let mut kinds: Vec<usize> = Vec::new();
        for &member in group.members.iter().filter(|_| ignores_order(group, model, is_long_run)) {
            match kinds.iter().find(|&&kind| are_interchangeable(kind, member, model)) {
                Some(&kind) if !has_ties(member, model) => pair_up(kind, member, model, &mut first),
                _ => kinds.extend((kinds.len() < MAX_KINDS).then_some(member)),
            }
        }
    }
    let root = |mut block: usize| {
        while first[block] != block {
            block = first[block];
        }
        block
    };
    (0..first.len()).map(root).collect()
}

/// For each block, the first part whose forcing leaves the same system. Such parts may differ by their turns in a
/// queue, but a forced one takes no turn, and of neighbours it does not matter which is missing.
pub fn same_when_forced(model: &CompiledModel<'_>, is_long_run: bool) -> Vec<usize> {
    let mut first: Vec<usize> = (0..model.nodes.len()).collect();
    let groups = model.nodes.iter().enumerate().filter_map(|(place, node)| Some((place, node.group?)));
    for (_, group) in
        groups.filter(|&(place, own)| ignores_order(own, model, is_long_run) && !is_in_fallible_spare(place, model))
    {
        for pair in group.members.windows(2) {
            let mut causes = model.structure.causes.iter().filter(|cause| cause.members.contains(&pair[0]));
            if pair[1] == pair[0] + 1
                && model.part_at(pair[0]).is_some()
                && are_interchangeable(pair[0], pair[1], model)
                && causes.all(|cause| cause.members.windows(2).any(|struck| struck == pair))
            {
                first[pair[1]] = first[pair[0]];
            }
        }
    }
    first
}

/// The classes of a group's members whose conditions can be exchanged in any state, if their lives are exponential.
pub fn lumpable_members(group: &Group, model: &CompiledModel<'_>) -> Vec<Vec<usize>> {
    let mut classes: Vec<Vec<usize>> = Vec::new();
    for &member in &group.members {
        match classes.iter_mut().take(MAX_KINDS).find(|class| are_interchangeable(class[0], member, model)) {
            Some(class) => class.push(member),
            None => classes.push(vec![member]),
        }
    }
    let is_part = |&block: &usize| model.part_at(block).is_some();
    // A spare is chosen by its place, which does not matter if all that are up are in the same condition.
    let is_whole_if_up = |member: &usize| {
        let series = model.nodes[*member].group.filter(|train| train.threshold() == Some(1));
        is_part(member) || series.is_some_and(|train| train.members.iter().all(is_part))
    };
    let ignores_order = match group.logic {
        Logic::Failed(_) | Logic::LoadShare { .. } => true,
        Logic::Standby { .. } => classes.len() == 1 && group.members.iter().all(is_whole_if_up),
        _ => false,
    };
    // Parts that only ever tie with each other take the same places in a queue whichever comes first.
    let tie_among_themselves = |class: &[usize]| {
        let mut causes = model.structure.causes.iter().filter(|cause| cause.members.contains(&class[0]));
        let is_untimed = |part: usize| model.parts[part].probability == 0.0 && model.parts[part].tests.is_none();
        class.iter().all(|&block| model.part_at(block).is_some_and(is_untimed))
            && causes.all(|cause| cause.members.len() == class.len())
            && !is_in_fallible_spare(model.nodes[class[0]].parents[0], model)
    };
    classes.retain(|class| {
        ignores_order && class.len() > 1 && (!has_ties(class[0], model) || tie_among_themselves(class))
    });
    classes
}

/// Whether a block lies in a member of a `standby` whose switch may fail, and so fails all of that member at once.
pub fn is_in_fallible_spare(block: usize, model: &CompiledModel<'_>) -> bool {
    let is_fallible = |parent: usize| model.nodes[parent].group.is_some_and(Group::has_fallible_switch);
    model.nodes[block].parents.iter().any(|&parent| is_fallible(parent) || is_in_fallible_spare(parent, model))
}

/// With one spare, a `standby` never has a choice among spares, so its order shows only in who runs at the start.
fn ignores_order(group: &Group, model: &CompiledModel<'_>, is_long_run: bool) -> bool {
    let keeps_cycling = |&block: &usize| match model.part_at(block).map(|part| &model.parts[part]) {
        Some(part) => {
            let is_smooth = |timer: &Option<Timer>| timer.as_ref().is_some_and(|timer| !timer.has_atoms);
            let may_tie = part.tests.is_some() || group.has_fallible_switch() || is_struck(block, model);
            is_smooth(&part.life)
                && part.repair.is_some()
                && part.replacement.is_none()
                && part.shelf.is_none()
                && part.tests.is_none_or(|tests| tests.duration == 0.0)
                && (is_smooth(&part.repair) || !may_tie)
        }
        None => model.nodes[block].group.is_some(),
    };
    match group.logic {
        Logic::Failed(_) | Logic::LoadShare { .. } => true,
        Logic::Standby { need, .. } => {
            is_long_run
                && group.members.len() == need + 1
                && group.members.iter().flat_map(|&member| &model.nodes[member].held).all(keeps_cycling)
        }
        _ => false,
    }
}

/// Whether a block is a member of a common cause.
pub fn is_struck(block: usize, model: &CompiledModel<'_>) -> bool {
    model.structure.causes.iter().any(|cause| cause.members.contains(&block))
}

/// Parts that ask for a crew at one instant are served in the order in which they are listed.
fn has_ties(member: usize, model: &CompiledModel<'_>) -> bool {
    let has_switch = || {
        model.nodes.iter().any(|node| {
            node.group.is_some_and(|group| {
                group.has_fallible_switch() && group.members.iter().any(|&own| model.nodes[own].leaf.is_none())
            })
        })
    };
    model.structure.held_by(&[member]).into_iter().filter_map(|block| Some(&model.parts[model.part_at(block)?])).any(
        |part| {
            let is_timed =
                part.tests.is_some() || part.probability > 0.0 || part.life.as_ref().is_some_and(|life| life.has_atoms);
            (part.crew.is_some() || part.shelf.is_some()) && (is_timed || is_struck(part.block, model) || has_switch())
        },
    )
}

fn pair_up(kind: usize, other: usize, model: &CompiledModel<'_>, first: &mut [usize]) {
    let members = |block: usize| model.structure.blocks[block].members();
    members(kind).iter().zip(members(other)).for_each(|(&kind, &other)| pair_up(kind, other, model, first));
    let [low, high] = [kind.min(other), kind.max(other)];
    first[high] = first[high].min(low);
}

/// Whether two blocks could trade places without any effect on the rest.
pub fn are_interchangeable(first: usize, second: usize, model: &CompiledModel<'_>) -> bool {
    let [one, other] = [first, second].map(|block| &model.nodes[block]);
    let is_private = [one, other].iter().all(|node| node.parents.len() == 1 && node.triggered.is_empty());
    let shocks_alike =
        model.structure.causes.iter().all(|cause| cause.members.contains(&first) == cause.members.contains(&second));
    let is_same = match (one.group.zip(other.group), model.part_at(first).zip(model.part_at(second))) {
        (Some((one, other)), _) => {
            (one.threshold(), one.members.len(), one.ageing) == (other.threshold(), other.members.len(), other.ageing)
                && matches!((&one.logic, &other.logic), (Logic::Failed(_), Logic::Failed(_)))
                && one.crews.is_none()
                && other.crews.is_none()
                && one.tolerates == other.tolerates
                && one.members.iter().zip(&other.members).all(|(&one, &other)| are_interchangeable(one, other, model))
        }
        (_, Some((one, other))) => {
            let [one, other] = [one, other].map(|part| &model.parts[part]);
            let [own, others] = [first, second].map(|block| model.structure.blocks[block].component());
            let settings =
                |part: &Component| part.numbers().map(|(name, _, number)| (name, number.value)).collect::<Vec<_>>();
            own == others
                || own.map(settings) == others.map(settings)
                    && (one.renewal, one.crew, one.shelf) == (other.renewal, other.crew, other.shelf)
                    && same_distribution(&one.replacement, &other.replacement)
                    && same_distribution(&one.life, &other.life)
                    && same_distribution(&one.repair, &other.repair)
        }
        _ => false,
    };
    is_private && shocks_alike && is_same
}

fn same_distribution(first: &Option<Timer>, second: &Option<Timer>) -> bool {
    match [first, second].map(|timer| timer.as_ref().map(|timer| &timer.law)) {
        [Some(Distribution::Family(first)), Some(Distribution::Family(second))] => first == second,
        [first, second] => first.is_none() && second.is_none(),
    }
}
