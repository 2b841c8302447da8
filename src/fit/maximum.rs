//! Maximum likelihood, by Newton's method on transformed parameters.
//!
//! The likelihood may have several peaks in `q` and in a location, so `profile` scans those first.

use super::life::{Values, by_moments, padded, place_of_shape};
use super::likelihood::{LatentTimes, Sample, latent_time_rule};
use super::obstacle::Obstacle;
use super::transform::{Transform, Transforms};
use crate::ir::fit::{Ending, LifeFamily, Observation, Parameter};
use crate::ir::life_model::{PLACES, Q, Term};
use crate::numeric::newton::maximize;

/// The places of the Weibull location and of the Erlang stages in [`Values`].
pub const LOCATION: usize = 2;
const STAGES: usize = 0;
/// Sizes of the quadrature over latent failure times: the points for each time, and the points kept for the virtual
/// age. The coarse rule serves scans and quick fits, and the fine one estimates the error of the standard one.
pub const COARSE_RULE: (usize, usize) = (8, 4);
const STANDARD_RULE: (usize, usize) = (20, 8);
const FINE_RULE: (usize, usize) = (40, 12);
/// Tolerances of Newton's method: for a reported estimate, for comparing nearly equal likelihoods, and for one of many
/// fits whose sampling error is far larger.
const FULL_TOLERANCE: f64 = 1e-7;
pub const COMPARISON_TOLERANCE: f64 = 1e-5;
pub const QUICK_TOLERANCE: f64 = 1e-2;
/// A change in the log-likelihood below this is too small to show a peak.
pub const FLAT_LIKELIHOOD: f64 = 1e-6;
/// A peak is a ridge if the profile likelihood does not fall in this many unit steps of a transformed parameter. Only
/// parameters with a standard error above `MIN_RIDGE_SPREAD` are tried.
const RIDGE_STEPS: usize = 8;
const MIN_RIDGE_SPREAD: f64 = 0.02;
/// The same with shares or slopes, where each step costs far more and a ridge has a far larger standard error.
const MIN_RIDGE_SPREAD_IF_EXTENDED: f64 = 0.5;
/// The step of the finite difference that carries errors along a ridge to the other parameters.
const RIDGE_DIFFERENCE: f64 = 0.01;
/// Floors on the error of a transformed parameter, from the inner fits along a ridge and from rounding.
const MIN_RIDGE_ERROR: f64 = 1e-9;
const MIN_ERROR: f64 = 1e-14;
/// A failed search that moved a transformed parameter this far, a factor of 20, has run off along that parameter.
const DIVERGED_DISTANCE: f64 = 3.0;
/// Subtracting a fixed location leaves the starting mean at least this share of itself, so that it stays positive.
const MIN_SHIFTED_MEAN: f64 = 0.1;
/// The starting coefficient of variation is kept in this range, in which every family has a member.
const START_VARIATION: [f64; 2] = [0.01, 2.0];

/// The value of each parameter that is fixed.
pub type Held = [Option<f64>; PLACES];

#[derive(Clone, Debug)]
pub struct Maximum {
    pub values: Values,
    /// The log-likelihood at `values`.
    pub height: f64,
    /// The precision of the estimate, or why `values` is not a maximum.
    pub peak: Result<Precision, Obstacle>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Precision {
    /// How far each value may be from the true peak.
    pub errors: Values,
    /// The standard error of each transformed parameter; zero if it is fixed, or at an end of its range.
    pub std_errors: Values,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Accuracy {
    Full,
    /// For one of many fits, which starts near its answer.
    Quick,
}

pub struct Optimizer<'a> {
    pub sample: Sample<'a>,
    pub(super) accuracy: Accuracy,
    /// The quadrature over latent failure times, if there are any.
    pub(super) rule: Option<(Vec<(f64, f64)>, usize)>,
    /// The range of the location, if it is narrower than from zero to the first failure.
    pub(super) piece: Option<(f64, f64)>,
    /// Whether populations must stay in the order of their medians.
    pub(super) keeps_order: bool,
    /// Values that match the rough moments of the data.
    pub typical: Values,
    /// The mean and the standard deviation of the lives, roughly.
    pub(super) moments: (f64, f64),
}

impl<'a> Optimizer<'a> {
    pub fn new(sample: Sample<'a>, accuracy: Accuracy) -> Self {
        let (mean, sd) = rough_moments(sample.rows);
        let typical = by_moments(sample.family, mean, sd, None, sample.unit);
        let rule = if accuracy == Accuracy::Full { STANDARD_RULE } else { COARSE_RULE };
        Self { sample, accuracy, rule: None, piece: None, keeps_order: true, typical, moments: (mean, sd) }
            .with_rule(rule)
    }

    /// Sets the sizes of the quadrature over latent failure times.
    pub(super) fn with_rule(self, (points, kept): (usize, usize)) -> Self {
        Self { rule: (self.sample.latent_time_count() > 0).then(|| (latent_time_rule(points), kept)), ..self }
    }

    pub fn ln_likelihood(&self, values: Values) -> f64 {
        if self.keeps_order && !self.sample.is_in_order(values) {
            return f64::NEG_INFINITY;
        }
        self.sample.ln_likelihood(
            values,
            self.rule.as_ref().map_or(LatentTimes::At(&[]), |(rule, kept)| LatentTimes::Integrated(rule, *kept)),
        )
    }

    pub fn transform(&self, place: usize) -> Transform {
        match place {
            LOCATION => {
                let (lowest, highest) = self.piece.unwrap_or_else(|| (0.0, self.first_failure()));
                Transform::Between(lowest, highest)
            }
            _ => Transform::natural(&self.sample, place, self.typical),
        }
    }

    pub fn first_failure(&self) -> f64 {
        self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.end()).fold(f64::INFINITY, f64::min)
    }

    /// Values at which the likelihood is not zero, if a few tries find any.
    pub fn start(&self, held: &Held) -> Values {
        let Sample { family, unit, .. } = self.sample;
        let ((mean, sd), shape) = (self.moments, place_of_shape(family).and_then(|place| held[place]));
        let mean = (mean - held[LOCATION].unwrap_or(0.0)).max(MIN_SHIFTED_MEAN * mean);
        let longest = self.sample.rows.iter().map(|row| row.end()).fold(0.0, f64::max);
        let tries = [sd, mean, 2.0 * mean, longest]
            .map(|sd| with_held(self.spread_out(by_moments(family, mean, sd, shape, unit)), held));
        tries.into_iter().find(|&values| self.ln_likelihood(values).is_finite()).unwrap_or(tries[0])
    }

    pub fn maximum(&self, held: &Held) -> Maximum {
        let mut found = match self.sample.model {
            model if model.populations > 1 => return self.best_mixture(held),
            model if model.is_limited => self.best_limited(held),
            _ => self.maximum_from(self.start(held), held),
        };
        if let Some(reason) = self.find_ridge(&found, held) {
            found.peak = Err(reason);
        }
        if self.rule.is_none() || self.accuracy == Accuracy::Quick || found.peak.is_err() {
            return found;
        }
        // The error of the integration shows in a second fit with a finer rule.
        let finer = Self { rule: None, ..*self }.with_rule(FINE_RULE);
        let mut again = finer.local_maximum(
            found.values,
            &std::array::from_fn(|place| found.peak.as_ref().is_ok_and(|peak| peak.std_errors[place] > 0.0)),
            FULL_TOLERANCE,
        );
        for precision in again.peak.iter_mut() {
            (0..PLACES).for_each(|place| precision.errors[place] += (again.values[place] - found.values[place]).abs());
        }
        again
    }

    /// Detects a ridge that rises for ever, but so slowly that it passes for a wide peak.
    fn find_ridge(&self, found: &Maximum, held: &Held) -> Option<Obstacle> {
        let std_errors = found.peak.as_ref().ok().filter(|_| self.accuracy == Accuracy::Full)?.std_errors;
        // Towards its open end, a location or `q` would raise the likelihood whatever the others are.
        let stays = |place: usize| place == LOCATION || place == Q && self.sample.singular_run().is_some();
        let rises = |&(place, direction): &(usize, f64)| {
            let (transform, mut values) = (self.transform(place), found.values);
            let others = self.free(&holding(held, place, 0.0));
            let others = std::array::from_fn(|other| others[other] && std_errors[other] > 0.0 && !stays(other));
            (0..RIDGE_STEPS).all(|_| {
                values[place] = transform.value(transform.position(values[place]) + direction);
                let further = self.local_maximum(values, &others, COMPARISON_TOLERANCE);
                values = further.values;
                further.height > found.height - FLAT_LIKELIHOOD
            })
        };
        let least = if self.sample.model.is_plain() { MIN_RIDGE_SPREAD } else { MIN_RIDGE_SPREAD_IF_EXTENDED };
        let (place, direction) = self
            .sample
            .model
            .slopes()
            .chain([0, 1])
            .filter(|&place| std_errors[place] > least)
            .flat_map(|place| [(place, 1.0), (place, -1.0)])
            .find(rises)?;
        Some(Obstacle::KeepsGrowing(self.sample.term_at(place), direction > 0.0))
    }

    pub(super) fn tolerance(&self) -> f64 {
        if self.accuracy == Accuracy::Full { FULL_TOLERANCE } else { QUICK_TOLERANCE }
    }

    /// The maximum from a given start, without the checks of `maximum`.
    pub fn maximum_from(&self, start: Values, held: &Held) -> Maximum {
        let (family, start) = (
            self.sample.family,
            with_held(held[LOCATION].map_or(start, |value| with_value(start, LOCATION, value)), held),
        );
        let tolerance = self.tolerance();
        if family == LifeFamily::Erlang && held[STAGES].is_none() {
            let relaxed =
                Self { sample: Sample { family: LifeFamily::Gamma, ..self.sample }, rule: self.rule.clone(), ..*self }
                    .maximum_from(start, held);
            match relaxed.peak {
                Err(Obstacle::KeepsGrowing(Term { parameter: Parameter::Shape, .. }, upwards)) => {
                    return Maximum { peak: Err(Obstacle::KeepsGrowing(Parameter::Stages.into(), upwards)), ..relaxed };
                }
                Err(_) => return relaxed,
                Ok(_) => {}
            }
            let [shape, rate, _, q, ..] = relaxed.values;
            let with = |stages: f64| {
                self.maximum_from(padded([stages, rate * stages / shape, 0.0, q]), &holding(held, STAGES, stages))
            };
            higher(with(shape.floor().max(1.0)), with(shape.ceil()))
        } else if self.sample.renewal.is_some() && held[Q].is_none() {
            self.best_q(start, held, tolerance)
        } else if family == LifeFamily::Weibull3 && held[LOCATION].is_none() {
            self.best_location(start, held, tolerance)
        } else if self.sample.model.is_limited && held[self.sample.model.shares().start].is_none() {
            self.best_share(start, held)
        } else {
            let (free, found) = (self.free(held), self.local_maximum(start, &self.free(held), tolerance));
            let may_be_ridge = found.peak.is_err()
                && found.height.is_finite()
                && self.accuracy == Accuracy::Full
                && free[0]
                && free[1]
                && !self.sample.model.is_mixture();
            may_be_ridge
                .then(|| self.along_ridge(found.values, held, 0, tolerance))
                .filter(|again| again.peak.is_ok())
                .unwrap_or(found)
        }
    }

    pub fn free(&self, held: &Held) -> [bool; PLACES] {
        let has = |place: usize| {
            if place == Q {
                self.sample.renewal.is_some()
            } else {
                self.sample.model.term_at(self.sample.family, place).is_some()
            }
        };
        std::array::from_fn(|place| has(place) && held[place].is_none())
    }

    /// Maximises the profile likelihood of one parameter. This is slower than Newton's method in all parameters at
    /// once, but follows a narrow, curved ridge.
    pub(super) fn along_ridge(&self, start: Values, held: &Held, place: usize, tolerance: f64) -> Maximum {
        let (transform, others) = (self.transform(place), self.free(&holding(held, place, 0.0)));
        let at = |position: f64| {
            self.local_maximum(
                with_held(with_value(start, place, transform.value(position)), held),
                &others,
                FULL_TOLERANCE,
            )
        };
        let height = |position: &[f64]| {
            Some(at(position[0])).filter(|found| found.peak.is_ok()).map_or(f64::NEG_INFINITY, |found| found.height)
        };
        let profile_peak = maximize(&height, &[transform.position(start[place])], tolerance.max(COMPARISON_TOLERANCE));
        let mut found = at(profile_peak.point[0]);
        let (Some(peak), Ok(precision)) = (profile_peak.peak, &mut found.peak) else {
            return Maximum { peak: Err(Obstacle::NotIdentifiable), ..found };
        };
        let (error, spread) = (peak.errors[0].max(MIN_RIDGE_ERROR), peak.covariance[(0, 0)].sqrt());
        let beside = at(profile_peak.point[0] + RIDGE_DIFFERENCE).values;
        for own in (0..PLACES).filter(|&own| own == place || others[own]) {
            let slope = (self.transform(own).position(beside[own]) - self.transform(own).position(found.values[own]))
                / RIDGE_DIFFERENCE;
            precision.errors[own] += (beside[own] - found.values[own]).abs() / RIDGE_DIFFERENCE * error;
            precision.std_errors[own] = precision.std_errors[own].hypot(slope * spread);
        }
        found
    }

    /// The local maximum over the free parameters.
    pub(super) fn local_maximum(&self, start: Values, is_free: &[bool; PLACES], tolerance: f64) -> Maximum {
        if *is_free == padded([true, true])
            && self.sample.model.is_plain()
            && let Some(found) = super::weibull::maximum(&self.sample, start, tolerance).or_else(|| {
                (self.accuracy == Accuracy::Quick)
                    .then(|| super::weibull_intervals::maximum(&self.sample, start, tolerance))?
            })
        {
            return found;
        }
        let transforms = Transforms(
            (0..PLACES).filter(|&place| is_free[place]).map(|place| (place, self.transform(place))).collect(),
        );
        let from = transforms.positions(start);
        let found = maximize(&|positions| self.ln_likelihood(transforms.values(positions, start)), &from, tolerance);
        let (values, mut precision) = (transforms.values(&found.point, start), Precision::default());
        let Some(peak) = found.peak else {
            return Maximum {
                values,
                height: found.height,
                peak: Err(self.diagnose(&transforms, &from, &found.point, found.height)),
            };
        };
        for (index, &(place, transform)) in transforms.0.iter().enumerate() {
            precision.errors[place] =
                (peak.errors[index] + MIN_ERROR) * transform.ln_jacobian(found.point[index]).exp();
            precision.std_errors[place] = peak.covariance[(index, index)].sqrt();
        }
        Maximum { values, height: found.height, peak: Ok(precision) }
    }

    fn diagnose(&self, transforms: &Transforms, from: &[f64], to: &[f64], height: f64) -> Obstacle {
        let parameter = |index: usize| self.sample.term_at(transforms.0[index].0);
        match (0..from.len()).max_by(|&a, &b| (to[a] - from[a]).abs().total_cmp(&(to[b] - from[b]).abs())) {
            _ if !height.is_finite() => Obstacle::Impossible(None),
            Some(index) if (to[index] - from[index]).abs() > DIVERGED_DISTANCE => {
                Obstacle::KeepsGrowing(parameter(index), to[index] > from[index])
            }
            _ => Obstacle::NotIdentifiable,
        }
    }
}

/// Sets one parameter. With a new location the scale and the shape move too, so that the bulk of the lives stays put.
pub fn with_value(mut values: Values, place: usize, value: f64) -> Values {
    let stretch = 1.0 + (values[place] - value) / values[0];
    if place == LOCATION && stretch > 0.0 {
        (values[0], values[1]) = (values[0] * stretch, values[1] * stretch);
    }
    values[place] = value;
    values
}

pub fn holding(held: &Held, place: usize, value: f64) -> Held {
    std::array::from_fn(|other| if other == place { Some(value) } else { held[other] })
}

pub fn with_held(values: Values, held: &Held) -> Values {
    std::array::from_fn(|place| held[place].unwrap_or(values[place]))
}

pub fn higher(first: Maximum, second: Maximum) -> Maximum {
    if second.height > first.height { second } else { first }
}

/// A mean and a standard deviation to start from, whatever the censoring.
pub fn rough_moments(rows: &[Observation]) -> (f64, f64) {
    let (mut time, mut all, mut failures, mut squares) = (0.0, 0.0, 0.0, 0.0);
    for row in rows {
        let length = if let Ending::Between(after, by) = row.ending { 0.5 * (after + by) } else { row.end() };
        (time, all, squares) = (time + row.count * length, all + row.count, squares + row.count * length * length);
        failures += if row.is_failure() { row.count } else { 0.0 };
    }
    let spread = (squares * all / (time * time) - 1.0).max(0.0).sqrt();
    let mean = (time / failures.max(0.5)).max(1e-300);
    (mean, mean * spread.max(1.0 - failures / all).clamp(START_VARIATION[0], START_VARIATION[1]))
}
