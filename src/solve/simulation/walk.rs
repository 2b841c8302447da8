//! One run: a history that is followed to its end while a tally keeps score.

use super::engine::{CompiledModel, Sampler, SimulationState};

/// Turns what happens in a run into a few numbers. Everything is added with a weight, which is 1 in a plain run.
pub trait Tally: Clone + Sync {
    fn scores(&self) -> usize;

    /// Gets ready for a run, and says until when it is followed.
    fn begin(&mut self, sampler: &mut Sampler) -> f64;

    /// The sim stays as it is from now until just before a time.
    fn stay(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, until: f64, weight: f64, sampler: &mut Sampler);

    /// It has just gone down, or come up, after so long the other way.
    fn flip(&mut self, _scores: &mut [f64], _world: &SimulationState<'_>, _after: f64, _weight: f64) {}

    /// Whether the run ends here.
    fn arrive(&mut self, _scores: &mut [f64], _world: &SimulationState<'_>, _weight: f64) -> bool {
        false
    }

    /// Completes the scores of a run.
    fn close(&self, _scores: &mut [f64]) {}

    /// Whether its scores are still right in weighted runs, where a branch lives only while failure is near.
    fn can_be_weighted(&self) -> bool {
        true
    }

    /// Times that deserve as much effort for the stretch before them as all the rest gets.
    fn landmarks(&self, _exposure: f64) -> Vec<f64> {
        Vec::new()
    }
}

#[derive(Clone)]
pub struct History<'a> {
    pub sim: SimulationState<'a>,
    /// When it last went down or came up.
    flipped_at: f64,
}

/// The tally of a run with its scores, and the time at which the run ends.
pub struct Scoring<'s, T> {
    pub tally: &'s mut T,
    pub scores: &'s mut [f64],
    pub end: f64,
    /// The work at which the run is given up.
    pub max_work: u64,
}

impl<'a> History<'a> {
    pub fn new(model: &'a CompiledModel<'a>) -> Self {
        Self { sim: SimulationState::new(model), flipped_at: 0.0 }
    }

    /// After its sim has been started. Says whether there is anything to follow.
    pub fn begin<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        self.flipped_at = 0.0;
        !scoring.tally.arrive(scoring.scores, &self.sim, weight)
    }

    /// Scores the present stay and the event that ends it. Says whether the history goes on.
    #[inline]
    pub fn advance<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64, sampler: &mut Sampler) -> bool {
        let next = self.sim.next_time();
        if next > scoring.end || next == f64::INFINITY {
            scoring.tally.stay(scoring.scores, &self.sim, scoring.end.next_up(), weight, sampler);
            return false;
        }
        scoring.tally.stay(scoring.scores, &self.sim, next, weight, sampler);
        self.change(scoring, weight, sampler, SimulationState::step)
    }

    /// Scores one event. Says whether the history goes on.
    #[inline]
    pub fn change<T: Tally>(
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
    pub fn score_change<T: Tally>(&mut self, was_down: bool, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        if self.sim.is_down() != was_down {
            scoring.tally.flip(scoring.scores, &self.sim, self.sim.now - self.flipped_at, weight);
            self.flipped_at = self.sim.now;
        }
        !scoring.tally.arrive(scoring.scores, &self.sim, weight)
    }

    pub fn run_plainly<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, sampler: &mut Sampler) {
        self.sim.start_naturally(sampler);
        if self.begin(scoring, 1.0) {
            while self.advance(scoring, 1.0, sampler) {}
        }
    }
}
