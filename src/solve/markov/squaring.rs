//! Transient measures of small stiff chains, by scaling and squaring of the uniformized transition matrix.
//!
//! Every entry is a sum of positive terms, and rows are rescaled to sum to 1 after each squaring. Without that the
//! rounding of the row sums would double at each level; with it, errors only add up.

use nalgebra::{DMatrix, DVector};

use super::uniformization::{UniformizedChain, decay_amplification};
use crate::numeric::sparse::dot;
use crate::numeric::{EPSILON, Estimate, FLUSH_TO_ZERO, TINY};

/// A step holds a jump or two at most, so this many terms of its series are beyond full precision.
const TERMS: usize = 28;
/// A dense product does this many multiplications in the time of one sparse entry. Each squaring also makes a few
/// passes over the matrix, to rescale it and to accumulate the reward.
const DENSE_SPEEDUP: f64 = 25.0;
const PASSES_PER_SQUARING: f64 = 3.0;
/// The estimated roundings that each squaring, and each term of the series, adds to an entry.
const ROUNDINGS_PER_PRODUCT: f64 = 4.0;

/// Where a chain is at some time, and the rewards that it has accumulated by then.
pub struct TransientSolution {
    pub probabilities: DVector<f64>,
    /// One for each reward.
    pub accumulated: DVector<f64>,
    roundings: f64,
}

impl TransientSolution {
    pub fn mean(&self, reward: &[f64]) -> Estimate {
        self.estimate(dot(self.probabilities.as_slice(), reward))
    }

    pub fn integral(&self) -> Estimate {
        self.estimate(self.accumulated[0])
    }

    fn estimate(&self, value: f64) -> Estimate {
        Estimate::relative(value, EPSILON * self.roundings * amplification(value))
    }
}

/// The shortest time takes at least two steps for each state, so that no path worth counting needs many jumps in one.
fn step_length(chain: &UniformizedChain<'_>, shortest: f64) -> f64 {
    if chain.discrete {
        1.0
    } else {
        (0.5 / chain.uniformization_rate).min(0.5 * shortest / chain.rates.size() as f64).log2().floor().exp2()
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
    solve(chain, &DMatrix::from_column_slice(reward.len(), 1, reward), times, times[0])
}

/// Each column of `rewards` is accumulated. Probabilities keep all their digits from the time `shortest` on.
pub fn solve(
    chain: &UniformizedChain<'_>,
    rewards: &DMatrix<f64>,
    times: &[f64],
    shortest: f64,
) -> Vec<TransientSolution> {
    let (size, mut length) = (chain.rates.size(), step_length(chain, shortest));
    let latest = times.iter().copied().fold(0.0, f64::max);
    let mut start = DMatrix::zeros(1, size);
    chain.start.iter().for_each(|&(state, probability)| start[(0, state)] = probability);
    let (roundings, from_start) = (roundings(latest / length, size), JumpSeries::new(chain, start));
    let after_remainder = |&time: &f64| {
        let (probabilities, spent) = from_start.at(time % length);
        TransientSolution { probabilities, accumulated: rewards.tr_mul(&spent), roundings }
    };
    let mut snapshots: Vec<TransientSolution> = times.iter().map(after_remainder).collect();

    let (mut matrix, mut accumulated) = first_step(chain, rewards, length);
    loop {
        for (snapshot, _) in snapshots.iter_mut().zip(times).filter(|&(_, time)| (time / length).floor() % 2.0 == 1.0) {
            snapshot.accumulated.gemv_tr(1.0, &accumulated, &snapshot.probabilities, 1.0);
            snapshot.probabilities = matrix.tr_mul(&snapshot.probabilities);
        }
        length *= 2.0;
        if length > latest {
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
    let (size, squarings) = (chain.rates.size(), (time / step_length(chain, time)).log2().ceil());
    let (first, _) = first_step(chain, &DMatrix::zeros(size, 0), time / squarings.exp2());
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

/// For each number of jumps: the chance of so many in a time of at most one step, and the mean time spent with so many.
fn series_weights(chain: &UniformizedChain<'_>, time: f64) -> [(f64, f64); TERMS] {
    let (mean, mut weights) = (chain.uniformization_rate * time, [(0.0, 0.0); TERMS]);
    if chain.discrete {
        (weights[0], weights[1]) = ((1.0 - time, time), (time, 0.0));
        return weights;
    }
    weights[0].0 = (-mean).exp();
    (1..TERMS).for_each(|count| weights[count].0 = weights[count - 1].0 * (mean / count as f64));
    for count in (1..TERMS).rev() {
        weights[count - 1].1 = weights[count].1 + weights[count].0 / chain.uniformization_rate;
    }
    weights
}

/// The transition matrix of one step, and the rewards that it accumulates from each state.
fn first_step(chain: &UniformizedChain<'_>, rewards: &DMatrix<f64>, length: f64) -> (DMatrix<f64>, DMatrix<f64>) {
    let size = chain.rates.size();
    let (mut rows, mut matrix) = (DMatrix::identity(size, size), DMatrix::zeros(size, size));
    let mut accumulated = DMatrix::zeros(size, rewards.ncols());
    for (chance, spent) in series_weights(chain, length).into_iter().take_while(|&weights| weights != (0.0, 0.0)) {
        matrix.zip_apply(&rows, |sum, value| *sum += chance * value);
        accumulated.gemm(spent, &rows, rewards, 1.0);
        rows = jump(chain, &rows);
    }
    rescale_rows(&mut matrix);
    (matrix, accumulated)
}

/// A vector after each number of jumps, from which its value at any time within one step is a weighted sum.
pub struct JumpSeries<'a> {
    chain: &'a UniformizedChain<'a>,
    terms: Vec<DVector<f64>>,
}

impl<'a> JumpSeries<'a> {
    /// Of a distribution, which is one row.
    fn new(chain: &'a UniformizedChain<'a>, start: DMatrix<f64>) -> Self {
        let rows = std::iter::successors(Some(start), |row| Some(jump(chain, row)));
        Self { chain, terms: rows.take(TERMS).map(|row| row.row(0).transpose()).collect() }
    }

    /// Of the mean of a reward from each state.
    pub fn of_reward(chain: &'a UniformizedChain<'a>, reward: &DVector<f64>) -> Self {
        let after_jump = |means: &Vec<[f64; 1]>| {
            let mut next = means.clone();
            chain.step(means, &mut next, 1.0);
            Some(next)
        };
        let means = std::iter::successors(Some(reward.iter().map(|&value| [value]).collect()), after_jump);
        Self { chain, terms: means.take(TERMS).map(|means| DVector::from_vec(means.into_flattened())).collect() }
    }

    /// The vector at a time, and its integral up to then.
    pub fn at(&self, time: f64) -> (DVector<f64>, DVector<f64>) {
        let mut sums = (0.0 * &self.terms[0], 0.0 * &self.terms[0]);
        for (term, (chance, spent)) in self.terms.iter().zip(series_weights(self.chain, time)) {
            sums.0.axpy(chance, term, 1.0);
            sums.1.axpy(spent, term, 1.0);
        }
        sums
    }

    /// The product of a distribution with either of those, and a bound on the chance of the jumps that are left out.
    pub fn mean(&self, distribution: &DVector<f64>, time: f64, is_integral: bool) -> (f64, f64) {
        let weights = series_weights(self.chain, time);
        let term = |(term, weights): (&DVector<f64>, (f64, f64))| {
            dot(term.as_slice(), distribution.as_slice()) * if is_integral { weights.1 } else { weights.0 }
        };
        (self.terms.iter().zip(weights).map(term).sum(), weights[TERMS - 1].0)
    }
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
