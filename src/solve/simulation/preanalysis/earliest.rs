//! When a model can be down at the earliest, and whether it may stay up for ever.

use super::sketch::Sketch;
use crate::ir::connects;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{CompiledModel, Leaf, Part};
use crate::solve::system::{BlockKind, Logic, value_or};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    /// As far as can be told.
    Fails,
    MayLast,
    /// With some chance it is never down.
    Lasts,
}

/// A time before which it is surely up.
pub fn earliest_failure(model: &CompiledModel<'_>, sketches: &[Sketch]) -> f64 {
    let mut is_exposed = struck(model);
    for node in &model.nodes {
        if let Some(group) = node.group
            && matches!(&group.logic, Logic::Standby { switch, .. } if value_or(switch, 1.0) < 1.0)
        {
            group
                .members
                .iter()
                .flat_map(|&member| &model.nodes[member].held)
                .for_each(|&block| is_exposed[block] = true);
        }
    }
    at_the_root(model, |block, leaf| match leaf {
        _ if is_exposed[block] => 0.0,
        Leaf::Part(part) if model.parts[part].probability > 0.0 => 0.0,
        Leaf::Part(part) => earliest_wear(&model.parts[part]),
        Leaf::Process(process) => earliest_entry(&sketches[process]),
    })
}

pub fn fate(model: &CompiledModel<'_>, sketches: &[Sketch]) -> Fate {
    let is_struck = struck(model);
    let lasts = |doubtful: bool| {
        let lasts = |block: usize, leaf| match leaf {
            Leaf::Part(part) => {
                let part = &model.parts[part];
                let has_no_mean = || {
                    part.life.as_ref().is_some_and(|life| life.law.mean().is_ok_and(|mean| mean.value().is_infinite()))
                };
                !is_struck[block]
                    && part.probability < 1.0
                    && (earliest_wear(part).is_infinite() || doubtful && has_no_mean())
            }
            Leaf::Process(process) => {
                let (sketch, havens) = (&sketches[process], sketches[process].havens());
                let while_up = sketch.least_costs(sketch.starts.iter().copied(), false, |cost, from, _| {
                    if sketch.down[from] && model.nodes.len() == 1 { f64::INFINITY } else { cost }
                });
                sketch.starts.iter().any(|&start| havens[start])
                    || doubtful && havens.iter().zip(while_up).any(|(&is_haven, cost)| is_haven && cost.is_finite())
            }
        };
        at_the_root(model, |block, leaf| if lasts(block, leaf) { f64::INFINITY } else { 0.0 }).is_infinite()
    };
    let has_dead_switch = model
        .nodes
        .iter()
        .filter_map(|node| node.group)
        .any(|group| matches!(&group.logic, Logic::Standby { switch, .. } if value_or(switch, 1.0) == 0.0));
    match lasts(true) {
        true if !has_dead_switch && lasts(false) => Fate::Lasts,
        true if !has_dead_switch => Fate::MayLast,
        _ => Fate::Fails,
    }
}

fn struck(model: &CompiledModel<'_>) -> Vec<bool> {
    let mut is_struck = vec![false; model.nodes.len()];
    model.shocks.iter().flat_map(|shock| &shock.parts).for_each(|&part| is_struck[model.parts[part].block] = true);
    is_struck
}

fn earliest_wear(part: &Part) -> f64 {
    match part.life.as_ref().map(|life| &life.law) {
        None | Some(Distribution::Family(Family::Exponential { rate: 0.0 })) => f64::INFINITY,
        Some(life) if life.support().0 >= part.replace_at => f64::INFINITY,
        Some(life) => (life.support().0 - part.age).max(0.0) / part.fastest,
    }
}

fn earliest_entry(sketch: &Sketch) -> f64 {
    let times = sketch.least_costs(sketch.starts.iter().copied(), false, |time, _, step| {
        if step.starts_afresh { time + step.min_wait } else { time.max(step.min_wait) }
    });
    if sketch.is_whole { sketch.down_states().map(|state| times[state]).fold(f64::INFINITY, f64::min) } else { 0.0 }
}

/// The earliest time for the whole, from those of its parts and processes.
pub fn at_the_root(model: &CompiledModel<'_>, of_leaf: impl Fn(usize, Leaf) -> f64) -> f64 {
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
