//! The length of the longest plausible outage. A rare long outage that no run has shown can carry much of the
//! unavailability, so the confidence interval allows for one.

use super::reachability::ReachabilityGraph;
use super::{TIME_LIMIT, time_at_hazard};
use crate::solve::system::{CompiledModel, Part};

/// The cumulative hazard at the 95th percentile, which is taken as a long outage or sojourn.
pub const LONG_HAZARD: f64 = 3.0;

/// The longest outage of any part or process. In the long run, unrepaired parts have already failed and do not count.
pub fn longest_outage(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph], is_long_run: bool) -> f64 {
    let of_part = |part: &Part| match &part.repair {
        Some(repair) => {
            let laws = repair.law.families().into_iter().chain([&repair.law]);
            let longest = laws.map(|law| time_at_hazard(law, LONG_HAZARD).unwrap_or(TIME_LIMIT));
            longest.filter(|time| time.is_finite()).fold(0.0, f64::max) + part.test_every.unwrap_or(0.0)
        }
        None if is_long_run && (part.life.is_some() || part.probability.fract() == 0.0) => 0.0,
        None => f64::INFINITY,
    };
    let of_process = |graph: &ReachabilityGraph| {
        let (_, closed) = graph.classes();
        if !graph.is_complete || closed.iter().filter(|&&is_closed| is_closed).count() > 1 {
            return f64::INFINITY;
        }
        let stay = |state: usize| LONG_HAZARD / graph.exit_rate(state);
        let stays = (0..graph.len()).filter(|&state| graph.down[state] || !graph.starts.contains(&state)).map(stay);
        stays.filter(|stay| stay.is_finite() || !is_long_run).fold(0.0, f64::max)
    };
    model.parts.iter().map(of_part).chain(graphs.iter().map(of_process)).fold(0.0, f64::max)
}
