//! Says how the questions about a structure would be answered.

use super::by_route;
use super::dependence::View;
use super::plan::Plan;
use super::route::Route;
use super::source::Source;
use crate::ir::Method;
use crate::solve::system::Structure;
use crate::solve::{self, Explanation, Question, Settings, Solved, Subject};
use crate::source::wording::counted;

pub fn explain(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Solved<Explanation>> {
    by_route(structure, questions, settings, |router, route, questions| {
        let (view, method, algorithm) = match route {
            Route::OnlyChain(_) | Route::WholeChain(..) => {
                return Ok(solve::explain_exactly(
                    &*router.chain(route)?.for_questions(questions)?,
                    questions,
                    settings,
                ));
            }
            Route::Diagram(view) => {
                (view, Method::Bdd, "each event is solved alone, and a decision diagram combines them")
            }
            Route::Network(view, method) => (view, method, "a junction tree over a node for each event and gate"),
            Route::Importance => (View::State, Method::Bdd, "one pass up the decision diagram and one down"),
            Route::CutSets(_) => (View::State, Method::Bdd, "a zero-suppressed diagram of the minimal sets"),
        };
        let size = size_of(router.plan(view)?)?;
        let explanation = |question: &&Question| {
            let reason =
                if question.method.is_some() { solve::ASKED_FOR } else { "it is logic over independent events" };
            Ok(Explanation { method, reason: reason.to_owned(), size: size.clone(), algorithm: algorithm.to_owned() })
        };
        Ok(questions.iter().map(explanation).collect())
    })
}

fn size_of(plan: &Plan) -> Solved<String> {
    let (modules, nodes) = plan.diagram()?.size();
    let mut chains: Vec<_> = (plan.sources.iter())
        .filter_map(|source| match source {
            Source::Process(chain) | Source::Conditional(chain, _) => Some(&chain.subject),
            _ => None,
        })
        .collect();
    chains.dedup_by(|a, b| std::sync::Arc::ptr_eq(a, b));
    let rules = |subject: &Subject| if let Subject::Process(process) = subject { process.rules.len() } else { 0 };
    let mut size =
        format!("{}, {}, {}", counted(plan.events.len(), "event"), counted(modules, "module"), counted(nodes, "node"));
    if let Some(largest) = chains.iter().map(|subject| rules(subject)).max() {
        size += &format!("; {} of up to {}", counted(chains.len(), "chain"), counted(largest, "transition"));
    }
    Ok(size)
}
