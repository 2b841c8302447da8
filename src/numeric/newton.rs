//! The peak of a log-likelihood in a few variables, by Newton's method on finite differences.
//!
//! Each difference spans a fixed share of the width of the peak in its variable, so neither the scale of a variable nor
//! the amount of data matters. The variables should be such that a step of 1 is a large change, as logarithms are.

use nalgebra::{DMatrix, DVector};

/// Enough for steps of the greatest length to cover [`MAX_DISTANCE`] several times.
const MAX_ITERATIONS: usize = 150;
/// The finite difference as a share of the width of the peak, which balances truncation against rounding.
const DIFFERENCE: f64 = 0.003;
/// The quadratic model is not trusted beyond this step in any variable.
const MAX_STEP: f64 = 2.0;
/// A variable that is less well determined than this, or has gone further, is not determined at all.
const MAX_STANDARD_ERROR: f64 = 300.0;
const MAX_DISTANCE: f64 = 60.0;
/// Below minus this, rounding would drown the differences, so the function is first scaled to `SCALED_DEPTH` and
/// maximized roughly.
const MAX_DEPTH: f64 = 1e8;
/// A log-likelihood of this size keeps its differences, and a first guess at a width stays clear of rounding.
const SCALED_DEPTH: f64 = 1e4;
const ROUGH_TOLERANCE: f64 = 0.1;
const MIN_FIRST_WIDTH: f64 = 1e-4;
/// In units of the widths: the least curvature that is inverted, and the most that is put down to rounding.
const MIN_CURVATURE: f64 = 1e-9;
const MAX_NOISE_CURVATURE: f64 = 1e-4;
/// A log-likelihood near zero still carries the rounding of its terms. Steps within a margin of that noise are the
/// last.
const MIN_TERM_SIZE: f64 = 10.0;
const NOISE_MARGIN: f64 = 10.0;
/// The quadratic model holds once a step is this short, in widths and in the variables themselves. A small loss of
/// height is then noise, and the step is taken.
const NEAR_LENGTH: f64 = 0.03;
const NEAR_STEP: f64 = 0.05;
const NEAR_LOSS: f64 = 1e-3;
/// The error in widths. Convergence is quadratic, so only a small share of the last step remains.
const STEP_ERROR: f64 = 0.1;
const NOISE_ERROR: f64 = 4.0;
const MIN_ERROR: f64 = 1e-11;
/// Backtracking ends when the step is about 1e-12 of Newton's.
const MAX_HALVINGS: i32 = 40;
/// The widths are rescaled within limits, so that a flat direction cannot run away, and cut where the function is not
/// finite. Differences are taken again if the rescaling shows that they were much too wide or too narrow.
const MIN_RESCALING: f64 = 1e-3;
const MAX_RESCALING: f64 = 1e3;
const MAX_WIDTH: f64 = 3.0;
const RETRY_RESCALING: f64 = 0.1;
const MIN_TRUSTED: f64 = 0.12;
const MAX_TRUSTED: f64 = 100.0;

#[derive(Clone, Debug)]
pub struct NewtonResult {
    pub point: Vec<f64>,
    pub height: f64,
    /// Nothing if it found no peak.
    pub peak: Option<Peak>,
}

#[derive(Clone, Debug)]
pub struct Peak {
    /// The inverse of the negated curvature.
    pub covariance: DMatrix<f64>,
    /// An estimate of how far each variable is from the true peak.
    pub errors: Vec<f64>,
}

struct Derivatives {
    gradient: DVector<f64>,
    /// Negated, so that it is positive at a peak.
    curvature: DMatrix<f64>,
}

/// Stops after a step that is shorter than `tolerance` widths of the peak.
pub fn maximize(function: &dyn Fn(&[f64]) -> f64, start: &[f64], tolerance: f64) -> NewtonResult {
    let (mut start, mut depth) = (start.to_vec(), -function(start));
    while depth > MAX_DEPTH && depth.is_finite() {
        let found = maximize_near(&|point| function(point) / depth * SCALED_DEPTH, &start, ROUGH_TOLERANCE);
        let before = std::mem::replace(&mut depth, -function(&found.point));
        start = found.point;
        if depth > 0.5 * before {
            break;
        }
    }
    maximize_near(function, &start, tolerance)
}

fn maximize_near(function: &dyn Fn(&[f64]) -> f64, start: &[f64], tolerance: f64) -> NewtonResult {
    let function = &|point: &DVector<f64>| {
        Some(function(point.as_slice())).filter(|value| value.is_finite()).unwrap_or(f64::NEG_INFINITY)
    };
    let mut point = DVector::from_column_slice(start);
    let mut height = function(&point);
    let mut widths = DVector::from_element(start.len(), (1.0 + height.abs()).sqrt().recip().max(MIN_FIRST_WIDTH));
    let end = |point: &DVector<f64>, height, peak| NewtonResult { point: point.as_slice().to_vec(), height, peak };
    if start.is_empty() || !height.is_finite() {
        return end(
            &point,
            height,
            height.is_finite().then(|| Peak { covariance: DMatrix::zeros(0, 0), errors: Vec::new() }),
        );
    }
    for _ in 0..MAX_ITERATIONS {
        let Some(Derivatives { gradient, curvature }) = derivatives(function, &point, height, &mut widths) else {
            continue;
        };
        let eigen = curvature.symmetric_eigen();
        let inverses = eigen.eigenvalues.map(|value| value.abs().max(MIN_CURVATURE).recip());
        let inverse = &eigen.eigenvectors * DMatrix::from_diagonal(&inverses) * eigen.eigenvectors.transpose();
        let scaled = &inverse * &gradient;
        let (step, length) = (scaled.component_mul(&widths), scaled.dot(&gradient).sqrt());
        let noise = 4.0 * f64::EPSILON * (height.abs() + MIN_TERM_SIZE) / DIFFERENCE * inverses.max().sqrt();
        // A curvature that rounding could have made is no sign of a peak.
        let flattest =
            (4.0 * f64::EPSILON * height.abs() / (DIFFERENCE * DIFFERENCE)).clamp(MIN_CURVATURE, MAX_NOISE_CURVATURE);
        let is_near = eigen.eigenvalues.min() > flattest && length < NEAR_LENGTH && step.amax() < NEAR_STEP;
        if is_near && length < tolerance + NOISE_MARGIN * noise {
            let covariance = DMatrix::from_diagonal(&widths) * inverse * DMatrix::from_diagonal(&widths);
            let errors = covariance
                .diagonal()
                .iter()
                .map(|variance| variance.sqrt() * (STEP_ERROR * length + NOISE_ERROR * noise + MIN_ERROR))
                .collect();
            let is_determined = covariance.diagonal().max() < MAX_STANDARD_ERROR * MAX_STANDARD_ERROR;
            return end(
                &(point + step),
                height + 0.5 * length * length,
                is_determined.then_some(Peak { covariance, errors }),
            );
        }
        let step = &step * (MAX_STEP / step.amax()).min(1.0);
        let tries = (0..MAX_HALVINGS)
            .map(|halvings| &point + &step * 0.5_f64.powi(halvings))
            .map(|next| (function(&next), next));
        let Some(better) =
            tries.into_iter().find(|(value, _)| *value > height || is_near && *value > height - NEAR_LOSS)
        else {
            break;
        };
        (height, point) = better;
        if point.iter().zip(start).any(|(now, start)| (now - start).abs() > MAX_DISTANCE) {
            break;
        }
    }
    end(&point, height, None)
}

/// In units of the widths, which it brings up to date. Nothing if they were so far off that it must be done again.
fn derivatives(
    function: &dyn Fn(&DVector<f64>) -> f64,
    point: &DVector<f64>,
    height: f64,
    widths: &mut DVector<f64>,
) -> Option<Derivatives> {
    let size = point.len();
    let at = |moves: &[(usize, f64)]| {
        let mut near = point.clone();
        moves.iter().for_each(|&(variable, by)| near[variable] += by * DIFFERENCE * widths[variable]);
        function(&near) - height
    };
    let (mut gradient, mut curvature) = (DVector::zeros(size), DMatrix::zeros(size, size));
    let mut second_differences = Vec::new();
    for variable in 0..size {
        let [far_back, back, ahead, far_ahead] = [-2.0, -1.0, 1.0, 2.0].map(|by| at(&[(variable, by)]));
        // The five-point central difference.
        gradient[variable] = (8.0 * (ahead - back) - (far_ahead - far_back)) / (12.0 * DIFFERENCE);
        curvature[(variable, variable)] = -(far_ahead + far_back) / (4.0 * DIFFERENCE * DIFFERENCE);
        second_differences.push(far_ahead + far_back);
        for other in 0..variable {
            let both = [-2.0, 2.0].map(|by| at(&[(variable, by), (other, by)]));
            let mixed = -(both[0] + both[1] - second_differences[variable] - second_differences[other])
                / (8.0 * DIFFERENCE * DIFFERENCE);
            (curvature[(variable, other)], curvature[(other, variable)]) = (mixed, mixed);
        }
    }
    let is_finite = gradient.iter().chain(curvature.iter()).all(|value| value.is_finite());
    let factors = DVector::from_fn(size, |variable, _| match is_finite {
        true => curvature[(variable, variable)]
            .abs()
            .sqrt()
            .recip()
            .clamp(MIN_RESCALING, MAX_RESCALING)
            .min(MAX_WIDTH / widths[variable]),
        false => RETRY_RESCALING,
    });
    widths.component_mul_assign(&factors);
    let curvature = DMatrix::from_diagonal(&factors) * curvature * DMatrix::from_diagonal(&factors);
    (is_finite && factors.min() > MIN_TRUSTED && factors.max() < MAX_TRUSTED)
        .then(|| Derivatives { gradient: gradient.component_mul(&factors), curvature })
}
