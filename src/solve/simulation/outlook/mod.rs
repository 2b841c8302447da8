//! What can be told of a model before it is simulated, and that no number of runs would show.

mod earliest;
mod guide;
mod mixing;
mod outage;
mod roles;
mod samples;
mod settling;
mod sketch;
mod tails;

pub use earliest::{Fate, earliest_failure, fate};
pub use guide::{Guide, Memory, Prospect, Step};
pub use outage::longest_outage;
pub use samples::largest_size;
pub use settling::{MEANS, follows_calendar, settling_time};
pub use sketch::{Sketch, sketch_of, sketches};
pub use tails::longest_stay;
