//! Turns a generated process with one clock with memory at a time into a Markov chain with the same long run.

use crate::solve::formula::{Formula, Point};
use crate::solve::markov::regenerative::{State, equivalent_rates};
use crate::solve::{BoundRule, Process, Settings, Timing};

/// Replaces each delay by a rate, and gives the relative error of that. Nothing if the method does not fit.
pub fn replace_delays(process: &mut Process, continues_delay: &[bool], settings: &Settings) -> Option<f64> {
    let constant = |formula: &Formula| (!formula.uses(crate::ir::Clock::Time)).then(|| formula.at(&Point::ANYWHERE));
    let source = |rule: &BoundRule| rule.source.map(|(_, state)| state as usize);
    let mut states: Vec<State> =
        continues_delay.iter().map(|&continues_delay| State { continues_delay, ..State::default() }).collect();
    for rule in &process.rules {
        let outcomes = rule.outcomes.iter();
        let outcomes = outcomes.map(|own| Some((constant(&own.updates[0].1)? as usize, constant(&own.probability)?)));
        let (outcomes, state) = (outcomes.collect::<Option<Vec<_>>>()?, &mut states[source(rule)?]);
        match &rule.timing {
            Timing::Rate(rate) => {
                let rate = constant(rate)?;
                state.transitions.extend(outcomes.into_iter().map(|(target, chance)| (target, rate * chance)));
            }
            Timing::After(law) if state.delay.is_none() && outcomes.iter().all(|&(next, _)| !continues_delay[next]) => {
                state.delay = Some((law.at(&Point::ANYWHERE).ok()?, outcomes));
            }
            _ => return None,
        }
    }
    if states.iter().any(|state| state.continues_delay && state.delay.is_none()) {
        return None;
    }
    let (rates, error) = equivalent_rates(&states, settings)?;
    for rule in process.rules.iter_mut().filter(|rule| matches!(rule.timing, Timing::After(_))) {
        rule.timing = Timing::Rate(Formula::constant(rates[source(rule)?], rule.span));
    }
    Some(error)
}
