//! The log-posterior of a fit on the transformed parameters, its modes, and numerical checks of its tails.

use super::life::Values;
use super::likelihood::{LatentTimes, Sample};
use super::maximum::{Accuracy, Held, LOCATION, Optimizer, QUICK_TOLERANCE};
use super::transform::{Transform, Transforms};
use crate::ir::fit::Parameter;
use crate::ir::life_model::{Q, Term};
use crate::numeric::distribution::Distribution;
use crate::numeric::newton::{NewtonResult, maximize};

/// The tails are probed this far from the mode, which on a logarithmic scale is a factor of 10¹².
const TAIL_DISTANCE: f64 = 27.6;
/// There the log-density must have fallen by this much, or the posterior counts as improper.
const MIN_TAIL_FALL: f64 = 10.0;
/// The probe goes out in steps, since the other parameters could not find the ridge from afar.
const PROBE_DISTANCES: [f64; 7] = [1.0, 2.0, 4.0, 8.0, 14.0, 20.0, TAIL_DISTANCE];
/// A fall of 10 needs only a rough maximum over the other parameters.
const PROBE_TOLERANCE: f64 = 0.1;
/// A fall of this much on the way out settles that the posterior is proper.
const DECISIVE_FALL: f64 = 4.0 * MIN_TAIL_FALL;
/// A fall of this much means a tail index above 3, so the variance exists.
const SHORT_TAIL_FALL: f64 = 3.0 * TAIL_DISTANCE;
/// A search for the mode that failed this far from its start has run off.
const DIVERGED_DISTANCE: f64 = 0.3 * TAIL_DISTANCE;
/// The search for modes also starts from these quantiles of the priors.
const START_LEVELS: [f64; 3] = [0.5, 0.1, 0.9];
/// A further mode counts if it is this far from the others, and its log-density is within `MAX_MODE_DEFICIT` of theirs.
const MIN_MODE_DISTANCE: f64 = 1.0;
const MAX_MODE_DEFICIT: f64 = 2.0 * MIN_TAIL_FALL;
/// A whole number may lie on the very end of its prior, which has no hazard there, so it is moved inside by this share.
const SUPPORT_MARGIN: f64 = 1e-9;

/// The joint prior. It holds no data, so it is cheap to keep and is paired with its sample where it is used.
#[derive(Clone)]
pub struct Prior {
    pub transforms: Transforms,
    /// The prior of each free parameter, or `None` if it is flat.
    densities: Vec<Option<Distribution>>,
    /// The fixed values, and a start for the others.
    pub start: Values,
    /// The place of a parameter that must be a whole number.
    integer_place: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct Posterior<'a> {
    pub sample: Sample<'a>,
    pub prior: &'a Prior,
}

impl Prior {
    /// The error is the parameter for which the prior leaves no possible value.
    pub fn new(sample: Sample<'_>, held: &Held, priors: Vec<(usize, Option<Distribution>)>) -> Result<Self, Term> {
        let optimizer = Optimizer::new(sample, Accuracy::Quick);
        let searched = (!sample.model.is_plain()).then(|| optimizer.maximum(held)).filter(|found| found.peak.is_ok());
        let mut prior = Self {
            transforms: Transforms::default(),
            densities: Vec::new(),
            start: searched.map_or_else(|| optimizer.start(held), |found| found.values),
            integer_place: None,
        };
        for (place, density) in priors {
            let (natural, term) = (optimizer.transform(place), sample.term_at(place));
            let (mut lowest, mut highest) = natural.ends();
            if let Some(density) = &density {
                let (low, high) = density.support();
                // A repair may leave a unit worse than it was, if the prior says so.
                (lowest, highest) = (lowest.max(low), if place == Q { high } else { highest.min(high) });
            }
            if term.parameter == Parameter::Stages {
                (lowest, highest, prior.integer_place) =
                    (lowest.max(1.0).ceil() - 0.5, highest.floor() + 0.5, Some(place));
            }
            let transform = match (lowest.is_finite(), highest.is_finite()) {
                _ if lowest >= highest => return Err(term),
                (true, true) => Transform::Between(lowest, highest),
                (true, false) => Transform::Above(lowest),
                _ => natural,
            };
            if !transform.position(prior.start[place]).is_finite() || [LOCATION, Q].contains(&place) {
                let median = density.as_ref().and_then(|density| density.inverse(std::f64::consts::LN_2).ok());
                prior.start[place] =
                    median.filter(|&median| transform.position(median).is_finite()).unwrap_or(transform.value(0.0));
            }
            prior.transforms.0.push((place, transform));
            prior.densities.push(density);
        }
        Ok(prior)
    }

    #[inline]
    pub fn values(&self, positions: &[f64]) -> Values {
        let mut values = self.transforms.values(positions, self.start);
        if let Some(place) = self.integer_place {
            values[place] = values[place].round();
        }
        values
    }

    /// The positions of the priors' quantiles at a level, with the start where a prior is flat.
    fn quantiles(&self, level: f64) -> Vec<f64> {
        let quantile = |((&(_, transform), density), start): ((&(usize, Transform), &Option<Distribution>), f64)| {
            let value = density.as_ref().and_then(|density| density.inverse(-(-level).ln_1p()).ok());
            value.map(|value| transform.position(value)).filter(|position| position.is_finite()).unwrap_or(start)
        };
        self.transforms.0.iter().zip(&self.densities).zip(self.transforms.positions(self.start)).map(quantile).collect()
    }
}

impl Posterior<'_> {
    /// The log-density, up to a constant. `shares` are the quantiles of the latent failure times, with uniform priors.
    pub fn density(&self, positions: &[f64], shares: &[f64]) -> f64 {
        self.density_of(self.prior.values(positions), positions, shares)
    }

    fn density_of(&self, values: Values, positions: &[f64], shares: &[f64]) -> f64 {
        let Prior { transforms, densities, .. } = self.prior;
        let prior =
            |((&(place, transform), density), &position): ((&(usize, Transform), &Option<Distribution>), &f64)| {
                let inside = |(low, high): (f64, f64)| {
                    values[place].max(low * (1.0 + SUPPORT_MARGIN)).min(high * (1.0 - SUPPORT_MARGIN))
                };
                let tail = density.as_ref().map(|density| {
                    density.at(if self.prior.integer_place == Some(place) {
                        inside(density.support())
                    } else {
                        values[place]
                    })
                });
                transform.ln_jacobian(position)
                    + tail.map_or(0.0, |tail| tail.map_or(f64::NAN, |tail| tail.hazard.ln() - tail.cumulative_hazard))
            };
        match transforms.0.iter().zip(densities).zip(positions).map(prior).sum::<f64>() {
            prior if prior.is_finite() && self.sample.is_in_order(values) => {
                prior + self.sample.ln_likelihood(values, LatentTimes::At(shares))
            }
            _ => f64::NEG_INFINITY,
        }
    }

    /// The log-density with the number of stages left continuous, for the search for modes.
    fn smooth_density(&self, positions: &[f64]) -> f64 {
        self.density_of(self.prior.transforms.values(positions, self.prior.start), positions, &[])
    }

    /// The highest peak first, and then any others that matter, as a mixed prior can make them.
    pub fn modes(&self) -> Vec<NewtonResult> {
        let starts = [self.prior.transforms.positions(self.prior.start)]
            .into_iter()
            .chain(START_LEVELS.map(|level| self.prior.quantiles(level)));
        let mut climbs: Vec<NewtonResult> = starts
            .map(|start| maximize(&|positions| self.smooth_density(positions), &start, QUICK_TOLERANCE))
            .collect();
        climbs.sort_by(|a, b| b.height.total_cmp(&a.height));
        let mut modes: Vec<NewtonResult> = Vec::new();
        for found in climbs {
            let is_apart = |known: &NewtonResult| {
                known.point.iter().zip(&found.point).any(|(a, b)| (a - b).abs() > MIN_MODE_DISTANCE)
                    && found.height > known.height - MAX_MODE_DEFICIT
            };
            modes.extend(modes.iter().all(is_apart).then_some(found));
        }
        modes
    }

    /// At growing distances from the mode along one variable, how far the logarithm of the density has fallen.
    fn probe_tail(&self, mode: &NewtonResult, index: usize, direction: f64) -> impl Iterator<Item = (f64, f64)> {
        let mut others = [&mode.point[..index], &mode.point[index + 1..]].concat();
        PROBE_DISTANCES.into_iter().map(move |distance| {
            let whole = |others: &[f64]| {
                [&others[..index], &[mode.point[index] + direction * distance], &others[index..]].concat()
            };
            let found = maximize(&|others| self.smooth_density(&whole(others)), &others, PROBE_TOLERANCE);
            others = found.point;
            (distance, mode.height - found.height)
        })
    }

    /// The order from which the moments of a parameter do not exist; infinite if its tails are short.
    pub fn tail_index(&self, mode: &NewtonResult, index: usize) -> f64 {
        let directions: &[f64] = match self.prior.transforms.0[index].1 {
            Transform::Between(..) => &[],
            Transform::Above(_) => &[1.0],
            Transform::Around { .. } => &[1.0, -1.0],
        };
        let at_end = |&direction: &f64| {
            self.probe_tail(mode, index, direction)
                .take_while(|&(_, fall)| fall < SHORT_TAIL_FALL)
                .find(|&(distance, _)| distance == TAIL_DISTANCE)
        };
        directions.iter().filter_map(at_end).map(|(_, fall)| fall / TAIL_DISTANCE).fold(f64::INFINITY, f64::min)
    }

    /// The first run of no length, if such runs keep the density from falling off as `q` nears 0. The density of each
    /// grows more slowly than 1/q, so it takes two.
    pub fn improper_at_perfect_repair(&self, mode: &NewtonResult) -> Option<usize> {
        let reaches_zero = |&(place, transform): &(usize, Transform)| place == Q && transform.ends().0 == 0.0;
        let index = self.prior.transforms.0.iter().position(reaches_zero)?;
        self.sample.empty_runs().nth(1)?;
        let (_, fall) = self.probe_tail(mode, index, -1.0).last()?;
        self.sample.singular_run().filter(|_| fall < MIN_TAIL_FALL)
    }

    /// A parameter with a flat prior along which the density does not fall off, and whether that is upwards.
    pub fn find_improper(&self, mode: &NewtonResult) -> Option<(Term, bool)> {
        let Prior { transforms, densities, start, .. } = self.prior;
        let mut flat = (0..transforms.0.len())
            .filter(|&index| densities[index].is_none() && !matches!(transforms.0[index].1, Transform::Between(..)));
        let start = transforms.positions(*start);
        flat.find_map(|index| {
            let stays_high = |&upwards: &bool| {
                let direction = if upwards { 1.0 } else { -1.0 };
                let has_run_off =
                    mode.peak.is_none() && direction * (mode.point[index] - start[index]) > DIVERGED_DISTANCE;
                has_run_off
                    || self.probe_tail(mode, index, direction).all(|(distance, fall)| {
                        fall < if distance < TAIL_DISTANCE { DECISIVE_FALL } else { MIN_TAIL_FALL }
                    })
            };
            [true, false]
                .into_iter()
                .find(stays_high)
                .map(|upwards| (self.sample.term_at(transforms.0[index].0), upwards))
        })
    }
}
