//! The back ends. They get numbers and formulas, never syntax.
//!
//! [`answer`] takes every question about one subject at once, so that each back end builds its mathematical object
//! one time and each curve is computed in one pass.

pub(crate) mod bayes_net;
pub(crate) mod bdd;
mod bound_distribution;

mod choice;
mod cost;
mod curves;
mod deterministic;
pub(crate) mod distributed;
mod error_scale;
pub(crate) mod formula;
mod lifetime;
mod markov;
mod measures;
mod memo;
mod modular;
mod process;
mod progress;
mod refinement;
mod reward;
mod semi_markov;
mod settings;

pub(crate) mod simulation;
mod space;
pub(crate) mod states;
mod supplementary;
pub(crate) mod system;
pub(crate) mod time_grid;
mod unsolved;

pub(crate) use bound_distribution::{BoundDistribution, BoundKind, hazard_fault};
pub(crate) use process::{BoundOutcome, BoundRule, Process, Timing, Variable};
pub(crate) use progress::Progress;
pub(crate) use settings::Settings;

pub(crate) use unsolved::Unsolved;

use serde::{Deserialize, Serialize};

use self::formula::Formula;
use self::unsolved::{Attempt, Obstacle};
use crate::ir::{Goal, Importance, MeasureKind, Method};
use crate::numeric::Estimate;
use crate::source::Diagnostic;

/// A float that can be hashed, so that equal models are recognised and solved once.
pub type Real = crate::numeric::real::Real;

/// A failure is an error in the model, or a limit. One without a place belongs to the measure that was asked for.
pub type Solved<T> = Result<T, Diagnostic>;

/// What a measure is about.
#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Subject {
    Lifetime(BoundDistribution),
    Process(Process),
    Structure(system::Structure),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Question {
    pub measure: MeasureKind,
    /// The function of the state, for the measures that take one.
    pub quantity: Option<Formula>,
    /// The time; or for a quantile −ln(1 − p), which unlike p keeps its digits at both ends.
    pub argument: Option<Real>,
    /// The rate at which later costs lose weight.
    pub discount: Real,
    /// The method that the user asked for.
    pub method: Option<Method>,
    pub effort: Effort,
}

/// How far a simulation goes, if it comes to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Effort {
    pub goal: Goal,
    /// Not zero for one of many draws, whose runs must be independent of those of the others.
    pub stream: u64,
    /// How many simulations share the budget.
    pub sharers: usize,
    pub stage: Stage,
}

/// What a simulation is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Stage {
    #[default]
    Final,
    /// It only has to show how much a value matters, which is not worth much work.
    Pilot,
    /// It is one of many whose errors add up in quadrature, as the strata of a sample do. It takes a small, fixed number
    /// of runs, since the slight bias of a stopping rule would not average out.
    Stratum,
}

impl Default for Effort {
    fn default() -> Self {
        Self { goal: Goal::default(), stream: 0, sharers: 1, stage: Stage::Final }
    }
}

impl Question {
    pub fn new(measure: MeasureKind, quantity: Option<Formula>, argument: Option<Real>) -> Self {
        Self { measure, quantity, argument, discount: Real::default(), method: None, effort: Effort::default() }
    }

    fn is_of_cost(&self) -> bool {
        matches!(self.measure, MeasureKind::Cost | MeasureKind::CostRate)
    }

    /// The measure of importance that it asks for, and the block.
    fn importance(&self) -> Option<(Importance, usize)> {
        match self.measure {
            MeasureKind::Importance(kind, part) | MeasureKind::ImportanceInTable(kind, part) => Some((kind, part)),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Answer {
    pub value: Estimate,
    pub method: Method,
    /// Whether thousands of answers like it would take long.
    pub is_costly: bool,
    pub simulated: Option<Simulated>,
}

impl Answer {
    fn exact(value: Estimate, method: Method, is_costly: bool) -> Self {
        Self { value, method, is_costly, simulated: None }
    }

    fn into_last_resort(self) -> Self {
        Self { simulated: self.simulated.map(|how| Simulated { is_last_resort: true, ..how }), ..self }
    }
}

/// A few words from the program's own text.
pub type Reason = &'static str;

/// How a simulation went.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Simulated {
    pub runs: usize,
    /// What they cost, counted in plain events.
    pub work: u64,
    /// Whether importance sampling was used.
    pub is_weighted: bool,
    /// Whether it was chosen because no exact method fits.
    pub is_last_resort: bool,
    pub fell_short: bool,
    /// Why importance sampling could not be used, if that would have helped.
    #[serde(deserialize_with = "distributed::interned")]
    pub obstacle: Option<Reason>,
    /// Whether a process has too many states for its warm-up to be checked on all of them.
    pub is_warm_up_unchecked: bool,
    /// Whether the error meets the goal relative to the largest entry of its column, which is all that a table needs.
    pub meets_goal_in_column: bool,
}

impl Simulated {
    pub fn and(self, other: Self) -> Self {
        Self {
            runs: self.runs.max(other.runs),
            work: self.work.saturating_add(other.work),
            is_weighted: self.is_weighted || other.is_weighted,
            is_last_resort: self.is_last_resort || other.is_last_resort,
            fell_short: self.fell_short || other.fell_short,
            obstacle: self.obstacle.or(other.obstacle),
            meets_goal_in_column: false,
            is_warm_up_unchecked: self.is_warm_up_unchecked || other.is_warm_up_unchecked,
        }
    }

    pub fn advice(self) -> Option<String> {
        self.obstacle.map(|obstacle| format!("rare failures cannot be favoured here, since {obstacle}"))
    }
}

/// Where the curves of a process may change quickly.
#[derive(Default)]
pub struct TimeScales {
    /// The times at which they may jump or bend.
    pub corners: Vec<f64>,
    /// The ends of the steps that the solver needed between the corners, if it takes steps.
    pub steps: Vec<f64>,
}

/// How a question would be answered.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub method: Method,
    pub reason: String,
    pub size: String,
    pub algorithm: String,
}

/// Answers each question, in order. One that no exact method fits is simulated.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let kind = |question: &Question| Ok((question.is_of_cost(), question.method == Some(Method::Simulation)));
    in_groups(questions, kind, |(is_of_cost, is_simulated), questions| {
        settings.progress.may_go_on()?;
        if let (Subject::Structure(structure), true) = (subject, is_of_cost) {
            return cost::answer(structure, questions, settings);
        } else if is_simulated {
            return Ok(simulation::answer(subject, questions, settings));
        }
        let by_symmetry = with_representatives(subject, questions, settings);
        let questions =
            &by_symmetry.iter().zip(questions).map(|(same, &own)| same.as_ref().unwrap_or(own)).collect::<Vec<_>>();
        let attempts = deterministic::answer(subject, questions, settings);
        let is_refused = |(question, attempt): &(&&Question, &Attempt<Answer>)| refusal_of(question, attempt).is_some();
        let left: Vec<&Question> =
            questions.iter().zip(&attempts).filter(is_refused).map(|(&question, _)| question).collect();
        let mut simulated = simulate_what_needs_it(subject, &left, settings).into_iter();
        let or_simulated = |(question, attempt): (&&Question, Attempt<Answer>)| match refusal_of(question, &attempt) {
            Some(_) => simulated.next().expect("each refused question was simulated").map(Answer::into_last_resort),
            None => attempt.map_err(Unsolved::into_diagnostic),
        };
        Ok(questions.iter().zip(attempts).map(or_simulated).collect())
    })
}

/// For each question about the importance of a part, the same question about the first part that plays its role.
fn with_representatives(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Option<Question>> {
    let first = match subject {
        Subject::Structure(structure)
            if !structure.is_timeless() && questions.iter().filter_map(|own| own.importance()).nth(1).is_some() =>
        {
            system::checked(structure).ok().and_then(|structure| {
                let model = system::CompiledModel::new(&structure, settings).ok()?;
                Some([false, true].map(|is_long_run| system::symmetry::representatives(&model, is_long_run)))
            })
        }
        _ => None,
    };
    let same = |question: &&Question| {
        let first = &first.as_ref()?[usize::from(question.argument.is_none())];
        let measure = match question.measure {
            MeasureKind::Importance(kind, part) => MeasureKind::Importance(kind, first[part]),
            MeasureKind::ImportanceInTable(kind, part) => MeasureKind::ImportanceInTable(kind, first[part]),
            _ => return None,
        };
        Some(Question { measure, ..(*question).clone() })
    };
    questions.iter().map(same).collect()
}

/// Module by module where that is possible. A question is simulated as a whole if it is not, or misses its goal so.
fn simulate_what_needs_it(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let is_final = |found: &Option<Solved<Answer>>| match found {
        Some(Ok(answer)) => !answer.simulated.is_some_and(|how| how.fell_short),
        other => other.is_some(),
    };
    let by_module = modular::answer(subject, questions, settings);
    let left: Vec<&Question> =
        questions.iter().zip(&by_module).filter(|(_, found)| !is_final(found)).map(|(&question, _)| question).collect();
    let mut whole = if left.is_empty() { Vec::new() } else { simulation::answer(subject, &left, settings) }.into_iter();
    let better = |found: Option<Solved<Answer>>| {
        let whole = if is_final(&found) { None } else { whole.next() };
        match (found, whole) {
            (Some(Ok(first)), Some(Ok(second))) if second.value.error() < first.value.error() => Some(Ok(second)),
            (found, whole) => found.or(whole),
        }
    };
    by_module.into_iter().filter_map(better).collect()
}

/// The reason for which a question goes on to simulation, if it does.
fn refusal_of<'a, T>(question: &Question, attempt: &'a Attempt<T>) -> Option<&'a Diagnostic> {
    if let (None, Err(Unsolved::Refused(refusal))) = (question.method, attempt) { Some(refusal) } else { None }
}

fn answer_exactly(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Answer>> {
    if let Subject::Structure(structure) = subject {
        return bdd::answer(structure, questions, settings);
    }
    in_groups(
        questions,
        |question| Ok(question.method),
        |wanted, questions| {
            let choice = choice::choose(subject, wanted, settings)?;
            let mut backend = choice.backend(settings)?;
            let values = backend.answer(questions).into_iter();
            Ok(values.map(|value| Ok(Answer::exact(value?, choice.method(), backend.was_costly()))).collect())
        },
    )
}

/// Of a process, up to a horizon.
fn time_scales(subject: &Subject, horizon: f64, settings: &Settings) -> Attempt<TimeScales> {
    choice::choose(subject, None, settings)?.backend(settings)?.time_scales(horizon)
}

/// Says how each question would be answered. Builds what the method needs, so it finds the mistakes that only a
/// state can show, but solves nothing.
pub fn explain(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Explanation>> {
    let kind = |question: &Question| Ok((question.is_of_cost(), question.method == Some(Method::Simulation)));
    in_groups(questions, kind, |(is_of_cost, is_simulated), questions| {
        if let (Subject::Structure(structure), true, false) = (subject, is_of_cost, is_simulated) {
            return Ok(questions.iter().map(|question| cost::explain(structure, question, settings)).collect());
        } else if is_simulated {
            return Ok(questions
                .iter()
                .map(|question| simulation::explain(subject, question, ASKED_FOR.to_owned(), settings))
                .collect());
        }
        let or_simulated = |(found, question): (Attempt<Explanation>, &&Question)| match refusal_of(question, &found) {
            Some(refusal) => {
                let place = refusal.labels.first().map(|label| &label.text).filter(|text| !text.is_empty());
                let reason = format!("no exact method fits: {}", place.unwrap_or(&refusal.message));
                let whole = simulation::explain(subject, question, reason, settings)?;
                Ok(modular::explain(subject, question, &whole, settings).unwrap_or(whole))
            }
            None => found.map_err(Unsolved::into_diagnostic),
        };
        Ok(deterministic::explain(subject, questions, settings).into_iter().zip(questions).map(or_simulated).collect())
    })
}

const ASKED_FOR: &str = "it was asked for with `using`";

fn explain_exactly(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Explanation>> {
    if let Subject::Structure(structure) = subject {
        return bdd::explain(structure, questions, settings);
    }
    in_groups(
        questions,
        |question| Ok(question.method),
        |wanted, questions| {
            let choice = choice::choose(subject, wanted, settings)?;
            let mut backend = choice.backend(settings)?;
            let reason = if wanted.is_some() { ASKED_FOR } else { choice.reason() };
            let explain = |question: &&Question| {
                let (size, algorithm) = backend.describe(question)?;
                Ok(Explanation { method: choice.method(), reason: reason.to_owned(), size, algorithm })
            };
            Ok(questions.iter().map(explain).collect())
        },
    )
}

/// A solver that has taken on one subject.
trait Backend {
    fn answer(&mut self, questions: &[&Question]) -> Vec<Attempt<Estimate>>;
    /// Whether answering took more than some microseconds, judged by what it built and not by a clock.
    fn was_costly(&self) -> bool;
    /// The size of what it builds for a question, and what it would do with it.
    fn describe(&mut self, question: &Question) -> Attempt<(String, String)>;
    fn time_scales(&mut self, _horizon: f64) -> Attempt<TimeScales> {
        Ok(TimeScales::default())
    }
}

/// Hands over the questions of each group together, and gives the results in the order of the questions.
fn in_groups<Group: Copy + PartialEq, T: Clone, E: Clone>(
    questions: &[&Question],
    group_of: impl Fn(&Question) -> Result<Group, E>,
    work: impl Fn(Group, &[&Question]) -> Result<Vec<Result<T, E>>, E>,
) -> Vec<Result<T, E>> {
    let (mut results, mut groups) = (Vec::new(), Vec::<(Group, Vec<usize>)>::new());
    for (position, question) in questions.iter().enumerate() {
        match group_of(question) {
            Ok(group) if let Some((_, members)) = groups.iter_mut().find(|(known, _)| *known == group) => {
                members.push(position)
            }
            Ok(group) => groups.push((group, vec![position])),
            Err(failure) => results.push((position, Err(failure))),
        }
    }
    for (group, positions) in groups {
        let members: Vec<&Question> = positions.iter().map(|&position| questions[position]).collect();
        let found = work(group, &members).unwrap_or_else(|failure| vec![Err(failure); members.len()]);
        results.extend(positions.into_iter().zip(found));
    }
    results.sort_by_key(|&(position, _)| position);
    results.into_iter().map(|(_, result)| result).collect()
}
