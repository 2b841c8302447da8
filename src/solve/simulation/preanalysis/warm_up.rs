//! The length of the warm-up, derived from the model. Output analysis cannot find it, because a slow enough transient
//! looks like a steady state.

use super::earliest::{standby_switches, triggered_parts};
use super::mixing::mixing_time;
use super::reachability::reachability_graphs;
use super::roles::role_mixing_times;
use super::samples::{representative_states, states_for_quantity};
use super::tails::sojourn_times;
use super::{FAR_FUTURE, TIME_LIMIT, time_at_hazard};
use crate::ir::Clock;
use crate::ir::structure::Kijima;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, Family, FarTail};
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::curves::never_settles;
use crate::solve::formula::{Builder, Formula, Instruction};
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, Part};

use crate::solve::{BoundRule, Solved};
use crate::source::Diagnostic;

/// The warm-up spans this many time constants. The remaining bias, e⁻¹⁰, is below any precision that sampling reaches.
pub const TIME_CONSTANTS: f64 = 10.0;
/// The share of the mean of a life or a repair time that may lie beyond the end of the warm-up.
const TAIL_SHARE: f64 = 1e-3;
/// Rates are read at this multiple of the time of the last scheduled change, well after it.
const CALENDAR_MARGIN: f64 = 4.0;
/// Cumulative hazards at the characteristic life (63%), the median, and the 16th and 84th percentiles, which lie one
/// standard deviation from the mean of a normal distribution.
const CHARACTERISTIC: f64 = 1.0;
const MEDIAN: f64 = 0.7;
const ONE_SIGMA_BELOW: f64 = 0.173;
const ONE_SIGMA_ABOVE: f64 = 1.84;
/// The cumulative hazard at which only six draws in a million survive.
const NEARLY_CERTAIN: f64 = 12.0;

/// A time after which the model, and the quantities that are measured, are as in the long run.
pub fn warm_up_time(model: &CompiledModel<'_>, quantities: &[&Formula]) -> Solved<f64> {
    let mut calendar = model.processes.iter().flat_map(|compiled| compiled.process.phase_times()).fold(0.0, f64::max);
    for tests in model.parts.iter().filter_map(|part| part.tests).filter(|tests| !tests.are_plain()) {
        calendar = calendar.max(tests.ends.first).max(if tests.duration > 0.0 {
            TIME_CONSTANTS * tests.period()
        } else {
            0.0
        });
    }
    let rules = model.processes.iter().flat_map(|compiled| &compiled.process.rules);
    for formula in rules.flat_map(BoundRule::timing_formulas) {
        calendar = calendar.max(last_calendar_change(formula, || representative_states(formula, model))?);
    }
    for formula in quantities {
        calendar = calendar.max(last_calendar_change(formula, || states_for_quantity(formula, model))?);
    }
    // A formula of `up` and `capacity` cannot be read in the states of one process, so each variable stands in for it.
    let variables = model.processes.iter().map(|compiled| compiled.process.variables.len());
    let of_variable = |slot| {
        let mut builder = Builder::default();
        let value = builder.add(Instruction::Variable(slot));
        builder.finish(value, quantities[0].span)
    };
    let stand_ins: Vec<Formula> =
        (0..variables.max().filter(|_| !quantities.is_empty()).unwrap_or(0)).map(of_variable).collect();
    let graphs = reachability_graphs(model, Extent::Everything, (CALENDAR_MARGIN * calendar).max(1.0))?;
    let warm_ups = WarmUps::new(model, graphs.len());
    let mut longest = role_mixing_times(model).into_iter().map(|(_, time)| time).fold(0.0, f64::max);
    for (graph, compiled) in graphs.iter().zip(&model.processes) {
        // A sojourn that may never end does not delay the long run.
        let stays = sojourn_times(graph, compiled, |tail| tail.age_leaving(TAIL_SHARE)).into_iter();
        let delay = stays.filter(|&stay| stay < LONGEST_LIFE).fold(graph.longest_delay, f64::max);
        let read = if model.is_lone_process() {
            quantities.to_vec()
        } else {
            stand_ins.iter().take(compiled.process.variables.len()).collect()
        };
        longest = longest.max(mixing_time(graph, &read, CALENDAR_MARGIN * calendar, model.settings) + delay);
    }
    for part in &model.parts {
        longest = longest.max(warm_ups.of_part(part)?);
    }
    let tolerances = model.nodes.iter().filter_map(|node| node.tolerance.as_ref());
    let tolerated: f64 = tolerances.map(|(timer, _)| tail_time(&timer.law)).filter(|time| time.is_finite()).sum();
    Ok(calendar + tolerated + longest * warm_ups.demands)
}

/// What the warm-ups of all parts of a model have in common.
pub struct WarmUps<'a> {
    model: &'a CompiledModel<'a>,
    /// Whether several parts or processes could stay in phase with each other.
    has_partners: bool,
    /// Every warm-up must be repeated this often, until a switch has failed.
    pub demands: f64,
}

impl<'a> WarmUps<'a> {
    pub fn new(model: &'a CompiledModel<'a>, processes: usize) -> Self {
        let keeps_phase = |part: &&Part| {
            part.tests.is_some()
                || part.replacement.is_some()
                || part.replace_every.is_finite()
                || part.life.as_ref().is_some_and(|life| exponential_rate(&life.law).is_none())
        };
        let has_partners = model.parts.iter().filter(keeps_phase).count() + processes > 1;
        Self { model, has_partners, demands: demands_to_lose_spare(model) }
    }

    pub fn of_part(&self, part: &Part) -> Solved<f64> {
        Ok(part_warm_up(part, self.has_partners, self.model)?.max(renewal_warm_up(part)))
    }
}

/// Whether anything depends on the mission time, so that no state makes the model as good as new.
pub fn follows_calendar(model: &CompiledModel<'_>) -> bool {
    model.parts.iter().any(|part| part.tests.is_some() || part.replace_every.is_finite())
        || model.processes.iter().any(|compiled| crate::solve::system::follows_calendar(compiled.process))
}

/// The time at which a formula stops changing with the mission time, or a time that spans many of its periods.
fn last_calendar_change(formula: &Formula, states: impl Fn() -> Vec<Vec<f64>>) -> Solved<f64> {
    if !formula.uses(Clock::Time) && !formula.uses(Clock::Entered) {
        return Ok(0.0);
    }
    let mut latest: f64 = 0.0;
    for state in states() {
        for point in formula.sample_ages(&state) {
            let later = Interval::new(FAR_FUTURE, f64::INFINITY);
            let range = formula.range(&point.spread(Clock::Time, later).with(Clock::Entered, later));
            latest = latest.max(match formula.settles(&point) {
                Some(time) => time,
                None if formula.recurs() && (range.high - range.low).is_finite() => {
                    TIME_CONSTANTS * formula.time_scale()
                }
                None => return Err(never_settles(formula).into_diagnostic()),
            });
        }
    }
    Ok(latest)
}

pub fn exponential_rate(law: &Distribution) -> Option<f64> {
    if let Distribution::Family(Family::Exponential { rate }) = law { Some(*rate) } else { None }
}

fn quantile(law: &Distribution, cumulative_hazard: f64) -> f64 {
    time_at_hazard(law, cumulative_hazard).unwrap_or(f64::INFINITY)
}

/// A time that nearly every draw from a distribution falls below.
pub fn upper_quantile(law: &Distribution) -> f64 {
    (TIME_CONSTANTS * quantile(law, CHARACTERISTIC)).max(quantile(law, NEARLY_CERTAIN))
}

/// The same, extended to cover rarer draws that are so long that they make up a share of the mean.
pub fn tail_time(law: &Distribution) -> f64 {
    upper_quantile(law).max(FarTail::new(law).age_leaving(TAIL_SHARE))
}

/// A window must span several planned renewals, whatever the life is.
fn renewal_warm_up(part: &Part) -> f64 {
    let period = if part.replace_every.is_finite() { part.replace_every } else { part.replace_at };
    let life = part.life.as_ref().map_or(f64::INFINITY, |life| tail_time(&life.law));
    let duration = part.replacement.as_ref().map_or(0.0, |timer| tail_time(&timer.law));
    // A part that fails first is never renewed by its age, but the calendar reaches every part.
    let is_reached = part.replace_every.is_finite() || part.replacement.is_some() && part.replace_at < life;
    if is_reached { TIME_CONSTANTS * period + duration } else { 0.0 }
}

fn part_warm_up(part: &Part, has_partners: bool, model: &CompiledModel<'_>) -> Solved<f64> {
    let life = part.life.as_ref().map(|life| &life.law).filter(|&life| exponential_rate(life) != Some(0.0));
    let slowest =
        part.overloaded.iter().copied().chain([part.dormant]).filter(|&speed| speed > 0.0).fold(1.0, f64::min)
            * part.tests.map_or(1.0, |tests| 1.0 - tests.duration / tests.period());
    let Some(repair) = &part.repair else {
        if life.is_none()
            && triggered_parts(model).any(|&own| model.parts[own].block == part.block)
            && !model.structure.is_timeless()
        {
            let limit = Diagnostic::limit(
                model.structure.blocks[part.block].span,
                "no run can tell when a trigger fails this part for good",
            );
            return Err(limit.help("ask for the measure at a time"));
        }
        let by_shock = NEARLY_CERTAIN / shock_rate(part, model);
        let by_wear =
            life.map_or(f64::INFINITY, |life| tail_time(life).max(TIME_CONSTANTS * time_to_fail(life, part)) / slowest);
        return Ok(if life.is_none() && by_shock.is_infinite() { 0.0 } else { by_shock.min(by_wear) });
    };
    let outage = outage_time(part, model);
    let Some(life) = life.filter(|&life| exponential_rate(life).is_none() || part.replace_at.is_finite()) else {
        return Ok(outage);
    };
    let age_memory = match part.renewal {
        Some((kind, q)) if (kind == Kijima::LastRun || q >= 1.0) && part.renewal_age().is_infinite() => {
            let error = Diagnostic::error(
                model.structure.blocks[part.block].span,
                "this part has no long run, since it grows ever older",
            );
            return Err(
                error.help("ask for the measure at a time, or for a mean over a time such as `mean_availability`")
            );
        }
        Some((_, q)) if part.renewal_age().is_infinite() => 1.0 / (1.0 - q),
        _ => 1.0,
    };
    let own = tail_time(life).min(TIME_CONSTANTS * part.renewal_age());
    // The calendar keeps parts in phase for good, and the windows sample every phase.
    let dephasing =
        if has_partners && part.replace_every.is_infinite() { dephasing_time(life, &repair.law, part) } else { 0.0 };
    Ok(outage + age_memory * own.max(dephasing) / slowest)
}

/// A time within which nearly every outage of a part ends, and which spans many of its tests. Zero if it is not repaired.
pub fn outage_time(part: &Part, model: &CompiledModel<'_>) -> f64 {
    let Some(repair) = &part.repair else { return 0.0 };
    let served = |crew| model.parts.iter().filter(|other| other.crew == Some(crew)).count();
    let queue = part.crew.map_or(1, |crew| served(crew).div_ceil(model.crews[crew]));
    let lead_time = part.shelf.map_or(0.0, |shelf| tail_time(&model.shelves[shelf].lead_time.law));
    tail_time(&repair.law) * queue as f64 + lead_time + TIME_CONSTANTS * part.test_interval()
}

pub fn longest_outage_time(model: &CompiledModel<'_>) -> f64 {
    model.parts.iter().map(|part| outage_time(part, model)).fold(0.0, f64::max)
}

/// The total rate of the common-cause shocks that strike a part.
pub fn shock_rate(part: &Part, model: &CompiledModel<'_>) -> f64 {
    let strikes = |&struck: &usize| model.parts[struck].block == part.block;
    model.shocks.iter().filter(|shock| shock.parts.iter().any(strikes)).map(|shock| shock.rate).sum()
}

/// The approximate time to failure under planned renewals. Zero if the part is always replaced before it can fail.
pub fn time_to_fail(life: &Distribution, part: &Part) -> f64 {
    match life.cumulative_hazard(part.renewal_age().min(TIME_LIMIT)).unwrap_or(f64::INFINITY) {
        0.0 => 0.0,
        worn @ ..1.0 => part.renewal_age().min(TIME_LIMIT) / worn,
        _ => quantile(life, CHARACTERISTIC),
    }
}

/// The time in which parts that start in phase drift apart. After n cycles with a coefficient of variation c, the
/// oscillation has decayed to exp(−2π²c²n), which is e⁻¹⁰ at about n = 0.5 / c².
fn dephasing_time(life: &Distribution, repair: &Distribution, part: &Part) -> f64 {
    let spread = |law: &Distribution| 0.5 * (quantile(law, ONE_SIGMA_ABOVE) - quantile(law, ONE_SIGMA_BELOW));
    let cycle = quantile(life, MEDIAN) + quantile(repair, MEDIAN);
    let variance = (spread(life).powi(2) + spread(repair).powi(2)) / (cycle * cycle);
    (TIME_CONSTANTS * time_to_fail(life, part)).max(if variance > 0.0 { 0.5 * cycle / variance } else { 0.0 })
}

/// The mean number of demands until a switch fails, where that does lasting harm however seldom it happens: to a
/// process, or to a part without a life or a repair in a spare that is otherwise repaired and so called on again.
fn demands_to_lose_spare(model: &CompiledModel<'_>) -> f64 {
    let can_be_harmed = |&member: &usize| {
        let parts = || model.nodes[member].held.iter().filter_map(|&block| Some(&model.parts[model.part_at(block)?]));
        !model.processes.is_empty() || parts().any(Part::is_passive) && parts().any(|part| part.repair.is_some())
    };
    let exposed =
        standby_switches(model).filter(|(group, switch)| *switch < 1.0 && group.members.iter().any(can_be_harmed));
    exposed.map(|(_, switch)| 1.0 / (1.0 - switch)).fold(1.0, f64::max)
}
