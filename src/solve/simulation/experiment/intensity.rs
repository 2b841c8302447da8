//! The rate of failing at a given time. Counting failures near it would waste nearly every run, and blur its corners.
//!
//! A failure comes by a hazard, or a fixed lag after something that did. So each running clock is rung on trial at the
//! time less each lag, and scores its hazard if a failure then falls at that very time.

use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{Blueprint, Dice, Onset, Part, World, just_after};

/// If more clocks than this are running, this many are drawn by their hazards.
const MAX_TRIED: usize = 8;
const MAX_LAGS: usize = 24;
const WORK_TO_FIND_LAGS: u64 = 100_000;

/// Whether two lags are the same, when they were measured at a time.
pub fn is_same_lag(first: f64, second: f64, time: f64) -> bool {
    (first - second).abs() <= 1e-12 * time
}

/// Zero, the fixed times of the model, and what sums of them show before failures in some runs.
pub fn lags(blueprint: &Blueprint<'_>, mut dice: Dice, end: f64) -> Vec<f64> {
    let timers = blueprint
        .parts
        .iter()
        .flat_map(|part| &part.life)
        .chain(blueprint.nodes.iter().filter_map(|node| Some(&node.tolerance.as_ref()?.0)));
    let delays = blueprint.processes.iter().flat_map(|book| &book.entries).flat_map(|entry| &entry.delay);
    let fixed =
        |law: &Distribution| if let Distribution::Family(Family::Fixed { value }) = law { Some(*value) } else { None };
    let mut found: Vec<f64> =
        timers.map(|timer| &timer.law).chain(delays).flat_map(Distribution::families).filter_map(fixed).collect();
    let mut world = World::new(blueprint);
    dice.horizon = end;
    while dice.work < WORK_TO_FIND_LAGS {
        world.start_naturally(&mut dice);
        while world.next_time() <= end && dice.work < 10 * WORK_TO_FIND_LAGS {
            let was_down = world.is_down();
            world.step(&mut dice);
            if let (Onset::After(cause), false, true) = (world.onset, was_down, world.is_down()) {
                found.push(world.now - cause);
            }
        }
    }
    let mut lags = vec![0.0];
    for lag in found.into_iter().filter(|&lag| lag <= end) {
        lags.extend((lags.len() < MAX_LAGS && !lags.iter().any(|&known| is_same_lag(known, lag, end))).then_some(lag));
    }
    lags
}

/// The rate of the failures at a time that come so long after their cause. That cause is in the present stay.
pub fn intensity(world: &World<'_>, time: f64, lag: f64, is_final: bool, dice: &mut Dice) -> f64 {
    let (blueprint, cause) = (world.blueprint, (time - lag).max(world.now));
    let fails_when_new =
        |part: &Part| part.life.as_ref().is_some_and(|life| life.has_atoms && life.law.has_atom_at(0.0));
    let (mut hazards, with_repairs) =
        (Vec::new(), lag > 0.0 || blueprint.negates() || blueprint.parts.iter().any(fails_when_new));
    for clock in 0..blueprint.clocks.len() {
        let Some(pace) = dice.or_fail(world.pace(clock, with_repairs), None) else { continue };
        pace.charge(dice);
        let hazard = pace.hazard_after(cause - world.now).map_err(|fault| world.fault_of(clock, fault));
        hazards.extend(Some((clock, dice.or_fail(hazard, 0.0))).filter(|&(_, hazard)| hazard > 0.0));
    }
    let total: f64 = hazards.iter().map(|(_, hazard)| hazard).sum();
    if hazards.len() > MAX_TRIED && total.is_finite() {
        // Systematic sampling: evenly spaced points on the running sum of the hazards.
        let (gap, mut sum) = (total / MAX_TRIED as f64, dice.uniform());
        for (_, hazard) in &mut hazards {
            let before = sum;
            sum += *hazard / gap;
            *hazard = gap * (sum.floor() - before.floor());
        }
    }
    let tried = hazards.into_iter().filter(|&(_, hazard)| hazard > 0.0);
    let rates = tried.map(|(clock, hazard)| (hazard, failures_at(time, world, (clock, cause), is_final, dice)));
    rates.filter(|&(_, failures)| failures > 0.0).map(|(hazard, failures)| hazard * failures).sum()
}

fn failures_at(time: f64, world: &World<'_>, (clock, cause): (usize, f64), is_final: bool, dice: &mut Dice) -> f64 {
    let (mut trial, mut was_down, mut failures) = (world.clone(), world.is_down(), 0.0);
    dice.work += 8 + world.blueprint.nodes.len() as u64 / 4;
    // The rate is that from this time on, so the trial comes just after whatever is scheduled for it.
    let (cause, end) = (just_after(just_after(cause)) + 32.0 * f64::EPSILON * time, time * (1.0 + 1e-13));
    trial.force(clock, cause, dice);
    loop {
        let has_failed = trial.is_down() && !was_down;
        let is_its_own = trial.now == cause || trial.onset == Onset::After(cause);
        failures += f64::from(has_failed && is_its_own && is_same_lag(trial.now, time, time));
        if trial.next_time() > end || is_final && has_failed || dice.has_failed() {
            return failures;
        }
        was_down = trial.is_down();
        trial.step(dice);
    }
}
