//! The next-event machine: one history of a structure, and of the processes in it.

mod blueprint;
mod dice;
mod groups;
mod parts;
mod queue;
mod rates;
mod rulebook;
mod rules;
mod world;

pub use blueprint::{Blueprint, Leaf, Part, Timer};
pub use dice::Dice;
pub use rates::{Pace, first_stay};
pub use rulebook::Rulebook;
pub use world::{Onset, World, just_after};
