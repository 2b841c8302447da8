//! Block diagrams and fault trees, by modular decomposition and binary decision diagrams (BDDs).
//!
//! `dynamic_modules` finds the sets of parts that depend on each other, and each set becomes a small process.
//! `fault_tree` states what is left as static gates over independent basic events, which `decision_diagram` solves
//! exactly. `quantification` derives the measures over time, and `route` picks the way for each question.
//! `multistate` takes the place of the diagram for a function of `up` and `capacity`.

mod bounded;
mod closed_form;
mod cut_sets;
mod decision_diagram;
mod dynamic_modules;
mod event_model;
mod explain;
mod fault_tree;
mod fixed_repair;
mod gates;
mod importance;
pub mod integrate;
mod mesh;
mod multistate;
mod network;
mod periodic;
mod periodic_curve;
mod quantification;
mod route;
mod spare_group;
mod structure_function;
mod tested_renewal;

use std::collections::{BTreeMap, BTreeSet};

pub use bounded::Bounded;
pub use cut_sets::{CutSet, MAX_LISTED, QuantifiedTree, list_cut_sets};
pub use dynamic_modules::{TopEvent, independent_modules, modules_of_blocks};
pub use event_model::EventProcess;
pub use explain::explain;
pub use importance::{ConditionalUnavailability, StaticLogic, for_differences, for_forcing, may_be_periodic};
pub use mesh::RESOLUTION_OF_PROCESSES;
pub use structure_function::StructureFunction;
pub use tested_renewal::CurveCache;

use self::decision_diagram::CutSetZdd;

use self::fault_tree::FaultTree;

use self::quantification::Quantification;
use self::route::{Route, Router};
use super::formula::Point;

use super::system::{BlockKind, ProofTests, Structure, value_or};
use super::{Answer, Attempt, Process, Question, Settings, measures};
use crate::ir::{MeasureKind, Method};
use crate::numeric::progression::Progression;
use crate::numeric::{Estimate, Interval};

/// A diagram with more nodes than this is slow to solve thousands of times.
const MAX_CHEAP_NODES: usize = 2000;
/// The basic events of a network get this share of the tolerance, which leaves the rest for the network's own error.
const NETWORK_TOLERANCE_SHARE: f64 = 0.1;
/// The relative rounding error of exact inference in that network.
const NETWORK_ROUNDING: f64 = 1e-12;

pub fn answer(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Answer>> {
    by_route(structure, questions, settings, |router, route, questions| match route {
        Route::Bdd(top_event) => by_bdd(router.tree(top_event)?, questions, settings),
        Route::OnlyChain(_) | Route::WholeChain(..) | Route::Multiphase => {
            router.chain(route)?.answer(questions, &with_fallback(questions, settings))
        }
        Route::Network(top_event, method) => by_network(router.tree(top_event)?, method, questions, settings),
        Route::Importance(top_event) => {
            importances(router, top_event, questions, &with_fallback(questions, router.settings))
        }
        Route::Multistate(top_event, method) => {
            multistate::answer(&router.structure, top_event, method, questions, settings)
        }
        Route::CutSets(order) => {
            let tree = router.unfolded_tree(TopEvent::Down)?;
            let value = CutSetZdd::new(&tree.gates, tree.root, order, tree.max_nodes)?.count();
            Ok(vec![Ok(Answer::exact(value, Method::Bdd, true)); questions.len()])
        }
    })
}

/// Calls `work` once for each route with all its questions, and returns the results in the order of the questions.
fn by_route<T: Clone>(
    structure: &Structure,
    questions: &[&Question],
    settings: &Settings,
    work: impl Fn(&Router<'_>, Route, &[&Question]) -> Attempt<Vec<Attempt<T>>>,
) -> Vec<Attempt<T>> {
    let may_be_simulated =
        questions.iter().all(|question| question.method.is_none() && question.importance().is_some());
    let forced: BTreeSet<usize> = questions.iter().filter_map(|question| Some(question.importance()?.1)).collect();
    let router = match Router::new(structure, settings) {
        Ok(mut router) => {
            router.forced_parts = if may_be_simulated { forced.len() } else { 0 };
            router
        }
        Err(failure) => return vec![Err(failure); questions.len()],
    };
    super::in_groups(questions, |question| router.route(question), |route, group| work(&router, route, group))
}

fn with_fallback(questions: &[&Question], settings: &Settings) -> Settings {
    Settings { has_fallback: questions.iter().all(|question| question.method.is_none()), ..settings.clone() }
}

fn is_costly_to_solve(tree: &FaultTree) -> Attempt<bool> {
    Ok(tree.bdd()?.size().1 > MAX_CHEAP_NODES || tree.models.iter().any(|model| model.life().is_none()))
}

fn by_bdd(tree: &FaultTree, questions: &[&Question], settings: &Settings) -> Attempt<Vec<Attempt<Answer>>> {
    let is_costly_to_solve = is_costly_to_solve(tree)?;
    let settings = &with_fallback(questions, settings);
    let values = measures::answer(&mut Quantification::new(tree, settings), questions, settings);
    let answer = |(value, question): (Attempt<Estimate>, &&Question)| {
        Ok(Answer::exact(value?, Method::Bdd, is_costly_to_solve || question.measure == MeasureKind::Mttf))
    };
    Ok(values.into_iter().zip(questions).map(answer).collect())
}

/// Solves by a Bayesian network. The basic events contribute the same error as in the BDD. Discretised time has no
/// error estimate of its own, so its distance from the BDD's answer is used.
fn by_network(
    tree: &FaultTree,
    method: Method,
    questions: &[&Question],
    settings: &Settings,
) -> Attempt<Vec<Attempt<Answer>>> {
    let finer = Settings { tolerance: NETWORK_TOLERANCE_SHARE * settings.tolerance, ..settings.clone() };
    let answer = |(reference, question): (Attempt<Answer>, &&Question)| {
        let (probabilities, method) =
            network::probabilities(tree, question.argument.map(|time| time.0), method, &finer)?;
        let is_down = matches!(question.measure, MeasureKind::Unreliability | MeasureKind::Unavailability);
        let (value, reference) = (probabilities[usize::from(is_down)], reference?.value);
        let own = if method.has_fixed_effort() { (value - reference.value()).abs() } else { NETWORK_ROUNDING * value };
        Ok(Answer::exact(Estimate::new(value, own + reference.error()), method, true))
    };
    Ok(by_bdd(tree, questions, &finer)?.into_iter().zip(questions).map(answer).collect())
}

fn importances(
    router: &Router<'_>,
    top_event: TopEvent,
    questions: &[&Question],
    settings: &Settings,
) -> Attempt<Vec<Attempt<Answer>>> {
    let (tree, mut by_time) = (router.unfolded_tree(top_event)?, BTreeMap::new());
    let is_costly = is_costly_to_solve(tree)?;
    let answer = |question: &&Question| {
        let Some((kind, part)) = question.importance() else { unreachable!("this route has no others") };
        let known = by_time.entry(question.argument).or_insert_with(|| {
            let at_once = questions.iter().filter(|other| other.argument == question.argument);
            let parts = at_once.filter_map(|other| Some(other.importance()?.1)).collect();
            importance::effects(&router.structure, tree, parts, question.argument.map(|time| time.0), settings)
        });
        let (baseline, effects) = known.as_ref().map_err(Clone::clone)?;
        Ok(Answer::exact(effects[&part].clone()?.importance(kind, *baseline)?, Method::Bdd, is_costly))
    };
    Ok(questions.iter().map(answer).collect())
}

/// The process that a structure without tests reduces to, if it does.
pub fn only_process(structure: &Structure, settings: &Settings) -> Option<EventProcess> {
    let tree = FaultTree::new(structure, TopEvent::Down, settings).ok()?;
    tree.only_chain().filter(|chain| chain.period.is_none()).cloned()
}

/// All parts in one process, as for `using markov`.
pub fn as_one_process(structure: &Structure, settings: &Settings) -> Attempt<Process> {
    let chain = Router::new(structure, settings)?.chain(Route::WholeChain(TopEvent::Down, Some(Method::Markov)))?;
    Ok(chain.process().clone())
}

/// Whether a measure of a structure may jump or bend within a range of times.
pub fn may_break(structure: &Structure, times: Interval) -> bool {
    let inside = |mark: f64| times.low < mark && mark < times.high;
    structure.blocks.iter().any(|block| match &block.kind {
        BlockKind::Component(part) => {
            let age = value_or(&part.age, 0.0);
            let life = part.life.as_ref().and_then(|life| life.at(&Point::ANYWHERE).ok());
            let replacements =
                part.replace_at.into_iter().chain(part.replace_every).map(|age| Progression::multiples_of(age.value.0));
            let tests = ProofTests::of(part).into_iter().flat_map(ProofTests::instants);
            tests.chain(replacements).any(|own| inside(own.next_after(times.low)))
                || times.high.is_finite()
                    && life.is_some_and(|life| !life.corners(age + times.low, age + times.high).is_empty())
        }
        BlockKind::Process(process) => process.phase_times().any(inside),
        _ => false,
    })
}
