//! Exact probabilities of gates, by a binary decision diagram for each module.

mod build;
mod families;
mod modules;
mod orders;
mod store;

use rustc_hash::FxHashMap;

pub use self::families::CutSets;
use self::store::{Edge, Node, branches};
use super::bounded::{Bounded, Chance};
use super::gates::{Gate, Gates};
use crate::solve::Solved;

pub struct Diagram {
    /// Each comes after those that it reads, and the root is last.
    modules: Vec<Module>,
}

struct Module {
    /// By level.
    inputs: Vec<Input>,
    nodes: Vec<Node>,
    root: Edge,
}

#[derive(Clone, Copy)]
enum Input {
    Event(usize),
    Module(usize),
}

/// The chance of every node of a diagram, for one set of chances of the events.
pub struct Evaluation<'a> {
    diagram: &'a Diagram,
    /// For each module, the chances of its inputs and of its nodes.
    chances: Vec<(Vec<Chance>, Vec<Chance>)>,
}

/// Runs a recursion that goes one or two calls deeper for each variable.
fn with_stack_for<T>(variables: usize, work: impl FnOnce() -> T) -> T {
    let size = (64 << 10) + 2048 * variables;
    stacker::maybe_grow(size, size, work)
}

impl Diagram {
    pub fn new(gates: &Gates, root: usize, max_nodes: usize) -> Solved<Self> {
        let (gates, root) = modules::simplified(gates, root);
        let is_module = modules::find(&gates, root);
        let (mut modules, mut places) = (Vec::new(), FxHashMap::default());
        let is_event = |gate: usize| matches!(gates.0[gate], Gate::Event(_));
        for top in (0..=root).filter(|&gate| gate == root || is_module[gate] && !is_event(gate)) {
            let built = build::build(&gates, top, &|gate| is_event(gate) || gate != top && is_module[gate], max_nodes)?;
            let input = |&gate: &usize| match gates.0[gate] {
                Gate::Event(event) => Input::Event(event),
                _ => Input::Module(places[&gate]),
            };
            modules.push(Module {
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

    pub fn evaluate(&self, event: impl Fn(usize) -> Chance) -> Evaluation<'_> {
        let mut evaluation = Evaluation { diagram: self, chances: Vec::with_capacity(self.modules.len()) };
        for module in &self.modules {
            let input = |input: &Input| match *input {
                Input::Event(index) => event(index),
                Input::Module(index) => evaluation.of_module(index),
            };
            let inputs: Vec<Chance> = module.inputs.iter().map(input).collect();
            let mut nodes = Vec::with_capacity(module.nodes.len());
            nodes.extend([Chance::UP, Chance::DOWN]);
            for &Node { level, low, high } in &module.nodes[2..] {
                nodes.push(inputs[level as usize].choose(nodes[high as usize], nodes[low as usize]));
            }
            evaluation.chances.push((inputs, nodes));
        }
        evaluation
    }
}

impl Evaluation<'_> {
    fn of_module(&self, module: usize) -> Chance {
        self.chances[module].1[self.diagram.modules[module].root as usize]
    }

    pub fn chance(&self) -> Chance {
        self.of_module(self.chances.len() - 1)
    }

    /// For each event, how much likelier the root is down with the event than without: its Birnbaum importance.
    pub fn slopes(&self, events: usize, tolerance: f64) -> Vec<Bounded> {
        let (mut of_events, mut of_modules) = (vec![Bounded::ZERO; events], vec![Bounded::ZERO; self.chances.len()]);
        of_modules[self.chances.len() - 1] = Bounded::ONE;
        for (index, module) in self.diagram.modules.iter().enumerate().rev() {
            let (inputs, chances) = &self.chances[index];
            let mut differences =
                Differences { nodes: &module.nodes, inputs, chances, tolerance, known: FxHashMap::default() };
            let mut reached = vec![Bounded::ZERO; module.nodes.len()];
            reached[module.root as usize] = of_modules[index];
            with_stack_for(inputs.len(), || {
                for (edge, &Node { level, low, high }) in module.nodes.iter().enumerate().skip(2).rev() {
                    let (here, input) = (reached[edge], inputs[level as usize]);
                    reached[low as usize] = reached[low as usize] + here * input.up;
                    reached[high as usize] = reached[high as usize] + here * input.down;
                    let slope = match module.inputs[level as usize] {
                        Input::Event(event) => &mut of_events[event],
                        Input::Module(inner) => &mut of_modules[inner],
                    };
                    *slope = *slope + here * differences.between(high, low);
                }
            });
        }
        of_events
    }
}

/// Differences between the chances of two nodes. Where subtraction would cancel the digits, the two are walked down
/// together until they either meet or clearly differ.
struct Differences<'a> {
    nodes: &'a [Node],
    inputs: &'a [Chance],
    chances: &'a [Chance],
    tolerance: f64,
    known: FxHashMap<(Edge, Edge), Bounded>,
}

impl Differences<'_> {
    const MAX_PAIRS: usize = 1 << 23;

    fn between(&mut self, first: Edge, second: Edge) -> Bounded {
        if first == second {
            return Bounded::ZERO;
        }
        let (a, b) = (self.chances[first as usize], self.chances[second as usize]);
        let (larger, smaller) = if a.down.value < b.up.value { (a.down, b.down) } else { (b.up, a.up) };
        let plain = larger - smaller;
        let is_good =
            plain.error <= 0.1 * self.tolerance * plain.value.abs() || plain.value.abs() >= 0.1 * larger.value;
        if let Some(&known) = self.known.get(&(first, second)).filter(|_| !is_good) {
            return known;
        } else if is_good || self.known.len() > Self::MAX_PAIRS {
            return plain;
        }
        let level = self.nodes[first as usize].level.min(self.nodes[second as usize].level);
        let (a, b) = (branches(self.nodes, first, level), branches(self.nodes, second, level));
        let input = self.inputs[level as usize];
        let difference = input.up * self.between(a.0, b.0) + input.down * self.between(a.1, b.1);
        self.known.insert((first, second), difference);
        difference
    }
}
