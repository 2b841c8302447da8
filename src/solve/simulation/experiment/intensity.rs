//! The rate of failing at a given time. Counting failures near it would waste nearly every run.

use crate::solve::simulation::engine::{Dice, World, just_after};

/// If more clocks than this are running, this many are drawn by their hazards.
const MOST_TRIED: usize = 8;

/// The sum over the running clocks of their hazards, times the failures that their ringing would bring at once.
pub fn intensity(world: &World<'_>, time: f64, is_final: bool, dice: &mut Dice) -> f64 {
    let (blueprint, time) = (world.blueprint, time.max(world.now));
    let mut hazards = Vec::new();
    for clock in 0..blueprint.clocks.len() {
        let Some(pace) = dice.or_fail(world.pace(clock, blueprint.negates()), None) else { continue };
        pace.charge(dice);
        let hazard = pace.hazard_after(time - world.now).map_err(|fault| world.fault_of(clock, fault));
        hazards.extend(Some((clock, dice.or_fail(hazard, 0.0))).filter(|&(_, hazard)| hazard > 0.0));
    }
    let total: f64 = hazards.iter().map(|(_, hazard)| hazard).sum();
    if hazards.len() > MOST_TRIED && total.is_finite() {
        // Systematic sampling: evenly spaced points on the running sum of the hazards.
        let (gap, mut sum) = (total / MOST_TRIED as f64, dice.uniform());
        for (_, hazard) in &mut hazards {
            let before = sum;
            sum += *hazard / gap;
            *hazard = gap * (sum.floor() - before.floor());
        }
    }
    let tried = hazards.into_iter().filter(|&(_, hazard)| hazard > 0.0);
    let rates = tried.map(|(clock, hazard)| (hazard, failures_after(world, clock, time, is_final, dice)));
    rates.filter(|&(_, failures)| failures > 0.0).map(|(hazard, failures)| hazard * failures).sum()
}

fn failures_after(world: &World<'_>, clock: usize, time: f64, is_final: bool, dice: &mut Dice) -> f64 {
    let (mut trial, mut was_down, mut failures) = (world.clone(), world.is_down(), 0.0);
    dice.work += 8 + world.blueprint.nodes.len() as u64 / 4;
    trial.force(clock, time, dice);
    loop {
        failures += f64::from(trial.is_down() && !was_down);
        if trial.next_time() > just_after(time) || is_final && failures > 0.0 || dice.has_failed() {
            return failures;
        }
        was_down = trial.is_down();
        trial.step(dice);
    }
}
