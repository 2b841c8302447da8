//! How long an outage may be that no run has met. Short ones cannot hide much, but a rare long one can hide a lot.

use super::sketch::Sketch;

use crate::solve::simulation::engine::{CompiledModel, Part};

/// One in twenty outages is longer than the time at this cumulative hazard.
pub const LONG: f64 = 3.0;

/// Over a mission, or else in the long run, in which all that is never repaired has long since failed.
pub fn longest_outage(model: &CompiledModel<'_>, sketches: &[Sketch], is_long_run: bool) -> f64 {
    let of_part = |part: &Part| match &part.repair {
        Some(repair) => {
            let longest = repair
                .law
                .families()
                .into_iter()
                .chain([&repair.law])
                .map(|law| law.age_after(0.0, LONG, 1e30).unwrap_or(1e30));
            longest.filter(|time| time.is_finite()).fold(0.0, f64::max) + part.test_every.unwrap_or(0.0)
        }
        None if is_long_run && (part.life.is_some() || part.probability.fract() == 0.0) => 0.0,
        None => f64::INFINITY,
    };
    let of_process = |sketch: &Sketch| {
        let (_, closed) = sketch.classes();
        if !sketch.is_whole || closed.iter().filter(|&&is_closed| is_closed).count() > 1 {
            return f64::INFINITY;
        }
        let stay = |state: usize| LONG / sketch.lasting_moves(state).map(|step| step.rate).sum::<f64>();
        let stays = (0..sketch.len()).filter(|&state| sketch.down[state] || !sketch.starts.contains(&state)).map(stay);
        stays.filter(|stay| stay.is_finite() || !is_long_run).fold(0.0, f64::max)
    };
    model.parts.iter().map(of_part).chain(sketches.iter().map(of_process)).fold(0.0, f64::max)
}
