//! The mean, spread and percentiles of an uncertain value, with errors that cover both the solver and the sampling.
//!
//! A mean is a ratio estimate with a Student interval from the batch means. A percentile has the binomial interval of
//! its order statistic.

use super::limits::BATCH;
use crate::numeric::special::student;
use crate::numeric::{Estimate, Unary};

/// A jump that every batch has shows in the first few.
const BATCHES_FOR_JUMP: usize = 16;
/// An event that none of n trials showed has a probability below 3 / n, with 95% confidence.
const RULE_OF_THREE: f64 = 3.0;
/// The standard deviation of a normal distribution is about this share of its range from 5% to 95%.
const SD_PER_RANGE: f64 = 0.3;
/// A relative deviation below this is the rounding of a pair of floats.
const PAIR_ROUNDING: f64 = 1e-28;

/// Values with weights. Those of each batch sum to 1, on average if rare draws are oversampled; a complete list is one batch.
#[derive(Clone, Default)]
pub struct WeightedSample {
    pub batches: Vec<Vec<(Estimate, f64)>>,
    pub is_sampled: bool,
    /// The relative error of the weights.
    pub accuracy: f64,
    /// Whether the value jumps between a few levels, so that a sample without spread may have missed one.
    pub is_stepped: bool,
    /// Whether the error of each value is that of a simulation with runs of its own.
    pub is_noisy: bool,
}

impl WeightedSample {
    /// How many draws of equal weight the sample is worth at least.
    fn draws(&self) -> f64 {
        let heaviest = self.batches.iter().flatten().map(|&(_, weight)| weight * BATCH as f64).fold(1.0, f64::max);
        (self.batches.len() * BATCH) as f64 / heaviest
    }

    /// The part of the mean's error that comes from the errors of the values, and that no further draw reduces.
    pub fn inherited_error(&self) -> f64 {
        let denoise = self.denoiser(true);
        let errors = self.batches.iter().flatten().map(|&(value, weight)| denoise(value).error() * weight);
        errors.sum::<f64>() / self.batches.len() as f64
    }

    /// Independent noise shows in the spread of the sample, and is left only as a bias of the second order: its square
    /// over the spread of the values or, for their mean, over their size.
    fn denoiser(&self, is_for_mean: bool) -> impl Fn(Estimate) -> Estimate + use<> {
        let mut values: Vec<f64> = self
            .batches
            .iter()
            .filter(|_| self.is_noisy)
            .take(BATCHES_FOR_JUMP)
            .flatten()
            .map(|(value, _)| value.value())
            .collect();
        values.sort_by(f64::total_cmp);
        let at = |share: f64| values.get((share * values.len() as f64) as usize).copied().unwrap_or(0.0);
        let (spread, size) = (
            SD_PER_RANGE * (at(0.95) - at(0.05)),
            if self.is_noisy && self.is_probability() { at(0.5).min(1.0 - at(0.5)) } else { at(0.5).abs() },
        );
        let (scale, middle, is_noisy) = (if is_for_mean { spread.max(size) } else { spread }, at(0.5), self.is_noisy);
        move |value| match 0.5 * value.error() / scale.max((value.value() - middle).abs()) {
            share @ ..1.0 if is_noisy => value.as_given().widened(share * value.error()),
            _ => value,
        }
    }

    pub fn is_probability(&self) -> bool {
        self.batches.iter().flatten().all(|(value, _)| (0.0..=1.0).contains(&value.value()))
    }

    /// Values are taken relative to the first, so that a probability near 1 keeps the digits of its complement.
    fn average(&self, of: impl Fn(Estimate) -> Estimate) -> Estimate {
        let first = of(self.batches[0][0].0);
        let centre = if (0.99..=1.0).contains(&first.value()) { Estimate::ONE } else { Estimate::ZERO };
        let batch_mean = |batch: &Vec<(Estimate, f64)>| {
            batch.iter().map(|&(value, weight)| (of(value) - centre) * Estimate::relative(weight, self.accuracy)).sum()
        };
        let means: Vec<Estimate> = self.batches.iter().map(batch_mean).collect();
        let count = means.len() as f64;
        let weights: Vec<Estimate> = self.batches.iter().map(|batch| self.weight_of(batch)).collect();
        let total: Estimate = weights.iter().copied().sum();
        let mean = means.iter().copied().sum::<Estimate>() / total;
        if !self.is_sampled || !mean.value().is_finite() {
            return centre + mean;
        }
        let deviation = |(&batch, &weight): (&Estimate, &Estimate)| match (batch - mean * weight).value().abs() {
            rounding if rounding <= PAIR_ROUNDING * mean.value().abs() => 0.0,
            deviation => deviation * count / total.value(),
        };
        // Scaled first, since the square of a tiny probability underflows.
        let deviations: Vec<f64> = means.iter().zip(&weights).map(deviation).collect();
        let largest = deviations.iter().copied().fold(0.0, f64::max);
        let half_width = match largest {
            0.0 if self.is_stepped => RULE_OF_THREE / self.draws() * (centre + mean).value().abs().max(1.0),
            0.0 => 0.0,
            _ => {
                let variance =
                    deviations.iter().map(|deviation| (deviation / largest).powi(2)).sum::<f64>() / (count - 1.0);
                student(count - 1.0) * largest * (variance / count).sqrt()
            }
        };
        let hidden = self.hidden_by_jump(|value| (of(value) - centre - mean).value());
        (centre + mean).widened(half_width.max(self.min_half_width(largest)).max(hidden))
    }

    /// Where the value jumps, a Latin hypercube puts the same number of draws on each side nearly every time. So all
    /// batches may agree and still be off, by as much as one draw crossing the jump in three of them.
    fn hidden_by_jump(&self, deviation: impl Fn(Estimate) -> f64) -> f64 {
        let draws = self.batches.iter().take(BATCHES_FOR_JUMP).flatten();
        let mut effects: Vec<f64> = draws.map(|&(value, weight)| weight * deviation(value)).collect();
        effects.sort_by(f64::total_cmp);
        let jump = effects.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max);
        RULE_OF_THREE * jump / self.batches.len() as f64
    }

    fn weight_of(&self, batch: &[(Estimate, f64)]) -> Estimate {
        if self.is_sampled { batch.iter().map(|&(_, weight)| Estimate::exact(weight)).sum() } else { Estimate::ONE }
    }

    /// Batches that agree but for a few draws say little about how often such draws come.
    fn min_half_width(&self, largest_deviation: f64) -> f64 {
        2.0 * largest_deviation / self.batches.len() as f64
    }

    pub fn mean(&self) -> Estimate {
        self.average(self.denoiser(true))
    }

    pub fn sd(&self) -> Estimate {
        // The variance is least about the mean, so the mean's own error hardly matters.
        let mean = self.mean().as_given();
        if !mean.value().is_finite() {
            return mean.abs();
        }
        let denoise = self.denoiser(false);
        Unary::Sqrt.estimate(self.average(|value| (denoise(value) - mean) * (denoise(value) - mean)))
    }

    /// For each level, the smallest value whose cumulative probability reaches it.
    pub fn percentiles(&self, levels: &[f64]) -> Vec<Estimate> {
        let denoise = self.denoiser(false);
        let mut sorted: Vec<(Estimate, f64)> =
            self.batches.iter().flatten().map(|&(value, weight)| (denoise(value), weight)).collect();
        sorted
            .sort_by(|a, b| a.0.to_parts()[..2].partial_cmp(&b.0.to_parts()[..2]).unwrap_or(std::cmp::Ordering::Equal));
        let mut total = Estimate::ZERO;
        let running = |&(_, weight): &(Estimate, f64)| {
            total = total + Estimate::exact(weight);
            total.value()
        };
        let cumulative: Vec<f64> = sorted.iter().map(running).collect();
        let at = |level: f64| {
            // A level that the weights reach exactly on paper must not be missed by their rounding.
            let needed = level * total.value() * (1.0 - 1e-12);
            sorted[if level >= 1.0 { sorted.len() } else { cumulative.partition_point(|&sum| sum < needed) }
                .min(sorted.len() - 1)]
            .0
        };
        let draws = self.draws();
        let percentile = |&level: &f64| {
            let margin = match self.is_sampled {
                true => 1.96 * (level * (1.0 - level) / draws).sqrt() + 1.0 / draws,
                false if self.accuracy > 1e-12 => self.accuracy * level.min(1.0 - level),
                false => 0.0,
            };
            let (value, lower, upper) = (at(level), at(level - margin), at(level + margin));
            let gap = |other: Estimate| if other == value { 0.0 } else { (other - value).value().abs() };
            let is_beyond_sample = self.is_sampled && !(0.0..=1.0).contains(&(level + margin.copysign(level - 0.5)));
            value.widened(if is_beyond_sample { f64::INFINITY } else { gap(lower).max(gap(upper)) })
        };
        levels.iter().map(percentile).collect()
    }
}
