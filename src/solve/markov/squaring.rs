//! Transient measures of small stiff chains, by scaling and squaring of the uniformized transition matrix.
//!
//! Every entry is a sum of positive terms, and rows are rescaled to sum to 1 after each squaring. Without that the
//! rounding of the row sums would double at each level; with it, errors only add up.

use nalgebra::{DMatrix, DVector};

use super::uniformization::{UniformizedChain, decay_amplification};
use crate::numeric::{EPSILON, Estimate, FLUSH_TO_ZERO, TINY};

/// A step holds a jump or two at most, so this many terms of its series are beyond full precision.
const TERMS: usize = 28;
/// A dense product does this many multiplications in the time of one sparse entry. Each squaring also makes a few
/// passes over the matrix, to rescale it and to accumulate the reward.
const DENSE_SPEEDUP: f64 = 25.0;
const PASSES_PER_SQUARING: f64 = 3.0;
/// The estimated roundings that each squaring, and each term of the series, adds to an entry.
const ROUNDINGS_PER_PRODUCT: f64 = 4.0;

/// Where a chain is at some time, and the reward that it has accumulated by then.
pub struct TransientSolution {
    probabilities: DVector<f64>,
    accumulated: f64,
    roundings: f64,
}

impl TransientSolution {
    pub fn mean(&self, reward: &[f64]) -> Estimate {
        self.estimate(crate::numeric::sparse::dot(self.probabilities.as_slice(), reward))
    }

    pub fn integral(&self) -> Estimate {
        self.estimate(self.accumulated)
    }

    fn estimate(&self, value: f64) -> Estimate {
        Estimate::relative(value, EPSILON * self.roundings * amplification(value))
    }
}

/// The shortest time takes at least two steps for each state, so that no path worth counting needs many jumps in one.
fn step_length(chain: &UniformizedChain<'_>, times: &[f64]) -> f64 {
    if chain.discrete {
        1.0
    } else {
        (0.5 / chain.uniformization_rate).min(0.5 * times[0] / chain.rates.size() as f64).log2().floor().exp2()
    }
}

/// The work, in entries of a sparse product.
pub fn cost(chain: &UniformizedChain<'_>, latest_time: f64) -> f64 {
    let size = chain.rates.size() as f64;
    let levels = (2.0 * chain.uniformization_rate * latest_time).max(2.0).log2();
    size * size * (size / DENSE_SPEEDUP + PASSES_PER_SQUARING) * levels
        + size * (chain.rates.entries() as f64 + size) * TERMS as f64
}

/// The times are positive and in order.
pub fn snapshots(chain: &UniformizedChain<'_>, reward: &[f64], times: &[f64]) -> Vec<TransientSolution> {
    let size = chain.rates.size();
    let mut length = step_length(chain, times);
    let mut start = DMatrix::zeros(1, size);
    chain.start.iter().for_each(|&(state, probability)| start[(0, state)] = probability);
    let roundings = roundings(times[times.len() - 1] / length, size);
    let after_remainder = |&time: &f64| {
        let (probabilities, accumulated) = advance(chain, reward, start.clone(), time % length);
        TransientSolution { probabilities: probabilities.row(0).transpose(), accumulated: accumulated[0], roundings }
    };
    let mut snapshots: Vec<TransientSolution> = times.iter().map(after_remainder).collect();

    let (mut matrix, mut accumulated) = advance(chain, reward, DMatrix::identity(size, size), length);
    loop {
        for (snapshot, _) in snapshots.iter_mut().zip(times).filter(|&(_, time)| (time / length).floor() % 2.0 == 1.0) {
            snapshot.accumulated += snapshot.probabilities.dot(&accumulated);
            snapshot.probabilities = matrix.tr_mul(&snapshot.probabilities);
        }
        length *= 2.0;
        if length > times[times.len() - 1] {
            return snapshots;
        }
        accumulated += &matrix * &accumulated;
        matrix = squared(&matrix);
    }
}

fn roundings(steps: f64, size: usize) -> f64 {
    ROUNDINGS_PER_PRODUCT * (steps.log2().max(0.0) + TERMS as f64) + size as f64
}

/// The transition matrices of a positive time halved again and again, shortest first, and the relative error of an entry.
pub fn transition_matrices(chain: &UniformizedChain<'_>, time: f64) -> (Vec<DMatrix<f64>>, f64) {
    let (size, squarings) = (chain.rates.size(), (time / step_length(chain, &[time])).log2().ceil());
    let (first, _) = advance(chain, &vec![0.0; size], DMatrix::identity(size, size), time / squarings.exp2());
    let mut matrices = vec![first];
    for level in 0..squarings as usize {
        matrices.push(squared(&matrices[level]));
    }
    (matrices, EPSILON * roundings(squarings.exp2(), size))
}

pub fn squared(matrix: &DMatrix<f64>) -> DMatrix<f64> {
    let mut square = matrix * matrix;
    rescale_rows(&mut square);
    square
}

/// How much the rounding of the rates is magnified in a value that may be small because it has decayed.
pub fn amplification(value: f64) -> f64 {
    decay_amplification(value.max(TINY))
}

/// Moves each row, a distribution, on by at most one step, and gives the reward that each accumulates on the way.
fn advance(
    chain: &UniformizedChain<'_>,
    reward: &[f64],
    mut rows: DMatrix<f64>,
    time: f64,
) -> (DMatrix<f64>, DVector<f64>) {
    let reward = DVector::from_column_slice(reward);
    if time == 0.0 {
        return (rows.clone(), DVector::zeros(rows.nrows()));
    } else if chain.discrete {
        return (jump(chain, &rows), &rows * reward);
    }
    let mean = chain.uniformization_rate * time;
    let weights: Vec<f64> =
        (0..TERMS).map(|count| crate::numeric::special::ln_poisson(count as f64, mean).exp()).collect();
    let (mut result, mut accumulated) = (DMatrix::zeros(rows.nrows(), rows.ncols()), DVector::zeros(rows.nrows()));
    for (count, &weight) in weights.iter().enumerate() {
        result.zip_apply(&rows, |sum, value| *sum += weight * value);
        accumulated += &rows * &reward * (weights[count + 1..].iter().sum::<f64>() / chain.uniformization_rate);
        rows = jump(chain, &rows);
    }
    rescale_rows(&mut result);
    (result, accumulated)
}

fn jump(chain: &UniformizedChain<'_>, rows: &DMatrix<f64>) -> DMatrix<f64> {
    let mut next = DMatrix::zeros(rows.nrows(), rows.ncols());
    for state in 0..rows.ncols() {
        for (target, chance) in chain
            .rates
            .row(state)
            .map(|(target, rate)| (target, rate / chain.uniformization_rate))
            .chain([(state, chain.self_loop[state])])
        {
            next.column_mut(target).axpy(chance, &rows.column(state), 1.0);
        }
    }
    next
}

fn rescale_rows(matrix: &mut DMatrix<f64>) {
    let sums = matrix.column_sum();
    for mut column in matrix.column_iter_mut() {
        column.zip_apply(&sums, |entry, sum| *entry = if *entry < FLUSH_TO_ZERO { 0.0 } else { *entry / sum });
    }
}
