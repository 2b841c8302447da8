//! Modules whose long run depends only on the means of their lives and repairs, by the theorem of Matthes and
//! Schassberger on the insensitivity of generalised semi-Markov processes.
//!
//! Each clock with memory is taken as exponential with its mean. If no event starts two of them, and in the stationary
//! distribution of that chain each runs out in each state as often as it is started into that state (local balance), then
//! the module has the same stationary distribution and the same flows. That holds for alike exponential parts with one
//! spare and any repair, and for any lives behind a crew with one rate of repair.

use rustc_hash::FxHashMap;

use crate::numeric::EPSILON;
use crate::solve::markov::regenerative::{NEGLIGIBLE, ROUNDINGS_PER_STATE, only_closed_class};

/// Flows that differ by no more than this share count as balanced. A module that is not misses by far more, and one that
/// nearly is has the difference added to its error.
const MAX_IMBALANCE: f64 = 1e-10;

/// A transition of the chain with exponential clocks.
pub struct Flow {
    pub source: usize,
    pub target: usize,
    pub rate: f64,
    /// The block of the clock with memory that runs out, and that of the one that starts.
    pub ends: Option<usize>,
    pub starts: Option<usize>,
}

/// The relative error of the chain's long run as that of the module, if local balance holds.
pub fn error_if_balanced(states: usize, flows: &[Flow]) -> Option<f64> {
    let (mut rows, mut shares) = (vec![Vec::new(); states], vec![0.0; states]);
    flows.iter().for_each(|flow| rows[flow.source].push((flow.target, flow.rate)));
    for (state, share) in only_closed_class(&rows.iter().map(Vec::as_slice).collect::<Vec<_>>(), |_| true)? {
        shares[state] = share;
    }
    let mut balances: FxHashMap<(usize, usize), [f64; 2]> = FxHashMap::default();
    for flow in flows {
        for (side, (state, clock)) in [(flow.source, flow.ends), (flow.target, flow.starts)].into_iter().enumerate() {
            if let Some(clock) = clock {
                balances.entry((state, clock)).or_default()[side] += shares[flow.source] * flow.rate;
            }
        }
    }
    let imbalance = |&[ended, started]: &[f64; 2]| {
        if ended.max(started) < NEGLIGIBLE { 0.0 } else { (ended - started).abs() / ended.max(started) }
    };
    let is_balanced = balances.values().all(|flows| imbalance(flows) <= MAX_IMBALANCE);
    let largest = balances.values().map(imbalance).fold(0.0, f64::max);
    is_balanced.then_some((largest + ROUNDINGS_PER_STATE * EPSILON) * states as f64)
}
