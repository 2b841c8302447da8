//! Formulas within one stay in a state, where `time` and `sojourn` advance together and `entered` is fixed.

use std::sync::Arc;

use super::{Formula, Point};
use crate::ir::Clock;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, HazardFunction, HazardTable};

/// A sojourn below this share of the entry time is lost in the rounding of their sum.
const ENTRY_ROUNDING: f64 = 1e-14;

/// A rate as a function of the sojourn, in one state that was entered at one time.
#[derive(Clone)]
pub struct StayHazard {
    pub rate: Formula,
    state: Vec<f64>,
    entered: f64,
}

impl StayHazard {
    pub fn new(rate: &Formula, state: &[f64], entered: f64) -> Self {
        Self { rate: rate.clone(), state: state.to_vec(), entered }
    }

    /// The distribution of the sojourn at which the rate fires.
    pub fn tabulated(self) -> Distribution {
        Distribution::Hazard(Arc::new(HazardTable::new(Box::new(self))))
    }
}

impl HazardFunction for StayHazard {
    fn at(&self, sojourn: f64) -> f64 {
        self.rate.at(&Point::in_stay(&self.state, self.entered, sojourn))
    }

    fn range(&self, from: f64, to: f64) -> Interval {
        self.rate.range(&region(&self.state, self.entered, Interval::new(from, to)))
    }

    fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        self.rate.corners_in_stay(&self.state, self.entered, from, to)
    }
}

impl<'a> Point<'a> {
    pub fn in_stay(state: &'a [f64], entered: f64, sojourn: f64) -> Self {
        Self { state, clocks: [entered + sojourn, sojourn, entered, 0.0] }
    }
}

impl Formula {
    pub fn varies_in_stay(&self) -> bool {
        self.uses(Clock::Time) || self.uses(Clock::Sojourn)
    }

    /// The sojourns strictly between `from` and `to` at which the formula may jump, bend or peak.
    pub fn corners_in_stay(&self, state: &[f64], entered: f64, from: f64, to: f64) -> Vec<f64> {
        let mut corners = self.corners_along(from, to, |sojourns| region(state, entered, sojourns));
        // A corner of `time` at the very entry shows up at the sojourn where the sum first rounds past it.
        corners.retain(|&corner| corner > ENTRY_ROUNDING * entered || !self.uses(Clock::Time));
        corners
    }
}

fn region(state: &[f64], entered: f64, sojourns: Interval) -> Point<'_, Interval> {
    let times = sojourns.monotone(|sojourn| entered + sojourn);
    Point { state, clocks: [times, sojourns, Interval::point(entered), Interval::point(0.0)] }
}
