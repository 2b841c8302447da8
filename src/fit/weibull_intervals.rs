//! Quick Weibull maximum likelihood for interval-censored lives with a known location.
//!
//! With the cumulative hazard written as exp(a + k ln t), the log-likelihood of lives that are observed from new is
//! concave in a and k. Newton's method with analytic derivatives then finds its one peak, or shows that it has none.

use super::life::{Values, padded};
use super::likelihood::Sample;
use super::maximum::{Maximum, Precision};
use super::obstacle::Obstacle;
use crate::ir::fit::{Ending, LifeFamily};
use crate::ir::life_model::Q;

/// Newton's method needs far fewer steps and halvings. After this many, the general search takes over.
const MAX_ITERATIONS: usize = 60;
const MAX_HALVINGS: i32 = 20;
/// It also takes over if an interval is narrower than this in the logarithm of the age, where a difference of
/// cumulative hazards loses digits.
const MIN_LOG_WIDTH: f64 = 1e-4;
/// This share of the diagonal is added to the curvature, so that a level ridge still gives a step.
const DAMPING: f64 = 1e-10;
/// The quadratic model holds once a step is this short in the logarithms of the scale and the shape.
const MAX_LAST_STEP: f64 = 0.03;
/// There is no peak if a longer step gains less than this, or if a logarithm has a standard error above `MAX_SPREAD`.
const MIN_GAIN: f64 = 1e-12;
const MAX_SPREAD: f64 = 300.0;
/// Keeps the cumulative hazard at the end of an interval finite. Survival is zero long before.
const MAX_EXPONENT: f64 = 300.0;

/// A count of lives, with the logarithms of their ages over the starting scale. An age of zero has minus infinity.
struct Row(f64, LogEnding);

enum LogEnding {
    Failed(f64),
    Survived(f64),
    Between(f64, f64),
}

/// The log-likelihood, its gradient in a and k, and its negated second derivatives in aa, ak and kk.
#[derive(Default)]
struct Expansion {
    height: f64,
    gradient: [f64; 2],
    curvature: [f64; 3],
}

impl Expansion {
    fn at(rows: &[Row], [intercept, shape]: [f64; 2], scale: f64) -> Self {
        // The cumulative hazard, and its first two derivatives in k. Those in a are the same again.
        let hazard = |age: f64| {
            let value = (intercept + shape * age).min(MAX_EXPONENT).exp();
            if age.is_finite() { [value, value * age, value * age * age] } else { [0.0; 3] }
        };
        let mut sum = Self::default();
        for &Row(count, ref ending) in rows {
            let (LogEnding::Failed(age) | LogEnding::Survived(age) | LogEnding::Between(age, _)) = *ending;
            let before = hazard(age);
            sum.add(count, -before[0], [-before[0], -before[1]], before);
            match *ending {
                LogEnding::Survived(_) => {}
                LogEnding::Failed(_) => {
                    let ln_hazard = (shape / scale).ln() + intercept + (shape - 1.0) * age;
                    sum.add(count, ln_hazard, [1.0, shape.recip() + age], [0.0, 0.0, shape.powi(-2)]);
                }
                LogEnding::Between(_, by) => {
                    let after = hazard(by);
                    let gained = [0, 1, 2].map(|order| after[order] - before[order]);
                    let chance = -(-gained[0]).exp_m1();
                    let odds = (-gained[0]).exp() / chance;
                    let bend = |i: usize, j: usize| odds * (gained[i] / chance * gained[j] - gained[i + j]);
                    sum.add(
                        count,
                        chance.ln(),
                        [odds * gained[0], odds * gained[1]],
                        [bend(0, 0), bend(0, 1), bend(1, 1)],
                    );
                }
            }
        }
        sum
    }

    fn add(&mut self, count: f64, height: f64, gradient: [f64; 2], curvature: [f64; 3]) {
        self.height += count * height;
        self.gradient.iter_mut().zip(gradient).for_each(|(sum, term)| *sum += count * term);
        self.curvature.iter_mut().zip(curvature).for_each(|(sum, term)| *sum += count * term);
    }

    /// The inverse of the curvature, if that is positive definite.
    fn covariance(&self) -> Option<[f64; 3]> {
        let [aa, ak, kk] = self.curvature;
        let [aa, kk] = [aa, kk].map(|own| own + DAMPING * (aa + kk));
        let determinant = aa * kk - ak * ak;
        (aa > 0.0 && determinant > 0.0 && determinant.is_normal()).then(|| [kk, -ak, aa].map(|own| own / determinant))
    }
}

fn rows_of(sample: &Sample<'_>, [scale, _, location, ..]: Values) -> Option<Vec<Row>> {
    let logarithm = |age: f64| ((age - location).max(0.0) / scale).ln();
    let rows = sample.rows.iter().map(|row| {
        let ending = match row.ending {
            _ if row.entry > location => return None,
            Ending::Failed(age) => LogEnding::Failed(logarithm(age)),
            Ending::Survived(age) => LogEnding::Survived(logarithm(age)),
            Ending::Between(after, by) => match [after, by].map(logarithm) {
                [after, by] if by - after > MIN_LOG_WIDTH => LogEnding::Between(after, by),
                _ => return None,
            },
        };
        Some(Row(row.count, ending))
    });
    rows.collect()
}

/// `None` if the sample is of another kind, or the search fails.
pub fn maximum(sample: &Sample<'_>, start: Values, tolerance: f64) -> Option<Maximum> {
    let applies = matches!(sample.family, LifeFamily::Weibull | LifeFamily::Weibull3)
        && sample.renewal.is_none()
        && sample.rows.iter().any(|row| matches!(row.ending, Ending::Between(..)));
    sample.life(start).filter(|_| applies)?;
    let (rows, mut point) = (rows_of(sample, start)?, [0.0, start[1]]);
    let values_at =
        |[intercept, shape]: [f64; 2]| padded([start[0] * (-intercept / shape).exp(), shape, start[2], start[Q]]);
    let mut here = Some(Expansion::at(&rows, point, start[0])).filter(|here| here.height.is_finite())?;
    for _ in 0..MAX_ITERATIONS {
        let ([aa, ak, kk], [by_a, by_k], shape) = (here.covariance()?, here.gradient, point[1]);
        let step = [aa * by_a + ak * by_k, ak * by_a + kk * by_k];
        let gain = 0.5 * (step[0] * by_a + step[1] * by_k);
        let moved = move |share: f64| [point[0] + share * step[0], shape + share * step[1]];
        // The step and the standard errors in the logarithms of the scale, which is −a / k, and of the shape.
        let ratio = point[0] / shape;
        let log_steps = [step[0] - ratio * step[1], step[1]].map(|own| own.abs() / shape);
        let spreads = [aa - 2.0 * ratio * ak + ratio * ratio * kk, kk].map(|variance| variance.sqrt() / shape);
        let is_near = log_steps.iter().all(|&step| step < MAX_LAST_STEP);
        let length = (2.0 * gain).sqrt();
        if is_near && length < tolerance && spreads.iter().all(|&spread| spread < MAX_SPREAD) {
            let values = values_at(moved(1.0));
            let errors = padded([values[0] * log_steps[0], values[1] * log_steps[1]]);
            let peak = Ok(Precision { errors, std_errors: padded(spreads) });
            return values[0].is_normal().then_some(Maximum { values, height: here.height + gain, peak });
        } else if gain < MIN_GAIN {
            let peak = Err(Obstacle::NotIdentifiable);
            return Some(Maximum { values: values_at(point), height: here.height, peak });
        }
        let tries = (0..MAX_HALVINGS).map(|halvings| moved(0.5_f64.powi(halvings))).filter(|next| next[1] > 0.0);
        (point, here) = tries
            .map(|next| (next, Expansion::at(&rows, next, start[0])))
            .find(|(_, next)| next.height > here.height)?;
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::maximum::{Accuracy, Optimizer};
    use crate::ir::fit::Observation;
    use crate::numeric::testing::assert_close;

    fn sample(rows: &[Observation]) -> Sample<'_> {
        Sample { family: LifeFamily::Weibull3, renewal: None, model: &crate::ir::life_model::PLAIN, rows, unit: 1.0 }
    }

    #[test]
    fn it_agrees_with_the_general_search() {
        use Ending::{Between, Failed, Survived};
        let rows = [
            Between(0.0, 40.0),
            Between(30.0, 90.0),
            Failed(70.0),
            Survived(5.0),
            Survived(120.0),
            Between(80.0, 200.0),
        ]
        .map(Observation::new);
        let general = Optimizer::new(sample(&rows), Accuracy::Full).maximum(&padded([None, None, Some(10.0)]));
        let quick = maximum(&sample(&rows), padded([400.0, 3.0, 10.0]), 1e-5).unwrap();
        assert_close(quick.height, general.height, 1e-10);
        for place in 0..2 {
            assert_close(quick.values[place], general.values[place], 1e-7);
            assert_close(quick.peak.unwrap().std_errors[place], general.peak.unwrap().std_errors[place], 1e-3);
        }
    }

    #[test]
    fn intervals_that_share_an_age_have_no_peak() {
        let rows = [Ending::Between(20.0, 60.0), Ending::Between(40.0, 90.0)].map(Observation::new);
        let found = maximum(&sample(&rows), padded([50.0, 2.0]), 1e-5).unwrap();
        assert!(found.peak.is_err() && found.height > -1e-9, "{found:?}");
    }
}
