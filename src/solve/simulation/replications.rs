//! Runs in batches, each with a stream of its own and added up in order, so that threads change nothing.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::engine::{CompiledModel, Sampler};
use super::preanalysis::ImportanceFunction;
use super::rare_event::Brancher;
use super::sums::{Sums, Target};
use super::walk::{History, Scoring, Tally};
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::{Effort, Solved};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// A batch has about this much work, or more if a round would otherwise have too many.
const WORK_OF_BATCH: f64 = 50_000.0;
const MAX_BATCHES: usize = 256;
/// Weighted runs say nothing about their own error until about this many of them count.
const MIN_WEIGHTED_HITS: f64 = 100.0;

/// A model, a way of scoring its runs, and what is to be estimated from the scores.
pub struct Experiment<'a, T> {
    pub model: &'a CompiledModel<'a>,
    pub tally: T,
    pub targets: Vec<Target>,
    pub effort: Effort,
}

pub struct Replications<'a, T> {
    experiment: &'a Experiment<'a, T>,
    /// Set if the runs are weighted.
    guide: Option<&'a ImportanceFunction<'a>>,
    pub totals: Totals,
}

#[derive(Clone, Default)]
pub struct Totals {
    pub runs: usize,
    pub work: u64,
    pub sums: Vec<Sums>,
    is_random: bool,
}

impl Totals {
    fn merge(&mut self, other: &Self) {
        (self.runs, self.work) = (self.runs + other.runs, self.work + other.work);
        self.is_random |= other.is_random;
        self.sums.iter_mut().zip(&other.sums).for_each(|(sums, other)| sums.merge(other));
    }
}

impl<T> Experiment<'_, T> {
    pub fn budget(&self) -> u64 {
        (self.model.settings.max_events / self.effort.sharers as u64).max(1)
    }

    /// There must be room for a few dozen.
    pub fn max_work_of_run(&self) -> u64 {
        (self.budget() / 32).max(self.model.settings.max_events.min(200_000))
    }

    pub fn sampler(&self, purpose: &str, first_run: usize) -> Sampler {
        Sampler::new(stream(self.model.settings.seed ^ self.effort.stream, purpose, first_run))
    }

    pub fn too_long(&self) -> Diagnostic {
        let most = count(self.max_work_of_run() as usize);
        Diagnostic::unlocated_limit(format!("one run of the simulation takes more than {most} events"))
            .help("raise the budget with `--max-events`, or ask for a measure over a shorter mission")
    }
}

impl<'a, T: Tally> Replications<'a, T> {
    pub fn new(experiment: &'a Experiment<'a, T>, guide: Option<&'a ImportanceFunction<'a>>) -> Self {
        Self {
            experiment,
            guide,
            totals: Totals { sums: vec![Sums::default(); experiment.targets.len()], ..Totals::default() },
        }
    }

    pub fn work_of_run(&self) -> f64 {
        self.totals.work as f64 / self.totals.runs as f64
    }

    /// Whether all runs are the same, so that more would add nothing.
    pub fn is_certain(&self) -> bool {
        self.totals.runs > 0 && !self.totals.is_random
    }

    /// Nothing if the runs so far cannot tell.
    pub fn estimate(&self, position: usize) -> Option<Estimate> {
        let (target, sums) = (&self.experiment.targets[position], &self.totals.sums[position]);
        // Weighted runs bring about every outage but those of parts whose failure does not even double the risk.
        let mean_score = sums.total() / target.factor / self.totals.runs as f64;
        let target = &Target {
            hidden: if self.guide.is_some() && target.hides_outage {
                target.hidden.min(mean_score)
            } else {
                target.hidden
            },
            ..*target
        };
        let estimate = sums.estimate(target, self.totals.runs as f64).filter(|_| self.totals.runs > 1)?;
        match self.guide {
            _ if self.is_certain() => {
                Some(Estimate::relative(estimate.value(), if estimate.value().fract() == 0.0 { 0.0 } else { 1e-13 }))
            }
            Some(_) if sums.hits(target) < MIN_WEIGHTED_HITS && estimate.value().is_finite() => None,
            _ => Some(estimate),
        }
    }

    /// Whether two kinds of run, which must agree on every mean, differ by more than chance.
    pub fn contradicts(&self, other: &Self, position: usize) -> bool {
        let (own, others) = (&self.totals, &other.totals);
        own.sums[position].contradict(own.runs as f64, &others.sums[position], others.runs as f64)
    }

    /// The precision reached for a target; infinite if there is no estimate.
    pub fn precision(&self, position: usize) -> f64 {
        self.estimate(position).map_or(f64::INFINITY, |estimate| self.experiment.targets[position].precision(estimate))
    }

    pub fn run_more(&mut self, runs: usize) -> Solved<()> {
        let size = match self.totals.runs {
            0 => 1,
            _ => ((WORK_OF_BATCH / self.work_of_run()) as usize).max(runs.div_ceil(MAX_BATCHES)),
        };
        let (first, first_failed) = (self.totals.runs, AtomicUsize::new(usize::MAX));
        let batch = |index: usize| {
            // Only the first failure is reported, so later batches need not be run.
            let found = (index < first_failed.load(Ordering::Relaxed))
                .then(|| self.batch(first + index * size, size.min(runs - index * size)))?;
            if found.is_err() {
                first_failed.fetch_min(index, Ordering::Relaxed);
            }
            Some(found)
        };
        let batches: Vec<_> = (0..runs.div_ceil(size)).into_par_iter().with_max_len(1).map(batch).collect();
        batches.into_iter().flatten().try_for_each(|batch| batch.map(|batch| self.totals.merge(&batch)))
    }

    fn batch(&self, first: usize, runs: usize) -> Solved<Totals> {
        let Experiment { model, targets, .. } = self.experiment;
        model.settings.progress.may_go_on()?;
        let mut sampler = self.experiment.sampler(if self.guide.is_some() { "\nweighted" } else { "\nplain" }, first);
        let (mut tally, mut history) = (self.experiment.tally.clone(), History::new(model));
        let (mut scores, mut sums) = (vec![0.0; tally.scores()], vec![Sums::default(); targets.len()]);
        let mut brancher = self.guide.map(|guide| Brancher::new(guide, &tally));
        let max_work_of_run = self.experiment.max_work_of_run();
        for _ in 0..runs {
            scores.fill(0.0);
            sampler.work += 1 + (targets.len() + scores.len()) as u64 / 8;
            sampler.horizon = tally.begin(&mut sampler);
            let max_work = sampler.work + max_work_of_run;
            let mut scoring = Scoring { tally: &mut tally, scores: &mut scores, end: sampler.horizon, max_work };
            match &mut brancher {
                Some(brancher) => brancher.run(&mut history, &mut scoring, &mut sampler),
                None => history.run_plainly(&mut scoring, &mut sampler),
            }
            if sampler.work >= max_work {
                return Err(sampler.take_fault().unwrap_or_else(|| self.experiment.too_long()));
            }
            tally.close(&mut scores);
            sums.iter_mut().zip(targets).for_each(|(sums, target)| sums.take(target, &scores));
        }
        Ok(Totals { runs, work: sampler.work, sums, is_random: sampler.is_used })
    }
}
