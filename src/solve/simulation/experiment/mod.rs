//! The three kinds of run, each with its way of keeping score: over a mission, until failure, and in the long run.

mod intensity;
pub mod long_run;
pub mod mission;
mod settled_hazard;
pub mod until_failure;

use super::engine::{Dice, World};
use crate::ir::Clock;
use crate::solve::formula::{Formula, Point};
use crate::solve::space::not_finite;

/// A function of the state, in the present stay.
fn read(formula: &Formula, world: &World<'_>, time: f64, dice: &mut Dice) -> f64 {
    let (book, state) = (&world.blueprint.processes[0], world.state_of(0));
    dice.work += 1;
    match formula.at(&Point::at(state, if book.process.discrete { time.floor() } else { time })) {
        value if value.is_finite() => value,
        value => dice.or_fail(Err(book.process.in_state(not_finite(value, formula), state)), 0.0),
    }
}

/// Its integral over a stretch of the present stay. If it follows the time, one random moment stands for all.
fn integral(formula: &Formula, world: &World<'_>, [from, to]: [f64; 2], dice: &mut Dice) -> f64 {
    let time = if formula.uses(Clock::Time) { from + dice.uniform() * (to - from) } else { from };
    read(formula, world, time, dice) * (to - from)
}
