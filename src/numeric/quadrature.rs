//! Gauss-Legendre and Gauss-Lobatto rules, and adaptive Lobatto quadrature of functions that are not negative.
//!
//! A panel is bisected until the rule gives it the same integral as its two halves. [`panels`] does that depth first.
//! A caller whose integrand is cheaper in batches goes breadth first, with the same nodes and [`AcceptanceTest`].

use std::f64::consts::PI;
use std::sync::LazyLock;

use super::{EPSILON, Estimate};

/// Nodes keep this relative distance from the ends of a panel, so that rounding cannot put them beyond a jump there.
const END_MARGIN: f64 = 4.0 * EPSILON;
/// Without convergence, the change on bisection is only the order of magnitude of the error.
const UNCONVERGED_SAFETY: f64 = 10.0;
/// About 13 digits, which leaves room for the rounding of the sums. Nodes coincide in a panel of few floats.
const FULL_PRECISION: AcceptanceTest =
    AcceptanceTest { tolerance: 1e-13, share_of_total: 0.1, min_width: 64.0 * EPSILON, safety: 1.0 };
/// Limits on the work for an irregular integrand. The depth is about the number of bits in a float.
const MAX_PANELS: usize = 2000;
const MAX_DEPTH: usize = 50;
/// An integral that is still not finite after this many bisections is taken to be so, and not an unlucky node.
const MAX_DEPTH_IF_INFINITE: usize = 8;
/// The rounding of the nodes excuses at most this relative error, so that it cannot excuse a singularity.
const MAX_NODE_NOISE: f64 = 1e-7;
/// From the Chebyshev guesses, Newton's method finds the nodes to full precision well within these steps.
const GAUSS_NEWTON_STEPS: usize = 8;
const LOBATTO_NEWTON_STEPS: usize = 12;
/// A ratio of pieces nearer to 1 than this is 1 but for rounding, and the integral diverges. The ratio may drift
/// slowly, so the error of a tail is many times its last change.
const MIN_DECAY: f64 = 1e-7;
const TAIL_SAFETY: f64 = 1000.0;
const MIN_TAIL_ERROR: f64 = 1e-9;

/// Nodes in [0, 1] and weights that sum to 1.
pub struct QuadratureRule {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
}

/// The rule of the adaptive integrator, exact to degree 19. It has nodes at both ends, so a steep drop next to one
/// cannot go unseen.
pub static LOBATTO: LazyLock<QuadratureRule> = LazyLock::new(|| QuadratureRule::lobatto(11));

/// A rule for ranges on which the integrand is known to be smooth, exact to degree 23.
pub static GAUSS: LazyLock<QuadratureRule> = LazyLock::new(|| QuadratureRule::gauss(GAUSS_POINTS));
pub const GAUSS_POINTS: usize = 12;

/// The Legendre polynomial of a degree, and its derivative.
fn legendre(degree: usize, x: f64) -> (f64, f64) {
    let (mut below, mut value) = (1.0, x);
    for k in (2..=degree).map(|k| k as f64) {
        (below, value) = (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * below) / k);
    }
    (value, degree as f64 * (below - x * value) / (1.0 - x * x))
}

impl QuadratureRule {
    pub fn gauss(points: usize) -> Self {
        let roots = (0..points).map(|index| {
            let guess = -(PI * (index as f64 + 0.75) / (points as f64 + 0.5)).cos();
            (0..GAUSS_NEWTON_STEPS).fold(guess, |x, _| {
                let (value, slope) = legendre(points, x);
                x - value / slope
            })
        });
        Self::from_symmetric(roots.map(|x| (x, 2.0 / ((1.0 - x * x) * legendre(points, x).1.powi(2)))))
    }

    fn lobatto(points: usize) -> Self {
        let degree = points - 1;
        let size = (degree * points) as f64;
        let inner = (1..degree).map(|index| {
            (0..LOBATTO_NEWTON_STEPS).fold(-(PI * index as f64 / degree as f64).cos(), |x, _| {
                let (value, slope) = legendre(degree, x);
                x + slope * (1.0 - x * x) / (size * value)
            })
        });
        let nodes = std::iter::once(-1.0).chain(inner).chain([1.0]);
        Self::from_symmetric(nodes.map(|x| (x, 2.0 / (size * legendre(degree, x).0.powi(2)))))
    }

    fn from_symmetric(points: impl Iterator<Item = (f64, f64)>) -> Self {
        let (nodes, weights) = points.map(|(node, weight)| (0.5 * (node + 1.0), 0.5 * weight)).unzip();
        Self { nodes, weights }
    }

    /// The nodes in a panel. They keep `resolution` times their size inside its ends, where the integrand may jump or
    /// be infinite.
    #[inline]
    pub fn nodes_in(&self, from: f64, to: f64, resolution: f64) -> impl Iterator<Item = f64> {
        let margin = (resolution * to.abs().max(from.abs())).min(0.25 * (to - from));
        self.nodes.iter().map(move |node| (from + node * (to - from)).max(from + margin).min(to - margin))
    }

    pub fn apply<E>(&self, from: f64, to: f64, function: &mut impl FnMut(f64) -> Result<f64, E>) -> Result<f64, E> {
        let mut sum = 0.0;
        for (node, weight) in self.nodes_in(from, to, END_MARGIN).zip(&self.weights) {
            sum += weight * function(node)?;
        }
        Ok(sum * (to - from))
    }
}

/// Decides whether a panel needs further bisection.
pub struct AcceptanceTest {
    /// Relative to the integral over the panel, or to `share_of_total` of the whole integral if that is more.
    pub tolerance: f64,
    pub share_of_total: f64,
    /// No panel is bisected that is narrower than this share of its position.
    pub min_width: f64,
    /// The error of a converged panel, as a multiple of the change on bisection.
    pub safety: f64,
}

/// A panel that has been integrated both whole and in halves.
pub struct Bisection {
    pub from: f64,
    pub to: f64,
    /// The sum over the halves, and its distance from the integral over the whole.
    pub integral: f64,
    pub change: f64,
    /// The part of the change that errors in the values of the integrand can explain.
    pub noise: f64,
}

impl AcceptanceTest {
    /// The error of the panel, or nothing if its halves must be bisected in turn. `is_last` forbids that.
    #[inline]
    pub fn error(&self, panel: Bisection, total: f64, is_last: bool) -> Option<f64> {
        let Bisection { from, to, integral, change, noise } = panel;
        if change <= self.tolerance * integral.max(self.share_of_total * total) + noise {
            return Some(self.safety * change);
        }
        // At an infinite peak, much of the integral lies closer to the peak than any float does.
        (is_last || to - from <= self.min_width * to.abs()).then_some(UNCONVERGED_SAFETY * (change + integral))
    }
}

/// A piece of a range on which the integrand is smooth: where it ends, and the integral over it.
#[derive(Clone, Copy, Debug)]
pub struct Panel {
    pub to: f64,
    pub integral: f64,
    pub error: f64,
}

/// Cuts a range into panels, in order, until the integral of a non-negative function over each is good to about 13
/// digits of the larger of itself and `scale`. Where that cannot be had, the panels' errors say so.
pub fn panels<E>(
    from: f64,
    to: f64,
    scale: f64,
    function: &mut impl FnMut(f64) -> Result<f64, E>,
) -> Result<Vec<Panel>, E> {
    let whole = LOBATTO.apply(from, to, function)?;
    let mut pending = vec![(from, to, whole, 0)];
    let mut done: Vec<Panel> = Vec::new();
    let mut so_far = scale;
    while let Some((start, end, coarse, depth)) = pending.pop() {
        let middle = 0.5 * start + 0.5 * end;
        let (left, right) = (LOBATTO.apply(start, middle, function)?, LOBATTO.apply(middle, end, function)?);
        let (integral, change) = (left + right, (left + right - coarse).abs());
        // Rounding the nodes' positions perturbs a steep integrand by this much, however narrow the panel.
        let noise = 16.0 * EPSILON * end.abs() / (end - start) * (left - right).abs();
        let panel = Bisection { from: start, to: end, integral, change, noise: noise.min(MAX_NODE_NOISE * integral) };
        let is_last = depth >= MAX_DEPTH || !integral.is_finite() && depth > MAX_DEPTH_IF_INFINITE;
        let if_out_of_work = (done.len() > MAX_PANELS).then_some(UNCONVERGED_SAFETY * change);
        if let Some(error) = FULL_PRECISION.error(panel, so_far, is_last).or(if_out_of_work) {
            done.push(Panel { to: end, integral, error: error + 4.0 * EPSILON * integral });
            so_far += integral;
        } else {
            pending.push((middle, end, right, depth + 1));
            pending.push((start, middle, left, depth + 1));
        }
    }
    Ok(done)
}

/// The integral and its error, as the sum of [`panels`].
pub fn integrate<E>(
    from: f64,
    to: f64,
    scale: f64,
    function: &mut impl FnMut(f64) -> Result<f64, E>,
) -> Result<(f64, f64), E> {
    let panels = panels(from, to, scale, function)?;
    Ok(panels.iter().fold((0.0, 0.0), |(sum, error), panel| (sum + panel.integral, error + panel.error)))
}

/// Extrapolates an integral to infinity as a geometric series, from its pieces over ranges that double in length.
pub struct GeometricTail {
    /// What may be left out, as a share of the total.
    negligible: f64,
    earlier: [f64; 2],
}

impl GeometricTail {
    pub fn new(negligible: f64) -> Self {
        Self { negligible, earlier: [f64::NAN; 2] }
    }

    /// Takes in the latest piece, and gives what is left after it once that can be told. Only an integrand that falls
    /// like a power is followed to the `last` range; its pieces then shrink by a fixed ratio.
    pub fn remainder(&mut self, total: f64, latest: f64, last: bool) -> Option<Estimate> {
        let geometric =
            |ratio: f64| if ratio < 1.0 - MIN_DECAY { latest * ratio / (1.0 - ratio) } else { f64::INFINITY };
        let (rest, previous_rest) = (geometric(latest / self.earlier[1]), geometric(self.earlier[1] / self.earlier[0]));
        self.earlier = [self.earlier[1], latest];
        if latest == 0.0 {
            Some(Estimate::ZERO)
        } else if rest <= self.negligible * total {
            Some(Estimate::new(rest, rest))
        } else if !last {
            None
        } else if rest.is_infinite() {
            Some(Estimate::new(rest, 0.0))
        } else {
            Some(Estimate::new(rest, (TAIL_SAFETY * (rest - previous_rest).abs()).max(MIN_TAIL_ERROR * rest)))
        }
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use super::*;
    use crate::numeric::testing::{assert_close, assert_honest};

    fn integral(from: f64, to: f64, function: impl Fn(f64) -> f64) -> Estimate {
        let Ok((value, error)) = integrate(from, to, 0.0, &mut |x| Ok::<_, Infallible>(function(x)));
        Estimate::new(value, error)
    }

    #[test]
    fn rules_are_exact_up_to_their_degree() {
        for (rule, degree) in [(&*GAUSS, 23), (&*LOBATTO, 19)] {
            let Ok(found) = rule.apply(0.0, 1.0, &mut |x| Ok::<_, Infallible>(x.powi(degree)));
            assert_close(found, 1.0 / f64::from(degree + 1), 1e-14);
        }
    }

    #[test]
    fn steps_and_cusps_are_resolved() {
        assert_honest(integral(0.0, 1.0, |x| f64::from(x < 0.999_9)), 0.999_9, 1e-11);
        assert_honest(integral(0.0, 1.0, f64::sqrt), 2.0 / 3.0, 1e-11);
        assert_honest(integral(1.0, 2.0, |x| (x - 1.0).powf(-0.5)), 2.0, 1e-4);
    }
}
