//! Maximum likelihood. The likelihood may have several peaks in `q` and in a location, so those are scanned.

use super::coordinate::{Chart, Coordinate};
use super::life::{Q, Values, by_moments, parameter_at, place_of_shape};
use super::likelihood::{Moments, Sample, rule_for_moments};
use crate::ir::fit::{Ending, LifeFamily};
use crate::numeric::newton::climb;

const LOCATION: usize = 2;
const STAGES: usize = 0;
/// A long history has features at small values of `q` under the first rule, and near 1 under the second.
const SHARES: [f64; 24] = [
    0.0, 1e-9, 1e-6, 1e-4, 1e-3, 3e-3, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95,
    0.99, 0.999, 1.0,
];
const FEW_SHARES: [f64; 7] = [0.0, 0.003, 0.05, 0.25, 0.6, 0.95, 1.0];

const NOT_APART: &str = "they do not tell its parameters apart";

pub type Held = [Option<f64>; 4];

#[derive(Clone, Debug)]
pub struct Maximum {
    pub values: Values,
    pub height: f64,
    /// Or why there is no peak, in words that follow "since".
    pub peak: Result<Precision, String>,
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
    care: Care,
    /// For unknown moments of failure, if there are any.
    rule: Option<(Vec<(f64, f64)>, usize)>,
    pub typical: Values,
    /// The mean and the standard deviation of the lives, roughly.
    moments: (f64, f64),
}

impl<'a> Search<'a> {
    pub fn new(sample: Sample<'a>, care: Care) -> Self {
        let (mean, sd) = rough_moments(&sample);
        let typical = by_moments(sample.family, mean, sd, None, sample.unit);
        Self { sample, care, rule: None, typical, moments: (mean, sd) }.resolving(if care == Care::Full {
            (20, 8)
        } else {
            (8, 4)
        })
    }

    /// With so many points for each unknown moment, and for the virtual age.
    fn resolving(self, (points, kept): (usize, usize)) -> Self {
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
            LOCATION => Coordinate::Between(0.0, self.first_failure()),
            _ => Coordinate::natural(self.sample.family, place, self.typical),
        }
    }

    pub fn first_failure(&self) -> f64 {
        self.sample.rows.iter().filter(|row| row.is_failure()).map(|row| row.end()).fold(f64::INFINITY, f64::min)
    }

    /// Ever nearer to the first failure, until the gap is far smaller than that to the next, which sets its scale.
    fn locations(&self) -> Vec<f64> {
        let (first, ratio) = (self.first_failure(), if self.care == Care::Full { 0.7 } else { 0.3 });
        let next = self.sample.rows.iter().map(|row| row.end() - first).filter(|&gap| gap > 0.0).fold(first, f64::min);
        let least = (1e-4 * next).max(1e-12 * first);
        let gaps = std::iter::successors(Some(0.9 * first), |gap| Some(gap * ratio).filter(|&gap| gap > least));
        [0.0, 0.01 * first].into_iter().chain(gaps.map(|gap| first - gap)).collect()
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
    fn rises_further(&self, found: &Maximum, held: &Held) -> Option<String> {
        let spreads = found.peak.as_ref().ok().filter(|_| self.care == Care::Full)?.spreads;
        let rises = |&(place, direction): &(usize, f64)| {
            let (coordinate, mut values) = (self.coordinate(place), found.values);
            let others = self.free(&holding(held, place, 0.0));
            let others = std::array::from_fn(|other| others[other] && spreads[other] > 0.0 && other != LOCATION);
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
        Some(keeps_growing(parameter_at(self.sample.family, place).name(), direction > 0.0))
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
            if relaxed.peak.is_err() {
                return Maximum {
                    peak: relaxed.peak.map_err(|reason| reason.replace("`shape`", "`stages`")),
                    ..relaxed
                };
            }
            let [shape, rate, _, q] = relaxed.values;
            let with = |stages: f64| self.from([stages, rate * stages / shape, 0.0, q], &holding(held, STAGES, stages));
            higher(with(shape.floor().max(1.0)), with(shape.ceil()))
        } else if self.sample.renewal.is_some() && held[Q].is_none() {
            self.scan(start, held, Q, if self.care == Care::Full { &SHARES } else { &FEW_SHARES }, tolerance)
        } else if family == LifeFamily::Weibull3 && held[LOCATION].is_none() {
            self.scan(start, held, LOCATION, &self.locations(), tolerance)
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

    /// Maximises over the others at each value of a grid, and climbs from every one that is above its neighbours.
    fn scan(&self, mut start: Values, held: &Held, place: usize, grid: &[f64], tolerance: f64) -> Maximum {
        let (others, coarse) = (self.free(&holding(held, place, 0.0)), Self { rule: None, ..*self }.resolving((8, 4)));
        let mut profile = Vec::new();
        for &value in grid {
            start = with_held(moved(start, place, value), held);
            if !coarse.ln_likelihood(start).is_finite() {
                start = self.start(&holding(held, place, value));
            }
            profile.push(coarse.polish(start, &others, 1e-2));
            start = profile
                .last()
                .filter(|found| found.peak.is_ok())
                .map_or_else(|| self.start(&holding(held, place, value)), |found| found.values);
        }
        let (name, last) = (parameter_at(self.sample.family, place).name(), grid.len() - 1);
        let heights: Vec<f64> = profile.iter().map(|found| found.height).collect();
        if heights.iter().all(|height| (height - heights[0]).abs() < 1e-6) && profile[0].peak.is_ok() {
            return Maximum { peak: Err(format!("the data say nothing about `{name}`")), ..profile.swap_remove(0) };
        }
        let is_top = |&index: &usize| {
            heights[index.saturating_sub(1)..=(index + 1).min(last)].iter().all(|&other| other <= heights[index])
        };
        // The likelihood has no bound as a location nears the first failure, so only a peak short of that counts.
        let tops = (0..grid.len()).filter(is_top).filter(|&index| place == Q || index < last);
        let climbed = tops.map(|index| {
            let at_end = (index == 0 || index == last || profile[index].peak.is_err())
                .then(|| self.polish(profile[index].values, &others, tolerance));
            let near = &profile[index.clamp(1, last - 1)];
            let inside = Some(self.polish(near.values, &self.free(held), tolerance))
                .filter(|found| found.peak.is_ok() && found.height >= near.height - 1e-3);
            let inside = inside.unwrap_or_else(|| self.along_ridge(near.values, held, place, tolerance));
            match at_end {
                Some(at_end) if inside.peak.is_err() || inside.height <= at_end.height + 1e-9 => at_end,
                None if place == Q && inside.peak.is_err() && inside.height < heights[index] + 1e-4 => {
                    // It is too flat to climb, so the neighbours in the grid are all that bounds the peak.
                    let mut flat = self.polish(profile[index].values, &others, tolerance);
                    let distance = |own: usize| {
                        [index - 1, index + 1].map(|next| (profile[next].values[own] - flat.values[own]).abs())
                    };
                    let distances: Values = std::array::from_fn(|own| distance(own).into_iter().fold(0.0, f64::max));
                    flat.peak.iter_mut().for_each(|precision| precision.errors = distances);
                    flat
                }
                _ => inside,
            }
        });
        // A location that ran off to the first failure is higher than any peak, but is none.
        let climbed =
            climbed.filter(|found| place == Q || found.peak.is_ok() || profile.iter().all(|own| own.peak.is_err()));
        climbed.reduce(higher).unwrap_or_else(|| Maximum {
            peak: Err(format!("the likelihood keeps growing as `{name}` nears the first failure")),
            ..profile[last].clone()
        })
    }

    /// Climbs in one parameter, with the others at their best for each value of it. It is slower than a climb in all
    /// at once, but follows a narrow ridge that bends.
    fn along_ridge(&self, start: Values, held: &Held, place: usize, tolerance: f64) -> Maximum {
        let (coordinate, others) = (self.coordinate(place), self.free(&holding(held, place, 0.0)));
        let at = |position: f64| {
            self.polish(with_held(moved(start, place, coordinate.value(position)), held), &others, 1e-7)
        };
        let height = |position: &[f64]| {
            Some(at(position[0])).filter(|found| found.peak.is_ok()).map_or(f64::NEG_INFINITY, |found| found.height)
        };
        let top = climb(&height, &[coordinate.position(start[place])], tolerance.max(1e-5));
        let mut found = at(top.point[0]);
        let (Some(peak), Ok(precision)) = (top.peak, &mut found.peak) else {
            return Maximum { peak: Err(NOT_APART.to_owned()), ..found };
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

    fn polish(&self, start: Values, is_free: &[bool; 4], tolerance: f64) -> Maximum {
        if *is_free == [true, true, false, false]
            && let Some(found) = super::weibull::maximum(&self.sample, start, tolerance)
        {
            return found;
        }
        let chart =
            Chart((0..4).filter(|&place| is_free[place]).map(|place| (place, self.coordinate(place))).collect());
        let from = chart.positions(start);
        let found = climb(&|positions| self.ln_likelihood(chart.values(positions, start)), &from, tolerance);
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

    fn why_not(&self, chart: &Chart, from: &[f64], to: &[f64], height: f64) -> String {
        let name = |index: usize| parameter_at(self.sample.family, chart.0[index].0).name();
        match (0..from.len()).max_by(|&a, &b| (to[a] - from[a]).abs().total_cmp(&(to[b] - from[b]).abs())) {
            _ if !height.is_finite() => "they are impossible under it".to_owned(),
            Some(index) if (to[index] - from[index]).abs() > 3.0 => keeps_growing(name(index), to[index] > from[index]),
            _ => NOT_APART.to_owned(),
        }
    }
}

fn keeps_growing(name: &str, upwards: bool) -> String {
    format!("the likelihood keeps growing as `{name}` {}", if upwards { "grows" } else { "falls" })
}

/// With a new location, the scale and the shape move too, so that the bulk of the lives stays where it was.
fn moved(mut values: Values, place: usize, value: f64) -> Values {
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

fn higher(first: Maximum, second: Maximum) -> Maximum {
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
