//! Rewrites a fault tree to an equivalent one with fewer gates and more modules, before its diagram is built.
//!
//! The rules are gate coalescing, merging of equal gates, and contraction of the modules that are always read together,
//! as in the Faunet reduction of Platz and Olsen.

use rustc_hash::FxHashMap;

use super::modularization;
use crate::solve::bdd::gates::{Gate, Gates};

/// The equivalent gates and their root.
pub fn simplified(gates: &Gates, root: usize) -> (Gates, usize) {
    // Merging equal gates can leave more to coalesce.
    let (gates, root) = coalesced(gates, root);
    let (gates, root) = coalesced(&gates, root);
    contracted(&gates, root)
}

/// New gates, of which no two are equal.
#[derive(Default)]
struct Rebuilt {
    gates: Gates,
    /// The new number of each old gate so far.
    places: Vec<usize>,
    known: FxHashMap<(bool, Vec<usize>), usize>,
}

impl Rebuilt {
    /// Copies the gates under a root. `replace` makes those that are an `all` or an `any`.
    fn from(old: &Gates, root: usize, mut replace: impl FnMut(&mut Self, usize, bool) -> usize) -> (Gates, usize) {
        let (mut new, fan_out) = (Self::default(), old.fan_out(root));
        for (number, gate) in old.0[..=root].iter().enumerate() {
            let places = &new.places;
            let place = match gate {
                _ if fan_out[number] == 0 => 0,
                _ if let Some(needs_all) = gate.needs_all() => replace(&mut new, number, needs_all),
                Gate::Not(inputs) => new.gates.add(Gate::Not(inputs.map(|input| places[input]))),
                Gate::Xor(inputs) => new.gates.add(Gate::Xor(inputs.map(|input| places[input]))),
                Gate::AtLeast(count, inputs) => {
                    new.gates.add(Gate::AtLeast(*count, inputs.iter().map(|&input| places[input]).collect()))
                }
                leaf => new.gates.add(leaf.clone()),
            };
            new.places.push(place);
        }
        (new.gates, new.places[root])
    }

    fn moved(&self, old: impl IntoIterator<Item = usize>) -> Vec<usize> {
        old.into_iter().map(|gate| self.places[gate]).collect()
    }

    fn join(&mut self, needs_all: bool, inputs: Vec<usize>) -> usize {
        let mut sorted = inputs.clone();
        sorted.sort_unstable();
        sorted.dedup();
        let gates = &mut self.gates;
        *self
            .known
            .entry((needs_all, sorted))
            .or_insert_with(|| if needs_all { gates.all(inputs) } else { gates.any(inputs) })
    }
}

/// An `any` that only another `any` reads becomes part of it, and likewise for `all`.
fn coalesced(gates: &Gates, root: usize) -> (Gates, usize) {
    let fan_out = gates.fan_out(root);
    let mut is_absorbed = vec![false; gates.0.len()];
    for gate in (0..=root).filter(|&gate| fan_out[gate] > 0 && gates.0[gate].needs_all().is_some()) {
        for &input in gates.0[gate].inputs() {
            is_absorbed[input] = fan_out[input] == 1 && gates.0[input].needs_all() == gates.0[gate].needs_all();
        }
    }
    Rebuilt::from(gates, root, |new, gate, needs_all| {
        if is_absorbed[gate] {
            return 0;
        }
        let (mut inputs, mut pending) = (Vec::new(), vec![gate]);
        while let Some(next) = pending.pop() {
            if next == gate || is_absorbed[next] {
                pending.extend(gates.0[next].inputs().iter().rev());
            } else {
                inputs.push(new.places[next]);
            }
        }
        new.join(needs_all, inputs)
    })
}

/// Modules that have the same readers, all of one kind, become one module.
fn contracted(gates: &Gates, root: usize) -> (Gates, usize) {
    let (is_module, fan_out) = (modularization::find(gates, root), gates.fan_out(root));
    let mut readers = vec![Vec::new(); root + 1];
    for gate in (0..=root).filter(|&gate| fan_out[gate] > 0) {
        gates.0[gate].inputs().iter().for_each(|&input| readers[input].push(gate));
    }
    Rebuilt::from(gates, root, |new, gate, needs_all| {
        let (mut groups, mut places) = (Vec::<Vec<usize>>::new(), FxHashMap::default());
        let mut private = Vec::new();
        for &input in gates.0[gate].inputs() {
            let may_join =
                is_module[input] && readers[input].iter().all(|&reader| gates.0[reader].needs_all() == Some(needs_all));
            if may_join && fan_out[input] == 1 {
                private.push(input);
                continue;
            }
            let place = if may_join { *places.entry(&readers[input]).or_insert(groups.len()) } else { groups.len() };
            groups.resize(groups.len().max(place + 1), Vec::new());
            groups[place].push(input);
        }
        groups.extend(Some(private).filter(|private| !private.is_empty()));
        let inputs = groups.into_iter().map(|group| new.join(needs_all, new.moved(group))).collect();
        new.join(needs_all, inputs)
    })
}
