//! The next-event engine. It keeps the clocks of one history, and samples the rules of `solve::system`.

mod independent;
mod parts;
mod processes;
mod queue;
mod rates;
mod sampler;
mod state;

pub use independent::{IndependentParts, Outages};
pub use rates::ClockHazard;
pub use sampler::Sampler;
pub use state::{EventTiming, SimulationState, just_after};
