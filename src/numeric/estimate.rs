//! A number with an error bar, carried through double-double arithmetic.
//!
//! The number is held as the sum of two floats, about 31 digits. That is what makes `1 - 0.999999999999`,
//! `1 - exp(-1e-18)` and `1 - availability(…)` come out right, where plain floats would cancel to noise.

use std::cmp::Ordering;
use std::ops::{Add, Div, Mul, Neg, Sub};

use serde::{Deserialize, Serialize};

use super::EPSILON;

/// The relative rounding error of one operation on a pair of floats, with room to spare.
const PAIR_ROUNDING: f64 = 8.0 * EPSILON * EPSILON;

/// Solvers treat anything below about this as zero, so an error this small meets every tolerance.
pub const UNDERFLOW: f64 = 1e-290;
/// A decimal within the first two limits is read without overflow or underflow of either float of the pair. One of no
/// more than `EXACT_DIGITS` is a ratio of exact floats.
const MAX_DIGITS: usize = 100;
const MAX_EXPONENT: f64 = 180.0;
const EXACT_DIGITS: usize = 15;
/// A number is whole only if its error is far below 1, and it is below 2^53, past which floats skip whole numbers.
const WHOLE_TOLERANCE: f64 = 1e-9;
const MAX_WHOLE: f64 = 9e15;
/// Whole powers up to this are taken by repeated squaring. The limit is a round number that fits a `u32`.
const MAX_WHOLE_POWER: i64 = 1 << 20;
/// A sum within its error of zero is zero, if that error is no more than this many roundings of its terms.
const CANCELLED_ROUNDINGS: f64 = 1e4;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    high: f64,
    low: f64,
    error: f64,
    /// Whether a solver contributed to the error. If not, the error is only rounding.
    solved: bool,
}

impl Estimate {
    pub const ZERO: Self = Self::exact(0.0);
    pub const ONE: Self = Self::exact(1.0);
    pub const PI: Self = Self { low: 1.224_646_799_147_353_2e-16, error: 1e-31, ..Self::exact(std::f64::consts::PI) };

    pub const fn exact(value: f64) -> Self {
        Self { high: value, low: 0.0, error: 0.0, solved: false }
    }

    /// A solver's result.
    pub fn new(value: f64, error: f64) -> Self {
        Self { high: value, low: 0.0, error: if error.is_nan() { f64::INFINITY } else { error }, solved: true }
    }

    /// A solver's result that is good to a share of its own size.
    pub fn relative(value: f64, share: f64) -> Self {
        Self::new(value, if value.is_finite() { share * value.abs() } else { 0.0 })
    }

    /// A solver's result that is known to lie between two bounds.
    pub fn between(lower: f64, upper: f64) -> Self {
        match (lower == upper, upper.is_finite()) {
            (true, _) => Self::new(lower, 0.0),
            (false, true) => Self::new(0.5 * lower + 0.5 * upper, 0.5 * (upper - lower).abs()),
            (false, false) => Self::new(lower, f64::INFINITY),
        }
    }

    /// A condition as a number: 1, 0, or `likely` with an error of 1 if the error bars leave it open.
    pub fn truth(decided: Option<bool>, likely: bool) -> Self {
        match decided {
            Some(holds) => Self::exact(f64::from(holds)),
            None => Self::new(f64::from(likely), 1.0),
        }
    }

    /// Reads digits such as `0.1` or `1E-3`, keeping what a single float would round away.
    pub fn from_decimal(text: &str) -> Self {
        if let Some(short) = Self::from_short_decimal(text) {
            return short;
        }
        let nearest: f64 = text.parse().unwrap_or(f64::NAN);
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let decimals = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let exponent = exponent.parse::<f64>().unwrap_or(f64::NAN) - decimals as f64;
        if nearest == 0.0 || mantissa.len() > MAX_DIGITS || !(-MAX_EXPONENT..MAX_EXPONENT).contains(&exponent) {
            return Self::rounded(nearest, false);
        }
        let ten = Self::exact(10.0);
        let digits = mantissa.bytes().filter(u8::is_ascii_digit).map(|digit| Self::exact(f64::from(digit - b'0')));
        let whole = digits.fold(Self::ZERO, |sum, digit| sum * ten + digit);
        let scale = ten.whole_power(exponent.abs() as u32);
        if exponent < 0.0 { whole / scale } else { whole * scale }
    }

    /// The same where the digits and the power of ten are both exact as floats, as they nearly always are.
    fn from_short_decimal(text: &str) -> Option<Self> {
        let (mut whole, mut scale) = (0.0, None::<f64>);
        for byte in Some(text).filter(|text| text.len() <= EXACT_DIGITS)?.bytes() {
            match byte {
                b'0'..=b'9' => {
                    (whole, scale) = (10.0 * whole + f64::from(byte - b'0'), scale.map(|scale| 10.0 * scale))
                }
                b'.' => scale = Some(1.0),
                _ => return None,
            }
        }
        Some(scale.filter(|_| whole > 0.0).map_or(Self::exact(whole), |scale| Self::exact(whole) / Self::exact(scale)))
    }

    pub fn value(self) -> f64 {
        self.high + 0.0
    }

    /// How far the truth may be from [`Self::value`].
    pub fn error(self) -> f64 {
        self.error + self.low.abs()
    }

    /// The error of the pair of floats, before it is rounded to one.
    pub fn unrounded_error(self) -> f64 {
        self.error
    }

    /// The same number taken as given: a solver's error is dropped, for the caller to account for.
    pub fn as_given(self) -> Self {
        if self.solved { Self { error: 0.0, solved: false, ..self } } else { self }
    }

    /// The two floats and the rounding of the number taken as given.
    pub fn to_parts(self) -> [f64; 3] {
        [self.high, self.low, self.as_given().error]
    }

    pub fn from_parts([high, low, error]: [f64; 3]) -> Self {
        Self { high, low, error, solved: false }
    }

    pub fn is_solved(self) -> bool {
        self.solved
    }

    /// The error as a share of the value; zero for an error lost in underflow.
    pub fn relative_error(self) -> f64 {
        match self.error() {
            error if error <= UNDERFLOW => 0.0,
            error if self.high.is_finite() => error / self.high.abs(),
            _ => f64::INFINITY,
        }
    }

    pub fn meets(self, tolerance: f64) -> bool {
        self.relative_error() <= tolerance
    }

    /// Adds to the error.
    pub fn widened(self, extra: f64) -> Self {
        if extra == 0.0 {
            return self;
        }
        Self { error: if extra.is_nan() { f64::INFINITY } else { self.error + extra }, solved: true, ..self }
    }

    /// Moves the value into a range that the truth is known to lie in, and cuts the error to the range's size.
    pub fn clamped(self, lowest: f64, highest: f64) -> Self {
        let error = self.error.min(highest - lowest);
        let is_just_outside = self.high == lowest && self.low < 0.0 || self.high == highest && self.low > 0.0;
        match self.high.clamp(lowest, highest) {
            inside if inside == self.high && !is_just_outside => Self { error, ..self },
            edge => Self { high: edge, low: 0.0, error, ..self },
        }
    }

    /// The order of the two true values, if the error bars settle it. Values that differ only by rounding are equal.
    pub fn compare(self, other: Self) -> Option<Ordering> {
        if self.high.is_infinite() || other.high.is_infinite() {
            return self.high.partial_cmp(&other.high).filter(|_| (self.error + other.error).is_finite());
        }
        let difference = self - other;
        if difference.high.abs() > difference.error {
            difference.high.partial_cmp(&0.0)
        } else {
            (!difference.solved || difference.error == 0.0).then_some(Ordering::Equal)
        }
    }

    /// The whole number that this is, allowing for rounding.
    pub fn whole(self) -> Option<i64> {
        let nearest = self.high.round();
        let close =
            (self.high - nearest).abs() <= self.error() && self.error() < WHOLE_TOLERANCE * nearest.abs().max(1.0);
        (close && nearest.abs() <= MAX_WHOLE).then_some(nearest as i64)
    }

    pub fn abs(self) -> Self {
        if self.high < 0.0 { -self } else { self }
    }

    pub fn min(self, other: Self) -> Self {
        let smaller = if (self.high, self.low) <= (other.high, other.low) || self.high.is_nan() { self } else { other };
        match self.compare(other) {
            Some(_) => smaller,
            None => Self { error: self.error.max(other.error), solved: true, ..smaller },
        }
    }

    pub fn floor(self) -> Self {
        if self.high.abs() > MAX_WHOLE {
            return Self { error: self.error + f64::from(self.high.is_finite()), ..self };
        }
        let nearest = self.high.round();
        match self.compare(Self::exact(nearest)) {
            Some(Ordering::Less) => Self::exact(nearest - 1.0),
            Some(_) => Self::exact(nearest),
            None => Self::new(self.high.floor(), self.error.ceil().max(1.0)),
        }
    }

    pub fn exp(self) -> Self {
        if self.high.abs() < 0.5 {
            return Self::ONE + self.map(f64::exp_m1, f64::exp);
        }
        let result = self.map(f64::exp, f64::exp);
        let has_underflowed = result.high < f64::MIN_POSITIVE && self.high.is_finite();
        Self { error: result.error + if has_underflowed { f64::MIN_POSITIVE } else { 0.0 }, ..result }
    }

    pub fn ln(self) -> Self {
        if (self.high - 1.0).abs() < 0.5 {
            return (self - Self::ONE).map(f64::ln_1p, |x| 1.0 / (1.0 + x));
        }
        self.map(|x| if x < 0.0 && self.high > 0.0 { f64::NEG_INFINITY } else { x.ln() }, f64::recip)
    }

    pub fn pow(self, exponent: Self) -> Self {
        match exponent.whole().filter(|whole| whole.abs() <= MAX_WHOLE_POWER && !exponent.solved) {
            Some(whole) if whole >= 0 => self.whole_power(whole as u32),
            Some(whole) => (Self::ONE / self).whole_power(-whole as u32),
            None if self.high > self.error && self.high.is_finite() => (self.ln() * exponent).exp(),
            None => self.map(|base| base.powf(exponent.high), |_| 0.0),
        }
    }

    /// Applies a smooth function that is itself good to one rounding.
    pub fn map(self, function: impl Fn(f64) -> f64, derivative: impl Fn(f64) -> f64) -> Self {
        let value = function(self.high);
        if !value.is_finite() || !self.high.is_finite() {
            let is_doubtful = self.high.is_finite() && self.error > 0.0 && function(self.high + self.error).is_finite();
            return self.unbounded(self, value).widened(if is_doubtful { f64::INFINITY } else { 0.0 });
        }
        let slope = Some(derivative(self.high)).filter(|slope| slope.is_finite()).unwrap_or(0.0);
        let shift = |by: f64| (function(self.high + by) - value).abs();
        let carried = shift(self.error).max(shift(-self.error)).max(slope.abs() * self.error);
        let result = Self::rounded(value, self.solved) + Self::exact(slope * self.low);
        Self { error: result.error + carried, ..result }
    }

    fn rounded(value: f64, solved: bool) -> Self {
        Self { error: if value.is_finite() { EPSILON * value.abs() } else { 0.0 }, solved, ..Self::exact(value) }
    }

    fn whole_power(self, exponent: u32) -> Self {
        match exponent {
            0 => Self::ONE,
            1 => self,
            _ => {
                let root = self.whole_power(exponent / 2);
                if exponent.is_multiple_of(2) { root * root } else { root * root * self }
            }
        }
    }

    /// The result of an operation that met or made an infinity, where error bars have no use.
    fn unbounded(self, other: Self, value: f64) -> Self {
        let error = if (self.error + other.error).is_finite() { 0.0 } else { f64::INFINITY };
        Self { error, solved: self.solved || other.solved, ..Self::exact(value) }
    }

    fn combined(self, other: Self, high: f64, low: f64, error: f64) -> Self {
        let (high, low) = two_sum(high, low);
        Self {
            high,
            low,
            error: if error.is_nan() { f64::INFINITY } else { error },
            solved: self.solved || other.solved,
        }
    }

    /// A product or quotient of single floats loses nothing in a pair, so the rounding comes from the low parts.
    fn rounding_with(self, other: Self, result: f64) -> f64 {
        let share = |part: Self| if part.low == 0.0 { 0.0 } else { (part.low / part.high).abs() };
        let low_parts = share(self) + share(other);
        // Adding them to what the high parts lost rounds at that size, unless nothing was lost.
        let is_scaling = self.high.abs() == 1.0 || other.high.abs() == 1.0;
        result.abs() * if is_scaling || low_parts == 0.0 { 4.0 * EPSILON * low_parts } else { PAIR_ROUNDING }
    }
}

/// The rounded sum and what the rounding lost.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

/// A product in which an exact zero wins over an infinite error.
fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { (a * b).abs() }
}

impl Neg for Estimate {
    type Output = Self;
    fn neg(self) -> Self {
        Self { high: 0.0 - self.high, low: -self.low, ..self }
    }
}

impl Add for Estimate {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let (high, lost) = two_sum(self.high, other.high);
        if !high.is_finite() {
            return self.unbounded(other, high);
        }
        let size = self.high.abs().min(other.high.abs());
        let (lows, first_rounding) = two_sum(self.low, other.low);
        let (low, second_rounding) = two_sum(lost, lows);
        let sum =
            self.combined(other, high, low, self.error + other.error + first_rounding.abs() + second_rounding.abs());
        // What is left of 0.1 + 0.2 - 0.3 is the rounding of the pairs and nothing else.
        let only_rounding =
            !sum.solved && sum.high.abs() <= sum.error && sum.error <= CANCELLED_ROUNDINGS * PAIR_ROUNDING * size;
        if only_rounding { Self::ZERO } else { sum }
    }
}

impl Sub for Estimate {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Estimate {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        if !high.is_finite() {
            return self.unbounded(other, high);
        }
        let low = self.high.mul_add(other.high, -high) + (self.high * other.low + self.low * other.high);
        let carried = times(self.error, other.high) + times(other.error, self.high) + times(self.error, other.error);
        self.combined(other, high, low, carried + self.rounding_with(other, high))
    }
}

impl Div for Estimate {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        let high = self.high / other.high;
        let margin = other.high.abs() - other.error;
        if !high.is_finite() || !other.high.is_finite() {
            let uncertainty = if margin < 0.0 { f64::INFINITY } else { 0.0 };
            return self.unbounded(other, high).widened(uncertainty);
        }
        let remainder = (-high).mul_add(other.high, self.high) + (self.low - high * other.low);
        let rounding = self.rounding_with(other, high).max(2.0 * EPSILON * (remainder / other.high).abs());
        let carried = match self.error + times(high, other.error) {
            0.0 if margin > 0.0 || self.high == 0.0 => 0.0,
            spread => spread / margin.max(0.0),
        };
        self.combined(other, high, remainder / other.high, carried + rounding)
    }
}

impl std::iter::Sum for Estimate {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::{assert_close, assert_honest};

    fn number(text: &str) -> Estimate {
        Estimate::from_decimal(text)
    }

    #[test]
    fn decimals_cancel_as_they_do_on_paper() {
        assert_honest(Estimate::ONE - number("0.999999999999"), 1e-12, 1e-15);
        assert_eq!(number("0.1") + number("0.2") - number("0.3"), Estimate::ZERO);
        assert_eq!((number("0.3") / number("0.1")).floor().value(), 3.0);
        for text in ["1E-3", "123.456e7", ".5", "0.000000000000000000000123", "1e300", "9007199254740993"] {
            assert_eq!(number(text).value(), text.parse::<f64>().unwrap());
        }
    }

    #[test]
    fn complements_of_tiny_probabilities_keep_their_digits() {
        assert_honest(Estimate::ONE - (-number("1e-18")).exp(), 1e-18, 1e-15);
        assert_honest(
            Estimate::ONE - (Estimate::ONE - number("1e-15")).pow(number("10")),
            9.999999999999955e-15,
            1e-14,
        );
        assert_honest(Estimate::ONE - (Estimate::ONE - Estimate::new(1e-40, 1e-47)), 1e-40, 2e-7);
        assert_honest((Estimate::ONE - number("1e-20")).ln(), -1e-20, 1e-10);
    }

    #[test]
    fn errors_follow_the_derivative() {
        let x = Estimate::new(4.0, 1e-6);
        assert_close((x * x).error(), 8e-6, 1e-6);
        assert_close((Estimate::ONE / x).error(), 1e-6 / 16.0, 1e-6);
        assert_close(x.pow(number("0.5")).error(), 0.25e-6, 1e-6);
        assert_eq!((Estimate::ONE / Estimate::new(1e-7, 1e-6)).error(), f64::INFINITY);
    }

    #[test]
    fn a_comparison_inside_the_error_bar_is_open() {
        let x = Estimate::new(1.0, 1e-3);
        assert_eq!(x.compare(number("1.0005")), None);
        assert_eq!(x.compare(number("1.002")), Some(Ordering::Less));
        assert_eq!(Estimate::new(f64::INFINITY, 0.0).compare(x), Some(Ordering::Greater));
        assert_eq!(x.floor().error(), 1.0);
    }
}
