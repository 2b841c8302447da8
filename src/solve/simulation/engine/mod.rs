//! The next-event machine: one history of a structure, and of the processes in it.

mod groups;
mod model;
mod parts;
mod process;
mod queue;
mod rates;
mod rules;
mod sampler;
mod state;

pub use model::{CompiledModel, Leaf, Part, Timer};
pub use process::CompiledProcess;
pub use rates::{ClockHazard, first_stay};
pub use sampler::Sampler;
pub use state::{Onset, SimulationState, just_after};
