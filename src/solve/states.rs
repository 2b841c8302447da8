//! The states of a process and its moves, for a drawing; and any subject as a Markov chain, for other tools.

use std::borrow::Cow;

use super::markov;
use super::simulation::reachability_graph_of;
use super::{Attempt, Process, Settings, Solved, Subject, bdd};
use crate::ir::Method;

pub struct StateGraph {
    pub states: Vec<Vec<f64>>,
    pub down: Vec<bool>,
    pub starts: Vec<usize>,
    /// From, to, the rule, and the outcome of the rule.
    pub moves: Vec<[usize; 4]>,
    pub is_whole: bool,
}

/// Explores breadth first, and stops at about `max_states`.
pub fn state_graph(process: &Process, max_states: usize) -> Solved<StateGraph> {
    let graph = reachability_graph_of(process, max_states)?;
    let moves = graph
        .transitions
        .iter()
        .enumerate()
        .flat_map(|(from, moves)| moves.iter().map(move |step| [from, step.to, step.rule, step.outcome]))
        .collect();
    Ok(StateGraph { moves, states: graph.states, down: graph.down, starts: graph.starts, is_whole: graph.is_complete })
}

/// Every rule of the result has a rate, a chance or a set time.
pub fn as_chain(subject: &Subject, settings: &Settings) -> Attempt<Process> {
    let process = match subject {
        Subject::Lifetime(life) => Cow::Owned(Process::of_one_life(life)),
        Subject::Process(process) => Cow::Borrowed(process),
        Subject::Structure(structure) => Cow::Owned(bdd::as_one_process(structure, settings)?),
    };
    let process = markov::with_rates(process).map_err(|obstacle| obstacle.refusal(Some(Method::Markov)))?;
    markov::find_memory(&process).map_or(Ok(()), |memory| Err(memory.refusal(Some(Method::Markov))))?;
    Ok(process.into_owned())
}
