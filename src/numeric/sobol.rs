//! Sobol's low-discrepancy sequence with a random digital shift, for randomised quasi-Monte Carlo.
//!
//! The shift makes every single point uniform on the cube, so a mean over the points has no bias. Together they cover
//! the cube more evenly than independent points do, so that mean varies less.

use std::sync::LazyLock;

use rand::RngExt;

use super::random::Stream;

pub const DIMENSIONS: usize = 16;
const BITS: usize = u64::BITS as usize;

/// For each dimension after the first: the inner coefficients of a primitive polynomial, and the initial direction
/// numbers. Any odd numbers of these sizes give a valid sequence; they decide only how even its projections are.
const POLYNOMIALS: [(u32, &[u64]); DIMENSIONS - 1] = [
    (0, &[1]),
    (1, &[1, 3]),
    (1, &[1, 3, 1]),
    (2, &[1, 1, 1]),
    (1, &[1, 1, 3, 3]),
    (4, &[1, 3, 5, 13]),
    (2, &[1, 1, 5, 5, 17]),
    (4, &[1, 1, 5, 5, 5]),
    (7, &[1, 1, 7, 11, 19]),
    (11, &[1, 1, 5, 1, 1]),
    (13, &[1, 1, 1, 3, 11]),
    (14, &[1, 3, 5, 5, 31]),
    (1, &[1, 3, 3, 9, 7, 49]),
    (13, &[1, 1, 1, 15, 21, 21]),
    (16, &[1, 3, 1, 13, 27, 49]),
];

/// By bit of the index, then by dimension.
static DIRECTIONS: LazyLock<[Point; BITS]> = LazyLock::new(|| {
    let mut directions: [Point; BITS] = std::array::from_fn(|bit| [1 << (BITS - 1 - bit); DIMENSIONS]);
    for (dimension, (coefficients, initial)) in (1..).zip(POLYNOMIALS) {
        let degree = initial.len();
        for bit in 0..BITS {
            let earlier = |back: usize| directions[bit - back][dimension];
            directions[bit][dimension] = match initial.get(bit) {
                Some(number) => number << (BITS - 1 - bit),
                None => (1..degree)
                    .filter(|back| coefficients >> (degree - 1 - back) & 1 == 1)
                    .fold(earlier(degree) ^ earlier(degree) >> degree, |sum, back| sum ^ earlier(back)),
            };
        }
    }
    directions
});

/// Each coordinate is a binary fraction.
pub type Point = [u64; DIMENSIONS];

pub struct Sobol {
    point: Point,
    index: u64,
}

impl Sobol {
    pub fn new(stream: &mut Stream) -> Self {
        Self { point: std::array::from_fn(|_| stream.random()), index: 0 }
    }

    /// The points come in the order of the Gray code, so that each differs from the last by one direction.
    pub fn next_point(&mut self) -> Point {
        let (point, direction) = (self.point, &DIRECTIONS[self.index.trailing_ones() as usize]);
        self.point = std::array::from_fn(|dimension| point[dimension] ^ direction[dimension]);
        self.index += 1;
        point
    }
}

/// A coordinate as a number from 0 up to, but not including, 1.
pub fn fraction(coordinate: u64) -> f64 {
    (coordinate >> (u64::BITS - f64::MANTISSA_DIGITS)) as f64 * (0.5 * f64::EPSILON)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::stream;

    #[test]
    fn points_fill_every_stratum_and_integrate_a_product() {
        let mut sequence = Sobol::new(&mut stream(1, "test", 0));
        let points: Vec<_> = (0..4096).map(|_| sequence.next_point().map(fraction)).collect();
        for dimension in 0..DIMENSIONS {
            let mut strata: Vec<usize> = points.iter().map(|point| (point[dimension] * 4096.0) as usize).collect();
            strata.sort_unstable();
            assert!(strata.into_iter().eq(0..4096), "dimension {dimension}");
            for other in 0..dimension {
                // Independent points would be off by about 3e-3.
                let mean = points.iter().map(|point| point[dimension] * point[other]).sum::<f64>() / 4096.0;
                assert!((mean - 0.25).abs() < 3e-4, "dimensions {other} and {dimension}: {mean}");
            }
        }
    }
}
