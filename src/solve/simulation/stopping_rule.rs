//! Sequential stopping rule for independent replications.
//!
//! Runs are added in rounds until the 95% half-width meets the goal. If a pilot of plain Monte Carlo predicts much
//! work, pilots of importance sampling compete with it, and each target goes to the cheaper kind. See docs/methods/simulation.md.

use super::competition::{Competition, MAX_AFFORDABLE_PILOTS};
use super::preanalysis::{ImportanceFunction, ReachabilityGraph};
use super::rare_event::Splitting;
use super::replications::{Experiment, Replications, Totals};
use super::trajectory::Scorer;
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::solve::{Simulated, Solved, Stage};

/// No interval rests on fewer runs than this, unless that was asked for.
pub const MIN_RUNS: usize = 32;
/// The default minimum of runs is lowered towards that if it would take more work than so many first pilots: such long
/// runs each hold many of the events that the minimum is there to show.
const MAX_PILOTS_FOR_MIN_RUNS: f64 = 20.0;
/// A first pilot gets this much work over the square of the goal, which is some hundred failures for a goal of 1%.
const PILOT_WORK_FACTOR: f64 = 10.0;
const MIN_PILOT_WORK: u64 = 10_000;
/// No pilot gets more than the budget divided by this.
const MAX_PILOT_DIVISOR: u64 = 500;
/// A goal that is out of reach gets the budget divided by this, which gives a rough answer without a long wait.
const UNREACHABLE_DIVISOR: u64 = 8;
/// An explicit `runs:` may take this many budgets.
const MAX_BUDGETS_FOR_RUNS: u64 = 20;
/// A round aims this far past the predicted number of runs, since the prediction is itself noisy.
const OVERSHOOT: f64 = 1.03;
/// A prediction from few runs is often too high, by a factor of five if they hold an outlier. So where more than this
/// work, a twentieth of a second, is predicted, a round goes only to the geometric mean of that and what has been done,
/// or to this share of it. Within a factor of `NEAR` it goes all the way.
const COSTLY_WORK: f64 = 2e6;
const FIRST_SHARE: f64 = 0.3;
const NEAR: f64 = 1.5;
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

/// A stratum whose plain run takes this much work gets one branch for each sojourn, and others get as many branches for
/// each run, which is about twenty. The limit is for runs that have hardly any events.
const STRATUM_WORK_FOR_ONE_BRANCH: f64 = 60.0;
const MAX_STRATUM_BRANCHES: f64 = 8.0;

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
        if self.experiment.effort.stage == Stage::Stratum {
            return self.run_stratum(plain, goal).map(Some);
        }
        let max_pilot = (budget / MAX_PILOT_DIVISOR).max(MIN_PILOT_WORK.min(budget / UNREACHABLE_DIVISOR));
        let pilot = (first_pilot_work(goal) as u64).min(max_pilot);
        self.run_to_goal(&mut plain, &self.goal_targets, goal, pilot)?;
        let is_costly = |&target: &usize| {
            plain.growth_to_goal(target, goal) > 1.0
                && self.predicted_work(&plain, target, goal) > MAX_AFFORDABLE_PILOTS * pilot as f64
        };
        let costly: Vec<usize> = self.goal_targets.iter().copied().filter(is_costly).collect();
        let importance_function = match costly.is_empty()
            || !self.experiment.scorer.supports_importance_sampling()
            || (self.should_abort)(&plain)
        {
            true => None,
            false => Some(ImportanceFunction::new(self.experiment.model, (self.graphs)()?, self.mission)),
        };
        let (mut weighted, mut remaining) = (None, self.goal_targets.clone());
        if let Some(Ok(importance_function)) = &importance_function {
            let taken;
            (weighted, taken) = Competition { rule: self, importance_function, targets: &costly, goal }
                .run(&mut plain, [pilot, max_pilot])?;
            remaining.retain(|target| !taken.contains(target));
        }
        let spent = weighted.as_ref().map_or(0, |weighted| weighted.totals.work);
        let budget = budget.saturating_sub(spent).max(budget / UNREACHABLE_DIVISOR);
        self.run_to_goal(&mut plain, &remaining, goal, budget)?;
        // These further plain runs may be the first to contradict the weighted ones, and must then take their place.
        let contradicts =
            |plain: &Replications<'_, T>, target| weighted.as_ref().is_some_and(|own| plain.contradicts(own, target));
        let contradicted: Vec<usize> = costly.iter().copied().filter(|&target| contradicts(&plain, target)).collect();
        self.run_to_goal(&mut plain, &contradicted, goal, budget)?;
        if (self.should_abort)(&plain) || weighted.as_ref().is_some_and(self.should_abort) {
            return Ok(None);
        }
        let obstacle =
            importance_function.as_ref().and_then(|importance_function| importance_function.as_ref().err().copied());
        let result = |target: usize| {
            let is_contradicted = contradicts(&plain, target);
            // A pilot that was not continued has too few runs to be trusted over plain runs that meet the goal.
            let is_settled = remaining.contains(&target) && plain.precision(target) <= goal;
            let is_better = |weighted: &&Replications<'_, T>| weighted.precision(target) < plain.precision(target);
            let better = weighted.as_ref().filter(is_better).filter(|_| !is_contradicted && !is_settled);
            let obstacle = obstacle.or(is_contradicted.then_some("weighted runs contradict the plain ones"));
            let replications = better.unwrap_or(&plain);
            let fell_short = replications.precision(target) > goal && !replications.is_deterministic();
            let simulated = Simulated {
                runs: replications.totals.runs,
                work: replications.totals.work,
                is_weighted: better.is_some(),
                fell_short,
                obstacle: obstacle.filter(|_| fell_short),
                ..Simulated::default()
            };
            (replications.estimate(target), simulated)
        };
        Ok(Some((0..self.experiment.targets.len()).map(result).collect()))
    }

    /// The fewest plain runs, or as many weighted ones if those miss the goal.
    fn run_stratum(&self, mut plain: Replications<'_, T>, goal: f64) -> Solved<Vec<TargetEstimate>> {
        let results = |replications: &Replications<'_, T>, is_weighted: bool| {
            let Totals { runs, work, .. } = replications.totals;
            let simulated = Simulated { runs, work, is_weighted, ..Simulated::default() };
            Ok((0..self.experiment.targets.len()).map(|target| (replications.estimate(target), simulated)).collect())
        };
        plain.run_fewest()?;
        let is_rare = self.goal_targets.iter().any(|&target| plain.precision(target) > goal);
        if is_rare
            && self.experiment.scorer.supports_importance_sampling()
            && let Ok(function) = ImportanceFunction::new(self.experiment.model, (self.graphs)()?, self.mission)
        {
            let branches = (STRATUM_WORK_FOR_ONE_BRANCH / plain.work_per_run()).min(MAX_STRATUM_BRANCHES);
            let mut weighted = Replications::new(self.experiment, Some(Splitting::untrained(&function, branches)));
            weighted.run_fewest()?;
            return results(&weighted, true);
        }
        results(&plain, false)
    }

    fn min_runs(&self, replications: &Replications<'_, T>, goal: f64) -> f64 {
        (self.default_min_runs as f64)
            .min(MAX_PILOTS_FOR_MIN_RUNS * first_pilot_work(goal) / replications.work_per_run())
            .max(MIN_RUNS as f64)
    }

    /// The predicted total work at which a target meets the goal.
    pub fn predicted_work(&self, replications: &Replications<'_, T>, target: usize, goal: f64) -> f64 {
        let runs = replications.totals.runs as f64 * replications.growth_to_goal(target, goal);
        runs.max(self.min_runs(replications, goal)) * replications.work_per_run()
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
        let Totals { runs, work, .. } = replications.totals;
        let simulated = Simulated { runs, work, fell_short, ..Simulated::default() };
        Ok(Some((0..self.experiment.targets.len()).map(|target| (replications.estimate(target), simulated)).collect()))
    }

    /// Adds rounds until the given targets meet the goal, or the work reaches `budget`.
    pub fn run_to_goal(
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
            let wanted = |&target: &usize| match self.predicted_work(replications, target, goal) {
                _ if replications.precision(target) <= goal => 0.0,
                work if work > 2.0 * full_budget as f64 => (full_budget / UNREACHABLE_DIVISOR) as f64 / work_per_run,
                work if work > COSTLY_WORK.max(NEAR * done * work_per_run) => {
                    (done * work / work_per_run).sqrt().max(FIRST_SHARE * work / work_per_run)
                }
                work => (OVERSHOOT * work / work_per_run).max(MIN_GROWTH * done),
            };
            let wanted = targets.iter().map(wanted).fold(self.min_runs(replications, goal), f64::max);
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

fn first_pilot_work(goal: f64) -> f64 {
    (PILOT_WORK_FACTOR / (goal * goal)).max(MIN_PILOT_WORK as f64)
}
