//! Strongly connected components (Tarjan) and reachability, of a sparse matrix read as a directed graph.

use super::sparse::Sparse;

/// The strongly connected components. They are numbered so that every edge goes to the same or a lower number.
pub struct Components {
    pub of_node: Vec<u32>,
    pub count: usize,
}

/// Tarjan's algorithm, with its own stack because chains can be millions of states long.
pub fn components(graph: &Sparse) -> Components {
    const UNSET: u32 = u32::MAX;
    let mut found = Components { of_node: vec![UNSET; graph.size()], count: 0 };
    let mut lowest = vec![UNSET; graph.size()];
    let mut unassigned: Vec<u32> = Vec::new();
    // A node, the next of its edges, and its place in `unassigned`, which also serves as its visiting number.
    let mut path: Vec<(u32, u32, u32)> = Vec::new();
    for root in 0..graph.size() as u32 {
        let mut entering = (lowest[root as usize] == UNSET).then_some(root);
        loop {
            if let Some(node) = entering.take() {
                lowest[node as usize] = unassigned.len() as u32;
                path.push((node, 0, unassigned.len() as u32));
                unassigned.push(node);
            }
            let Some((node, edge, place)) = path.last_mut() else { break };
            let node = *node as usize;
            match graph.columns(node).get(*edge as usize) {
                Some(&next) if lowest[next as usize] == UNSET => entering = Some(next),
                Some(&next) => {
                    if found.of_node[next as usize] == UNSET {
                        lowest[node] = lowest[node].min(lowest[next as usize]);
                    }
                    *edge += 1;
                }
                None => {
                    if lowest[node] == *place {
                        unassigned
                            .drain(*place as usize..)
                            .for_each(|member| found.of_node[member as usize] = found.count as u32);
                        found.count += 1;
                    }
                    path.pop();
                }
            }
        }
    }
    found
}

impl Components {
    /// For each component, whether no edge leaves it.
    pub fn closed(&self, graph: &Sparse) -> Vec<bool> {
        let mut closed = vec![true; self.count];
        for (node, &component) in self.of_node.iter().enumerate() {
            if graph.columns(node).iter().any(|&next| self.of_node[next as usize] != component) {
                closed[component as usize] = false;
            }
        }
        closed
    }
}

/// For each node, whether it can be reached from the starts.
pub fn reachable(graph: &Sparse, starts: impl IntoIterator<Item = usize>) -> Vec<bool> {
    let mut seen = vec![false; graph.size()];
    let mut pending: Vec<usize> = starts.into_iter().collect();
    pending.iter().for_each(|&start| seen[start] = true);
    while let Some(node) = pending.pop() {
        for &next in graph.columns(node) {
            if !std::mem::replace(&mut seen[next as usize], true) {
                pending.push(next as usize);
            }
        }
    }
    seen
}

/// For each node, the fewest edges that lead to it from a start, by breadth-first search.
pub fn distances(graph: &Sparse, start: usize) -> Vec<u32> {
    let (mut distances, mut pending) = (vec![u32::MAX; graph.size()], std::collections::VecDeque::from([start]));
    distances[start] = 0;
    while let Some(node) = pending.pop_front() {
        for next in graph.columns(node).iter().map(|&next| next as usize) {
            if distances[next] == u32::MAX {
                distances[next] = distances[node] + 1;
                pending.push_back(next);
            }
        }
    }
    distances
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn components_are_the_sets_that_reach_each_other() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        for _ in 0..200 {
            let mut row =
                || (0..12).filter(|_| random.random_bool(0.13)).map(|column| (column, 1.0)).collect::<Vec<_>>();
            let graph = Sparse::from_rows((0..12).map(|_| row()));
            let found = components(&graph).of_node;
            let reach: Vec<_> = (0..12).map(|node| reachable(&graph, [node])).collect();
            for (a, b) in (0..12).flat_map(|a| (0..12).map(move |b| (a, b))) {
                assert_eq!(found[a] == found[b], reach[a][b] && reach[b][a]);
                assert!(!reach[a][b] || found[b] <= found[a]);
            }
        }
    }
}
