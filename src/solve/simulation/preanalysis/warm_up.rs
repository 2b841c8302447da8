//! How long a model takes to forget its start. Runs cannot tell: what is slow enough looks as if it had settled.

use super::mixing::mixing_time;
use super::roles::time_to_mix_roles;
use super::samples::telling_states;
use super::sketch::sketches;
use super::tails::longest_stays;
use crate::ir::Clock;
use crate::ir::structure::Kijima;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, Family, FarTail};
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::curves::never_settles;
use crate::solve::formula::Formula;
use crate::solve::simulation::engine::{CompiledModel, Part};
use crate::solve::space::Extent;
use crate::solve::system::{Logic, value_or};
use crate::solve::{BoundRule, Solved};
use crate::source::Diagnostic;

/// After this many mean times, what is left of the start is below any precision that sampling reaches.
pub const MEANS: f64 = 10.0;
/// A warm-up may leave this share of the mean of a life or a repair beyond its end.
const UNMET_SHARE: f64 = 1e-3;

/// A time after which the model, and the quantities that are measured, are as in the long run.
pub fn warm_up_time(model: &CompiledModel<'_>, quantities: &[&Formula]) -> Solved<f64> {
    let mut calendar = model.processes.iter().flat_map(|compiled| compiled.process.phase_times()).fold(0.0, f64::max);
    let rules = model.processes.iter().flat_map(|compiled| &compiled.process.rules);
    for formula in rules.flat_map(BoundRule::timing_formulas).chain(quantities.iter().copied()) {
        calendar = calendar.max(end_of_calendar(formula, model)?);
    }
    let sketches = sketches(model, Extent::Everything, (4.0 * calendar).max(1.0))?;
    let keeps_phase =
        |part: &&Part| part.test_every.is_some() || part.life.as_ref().is_some_and(|life| rate_of(&life.law).is_none());
    let has_partners = model.parts.iter().filter(keeps_phase).count() + sketches.len() > 1;
    let mut longest = time_to_mix_roles(model);
    for (sketch, compiled) in sketches.iter().zip(&model.processes) {
        // A stay that may never end is no part of the way to the long run.
        let stays = longest_stays(sketch, compiled, |tail| tail.age_leaving(UNMET_SHARE)).into_iter();
        let delay = stays.filter(|&stay| stay < LONGEST_LIFE).fold(sketch.longest_delay, f64::max);
        longest = longest.max(mixing_time(sketch, quantities, 4.0 * calendar, model.settings) + delay);
    }
    for part in &model.parts {
        longest = longest.max(of_part(part, has_partners, model)?);
    }
    let tolerances = model.nodes.iter().filter_map(|node| node.tolerance.as_ref());
    let patience: f64 = tolerances.map(|(timer, _)| time_to_forget(&timer.law)).filter(|time| time.is_finite()).sum();
    Ok(calendar + patience + longest * tries_to_lose_a_spare(model))
}

/// Whether anything depends on the mission time, so that no state makes the model as good as new.
pub fn follows_calendar(model: &CompiledModel<'_>) -> bool {
    model.parts.iter().any(|part| part.test_every.is_some())
        || model.processes.iter().any(|compiled| crate::solve::system::follows_calendar(compiled.process))
}

/// When a formula stops changing with the mission time, or a time that spans many of its periods.
fn end_of_calendar(formula: &Formula, model: &CompiledModel<'_>) -> Solved<f64> {
    if !formula.uses(Clock::Time) && !formula.uses(Clock::Entered) {
        return Ok(0.0);
    }
    let mut latest: f64 = 0.0;
    for state in telling_states(formula, model) {
        for point in formula.sample_ages(&state) {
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

/// By then nearly every draw of a law has ended.
pub fn time_to_end(law: &Distribution) -> f64 {
    (MEANS * quantile(law, 1.0)).max(quantile(law, 12.0))
}

/// The same, but also for draws that are rarer still and yet so long that they fill a share of all time.
fn time_to_forget(law: &Distribution) -> f64 {
    time_to_end(law).max(FarTail::new(law).age_leaving(UNMET_SHARE))
}

fn of_part(part: &Part, has_partners: bool, model: &CompiledModel<'_>) -> Solved<f64> {
    let life = part.life.as_ref().map(|life| &life.law).filter(|&life| rate_of(life) != Some(0.0));
    let slowest =
        part.overloaded.iter().copied().chain([part.dormant]).filter(|&speed| speed > 0.0).fold(1.0, f64::min);
    let Some(repair) = &part.repair else {
        let shocks = model
            .shocks
            .iter()
            .filter(|shock| shock.parts.iter().any(|&struck| model.parts[struck].block == part.block));
        let by_shock = 12.0 / shocks.map(|shock| shock.rate).sum::<f64>();
        let by_wear =
            life.map_or(f64::INFINITY, |life| time_to_forget(life).max(MEANS * time_to_fail(life, part)) / slowest);
        return Ok(if life.is_none() && by_shock.is_infinite() { 0.0 } else { by_shock.min(by_wear) });
    };
    let queue = part.crew.map_or(1, |crew| model.parts.iter().filter(|other| other.crew == Some(crew)).count());
    let outage = time_to_forget(&repair.law) * queue as f64 + MEANS * part.test_every.unwrap_or(0.0);
    let Some(life) = life.filter(|&life| rate_of(life).is_none()) else { return Ok(outage) };
    let memory = match part.renewal {
        Some((kind, q)) if (kind == Kijima::LastRun || q >= 1.0) && part.replace_at.is_infinite() => {
            let error = Diagnostic::error(
                model.structure.blocks[part.block].span,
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
pub fn time_to_fail(life: &Distribution, part: &Part) -> f64 {
    match life.cumulative_hazard(part.replace_at.min(1e30)).unwrap_or(f64::INFINITY) {
        0.0 => 0.0,
        cumulative_hazard @ ..1.0 => part.replace_at.min(1e30) / cumulative_hazard,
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
fn tries_to_lose_a_spare(model: &CompiledModel<'_>) -> f64 {
    let is_repaired =
        |block: &usize| model.structure.blocks[*block].component().is_some_and(|part| part.repair.is_some());
    let tries = model.nodes.iter().filter_map(|node| {
        let Logic::Standby { switch, .. } = &node.group?.logic else { return None };
        let repaired = || {
            node.group
                .into_iter()
                .flat_map(|group| &group.members)
                .map(|&member| model.nodes[member].held.iter().any(is_repaired))
        };
        let is_mixed = repaired().any(|is| is) && repaired().any(|is| !is) || !model.processes.is_empty();
        Some(1.0 / (1.0 - value_or(switch, 1.0))).filter(|tries| tries.is_finite() && is_mixed)
    });
    tries.fold(1.0, f64::max)
}
