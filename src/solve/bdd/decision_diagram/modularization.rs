//! Modularization of a fault tree, by the linear-time algorithm of Dutuit and Rauzy.
//!
//! A module is a gate that shares no event with the rest of the tree, and so can be solved alone.

use crate::solve::bdd::gates::Gates;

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
