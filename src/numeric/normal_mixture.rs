//! Importance sampling of independent standard normal scores, from a defensive mixture that is fitted by the
//! cross-entropy method.
//!
//! Each component has a fixed number of the points of a batch, which form a Latin hypercube of their own. A point is
//! weighted by the density of the whole mixture. Half of the points are plain, so no weight exceeds 2.

use super::random::{Stream, stratified};
use super::sparse::dot;
use super::special::normal_quantile;

/// This share of the points of a fitted mixture is overdispersed, so that a tail which the fit missed still shows.
const OVERDISPERSED_SHARE: f64 = 0.125;
/// Their standard deviation exceeds 1 by this over the root of the dimension, which keeps their weights comparable.
const EXTRA_SPREAD: f64 = 1.5;
/// A sum of products has a peak for each of its large terms. With more than these, each would get too few points.
const MAX_SHIFTS: usize = 8;
/// Shifts nearer to each other than this serve the same peak.
const MIN_SEPARATION: f64 = 1.0;
/// No shift goes beyond this score, which has a chance of 1e-15.
const MAX_SHIFT: f64 = 8.0;
/// The steps of expectation-maximization. A rough fit is enough, since it affects only the variance.
const FIT_STEPS: usize = 6;

/// A point, with its share of the integral that is to be estimated.
pub type Contribution<'a> = (&'a [f64], f64);

pub struct NormalMixture {
    components: Vec<Component>,
}

struct Component {
    points: usize,
    mean: Vec<f64>,
    sd: f64,
}

/// A normal distribution with unit variance, and its share of a fit.
struct Shift {
    mean: Vec<f64>,
    share: f64,
}

impl NormalMixture {
    /// A mixture that looks into every tail, for batches of so many points.
    pub fn overdispersed(dimension: usize, batch: usize) -> Self {
        Self::with_shifts(dimension, batch, Vec::new())
    }

    /// The mixture that is closest to the contributions, of which there must be some.
    pub fn fitted(contributions: &[Contribution<'_>], batch: usize) -> Self {
        let shifts = improved(scattered_shifts(contributions), contributions);
        let mut distinct: Vec<Shift> = Vec::new();
        for shift in shifts {
            match distinct.iter_mut().find(|kept| squared_distance(&kept.mean, &shift.mean) < MIN_SEPARATION.powi(2)) {
                Some(kept) => kept.share += shift.share,
                None => distinct.push(shift),
            }
        }
        Self::with_shifts(contributions[0].0.len(), batch, improved(distinct, contributions))
    }

    fn with_shifts(dimension: usize, batch: usize, shifts: Vec<Shift>) -> Self {
        let (plain, total) = (batch / 2, shifts.iter().map(|shift| shift.share).sum::<f64>());
        let available = (batch - plain) as f64 - (OVERDISPERSED_SHARE * batch as f64).ceil();
        let (mut components, mut share, mut taken) = (Vec::new(), 0.0, 0);
        for shift in shifts {
            share += shift.share / total;
            let points = (share * available).round() as usize - taken;
            taken += points;
            components.extend((points > 0).then_some(Component { points, mean: shift.mean, sd: 1.0 }));
        }
        let centred = |points, sd| Component { points, mean: vec![0.0; dimension], sd };
        components.push(centred(plain, 1.0));
        components.push(centred(batch - plain - taken, 1.0 + EXTRA_SPREAD / (dimension as f64).sqrt()));
        Self { components }
    }

    /// The points of one batch, by component. There is a stream for each coordinate.
    pub fn batch(&self, streams: &mut [Stream]) -> Vec<Vec<f64>> {
        let mut points = Vec::new();
        for Component { points: count, mean, sd } in &self.components {
            let columns: Vec<Vec<f64>> = streams.iter_mut().map(|stream| stratified(stream, *count)).collect();
            points.extend((0..*count).map(|row| {
                columns.iter().zip(mean).map(|(column, mean)| mean + sd * normal_quantile(column[row])).collect()
            }));
        }
        points
    }

    /// The standard normal density over that of the mixture.
    pub fn likelihood_ratio(&self, point: &[f64]) -> f64 {
        let relative_density = |Component { points, mean, sd }: &Component| {
            let exponent = 0.5 * (dot(point, point) - squared_distance(point, mean) / (sd * sd));
            *points as f64 * (exponent - point.len() as f64 * sd.ln()).exp()
        };
        let points: usize = self.components.iter().map(|component| component.points).sum();
        points as f64 / self.components.iter().map(relative_density).sum::<f64>()
    }
}

fn squared_distance(first: &[f64], second: &[f64]) -> f64 {
    first.iter().zip(second).map(|(a, b)| (a - b) * (a - b)).sum()
}

/// Sets to zero the coordinates of a mean of so many points that noise explains, by the universal threshold. In many
/// dimensions they would otherwise add more variance than the true shifts remove.
fn denoised(mean: &[f64], effective_points: f64) -> Vec<f64> {
    let threshold = (2.0 * (mean.len() as f64).ln() / effective_points).sqrt();
    mean.iter().map(|&score| if score.abs() > threshold { score.clamp(-MAX_SHIFT, MAX_SHIFT) } else { 0.0 }).collect()
}

/// Starts from large contributions that are far from each other, as in greedy k-means++.
fn scattered_shifts(contributions: &[Contribution<'_>]) -> Vec<Shift> {
    let starts: Vec<Vec<f64>> = contributions.iter().map(|(point, _)| denoised(point, 1.0)).collect();
    let mut distances: Vec<f64> = starts.iter().map(|start| dot(start, start)).collect();
    let next = |_| {
        let merit = |place: usize| contributions[place].1 * distances[place];
        let mean = starts[(0..starts.len()).max_by(|&a, &b| merit(a).total_cmp(&merit(b)))?].clone();
        for (distance, start) in distances.iter_mut().zip(&starts) {
            *distance = distance.min(squared_distance(start, &mean));
        }
        Some(Shift { mean, share: 1.0 })
    };
    (0..MAX_SHIFTS).filter_map(next).collect()
}

/// Expectation-maximization of the means and the shares.
fn improved(mut shifts: Vec<Shift>, contributions: &[Contribution<'_>]) -> Vec<Shift> {
    for _ in 0..FIT_STEPS {
        // For each shift: the sums of its weighted points, of the weights, and of their squares.
        let mut sums = vec![(vec![0.0; contributions[0].0.len()], 0.0, 0.0); shifts.len()];
        for &(point, mass) in contributions {
            let ln_density = |shift: &Shift| shift.share.ln() - 0.5 * squared_distance(point, &shift.mean);
            let mut densities: Vec<f64> = shifts.iter().map(ln_density).collect();
            let greatest = densities.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            densities.iter_mut().for_each(|density| *density = (*density - greatest).exp());
            let total: f64 = densities.iter().sum();
            for ((moment, weights, squares), density) in sums.iter_mut().zip(densities) {
                let weight = mass * density / total;
                moment.iter_mut().zip(point).for_each(|(sum, score)| *sum += weight * score);
                *weights += weight;
                *squares += weight * weight;
            }
        }
        let shift = |(moment, share, squares): (Vec<f64>, f64, f64)| {
            let mean: Vec<f64> = moment.iter().map(|sum| sum / share).collect();
            (squares > 0.0).then(|| Shift { mean: denoised(&mean, share * share / squares), share })
        };
        shifts = sums.into_iter().filter_map(shift).collect();
    }
    shifts
}
