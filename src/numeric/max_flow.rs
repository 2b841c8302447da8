//! The greatest flow through a network whose nodes have capacities, by the method of Edmonds and Karp.

use std::collections::VecDeque;

/// Arrows join the nodes by their places, with `None` for the source at the tail and the sink at the head. They carry
/// any amount, and a capacity may be infinite too.
pub fn max_flow(arrows: &[(Option<usize>, Option<usize>)], capacities: &[f64]) -> f64 {
    // Node n is an edge from the vertex 2n to 2n + 1. Each edge is followed by its reverse.
    let (source, sink) = (2 * capacities.len(), 2 * capacities.len() + 1);
    let through = capacities.iter().enumerate().map(|(node, &capacity)| (2 * node, 2 * node + 1, capacity));
    let between = arrows
        .iter()
        .map(|(from, to)| (from.map_or(source, |own| 2 * own + 1), to.map_or(sink, |own| 2 * own), f64::INFINITY));
    let (mut edges, mut leaving) = (Vec::new(), vec![Vec::new(); sink + 1]);
    for (from, to, capacity) in through.chain(between) {
        leaving[from].push(edges.len());
        leaving[to].push(edges.len() + 1);
        edges.extend([(to, capacity), (from, 0.0)]);
    }
    let mut total: f64 = 0.0;
    while total.is_finite() {
        let (mut reached_by, mut queue) = (vec![None; sink + 1], VecDeque::from([source]));
        while let Some(vertex) = queue.pop_front() {
            for &edge in &leaving[vertex] {
                let (to, room) = edges[edge];
                if room > 0.0 && to != source && reached_by[to].is_none() {
                    reached_by[to] = Some(edge);
                    queue.push_back(to);
                }
            }
        }
        let path: Vec<usize> = std::iter::successors(reached_by[sink], |&edge| reached_by[edges[edge ^ 1].0]).collect();
        let Some(amount) = path.iter().map(|&edge| edges[edge].1).reduce(f64::min) else { break };
        for edge in path {
            edges[edge].1 -= amount;
            edges[edge ^ 1].1 += amount;
        }
        total += amount;
    }
    total
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_first_path_that_blocks_two_others_is_undone() {
        // The shortest path runs through 0 and 1, but the flow of 2 takes 0 to 3 and 2 to 1.
        let (source, sink) = (|to| (None, Some(to)), |from| (Some(from), None));
        let inner = [(0, 1), (0, 3), (2, 1)].map(|(from, to)| (Some(from), Some(to)));
        let arrows = [&[source(0), source(2), sink(1), sink(3)][..], &inner].concat();
        assert_eq!(max_flow(&arrows, &[1.0; 4]), 2.0);
        assert_eq!(max_flow(&arrows, &[f64::INFINITY, f64::INFINITY, 1.0, 0.0]), f64::INFINITY);
    }
}
