//! Where a value lies along an axis, and the round values that mark it.

use crate::numeric::special::normal_quantile;
use crate::results::chart::{Chart, Mark, Scale, Series};
use crate::source::wording::{round_to_digits, significant};

pub struct AxisRange {
    scale: Scale,
    /// The ends, after the scale has been applied.
    low: f64,
    high: f64,
}

fn scaled(scale: Scale, value: f64) -> f64 {
    match scale {
        Scale::Linear => value,
        Scale::Log => value.log10(),
        Scale::Weibull => (-(-value).ln_1p()).ln(),
        Scale::Normal if value > 0.0 && value < 1.0 => normal_quantile(value),
        Scale::Normal => f64::NAN,
    }
}

impl AxisRange {
    /// For both axes. Nothing if there is no point that they can show.
    pub fn both(chart: &Chart) -> Option<[Self; 2]> {
        let values = |which: usize| {
            let bands = chart
                .series
                .iter()
                .filter(move |_| which == 1)
                .flat_map(|series| series.band.iter().flatten().copied());
            chart.series.iter().flat_map(|series| &series.points).map(move |point| point[which]).chain(bands)
        };
        Some([Self::over(chart.axes[0].scale, values(0), 0.0)?, Self::over(chart.axes[1].scale, values(1), 0.04)?])
    }

    pub fn over(scale: Scale, values: impl Iterator<Item = f64>, margin: f64) -> Option<Self> {
        let finite = values.map(|value| scaled(scale, value)).filter(|value| value.abs() < 1e300);
        let (low, high) = finite.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))?;
        let room = if high - low > 1e-13 * high.abs() {
            margin * (high - low)
        } else {
            Some(0.1 * high.abs()).filter(|&room| room > 0.0).unwrap_or(1.0)
        };
        let starts_at_zero = scale == Scale::Linear && (0.0..0.2 * high).contains(&low);
        Some(Self { scale, low: if starts_at_zero { 0.0 } else { low - room }, high: high + room })
    }

    /// From 0 to 1. Nothing if the scale has no place for it.
    pub fn share(&self, value: f64) -> Option<f64> {
        Some((scaled(self.scale, value) - self.low) / (self.high - self.low)).filter(|share| share.is_finite())
    }

    /// About so many, each with its share and its label.
    pub fn ticks(&self, count: usize) -> Vec<(f64, String)> {
        let decades = |factors: &[f64], every: usize| {
            let powers = (self.low.floor() as i32..=self.high.ceil() as i32).filter(|power| power % every as i32 == 0);
            powers.flat_map(|power| factors.iter().map(move |factor| factor * 10_f64.powi(power))).collect()
        };
        let values: Vec<f64> = match (self.scale, self.high - self.low) {
            (Scale::Weibull, _) => vec![1e-5, 1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.9, 0.99],
            (Scale::Normal, _) => vec![1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999],
            (Scale::Log, ..0.7) => evenly(10_f64.powf(self.low), 10_f64.powf(self.high), count),
            (Scale::Log, span) if 3.0 * span <= count as f64 + 2.0 => decades(&[1.0, 2.0, 5.0], 1),
            (Scale::Log, span) => decades(&[1.0], (span / count as f64).ceil() as usize),
            (Scale::Linear, _) => evenly(self.low, self.high, count),
        };
        let tick = |value: f64| {
            Some((self.share(value).filter(|share| (-1e-9..=1.0 + 1e-9).contains(share))?, significant(value, 14)))
        };
        values.into_iter().filter_map(tick).collect()
    }
}

fn evenly(low: f64, high: f64, count: usize) -> Vec<f64> {
    let rough = (high - low) / count as f64;
    let decade = 10_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|&step| step >= 0.8 * rough)
        .unwrap_or(10.0 * decade);
    (0..=2 * count).map(|index| round_to_digits(((low / step - 1e-9).ceil() + index as f64) * step, 14)).collect()
}

/// The corners of a curve through some heights, as shares of both axes.
pub fn corners(series: &Series, heights: impl Iterator<Item = f64>, [across, up]: &[AxisRange; 2]) -> Vec<[f64; 2]> {
    let mut corners: Vec<[f64; 2]> = Vec::new();
    for (point, height) in series.points.iter().zip(heights) {
        let Some((x, y)) = across.share(point[0]).zip(up.share(height)) else { continue };
        corners.extend(corners.last().filter(|_| series.mark == Mark::Steps).map(|last| [x, last[1]]));
        corners.push([x, y]);
    }
    corners
}
