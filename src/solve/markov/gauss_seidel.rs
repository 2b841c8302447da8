//! Bounds on a stationary mean of a large irreducible chain, by Gauss–Seidel sweeps.
//!
//! Write the jump chain as L + U, split by the order of the sweep. One sweep applies G = (I − L)⁻¹U, a stochastic
//! matrix with some stationary distribution μ, and π·f is proportional to μ·v for v = (I − L)⁻¹(f/q). Sweeping v
//! does not change μ·v, and μ·v always lies between the least and the greatest entry of v. So the entries close in on
//! the answer from both sides: the stopping rule is a bound, and with no subtraction it holds for tiny answers too.
//!
//! Any combination of iterates whose weights sum to 1 has the same μ·v, so reduced rank extrapolation may choose one.
//!
//! When the chain is nearly decomposable the entries stall. Adding any (G − I)z leaves μ·v alone as well, so a Krylov
//! method may propose a z that flattens v, and the bounds stay true whether or not it is right.

use crate::numeric::graph::distances;
use crate::numeric::sparse::Sparse;
use crate::numeric::{EPSILON, FLUSH_TO_ZERO, gmres, reduced_rank};

/// A test of convergence is a pass over the vector, so it follows only every few sweeps.
const SWEEPS_PER_CHECK: usize = 4;
/// So many iterates, one from each test, are extrapolated. Each is a vector to keep, and more gain little.
const EXTRAPOLATED_ITERATES: usize = 8;
/// The rounding that extrapolation magnifies may use up this share of the tolerance.
const NOISE_SHARE: f64 = 0.01;
/// Plain sweeps give way to GMRES if they would need this many more, or have taken twice as many.
const MAX_REMAINING_SWEEPS: f64 = 1500.0;
/// The limit on work, in entries of the matrix: some tens of seconds. A huge chain still gets [`MIN_SWEEPS`].
const MAX_WORK: f64 = 2e10;
const MIN_SWEEPS: f64 = 4000.0;
/// How much of each entry a damped sweep keeps, which stops a periodic chain from going round for ever.
const DAMPING: f64 = 0.1;
/// The rate of convergence is trusted only after the fast modes have died. While the lower bound is still near zero,
/// the forecast takes the answer to be this share of the upper one.
const WARM_UP_SWEEPS: usize = 100;
const MIN_EXPECTED_SHARE: f64 = 1e-6;
/// The Krylov basis takes about 240 MB, and orthogonalising costs the square of its size. One correction need not be
/// exact, since others follow.
const MAX_BASIS_ENTRIES: usize = 30_000_000;
const MIN_BASIS: usize = 10;
const MAX_BASIS: usize = 150;
const RESIDUAL_REDUCTION: f64 = 1e-5;
/// The sweeps in one Krylov step double whenever a correction leaves more than this share of the gap between the
/// bounds.
const FIRST_STRIDE: usize = 24;
const MAX_STRIDE: usize = 2000;
const MIN_PROGRESS: f64 = 0.3;
/// If the order of exploration and its reverse both send less than this share of the probability to earlier states, the
/// order by the distance to the first state is tried. It suits the cache less, so it must send so much more.
const POOR_SHARE: f64 = 0.7;
const MIN_GAIN_OF_ORDER: f64 = 0.1;
const SAMPLED_STATES: usize = 20_000;
/// Only the order of magnitude of the rounding noise matters.
const NOISE_TOLERANCE: f64 = 0.5;
/// The estimated roundings of an entry. All terms are positive, so they only add up.
const BASE_ROUNDINGS: f64 = 64.0;
const ROUNDINGS_PER_SWEEP: f64 = 16.0;

type Vector = Vec<[f64; 1]>;

pub struct GaussSeidel<'a> {
    rates: &'a Sparse,
    mean_stays: Vec<f64>,
    /// The order of a sweep. It is quickest when the likely successors of a state come before it.
    order: Vec<u32>,
}

/// The vector whose entries converge to the answer, and what rounding may have added to it.
struct Iterate {
    values: Vector,
    /// Rounding that was relative to the entries while none was negative.
    relative_noise: f64,
    /// Later rounding, entry by entry.
    noise: Vec<f64>,
    sweeps: usize,
}

impl Iterate {
    /// Takes the extrapolation of the latest iterates if it narrows the bounds. No entry may be negative, so that all
    /// rounding stays relative to the answer.
    fn extrapolate(&mut self, history: &[Vec<f64>], tolerance: f64) {
        let Some((values, magnification)) = reduced_rank::extrapolate(history) else { return };
        let noise = self.relative_noise
            + magnification * EPSILON * ROUNDINGS_PER_SWEEP * (SWEEPS_PER_CHECK * history.len()) as f64;
        let (values, _) = values.as_chunks();
        if noise <= NOISE_SHARE * tolerance && extremes(values)[0] >= 0.0 && width(values) < width(&self.values) {
            self.values.copy_from_slice(values);
            self.relative_noise = noise;
        }
    }
}

fn extremes(values: &[[f64; 1]]) -> [f64; 2] {
    values.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], [value]| [value.min(least), value.max(most)])
}

fn width(values: &[[f64; 1]]) -> f64 {
    let [least, most] = extremes(values);
    if values.iter().all(|[value]| value.is_finite()) { most - least } else { f64::INFINITY }
}

fn has_converged(values: &[[f64; 1]], tolerance: f64) -> bool {
    let [least, most] = extremes(values);
    most - least <= tolerance.max(64.0 * EPSILON) * least
}

impl<'a> GaussSeidel<'a> {
    pub fn new(rates: &'a Sparse) -> Self {
        let mean_stays: Vec<f64> = rates.row_sums().into_iter().map(f64::recip).collect();
        let share_backwards = |place: &dyn Fn(usize) -> usize| {
            let backwards = |state: usize| {
                let own = place(state);
                rates.row(state).fold(0.0, |sum, (next, rate)| sum + rate * f64::from(place(next) < own))
                    * mean_stays[state]
            };
            // A sample of the states is enough.
            let sample = (0..rates.size()).step_by(1 + rates.size() / SAMPLED_STATES);
            sample.clone().map(backwards).sum::<f64>() / sample.len() as f64
        };
        let (mut order, ascending) = (Vec::from_iter(0..rates.size() as u32), share_backwards(&|state| state));
        if ascending < 0.5 {
            order.reverse();
        }
        let share = ascending.max(1.0 - ascending);
        if share < POOR_SHARE {
            let distances = distances(&rates.transposed().0, 0);
            if share_backwards(&|state| distances[state] as usize) > share + MIN_GAIN_OF_ORDER {
                order.sort_by_key(|&state| distances[state as usize]);
            }
        }
        Self { rates, mean_stays, order }
    }

    /// Bounds on π·f, up to a factor that is the same for every f, which is not negative.
    pub fn weight(&self, reward: &[f64], tolerance: f64) -> [f64; 2] {
        self.bound(self.first_sweep(|state| reward[state]), tolerance, true)
    }

    fn bound(&self, values: Vector, tolerance: f64, weigh_noise: bool) -> [f64; 2] {
        let mut iterate = Iterate { noise: Vec::new(), values, relative_noise: 0.0, sweeps: 1 };
        self.plain_sweeps(&mut iterate, tolerance);
        iterate.relative_noise += EPSILON * (BASE_ROUNDINGS + ROUNDINGS_PER_SWEEP * iterate.sweeps as f64);
        let safe = extremes(&iterate.values);
        if !has_converged(&iterate.values, tolerance) {
            self.accelerate(&mut iterate, tolerance);
        }
        let [least, most] = extremes(&iterate.values);
        let mut noise = iterate.noise.iter().copied().fold(0.0, f64::max);
        // The noise matters only as much as its states are likely.
        if weigh_noise && noise > tolerance * least && has_converged(&iterate.values, tolerance) {
            noise =
                noise.min(self.bound(iterate.noise.iter().map(|&noise| [noise]).collect(), NOISE_TOLERANCE, false)[1]);
        }
        [
            (least - noise).max(safe[0]) * (1.0 - iterate.relative_noise),
            (most + noise).min(safe[1]) * (1.0 + iterate.relative_noise),
        ]
    }

    fn sweep_with(&self, values: &mut [[f64; 1]], source: impl Fn(usize) -> f64) {
        for state in self.order.iter().map(|&state| state as usize) {
            let value = (source(state) + self.rates.row_times(state, values)[0]) * self.mean_stays[state];
            values[state] = [if value.abs() < FLUSH_TO_ZERO { 0.0 } else { value }];
        }
    }

    /// (I − L)⁻¹(source/q).
    fn first_sweep(&self, source: impl Fn(usize) -> f64) -> Vector {
        let mut values = vec![[0.0]; self.rates.size()];
        self.sweep_with(&mut values, source);
        values
    }

    fn damped_sweep(&self, values: &mut Vector) {
        let before = values.clone();
        self.sweep_with(values, |_| 0.0);
        values.iter_mut().zip(before).for_each(|([value], [old])| *value += DAMPING * (old - *value));
    }

    /// Plain sweeps, for as long as they are on course to finish.
    fn plain_sweeps(&self, iterate: &mut Iterate, tolerance: f64) {
        let (mut widths, mut history) = (Vec::new(), Vec::new());
        while !has_converged(&iterate.values, tolerance) {
            (0..SWEEPS_PER_CHECK).for_each(|_| self.sweep_with(&mut iterate.values, |_| 0.0));
            iterate.sweeps += SWEEPS_PER_CHECK;
            history.push(iterate.values.as_flattened().to_vec());
            if history.len() == EXTRAPOLATED_ITERATES {
                iterate.extrapolate(&std::mem::take(&mut history), tolerance);
            }
            let [least, most] = extremes(&iterate.values);
            widths.push(most - least);
            if let [.., earlier, _, _, _, _, _, _, _, latest] = widths[..] {
                let shrinkage_per_sweep = (earlier / latest).ln() / (8 * SWEEPS_PER_CHECK) as f64;
                let to_go = (latest / (tolerance * least.max(MIN_EXPECTED_SHARE * most))).ln();
                if (iterate.sweeps > WARM_UP_SWEEPS && shrinkage_per_sweep * MAX_REMAINING_SWEEPS <= to_go)
                    || iterate.sweeps as f64 > 2.0 * MAX_REMAINING_SWEEPS
                {
                    return;
                }
            }
        }
    }

    fn accelerate(&self, iterate: &mut Iterate, tolerance: f64) {
        let size = self.rates.size();
        let max_sweeps = (MAX_WORK / (self.rates.entries() + 4 * size) as f64).max(MIN_SWEEPS);
        let max_steps = (MAX_BASIS_ENTRIES / size).clamp(MIN_BASIS, MAX_BASIS);
        iterate.noise = vec![0.0; size];
        let mut stride = FIRST_STRIDE;
        while !has_converged(&iterate.values, tolerance) && (iterate.sweeps as f64) < max_sweeps && stride < MAX_STRIDE
        {
            let correction = self.krylov_correction(iterate, stride, max_steps);
            let (values, noise) = self.corrected(&iterate.values, &correction, stride);
            iterate.sweeps += 2 * stride;
            let (before, after) = (width(&iterate.values), width(&values));
            if after < before {
                iterate.values = values;
                iterate.noise.iter_mut().zip(noise).for_each(|(total, [noise])| *total += noise);
            }
            if after >= MIN_PROGRESS * before {
                stride *= 2;
            }
        }
    }

    /// Solves (I − Hᵐ)y + y₀·1 = v for the damped sweep H, and gives z = (I + H + … + Hᵐ⁻¹)y. Taking m sweeps at a
    /// time leaves the Krylov method only the slow modes to find.
    fn krylov_correction(&self, iterate: &mut Iterate, stride: usize, max_steps: usize) -> Vec<f64> {
        let target: Vec<f64> = iterate.values.iter().map(|[value]| value - iterate.values[0][0]).collect();
        let as_vector = |values: &[f64]| values.iter().map(|&value| [value]).collect::<Vector>();
        let solution = gmres::solve(&target, max_steps, RESIDUAL_REDUCTION, |direction| {
            let mut swept = as_vector(direction);
            (0..stride).for_each(|_| self.damped_sweep(&mut swept));
            iterate.sweeps += stride;
            direction.iter().zip(swept).map(|(value, [swept])| value - swept + direction[0]).collect()
        });
        let (mut term, mut sum) = (as_vector(&solution), vec![0.0; solution.len()]);
        for _ in 0..stride {
            sum.iter_mut().zip(&term).for_each(|(sum, [term])| *sum += term);
            self.damped_sweep(&mut term);
        }
        sum
    }

    /// v + (H − I)z, smoothed, with a bound on the rounding of each entry. The entries of z can be huge, so it is
    /// applied through the differences between neighbours, which are not.
    fn corrected(&self, values: &Vector, correction: &[f64], sweeps: usize) -> (Vector, Vector) {
        let flows = |state: usize| {
            self.rates
                .row(state)
                .map(move |(next, rate)| (1.0 - DAMPING) * rate * (correction[next] - correction[state]))
        };
        let change = self.first_sweep(|state| flows(state).sum());
        let mut noise = self.first_sweep(|state| 8.0 * EPSILON * flows(state).map(f64::abs).sum::<f64>());
        let mut corrected: Vector = values.iter().zip(change).map(|([value], [change])| [value + change]).collect();
        for _ in 0..sweeps {
            noise.iter_mut().zip(&corrected).for_each(|([noise], [value])| *noise += 8.0 * EPSILON * value.abs());
            self.damped_sweep(&mut corrected);
            self.damped_sweep(&mut noise);
        }
        (corrected, noise)
    }
}
