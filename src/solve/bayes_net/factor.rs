//! Factors: tables over a few discrete variables, with their product and marginalization.

use crate::numeric::wide_float::WideFloat;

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
    /// The largest binary exponent, of either sign, that a product may have. It leaves room for sums of many entries.
    const MAX_EXPONENT: f64;
    /// The largest magnitude of a binary exponent among the values, apart from zeros.
    fn exponent_range(values: &[Self]) -> f64;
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

    const MAX_EXPONENT: f64 = 900.0;

    fn exponent_range(values: &[Self]) -> f64 {
        // Several running extremes let the loop be vectorised.
        let (mut least, mut most) = ([1.0; 8], [1.0; 8]);
        let mut take = |lane: usize, value: f64| {
            let positive = if value == 0.0 { 1.0 } else { value };
            least[lane] = if positive < least[lane] { positive } else { least[lane] };
            most[lane] = if value > most[lane] { value } else { most[lane] };
        };
        let (whole, rest) = values.as_chunks::<8>();
        whole.iter().for_each(|chunk| (0..8).for_each(|lane| take(lane, chunk[lane])));
        rest.iter().for_each(|&value| take(0, value));
        least.into_iter().map(f64::recip).chain(most).fold(1.0, f64::max).log2()
    }
}

impl Weight for WideFloat {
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

    const MAX_EXPONENT: f64 = f64::INFINITY;

    fn exponent_range(_: &[Self]) -> f64 {
        0.0
    }
}

#[inline]
pub fn total<W: Weight>(weights: &[W]) -> W {
    let (whole, rest) = weights.as_chunks::<4>();
    let sum = whole.iter().fold(W::ZERO, |sum, &[a, b, c, d]| sum.plus(a.plus(c).plus(b.plus(d))));
    rest.iter().fold(sum, |sum, &weight| sum.plus(weight))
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

    pub fn exponent_range(&self) -> f64 {
        W::exponent_range(&self.values)
    }

    /// Becomes the product with another table, over variables that include those of both.
    pub fn multiply(&mut self, other: &Self, variables: Vec<usize>, sizes: &[usize]) {
        let theirs = IndexMap::new(&variables, &other.variables, sizes);
        if variables == self.variables {
            for (block, &base) in self.values.chunks_exact_mut(theirs.inner.len()).zip(&theirs.outer) {
                let source = &other.values[base..];
                block.iter_mut().zip(&theirs.inner).for_each(|(value, &offset)| *value = value.times(source[offset]));
            }
            return;
        }
        let own = IndexMap::new(&variables, &self.variables, sizes);
        let mut values = Vec::with_capacity(own.outer.len() * own.inner.len());
        for (&own_base, &base) in own.outer.iter().zip(&theirs.outer) {
            let (first, second) = (&self.values[own_base..], &other.values[base..]);
            values.extend(own.inner.iter().zip(&theirs.inner).map(|(&own, &theirs)| first[own].times(second[theirs])));
        }
        *self = Self { variables, values };
    }

    /// The sum over all variables but these.
    pub fn marginal(&self, variables: &[usize], sizes: &[usize]) -> Self {
        let (mut sum, map) =
            (Self::filled(variables.to_vec(), sizes, W::ZERO), IndexMap::new(&self.variables, variables, sizes));
        // Neighbours that go to one sum are added first, so that they do not wait for each other in memory.
        let run = map.inner.iter().take_while(|&&offset| offset == 0).count();
        for (block, &base) in self.values.chunks_exact(map.inner.len()).zip(&map.outer) {
            let target = &mut sum.values[base..];
            if run == 1 {
                block.iter().zip(&map.inner).for_each(|(&value, &offset)| target[offset] = target[offset].plus(value));
            } else {
                block
                    .chunks_exact(run)
                    .zip(map.inner.iter().step_by(run))
                    .for_each(|(values, &offset)| target[offset] = target[offset].plus(total(values)));
            }
        }
        sum
    }

    /// Scales it so that its sums over its trailing variables, which are `old`, become `new`. Gives its sum over the
    /// leading ones, or nothing if an entry could leave the range of the weights. `exponent_range` bounds its own.
    pub fn calibrate(&mut self, exponent_range: f64, old: &Self, new: Option<Self>, sizes: &[usize]) -> Option<Self> {
        let mut own = Self::filled(self.variables[old.variables.len()..].to_vec(), sizes, W::ZERO);
        let mut scales = new.unwrap_or_else(|| old.clone());
        scales.values.iter_mut().zip(&old.values).for_each(|(scale, &old)| *scale = scale.over(old));
        let room = W::MAX_EXPONENT - scales.exponent_range();
        if exponent_range > room && self.exponent_range() > room {
            return None;
        }
        for (block, &scale) in self.values.chunks_exact_mut(own.values.len()).zip(&scales.values) {
            for (value, sum) in block.iter_mut().zip(&mut own.values) {
                *value = value.times(scale);
                *sum = sum.plus(*value);
            }
        }
        Some(own)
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
        let IndexMap { outer, inner } = IndexMap::new(&free, &self.variables, sizes);
        let values = outer
            .iter()
            .flat_map(|base| inner.iter().map(move |own| W::from_float(self.values[offset + base + own])))
            .collect();
        Factor { variables: free, values }
    }
}

/// For each entry of one table in order, the entry of another that agrees with it. Two short lists of offsets, for the
/// leading and the trailing variables, stand for one as long as the table.
struct IndexMap {
    outer: Vec<usize>,
    inner: Vec<usize>,
}

impl IndexMap {
    /// A variable that only `other` has is at its first outcome.
    fn new(source: &[usize], other: &[usize], sizes: &[usize]) -> Self {
        let stride = |variable: usize| -> usize {
            other
                .iter()
                .position(|&own| own == variable)
                .map_or(0, |place| other[place + 1..].iter().map(|&later| sizes[later]).product())
        };
        let count = |variables: &[usize]| -> usize { variables.iter().map(|&variable| sizes[variable]).product() };
        let offsets = |variables: &[usize]| {
            let mut offsets = Vec::with_capacity(count(variables));
            offsets.push(0);
            for &variable in variables.iter().rev() {
                let (known, stride) = (offsets.len(), stride(variable));
                for outcome in 1..sizes[variable] {
                    offsets.extend_from_within(..known);
                    offsets[outcome * known..].iter_mut().for_each(|offset| *offset += outcome * stride);
                }
            }
            offsets
        };
        let (total, mut split, mut trailing) = (count(source), source.len(), 1);
        while split > 0 && trailing * trailing < 4 * total {
            split -= 1;
            trailing *= sizes[source[split]];
        }
        Self { outer: offsets(&source[..split]), inner: offsets(&source[split..]) }
    }
}
