//! What one run could score in a state that no run has shown: how long such a state may last, and how much it may score
//! per unit of time. A rare state can carry much of a mean, so the confidence interval allows for one.

use super::earliest::{standby_switches, triggered_parts};
use super::reachability::{MAX_TIMED_RATE, ReachabilityGraph, Transition};
use super::samples::states_for_quantity;
use super::{TIME_LIMIT, time_at_hazard};
use crate::solve::Timing;
use crate::solve::formula::{Formula, Point};
use crate::solve::measures::Quantity;
use crate::solve::system::{CompiledModel, CompiledProcess, Part, Timer};

/// The cumulative hazard at the 95th percentile, which is taken as a long outage or sojourn.
pub const LONG_HAZARD: f64 = 3.0;

/// The longest outage of any part or process. In the long run, unrepaired parts have already failed and do not count.
pub fn longest_outage(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph], is_long_run: bool) -> f64 {
    let spares = standby_switches(model).filter(|&(_, switch)| switch < 1.0).flat_map(|(group, _)| &group.members);
    let mut spares = spares.flat_map(|&member| &model.nodes[member].held).filter_map(|&block| model.part_at(block));
    let mut struck = model.demands.iter().flat_map(|demand| &demand.parts).chain(triggered_parts(model));
    if spares.any(|part| model.parts[part].is_passive()) || struck.any(|&part| model.parts[part].is_passive()) {
        // One failure of its switch, or one common cause, puts it out for good.
        return f64::INFINITY;
    }
    let lead_time = |part: &Part| part.shelf.map_or(0.0, |shelf| long_time(&model.shelves[shelf].lead_time));
    let of_part = |part: &Part| match &part.repair {
        Some(repair) => {
            long_time(repair)
                + lead_time(part)
                + part.tests.map_or(0.0, |tests| tests.period().max(if is_long_run { 0.0 } else { tests.ends.first }))
        }
        None if is_long_run && (part.life.is_some() || part.probability.fract() == 0.0) => part.test_interval(),
        None => f64::INFINITY,
    };
    let of_process = |graph: &ReachabilityGraph| {
        let (_, closed) = graph.classes();
        if !graph.is_complete || closed.iter().filter(|&&is_closed| is_closed).count() > 1 {
            return f64::INFINITY;
        }
        let stay = |state: usize| LONG_HAZARD / graph.exit_rate(state);
        let stays = (0..graph.len()).filter(|&state| graph.down[state] || !graph.starts.contains(&state)).map(stay);
        stays.filter(|stay| stay.is_finite() || !is_long_run).fold(0.0, f64::max)
    };
    let replacements = model.parts.iter().flat_map(|part| &part.replacement).map(long_time);
    model.parts.iter().map(of_part).chain(replacements).chain(graphs.iter().map(of_process)).fold(0.0, f64::max)
}

fn long_time(timer: &Timer) -> f64 {
    let laws = timer.law.families().into_iter().chain([&timer.law]);
    largest_finite(laws.map(|law| time_at_hazard(law, LONG_HAZARD).unwrap_or(TIME_LIMIT)))
}

/// By how much a quantity, up to a time, may differ between a state that no run has shown and those next to it.
pub fn unseen_level(quantity: Quantity<'_>, model: &CompiledModel<'_>, graphs: &[ReachabilityGraph], time: f64) -> f64 {
    match quantity {
        Quantity::Down | Quantity::Up => 1.0,
        Quantity::Formula(formula) if !model.is_lone_process() => {
            let values =
                states_for_quantity(formula, model).into_iter().map(|state| formula.at(&Point::at(&state, time)));
            let values: Vec<f64> = values.filter(|value| value.is_finite()).collect();
            let lowest = values.iter().copied().fold(f64::INFINITY, f64::min);
            // A function that is the same in all these states may still differ in another.
            Some(largest_finite(values.iter().map(|value| value - lowest))).filter(|&range| range > 0.0).unwrap_or(1.0)
        }
        Quantity::Formula(formula) => graphs.first().map_or(0.0, |graph| largest_jump(formula, graph, time)),
        Quantity::Failures => {
            let parts = model.parts.iter().map(|part| highest_hazard(part, time));
            let processes =
                model.processes.iter().zip(graphs).map(|(own, graph)| highest_failure_rate(own, graph, time));
            parts.chain(processes).chain(model.shocks.iter().map(|shock| shock.rate)).sum()
        }
    }
}

fn largest_finite(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().filter(|value| value.is_finite()).fold(0.0, f64::max)
}

/// Over one transition, or between two initial states. The whole range would overstate it for a counter.
fn largest_jump(formula: &Formula, graph: &ReachabilityGraph, time: f64) -> f64 {
    let values: Vec<f64> = graph.states.iter().map(|state| formula.at(&Point::at(state, time))).collect();
    let steps =
        graph.transitions.iter().enumerate().flat_map(|(from, own)| own.iter().map(move |step| (from, step.to)));
    let starts = graph.starts.iter().map(|&start| (graph.starts[0], start));
    largest_finite(steps.chain(starts).map(|(from, to)| (values[to] - values[from]).abs()))
}

/// The hazard at the greatest likely age, or its mean up to there, which stands for a hazard that falls.
fn highest_hazard(part: &Part, time: f64) -> f64 {
    let Some(life) = &part.life else { return 0.0 };
    let old = time_at_hazard(&life.law, LONG_HAZARD).unwrap_or(TIME_LIMIT).max(part.age);
    let age = (part.age + time * part.max_speed).min(part.replace_at).min(old);
    life.law.at(age).map_or(0.0, |tail| part.max_speed * largest_finite([tail.hazard, tail.cumulative_hazard / age]))
}

/// Among the up states, by the typical rates or by those at the time.
fn highest_failure_rate(compiled: &CompiledProcess<'_>, graph: &ReachabilityGraph, time: f64) -> f64 {
    let of_state = |state: usize| {
        let rate = |step: &Transition| match &compiled.process.rules[step.rule].timing {
            Timing::Rate(rate) => {
                largest_finite([step.rate, step.chance * rate.at(&Point::at(&graph.states[state], time))])
            }
            _ if step.min_wait == 0.0 && step.rate < MAX_TIMED_RATE => step.rate,
            _ => 0.0,
        };
        graph.transitions[state].iter().filter(|step| graph.down[step.to]).map(rate).sum()
    };
    largest_finite((0..graph.len()).filter(|&state| !graph.down[state]).map(of_state))
}
