//! The point estimate of one family, by maximum likelihood or by moments, and its confidence intervals.

use rand_distr::{Distribution as _, Gamma};

use super::life::{Q, Values, by_moments, parameter_at, place_of_shape};
use super::likelihood::Sample;
use super::maximum::{Care, Held, LOCATION, Maximum, Precision, Search, holding};
use super::obstacle::Obstacle;
use crate::ir::fit::{FitMethod, LifeFamily, Observation, Parameter};
use crate::numeric::random::Stream;
use crate::numeric::special::normal_quantile;

/// With this many failures the likelihood is as good as a parabola, and its curvature gives the intervals.
const MANY_FAILURES: f64 = 2000.0;

#[derive(Clone, Copy)]
pub struct Estimator<'a> {
    pub sample: Sample<'a>,
    pub held: Held,
    pub method: FitMethod,
}

#[derive(Clone, Debug)]
pub struct Estimated {
    pub values: Values,
    pub precision: Precision,
    /// In the model's own unit of time.
    pub ln_likelihood: f64,
    pub free: [bool; 4],
}

impl Estimator<'_> {
    pub fn estimate(&self) -> Result<Estimated, Obstacle> {
        let search = Search::new(self.sample, Care::Full);
        let free = search.free(&self.held);
        if !self.sample.rows.iter().any(Observation::is_failure) && free.contains(&true) {
            return Err(Obstacle::NoFailure);
        } else if let Some(obstacle) = self.failure_too_early().filter(|_| self.method != FitMethod::Moments) {
            return Err(obstacle);
        }
        let Maximum { values, height, peak } =
            if self.method == FitMethod::Moments { self.by_moments(&search) } else { search.maximum(&self.held) };
        match peak {
            Ok(precision) => Ok(Estimated { values, precision, ln_likelihood: height, free }),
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

    /// The same for other rows, quickly, from the values of a similar sample.
    pub fn estimate_again(&self, rows: &[Observation], near: Values) -> Option<Values> {
        let other = Estimator { sample: Sample { rows, ..self.sample }, ..*self };
        let search = Search::new(other.sample, Care::Quick);
        let found = match self.method {
            FitMethod::Moments => other.by_moments(&search),
            _ => Some(search.from(near, &self.held))
                .filter(|found| found.peak.is_ok())
                .unwrap_or_else(|| search.maximum(&self.held)),
        };
        found.peak.is_ok().then_some(found.values)
    }

    /// The variance is divided by the number of lives.
    fn by_moments(&self, search: &Search<'_>) -> Maximum {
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
            _ if sd <= 1e-12 * mean && shape.is_none() && family != LifeFamily::Exponential => Err(Obstacle::AllAlike),
            Some(_) if values.iter().all(|value| value.is_finite()) => {
                let rounding = 1e-14 * (rows.len() as f64).sqrt() * (1.0 + mean / sd.max(1e-3 * mean)).powi(2);
                Ok(Precision { errors: values.map(|value| rounding * value.abs()), ..Precision::default() })
            }
            _ => Err(Obstacle::NoSuchMoments),
        };
        Maximum { values, height: search.ln_likelihood(values), peak }
    }

    /// One draw of the bootstrap with random weights. Unlike a resample, it never loses every failure.
    pub fn bootstrap(&self, estimated: &Estimated, stream: &mut Stream) -> Option<Values> {
        let weighted = |stream: &mut Stream| -> Vec<Observation> {
            let mut weight = |count: f64| Gamma::new(count, 1.0).map_or(count, |gamma| gamma.sample(stream));
            self.sample.rows.iter().map(|row| Observation { count: weight(row.count), ..*row }).collect()
        };
        (0..20).find_map(|_| self.estimate_again(&weighted(stream), estimated.values))
    }

    /// The values of one parameter that a likelihood-ratio test would not reject.
    pub fn interval(&self, estimated: &Estimated, place: usize, confidence: f64) -> [f64; 2] {
        let search = Search::new(self.sample, Care::Quick);
        let (coordinate, z) = (search.coordinate(place), normal_quantile(0.5 + 0.5 * confidence));
        let (centre, spread) =
            (coordinate.position(estimated.values[place]).clamp(-40.0, 700.0), estimated.precision.spreads[place]);
        let failures: f64 = self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.count).sum();
        if failures >= MANY_FAILURES && spread > 0.0 && spread < 0.1 {
            return [-z, z].map(|by| coordinate.value(centre + by * spread));
        }
        let is_whole = parameter_at(self.sample.family, place) == Parameter::Stages;
        let height_at = |value: f64| {
            let found = search.from(estimated.values, &holding(&self.held, place, value));
            if found.peak.is_ok() {
                found.height
            } else {
                found.height.max(search.maximum(&holding(&self.held, place, value)).height)
            }
        };
        let top = height_at(estimated.values[place]);
        // Its root is nearly linear in the distance from the peak.
        let excess = |position: f64| (2.0 * (top - height_at(coordinate.value(position))).max(0.0)).sqrt().min(1e3) - z;
        let (lowest, highest) = coordinate.ends();
        let is_bounded = place >= 2;
        let step = if is_whole {
            0.2
        } else if is_bounded {
            1.0
        } else {
            z * spread
        };
        let centre = if is_bounded { centre.clamp(-25.0, 25.0) } else { centre };
        let [lower, upper] = [(-step, lowest), (step, highest)].map(|(step, end)| {
            // In `q` there may be another peak, so the search for the bound comes from the end inwards.
            let outermost = (0..=25)
                .map(|index| step * f64::from(25 - 2 * index))
                .find(|&position| place == Q && excess(position) < 0.0);
            let inside = outermost.filter(|position| (position - centre) * step > 0.0).unwrap_or(centre);
            crossing(&excess, inside, step).map_or(end, |position| coordinate.value(position))
        });
        if is_whole {
            [lower.ceil().clamp(1.0, estimated.values[place]), upper.floor().max(estimated.values[place])]
        } else {
            [lower, upper]
        }
    }
}

/// Where a function that is negative at a point turns positive, in the direction of a step. Nothing if it never does.
fn crossing(function: &dyn Fn(f64) -> f64, start: f64, step: f64) -> Option<f64> {
    let (mut inner, mut outer) = ((start, function(start).min(-1e-9)), (start + step, function(start + step)));
    while outer.1 < 0.0 {
        let next = start + 2.0 * (outer.0 - start);
        if (next - start).abs() > 70.0 || step == 0.0 {
            return None;
        }
        (inner, outer) = (outer, (next, function(next)));
    }
    for _ in 0..60 {
        let share = (inner.1 / (inner.1 - outer.1)).clamp(0.1, 0.9);
        let middle = inner.0 + share * (outer.0 - inner.0);
        match function(middle) {
            value if value.abs() < 1e-4 => return Some(middle),
            value if value < 0.0 => inner = (middle, value),
            value => outer = (middle, value),
        }
    }
    Some(inner.0)
}
