//! Makes the diagram of one module.
//!
//! The order of the variables decides its size, and no one rule of thumb suits all trees. So several orders race with
//! budgets that double, and those that are furthest on get the most.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicUsize, Ordering};

use ordered_float::OrderedFloat;
use rayon::prelude::*;

use super::orders::{Module, Order};
use super::store::{Edge, FALSE, Full, Node, Store, TRUE};
use crate::solve::Solved;
use crate::solve::bdd::gates::{Gate, Gates};
use crate::source::Diagnostic;
use crate::source::wording::count;

const FIRST_BUDGET: usize = 1 << 14;
/// Past this, only the leader goes on.
const LAST_SHARED_BUDGET: usize = 1 << 23;
/// By rank, the fraction of the budget that an order gets.
const HANDICAPS: [usize; 7] = [1, 1, 4, 4, 8, 16, 16];
const RIVALS: [Order; 7] = [
    Order::ByInfluence,
    Order::HeaviestFirst,
    Order::MostReadFirst,
    Order::ByGravity,
    Order::LightestFirst,
    Order::Reversed,
    Order::BreadthFirst,
];

pub struct Built {
    /// The gate that each level stands for.
    pub variables: Vec<usize>,
    pub nodes: Vec<Node>,
    pub root: Edge,
}

struct Attempt {
    /// By level.
    variables: Vec<usize>,
    store: Store,
    /// The edge of each gate that is finished.
    finished: Vec<Edge>,
    /// Of the next gate: how many inputs it has taken in, and for each count, that at least so many of those hold.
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

pub fn build(gates: &Gates, root: usize, is_variable: &dyn Fn(usize) -> bool, max_nodes: usize) -> Solved<Built> {
    let module = Module::new(gates, root, is_variable);
    let start = |order: Order| {
        Some(Attempt {
            variables: module.ordered(order)?,
            store: Store::new(0),
            finished: Vec::new(),
            taken: 0,
            at_least: Vec::new(),
            milestones: Vec::new(),
        })
    };
    let advance = |attempt: &mut Attempt, budget: usize| {
        attempt.store.allow(budget, budget == max_nodes);
        super::with_stack_for(module.variables, || attempt.go_on(gates, &module)).is_ok()
    };
    // Most modules are easy in any order.
    let (mut racing, mut budget) =
        (Vec::from_iter(start(Order::AsWritten)), FIRST_BUDGET.max(8 * module.links).min(max_nodes));
    if advance(&mut racing[0], budget) {
        return Ok(racing[0].built(&module));
    }
    racing.splice(..0, RIVALS.into_par_iter().filter_map(start).collect::<Vec<_>>());
    for round in 0.. {
        let share = |rank: usize| budget / if round == 0 { 1 } else { HANDICAPS[rank.min(HANDICAPS.len() - 1)] };
        let (even, odd): (Vec<_>, Vec<_>) = racing.iter_mut().enumerate().partition(|(rank, _)| rank % 2 == 0);
        // The best rank that finishes wins, however the threads run, so none behind a winner need start.
        let winner = AtomicUsize::new(usize::MAX);
        [even, odd].into_par_iter().for_each(|lane| {
            for (rank, attempt) in lane {
                if rank < winner.load(Ordering::Relaxed) && advance(attempt, share(rank)) {
                    winner.fetch_min(rank, Ordering::Relaxed);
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

/// The one that has come furthest is first. The others follow by how many times the nodes of the best they have needed.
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
    fn built(&self, module: &Module) -> Built {
        let (nodes, root) = self.store.extract(self.finished[self.finished.len() - 1]);
        Built { variables: self.variables.iter().map(|&variable| module.gates[variable]).collect(), nodes, root }
    }

    fn go_on(&mut self, gates: &Gates, module: &Module) -> Result<(), Full> {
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

    fn edge_of(&mut self, gate: &Gate, inputs: &[usize]) -> Result<Edge, Full> {
        let mut inputs: Vec<Edge> = inputs.iter().map(|&input| self.finished[input]).collect();
        let store = &mut self.store;
        match *gate {
            Gate::Constant(truth) => Ok(Edge::from(truth)),
            Gate::Event(_) => unreachable!("an event is a variable"),
            Gate::Not(_) => store.choose(inputs[0], FALSE, TRUE),
            Gate::Xor(_) => {
                let opposite = store.choose(inputs[1], FALSE, TRUE)?;
                store.choose(inputs[0], opposite, inputs[1])
            }
            Gate::AtLeast(count, _) => {
                // From the bottom up, each input only adds nodes on top of those there are.
                inputs.sort_by_key(|&input| Reverse(store.level(input)));
                if self.taken == 0 {
                    self.at_least = (0..=count).map(|needed| Edge::from(needed == 0)).collect();
                }
                for (taken, &input) in (1..).zip(&inputs).skip(self.taken) {
                    let fewest = count.saturating_sub(inputs.len() - taken).max(1);
                    let more = (fewest..=count.min(taken))
                        .map(|needed| store.choose(input, self.at_least[needed - 1], self.at_least[needed]));
                    let more = more.collect::<Result<Vec<Edge>, Full>>()?;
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
