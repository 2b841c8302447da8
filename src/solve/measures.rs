//! Every measure of a process, in terms of the few things that a back end has to compute.

use rustc_hash::FxHashMap;

use super::formula::Formula;
use super::space::Extent;
use super::{Question, Settings, Solved};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::source::Diagnostic;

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
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Solved<Vec<Estimate>>;
    /// The average over all time.
    fn long_run(&mut self, quantity: Quantity<'_>) -> Solved<Estimate>;
    fn mean_time_to_failure(&mut self) -> Solved<Estimate>;
}

/// The curve from which a question with a time is answered.
pub fn curve_of(question: &Question) -> Option<Curve<'_>> {
    use MeasureKind::*;
    let time = question.argument?.0;
    let quantity = question.quantity.as_ref().map_or(Quantity::Down, Quantity::Formula);
    Some(match question.measure {
        Reliability => Curve::Surviving,
        Unreliability => Curve::Passed(Passage::Failure),
        Maintainability => Curve::Passed(Passage::Outage),
        Restoration => Curve::Passed(Passage::Restoration),
        Hazard => Curve::Hazard,
        Failures => Curve::Integral(Quantity::Failures),
        Rocof => Curve::Mean(Quantity::Failures),
        Accumulated => Curve::Integral(quantity),
        MeanAvailability | MeanUnavailability if time > 0.0 => Curve::Integral(quantity),
        _ => Curve::Mean(quantity),
    })
}

/// How much of a process a question needs.
pub fn extent_of(question: &Question) -> Extent {
    match question.measure {
        MeasureKind::Reliability | MeasureKind::Unreliability | MeasureKind::Hazard | MeasureKind::Mttf => {
            Extent::UntilDown
        }
        MeasureKind::Restoration => Extent::UntilUp,
        _ => Extent::Everything,
    }
}

pub fn needs_long_run(question: &Question) -> bool {
    question.measure == MeasureKind::Maintainability
        || question.argument.is_none() && question.measure != MeasureKind::Mttf
}

pub fn answer(analysis: &mut dyn Analysis, questions: &[&Question], settings: &Settings) -> Vec<Solved<Estimate>> {
    let mut known = Known { analysis, settings, curves: FxHashMap::default(), long_runs: FxHashMap::default() };
    let points =
        || questions.iter().filter_map(|&question| Some((question, curve_of(question)?, question.argument?.0)));
    known.compute(points().map(|(_, curve, time)| (curve, time)));
    // The chance of being up is one minus that of being down, unless that leaves too few of its digits.
    let too_coarse: Vec<_> = points()
        .filter(|&(question, curve, time)| {
            is_uptime(question) && known.share(curve, time).is_ok_and(|down| !known.has_fine_complement(down))
        })
        .map(|(_, curve, time)| (of_uptime(curve), time))
        .collect();
    known.compute(too_coarse.into_iter());
    questions.iter().map(|question| known.measure(question)).collect()
}

fn is_uptime(question: &Question) -> bool {
    matches!(question.measure, MeasureKind::Availability | MeasureKind::MeanAvailability)
}

fn of_uptime(curve: Curve<'_>) -> Curve<'_> {
    if let Curve::Mean(_) = curve { Curve::Mean(Quantity::Up) } else { Curve::Integral(Quantity::Up) }
}

/// For a time in a discrete-time chain.
pub fn check_steps(time: f64) -> Solved<()> {
    if time.fract() == 0.0 && time <= 9e15 {
        return Ok(());
    }
    let steps = crate::source::wording::rounded(time);
    Err(Diagnostic::unlocated(format!("a discrete-time chain takes a whole number of steps up to 9e15, not {steps}")))
}

pub fn nothing_survives() -> Diagnostic {
    Diagnostic::unlocated("there is no hazard at this time, since failure is certain by then")
}

pub fn no_outages(measure: &str) -> Diagnostic {
    let help = match measure {
        "mut" => Some("the mean time to the first failure is `mttf`"),
        "maintainability" => Some("name the state in which an outage starts, with `from:`"),
        _ => None,
    };
    Diagnostic::unlocated(format!(
        "this process has no `{measure}`, since in the long run it no longer fails and recovers"
    ))
    .maybe_help(help.map(str::to_owned))
}

struct Known<'a, 'q> {
    analysis: &'a mut dyn Analysis,
    settings: &'a Settings,
    curves: FxHashMap<Curve<'q>, (Vec<f64>, Solved<Vec<Estimate>>)>,
    long_runs: FxHashMap<Quantity<'q>, Solved<Estimate>>,
}

impl<'q> Known<'_, 'q> {
    fn compute(&mut self, points: impl Iterator<Item = (Curve<'q>, f64)>) {
        let mut wanted: FxHashMap<Curve<'q>, Vec<f64>> = FxHashMap::default();
        points.for_each(|(curve, time)| wanted.entry(curve).or_default().push(time));
        for (curve, mut times) in wanted {
            times.sort_by(f64::total_cmp);
            times.dedup();
            let values = self.analysis.curve(curve, &times);
            self.curves.insert(curve, (times, values));
        }
    }

    fn point(&self, curve: Curve<'q>, time: f64) -> Solved<Estimate> {
        let (times, values) = &self.curves[&curve];
        values.as_ref().map(|values| values[times.partition_point(|&earlier| earlier < time)]).map_err(Clone::clone)
    }

    /// A probability, or an integral of one as a share of the time.
    fn share(&self, curve: Curve<'q>, time: f64) -> Solved<Estimate> {
        let value = self.point(curve, time)?;
        Ok(if let Curve::Integral(_) = curve { value / Estimate::exact(time) } else { value }.clamped(0.0, 1.0))
    }

    fn has_fine_complement(&self, down: Estimate) -> bool {
        let up = Estimate::ONE - down;
        up.value() >= 0.5 || up.meets(0.9 * self.settings.tolerance)
    }

    fn long_run(&mut self, quantity: Quantity<'q>) -> Solved<Estimate> {
        self.long_runs.entry(quantity).or_insert_with(|| self.analysis.long_run(quantity)).clone()
    }

    fn long_run_availability(&mut self) -> Solved<Estimate> {
        let down = self.long_run(Quantity::Down)?;
        if self.has_fine_complement(down) { Ok(Estimate::ONE - down) } else { self.long_run(Quantity::Up) }
    }

    fn measure(&mut self, question: &'q Question) -> Solved<Estimate> {
        use MeasureKind::*;
        let (Some(curve), Some(time)) = (curve_of(question), question.argument.map(|time| time.0)) else {
            return self.timeless_measure(question);
        };
        match question.measure {
            Availability | MeanAvailability => match self.share(curve, time)? {
                down if self.has_fine_complement(down) => Ok(Estimate::ONE - down),
                _ => self.share(of_uptime(curve), time),
            },
            Hazard if self.point(curve, time)?.value().is_nan() => Err(nothing_survives()),
            Expected | Accumulated => self.point(curve, time),
            Failures | Rocof | Hazard => Ok(self.point(curve, time)?.clamped(0.0, f64::INFINITY)),
            _ => self.share(curve, time),
        }
    }

    fn timeless_measure(&mut self, question: &'q Question) -> Solved<Estimate> {
        use MeasureKind::*;
        let quantity = question.quantity.as_ref().map_or(Quantity::Down, Quantity::Formula);
        let share = match question.measure {
            Mttf => return self.analysis.mean_time_to_failure(),
            Rocof => return self.long_run(Quantity::Failures),
            Expected => return self.long_run(quantity),
            Mtbf => Estimate::ONE,
            Availability | Mut => self.long_run_availability()?.clamped(0.0, 1.0),
            _ => self.long_run(quantity)?.clamped(0.0, 1.0),
        };
        if !matches!(question.measure, Mut | Mdt | Mtbf) {
            return Ok(share);
        }
        match share / self.long_run(Quantity::Failures)? {
            mean if mean.value().is_nan() => Err(no_outages(question.measure.name())),
            mean => Ok(mean),
        }
    }
}
