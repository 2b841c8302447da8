//! How long a model takes to forget its start. Runs cannot tell: what is slow enough looks as if it had settled.

use nalgebra::DMatrix;

use super::samples::telling_states;
use super::sketch::{AT_ONCE, Sketch, sketches};
use crate::ir::Clock;
use crate::ir::structure::Kijima;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::curves::never_settles;
use crate::solve::formula::Formula;
use crate::solve::simulation::engine::{Blueprint, Part};
use crate::solve::space::Extent;
use crate::solve::structure::{Logic, value_or};
use crate::solve::{Rule, Solved};
use crate::source::Diagnostic;

/// After this many mean times, what is left of the start is below any precision that sampling reaches.
pub const MEANS: f64 = 10.0;
const MOST_SQUARED: usize = 128;
const MOST_SQUARINGS: usize = 400;

/// A time after which the model, and the quantities that are measured, are as in the long run.
pub fn settling_time(blueprint: &Blueprint<'_>, quantities: &[&Formula]) -> Solved<f64> {
    let mut calendar = blueprint.processes.iter().flat_map(|book| book.process.phase_times()).fold(0.0, f64::max);
    let rules = blueprint.processes.iter().flat_map(|book| &book.process.rules);
    for formula in rules.flat_map(Rule::timing_formulas).chain(quantities.iter().copied()) {
        calendar = calendar.max(end_of_calendar(formula, blueprint)?);
    }
    let sketches = sketches(blueprint, Extent::Everything, (4.0 * calendar).max(1.0))?;
    let keeps_phase =
        |part: &&Part| part.test_every.is_some() || part.life.as_ref().is_some_and(|life| rate_of(&life.law).is_none());
    let has_partners = blueprint.parts.iter().filter(keeps_phase).count() + sketches.len() > 1;
    let mut longest = sketches.iter().map(|sketch| relaxation(sketch) + sketch.longest_delay).fold(0.0, f64::max);
    for part in &blueprint.parts {
        longest = longest.max(of_part(part, has_partners, blueprint)?);
    }
    let tolerances = blueprint.nodes.iter().filter_map(|node| node.tolerance.as_ref());
    let patience: f64 = tolerances.map(|(timer, _)| time_to_forget(&timer.law)).filter(|time| time.is_finite()).sum();
    Ok(calendar + patience + longest * tries_to_lose_a_spare(blueprint))
}

/// Whether anything depends on the mission time, so that no state makes the model as good as new.
pub fn follows_calendar(blueprint: &Blueprint<'_>) -> bool {
    blueprint.parts.iter().any(|part| part.test_every.is_some())
        || blueprint.processes.iter().any(|book| crate::solve::structure::follows_calendar(book.process))
}

/// When a formula stops changing with the mission time, or a time that spans many of its periods.
fn end_of_calendar(formula: &Formula, blueprint: &Blueprint<'_>) -> Solved<f64> {
    if !formula.uses(Clock::Time) && !formula.uses(Clock::Entered) {
        return Ok(0.0);
    }
    let mut latest: f64 = 0.0;
    for state in telling_states(formula, blueprint) {
        for point in formula.telling_ages(&state) {
            let later = Interval::new(1e100, f64::INFINITY);
            let range = formula.range(&point.spread(Clock::Time, later).with(Clock::Entered, later));
            latest = latest.max(match formula.settles(&point) {
                Some(time) => time,
                None if formula.recurs() && (range.high - range.low).is_finite() => MEANS * formula.time_scale(),
                None => return Err(never_settles(formula)),
            });
        }
    }
    Ok(latest)
}

fn rate_of(law: &Distribution) -> Option<f64> {
    if let Distribution::Family(Family::Exponential { rate }) = law { Some(*rate) } else { None }
}

fn quantile(law: &Distribution, level: f64) -> f64 {
    law.age_after(0.0, level, 1e30).unwrap_or(f64::INFINITY)
}

/// The high quantile makes room for a heavy tail.
pub fn time_to_forget(law: &Distribution) -> f64 {
    (MEANS * quantile(law, 1.0)).max(quantile(law, 12.0))
}

fn of_part(part: &Part, has_partners: bool, blueprint: &Blueprint<'_>) -> Solved<f64> {
    let life = part.life.as_ref().map(|life| &life.law).filter(|&life| rate_of(life) != Some(0.0));
    let slowest =
        part.overloaded.iter().copied().chain([part.dormant]).filter(|&speed| speed > 0.0).fold(1.0, f64::min);
    let Some(repair) = &part.repair else {
        let shocks = blueprint
            .shocks
            .iter()
            .filter(|shock| shock.parts.iter().any(|&struck| blueprint.parts[struck].block == part.block));
        let by_shock = 12.0 / shocks.map(|shock| shock.rate).sum::<f64>();
        let by_wear =
            life.map_or(f64::INFINITY, |life| time_to_forget(life).max(MEANS * time_to_fail(life, part)) / slowest);
        return Ok(if life.is_none() && by_shock.is_infinite() { 0.0 } else { by_shock.min(by_wear) });
    };
    let queue = part.crew.map_or(1, |crew| blueprint.parts.iter().filter(|other| other.crew == Some(crew)).count());
    let outage = time_to_forget(&repair.law) * queue as f64 + MEANS * part.test_every.unwrap_or(0.0);
    let Some(life) = life.filter(|&life| rate_of(life).is_none()) else { return Ok(outage) };
    let memory = match part.renewal {
        Some((kind, q)) if (kind == Kijima::LastRun || q >= 1.0) && part.replace_at.is_infinite() => {
            let error = Diagnostic::error(
                blueprint.structure.blocks[part.block].span,
                "this part has no long run, since it grows ever older",
            );
            return Err(
                error.help("ask for the measure at a time, or for a mean over a time such as `mean_availability`")
            );
        }
        Some((_, q)) if part.replace_at.is_infinite() => 1.0 / (1.0 - q),
        _ => 1.0,
    };
    let own = time_to_forget(life).min(MEANS * part.replace_at);
    let to_lose_step = if has_partners { time_to_lose_step(life, &repair.law, part) } else { 0.0 };
    Ok(outage + memory * own.max(to_lose_step) / slowest)
}

/// Roughly, with its replacements. Zero if it is always replaced in time.
fn time_to_fail(life: &Distribution, part: &Part) -> f64 {
    match life.worn(part.replace_at.min(1e30)).unwrap_or(f64::INFINITY) {
        0.0 => 0.0,
        worn @ ..1.0 => part.replace_at.min(1e30) / worn,
        _ => quantile(life, 1.0),
    }
}

/// Parts start in step. After n cycles with a relative spread c, exp(−2π²c²n) of that is left.
fn time_to_lose_step(life: &Distribution, repair: &Distribution, part: &Part) -> f64 {
    let spread = |law: &Distribution| 0.5 * (quantile(law, 1.84) - quantile(law, 0.173));
    let cycle = quantile(life, 0.7) + quantile(repair, 0.7);
    let variance = (spread(life).powi(2) + spread(repair).powi(2)) / (cycle * cycle);
    (MEANS * time_to_fail(life, part)).max(if variance > 0.0 { 0.5 * cycle / variance } else { 0.0 })
}

/// A spare that is not repaired is lost for good when its switch fails, however seldom that is.
fn tries_to_lose_a_spare(blueprint: &Blueprint<'_>) -> f64 {
    let is_repaired =
        |block: &usize| blueprint.structure.blocks[*block].component().is_some_and(|part| part.repair.is_some());
    let tries = blueprint.nodes.iter().filter_map(|node| {
        let Logic::Standby { switch, .. } = &node.group?.logic else { return None };
        let repaired = || {
            node.group
                .into_iter()
                .flat_map(|group| &group.members)
                .map(|&member| blueprint.nodes[member].held.iter().any(is_repaired))
        };
        let is_mixed = repaired().any(|is| is) && repaired().any(|is| !is) || !blueprint.processes.is_empty();
        Some(1.0 / (1.0 - value_or(switch, 1.0))).filter(|tries| tries.is_finite() && is_mixed)
    });
    tries.fold(1.0, f64::max)
}

/// Of the Markov chain that has the rough rates.
fn relaxation(sketch: &Sketch) -> f64 {
    let lasting = |state: usize| sketch.lasting_moves(state);
    let exits: Vec<f64> = (0..sketch.len()).map(|state| lasting(state).map(|step| step.rate).sum()).collect();
    let fastest = exits.iter().copied().fold(0.0, f64::max);
    if fastest == 0.0 {
        return 0.0;
    } else if sketch.len() <= MOST_SQUARED {
        let mut step = DMatrix::from_fn(sketch.len(), sketch.len(), |from, to| {
            if from == to { 1.0 - 0.5 * exits[from] / fastest } else { 0.0 }
        });
        (0..sketch.len())
            .for_each(|from| lasting(from).for_each(|next| step[(from, next.to)] += 0.5 * next.rate / fastest));
        return steps_to_settle(step) * 0.5 / fastest;
    }
    let slowest = exits.iter().copied().filter(|&exit| exit > 0.0).fold(AT_ONCE, f64::min);
    let rarest = (0..sketch.len()).flat_map(lasting).map(|step| step.rate).fold(slowest, f64::min);
    MEANS / rarest * if sketch.is_whole { tries_to_end(sketch, &exits) } else { 1.0 }
}

/// Squares the matrix of one step until it no longer changes, and then looks for the first power that was near that.
fn steps_to_settle(step: DMatrix<f64>) -> f64 {
    let is_near = |power: &DMatrix<f64>, limit: &DMatrix<f64>, share: f64, floor: f64| {
        power.iter().zip(limit.iter()).all(|(entry, limit)| (entry - limit).abs() <= share * limit + floor)
    };
    let mut powers = vec![step];
    while let Some(last) = powers.last().filter(|_| powers.len() < MOST_SQUARINGS) {
        let mut next = last * last;
        next.row_iter_mut().for_each(|mut row| row /= row.sum());
        if is_near(last, &next, 1e-6, 1e-200) {
            let first = powers.iter().position(|power| is_near(power, &next, 1e-3, 1e-8));
            return 2_f64.powi(first.unwrap_or(powers.len()) as i32);
        }
        powers.push(next);
    }
    f64::INFINITY
}

/// One over the chance of the likeliest way into a closed class, from the state that is furthest from any.
fn tries_to_end(sketch: &Sketch, exits: &[f64]) -> f64 {
    let (classes, closed) = sketch.classes();
    let ends = (0..sketch.len()).filter(|&state| closed[classes[state] as usize]);
    // A move that never leads back is progress, however many others compete with it.
    let costs = sketch.least_costs(ends, true, |cost, from, step| match step.is_lasting {
        true if classes[from] != classes[step.to] => cost,
        true => cost + (exits[from] / step.rate).ln().max(0.0),
        false => f64::INFINITY,
    });
    costs.into_iter().fold(0.0, f64::max).exp()
}
