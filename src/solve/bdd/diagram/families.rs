//! Minimal cut sets as a zero-suppressed diagram, which holds billions of sets in some thousands of nodes.

use std::collections::BinaryHeap;

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use super::build;
use super::store::{Edge, FALSE, Full, Node, Store, TRUE};
use crate::numeric::Estimate;
use crate::solve::Solved;
use crate::solve::bdd::gates::{Gate, Gates};

/// `FALSE` is the family of no sets, and `TRUE` that of the empty set.
pub struct CutSets {
    /// By level.
    events: Vec<usize>,
    nodes: Vec<Node>,
    root: Edge,
}

struct Minimiser<'a> {
    logic: &'a [Node],
    store: Store,
    max_nodes: usize,
    minimal: FxHashMap<(Edge, usize), Edge>,
    without: FxHashMap<(Edge, Edge), Edge>,
}

impl CutSets {
    /// The least sets of events that make the root true when no other event occurs.
    pub fn new(gates: &Gates, root: usize, max_order: Option<usize>, max_nodes: usize) -> Solved<Self> {
        let (gates, root) = super::modules::simplified(gates, root);
        let event = |gate: usize| if let Gate::Event(event) = gates.0[gate] { Some(event) } else { None };
        let logic = build::build(&gates, root, &|gate| event(gate).is_some(), max_nodes)?;
        let (minimal, without) = Default::default();
        let mut minimiser =
            Minimiser { logic: &logic.nodes, store: Store::new(max_nodes), max_nodes, minimal, without };
        let order = max_order.filter(|&order| order < logic.variables.len()).unwrap_or(usize::MAX);
        let family = super::with_stack_for(logic.variables.len(), || minimiser.minimal(logic.root, order));
        let (nodes, root) = minimiser.store.extract(family.map_err(|Full| build::too_large(max_nodes))?);
        Ok(Self { events: logic.variables.into_iter().filter_map(event).collect(), nodes, root })
    }

    /// One value for each node, from those of its two branches.
    fn fold(&self, ends: [f64; 2], join: impl Fn(usize, f64, f64) -> f64) -> Vec<f64> {
        let mut values = ends.to_vec();
        for &Node { level, low, high } in &self.nodes[2..] {
            values.push(join(self.events[level as usize], values[low as usize], values[high as usize]));
        }
        values
    }

    pub fn count(&self) -> Estimate {
        match self.fold([0.0, 1.0], |_, without, with| without + with)[self.root as usize] {
            count if count < 2f64.powi(53) => Estimate::exact(count),
            count => Estimate::relative(count, self.events.len() as f64 * f64::EPSILON),
        }
    }

    /// The sets with the greatest sums of their events' scores, greatest first.
    pub fn best(&self, most: usize, score: impl Fn(usize) -> f64) -> Vec<Vec<usize>> {
        let best = self.fold([f64::NEG_INFINITY, 0.0], |event, without, with| without.max(with + score(event)));
        let mut sets = Vec::new();
        let mut open = BinaryHeap::from([(OrderedFloat(best[self.root as usize]), self.root, Vec::new())]);
        while let Some((OrderedFloat(total), mut edge, mut set)) =
            open.pop().filter(|top| top.1 != FALSE && sets.len() < most)
        {
            // The best way down is followed to its end, so that a great many ties cannot hold up the search.
            while edge != TRUE {
                let Node { level, low, high } = self.nodes[edge as usize];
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
            if open.len() > 4 * most {
                open = std::iter::from_fn(|| open.pop()).take(most).collect();
            }
        }
        sets
    }
}

impl Minimiser<'_> {
    fn node(&mut self, level: u32, low: Edge, high: Edge) -> Result<Edge, Full> {
        if high == FALSE { Ok(low) } else { self.store.node(Node { level, low, high }) }
    }

    /// Rauzy's recursion: a set with the top event is minimal unless it holds one that does without.
    fn minimal(&mut self, edge: Edge, order: usize) -> Result<Edge, Full> {
        if edge <= TRUE {
            return Ok(edge);
        } else if let Some(&known) = self.minimal.get(&(edge, order)) {
            return Ok(known);
        }
        let Node { level, low, high } = self.logic[edge as usize];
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

    /// The sets of a family that hold no set of another. Both are minimal.
    fn without(&mut self, family: Edge, others: Edge) -> Result<Edge, Full> {
        if family == FALSE || others == TRUE || family == others {
            return Ok(FALSE);
        } else if others == FALSE || family == TRUE {
            return Ok(family);
        } else if let Some(&known) = self.without.get(&(family, others)) {
            return Ok(known);
        } else if self.without.len() > self.max_nodes {
            return Err(Full);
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
