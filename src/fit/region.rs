//! The joint confidence region of some independent fits: the values that a likelihood-ratio test would not reject.
//!
//! Its coordinates are scaled by the curvature at the peak, so that it is about the unit ball. A fit with no failure
//! has one coordinate, the root of its expected failures, scaled to end where the chance of seeing none is the
//! significance level.

use nalgebra::{DMatrix, DVector};

use super::Fitted;
use super::life::Values;
use super::maximum::{Accuracy, Optimizer, QUICK_TOLERANCE};
use super::transform::Transform;
use crate::ir::fit::{LifeFamily, Observation, Parameter};
use crate::numeric::Estimate;
use crate::numeric::newton::maximize;
use crate::numeric::region_search::{Function, RegionSearch};
use crate::numeric::special::normal_quantile;
use crate::solve::Solved;
use crate::source::Diagnostic;

/// A logarithm goes no further from its estimate, which keeps the value finite. A bound out there is refused.
const MAX_DISTANCE: f64 = 500.0;
/// Below this quantile of the normal distribution the region is a point, within the rounding of a likelihood.
const MIN_Z: f64 = 1e-3;
/// The scale of a coordinate if the peak gives none, and the largest for an angle and for a logarithm.
const DEFAULT_WIDTH: f64 = 0.1;
const MAX_WIDTHS: [f64; 2] = [0.3, 2.0];
/// Stands for no expected failures, for which a scale would be infinite.
const MIN_FAILURES: f64 = 1e-30;
/// Below this coordinate a bound is a limit of no failures, which is judged from the values at `LIMIT_COORDINATES`.
const NEAR_NO_FAILURES: f64 = 1e-3;
const LIMIT_COORDINATES: [f64; 3] = [1e-5, 1e-10, 0.0];
/// How far from the origin the search reads its first slope. There, the slope is zero by symmetry for a fit with no
/// failure or with an estimate at the end of its range.
const INNER_DISTANCES: [f64; 2] = [0.03, 0.4];
/// The half-width of the difference for the slope in a linearised bound.
const DIFFERENCE: f64 = 0.01;

pub struct ConfidenceRegion<'a> {
    parts: Vec<Part<'a>>,
}

struct Part<'a> {
    fitted: &'a Fitted,
    optimizer: Optimizer<'a>,
    /// The estimates, or just the held values if there is no failure.
    values: Values,
    /// The places of its coordinates among all.
    coordinates: std::ops::Range<usize>,
    /// How far its log-likelihood alone may fall.
    allowance: f64,
    kind: PartKind,
}

enum PartKind {
    Peak {
        axes: Vec<(usize, Transform)>,
        centre: DVector<f64>,
        widths: DMatrix<f64>,
        height: f64,
    },
    /// With the place of the one free parameter.
    NoFailure(usize),
}

/// A parameter between two ends goes by an angle, so that an end is a point like any other.
fn value_at(transform: Transform, position: f64) -> f64 {
    match transform {
        Transform::Between(lowest, highest) => lowest + (highest - lowest) * position.sin().powi(2),
        _ => transform.value(position),
    }
}

fn position_of(transform: Transform, value: f64) -> f64 {
    match transform {
        Transform::Between(lowest, highest) => ((value - lowest) / (highest - lowest)).sqrt().min(1.0).asin(),
        _ => transform.position(value),
    }
}

fn with_positions(mut values: Values, axes: &[(usize, Transform)], positions: &[f64]) -> Values {
    axes.iter()
        .zip(positions)
        .for_each(|(&(place, transform), &position)| values[place] = value_at(transform, position));
    values
}

impl Fitted {
    /// The place of the one free parameter of a fit with no failure, if that parameter only makes lives longer or shorter.
    pub(super) fn sole_scale(&self) -> Option<usize> {
        let (plan, estimator) = (&self.problem.plan, self.estimator(self.family));
        let free =
            Vec::from_iter(estimator.sample.places().into_iter().filter(|&place| estimator.held[place].is_none()));
        let scale = usize::from(matches!(self.family, LifeFamily::Gamma | LifeFamily::Erlang));
        let applies =
            plan.families.len() == 1 && !plan.model.is_mixture() && !self.rows().iter().any(Observation::is_failure);
        (applies && free == [scale]).then_some(scale)
    }
}

impl<'a> Part<'a> {
    fn new(fitted: &'a Fitted, level: f64, first: usize) -> Solved<Self> {
        let estimator = fitted.estimator(fitted.family);
        let (optimizer, span) = (Optimizer::new(estimator.sample, Accuracy::Full), fitted.problem.plan.span);
        if let Some(place) = fitted.sole_scale() {
            let values = optimizer.start(&estimator.held);
            if fitted.rows().iter().all(|row| row.end() <= row.entry.max(values[super::maximum::LOCATION])) {
                return Err(Diagnostic::error(
                    span,
                    "no unit of this fit was at risk for any time, so the data set no bound",
                ));
            }
            let (coordinates, allowance) = (first..first + 1, -(-level).ln_1p());
            return Ok(Self { fitted, optimizer, values, coordinates, allowance, kind: PartKind::NoFailure(place) });
        }
        let (estimated, z) = (fitted.estimated()?, normal_quantile(level));
        let places = estimator.sample.places().into_iter().filter(|&place| estimated.free[place] && z > MIN_Z);
        let axes: Vec<(usize, Transform)> = places.map(|place| (place, optimizer.transform(place))).collect();
        if axes.iter().any(|&(place, _)| estimator.sample.term_at(place).parameter == Parameter::Stages) {
            let error = Diagnostic::error(span, "a likelihood-ratio bound cannot vary a whole number of stages");
            return Err(error.help("hold `stages`, or fit `gamma`"));
        }
        let (size, values) = (axes.len(), estimated.values);
        let centre =
            DVector::from_iterator(size, axes.iter().map(|&(place, transform)| position_of(transform, values[place])));
        let height = |positions: &[f64]| optimizer.ln_likelihood(with_positions(values, &axes, positions));
        let factor =
            maximize(&height, centre.as_slice(), QUICK_TOLERANCE).peak.and_then(|peak| peak.covariance.cholesky());
        let mut widths = factor.map_or(DMatrix::identity(size, size) * DEFAULT_WIDTH, |factor| factor.l()) * z;
        for (mut row, (_, transform)) in widths.row_iter_mut().zip(&axes) {
            row *= (z * MAX_WIDTHS[usize::from(!matches!(transform, Transform::Between(..)))] / row.norm()).min(1.0);
        }
        let kind = PartKind::Peak { height: height(centre.as_slice()), axes, centre, widths };
        Ok(Self { fitted, optimizer, values, coordinates: first..first + size, allowance: 0.5 * z * z, kind })
    }

    /// How far each transformed parameter is from its estimate.
    fn moves(&self, point: &[f64]) -> DVector<f64> {
        match &self.kind {
            PartKind::Peak { widths, .. } => widths * DVector::from_column_slice(&point[self.coordinates.clone()]),
            PartKind::NoFailure(_) => DVector::zeros(1),
        }
    }

    fn values(&self, point: &[f64]) -> Values {
        let place = match &self.kind {
            PartKind::Peak { axes, centre, .. } => {
                let positions = centre + self.moves(point).map(|own| own.clamp(-MAX_DISTANCE, MAX_DISTANCE));
                return with_positions(self.values, axes, positions.as_slice());
            }
            &PartKind::NoFailure(place) => place,
        };
        // The expected failures are minus the log-likelihood, and fall as the lives grow longer.
        let (failures, transform) =
            (self.allowance * self.used_share(point) + MIN_FAILURES, self.optimizer.transform(place));
        let sign = if self.optimizer.sample.term_at(place).parameter == Parameter::Rate { -1.0 } else { 1.0 };
        let at = |length: f64| with_positions(self.values, &[(place, transform)], &[sign * length]);
        let (mut short, mut long) = (-MAX_DISTANCE, MAX_DISTANCE);
        for _ in 0..u64::BITS {
            let middle = 0.5 * (short + long);
            *(if -self.optimizer.ln_likelihood(at(middle)) > failures { &mut short } else { &mut long }) = middle;
        }
        at(long)
    }

    /// The share of the allowance that its values at a point take.
    fn used_share(&self, point: &[f64]) -> f64 {
        match self.kind {
            _ if self.coordinates.is_empty() => 0.0,
            PartKind::Peak { height, .. } => {
                (height - self.optimizer.ln_likelihood(self.values(point))) / self.allowance
            }
            PartKind::NoFailure(_) => point[self.coordinates.start].powi(2),
        }
    }
}

impl<'a> ConfidenceRegion<'a> {
    /// For one-sided bounds at a level.
    pub fn new(fits: impl Iterator<Item = &'a Fitted>, level: f64) -> Solved<Self> {
        let mut parts: Vec<Part<'a>> = Vec::new();
        for fitted in fits {
            parts.push(Part::new(fitted, level, parts.last().map_or(0, |part| part.coordinates.end))?);
        }
        Ok(Self { parts })
    }

    fn slack(&self, point: &[f64]) -> f64 {
        1.0 - self.parts.iter().map(|part| part.used_share(point)).sum::<f64>()
    }

    /// A point near the estimates that lies on no plane of symmetry.
    pub fn inner_point(&self) -> Vec<f64> {
        let size = self.parts.last().map_or(0, |part| part.coordinates.end) as f64;
        let of_part = |part: &Part<'_>| {
            let distance = INNER_DISTANCES[usize::from(matches!(part.kind, PartKind::NoFailure(_)))] / size.sqrt();
            part.coordinates.clone().map(move |axis| distance * (1.0 - 0.5 * axis as f64 / size))
        };
        let mut point: Vec<f64> = self.parts.iter().flat_map(of_part).collect();
        for _ in 0..f64::MANTISSA_DIGITS {
            if self.slack(&point) > 0.0 {
                break;
            }
            point.iter_mut().for_each(|own| *own *= 0.5);
        }
        point
    }

    /// The values of each fit at a point.
    pub fn values(&self, point: &[f64]) -> Vec<Values> {
        self.parts.iter().map(|part| part.values(point)).collect()
    }

    /// The greatest or the least value of a function of the points of the region.
    pub fn extreme(&self, function: Function<'_, Diagnostic>, is_upper: bool, is_sampled: bool) -> Solved<Estimate> {
        let signed = |value: Estimate| if is_upper { value } else { -value };
        let height = |points: &[Vec<f64>]| function(points).into_iter().map(|value| value.map(signed)).collect();
        let found = RegionSearch { function: &height, slack: &|point| self.slack(point), is_sampled }
            .maximum(&self.inner_point())?;
        let (point, value) = (found.point.as_slice(), signed(found.value));
        if let Some(part) = self.parts.iter().find(|part| part.moves(point).iter().any(|own| own.abs() >= MAX_DISTANCE))
        {
            let side = if is_upper { "upper" } else { "lower" };
            let error = Diagnostic::unlocated(format!(
                "the data of `{}` set no {side} bound on this at this level",
                part.fitted.problem.plan.name
            ));
            return Err(error.help("ask at a lower level, or hold a parameter of the fit"));
        }
        let no_failures = self
            .parts
            .iter()
            .filter(|part| matches!(part.kind, PartKind::NoFailure(_)))
            .map(|part| part.coordinates.start);
        let vanishing: Vec<usize> = no_failures.filter(|&axis| point[axis].abs() < NEAR_NO_FAILURES).collect();
        if vanishing.is_empty() {
            return Ok(value);
        }
        let at = |coordinate: f64| {
            (0..point.len()).map(|axis| if vanishing.contains(&axis) { coordinate } else { point[axis] }).collect()
        };
        let values = function(&LIMIT_COORDINATES.map(at)).into_iter().collect::<Solved<Vec<_>>>()?;
        let (earlier, later) = ((values[1] - values[0]).value(), values[2] - values[1]);
        Ok(match later.value().abs() {
            change if change > later.error() && change > 0.5 * earlier.abs() => {
                Estimate::new(f64::INFINITY.copysign(later.value()), 0.0)
            }
            change if change > values[2].value().abs() => Estimate::new(0.0, 0.0),
            change => values[2].widened(change + value.error()),
        })
    }

    /// Both bounds of a function as if it were linear and the region a ball, which is Wald's interval.
    pub fn linearized(&self, function: &dyn Fn(&[f64]) -> f64) -> [f64; 2] {
        let origin = vec![0.0; self.parts.last().map_or(0, |part| part.coordinates.end)];
        let at = |axis: usize, step: f64| {
            function(&Vec::from_iter((0..origin.len()).map(|own| if own == axis { step } else { 0.0 })))
        };
        let slopes = (0..origin.len()).map(|axis| (at(axis, DIFFERENCE) - at(axis, -DIFFERENCE)) / (2.0 * DIFFERENCE));
        let spread = slopes.fold(0.0, f64::hypot);
        [-spread, spread].map(|shift| function(&origin) + shift)
    }
}
