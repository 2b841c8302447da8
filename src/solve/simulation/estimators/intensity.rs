//! The failure intensity at a given time, by conditional Monte Carlo.
//!
//! Counting failures near the time would waste nearly every run, and blur the corners of the curve. A failure is caused
//! by a clock with a hazard, either at once or after a fixed lag. So each running clock is forced, on a copy of the
//! state, at the time minus each lag, and scores its hazard if the system then fails at exactly that time.

use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{EventTiming, Sampler, SimulationState, just_after};
use crate::solve::system::{CompiledModel, Part};

/// If more clocks than this are running, this many are drawn by their hazards.
const MAX_FORCED_CLOCKS: usize = 8;
/// Each lag costs a trial of every clock. Failures with other lags go into the error.
const MAX_LAGS: usize = 24;
/// The work of the pilot runs that look for lags. The last run may go on to `MAX_WORK_TO_FIND_LAGS`.
const WORK_TO_FIND_LAGS: u64 = 100_000;
const MAX_WORK_TO_FIND_LAGS: u64 = 10 * WORK_TO_FIND_LAGS;
/// Lags are differences of times, so they carry rounding errors up to about this share of the time.
const LAG_TOLERANCE: f64 = 1e-12;
/// A trial runs this share past the time, to catch a failure that rounding has delayed.
const END_MARGIN: f64 = 1e-13;

/// Whether two lags are the same, when they were measured at a time.
pub fn is_same_lag(first: f64, second: f64, time: f64) -> bool {
    (first - second).abs() <= LAG_TOLERANCE * time
}

/// The candidate lags: zero, the fixed times in the model, and the sums of them that pilot runs show.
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
        while sim.next_time() <= end && sampler.work < MAX_WORK_TO_FIND_LAGS {
            let was_down = sim.is_down();
            sim.step(&mut sampler);
            if let (EventTiming::Lagged(cause), false, true) = (sim.timing, was_down, sim.is_down()) {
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

/// The intensity of failures at `time` that follow their cause by `lag`. The cause lies in the present sojourn.
pub fn intensity(sim: &SimulationState<'_>, time: f64, lag: f64, stops_at_failure: bool, sampler: &mut Sampler) -> f64 {
    let (model, cause) = (sim.model, (time - lag).max(sim.now));
    let fails_when_new =
        |part: &Part| part.life.as_ref().is_some_and(|life| life.has_atoms && life.law.has_atom_at(0.0));
    let (mut hazards, with_repairs) =
        (Vec::new(), lag > 0.0 || model.negates() || model.parts.iter().any(fails_when_new));
    for clock in 0..model.clocks.len() {
        let Some(pace) = sampler.or_fail(sim.hazard_of(clock, with_repairs), None) else { continue };
        pace.charge(sampler);
        let hazard = pace.hazard_after(cause - sim.now).map_err(|fault| sim.fault_of(clock, fault));
        hazards.extend(Some((clock, sampler.or_fail(hazard, 0.0))).filter(|&(_, hazard)| hazard > 0.0));
    }
    let total: f64 = hazards.iter().map(|(_, hazard)| hazard).sum();
    if hazards.len() > MAX_FORCED_CLOCKS && total.is_finite() {
        // Systematic sampling: evenly spaced points on the running sum of the hazards.
        let (gap, mut sum) = (total / MAX_FORCED_CLOCKS as f64, sampler.uniform());
        for (_, hazard) in &mut hazards {
            let before = sum;
            sum += *hazard / gap;
            *hazard = gap * (sum.floor() - before.floor());
        }
    }
    let tried = hazards.into_iter().filter(|&(_, hazard)| hazard > 0.0);
    let rates =
        tried.map(|(clock, hazard)| (hazard, failures_at(time, sim, (clock, cause), stops_at_failure, sampler)));
    rates.filter(|&(_, failures)| failures > 0.0).map(|(hazard, failures)| hazard * failures).sum()
}

/// Forces a clock at the time `cause` on a copy of the state, and counts the failures that this causes at `time`.
fn failures_at(
    time: f64,
    sim: &SimulationState<'_>,
    (clock, cause): (usize, f64),
    stops_at_failure: bool,
    sampler: &mut Sampler,
) -> f64 {
    let (mut trial, mut was_down, mut failures) = (sim.clone(), sim.is_down(), 0.0);
    sampler.work += 8 + sim.model.nodes.len() as u64 / 4;
    // The intensity is right-continuous, so the forced event comes just after whatever is scheduled for that time.
    let (cause, end) = (just_after(just_after(cause)) + 32.0 * f64::EPSILON * time, time * (1.0 + END_MARGIN));
    trial.force(clock, cause, sampler);
    loop {
        let has_failed = trial.is_down() && !was_down;
        let is_caused_by_clock = trial.now == cause || trial.timing == EventTiming::Lagged(cause);
        failures += f64::from(has_failed && is_caused_by_clock && is_same_lag(trial.now, time, time));
        if trial.next_time() > end || stops_at_failure && has_failed || sampler.has_failed() {
            return failures;
        }
        was_down = trial.is_down();
        trial.step(sampler);
    }
}
