//! The generalised minimal residual method, without restarts.

use super::sparse::dot;

/// Approximately solves `operator(x) = target`, in at most `max_steps` products, stopping once the residual has
/// shrunk by `reduction`. The caller judges the result.
pub fn solve(
    target: &[f64],
    max_steps: usize,
    reduction: f64,
    mut operator: impl FnMut(&[f64]) -> Vec<f64>,
) -> Vec<f64> {
    let size = dot(target, target).sqrt();
    let mut solution = vec![0.0; target.len()];
    if !size.is_normal() {
        return solution;
    }
    let mut basis = vec![target.iter().map(|value| value / size).collect::<Vec<_>>()];
    let mut triangle: Vec<Vec<f64>> = Vec::new();
    let mut rotations: Vec<(f64, f64)> = Vec::new();
    let mut residual = vec![size];
    for step in 0..max_steps {
        let mut next = operator(&basis[step]);
        let mut column = orthogonalise(&mut next, &basis);
        let length = dot(&next, &next).sqrt();
        for (row, &(cos, sin)) in rotations.iter().enumerate() {
            (column[row], column[row + 1]) =
                (cos * column[row] + sin * column[row + 1], cos * column[row + 1] - sin * column[row]);
        }
        let diagonal = column[step].hypot(length);
        if !diagonal.is_normal() {
            break;
        }
        let (cos, sin) = (column[step] / diagonal, length / diagonal);
        column[step] = diagonal;
        triangle.push(column);
        rotations.push((cos, sin));
        residual.push(-sin * residual[step]);
        residual[step] *= cos;
        if residual[step + 1].abs() <= reduction * size {
            break;
        }
        basis.push(next.into_iter().map(|value| value / length).collect());
    }
    for (step, column) in triangle.iter().enumerate().rev() {
        let weight = residual[step] / column[step];
        residual.iter_mut().zip(column).for_each(|(left, entry)| *left -= weight * entry);
        solution.iter_mut().zip(&basis[step]).for_each(|(sum, direction)| *sum += weight * direction);
    }
    solution
}

/// Modified Gram-Schmidt, applied twice, because with a nearly singular operator one pass leaves the vector far from
/// orthogonal.
fn orthogonalise(vector: &mut [f64], basis: &[Vec<f64>]) -> Vec<f64> {
    let mut shares = vec![0.0; basis.len()];
    for _ in 0..2 {
        for (total, direction) in shares.iter_mut().zip(basis) {
            let share = dot(vector, direction);
            vector.iter_mut().zip(direction).for_each(|(value, along)| *value -= share * along);
            *total += share;
        }
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::testing::assert_close;

    #[test]
    fn solves_a_system_that_is_not_symmetric() {
        let operator = |x: &[f64]| vec![2.0 * x[0] + x[1], 3.0 * x[1] - x[2], x[0] + 1e-3 * x[2]];
        let found = solve(&operator(&[1.0, 2.0, 3.0]), 3, 1e-14, operator);
        found.iter().zip([1.0, 2.0, 3.0]).for_each(|(&found, wanted)| assert_close(found, wanted, 1e-12));
    }
}
