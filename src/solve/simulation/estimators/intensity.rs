//! The rate of failing at a given time. Counting failures near it would waste nearly every run, and blur its corners.
//!
//! A failure comes by a hazard, or a fixed lag after something that did. So each running clock is rung on trial at the
//! time less each lag, and scores its hazard if a failure then falls at that very time.

use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{CompiledModel, Onset, Part, Sampler, SimulationState, just_after};

/// If more clocks than this are running, this many are drawn by their hazards.
const MAX_TRIED: usize = 8;
const MAX_LAGS: usize = 24;
const WORK_TO_FIND_LAGS: u64 = 100_000;

/// Whether two lags are the same, when they were measured at a time.
pub fn is_same_lag(first: f64, second: f64, time: f64) -> bool {
    (first - second).abs() <= 1e-12 * time
}

/// Zero, the fixed times of the model, and what sums of them show before failures in some runs.
pub fn lags(model: &CompiledModel<'_>, mut sampler: Sampler, end: f64) -> Vec<f64> {
    let timers = model
        .parts
        .iter()
        .flat_map(|part| &part.life)
        .chain(model.nodes.iter().filter_map(|node| Some(&node.tolerance.as_ref()?.0)));
    let delays = model.processes.iter().flat_map(|compiled| &compiled.entries).flat_map(|entry| &entry.delay);
    let fixed =
        |law: &Distribution| if let Distribution::Family(Family::Fixed { value }) = law { Some(*value) } else { None };
    let mut found: Vec<f64> =
        timers.map(|timer| &timer.law).chain(delays).flat_map(Distribution::families).filter_map(fixed).collect();
    let mut sim = SimulationState::new(model);
    sampler.horizon = end;
    while sampler.work < WORK_TO_FIND_LAGS {
        sim.start_naturally(&mut sampler);
        while sim.next_time() <= end && sampler.work < 10 * WORK_TO_FIND_LAGS {
            let was_down = sim.is_down();
            sim.step(&mut sampler);
            if let (Onset::After(cause), false, true) = (sim.onset, was_down, sim.is_down()) {
                found.push(sim.now - cause);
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
pub fn intensity(sim: &SimulationState<'_>, time: f64, lag: f64, is_final: bool, sampler: &mut Sampler) -> f64 {
    let (model, cause) = (sim.model, (time - lag).max(sim.now));
    let fails_when_new =
        |part: &Part| part.life.as_ref().is_some_and(|life| life.has_atoms && life.law.has_atom_at(0.0));
    let (mut hazards, with_repairs) =
        (Vec::new(), lag > 0.0 || model.negates() || model.parts.iter().any(fails_when_new));
    for clock in 0..model.clocks.len() {
        let Some(pace) = sampler.or_fail(sim.pace(clock, with_repairs), None) else { continue };
        pace.charge(sampler);
        let hazard = pace.hazard_after(cause - sim.now).map_err(|fault| sim.fault_of(clock, fault));
        hazards.extend(Some((clock, sampler.or_fail(hazard, 0.0))).filter(|&(_, hazard)| hazard > 0.0));
    }
    let total: f64 = hazards.iter().map(|(_, hazard)| hazard).sum();
    if hazards.len() > MAX_TRIED && total.is_finite() {
        // Systematic sampling: evenly spaced points on the running sum of the hazards.
        let (gap, mut sum) = (total / MAX_TRIED as f64, sampler.uniform());
        for (_, hazard) in &mut hazards {
            let before = sum;
            sum += *hazard / gap;
            *hazard = gap * (sum.floor() - before.floor());
        }
    }
    let tried = hazards.into_iter().filter(|&(_, hazard)| hazard > 0.0);
    let rates = tried.map(|(clock, hazard)| (hazard, failures_at(time, sim, (clock, cause), is_final, sampler)));
    rates.filter(|&(_, failures)| failures > 0.0).map(|(hazard, failures)| hazard * failures).sum()
}

fn failures_at(
    time: f64,
    sim: &SimulationState<'_>,
    (clock, cause): (usize, f64),
    is_final: bool,
    sampler: &mut Sampler,
) -> f64 {
    let (mut trial, mut was_down, mut failures) = (sim.clone(), sim.is_down(), 0.0);
    sampler.work += 8 + sim.model.nodes.len() as u64 / 4;
    // The rate is that from this time on, so the trial comes just after whatever is scheduled for it.
    let (cause, end) = (just_after(just_after(cause)) + 32.0 * f64::EPSILON * time, time * (1.0 + 1e-13));
    trial.force(clock, cause, sampler);
    loop {
        let has_failed = trial.is_down() && !was_down;
        let is_its_own = trial.now == cause || trial.onset == Onset::After(cause);
        failures += f64::from(has_failed && is_its_own && is_same_lag(trial.now, time, time));
        if trial.next_time() > end || is_final && has_failed || sampler.has_failed() {
            return failures;
        }
        was_down = trial.is_down();
        trial.step(sampler);
    }
}
