//! Analysis of a model before it is simulated, for properties that no number of runs would show.

mod earliest;
mod importance_function;
mod mixing;
mod reachability;
mod roles;
mod samples;
mod staggered_start;
mod tails;
mod unseen;
mod warm_up;

pub use earliest::{MeanLife, earliest_failure, is_up_in_long_run, mean_life};
pub use importance_function::{ForcibleEvent, ImportanceFunction, StartCache, StateImportance, StateKey};
pub use reachability::{ReachabilityGraph, reachability_graph_of, reachability_graphs};
pub use samples::max_magnitude;
pub use staggered_start::StaggeredStart;
pub use tails::longest_up_time;
pub use unseen::{longest_outage, unseen_level};
pub use warm_up::{TIME_CONSTANTS, exponential_rate, follows_calendar, longest_outage_time, warm_up_time};

use crate::numeric::distribution::Distribution;

/// Stands for "never" where a time must be finite, as the limit of a search for a quantile.
const TIME_LIMIT: f64 = 1e30;
/// Stands for zero where a rate, a time or a probability must be positive.
const TINY: f64 = 1e-30;
/// A mission time beyond every change that a model can schedule.
const FAR_FUTURE: f64 = 1e100;

/// The quantile at which a distribution reaches a cumulative hazard.
fn time_at_hazard(law: &Distribution, cumulative_hazard: f64) -> Option<f64> {
    law.age_after(0.0, cumulative_hazard, TIME_LIMIT).ok()
}
