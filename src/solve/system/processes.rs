//! What can be told of a process from its rules, without solving it.

use rustc_hash::FxHashSet;

use super::prepare::has_atom;
use crate::ir::Clock;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::formula::{Formula, Point};
use crate::solve::{BoundDistribution, BoundRule, Process, Timing};

fn holds(formula: &Formula, value: i64) -> bool {
    formula.at(&Point::at(&[value as f64], 0.0)) != 0.0
}

/// Known only for a process with one variable, where it is enough that nothing leaves a down state.
pub fn stays_down(process: &Process) -> bool {
    let ([variable], Some(down)) = (&process.variables[..], &process.down) else { return false };
    variable.highest - variable.lowest < 10_000
        && process.rules.iter().all(|rule| {
            let mut sources = rule.source.map_or(variable.lowest..=variable.highest, |(_, state)| state..=state);
            !sources.any(|value| holds(down, value) && rule.guard.as_ref().is_none_or(|guard| holds(guard, value)))
        })
}

/// Whether it may go down at one exact instant, which no rate describes.
pub fn may_jump_down(process: &Process) -> bool {
    let leaves_down =
        |rule: &BoundRule| process.down.as_ref().zip(rule.source).is_some_and(|(down, (_, state))| holds(down, state));
    process.rules.iter().any(|rule| match &rule.timing {
        Timing::After(delay) => !delay.is_fixed() || has_atom(delay) && !leaves_down(rule),
        timing => matches!(timing, Timing::At(_)),
    })
}

pub fn follows_calendar(process: &Process) -> bool {
    let mut formulas = process.rules.iter().flat_map(BoundRule::timing_formulas);
    process.phase_times().next().is_some()
        || formulas.any(|formula| formula.uses(Clock::Time) || formula.uses(Clock::Entered))
}

/// Whether a stay may be sure to end, and yet have no mean.
pub fn may_have_heavy_tail(process: &Process) -> bool {
    process.rules.iter().any(|rule| match &rule.timing {
        Timing::After(delay) => delay.uses(Clock::Age),
        _ => rule.has_memory(),
    })
}

/// Whether it may come to go round at fixed times for ever. Two such processes keep their phase, so the long-run shares
/// of their time do not multiply.
pub fn may_keep_time(process: &Process) -> bool {
    let rules: Vec<_> = process.rules.iter().map(|rule| (rule, delay_of(rule))).collect();
    let is_exact = |(rule, delay): &&(&BoundRule, Option<Distribution>)| match (delay, &rule.timing) {
        (Some(delay), _) => {
            delay.families().iter().all(|family| matches!(family, Distribution::Family(Family::Fixed { .. })))
        }
        (None, Timing::After(law)) => law.memoryless_rate().is_none(),
        _ => false,
    };
    if rules.iter().any(|(rule, _)| rule.source.is_none()) {
        return rules.iter().filter(is_exact).count() >= rules.len().min(2);
    }
    let mut exact: FxHashSet<i64> =
        rules.iter().filter(is_exact).filter_map(|(rule, _)| Some(rule.source?.1)).collect();
    let from =
        |state: i64| rules.iter().filter(move |(rule, _)| rule.source.is_some_and(|(_, source)| source == state));
    // The states that are left only at exact times, and only for others like them.
    loop {
        let keeps_time = |&state: &i64| {
            let end =
                from(state).filter_map(|(_, delay)| Some(delay.as_ref()?.support().1)).fold(f64::INFINITY, f64::min);
            let can_fire = |entry: &&(&BoundRule, Option<Distribution>)| match (&entry.1, &entry.0.timing) {
                (Some(delay), _) => entry.0.chance.is_some() || delay.support().0 <= end,
                (_, Timing::Rate(rate)) => rate.as_constant() != Some(0.0),
                (_, timing) => !matches!(timing, Timing::At(_)),
            };
            let targets = |rule: &'_ BoundRule| {
                rule.outcomes.iter().filter_map(|outcome| outcome.updates.first()?.1.as_constant()).collect::<Vec<_>>()
            };
            from(state)
                .filter(can_fire)
                .all(|entry| is_exact(&entry) && targets(entry.0).iter().any(|&to| exact.contains(&(to as i64))))
        };
        let kept: FxHashSet<i64> = exact.iter().copied().filter(keeps_time).collect();
        if kept.len() == exact.len() {
            return !kept.is_empty();
        }
        exact = kept;
    }
}

fn delay_of(rule: &BoundRule) -> Option<Distribution> {
    let Timing::After(law) = &rule.timing else { return None };
    Some(law).filter(|law| BoundDistribution::is_fixed(law))?.at(&Point::ANYWHERE).ok()
}
