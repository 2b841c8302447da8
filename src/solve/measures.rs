//! The meaning of every measure, in terms of the few things that a back end has to compute.

use rustc_hash::FxHashMap;

use super::formula::Formula;
use super::space::Extent;
use super::{Attempt, Question, Real, Settings};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::source::Diagnostic;

/// A complement is used if it meets this share of the tolerance, which leaves room for later rounding.
const COMPLEMENT_MARGIN: f64 = 0.9;
/// Up to this, a float holds every whole number.
const MAX_STEPS: f64 = 9e15;

/// A function of the state, or the rate at which failures happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantity<'a> {
    Down,
    Up,
    Failures,
    Formula(&'a Formula),
}

/// A first passage from one set of states to the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Passage {
    /// From the start to a down state.
    Failure,
    /// From the start to an up state.
    Restoration,
    /// From the beginning of an outage in the long run to its end.
    Outage,
}

/// A function of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Curve<'a> {
    Mean(Quantity<'a>),
    Integral(Quantity<'a>),
    /// The probability that the passage has happened.
    Passed(Passage),
    /// The probability of no failure yet.
    Surviving,
    /// Not a number where nothing survives.
    Hazard,
}

/// What a back end for processes provides.
pub trait Analysis {
    /// The times are distinct and in order.
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>>;
    /// The average over all time.
    fn long_run(&mut self, quantity: Quantity<'_>) -> Attempt<Estimate>;
    fn mean_time_to_failure(&mut self) -> Attempt<Estimate>;
}

/// What a measure is. The exact methods and the simulator all work from this.
#[derive(Clone, Copy, PartialEq)]
pub enum Definition<'a> {
    /// The value of a curve at a time.
    At(Curve<'a>, f64, Scale),
    /// The average of a quantity over all time.
    LongRun(Quantity<'a>, Scale),
    /// The time spent in a quantity, or with none all time, for each failure in the long run.
    PerFailure(Option<Quantity<'a>>),
    MeanTimeToFailure,
    /// A quantile, an importance, a cost, a cause's share or a number of cut sets, each of which has a solver of its own.
    Other,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    /// Between 0 and 1. An integral is divided by its time.
    Share,
    Amount,
}

impl<'a> Definition<'a> {
    /// `quantity` is the function of the state, for the measures that take one.
    pub fn new(measure: MeasureKind, quantity: Option<&'a Formula>, time: Option<f64>) -> Self {
        use MeasureKind::*;
        use Scale::{Amount, Share};
        let given = quantity.map_or(Quantity::Down, Quantity::Formula);
        let at = |curve, scale| Self::At(curve, time.unwrap_or_default(), scale);
        let at_or_long_run =
            |quantity, scale| time.map_or(Self::LongRun(quantity, scale), |_| at(Curve::Mean(quantity), scale));
        let average =
            |quantity| at(if time == Some(0.0) { Curve::Mean(quantity) } else { Curve::Integral(quantity) }, Share);
        match measure {
            Reliability => at(Curve::Surviving, Share),
            Unreliability => at(Curve::Passed(Passage::Failure), Share),
            Availability => at_or_long_run(Quantity::Up, Share),
            Unavailability => at_or_long_run(Quantity::Down, Share),
            MeanAvailability => average(Quantity::Up),
            MeanUnavailability => average(Quantity::Down),
            Maintainability => at(Curve::Passed(Passage::Outage), Share),
            Restoration => at(Curve::Passed(Passage::Restoration), Share),
            Mttf => Self::MeanTimeToFailure,
            Mut => Self::PerFailure(Some(Quantity::Up)),
            Mdt => Self::PerFailure(Some(Quantity::Down)),
            Mtbf => Self::PerFailure(None),
            Failures => at(Curve::Integral(Quantity::Failures), Amount),
            Rocof => at_or_long_run(Quantity::Failures, Amount),
            Hazard => at(Curve::Hazard, Amount),
            Probability => at_or_long_run(given, Share),
            Expected => at_or_long_run(given, Amount),
            Accumulated => at(Curve::Integral(given), Amount),
            Quantile | Importance(..) | ImportanceInTable(..) | CutSets(_) | Cost | CostRate | Cause(..) => Self::Other,
        }
    }

    /// How much of a process it needs.
    pub fn extent(self) -> Extent {
        match self {
            Self::At(Curve::Surviving | Curve::Passed(Passage::Failure) | Curve::Hazard, ..)
            | Self::MeanTimeToFailure => Extent::UntilDown,
            Self::At(Curve::Passed(Passage::Restoration), ..) => Extent::UntilUp,
            _ => Extent::Everything,
        }
    }

    pub fn needs_long_run(self) -> bool {
        matches!(self, Self::LongRun(..) | Self::PerFailure(_) | Self::At(Curve::Passed(Passage::Outage), ..))
    }

    /// Of a share of uptime, the share of downtime. That is usually the smaller, and so the one to compute.
    pub fn complement(self) -> Option<Self> {
        match self {
            Self::At(Curve::Mean(Quantity::Up), time, Scale::Share) => {
                Some(Self::At(Curve::Mean(Quantity::Down), time, Scale::Share))
            }
            Self::At(Curve::Integral(Quantity::Up), time, Scale::Share) => {
                Some(Self::At(Curve::Integral(Quantity::Down), time, Scale::Share))
            }
            Self::LongRun(Quantity::Up, Scale::Share) => Some(Self::LongRun(Quantity::Down, Scale::Share)),
            _ => None,
        }
    }
}

impl Question {
    pub fn definition(&self) -> Definition<'_> {
        Definition::new(self.measure, self.quantity.as_ref(), self.argument.map(|time| time.0))
    }
}

pub fn answer(analysis: &mut dyn Analysis, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Estimate>> {
    let mut known = Known { analysis, settings, points: FxHashMap::default(), long_runs: FxHashMap::default() };
    let definitions = || questions.iter().map(|question| question.definition());
    known.compute(definitions().map(|definition| definition.complement().unwrap_or(definition)).collect());
    let too_coarse = definitions()
        .filter(|&definition| definition.complement().is_some() && matches!(known.by_complement(definition), Ok(None)))
        .collect();
    known.compute(too_coarse);
    let answer = |&question| match (Question::definition(question), known.measure(question.definition())?) {
        (Definition::PerFailure(_), mean) if mean.value().is_nan() => Err(no_outages(question.measure).into()),
        (_, value) => Ok(value),
    };
    questions.iter().map(answer).collect()
}

/// For a time in a discrete-time chain.
pub fn check_steps(time: f64) -> super::Solved<()> {
    if time.fract() == 0.0 && time <= MAX_STEPS {
        return Ok(());
    }
    let steps = crate::source::wording::rounded(time);
    Err(Diagnostic::unlocated(format!("a discrete-time chain takes a whole number of steps up to 9e15, not {steps}")))
}

pub fn nothing_survives() -> Diagnostic {
    Diagnostic::unlocated("there is no hazard at this time, since failure is certain by then")
}

pub fn no_outages(measure: MeasureKind) -> Diagnostic {
    let help = match measure {
        MeasureKind::Mut => Some("the mean time to the first failure is `mttf`"),
        MeasureKind::Maintainability => Some("name the state in which an outage starts, with `from:`"),
        _ => None,
    };
    Diagnostic::unlocated(format!(
        "this process has no `{measure}`, since in the long run it no longer fails and recovers",
        measure = measure.name()
    ))
    .maybe_help(help.map(str::to_owned))
}

struct Known<'a, 'q> {
    analysis: &'a mut dyn Analysis,
    settings: &'a Settings,
    points: FxHashMap<(Curve<'q>, Real), Attempt<Estimate>>,
    long_runs: FxHashMap<Quantity<'q>, Attempt<Estimate>>,
}

impl<'q> Known<'_, 'q> {
    /// Solves each curve once, for all the times at which these need it.
    fn compute(&mut self, definitions: Vec<Definition<'q>>) {
        let mut wanted: FxHashMap<Curve<'q>, Vec<f64>> = FxHashMap::default();
        for definition in definitions {
            if let Definition::At(curve, time, _) = definition {
                wanted.entry(curve).or_default().push(time);
            }
        }
        for (curve, mut times) in wanted {
            times.sort_by(f64::total_cmp);
            times.dedup();
            let values = self.analysis.curve(curve, &times);
            let value = |place: usize| values.as_ref().map(|values| values[place]).map_err(Clone::clone);
            self.points.extend(times.iter().enumerate().map(|(place, &time)| ((curve, time.into()), value(place))));
        }
    }

    /// One minus the complement, if it has one and that leaves enough digits.
    fn by_complement(&mut self, definition: Definition<'q>) -> Attempt<Option<Estimate>> {
        let Some(complement) = definition.complement() else { return Ok(None) };
        let up = Estimate::ONE - self.measure(complement)?;
        Ok(Some(up).filter(|up| up.value() >= 0.5 || up.meets(COMPLEMENT_MARGIN * self.settings.tolerance)))
    }

    fn long_run(&mut self, quantity: Quantity<'q>) -> Attempt<Estimate> {
        self.long_runs.entry(quantity).or_insert_with(|| self.analysis.long_run(quantity)).clone()
    }

    fn measure(&mut self, definition: Definition<'q>) -> Attempt<Estimate> {
        if let Some(value) = self.by_complement(definition)? {
            return Ok(value);
        }
        match definition {
            Definition::At(curve, time, scale) => {
                let value = self.points[&(curve, time.into())].clone()?;
                Ok(match (curve, scale) {
                    (Curve::Hazard, _) if value.value().is_nan() => return Err(nothing_survives().into()),
                    (Curve::Integral(_), Scale::Share) => (value / Estimate::exact(time)).clamped(0.0, 1.0),
                    (_, Scale::Share) => value.clamped(0.0, 1.0),
                    (Curve::Mean(Quantity::Formula(_)) | Curve::Integral(Quantity::Formula(_)), _) => value,
                    _ => value.clamped(0.0, f64::INFINITY),
                })
            }
            Definition::LongRun(quantity, Scale::Share) => Ok(self.long_run(quantity)?.clamped(0.0, 1.0)),
            Definition::LongRun(quantity, Scale::Amount) => self.long_run(quantity),
            Definition::PerFailure(quantity) => {
                let share = quantity
                    .map_or(Ok(Estimate::ONE), |quantity| self.measure(Definition::LongRun(quantity, Scale::Share)))?;
                Ok(share / self.long_run(Quantity::Failures)?)
            }
            Definition::MeanTimeToFailure => self.analysis.mean_time_to_failure(),
            Definition::Other => unreachable!("the checker allows it only of a subject that has its solver"),
        }
    }
}
