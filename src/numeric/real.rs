//! A float that can be compared, ordered and hashed, as part of a key.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use ordered_float::OrderedFloat;

use serde::{Deserialize, Serialize};

/// It compares as [`OrderedFloat`] does, but has a hash that suits a multiplicative hasher.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Real(pub f64);

impl From<f64> for Real {
    fn from(value: f64) -> Self {
        Self(value)
    }
}

impl PartialEq for Real {
    fn eq(&self, other: &Self) -> bool {
        OrderedFloat(self.0) == OrderedFloat(other.0)
    }
}

impl Eq for Real {}

impl PartialOrd for Real {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Real {
    fn cmp(&self, other: &Self) -> Ordering {
        OrderedFloat(self.0).cmp(&OrderedFloat(other.0))
    }
}

impl Hash for Real {
    /// Round numbers differ only in their highest bits, and a multiplication carries nothing downwards. So those bits
    /// are folded into the lowest, or all lists of round numbers would share a few hashes.
    fn hash<H: Hasher>(&self, state: &mut H) {
        // Adding zero turns −0 into 0.
        let bits = if self.0.is_nan() { f64::NAN } else { self.0 + 0.0 }.to_bits();
        state.write_u64(bits ^ (bits >> 32) ^ (bits >> 52));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::hash::BuildHasher;

    use rustc_hash::FxBuildHasher;

    use super::*;

    #[test]
    fn equal_values_have_equal_hashes() {
        for pair in [[0.0, -0.0], [f64::NAN, -f64::NAN]].map(|pair| pair.map(Real)) {
            assert_eq!(pair[0], pair[1]);
            assert_eq!(FxBuildHasher.hash_one(pair[0]), FxBuildHasher.hash_one(pair[1]));
        }
    }

    #[test]
    fn lists_of_round_numbers_spread_over_a_table() {
        let size = 1 << 14;
        let list = |number: u32| Vec::from_iter((0..14).map(|bit| Real(f64::from((number >> bit) & 1))));
        let buckets: HashSet<u64> = (0..size).map(|n| FxBuildHasher.hash_one(list(n)) % u64::from(size)).collect();
        // Random hashes would fill 1 − 1/e of the buckets.
        assert!(buckets.len() > size as usize / 2, "{}", buckets.len());
    }
}
