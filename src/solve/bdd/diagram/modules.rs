//! Simplifies gates, and finds the modules: gates that share nothing with the rest, and so can be solved alone.

use crate::solve::bdd::gates::{Gate, Gates};

/// Equal logic with as many modules as can be had cheaply, and its root, which is last.
pub fn simplified(gates: &Gates, root: usize) -> (Gates, usize) {
    let (merged, root) = merged(gates, root);
    let (is_module, readers) = (find(&merged, root), merged.readers(root));
    rebuilt(&merged, root, |new, gate, places| {
        let needs_all = merged.0[gate].needs_all()?;
        let (private, shared): (Vec<usize>, Vec<usize>) =
            merged.0[gate].inputs().iter().partition(|&&input| is_module[input] && readers[input] == 1);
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

/// An `any` that only another `any` reads becomes part of it, and likewise for `all`.
fn merged(gates: &Gates, root: usize) -> (Gates, usize) {
    let readers = gates.readers(root);
    let mut is_absorbed = vec![false; gates.0.len()];
    for gate in (0..=root).filter(|&gate| readers[gate] > 0 && gates.0[gate].needs_all().is_some()) {
        for &input in gates.0[gate].inputs() {
            is_absorbed[input] = readers[input] == 1 && gates.0[input].needs_all() == gates.0[gate].needs_all();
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
    let (mut new, mut places, readers) = (Gates::default(), vec![0; gates.0.len()], gates.readers(root));
    for gate in (0..=root).filter(|&gate| readers[gate] > 0) {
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

/// Dutuit and Rauzy's test: in one depth-first walk, all visits to what a module holds fall within its own first.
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
