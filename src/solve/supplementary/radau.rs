//! One step of the Radau IIA method through the equations of a module.
//!
//! For equations with constant coefficients, the collocation polynomial of a step is a weighted sum of resolvents at
//! the poles of the Padé approximant. The method damps whatever is too fast for a step, and keeps its integral.

use std::array::from_fn;
use std::sync::LazyLock;

use nalgebra::{Complex, SMatrix};

use super::Resolution;
use super::resolvent::{Complex64, Readings, Resolvent, SHIFTS};
use crate::numeric::collocation::Radau;

/// The poles come in conjugate pairs, of which one each is solved.
const STAGES: usize = 2 * SHIFTS;

/// For each pole of the upper half plane, the coefficients of θ, θ², … in its weight at the share θ of a step.
static POLES: LazyLock<[(Complex64, [Complex64; STAGES]); SHIFTS]> = LazyLock::new(|| {
    let mut inverses: Vec<Complex64> = Radau::<STAGES>::new().integral.complex_eigenvalues().iter().copied().collect();
    inverses.sort_by(|a, b| a.im.total_cmp(&b.im));
    // The weights reproduce each term of the exponential series up to the degree of the polynomial.
    let term = |degree: usize, pole: usize| (1..=degree + 1).map(|count| inverses[pole] * count as f64).product();
    let weights = SMatrix::<Complex64, STAGES, STAGES>::from_fn(term).try_inverse().expect("the poles are distinct");
    from_fn(|pole| (inverses[pole].inv(), from_fn(|degree| 2.0 * weights[(pole, degree)])))
});

/// The readings during one step.
pub struct Step {
    pub from: f64,
    pub to: f64,
    /// The coefficients of 1, θ, θ², …
    polynomials: [[f64; STAGES + 1]; 4],
}

impl Step {
    /// The same step of a weighted sum of solutions. There must be one.
    pub fn sum<'a>(terms: impl Iterator<Item = (&'a Self, f64)>) -> Self {
        let mut sum = Self { from: 0.0, to: 0.0, polynomials: Default::default() };
        for (step, weight) in terms {
            let pairs = sum.polynomials.as_flattened_mut().iter_mut().zip(step.polynomials.as_flattened());
            pairs.for_each(|(sum, own)| *sum += weight * own);
            (sum.from, sum.to) = (step.from, step.to);
        }
        sum
    }

    /// At a time, by the step that holds it or else the last.
    pub fn readings(steps: &[Self], time: f64) -> Readings<f64> {
        let step = &steps[steps.partition_point(|step| step.to < time).min(steps.len() - 1)];
        let (share, mut sums) = ((time - step.from) / (step.to - step.from), [0.0; 4]);
        for degree in (0..=STAGES).rev() {
            sums.iter_mut().zip(&step.polynomials).for_each(|(sum, terms)| *sum = *sum * share + terms[degree]);
        }
        Readings::from_array(sums)
    }
}

/// The unknowns and their readings at a time. An absorbing scheme is down by what it has lost.
pub struct Evolution {
    pub time: f64,
    pub unknowns: Vec<f64>,
    pub readings: Readings<f64>,
}

impl Evolution {
    pub fn new(unknowns: Vec<f64>, resolvent: &Resolvent) -> Self {
        Self { time: 0.0, readings: resolvent.equations.readings(|row| unknowns[row]), unknowns }
    }

    /// Nothing if the equations of the step could not be solved.
    pub fn step_to(&mut self, to: f64, resolvent: &Resolvent, resolution: &Resolution) -> Option<Step> {
        let shifts = POLES.map(|(pole, _)| pole / (to - self.time));
        let (solutions, mut readings) = resolvent.solve(shifts, &self.unknowns, resolution)?;
        for (own, shift) in readings.iter_mut().zip(shifts).filter(|_| resolvent.is_absorbing) {
            own.down = self.readings.down + own.intensity / shift;
        }
        let polynomial = |reading: usize| {
            let start = self.readings.to_array()[reading];
            let term =
                |degree: usize, own: usize| (POLES[own].1[degree] * (readings[own].to_array()[reading] - start)).re;
            from_fn(|degree| if degree == 0 { start } else { (0..SHIFTS).map(|own| term(degree - 1, own)).sum() })
        };
        let step = Step { from: self.time, to, polynomials: from_fn(polynomial) };
        let weights = POLES.map(|(_, coefficients)| coefficients.iter().sum::<Complex64>());
        for (unknown, lanes) in self.unknowns.iter_mut().zip(solutions) {
            let change = |own: usize| (weights[own] * Complex::new(lanes[own] - *unknown, lanes[SHIFTS + own])).re;
            *unknown += (0..SHIFTS).map(change).sum::<f64>();
        }
        (self.time, self.readings) = (to, resolvent.equations.readings(|row| self.unknowns[row]));
        if resolvent.is_absorbing {
            self.readings.down = step.polynomials[0].iter().sum();
        }
        Some(step)
    }
}
