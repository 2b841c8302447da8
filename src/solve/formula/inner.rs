//! A measure inside a formula, as in `rate hazard(pump, time)`.

use std::hash::{Hash, Hasher};
use std::sync::{Mutex, OnceLock};

use rustc_hash::FxHashMap;

use serde::{Deserialize, Serialize};

use super::{Formula, Point};
use crate::ir::{Clock, MeasureKind};
use crate::numeric::distribution::Distribution;
use crate::numeric::{Estimate, Interval};
use crate::solve::{Question, Settings, Subject, lifetime};

const INVALID: Estimate = Estimate::exact(f64::NAN);
/// An inner model is solved well beyond the accuracy needed, so that a solver that misses its goal still serves.
const TOLERANCE_SHARE: f64 = 1e-3;

#[derive(Debug, Serialize, Deserialize)]
pub struct InnerMeasure {
    subject: Subject,
    /// Its argument is filled in at each point.
    question: Question,
    settings: Settings,
    /// The distribution, if it is the same at every point.
    #[serde(skip)]
    fixed: OnceLock<Option<Distribution>>,
    /// The answers of a process by the bits of the time, since every state of the outer model asks the same.
    answers: Mutex<FxHashMap<u64, Estimate>>,
}

impl InnerMeasure {
    /// Every value of a process is at least this good, relative to its size. One that is not counts as not a number.
    const ACCURACY: f64 = 1e-9;

    /// The relative error beyond that of any other formula.
    pub fn accuracy(subject: &crate::ir::Subject) -> f64 {
        if let crate::ir::Subject::Distribution(_) = subject { 0.0 } else { Self::ACCURACY }
    }

    pub fn new(subject: Subject, question: Question, settings: &Settings) -> Self {
        let settings = Settings { tolerance: TOLERANCE_SHARE * Self::ACCURACY, ..settings.clone() };
        Self { subject, question, settings, fixed: OnceLock::new(), answers: Mutex::default() }
    }

    /// The formulas that are evaluated at the outer point.
    pub(super) fn formulas(&self) -> Vec<&Formula> {
        match &self.subject {
            Subject::Lifetime(distribution) => distribution.formulas(),
            Subject::Process(_) | Subject::Structure(_) => Vec::new(),
        }
    }

    fn fixed(&self) -> Option<&Distribution> {
        let make = || match &self.subject {
            Subject::Lifetime(distribution) if distribution.is_fixed() => distribution.at(&Point::ANYWHERE).ok(),
            _ => None,
        };
        self.fixed.get_or_init(make).as_ref()
    }

    pub(super) fn at(&self, point: &Point<'_>, argument: f64) -> Estimate {
        if !(0.0..f64::INFINITY).contains(&argument) {
            return INVALID;
        }
        let argument = if self.question.measure == MeasureKind::Quantile { -(-argument).ln_1p() } else { argument };
        let question = Question { argument: self.question.argument.map(|_| argument.into()), ..self.question.clone() };
        if argument.is_nan() {
            return INVALID;
        }
        let of_distribution = |distribution: &Distribution| lifetime::plain_value(distribution, &question);
        match (&self.subject, self.fixed()) {
            (_, Some(distribution)) => of_distribution(distribution),
            (Subject::Lifetime(distribution), None) => {
                distribution.at(point).map_or(INVALID, |distribution| of_distribution(&distribution))
            }
            (Subject::Process(_) | Subject::Structure(_), None) => self.of_process(&question, argument),
        }
        .as_given()
    }

    fn of_process(&self, question: &Question, argument: f64) -> Estimate {
        let answers = || self.answers.lock().expect("no thread panics while it holds the answers");
        if let Some(&known) = answers().get(&argument.to_bits()) {
            return known;
        }
        let value = match crate::solve::answer_exactly(&self.subject, &[question], &self.settings).remove(0) {
            Ok(answer) if answer.value.meets(Self::ACCURACY) => answer.value,
            _ => INVALID,
        };
        answers().insert(argument.to_bits(), value);
        value
    }

    pub(super) fn range(&self, region: &Point<'_, Interval>, argument: Interval) -> Interval {
        let moves = |clock: Clock| {
            !region.clocks[clock as usize].is_point() && self.formulas().iter().any(|formula| formula.uses(clock))
        };
        if argument.is_point() && !Clock::ALL[..3].iter().copied().any(moves) {
            return Interval::around(&[self
                .at(&Point { state: region.state, clocks: region.clocks.map(|clock| clock.low) }, argument.low)
                .value()]);
        }
        Interval::new(if self.question.quantity.is_some() { f64::NEG_INFINITY } else { 0.0 }, f64::INFINITY)
    }

    /// Each median counts as a corner, so that the density of a narrow distribution is not stepped over.
    pub(super) fn may_break(&self, argument: Interval) -> bool {
        let inside = |mark: f64| argument.low < mark && mark < argument.high;
        match (&self.subject, self.fixed()) {
            (_, Some(distribution)) if argument.high.is_finite() => {
                let holds_median = |part: &Distribution| {
                    let past_median = |age: f64| part.at(age).is_ok_and(|tail| tail.probability() > 0.5);
                    past_median(argument.low) != past_median(argument.high)
                };
                distribution.families().into_iter().any(holds_median)
                    || !distribution.corners(argument.low, argument.high).is_empty()
            }
            (Subject::Process(process), _) => process.phase_times().any(inside),
            (Subject::Structure(structure), _) => crate::solve::bdd::may_break(structure, argument),
            _ => false,
        }
    }
}

impl PartialEq for InnerMeasure {
    fn eq(&self, other: &Self) -> bool {
        (&self.subject, &self.question) == (&other.subject, &other.question)
    }
}

impl Eq for InnerMeasure {}

impl Hash for InnerMeasure {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.subject, &self.question).hash(state);
    }
}
