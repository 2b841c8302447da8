//! The periodic steady state of an independent proof-tested part with any life and repair, by the renewal-reward theorem.
//!
//! Each test that finds the part failed begins a cycle: a repair, a life, and the wait for the next test. In one cycle it
//! is down at a phase once for each period in which the repair is still under way, and once more if it has failed
//! earlier in its last period. That phase of failure is the sum of the repair and the life, modulo the period.

use std::sync::Arc;

use super::bounded::{Bounded, Probabilities};
use super::closed_form::EventValues;
use super::integrate::{self, Integrand};
use super::periodic_curve::PeriodicCurve;
use crate::numeric::EPSILON;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::formula::Point;
use crate::solve::memo::Memo;
use crate::solve::system::{Component, ProofTests};
use crate::solve::{Attempt, BoundDistribution};

/// The relative error that is aimed at, whatever the tolerance, so that one curve also serves for the differences that
/// importance takes.
const ACCURACY: f64 = 1e-10;
/// The share of that for each integral and for the tail of the repair.
const SHARE_OF_ACCURACY: f64 = 0.02;
/// Sums over periods end at this cumulative hazard, which 3e-20 survive.
const LAST_HAZARD: f64 = 45.0;
/// Longer sums would take over a second.
const MAX_PERIODS_OF_LIFE: f64 = 1e6;
const MAX_PERIODS_OF_REPAIR: f64 = 2000.0;
/// The cumulative hazards at which a short or narrow time is cut, so that no polynomial steps over it.
const QUANTILE_HAZARDS: [f64; 6] = [1e-6, 0.1, 1.0, 4.0, 12.0, 30.0];
/// The size of the departure from a uniform phase is read at so many phases.
const SAMPLED_PHASES: u32 = 64;
/// The cache is emptied when it holds this many curves, which take some tens of megabytes.
const MAX_CURVES: usize = 1000;

/// The curves of the parts that have been met. Importance solves a structure again for each part that it forces.
pub type CurveCache = Memo<Component, Option<Arc<PeriodicCurve>>, MAX_CURVES>;

/// The chances of being down and up, without the failure intensity. Nothing unless the method applies.
pub fn steady_state(part: &Component, cache: &CurveCache) -> Option<Arc<PeriodicCurve>> {
    cache.get(part.clone(), || Cycle::new(part)?.curve().map(Arc::new))
}

struct Cycle {
    period: f64,
    life: Family,
    repair: Family,
    /// The chance that a life outlasts one period, and ends before a phase of a later one.
    later_lives: PeriodicCurve,
    /// The phase of a life's end is not uniform. Its distribution function differs from that by less than this.
    departure: f64,
}

impl Cycle {
    /// The life must be unbounded and continuous, since the part could otherwise fail in every n-th period for ever.
    fn new(part: &Component) -> Option<Self> {
        let family = |law: &Option<BoundDistribution>| match law.as_ref()?.at(&Point::ANYWHERE).ok()? {
            Distribution::Family(family) => Some(family).filter(|own| own.support().0 >= 0.0 && own.mean().is_finite()),
            _ => None,
        };
        let is_plain = part.renewal.is_none() && part.replace_at.is_none() && part.replace_every.is_none();
        let period =
            ProofTests::of(part).filter(|tests| tests.are_plain() && is_plain && part.shelf().is_none())?.period();
        let (life, repair) = (family(&part.life).filter(|life| life.support().1.is_infinite())?, family(&part.repair)?);
        let periods = |law: Family, most: f64| Some(age_at(law, LAST_HAZARD) / period).filter(|&own| own <= most);
        periods(repair, MAX_PERIODS_OF_REPAIR)?;
        let terms =
            if let Family::Exponential { .. } = life { 0.0 } else { periods(life, MAX_PERIODS_OF_LIFE)?.ceil() };
        let later = |phase: f64| {
            if let Family::Exponential { rate } = life {
                return Bounded::rounded(-(-rate * phase).exp_m1() / (rate * period).exp_m1(), 8.0);
            }
            let survival = |time: f64| life.at(time).survival();
            let starts = (1..=terms as usize).rev().map(|count| count as f64 * period);
            let value = starts.map(|start| survival(start) - survival(start + phase)).sum();
            // The roundings of the terms are independent, and so add up as the root of their number.
            Bounded { value, error: 8.0 * EPSILON * (1.0 + terms).sqrt() }
        };
        let later_lives =
            fitted(period, &phases_of(life, 0.0, period), SHARE_OF_ACCURACY * ACCURACY, &|phase| Ok(later(phase)))?;
        let mut cycle = Self { period, life, repair, later_lives, departure: 0.0 };
        let phases = (0..SAMPLED_PHASES).map(|step| (f64::from(step) + 0.5) / f64::from(SAMPLED_PHASES) * period);
        let largest = phases.map(|phase| cycle.excess(phase).value.abs()).fold(0.0, f64::max);
        cycle.departure = 2.0 * largest + ACCURACY;
        Some(cycle)
    }

    /// By how much the chance that a life ends before the phase of a time exceeds that of a uniform phase.
    fn excess(&self, time: f64) -> Bounded {
        let phase = time.rem_euclid(self.period).min(self.period * (1.0 - 64.0 * EPSILON));
        let (first, later) = (self.life.at(phase).probability(), self.later_lives.at(phase).probabilities.down);
        Bounded { value: first + later.value - phase / self.period, error: later.error + 16.0 * EPSILON }
    }

    /// The mean of a function of about the size of the excess, over a range with a density.
    fn mean(&self, ends: [f64; 2], breaks: &[f64], term: &dyn Fn(f64) -> (Bounded, f64)) -> Attempt<Bounded> {
        // The quadrature needs a function that is not negative.
        let lift = Bounded::exact(self.departure);
        let values = |points: &[f64]| {
            Ok(points
                .iter()
                .map(|&point| term(point))
                .map(|(own, density)| (own + lift) * Bounded::exact(density))
                .collect())
        };
        let tolerance = SHARE_OF_ACCURACY * ACCURACY / self.departure;
        Ok(integrate::between(&ends, breaks, tolerance, self.departure, Integrand::new(&values))?[0] - lift)
    }

    /// The mean excess of a life that begins with the end of a repair. The variable of integration is the logarithm of the
    /// repair's cumulative hazard, in which any family is smooth.
    fn excess_after_repair(&self, phase: f64) -> Attempt<Bounded> {
        if let Family::Fixed { value } = self.repair {
            return Ok(self.excess(phase - value));
        }
        let tail = SHARE_OF_ACCURACY * SHARE_OF_ACCURACY * ACCURACY;
        let ends = [(tail / self.departure).ln(), (self.departure / tail).ln().ln()];
        let kinks = (0..).map(|count| self.repair.at(phase + f64::from(count) * self.period).cumulative_hazard.ln());
        // The density in this variable rises over many units and falls within two, so the panels narrow towards its
        // peak.
        let breaks: Vec<f64> = kinks.take_while(|&level| level < ends[1]).chain([-8.0, -3.0, 0.0]).collect();
        let term = |level: f64| {
            let (hazard, repair) = (level.exp(), age_at(self.repair, level.exp()));
            (self.excess(phase - repair), hazard * (-hazard).exp())
        };
        Ok(self.mean(ends, &breaks, &term)? + Bounded { value: 0.0, error: 4.0 * tail })
    }

    fn curve(&self) -> Option<PeriodicCurve> {
        let period = self.period;
        let at_test = self.excess_after_repair(0.0).ok()?;
        let mean_excess = self
            .mean([0.0, period], &phases_of(self.life, 0.0, period), &|phase| (self.excess(phase), period.recip()))
            .ok()?;
        // The mean numbers of periods in a cycle for which it is down, and in all.
        let lost = Bounded::rounded(self.repair.mean() / period + 0.5, 64.0) + mean_excess - at_test;
        let periods = lost + Bounded::rounded(self.life.mean() / period, 64.0);
        let per_period =
            Bounded { value: periods.value.recip(), error: periods.error / (periods.value * periods.value) };
        let last_repair = age_at(self.repair, LAST_HAZARD);
        let down = |phase: f64| {
            let times = (0..).map(|count| phase + f64::from(count) * period).take_while(|&time| time < last_repair);
            let in_repair = Bounded::rounded(times.map(|time| self.repair.at(time).survival()).sum(), 64.0);
            let failed = Bounded::rounded(phase / period, 2.0) + self.excess_after_repair(phase)? - at_test;
            Ok((in_repair + failed) * per_period)
        };
        let cuts = [phases_of(self.repair, 0.0, period), phases_of(self.life, age_at(self.repair, 1.0), period)];
        let curve = fitted(period, &cuts.concat(), ACCURACY, &down)?;
        // The fit could have stepped over a short feature, so it must reproduce the mean.
        let values = |phases: &[f64]| Ok(phases.iter().map(|&phase| curve.at(phase).probabilities.down).collect());
        let total =
            integrate::between(&[0.0, period], &curve.cuts(0.0, period), ACCURACY, 0.0, Integrand::new(&values));
        let gap = total.ok()?[0] - lost * per_period * Bounded::exact(period);
        (gap.value.abs() <= gap.error + ACCURACY * lost.value * per_period.value * period).then_some(curve)
    }
}

/// Not a number if it cannot be found, which no later test passes.
fn age_at(law: Family, cumulative_hazard: f64) -> f64 {
    Distribution::Family(law).inverse(cumulative_hazard).unwrap_or(f64::NAN)
}

/// The phases at which a time that begins after a delay has its corners, and its quantiles if it is short or narrow.
fn phases_of(law: Family, delay: f64, period: f64) -> Vec<f64> {
    let quantiles = QUANTILE_HAZARDS.map(|hazard| age_at(law, hazard));
    let is_sharp = quantiles[2] - quantiles[1] < period;
    let times = law.corners().into_iter().chain(quantiles.into_iter().filter(|_| is_sharp));
    times.map(|time| (delay + time) % period).collect()
}

/// A probability of being down as a curve over one period.
fn fitted(
    period: f64,
    corners: &[f64],
    accuracy: f64,
    down: &dyn Fn(f64) -> Attempt<Bounded>,
) -> Option<PeriodicCurve> {
    let at = |&phase: &f64| {
        let down = down(phase)?;
        Ok(EventValues { probabilities: Probabilities { down, up: Bounded::ONE - down }, intensity: Bounded::ZERO })
    };
    let values = |phases: &[f64]| phases.iter().map(at).collect();
    PeriodicCurve::fit(&integrate::cuts(&[0.0, period], corners), accuracy, &values).ok()?
}
