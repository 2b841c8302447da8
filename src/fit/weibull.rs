//! Weibull maximum likelihood for exact and right-censored times with a known location.
//!
//! The scale has a closed form for each shape. That leaves one equation, which Newton's method solves with analytic
//! derivatives, many times faster than the general search.

use rayon::prelude::*;

use super::life::{Values, padded};
use super::likelihood::Sample;
use super::maximum::{Maximum, Precision};
use crate::ir::fit::{Ending, LifeFamily};
use crate::ir::life_model::Q;

/// Newton's method needs far fewer. After this many, the general search takes over.
const MAX_ITERATIONS: usize = 40;
/// Fixed, so that a sum is the same on any number of threads.
const TERMS_PER_TASK: usize = 8192;
/// The general search also takes over if the curvature per failure is below this, if the rounding error of a step is
/// above `MAX_ROUNDING`, or if the standard error of the log-scale is above `MAX_SCALE_SPREAD`: the peak is then
/// doubtful.
const MIN_CURVATURE: f64 = 1e-3;
const MAX_ROUNDING: f64 = 1e-9;
const MAX_SCALE_SPREAD: f64 = 300.0;
/// The last step is at most this many standard errors, so that the quadratic extrapolation to the peak holds.
const MAX_LAST_STEP: f64 = 0.03;
/// The error is this share of the last step, since convergence is quadratic, and at least `MIN_ERROR`.
const LAST_STEP_ERROR: f64 = 0.1;
const MIN_ERROR: f64 = 1e-13;

/// The sums of w·tᵏ, w·tᵏ·ln t, w·tᵏ·ln² t and |w·tᵏ|, for the shape k and terms (ln t, w).
fn sums_of_powers(terms: &[(f64, f64)], shape: f64) -> [f64; 4] {
    let add = |sums: [f64; 4], more: [f64; 4]| std::array::from_fn(|place| sums[place] + more[place]);
    let of_term = |&(logarithm, weight): &(f64, f64)| {
        let power = weight * (shape * logarithm).exp();
        [power, power * logarithm, power * logarithm * logarithm, power.abs()]
    };
    let of_task = |terms: &[(f64, f64)]| terms.iter().map(of_term).fold([0.0; 4], add);
    if terms.len() <= TERMS_PER_TASK {
        return of_task(terms);
    }
    terms.par_chunks(TERMS_PER_TASK).map(of_task).collect::<Vec<_>>().into_iter().fold([0.0; 4], add)
}

/// `None` if the sample is of another kind, or no peak is found.
pub fn maximum(sample: &Sample<'_>, start: Values, tolerance: f64) -> Option<Maximum> {
    let life = sample.life(start).filter(|_| matches!(sample.family, LifeFamily::Weibull | LifeFamily::Weibull3))?;
    if sample.rows.iter().any(|row| matches!(row.ending, Ending::Between(..))) {
        return None;
    }
    // The logarithms of the ages at which runs end and begin, over the starting scale, with their signed weights.
    let (mut terms, mut failures, mut at_failures) = (Vec::with_capacity(sample.rows.len()), 0.0, 0.0);
    sample.each_run(&life, &start, &[], |run| {
        let [begin, end] = [run.row.entry, run.row.end()].map(|time| (run.age + time - start[2]).max(0.0));
        let logarithm = (end / start[0]).ln();
        terms.extend((end > 0.0).then_some((logarithm, run.row.count)));
        terms.extend((begin > 0.0).then(|| ((begin / start[0]).ln(), -run.row.count)));
        if run.row.is_failure() {
            (failures, at_failures) = (failures + run.row.count, at_failures + run.row.count * logarithm);
        }
    });
    let mut shape = start[1];
    for _ in 0..MAX_ITERATIONS {
        let [total, first, second, size] = sums_of_powers(&terms, shape);
        let (mean, spread) = (first / total, second / total - (first / total).powi(2));
        // The derivatives of the profile log-likelihood, per failure and in the logarithm of the shape.
        let (slope, curvature) = (1.0 + shape * (at_failures / failures - mean), 1.0 + shape * shape * spread);
        let (step, rounding) =
            (slope / curvature, f64::EPSILON * size / total * (terms.len() as f64).sqrt() * (8.0 + shape * mean.abs()));
        if !(step.is_finite() && total > 0.0 && curvature > MIN_CURVATURE && rounding < MAX_ROUNDING) {
            return None;
        } else if step.abs() * (failures * curvature).sqrt() > tolerance.min(MAX_LAST_STEP)
            && step.abs() > 4.0 * rounding
        {
            shape *= step.clamp(-1.0, 1.0).exp();
            continue;
        }
        let ln_mean = (total / failures).ln();
        let height =
            failures * ((shape / start[0]).ln() - ln_mean - 1.0 + 0.5 * slope * step) + (shape - 1.0) * at_failures;
        let better = shape * step.exp();
        let ln_scale = (ln_mean + (better - shape) * mean) / better;
        let of_shape = (failures * curvature).sqrt().recip();
        let std_errors = padded([(failures.sqrt() * shape).recip().hypot((mean - ln_scale) * of_shape), of_shape]);
        let (values, error) = (
            padded([start[0] * ln_scale.exp(), better, start[2], start[Q]]),
            LAST_STEP_ERROR * step.abs() + 4.0 * rounding / curvature + MIN_ERROR,
        );
        let errors = padded([values[0] * error * (1.0 + (mean - ln_scale).abs() + shape.recip()), better * error]);
        return Some(Maximum { values, height, peak: Ok(Precision { errors, std_errors }) })
            .filter(|_| std_errors[0] < MAX_SCALE_SPREAD && values[0].is_normal());
    }
    None
}
