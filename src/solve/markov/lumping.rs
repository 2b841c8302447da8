//! Ordinary lumping of a continuous-time chain, by signature refinement.
//!
//! States are merged if they have the same label and the same rate into every other block. The chain of the blocks
//! then gives every measure of the labels exactly, from any start.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::chain::Chain;
use crate::numeric::sparse::Sparse;

/// Refinement is given up once the blocks are more than this fraction of the states, since it would save too little.
const MIN_REDUCTION: usize = 2;

/// The chain of the blocks with their labels, if it is much smaller and is found in so many rounds. The blocks are in
/// the order of their first states.
pub fn lumped<'a>(chain: &Chain<'a>, labels: &[f64], max_rounds: usize) -> Option<(Chain<'a>, Vec<f64>)> {
    let size = chain.size();
    let (mut blocks, mut firsts) = partition(size, |state, signature| signature.push((0, labels[state].to_bits())))?;
    for _ in 0..max_rounds {
        let (finer, new_firsts) = partition(size, |state, signature| {
            rates_to_blocks(&chain.rates, &blocks, state, signature);
            signature.push((blocks[state], 0));
        })?;
        if new_firsts.len() == firsts.len() {
            let row = |&state: &usize| {
                let mut row = Vec::new();
                rates_to_blocks(&chain.rates, &blocks, state, &mut row);
                row.into_iter().map(|(block, rate)| (block, f64::from_bits(rate)))
            };
            let (rates, mut start) = (Sparse::from_rows(firsts.iter().map(row)), vec![0.0; firsts.len()]);
            blocks.iter().zip(&chain.start).for_each(|(&block, probability)| start[block] += probability);
            let lumped = Chain { rates: Arc::new(rates), start, discrete: false, schedule: None };
            return Some((lumped, firsts.into_iter().map(|state| labels[state]).collect()));
        }
        (blocks, firsts) = (finer, new_firsts);
    }
    None
}

/// Blocks, each with the bits of a rate.
type Signature = Vec<(usize, u64)>;

/// The rates are added in order of size, so that equal sets of them give equal sums.
fn rates_to_blocks(rates: &Sparse, blocks: &[usize], state: usize, row: &mut Signature) {
    row.extend(
        rates
            .row(state)
            .map(|(next, rate)| (blocks[next], rate.to_bits()))
            .filter(|&(block, _)| block != blocks[state]),
    );
    row.sort_unstable();
    row.dedup_by(|later, kept| {
        if later.0 == kept.0 {
            kept.1 = (f64::from_bits(kept.1) + f64::from_bits(later.1)).to_bits();
        }
        later.0 == kept.0
    });
}

/// The block of each state, and the first state of each block.
fn partition(size: usize, sign: impl Fn(usize, &mut Signature)) -> Option<(Vec<usize>, Vec<usize>)> {
    let (mut known, mut signature, mut firsts) = (FxHashMap::<Signature, usize>::default(), Vec::new(), Vec::new());
    let block = |state: usize| {
        signature.clear();
        sign(state, &mut signature);
        known.get(&signature).copied().or_else(|| {
            known.insert(signature.clone(), firsts.len());
            firsts.push(state);
            (MIN_REDUCTION * firsts.len() <= size).then_some(firsts.len() - 1)
        })
    };
    let blocks = (0..size).map(block).collect::<Option<_>>()?;
    Some((blocks, firsts))
}
