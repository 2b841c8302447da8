//! One run: a trajectory is simulated to its end while a scorer records what an estimator needs.

use super::age_control::SteadyWindow;
use super::engine::{Outages, Sampler, SimulationState};
use crate::solve::system::CompiledModel;

/// The state of `sim` holds from now until just before `until`, in a trajectory of this weight.
#[derive(Clone, Copy)]
pub struct Sojourn<'a> {
    pub sim: &'a SimulationState<'a>,
    pub until: f64,
    pub weight: f64,
}

/// Reduces a run to a few scores. Each contribution has a weight, which is 1 without importance sampling.
pub trait Scorer: Clone + Sync {
    fn score_count(&self) -> usize;

    /// Prepares for a run, and returns the time at which it ends.
    fn begin_run(&mut self, sampler: &mut Sampler) -> f64;

    /// Changes the state in which a run has begun.
    fn adjust_start(&self, _sim: &mut SimulationState<'_>) {}

    /// The time before which no branch is worth starting, since it would end before anything is scored.
    fn splits_from(&self) -> f64 {
        0.0
    }

    /// Set if the present run watches the steady state, and goes on to the end of that window whatever happens.
    fn steady_window(&self) -> Option<SteadyWindow> {
        None
    }

    fn score_sojourn(&mut self, scores: &mut [f64], sojourn: Sojourn<'_>, sampler: &mut Sampler);

    /// Scores a failure or a restoration of the system, which ends an up time or an outage of length `after`.
    fn score_status_change(&mut self, _scores: &mut [f64], _sim: &SimulationState<'_>, _after: f64, _weight: f64) {}

    /// Scores the entry into a state, and returns whether the run ends there.
    fn enter_state(&mut self, _scores: &mut [f64], _sim: &SimulationState<'_>, _weight: f64) -> bool {
        false
    }

    /// If the outages of the system are all that it scores: whether a run ends at the first of them.
    fn needs_only_outages(&self) -> Option<bool> {
        None
    }

    /// Scores such outages in a window of time, and returns whether the run continues. One that starts with a later
    /// window goes on from the window before.
    fn score_outages(&self, _scores: &mut [f64], _window_start: f64, _outages: &Outages) -> bool {
        false
    }

    /// Completes the scores of a run.
    fn finish_run(&self, _scores: &mut [f64]) {}

    /// Whether the scores stay unbiased under splitting, where a branch lasts only while failure is near.
    fn supports_importance_sampling(&self) -> bool {
        true
    }

    /// Times at which sojourns are cut into strata, each of which gets a branch of its own.
    fn strata(&self, _outage_scale: f64) -> Vec<f64> {
        Vec::new()
    }
}

#[derive(Clone)]
pub struct Trajectory<'a> {
    pub sim: SimulationState<'a>,
    /// The time of the last failure or restoration of the system.
    last_status_change: f64,
}

/// The scorer of a run, its scores, and the limits of the run.
pub struct Scoring<'s, T> {
    pub scorer: &'s mut T,
    pub scores: &'s mut [f64],
    pub end: f64,
    /// The work at which the run is given up.
    pub max_work: u64,
}

impl<'a> Trajectory<'a> {
    pub fn new(model: &'a CompiledModel<'a>) -> Self {
        Self { sim: SimulationState::new(model), last_status_change: 0.0 }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.sim.copy_from(&other.sim);
        self.last_status_change = other.last_status_change;
    }

    /// Scores the initial state, which must have been drawn. Returns whether the run continues.
    pub fn begin<T: Scorer>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        self.last_status_change = 0.0;
        scoring.scorer.adjust_start(&mut self.sim);
        !scoring.scorer.enter_state(scoring.scores, &self.sim, weight)
    }

    /// Scores the present sojourn and the event that ends it. Returns whether the run continues.
    #[inline]
    pub fn advance<T: Scorer>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64, sampler: &mut Sampler) -> bool {
        let next = self.sim.next_time();
        let is_last = next > scoring.end || next == f64::INFINITY;
        let until = if is_last { scoring.end.next_up() } else { next };
        scoring.scorer.score_sojourn(scoring.scores, Sojourn { sim: &self.sim, until, weight }, sampler);
        !is_last && self.change(scoring, weight, sampler, SimulationState::step)
    }

    /// Applies and scores one event. Returns whether the run continues.
    #[inline]
    pub fn change<T: Scorer>(
        &mut self,
        scoring: &mut Scoring<'_, T>,
        weight: f64,
        sampler: &mut Sampler,
        event: impl FnOnce(&mut SimulationState<'a>, &mut Sampler),
    ) -> bool {
        let was_down = self.sim.is_down();
        event(&mut self.sim, sampler);
        self.score_change(was_down, scoring, weight) && sampler.work < scoring.max_work
    }

    #[inline]
    pub fn score_change<T: Scorer>(&mut self, was_down: bool, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        if self.sim.is_down() != was_down {
            scoring.scorer.score_status_change(
                scoring.scores,
                &self.sim,
                self.sim.now - self.last_status_change,
                weight,
            );
            self.last_status_change = self.sim.now;
        }
        !scoring.scorer.enter_state(scoring.scores, &self.sim, weight)
    }

    pub fn run_unweighted<T: Scorer>(&mut self, scoring: &mut Scoring<'_, T>, sampler: &mut Sampler) {
        self.sim.start_naturally(sampler);
        if self.begin(scoring, 1.0) {
            while self.advance(scoring, 1.0, sampler) {}
        }
    }
}
