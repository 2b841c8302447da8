//! The measures of a plan over time: each event is solved alone, and the diagram combines them.

use super::bounded::Bounded;
use super::integrate::{self, Integrand};
use super::life::{Reading, infinite_hazard};
use super::mesh::{Mesher, RESOLUTION_OF_PROCESSES};
use super::plan::Plan;
use super::source::{Source, too_many_tests};
use crate::numeric::Estimate;
use crate::numeric::quadrature::GeometricTail;
use crate::numeric::tail::{LONGEST_LIFE, ROUGH_TOLERANCE, remaining_life};
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// How many readings of sources are held at once.
const READINGS_AT_ONCE: usize = 2_000_000;
pub const MAX_TESTS: f64 = 100_000.0;

const MAX_TESTS_IN_A_LIFE: f64 = 5000.0;
/// With more kinds of life than this, none of them stands out enough to need panels of its own.
const MAX_LANDMARKED: usize = 64;

pub struct OverTime<'a> {
    pub plan: &'a Plan,
    /// Those of the plan, or what they settle into.
    pub sources: &'a [Source],
    pub tolerance: f64,
    /// For the sources, whose errors add up.
    pub finer: Settings,
}

impl<'a> OverTime<'a> {
    pub fn new(plan: &'a Plan, settings: &Settings) -> Self {
        let solved = plan.events.iter().filter(|event| plan.sources[event.source].life().is_none()).count();
        let tolerance = (settings.tolerance / (10.0 * solved.max(1) as f64)).max(1e-13);
        Self {
            plan,
            sources: &plan.sources,
            tolerance: settings.tolerance,
            finer: Settings { tolerance, ..settings.clone() },
        }
    }

    /// The state of each source at a time, or in the long run.
    pub fn readings(&self, time: Option<f64>, with_rate: bool) -> Solved<Vec<Reading>> {
        let read = |source: &Source| match time {
            Some(time) => Ok(source.at(&[time], with_rate, &self.finer)?[0]),
            None => source.in_the_long_run(with_rate, &self.finer),
        };
        self.sources.iter().map(read).collect()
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

    pub fn values(&self, quantity: Quantity<'_>, times: &[f64]) -> Solved<Vec<Bounded>> {
        self.values_with(quantity, times, &self.finer)
    }

    fn values_with(&self, quantity: Quantity<'_>, times: &[f64], settings: &Settings) -> Solved<Vec<Bounded>> {
        let with_rate = quantity == Quantity::Failures;
        let mut values = Vec::with_capacity(times.len());
        for times in times.chunks((READINGS_AT_ONCE / self.sources.len().max(1)).max(1)) {
            let read = |source: &Source| source.at(times, with_rate, settings);
            let readings: Vec<Vec<Reading>> = self.sources.iter().map(read).collect::<Solved<_>>()?;
            let at = |index: usize| self.combine(quantity, |source| readings[source][index]);
            values.extend((0..times.len()).map(at).collect::<Solved<Vec<_>>>()?);
        }
        Ok(values)
    }

    pub fn periods(&self) -> Vec<f64> {
        let mut periods: Vec<f64> = self.sources.iter().filter_map(Source::period).collect();
        periods.sort_by(f64::total_cmp);
        periods.dedup();
        periods
    }

    /// The tests, the corners of the lives, and some of their quantiles, so that a narrow one is not stepped over.
    fn breaks(&self, from: f64, to: f64) -> Solved<Vec<f64>> {
        let mut breaks = Vec::new();
        for period in self.periods() {
            if (to - from) / period > MAX_TESTS {
                return Err(too_many_tests());
            }
            breaks.extend(((from / period) as usize..=(to / period) as usize).map(|test| test as f64 * period));
        }
        let lives = self.sources.iter().filter_map(Source::life).filter(|life| life.rate().is_none());
        for (index, life) in lives.enumerate() {
            breaks.extend(life.landmarks(to, index < MAX_LANDMARKED));
        }
        Ok(breaks)
    }

    /// Over each range between two neighbouring ends.
    pub fn integrals(&self, quantity: Quantity<'_>, ends: &[f64]) -> Solved<Vec<Bounded>> {
        let (from, to) = (ends[0], ends[ends.len() - 1]);
        let mut breaks = self.breaks(from, to)?;
        if !self.plan.only_fails() && from < to {
            let (with_rate, settings) = (quantity == Quantity::Failures, &self.for_integrands());
            breaks = Mesher { from, to, with_rate, tolerance: self.tolerance, settings }.mesh(self.sources, breaks)?;
        }
        self.integrals_on(quantity, ends, &breaks, 0.0)
    }

    /// Survival never rises, so bisection steps over nothing and no mesh is needed.
    fn time_survived(&self, from: f64, to: f64, floor: f64) -> Solved<Bounded> {
        Ok(self.integrals_on(Quantity::Up, &[from, to], &self.breaks(from, to)?, floor)?[0])
    }

    fn for_integrands(&self) -> Settings {
        Settings { is_integrand: true, ..self.finer.clone() }
    }

    fn integrals_on(&self, quantity: Quantity<'_>, ends: &[f64], breaks: &[f64], floor: f64) -> Solved<Vec<Bounded>> {
        let has_process = self.sources.iter().any(|source| source.chain().is_some());
        // A process is slow to tell its tiny chances just after the start, so the start itself stands in where it can.
        let is_finite = |values: Vec<Bounded>| values[0].value.is_finite();
        let takes_start = ends[0] == 0.0
            && self.sources.iter().any(|source| source.life().is_none())
            && self.values(quantity, &[0.0]).is_ok_and(is_finite);
        let (instant, settings) =
            (if takes_start { 16.0 * f64::EPSILON * ends[1] } else { 0.0 }, self.for_integrands());
        let values = |times: &[f64]| {
            let times: Vec<f64> = times.iter().map(|&time| if time < instant { 0.0 } else { time }).collect();
            self.values_with(quantity, &times, &settings)
        };
        let mut integrand = Integrand::new(&values);
        if has_process {
            integrand.resolution = RESOLUTION_OF_PROCESSES;
        }
        integrate::between(ends, breaks, 0.01 * self.tolerance, floor, integrand)
    }

    fn running_integral(&self, quantity: Quantity<'_>, times: &[f64]) -> Solved<Vec<Bounded>> {
        if quantity == Quantity::Failures && self.plan.only_fails() {
            // Being down from the start is no failure.
            let down = self.values(Quantity::Down, &[&[0.0], times].concat())?;
            let gained = |(&later, &time): (&Bounded, &f64)| match self.plan.structure.is_timeless() || time == 0.0 {
                true => Bounded::ZERO,
                false => later - down[0],
            };
            return Ok(down[1..].iter().zip(times).map(gained).collect());
        }
        let pieces = self.integrals(quantity, &[&[0.0], times].concat())?.into_iter();
        let add = |sum: &mut Bounded, piece| {
            *sum = *sum + piece;
            Some(*sum)
        };
        Ok(pieces.scan(Bounded::ZERO, add).collect())
    }

    fn hazards(&self, times: &[f64]) -> Solved<Vec<Estimate>> {
        let (failing, up) = (self.values(Quantity::Failures, times)?, self.values(Quantity::Up, times)?);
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
        let Some(readings) = self.sources.iter().map(read).collect::<Option<Vec<_>>>() else { return Ok(None) };
        let up = self.combine(Quantity::Up, |source| readings[source])?;
        Ok(if up.value > up.error { Some(true) } else { (up.value == 0.0).then_some(false) })
    }

    /// Whether the mean life beyond a time is negligible, also that of a rare survivor who lives very long.
    fn is_over(&self, time: f64, negligible: f64) -> Solved<bool> {
        let rough = Settings { tolerance: ROUGH_TOLERANCE, ..self.finer.clone() };
        let survival = |time: f64| self.values_with(Quantity::Up, &[time], &rough).map(|up| up[0].value + up[0].error);
        Ok(remaining_life(time, negligible, survival)? <= negligible)
    }

    /// A time by which a fair share, but not most, of what worked at the start has failed.
    fn time_scale(&self, at_start: f64) -> Solved<f64> {
        let is_late = |time: f64| Ok(self.values(Quantity::Up, &[time])?[0].value < 0.5 * at_start);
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
            Curve::Mean(quantity) => self.values(quantity, times)?,
            Curve::Integral(quantity) => self.running_integral(quantity, times)?,
            Curve::Passed(_) => self.values(Quantity::Down, times)?,
            Curve::Surviving => self.values(Quantity::Up, times)?,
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
            return super::periodic::long_run(self, quantity);
        }
        let readings = self.readings(None, quantity == Quantity::Failures)?;
        Ok(self.combine(quantity, |source| readings[source])?.estimate())
    }

    fn mean_time_to_failure(&mut self) -> Solved<Estimate> {
        if let Some(period) = self.plan.renewal_period() {
            let lost = self.values(Quantity::Down, &[period])?[0];
            return Ok(self.time_survived(0.0, period, 0.0)?.estimate() / lost.estimate());
        } else if let Some(period) = self.periods().first()
            && self.values(Quantity::Up, &[MAX_TESTS_IN_A_LIFE * period])?[0].value > 1e-4 * self.tolerance
        {
            return Err(too_many_tests());
        }
        let at_start = self.values(Quantity::Up, &[0.0])?[0].value;
        let lasts = self.may_last_for_ever()?;
        if at_start == 0.0 || lasts == Some(true) {
            return Ok(Estimate::new(if at_start == 0.0 { 0.0 } else { f64::INFINITY }, 0.0));
        }
        // Formulas are cheap, so they are followed far enough to meet a rare part that lasts very long.
        let has_formulas = self.sources.iter().all(|source| source.life().is_some());
        let (negligible, horizon) = if has_formulas { (1e-30, 1e250) } else { (1e-4 * self.tolerance, LONGEST_LIFE) };
        let (mut from, mut to) = (0.0, self.time_scale(at_start)?);
        let (mut total, mut doublings) = (Bounded::ZERO, GeometricTail::new(negligible));
        loop {
            let piece = self.time_survived(from, to, total.value)?;
            total = total + piece;
            if let Some(rest) = doublings.remainder(total.value, piece.value, to > horizon)
                && (has_formulas || to > horizon || self.is_over(to, 100.0 * negligible * total.value)?)
            {
                return Ok(if rest.value().is_finite() { total.estimate() + rest } else { rest });
            }
            (from, to) = (to, 2.0 * to);
        }
    }
}
