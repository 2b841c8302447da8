//! Maximum likelihood, by Newton's method. `q` and a location are scanned first, since they may have several peaks.

use super::coordinate::{Chart, Coordinate};
use super::life::{Q, Values, by_moments, parameter_at, place_of_shape};
use super::likelihood::{Moments, Sample, rule_for_moments};
use super::obstacle::Obstacle;
use crate::ir::fit::{Ending, LifeFamily, Parameter};
use crate::numeric::newton::maximize;

pub const LOCATION: usize = 2;
const STAGES: usize = 0;

pub type Held = [Option<f64>; 4];

#[derive(Clone, Debug)]
pub struct Maximum {
    pub values: Values,
    pub height: f64,
    pub peak: Result<Precision, Obstacle>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Precision {
    /// How far each value may be from the true peak.
    pub errors: Values,
    /// The standard error of each on the scale of its coordinate; zero if it is held, or at an end of its range.
    pub spreads: Values,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Care {
    Full,
    /// For one of many fits, which starts near its answer.
    Quick,
}

pub struct Search<'a> {
    pub sample: Sample<'a>,
    pub(super) care: Care,
    /// For unknown moments of failure, if there are any.
    pub(super) rule: Option<(Vec<(f64, f64)>, usize)>,
    /// The ends of the location, if they are not zero and the first failure.
    pub(super) piece: Option<(f64, f64)>,
    pub typical: Values,
    /// The mean and the standard deviation of the lives, roughly.
    pub(super) moments: (f64, f64),
}

impl<'a> Search<'a> {
    pub fn new(sample: Sample<'a>, care: Care) -> Self {
        let (mean, sd) = rough_moments(&sample);
        let typical = by_moments(sample.family, mean, sd, None, sample.unit);
        Self { sample, care, rule: None, piece: None, typical, moments: (mean, sd) }.resolving(if care == Care::Full {
            (20, 8)
        } else {
            (8, 4)
        })
    }

    /// With so many points for each unknown moment, and for the virtual age.
    pub(super) fn resolving(self, (points, kept): (usize, usize)) -> Self {
        Self { rule: (self.sample.hidden_moments() > 0).then(|| (rule_for_moments(points), kept)), ..self }
    }

    pub fn ln_likelihood(&self, values: Values) -> f64 {
        self.sample.ln_likelihood(
            values,
            self.rule.as_ref().map_or(Moments::At(&[]), |(rule, kept)| Moments::Integrated(rule, *kept)),
        )
    }

    pub fn coordinate(&self, place: usize) -> Coordinate {
        match place {
            LOCATION => {
                let (lowest, highest) = self.piece.unwrap_or_else(|| (0.0, self.first_failure()));
                Coordinate::Between(lowest, highest)
            }
            _ => Coordinate::natural(self.sample.family, place, self.typical),
        }
    }

    pub fn first_failure(&self) -> f64 {
        self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.end()).fold(f64::INFINITY, f64::min)
    }

    /// Values at which the likelihood is not zero, if a few tries find any.
    pub fn start(&self, held: &Held) -> Values {
        let Sample { family, unit, .. } = self.sample;
        let ((mean, sd), shape) = (self.moments, place_of_shape(family).and_then(|place| held[place]));
        let mean = (mean - held[LOCATION].unwrap_or(0.0)).max(0.1 * mean);
        let longest = self.sample.rows.iter().map(|row| row.end()).fold(0.0, f64::max);
        let tries =
            [sd, mean, 2.0 * mean, longest].map(|sd| with_held(by_moments(family, mean, sd, shape, unit), held));
        tries.into_iter().find(|&values| self.ln_likelihood(values).is_finite()).unwrap_or(tries[0])
    }

    pub fn maximum(&self, held: &Held) -> Maximum {
        let mut found = self.from(self.start(held), held);
        if let Some(reason) = self.rises_further(&found, held) {
            found.peak = Err(reason);
        }
        if self.rule.is_none() || self.care == Care::Quick || found.peak.is_err() {
            return found;
        }
        // The error of the integration shows in a second fit with a finer rule.
        let finer = Self { rule: None, ..*self }.resolving((40, 12));
        let mut again = finer.polish(
            found.values,
            &std::array::from_fn(|place| found.peak.as_ref().is_ok_and(|peak| peak.spreads[place] > 0.0)),
            1e-7,
        );
        for precision in again.peak.iter_mut() {
            (0..4).for_each(|place| precision.errors[place] += (again.values[place] - found.values[place]).abs());
        }
        again
    }

    /// A ridge that rises for ever, but ever more slowly, can pass for a wide peak.
    fn rises_further(&self, found: &Maximum, held: &Held) -> Option<Obstacle> {
        let spreads = found.peak.as_ref().ok().filter(|_| self.care == Care::Full)?.spreads;
        // Towards its open end, a location or `q` would raise the likelihood whatever the others are.
        let stays = |place: usize| place == LOCATION || place == Q && self.sample.singular_run().is_some();
        let rises = |&(place, direction): &(usize, f64)| {
            let (coordinate, mut values) = (self.coordinate(place), found.values);
            let others = self.free(&holding(held, place, 0.0));
            let others = std::array::from_fn(|other| others[other] && spreads[other] > 0.0 && !stays(other));
            (1..=8).all(|_| {
                values[place] = coordinate.value(coordinate.position(values[place]) + direction);
                let further = self.polish(values, &others, 1e-5);
                values = further.values;
                further.height > found.height - 1e-6
            })
        };
        let (place, direction) = [(0, 1.0), (0, -1.0), (1, 1.0), (1, -1.0)]
            .into_iter()
            .filter(|&(place, _)| spreads[place] > 0.02)
            .find(rises)?;
        Some(Obstacle::KeepsGrowing(parameter_at(self.sample.family, place), direction > 0.0))
    }

    /// The same from given values.
    pub fn from(&self, start: Values, held: &Held) -> Maximum {
        let (family, start) =
            (self.sample.family, with_held(held[LOCATION].map_or(start, |value| moved(start, LOCATION, value)), held));
        let tolerance = if self.care == Care::Full { 1e-7 } else { 1e-2 };
        if family == LifeFamily::Erlang && held[STAGES].is_none() {
            let relaxed =
                Self { sample: Sample { family: LifeFamily::Gamma, ..self.sample }, rule: self.rule.clone(), ..*self }
                    .from(start, held);
            match relaxed.peak {
                Err(Obstacle::KeepsGrowing(Parameter::Shape, upwards)) => {
                    return Maximum { peak: Err(Obstacle::KeepsGrowing(Parameter::Stages, upwards)), ..relaxed };
                }
                Err(_) => return relaxed,
                Ok(_) => {}
            }
            let [shape, rate, _, q] = relaxed.values;
            let with = |stages: f64| self.from([stages, rate * stages / shape, 0.0, q], &holding(held, STAGES, stages));
            higher(with(shape.floor().max(1.0)), with(shape.ceil()))
        } else if self.sample.renewal.is_some() && held[Q].is_none() {
            self.best_share(start, held, tolerance)
        } else if family == LifeFamily::Weibull3 && held[LOCATION].is_none() {
            self.best_location(start, held, tolerance)
        } else {
            let (free, found) = (self.free(held), self.polish(start, &self.free(held), tolerance));
            let may_be_ridge =
                found.peak.is_err() && found.height.is_finite() && self.care == Care::Full && free[0] && free[1];
            may_be_ridge
                .then(|| self.along_ridge(found.values, held, 0, tolerance))
                .filter(|again| again.peak.is_ok())
                .unwrap_or(found)
        }
    }

    pub fn free(&self, held: &Held) -> [bool; 4] {
        let has =
            |place: usize| place < self.sample.family.parameters().len() || place == Q && self.sample.renewal.is_some();
        std::array::from_fn(|place| has(place) && held[place].is_none())
    }

    /// Climbs in one parameter, with the others at their best for each value of it. It is slower than a climb in all
    /// at once, but follows a narrow ridge that bends.
    pub(super) fn along_ridge(&self, start: Values, held: &Held, place: usize, tolerance: f64) -> Maximum {
        let (coordinate, others) = (self.coordinate(place), self.free(&holding(held, place, 0.0)));
        let at = |position: f64| {
            self.polish(with_held(moved(start, place, coordinate.value(position)), held), &others, 1e-7)
        };
        let height = |position: &[f64]| {
            Some(at(position[0])).filter(|found| found.peak.is_ok()).map_or(f64::NEG_INFINITY, |found| found.height)
        };
        let top = maximize(&height, &[coordinate.position(start[place])], tolerance.max(1e-5));
        let mut found = at(top.point[0]);
        let (Some(peak), Ok(precision)) = (top.peak, &mut found.peak) else {
            return Maximum { peak: Err(Obstacle::NotIdentifiable), ..found };
        };
        let (error, spread) = (peak.errors[0].max(1e-9), peak.covariance[(0, 0)].sqrt());
        let beside = at(top.point[0] + 0.01).values;
        for own in (0..4).filter(|&own| own == place || others[own]) {
            let slope =
                (self.coordinate(own).position(beside[own]) - self.coordinate(own).position(found.values[own])) / 0.01;
            precision.errors[own] += (beside[own] - found.values[own]).abs() / 0.01 * error;
            precision.spreads[own] = precision.spreads[own].hypot(slope * spread);
        }
        found
    }

    pub(super) fn polish(&self, start: Values, is_free: &[bool; 4], tolerance: f64) -> Maximum {
        if *is_free == [true, true, false, false]
            && let Some(found) = super::weibull::maximum(&self.sample, start, tolerance)
        {
            return found;
        }
        let chart =
            Chart((0..4).filter(|&place| is_free[place]).map(|place| (place, self.coordinate(place))).collect());
        let from = chart.positions(start);
        let found = maximize(&|positions| self.ln_likelihood(chart.values(positions, start)), &from, tolerance);
        let (values, mut precision) = (chart.values(&found.point, start), Precision::default());
        let Some(peak) = found.peak else {
            return Maximum {
                values,
                height: found.height,
                peak: Err(self.why_not(&chart, &from, &found.point, found.height)),
            };
        };
        for (index, &(place, coordinate)) in chart.0.iter().enumerate() {
            precision.errors[place] = (peak.errors[index] + 1e-14) * coordinate.ln_slope(found.point[index]).exp();
            precision.spreads[place] = peak.covariance[(index, index)].sqrt();
        }
        Maximum { values, height: found.height, peak: Ok(precision) }
    }

    fn why_not(&self, chart: &Chart, from: &[f64], to: &[f64], height: f64) -> Obstacle {
        let parameter = |index: usize| parameter_at(self.sample.family, chart.0[index].0);
        match (0..from.len()).max_by(|&a, &b| (to[a] - from[a]).abs().total_cmp(&(to[b] - from[b]).abs())) {
            _ if !height.is_finite() => Obstacle::Impossible(None),
            Some(index) if (to[index] - from[index]).abs() > 3.0 => {
                Obstacle::KeepsGrowing(parameter(index), to[index] > from[index])
            }
            _ => Obstacle::NotIdentifiable,
        }
    }
}

/// With a new location, the scale and the shape move too, so that the bulk of the lives stays where it was.
pub fn moved(mut values: Values, place: usize, value: f64) -> Values {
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
fn rough_moments(sample: &Sample<'_>) -> (f64, f64) {
    let (mut time, mut all, mut failures, mut squares) = (0.0, 0.0, 0.0, 0.0);
    for row in sample.rows {
        let length = if let Ending::Between(after, by) = row.ending { 0.5 * (after + by) } else { row.end() };
        (time, all, squares) = (time + row.count * length, all + row.count, squares + row.count * length * length);
        failures += if row.is_failure() { row.count } else { 0.0 };
    }
    let spread = (squares * all / (time * time) - 1.0).max(0.0).sqrt();
    let mean = (time / failures.max(0.5)).max(1e-300);
    (mean, mean * spread.max(1.0 - failures / all).clamp(0.01, 2.0))
}
