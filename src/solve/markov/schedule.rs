//! The parts of a chain that depend on the mission time.

use std::sync::Arc;

use crate::solve::curves::Curves;
use crate::solve::formula::Formula;

pub struct Schedule<'a> {
    pub curves: Arc<Curves<'a>>,
    /// Each entry of the chain's matrix is multiplied by its curve.
    pub curve_of_entry: Vec<u32>,
    /// In the order in which they happen.
    pub changes: Vec<PhaseChange>,
}

/// One outcome of an `at` transition in one state.
#[derive(Clone, Copy)]
pub struct PhaseChange {
    pub time: f64,
    pub event: usize,
    pub from: usize,
    pub to: usize,
    pub probability: f64,
}

impl Schedule<'_> {
    /// The time after which nothing changes any more, or the formula that never settles.
    pub fn settles(&self) -> Result<f64, &Formula> {
        Ok(self.curves.settle()?.max(self.changes.last().map_or(0.0, |change| change.time)))
    }
}
