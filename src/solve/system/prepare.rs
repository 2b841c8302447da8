//! Checks the numbers of a structure, and rewrites it into the plainest one that answers a question.

use std::borrow::Cow;

use rustc_hash::FxHashSet;

use super::{Block, BlockKind, Component, Group, Logic, Number, Structure, value_or};
use crate::ir::structure::Ageing;
use crate::ir::{Form, quantities};
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::Obstacle;
use crate::solve::formula::{Formula, Point};
use crate::solve::{BoundDistribution, BoundKind, Solved};
use crate::source::Diagnostic;

pub fn law_of(form: Form, parameter: Formula) -> BoundDistribution {
    BoundDistribution {
        span: parameter.span,
        kind: BoundKind::Family { form, arguments: vec![parameter], duration: true },
    }
}

pub fn rate_of(law: &BoundDistribution) -> Option<f64> {
    law.memoryless_rate().map(|rate| rate.at(&Point::ANYWHERE))
}

pub fn is_immediate(law: &BoundDistribution) -> bool {
    matches!(law.at(&Point::ANYWHERE), Ok(Distribution::Family(Family::Fixed { value: 0.0 })))
}

pub fn has_atom(law: &BoundDistribution) -> bool {
    let is_fixed = |family: &&Distribution| matches!(family, Distribution::Family(Family::Fixed { .. }));
    law.at(&Point::ANYWHERE).is_ok_and(|distribution| distribution.families().iter().any(is_fixed))
}

/// The structure with valid numbers, a rate for each common cause, and no setting that changes nothing.
pub fn checked(structure: &Structure) -> Solved<Structure> {
    let mut structure = structure.clone();
    for block in &mut structure.blocks {
        match &mut block.kind {
            BlockKind::Component(component) => check_component(component)?,
            BlockKind::Group(group) => {
                if let Logic::Standby { switch: Some(switch), .. } = &group.logic {
                    quantities::probability(switch.value.0, switch.span)?;
                }
                if let Some(cost) = group.downtime_cost {
                    quantities::Quantity::CostRate.validate(cost.value.0, cost.span)?;
                }
                group.tolerates = group.tolerates.take().filter(|time| !is_immediate(time));
            }
            BlockKind::Process(_) | BlockKind::Constant(_) => {}
        }
    }
    super::shares::take_out(&mut structure)?;
    for place in 0..structure.blocks.len() {
        if let Some(count) = as_plain_vote(&structure, place)
            && let BlockKind::Group(group) = &mut structure.blocks[place].kind
        {
            group.logic = Logic::Failed(count);
        }
    }
    Ok(structure)
}

fn check_component(component: &mut Component) -> Solved<()> {
    component.distributions().try_for_each(|(_, law)| law.at(&Point::ANYWHERE).map(drop))?;
    for (_, quantity, number) in component.numbers() {
        quantity.validate(number.value.0, number.span)?;
    }
    component.stock.iter().try_for_each(|stock| stock.lead_time.at(&Point::ANYWHERE).map(drop))?;
    component.stock.take_if(|stock| is_immediate(&stock.lead_time));
    component.replace_duration.take_if(|duration| is_immediate(duration));
    let shows_renewals = component.replace_duration.is_some() || component.replace_cost.is_some();
    let Component {
        life, repair, age, renewal, test_every, first_test, test_duration, replace_at, replace_every, ..
    } = component;
    if life.as_ref().is_none_or(|life| rate_of(life).is_some()) {
        if !shows_renewals {
            (*replace_at, *replace_every) = (None, None);
        }
        // The virtual age of a life without memory matters only to the time of its replacement.
        (*age, *renewal) = (replace_at.and(*age), replace_at.and(*renewal));
    } else if let (Some(life), Some(age)) = (life, *age)
        && life.at(&Point::ANYWHERE)?.at(age.value.0).is_ok_and(|tail| tail.cumulative_hazard.is_infinite())
    {
        return Err(Diagnostic::error(age.span, "no part with this life reaches this age"));
    }
    *renewal = renewal.filter(|(_, share)| share.value.0 > 0.0 && repair.is_some());
    *test_duration = test_duration.filter(|duration| duration.value.0 > 0.0);
    *test_every = test_every.filter(|_| repair.is_some() || test_duration.is_some());
    *first_test = first_test.filter(|first| test_every.is_some_and(|period| period.value != first.value));
    if let Some((duration, period)) = test_duration.zip(*test_every).filter(|(own, period)| own.value >= period.value) {
        let error = Diagnostic::error(duration.span, "a test must be shorter than the interval between tests");
        return Err(error.also(period.span, "this is the interval"));
    }
    component.valid_at = None;
    component.priority = component.crew.and(component.priority);
    component.dormant = component.dormant.filter(|speed| speed.value.0 > 0.0);
    Ok(())
}

/// Hot spares with a perfect switch, and partners that feel no load, are independent.
fn as_plain_vote(structure: &Structure, place: usize) -> Option<usize> {
    let group = structure.blocks[place].group()?;
    let all_parts = |test: &dyn Fn(&Component) -> bool| {
        structure.held_by(&[place]).into_iter().all(|part| match &structure.blocks[part].kind {
            BlockKind::Component(component) => {
                component.life.is_none() && component.replace_at.is_none() || test(component)
            }
            kind => !matches!(kind, BlockKind::Process(_)),
        })
    };
    let is_plain = match &group.logic {
        Logic::Standby { switch, .. } => {
            value_or(switch, 1.0) == 1.0
                && !group.adds_capacities
                && !group.members.iter().any(|&member| structure.blocks[member].is_shared_spare())
                && all_parts(&|part| value_or(&part.dormant, 0.0) == 1.0)
        }
        Logic::LoadShare { .. } => all_parts(&|part| part.overloaded.iter().all(|speed| speed.value.0 == 1.0)),
        _ => false,
    };
    group.threshold().filter(|_| is_plain)
}

/// A setting that no exact method covers.
pub fn find_obstacle(structure: &Structure) -> Option<Obstacle> {
    structure.blocks.iter().filter_map(Block::component).find_map(|part| {
        // Every field is named, so that a new setting does not compile until it is covered or refused.
        let Component {
            renewal,
            replace_at,
            replace_every,
            replace_duration: _,
            priority: _,
            stock: _,
            capacity: _,
            repair_cost: _,
            replace_cost: _,
            test_cost: _,
            downtime_cost: _,
            test_every,
            first_test: _,
            test_duration: _,
            valid_at: _,
            life: _,
            repair: _,
            probability: _,
            age: _,
            dormant: _,
            overloaded: _,
            crew: _,
        } = *part;
        match (renewal, replace_every) {
            (Some((_, share)), _) => Some(Obstacle { span: share.span, reason: "repairs leave some of the age" }),
            (_, Some(period)) => Some(Obstacle { span: period.span, reason: "the part is replaced by the calendar" }),
            _ => test_every.and(replace_at).map(|age| Obstacle { span: age.span, reason: REPLACED }),
        }
    })
}

pub const REPLACED: &str = "the part is replaced by its age";

pub fn find_replacement(structure: &Structure) -> Option<Obstacle> {
    structure
        .blocks
        .iter()
        .find_map(|block| Some(Obstacle { span: block.component()?.replace_at?.span, reason: REPLACED }))
}

/// A tolerance has a memory of the outage, so only one process of all parts can follow it.
pub fn find_tolerance(structure: &Structure) -> Option<Obstacle> {
    let reason = "short outages do not count";
    structure.blocks.iter().find_map(|block| Some(Obstacle { span: block.group()?.tolerates.as_ref()?.span, reason }))
}

/// What matters up to the first failure. The root becomes one series of all that fails it directly, and such parts lose
/// their repair, since it comes too late.
pub fn until_failure(structure: &Structure) -> Structure {
    let mut structure = structure.clone();
    let (mut members, mut pending) = (Vec::new(), vec![structure.root()]);
    let mut seen = vec![false; structure.blocks.len()];
    while let Some(place) = pending.pop() {
        if std::mem::replace(&mut seen[place], true) {
            continue;
        }
        match &mut structure.blocks[place].kind {
            BlockKind::Group(group) if group.tolerates.is_none() => {
                if group.ageing == Ageing::SystemUp {
                    group.ageing = Ageing::Always;
                }
                if group.threshold() == Some(1) && group.ageing == Ageing::Always {
                    pending.extend(group.members.iter().rev());
                    continue;
                }
            }
            BlockKind::Component(part) => {
                (part.repair, part.renewal) = (None, None);
                if part.test_duration.is_none() {
                    (part.test_every, part.first_test) = (None, None);
                }
            }
            _ => {}
        }
        members.push(place);
    }
    let Block { name, span, .. } = structure.blocks[structure.root()].clone();
    structure.blocks.push(Block { name, span, kind: BlockKind::Group(Group::new(Logic::Failed(1), members)) });
    structure.only(&[structure.root()]).0
}

/// The blocks that are in series, however the series is nested.
pub fn stages(structure: &Structure) -> Vec<usize> {
    let (mut stages, mut is_reached) = (Vec::new(), vec![false; structure.blocks.len()]);
    is_reached[structure.root()] = true;
    for (place, block) in structure.blocks.iter().enumerate().rev() {
        match block.group() {
            _ if !is_reached[place] => {}
            Some(group) if group.logic == Logic::Failed(1) && !group.is_dynamic() && group.tolerates.is_none() => {
                group.members.iter().for_each(|&member| is_reached[member] = true)
            }
            _ => stages.push(place),
        }
    }
    stages
}

/// The structure with a constant in place of each independent part that is surely failed, or surely never fails.
pub fn with_certain_parts_folded(structure: &Structure) -> Cow<'_, Structure> {
    let is_active = |&place: &usize| structure.blocks[place].group().is_some_and(Group::sets_speeds);
    let mut dependent = structure.held_by(&(0..structure.blocks.len()).filter(is_active).collect::<Vec<_>>());
    dependent.extend(structure.causes.iter().flat_map(|cause| &cause.members));
    let (mut folded, dependent) = (Cow::Borrowed(structure), FxHashSet::from_iter(dependent));
    for (place, block) in structure.blocks.iter().enumerate().filter(|(place, _)| !dependent.contains(place)) {
        let Some(part) = block.component() else { continue };
        let (probability, wears) =
            (value_or(&part.probability, 0.0), part.life.as_ref().is_some_and(|life| rate_of(life) != Some(0.0)));
        if probability == 1.0 && part.repair.is_none() || probability == 0.0 && !wears && !part.has_planned_outages() {
            folded.to_mut().blocks[place].kind =
                BlockKind::Constant(Number { value: probability.into(), span: block.span });
        }
    }
    folded
}

/// The structure with one block failed for good, or perfect. A perfect spare keeps its repair for when its switch fails,
/// or one such failure would put it out for good.
pub fn forced(structure: &Structure, place: usize, is_failed: bool) -> Structure {
    let mut structure = structure.clone();
    let probability = Some(Number { value: f64::from(is_failed).into(), span: structure.blocks[place].span });
    let has_switch = |(group, block): (usize, &Block)| {
        block.group().is_some_and(Group::has_fallible_switch) && structure.held_by(&[group]).contains(&place)
    };
    let forced = match structure.blocks[place].component() {
        Some(own) if !is_failed && structure.blocks.iter().enumerate().any(has_switch) => {
            let Component { repair, test_every, first_test, crew, priority, stock, .. } = own.clone();
            Component { repair, test_every, first_test, crew, priority, stock, ..Component::default() }
        }
        _ => Component { probability, ..Component::default() },
    };
    structure.blocks[place].kind = BlockKind::Component(Box::new(forced));
    structure.causes.iter_mut().for_each(|cause| cause.members.retain(|&member| member != place));
    structure.only(&[structure.root()]).0
}

/// The same for a part that is perfect, in the long run. In a cold pair it ends up working for good, so the whole pair
/// is perfect. Its partner would only lengthen the warm-up.
pub fn perfect_in_long_run(structure: &Structure, place: usize) -> Structure {
    let blocks = &structure.blocks;
    let is_private = |member: &usize| {
        blocks.iter().flat_map(Block::members).filter(|&other| other == member).count() == 1
            && structure.causes.iter().all(|cause| !cause.members.contains(member))
    };
    let is_cold = |part: &Component| {
        let fails = |life: &BoundDistribution| {
            life.at(&Point::ANYWHERE).is_ok_and(|law| law.mean().is_ok_and(|mean| mean.value().is_finite()))
        };
        part.dormant.is_none()
            && part.repair.is_some()
            && part.life.as_ref().is_some_and(fails)
            && part.test_duration.is_none()
            && part.replace_every.is_none()
    };
    let is_pair = |group: &Group| {
        matches!(group.logic, Logic::Standby { need: 1, .. })
            && group.members.len() == 2
            && group.members.contains(&place)
            && group.members.iter().all(|member| is_private(member) && blocks[*member].component().is_some_and(is_cold))
    };
    let has_ageing_rule = blocks.iter().filter_map(Block::group).any(|group| group.ageing != Ageing::Always);
    let pair = blocks.iter().position(|block| block.group().is_some_and(is_pair)).filter(|_| !has_ageing_rule);
    let is_in_spare = |pair: usize| {
        let sets_speeds = |holder: &usize| *holder != pair && blocks[*holder].group().is_some_and(Group::sets_speeds);
        structure.held_by(&Vec::from_iter((0..blocks.len()).filter(sets_speeds))).contains(&pair)
    };
    forced(structure, pair.filter(|&pair| !structure.has_triggers() && !is_in_spare(pair)).unwrap_or(place), false)
}

/// The structure with one block as its root, while all else that bears on that block goes on.
pub fn watching(structure: &Structure, place: usize) -> Structure {
    let held = structure.held_by(&[place]);
    let is_held = |block: &usize| held.binary_search(block).is_ok();
    let is_ruled = |(other, block): (usize, &Block)| {
        let shares = |pool_of: fn(&Component) -> Option<usize>| {
            let pool = block.component().and_then(pool_of);
            pool.is_some() && held.iter().any(|&own| structure.blocks[own].component().and_then(pool_of) == pool)
        };
        !is_held(&other)
            && (shares(|part| Some(part.crew?.pool))
                || shares(Component::shelf)
                || block.group().is_some_and(Group::sets_speeds) && structure.held_by(&[other]).iter().any(is_held))
    };
    let is_triggered =
        structure.causes.iter().any(|cause| cause.trigger.is_some() && cause.members.iter().any(is_held));
    let has_rivals = structure.blocks.iter().any(Block::is_shared_spare);
    if !is_triggered && !has_rivals && !structure.blocks.iter().enumerate().any(is_ruled) {
        return structure.only(&[place]).0;
    }
    let (mut structure, root) = (structure.clone(), structure.root());
    let span = structure.blocks[place].span;
    let never = Group::never_down(vec![root]);
    for group in [never, Group::new(Logic::Failed(1), vec![place, root + 1])] {
        structure.blocks.push(Block { name: String::new(), span, kind: BlockKind::Group(group) });
    }
    structure
}

/// Two structures side by side and independent of each other, under a root that is down while both are.
pub fn both_down(first: &Structure, second: &Structure) -> Structure {
    let (mut joined, mut second, offset) = (first.clone(), second.clone(), first.blocks.len());
    let pools = first.blocks.iter().filter_map(|block| Some(block.component()?.crew?.pool + 1)).max().unwrap_or(0);
    let shelves = first.blocks.iter().filter_map(|block| Some(block.component()?.shelf()? + 1)).max().unwrap_or(0);
    for block in &mut second.blocks {
        match &mut block.kind {
            BlockKind::Component(part) => {
                part.crew.iter_mut().for_each(|crew| crew.pool += pools);
                part.stock.iter_mut().for_each(|stock| stock.shelf += shelves);
            }
            BlockKind::Group(group) => group.members.iter_mut().for_each(|member| *member += offset),
            BlockKind::Process(_) | BlockKind::Constant(_) => {}
        }
    }
    second.causes.iter_mut().for_each(|cause| cause.renumber(|block| block + offset));
    let (roots, span) = (vec![first.root(), offset + second.root()], second.blocks[second.root()].span);
    joined.blocks.extend(second.blocks);
    joined.causes.extend(second.causes);
    joined.blocks.push(Block {
        name: String::new(),
        span,
        kind: BlockKind::Group(Group::new(Logic::Failed(2), roots)),
    });
    joined
}
