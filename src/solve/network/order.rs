//! The order in which to eliminate variables, which decides how large the tables get.

use std::collections::BTreeSet;

use crate::solve::Real;

/// Counting the fill among more neighbours than this costs more than it can save; such a variable comes late anyway.
const MOST_NEIGHBOURS_WEIGHED: usize = 48;

pub struct Order {
    /// Each variable with its neighbours at the time that it is eliminated.
    pub cliques: Vec<(usize, Vec<usize>)>,
    /// The number of entries in the largest table, and in all of them.
    pub largest: f64,
    pub total: f64,
}

#[derive(Clone, Copy)]
enum Heuristic {
    FewestNewLinks,
    LightestNewLinks,
    SmallestTable,
}

/// An order for all the variables in the scopes, with those in `last` at the end. Other heuristics are tried only if
/// the first leaves enough work to be worth it.
pub fn best(sizes: &[usize], scopes: &[&[usize]], last: &[usize]) -> Order {
    let first = greedy(sizes, scopes, last, Heuristic::FewestNewLinks);
    let others = [Heuristic::LightestNewLinks, Heuristic::SmallestTable].into_iter();
    others.fold(first, |best, heuristic| {
        let is_worth_it = best.total > 2000.0 * best.cliques.len() as f64;
        is_worth_it
            .then(|| greedy(sizes, scopes, last, heuristic))
            .filter(|other| other.total < best.total)
            .unwrap_or(best)
    })
}

fn greedy(sizes: &[usize], scopes: &[&[usize]], last: &[usize], heuristic: Heuristic) -> Order {
    let mut links: Vec<BTreeSet<usize>> = vec![BTreeSet::new(); sizes.len()];
    let present: BTreeSet<usize> = scopes.iter().flat_map(|scope| scope.iter().copied()).collect();
    for scope in scopes {
        scope.iter().for_each(|&variable| links[variable].extend(scope.iter().filter(|&&other| other != variable)));
    }
    let mut is_last = vec![false; sizes.len()];
    last.iter().for_each(|&variable| is_last[variable] = true);
    let key = |variable: usize, links: &[BTreeSet<usize>]| {
        (is_last[variable], cost(variable, links, sizes, heuristic), variable)
    };
    let mut keys: Vec<_> =
        (0..sizes.len()).map(|variable| present.contains(&variable).then(|| key(variable, &links))).collect();
    let mut queue: BTreeSet<_> = keys.iter().flatten().copied().collect();
    let mut order = Order { cliques: Vec::new(), largest: 1.0, total: 0.0 };
    while let Some((.., variable)) = queue.pop_first() {
        let neighbours: Vec<usize> = std::mem::take(&mut links[variable]).into_iter().collect();
        let entries: f64 = neighbours.iter().chain([&variable]).map(|&member| sizes[member] as f64).product();
        (order.largest, order.total) = (order.largest.max(entries), order.total + entries);
        if entries > 1e30 {
            break;
        }
        let mut affected: BTreeSet<usize> = neighbours.iter().copied().collect();
        for &neighbour in &neighbours {
            links[neighbour].remove(&variable);
            for &other in &neighbours {
                // A new link also changes the cost of whatever is next to both of its ends.
                if other != neighbour && links[neighbour].insert(other) && other < neighbour {
                    affected.extend(links[neighbour].intersection(&links[other]));
                }
            }
        }
        for neighbour in affected.into_iter().filter(|&neighbour| neighbour != variable) {
            let new = key(neighbour, &links);
            keys[neighbour].replace(new).iter().for_each(|old| _ = queue.remove(old));
            queue.insert(new);
        }
        order.cliques.push((variable, neighbours));
    }
    order
}

fn cost(variable: usize, links: &[BTreeSet<usize>], sizes: &[usize], heuristic: Heuristic) -> [Real; 2] {
    let neighbours = &links[variable];
    if neighbours.len() > MOST_NEIGHBOURS_WEIGHED {
        return [f64::INFINITY.into(), (neighbours.len() as f64).into()];
    }
    let entries: f64 = neighbours.iter().chain([&variable]).map(|&member| sizes[member] as f64).product();
    let new_links = || {
        neighbours
            .iter()
            .flat_map(|&a| neighbours.range(..a).filter(move |b| !links[a].contains(b)).map(move |&b| (a, b)))
    };
    let first = match heuristic {
        Heuristic::FewestNewLinks => new_links().count() as f64,
        Heuristic::LightestNewLinks => new_links().map(|(a, b)| (sizes[a] * sizes[b]) as f64).sum::<f64>() + 0.0,
        Heuristic::SmallestTable => entries,
    };
    [first.into(), entries.into()]
}
