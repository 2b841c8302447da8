//! The back ends. They get numbers and formulas, never syntax.
//!
//! [`answer`] takes every question about one subject at once, so that each back end builds its mathematical object
//! one time and each curve is computed in one pass.

mod choice;
mod curves;
pub(crate) mod formula;
mod law;
mod lifetime;
mod markov;
mod measures;
pub(crate) mod network;
mod process;
mod reward;
mod semi_markov;
mod space;
pub(crate) mod structure;

use std::collections::BTreeMap;

pub(crate) use law::{Law, LawKind, hazard_fault};
pub(crate) use process::{Outcome, Process, Rule, Timing, Variable};

use self::formula::Formula;
use crate::ir::{MeasureKind, Method, TimeUnit};
use crate::numeric::Estimate;
use crate::source::Diagnostic;
use crate::source::wording::rounded;

/// A float that can be hashed, so that equal models are recognised and solved once.
pub type Real = ordered_float::OrderedFloat<f64>;

/// A failure is an error in the model, or a limit. One without a place belongs to the measure that was asked for.
pub type Solved<T> = Result<T, Diagnostic>;

/// What a measure is about.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Subject {
    Lifetime(Law),
    Process(Process),
    Structure(structure::Structure),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Question {
    pub measure: MeasureKind,
    /// The function of the state, for the measures that take one.
    pub quantity: Option<Formula>,
    /// The time; or for a quantile −ln(1 − p), which unlike p keeps its digits at both ends.
    pub argument: Option<Real>,
    /// The method that the user asked for.
    pub method: Option<Method>,
}

#[derive(Clone, Copy, Debug)]
pub struct Answer {
    pub value: Estimate,
    pub method: Method,
    /// Whether thousands of answers like it would take long.
    pub is_costly: bool,
}

/// How a question would be answered.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub method: Method,
    pub reason: String,
    pub size: String,
    pub algorithm: String,
}

#[derive(Clone, Debug)]
pub struct Settings {
    /// The relative error to aim for. An answer that misses it says so through its error.
    pub tolerance: f64,
    pub most_states: usize,
    pub seed: u64,
    pub progress: std::sync::Arc<Progress>,
    /// For messages.
    pub time_unit: TimeUnit,
}

/// How many models have been put to a solver so far, and how many of those it has finished.
#[derive(Debug, Default)]
pub struct Progress {
    pub begun: std::sync::atomic::AtomicUsize,
    pub finished: std::sync::atomic::AtomicUsize,
}

impl Settings {
    /// A time as the user would write it.
    pub fn time(&self, time: f64) -> String {
        format!("{} {}", rounded(time / self.time_unit.size.value()), self.time_unit.name)
    }
}

/// Answers each question, in order.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    if let Subject::Structure(structure) = subject {
        return structure::answer(structure, questions, settings);
    }
    by_method(subject, questions, settings, |choice, questions| {
        let (values, is_costly) = match choice.backend(settings) {
            Ok(mut backend) => (backend.answer(questions), backend.was_costly()),
            Err(failure) => (vec![Err(failure); questions.len()], false),
        };
        values.into_iter().map(|value| Ok(Answer { value: value?, method: choice.method(), is_costly })).collect()
    })
}

/// Says how each question would be answered. Builds what the method needs, so it finds the mistakes that only a
/// state can show, but solves nothing.
pub fn explain(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Explanation>> {
    if let Subject::Structure(structure) = subject {
        return structure::explain(structure, questions, settings);
    }
    by_method(subject, questions, settings, |choice, questions| {
        let mut backend = choice.backend(settings);
        let mut explain = |question: &Question| {
            let (size, algorithm) = backend.as_mut().map_err(|failure| failure.clone())?.describe(question)?;
            let reason = if question.method.is_some() { "it was asked for with `using`" } else { choice.reason() };
            Ok(Explanation { method: choice.method(), reason: reason.to_owned(), size, algorithm })
        };
        questions.iter().map(|question| explain(question)).collect()
    })
}

/// A solver that has taken on one subject.
trait Backend {
    fn answer(&mut self, questions: &[&Question]) -> Vec<Solved<Estimate>>;
    /// Whether answering took more than some microseconds, judged by what it built and not by a clock.
    fn was_costly(&self) -> bool;
    /// The size of what it builds for a question, and what it would do with it.
    fn describe(&mut self, question: &Question) -> Solved<(String, String)>;
}

fn by_method<T: Clone>(
    subject: &Subject,
    questions: &[&Question],
    settings: &Settings,
    work: impl Fn(&choice::Choice<'_>, &[&Question]) -> Vec<Solved<T>>,
) -> Vec<Solved<T>> {
    let mut groups: BTreeMap<Option<Method>, Vec<usize>> = BTreeMap::new();
    for (position, question) in questions.iter().enumerate() {
        groups.entry(question.method).or_default().push(position);
    }
    let mut results: Vec<(usize, Solved<T>)> = Vec::new();
    for (wanted, positions) in groups {
        let group: Vec<&Question> = positions.iter().map(|&position| questions[position]).collect();
        let found = match choice::choose(subject, wanted, settings) {
            Ok(choice) => work(&choice, &group),
            Err(refusal) => vec![Err(refusal); group.len()],
        };
        results.extend(positions.into_iter().zip(found));
    }
    results.sort_by_key(|&(position, _)| position);
    results.into_iter().map(|(_, result)| result).collect()
}
