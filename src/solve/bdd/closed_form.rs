//! Closed forms for the unavailability and the failure intensity of one component: unrepaired, with exponential life
//! and repair, or proof tested. A tested life that is not exponential uses the discrete renewal equation.

use super::bounded::{Bounded, Probabilities};
use crate::numeric::distribution::{Distribution, Family, HazardFault};
use crate::numeric::progression::Progression;
use crate::solve::formula::Point;

use crate::solve::system::{Component, ProofTests, value_or};
use crate::solve::{Attempt, Settings, Unsolved, hazard_fault};
use crate::source::{Diagnostic, Span};

/// The discrete renewal equation has quadratic cost, so a life that is not exponential is limited to this many tests.
const MAX_TESTS: f64 = 10_000.0;
/// The cumulative hazards at about the 0.1% quantile, the median and the 99.9% quantile.
const QUANTILE_HAZARDS: [f64; 3] = [1e-3, 0.7, 7.0];
/// Quadrature could step over a life whose outer quantiles lie within this ratio, or in this first share of the range.
const NARROW_RATIO: f64 = 3.0;
const EARLY_SHARE: f64 = 0.1;
/// Below this cumulative hazard, its error follows from that of the probability of failure, and above it from that of
/// the survival. Past `LARGE_HAZARD` the survival nears underflow, so a fixed relative error is assumed.
const SMALL_HAZARD: f64 = 0.5;
const LARGE_HAZARD: f64 = 600.0;
const LARGE_HAZARD_ERROR: f64 = 1e-13;
/// The limit of a life with no finite mean is read at the second of these times. The change since the first is its
/// error.
const LATE_TIMES: [f64; 2] = [1e145, 1e290];

/// The probabilities and the failure intensity of a basic event at one time.
#[derive(Clone, Copy)]
pub struct EventValues {
    pub probabilities: Probabilities,
    /// The unconditional rate at which it goes from up to down.
    pub intensity: Bounded,
}

#[derive(Clone)]
pub struct Life {
    pub distribution: Distribution,
    pub age: f64,
    start: Probabilities,
    span: Span,
}

impl Life {
    pub fn new(part: &Component, span: Span) -> Attempt<Self> {
        let never = Distribution::Family(Family::Exponential { rate: 0.0 });
        Ok(Self {
            distribution: part.life.as_ref().map_or(Ok(never), |life| life.at(&Point::ANYWHERE))?,
            age: value_or(&part.age, 0.0),
            start: Probabilities::given(value_or(&part.probability, 0.0)),
            span: part.life.as_ref().map_or(span, |life| life.span),
        })
    }

    /// The same exponential life, of a part that was restored a time ago.
    pub fn restored(&self, since: f64) -> Self {
        let exposure = Bounded::rounded(self.rate().unwrap_or_default() * since, 3.0);
        Self {
            age: 0.0,
            start: if since > 0.0 { Probabilities::of_hazard(exposure) } else { Probabilities::UP },
            ..self.clone()
        }
    }

    pub fn rate(&self) -> Option<f64> {
        if let Distribution::Family(Family::Exponential { rate }) = self.distribution { Some(rate) } else { None }
    }

    pub fn to_failure(&self, settings: &Settings) -> impl Fn(HazardFault) -> Unsolved {
        move |fault| hazard_fault(fault, self.span, settings).into()
    }

    /// The times up to an end at which the density has a corner. With quantiles, a narrow one is not stepped over.
    pub fn break_points(&self, end: f64, with_quantiles: bool) -> Vec<f64> {
        let quantiles = self.distribution.families().into_iter().filter(|_| with_quantiles).flat_map(|family| {
            let quantiles = QUANTILE_HAZARDS.map(|level| family.inverse(level).unwrap_or_default());
            quantiles
                .into_iter()
                .filter(move |_| quantiles[2] < NARROW_RATIO * quantiles[0] || quantiles[2] < EARLY_SHARE * end)
        });
        self.distribution
            .corners(self.age, self.age + end)
            .into_iter()
            .chain(quantiles)
            .map(|age| age - self.age)
            .collect()
    }

    fn cumulative_hazard(&self, age: f64) -> Result<Bounded, HazardFault> {
        let value = self.distribution.at(age)?.cumulative_hazard;
        let error = match value {
            0.0 | f64::INFINITY => 0.0,
            ..SMALL_HAZARD => 2.0 * self.distribution.probability(age)?.error(),
            ..LARGE_HAZARD => self.distribution.survival(age)?.relative_error(),
            _ => LARGE_HAZARD_ERROR * value,
        };
        Ok(Bounded { value, error })
    }

    /// The values after a further time, for a part that works at `age`. At age 0, a failure at that very age is still
    /// to come.
    pub fn later(&self, age: f64, time: f64) -> Result<EventValues, HazardFault> {
        let (cumulative_hazard, hazard) = match self.rate() {
            Some(0.0) => (Bounded::ZERO, Bounded::ZERO),
            Some(rate) => (Bounded::rounded(rate * time, 3.0), Bounded::rounded(rate, 2.0)),
            None if let Distribution::Family(Family::Weibull { scale, shape, location: 0.0 }) = self.distribution
                && time > 0.0 =>
            {
                weibull(scale, shape, age, time)
            }
            None if age == 0.0 => (self.cumulative_hazard(time)?, self.distribution.hazard(time)?.into()),
            None if time == 0.0 => (Bounded::ZERO, self.distribution.hazard(age)?.into()),
            None => (
                self.cumulative_hazard(age + time)? - self.cumulative_hazard(age)?,
                self.distribution.hazard(age + time)?.into(),
            ),
        };
        let probabilities = if cumulative_hazard.value.is_nan() {
            Probabilities::DOWN
        } else {
            Probabilities::of_hazard(cumulative_hazard)
        };
        Ok(EventValues {
            probabilities,
            intensity: if probabilities.up.value == 0.0 { Bounded::ZERO } else { hazard * probabilities.up },
        })
    }

    pub fn unrepaired(&self, time: f64) -> Result<EventValues, HazardFault> {
        let EventValues { probabilities, intensity } = self.later(self.age, time)?;
        Ok(EventValues {
            probabilities: self.start.condition(Probabilities::DOWN, probabilities),
            intensity: self.start.up * intensity,
        })
    }

    pub fn unrepaired_for_ever(&self) -> Result<EventValues, HazardFault> {
        let probabilities = match self.rate() {
            Some(0.0) => self.start,
            None if self.distribution.mean()?.value().is_infinite() => {
                let (late, mut later) =
                    (self.unrepaired(LATE_TIMES[0])?.probabilities, self.unrepaired(LATE_TIMES[1])?.probabilities);
                let drift = late.up.value - later.up.value;
                (later.up.error, later.down.error) = (later.up.error + drift, later.down.error + drift);
                later
            }
            _ => Probabilities::DOWN,
        };
        Ok(EventValues { probabilities, intensity: Bounded::ZERO })
    }

    /// The two-state Markov model, with an exponential life and an exponential repair. The time may be infinite.
    pub fn alternating(&self, repair: f64, time: f64) -> EventValues {
        let failure = self.rate().unwrap_or_default();
        let share = |rate: f64| Bounded::rounded(rate / (failure + repair), 4.0);
        let settled = Probabilities { down: share(failure), up: share(repair) };
        let probabilities =
            Probabilities::of_hazard(Bounded::rounded((failure + repair) * time, 4.0)).condition(settled, self.start);
        EventValues { probabilities, intensity: Bounded::rounded(failure, 2.0) * probabilities.up }
    }

    /// The values for hidden failures that a periodic proof test finds and repairs at once.
    pub fn tested(&self, tests: ProofTests, times: &[f64], settings: &Settings) -> Attempt<Vec<EventValues>> {
        let max_tests = times.iter().map(|&time| tests.ends.count_until(time)).fold(0.0, f64::max);
        let renewed = match self.rate() {
            Some(_) => Vec::new(),
            None if max_tests <= MAX_TESTS => {
                self.renewals(tests.runs(), max_tests as usize).map_err(self.to_failure(settings))?
            }
            None => {
                return Err(Diagnostic::limit(self.span, "this life would have to be followed over too many tests")
                    .into_refusal());
            }
        };
        let at = |&time: &f64| match tests.ends.split(time) {
            _ if tests.is_under_way(time) => {
                Ok(EventValues { probabilities: Probabilities::DOWN, intensity: Bounded::ZERO })
            }
            (0.0, _) => self.unrepaired(time),
            (_, since) if self.rate().is_some() => self.later(0.0, since),
            (count, since) => self.between_tests(tests.runs(), &renewed[..count as usize], since),
        };
        times.iter().map(at).collect::<Result<_, _>>().map_err(self.to_failure(settings))
    }

    /// For each test from the first, the probability that it finds the part failed. It runs for `lead` before the first,
    /// and for `period` between two.
    fn renewals(&self, [lead, period]: [f64; 2], tests: usize) -> Result<Vec<Bounded>, HazardFault> {
        let ends_in = |age: f64, lead: f64, test: usize| {
            let (from, length) = if test == 0 { (0.0, lead) } else { (run_until(test, lead, period), period) };
            let reached = if test == 0 { Bounded::ONE } else { self.later(age, from)?.probabilities.up };
            Ok(reached * self.later(age + from, length)?.probabilities.down)
        };
        let lengths: Vec<Bounded> = (0..tests).map(|test| ends_in(0.0, period, test)).collect::<Result<_, _>>()?;
        let mut renewed: Vec<Bounded> = Vec::new();
        for test in 0..tests {
            let first = self.start.up * ends_in(self.age, lead, test)?
                + if test == 0 { self.start.down } else { Bounded::ZERO };
            renewed.push(renewed.iter().rev().zip(&lengths).fold(first, |sum, (&then, &length)| sum + then * length));
        }
        Ok(renewed)
    }

    fn between_tests(
        &self,
        [lead, period]: [f64; 2],
        renewed: &[Bounded],
        since: f64,
    ) -> Result<EventValues, HazardFault> {
        let first = (self.start.up, self.age, lead, renewed.len());
        let lives = renewed
            .iter()
            .rev()
            .enumerate()
            .map(|(tests, &probabilities)| (probabilities, 0.0, period, tests))
            .chain([first]);
        let (mut down, mut up, mut intensity) = Default::default();
        for (begun, age, lead, tests) in lives {
            let run = run_until(tests, lead, period);
            let working = if tests == 0 { begun } else { begun * self.later(age, run)?.probabilities.up };
            if working.value > 0.0 {
                let now = self.later(age + run, since)?;
                (down, up, intensity) = (
                    working * now.probabilities.down + down,
                    working * now.probabilities.up + up,
                    working * now.intensity + intensity,
                );
            }
        }
        Ok(EventValues { probabilities: Probabilities { down, up }, intensity })
    }
}

/// How long a part has run when so many tests are over.
fn run_until(tests: usize, lead: f64, period: f64) -> f64 {
    if tests == 0 { 0.0 } else { Progression { first: lead, period }.nth(tests as f64) }
}

/// The error for an infinite hazard times a probability of zero, which is indeterminate.
pub fn infinite_hazard() -> Diagnostic {
    Diagnostic::unlocated("the hazard of a part is infinite at this very time").help("ask about a slightly later one")
}

/// The cumulative hazard gained over a time, and the hazard at its end. Nested integrals ask for millions of these.
fn weibull(scale: f64, shape: f64, age: f64, time: f64) -> (Bounded, Bounded) {
    let end = (age + time) / scale;
    let whole = end.powf(shape);
    let roundings = 8.0 + shape * (3.0 + end.ln().abs());
    let share = -(-shape * (time / age).ln_1p()).exp_m1();
    (Bounded::rounded(whole * share, roundings), Bounded::rounded(shape * whole / (age + time), roundings))
}
