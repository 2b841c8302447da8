//! Modular decomposition, for a system that no exact method solves as a whole.
//!
//! Each independent module is solved by its own best method, and a decision diagram joins the results: `outputs`. A
//! module that must be simulated gets only the runs that its effect on them calls for: `allocation`.

mod allocation;
mod ample_crews;
mod module_solver;
mod outputs;
mod series_mean;

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use self::allocation::Output;
use self::module_solver::ModuleSolver;
use self::outputs::Outputs;
use self::series_mean::SeriesMean;
use super::bdd::{self, StaticLogic, TopEvent, independent_modules, may_be_periodic};
use super::measures::{Curve, Definition, Passage, Quantity};
use super::system::{self, Structure, prepare};
use super::{Answer, Explanation, Question, Settings, Simulated, Solved, Subject};
use crate::ir::{Goal, MeasureKind, Method};
use crate::numeric::Estimate;
use crate::source::wording::counted;

/// Ample crews may take this share of the goal.
const QUEUEING_SHARE: f64 = 0.2;
/// If all that is left out comes to more than this share of the goal, the whole is simulated. What is left for
/// sampling then takes six times the runs, which is about what modules save.
const MAX_BIAS_SHARE: f64 = 0.6;
/// `explain` names this many modules.
const MAX_LISTED: usize = 8;

/// A system as static logic over independent modules.
struct Decomposition {
    logic: StaticLogic,
    modules: Vec<Structure>,
    /// For each block of the system that lies in a module: that module, and the place in it.
    places: FxHashMap<usize, (usize, usize)>,
    /// The relative error from taking crews as unlimited.
    queueing_error: f64,
    /// For a mean over time, as in [`SeriesMean`], and otherwise zero.
    covariance: f64,
}

/// What a question asks of each module: the measure that gives its probability of being down, or of having been.
fn module_question(question: &Question) -> Option<Question> {
    let measure = match question.definition() {
        _ if !matches!(question.effort.goal, Goal::Precision(_)) => return None,
        Definition::At(Curve::Surviving | Curve::Passed(Passage::Failure), ..) => MeasureKind::Unreliability,
        Definition::At(Curve::Mean(Quantity::Down | Quantity::Up), ..)
        | Definition::LongRun(Quantity::Down | Quantity::Up, _) => MeasureKind::Unavailability,
        Definition::At(Curve::Integral(Quantity::Down | Quantity::Up), ..) => MeasureKind::MeanUnavailability,
        _ => question.importance().map(|_| MeasureKind::Unavailability)?,
    };
    Some(Question { measure, ..question.clone() })
}

impl Decomposition {
    /// The ways to take a system apart, the finest first.
    fn ways(subject: &Subject, question: &Question, settings: &Settings) -> impl Iterator<Item = Self> {
        [true, false].into_iter().filter_map(move |by_stages| Self::new(subject, question, by_stages, settings))
    }

    /// With `by_stages`, a mean over time is taken from those of the stages of a series.
    fn new(subject: &Subject, question: &Question, by_stages: bool, settings: &Settings) -> Option<Self> {
        let Subject::Structure(structure) = subject else { return None };
        let (structure, Goal::Precision(goal)) = (system::checked(structure).ok()?, question.effort.goal) else {
            return None;
        };
        let (is_mission, is_long_run) =
            (question.measure == MeasureKind::MeanUnavailability, question.argument.is_none());
        if by_stages != is_mission && !is_long_run {
            return None;
        }
        let (structure, queueing_error) =
            ample_crews::relaxed(&structure, is_long_run, QUEUEING_SHARE * goal.0, settings)
                .unwrap_or((structure, 0.0));
        let (structure, top_event) = match question.measure {
            MeasureKind::Unreliability => (prepare::until_failure(&structure), TopEvent::EverDown),
            _ => (structure, TopEvent::Down),
        };
        // Parts that rise and fall with the calendar are correlated in the long run.
        let is_periodic = |&block: &usize| is_long_run && may_be_periodic(&structure.blocks[block]);
        let periodic: Vec<usize> = (0..structure.blocks.len()).filter(is_periodic).collect();
        let SeriesMean { stages: tied, covariance } = match by_stages {
            true if is_mission => SeriesMean::new(&structure, question, goal.0, settings)?,
            true => SeriesMean::in_long_run(&structure, question, goal.0, settings)?,
            false => SeriesMean { stages: vec![periodic], covariance: 0.0 },
        };
        let (grown, outputs, moved) = independent_modules(&structure, top_event, &tied);
        let (mut modules, mut inside) = (Vec::new(), FxHashMap::default());
        for &output in &outputs {
            let (module, places) = grown.only(&[output]);
            inside.extend(places.into_iter().map(|(block, place)| (block, (modules.len(), place))));
            modules.push(module);
        }
        let places = moved.iter().enumerate().filter_map(|(block, moved)| Some((block, *inside.get(moved)?))).collect();
        let logic = StaticLogic::new(&grown, &outputs, settings).ok()?;
        Some(Self { logic, modules, places, queueing_error, covariance })
    }

    /// The questions must all ask the same of each module.
    fn answer(
        &self,
        asked: &Question,
        questions: &[&Question],
        goal: f64,
        settings: &Settings,
    ) -> Option<Vec<Solved<Answer>>> {
        let mut solver = ModuleSolver::new(asked, settings);
        let outputs = Outputs::new(self, &mut solver, questions, settings);
        // A ratio has the error of queueing above and below the line.
        let is_ratio = questions.iter().any(|question| question.importance().is_some());
        let queueing_error = if is_ratio { 2.0 } else { 1.0 } * self.queueing_error;
        let bias = |down: Estimate| {
            // A small chance of being up is a product of many factors, whose errors add up.
            let factors = (-(Estimate::ONE - down).value().max(f64::MIN_POSITIVE).ln()).max(1.0);
            Some(factors * queueing_error + self.covariance * down.value())
                .filter(|&bias| bias <= MAX_BIAS_SHARE * goal)
        };
        let found = allocation::solve(&outputs, &mut solver, questions, goal, &bias)?;
        let simulated = solver.solutions.iter().filter_map(|solution| solution.simulated).reduce(Simulated::and);
        let method = self.method(simulated.is_some());
        // The covariances suit the goal of a simulation, and not the tolerance of an exact method.
        if method == Method::Bdd && self.covariance > 0.0 && asked.argument.is_none() {
            return None;
        }
        let answer = |(Output { value, meets_goal }, question): (Output, &&Question)| {
            let is_up = matches!(
                question.definition(),
                Definition::At(Curve::Surviving | Curve::Mean(Quantity::Up) | Curve::Integral(Quantity::Up), ..)
                    | Definition::LongRun(Quantity::Up, _)
            );
            let simulated = simulated.map(|how| Simulated {
                fell_short: !meets_goal,
                obstacle: how.obstacle.filter(|_| !meets_goal),
                meets_goal_in_column: meets_goal && matches!(question.measure, MeasureKind::ImportanceInTable(..)),
                ..how
            });
            Ok(Answer {
                value: if is_up { Estimate::ONE - value? } else { value? },
                method,
                is_costly: true,
                simulated,
            })
        };
        Some(found.into_iter().zip(questions).map(answer).collect())
    }

    fn method(&self, is_simulated: bool) -> Method {
        match is_simulated {
            true => Method::Modular,
            false if self.queueing_error > 0.0 => Method::AmpleCrews,
            false => Method::Bdd,
        }
    }
}

/// Nothing for a question that is better simulated as a whole.
pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Option<Solved<Answer>>> {
    let mut groups: FxHashMap<Question, Vec<usize>> = FxHashMap::default();
    for (position, question) in questions.iter().enumerate() {
        module_question(question).into_iter().for_each(|asked| groups.entry(asked).or_default().push(position));
    }
    // The runs of one simulation serve all the times of a sweep, which is cheaper than modules at each of many times.
    let is_sweep =
        |measure| groups.keys().filter(|asked| asked.measure == measure && asked.argument.is_some()).count() > 1;
    let mut answers = vec![None; questions.len()];
    for (asked, positions) in &groups {
        let has_importance = positions.iter().any(|&position| questions[position].importance().is_some());
        let is_worthwhile = has_importance || asked.argument.is_none() || !is_sweep(asked.measure);
        let (Goal::Precision(goal), true) = (asked.effort.goal, is_worthwhile) else { continue };
        let solve = |system: Decomposition| {
            // A group that spans several modules is forced in the whole.
            let fits = |&&position: &&usize| match questions[position].importance() {
                Some((_, part)) => system.places.contains_key(&part),
                None => system.modules.len() > 1,
            };
            let (positions, own): (Vec<usize>, Vec<&Question>) =
                positions.iter().filter(fits).map(|&position| (position, questions[position])).unzip();
            Some(positions.into_iter().zip((!own.is_empty()).then(|| system.answer(asked, &own, goal.0, settings))??))
        };
        for (position, found) in Decomposition::ways(subject, asked, settings).find_map(solve).into_iter().flatten() {
            answers[position] = Some(found);
        }
    }
    answers
}

/// Names the modules with the method of each. Nothing if the question is simulated as a whole.
pub fn explain(
    subject: &Subject,
    question: &Question,
    whole: &Explanation,
    settings: &Settings,
) -> Option<Explanation> {
    let asked = module_question(question)?;
    let system = Decomposition::ways(subject, &asked, settings).find(|found| found.modules.len() > 1)?;
    let mut by_method: BTreeMap<Method, Vec<String>> = BTreeMap::new();
    for module in &system.modules {
        let method = bdd::explain(module, &[&asked], settings).remove(0).map_or(Method::Simulation, |how| how.method);
        by_method.entry(method).or_default().push(name_of(module));
    }
    let list = |(method, mut names): (Method, Vec<String>)| {
        if names.len() > MAX_LISTED {
            names.splice(MAX_LISTED.., [format!("{} more", names.len() - MAX_LISTED)]);
        }
        format!("{} for {}", method.name(), names.join(", "))
    };
    let method = system.method(by_method.contains_key(&Method::Simulation));
    let mut methods: Vec<String> = by_method.into_iter().map(list).collect();
    methods.extend(
        (system.queueing_error > 0.0).then(|| "the crews are ample, and a queue counts as an error".to_owned()),
    );
    Some(Explanation {
        method,
        reason: whole.reason.clone(),
        size: counted(system.modules.len(), "independent module"),
        algorithm: format!("a decision diagram over the modules; {}", methods.join("; ")),
    })
}

/// Its own name, or else those of its parts.
fn name_of(module: &Structure) -> String {
    let parts: Vec<&str> = module.blocks.iter().filter(|block| block.is_part()).map(|block| &block.name[..]).collect();
    match (&module.blocks[module.root()].name[..], &parts[..]) {
        ("", [first, _, _, _, ..]) => format!("({first} and {} others)", parts.len() - 1),
        ("", parts) => format!("({})", parts.join(", ")),
        (name, _) => name.to_owned(),
    }
}
