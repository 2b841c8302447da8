//! Convergence diagnostics for Markov chain Monte Carlo: split R-hat and the effective sample size.

pub struct Convergence {
    /// The spread of all the draws over that within the halves of the chains. It falls to 1.
    pub r_hat: f64,
    pub effective_size: f64,
}

/// Longer chains are averaged in blocks first, which keeps the work in proportion to their length.
const MAX_LENGTH: usize = 2000;

/// By Gelman and Rubin on split chains, with Geyer's initial monotone sequence. The chains are equally long.
pub fn convergence(chains: &[Vec<f64>]) -> Convergence {
    let halves: Vec<&[f64]> = chains.iter().flat_map(|chain| chain.chunks_exact(chain.len() / 2)).collect();
    let (within, whole) = variances(&halves);
    let draws = (halves.len() * halves[0].len()) as f64;
    if whole == 0.0 {
        return Convergence { r_hat: 1.0, effective_size: draws };
    }
    let block = halves[0].len().div_ceil(MAX_LENGTH);
    let blocks: Vec<Vec<f64>> = halves.iter().map(|half| half.chunks_exact(block).map(mean).collect()).collect();
    let blocks: Vec<&[f64]> = blocks.iter().map(Vec::as_slice).collect();
    let variance_of_mean = long_run_variance(&blocks) / (blocks.len() * blocks[0].len()) as f64;
    Convergence { r_hat: (whole / within).sqrt().max(1.0), effective_size: (whole / variance_of_mean).min(draws) }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn autocovariance(values: &[f64], mean: f64, lag: usize) -> f64 {
    values.iter().zip(&values[lag..]).map(|(early, late)| (early - mean) * (late - mean)).sum::<f64>()
        / values.len() as f64
}

/// Within the sequences, and with what lies between them too.
fn variances(sequences: &[&[f64]]) -> (f64, f64) {
    let means: Vec<f64> = sequences.iter().map(|values| mean(values)).collect();
    let within =
        mean(&sequences.iter().zip(&means).map(|(values, &mean)| autocovariance(values, mean, 0)).collect::<Vec<_>>());
    let count = means.len() as f64;
    (within, within + autocovariance(&means, mean(&means), 0) * count / (count - 1.0))
}

/// The sum of the autocovariances over all lags, both ways.
fn long_run_variance(sequences: &[&[f64]]) -> f64 {
    let ((within, whole), means) =
        (variances(sequences), sequences.iter().map(|values| mean(values)).collect::<Vec<_>>());
    let at = |lag: usize| {
        let total: f64 = sequences.iter().zip(&means).map(|(values, &mean)| autocovariance(values, mean, lag)).sum();
        whole - within + total / sequences.len() as f64
    };
    let (mut sum, mut last) = (0.0, f64::INFINITY);
    for lag in (0..sequences[0].len() - 1).step_by(2) {
        last = last.min(at(lag) + at(lag + 1));
        if last <= 0.0 {
            break;
        }
        sum += last;
    }
    (2.0 * sum - whole).max(0.5 * whole)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numeric::random::stream;

    #[test]
    fn an_autoregression_is_worth_what_theory_says() {
        let chain = |index: usize, offset: f64| {
            let (mut random, mut state) = (stream(1, "test", index), 0.0);
            let next = |_| {
                state = 0.9 * state + random.random::<f64>() - 0.5;
                state + offset
            };
            (0..50_000).map(next).collect::<Vec<f64>>()
        };
        let mixed = convergence(&[0, 1, 2, 3].map(|index| chain(index, 0.0)));
        assert!((mixed.effective_size / (200_000.0 * 0.1 / 1.9) - 1.0).abs() < 0.15 && mixed.r_hat < 1.005);
        let apart = convergence(&[0, 1, 2, 3].map(|index| chain(index, index as f64)));
        assert!(apart.r_hat > 1.5 && apart.effective_size < 10.0);
    }
}
