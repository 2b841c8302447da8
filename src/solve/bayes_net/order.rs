//! Greedy elimination orders (min-fill, weighted min-fill and min-weight). The order decides how large the tables get.

use std::collections::BTreeSet;

use crate::solve::Real;

/// Counting the fill among more neighbours than this costs more than it can save; such a variable comes late anyway.
const MAX_NEIGHBOURS_WEIGHED: usize = 48;
/// All tables together may hold four times the limit on one, since only a few are in memory at once.
const MIN_SHARE_OF_TOTAL: f64 = 0.25;
/// With no more entries than this in the average table, finding another order costs more than the inference.
const CHEAP_CLIQUE: f64 = 5000.0;
/// A table this large is refused whatever follows, so the order is not finished.
const HOPELESS_ENTRIES: f64 = 1e30;

pub struct EliminationOrder {
    /// Each variable with its neighbours at the time that it is eliminated.
    pub cliques: Vec<(usize, Vec<usize>)>,
    /// The number of entries in the largest table, and in all of them.
    pub largest: f64,
    pub total: f64,
}

impl EliminationOrder {
    /// Whether the tables are within the limit on one of them.
    pub fn fits(&self, max_entries: f64) -> bool {
        self.largest.max(MIN_SHARE_OF_TOTAL * self.total) <= max_entries
    }
}

#[derive(Clone, Copy)]
enum Heuristic {
    MinFill,
    WeightedMinFill,
    MinWeight,
}

/// An order for all the variables in the scopes, with those in `last` at the end. Other heuristics are tried only if
/// the first leaves enough work to be worth it.
pub fn best(sizes: &[usize], scopes: &[&[usize]], last: &[usize]) -> EliminationOrder {
    let first = greedy(sizes, scopes, last, Heuristic::MinFill);
    if first.total <= CHEAP_CLIQUE * first.cliques.len() as f64 {
        return first;
    }
    let (second, third) = rayon::join(
        || greedy(sizes, scopes, last, Heuristic::WeightedMinFill),
        || greedy(sizes, scopes, last, Heuristic::MinWeight),
    );
    [second, third].into_iter().fold(first, |best, other| if other.total < best.total { other } else { best })
}

fn greedy(sizes: &[usize], scopes: &[&[usize]], last: &[usize], heuristic: Heuristic) -> EliminationOrder {
    // Each list is in order.
    let (mut links, mut is_present) = (vec![Vec::new(); sizes.len()], vec![false; sizes.len()]);
    for (&variable, scope) in scopes.iter().flat_map(|scope| scope.iter().map(move |variable| (variable, scope))) {
        is_present[variable] = true;
        links[variable].extend(scope.iter().filter(|&&other| other != variable));
    }
    links.iter_mut().for_each(sort_unique);
    let mut is_last = vec![false; sizes.len()];
    last.iter().for_each(|&variable| is_last[variable] = true);
    let key =
        |variable: usize, links: &[Vec<usize>]| (is_last[variable], cost(variable, links, sizes, heuristic), variable);
    let mut keys: Vec<_> =
        (0..sizes.len()).map(|variable| is_present[variable].then(|| key(variable, &links))).collect();
    let mut queue: BTreeSet<_> = keys.iter().flatten().copied().collect();
    let mut order = EliminationOrder { cliques: Vec::new(), largest: 1.0, total: 0.0 };
    while let Some((.., variable)) = queue.pop_first() {
        let neighbours = std::mem::take(&mut links[variable]);
        let entries: f64 = neighbours.iter().chain([&variable]).map(|&member| sizes[member] as f64).product();
        (order.largest, order.total) = (order.largest.max(entries), order.total + entries);
        if entries > HOPELESS_ENTRIES {
            break;
        }
        let mut affected = neighbours.clone();
        for &neighbour in &neighbours {
            _ = links[neighbour].binary_search(&variable).map(|place| links[neighbour].remove(place));
            for &other in neighbours.iter().filter(|&&other| other != neighbour) {
                let Err(place) = links[neighbour].binary_search(&other) else { continue };
                links[neighbour].insert(place, other);
                if other < neighbour {
                    // A new link also changes the cost of whatever is next to both of its ends.
                    let (fewer, more) = if links[other].len() < links[neighbour].len() {
                        (other, neighbour)
                    } else {
                        (neighbour, other)
                    };
                    affected.extend(links[fewer].iter().filter(|shared| links[more].binary_search(shared).is_ok()));
                }
            }
        }
        sort_unique(&mut affected);
        for neighbour in affected.into_iter().filter(|&neighbour| neighbour != variable) {
            let new = key(neighbour, &links);
            keys[neighbour].replace(new).iter().for_each(|old| _ = queue.remove(old));
            queue.insert(new);
        }
        order.cliques.push((variable, neighbours));
    }
    order
}

fn sort_unique(list: &mut Vec<usize>) {
    list.sort_unstable();
    list.dedup();
}

fn cost(variable: usize, links: &[Vec<usize>], sizes: &[usize], heuristic: Heuristic) -> [Real; 2] {
    let neighbours = &links[variable];
    if neighbours.len() > MAX_NEIGHBOURS_WEIGHED {
        return [f64::INFINITY.into(), (neighbours.len() as f64).into()];
    }
    let entries: f64 = neighbours.iter().chain([&variable]).map(|&member| sizes[member] as f64).product();
    let fill_edges = || {
        neighbours.iter().enumerate().flat_map(|(place, &a)| {
            neighbours[..place].iter().filter(move |b| links[a].binary_search(b).is_err()).map(move |&b| (a, b))
        })
    };
    let first = match heuristic {
        Heuristic::MinFill => fill_edges().count() as f64,
        Heuristic::WeightedMinFill => fill_edges().map(|(a, b)| (sizes[a] * sizes[b]) as f64).sum::<f64>() + 0.0,
        Heuristic::MinWeight => entries,
    };
    [first.into(), entries.into()]
}
