//! Sequential stopping rule for independent replications.
//!
//! Runs are added in rounds until the 95% half-width meets the goal. After a pilot of plain Monte Carlo, a rare target
//! goes to importance sampling if that needs less work. See docs/methods.md, "`simulation`".

use super::preanalysis::{ImportanceFunction, ReachabilityGraph};
use super::replications::{Experiment, Replications};
use super::trajectory::Scorer;
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::solve::{Simulated, Solved};

/// No interval rests on fewer runs than this, unless that was asked for.
const MIN_RUNS: usize = 32;
/// A pilot gets the budget divided by this, but at least `MIN_PILOT_WORK`: enough to estimate a variance cheaply.
const PILOT_DIVISOR: u64 = 500;
const MIN_PILOT_WORK: u64 = 50_000;
/// A target is rare if its squared relative half-width times the number of runs exceeds this. That product is about 4/p
/// for an event of probability p, so p is below 1/25.
const RARITY_THRESHOLD: f64 = 100.0;
/// A goal that is out of reach gets the budget divided by this, which gives a rough answer without a long wait.
const UNREACHABLE_DIVISOR: u64 = 8;
/// An explicit `runs:` may take this many budgets.
const MAX_BUDGETS_FOR_RUNS: u64 = 20;
/// Importance sampling is not tried if plain runs would finish within the work of this many pilots.
const MAX_AFFORDABLE_PILOTS: u64 = 10;
/// At this relative half-width, plain runs have too few hits to predict the work that they need.
const UNUSABLE_PRECISION: f64 = 0.5;
/// A round aims this far past the predicted number of runs, since the prediction is itself noisy.
const OVERSHOOT: f64 = 1.03;
/// A round that chases the goal multiplies the runs by at least this, so that rounds do not become tiny.
const MIN_GROWTH: f64 = 1.05;
/// A round that the budget limits to this growth is not worth starting.
const NEGLIGIBLE_GROWTH: f64 = 1.01;
/// Limits on the growth in one round, since a variance from few runs may be far too large. Early rounds are cheap, so
/// they may grow faster. With `runs:`, only the estimate of the work per run can be wrong.
const MAX_GROWTH: f64 = 6.0;
const MAX_EARLY_GROWTH: f64 = 16.0;
const EARLY_RUNS: f64 = 1000.0;
const MAX_GROWTH_FOR_RUNS: usize = 32;
/// The fewest runs if the budget allows, so that an early interval that is narrow by chance does not end the sampling.
pub const DEFAULT_MIN_RUNS: usize = 1000;

/// An estimate and how it was obtained. The estimate is `None` if no run showed the event that it needs.
pub type TargetEstimate = (Option<Estimate>, Simulated);

pub struct StoppingRule<'a, T> {
    pub experiment: &'a Experiment<'a, T>,
    /// The targets that are held to the goal.
    pub goal_targets: Vec<usize>,
    pub default_min_runs: usize,
    /// The mission time, for the importance function. It may be infinite.
    pub mission: f64,
    pub graphs: &'a dyn Fn() -> Solved<&'a [ReachabilityGraph]>,
    /// Checked after each round. The long-run estimator aborts in this way when its warm-up proves too short.
    pub should_abort: &'a dyn Fn(&Replications<'_, T>) -> bool,
}

/// Applies the stopping rule without a condition for aborting.
pub fn estimate<'a, T: Scorer>(
    experiment: &'a Experiment<'a, T>,
    goal_targets: Vec<usize>,
    default_min_runs: usize,
    mission: f64,
    graphs: &'a dyn Fn() -> Solved<&'a [ReachabilityGraph]>,
) -> Solved<Vec<TargetEstimate>> {
    let rule = StoppingRule { experiment, goal_targets, default_min_runs, mission, graphs, should_abort: &|_| false };
    Ok(rule.run()?.expect("nothing aborts these runs"))
}

impl<T: Scorer> StoppingRule<'_, T> {
    /// An estimate for each target, or `None` if `should_abort` stopped the runs.
    pub fn run(&self) -> Solved<Option<Vec<TargetEstimate>>> {
        let (mut plain, budget) = (Replications::new(self.experiment, None), self.experiment.budget());
        let goal = match self.experiment.effort.goal {
            Goal::Runs(runs) => return self.run_exactly(plain, runs),
            Goal::Precision(goal) => goal.0,
        };
        let pilot_work = (budget / PILOT_DIVISOR).max(MIN_PILOT_WORK.min(budget / UNREACHABLE_DIVISOR));
        self.run_to_goal(&mut plain, &self.goal_targets, goal, pilot_work)?;
        let is_rare = |&target: &usize| {
            let relative_variance = plain.precision(target).powi(2) * plain.totals.runs as f64;
            predicted_work(&plain, target, goal) > (MAX_AFFORDABLE_PILOTS * pilot_work) as f64
                && relative_variance > RARITY_THRESHOLD
        };
        let rare: Vec<usize> = self.goal_targets.iter().copied().filter(is_rare).collect();
        let importance_function = match rare.is_empty()
            || !self.experiment.scorer.supports_importance_sampling()
            || (self.should_abort)(&plain)
        {
            true => None,
            false => Some(ImportanceFunction::new(self.experiment.model, (self.graphs)()?, self.mission)),
        };
        let (mut weighted, mut remaining) = (None, self.goal_targets.clone());
        if let Some(Ok(importance_function)) = &importance_function {
            let mut replications = Replications::new(self.experiment, Some(importance_function));
            match self.try_importance_sampling(&mut replications, &plain, &rare, goal, pilot_work) {
                Ok(taken) => remaining.retain(|target| !taken.contains(target)),
                Err(error) if error.is_error() => return Err(error),
                // If weighted runs exceed the work limit, plain runs continue.
                Err(_) => {}
            }
            weighted = Some(replications);
        }
        let spent = weighted.as_ref().map_or(0, |weighted| weighted.totals.work);
        self.run_to_goal(&mut plain, &remaining, goal, budget.saturating_sub(spent).max(budget / UNREACHABLE_DIVISOR))?;
        if (self.should_abort)(&plain) || weighted.as_ref().is_some_and(self.should_abort) {
            return Ok(None);
        }
        let obstacle =
            importance_function.as_ref().and_then(|importance_function| importance_function.as_ref().err().copied());
        let result = |target: usize| {
            let is_contradicted = weighted.as_ref().is_some_and(|weighted| plain.contradicts(weighted, target));
            let better = weighted
                .as_ref()
                .filter(|weighted| !is_contradicted && weighted.precision(target) < plain.precision(target));
            let obstacle = obstacle.or(is_contradicted.then_some("weighted runs contradict the plain ones"));
            let replications = better.unwrap_or(&plain);
            let fell_short = replications.precision(target) > goal && !replications.is_deterministic();
            let simulated = Simulated {
                runs: replications.totals.runs,
                is_weighted: better.is_some(),
                fell_short,
                obstacle: obstacle.filter(|_| fell_short),
                ..Simulated::default()
            };
            (replications.estimate(target), simulated)
        };
        Ok(Some((0..self.experiment.targets.len()).map(result).collect()))
    }

    /// Runs a pilot of importance sampling, and continues it for the targets where it does better. Returns those
    /// targets.
    fn try_importance_sampling(
        &self,
        weighted: &mut Replications<'_, T>,
        plain: &Replications<'_, T>,
        rare: &[usize],
        goal: f64,
        pilot_work: u64,
    ) -> Solved<Vec<usize>> {
        self.run_to_goal(weighted, rare, goal, pilot_work)?;
        let is_better = |&target: &usize| {
            predicted_work(weighted, target, goal) < predicted_work(plain, target, goal)
                || plain.precision(target) >= UNUSABLE_PRECISION
        };
        let mut taken: Vec<usize> = rare.iter().copied().filter(is_better).collect();
        if !taken.is_empty() {
            self.run_to_goal(weighted, &taken, goal, self.experiment.budget())?;
        }
        taken.retain(|&target| weighted.precision(target).is_finite() && !plain.contradicts(weighted, target));
        Ok(taken)
    }

    fn run_exactly(&self, mut replications: Replications<'_, T>, runs: usize) -> Solved<Option<Vec<TargetEstimate>>> {
        let budget = MAX_BUDGETS_FOR_RUNS.saturating_mul(self.experiment.budget()) as f64;
        replications.run_more(2)?;
        let reporter = self.experiment.model.settings.progress.reporter();
        while replications.totals.runs < runs && !replications.is_deterministic() {
            reporter.report(self.goal_targets.iter().map(|&target| replications.precision(target)), Goal::Runs(runs));
            let affordable = (budget / replications.work_per_run()) as usize;
            let max_runs = if runs > 2 * affordable {
                affordable / (MAX_BUDGETS_FOR_RUNS * UNREACHABLE_DIVISOR) as usize
            } else {
                affordable
            };
            match runs
                .min(max_runs)
                .min(MAX_GROWTH_FOR_RUNS * replications.totals.runs)
                .saturating_sub(replications.totals.runs)
            {
                0 => break,
                more => replications.run_more(more)?,
            }
            if (self.should_abort)(&replications) {
                return Ok(None);
            }
        }
        let fell_short = replications.totals.runs < runs && !replications.is_deterministic();
        let simulated = Simulated { runs: replications.totals.runs, fell_short, ..Simulated::default() };
        Ok(Some((0..self.experiment.targets.len()).map(|target| (replications.estimate(target), simulated)).collect()))
    }

    /// Adds rounds until the given targets meet the goal, or the work reaches `budget`.
    fn run_to_goal(
        &self,
        replications: &mut Replications<'_, T>,
        targets: &[usize],
        goal: f64,
        budget: u64,
    ) -> Solved<()> {
        if replications.totals.runs == 0 {
            replications.run_more(2)?;
        }
        let full_budget = self.experiment.budget();
        let reporter = self.experiment.model.settings.progress.reporter();
        while !replications.is_deterministic() && !(self.should_abort)(replications) {
            reporter.report(targets.iter().map(|&target| replications.precision(target)), self.experiment.effort.goal);
            let (done, work_per_run) = (replications.totals.runs as f64, replications.work_per_run());
            let wanted = |&target: &usize| match predicted_work(replications, target, goal) {
                _ if replications.precision(target) <= goal => 0.0,
                work if work > 2.0 * full_budget as f64 => (full_budget / UNREACHABLE_DIVISOR) as f64 / work_per_run,
                work => (OVERSHOOT * work / work_per_run).max(MIN_GROWTH * done),
            };
            let wanted = targets.iter().map(wanted).fold(self.default_min_runs as f64, f64::max);
            let growth = if done < EARLY_RUNS { MAX_EARLY_GROWTH } else { MAX_GROWTH };
            let next =
                (wanted.min(budget as f64 / work_per_run).max(MIN_RUNS as f64).min(growth * done)).ceil() as usize;
            if next as f64 <= NEGLIGIBLE_GROWTH * done {
                break;
            }
            replications.run_more(next - replications.totals.runs)?;
        }
        Ok(())
    }
}

/// The predicted total work at which a target meets the goal.
fn predicted_work<T: Scorer>(replications: &Replications<'_, T>, target: usize, goal: f64) -> f64 {
    replications.totals.work as f64 * (replications.precision(target) / goal).powi(2)
}
