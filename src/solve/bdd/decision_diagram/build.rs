//! Builds the BDD of one module, with a portfolio of variable orders.
//!
//! The order decides the size, and no heuristic suits all trees. So several orders race with node budgets that double,
//! and those that have come furthest get the most.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicUsize, Ordering};

use ordered_float::OrderedFloat;
use rayon::prelude::*;

use super::store::{BudgetSpent, DiagramNode, Edge, FALSE, NodeStore, TRUE};
use super::variable_order::{ModuleGraph, VariableOrder};
use crate::solve::Solved;
use crate::solve::bdd::gates::{Gate, Gates};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// The first node budget is this, or `FIRST_NODES_PER_LINK` for each gate input if that is more. Easy modules fit in
/// it.
const FIRST_BUDGET: usize = 1 << 14;
/// Beyond this many nodes only the leading order continues, which bounds the memory.
const LAST_SHARED_BUDGET: usize = 1 << 23;
/// By rank, the divisor of the budget that an order gets.
const BUDGET_DIVISORS: [usize; 7] = [1, 1, 4, 4, 8, 16, 16];
const ALTERNATIVE_ORDERS: [VariableOrder; 7] = [
    VariableOrder::DynamicWeights,
    VariableOrder::HeaviestFirst,
    VariableOrder::HighestFanOutFirst,
    VariableOrder::Force,
    VariableOrder::LightestFirst,
    VariableOrder::Reversed,
    VariableOrder::BreadthFirst,
];
const FIRST_NODES_PER_LINK: usize = 8;

pub struct BuiltBdd {
    /// The gate that each level stands for.
    pub variables: Vec<usize>,
    pub nodes: Vec<DiagramNode>,
    pub root: Edge,
}

struct Attempt {
    /// By level.
    variables: Vec<usize>,
    store: NodeStore,
    /// The edge of each gate that is finished.
    finished: Vec<Edge>,
    /// The progress of the next gate: the number of inputs combined, and for each k the BDD of "at least k of them".
    taken: usize,
    at_least: Vec<Edge>,
    /// The effort spent after each input of each gate.
    milestones: Vec<u32>,
}

pub fn too_large(max_nodes: usize) -> Diagnostic {
    let limit = Diagnostic::unlocated_limit(format!(
        "this structure is too much for a decision diagram of {} nodes",
        count(max_nodes)
    ));
    limit.help("allow more with `--max-nodes`, at about 50 bytes each, or try `using simulation`")
}

pub fn build(gates: &Gates, root: usize, is_variable: &dyn Fn(usize) -> bool, max_nodes: usize) -> Solved<BuiltBdd> {
    let module = ModuleGraph::new(gates, root, is_variable);
    let start = |order: VariableOrder| {
        Some(Attempt {
            variables: module.ordered(order)?,
            store: NodeStore::new(0),
            finished: Vec::new(),
            taken: 0,
            at_least: Vec::new(),
            milestones: Vec::new(),
        })
    };
    let advance = |attempt: &mut Attempt, budget: usize| {
        attempt.store.allow(budget, budget == max_nodes);
        super::with_stack_for(module.variables, || attempt.resume(gates, &module)).is_ok()
    };
    // Most modules are easy in any order.
    let (mut racing, mut budget) = (
        Vec::from_iter(start(VariableOrder::AsWritten)),
        FIRST_BUDGET.max(FIRST_NODES_PER_LINK * module.links).min(max_nodes),
    );
    if advance(&mut racing[0], budget) {
        return Ok(racing[0].built(&module));
    }
    racing.splice(..0, ALTERNATIVE_ORDERS.into_par_iter().filter_map(start).collect::<Vec<_>>());
    for round in 0.. {
        let share =
            |rank: usize| budget / if round == 0 { 1 } else { BUDGET_DIVISORS[rank.min(BUDGET_DIVISORS.len() - 1)] };
        let cancellations: Vec<_> = racing.iter().map(|attempt| attempt.store.is_cancelled.clone()).collect();
        let (even, odd): (Vec<_>, Vec<_>) = racing.iter_mut().enumerate().partition(|(rank, _)| rank % 2 == 0);
        // The best rank that finishes wins, however the threads run, so those behind a winner can stop.
        let winner = AtomicUsize::new(usize::MAX);
        [even, odd].into_par_iter().for_each(|lane| {
            for (rank, attempt) in lane {
                if rank < winner.load(Ordering::Relaxed) && advance(attempt, share(rank)) {
                    winner.fetch_min(rank, Ordering::Relaxed);
                    cancellations[rank + 1..].iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
                }
            }
        });
        if let rank @ ..usize::MAX = winner.into_inner() {
            return Ok(racing[rank].built(&module));
        } else if budget == max_nodes {
            break;
        }
        rank(&mut racing);
        budget = (2 * budget).min(max_nodes);
        racing.truncate(if budget > LAST_SHARED_BUDGET { 1 } else { racing.len() });
    }
    Err(too_large(max_nodes))
}

/// Puts the attempt that has come furthest first, and the others in order of their effort relative to the best.
fn rank(racing: &mut [Attempt]) {
    let mut fewest: Vec<u32> =
        vec![u32::MAX; racing.iter().map(|attempt| attempt.milestones.len() + 1).max().unwrap_or(0)];
    for attempt in racing.iter() {
        fewest.iter_mut().zip(&attempt.milestones).for_each(|(fewest, &own)| *fewest = own.min(*fewest));
    }
    racing.sort_by_key(|attempt| (Reverse(attempt.milestones.len()), attempt.milestones.last().copied()));
    racing[1..].sort_by_key(|attempt| {
        let (passed, excess) = (attempt.milestones.len(), |nodes: f64, milestone: usize| {
            OrderedFloat(nodes / f64::from(fewest[milestone]))
        });
        let at_last = attempt.milestones.last().map(|&nodes| excess(f64::from(nodes), passed - 1));
        at_last.max(Some(excess(attempt.store.effort() as f64, passed)))
    });
}

impl Attempt {
    fn built(&self, module: &ModuleGraph) -> BuiltBdd {
        let (nodes, root) = self.store.extract(self.finished[self.finished.len() - 1]);
        BuiltBdd { variables: self.variables.iter().map(|&variable| module.gates[variable]).collect(), nodes, root }
    }

    fn resume(&mut self, gates: &Gates, module: &ModuleGraph) -> Result<(), BudgetSpent> {
        if self.finished.is_empty() {
            let mut edges = vec![FALSE; module.variables];
            for (level, &variable) in self.variables.iter().enumerate() {
                edges[variable] = self.store.variable(level)?;
            }
            self.finished = edges;
        }
        for gate in self.finished.len()..module.gates.len() {
            let edge = self.edge_of(&gates.0[module.gates[gate]], &module.inputs[gate])?;
            self.finished.push(edge);
        }
        Ok(())
    }

    fn edge_of(&mut self, gate: &Gate, inputs: &[usize]) -> Result<Edge, BudgetSpent> {
        let mut inputs: Vec<Edge> = inputs.iter().map(|&input| self.finished[input]).collect();
        let store = &mut self.store;
        match *gate {
            Gate::Constant(truth) => Ok(Edge::from(truth)),
            Gate::Event(_) => unreachable!("an event is a variable"),
            Gate::Not(_) => store.ite(inputs[0], FALSE, TRUE),
            Gate::Xor(_) => {
                let opposite = store.ite(inputs[1], FALSE, TRUE)?;
                store.ite(inputs[0], opposite, inputs[1])
            }
            Gate::AtLeast(count, _) => {
                // Taken from the bottom up, each input only adds nodes above the existing ones.
                inputs.sort_by_key(|&input| Reverse(store.level(input)));
                if self.taken == 0 {
                    self.at_least = (0..=count).map(|needed| Edge::from(needed == 0)).collect();
                }
                for (taken, &input) in (1..).zip(&inputs).skip(self.taken) {
                    let fewest = count.saturating_sub(inputs.len() - taken).max(1);
                    let more = (fewest..=count.min(taken))
                        .map(|needed| store.ite(input, self.at_least[needed - 1], self.at_least[needed]));
                    let more = more.collect::<Result<Vec<Edge>, BudgetSpent>>()?;
                    self.at_least[fewest..][..more.len()].copy_from_slice(&more);
                    self.milestones.push(store.effort() as u32);
                    self.taken = taken;
                }
                self.taken = 0;
                Ok(self.at_least[count])
            }
        }
    }
}
