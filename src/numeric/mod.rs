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
pub(crate) mod newton;
mod operation;
pub(crate) mod quadrature;
pub(crate) mod random;
pub(crate) mod scaled;
pub(crate) mod sparse;
pub(crate) mod special;
pub(crate) mod tail;
#[cfg(test)]
pub(crate) mod testing;

pub(crate) use estimate::{Estimate, UNDERFLOW};
pub(crate) use interval::Interval;
pub(crate) use operation::{Binary, Unary};

/// The spacing of floating-point numbers just above 1.
pub(crate) const EPSILON: f64 = f64::EPSILON;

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
