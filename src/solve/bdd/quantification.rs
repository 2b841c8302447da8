//! Quantification of a fault tree over time: each basic event is solved alone, and the BDD combines them.
//!
//! The failure intensity is the sum of each event's intensity times its Birnbaum importance. The MTTF is the integral
//! of the reliability over ranges that double.

use rayon::prelude::*;

use super::bounded::{Bounded, Probabilities};
use super::closed_form::{EventValues, infinite_hazard};
use super::event_model::{EventModel, EventProcess, too_many_tests};
use super::fault_tree::FaultTree;
use super::integrate::{self, Integrand};
use super::mesh::{Mesher, RESOLUTION_OF_PROCESSES};
use super::periodic_curve::PeriodicCurve;
use crate::numeric::Estimate;
use crate::numeric::quadrature::GeometricTail;
use crate::numeric::tail::{LONGEST_LIFE, ROUGH_TOLERANCE, remaining_life};
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// At most this many values of basic events are held at once, which bounds the memory of a long sweep.
const MAX_VALUES_AT_ONCE: usize = 2_000_000;
/// Each proof test starts a panel, so an integral over more of them is refused as too slow.
pub const MAX_TESTS: f64 = 100_000.0;
/// The MTTF is integrated only if the system has almost surely failed within this many tests.
const MAX_TESTS_IN_A_LIFE: f64 = 5000.0;
/// With more distinct lives than this, none stands out enough to need panels at its quantiles.
const MAX_LIVES_WITH_QUANTILES: usize = 64;
/// The numerically solved events together get the tolerance divided by this, but each no less than rounding allows.
const EVENT_TOLERANCE_DIVISOR: f64 = 10.0;
const MIN_EVENT_TOLERANCE: f64 = 1e-13;
/// The share of the tolerance for each panel of an integral, whose errors add up.
const QUADRATURE_TOLERANCE_SHARE: f64 = 0.01;
/// The share of the tolerance that the neglected tail of an MTTF may take.
const TAIL_TOLERANCE_SHARE: f64 = 1e-4;
/// The rough bound on that tail may be this many times larger, and still stays at 1% of the tolerance.
const TAIL_CHECK_SLACK: f64 = 100.0;
/// Closed forms are cheap, so they are integrated down to this share and up to this time, to include a rare survivor.
const CLOSED_FORM_TAIL: f64 = 1e-30;
const CLOSED_FORM_HORIZON: f64 = 1e250;
/// A smaller reliability is too near underflow to divide by.
const MIN_SURVIVAL: f64 = 1e-290;
/// A time within this many roundings of zero, relative to the end of the first range, counts as the start.
const START_ROUNDINGS: f64 = 16.0;
/// The search for the time scale of a life moves by this factor, within a range that covers any real model.
const TIME_SCALE_STEP: f64 = 8.0;
const TIME_SCALE_RANGE: [f64; 2] = [1e-100, 1e100];

/// The errors of the events are relative, so in an integral they add up over a cut set, and not over all events.
const INTEGRAND_TOLERANCE_DIVISOR: f64 = 30.0;
/// An integral from rough solutions is kept if its error is within this share of the tolerance. The rest is left for
/// arithmetic on it.
const ROUGH_INTEGRAL_TOLERANCE_SHARE: f64 = 0.1;
/// If simulation can take over, a life with more tests than this is simulated, unless each event has a cheap closed
/// form.
const MAX_COSTLY_TESTS_IN_A_LIFE: f64 = 300.0;
/// Enough to keep several cores busy, and few enough that a refusal wastes little.
const PROCESSES_AT_ONCE: usize = 8;
/// With fewer tests, a chain is as quickly solved at every node as fitted.
const MIN_BREAKS_FOR_CURVES: usize = 30;
/// A mean life is integrated over ranges that double, and each process is solved this far beyond the present one.
const LOOKAHEAD: f64 = 32.0;

pub struct Quantification<'a> {
    pub tree: &'a FaultTree,
    /// The event models of the tree, or their periodic steady states.
    pub models: &'a [EventModel],
    pub tolerance: f64,
    /// The settings for the basic events, which are finer because their errors add up.
    pub finer: Settings,
    /// What a [`Quantity::Formula`] stands for.
    pub reward: Option<&'a dyn Reward>,
}

/// A function of the basic events that is not negative, and may follow the mission time.
pub trait Reward {
    /// Its mean, given the probability of each event.
    fn mean(&self, events: &dyn Fn(usize) -> Probabilities, time: f64) -> Attempt<Bounded>;

    /// The times at which it may jump or bend by itself.
    fn corners(&self, from: f64, to: f64) -> Vec<f64>;
}

impl<'a> Quantification<'a> {
    pub fn new(tree: &'a FaultTree, settings: &Settings) -> Self {
        let solved = tree.events.iter().filter(|event| tree.models[event.model].life().is_none()).count();
        let tolerance =
            (settings.tolerance / (EVENT_TOLERANCE_DIVISOR * solved.max(1) as f64)).max(MIN_EVENT_TOLERANCE);
        Self {
            tree,
            models: &tree.models,
            tolerance: settings.tolerance,
            finer: Settings { tolerance, ..settings.clone() },
            reward: None,
        }
    }

    /// The values of each event model at a time, or in the long run.
    pub fn event_values(&self, time: Option<f64>, with_intensity: bool) -> Attempt<Vec<EventValues>> {
        let read = |model: &EventModel| match time {
            Some(time) => Ok(model.at(&[time], with_intensity, &self.finer)?[0]),
            None => model.in_the_long_run(with_intensity, &self.finer),
        };
        self.models.iter().map(read).collect()
    }

    fn combine(&self, quantity: Quantity<'_>, of_model: impl Fn(usize) -> EventValues) -> Attempt<Bounded> {
        let events = &self.tree.events;
        let evaluation = self.tree.bdd()?.evaluate(|event| of_model(events[event].model).probabilities);
        if quantity != Quantity::Failures {
            return Ok(if quantity == Quantity::Up {
                evaluation.probabilities().up
            } else {
                evaluation.probabilities().down
            });
        }
        let mut rate = Bounded::ZERO;
        for (derivative, event) in evaluation.birnbaum(events.len(), self.tolerance).into_iter().zip(events) {
            let intensity = of_model(event.model).intensity;
            if intensity.value.is_infinite() && derivative.value == 0.0 {
                return Err(infinite_hazard().into());
            }
            rate = rate + derivative * intensity;
        }
        Ok(rate)
    }

    pub fn values(&self, quantity: Quantity<'_>, times: &[f64]) -> Attempt<Vec<Bounded>> {
        self.values_with(quantity, times, &self.finer)
    }

    fn values_with(&self, quantity: Quantity<'_>, times: &[f64], settings: &Settings) -> Attempt<Vec<Bounded>> {
        let with_intensity = quantity == Quantity::Failures;
        let mut values = Vec::with_capacity(times.len());
        for times in times.chunks((MAX_VALUES_AT_ONCE / self.models.len().max(1)).max(1)) {
            let read = |model: &EventModel| model.at(times, with_intensity, settings);
            let event_values: Vec<Vec<EventValues>> = self.models.iter().map(read).collect::<Attempt<_>>()?;
            let at = |index: usize| match (quantity, self.reward) {
                (Quantity::Formula(_), Some(reward)) => {
                    reward.mean(&|event| event_values[self.tree.events[event].model][index].probabilities, times[index])
                }
                _ => self.combine(quantity, |model| event_values[model][index]),
            };
            values.extend((0..times.len()).map(at).collect::<Attempt<Vec<_>>>()?);
        }
        Ok(values)
    }

    pub fn periods(&self) -> Vec<f64> {
        let mut periods: Vec<f64> = self.models.iter().filter_map(EventModel::period).collect();
        periods.sort_by(f64::total_cmp);
        periods.dedup();
        periods
    }

    /// The tests, the corners of the lives, and some of their quantiles, so that a narrow one is not stepped over.
    fn breaks(&self, from: f64, to: f64) -> Attempt<Vec<f64>> {
        let mut breaks = self.reward.map_or(Vec::new(), |reward| reward.corners(from, to));
        let mut instants: Vec<_> = self.models.iter().flat_map(EventModel::instants).collect();
        instants.sort_by(|a, b| a.period.total_cmp(&b.period).then(a.first.total_cmp(&b.first)));
        instants.dedup();
        for instants in instants {
            if (to - from) / instants.period > MAX_TESTS {
                return Err(too_many_tests());
            }
            breaks.extend(instants.between(from, to));
        }
        for model in self.models {
            if let EventModel::Expanded { module, .. } = model {
                breaks.extend(module.steps(to, &self.finer)?);
            }
        }
        let lives = self.models.iter().filter_map(EventModel::life).filter(|life| life.rate().is_none());
        for (index, life) in lives.enumerate() {
            breaks.extend(life.break_points(to, index < MAX_LIVES_WITH_QUANTILES));
        }
        Ok(breaks)
    }

    /// The integral over each range between two neighbouring ends.
    pub fn integrals(&self, quantity: Quantity<'_>, ends: &[f64]) -> Attempt<Vec<Bounded>> {
        // Rough solutions of the processes seldom do for the short ranges of a sweep, or over many tests.
        if ends.len() == 2 && !self.tree.is_periodic() {
            let (integrals, is_rough) = self.integrals_with(quantity, ends, true)?;
            if !is_rough || integrals[0].error <= ROUGH_INTEGRAL_TOLERANCE_SHARE * self.tolerance * integrals[0].value {
                return Ok(integrals);
            }
        }
        Ok(self.integrals_with(quantity, ends, false)?.0)
    }

    /// The same, and whether a rough solution of a process went into them.
    fn integrals_with(
        &self,
        quantity: Quantity<'_>,
        ends: &[f64],
        may_be_rough: bool,
    ) -> Attempt<(Vec<Bounded>, bool)> {
        let (range, mut models) = ([ends[0], ends[ends.len() - 1]], self.models.to_vec());
        // This is refused before any process is solved if there are too many tests.
        let (breaks, with_intensity) = (self.breaks(range[0], range[1])?, quantity == Quantity::Failures);
        self.tabulate(&mut models, range[1], may_be_rough)?;
        let is_rough = models.iter().filter_map(EventModel::chain).any(EventProcess::is_rough);
        if range[0] == 0.0 && breaks.len() > MIN_BREAKS_FOR_CURVES && models.len() > 1 {
            self.fit_curves(&mut models, range[1], with_intensity)?;
        }
        let breaks = self.refined(&models, range, breaks, with_intensity)?;
        Ok((self.with_models(&models).integrals_on(quantity, ends, &breaks, 0.0)?, is_rough))
    }

    /// The ends of panels on each of which all these models are smooth.
    pub fn mesh(&self, models: &[EventModel], range: [f64; 2], with_intensity: bool) -> Attempt<Vec<f64>> {
        self.refined(models, range, self.breaks(range[0], range[1])?, with_intensity)
    }

    fn refined(
        &self,
        models: &[EventModel],
        [from, to]: [f64; 2],
        breaks: Vec<f64>,
        with_intensity: bool,
    ) -> Attempt<Vec<f64>> {
        if self.tree.never_recovers() || from >= to {
            return Ok(integrate::cuts(&[from, to], &breaks));
        }
        Mesher { from, to, with_intensity, tolerance: self.tolerance, settings: &self.for_integrands() }
            .mesh(models, breaks)
    }

    pub fn with_models<'m>(&'m self, models: &'m [EventModel]) -> Quantification<'m> {
        Quantification { models, finer: self.finer.clone(), ..*self }
    }

    /// Solves the processes with memory up to a horizon, side by side.
    fn tabulate(&self, models: &mut [EventModel], horizon: f64, may_be_rough: bool) -> Attempt<()> {
        let settings = self.for_integrands();
        let mut chains: Vec<_> = models
            .iter_mut()
            .filter_map(|model| match model {
                EventModel::Process(chain) if horizon > 0.0 => Some(chain),
                _ => None,
            })
            .collect();
        // One refusal settles the matter, so the processes are taken a few at a time.
        chains.chunks_mut(PROCESSES_AT_ONCE).try_for_each(|chains| {
            let results: Vec<_> =
                chains.par_iter_mut().map(|chain| chain.tabulate(horizon, may_be_rough, &settings)).collect();
            results.into_iter().collect()
        })
    }

    /// Replaces each process by polynomials on a mesh of its own. It would otherwise be solved at every node that the
    /// tests of the other parts call for.
    fn fit_curves(&self, models: &mut [EventModel], to: f64, with_intensity: bool) -> Attempt<()> {
        let (tolerance, settings) = (self.tolerance, &self.for_integrands());
        let fit = |model: &mut EventModel| {
            if model.chain().is_some()
                && let Some(curve) =
                    PeriodicCurve::new(model, &Mesher { from: 0.0, to, with_intensity, tolerance, settings })?
            {
                *model = EventModel::Periodic(curve.without_repeats().into());
            }
            Ok(())
        };
        models.par_iter_mut().with_max_len(1).map(fit).collect::<Vec<_>>().into_iter().collect()
    }

    /// Survival never rises, so bisection steps over nothing and no mesh is needed.
    fn time_survived(&self, from: f64, to: f64, floor: f64) -> Attempt<Bounded> {
        Ok(self.integrals_on(Quantity::Up, &[from, to], &self.breaks(from, to)?, floor)?[0])
    }

    fn for_integrands(&self) -> Settings {
        let tolerance = self.finer.tolerance.max(self.tolerance / INTEGRAND_TOLERANCE_DIVISOR);
        Settings { is_integrand: true, tolerance, ..self.finer.clone() }
    }

    fn integrals_on(&self, quantity: Quantity<'_>, ends: &[f64], breaks: &[f64], floor: f64) -> Attempt<Vec<Bounded>> {
        let has_process = self.models.iter().any(|model| model.chain().is_some());
        // A process is slow to resolve its tiny probabilities just after the start, so time zero stands in if it is
        // finite.
        let is_finite = |values: Vec<Bounded>| values[0].value.is_finite();
        let takes_start = ends[0] == 0.0
            && self.models.iter().any(|model| model.life().is_none())
            && self.values(quantity, &[0.0]).is_ok_and(is_finite);
        let (instant, settings) =
            (if takes_start { START_ROUNDINGS * f64::EPSILON * ends[1] } else { 0.0 }, self.for_integrands());
        let values = |times: &[f64]| {
            let times: Vec<f64> = times.iter().map(|&time| if time < instant { 0.0 } else { time }).collect();
            self.values_with(quantity, &times, &settings)
        };
        let mut integrand = Integrand::new(&values);
        if has_process {
            integrand.resolution = RESOLUTION_OF_PROCESSES;
        }
        if self
            .models
            .iter()
            .any(|model| matches!(model, EventModel::Expanded { module, .. } if module.period.is_some()))
        {
            // Its many short steps change from one level of resolution to the next, which shows the error of the rule
            // too.
            return integrate::unchecked(ends, breaks, integrand);
        }
        integrate::between(ends, breaks, QUADRATURE_TOLERANCE_SHARE * self.tolerance, floor, integrand)
    }

    fn running_integral(&self, quantity: Quantity<'_>, times: &[f64]) -> Attempt<Vec<Bounded>> {
        if quantity == Quantity::Failures && self.tree.never_recovers() {
            // Being down from the start is no failure.
            let down = self.values(Quantity::Down, &[&[0.0], times].concat())?;
            let gained = |(&later, &time): (&Bounded, &f64)| match self.tree.structure.is_timeless() || time == 0.0 {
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

    fn hazards(&self, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let (intensity, up) = (self.values(Quantity::Failures, times)?, self.values(Quantity::Up, times)?);
        if up.iter().any(|up| up.value < MIN_SURVIVAL) {
            return Err(Diagnostic::unlocated_limit("by this time too little survives to tell its hazard").into());
        }
        Ok(intensity.into_iter().zip(up).map(|(intensity, up)| intensity.estimate() / up.estimate()).collect())
    }

    /// Whether the system may never fail, or `None` if that cannot be told in advance.
    fn may_never_fail(&self) -> Attempt<Option<bool>> {
        let read = |model: &EventModel| match model {
            EventModel::Process(chain) if chain.is_absorbing => chain.eventual_failure(&self.finer),
            _ => model.in_the_long_run(false, &self.finer).ok(),
        };
        let Some(event_values) = self.models.iter().map(read).collect::<Option<Vec<_>>>() else { return Ok(None) };
        let up = self.combine(Quantity::Up, |model| event_values[model])?;
        Ok(if up.value > up.error { Some(true) } else { (up.value == 0.0).then_some(false) })
    }

    /// Whether the integral of the reliability beyond a time is negligible, allowing for a rare, long-lived survivor.
    fn is_tail_negligible(&self, time: f64, negligible: f64) -> Attempt<bool> {
        Ok(remaining_life(time, negligible, |time| self.rough_survival(time))? <= negligible)
    }

    /// An upper bound, of which only the order of magnitude is right.
    fn rough_survival(&self, time: f64) -> Attempt<f64> {
        let rough = Settings { tolerance: ROUGH_TOLERANCE, ..self.finer.for_first_try() };
        self.values_with(Quantity::Up, &[time], &rough).map(|up| up[0].value + up[0].error)
    }

    /// A time by which a fair share, but not most, of what worked at the start has failed.
    fn time_scale(&self, at_start: f64) -> Attempt<f64> {
        let is_late = |time: f64| Attempt::Ok(self.rough_survival(time)? < 0.5 * at_start);
        let mut time = 1.0;
        while time < TIME_SCALE_RANGE[1] && !is_late(time)? {
            time *= TIME_SCALE_STEP;
        }
        while time > TIME_SCALE_RANGE[0] && is_late(time)? {
            time /= TIME_SCALE_STEP;
        }
        Ok(time)
    }
}

impl Analysis for Quantification<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let values = match curve {
            Curve::Mean(quantity) => self.values(quantity, times)?,
            Curve::Integral(quantity) => self.running_integral(quantity, times)?,
            Curve::Passed(_) => self.values(Quantity::Down, times)?,
            Curve::Surviving => self.values(Quantity::Up, times)?,
            Curve::Hazard => return self.hazards(times),
        };
        Ok(values.into_iter().map(Bounded::estimate).collect())
    }

    fn long_run(&mut self, quantity: Quantity<'_>) -> Attempt<Estimate> {
        if let Some(span) = self.tree.find_phase_locked() {
            let error =
                Diagnostic::error(span, "no diagram gives the long run of parts that may keep in step for ever");
            return Err(error.label("this goes round at fixed times").into_refusal());
        } else if self.tree.is_periodic() {
            return super::periodic::long_run(self, quantity);
        }
        let event_values = self.event_values(None, quantity == Quantity::Failures)?;
        Ok(self.combine(quantity, |model| event_values[model])?.estimate())
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        let is_costly =
            |model: &EventModel| model.period().is_some() && model.life().is_none_or(|life| life.rate().is_none());
        let is_limited = self.finer.has_fallback && self.models.iter().any(is_costly);
        let max_tests = if is_limited { MAX_COSTLY_TESTS_IN_A_LIFE } else { MAX_TESTS_IN_A_LIFE };
        if let Some(period) = self.tree.renewal_period() {
            let lost = self.values(Quantity::Down, &[period])?[0];
            return Ok(self.time_survived(0.0, period, 0.0)?.estimate() / lost.estimate());
        } else if let Some(period) = self.periods().first()
            && self.rough_survival(max_tests * period)? > TAIL_TOLERANCE_SHARE * self.tolerance
        {
            return Err(too_many_tests());
        }
        let at_start = self.values(Quantity::Up, &[0.0])?[0].value;
        let lasts = self.may_never_fail()?;
        if at_start == 0.0 || lasts == Some(true) {
            return Ok(Estimate::new(if at_start == 0.0 { 0.0 } else { f64::INFINITY }, 0.0));
        }
        let has_closed_forms = self.models.iter().all(|model| model.life().is_some());
        let (negligible, horizon) = if has_closed_forms {
            (CLOSED_FORM_TAIL, CLOSED_FORM_HORIZON)
        } else {
            (TAIL_TOLERANCE_SHARE * self.tolerance, LONGEST_LIFE)
        };
        let (mut from, mut to) = (0.0, self.time_scale(at_start)?);
        let (mut total, mut doublings) = (Bounded::ZERO, GeometricTail::new(negligible));
        let (mut models, mut tabulated) = (self.models.to_vec(), 0.0);
        loop {
            if to > tabulated {
                // A periodic process costs work for every period, so it is solved no further than it must be.
                tabulated = to * if self.tree.is_periodic() { 2.0 } else { LOOKAHEAD };
                self.tabulate(&mut models, tabulated, false)?;
            }
            let piece = self.with_models(&models).time_survived(from, to, total.value)?;
            total = total + piece;
            if let Some(rest) = doublings.remainder(total.value, piece.value, to > horizon)
                && (has_closed_forms
                    || to > horizon
                    || self.is_tail_negligible(to, TAIL_CHECK_SLACK * negligible * total.value)?)
            {
                return Ok(if rest.value().is_finite() { total.estimate() + rest } else { rest });
            }
            (from, to) = (to, 2.0 * to);
        }
    }
}
