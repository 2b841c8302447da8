//! Block Gaussian elimination for sparse linear systems whose entries are small square matrices.

use super::collocation::{Matrix, Vector};
use super::elimination::EliminationPlan;

/// One block of the system: unknown `to` includes `gain` times unknown `from`.
pub struct Block<const N: usize> {
    pub from: usize,
    pub to: usize,
    pub gain: Matrix<N>,
}

/// Solves x = b + (the links applied to x), replacing b by x. The links must follow the edges that the plan was made
/// for. Gives nothing if the system is singular.
pub fn solve<const N: usize>(plan: &EliminationPlan, links: &mut [Block<N>], vectors: &mut [Vector<N>]) -> Option<()> {
    let EliminationPlan { order, place, earlier, later } = plan;
    links.sort_by_key(|link| place[link.to]);
    let mut pending = links.iter().peekable();
    // Each row in terms of the later rows. `None` is a block of zeros.
    let mut onward: Vec<Option<Matrix<N>>> = vec![None; later.entries()];
    let mut work: Vec<Option<Matrix<N>>> = vec![None; order.len()];
    let add = |slot: &mut Option<Matrix<N>>, block: Matrix<N>| *slot = Some(slot.map_or(block, |sum| sum + block));
    for (row, &unknown) in order.iter().enumerate() {
        while let Some(link) = pending.next_if(|link| link.to == unknown) {
            add(&mut work[place[link.from]], link.gain);
        }
        for column in earlier.columns(row).iter().map(|&column| column as usize) {
            let Some(gain) = work[column].take() else { continue };
            vectors[unknown] += gain * vectors[order[column]];
            for (&next, block) in later.columns(column).iter().zip(&onward[later.range(column)]) {
                block.iter().for_each(|block| add(&mut work[next as usize], gain * block));
            }
        }
        let pivot_inverse = match work[row].take() {
            Some(gain) => Some((Matrix::identity() - gain).try_inverse()?),
            None => None,
        };
        vectors[unknown] = pivot_inverse.map_or(vectors[unknown], |inverse| inverse * vectors[unknown]);
        for (entry, &next) in later.range(row).zip(later.columns(row)) {
            onward[entry] =
                work[next as usize].take().map(|block| pivot_inverse.map_or(block, |inverse| inverse * block));
        }
    }
    for (row, &unknown) in order.iter().enumerate().rev() {
        for (&next, block) in later.columns(row).iter().zip(&onward[later.range(row)]) {
            vectors[unknown] += block.map_or(Vector::zeros(), |block| block * vectors[order[next as usize]]);
        }
    }
    vectors.iter().flatten().all(|value| value.is_finite()).then_some(())
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::numeric::elimination::EliminationBudget;
    use crate::numeric::sparse::Sparse;

    #[test]
    fn the_solution_satisfies_the_system() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(7);
        let graph = Sparse::from_rows((0..40).map(|node| [((node + 1) % 40, 1.0), (random.random_range(0..40), 1.0)]));
        let mut links: Vec<Block<3>> = Vec::new();
        for (from, (to, _)) in (0..40).flat_map(|from| graph.row(from).map(move |entry| (from, entry))) {
            links.push(Block { from, to, gain: Matrix::from_fn(|_, _| random.random_range(-0.2..0.2)) });
        }
        let given = vec![Vector::<3>::new(1.0, 2.0, 3.0); 40];
        let mut found = given.clone();
        solve(
            &EliminationPlan::new(&graph, EliminationBudget { multiplications: 1e9, entries: 1e9 }).unwrap(),
            &mut links,
            &mut found,
        )
        .unwrap();
        let mut implied = given;
        links.iter().for_each(|link| implied[link.to] += link.gain * found[link.from]);
        assert!(implied.iter().zip(&found).all(|(implied, found)| (implied - found).norm() < 1e-13));
    }
}
