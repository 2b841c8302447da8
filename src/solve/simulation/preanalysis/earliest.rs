//! The earliest time at which a model can be down, and whether its MTTF is infinite.

use super::reachability::ReachabilityGraph;
use crate::ir::connects;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::system::{BlockKind, CompiledModel, Group, Leaf, Logic, Part, value_or};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MeanLife {
    /// No way to survive for ever was found.
    Finite,
    PossiblyInfinite,
    /// With a positive probability the model is never down.
    Infinite,
}

/// A time before which the model is certainly up.
pub fn earliest_failure(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph]) -> f64 {
    earliest_failure_without(model, graphs, |_| false)
}

/// Whether failures certainly end. A spare that only its switch can fail is repaired until it starts, and then runs on.
pub fn is_up_in_long_run(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph]) -> bool {
    let starts_some_day = |spare: usize| {
        let part = model.part_at(spare).map(|part| &model.parts[part]);
        part.is_some_and(|part| {
            part.life.is_none()
                && part
                    .repair
                    .as_ref()
                    .is_some_and(|repair| repair.law.mean().is_ok_and(|mean| mean.value().is_finite()))
        })
    };
    let can_start = standby_switches(model).all(|(_, switch)| switch > 0.0);
    earliest_failure_without(model, graphs, |spare| can_start && starts_some_day(spare)).is_infinite()
}

/// Leaves out the failures of the switch for some spares.
fn earliest_failure_without(
    model: &CompiledModel<'_>,
    graphs: &[ReachabilityGraph],
    is_left_out: impl Fn(usize) -> bool,
) -> f64 {
    let mut is_exposed = shocked_blocks(model);
    model
        .demands
        .iter()
        .flat_map(|demand| &demand.parts)
        .chain(triggered_parts(model))
        .for_each(|&part| is_exposed[model.parts[part].block] = true);
    for (group, _) in standby_switches(model).filter(|&(_, switch)| switch < 1.0) {
        let held =
            group.members.iter().filter(|&&member| !is_left_out(member)).flat_map(|&member| &model.nodes[member].held);
        held.for_each(|&block| is_exposed[block] = true);
    }
    system_failure_time(model, false, |block, leaf| match leaf {
        _ if is_exposed[block] => 0.0,
        Leaf::Part(part) if model.parts[part].probability > 0.0 => 0.0,
        Leaf::Part(part) => earliest_own_failure(&model.parts[part]),
        Leaf::Process(process) => earliest_down_state(&graphs[process]),
    })
}

pub fn mean_life(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph]) -> MeanLife {
    let (is_shocked, mut is_triggered) = (shocked_blocks(model), vec![false; model.nodes.len()]);
    triggered_parts(model).for_each(|&part| is_triggered[model.parts[part].block] = true);
    let survives = |include_possible: bool| {
        let survives = |block: usize, leaf| match leaf {
            Leaf::Part(part) => {
                let part = &model.parts[part];
                let has_no_mean = || {
                    part.life.as_ref().is_some_and(|life| life.law.mean().is_ok_and(|mean| mean.value().is_infinite()))
                };
                !is_shocked[block]
                    && (include_possible || !is_triggered[block])
                    && part.probability < 1.0
                    && (earliest_own_failure(part).is_infinite() || include_possible && has_no_mean())
            }
            Leaf::Process(process) => {
                let (graph, safe_states) = (&graphs[process], graphs[process].safe_states());
                let while_up = graph.least_costs(graph.starts.iter().copied(), false, |cost, from, _| {
                    if graph.down[from] && model.nodes.len() == 1 { f64::INFINITY } else { cost }
                });
                graph.starts.iter().any(|&start| safe_states[start])
                    || include_possible
                        && safe_states.iter().zip(while_up).any(|(&is_safe, cost)| is_safe && cost.is_finite())
            }
        };
        system_failure_time(
            model,
            include_possible,
            |block, leaf| if survives(block, leaf) { f64::INFINITY } else { 0.0 },
        )
        .is_infinite()
    };
    let has_dead_switch = standby_switches(model).any(|(_, switch)| switch == 0.0);
    match survives(true) {
        true if !has_dead_switch && survives(false) => MeanLife::Infinite,
        true if !has_dead_switch => MeanLife::PossiblyInfinite,
        _ => MeanLife::Finite,
    }
}

/// Each standby group, with the probability that its switch works.
pub fn standby_switches<'a>(model: &CompiledModel<'a>) -> impl Iterator<Item = (&'a Group, f64)> {
    model.nodes.iter().filter_map(|node| node.group).filter_map(|group| match &group.logic {
        Logic::Standby { switch, .. } => Some((group, value_or(switch, 1.0))),
        _ => None,
    })
}

pub fn triggered_parts<'m>(model: &'m CompiledModel<'_>) -> impl Iterator<Item = &'m usize> {
    model.nodes.iter().flat_map(|node| &node.triggered)
}

fn shocked_blocks(model: &CompiledModel<'_>) -> Vec<bool> {
    let mut is_shocked = vec![false; model.nodes.len()];
    model.shocks.iter().flat_map(|shock| &shock.parts).for_each(|&part| is_shocked[model.parts[part].block] = true);
    is_shocked
}

/// A test or a replacement that takes time counts as one.
fn earliest_own_failure(part: &Part) -> f64 {
    let by_test = part.tests.filter(|tests| tests.duration > 0.0).map_or(f64::INFINITY, |tests| tests.runs()[0]);
    let by_age = (part.replace_at - part.age).max(0.0) / part.max_speed;
    let by_renewal = part.replacement.as_ref().map_or(f64::INFINITY, |_| part.replace_every.min(by_age));
    let oldest = part.replace_at.min(part.age + part.replace_every * part.max_speed);
    by_test.min(by_renewal).min(match part.life.as_ref().map(|life| &life.law) {
        None | Some(Distribution::Family(Family::Exponential { rate: 0.0 })) => f64::INFINITY,
        Some(life) if life.support().0 >= oldest => f64::INFINITY,
        Some(life) => (life.support().0 - part.age).max(0.0) / part.max_speed,
    })
}

/// Whether a member that fails too early may stay down for good.
fn may_stay_out_of_order(group: &Group, model: &CompiledModel<'_>) -> bool {
    let mut held = model.structure.held_by(&group.members[1..]).into_iter().map(|block| &model.structure.blocks[block]);
    held.any(|block| block.group().is_none() && block.component().is_none_or(|part| part.repair.is_none()))
}

fn earliest_down_state(graph: &ReachabilityGraph) -> f64 {
    let times = graph.least_costs(graph.starts.iter().copied(), false, |time, _, edge| {
        if edge.starts_afresh { time + edge.min_wait } else { time.max(edge.min_wait) }
    });
    if graph.is_complete { graph.down_states().map(|state| times[state]).fold(f64::INFINITY, f64::min) } else { 0.0 }
}

/// Propagates failure times from the parts and processes through the groups to the root. Where the order of
/// the failures matters, `is_latest` says whether to take the best case.
pub fn system_failure_time(model: &CompiledModel<'_>, is_latest: bool, of_leaf: impl Fn(usize, Leaf) -> f64) -> f64 {
    let mut times: Vec<f64> = Vec::new();
    for (place, node) in model.nodes.iter().enumerate() {
        let time = match (&model.structure.blocks[place].kind, node.leaf) {
            (_, Some(leaf)) => of_leaf(place, leaf),
            (BlockKind::Constant(truth), _) if truth.value.0 != 1.0 => f64::INFINITY,
            (BlockKind::Group(group), _) => {
                let mut sorted: Vec<f64> =
                    group.members.iter().map(|&member| times[member]).chain([0.0, f64::INFINITY]).collect();
                sorted.sort_by(f64::total_cmp);
                let out = match &group.logic {
                    Logic::Paths(arrows) => {
                        let works = |time: &f64| {
                            connects(arrows, group.members.len(), |member| times[group.members[member]] > *time)
                        };
                        sorted[sorted.partition_point(works).min(sorted.len() - 1)]
                    }
                    Logic::SharedSpare if !is_latest => 0.0,
                    Logic::InOrder if is_latest && may_stay_out_of_order(group, model) => f64::INFINITY,
                    _ => sorted[group.threshold().unwrap_or(0).min(sorted.len() - 1)],
                };
                out + node.tolerance.as_ref().map_or(0.0, |(timer, _)| timer.law.support().0)
            }
            _ => 0.0,
        };
        times.push(time);
    }
    times[model.root()]
}
