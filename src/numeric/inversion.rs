//! Numerical inversion of Laplace transforms: the Fourier series with Euler summation, and the Gauss–Legendre method.

use std::f64::consts::PI;

use nalgebra::Complex;

use super::collocation::legendre;
use super::quadrature::QuadratureRule;

/// The Fourier series aliases e^−DAMPING of the function at three times the time, and magnifies rounding by
/// e^(DAMPING / 2). This balances the two near 1e-11.
const DAMPING: f64 = 24.0;
/// Each round of averaging about halves the error of the alternating series, at the cost of one more term.
const AVERAGED_SUMS: usize = 14;
/// With more points, the magnified rounding would outgrow the gain in accuracy.
const GAUSS_POINTS: usize = 16;

/// The Fourier series of the Bromwich integral, summed by Euler's averaging. Terms can be added to it.
pub struct Euler {
    time: f64,
    partial_sums: Vec<f64>,
}

impl Euler {
    pub fn new(time: f64) -> Self {
        Self { time, partial_sums: Vec::new() }
    }

    /// The value from this many terms.
    pub fn with_terms<E>(
        &mut self,
        terms: usize,
        mut transform: impl FnMut(Complex<f64>) -> Result<Complex<f64>, E>,
    ) -> Result<f64, E> {
        for term in self.partial_sums.len()..=terms + AVERAGED_SUMS {
            let value = transform(Complex::new(0.5 * DAMPING, PI * term as f64) / self.time)?.re;
            let sign = if term % 2 == 0 { 1.0 } else { -1.0 };
            self.partial_sums.push(self.partial_sums.last().map_or(0.5 * value, |sum| sum + sign * value));
        }
        let mut sums = self.partial_sums[terms..=terms + AVERAGED_SUMS].to_vec();
        while sums.len() > 1 {
            sums = sums.windows(2).map(|pair| 0.5 * (pair[0] + pair[1])).collect();
        }
        Ok(sums[0] * (0.5 * DAMPING).exp() / self.time)
    }
}

/// The classic inversion from real arguments. With z = e^(−t/a), the transform at k/a is a times moment k − 1 of the
/// function over z in (0, 1). Gauss–Legendre quadrature turns 16 moments into the values at its nodes, and a is chosen
/// to put a node on the time wanted.
pub fn gauss_legendre<E>(time: f64, mut transform: impl FnMut(f64) -> Result<f64, E>) -> Result<f64, E> {
    // Which node serves best depends on how fast the function moves. It is the one that its neighbours agree with.
    let values = QuadratureRule::gauss(GAUSS_POINTS).nodes.into_iter().map(|node| at_node(node, time, &mut transform));
    let values = values.collect::<Result<Vec<_>, E>>()?;
    let disagreement = |three: &[f64]| (three[1] - three[0]).abs() + (three[1] - three[2]).abs();
    Ok(values.windows(3).min_by(|a, b| disagreement(a).total_cmp(&disagreement(b))).map_or(f64::NAN, |three| three[1]))
}

fn at_node<E>(node: f64, time: f64, transform: &mut impl FnMut(f64) -> Result<f64, E>) -> Result<f64, E> {
    let scale = -time / node.ln();
    let moments =
        (1..=GAUSS_POINTS).map(|k| Ok(transform(k as f64 / scale)? / scale)).collect::<Result<Vec<f64>, E>>()?;
    // That Vandermonde system is solved by the function's Legendre series, whose coefficients are sums of moments.
    let coefficient = |degree: usize| {
        let mut power = if degree.is_multiple_of(2) { 1.0 } else { -1.0 };
        let mut sum = 0.0;
        for (k, moment) in moments.iter().enumerate().take(degree + 1) {
            sum = f64::mul_add(power, *moment, sum);
            power = -power * ((degree - k) * (degree + k + 1)) as f64 / ((k + 1) * (k + 1)) as f64;
        }
        (2 * degree + 1) as f64 * sum
    };
    Ok(legendre::<GAUSS_POINTS>(node).iter().enumerate().map(|(degree, value)| value * coefficient(degree)).sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn both_invert_a_smooth_curve() {
        for time in [0.1_f64, 1.0, 5.0] {
            let truth = 1.0 - (-time).exp();
            assert_close(Euler::new(time).with_terms(24, |s| Ok::<_, ()>((s * (s + 1.0)).inv())).unwrap(), truth, 1e-9);
            assert_close(gauss_legendre(time, |s| Ok::<_, ()>(1.0 / (s * (s + 1.0)))).unwrap(), truth, 3e-4);
        }
    }
}
