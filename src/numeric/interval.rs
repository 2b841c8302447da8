//! Interval arithmetic: the range of values that a function can take over a range of arguments.

/// Rounding is not directed: intervals serve to find corners, for which the last bit does not matter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const EVERYTHING: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);

    pub const fn new(low: f64, high: f64) -> Self {
        Self { low, high }
    }

    pub const fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// The smallest interval that holds the values. One that is not a number (∞ − ∞, say) could be anything.
    pub fn around(values: &[f64]) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return Self::EVERYTHING;
        }
        let bound = |pick: fn(f64, f64) -> f64| values.iter().copied().reduce(pick).unwrap_or(0.0);
        Self::new(bound(f64::min), bound(f64::max))
    }

    pub fn hull(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high))
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    pub fn straddles_zero(self) -> bool {
        self.low < 0.0 && self.high > 0.0
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.low <= other.high && other.low <= self.high
    }

    /// The image under a function that only rises or only falls.
    pub fn monotone(self, function: impl Fn(f64) -> f64) -> Self {
        Self::around(&[function(self.low), function(self.high)])
    }

    /// The image under a function that is monotone in each argument.
    pub fn corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let pairs = [(self.low, other.low), (self.low, other.high), (self.high, other.low), (self.high, other.high)];
        Self::around(&pairs.map(|(left, right)| function(left, right)))
    }
}
