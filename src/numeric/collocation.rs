//! Radau collocation on [0, 1].
//!
//! A quantity is known by how much it has grown at each of `N` nodes, the last of which is 1. Its rate of growth is
//! the polynomial, in Legendre form, that fits. On an ordinary differential equation this is the Radau IIA method,
//! which damps whatever is too fast for it.

use nalgebra::{SMatrix, SVector};

pub type Vector<const N: usize> = SVector<f64, N>;
pub type Matrix<const N: usize> = SMatrix<f64, N, N>;

pub struct Radau<const N: usize> {
    pub nodes: [f64; N],
    /// The coefficients of the rate, from the growth at the nodes.
    pub rate_of: Matrix<N>,
    /// The rate at the nodes, from its coefficients.
    pub at_nodes: Matrix<N>,
    /// The growth at the nodes, from the rate at the nodes.
    pub integral: Matrix<N>,
}

/// The Legendre polynomials of [0, 1] at a point.
#[inline]
pub fn legendre<const N: usize>(x: f64) -> Vector<N> {
    let mut values = Vector::<N>::repeat(1.0);
    values[1] = 2.0 * x - 1.0;
    for degree in 2..N {
        let step = 1.0 / degree as f64;
        values[degree] = (2.0 - step) * values[1] * values[degree - 1] - (1.0 - step) * values[degree - 2];
    }
    values
}

/// The same at several points at once, by degree.
#[inline]
pub fn legendre_at<const N: usize, const LANES: usize>(points: &[f64; LANES]) -> [[f64; LANES]; N] {
    let mut values = [[1.0; LANES]; N];
    values[1] = points.map(|x| 2.0 * x - 1.0);
    for degree in 2..N {
        let step = 1.0 / degree as f64;
        values[degree] = std::array::from_fn(|lane| {
            (2.0 - step) * values[1][lane] * values[degree - 1][lane] - (1.0 - step) * values[degree - 2][lane]
        });
    }
    values
}

/// The polynomials of degrees N − 1 and N.
fn top_two<const N: usize>(x: f64) -> (f64, f64) {
    let (lower, step) = (legendre::<N>(x), 1.0 / N as f64);
    (lower[N - 1], (2.0 - step) * lower[1] * lower[N - 1] - (1.0 - step) * lower[N - 2])
}

/// Their integrals from 0.
pub fn legendre_integrals<const N: usize>(x: f64) -> Vector<N> {
    let (values, (_, next)) = (legendre::<N>(x), top_two::<N>(x));
    let above = |degree: usize| if degree + 1 == N { next } else { values[degree + 1] };
    Vector::from_fn(
        |degree, _| if degree == 0 { x } else { (above(degree) - values[degree - 1]) / (4 * degree + 2) as f64 },
    )
}

impl<const N: usize> Radau<N> {
    pub fn new() -> Self {
        // The nodes are the roots of the difference of the top two polynomials, one between each two Gauss nodes.
        let gauss = super::quadrature::QuadratureRule::gauss(N).nodes;
        let is_above = |x: f64| top_two::<N>(x).1 > top_two::<N>(x).0;
        let root = |low: f64, high: f64| {
            super::first_where(|x| Ok::<_, ()>(x > high || x > low && is_above(x) != is_above(low)))
        };
        let nodes: [f64; N] = std::array::from_fn(|index| {
            gauss.get(index + 1).map_or(Ok(1.0), |&high| root(gauss[index], high)).unwrap_or(1.0)
        });
        let growth = Matrix::<N>::from_fn(|node, degree| legendre_integrals::<N>(nodes[node])[degree]);
        let at_nodes = Matrix::<N>::from_fn(|node, degree| legendre::<N>(nodes[node])[degree]);
        let invert = |matrix: Matrix<N>| matrix.try_inverse().expect("the nodes are distinct");
        Self { nodes, rate_of: invert(growth), at_nodes, integral: growth * invert(at_nodes) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn the_last_row_is_a_quadrature_of_degree_two_n_minus_two() {
        let radau = Radau::<8>::new();
        let growth = radau.integral * Vector::from(radau.nodes.map(|node| node.powi(14)));
        assert_close(growth[7], 1.0 / 15.0, 1e-13);
        let rate = radau.rate_of * Vector::from(radau.nodes.map(|node| node.powi(8)));
        assert_close(rate.dot(&legendre(0.9)), 8.0 * 0.9_f64.powi(7), 1e-12);
    }
}
