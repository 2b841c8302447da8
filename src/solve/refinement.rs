//! Solves a system with some modules expanded by `supplementary`, at finer and finer levels, until its answers settle.
//!
//! The whole is compared between levels, and not each module, since the errors of an expansion oscillate in time and
//! nearly cancel in what is asked for.

use std::sync::Arc;

use super::error_scale::error_scales;
use super::formula::Point;
use super::supplementary::Resolution;
use super::system::{Block, Structure};
use super::{Answer, BoundDistribution, Explanation, Question, Settings, Subject, bdd};
use crate::ir::{Goal, MeasureKind, Method};
use crate::numeric::Estimate;

/// The work for each minute of the budget. It comes to about half a second, which is what simulation would take.
const WORK_PER_MINUTE: f64 = 2.5e8;
/// Importance with crews or tests takes seconds to simulate, so it may take this many budgets to reach an answer that
/// is good enough.
const BUDGETS_FOR_IMPORTANCE: u64 = 4;
/// The work grows by about this factor from one level to the next.
const GROWTH: u64 = 2;
/// Two changes are needed to tell how fast the answers converge.
const MIN_LEVELS: usize = 3;
/// An answer that misses the tolerance is kept if its error is at most this share of the goal for a simulation.
/// It is then clearly better than what the runs would give.
const SHARE_OF_GOAL: f64 = 0.5;
/// Each change is taken as at most this share of the one before, which is that of an error falling as the root of the
/// order.
const MAX_CONTRACTION: f64 = 0.85;
/// Without this margin, one estimate in a hundred was too low against exact answers, by up to a factor of 1.4.
const SAFETY: f64 = 2.0;
/// A module that is not expanded has failed to fit a chain before, or is one of several. A larger chain is not built
/// again.
const MAX_CHAIN_STATES: usize = 5000;

/// Which questions the method can take. One of many draws needs few runs, and is simulated more quickly. A time within
/// the first repair is beyond the expansion.
fn fits(structure: &Structure) -> impl Fn(&Question) -> bool + use<> {
    let mean = |law: &BoundDistribution| Some(law.at(&Point::ANYWHERE).ok()?.mean().ok()?.value());
    let repairs = structure.blocks.iter().filter_map(Block::component).flat_map(|part| &part.repair);
    let longest = repairs.map(|law| mean(law).unwrap_or(f64::INFINITY)).reduce(f64::max);
    move |question| {
        matches!(question.effort.goal, Goal::Precision(_))
            && (question.effort.stream, question.effort.sharers) == (0, 1)
            && question.method.is_none()
            && question.quantity.is_none()
            && longest.is_some_and(|longest| question.argument.is_none_or(|time| time.0 == 0.0 || time.0 >= longest))
    }
}

/// Nothing for a question that is left to simulation.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Option<Answer>> {
    let mut answers = vec![None; questions.len()];
    let (Subject::Structure(structure), false) = (subject, questions.is_empty()) else { return answers };
    let fits = fits(structure);
    for has_time in [false, true] {
        let is_wanted = |question: &Question| question.argument.is_some() == has_time && fits(question);
        let (places, own): (Vec<usize>, Vec<&Question>) =
            questions.iter().copied().enumerate().filter(|(_, question)| is_wanted(question)).unzip();
        let values = if own.is_empty() { Vec::new() } else { refine(structure, &own, settings) };
        for (place, value) in places.into_iter().zip(values) {
            let is_rough = |value: Estimate| !value.meets(settings.tolerance);
            answers[place] =
                value.map(|own| Answer::exact(own, Method::SupplementaryVariables { is_rough: is_rough(own) }, true));
        }
    }
    answers
}

/// The levels of resolution, while the budget lasts.
struct Levels<'a> {
    settings: &'a Settings,
    earliest: Option<f64>,
    last: Option<Arc<Resolution>>,
    done: usize,
    /// What is left of the budget, and how much of that is kept for answers that are not yet good enough.
    budget: u64,
    reserve: u64,
}

impl<'a> Levels<'a> {
    fn new(structure: &Structure, questions: &[&Question], settings: &'a Settings) -> Self {
        let times = questions.iter().filter_map(|question| question.argument).filter(|time| time.0 > 0.0);
        let budget = (WORK_PER_MINUTE * settings.max_minutes) as u64;
        let has_importance = questions.iter().any(|question| question.importance().is_some());
        let mut parts = structure.blocks.iter().filter_map(Block::component);
        let reserve = if has_importance && parts.any(|part| part.crew.is_some() || part.test_every.is_some()) {
            budget.saturating_mul(BUDGETS_FOR_IMPORTANCE - 1)
        } else {
            0
        };
        let earliest = times.min().map(|time| time.0);
        Self { settings, earliest, last: None, done: 0, budget: budget.saturating_add(reserve), reserve }
    }

    fn give_up_reserve(&mut self) {
        self.budget = self.budget.saturating_sub(std::mem::take(&mut self.reserve));
    }

    /// The result of some work at the next level. Nothing if that would exceed the budget, or if it expands no module.
    fn next<T>(&mut self, work: impl FnOnce(&Settings) -> T) -> Option<T> {
        let max_work = self.budget / GROWTH.pow(MIN_LEVELS.saturating_sub(self.done + 1) as u32);
        let resolution = Arc::new(match &self.last {
            None => Resolution::coarsest(self.earliest, max_work),
            Some(last) if GROWTH * last.work() <= self.budget && self.done < Resolution::LEVELS => last.finer(max_work),
            Some(_) => return None,
        });
        let max_states = self.settings.max_states.min(MAX_CHAIN_STATES);
        let result = work(&Settings { resolution: Some(resolution.clone()), max_states, ..self.settings.clone() });
        let is_valid = resolution.work() > 0 && !resolution.is_exhausted();
        (self.budget, self.done) = (self.budget.saturating_sub(resolution.work()), self.done + 1);
        self.last = Some(resolution);
        is_valid.then_some(result)
    }
}

fn refine(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Option<Estimate>> {
    // To set the equations up shows cheaply whether there are any.
    if Levels::new(structure, questions, settings)
        .next(|settings| bdd::explain(structure, &questions[..1], settings))
        .is_none()
    {
        return vec![None; questions.len()];
    }
    let (mut levels, mut history) = (Levels::new(structure, questions, settings), vec![Vec::new(); questions.len()]);
    let mut open: Vec<usize> = (0..questions.len()).collect();
    let relative_errors = |history: &[Vec<Estimate>]| {
        let values: Vec<Option<Estimate>> = history.iter().map(|own| with_error(own)).collect();
        let relative = |(value, scale): (&Option<Estimate>, f64)| {
            Some((*value)?).map(|value| (value, if value.error() == 0.0 { 0.0 } else { value.error() / scale }))
        };
        values.iter().zip(error_scales(questions, &values)).map(relative).collect::<Vec<_>>()
    };
    let is_accepted = |(found, question): (&Option<(Estimate, f64)>, &&Question)| match (found, question.effort.goal) {
        (Some((_, error)), Goal::Precision(goal)) => *error <= (SHARE_OF_GOAL * goal.0).max(settings.tolerance),
        _ => false,
    };
    loop {
        let asked: Vec<&Question> = open.iter().map(|&place| questions[place]).collect();
        let Some(found) = levels.next(|settings| bdd::answer(structure, &asked, settings)) else { break };
        let mut found = found.into_iter();
        open.retain(|&place| found.next().and_then(Result::ok).map(|own| history[place].push(own.value)).is_some());
        let errors = relative_errors(&history);
        if open.iter().all(|&place| errors[place].is_some_and(|(_, error)| error <= settings.tolerance)) {
            break;
        } else if open.iter().all(|&place| is_accepted((&errors[place], &questions[place]))) {
            levels.give_up_reserve();
        }
    }
    let found = relative_errors(&history);
    let accepted: Vec<bool> = found.iter().zip(questions).map(is_accepted).collect();
    // The runs for one entry of a table of importance serve most of the others.
    let is_in_table = |place: usize| matches!(questions[place].measure, MeasureKind::ImportanceInTable(..));
    let has_table = (0..questions.len()).all(|place| accepted[place] || !is_in_table(place));
    let kept = |place: usize| found[place].filter(|_| accepted[place] && (has_table || !is_in_table(place)));
    (0..questions.len()).map(|place| Some(kept(place)?.0)).collect()
}

/// The last of the values at successive levels. Its error follows the larger of the last two changes, since one may be
/// small by luck. If they shrink slowly, it is the sum of a geometric series of further ones.
fn with_error(values: &[Estimate]) -> Option<Estimate> {
    let &[first, second, last] = values.last_chunk::<MIN_LEVELS>()?;
    let distance = |a: Estimate, b: Estimate| match a.value().is_finite() && b.value().is_finite() {
        true => (a - b).value().abs(),
        false if a.value() == b.value() => 0.0,
        false => f64::INFINITY,
    };
    let (earlier, later) = (distance(first, second), distance(second, last));
    let contraction = (later / earlier).min(MAX_CONTRACTION);
    let error = later.max(earlier) * SAFETY * (contraction / (1.0 - contraction)).max(1.0);
    error.is_finite().then(|| last.widened(error))
}

/// Nothing if the equations of the first levels cannot be set up within the budget.
pub fn explain(subject: &Subject, question: &Question, settings: &Settings) -> Option<Explanation> {
    let Subject::Structure(structure) = subject else { return None };
    let (mut levels, mut found) = (Levels::new(structure, &[question], settings), None);
    for _ in (0..MIN_LEVELS).take_while(|_| fits(structure)(question)) {
        found = Some(levels.next(|settings| bdd::explain(structure, &[question], settings))?.remove(0).ok()?);
    }
    Some(Explanation {
        method: Method::SupplementaryVariables { is_rough: false },
        reason: "the parts that depend on each other have exponential lives".to_owned(),
        size: found?.size,
        algorithm: "the remaining repair times in Laguerre functions, refined until the result settles; \
                    simulation if it does not"
            .to_owned(),
    })
}
