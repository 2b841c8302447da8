//! Decides whether a process is a Markov chain, and rewrites its exponential delays as rates.

use std::borrow::Cow;

use crate::ir::Clock;
use crate::numeric::Binary;
use crate::solve::Obstacle;
use crate::solve::formula::{Builder, Formula, Instruction, Point};
use crate::solve::{BoundOutcome, BoundRule, Process, Timing, Variable};

/// The first line that gives a process a memory.
pub fn find_memory(process: &Process) -> Option<Obstacle> {
    process.rules.iter().find_map(|rule| rate_of_delay(rule).err())
}

/// The same process with a rate in place of each exponential delay.
pub fn with_rates(mut process: Cow<'_, Process>) -> Result<Cow<'_, Process>, Obstacle> {
    let rates: Vec<_> = process.rules.iter().map(|rule| rate_of_delay(rule).ok().flatten()).collect();
    for (position, rate) in rates.into_iter().enumerate() {
        let Some(rate) = rate else { continue };
        let process = process.to_mut();
        let is_running_clock = process.rules[position].source.is_none() && !rate.variables().is_empty();
        let rate = if is_running_clock { freeze(process, position, &rate)? } else { rate };
        process.rules[position].timing = Timing::Rate(rate);
    }
    Ok(process)
}

fn rate_of_delay(rule: &BoundRule) -> Result<Option<Formula>, Obstacle> {
    let remembers = |formula: &&Formula| formula.uses(Clock::Sojourn) || formula.uses(Clock::Entered);
    if let Some(formula) =
        rule.weight().into_iter().chain(rule.outcomes.iter().map(|outcome| &outcome.probability)).find(remembers)
    {
        return Err(Obstacle { span: formula.span, reason: "this depends on when the state was entered" });
    }
    let Timing::After(delay) = &rule.timing else { return Ok(None) };
    let reason = match delay.memoryless_rate() {
        _ if rule.chance.is_some() => "the next state is chosen before this stay is drawn",
        _ if delay.uses(Clock::Entered) => "this delay depends on when the state was entered",
        Some(rate) => return Ok(Some(rate)),
        None => "this delay is not exponential, so it has a memory",
    };
    Err(Obstacle { span: rule.span, reason })
}

/// The distribution of a `when` rule's clock is fixed when the clock starts, while a rate follows the state. So the
/// variables that the rate reads get copies that hold their values from that moment, and the rate reads the copies.
fn freeze(process: &mut Process, clocked: usize, rate: &Formula) -> Result<Formula, Obstacle> {
    let guard = process.rules[clocked].guard.clone().unwrap_or_else(|| Formula::constant(1.0, rate.span));
    if !rate.is_substitutable() || !guard.is_substitutable() {
        return Err(Obstacle { span: rate.span, reason: "this delay is fixed by a measure that depends on the state" });
    }
    let (read, first_copy) = (rate.variables(), process.variables.len());
    for (copy, &original) in (first_copy..).zip(&read) {
        let idle = process.variables[original].lowest;
        process.variables.push(Variable { name: String::new(), ..process.variables[original].clone() });
        for (values, _) in &mut process.start {
            let state: Vec<f64> = values.iter().map(|&value| value as f64).collect();
            values.push(if guard.at(&Point::at(&state, 0.0)) == 1.0 { values[original] } else { idle });
        }
        for (position, rule) in process.rules.iter_mut().enumerate() {
            for outcome in &mut rule.outcomes {
                let value = next_copy(&guard, outcome, position == clocked, [original, copy], idle);
                outcome.updates.push((copy, value));
            }
        }
    }
    let mut builder = Builder::default();
    let result = builder.include_with(rate, |builder, slot| {
        Some(builder.add(Instruction::Variable(first_copy + read.binary_search(&slot).ok()?)))
    });
    Ok(builder.finish(result, rate.span))
}

/// A copy stays while its clock keeps running, takes the new value when the clock starts, and is otherwise idle.
fn next_copy(
    guard: &Formula,
    outcome: &BoundOutcome,
    restarts: bool,
    [original, copy]: [usize; 2],
    idle: i64,
) -> Formula {
    let mut builder = Builder::default();
    let updated = |builder: &mut Builder, slot: usize| {
        outcome.updates.iter().find(|(updated, _)| *updated == slot).map(|(_, value)| builder.include(value))
    };
    let (was_running, may_go_on) = (builder.include(guard), builder.constant(f64::from(!restarts)));
    let goes_on = builder.binary(Binary::And, was_running, may_go_on);
    let runs_after = builder.include_with(guard, updated);
    let fresh = updated(&mut builder, original).unwrap_or_else(|| builder.add(Instruction::Variable(original)));
    let (kept, idle) = (builder.add(Instruction::Variable(copy)), builder.constant(idle as f64));
    let while_running = builder.add(Instruction::Select(goes_on, kept, fresh));
    let result = builder.add(Instruction::Select(runs_after, while_running, idle));
    builder.finish(result, guard.span)
}
