//! The reward structure of a measure: what it counts in each state, or on each transition into a set of states.

use super::curves::{CurveSource, Curves, never_settles, well_after};
use super::measures::Quantity;
use super::space::StateSpace;
use super::{Settings, Solved};
use crate::ir::Clock;

pub enum Reward<'a> {
    Fixed(Vec<f64>),
    /// An impulse reward of 1 for each transition into a set of states.
    Crossings(Vec<bool>),
    Timed {
        curves: Curves<'a>,
        curve_of_state: Vec<u32>,
    },
}

impl<'a> Reward<'a> {
    pub fn new(quantity: Quantity<'a>, space: &StateSpace<'a>, down: &[bool], settings: &'a Settings) -> Solved<Self> {
        Ok(match quantity {
            Quantity::Down | Quantity::Up => Self::Fixed(indicator(down, quantity == Quantity::Down)),
            Quantity::Failures => Self::Crossings(down.to_vec()),
            Quantity::Formula(formula) if formula.uses(Clock::Time) => {
                let (mut curves, read) = (Curves::new(space.process, settings), formula.variables());
                let number = |state| curves.number(CurveSource::Reward(formula), [0; 2], &read, &space.values(state));
                Self::Timed { curve_of_state: (0..space.len()).map(number).collect(), curves }
            }
            Quantity::Formula(formula) => Self::Fixed(space.evaluate(formula)?),
        })
    }

    /// The reward rate of each state at a time. Crossings are impulse rewards, and have none.
    pub fn at(&self, time: f64) -> Solved<Vec<f64>> {
        Ok(match self {
            Self::Fixed(values) => values.clone(),
            Self::Crossings(inside) => vec![0.0; inside.len()],
            Self::Timed { curves, curve_of_state } => {
                let values = curves.values_at(time)?;
                curve_of_state.iter().map(|&curve| values[curve as usize]).collect()
            }
        })
    }

    /// The reward rates once they no longer change.
    pub fn in_the_end(&self) -> super::Attempt<Vec<f64>> {
        let settled = if let Self::Timed { curves, .. } = self { curves.settle().map_err(never_settles)? } else { 0.0 };
        Ok(self.at(well_after(settled))?)
    }
}

/// 1 where the flag is as wanted, and 0 elsewhere.
pub fn indicator(flags: &[bool], wanted: bool) -> Vec<f64> {
    flags.iter().map(|&flag| f64::from(flag == wanted)).collect()
}

/// The positive and the negative part, since the solvers keep relative accuracy only where nothing is negative. A part
/// that is zero everywhere is left out.
pub fn split_by_sign(reward: &[f64]) -> [Option<Vec<f64>>; 2] {
    [1.0, -1.0].map(|sign| {
        reward
            .iter()
            .any(|value| sign * value > 0.0)
            .then(|| reward.iter().map(|value| (sign * value).max(0.0)).collect())
    })
}
