//! Decides by pilot runs whether importance sampling needs less work than plain runs, and how it is best done.
//!
//! Each round first trains the priorities of the forced events, and then tries some numbers of branches. Rounds grow
//! until they are a small share of the work that the best kind of run predicts.

use std::sync::Arc;

use super::preanalysis::ImportanceFunction;
use super::rare_event::Splitting;
use super::replications::Replications;
use super::stopping_rule::{MIN_RUNS, StoppingRule};
use super::trajectory::Scorer;
use crate::solve::Solved;

/// No further kind of run is tried if one would finish within the work of this many pilots.
pub const MAX_AFFORDABLE_PILOTS: f64 = 8.0;
/// Pilots grow by this factor until the best predicts at most `MAX_PILOTS_TO_GOAL` times their work.
const PILOT_GROWTH: u64 = 4;
const MAX_PILOTS_TO_GOAL: f64 = 100.0;
/// The work of a pilot is spread over this many steps of training. Each learns from branches that the last one found.
const TRAINING_STEPS: u64 = 3;
/// Training follows at most this many of the targets of a sweep.
const MAX_TRAINED_TARGETS: usize = 8;
/// The numbers of branches for each sojourn that are tried: in this order, or from the fewest if runs are long.
/// Many suit a short mission, and few suit a model
/// whose main trajectory has most of the variance.
const BRANCHES_PER_SOJOURN: [f64; 3] = [1.0, 0.125, 8.0];
/// With one branch for each sojourn, the main trajectory takes about this share of the work.
const SHARE_OF_MAIN: f64 = 0.25;
/// Plain runs rest on fewer assumptions, so weighted ones must predict this many times less work.
const MIN_ADVANTAGE: f64 = 1.5;
/// At this relative half-width, plain runs have too few hits to predict the work that a finer goal needs.
const UNUSABLE_PRECISION: f64 = 0.5;

pub struct Competition<'a, 'r, T> {
    pub rule: &'a StoppingRule<'r, T>,
    pub importance_function: &'a ImportanceFunction<'a>,
    /// Those for which plain runs are costly.
    pub targets: &'a [usize],
    pub goal: f64,
}

impl<'a, T: Scorer> Competition<'a, '_, T> {
    /// Returns the best weighted runs, continued for the targets where they do better, and the targets that they serve.
    /// `pilots` are the least and the most work for one pilot.
    pub fn run(
        &self,
        plain: &mut Replications<'_, T>,
        pilots: [u64; 2],
    ) -> Solved<(Option<Replications<'a, T>>, Vec<usize>)> {
        let Some(mut weighted) = unless_limited(self.best_weighted(plain, pilots))?.flatten() else {
            return Ok((None, Vec::new()));
        };
        let is_better = |&target: &usize| {
            let [own, by_plain] = [&weighted, &*plain].map(|kind| self.rule.predicted_work(kind, target, self.goal));
            MIN_ADVANTAGE * own < by_plain
                || self.goal < UNUSABLE_PRECISION && plain.precision(target) >= UNUSABLE_PRECISION
        };
        let mut taken: Vec<usize> = self.targets.iter().copied().filter(is_better).collect();
        let budget = self.rule.experiment.budget();
        if !taken.is_empty()
            && unless_limited(self.rule.run_to_goal(&mut weighted, &taken, self.goal, budget))?.is_none()
        {
            taken.clear();
        }
        taken.retain(|&target| weighted.precision(target).is_finite() && !plain.contradicts(&weighted, target));
        Ok((Some(weighted), taken))
    }

    fn best_weighted(
        &self,
        plain: &mut Replications<'_, T>,
        [mut pilot, max_pilot]: [u64; 2],
    ) -> Solved<Option<Replications<'a, T>>> {
        let (experiment, importance_function) = (self.rule.experiment, self.importance_function);
        let mut splitting = Splitting::untrained(importance_function, 1.0);
        loop {
            self.rule.run_to_goal(plain, self.targets, self.goal, pilot)?;
            let by_plain = self.predictions(plain);
            let (mut most, mut best) = (by_plain.iter().copied().fold(0.0, f64::max), None);
            let fits = |work_per_run: f64, most: f64| {
                MIN_ADVANTAGE * MIN_RUNS as f64 * work_per_run < most.min(experiment.budget() as f64)
            };
            if !fits(plain.work_per_run() * (1 + importance_function.work_of_lookup()) as f64, most) {
                return Ok(None);
            }
            let work_per_run = self.train(&mut splitting, pilot)?;
            let mut kinds = BRANCHES_PER_SOJOURN;
            if MIN_RUNS as f64 * work_per_run > MAX_AFFORDABLE_PILOTS * pilot as f64 {
                kinds.sort_by(f64::total_cmp);
            }
            for branches_per_sojourn in kinds {
                let work_per_run = work_per_run * (SHARE_OF_MAIN + (1.0 - SHARE_OF_MAIN) * branches_per_sojourn);
                // The fewest runs of a later kind must cost far less than what an earlier one predicts.
                let is_promising = fits(if best.is_some() { PILOT_GROWTH as f64 } else { 1.0 } * work_per_run, most);
                if most <= MAX_AFFORDABLE_PILOTS * pilot as f64 || !is_promising {
                    continue;
                }
                let kind = Splitting { branches_per_sojourn, tallied: Vec::new(), ..splitting.clone() };
                let mut weighted = Replications::new(experiment, Some(kind));
                self.rule.run_to_goal(&mut weighted, self.targets, self.goal, pilot)?;
                let works = self.predictions(&weighted).into_iter().zip(&by_plain).map(|(own, &plain)| own.min(plain));
                most = most.min(works.clone().fold(0.0, f64::max));
                let ln_work: f64 = works.map(f64::ln).sum();
                best = best.filter(|&(least, _)| least <= ln_work).or(Some((ln_work, weighted)));
            }
            let spent = best.as_ref().map_or(u64::MAX, |(_, weighted)| weighted.totals.work.max(pilot));
            if most <= MAX_PILOTS_TO_GOAL * spent as f64 || spent >= max_pilot {
                return Ok(best.map(|(_, weighted)| weighted));
            }
            pilot = (PILOT_GROWTH * spent).min(max_pilot);
        }
    }

    /// The work that each target would need. Where nothing has been seen, it is a large finite number.
    fn predictions(&self, replications: &Replications<'_, T>) -> Vec<f64> {
        let work = |&target: &usize| self.rule.predicted_work(replications, target, self.goal).min(u64::MAX as f64);
        self.targets.iter().map(work).collect()
    }

    /// Improves the priorities by runs that are then discarded, and returns the work of one run.
    fn train(&self, splitting: &mut Splitting<'a>, work: u64) -> Solved<f64> {
        let (experiment, mut work_per_run) = (self.rule.experiment, 0.0);
        let followed = || self.targets.iter().rev().step_by(self.targets.len().div_ceil(MAX_TRAINED_TARGETS));
        for _ in 0..TRAINING_STEPS {
            let mut pilot = Replications::new(experiment, Some(splitting.clone()));
            pilot.run_more(2)?;
            while pilot.totals.work < work / TRAINING_STEPS {
                let left = (work / TRAINING_STEPS - pilot.totals.work) as f64 / pilot.work_per_run();
                pilot.run_more((left as usize + 1).min(MIN_RUNS * pilot.totals.runs))?;
            }
            Arc::make_mut(&mut splitting.priorities).merge(&pilot.totals.priorities);
            // Each score is weighed against its own mean, which the first step only has to find.
            let weights = followed().flat_map(|&position| {
                let (target, sums) = (&experiment.targets[position], &pilot.totals.sums[position]);
                let totals = [(Some(target.score), sums.total() / target.factor), (target.per, sums.total_divisor())];
                totals.map(|(score, total)| {
                    score.zip(Some(pilot.totals.runs as f64 / total).filter(|weight| weight.is_normal()))
                })
            });
            let weights: Vec<(usize, f64)> = weights.flatten().collect();
            if weights.len() > splitting.tallied.len() {
                splitting.tallied = weights;
            }
            (splitting.generation, work_per_run) = (splitting.generation + 1, pilot.work_per_run());
        }
        Ok(work_per_run)
    }
}

/// Nothing if weighted runs exceed a limit on their work, since plain runs can then continue.
fn unless_limited<T>(outcome: Solved<T>) -> Solved<Option<T>> {
    outcome.map(Some).or_else(|failure| if failure.is_error() { Err(failure) } else { Ok(None) })
}
