//! The long run of a structure with proof tests: the mean over one common period of the periodic steady state.
//!
//! A basic event without tests takes its long-run value, and a multiphase Markov chain starts in its stationary
//! distribution. An independent part has the curve of `tested_renewal`. Any other is followed for its relaxation
//! time, and that time is doubled until the mean converges.

use rayon::prelude::*;

use super::bounded::Bounded;
use super::closed_form::EventValues;
use super::event_model::{EventModel, too_many_tests};
use super::fault_tree::EventOrigin;
use super::integrate;
use super::mesh::{Mesher, RESOLUTION_OF_PROCESSES};
use super::periodic_curve::PeriodicCurve;
use super::quantification::{MAX_TESTS, Quantification};
use super::tested_renewal;
use crate::numeric::{Estimate, progression};
use crate::solve::formula::Point;
use crate::solve::measures::Quantity;
use crate::solve::system::prepare::rate_of;
use crate::solve::system::{Block, Structure};
use crate::solve::{Attempt, Settings, simulation, supplementary};
use crate::source::Diagnostic;

/// This many sampled periods show whether a smooth life has reached its steady state.
const MAX_SMOOTH_SAMPLES: f64 = 24.0;
/// The last period is then over a hundred relaxation times from the start.
const MAX_DOUBLINGS: usize = 6;
/// The common period is sought among this many multiples of the longest test interval.
const MAX_PERIOD_MULTIPLE: u32 = 10_000;
/// The shares of the tolerance for the change between two doublings, and for the oscillation between periods.
const DRIFT_TOLERANCE_SHARE: f64 = 0.05;
const OSCILLATION_TOLERANCE_SHARE: f64 = 0.25;
/// The error is this multiple of the last change, to cover the changes that further doublings would bring.
const DRIFT_SAFETY_FACTOR: f64 = 4.0;
/// The peak unavailability is read this share of a period before a test, safely on the near side of the jump.
const BEFORE_TEST: f64 = 1e-6;

pub fn long_run(analysis: &Quantification<'_>, quantity: Quantity<'_>) -> Attempt<Estimate> {
    let (tree, period) = (analysis.tree, common_period(&analysis.periods())?);
    let settled = settled_models(analysis, quantity == Quantity::Failures)?;
    let (mut start_error, mut unsettled) = (0.0, Vec::new());
    for event in &tree.events {
        match (&settled[event.model], event.origin) {
            (Some((_, error)), _) => start_error += error,
            (None, EventOrigin::Part(block) | EventOrigin::DynamicModule(block)) => {
                unsettled.push((event.model, block))
            }
            (None, EventOrigin::Cause(_)) => unreachable!("a shock is not tested"),
        }
    }
    let models = settled
        .into_iter()
        .zip(analysis.models)
        .map(|(settled, own)| settled.map_or_else(|| own.clone(), |(model, _)| model));
    let models: Vec<EventModel> = models.collect();
    let periods = PeriodicMean { analysis: analysis.with_models(&models), quantity, period };
    // Equal parts share an event model, and one of them stands for all. Each output of a dynamic module has its own.
    unsettled.sort_unstable();
    unsettled.dedup_by_key(|&mut (model, _)| model);
    let blocks: Vec<usize> = unsettled.into_iter().map(|(_, block)| block).collect();
    if !blocks.is_empty() && matches!(quantity, Quantity::Formula(_)) {
        return Err(Diagnostic::unlocated_limit("the steady state of these tested parts is not known").into_refusal());
    }
    let mean = if blocks.is_empty() { periods.mean(0.0)? } else { periods.limit(&tree.structure.only(&blocks).0)? };
    Ok(mean * Estimate::relative(1.0, start_error))
}

/// For each basic event, the means over time of its Birnbaum importance, and of that times its probability. Nothing
/// unless the steady state of every event is found directly.
pub fn mean_importances(analysis: &Quantification<'_>) -> Attempt<Option<Vec<[Estimate; 2]>>> {
    let (tree, period) = (analysis.tree, common_period(&analysis.periods())?);
    let Some(settled) = settled_models(analysis, false)?.into_iter().collect::<Option<Vec<_>>>() else {
        return Ok(None);
    };
    let start_error: f64 = tree.events.iter().map(|event| settled[event.model].1).sum();
    let models: Vec<EventModel> = settled.into_iter().map(|(model, _)| model).collect();
    let analysis = analysis.with_models(&models);
    let (bdd, events) = (tree.bdd()?, tree.events.len());
    let values = |times: &[f64]| {
        let read = |model: &EventModel| model.at(times, false, &analysis.finer);
        let of_models: Vec<Vec<EventValues>> = models.iter().map(read).collect::<Attempt<_>>()?;
        let at = |time: usize| {
            let probabilities = |event: usize| of_models[tree.events[event].model][time].probabilities;
            let birnbaum = bdd.evaluate(probabilities).birnbaum(events, analysis.tolerance).into_iter().enumerate();
            birnbaum.flat_map(|(event, own)| [own, own * probabilities(event).down]).collect()
        };
        Ok((0..times.len()).map(at).collect())
    };
    let integrals = integrate::many(&analysis.mesh(&models, [0.0, period], false)?, RESOLUTION_OF_PROCESSES, values)?;
    let mean = |integral: Bounded| integral.estimate() / Estimate::relative(period, start_error);
    Ok(Some(integrals.chunks(2).map(|own| [mean(own[0]), mean(own[1])]).collect()))
}

fn settled_models(analysis: &Quantification<'_>, with_intensity: bool) -> Attempt<Vec<Option<(EventModel, f64)>>> {
    let (tolerance, settings) = (analysis.tolerance, &analysis.finer);
    let settled =
        analysis.models.to_vec().into_par_iter().map(|model| stationary(&model, with_intensity, tolerance, settings));
    settled.collect::<Vec<_>>().into_iter().collect()
}

/// The event model started in its periodic steady state, with the relative error of that, if it can be found directly.
fn stationary(
    model: &EventModel,
    with_intensity: bool,
    tolerance: f64,
    settings: &Settings,
) -> Attempt<Option<(EventModel, f64)>> {
    let mut settled = model.clone();
    let error = match (&mut settled, model.period()) {
        (_, None) => return Ok(Some((EventModel::Constant(model.in_the_long_run(with_intensity, settings)?), 0.0))),
        (EventModel::Tested(life, tests), _) if life.rate().is_some() => {
            *tests = tests.without_delay();
            *life = life.restored(tests.period() - tests.ends.first);
            0.0
        }
        (EventModel::Expanded { module, is_settled }, _) => {
            *is_settled = module.settles(settings.tolerance).then_some(true).ok_or_else(supplementary::unsolved)?;
            0.0
        }
        (EventModel::FixedRepair(part), _) => {
            *part = part.settled();
            0.0
        }
        (EventModel::Process(chain) | EventModel::Conditional(chain, _), Some(period)) => {
            let Some((stationary, error)) = chain.stationary(settings) else {
                let part = chain.lone_part.as_ref().filter(|_| !with_intensity);
                let curve = part.and_then(|part| tested_renewal::steady_state(part, &settings.tested_parts));
                return Ok(curve.map(|curve| (EventModel::Periodic(curve), 0.0)));
            };
            *chain = stationary;
            let mesher = Mesher { from: 0.0, to: period, with_intensity, tolerance, settings };
            settled =
                PeriodicCurve::new(&settled, &mesher)?.map_or(settled, |curve| EventModel::Periodic(curve.into()));
            error
        }
        _ => return Ok(None),
    };
    Ok(Some((settled, error)))
}

fn common_period(periods: &[f64]) -> Attempt<f64> {
    progression::common_period(periods, MAX_PERIOD_MULTIPLE).ok_or_else(|| {
        Diagnostic::unlocated_limit("these test intervals have no common period within reach").into_refusal()
    })
}

struct PeriodicMean<'a> {
    analysis: Quantification<'a>,
    quantity: Quantity<'a>,
    period: f64,
}

impl PeriodicMean<'_> {
    /// The mean over the period that follows `earlier` others.
    fn mean(&self, earlier: f64) -> Attempt<Estimate> {
        let ends = [earlier * self.period, (earlier + 1.0) * self.period];
        Ok(self.analysis.integrals(self.quantity, &ends)?[0].estimate() / Estimate::exact(self.period))
    }

    /// The mean, taken later and later until these parts no longer move it. A drift that is too slow to show between two
    /// early periods could still add up, so the first is no earlier than their relaxation time.
    fn limit(&self, unsettled: &Structure) -> Attempt<Estimate> {
        let (period, tolerance) = (self.period, self.analysis.tolerance);
        let tested = unsettled.blocks.iter().filter_map(Block::component).filter(|part| part.test_every.is_some());
        let with_memory =
            tested.flat_map(|part| part.life.iter().filter(|life| rate_of(life).is_none()).chain(&part.repair));
        let laws: Vec<_> = with_memory.filter_map(|law| law.at(&Point::ANYWHERE).ok()).collect();
        let longest = laws.iter().filter_map(|law| Some(law.mean().ok()?.value())).fold(0.0, f64::max);
        let cycle = (2.0 * longest / period).ceil().max(1.0);
        let is_sharp = laws.iter().any(|law| law.has_atoms() || law.support().1.is_finite());
        let samples = if is_sharp { cycle + 1.0 } else { (cycle + 1.0).min(MAX_SMOOTH_SAMPLES) };
        let mut count = cycle.max(
            (simulation::relaxation_time(unsettled, &self.analysis.finer).map_err(Diagnostic::into_refusal)? / period)
                .floor(),
        );
        if count > MAX_TESTS {
            return Err(too_many_tests());
        }
        let mut earlier = self.mean(count)?;
        for doubling in 0..=MAX_DOUBLINGS {
            count = 2.0 * count + 1.0;
            let later = self.mean(count)?;
            let drift = (later - earlier).value().abs();
            if drift <= DRIFT_TOLERANCE_SHARE * tolerance * later.value() + later.error() + earlier.error()
                || doubling == MAX_DOUBLINGS
            {
                let oscillation = if longest > 0.0 { self.oscillation(count, cycle + 1.0, samples)? } else { 0.0 };
                if oscillation <= OSCILLATION_TOLERANCE_SHARE * tolerance {
                    return Ok(later.widened(DRIFT_SAFETY_FACTOR * drift + oscillation * later.value()));
                } else if oscillation == 1.0 && doubling > 0 {
                    break;
                }
            }
            earlier = later;
        }
        Err(Diagnostic::unlocated_limit("the failures of a tested part keep to a cycle of several tests")
            .into_refusal())
    }

    /// The relative variation of the unavailability just before a test, among `span` periods from the `first`. A part
    /// with a nearly fixed life fails in every third period, say, and two periods far apart may still agree.
    fn oscillation(&self, first: f64, span: f64, samples: f64) -> Attempt<f64> {
        let time = |sample: usize| (first + (sample as f64 * span / samples).floor() + 1.0 - BEFORE_TEST) * self.period;
        let downs = self.analysis.values(Quantity::Down, &(0..samples as usize).map(time).collect::<Vec<_>>())?;
        let highest = downs.iter().map(|down| down.value - down.error).fold(0.0, f64::max);
        let lowest = downs.iter().map(|down| down.value + down.error).fold(highest, f64::min);
        Ok(if highest > 0.0 { 1.0 - lowest / highest } else { 0.0 })
    }
}
