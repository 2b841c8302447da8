//! Minimal cut sets as a zero-suppressed decision diagram (ZDD), by Rauzy's algorithm.
//!
//! A ZDD holds billions of sets in some thousands of nodes, and they are counted and ranked without being listed.

use std::collections::BinaryHeap;

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use super::build;
use super::store::{BudgetSpent, DiagramNode, Edge, FALSE, NodeStore, TRUE};
use crate::numeric::Estimate;
use crate::solve::Solved;
use crate::solve::bdd::gates::{Gate, Gates};

/// The search queue is pruned to the number of sets wanted when it holds this many times more, so pruning is seldom.
const QUEUE_SLACK: usize = 4;

/// `FALSE` is the family of no sets, and `TRUE` that of the empty set.
pub struct CutSetZdd {
    /// By level.
    events: Vec<usize>,
    nodes: Vec<DiagramNode>,
    root: Edge,
}

struct Minimiser<'a> {
    bdd: &'a [DiagramNode],
    store: NodeStore,
    max_nodes: usize,
    minimal: FxHashMap<(Edge, usize), Edge>,
    without: FxHashMap<(Edge, Edge), Edge>,
}

impl CutSetZdd {
    /// The minimal sets of events that make the root true when no other event occurs.
    pub fn new(gates: &Gates, root: usize, max_order: Option<usize>, max_nodes: usize) -> Solved<Self> {
        let (gates, root) = super::simplification::simplified(gates, root);
        let event = |gate: usize| if let Gate::Event(event) = gates.0[gate] { Some(event) } else { None };
        let bdd = build::build(&gates, root, &|gate| event(gate).is_some(), max_nodes)?;
        let (minimal, without) = Default::default();
        let mut minimiser =
            Minimiser { bdd: &bdd.nodes, store: NodeStore::new(max_nodes), max_nodes, minimal, without };
        let order = max_order.filter(|&order| order < bdd.variables.len()).unwrap_or(usize::MAX);
        let family = super::with_stack_for(bdd.variables.len(), || minimiser.minimal(bdd.root, order));
        let (nodes, root) = minimiser.store.extract(family.map_err(|BudgetSpent| build::too_large(max_nodes))?);
        Ok(Self { events: bdd.variables.into_iter().filter_map(event).collect(), nodes, root })
    }

    /// One value for each node, from those of its two branches.
    fn fold(&self, terminals: [f64; 2], join: impl Fn(usize, f64, f64) -> f64) -> Vec<f64> {
        let mut values = terminals.to_vec();
        for &DiagramNode { level, low, high } in &self.nodes[2..] {
            values.push(join(self.events[level as usize], values[low as usize], values[high as usize]));
        }
        values
    }

    pub fn count(&self) -> Estimate {
        match self.fold([0.0, 1.0], |_, without, with| without + with)[self.root as usize] {
            count if count < 2f64.powi(f64::MANTISSA_DIGITS as i32) => Estimate::exact(count),
            count => Estimate::relative(count, self.events.len() as f64 * f64::EPSILON),
        }
    }

    /// Best-first search for the sets with the greatest sums of their events' scores, greatest first.
    pub fn best(&self, max_sets: usize, score: impl Fn(usize) -> f64) -> Vec<Vec<usize>> {
        let best = self.fold([f64::NEG_INFINITY, 0.0], |event, without, with| without.max(with + score(event)));
        let mut sets = Vec::new();
        let mut open = BinaryHeap::from([(OrderedFloat(best[self.root as usize]), self.root, Vec::new())]);
        while let Some((OrderedFloat(total), mut edge, mut set)) =
            open.pop().filter(|top| top.1 != FALSE && sets.len() < max_sets)
        {
            // The best way down is followed to its end, so that a great many ties cannot hold up the search.
            while edge != TRUE {
                let DiagramNode { level, low, high } = self.nodes[edge as usize];
                let event = self.events[level as usize];
                let (without, with) = (best[low as usize], best[high as usize] + score(event));
                let other = OrderedFloat(total - (with - without).abs());
                if with < without {
                    open.push((other, high, [&set[..], &[event]].concat()));
                    edge = low;
                } else {
                    open.extend((low != FALSE).then(|| (other, low, set.clone())));
                    set.push(event);
                    edge = high;
                }
            }
            sets.push(set);
            if open.len() > QUEUE_SLACK * max_sets {
                open = std::iter::from_fn(|| open.pop()).take(max_sets).collect();
            }
        }
        sets
    }
}

impl Minimiser<'_> {
    fn node(&mut self, level: u32, low: Edge, high: Edge) -> Result<Edge, BudgetSpent> {
        if high == FALSE { Ok(low) } else { self.store.node(DiagramNode { level, low, high }) }
    }

    /// Rauzy's recursion: a cut set with the top variable is minimal unless it contains a cut set without that
    /// variable.
    fn minimal(&mut self, edge: Edge, order: usize) -> Result<Edge, BudgetSpent> {
        if edge <= TRUE {
            return Ok(edge);
        } else if let Some(&known) = self.minimal.get(&(edge, order)) {
            return Ok(known);
        }
        let DiagramNode { level, low, high } = self.bdd[edge as usize];
        let low = self.minimal(low, order)?;
        let high = match order {
            0 => FALSE,
            usize::MAX => self.minimal(high, order)?,
            _ => self.minimal(high, order - 1)?,
        };
        let high = self.without(high, low)?;
        let family = self.node(level, low, high)?;
        self.minimal.insert((edge, order), family);
        Ok(family)
    }

    /// The sets of a family that contain no set of another. Both families are minimal.
    fn without(&mut self, family: Edge, others: Edge) -> Result<Edge, BudgetSpent> {
        if family == FALSE || others == TRUE || family == others {
            return Ok(FALSE);
        } else if others == FALSE || family == TRUE {
            return Ok(family);
        } else if let Some(&known) = self.without.get(&(family, others)) {
            return Ok(known);
        } else if self.without.len() > self.max_nodes {
            return Err(BudgetSpent);
        }
        let (own, other) = (self.store.nodes[family as usize], self.store.nodes[others as usize]);
        let result = if other.level < own.level {
            self.without(family, other.low)?
        } else {
            let (lacking, having) = if other.level == own.level { (other.low, other.high) } else { (others, FALSE) };
            let high = self.without(own.high, having)?;
            let (low, high) = (self.without(own.low, lacking)?, self.without(high, lacking)?);
            self.node(own.level, low, high)?
        };
        self.without.insert((family, others), result);
        Ok(result)
    }
}
