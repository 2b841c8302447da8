//! The peak of a log-likelihood in a few variables, by Newton's method on finite differences.
//!
//! Each difference spans a fixed share of the width of the peak in its variable, so neither the scale of a variable nor
//! the amount of data matters. The variables should be such that a step of 1 is a large change, as logarithms are.

use nalgebra::{DMatrix, DVector};

const MAX_ITERATIONS: usize = 150;
/// As a share of the width of the peak.
const DIFFERENCE: f64 = 0.003;
const LONGEST_STEP: f64 = 2.0;
/// A variable that is less well determined than this, or has gone further, is not determined at all.
const WIDEST: f64 = 300.0;
const FURTHEST: f64 = 60.0;
const DEEPEST: f64 = 1e8;

#[derive(Clone, Debug)]
pub struct Climb {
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

struct Slopes {
    gradient: DVector<f64>,
    /// Negated, so that it is positive at a peak.
    curvature: DMatrix<f64>,
}

/// Stops after a step that is shorter than `tolerance` widths of the peak.
pub fn climb(function: &dyn Fn(&[f64]) -> f64, start: &[f64], tolerance: f64) -> Climb {
    let (mut start, mut depth) = (start.to_vec(), -function(start));
    // Very far down, rounding would drown the differences, so the first climbs are on a function scaled down.
    while depth > DEEPEST && depth.is_finite() {
        let found = climb_near(&|point| function(point) / depth * 1e4, &start, 0.1);
        let before = std::mem::replace(&mut depth, -function(&found.point));
        start = found.point;
        if depth > 0.5 * before {
            break;
        }
    }
    climb_near(function, &start, tolerance)
}

fn climb_near(function: &dyn Fn(&[f64]) -> f64, start: &[f64], tolerance: f64) -> Climb {
    let function = &|point: &DVector<f64>| {
        Some(function(point.as_slice())).filter(|value| value.is_finite()).unwrap_or(f64::NEG_INFINITY)
    };
    let mut point = DVector::from_column_slice(start);
    let mut height = function(&point);
    let mut widths = DVector::from_element(start.len(), (1.0 + height.abs()).sqrt().recip().max(1e-4));
    let end = |point: &DVector<f64>, height, peak| Climb { point: point.as_slice().to_vec(), height, peak };
    if start.is_empty() || !height.is_finite() {
        return end(
            &point,
            height,
            height.is_finite().then(|| Peak { covariance: DMatrix::zeros(0, 0), errors: Vec::new() }),
        );
    }
    for _ in 0..MAX_ITERATIONS {
        let Some(Slopes { gradient, curvature }) = measure(function, &point, height, &mut widths) else { continue };
        let eigen = curvature.symmetric_eigen();
        let inverses = eigen.eigenvalues.map(|value| value.abs().max(1e-9).recip());
        let inverse = &eigen.eigenvectors * DMatrix::from_diagonal(&inverses) * eigen.eigenvectors.transpose();
        let scaled = &inverse * &gradient;
        let (step, length) = (scaled.component_mul(&widths), scaled.dot(&gradient).sqrt());
        let noise = 4.0 * f64::EPSILON * (height.abs() + 10.0) / DIFFERENCE * inverses.max().sqrt();
        // A curvature that rounding could have made is no sign of a peak.
        let flattest = (4.0 * f64::EPSILON * height.abs() / (DIFFERENCE * DIFFERENCE)).clamp(1e-9, 1e-4);
        let is_near = eigen.eigenvalues.min() > flattest && length < 0.03 && step.amax() < 0.05;
        if is_near && length < tolerance + 10.0 * noise {
            let covariance = DMatrix::from_diagonal(&widths) * inverse * DMatrix::from_diagonal(&widths);
            let errors = covariance
                .diagonal()
                .iter()
                .map(|variance| variance.sqrt() * (0.1 * length + 4.0 * noise + 1e-11))
                .collect();
            let is_determined = covariance.diagonal().max() < WIDEST * WIDEST;
            return end(
                &(point + step),
                height + 0.5 * length * length,
                is_determined.then_some(Peak { covariance, errors }),
            );
        }
        let step = &step * (LONGEST_STEP / step.amax()).min(1.0);
        let tries = (0..40).map(|halvings| &point + &step * 0.5_f64.powi(halvings)).map(|next| (function(&next), next));
        let Some(better) = tries.into_iter().find(|(value, _)| *value > height || is_near && *value > height - 1e-3)
        else {
            break;
        };
        (height, point) = better;
        if point.iter().zip(start).any(|(now, start)| (now - start).abs() > FURTHEST) {
            break;
        }
    }
    end(&point, height, None)
}

/// In units of the widths, which it brings up to date. Nothing if they were so far off that it must be done again.
fn measure(
    function: &dyn Fn(&DVector<f64>) -> f64,
    point: &DVector<f64>,
    height: f64,
    widths: &mut DVector<f64>,
) -> Option<Slopes> {
    let size = point.len();
    let at = |moves: &[(usize, f64)]| {
        let mut near = point.clone();
        moves.iter().for_each(|&(variable, by)| near[variable] += by * DIFFERENCE * widths[variable]);
        function(&near) - height
    };
    let (mut gradient, mut curvature) = (DVector::zeros(size), DMatrix::zeros(size, size));
    let mut bends = Vec::new();
    for variable in 0..size {
        let [far_back, back, ahead, far_ahead] = [-2.0, -1.0, 1.0, 2.0].map(|by| at(&[(variable, by)]));
        gradient[variable] = (8.0 * (ahead - back) - (far_ahead - far_back)) / (12.0 * DIFFERENCE);
        curvature[(variable, variable)] = -(far_ahead + far_back) / (4.0 * DIFFERENCE * DIFFERENCE);
        bends.push(far_ahead + far_back);
        for other in 0..variable {
            let both = [-2.0, 2.0].map(|by| at(&[(variable, by), (other, by)]));
            let mixed = -(both[0] + both[1] - bends[variable] - bends[other]) / (8.0 * DIFFERENCE * DIFFERENCE);
            (curvature[(variable, other)], curvature[(other, variable)]) = (mixed, mixed);
        }
    }
    let is_finite = gradient.iter().chain(curvature.iter()).all(|value| value.is_finite());
    let factors = DVector::from_fn(size, |variable, _| match is_finite {
        true => curvature[(variable, variable)].abs().sqrt().recip().clamp(1e-3, 1e3).min(3.0 / widths[variable]),
        false => 0.1,
    });
    widths.component_mul_assign(&factors);
    let curvature = DMatrix::from_diagonal(&factors) * curvature * DMatrix::from_diagonal(&factors);
    (is_finite && factors.min() > 0.12 && factors.max() < 100.0)
        .then(|| Slopes { gradient: gradient.component_mul(&factors), curvature })
}
