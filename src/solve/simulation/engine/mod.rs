//! The next-event engine. It keeps the clocks of one history, and samples the rules of `solve::system`.

mod parts;
mod processes;
mod queue;
mod rates;
mod sampler;
mod state;

pub use rates::{ClockHazard, first_stay};
pub use sampler::Sampler;
pub use state::{Onset, SimulationState, just_after};

pub use crate::solve::system::{CompiledModel, CompiledProcess, Leaf, Part, Timer};
