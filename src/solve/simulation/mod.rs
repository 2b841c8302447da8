//! Monte Carlo simulation, which takes any process or structure.
//!
//! `engine` generates trajectories, `estimators` score them, `replications` runs them in batches, and `stopping_rule`
//! decides how many are needed. `rare_event` is importance sampling with splitting, `split_selection` chooses its
//! splits, `priorities` adapts it, `age_control` lowers its variance, and
//! `competition` decides whether it pays. `preanalysis` reads from the model what
//! runs cannot show, such as the warm-up and the importance function.

mod age_control;
mod competition;
mod engine;
mod estimators;
mod journal;
mod network;
mod preanalysis;
mod priorities;
mod rare_event;
mod replications;
mod split_selection;
mod stopping_rule;
mod study;
mod sums;
mod trajectory;

pub use journal::{Journal, Replay, run_batches};
pub use network::sample_network;
pub use preanalysis::reachability_graph_of;
use rustc_hash::FxHashMap;
pub use study::{StudyEstimates, study};

use self::estimators::{causes, cost, long_run, mission, until_failure};
use self::stopping_rule::TargetEstimate;
use super::Obstacle;
use super::bdd::ConditionalUnavailability;
use super::measures::{Definition, check_steps};
use super::space::Extent;
use super::{Answer, Explanation, Question, Real, Settings, Simulated, Solved, Subject, in_groups};
use crate::ir::{MeasureKind, Method};
use crate::numeric::Estimate;
use crate::solve::system::{self, Block, BlockKind, CompiledModel, Component, Structure};
use crate::source::Diagnostic;
use crate::source::wording::counted;

/// Rates are approximated over at least this time, so that a mission of length zero gives no infinite rate.
const MIN_MISSION: f64 = 1e-6;

/// Questions with the same estimator share their runs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Estimator {
    Mission(Extent),
    UntilFailure,
    LongRun,
    Importance,
    CutSets,
    Cost,
    /// Over this mission, or in the long run.
    Causes(Option<Real>),
}

fn estimator_for(question: &Question) -> Estimator {
    match (question.measure, question.definition()) {
        (MeasureKind::Importance(..) | MeasureKind::ImportanceInTable(..), _) => Estimator::Importance,
        (MeasureKind::CutSets(_), _) => Estimator::CutSets,
        (MeasureKind::Cost | MeasureKind::CostRate, _) => Estimator::Cost,
        (MeasureKind::Cause(..), _) => Estimator::Causes(question.argument),
        (_, Definition::MeanTimeToFailure) => Estimator::UntilFailure,
        (_, definition) if definition.needs_long_run() => Estimator::LongRun,
        (_, definition) => Estimator::Mission(definition.extent()),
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

/// The approximate time in which the effect of the initial state of a checked structure decays by a factor of e.
pub fn relaxation_time(structure: &Structure, settings: &Settings) -> Solved<f64> {
    Ok(preanalysis::warm_up_time(&CompiledModel::new(structure, settings)?, &[])? / preanalysis::TIME_CONSTANTS)
}

/// Some measures read a distribution as a time to repair, which is simulated like any other time.
fn normalized_question(subject: &Subject, question: &Question) -> Question {
    let measure = match (subject, question.measure) {
        (Subject::Lifetime(_), MeasureKind::Maintainability) => MeasureKind::Unreliability,
        (Subject::Lifetime(_), MeasureKind::Mdt) => MeasureKind::Mttf,
        (_, measure) => measure,
    };
    Question { measure, ..question.clone() }
}

pub fn answer(subject: &Subject, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let questions: Vec<Question> = questions.iter().map(|question| normalized_question(subject, question)).collect();
    let found = structure_of(subject).and_then(|structure| {
        answer_structure(
            &structure,
            &Vec::from_iter(&questions),
            &journal::with_journal(&structure, &questions, settings),
        )
    });
    found.unwrap_or_else(|failure| vec![Err(failure); questions.len()])
}

fn answer_structure(
    structure: &Structure,
    questions: &[&Question],
    settings: &Settings,
) -> Solved<Vec<Solved<Answer>>> {
    let model = CompiledModel::new(structure, settings)?;
    let group_of = |question: &Question| check(&model, question).map(|kind| (kind, question.effort));
    Ok(in_groups(questions, group_of, |(kind, effort), questions| {
        let results = match kind {
            Estimator::Mission(extent) => {
                mission::answer(&model, questions, extent, effort)?.into_iter().map(Ok).collect()
            }
            Estimator::UntilFailure => vec![until_failure::answer(&model, effort); questions.len()],
            Estimator::Cost => questions.iter().map(|question| cost::answer(&model, question)).collect(),
            Estimator::Causes(_) => causes::answer(&model, questions)?.into_iter().map(Ok).collect(),
            Estimator::LongRun => long_run::answer(&model, questions, effort)?,
            Estimator::Importance | Estimator::CutSets => return Ok(importances(structure, questions, settings)),
        };
        Ok(results.into_iter().zip(questions).map(|(result, question)| as_answer(result?, question)).collect())
    }))
}

fn check(model: &CompiledModel<'_>, question: &Question) -> Solved<Estimator> {
    if estimator_for(question) == Estimator::CutSets {
        let span = model.structure.blocks[model.root()].span;
        return Err(Obstacle { span, reason: "cut sets come from the method `bdd`" }
            .refusal(Some(Method::Simulation))
            .into_diagnostic());
    }
    question.argument.filter(|_| model.is_discrete()).map_or(Ok(()), |time| check_steps(time.0))?;
    Ok(estimator_for(question))
}

fn as_answer((estimate, simulated): TargetEstimate, question: &Question) -> Solved<Answer> {
    let Some(value) = estimate else {
        let missing = if question.measure == MeasureKind::Hazard { "survived that long" } else { "showed a failure" };
        let limit = Diagnostic::unlocated_limit(format!("none of {} {missing}", counted(simulated.runs, "run")));
        return Err(limit.maybe_help(simulated.advice()));
    };
    Ok(Answer { value, method: Method::Simulation, is_costly: true, simulated: Some(simulated) })
}

/// Simulates the structure again with each part failed, and with it perfect.
fn importances(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    let mut cache: FxHashMap<_, Solved<Answer>> = FxHashMap::default();
    let answer = |question: &&Question| {
        let Some((kind, part)) = question.importance() else { unreachable!("the others are grouped apart") };
        let mut simulated = Simulated::default();
        let mut unavailability = |variant: &Structure| -> Solved<Estimate> {
            let plain = Question { measure: MeasureKind::Unavailability, ..(*question).clone() };
            let solve = || answer_structure(variant, &[&plain], settings)?.remove(0);
            let found =
                cache.entry((variant.clone(), question.argument, question.effort)).or_insert_with(solve).clone()?;
            simulated = simulated.and(found.simulated.unwrap_or_default());
            Ok(found.value)
        };
        let baseline = unavailability(structure)?;
        let variants = ConditionalUnavailability::variants(structure, part, part, question.argument.is_none());
        let variants = variants.iter().map(unavailability).collect::<Solved<Vec<_>>>()?;
        let value = ConditionalUnavailability::of_variants(&variants).importance(kind, baseline)?;
        // Whether the difference or the ratio is good enough is for the report to say.
        let simulated = Some(Simulated { fell_short: false, ..simulated });
        Ok(Answer { value, method: Method::Simulation, is_costly: true, simulated })
    };
    questions.iter().map(answer).collect()
}

/// Describes how a question would be simulated. `reason` says why no exact method takes it.
pub fn explain(subject: &Subject, question: &Question, reason: String, settings: &Settings) -> Solved<Explanation> {
    let (structure, question) = (structure_of(subject)?, normalized_question(subject, question));
    let model = CompiledModel::new(&structure, settings)?;
    let algorithm = match check(&model, &question)? {
        Estimator::Mission(_) | Estimator::Causes(Some(_)) => "independent runs over the mission",
        Estimator::Cost if question.argument.is_some() => "independent runs over the mission",
        Estimator::UntilFailure => "independent runs until failure, or cycles if a state makes it as good as new",
        Estimator::LongRun | Estimator::Cost | Estimator::Causes(None) => {
            preanalysis::warm_up_time(&model, Option::as_slice(&question.quantity.as_ref()))?;
            "independent runs, each watched after a warm-up"
        }
        Estimator::Importance | Estimator::CutSets => "independent runs with the part failed, and with it perfect",
    };
    let graphs = preanalysis::reachability_graphs(
        &model,
        question.definition().extent(),
        question.argument.map_or(1.0, |time| time.0.max(MIN_MISSION)),
    )?;
    let rare = match preanalysis::ImportanceFunction::new(&model, &graphs, f64::INFINITY) {
        Ok(_) => "weighted branches if failures prove rare".to_owned(),
        Err(obstacle) => format!("rare failures cannot be favoured, since {obstacle}"),
    };
    let size = counted(model.clocks.len(), "clock");
    Ok(Explanation { method: Method::Simulation, reason, size, algorithm: format!("{algorithm}; {rare}") })
}
