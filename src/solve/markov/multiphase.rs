//! The long run of a multiphase chain: constant rates, and a proof test at the end of every period.
//!
//! The states just after successive tests form a discrete-time chain, whose matrix is exp(Q × period) followed by the
//! test. Its stationary distribution comes from elimination, so it is right however slowly the chain mixes.

use std::sync::Arc;

use super::chain::Chain;
use super::explore::{Explored, explore};
use super::long_run::LongRun;
use super::uniformization::UniformizedChain;
use super::{find_memory, squaring};
use crate::numeric::sparse::Sparse;
use crate::solve::space::Extent;
use crate::solve::{Process, Settings, Solved};

/// The matrix of a period is dense, and at this size it takes some seconds.
const MAX_STATES: usize = 1500;

/// The same process, started as it is just after a test in the long run, and the relative error of that start.
/// Its `at` transitions are the first test. Gives nothing unless it is a small chain with constant rates.
pub fn stationary_start(process: &Process, period: f64, settings: &Settings) -> Solved<Option<(Process, f64)>> {
    if find_memory(process).is_some() {
        return Ok(None);
    }
    let Explored { space, chain, .. } = explore(process, Extent::Everything, settings)?;
    if chain.size() > MAX_STATES || chain.schedule.as_ref().is_some_and(|schedule| !schedule.curves.is_empty()) {
        return Ok(None);
    }
    let (mut matrix, entry_error) = squaring::transition_matrix(&UniformizedChain::new(&chain), period);
    let changes = chain.schedule.as_ref().map_or(&[][..], |schedule| &schedule.changes);
    for event in changes.chunk_by(|a, b| a.event == b.event) {
        let moved: Vec<_> = event.iter().map(|change| matrix.column(change.from) * change.probability).collect();
        event.iter().for_each(|change| matrix.column_mut(change.from).fill(0.0));
        event.iter().zip(moved).for_each(|(change, moved)| matrix.column_mut(change.to).axpy(1.0, &moved, 1.0));
    }
    let row = |from: usize| (0..chain.size()).map(move |to| (from, to)).map(|entry| (entry.1, matrix[entry]));
    let rates = Sparse::from_rows((0..chain.size()).map(|from| row(from).filter(|&(_, chance)| chance > 0.0)));
    let from_test_to_test =
        Chain { rates: Arc::new(rates), start: chain.start.clone(), discrete: true, schedule: None };
    let Some((shares, rounding)) = LongRun::new(&from_test_to_test).shares() else { return Ok(None) };
    let values = |state: usize| space.values(state).into_iter().map(|value| value as i64).collect();
    let start =
        (0..chain.size()).filter(|&state| shares[state] > 0.0).map(|state| (values(state), shares[state].into()));
    // A share is a ratio of sums of products with one entry from each row.
    let error = rounding + 2.0 * chain.size() as f64 * entry_error;
    Ok(Some((Process { start: start.collect(), ..process.clone() }, error)))
}
