//! The maximum of a costly function over a region with a cheap, smooth edge, by Rosen's gradient projection with BFGS.
//!
//! Each step runs along the edge and then returns to it, so the search follows a region that is thin or curved. The
//! variables should be scaled such that the region is about a ball with a radius of 1 or 2.

use nalgebra::{DMatrix, DVector};

use super::Estimate;

/// The central differences of the function, if it is exact and if it is sampled. The maximum depends on the error of
/// the gradient only to second order, so they can be long enough to show through noise.
const DIFFERENCE: f64 = 0.003;
const DIFFERENCE_IF_SAMPLED: f64 = 0.5;
const EDGE_DIFFERENCE: f64 = 1e-4;
/// The search stops when a step promises less than this share of the value, or than this share of its error.
const TOLERANCE: f64 = 1e-10;
const SHARE_OF_ERROR: f64 = 0.1;
/// What a step promises rests on an approximate curvature, so the error is this many times that.
const GAIN_MARGIN: f64 = 4.0;
/// The least relative error, for a flat edge along which even that promises too little.
const MIN_ERROR: f64 = 1e-7;
const MAX_STEPS: usize = 200;
const MAX_HALVINGS: i32 = 24;
/// A step is at most this long, or twice as long as the last.
const MAX_FIRST_STEP: f64 = 1.0;
/// The edge is found where the slack is below this, in at most `MAX_ROOT_STEPS` steps.
const EDGE_TOLERANCE: f64 = 1e-10;
const MAX_ROOT_STEPS: usize = 80;
/// A ray that has not met the edge this far out is taken never to meet it.
const MAX_RAY: f64 = 32.0;

type Point = DVector<f64>;

/// Gives the values at some points, which it may work out in parallel.
pub type Function<'a, E> = &'a dyn Fn(&[Vec<f64>]) -> Vec<Result<Estimate, E>>;

pub struct RegionSearch<'a, E> {
    pub function: Function<'a, E>,
    /// It is positive inside the region, and zero on its edge.
    pub slack: &'a dyn Fn(&[f64]) -> f64,
    pub is_sampled: bool,
}

#[derive(Clone)]
pub struct Found {
    pub point: Point,
    pub value: Estimate,
    is_on_edge: bool,
}

impl<E> RegionSearch<'_, E> {
    /// The search starts from the best of the origin, the edge along the gradient at `inner`, and the edge along each
    /// axis. The axes guard against a saddle, as where two like parts share the region but one alone does more.
    pub fn maximum(&self, inner: &[f64]) -> Result<Found, E> {
        let (size, inner) = (inner.len(), Point::from_column_slice(inner));
        let gradient = self.gradient(&inner)?;
        let axes =
            (0..2 * size).map(|own| Point::from_fn(size, |axis, _| f64::from(axis == own / 2) * [1.0, -1.0][own % 2]));
        let mut points = vec![(Point::zeros(size), false)];
        points.extend(gradient.try_normalize(0.0).map(|direction| self.along_ray(&inner, &direction)));
        let uphill = points.len() - 1;
        points.extend(axes.filter(|_| !self.is_sampled || size == 1).map(|axis| self.along_ray(&inner, &axis)));
        let values = (self.function)(&points.iter().map(|own| own.0.as_slice().to_vec()).collect::<Vec<_>>());
        let mut starts = Vec::new();
        for (number, ((point, is_on_edge), value)) in points.into_iter().zip(values).enumerate() {
            // Far out in a region with no edge, a model may have no value.
            match value {
                Err(_) if number > 0 && !is_on_edge => starts.push(None),
                value => starts.push(Some(Found { point, value: value?, is_on_edge })),
            }
        }
        let height = |start: usize| starts[start].as_ref().map_or(f64::NEG_INFINITY, |own| own.value.value());
        let best = (0..starts.len()).fold(uphill, |best, own| if height(own) > height(best) { own } else { best });
        let mut found = self.climb(starts[best].take().expect("the origin has a value"))?;
        if let Some(start) = starts[uphill].take().filter(|_| best > uphill && size > 1) {
            found = Some(self.climb(start)?).filter(|other| other.value.value() > found.value.value()).unwrap_or(found);
        }
        Ok(found)
    }

    fn slack_at(&self, point: &Point) -> f64 {
        Some((self.slack)(point.as_slice())).filter(|slack| !slack.is_nan()).unwrap_or(f64::NEG_INFINITY)
    }

    fn neighbours(point: &Point, step: f64) -> Vec<Vec<f64>> {
        let moved = |own: usize| {
            point
                .iter()
                .enumerate()
                .map(|(axis, value)| value + f64::from(axis == own / 2) * [step, -step][own % 2])
                .collect()
        };
        (0..2 * point.len()).map(moved).collect()
    }

    fn gradient(&self, point: &Point) -> Result<Point, E> {
        let step = if self.is_sampled { DIFFERENCE_IF_SAMPLED } else { DIFFERENCE };
        let values = (self.function)(&Self::neighbours(point, step)).into_iter().collect::<Result<Vec<_>, E>>()?;
        let slope =
            |axis: usize| (values[2 * axis].as_given() - values[2 * axis + 1].as_given()).value() / (2.0 * step);
        Ok(Point::from_fn(point.len(), |axis, _| Some(slope(axis)).filter(|slope| slope.is_finite()).unwrap_or(0.0)))
    }

    /// It points into the region.
    fn normal(&self, point: &Point) -> Point {
        let slacks: Vec<f64> = Self::neighbours(point, EDGE_DIFFERENCE).iter().map(|own| (self.slack)(own)).collect();
        Point::from_fn(point.len(), |axis, _| (slacks[2 * axis] - slacks[2 * axis + 1]) / (2.0 * EDGE_DIFFERENCE))
    }

    /// The first point of the edge in a direction, or one far out if there is none. The flag says which.
    fn along_ray(&self, from: &Point, direction: &Point) -> (Point, bool) {
        let mut inside = from.clone();
        for distance in
            std::iter::successors(Some(1.0), |distance| Some(2.0 * distance).filter(|&next| next <= MAX_RAY))
        {
            let next = from + direction * distance;
            if self.slack_at(&next) < 0.0 {
                return (self.edge_between(&inside, &next), true);
            }
            inside = next;
        }
        (inside, false)
    }

    /// By the Illinois variant of false position, with bisection while the slack outside is not finite.
    fn edge_between(&self, inside: &Point, outside: &Point) -> Point {
        let at = |share: f64| inside + (outside - inside) * share;
        let (mut ends, mut last_side) = ([(0.0, self.slack_at(inside)), (1.0, self.slack_at(outside))], None);
        for _ in 0..MAX_ROOT_STEPS {
            let [(low, above), (high, below)] = ends;
            let share = low
                + (high - low) * Some(above / (above - below)).filter(|own| *own > 0.0 && *own < 1.0).unwrap_or(0.5);
            let slack = self.slack_at(&at(share));
            if slack.abs() < EDGE_TOLERANCE || high - low < EDGE_TOLERANCE {
                return at(share);
            }
            let side = usize::from(slack < 0.0);
            ends[side] = (share, slack);
            ends[1 - side].1 *= if last_side.replace(side) == Some(side) { 0.5 } else { 1.0 };
        }
        at(ends[0].0)
    }

    /// Where a step ends once it has returned to the edge along the normal. Nothing if the edge is too far for that.
    fn returned(&self, point: Point, normal: &Point, length: f64) -> Option<(Point, bool)> {
        let slack = self.slack_at(&point);
        let first = (slack.abs() / normal.norm()).max(EDGE_TOLERANCE).min(length);
        let mut distances =
            std::iter::successors(Some(first), |own| Some(2.0 * own).filter(|&next| next <= 2.0 * length));
        let across = distances.find_map(|distance| {
            Some(&point - normal.normalize() * (distance * slack.signum()))
                .filter(|other| (self.slack_at(other) < 0.0) != (slack < 0.0))
        });
        match across {
            Some(other) if slack < 0.0 => Some((self.edge_between(&other, &point), true)),
            Some(other) => Some((self.edge_between(&point, &other), true)),
            None => (slack >= 0.0).then_some((point, false)),
        }
    }

    fn climb(&self, mut here: Found) -> Result<Found, E> {
        let (size, mut longest) = (here.point.len(), MAX_FIRST_STEP);
        // The inverse of the curvature of the Lagrangian, and the point with its gradient and normal before the last step.
        let (mut inverse, mut before) = (DMatrix::zeros(size, size), None::<[Point; 3]>);
        let mut gain = 0.0;
        for _ in 0..MAX_STEPS {
            let gradient = self.gradient(&here.point)?;
            let normal = Some(here.is_on_edge)
                .filter(|&is| is)
                .map(|_| self.normal(&here.point))
                .filter(|own| own.norm().is_normal());
            let normal = normal.unwrap_or_else(|| Point::zeros(size));
            if !gradient.norm().is_normal() || here.value.value().is_infinite() {
                return Ok(here);
            }
            let multiplier = (-gradient.dot(&normal) / normal.norm_squared()).max(0.0);
            let is_fresh = before.is_none();
            match before.take() {
                None => inverse = DMatrix::identity(size, size) * (normal.norm().max(1.0) / gradient.norm()),
                Some([point, old_gradient, old_normal]) => {
                    let bend = if old_normal.norm() > 0.0 { (old_normal - &normal) * multiplier } else { old_normal };
                    let mut change = old_gradient - &gradient + bend;
                    if multiplier > 0.0 {
                        change -= &normal * (change.dot(&normal) / normal.norm_squared());
                    }
                    update_inverse(&mut inverse, &(&here.point - point), &change);
                }
            }
            let tangent = |own: Point| {
                if multiplier > 0.0 { &own - &normal * (own.dot(&normal) / normal.norm_squared()) } else { own }
            };
            let step = tangent(&inverse * tangent(gradient.clone()));
            gain = 0.5 * step.dot(&gradient).abs();
            if gain <= TOLERANCE * here.value.value().abs() + SHARE_OF_ERROR * here.value.error() {
                break;
            }
            let step = &step * (longest / step.norm()).min(1.0);
            let attempt = |halvings: i32| {
                let step = &step * 0.5_f64.powi(halvings);
                let (point, is_on_edge) = match &here.point + &step {
                    next if multiplier > 0.0 => self.returned(next, &normal, step.norm())?,
                    next if self.slack_at(&next) >= 0.0 => (next, false),
                    _ if here.is_on_edge => return None,
                    next => (self.edge_between(&here.point, &next), true),
                };
                let value = (self.function)(&[point.as_slice().to_vec()]).remove(0).ok()?;
                (value.value() > here.value.value()).then_some(Found { point, value, is_on_edge })
            };
            let Some(next) = (0..if self.is_sampled { 2 } else { MAX_HALVINGS }).find_map(attempt) else {
                // A poor curvature may have turned the step aside, so the gradient itself gets a try.
                if is_fresh { break } else { continue }
            };
            longest = MAX_FIRST_STEP.max(2.0 * (&next.point - &here.point).norm());
            let left = std::mem::replace(&mut here, next);
            before = (left.is_on_edge == here.is_on_edge).then_some([left.point, gradient, normal]);
        }
        here.value = here.value.widened(GAIN_MARGIN * gain + MIN_ERROR * here.value.value().abs());
        Ok(here)
    }
}

/// The BFGS update. Where the function curves the wrong way, the next step is made longer instead.
fn update_inverse(inverse: &mut DMatrix<f64>, step: &Point, change: &Point) {
    let product = step.dot(change);
    if product > f64::EPSILON * step.norm() * change.norm() {
        let turn = DMatrix::identity(step.len(), step.len()) - step * change.transpose() / product;
        *inverse = &turn * &*inverse * turn.transpose() + step * step.transpose() / product;
    } else {
        *inverse *= 2.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    fn maximum(function: impl Fn(&[f64]) -> f64, slack: impl Fn(&[f64]) -> f64) -> f64 {
        let function =
            |points: &[Vec<f64>]| points.iter().map(|point| Ok::<_, ()>(Estimate::exact(function(point)))).collect();
        RegionSearch { function: &function, slack: &slack, is_sampled: false }
            .maximum(&[0.01, 0.02])
            .unwrap()
            .value
            .value()
    }

    #[test]
    fn it_follows_a_curved_region_to_its_tip() {
        assert_close(
            maximum(|point| point[0], |point| 4.0 - point[0].powi(2) - (point[1] - 3.0 * point[0].powi(2)).powi(2)),
            2.0,
            1e-7,
        );
    }

    #[test]
    fn it_finds_a_peak_inside_and_leaves_a_saddle() {
        let ball = |point: &[f64]| 4.0 - point[0].powi(2) - point[1].powi(2);
        assert_close(maximum(|point| 3.0 - (point[0] - 0.5).powi(2) - (point[1] + 0.7).powi(2), ball), 3.0, 1e-7);
        let sum = |point: &[f64]| (2.0 * point[0]).exp() + (2.0 * point[1]).exp();
        let scanned =
            (0..100_000).map(|step| f64::from(step) * 1e-5).map(|angle| sum(&[2.0 * angle.cos(), 2.0 * angle.sin()]));
        assert_close(maximum(sum, ball), scanned.fold(0.0, f64::max), 1e-7);
    }
}
