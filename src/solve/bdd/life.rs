//! Components whose chance of being down has a formula.

use super::bounded::{Bounded, Chance};
use crate::numeric::distribution::{Distribution, Family, HazardFault};
use crate::solve::formula::Point;
use crate::solve::system::{Component, value_or};
use crate::solve::{Settings, Solved, hazard_fault};
use crate::source::{Diagnostic, Span};

/// The most tests over which a life that is not exponential is followed.
const MAX_TESTS: f64 = 10_000.0;

/// The state of a part at one time.
#[derive(Clone, Copy)]
pub struct Reading {
    pub chance: Chance,
    /// The rate at which it goes from up to down.
    pub failing: Bounded,
}

#[derive(Clone)]
pub struct Life {
    pub distribution: Distribution,
    pub age: f64,
    start: Chance,
    span: Span,
}

impl Life {
    pub fn new(part: &Component, span: Span) -> Solved<Self> {
        let never = Distribution::Family(Family::Exponential { rate: 0.0 });
        Ok(Self {
            distribution: part.life.as_ref().map_or(Ok(never), |life| life.at(&Point::ANYWHERE))?,
            age: value_or(&part.age, 0.0),
            start: Chance::given(value_or(&part.probability, 0.0)),
            span: part.life.as_ref().map_or(span, |life| life.span),
        })
    }

    /// The same life, of a part that starts working and new.
    pub fn renewed(&self) -> Self {
        Self { age: 0.0, start: Chance::UP, ..self.clone() }
    }

    pub fn rate(&self) -> Option<f64> {
        if let Distribution::Family(Family::Exponential { rate }) = self.distribution { Some(rate) } else { None }
    }

    pub fn explain(&self, settings: &Settings) -> impl Fn(HazardFault) -> Diagnostic {
        move |fault| hazard_fault(fault, self.span, settings)
    }

    /// The times up to an end at which the density has a corner. With quantiles, a narrow one is not stepped over.
    pub fn landmarks(&self, end: f64, with_quantiles: bool) -> Vec<f64> {
        let quantiles = self.distribution.families().into_iter().filter(|_| with_quantiles).flat_map(|family| {
            let quantiles = [1e-3, 0.7, 7.0].map(|level| family.inverse(level).unwrap_or_default());
            quantiles.into_iter().filter(move |_| quantiles[2] < 3.0 * quantiles[0] || quantiles[2] < 0.1 * end)
        });
        self.distribution
            .corners(self.age, self.age + end)
            .into_iter()
            .chain(quantiles)
            .map(|age| age - self.age)
            .collect()
    }

    /// The cumulative hazard.
    fn worn(&self, age: f64) -> Result<Bounded, HazardFault> {
        let value = self.distribution.at(age)?.cumulative_hazard;
        let error = match value {
            0.0 | f64::INFINITY => 0.0,
            ..0.5 => 2.0 * self.distribution.probability(age)?.error(),
            ..600.0 => self.distribution.survival(age)?.relative_error(),
            _ => 1e-13 * value,
        };
        Ok(Bounded { value, error })
    }

    /// Of a part that works at an age, some time later. Nothing has happened yet to one of age 0.
    pub fn later(&self, age: f64, time: f64) -> Result<Reading, HazardFault> {
        let (worn, hazard) = match self.rate() {
            Some(0.0) => (Bounded::ZERO, Bounded::ZERO),
            Some(rate) => (Bounded::rounded(rate * time, 3.0), Bounded::rounded(rate, 2.0)),
            None if let Distribution::Family(Family::Weibull { scale, shape, location: 0.0 }) = self.distribution
                && time > 0.0 =>
            {
                weibull(scale, shape, age, time)
            }
            None if age == 0.0 => (self.worn(time)?, self.distribution.hazard(time)?.into()),
            None if time == 0.0 => (Bounded::ZERO, self.distribution.hazard(age)?.into()),
            None => (self.worn(age + time)? - self.worn(age)?, self.distribution.hazard(age + time)?.into()),
        };
        let chance = if worn.value.is_nan() { Chance::DOWN } else { Chance::of_hazard(worn) };
        Ok(Reading { chance, failing: if chance.up.value == 0.0 { Bounded::ZERO } else { hazard * chance.up } })
    }

    pub fn unrepaired(&self, time: f64) -> Result<Reading, HazardFault> {
        let Reading { chance, failing } = self.later(self.age, time)?;
        Ok(Reading { chance: self.start.choose(Chance::DOWN, chance), failing: self.start.up * failing })
    }

    pub fn unrepaired_for_ever(&self) -> Result<Reading, HazardFault> {
        let chance = match self.rate() {
            Some(0.0) => self.start,
            None if self.distribution.mean()?.value().is_infinite() => {
                let (late, mut later) = (self.unrepaired(1e145)?.chance, self.unrepaired(1e290)?.chance);
                let drift = late.up.value - later.up.value;
                (later.up.error, later.down.error) = (later.up.error + drift, later.down.error + drift);
                later
            }
            _ => Chance::DOWN,
        };
        Ok(Reading { chance, failing: Bounded::ZERO })
    }

    /// With an exponential life and an exponential repair. The time may be infinite.
    pub fn alternating(&self, repair: f64, time: f64) -> Reading {
        let failure = self.rate().unwrap_or_default();
        let share = |rate: f64| Bounded::rounded(rate / (failure + repair), 4.0);
        let settled = Chance { down: share(failure), up: share(repair) };
        let chance = Chance::of_hazard(Bounded::rounded((failure + repair) * time, 4.0)).choose(settled, self.start);
        Reading { chance, failing: Bounded::rounded(failure, 2.0) * chance.up }
    }

    /// With failures that a periodic test finds and puts right at once.
    pub fn tested(&self, period: f64, times: &[f64], settings: &Settings) -> Solved<Vec<Reading>> {
        let split = |time: f64| {
            let tests = (time / period * (1.0 + 2.0 * f64::EPSILON)).floor();
            (tests, (-tests).mul_add(period, time).max(0.0))
        };
        let most = times.iter().map(|&time| split(time).0).fold(0.0, f64::max);
        let renewed = match self.rate() {
            Some(_) => Vec::new(),
            None if most <= MAX_TESTS => self.renewals(period, most as usize).map_err(self.explain(settings))?,
            None => {
                return Err(
                    Diagnostic::limit(self.span, "this life would have to be followed over too many tests").refusal()
                );
            }
        };
        let at = |&time: &f64| match split(time) {
            (0.0, _) => self.unrepaired(time),
            (_, since) if self.rate().is_some() => self.later(0.0, since),
            (tests, since) => self.between_tests(period, &renewed[..tests as usize], since),
        };
        times.iter().map(at).collect::<Result<_, _>>().map_err(self.explain(settings))
    }

    /// For each test from the first, the chance that it finds the part failed.
    fn renewals(&self, period: f64, tests: usize) -> Result<Vec<Bounded>, HazardFault> {
        let ends_in = |age: f64, test: usize| {
            let from = test as f64 * period;
            let reached = if test == 0 { Bounded::ONE } else { self.later(age, from)?.chance.up };
            Ok(reached * self.later(age + from, period)?.chance.down)
        };
        let lengths: Vec<Bounded> = (0..tests).map(|test| ends_in(0.0, test)).collect::<Result<_, _>>()?;
        let mut renewed: Vec<Bounded> = Vec::new();
        for test in 0..tests {
            let first =
                self.start.up * ends_in(self.age, test)? + if test == 0 { self.start.down } else { Bounded::ZERO };
            renewed.push(renewed.iter().rev().zip(&lengths).fold(first, |sum, (&then, &length)| sum + then * length));
        }
        Ok(renewed)
    }

    fn between_tests(&self, period: f64, renewed: &[Bounded], since: f64) -> Result<Reading, HazardFault> {
        let first = (self.start.up, self.age, renewed.len());
        let lives = renewed.iter().rev().enumerate().map(|(tests, &chance)| (chance, 0.0, tests)).chain([first]);
        let (mut down, mut up, mut failing) = Default::default();
        for (begun, age, tests) in lives {
            let run = tests as f64 * period;
            let working = if tests == 0 { begun } else { begun * self.later(age, run)?.chance.up };
            if working.value > 0.0 {
                let now = self.later(age + run, since)?;
                (down, up, failing) =
                    (working * now.chance.down + down, working * now.chance.up + up, working * now.failing + failing);
            }
        }
        Ok(Reading { chance: Chance { down, up }, failing })
    }
}

/// An infinite rate times a chance of zero may come to anything.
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
