//! How far the solvers have come, for another thread to watch, and what may stop them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use super::Solved;
use crate::ir::Goal;
use crate::source::Diagnostic;

/// The relative half-width that a sample has reached, and its goal unless the number of runs is given.
type Precision = (f64, Option<f64>);

#[derive(Debug, Default)]
pub struct Progress {
    /// How many models have been put to a solver so far, and how many of those it has finished.
    pub begun: AtomicUsize,
    pub finished: AtomicUsize,
    samples_begun: AtomicUsize,
    /// Of each sample that is growing now.
    precisions: Mutex<BTreeMap<usize, Precision>>,
    deadline: Option<Instant>,
    /// Another thread sets it to stop the work.
    stop: Option<Arc<AtomicBool>>,
    /// Why the work cannot go on, if an executor has failed.
    failure: OnceLock<String>,
}

/// Reports the precision of one sample, until it is dropped.
pub struct PrecisionReporter<'a> {
    progress: &'a Progress,
    sample: usize,
}

impl Progress {
    pub fn within(time: Duration) -> Self {
        Self { deadline: Instant::now().checked_add(time), ..Self::default() }
    }

    pub fn until(stop: Option<Arc<AtomicBool>>) -> Self {
        Self { stop, ..Self::default() }
    }

    /// Ends all the work, and gives the error for that.
    pub fn abandon(&self, reason: String) -> Diagnostic {
        Diagnostic::unlocated(self.failure.get_or_init(|| reason))
    }

    /// Whatever was found after this became an error is incomplete.
    pub fn require_unbroken(&self) -> Solved<()> {
        match self.failure.get() {
            _ if self.stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed)) => {
                Err(Diagnostic::unlocated("the run was stopped"))
            }
            Some(reason) => Err(Diagnostic::unlocated(reason)),
            None => Ok(()),
        }
    }

    /// For long work to call now and then.
    pub fn may_go_on(&self) -> Solved<()> {
        self.require_unbroken()?;
        match self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            true => Err(Diagnostic::unlocated_limit("the time for solving this ran out")),
            false => Ok(()),
        }
    }

    pub fn reporter(&self) -> PrecisionReporter<'_> {
        PrecisionReporter { progress: self, sample: self.samples_begun.fetch_add(1, Ordering::Relaxed) }
    }

    /// That of the sample which began first, so that the draws of an uncertain model count and not the runs in each.
    pub fn precision(&self) -> Option<Precision> {
        self.precisions().values().next().copied()
    }

    fn precisions(&self) -> MutexGuard<'_, BTreeMap<usize, Precision>> {
        self.precisions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PrecisionReporter<'_> {
    /// Reports the worst of the relative half-widths. With none, nothing is known yet.
    pub fn report(&self, reached: impl Iterator<Item = f64>, goal: Goal) {
        let goal = if let Goal::Precision(goal) = goal { Some(goal.0) } else { None };
        let worst = reached.reduce(f64::max).unwrap_or(f64::INFINITY);
        self.progress.precisions().insert(self.sample, (worst, goal));
    }
}

impl Drop for PrecisionReporter<'_> {
    fn drop(&mut self) {
        self.progress.precisions().remove(&self.sample);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outermost_sample_shows_until_it_ends() {
        let progress = Progress::default();
        let (outer, inner) = (progress.reporter(), progress.reporter());
        inner.report([0.5].into_iter(), Goal::Runs(10));
        outer.report([0.02, 0.03].into_iter(), Goal::Precision(0.01.into()));
        assert_eq!(progress.precision(), Some((0.03, Some(0.01))));
        drop(outer);
        assert_eq!(progress.precision(), Some((0.5, None)));
        drop(inner);
        assert_eq!(progress.precision(), None);
    }
}
