//! Says how the questions about a structure would be answered.

use super::by_route;
use super::dynamic_modules::TopEvent;
use super::event_model::EventModel;
use super::fault_tree::FaultTree;
use super::route::Route;
use crate::ir::Method;
use crate::solve::system::Structure;
use crate::solve::{self, Attempt, Explanation, Question, Settings};
use crate::source::wording::counted;

pub fn explain(structure: &Structure, questions: &[&Question], settings: &Settings) -> Vec<Attempt<Explanation>> {
    by_route(structure, questions, settings, |router, route, questions| {
        let (top_event, method, algorithm) = match route {
            Route::OnlyChain(_) | Route::WholeChain(..) | Route::Multiphase => {
                let chain = router.chain(route)?;
                if let Some(same) = chain.same_long_run {
                    let (reason, algorithm) = match same.is_insensitive {
                        true => (
                            "the long run depends only on the means of the distributions",
                            "the Markov chain with those means, in which local balance is checked",
                        ),
                        false => (
                            "only one clock with memory runs at a time",
                            "elimination in the chain that is embedded at the regenerations",
                        ),
                    };
                    let (reason, algorithm) = (reason.to_owned(), algorithm.to_owned());
                    let size = counted(chain.process().rules.len(), "transition");
                    let explanation = Explanation { method: Method::Renewal, reason, size, algorithm };
                    return Ok(vec![Ok(explanation); questions.len()]);
                }
                let Some(multiphase) = chain.multiphase_for(questions, settings) else {
                    return Ok(solve::explain_exactly(&*chain.for_questions(questions)?, questions, settings));
                };
                let explanation = Explanation {
                    method: Method::Markov,
                    reason: "every transition is memoryless, but for the periodic tests".to_owned(),
                    size: counted(multiphase.size(), "state"),
                    algorithm: "the matrix from one test to the next, by squaring".to_owned(),
                };
                return Ok(vec![Ok(explanation); questions.len()]);
            }
            Route::Multistate(top_event, method) => {
                return super::multistate::explain(&router.structure, top_event, method, questions, settings);
            }
            Route::Bdd(top_event) => {
                (top_event, Method::Bdd, "each event is solved alone, and a decision diagram combines them")
            }
            Route::Network(top_event, method) => {
                (top_event, method, "a junction tree over a node for each event and gate")
            }
            Route::Importance(top_event) => (top_event, Method::Bdd, "one pass up the decision diagram and one down"),
            Route::CutSets(_) => (TopEvent::Down, Method::Bdd, "a zero-suppressed diagram of the minimal sets"),
        };
        let is_about_parts = matches!(route, Route::Importance(_) | Route::CutSets(_));
        let size = size_of(if is_about_parts { router.unfolded_tree(top_event) } else { router.tree(top_event) }?)?;
        let explanation = |question: &&Question| {
            let reason =
                if question.method.is_some() { solve::ASKED_FOR } else { "it is logic over independent events" };
            Ok(Explanation { method, reason: reason.to_owned(), size: size.clone(), algorithm: algorithm.to_owned() })
        };
        Ok(questions.iter().map(explanation).collect())
    })
}

fn size_of(tree: &FaultTree) -> Attempt<String> {
    let (modules, nodes) = tree.bdd()?.size();
    let mut chains: Vec<_> = tree.models.iter().filter_map(EventModel::chain).collect();
    chains.dedup_by(|a, b| std::sync::Arc::ptr_eq(&a.subject, &b.subject));
    let mut size =
        format!("{}, {}, {}", counted(tree.events.len(), "event"), counted(modules, "module"), counted(nodes, "node"));
    if let Some(largest) = chains.iter().map(|chain| chain.process().rules.len()).max() {
        size += &format!("; {} of up to {}", counted(chains.len(), "chain"), counted(largest, "transition"));
    }
    let states =
        |model: &EventModel| if let EventModel::Expanded { module, .. } = model { Some(module.states()) } else { None };
    if let Some(largest) = tree.models.iter().filter_map(states).max() {
        size += &format!("; at first up to {} in a module", counted(largest, "state"));
    }
    Ok(size)
}
