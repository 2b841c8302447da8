//! Running error analysis: floats that carry a bound on their error, cheap enough for every node of a BDD.

use std::ops::{Add, Mul, Sub};

use crate::numeric::Estimate;

#[derive(Clone, Copy, Debug, Default)]
pub struct Bounded {
    pub value: f64,
    pub error: f64,
}

/// The probabilities of being down and of being up. Neither is computed from the other, so both keep their digits.
#[derive(Clone, Copy, Debug)]
pub struct Probabilities {
    pub down: Bounded,
    pub up: Bounded,
}

impl Bounded {
    pub const ZERO: Self = Self::exact(0.0);
    pub const ONE: Self = Self::exact(1.0);

    pub const fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// A value that has been rounded so many times.
    pub fn rounded(value: f64, roundings: f64) -> Self {
        Self { value, error: if value.is_finite() { roundings * f64::EPSILON * value.abs() } else { 0.0 } }
    }

    pub fn estimate(self) -> Estimate {
        Estimate::new(self.value, self.error)
    }

    fn widened(self, extra: f64) -> Self {
        Self { error: self.error + extra, ..self }
    }
}

impl From<Estimate> for Bounded {
    fn from(estimate: Estimate) -> Self {
        Self { value: estimate.value(), error: estimate.error() }
    }
}

impl Add for Bounded {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        let roundings = if self.value == 0.0 || other.value == 0.0 { 0.0 } else { 0.5 };
        Self::rounded(self.value + other.value, roundings).widened(self.error + other.error)
    }
}

impl Sub for Bounded {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.add(Self { value: -other.value, ..other })
    }
}

impl Mul for Bounded {
    type Output = Self;
    fn mul(self, other: Self) -> Self {
        // An exact zero also cancels an infinite density.
        if [self, other].iter().any(|factor| factor.value == 0.0 && factor.error == 0.0) {
            return Self::ZERO;
        }
        let inherited = self.error * (other.value.abs() + other.error) + other.error * self.value.abs();
        let product = Self::rounded(self.value * other.value, if self.value == 1.0 { 0.0 } else { 0.5 });
        if product.value.is_finite() { product.widened(inherited) } else { product }
    }
}

impl Probabilities {
    pub const DOWN: Self = Self { down: Bounded::ONE, up: Bounded::ZERO };
    pub const UP: Self = Self { down: Bounded::ZERO, up: Bounded::ONE };

    /// From a probability of being down that was rounded when it was read.
    pub fn given(probability: f64) -> Self {
        let down = Bounded::rounded(probability, if probability == 1.0 { 0.0 } else { 1.0 });
        Self { down, up: Bounded::ONE - down }
    }

    /// The probabilities of having failed and of having survived, given the cumulative hazard.
    pub fn of_hazard(hazard: Bounded) -> Self {
        let up = (-hazard.value).exp();
        let shift = if up == 0.0 { 0.0 } else { up * hazard.error };
        Self {
            down: Bounded::rounded(-(-hazard.value).exp_m1(), 1.0).widened(shift),
            up: Bounded::rounded(up, if hazard.value == 0.0 { 0.0 } else { 1.0 }).widened(shift),
        }
    }

    /// The law of total probability, conditioning on whether this is down or up.
    pub fn condition(self, if_down: Self, if_up: Self) -> Self {
        Self { down: self.down * if_down.down + self.up * if_up.down, up: self.down * if_down.up + self.up * if_up.up }
    }
}
