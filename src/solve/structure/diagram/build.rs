//! Makes the diagram of one module.
//!
//! The order of the variables decides its size, and no one rule of thumb suits all trees. So several orders race with
//! growing budgets, and those that have finished the fewest gates drop out.

use std::cmp::Reverse;
use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::store::{Edge, FALSE, Full, Node, Store, TRUE};
use crate::solve::Solved;
use crate::solve::structure::gates::{Gate, Gates};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// About 1.5 GB with the tables that go with them.
pub const MOST_NODES: usize = 1 << 25;
/// Each budget, and how many orders get it.
const ROUNDS: [(usize, usize); 5] = [(1 << 16, 6), (1 << 19, 6), (1 << 21, 4), (1 << 23, 2), (MOST_NODES, 1)];

pub struct Built {
    /// The gate that each level stands for.
    pub variables: Vec<usize>,
    pub nodes: Vec<Node>,
    pub root: Edge,
}

#[derive(Clone, Copy)]
enum Order {
    AsWritten,
    HeaviestFirst,
    LightestFirst,
    MostReadFirst,
    Reversed,
    BreadthFirst,
}

const ORDERS: [Order; 6] = [
    Order::AsWritten,
    Order::HeaviestFirst,
    Order::LightestFirst,
    Order::MostReadFirst,
    Order::Reversed,
    Order::BreadthFirst,
];

struct Module<'a> {
    gates: &'a Gates,
    root: usize,
    /// The gates that are not variables, in order.
    inner: Vec<usize>,
    /// For each gate, its variables counted as in a tree, and how many gates read it.
    traits: FxHashMap<usize, (f64, usize)>,
}

struct Attempt {
    variables: Vec<usize>,
    store: Store,
    edges: FxHashMap<usize, Edge>,
    finished: usize,
}

pub fn too_large() -> Diagnostic {
    Diagnostic::unlocated_limit(format!(
        "this structure needs a decision diagram of more than {} nodes",
        count(MOST_NODES)
    ))
}

pub fn build(gates: &Gates, root: usize, is_variable: &dyn Fn(usize) -> bool) -> Solved<Built> {
    let module = Module::new(gates, root, is_variable);
    let mut racing: Vec<Attempt> = Vec::new();
    for (budget, racers) in ROUNDS {
        racing.sort_by_key(|attempt| Reverse(attempt.finished));
        racing.truncate(racers);
        for racer in 0..racers {
            if racer == racing.len() {
                let variables = module.variables(ORDERS[racer]);
                racing.push(Attempt { variables, store: Store::new(0), edges: FxHashMap::default(), finished: 0 });
            }
            let attempt = &mut racing[racer];
            attempt.store.allow(budget);
            if let Ok(root) = super::with_stack_for(attempt.variables.len(), || attempt.go_on(&module)) {
                let (nodes, root) = attempt.store.extract(root);
                return Ok(Built { variables: std::mem::take(&mut attempt.variables), nodes, root });
            }
        }
    }
    Err(too_large())
}

impl<'a> Module<'a> {
    fn new(gates: &'a Gates, root: usize, is_variable: &dyn Fn(usize) -> bool) -> Self {
        let (mut inner, mut pending, mut traits) = (Vec::new(), vec![root], FxHashMap::default());
        while let Some(gate) = pending.pop() {
            let (_, readers) = traits.entry(gate).or_insert((1.0, 0));
            *readers += 1;
            if *readers == 1 && !is_variable(gate) {
                inner.push(gate);
                pending.extend(gates.0[gate].inputs());
            }
        }
        inner.sort_unstable();
        for &gate in &inner {
            let weight = gates.0[gate].inputs().iter().map(|input| traits[input].0).sum();
            traits.entry(gate).and_modify(|known| known.0 = weight);
        }
        Self { gates, root, inner, traits }
    }

    fn variables(&self, order: Order) -> Vec<usize> {
        let (mut variables, mut seen, mut pending) = (Vec::new(), FxHashSet::default(), VecDeque::from([self.root]));
        while let Some(gate) = pending.pop_front() {
            if !seen.insert(gate) {
                continue;
            } else if self.inner.binary_search(&gate).is_err() {
                variables.push(gate);
                continue;
            }
            let mut inputs = self.gates.0[gate].inputs().to_vec();
            let weight = |input: &usize| ordered_float::OrderedFloat(self.traits[input].0);
            match order {
                Order::AsWritten | Order::BreadthFirst => {}
                Order::HeaviestFirst => inputs.sort_by_key(|input| Reverse(weight(input))),
                Order::LightestFirst => inputs.sort_by_key(weight),
                Order::MostReadFirst => inputs.sort_by_key(|input| Reverse(self.traits[input].1)),
                Order::Reversed => inputs.reverse(),
            }
            match order {
                Order::BreadthFirst => pending.extend(inputs),
                _ => inputs.into_iter().rev().for_each(|input| pending.push_front(input)),
            }
        }
        variables
    }
}

impl Attempt {
    fn go_on(&mut self, module: &Module<'_>) -> Result<Edge, Full> {
        for (level, &variable) in self.variables.iter().enumerate() {
            self.edges.insert(variable, self.store.variable(level)?);
        }
        for &gate in &module.inner[self.finished..] {
            let edge = self.edge_of(&module.gates.0[gate])?;
            self.edges.insert(gate, edge);
            self.finished += 1;
        }
        Ok(self.edges[&module.root])
    }

    fn edge_of(&mut self, gate: &Gate) -> Result<Edge, Full> {
        let mut inputs: Vec<Edge> = gate.inputs().iter().map(|input| self.edges[input]).collect();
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
                let mut at_least = vec![FALSE; count + 1];
                at_least[0] = TRUE;
                for (taken, &input) in (1..).zip(&inputs) {
                    let fewest = count.saturating_sub(inputs.len() - taken).max(1);
                    for needed in (fewest..=count.min(taken)).rev() {
                        at_least[needed] = store.choose(input, at_least[needed - 1], at_least[needed])?;
                    }
                }
                Ok(at_least[count])
            }
        }
    }
}
