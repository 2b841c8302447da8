//! Exact top-event probability and Birnbaum importance, from one reduced ordered BDD for each independent module.
//!
//! Probabilities go up the diagram by Shannon decomposition, and derivatives come down it in one reverse pass.

mod build;
mod modularization;
mod simplification;
mod store;
mod variable_order;
mod zdd;

use rustc_hash::FxHashMap;

use self::store::{DiagramNode, Edge, cofactors};
pub use self::zdd::CutSetZdd;
use super::bounded::{Bounded, Probabilities};
use super::gates::{Gate, Gates};
use crate::solve::Solved;

/// The stack for a recursion over a diagram: a base, and room for two frames for each variable.
const BASE_STACK_BYTES: usize = 64 << 10;
const STACK_BYTES_PER_VARIABLE: usize = 2048;

pub struct Bdd {
    /// Each comes after those that it reads, and the root is last.
    modules: Vec<ModuleBdd>,
}

struct ModuleBdd {
    /// By level.
    inputs: Vec<Input>,
    nodes: Vec<DiagramNode>,
    root: Edge,
}

#[derive(Clone, Copy)]
enum Input {
    Event(usize),
    Module(usize),
}

/// The probabilities at every node of a BDD, for one set of probabilities of the basic events.
pub struct Evaluation<'a> {
    bdd: &'a Bdd,
    /// For each module, the probabilities of its inputs and of its nodes.
    probabilities: Vec<(Vec<Probabilities>, Vec<Probabilities>)>,
}

/// Runs a recursion that goes one or two calls deeper for each variable.
fn with_stack_for<T>(variables: usize, work: impl FnOnce() -> T) -> T {
    let size = BASE_STACK_BYTES + STACK_BYTES_PER_VARIABLE * variables;
    stacker::maybe_grow(size, size, work)
}

impl Bdd {
    pub fn new(gates: &Gates, root: usize, max_nodes: usize) -> Solved<Self> {
        let (gates, root) = simplification::simplified(gates, root);
        let is_module = modularization::find(&gates, root);
        let (mut modules, mut places) = (Vec::new(), FxHashMap::default());
        let is_event = |gate: usize| matches!(gates.0[gate], Gate::Event(_));
        for top in (0..=root).filter(|&gate| gate == root || is_module[gate] && !is_event(gate)) {
            let built = build::build(&gates, top, &|gate| is_event(gate) || gate != top && is_module[gate], max_nodes)?;
            let input = |&gate: &usize| match gates.0[gate] {
                Gate::Event(event) => Input::Event(event),
                _ => Input::Module(places[&gate]),
            };
            modules.push(ModuleBdd {
                inputs: built.variables.iter().map(input).collect(),
                nodes: built.nodes,
                root: built.root,
            });
            places.insert(top, modules.len() - 1);
        }
        Ok(Self { modules })
    }

    /// The number of modules, and of nodes in them all.
    pub fn size(&self) -> (usize, usize) {
        (self.modules.len(), self.modules.iter().map(|module| module.nodes.len() - 2).sum())
    }

    pub fn evaluate(&self, event: impl Fn(usize) -> Probabilities) -> Evaluation<'_> {
        let mut evaluation = Evaluation { bdd: self, probabilities: Vec::with_capacity(self.modules.len()) };
        for module in &self.modules {
            let input = |input: &Input| match *input {
                Input::Event(index) => event(index),
                Input::Module(index) => evaluation.of_module(index),
            };
            let inputs: Vec<Probabilities> = module.inputs.iter().map(input).collect();
            let mut nodes = Vec::with_capacity(module.nodes.len());
            nodes.extend([Probabilities::UP, Probabilities::DOWN]);
            for &DiagramNode { level, low, high } in &module.nodes[2..] {
                nodes.push(inputs[level as usize].condition(nodes[high as usize], nodes[low as usize]));
            }
            evaluation.probabilities.push((inputs, nodes));
        }
        evaluation
    }
}

impl Evaluation<'_> {
    fn of_module(&self, module: usize) -> Probabilities {
        self.probabilities[module].1[self.bdd.modules[module].root as usize]
    }

    pub fn probabilities(&self) -> Probabilities {
        self.of_module(self.probabilities.len() - 1)
    }

    /// The Birnbaum importance of each basic event: the derivative of the top event's probability with respect to its
    /// own.
    pub fn birnbaum(&self, events: usize, tolerance: f64) -> Vec<Bounded> {
        let (mut of_events, mut of_modules) =
            (vec![Bounded::ZERO; events], vec![Bounded::ZERO; self.probabilities.len()]);
        of_modules[self.probabilities.len() - 1] = Bounded::ONE;
        for (index, module) in self.bdd.modules.iter().enumerate().rev() {
            let (inputs, probabilities) = &self.probabilities[index];
            let mut differences =
                Differences { nodes: &module.nodes, inputs, probabilities, tolerance, known: FxHashMap::default() };
            let mut reached = vec![Bounded::ZERO; module.nodes.len()];
            reached[module.root as usize] = of_modules[index];
            with_stack_for(inputs.len(), || {
                for (edge, &DiagramNode { level, low, high }) in module.nodes.iter().enumerate().skip(2).rev() {
                    let (here, input) = (reached[edge], inputs[level as usize]);
                    reached[low as usize] = reached[low as usize] + here * input.up;
                    reached[high as usize] = reached[high as usize] + here * input.down;
                    let derivative = match module.inputs[level as usize] {
                        Input::Event(event) => &mut of_events[event],
                        Input::Module(inner) => &mut of_modules[inner],
                    };
                    *derivative = *derivative + here * differences.between(high, low);
                }
            });
        }
        of_events
    }
}

/// Differences between the probabilities of two nodes. Where subtraction would cancel the digits, both are expanded by
/// Shannon decomposition until they coincide or clearly differ.
struct Differences<'a> {
    nodes: &'a [DiagramNode],
    inputs: &'a [Probabilities],
    probabilities: &'a [Probabilities],
    tolerance: f64,
    known: FxHashMap<(Edge, Edge), Bounded>,
}

impl Differences<'_> {
    /// Bounds the memory of the cache. Beyond it, plain subtraction is used and its error reported.
    const MAX_PAIRS: usize = 1 << 23;
    /// Subtraction is accepted if its error is within this share of the tolerance, or if it cancels at most one digit.
    const TOLERANCE_SHARE: f64 = 0.1;
    const MIN_SHARE_LEFT: f64 = 0.1;

    fn between(&mut self, first: Edge, second: Edge) -> Bounded {
        if first == second {
            return Bounded::ZERO;
        }
        let (a, b) = (self.probabilities[first as usize], self.probabilities[second as usize]);
        let (larger, smaller) = if a.down.value < b.up.value { (a.down, b.down) } else { (b.up, a.up) };
        let plain = larger - smaller;
        let is_accurate = plain.error <= Self::TOLERANCE_SHARE * self.tolerance * plain.value.abs()
            || plain.value.abs() >= Self::MIN_SHARE_LEFT * larger.value;
        if let Some(&known) = self.known.get(&(first, second)).filter(|_| !is_accurate) {
            return known;
        } else if is_accurate || self.known.len() > Self::MAX_PAIRS {
            return plain;
        }
        let level = self.nodes[first as usize].level.min(self.nodes[second as usize].level);
        let (a, b) = (cofactors(self.nodes, first, level), cofactors(self.nodes, second, level));
        let input = self.inputs[level as usize];
        let difference = input.up * self.between(a.0, b.0) + input.down * self.between(a.1, b.1);
        self.known.insert((first, second), difference);
        difference
    }
}
