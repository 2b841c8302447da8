//! The measures of a plan over time: each event is solved alone, and the diagram combines them.

use super::bounded::Bounded;
use super::integrate;
use super::life::{Reading, infinite_hazard};
use super::plan::Plan;
use super::source::{Source, too_many_tests};
use crate::numeric::Estimate;
use crate::numeric::quadrature::Doublings;
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// How many readings of sources are held at once.
const READINGS_AT_ONCE: usize = 2_000_000;
const MOST_TESTS: f64 = 100_000.0;
/// So many periods show whether a smooth life has settled.
const FEW_LOOKS: f64 = 24.0;
const MOST_TESTS_IN_A_LIFE: f64 = 5000.0;
/// With more kinds of life than this, none of them stands out enough to need panels of its own.
const MOST_LANDMARKED: usize = 64;

pub struct OverTime<'a> {
    pub plan: &'a Plan,
    tolerance: f64,
    /// For the sources, whose errors add up.
    finer: Settings,
}

impl<'a> OverTime<'a> {
    pub fn new(plan: &'a Plan, settings: &Settings) -> Self {
        let solved = plan.events.iter().filter(|event| plan.sources[event.source].life().is_none()).count();
        let tolerance = (settings.tolerance / (10.0 * solved.max(1) as f64)).max(1e-13);
        Self { plan, tolerance: settings.tolerance, finer: Settings { tolerance, ..settings.clone() } }
    }

    /// The state of each source at a time, or in the long run.
    pub fn readings(&self, time: Option<f64>, with_rate: bool) -> Solved<Vec<Reading>> {
        let read = |source: &Source| match time {
            Some(time) => Ok(source.at(&[time], with_rate, &self.finer)?[0]),
            None => source.in_the_long_run(with_rate, &self.finer),
        };
        self.plan.sources.iter().map(read).collect()
    }

    fn combine(&self, quantity: Quantity<'_>, of_source: impl Fn(usize) -> Reading) -> Solved<Bounded> {
        let events = &self.plan.events;
        let evaluation = self.plan.diagram()?.evaluate(|event| of_source(events[event].source).chance);
        if quantity != Quantity::Failures {
            return Ok(if quantity == Quantity::Up { evaluation.chance().up } else { evaluation.chance().down });
        }
        let mut rate = Bounded::ZERO;
        for (slope, event) in evaluation.slopes(events.len(), self.tolerance).into_iter().zip(events) {
            let failing = of_source(event.source).failing;
            if failing.value.is_infinite() && slope.value == 0.0 {
                return Err(infinite_hazard());
            }
            rate = rate + slope * failing;
        }
        Ok(rate)
    }

    /// If it is `settled`, only what is tested follows the time, and the rest is as in the long run.
    fn values(&self, quantity: Quantity<'_>, times: &[f64], settled: bool) -> Solved<Vec<Bounded>> {
        let with_rate = quantity == Quantity::Failures;
        let mut values = Vec::with_capacity(times.len());
        for times in times.chunks((READINGS_AT_ONCE / self.plan.sources.len().max(1)).max(1)) {
            let read = |source: &Source| match source.period() {
                None if settled => Ok(vec![source.in_the_long_run(with_rate, &self.finer)?; times.len()]),
                _ => source.at(times, with_rate, &self.finer),
            };
            let readings: Vec<Vec<Reading>> = self.plan.sources.iter().map(read).collect::<Solved<_>>()?;
            let at = |index: usize| self.combine(quantity, |source| readings[source][index]);
            values.extend((0..times.len()).map(at).collect::<Solved<Vec<_>>>()?);
        }
        Ok(values)
    }

    fn periods(&self) -> Vec<f64> {
        let mut periods: Vec<f64> = self.plan.sources.iter().filter_map(Source::period).collect();
        periods.sort_by(f64::total_cmp);
        periods.dedup();
        periods
    }

    /// The tests, the corners of the lives, and some of their quantiles, so that a narrow one is not stepped over.
    fn breaks(&self, from: f64, to: f64) -> Solved<Vec<f64>> {
        let mut breaks = Vec::new();
        for period in self.periods() {
            if (to - from) / period > MOST_TESTS {
                return Err(too_many_tests());
            }
            breaks.extend(((from / period) as usize..=(to / period) as usize).map(|test| test as f64 * period));
        }
        let lives = self.plan.sources.iter().filter_map(Source::life).filter(|life| life.rate().is_none());
        for (index, life) in lives.enumerate() {
            breaks.extend(life.landmarks(to, index < MOST_LANDMARKED));
        }
        Ok(breaks)
    }

    fn integrals(&self, quantity: Quantity<'_>, ends: &[f64], floor: f64, settled: bool) -> Solved<Vec<Bounded>> {
        let breaks = self.breaks(ends[0], ends[ends.len() - 1])?;
        // A process is slow to tell its tiny chances just after the start, so the start itself stands in where it can.
        let is_finite = |values: Vec<Bounded>| values[0].value.is_finite();
        let takes_start = ends[0] == 0.0
            && self.plan.sources.iter().any(|source| source.life().is_none())
            && self.values(quantity, &[0.0], settled).is_ok_and(is_finite);
        let instant = if takes_start { 16.0 * f64::EPSILON * ends[1] } else { 0.0 };
        let values = |times: &[f64]| {
            self.values(
                quantity,
                &times.iter().map(|&time| if time < instant { 0.0 } else { time }).collect::<Vec<_>>(),
                settled,
            )
        };
        integrate::between(ends, &breaks, 0.01 * self.tolerance, floor, &values)
    }

    fn running_integral(&self, quantity: Quantity<'_>, times: &[f64]) -> Solved<Vec<Bounded>> {
        if quantity == Quantity::Failures && self.plan.only_fails() {
            // Being down from the start is no failure.
            let down = self.values(Quantity::Down, &[&[0.0], times].concat(), false)?;
            let gained = |(&later, &time): (&Bounded, &f64)| match self.plan.structure.is_timeless() || time == 0.0 {
                true => Bounded::ZERO,
                false => later - down[0],
            };
            return Ok(down[1..].iter().zip(times).map(gained).collect());
        }
        let pieces = self.integrals(quantity, &[&[0.0], times].concat(), 0.0, false)?.into_iter();
        let add = |sum: &mut Bounded, piece| {
            *sum = *sum + piece;
            Some(*sum)
        };
        Ok(pieces.scan(Bounded::ZERO, add).collect())
    }

    /// The least time after which all tests fall together again.
    fn common_period(&self) -> Solved<f64> {
        let periods = self.periods();
        let fits =
            |length: &f64| periods.iter().all(|period| (length / period - (length / period).round()).abs() < 1e-9);
        let common = (1..=10_000).map(|count| f64::from(count) * periods[periods.len() - 1]).find(fits);
        common.ok_or_else(|| {
            Diagnostic::unlocated_limit("these test intervals have no common period within reach").refusal()
        })
    }

    /// The mean over one common period, taken later and later until it no longer moves.
    fn periodic_mean(&self, quantity: Quantity<'_>) -> Solved<Estimate> {
        let period = self.common_period()?;
        let mean_from = |count: f64| {
            let integral = self.integrals(quantity, &[count * period, (count + 1.0) * period], 0.0, true)?[0];
            Ok(integral.estimate() / Estimate::exact(period))
        };
        let tested = self
            .plan
            .structure
            .blocks
            .iter()
            .filter_map(super::Block::component)
            .filter(|part| part.test_every.is_some());
        let remembered = tested.flat_map(|part| {
            part.life.iter().filter(|life| super::prepare::rate_of(life).is_none()).chain(&part.repair)
        });
        let laws: Vec<_> = remembered.filter_map(|law| law.at(&crate::solve::formula::Point::ANYWHERE).ok()).collect();
        let longest = laws.iter().filter_map(|law| Some(law.mean().ok()?.value())).fold(0.0, f64::max);
        let cycle = (2.0 * longest / period).ceil().clamp(1.0, MOST_TESTS);
        let is_sharp = laws.iter().any(|law| law.has_atoms() || law.support().1.is_finite());
        let (mut count, looks) = (cycle, if is_sharp { cycle + 1.0 } else { (cycle + 1.0).min(FEW_LOOKS) });
        let mut earlier: Estimate = mean_from(count)?;
        for doubling in 0.. {
            count = 2.0 * count + 1.0;
            let later: Estimate = mean_from(count)?;
            let drift = (later - earlier).value().abs();
            if drift <= 0.05 * self.tolerance * later.value() + later.error() + earlier.error() || doubling == 6 {
                let ripple = if longest > 0.0 { self.ripple(period, count, cycle + 1.0, looks)? } else { 0.0 };
                if ripple <= 0.25 * self.tolerance {
                    return Ok(later.widened(4.0 * drift + ripple * later.value()));
                } else if doubling == 6 || ripple == 1.0 && doubling > 0 {
                    return Err(Diagnostic::unlocated_limit(
                        "the failures of a tested part keep to a cycle of several tests",
                    )
                    .refusal());
                }
            }
            earlier = later;
        }
        unreachable!("the last doubling returns")
    }

    /// How much the chance of being down just before a test differs, relatively, among `span` periods from the `first`.
    /// A part of a nearly fixed life fails in every third period, say, and two periods far apart may still be alike.
    fn ripple(&self, period: f64, first: f64, span: f64, looks: f64) -> Solved<f64> {
        let time = |look: usize| (first + (look as f64 * span / looks).floor() + 1.0 - 1e-6) * period;
        let downs = self.values(Quantity::Down, &(0..looks as usize).map(time).collect::<Vec<_>>(), true)?;
        let most = downs.iter().map(|down| down.value - down.error).fold(0.0, f64::max);
        let least = downs.iter().map(|down| down.value + down.error).fold(most, f64::min);
        Ok(if most > 0.0 { 1.0 - least / most } else { 0.0 })
    }

    fn hazards(&self, times: &[f64]) -> Solved<Vec<Estimate>> {
        let (failing, up) = (self.values(Quantity::Failures, times, false)?, self.values(Quantity::Up, times, false)?);
        if up.iter().any(|up| up.value < 1e-290) {
            return Err(Diagnostic::unlocated_limit("by this time too little survives to tell its hazard"));
        }
        Ok(failing.into_iter().zip(up).map(|(failing, up)| failing.estimate() / up.estimate()).collect())
    }

    /// Whether it may never fail. Nothing if that cannot be told in advance.
    fn may_last_for_ever(&self) -> Solved<Option<bool>> {
        let read = |source: &Source| match source {
            Source::Process(chain) if chain.is_final => chain.in_the_end(&self.finer),
            _ => source.in_the_long_run(false, &self.finer).ok(),
        };
        let Some(readings) = self.plan.sources.iter().map(read).collect::<Option<Vec<_>>>() else { return Ok(None) };
        let up = self.combine(Quantity::Up, |source| readings[source])?;
        Ok(if up.value > up.error { Some(true) } else { (up.value == 0.0).then_some(false) })
    }

    /// A time by which a fair share, but not most, of what worked at the start has failed.
    fn time_scale(&self, at_start: f64) -> Solved<f64> {
        let is_late = |time: f64| Ok(self.values(Quantity::Up, &[time], false)?[0].value < 0.5 * at_start);
        let mut time = 1.0;
        while time < 1e100 && !is_late(time)? {
            time *= 8.0;
        }
        while time > 1e-100 && is_late(time)? {
            time /= 8.0;
        }
        Ok(time)
    }
}

impl Analysis for OverTime<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Solved<Vec<Estimate>> {
        let values = match curve {
            Curve::Mean(quantity) => self.values(quantity, times, false)?,
            Curve::Integral(quantity) => self.running_integral(quantity, times)?,
            Curve::Passed(_) => self.values(Quantity::Down, times, false)?,
            Curve::Surviving => self.values(Quantity::Up, times, false)?,
            Curve::Hazard => return self.hazards(times),
        };
        Ok(values.into_iter().map(Bounded::estimate).collect())
    }

    fn long_run(&mut self, quantity: Quantity<'_>) -> Solved<Estimate> {
        if let Some(span) = self.plan.find_lockstep() {
            let error =
                Diagnostic::error(span, "no diagram gives the long run of parts that may keep in step for ever");
            return Err(error.label("this goes round at fixed times").refusal());
        } else if self.plan.is_periodic() {
            return self.periodic_mean(quantity);
        }
        let readings = self.readings(None, quantity == Quantity::Failures)?;
        Ok(self.combine(quantity, |source| readings[source])?.estimate())
    }

    fn mean_time_to_failure(&mut self) -> Solved<Estimate> {
        if let Some(period) = self.plan.renewal_period() {
            let lost = self.values(Quantity::Down, &[period], false)?[0];
            return Ok(self.integrals(Quantity::Up, &[0.0, period], 0.0, false)?[0].estimate() / lost.estimate());
        } else if let Some(period) = self.periods().first()
            && self.values(Quantity::Up, &[MOST_TESTS_IN_A_LIFE * period], false)?[0].value > 1e-4 * self.tolerance
        {
            return Err(too_many_tests());
        }
        let at_start = self.values(Quantity::Up, &[0.0], false)?[0].value;
        let lasts = self.may_last_for_ever()?;
        if at_start == 0.0 || lasts == Some(true) {
            return Ok(Estimate::new(if at_start == 0.0 { 0.0 } else { f64::INFINITY }, 0.0));
        }
        // Formulas are cheap, so they are followed far enough to meet a rare part that lasts very long.
        let has_formulas = self.plan.sources.iter().all(|source| source.life().is_some());
        let (negligible, horizon) = if has_formulas { (1e-30, 1e250) } else { (1e-4 * self.tolerance, 1e30) };
        let (mut from, mut to) = (0.0, self.time_scale(at_start)?);
        let (mut total, mut doublings) = (Bounded::ZERO, Doublings::new(negligible));
        loop {
            let piece = self.integrals(Quantity::Up, &[from, to], total.value, false)?[0];
            total = total + piece;
            if let Some(rest) = doublings.remainder(total.value, piece.value, to > horizon) {
                return Ok(if rest.value().is_finite() { total.estimate() + rest } else { rest });
            }
            (from, to) = (to, 2.0 * to);
        }
    }
}
