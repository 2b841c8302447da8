//! The long run of a structure with proof tests: the mean over one common period, once every source repeats itself.
//!
//! A source without tests takes its long-run value, and a multiphase Markov chain starts in its stationary
//! distribution. Any other source is followed for its relaxation time, and then for twice as long again and again until
//! the mean no longer moves.

use std::sync::Arc;

use super::analysis::{MAX_TESTS, OverTime};
use super::plan::Origin;
use super::source::{Chain, Source, too_many_tests};
use crate::numeric::Estimate;
use crate::solve::formula::Point;
use crate::solve::measures::Quantity;
use crate::solve::system::prepare::rate_of;
use crate::solve::system::{Block, Structure};
use crate::solve::{Settings, Solved, Subject, markov, simulation};
use crate::source::Diagnostic;

/// So many periods show whether a smooth life has settled.
const FEW_LOOKS: f64 = 24.0;
/// The last period is then over a hundred relaxation times from the start.
const MAX_DOUBLINGS: usize = 6;

pub fn long_run(analysis: &OverTime<'_>, quantity: Quantity<'_>) -> Solved<Estimate> {
    let (plan, period) = (analysis.plan, common_period(&analysis.periods())?);
    let settle = |source| stationary(source, quantity == Quantity::Failures, &analysis.finer);
    let settled: Vec<Option<(Source, f64)>> = analysis.sources.iter().map(settle).collect::<Solved<_>>()?;
    let (mut start_error, mut unsettled) = (0.0, Vec::new());
    for event in &plan.events {
        match (&settled[event.source], event.origin) {
            (Some((_, error)), _) => start_error += error,
            (None, Origin::Part(block) | Origin::Island(block)) => unsettled.push((event.source, block)),
            (None, Origin::Cause(_)) => unreachable!("a shock is not tested"),
        }
    }
    let sources = settled
        .into_iter()
        .zip(analysis.sources)
        .map(|(settled, own)| settled.map_or_else(|| own.clone(), |(source, _)| source));
    let sources: Vec<Source> = sources.collect();
    let periods = Periods {
        analysis: OverTime { sources: &sources, finer: analysis.finer.clone(), ..*analysis },
        quantity,
        period,
    };
    // Equal parts share a source, and one of them stands for all. The outputs of an island have a source each.
    unsettled.sort_unstable();
    unsettled.dedup_by_key(|&mut (source, _)| source);
    let blocks: Vec<usize> = unsettled.into_iter().map(|(_, block)| block).collect();
    let mean = if blocks.is_empty() { periods.mean(0.0)? } else { periods.limit(&plan.structure.only(&blocks).0)? };
    Ok(mean * Estimate::relative(1.0, start_error))
}

/// The source as it is from a test in the long run, with the relative error of that, if it can be told directly.
fn stationary(source: &Source, with_rate: bool, settings: &Settings) -> Solved<Option<(Source, f64)>> {
    let mut settled = source.clone();
    let error = match (&mut settled, source.period()) {
        (_, None) => return Ok(Some((Source::Constant(source.in_the_long_run(with_rate, settings)?), 0.0))),
        (Source::Tested(life, _), _) if life.rate().is_some() => {
            *life = life.renewed();
            0.0
        }
        (Source::Process(chain) | Source::Conditional(chain, _), Some(period)) => {
            let Some((process, error)) = markov::stationary_start(chain.process(), period, settings)? else {
                return Ok(None);
            };
            *chain = Chain { subject: Arc::new(Subject::Process(process)), ..*chain };
            error
        }
        _ => return Ok(None),
    };
    Ok(Some((settled, error)))
}

/// The least time after which all tests fall together again. The periods are in order.
fn common_period(periods: &[f64]) -> Solved<f64> {
    let fits = |length: &f64| periods.iter().all(|period| (length / period - (length / period).round()).abs() < 1e-9);
    let common = (1..=10_000).map(|count| f64::from(count) * periods[periods.len() - 1]).find(fits);
    common
        .ok_or_else(|| Diagnostic::unlocated_limit("these test intervals have no common period within reach").refusal())
}

struct Periods<'a> {
    analysis: OverTime<'a>,
    quantity: Quantity<'a>,
    period: f64,
}

impl Periods<'_> {
    /// Over the period that follows so many others.
    fn mean(&self, earlier: f64) -> Solved<Estimate> {
        let ends = [earlier * self.period, (earlier + 1.0) * self.period];
        Ok(self.analysis.integrals(self.quantity, &ends)?[0].estimate() / Estimate::exact(self.period))
    }

    /// The mean, taken later and later until these parts no longer move it. A drift that is too slow to show between two
    /// early periods could still add up, so the first is no earlier than their relaxation time.
    fn limit(&self, unsettled: &Structure) -> Solved<Estimate> {
        let (period, tolerance) = (self.period, self.analysis.tolerance);
        let tested = unsettled.blocks.iter().filter_map(Block::component).filter(|part| part.test_every.is_some());
        let remembered =
            tested.flat_map(|part| part.life.iter().filter(|life| rate_of(life).is_none()).chain(&part.repair));
        let laws: Vec<_> = remembered.filter_map(|law| law.at(&Point::ANYWHERE).ok()).collect();
        let longest = laws.iter().filter_map(|law| Some(law.mean().ok()?.value())).fold(0.0, f64::max);
        let cycle = (2.0 * longest / period).ceil().max(1.0);
        let is_sharp = laws.iter().any(|law| law.has_atoms() || law.support().1.is_finite());
        let looks = if is_sharp { cycle + 1.0 } else { (cycle + 1.0).min(FEW_LOOKS) };
        let mut count = cycle.max((simulation::relaxation_time(unsettled, &self.analysis.finer)? / period).floor());
        if count > MAX_TESTS {
            return Err(too_many_tests());
        }
        let mut earlier = self.mean(count)?;
        for doubling in 0..=MAX_DOUBLINGS {
            count = 2.0 * count + 1.0;
            let later = self.mean(count)?;
            let drift = (later - earlier).value().abs();
            if drift <= 0.05 * tolerance * later.value() + later.error() + earlier.error() || doubling == MAX_DOUBLINGS
            {
                let ripple = if longest > 0.0 { self.ripple(count, cycle + 1.0, looks)? } else { 0.0 };
                if ripple <= 0.25 * tolerance {
                    return Ok(later.widened(4.0 * drift + ripple * later.value()));
                } else if ripple == 1.0 && doubling > 0 {
                    break;
                }
            }
            earlier = later;
        }
        Err(Diagnostic::unlocated_limit("the failures of a tested part keep to a cycle of several tests").refusal())
    }

    /// How much the chance of being down just before a test differs, relatively, among `span` periods from the `first`.
    /// A part of a nearly fixed life fails in every third period, say, and two periods far apart may still be alike.
    fn ripple(&self, first: f64, span: f64, looks: f64) -> Solved<f64> {
        let time = |look: usize| (first + (look as f64 * span / looks).floor() + 1.0 - 1e-6) * self.period;
        let downs = self.analysis.values(Quantity::Down, &(0..looks as usize).map(time).collect::<Vec<_>>())?;
        let most = downs.iter().map(|down| down.value - down.error).fold(0.0, f64::max);
        let least = downs.iter().map(|down| down.value + down.error).fold(most, f64::min);
        Ok(if most > 0.0 { 1.0 - least / most } else { 0.0 })
    }
}
