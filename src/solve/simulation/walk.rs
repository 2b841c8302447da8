//! One run: a history that is followed to its end while a tally keeps score.

use super::engine::{Blueprint, Dice, World};

/// Turns what happens in a run into a few numbers. Everything is added with a weight, which is 1 in a plain run.
pub trait Tally: Clone + Sync {
    fn scores(&self) -> usize;

    /// Gets ready for a run, and says until when it is followed.
    fn begin(&mut self, dice: &mut Dice) -> f64;

    /// The world stays as it is from now until just before a time.
    fn stay(&mut self, scores: &mut [f64], world: &World<'_>, until: f64, weight: f64, dice: &mut Dice);

    /// It has just gone down, or come up, after so long the other way.
    fn flip(&mut self, _scores: &mut [f64], _world: &World<'_>, _after: f64, _weight: f64) {}

    /// Whether the run ends here.
    fn arrive(&mut self, _scores: &mut [f64], _world: &World<'_>, _weight: f64) -> bool {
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
    pub world: World<'a>,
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
    pub fn new(blueprint: &'a Blueprint<'a>) -> Self {
        Self { world: World::new(blueprint), flipped_at: 0.0 }
    }

    /// After its world has been started. Says whether there is anything to follow.
    pub fn begin<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        self.flipped_at = 0.0;
        !scoring.tally.arrive(scoring.scores, &self.world, weight)
    }

    /// Scores the present stay and the event that ends it. Says whether the history goes on.
    #[inline]
    pub fn advance<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, weight: f64, dice: &mut Dice) -> bool {
        let next = self.world.next_time();
        if next > scoring.end || next == f64::INFINITY {
            scoring.tally.stay(scoring.scores, &self.world, scoring.end.next_up(), weight, dice);
            return false;
        }
        scoring.tally.stay(scoring.scores, &self.world, next, weight, dice);
        self.change(scoring, weight, dice, World::step)
    }

    /// Scores one event. Says whether the history goes on.
    #[inline]
    pub fn change<T: Tally>(
        &mut self,
        scoring: &mut Scoring<'_, T>,
        weight: f64,
        dice: &mut Dice,
        event: impl FnOnce(&mut World<'a>, &mut Dice),
    ) -> bool {
        let was_down = self.world.is_down();
        event(&mut self.world, dice);
        self.score_change(was_down, scoring, weight) && dice.work < scoring.max_work
    }

    #[inline]
    pub fn score_change<T: Tally>(&mut self, was_down: bool, scoring: &mut Scoring<'_, T>, weight: f64) -> bool {
        if self.world.is_down() != was_down {
            scoring.tally.flip(scoring.scores, &self.world, self.world.now - self.flipped_at, weight);
            self.flipped_at = self.world.now;
        }
        !scoring.tally.arrive(scoring.scores, &self.world, weight)
    }

    pub fn run_plainly<T: Tally>(&mut self, scoring: &mut Scoring<'_, T>, dice: &mut Dice) {
        self.world.start_naturally(dice);
        if self.begin(scoring, 1.0) {
            while self.advance(scoring, 1.0, dice) {}
        }
    }
}
