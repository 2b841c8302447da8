//! Independent replications, run in parallel batches.
//!
//! Each batch has its own random stream and the batches are added in order, so the number of threads changes no result.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use serde::{Deserialize, Serialize};

use super::engine::{IndependentParts, Sampler};

use super::journal::Round;
use super::priorities::Priorities;
use super::rare_event::{Splitter, Splitting};
use super::stopping_rule::MIN_RUNS;
use super::sums::{Sums, Target};
use super::trajectory::{Scorer, Scoring, Trajectory};
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::system::CompiledModel;
use crate::solve::{Effort, Solved, Stage};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// A batch has about this much work, which outweighs setting it up, or more if a round would exceed `MAX_BATCHES`.
const WORK_PER_BATCH: f64 = 50_000.0;
const MAX_BATCHES: usize = 256;
/// Importance sampling has no reliable variance estimate below this effective sample size, unless the scores are so even
/// that it is this share of the runs, as it is when each run holds hundreds of branches.
const MIN_EFFECTIVE_SIZE: f64 = 100.0;
const EVEN_SHARE: f64 = 0.8;
/// A pilot may fall short of that size by this factor, by which its error is then multiplied. That leaves an effective
/// size of five, the least that shows an order of magnitude.
const MAX_PILOT_SHORTFALL: f64 = 20.0;
/// One run may take this fraction of the budget, so that enough runs for an interval fit into it.
const MIN_RUNS_PER_BUDGET: u64 = 32;
/// A run may always take this much work, however many experiments share the budget.
const MIN_WORK_LIMIT: u64 = 200_000;
/// A pilot that needs more than the budget divided by this is left rough, since the value may turn out not to matter.
const PILOT_BUDGET_DIVISOR: u64 = 200;
/// The relative rounding error of a result that involves no randomness.
const ROUNDING_ERROR: f64 = 1e-13;

/// A model, a way of scoring its runs, and what is to be estimated from the scores.
pub struct Experiment<'a, T> {
    pub model: &'a CompiledModel<'a>,
    pub scorer: T,
    pub targets: Vec<Target>,
    pub effort: Effort,
}

pub struct Replications<'a, T> {
    experiment: &'a Experiment<'a, T>,
    /// Set for importance sampling, and `None` for plain Monte Carlo.
    splitting: Option<Splitting<'a>>,
    pub totals: Totals,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Totals {
    pub runs: usize,
    pub work: u64,
    pub sums: Vec<Sums>,
    /// Empty but for a pilot of importance sampling.
    pub priorities: Priorities,
    is_random: bool,
}

impl Totals {
    /// After some more batches, which are added in order.
    pub fn with(&self, batches: Vec<Solved<Self>>) -> Solved<Self> {
        let mut totals = self.clone();
        batches.into_iter().try_for_each(|batch| batch.map(|batch| totals.merge(&batch)))?;
        Ok(totals)
    }
    fn merge(&mut self, other: &Self) {
        (self.runs, self.work) = (self.runs + other.runs, self.work + other.work);
        self.is_random |= other.is_random;
        self.priorities.merge(&other.priorities);
        self.sums.iter_mut().zip(&other.sums).for_each(|(sums, other)| sums.merge(other));
    }
}

impl<T> Experiment<'_, T> {
    fn share_of_events(&self) -> u64 {
        self.model.settings.max_events / self.effort.sharers as u64
    }

    pub fn budget(&self) -> u64 {
        (self.share_of_events() / if self.effort.stage == Stage::Final { 1 } else { PILOT_BUDGET_DIVISOR }).max(1)
    }

    /// The work at which a single run is abandoned.
    pub fn max_work_per_run(&self) -> u64 {
        (self.share_of_events() / MIN_RUNS_PER_BUDGET).max(self.model.settings.max_events.min(MIN_WORK_LIMIT))
    }

    pub fn sampler(&self, purpose: &str, first_run: usize) -> Sampler {
        Sampler::new(stream(self.model.settings.seed ^ self.effort.stream, purpose, first_run))
    }

    pub fn too_long(&self) -> Diagnostic {
        let limit = count(self.max_work_per_run() as usize);
        Diagnostic::unlocated_limit(format!("one run of the simulation takes more than {limit} events"))
            .help("raise the budget with `--max-events`, or ask for a measure over a shorter mission")
    }
}

impl<'a, T: Scorer> Replications<'a, T> {
    pub fn new(experiment: &'a Experiment<'a, T>, splitting: Option<Splitting<'a>>) -> Self {
        let totals = Totals { sums: vec![Sums::default(); experiment.targets.len()], ..Totals::default() };
        Self { experiment, splitting, totals }
    }

    pub fn work_per_run(&self) -> f64 {
        self.totals.work as f64 / self.totals.runs as f64
    }

    /// Whether all runs are the same, so that more would add nothing.
    pub fn is_deterministic(&self) -> bool {
        self.totals.runs > 0 && !self.totals.is_random
    }

    /// The estimate of a target, or `None` if the runs so far do not support one.
    pub fn estimate(&self, position: usize) -> Option<Estimate> {
        let estimate = self.totals.sums[position].estimate(&self.target(position), self.totals.runs as f64)?;
        if self.is_deterministic() {
            let rounding = if estimate.value().fract() == 0.0 { 0.0 } else { ROUNDING_ERROR };
            return Some(Estimate::relative(estimate.value(), rounding));
        }
        let is_pilot = self.experiment.effort.stage == Stage::Pilot;
        match self.shortfall_in_size(position) {
            _ if self.totals.runs < 2 => None,
            shortfall if shortfall <= 1.0 || !estimate.value().is_finite() => Some(estimate),
            // An order of magnitude may be enough to show that a value does not matter.
            shortfall if is_pilot && shortfall <= MAX_PILOT_SHORTFALL => {
                Some(estimate.widened((shortfall - 1.0) * estimate.error()))
            }
            _ => None,
        }
    }

    /// The factor by which the runs must grow until their variance can be trusted.
    fn shortfall_in_size(&self, position: usize) -> f64 {
        let size = self.totals.sums[position].effective_size(&self.experiment.targets[position]);
        // To drop a stratum for an outlier would bias the sum of them all.
        let is_trusted = self.splitting.is_none()
            || size >= EVEN_SHARE * self.totals.runs as f64
            || self.experiment.effort.stage == Stage::Stratum;
        if is_trusted { 0.0 } else { MIN_EFFECTIVE_SIZE / size }
    }

    /// The factor by which the runs are predicted to grow until a target meets a goal.
    pub fn growth_to_goal(&self, position: usize, goal: f64) -> f64 {
        let (target, runs) = (self.target(position), self.totals.runs as f64);
        let Some(intervals) = self.totals.sums[position].intervals(&target, runs) else { return f64::INFINITY };
        let [seen, unseen] = intervals.map(|estimate| target.precision(estimate) / goal);
        if self.is_deterministic() || seen + unseen == 0.0 {
            0.0
        } else {
            (seen * seen).max(unseen).max(self.shortfall_in_size(position))
        }
    }

    /// Importance sampling forces every outage, except those that do not even double the risk while they last.
    fn target(&self, position: usize) -> Target {
        let (target, sums) = (self.experiment.targets[position], &self.totals.sums[position]);
        let is_forced = self.splitting.is_some() && target.is_unseen_outage;
        let doubled = |total: f64| target.unseen_share * total.abs() / self.totals.runs as f64;
        let unseen = |own: f64, total: f64| if is_forced { own.min(doubled(total)) } else { own };
        Target {
            unseen_score: unseen(target.unseen_score, sums.total() / target.factor),
            unseen_divisor: unseen(target.unseen_divisor, sums.total_divisor()),
            ..target
        }
    }

    /// Whether plain and weighted replications, which estimate the same mean, differ by more than chance.
    pub fn contradicts(&self, other: &Self, position: usize) -> bool {
        Sums::contradict(
            (&self.totals.sums[position], self.target(position), self.totals.runs as f64),
            (&other.totals.sums[position], other.target(position), other.totals.runs as f64),
        )
    }

    /// The precision reached for a target; infinite if there is no estimate.
    pub fn precision(&self, position: usize) -> f64 {
        self.estimate(position).map_or(f64::INFINITY, |estimate| self.experiment.targets[position].precision(estimate))
    }

    /// The fewest runs for an interval. The first two show how many fit into a batch.
    pub fn run_fewest(&mut self) -> Solved<()> {
        self.run_more(2)?;
        self.run_more(MIN_RUNS - 2)
    }

    pub fn run_more(&mut self, runs: usize) -> Solved<()> {
        let size = match self.totals.runs {
            0 => 1,
            _ => ((WORK_PER_BATCH / self.work_per_run()) as usize).max(runs.div_ceil(MAX_BATCHES)),
        };
        let (first, first_failed) = (self.totals.runs, AtomicUsize::new(usize::MAX));
        let batch = |index: usize| {
            // Only the first failure is reported, so later batches need not be run.
            if index > first_failed.load(Ordering::Relaxed) {
                return Err(Diagnostic::unlocated("an earlier batch has failed"));
            }
            self.batch(first + index * size, size.min(runs - index * size))
                .inspect_err(|_| _ = first_failed.fetch_min(index, Ordering::Relaxed))
        };
        let run = |batches: Range<usize>| batches.into_par_iter().with_max_len(1).map(batch).collect();
        let (round, settings) =
            (Round { first_run: first, runs, batches: runs.div_ceil(size) }, self.experiment.model.settings);
        self.totals = match &settings.journal {
            Some(journal) => journal.after(&self.totals, round, settings, run)?,
            None => self.totals.with(run(0..round.batches))?,
        };
        Ok(())
    }

    fn batch(&self, first: usize, runs: usize) -> Solved<Totals> {
        let Experiment { model, targets, .. } = self.experiment;
        model.settings.progress.may_go_on()?;
        let purpose = self
            .splitting
            .as_ref()
            .map(|splitting| format!("\nweighted {} {}", splitting.generation, splitting.branches_per_sojourn));
        let mut sampler = self.experiment.sampler(purpose.as_deref().unwrap_or("\nplain"), first);
        let (mut scorer, mut trajectory) = (self.experiment.scorer.clone(), Trajectory::new(model));
        let (mut scores, mut sums) = (vec![0.0; scorer.score_count()], vec![Sums::default(); targets.len()]);
        let mut splitter = self.splitting.as_ref().map(|splitting| Splitter::new(splitting, &scorer, &trajectory));
        let max_work_per_run = self.experiment.max_work_per_run();
        let mut independent =
            scorer.needs_only_outages().and_then(|ends_early| Some((IndependentParts::new(model)?, ends_early)));
        for _ in 0..runs {
            scores.fill(0.0);
            sampler.work += 1 + (targets.len() + scores.len()) as u64 / 8;
            let max_work = sampler.work + max_work_per_run;
            sampler.horizon = scorer.begin_run(&mut sampler);
            let mut scoring = Scoring { scorer: &mut scorer, scores: &mut scores, end: sampler.horizon, max_work };
            match (&mut splitter, &mut independent) {
                (Some(splitter), _) => splitter.run(&mut trajectory, &mut scoring, &mut sampler),
                (None, Some((parts, ends_early))) => {
                    let score = |from, outages: &_| scoring.scorer.score_outages(scoring.scores, from, outages);
                    parts.run(scoring.end, *ends_early, max_work, &mut sampler, score)
                }
                (None, None) => trajectory.run_unweighted(&mut scoring, &mut sampler),
            }
            if sampler.work >= max_work {
                return Err(sampler.take_fault().unwrap_or_else(|| self.experiment.too_long()));
            }
            scorer.finish_run(&mut scores);
            sums.iter_mut().zip(targets).for_each(|(sums, target)| sums.add(target, &scores));
        }
        let priorities = splitter.map(Splitter::into_priorities).unwrap_or_default();
        Ok(Totals { runs, work: sampler.work, sums, priorities, is_random: sampler.is_used })
    }
}
