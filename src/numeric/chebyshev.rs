//! Chebyshev interpolation on [0, 1], at the points of the first kind.

use std::f64::consts::PI;

use super::quadrature::GAUSS;

pub struct Chebyshev<const POINTS: usize> {
    /// In order, and all inside the interval.
    pub nodes: [f64; POINTS],
    /// Row n gives coefficient n from the values at the nodes.
    analysis: [[f64; POINTS]; POINTS],
    /// Likewise for the running mean.
    averaging: [[f64; POINTS]; POINTS],
}

/// The Chebyshev polynomials at a point.
#[inline]
pub fn basis<const COUNT: usize>(x: f64) -> [f64; COUNT] {
    let mut values = [1.0; COUNT];
    values[1] = 2.0 * x - 1.0;
    for degree in 2..COUNT {
        // From the two halves of the degree, which unlike the usual recurrence is not one long chain of products.
        values[degree] = 2.0 * values[degree / 2] * values[degree.div_ceil(2)] - values[degree % 2];
    }
    values
}

/// A Chebyshev series at several points at once, by Clenshaw's recurrence.
#[inline]
pub fn sums_at<const COUNT: usize, const LANES: usize>(
    coefficients: &[f64; COUNT],
    points: &[f64; LANES],
) -> [f64; LANES] {
    let (mut doubled, mut last, mut before) = ([0.0; LANES], [0.0; LANES], [0.0; LANES]);
    for lane in 0..LANES {
        doubled[lane] = 4.0 * points[lane] - 2.0;
    }
    for coefficient in coefficients[1..].iter().rev() {
        for lane in 0..LANES {
            (last[lane], before[lane]) = (doubled[lane] * last[lane] + (coefficient - before[lane]), last[lane]);
        }
    }
    for lane in 0..LANES {
        last[lane] = 0.5 * doubled[lane] * last[lane] + (coefficients[0] - before[lane]);
    }
    last
}

impl<const POINTS: usize> Chebyshev<POINTS> {
    pub fn new() -> Self {
        let nodes: [f64; POINTS] =
            std::array::from_fn(|index| (0.5 * PI * (index as f64 + 0.5) / POINTS as f64).sin().powi(2));
        let weight = |degree: usize| if degree == 0 { 1.0 } else { 2.0 } / POINTS as f64;
        let analysis: [[f64; POINTS]; POINTS] =
            std::array::from_fn(|degree| nodes.map(|node| weight(degree) * basis::<POINTS>(node)[degree]));
        let mut rule = Self { nodes, analysis, averaging: [[0.0; POINTS]; POINTS] };
        for (place, node) in nodes.into_iter().enumerate() {
            for (inner, weight) in GAUSS.nodes.iter().zip(&GAUSS.weights) {
                let shares = rule.interpolation(node * inner);
                for (row, analysis) in rule.averaging.iter_mut().zip(&analysis) {
                    row.iter_mut().zip(shares).for_each(|(entry, share)| *entry += analysis[place] * weight * share);
                }
            }
        }
        rule
    }

    /// The coefficients of the polynomial with these values at the nodes.
    pub fn coefficients(&self, values: &[f64]) -> [f64; POINTS] {
        self.analysis.each_ref().map(|row| super::sparse::dot(row, values))
    }

    /// The coefficients of the polynomial's mean over [0, x], as a function of x.
    pub fn running_mean(&self, values: &[f64]) -> [f64; POINTS] {
        self.averaging.each_ref().map(|row| super::sparse::dot(row, values))
    }

    /// The size of the last two coefficients, which estimates how well the values are resolved.
    pub fn truncation_error(&self, values: &[f64]) -> f64 {
        self.analysis[POINTS - 2..].iter().map(|row| super::sparse::dot(row, values).abs()).sum()
    }

    /// The weights that give the polynomial's value at a point from its values at the nodes.
    pub fn interpolation(&self, x: f64) -> [f64; POINTS] {
        let mut weights = [0.0; POINTS];
        for (row, value) in self.analysis.iter().zip(basis::<POINTS>(x)) {
            weights.iter_mut().zip(row).for_each(|(weight, entry)| *weight += value * entry);
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::sparse::dot;
    use crate::numeric::testing::assert_close;

    #[test]
    fn interpolates_and_integrates_a_smooth_function() {
        let rule = Chebyshev::<14>::new();
        let values = rule.nodes.map(f64::exp);
        assert_close(dot(&rule.interpolation(0.3), &values), 0.3_f64.exp(), 1e-14);
        assert_close(0.7 * dot(&basis::<14>(0.7), &rule.running_mean(&values)), 0.7_f64.exp_m1(), 1e-14);
        assert_close(sums_at(&rule.coefficients(&values), &[0.1, 0.8])[1], 0.8_f64.exp(), 1e-14);
        assert!(rule.truncation_error(&values) < 1e-13 && rule.truncation_error(&rule.nodes.map(f64::sqrt)) > 1e-4);
    }
}
