//! The normal, gamma and beta distributions and Poisson weights, by series and continued fractions, accurate relative
//! to their own size in both tails; and the quantiles and p-values of test statistics, from statrs.
//!
//! statrs does not serve for lifetimes. It has no logarithm of the survival, so a hazard is 0/0 far out, and its `erfc`
//! is good to 1e-10 only. Its gamma function is good to 2e-13, where a mean life is reported to a few roundings, and
//! its Poisson weights lose 1e-9 at a mean of a million.

use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2, TAU};

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};
use statrs::function::erf::erfc_inv;

use super::{EPSILON, TINY};

/// Series and continued fractions need about the square root of the shape in terms.
pub const MAX_SHAPE: f64 = 1e10;
const MAX_TERMS: usize = 10_000_000;
/// From this z on, so many levels of Laplace's continued fraction give the normal hazard to full precision.
const NORMAL_TAIL: f64 = 8.0;
const NORMAL_LEVELS: i32 = 24;
/// The ranges in which Stirling's series, the Taylor series of ln Γ and that of the deviance reach full precision.
const MIN_STIRLING: f64 = 16.0;
const MAX_TAYLOR: f64 = 0.01;
const MAX_DEVIANCE_RATIO: f64 = 0.25;
const DEVIANCE_TERMS: i32 = 14;
/// The complement of a larger probability would lose more than one digit.
const MAX_LOWER_TAIL: f64 = 0.9;
/// At the largest shape, the terms after one of this relative size still add up to no more than a rounding.
const LAST_TERM: f64 = 1e-5 * EPSILON;

/// A point of a distribution. The cumulative hazard holds both tails: near zero it is the probability below, and
/// when large it is minus the logarithm of the probability above.
#[derive(Clone, Copy, Debug)]
pub struct Tail {
    pub cumulative_hazard: f64,
    pub hazard: f64,
}

impl Tail {
    pub const BEFORE: Self = Self { cumulative_hazard: 0.0, hazard: 0.0 };
    /// Past the end of the support nothing is left to fail, so there is no hazard.
    pub const AFTER: Self = Self { cumulative_hazard: f64::INFINITY, hazard: f64::NAN };

    /// From the probability below the point, which should not be near 1.
    pub fn from_lower(lower: f64, density: f64) -> Self {
        Self { cumulative_hazard: -(-lower).ln_1p(), hazard: density / (1.0 - lower) }
    }

    /// From the probability above the point, which should not be near 1.
    pub fn from_upper(upper: f64, density: f64) -> Self {
        Self { cumulative_hazard: -upper.ln(), hazard: density / upper }
    }

    /// The same point after a change of variable with this derivative.
    pub fn stretched(self, derivative: f64) -> Self {
        Self { hazard: if self.hazard == 0.0 { 0.0 } else { self.hazard * derivative }, ..self }
    }

    pub fn survival(self) -> f64 {
        (-self.cumulative_hazard).exp()
    }

    pub fn probability(self) -> f64 {
        -(-self.cumulative_hazard).exp_m1()
    }

    pub fn density(self) -> f64 {
        match self.survival() {
            0.0 => 0.0,
            survival => survival * self.hazard,
        }
    }
}

pub fn standard_normal(z: f64) -> Tail {
    let density = (-0.5 * z * z).exp() / TAU.sqrt();
    if z < 0.0 {
        Tail::from_lower(0.5 * libm::erfc(-z * FRAC_1_SQRT_2), density)
    } else if z < NORMAL_TAIL {
        Tail::from_upper(0.5 * libm::erfc(z * FRAC_1_SQRT_2), density)
    } else {
        let hazard = (1..=NORMAL_LEVELS).rev().fold(z, |tail, level| z + f64::from(level) / tail);
        Tail { cumulative_hazard: 0.5 * z * z + (hazard * TAU.sqrt()).ln(), hazard }
    }
}

/// The z at which the standard normal distribution has this probability below it.
pub fn normal_quantile(probability: f64) -> f64 {
    if (0.0..=1.0).contains(&probability) { -SQRT_2 * erfc_inv(2.0 * probability) } else { f64::NAN }
}

/// ln(mean^count · e^−mean / Γ(count + 1)), for any real count. The saddle-point form keeps large counts from
/// cancelling.
pub fn ln_poisson(count: f64, mean: f64) -> f64 {
    if count == 0.0 {
        -mean
    } else if count < MIN_STIRLING {
        count * mean.ln() - mean - ln_factorial(count)
    } else {
        -stirling_remainder(count) - deviance(count, mean) - 0.5 * (TAU * count).ln()
    }
}

/// ln Γ(1 + x), also where 1 + x would round x away.
fn ln_factorial(x: f64) -> f64 {
    // Euler's constant, then ζ(k)/k with alternating signs.
    const SERIES: [f64; 8] = [
        -0.577_215_664_901_532_9,
        0.822_467_033_424_113_2,
        -0.400_685_634_386_531_4,
        0.270_580_808_427_784_5,
        -0.207_385_551_028_673_98,
        0.169_557_176_997_408_2,
        -0.144_049_896_768_846_1,
        0.125_509_669_524_743_04,
    ];
    if x < MAX_TAYLOR { x * SERIES.iter().rev().fold(0.0, |sum, term| sum * x + term) } else { libm::lgamma(1.0 + x) }
}

/// ln Γ(n + 1) minus Stirling's approximation, for n of 16 or more.
fn stirling_remainder(n: f64) -> f64 {
    const SERIES: [f64; 6] = [1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0, -691.0 / 360_360.0];
    SERIES.iter().rev().fold(0.0, |sum, term| sum / (n * n) + term) / n
}

/// count·ln(count/mean) + mean − count.
fn deviance(count: f64, mean: f64) -> f64 {
    let ratio = (count - mean) / (count + mean);
    if ratio.abs() >= MAX_DEVIANCE_RATIO || ratio.is_nan() {
        let ln_ratio = Some((count / mean).ln()).filter(|ln| ln.is_finite()).unwrap_or(count.ln() - mean.ln());
        return count * ln_ratio + mean - count;
    }
    let series = (1..=DEVIANCE_TERMS).rev().fold(0.0, |sum, k| (sum + 1.0 / f64::from(2 * k + 1)) * ratio * ratio);
    ratio * (count - mean + 2.0 * count * series)
}

/// The gamma distribution with rate 1.
pub fn standard_gamma(shape: f64, x: f64) -> Tail {
    if x == 0.0 {
        return Tail { cumulative_hazard: 0.0, hazard: x.powf(shape - 1.0) };
    } else if x.is_infinite() {
        return Tail { cumulative_hazard: x, hazard: 1.0 };
    }
    let ln_front = ln_poisson(shape, x);
    if x >= shape + 1.0 {
        let fraction = continued_fraction(x + 1.0 - shape, |n| (n * (shape - n), x + 2.0 * n + 1.0 - shape));
        return Tail { cumulative_hazard: (fraction / shape).ln() - ln_front, hazard: fraction / x };
    }
    let density = (ln_front + shape.ln() - x.ln()).exp();
    let lower = ln_front.exp() * series(|n| x / (shape + n));
    if lower < MAX_LOWER_TAIL || shape >= 1.0 {
        return Tail::from_lower(lower, density);
    }
    // A small shape has nearly all its mass below x, so the rest is summed by itself.
    let ln_power = shape * x.ln() - ln_factorial(shape);
    let alternating = x / (shape + 1.0) * series(|n| -x * (shape + n) / ((n + 1.0) * (shape + n + 1.0)));
    Tail::from_upper(-ln_power.exp_m1() + ln_power.exp() * shape * alternating, density)
}

/// The beta distribution, for x strictly between 0 and 1.
pub fn beta(a: f64, b: f64, x: f64) -> Tail {
    let total = a + b;
    // x^a (1 − x)^b / B(a, b), through Poisson terms so that large shapes do not cancel.
    let ln_front =
        ln_poisson(a, total * x) + ln_poisson(b, total * (1.0 - x)) - ln_poisson(total, total) + (a * b / total).ln();
    if x < (a + 1.0) / (total + 2.0) {
        let density = (ln_front - x.ln() - (-x).ln_1p()).exp();
        Tail::from_lower(ln_front.exp() / (a * beta_fraction(a, b, x)), density)
    } else {
        let fraction = b * beta_fraction(b, a, 1.0 - x);
        Tail { cumulative_hazard: fraction.ln() - ln_front, hazard: fraction / (x * (1.0 - x)) }
    }
}

fn beta_fraction(a: f64, b: f64, x: f64) -> f64 {
    continued_fraction(1.0, |n| {
        let m = (n / 2.0).floor();
        let top = if n == 2.0 * m { m * (b - m) } else { -(a + m) * (a + b + m) };
        (top * x / ((a + n - 1.0) * (a + n)), 1.0)
    })
}

/// 1 + r(1) + r(1)·r(2) + …
fn series(ratio: impl Fn(f64) -> f64) -> f64 {
    let (mut sum, mut term) = (1.0, 1.0);
    for n in 1..MAX_TERMS {
        term *= ratio(n as f64);
        sum += term;
        if term.abs() <= LAST_TERM * sum {
            break;
        }
    }
    sum
}

/// first + a₁/(b₁ + a₂/(b₂ + …)) by Lentz's method, where `level(n)` is (aₙ, bₙ).
fn continued_fraction(first: f64, level: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |value: f64| if value == 0.0 { TINY } else { value };
    let (mut value, mut forward, mut backward) = (first, first, 0.0);
    let mut was_settled = false;
    for n in 1..MAX_TERMS {
        let (a, b) = level(n as f64);
        backward = nonzero(b + a * backward).recip();
        forward = nonzero(b + a / forward);
        value *= forward * backward;
        // Odd and even levels can differ greatly in size, so both must have settled.
        let settled = (forward * backward - 1.0).abs() <= EPSILON;
        if settled && was_settled {
            break;
        }
        was_settled = settled;
    }
    value
}

/// The 97.5th percentile of Student's distribution.
pub fn student(degrees_of_freedom: f64) -> f64 {
    // From here on the first term of the Cornish-Fisher expansion gives four digits, and needs no iteration.
    const MAX_EXACT: f64 = 200.0;
    if degrees_of_freedom > MAX_EXACT {
        return 1.96 + 2.4 / degrees_of_freedom;
    }
    StudentsT::new(0.0, 1.0, degrees_of_freedom).map_or(f64::INFINITY, |student| student.inverse_cdf(0.975))
}

/// The p-value of a chi-square statistic.
pub fn chi_square_p(statistic: f64, degrees_of_freedom: usize) -> f64 {
    ChiSquared::new(degrees_of_freedom as f64).map_or(f64::NAN, |chi_square| chi_square.sf(statistic))
}

#[cfg(test)]
mod tests {
    use statrs::function::{beta::beta_reg, gamma::gamma_lr};

    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn agrees_with_statrs_in_the_bulk() {
        for shape in [0.3, 1.0, 2.5, 17.0, 80.0] {
            for share in [0.2, 0.9, 1.1, 2.0] {
                assert_close(standard_gamma(shape, shape * share).probability(), gamma_lr(shape, shape * share), 1e-11);
                assert_close(beta(shape, 3.5, share / 2.2).probability(), beta_reg(shape, 3.5, share / 2.2), 1e-11);
            }
        }
    }

    // The expected values below were computed with 50 digits.

    #[test]
    fn normal_tails() {
        assert_close(standard_normal(-30.0).probability(), 4.906713927148187e-198, 1e-12);
        assert_close(standard_normal(8.0).hazard, 8.121368112236112, 1e-15);
        assert_close(standard_normal(1000.0).cumulative_hazard, 500007.82669481216, 1e-15);
        assert_close(normal_quantile(1e-20), -9.262340089798407, 1e-15);
        assert_close(normal_quantile(0.95), 1.6448536269514726, 1e-15);
        for probability in [1e-305, 1e-100, 1e-7, 0.3, 0.5] {
            assert_close(standard_normal(normal_quantile(probability)).probability(), probability, 1e-12);
        }
        assert_eq!([0.0, 1.0].map(normal_quantile), [f64::NEG_INFINITY, f64::INFINITY]);
    }

    #[test]
    fn chi_square_with_two_degrees_of_freedom_is_exponential() {
        for statistic in [0.0, 0.1, 6.0, 1000.0] {
            assert_close(chi_square_p(statistic, 2), (-0.5 * statistic).exp(), 1e-12);
        }
    }

    #[test]
    fn gamma_tails() {
        assert_close(standard_gamma(80.0, 1.0).probability(), 5.204415965099207e-120, 1e-12);
        assert_close(standard_gamma(1e-9, 0.5).survival(), 5.597735950695406e-10, 1e-13);
        assert_close(standard_gamma(2.5, 5000.0).cumulative_hazard, 4987.508593098351, 1e-15);
        assert_close(standard_gamma(1e6, 1.005e6).survival(), 2.987490140114635e-07, 1e-11);
    }

    #[test]
    fn beta_tails() {
        assert_close(beta(2.0, 1e6, 1e-12).probability(), 5.000001666667917e-13, 1e-13);
        assert_close(beta(3000.0, 2000.0, 0.7).survival(), 2.52696703832824e-51, 1e-11);
    }
}
