//! Tables over a few discrete variables.

use crate::numeric::scaled::Scaled;

/// What a table holds. Plain floats are tried first, and floats with a wide exponent if those would underflow.
pub trait Weight: Copy + Send + Sync {
    const ZERO: Self;
    fn from_float(value: f64) -> Self;
    fn times(self, other: Self) -> Self;
    fn plus(self, other: Self) -> Self;
    /// Zero over zero is zero.
    fn over(self, other: Self) -> Self;
    fn to_float(self) -> f64;
    fn is_zero(self) -> bool;
    /// Whether a product of two like it stays in range.
    fn is_safe(self) -> bool;
}

impl Weight for f64 {
    const ZERO: Self = 0.0;

    fn from_float(value: f64) -> Self {
        value
    }

    fn times(self, other: Self) -> Self {
        self * other
    }

    fn plus(self, other: Self) -> Self {
        self + other
    }

    fn over(self, other: Self) -> Self {
        if other == 0.0 { 0.0 } else { self / other }
    }

    fn to_float(self) -> f64 {
        self
    }

    fn is_zero(self) -> bool {
        self == 0.0
    }

    fn is_safe(self) -> bool {
        (self == 0.0) | ((self > 1e-150) & (self < 1e150))
    }
}

impl Weight for Scaled {
    const ZERO: Self = Self::ZERO;

    fn from_float(value: f64) -> Self {
        Self::new(value, 0)
    }

    fn times(self, other: Self) -> Self {
        Self::new(self.fraction * other.fraction, self.exponent + other.exponent)
    }

    fn plus(self, other: Self) -> Self {
        Self::plus(self, other)
    }

    fn over(self, other: Self) -> Self {
        Self::new(self.fraction.over(other.fraction), self.exponent - other.exponent)
    }

    fn to_float(self) -> f64 {
        self.in_units_of(0)
    }

    fn is_zero(self) -> bool {
        self.fraction == 0.0
    }

    fn is_safe(self) -> bool {
        true
    }
}

/// The last variable changes fastest.
#[derive(Clone, Debug)]
pub struct Factor<W = f64> {
    pub variables: Vec<usize>,
    pub values: Vec<W>,
}

impl<W: Weight> Factor<W> {
    pub fn filled(variables: Vec<usize>, sizes: &[usize], value: W) -> Self {
        Self { values: vec![value; variables.iter().map(|&variable| sizes[variable]).product()], variables }
    }

    pub fn is_safe(&self) -> bool {
        self.values.iter().fold(true, |so_far, value| so_far & value.is_safe())
    }

    /// Multiplies by a table over some of its variables.
    pub fn multiply(&mut self, other: &Self, sizes: &[usize]) {
        let Self { variables, values } = self;
        pair_up(variables, &other.variables, sizes, |own, theirs| {
            values[own] = values[own].times(other.values[theirs])
        });
    }

    /// The sum over all variables but these.
    pub fn summed_to(&self, variables: &[usize], sizes: &[usize]) -> Self {
        let mut sum = Self::filled(variables.to_vec(), sizes, W::ZERO);
        pair_up(&self.variables, variables, sizes, |own, theirs| {
            sum.values[theirs] = sum.values[theirs].plus(self.values[own])
        });
        sum
    }

    pub fn at(&self, sizes: &[usize], outcome_of: impl Fn(usize) -> usize) -> W {
        self.values[self.variables.iter().fold(0, |index, &variable| index * sizes[variable] + outcome_of(variable))]
    }
}

impl Factor {
    /// The table in other weights, with the variables whose outcome is known taken out.
    pub fn given<W: Weight>(&self, sizes: &[usize], known: &[Option<usize>]) -> Factor<W> {
        let free: Vec<usize> = self.variables.iter().copied().filter(|&variable| known[variable].is_none()).collect();
        let offset =
            self.variables.iter().fold(0, |index, &variable| index * sizes[variable] + known[variable].unwrap_or(0));
        let mut values = Vec::new();
        pair_up(&free, &self.variables, sizes, |_, own| values.push(W::from_float(self.values[offset + own])));
        Factor { variables: free, values }
    }
}

/// Visits each entry of a table over `walked` in order, with the entry of a table over `other` that agrees with it.
/// A variable that only `other` has is at its first outcome.
#[inline]
fn pair_up(walked: &[usize], other: &[usize], sizes: &[usize], mut visit: impl FnMut(usize, usize)) {
    let stride = |variable: usize| {
        other
            .iter()
            .position(|&own| own == variable)
            .map_or(0, |place| other[place + 1..].iter().map(|&later| sizes[later]).product())
    };
    let offsets = |variables: &[usize]| {
        let widen = |offsets: Vec<usize>, &variable: &usize| {
            let stride: usize = stride(variable);
            offsets
                .iter()
                .flat_map(|offset| (0..sizes[variable]).map(move |outcome| offset + outcome * stride))
                .collect()
        };
        variables.iter().fold(vec![0], widen)
    };
    // Two short lists of offsets, for the leading and the trailing variables, stand for one as long as the table.
    let total: usize = walked.iter().map(|&variable| sizes[variable]).product();
    let (mut split, mut trailing) = (walked.len(), 1);
    while split > 0 && trailing * trailing < total {
        split -= 1;
        trailing *= sizes[walked[split]];
    }
    let inner = offsets(&walked[split..]);
    for (block, base) in offsets(&walked[..split]).into_iter().enumerate() {
        inner.iter().enumerate().for_each(|(place, offset)| visit(block * inner.len() + place, base + offset));
    }
}
