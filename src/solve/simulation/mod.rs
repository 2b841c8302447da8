//! Monte Carlo simulation, which takes any process or structure.
//!
//! `engine` makes histories, `experiment` scores them, and `rule` decides how many are needed. `preanalysis` tells what
//! runs cannot, and guides those of `rare` towards failure.

mod engine;
mod estimators;
mod network;
mod preanalysis;
mod rare_event;
mod replications;
mod stopping_rule;
mod study;
mod sums;
mod walk;

pub use network::sample_network;
pub use preanalysis::sketch_of;
use rustc_hash::FxHashMap;
pub use study::{StudyEstimates, study};

use self::engine::CompiledModel;
use self::estimators::{long_run, mission, until_failure};
use self::stopping_rule::Finding;
use super::bdd::Effect;
use super::choice::Refusal;
use super::measures::{check_steps, extent_of, needs_long_run};
use super::space::Extent;
use super::system::{self, Block, BlockKind, Component, Structure};
use super::{Answer, Explanation, Question, Settings, Simulated, Solved, Subject, in_groups};
use crate::ir::{MeasureKind, Method};
use crate::numeric::Estimate;
use crate::source::Diagnostic;
use crate::source::wording::counted;

/// Questions of one kind share their runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Kind {
    Mission(Extent),
    UntilFailure,
    LongRun,
    Importance,
    CutSets,
}

fn kind_of(question: &Question) -> Kind {
    match question.measure {
        MeasureKind::Importance(..) => Kind::Importance,
        MeasureKind::CutSets(_) => Kind::CutSets,
        MeasureKind::Mttf => Kind::UntilFailure,
        _ if needs_long_run(question) => Kind::LongRun,
        _ => Kind::Mission(extent_of(question)),
    }
}

/// Any subject as a structure whose numbers have been checked.
fn structure_of(subject: &Subject) -> Solved<Structure> {
    let (name, span, kind) = match subject {
        Subject::Structure(structure) => return system::checked(structure),
        Subject::Process(process) => (process.name.clone(), process.span, BlockKind::Process(process.clone())),
        Subject::Lifetime(life) => {
            let part = Component { life: Some(life.clone()), ..Component::default() };
            ("life".to_owned(), life.span, BlockKind::Component(Box::new(part)))
        }
    };
    Ok(Structure { blocks: vec![Block { name, span, kind }], causes: Vec::new() })
}

/// About the time in which a checked structure forgets its start by a factor of e.
pub fn relaxation_time(structure: &Structure, settings: &Settings) -> Solved<f64> {
    Ok(preanalysis::warm_up_time(&CompiledModel::new(structure, settings)?, &[])? / preanalysis::MEANS)
}

/// Some measures read a distribution as a time to repair, which is simulated like any other time.
fn as_asked_of(subject: &Subject, question: &Question) -> Question {
    let measure = match (subject, question.measure) {
        (Subject::Lifetime(_), MeasureKind::Maintainability) => MeasureKind::Unreliability,
        (Subject::Lifetime(_), MeasureKind::Mdt) => MeasureKind::Mttf,
        (_, measure) => measure,
    };
    Question { measure, ..question.clone() }
}

pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let questions: Vec<Question> = questions.iter().map(|question| as_asked_of(subject, question)).collect();
    let found = structure_of(subject)
        .and_then(|structure| answer_about(&structure, &questions.iter().collect::<Vec<_>>(), settings));
    found.unwrap_or_else(|failure| vec![Err(failure); questions.len()])
}

fn answer_about(structure: &Structure, questions: &[&Question], settings: &Settings) -> Solved<Vec<Solved<Answer>>> {
    let model = CompiledModel::new(structure, settings)?;
    let group_of = |question: &Question| check(&model, question).map(|kind| (kind, question.effort));
    Ok(in_groups(questions, group_of, |(kind, effort), questions| {
        let findings = match kind {
            Kind::Mission(extent) => mission::answer(&model, questions, extent, effort)?.into_iter().map(Ok).collect(),
            Kind::UntilFailure => vec![until_failure::answer(&model, effort); questions.len()],
            Kind::LongRun => long_run::answer(&model, questions, effort)?,
            Kind::Importance | Kind::CutSets => return Ok(importances(structure, questions, settings)),
        };
        Ok(findings.into_iter().zip(questions).map(|(finding, question)| as_answer(finding?, question)).collect())
    }))
}

fn check(model: &CompiledModel<'_>, question: &Question) -> Solved<Kind> {
    if kind_of(question) == Kind::CutSets {
        let span = model.structure.blocks[model.root()].span;
        return Err(Refusal { span, reason: "cut sets come from the method `bdd`" }.of(Some(Method::Simulation)));
    }
    question.argument.filter(|_| model.is_discrete()).map_or(Ok(()), |time| check_steps(time.0))?;
    Ok(kind_of(question))
}

fn as_answer((estimate, simulated): Finding, question: &Question) -> Solved<Answer> {
    let Some(value) = estimate else {
        let lack = if question.measure == MeasureKind::Hazard { "survived that long" } else { "showed a failure" };
        let limit = Diagnostic::unlocated_limit(format!("none of {} {lack}", counted(simulated.runs, "run")));
        return Err(limit.maybe_help(simulated.advice()));
    };
    Ok(Answer { value, method: Method::Simulation, is_costly: true, simulated: Some(simulated) })
}

/// Simulates the structure again with each part failed, and with it perfect.
fn importances(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let mut known: FxHashMap<_, Solved<Answer>> = FxHashMap::default();
    let answer = |question: &&Question| {
        let MeasureKind::Importance(kind, part) = question.measure else {
            unreachable!("the others are grouped apart")
        };
        let mut simulated = Simulated::default();
        let mut unavailability = |variant: &Structure| -> Solved<Estimate> {
            let plain = Question { measure: MeasureKind::Unavailability, ..(*question).clone() };
            let solve = || answer_about(variant, &[&plain], settings)?.remove(0);
            let found =
                known.entry((variant.clone(), question.argument, question.effort)).or_insert_with(solve).clone()?;
            simulated = simulated.and(found.simulated.unwrap_or_default());
            Ok(found.value)
        };
        let whole = unavailability(structure)?;
        let value = Effect::by_forcing(structure, part, question.argument.is_none(), &mut unavailability)?
            .importance(kind, whole)?;
        // Whether the difference or the ratio is good enough is for the report to say.
        let simulated = Some(Simulated { fell_short: false, ..simulated });
        Ok(Answer { value, method: Method::Simulation, is_costly: true, simulated })
    };
    questions.iter().map(answer).collect()
}

/// `reason` says why it is simulated.
pub fn explain(subject: &Subject, question: &Question, reason: String, settings: &Settings) -> Solved<Explanation> {
    let (structure, question) = (structure_of(subject)?, as_asked_of(subject, question));
    let model = CompiledModel::new(&structure, settings)?;
    let algorithm = match check(&model, &question)? {
        Kind::Mission(_) => "independent runs over the mission",
        Kind::UntilFailure => "independent runs until failure, or cycles if a state makes it as good as new",
        Kind::LongRun => {
            preanalysis::warm_up_time(&model, Option::as_slice(&question.quantity.as_ref()))?;
            "independent runs, each watched after a warm-up"
        }
        Kind::Importance | Kind::CutSets => "independent runs with the part failed, and with it perfect",
    };
    let sketches =
        preanalysis::sketches(&model, extent_of(&question), question.argument.map_or(1.0, |time| time.0.max(1e-6)))?;
    let rare = match preanalysis::ImportanceFunction::new(&model, &sketches, f64::INFINITY) {
        Ok(_) => "weighted branches if failures prove rare".to_owned(),
        Err(obstacle) => format!("rare failures cannot be favoured, since {obstacle}"),
    };
    let size = counted(model.clocks.len(), "clock");
    Ok(Explanation { method: Method::Simulation, reason, size, algorithm: format!("{algorithm}; {rare}") })
}
