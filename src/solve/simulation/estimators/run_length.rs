//! How long the warm-up and the window of a steady-state run are: from the preanalysis, the goal and two pilot runs.

use super::long_run::{FAILURES, Windowed};
use crate::ir::Goal;
use crate::solve::simulation::preanalysis::{StaggeredStart, warm_up_time};
use crate::solve::simulation::replications::{Experiment, Replications};
use crate::solve::simulation::stopping_rule::MIN_RUNS;
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::system::CompiledModel;
use crate::solve::{Effort, Solved, Stage};
use crate::source::Diagnostic;

/// A run is made long enough for this much work, so that starting it costs little.
const MIN_WORK: f64 = 200.0;
/// The warm-up grows by this factor, at most so often to reach that work.
pub const WARM_UP_GROWTH: f64 = 4.0;
const MAX_LENGTHENINGS: usize = 20;
/// The mean length of a window, in warm-ups. A long one wastes little on the warm-up. A short one suits a rough goal
/// or a run with much work, where the fewest runs would otherwise do far more than is needed.
pub const LONG_WINDOW: f64 = 8.0;
const SHORT_WINDOW: f64 = 2.0;
const ROUGH_GOAL: f64 = 0.03;
const MAX_WORK_OF_LONG_WINDOW: f64 = 50_000.0;
/// With so many failures in a long window, plain runs will be used. They need about the second number of failures over
/// the square of the goal, and if the fewest runs hold no more, the window stays long.
const FREQUENT_FAILURES: f64 = 100.0;
const FAILURES_FOR_GOAL: f64 = 8.0;
/// With a staggered start, the common warm-up holds at least this share of the events that come before it, so that the
/// window takes most of the work. A rough goal needs few events, but still many runs to sample the ages of slow parts.
const COMMON_SHARE: f64 = 1.0;
const ROUGH_COMMON_SHARE: f64 = 0.25;
/// A longer warm-up comes from the stand-ins for "never" in the preanalysis, and cannot be simulated.
const MAX_WARM_UP: f64 = 1e25;
/// The warm-up is sized for this precision. A finer goal lengthens it, so that the bias stays below the error.
const REFERENCE_PRECISION: f64 = 0.01;
/// In discrete time the warm-up has at least this many steps, so that a window spans many of them.
const MIN_DISCRETE_WARM_UP: f64 = 100.0;

/// Raises the warm-up to that of the preanalysis, lengthened until a run has `MIN_WORK` and `min_failures`.
pub fn size_runs<'q, T: Windowed<'q>>(experiment: &mut Experiment<'_, T>, min_failures: f64) -> Solved<()> {
    let (model, effort, windows) = (experiment.model, experiment.effort, experiment.scorer.windows());
    let settling = warm_up_time(model, &windows.formulas)?;
    if settling > MAX_WARM_UP {
        return Err(Diagnostic::unlocated_limit("the long run of this model is too far away to be simulated"));
    }
    let is_rough = matches!(effort.goal, Goal::Precision(goal) if goal.0 >= ROUGH_GOAL);
    if is_rough {
        windows.mean_window = SHORT_WINDOW;
    }
    let min_length = if model.is_discrete() { MIN_DISCRETE_WARM_UP } else { f64::from(settling <= 0.0) };
    let needed = match &windows.staggered {
        Some(start) => start.balanced(if is_rough { ROUGH_COMMON_SHARE } else { COMMON_SHARE }),
        None => lengthening(effort) * settling.max(min_length),
    };
    windows.warm_up = windows.warm_up.max(needed);
    // A stratum has so few runs that the cost of starting them does not matter.
    if effort.stage != Stage::Stratum {
        let failures = vec![Target::new(FAILURES, None, TargetKind::Unbounded(0.0))];
        let targets = std::mem::replace(&mut experiment.targets, failures);
        lengthen_by_pilots(experiment, min_failures)?;
        experiment.targets = targets;
    }
    Ok(())
}

/// The one target of the experiment must be its number of failures.
fn lengthen_by_pilots<'q, T: Windowed<'q>>(experiment: &mut Experiment<'_, T>, min_failures: f64) -> Solved<()> {
    let mut start_up_work = None;
    for lengthenings in 0..MAX_LENGTHENINGS {
        experiment.scorer.windows().warm_up *= if lengthenings > 0 { WARM_UP_GROWTH } else { 1.0 };
        let mut pilot = Replications::new(experiment, None);
        pilot.run_more(2).map_err(|failure| long_run_out_of_reach(failure, experiment))?;
        let (work, failures) = (pilot.work_per_run(), pilot.totals.sums[0].total() / 2.0);
        let start_up_work = *start_up_work.get_or_insert(work.min(2.0 * experiment.model.nodes.len() as f64));
        if work - start_up_work < MIN_WORK || failures < min_failures {
            continue;
        }
        let falls_short = |goal: f64| MIN_RUNS as f64 * failures * goal * goal < FAILURES_FOR_GOAL;
        let needs_every_run = FREQUENT_FAILURES <= failures
            && matches!(experiment.effort.goal, Goal::Precision(goal) if falls_short(goal.0));
        if work > MAX_WORK_OF_LONG_WINDOW && !needs_every_run && failures >= min_failures * LONG_WINDOW / SHORT_WINDOW {
            experiment.scorer.windows().mean_window = SHORT_WINDOW;
        }
        break;
    }
    Ok(())
}

pub fn staggered_start(model: &CompiledModel<'_>, effort: Effort) -> Solved<Option<StaggeredStart>> {
    // The errors of many strata or draws average out, and a bias would not.
    let goal = match effort.goal {
        Goal::Precision(goal)
            if effort.stage == Stage::Pilot || effort.stage == Stage::Final && goal.0 < REFERENCE_PRECISION =>
        {
            goal.0
        }
        _ => REFERENCE_PRECISION,
    };
    StaggeredStart::new(model, lengthening(effort), goal)
}

/// The factor on the warm-up that a fine goal calls for.
fn lengthening(effort: Effort) -> f64 {
    match effort.goal {
        Goal::Precision(goal) => (REFERENCE_PRECISION / goal.0).sqrt().max(1.0),
        Goal::Runs(_) => 1.0,
    }
}

pub fn long_run_out_of_reach<T>(failure: Diagnostic, experiment: &Experiment<'_, T>) -> Diagnostic {
    if failure != experiment.too_long() {
        return failure;
    }
    Diagnostic::unlocated_limit("the simulation cannot reach the long run of this model within its budget")
        .help("ask for the mean over a mission, or raise the budget with `--max-events`")
}
