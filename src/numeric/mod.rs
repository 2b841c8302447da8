//! Mathematics that knows nothing of the language.

pub(crate) mod blocks;
pub(crate) mod chebyshev;
pub(crate) mod choice;
pub(crate) mod collocation;
pub(crate) mod convergence;
pub(crate) mod distribution;
pub(crate) mod elimination;
mod estimate;
pub(crate) mod gmres;
pub(crate) mod graph;
mod interval;
pub(crate) mod inversion;
pub(crate) mod kaplan_meier;
pub(crate) mod laguerre;
pub(crate) mod max_flow;
pub(crate) mod mean_cumulative;
pub(crate) mod newton;
pub(crate) mod normal_mixture;
mod operation;
pub(crate) mod progression;
pub(crate) mod quadrature;
pub(crate) mod random;
pub(crate) mod real;
pub(crate) mod reduced_rank;
pub(crate) mod region_search;
pub(crate) mod sliced;
pub(crate) mod sobol;
pub(crate) mod sparse;
pub(crate) mod special;
pub(crate) mod tail;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod turnbull;
pub(crate) mod vector_math;
pub(crate) mod wide_float;

pub(crate) use estimate::{Estimate, UNDERFLOW};
pub(crate) use interval::Interval;
pub(crate) use operation::{Binary, Unary};

/// The spacing of floating-point numbers just above 1. A small multiple of it in an error is a count of roundings,
/// rounded up.
pub(crate) const EPSILON: f64 = f64::EPSILON;
/// Solvers drop values below this, because arithmetic on subnormal floats is very slow.
pub(crate) const FLUSH_TO_ZERO: f64 = 1e-305;
/// Stands in for zero in a divisor, a logarithm or a step length. Its inverse is still finite.
pub(crate) const TINY: f64 = 1e-300;
/// A time by which whatever decays has vanished, and whose square and cube are still finite.
pub(crate) const FAR_FUTURE: f64 = 1e100;

/// A time that is before a corner even if the corner was located with a few roundings.
pub(crate) fn just_before(corner: f64) -> f64 {
    corner * (1.0 - 16.0 * EPSILON)
}

/// The least multiple of the longest period that each divides, up to a relative tolerance. Zero divides everything.
pub(crate) fn common_multiple(periods: &[f64], max_multiple: u32, tolerance: f64) -> Option<f64> {
    let divides = |period: f64, length: f64| {
        let ratio = length / period;
        period == 0.0 || (ratio - ratio.round()).abs() <= tolerance * ratio
    };
    let longest = periods.iter().copied().fold(0.0, f64::max);
    let mut multiples = (1..=max_multiple).map(|multiple| f64::from(multiple) * longest);
    multiples.find(|&length| periods.iter().all(|&period| divides(period, length)))
}

/// The smallest non-negative number at which `reached` holds, for a condition that stays true once it is true.
/// Bisecting on the bit pattern takes 63 steps whatever the scale.
pub(crate) fn first_where<E>(mut reached: impl FnMut(f64) -> Result<bool, E>) -> Result<f64, E> {
    let (mut low, mut high) = (0, f64::INFINITY.to_bits());
    while low < high {
        let middle = low + (high - low) / 2;
        if reached(f64::from_bits(middle))? {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    Ok(f64::from_bits(low))
}
