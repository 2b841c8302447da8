//! Sparse GTH elimination (Grassmann, Taksar and Heyman) for Markov chains, in approximate minimum degree order.
//!
//! Each pivot is the sum of what leaves a state, never a difference. With no subtraction anywhere, every result is
//! accurate relative to its own size, however stiff or nearly decomposable the chain.

use super::sparse::Sparse;
use super::wide_float::WideFloat;

/// A pivot this small has lost terms to underflow.
const MIN_PIVOT: f64 = 1e-280;
/// The fixed costs of a row, as extra entries in it, and of a factorization, in multiplications.
const ROW_OVERHEAD: f64 = 5.0;
const CALL_OVERHEAD: f64 = 200.0;
/// Up to this size, ordering costs more than any fill-in.
const MAX_UNORDERED: usize = 16;

/// The order of elimination and the entries that it fills in. It depends only on which transitions exist.
pub struct EliminationPlan {
    pub(super) order: Vec<usize>,
    pub(super) place: Vec<usize>,
    /// For each place, the earlier places that it is linked to, in order; and likewise the later ones.
    pub(super) earlier: Sparse,
    pub(super) later: Sparse,
}

/// What an elimination may cost.
#[derive(Clone, Copy)]
pub struct EliminationBudget {
    pub multiplications: f64,
    pub entries: f64,
}

pub struct LuFactors<'a> {
    plan: &'a EliminationPlan,
    /// The rate into each earlier state, as it stood when that state was eliminated.
    inflow: Vec<f64>,
    /// The probability that a state is left for each later one.
    onward: Vec<f64>,
    pivots: Vec<f64>,
}

impl EliminationPlan {
    /// Orders the states by approximate minimum degree. Gives nothing if the elimination would be over budget.
    pub fn new(rates: &Sparse, budget: EliminationBudget) -> Option<Self> {
        let size = rates.size();
        let (incoming, _) = rates.transposed();
        let neighbours =
            |state: usize| rates.columns(state).iter().chain(incoming.columns(state)).map(|&next| next as usize);
        let (order, place) = minimum_degree_order(rates, budget)?;

        // A state's earlier links are the paths from its earlier neighbours up the elimination tree.
        let mut parent = vec![usize::MAX; size];
        let mut visited_by = vec![usize::MAX; size];
        let mut earlier = Sparse::default();
        let mut links = Vec::new();
        for (row, &state) in order.iter().enumerate() {
            for mut column in neighbours(state).map(|neighbour| place[neighbour]) {
                while column < row && visited_by[column] != row {
                    visited_by[column] = row;
                    links.push(column);
                    parent[column] = parent[column].min(row);
                    column = parent[column];
                }
            }
            links.sort_unstable();
            links.drain(..).for_each(|column| earlier.push(column, 0.0));
            earlier.end_row();
        }
        let (later, _) = earlier.transposed();
        Some(Self { order, place, earlier, later })
    }

    /// Roughly what one factoring and solving costs, in multiplications.
    pub fn work(&self) -> f64 {
        (0..self.order.len()).map(|row| (self.later.columns(row).len() as f64 + ROW_OVERHEAD).powi(2)).sum::<f64>()
            + CALL_OVERHEAD
    }

    /// Eliminates the chain whose rates are multiplied by `scale`, and whose every state is also left for good at the
    /// rate `common_leak`.
    pub fn factor(&self, rates: &Sparse, scale: f64, common_leak: f64) -> LuFactors<'_> {
        let entries = self.earlier.entries();
        let (mut inflow, mut onward) = (vec![0.0; entries], vec![0.0; entries]);
        let (mut pivots, mut leak_chances) = (Vec::with_capacity(rates.size()), Vec::with_capacity(rates.size()));
        let mut work = vec![0.0; rates.size()];
        for (row, &state) in self.order.iter().enumerate() {
            rates.row(state).for_each(|(next, rate)| work[self.place[next]] += scale * rate);
            let mut leak = common_leak;
            for (entry, &column) in self.earlier.range(row).zip(self.earlier.columns(row)) {
                let column = column as usize;
                let rate = std::mem::take(&mut work[column]);
                inflow[entry] = rate;
                if rate > 0.0 {
                    leak += rate * leak_chances[column];
                    for (&next, chance) in self.later.columns(column).iter().zip(&onward[self.later.range(column)]) {
                        work[next as usize] += rate * chance;
                    }
                }
            }
            // Coming back to the same state is no way out of it.
            work[row] = 0.0;
            let pivot = leak + self.later.columns(row).iter().map(|&next| work[next as usize]).sum::<f64>();
            for (entry, &next) in self.later.range(row).zip(self.later.columns(row)) {
                onward[entry] = std::mem::take(&mut work[next as usize]) / pivot;
            }
            pivots.push(pivot);
            leak_chances.push(leak / pivot);
        }
        LuFactors { plan: self, inflow, onward, pivots }
    }
}

fn minimum_degree_order(rates: &Sparse, budget: EliminationBudget) -> Option<(Vec<usize>, Vec<usize>)> {
    let size = rates.size();
    if size <= MAX_UNORDERED {
        return Some(((0..size).rev().collect(), (0..size).rev().collect()));
    }
    // The ordering wants sorted rows that hold their diagonal.
    let (mut starts, mut columns) = (vec![0], Vec::with_capacity(rates.entries() + size));
    let mut row = Vec::new();
    for state in 0..size {
        row.extend(rates.columns(state).iter().map(|&next| next as usize).chain([state]));
        row.sort_unstable();
        row.dedup();
        columns.append(&mut row);
        starts.push(columns.len());
    }
    let (order, place, cost) = amd::order(size, &starts, &columns, &amd::Control::default()).ok()?;
    (cost.n_mult_subs_lu as f64 <= budget.multiplications && cost.lnz as f64 <= budget.entries)
        .then_some((order, place))
}

impl LuFactors<'_> {
    /// Replaces the probabilities of starting in each state by the mean time spent in each before leaking away.
    pub fn solve<const LANES: usize>(&self, vectors: &mut [[f64; LANES]]) {
        let EliminationPlan { order, earlier, later, .. } = self.plan;
        let mut spread = |row: usize, links: &Sparse, weights: &[f64], divisor: f64| {
            let amount = vectors[order[row]].map(|amount| amount / divisor);
            vectors[order[row]] = amount;
            for (&column, weight) in links.columns(row).iter().zip(&weights[links.range(row)]) {
                let target = &mut vectors[order[column as usize]];
                (0..LANES).for_each(|lane| target[lane] += amount[lane] * weight);
            }
        };
        (0..order.len()).for_each(|row| spread(row, later, &self.onward, 1.0));
        (0..order.len()).rev().for_each(|row| spread(row, earlier, &self.inflow, self.pivots[row]));
    }

    /// The stationary distribution of an irreducible chain without leaks, or nothing if underflow cut the chain.
    pub fn stationary(&self) -> Option<Vec<f64>> {
        let EliminationPlan { order, place, earlier, .. } = self.plan;
        let last = order.len() - 1;
        if !self.pivots[..last].iter().all(|&pivot| pivot > MIN_PIVOT) {
            return None;
        }
        let mut weights = vec![WideFloat::ZERO; order.len()];
        for row in (0..=last).rev() {
            weights[row] =
                if row == last { WideFloat::new(1.0, 0) } else { weights[row].times(self.pivots[row].recip()) };
            for (&column, &rate) in earlier.columns(row).iter().zip(&self.inflow[earlier.range(row)]) {
                weights[column as usize] = weights[column as usize].plus(weights[row].times(rate));
            }
        }
        let total = weights.iter().fold(WideFloat::ZERO, |sum, &weight| sum.plus(weight));
        Some(place.iter().map(|&row| weights[row].in_units_of(total.exponent) / total.fraction).collect())
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::numeric::testing::assert_close;

    const UNLIMITED: EliminationBudget = EliminationBudget { multiplications: f64::INFINITY, entries: f64::INFINITY };

    #[test]
    fn solves_as_dense_elimination_does() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
        for size in [1, 5, 60] {
            let mut entry = || (random.random_range(0..size), random.random_range(0.1..2.0));
            let rates = Sparse::from_rows((0..size).map(|_| [entry(), entry(), entry()]));
            let mut dense = DMatrix::identity(size, size) * 0.3;
            for (row, (column, rate)) in (0..size).flat_map(|row| rates.row(row).map(move |entry| (row, entry))) {
                dense[(row, row)] += rate;
                dense[(column, row)] -= rate;
            }
            let wanted = dense.lu().solve(&DVector::from_element(size, 1.0)).unwrap();
            let mut found = vec![[1.0]; size];
            EliminationPlan::new(&rates, UNLIMITED).unwrap().factor(&rates, 1.0, 0.3).solve(&mut found);
            found.iter().zip(&wanted).for_each(|(found, wanted)| assert_close(found[0], *wanted, 1e-12));
        }
    }

    #[test]
    fn weights_beyond_the_range_of_a_float_do_no_harm() {
        // Down at 1000 times the rate up as far as the middle, then the reverse: two wells, 1e-600 at the barrier.
        let size = 401;
        let rates = Sparse::from_rows((0..size).map(|state| {
            let up = (state + 1 < size).then(|| (state + 1, if state < 200 { 1.0 } else { 1000.0 }));
            let down = (state > 0).then(|| (state - 1, if state <= 200 { 1000.0 } else { 1.0 }));
            up.into_iter().chain(down)
        }));
        let stationary =
            EliminationPlan::new(&rates, UNLIMITED).unwrap().factor(&rates, 1.0, 0.0).stationary().unwrap();
        assert_close(stationary[0], 0.4995, 1e-12);
        assert_close(stationary[400 - 30], 0.4995e-90, 1e-12);
    }
}
