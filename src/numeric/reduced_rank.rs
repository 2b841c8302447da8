//! Reduced rank extrapolation (Eddy and Mešina) of a sequence of vectors that converges linearly.

use nalgebra::{DMatrix, DVector};

/// The differences are taken in blocks of this many entries, which stay in the processor's cache.
const BLOCK: usize = 512;
/// The normal equations square the condition number. This much is added to their scaled diagonal, to keep them definite.
const REGULARIZATION: f64 = 1e-13;

/// The combination of all iterates but the first whose weights sum to 1 and make the same combination of their steps
/// least. It comes with the sum of the sizes of the weights, by which rounding is magnified. The caller judges it.
pub fn extrapolate(iterates: &[Vec<f64>]) -> Option<(Vec<f64>, f64)> {
    let (count, size) = (iterates.len() - 1, iterates[0].len());
    let (mut products, mut steps) = (DMatrix::<f64>::zeros(count, count), DMatrix::zeros(BLOCK.min(size), count));
    for first in (0..size).step_by(BLOCK) {
        for (mut step, pair) in steps.column_iter_mut().zip(iterates.windows(2)) {
            step.fill(0.0);
            let entries = pair[1][first..].iter().zip(&pair[0][first..]);
            step.as_mut_slice().iter_mut().zip(entries).for_each(|(step, (new, old))| *step = new - old);
        }
        for (row, column) in (0..count).flat_map(|row| (0..=row).map(move |column| (row, column))) {
            products[(row, column)] += steps.column(row).dot(&steps.column(column));
        }
    }
    let scales: DVector<f64> = products.diagonal().map(|square| square.sqrt().recip());
    let scaled = DMatrix::from_fn(count, count, |row, column| match row == column {
        true => 1.0 + REGULARIZATION,
        false => products[(row.max(column), row.min(column))] * scales[row] * scales[column],
    });
    let weights = scaled.cholesky()?.solve(&scales).component_mul(&scales);
    let weights = &weights / weights.sum();
    // As a change to the last iterate, the weights sum to 1 exactly.
    let last = &iterates[count];
    let mut values = last.clone();
    for (iterate, weight) in iterates[1..count].iter().zip(&weights) {
        values.iter_mut().zip(iterate.iter().zip(last)).for_each(|(sum, (own, last))| *sum += weight * (own - last));
    }
    Some((values, 2.0 * weights.lp_norm(1))).filter(|(_, magnification)| magnification.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn finds_the_limit_of_two_geometric_modes() {
        let iterate = |step: i32| {
            let (slow, fast) = (0.95_f64.powi(step), (-0.5_f64).powi(step));
            vec![1.0 + slow + fast, 2.0 - 3.0 * slow, 3.0 + 2.0 * fast]
        };
        let (limit, _) = extrapolate(&Vec::from_iter((0..4).map(iterate))).unwrap();
        limit.into_iter().zip([1.0, 2.0, 3.0]).for_each(|(found, wanted)| assert_close(found, wanted, 1e-8));
    }
}
