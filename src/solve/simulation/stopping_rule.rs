//! Decides how many runs to make, and whether plain or weighted ones get there sooner.

use super::preanalysis::{ImportanceFunction, Sketch};
use super::replications::{Experiment, Replications};
use super::walk::Tally;
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::solve::{Simulated, Solved};

/// No interval rests on fewer runs than this, unless that was asked for.
const MIN_RUNS: usize = 32;
/// The work with which plain and weighted runs are tried out, as a share of the budget.
const TRIAL: u64 = 500;
const MIN_TRIAL: u64 = 50_000;
/// Plain runs meet rare events if the precision squared, times their number, is above this: one in 25 or fewer.
const RARE: f64 = 100.0;
/// A goal that is out of reach gets this share of the budget.
const IN_VAIN: u64 = 8;
/// `runs:` may take this many budgets.
const BUDGETS_FOR_RUNS: u64 = 20;

/// Nothing if no run showed what the estimate needs.
pub type Finding = (Option<Estimate>, Simulated);

pub struct StoppingRule<'a, T> {
    pub experiment: &'a Experiment<'a, T>,
    /// The targets that are held to the goal.
    pub open: Vec<usize>,
    pub default_min_runs: usize,
    /// For the guide.
    pub mission: f64,
    pub sketches: &'a dyn Fn() -> Solved<&'a [Sketch]>,
    /// Looks at the runs after each round, and may call the whole off.
    pub is_spoilt: &'a dyn Fn(&Replications<'_, T>) -> bool,
}

impl<T: Tally> StoppingRule<'_, T> {
    /// A finding for each target, unless it was called off.
    pub fn run(&self) -> Solved<Option<Vec<Finding>>> {
        let (mut plain, budget) = (Replications::new(self.experiment, None), self.experiment.budget());
        let goal = match self.experiment.effort.goal {
            Goal::Runs(runs) => return self.run_exactly(plain, runs),
            Goal::Precision(goal) => goal.0,
        };
        let trial = (budget / TRIAL).max(MIN_TRIAL.min(budget / IN_VAIN));
        self.pursue(&mut plain, &self.open, goal, trial)?;
        let is_rare = |&target: &usize| {
            let spread = plain.precision(target).powi(2) * plain.totals.runs as f64;
            needed(&plain, target, goal) > (10 * trial) as f64 && spread > RARE
        };
        let rare: Vec<usize> = self.open.iter().copied().filter(is_rare).collect();
        let guide = match rare.is_empty() || !self.experiment.tally.can_be_weighted() || (self.is_spoilt)(&plain) {
            true => None,
            false => Some(ImportanceFunction::new(self.experiment.model, (self.sketches)()?, self.mission)),
        };
        let (mut weighted, mut left) = (None, self.open.clone());
        if let Some(Ok(guide)) = &guide {
            let mut replications = Replications::new(self.experiment, Some(guide));
            match self.take_over(&mut replications, &plain, &rare, goal, trial) {
                Ok(taken) => left.retain(|target| !taken.contains(target)),
                Err(mistake) if mistake.is_error() => return Err(mistake),
                // Weighted runs that are too long leave it to the plain ones.
                Err(_) => {}
            }
            weighted = Some(replications);
        }
        let spent = weighted.as_ref().map_or(0, |weighted| weighted.totals.work);
        self.pursue(&mut plain, &left, goal, budget.saturating_sub(spent).max(budget / IN_VAIN))?;
        if (self.is_spoilt)(&plain) || weighted.as_ref().is_some_and(self.is_spoilt) {
            return Ok(None);
        }
        let obstacle = guide.as_ref().and_then(|guide| guide.as_ref().err().copied());
        let finding = |target: usize| {
            let is_contradicted = weighted.as_ref().is_some_and(|weighted| plain.contradicts(weighted, target));
            let better = weighted
                .as_ref()
                .filter(|weighted| !is_contradicted && weighted.precision(target) < plain.precision(target));
            let obstacle = obstacle.or(is_contradicted.then_some("weighted runs contradict the plain ones"));
            let replications = better.unwrap_or(&plain);
            let fell_short = replications.precision(target) > goal && !replications.is_certain();
            let simulated = Simulated {
                runs: replications.totals.runs,
                is_weighted: better.is_some(),
                fell_short,
                obstacle: obstacle.filter(|_| fell_short),
                ..Simulated::default()
            };
            (replications.estimate(target), simulated)
        };
        Ok(Some((0..self.experiment.targets.len()).map(finding).collect()))
    }

    /// Tries weighted runs, and goes on with them where they do better. Gives the targets that they have dealt with.
    fn take_over(
        &self,
        weighted: &mut Replications<'_, T>,
        plain: &Replications<'_, T>,
        rare: &[usize],
        goal: f64,
        trial: u64,
    ) -> Solved<Vec<usize>> {
        self.pursue(weighted, rare, goal, trial)?;
        let is_better = |&target: &usize| {
            needed(weighted, target, goal) < needed(plain, target, goal) || plain.precision(target) >= 0.5
        };
        let mut taken: Vec<usize> = rare.iter().copied().filter(is_better).collect();
        if !taken.is_empty() {
            self.pursue(weighted, &taken, goal, self.experiment.budget())?;
        }
        taken.retain(|&target| weighted.precision(target).is_finite() && !plain.contradicts(weighted, target));
        Ok(taken)
    }

    fn run_exactly(&self, mut replications: Replications<'_, T>, runs: usize) -> Solved<Option<Vec<Finding>>> {
        let budget = BUDGETS_FOR_RUNS.saturating_mul(self.experiment.budget()) as f64;
        replications.run_more(2)?;
        while replications.totals.runs < runs && !replications.is_certain() {
            let affordable = (budget / replications.work_of_run()) as usize;
            let most =
                if runs > 2 * affordable { affordable / (BUDGETS_FOR_RUNS * IN_VAIN) as usize } else { affordable };
            match runs.min(most).min(32 * replications.totals.runs).saturating_sub(replications.totals.runs) {
                0 => break,
                more => replications.run_more(more)?,
            }
            if (self.is_spoilt)(&replications) {
                return Ok(None);
            }
        }
        let fell_short = replications.totals.runs < runs && !replications.is_certain();
        let simulated = Simulated { runs: replications.totals.runs, fell_short, ..Simulated::default() };
        Ok(Some((0..self.experiment.targets.len()).map(|target| (replications.estimate(target), simulated)).collect()))
    }

    /// Runs until some targets meet the goal, or the work reaches a budget.
    fn pursue(&self, replications: &mut Replications<'_, T>, targets: &[usize], goal: f64, budget: u64) -> Solved<()> {
        if replications.totals.runs == 0 {
            replications.run_more(2)?;
        }
        let whole = self.experiment.budget();
        while !replications.is_certain() && !(self.is_spoilt)(replications) {
            let (done, each) = (replications.totals.runs as f64, replications.work_of_run());
            let wanted = |&target: &usize| match needed(replications, target, goal) {
                _ if replications.precision(target) <= goal => 0.0,
                work if work > 2.0 * whole as f64 => (whole / IN_VAIN) as f64 / each,
                work => (1.03 * work / each).max(1.05 * done),
            };
            let wanted = targets.iter().map(wanted).fold(self.default_min_runs as f64, f64::max);
            let growth = if done < 1000.0 { 16.0 } else { 6.0 };
            let next = (wanted.min(budget as f64 / each).max(MIN_RUNS as f64).min(growth * done)).ceil() as usize;
            if next as f64 <= 1.01 * done {
                break;
            }
            replications.run_more(next - replications.totals.runs)?;
        }
        Ok(())
    }
}

/// The work in all that would bring a target to the goal.
fn needed<T: Tally>(replications: &Replications<'_, T>, target: usize, goal: f64) -> f64 {
    replications.totals.work as f64 * (replications.precision(target) / goal).powi(2)
}
