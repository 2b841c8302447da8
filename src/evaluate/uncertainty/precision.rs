//! Holds what is computed from sampled statistics to the goal of the sampling, since arithmetic can lose its digits.

use super::limits::{BATCH, MAX_BATCHES_IF_COSTLY, MAX_VALUES, MAX_VALUES_IF_UNREACHABLE, USEFUL_PRECISION};
use crate::evaluate::evaluation::{Evaluation, EvaluationOptions, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::ir::{ExprId, ExprKind, Goal};
use crate::numeric::Estimate;
use crate::results::Sampling;
use crate::solve::Solved;

/// These two bound the retries, each of which starts its sampling or its simulation afresh.
const MAX_ROUNDS: usize = 5;
const MAX_FINER_SIMULATIONS: usize = 3;
/// A rough error is a poor guide, so each round has at most this many times the draws of the last.
const MAX_GROWTH: f64 = 32.0;

/// A retry takes this many times the projected draws, so that one is nearly always enough.
const OVERSHOOT: f64 = 1.5;
/// A retry must ask for at least this many times the last draws or precision to be worth its cost.
const MIN_GROWTH: f64 = 1.1;

/// The draws and the relative error of a value that misses the goal although its statistics met it.
fn shortfall(found: &Solved<Evaluation>, goal: f64) -> Option<(f64, f64)> {
    let Evaluation { estimate, provenance, .. } = found.as_ref().ok()?;
    let Some(Sampling::Draws(draws)) = provenance.sampling else { return None };
    (!provenance.fell_short && !estimate.meets(goal)).then(|| (draws as f64, estimate.relative_error()))
}

/// How many draws to try next, if more are worth it. The memory and the time are shared by `sharers` values.
fn next_draws(found: &Solved<Evaluation>, goal: f64, sharers: usize) -> Option<usize> {
    let (draws, reached) = shortfall(found, goal)?;
    let is_costly = found.as_ref().is_ok_and(|found| found.provenance.is_costly);
    let max_draws =
        (MAX_VALUES / sharers).min(if is_costly { MAX_BATCHES_IF_COSTLY * BATCH } else { usize::MAX }) as f64;
    let needed = |goal: f64| draws * (reached / goal).powi(2);
    // An error as large as the value, as from an open comparison, may never get smaller.
    let is_unreachable = reached >= 0.9 || needed(goal.max(USEFUL_PRECISION)) > max_draws;
    let limit = if is_unreachable { max_draws.min((MAX_VALUES_IF_UNREACHABLE / sharers) as f64) } else { max_draws };
    let next = (OVERSHOOT * needed(goal)).min(MAX_GROWTH * draws).min(limit);
    (next > MIN_GROWTH * draws).then_some(next as usize)
}

impl Evaluator<'_> {
    /// The value of each expression; for an uncertain one, its mean and its band.
    pub fn evaluate(&mut self, expressions: &[(ExprId, Using)]) -> Vec<Solved<Evaluation>> {
        let mut results = self.evaluate_once(expressions);
        let Goal::Precision(goal) = self.options.goal else { return results };
        self.refine_simulations(expressions, &mut results, goal.0);
        self.refine_samples(expressions, &mut results, goal.0);
        for (found, &(id, _)) in results.iter_mut().zip(expressions) {
            let Some(found) = found.as_mut().ok().filter(|found| found.provenance.is_sampled()) else { continue };
            // A statistic that missed its own goal does no harm to a sum in which it is small.
            let is_derived =
                found.band.is_none() && !matches!(self.model.expressions[id].kind, ExprKind::Statistic(..));
            found.provenance.fell_short &= !is_derived || lacks_complement(found.estimate, goal.0);
            found.provenance.fell_short |= !found.estimate.meets(goal.0) && !is_good_in_its_column(found);
        }
        results
    }

    /// Simulates again, more finely, for the values that lose the precision which their measures had.
    fn refine_simulations(&self, expressions: &[(ExprId, Using)], results: &mut [Solved<Evaluation>], goal: f64) {
        let mut finer = goal;
        for _ in 0..MAX_FINER_SIMULATIONS {
            let miss = |found: &Solved<Evaluation>| match found {
                Ok(found @ Evaluation { estimate, provenance, .. })
                    if !is_good_in_its_column(found)
                        && provenance.simulated.is_some()
                        && !provenance.has_draws()
                        && !provenance.fell_short =>
                {
                    estimate.relative_error() / goal
                }
                _ => 0.0,
            };
            let open: Vec<usize> = (0..results.len()).filter(|&place| miss(&results[place]) > 1.0).collect();
            let Some(worst) = open.iter().map(|&place| miss(&results[place])).reduce(f64::max) else { return };
            finer /= (MIN_GROWTH * worst).min(MAX_GROWTH.sqrt());
            let options = EvaluationOptions { runs_goal: Goal::Precision(finer.into()), ..self.options };
            let wanted: Vec<_> = open.iter().map(|&place| expressions[place]).collect();
            let again = self.sibling(options).evaluate_once(&wanted);
            for (place, again) in open.into_iter().zip(again) {
                match (&mut results[place], again) {
                    (Ok(known), Ok(again)) if again.estimate.error() <= known.estimate.error() => *known = again,
                    (Ok(known), _) => known.provenance.fell_short = true,
                    _ => {}
                }
            }
        }
    }

    fn refine_samples(&self, expressions: &[(ExprId, Using)], results: &mut [Solved<Evaluation>], goal: f64) {
        for _ in 0..MAX_ROUNDS {
            let sharers = results.iter().filter_map(|found| shortfall(found, goal)).count();
            let plan = |(place, found)| Some((place, next_draws(found, goal, sharers)?));
            let (open, draws): (Vec<usize>, Vec<usize>) = results.iter().enumerate().filter_map(plan).unzip();
            let Some(runs) = draws.into_iter().max() else { return };
            let options = EvaluationOptions { goal: Goal::Runs(runs), ..self.options };
            let wanted: Vec<_> = open.iter().map(|&place| expressions[place]).collect();
            let again = self.sibling(options).evaluate_once(&wanted);
            open.into_iter().zip(again).for_each(|(place, again)| results[place] = again);
        }
    }
}

fn is_good_in_its_column(found: &Evaluation) -> bool {
    !found.provenance.has_draws() && found.provenance.simulated.is_some_and(|how| how.meets_goal_in_column)
}

/// Whether it may be a probability whose complement is not known well enough.
fn lacks_complement(estimate: Estimate, goal: f64) -> bool {
    (0.5..=1.0).contains(&estimate.value()) && !(Estimate::ONE - estimate).meets(goal)
}
