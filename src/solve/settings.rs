//! What a user asks of the solvers, and the limits on them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bdd::CurveCache;
use super::distributed::Executor;
use super::progress::Progress;
use super::semi_markov::TableCache;
use super::simulation::Journal;
use super::supplementary::Resolution;

use crate::ir::TimeUnit;
use crate::source::Diagnostic;
use crate::source::wording::rounded;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    /// The relative error to aim for. An answer that misses it says so through its error.
    pub tolerance: f64,
    pub max_states: usize,
    /// The budget of a simulation.
    pub max_events: u64,
    /// Of one decision diagram.
    pub max_nodes: usize,
    /// Of one table of an inference.
    pub max_entries: usize,
    /// The budget of a solver for one curve. It is counted in operations, so that no result depends on a clock.
    pub max_minutes: f64,
    /// Whether the answer is only a second opinion, which is not worth much work.
    pub is_trial: bool,
    /// Whether the values of a curve are only going to be integrated, so that the smallest need no relative accuracy.
    pub is_integrand: bool,
    /// Whether simulation takes over from an exact method that refuses, so that one should not work for long.
    pub has_fallback: bool,
    /// Set while a process with proof tests is stepped through.
    pub test_period: Option<f64>,
    pub seed: u64,

    #[serde(skip)]
    pub progress: Arc<Progress>,
    #[serde(skip)]
    pub kernel_tables: Arc<TableCache>,
    #[serde(skip)]
    pub tested_parts: Arc<CurveCache>,
    /// Set while modules with repairs of any distribution may be expanded.
    #[serde(skip)]
    pub resolution: Option<Arc<Resolution>>,
    /// Where long work is sent.
    #[serde(skip)]
    pub executor: Option<Arc<dyn Executor>>,
    /// Set within a simulation whose runs may be shared with other processes.
    #[serde(skip)]
    pub journal: Option<Arc<Journal>>,
    /// For messages.
    pub time_unit: TimeUnit,
}

impl Settings {
    pub const DEFAULT_TOLERANCE: f64 = 1e-6;

    /// Those that are used unless a user asks for others.
    pub fn new(time_unit: TimeUnit) -> Self {
        Self {
            tolerance: Self::DEFAULT_TOLERANCE,
            max_states: 20_000_000,
            max_events: 1_000_000_000,
            max_nodes: 1 << 25,
            max_entries: 130_000_000,
            max_minutes: 1.0,
            is_trial: false,
            is_integrand: false,
            has_fallback: false,
            test_period: None,
            seed: 1,

            progress: Arc::default(),
            kernel_tables: Arc::default(),
            tested_parts: Arc::default(),
            resolution: None,
            executor: None,
            journal: None,
            time_unit,
        }
    }

    /// The settings for one process of a system. If simulation can take over, it gets about a second and a half.
    pub fn for_first_try(&self) -> Self {
        const SHARE_OF_BUDGET: f64 = 0.025;
        let max_minutes = self.max_minutes * if self.has_fallback { SHARE_OF_BUDGET } else { 1.0 };
        Self { max_minutes, has_fallback: false, ..self.clone() }
    }

    /// The size against which the error of any smaller value of a curve is judged. The times are in order.
    pub fn error_floor(&self, times: &[f64], values: impl Iterator<Item = f64>) -> f64 {
        /// Values below this share of the mean add at most that share of the tolerance to the error of an integral.
        const SHARE_OF_MEAN: f64 = 0.01;
        if !self.is_integrand || times.len() < 2 {
            return 0.0;
        }
        let points: Vec<(f64, f64)> = times.iter().copied().zip(values.map(f64::abs)).collect();
        let area: f64 = points.windows(2).map(|pair| (pair[1].0 - pair[0].0) * pair[0].1.min(pair[1].1)).sum();
        SHARE_OF_MEAN * area / (times[times.len() - 1] - times[0])
    }

    /// A time as the user would write it.
    pub fn time(&self, time: f64) -> String {
        format!("{} {}", rounded(time / self.time_unit.size.value()), self.time_unit.name)
    }
}

/// Tells early that a solver which steps through time will not reach its horizon.
pub struct Headway {
    test_period: Option<f64>,
    /// The share of the budget that was spent at the last look, and the time reached then.
    last: Option<(f64, f64)>,
}

impl Headway {
    pub fn new(settings: &Settings) -> Self {
        Self { test_period: settings.test_period, last: None }
    }

    /// That is so if the steps have stopped growing, with the horizon still a million times further on. With tests they
    /// never grow, so the pace of two periods or more must not need half as much again as the budget.
    pub fn is_hopeless(&mut self, spent: f64, reached: f64, horizon: f64) -> bool {
        if spent < self.last.map_or(0.02, |(before, _)| 2.0 * before) {
            return false;
        }
        let Some((spent_before, before)) = self.last.replace((spent, reached)) else { return false };
        let needed = spent + (spent - spent_before) * (horizon - reached) / (reached - before);
        reached < 4.0 * before && horizon > 1e6 * reached
            || self.test_period.is_some_and(|period| reached - before >= 2.0 * period && needed > 1.5)
    }
}

pub fn too_many_steps() -> Diagnostic {
    Diagnostic::unlocated_limit("this takes too many steps")
        .help("ask about a shorter time, or allow more work with `--max-minutes`")
}
