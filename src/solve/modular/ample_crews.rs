//! Crews that are so many that a repair almost never waits. They join all their parts into one module, but hardly change
//! the result, so the parts are taken as independent and the chance of a queue goes into the error.
//!
//! Without a queue, the number of parts in repair has a lighter tail than a Poisson variable with the same mean. A cut
//! set of k parts then meets a queue with at most k times the chance that all other crews are busy.

use std::collections::BTreeMap;

use crate::numeric::distribution::Distribution;
use crate::numeric::special::standard_gamma;
use crate::solve::Settings;
use crate::solve::system::{BlockKind, CompiledBlock, CompiledModel, Logic, Part, Structure};

/// Parts that start new fail in a first wave, which is taken to be this much above their later or their highest rate.
const WAVE_FACTOR: f64 = 1.25;
/// The highest rate of failing is sought at so many quantiles of a life.
const QUANTILES: u32 = 32;

/// The structure without its ample crews, and an estimate of the relative error of that, which is at most `max_error`.
pub fn relaxed(
    structure: &Structure,
    is_long_run: bool,
    max_error: f64,
    settings: &Settings,
) -> Option<(Structure, f64)> {
    let has_several = |block: &crate::solve::system::Block| {
        block.component().and_then(|part| part.crew).is_some_and(|crew| crew.size > 1)
    };
    let model = structure.blocks.iter().any(has_several).then(|| CompiledModel::new(structure, settings).ok())??;
    let (mut relaxed, mut total) = (structure.clone(), 0.0);
    for crew in 0..model.crews.len() {
        let Some(error) = queueing_error(&model, crew, is_long_run).filter(|error| total + error <= max_error) else {
            continue;
        };
        total += error.max(f64::MIN_POSITIVE);
        for part in model.parts.iter().filter(|part| part.crew == Some(crew)) {
            if let BlockKind::Component(component) = &mut relaxed.blocks[part.block].kind {
                component.crew = None;
            }
        }
    }
    (total > 0.0).then_some((relaxed, total))
}

/// Nothing if the parts of the crew can need it in batches, as after a test, a shock or a failed switch-over.
fn queueing_error(model: &CompiledModel<'_>, crew: usize, is_long_run: bool) -> Option<f64> {
    let is_served = |part: &Part| part.crew == Some(crew) && part.repair.is_some();
    let is_struck = model.shocks.iter().flat_map(|shock| &shock.parts).any(|&part| is_served(&model.parts[part]));
    let (mut loads, mut repairs) = (BTreeMap::new(), [f64::INFINITY, 0.0_f64]);
    for part in model.parts.iter().filter(|part| is_served(part)) {
        let repair = part.repair.as_ref()?.law.mean().ok()?.value();
        loads.insert(part.block, load_of(part, repair, is_long_run)?);
        repairs = [repairs[0].min(repair), repairs[1].max(repair)];
    }
    let (mut load, mut batch): (f64, usize) = (loads.values().sum(), 0);
    for group in model.active_groups.iter().filter_map(|&place| model.nodes[place].group) {
        let Logic::Standby { need, switch } = group.logic else { continue };
        let held = |member: &usize| {
            model.nodes[*member].held.iter().filter_map(|&block| Some((model.part_at(block)?, *loads.get(&block)?)))
        };
        let saved =
            |member: &usize| held(member).map(|(part, load)| load * (1.0 - model.parts[part].dormant).max(0.0)).sum();
        if switch.is_some_and(|switch| switch.value.0 < 1.0) {
            batch = batch.max(group.members.iter().flat_map(held).count());
        } else {
            let mut savings: Vec<f64> = group.members.iter().map(saved).collect();
            savings.sort_by(f64::total_cmp);
            load -= savings[..savings.len().saturating_sub(need)].iter().sum::<f64>();
        }
    }
    let order = largest_cut_set(model, |block| loads.contains_key(&block))?;
    let others = model.crews[crew].checked_sub(order + batch).filter(|&others| others as f64 > load)? as f64;
    // A wait lasts until enough repairs have ended, and counts against the shortest repair.
    let wait = (repairs[1] / (others - load) / repairs[0]).max(1.0);
    (!is_struck).then(|| order as f64 * standard_gamma(others, load.max(0.0)).probability() * wait)
}

/// The mean number of crews that a part keeps busy while it runs, or more.
fn load_of(part: &Part, repair: f64, is_long_run: bool) -> Option<f64> {
    let is_plain = part.tests.is_none()
        && part.shelf.is_none()
        && part.replace_every.is_infinite()
        && part.renewal.is_none()
        && (is_long_run || part.probability + part.age == 0.0);
    let life: &Distribution = &part.life.as_ref().filter(|life| is_plain && !life.has_atoms)?.law;
    let mut rate = life.mean().ok()?.value().recip();
    if part.replace_at.is_finite() {
        rate = rate.max(life.cumulative_hazard(part.replace_at).ok()?.exp_m1() / part.replace_at);
    }
    let mut load = rate * repair;
    if !is_long_run {
        for quantile in 0..QUANTILES {
            let age = life.inverse(-(-f64::from(quantile) / f64::from(QUANTILES)).ln_1p()).ok()?;
            load = load.max(life.at(age + repair).ok()?.probability() - life.at(age).ok()?.probability());
        }
        load *= WAVE_FACTOR;
    }
    Some(load * part.max_speed)
}

/// The most counted parts that a minimal cut set can hold, or more. Nothing unless the logic is coherent and at once.
pub fn largest_cut_set(model: &CompiledModel<'_>, is_counted: impl Fn(usize) -> bool) -> Option<usize> {
    let mut orders: Vec<usize> = Vec::new();
    for (place, node) in model.nodes.iter().enumerate() {
        let mut members: Vec<usize> =
            node.group.iter().flat_map(|group| &group.members).map(|&member| orders[member]).collect();
        members.sort_unstable();
        let needed = node.group.and_then(|group| group.threshold()).unwrap_or(members.len());
        orders.push(members.into_iter().rev().take(needed).fold(usize::from(is_counted(place)), usize::saturating_add));
    }
    // A tolerated outage counts only by its tail, which a wait may lengthen far more than its mean.
    let is_ordered = |node: &CompiledBlock<'_>| node.group.is_some_and(|group| group.logic == Logic::InOrder);
    let is_plain = !model.negates()
        && !model.has_cascades()
        && model.nodes.iter().all(|node| node.tolerance.is_none() && !is_ordered(node));
    orders.pop().filter(|&order| is_plain && order < model.nodes.len())
}
