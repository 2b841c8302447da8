//! The posterior density of a fit, on the scales on which it is sampled.

use super::coordinate::{Chart, Coordinate};
use super::life::{Q, Values, parameter_at};
use super::likelihood::{Moments, Sample};
use super::maximum::{Care, Held, Search};
use crate::ir::fit::Parameter;
use crate::numeric::distribution::Distribution;
use crate::numeric::newton::{Climb, climb};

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

    /// The positions of the priors' medians, with the start where a prior is flat.
    fn medians(&self) -> Vec<f64> {
        let median = |((&(_, coordinate), density), start): ((&(usize, Coordinate), &Option<Distribution>), f64)| {
            let median = density.as_ref().and_then(|density| density.inverse(std::f64::consts::LN_2).ok());
            median.map(|median| coordinate.position(median)).filter(|position| position.is_finite()).unwrap_or(start)
        };
        self.chart.0.iter().zip(&self.densities).zip(self.chart.positions(self.start)).map(median).collect()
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
                let tail = density.as_ref().map(|density| density.at(values[place]));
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

    pub fn mode(&self) -> Climb {
        let [first, second] = [self.prior.chart.positions(self.prior.start), self.prior.medians()]
            .map(|start| climb(&|positions| self.smooth_density(positions), &start, 1e-2));
        if second.height > first.height { second } else { first }
    }

    /// A parameter with a flat prior along which the density does not fall off, and whether that is upwards.
    pub fn find_improper(&self, mode: &Climb) -> Option<(Parameter, bool)> {
        let Prior { chart, densities, start, .. } = self.prior;
        let mut flat = (0..chart.0.len())
            .filter(|&index| densities[index].is_none() && !matches!(chart.0[index].1, Coordinate::Between(..)));
        let start = chart.positions(*start);
        flat.find_map(|index| {
            let stays_high = |&upwards: &bool| {
                let (direction, mut point) = (if upwards { 1.0 } else { -1.0 }, mode.point.clone());
                // The others follow step by step, since they could not find the ridge from afar.
                let mut at = |distance: f64| {
                    point[index] = mode.point[index] + direction * distance;
                    let whole = |others: &[f64]| [&others[..index], &[point[index]], &others[index..]].concat();
                    let found = climb(
                        &|others| self.smooth_density(&whole(others)),
                        &[&point[..index], &point[index + 1..]].concat(),
                        0.1,
                    );
                    point = whole(&found.point);
                    found.height
                };
                let has_run_off = mode.peak.is_none() && direction * (mode.point[index] - start[index]) > 0.3 * FAR;
                let mut heights =
                    [1.0, 2.0, 4.0, 8.0, 14.0, 20.0, FAR].into_iter().map(|distance| (distance, at(distance)));
                has_run_off
                    || heights
                        .all(|(distance, height)| height > mode.height - if distance < FAR { 4.0 * FALL } else { FALL })
            };
            [true, false]
                .into_iter()
                .find(stays_high)
                .map(|upwards| (parameter_at(self.sample.family, chart.0[index].0), upwards))
        })
    }
}
