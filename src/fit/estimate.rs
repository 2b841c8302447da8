//! The point estimate of one family, by maximum likelihood or by moments, with profile-likelihood confidence intervals
//! and the Bayesian bootstrap.

use rand_distr::{Distribution as _, Gamma};

use super::life::{Values, by_moments, place_of_shape};
use super::likelihood::Sample;
use super::maximum::{Accuracy, Held, LOCATION, Maximum, Optimizer, Precision, holding};
use super::obstacle::Obstacle;
use super::transform::Transform;
use crate::ir::fit::{FitMethod, LifeFamily, Observation, Parameter};
use crate::ir::life_model::{PLACES, Q};
use crate::numeric::random::Stream;
use crate::numeric::special::normal_quantile;

/// With this many failures and a standard error below `MAX_WALD_SPREAD`, the log-likelihood is as good as a parabola,
/// and Wald's interval is used.
const MIN_WALD_FAILURES: f64 = 2000.0;
const MAX_WALD_SPREAD: f64 = 0.1;
/// Data with a smaller coefficient of variation differ only by rounding.
const MIN_VARIATION: f64 = 1e-12;
/// The rounding error of moment estimates. It grows with the squared ratio of mean to deviation, which is capped by
/// `MIN_CONDITIONING` for a deviation of zero.
const MOMENT_ROUNDING: f64 = 1e-14;
const MIN_CONDITIONING: f64 = 1e-3;
/// A bootstrap draw is repeated at most this often if its weighted sample has no estimate.
const MAX_BOOTSTRAP_TRIES: usize = 20;
/// An estimate on the end of its range has an infinite position. It is clamped to where `exp` is still finite, and a
/// log-odds to `MAX_LOG_ODDS`, where the value still differs from the end.
const POSITION_RANGE: [f64; 2] = [-40.0, 700.0];
const MAX_LOG_ODDS: u8 = 25;
/// Caps the root of the deviance, so that interpolation works where the likelihood is zero.
const MAX_DEVIANCE_ROOT: f64 = 1e3;
/// The first step in the logarithm of the number of stages, which has no standard error.
const STAGES_STEP: f64 = 0.2;
/// A bound that is further than this from the estimate, a factor of 10³⁰, is taken to be the end of the range.
const MAX_SEARCH_DISTANCE: f64 = 70.0;
/// A bound is found to this many standard errors, in at most `MAX_ROOT_STEPS` steps.
const ROOT_TOLERANCE: f64 = 1e-4;
const MAX_ROOT_STEPS: usize = 60;
/// Each step stays in this part of the bracket, so that the bracket always shrinks.
const SECANT_RANGE: [f64; 2] = [0.1, 0.9];
/// Keeps the start strictly inside the bracket, whatever the noise of the inner fits.
const JUST_NEGATIVE: f64 = -1e-9;

#[derive(Clone, Copy)]
pub struct Estimator<'a> {
    pub sample: Sample<'a>,
    pub held: Held,
    pub method: FitMethod,
}

#[derive(Clone, Debug)]
pub struct PointEstimate {
    pub values: Values,
    pub precision: Precision,
    /// In the model's own unit of time.
    pub ln_likelihood: f64,
    pub free: [bool; PLACES],
}

impl PointEstimate {
    pub fn free_count(&self) -> usize {
        self.free.iter().filter(|&&is_free| is_free).count()
    }
}

impl Estimator<'_> {
    pub fn estimate(&self) -> Result<PointEstimate, Obstacle> {
        let optimizer = Optimizer::new(self.sample, Accuracy::Full);
        let free = optimizer.free(&self.held);
        if !self.sample.rows.iter().any(Observation::is_failure) && free.contains(&true) {
            return Err(Obstacle::NoFailure);
        } else if let Some(obstacle) = self.failure_too_early().filter(|_| self.method != FitMethod::Moments) {
            return Err(obstacle);
        }
        let Maximum { values, height, peak } =
            if self.method == FitMethod::Moments { self.by_moments(&optimizer) } else { optimizer.maximum(&self.held) };
        match peak {
            Ok(precision) => Ok(PointEstimate { values, precision, ln_likelihood: height, free }),
            Err(Obstacle::Impossible(None)) => Err(Obstacle::Impossible(self.sample.impossible_run(values))),
            Err(obstacle) => Err(obstacle),
        }
    }

    /// A failure that no values of the free parameters can explain.
    pub fn failure_too_early(&self) -> Option<Obstacle> {
        let at_zero = self.sample.failure_at_zero(self.held[Q]).filter(|_| !self.sample.has_density_at_zero());
        at_zero.map(Obstacle::FailureAtZero).or_else(|| self.failure_before(self.held[LOCATION]?))
    }

    /// The first failure of all, if it is no later than a location.
    pub fn failure_before(&self, location: f64) -> Option<Obstacle> {
        let early = self.sample.rows.iter().enumerate().filter(|(_, row)| row.is_failure() && row.end() <= location);
        early.min_by(|a, b| a.1.end().total_cmp(&b.1.end())).map(|(run, _)| Obstacle::FailureBeforeLocation(run))
    }

    /// A quick estimate for other rows, starting from the values of a similar sample.
    pub fn refit(&self, rows: &[Observation], near: Values) -> Option<Values> {
        let other = Estimator { sample: Sample { rows, ..self.sample }, ..*self };
        let optimizer = Optimizer::new(other.sample, Accuracy::Quick);
        let found = match self.method {
            FitMethod::Moments => other.by_moments(&optimizer),
            _ => Some(optimizer.maximum_from(near, &self.held))
                .filter(|found| found.peak.is_ok())
                .unwrap_or_else(|| optimizer.maximum(&self.held)),
        };
        found.peak.is_ok().then_some(found.values)
    }

    /// The method of moments. The variance is divided by the number of lives, not by one fewer.
    fn by_moments(&self, optimizer: &Optimizer<'_>) -> Maximum {
        let Sample { family, rows, unit, .. } = self.sample;
        let mean_of = |of: &dyn Fn(f64) -> f64| {
            rows.iter().map(|row| row.count * of(row.end())).sum::<f64>()
                / rows.iter().map(|row| row.count).sum::<f64>()
        };
        let mean = mean_of(&|time| time);
        let (sd, shape) =
            (mean_of(&|time| (time - mean).powi(2)).sqrt(), place_of_shape(family).and_then(|place| self.held[place]));
        let values = by_moments(family, mean, sd, shape, unit);
        let peak = match self.sample.life(values) {
            _ if sd <= MIN_VARIATION * mean && shape.is_none() && family != LifeFamily::Exponential => {
                Err(Obstacle::AllAlike)
            }
            Some(_) if values.iter().all(|value| value.is_finite()) => {
                let rounding = MOMENT_ROUNDING
                    * (rows.len() as f64).sqrt()
                    * (1.0 + mean / sd.max(MIN_CONDITIONING * mean)).powi(2);
                Ok(Precision { errors: values.map(|value| rounding * value.abs()), ..Precision::default() })
            }
            _ => Err(Obstacle::NoSuchMoments),
        };
        Maximum { values, height: optimizer.ln_likelihood(values), peak }
    }

    /// One draw of the Bayesian bootstrap, with Dirichlet weights. Unlike a resample, it never loses every failure.
    pub fn bootstrap(&self, estimated: &PointEstimate, stream: &mut Stream) -> Option<Values> {
        let weighted = |stream: &mut Stream| -> Vec<Observation> {
            let mut weight = |count: f64| Gamma::new(count, 1.0).map_or(count, |gamma| gamma.sample(stream));
            self.sample.rows.iter().map(|row| Observation { count: weight(row.count), ..*row }).collect()
        };
        (0..MAX_BOOTSTRAP_TRIES).find_map(|_| self.refit(&weighted(stream), estimated.values))
    }

    /// The profile-likelihood interval: the values of one parameter that a likelihood-ratio test would not reject.
    pub fn interval(&self, estimated: &PointEstimate, place: usize, confidence: f64) -> [f64; 2] {
        let optimizer = Optimizer::new(self.sample, Accuracy::Quick);
        let (transform, z) = (optimizer.transform(place), normal_quantile(0.5 + 0.5 * confidence));
        let centre = transform.position(estimated.values[place]).clamp(POSITION_RANGE[0], POSITION_RANGE[1]);
        let spread = estimated.precision.std_errors[place];
        let failures: f64 = self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.count).sum();
        let has_whole_share = self.sample.model.shares().any(|own| estimated.free[own] && estimated.values[own] == 1.0);
        if failures >= MIN_WALD_FAILURES && !has_whole_share && spread > 0.0 && spread < MAX_WALD_SPREAD {
            return [-z, z].map(|by| transform.value(centre + by * spread));
        }
        let is_integer = self.sample.term_at(place).parameter == Parameter::Stages;
        let profile_at = |value: f64| {
            let found = optimizer.maximum_from(estimated.values, &holding(&self.held, place, value));
            if found.peak.is_ok() || self.sample.model.populations > 1 {
                found.height
            } else {
                found.height.max(optimizer.maximum(&holding(&self.held, place, value)).height)
            }
        };
        let top = profile_at(estimated.values[place]);
        // The root of the deviance is nearly linear in the distance from the peak.
        let excess = |position: f64| {
            (2.0 * (top - profile_at(transform.value(position))).max(0.0)).sqrt().min(MAX_DEVIANCE_ROOT) - z
        };
        let (lowest, highest) = transform.ends();
        let is_bounded = matches!(transform, Transform::Between(..));
        let step = if is_integer {
            STAGES_STEP
        } else if is_bounded {
            1.0
        } else {
            z * spread
        };
        let limit = f64::from(MAX_LOG_ODDS);
        let centre = if is_bounded { centre.clamp(-limit, limit) } else { centre };
        let [lower, upper] = [(-step, lowest), (step, highest)].map(|(step, end)| {
            // In `q` there may be another peak, so the search for the bound comes from the end inwards.
            let outermost = (0..=MAX_LOG_ODDS)
                .map(|index| step * (limit - 2.0 * f64::from(index)))
                .find(|&position| place == Q && excess(position) < 0.0);
            let inside = outermost.filter(|position| (position - centre) * step > 0.0).unwrap_or(centre);
            crossing(&excess, inside, step).map_or(end, |position| transform.value(position))
        });
        if is_integer {
            [lower.ceil().clamp(1.0, estimated.values[place]), upper.floor().max(estimated.values[place])]
        } else {
            [lower, upper]
        }
    }
}

/// The point where a function that is negative at `start` turns positive, in the direction of `step`, or `None` if it
/// never does. It brackets by doubling, and then uses safeguarded false position.
fn crossing(function: &dyn Fn(f64) -> f64, start: f64, step: f64) -> Option<f64> {
    let (mut inner, mut outer) = ((start, function(start).min(JUST_NEGATIVE)), (start + step, function(start + step)));
    while outer.1 < 0.0 {
        let next = start + 2.0 * (outer.0 - start);
        if (next - start).abs() > MAX_SEARCH_DISTANCE || step == 0.0 {
            return None;
        }
        (inner, outer) = (outer, (next, function(next)));
    }
    for _ in 0..MAX_ROOT_STEPS {
        let share = (inner.1 / (inner.1 - outer.1)).clamp(SECANT_RANGE[0], SECANT_RANGE[1]);
        let middle = inner.0 + share * (outer.0 - inner.0);
        match function(middle) {
            value if value.abs() < ROOT_TOLERANCE => return Some(middle),
            value if value < 0.0 => inner = (middle, value),
            value => outer = (middle, value),
        }
    }
    Some(inner.0)
}
