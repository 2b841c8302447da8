//! Block diagrams and fault trees.
//!
//! Parts that depend on each other are gathered into islands, and each island becomes a small process. What is left is
//! logic over independent events, which a decision diagram solves exactly.

mod analysis;
mod bounded;
mod dependence;
mod diagram;
mod explain;
mod gates;
mod importance;
mod integrate;
mod life;
mod listing;
mod mesh;
mod network;
mod periodic;
mod plan;
mod route;
mod sensitivity;
mod source;
mod stages;

use std::collections::BTreeMap;

pub use explain::explain;
pub use importance::Effect;
pub use listing::list_cut_sets;
pub use sensitivity::Sensitivity;

use self::analysis::OverTime;
use self::dependence::View;
use self::diagram::CutSets;
use self::importance::Importances;
use self::plan::Plan;
use self::route::{Route, Router};
use super::formula::Point;
use super::system::{BlockKind, Structure, value_or};
use super::{Answer, Process, Question, Settings, Solved, measures};
use crate::ir::{MeasureKind, Method};
use crate::numeric::{Estimate, Interval};

/// A diagram with more nodes than this is slow to solve thousands of times.
const CHEAP_NODES: usize = 2000;

pub fn answer(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Solved<Answer>> {
    by_route(structure, questions, settings, |router, route, questions| match route {
        Route::Diagram(view) => by_diagram(router.plan(view)?, questions, settings),
        Route::OnlyChain(_) | Route::WholeChain(..) => router.chain(route)?.answer(questions, settings),
        Route::Network(view, method) => by_network(router.plan(view)?, method, questions, settings),
        Route::Importance => importances(router, questions, settings),
        Route::CutSets(order) => {
            let plan = router.plan(View::State)?;
            let value = CutSets::new(&plan.gates, plan.root, order, plan.max_nodes)?.count();
            Ok(vec![Ok(Answer::exact(value, Method::Bdd, true)); questions.len()])
        }
    })
}

/// Hands over the questions of each route together, and gives the results in order.
fn by_route<T: Clone>(
    structure: &Structure,
    questions: &[&Question],
    settings: &Settings,
    work: impl Fn(&Router<'_>, Route, &[&Question]) -> Solved<Vec<Solved<T>>>,
) -> Vec<Solved<T>> {
    match Router::new(structure, settings) {
        Ok(router) => {
            super::in_groups(questions, |question| router.route(question), |route, group| work(&router, route, group))
        }
        Err(failure) => vec![Err(failure); questions.len()],
    }
}

fn is_large(plan: &Plan) -> Solved<bool> {
    Ok(plan.diagram()?.size().1 > CHEAP_NODES || plan.sources.iter().any(|source| source.life().is_none()))
}

fn by_diagram(plan: &Plan, questions: &[&Question], settings: &Settings) -> Solved<Vec<Solved<Answer>>> {
    let is_large = is_large(plan)?;
    let values = measures::answer(&mut OverTime::new(plan, settings), questions, settings);
    let answer = |(value, question): (Solved<Estimate>, &&Question)| {
        Ok(Answer::exact(value?, Method::Bdd, is_large || question.measure == MeasureKind::Mttf))
    };
    Ok(values.into_iter().zip(questions).map(answer).collect())
}

/// The events bring the same error as they do to the diagram. Intervals cannot tell their own, so it is their distance
/// from the diagram's answer.
fn by_network(
    plan: &Plan,
    method: Method,
    questions: &[&Question],
    settings: &Settings,
) -> Solved<Vec<Solved<Answer>>> {
    let finer = Settings { tolerance: 0.1 * settings.tolerance, ..settings.clone() };
    let answer = |(check, question): (Solved<Answer>, &&Question)| {
        let (chances, method) = network::chances(plan, question.argument.map(|time| time.0), method, &finer)?;
        let is_down = matches!(question.measure, MeasureKind::Unreliability | MeasureKind::Unavailability);
        let (value, check) = (chances[usize::from(is_down)], check?.value);
        let own = if method.has_fixed_effort() { (value - check.value()).abs() } else { 1e-12 * value };
        Ok(Answer::exact(Estimate::new(value, own + check.error()), method, true))
    };
    Ok(by_diagram(plan, questions, &finer)?.into_iter().zip(questions).map(answer).collect())
}

fn importances(router: &Router<'_>, questions: &[&Question], settings: &Settings) -> Solved<Vec<Solved<Answer>>> {
    let (plan, mut by_time) = (router.plan(View::State)?, BTreeMap::new());
    let is_costly = is_large(plan)?;
    let answer = |question: &&Question| {
        let MeasureKind::Importance(kind, part) = question.measure else { unreachable!("this route has no others") };
        let time = question.argument.map(|time| time.0);
        let known = by_time
            .entry(question.argument)
            .or_insert_with(|| Importances::new(&router.structure, plan, time, settings));
        let value = known.as_mut().map_err(|failure| failure.clone())?.of(kind, part)?;
        Ok(Answer::exact(value, Method::Bdd, is_costly))
    };
    Ok(questions.iter().map(answer).collect())
}

/// All parts in one process, as for `using markov`.
pub fn as_one_process(structure: &Structure, settings: &Settings) -> Solved<Process> {
    let chain = Router::new(structure, settings)?.chain(Route::WholeChain(View::State, Some(Method::Markov)))?;
    Ok(chain.process().clone())
}

/// Whether a measure of a structure may jump or bend within a range of times.
pub fn may_break(structure: &Structure, times: Interval) -> bool {
    let inside = |mark: f64| times.low < mark && mark < times.high;
    structure.blocks.iter().any(|block| match &block.kind {
        BlockKind::Component(part) => {
            let age = value_or(&part.age, 0.0);
            let life = part.life.as_ref().and_then(|life| life.at(&Point::ANYWHERE).ok());
            part.test_every.is_some_and(|period| inside(((times.low / period.value.0).floor() + 1.0) * period.value.0))
                || times.high.is_finite()
                    && life.is_some_and(|life| !life.corners(age + times.low, age + times.high).is_empty())
        }
        BlockKind::Process(process) => process.phase_times().any(inside),
        _ => false,
    })
}
