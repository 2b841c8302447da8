//! What can be told of a model before it is simulated, and that no number of runs would show.

mod earliest;
mod guide;
mod outage;
mod samples;
mod settling;
mod sketch;

pub use earliest::{Fate, earliest_failure, fate};
pub use guide::{Guide, Memory, Prospect, Step};
pub use outage::{longest_outage, longest_stay};
pub use samples::largest_size;
pub use settling::{MEANS, follows_calendar, settling_time};
pub use sketch::{Sketch, sketch_of, sketches};
