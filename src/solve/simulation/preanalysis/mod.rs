//! What can be told of a model before it is simulated, and that no number of runs would show.

mod earliest;
mod importance_function;
mod mixing;
mod outage;
mod roles;
mod samples;
mod sketch;
mod tails;
mod warm_up;

pub use earliest::{Fate, earliest_failure, fate};
pub use importance_function::{ImportanceFunction, Memory, Prospect, Step};
pub use outage::longest_outage;
pub use samples::largest_size;
pub use sketch::{Sketch, sketch_of, sketches};
pub use tails::longest_stay;
pub use warm_up::{MEANS, follows_calendar, warm_up_time};
