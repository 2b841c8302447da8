//! The posterior density of a fit, on the scales on which it is sampled.

use super::coordinate::{Chart, Coordinate};
use super::life::{Q, Values, parameter_at};
use super::likelihood::{Moments, Sample};
use super::maximum::{Care, Held, Search};
use crate::ir::fit::Parameter;
use crate::numeric::distribution::Distribution;
use crate::numeric::newton::{NewtonResult, maximize};

/// The tails are looked at this far from the mode, which on a logarithmic scale is a factor of 10¹².
const FAR: f64 = 27.6;
/// There the logarithm of the density must have fallen by this much.
const FALL: f64 = 10.0;

/// It owns nothing large, and is put together with its rows where it is used.
#[derive(Clone)]
pub struct Prior {
    pub chart: Chart,
    /// For each free parameter; nothing if it is flat.
    densities: Vec<Option<Distribution>>,
    /// Those that are held, and a start for the others.
    pub start: Values,
    whole: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct Posterior<'a> {
    pub sample: Sample<'a>,
    pub prior: &'a Prior,
}

impl Prior {
    /// Or the parameter for which the prior leaves no possible value.
    pub fn new(sample: Sample<'_>, held: &Held, priors: Vec<(usize, Option<Distribution>)>) -> Result<Self, Parameter> {
        let search = Search::new(sample, Care::Quick);
        let mut prior = Self { chart: Chart::default(), densities: Vec::new(), start: search.start(held), whole: None };
        for (place, density) in priors {
            let (natural, parameter) = (search.coordinate(place), parameter_at(sample.family, place));
            let (mut lowest, mut highest) = natural.ends();
            if let Some(density) = &density {
                let (low, high) = density.support();
                // A repair may leave a unit worse than it was, if the prior says so.
                (lowest, highest) = (lowest.max(low), if place == Q { high } else { highest.min(high) });
            }
            if parameter == Parameter::Stages {
                (lowest, highest, prior.whole) = (lowest.max(1.0).ceil() - 0.5, highest.floor() + 0.5, Some(place));
            }
            let coordinate = match (lowest.is_finite(), highest.is_finite()) {
                _ if lowest >= highest => return Err(parameter),
                (true, true) => Coordinate::Between(lowest, highest),
                (true, false) => Coordinate::Above(lowest),
                _ => natural,
            };
            if !coordinate.position(prior.start[place]).is_finite() || place >= 2 {
                let median = density.as_ref().and_then(|density| density.inverse(std::f64::consts::LN_2).ok());
                prior.start[place] =
                    median.filter(|&median| coordinate.position(median).is_finite()).unwrap_or(coordinate.value(0.0));
            }
            prior.chart.0.push((place, coordinate));
            prior.densities.push(density);
        }
        Ok(prior)
    }

    #[inline]
    pub fn values(&self, positions: &[f64]) -> Values {
        let mut values = self.chart.values(positions, self.start);
        if let Some(place) = self.whole {
            values[place] = values[place].round();
        }
        values
    }

    /// The positions of the priors' quantiles at a level, with the start where a prior is flat.
    fn quantiles(&self, level: f64) -> Vec<f64> {
        let quantile = |((&(_, coordinate), density), start): ((&(usize, Coordinate), &Option<Distribution>), f64)| {
            let value = density.as_ref().and_then(|density| density.inverse(-(-level).ln_1p()).ok());
            value.map(|value| coordinate.position(value)).filter(|position| position.is_finite()).unwrap_or(start)
        };
        self.chart.0.iter().zip(&self.densities).zip(self.chart.positions(self.start)).map(quantile).collect()
    }
}

impl Posterior<'_> {
    /// Its logarithm, up to a constant. `shares` place the unknown moments of failure, and are uniform beforehand.
    pub fn density(&self, positions: &[f64], shares: &[f64]) -> f64 {
        self.density_of(self.prior.values(positions), positions, shares)
    }

    fn density_of(&self, values: Values, positions: &[f64], shares: &[f64]) -> f64 {
        let Prior { chart, densities, .. } = self.prior;
        let prior =
            |((&(place, coordinate), density), &position): ((&(usize, Coordinate), &Option<Distribution>), &f64)| {
                // A whole number may lie on the very end of its prior, where that has no hazard.
                let inside = |(low, high): (f64, f64)| values[place].max(low * (1.0 + 1e-9)).min(high * (1.0 - 1e-9));
                let tail = density.as_ref().map(|density| {
                    density.at(if self.prior.whole == Some(place) { inside(density.support()) } else { values[place] })
                });
                coordinate.ln_slope(position)
                    + tail.map_or(0.0, |tail| tail.map_or(f64::NAN, |tail| tail.hazard.ln() - tail.cumulative_hazard))
            };
        match chart.0.iter().zip(densities).zip(positions).map(prior).sum::<f64>() {
            prior if prior.is_finite() => prior + self.sample.ln_likelihood(values, Moments::At(shares)),
            _ => f64::NEG_INFINITY,
        }
    }

    /// Without the steps that a whole number of stages makes.
    fn smooth_density(&self, positions: &[f64]) -> f64 {
        self.density_of(self.prior.chart.values(positions, self.prior.start), positions, &[])
    }

    /// The highest peak first, and then any others that matter, as a mixed prior can make them.
    pub fn modes(&self) -> Vec<NewtonResult> {
        let starts = [self.prior.chart.positions(self.prior.start)]
            .into_iter()
            .chain([0.5, 0.1, 0.9].map(|level| self.prior.quantiles(level)));
        let mut climbs: Vec<NewtonResult> =
            starts.map(|start| maximize(&|positions| self.smooth_density(positions), &start, 1e-2)).collect();
        climbs.sort_by(|a, b| b.height.total_cmp(&a.height));
        let mut modes: Vec<NewtonResult> = Vec::new();
        for found in climbs {
            let is_apart = |known: &NewtonResult| {
                known.point.iter().zip(&found.point).any(|(a, b)| (a - b).abs() > 1.0)
                    && found.height > known.height - 2.0 * FALL
            };
            modes.extend(modes.iter().all(is_apart).then_some(found));
        }
        modes
    }

    /// At growing distances from the mode along one variable, how far the logarithm of the density has fallen.
    fn falls(&self, mode: &NewtonResult, index: usize, direction: f64) -> impl Iterator<Item = (f64, f64)> {
        // The others follow step by step, since they could not find the ridge from afar.
        let mut others = [&mode.point[..index], &mode.point[index + 1..]].concat();
        [1.0, 2.0, 4.0, 8.0, 14.0, 20.0, FAR].into_iter().map(move |distance| {
            let whole = |others: &[f64]| {
                [&others[..index], &[mode.point[index] + direction * distance], &others[index..]].concat()
            };
            let found = maximize(&|others| self.smooth_density(&whole(others)), &others, 0.1);
            others = found.point;
            (distance, mode.height - found.height)
        })
    }

    /// The power of a variable's value from which on its moments do not exist; infinite if its tails are short.
    pub fn tail_index(&self, mode: &NewtonResult, index: usize) -> f64 {
        let directions: &[f64] = match self.prior.chart.0[index].1 {
            Coordinate::Between(..) => &[],
            Coordinate::Above(_) => &[1.0],
            Coordinate::Around { .. } => &[1.0, -1.0],
        };
        let at_end = |&direction: &f64| {
            self.falls(mode, index, direction)
                .take_while(|&(_, fall)| fall < 3.0 * FAR)
                .find(|&(distance, _)| distance == FAR)
        };
        directions.iter().filter_map(at_end).map(|(_, fall)| fall / FAR).fold(f64::INFINITY, f64::min)
    }

    /// The first run of no length, if such runs keep the density from falling off as `q` nears 0. The density of each
    /// grows more slowly than 1/q, so it takes two.
    pub fn improper_at_perfect_repair(&self, mode: &NewtonResult) -> Option<usize> {
        let reaches_zero = |&(place, coordinate): &(usize, Coordinate)| place == Q && coordinate.ends().0 == 0.0;
        let index = self.prior.chart.0.iter().position(reaches_zero)?;
        self.sample.empty_runs().nth(1)?;
        let (_, fall) = self.falls(mode, index, -1.0).last()?;
        self.sample.singular_run().filter(|_| fall < FALL)
    }

    /// A parameter with a flat prior along which the density does not fall off, and whether that is upwards.
    pub fn find_improper(&self, mode: &NewtonResult) -> Option<(Parameter, bool)> {
        let Prior { chart, densities, start, .. } = self.prior;
        let mut flat = (0..chart.0.len())
            .filter(|&index| densities[index].is_none() && !matches!(chart.0[index].1, Coordinate::Between(..)));
        let start = chart.positions(*start);
        flat.find_map(|index| {
            let stays_high = |&upwards: &bool| {
                let direction = if upwards { 1.0 } else { -1.0 };
                let has_run_off = mode.peak.is_none() && direction * (mode.point[index] - start[index]) > 0.3 * FAR;
                has_run_off
                    || self
                        .falls(mode, index, direction)
                        .all(|(distance, fall)| fall < if distance < FAR { 4.0 * FALL } else { FALL })
            };
            [true, false]
                .into_iter()
                .find(stays_high)
                .map(|upwards| (parameter_at(self.sample.family, chart.0[index].0), upwards))
        })
    }
}
