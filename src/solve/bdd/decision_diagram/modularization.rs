//! Modularization of a fault tree, by the linear-time algorithm of Dutuit and Rauzy, after coalescing gates.
//!
//! A module is a gate that shares no event with the rest of the tree, and so can be solved alone.

use crate::solve::bdd::gates::{Gate, Gates};

/// Equivalent gates with as many modules as can be had cheaply, and their root, which is last.
pub fn simplified(gates: &Gates, root: usize) -> (Gates, usize) {
    let (coalesced, root) = coalesced(gates, root);
    let (is_module, fan_out) = (find(&coalesced, root), coalesced.fan_out(root));
    rebuilt(&coalesced, root, |new, gate, places| {
        let needs_all = coalesced.0[gate].needs_all()?;
        let (private, shared): (Vec<usize>, Vec<usize>) =
            coalesced.0[gate].inputs().iter().partition(|&&input| is_module[input] && fan_out[input] == 1);
        let mut inputs: Vec<usize> = shared.iter().map(|&input| places[input]).collect();
        if !private.is_empty() {
            inputs.push(join(new, needs_all, private.iter().map(|&input| places[input]).collect()));
        }
        Some(join(new, needs_all, inputs))
    })
}

fn join(gates: &mut Gates, needs_all: bool, inputs: Vec<usize>) -> usize {
    if needs_all { gates.all(inputs) } else { gates.any(inputs) }
}

/// Gate coalescing: an `any` that only another `any` reads becomes part of it, and likewise for `all`.
fn coalesced(gates: &Gates, root: usize) -> (Gates, usize) {
    let fan_out = gates.fan_out(root);
    let mut is_absorbed = vec![false; gates.0.len()];
    for gate in (0..=root).filter(|&gate| fan_out[gate] > 0 && gates.0[gate].needs_all().is_some()) {
        for &input in gates.0[gate].inputs() {
            is_absorbed[input] = fan_out[input] == 1 && gates.0[input].needs_all() == gates.0[gate].needs_all();
        }
    }
    rebuilt(gates, root, |new, gate, places| {
        let needs_all = gates.0[gate].needs_all().filter(|_| !is_absorbed[gate])?;
        let (mut inputs, mut pending) = (Vec::new(), vec![gate]);
        while let Some(next) = pending.pop() {
            if next == gate || is_absorbed[next] {
                pending.extend(gates.0[next].inputs().iter().rev());
            } else {
                inputs.push(places[next]);
            }
        }
        Some(join(new, needs_all, inputs))
    })
}

/// Copies the gates under a root, except those that `replace` makes in another way.
fn rebuilt(
    gates: &Gates,
    root: usize,
    replace: impl Fn(&mut Gates, usize, &[usize]) -> Option<usize>,
) -> (Gates, usize) {
    let (mut new, mut places, fan_out) = (Gates::default(), vec![0; gates.0.len()], gates.fan_out(root));
    for gate in (0..=root).filter(|&gate| fan_out[gate] > 0) {
        places[gate] = replace(&mut new, gate, &places).unwrap_or_else(|| {
            new.add(match &gates.0[gate] {
                Gate::Not(inputs) => Gate::Not(inputs.map(|input| places[input])),
                Gate::Xor(inputs) => Gate::Xor(inputs.map(|input| places[input])),
                Gate::AtLeast(count, inputs) => {
                    Gate::AtLeast(*count, inputs.iter().map(|&input| places[input]).collect())
                }
                leaf => leaf.clone(),
            })
        });
    }
    (new, places[root])
}

/// Whether each gate is a module: in a depth-first traversal, all visits to its descendants fall within its first
/// visit.
pub fn find(gates: &Gates, root: usize) -> Vec<bool> {
    let count = gates.0.len();
    let (mut entered, mut left, mut last) = (vec![0; count], vec![0; count], vec![0; count]);
    let (mut date, mut pending) = (0, vec![(root, false)]);
    while let Some((gate, is_done)) = pending.pop() {
        date += 1;
        last[gate] = date;
        if is_done {
            left[gate] = date;
        } else if entered[gate] == 0 {
            entered[gate] = date;
            pending.push((gate, true));
            pending.extend(gates.0[gate].inputs().iter().map(|&input| (input, false)));
        }
    }
    let mut within = vec![(usize::MAX, 0); count];
    for gate in 0..count {
        for &input in gates.0[gate].inputs() {
            let (earliest, latest) = (within[input].0.min(entered[input]), within[input].1.max(last[input]));
            within[gate] = (within[gate].0.min(earliest), within[gate].1.max(latest));
        }
    }
    (0..count).map(|gate| entered[gate] > 0 && within[gate].0 > entered[gate] && within[gate].1 < left[gate]).collect()
}
