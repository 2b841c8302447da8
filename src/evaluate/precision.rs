//! Holds what is computed from sampled statistics to the goal of the sampling, since arithmetic can lose its digits.

use super::draws::BATCH;
use super::evaluator::{Circumstances, Evaluator, Found, Using};
use super::statistics::{MAX_IF_COSTLY, MAX_VALUES, MAX_VALUES_IN_VAIN, USEFUL_PRECISION};
use crate::ir::{ExprId, ExprKind, Goal};
use crate::numeric::Estimate;
use crate::results::Sampling;
use crate::solve::Solved;

const MAX_ROUNDS: usize = 5;
const MAX_FINER_SIMULATIONS: usize = 3;
/// A rough error is a poor guide, so each round has at most this many times the draws of the last.
const MAX_GROWTH: f64 = 32.0;

/// The draws and the relative error of a value that misses the goal although its statistics met it.
fn shortfall(found: &Solved<Found>, goal: f64) -> Option<(f64, f64)> {
    let Found { estimate, origin, .. } = found.as_ref().ok()?;
    let Some(Sampling::Draws(draws)) = origin.sampling else { return None };
    (!origin.fell_short && !estimate.meets(goal)).then(|| (draws as f64, estimate.relative_error()))
}

/// How many draws to try next, if more are worth it. `companions` share the memory and the time.
fn next_draws(found: &Solved<Found>, goal: f64, companions: usize) -> Option<usize> {
    let (draws, reached) = shortfall(found, goal)?;
    let is_costly = found.as_ref().is_ok_and(|found| found.origin.is_costly);
    let most = (MAX_VALUES / companions).min(if is_costly { MAX_IF_COSTLY * BATCH } else { usize::MAX }) as f64;
    let needed = |goal: f64| draws * (reached / goal).powi(2);
    // An error as large as the value, as from an open comparison, may never get smaller.
    let is_in_vain = reached >= 0.9 || needed(goal.max(USEFUL_PRECISION)) > most;
    let limit = if is_in_vain { most.min((MAX_VALUES_IN_VAIN / companions) as f64) } else { most };
    let next = (1.5 * needed(goal)).min(MAX_GROWTH * draws).min(limit);
    (next > 1.1 * draws).then_some(next as usize)
}

impl Evaluator<'_> {
    /// The value of each expression; for an uncertain one, its mean and its band.
    pub fn evaluate(&mut self, expressions: &[(ExprId, Using)]) -> Vec<Solved<Found>> {
        let mut results = self.evaluate_once(expressions);
        let Goal::Precision(goal) = self.circumstances.goal else { return results };
        self.simulate_on(expressions, &mut results, goal.0);
        self.sample_on(expressions, &mut results, goal.0);
        for (found, &(id, _)) in results.iter_mut().zip(expressions) {
            let Some(found) = found.as_mut().ok().filter(|found| found.origin.is_sampled()) else { continue };
            // A statistic that missed its own goal does no harm to a sum in which it is small.
            let is_derived =
                found.band.is_none() && !matches!(self.model.expressions[id].kind, ExprKind::Statistic(..));
            found.origin.fell_short &= !is_derived || lacks_complement(found.estimate, goal.0);
            found.origin.fell_short |= !found.estimate.meets(goal.0);
        }
        results
    }

    /// Simulates again, more finely, for the values that lose the precision which their measures had.
    fn simulate_on(&self, expressions: &[(ExprId, Using)], results: &mut [Solved<Found>], goal: f64) {
        let mut finer = goal;
        for _ in 0..MAX_FINER_SIMULATIONS {
            let miss = |found: &Solved<Found>| match found {
                Ok(Found { estimate, origin, .. })
                    if origin.simulated.is_some() && !origin.has_draws() && !origin.fell_short =>
                {
                    estimate.relative_error() / goal
                }
                _ => 0.0,
            };
            let open: Vec<usize> = (0..results.len()).filter(|&place| miss(&results[place]) > 1.0).collect();
            let Some(worst) = open.iter().map(|&place| miss(&results[place])).reduce(f64::max) else { return };
            finer /= (1.1 * worst).min(MAX_GROWTH.sqrt());
            let circumstances = Circumstances { runs_goal: Goal::Precision(finer.into()), ..self.circumstances };
            let wanted: Vec<_> = open.iter().map(|&place| expressions[place]).collect();
            let again = self.sibling(circumstances).evaluate_once(&wanted);
            for (place, again) in open.into_iter().zip(again) {
                match (&mut results[place], again) {
                    (Ok(known), Ok(again)) if again.estimate.error() <= known.estimate.error() => *known = again,
                    (Ok(known), _) => known.origin.fell_short = true,
                    _ => {}
                }
            }
        }
    }

    fn sample_on(&self, expressions: &[(ExprId, Using)], results: &mut [Solved<Found>], goal: f64) {
        for _ in 0..MAX_ROUNDS {
            let companions = results.iter().filter_map(|found| shortfall(found, goal)).count();
            let plan = |(place, found)| Some((place, next_draws(found, goal, companions)?));
            let (open, draws): (Vec<usize>, Vec<usize>) = results.iter().enumerate().filter_map(plan).unzip();
            let Some(runs) = draws.into_iter().max() else { return };
            let circumstances = Circumstances { goal: Goal::Runs(runs), ..self.circumstances };
            let wanted: Vec<_> = open.iter().map(|&place| expressions[place]).collect();
            let again = self.sibling(circumstances).evaluate_once(&wanted);
            open.into_iter().zip(again).for_each(|(place, again)| results[place] = again);
        }
    }
}

/// Whether it may be a probability whose complement is not known well enough.
fn lacks_complement(estimate: Estimate, goal: f64) -> bool {
    (0.5..=1.0).contains(&estimate.value()) && !(Estimate::ONE - estimate).meets(goal)
}
