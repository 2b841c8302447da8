//! What components, crews, spares, shocks and gates do, as rules that change a [`SystemState`].
//!
//! The rules know no time and draw nothing. They tell a [`Driver`] which clocks start and stop, and ask it for the
//! outcome of each chance. An event is one or more calls of `components`, and then [`settle`].

mod components;
mod gates;
mod groups;

pub use components::{
    begin, deliver, detect, end_test, fail, finish_repair, finish_replacement, replace, start_test, strike,
};
pub use groups::{end_tolerance, settle, update_speed, update_speeds};

use super::{CompiledModel, Health, Leaf, SystemState};

/// Runs the rules: the simulator by sampling, and the chain builder by trying each outcome in turn.
pub trait Driver<'a> {
    fn model(&self) -> &'a CompiledModel<'a>;

    fn state(&mut self) -> &mut SystemState;

    /// A part has just failed. Its new health follows.
    fn end_life(&mut self, _part: usize) {}

    /// A part is renewed as planned. Its new health follows.
    fn renew(&mut self, _part: usize) {}

    /// An item is ordered for a shelf.
    fn order(&mut self, _shelf: usize) {}

    /// A part has a new health. Whatever ends that is timed from now.
    fn start_clock(&mut self, part: usize, health: Health);

    /// The life that a test has interrupted goes on.
    fn resume_life(&mut self, _part: usize) {}

    /// Whether a spare starts when it is called on, which its switch allows with this chance.
    fn spare_starts(&mut self, block: usize, chance: f64) -> bool;

    /// An outage that a group tolerates for a while begins, or ends.
    fn time_tolerance(&mut self, group: usize, begins: bool);

    /// A part or a process may have a new speed of ageing. A process only runs or stands still.
    fn set_speed(&mut self, _leaf: Leaf, _speed: f64) {}

    /// A group with so many blocks to look at responds to the event.
    fn count_work(&mut self, _blocks: usize) {}
}
