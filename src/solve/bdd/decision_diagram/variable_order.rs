//! Static heuristics for the variable order of one module: depth-first and breadth-first traversals, Minato's dynamic
//! weight assignment, and FORCE.

use std::cmp::Reverse;
use std::collections::VecDeque;

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use crate::solve::bdd::gates::Gates;

/// A heuristic that passes over all the links many times is skipped if it would take more steps than this.
const MAX_WORK: usize = 50_000_000;
/// FORCE gets a fixed number of rounds. Each sorts the gates, which costs about `FORCE_WORK_PER_LINK` steps a link.
const FORCE_ROUNDS: usize = 30;
const FORCE_WORK_PER_LINK: usize = 20;

#[derive(Clone, Copy)]
pub enum VariableOrder {
    AsWritten,
    DynamicWeights,
    HeaviestFirst,
    HighestFanOutFirst,
    Force,
    LightestFirst,
    Reversed,
    BreadthFirst,
}

/// The gates of a module, numbered afresh: first the variables, and then the others, each after its inputs.
pub struct ModuleGraph {
    /// The number that each has among all the gates.
    pub gates: Vec<usize>,
    pub inputs: Vec<Vec<usize>>,
    pub variables: usize,
    pub links: usize,
}

impl ModuleGraph {
    pub fn new(gates: &Gates, root: usize, is_variable: &dyn Fn(usize) -> bool) -> Self {
        let (mut found, mut pending, mut places) = (Vec::new(), vec![root], FxHashMap::default());
        while let Some(gate) = pending.pop() {
            if places.insert(gate, 0).is_none() {
                found.push((!is_variable(gate), gate));
                pending.extend(gates.0[gate].inputs().iter().filter(|_| !is_variable(gate)));
            }
        }
        found.sort_unstable();
        places.extend(found.iter().enumerate().map(|(place, &(_, gate))| (gate, place)));
        let inputs_of = |&(is_inner, gate): &(bool, usize)| {
            gates.0[gate].inputs().iter().filter(|_| is_inner).map(|input| places[input]).collect()
        };
        let inputs: Vec<Vec<usize>> = found.iter().map(inputs_of).collect();
        Self {
            variables: found.partition_point(|&(is_inner, _)| !is_inner),
            links: inputs.iter().map(Vec::len).sum(),
            gates: found.into_iter().map(|(_, gate)| gate).collect(),
            inputs,
        }
    }

    fn inner(&self) -> impl DoubleEndedIterator<Item = (usize, &Vec<usize>)> {
        self.inputs.iter().enumerate().skip(self.variables)
    }

    /// The variables from the top of the BDD down, or `None` if the module is too large for this heuristic.
    pub fn ordered(&self, order: VariableOrder) -> Option<Vec<usize>> {
        match order {
            VariableOrder::DynamicWeights => {
                (self.variables * self.links <= MAX_WORK).then(|| self.by_dynamic_weights())
            }
            VariableOrder::Force => {
                (FORCE_WORK_PER_LINK * FORCE_ROUNDS * self.links <= MAX_WORK).then(|| self.by_force())
            }
            _ => Some(self.by_traversal(order)),
        }
    }

    fn by_traversal(&self, order: VariableOrder) -> Vec<usize> {
        let (mut weights, mut fan_out) = (vec![1.0; self.gates.len()], vec![0; self.gates.len()]);
        for (gate, inputs) in self.inner() {
            weights[gate] = inputs.iter().map(|&input| weights[input]).sum::<f64>();
            inputs.iter().for_each(|&input| fan_out[input] += 1);
        }
        let (mut variables, mut is_seen, mut pending) =
            (Vec::new(), vec![false; self.gates.len()], VecDeque::from([self.gates.len() - 1]));
        while let Some(gate) = pending.pop_front() {
            if std::mem::replace(&mut is_seen[gate], true) {
                continue;
            }
            variables.extend((gate < self.variables).then_some(gate));
            let mut inputs = self.inputs[gate].clone();
            match order {
                VariableOrder::HeaviestFirst => inputs.sort_by_key(|&input| Reverse(OrderedFloat(weights[input]))),
                VariableOrder::LightestFirst => inputs.sort_by_key(|&input| OrderedFloat(weights[input])),
                VariableOrder::HighestFanOutFirst => inputs.sort_by_key(|&input| Reverse(fan_out[input])),
                VariableOrder::Reversed => inputs.reverse(),
                _ => {}
            }
            match order {
                VariableOrder::BreadthFirst => pending.extend(inputs),
                _ => inputs.into_iter().rev().for_each(|input| pending.push_front(input)),
            }
        }
        variables
    }

    /// Minato's dynamic weight assignment: a weight flows down from the root, shared evenly at each gate. The variable
    /// that gets the most comes next, and is removed, so that its neighbours get more.
    fn by_dynamic_weights(&self) -> Vec<usize> {
        let (mut is_taken, mut order) = (vec![false; self.gates.len()], Vec::new());
        let (mut weights, mut left) = (vec![0.0; self.gates.len()], vec![0; self.gates.len()]);
        while order.len() < self.variables {
            for (gate, inputs) in self.inner() {
                left[gate] = inputs.iter().filter(|&&input| !is_taken[input]).count();
                is_taken[gate] = left[gate] == 0;
            }
            weights.fill(0.0);
            weights[self.gates.len() - 1] = 1.0;
            for (gate, inputs) in self.inner().rev().filter(|&(gate, _)| !is_taken[gate]) {
                let share = weights[gate] / left[gate] as f64;
                inputs.iter().for_each(|&input| weights[input] += share);
            }
            let next = (0..self.variables)
                .filter(|&variable| !is_taken[variable])
                .max_by_key(|&variable| OrderedFloat(weights[variable]));
            order.extend(next.inspect(|&next| is_taken[next] = true));
        }
        order
    }

    /// Aloul's FORCE: each gate and variable moves repeatedly to the mean centre of gravity of the gates that it
    /// belongs to.
    fn by_force(&self) -> Vec<usize> {
        let (mut order, mut places) = (self.by_traversal(VariableOrder::HeaviestFirst), vec![0.0; self.gates.len()]);
        order.iter().enumerate().for_each(|(place, &variable)| places[variable] = place as f64);
        for (gate, inputs) in self.inner() {
            places[gate] = inputs.iter().map(|&input| places[input]).sum::<f64>() / inputs.len().max(1) as f64;
            order.push(gate);
        }
        for _ in 0..FORCE_ROUNDS {
            let mut centres = vec![(0.0, 0.0); self.gates.len()];
            for (gate, inputs) in self.inner() {
                let members = || inputs.iter().copied().chain([gate]);
                let centre = members().map(|member| places[member]).sum::<f64>() / (inputs.len() + 1) as f64;
                members().for_each(|member| centres[member] = (centres[member].0 + centre, centres[member].1 + 1.0));
            }
            order.sort_by_key(|&gate| OrderedFloat(centres[gate].0 / centres[gate].1));
            order.iter().enumerate().for_each(|(place, &gate)| places[gate] = place as f64);
        }
        order.retain(|&gate| gate < self.variables);
        order
    }
}
