//! A float with a wider exponent, for weights that span more than a float's range before they are normalised.

/// A shift this far down gives zero for every fraction, and still fits the `i32` of `ldexp`.
const MIN_SHIFT: i64 = -2000;

#[derive(Clone, Copy)]
pub struct WideFloat {
    pub fraction: f64,
    pub exponent: i64,
}

impl WideFloat {
    pub const ZERO: Self = Self { fraction: 0.0, exponent: i64::MIN / 2 };

    pub fn new(value: f64, exponent: i64) -> Self {
        match libm::frexp(value) {
            (0.0, _) => Self::ZERO,
            (fraction, extra) => Self { fraction, exponent: exponent + i64::from(extra) },
        }
    }

    pub fn times(self, factor: f64) -> Self {
        Self::new(self.fraction * factor, self.exponent)
    }

    pub fn plus(self, other: Self) -> Self {
        let exponent = self.exponent.max(other.exponent);
        Self::new(self.in_units_of(exponent) + other.in_units_of(exponent), exponent)
    }

    pub fn in_units_of(self, exponent: i64) -> f64 {
        libm::ldexp(self.fraction, (self.exponent - exponent).max(MIN_SHIFT) as i32)
    }
}
