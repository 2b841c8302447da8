//! Kernel tables that several solutions share.
//!
//! The parameter sets of an uncertain model, and the measures of one model, often have states whose stays are the same.
//! A table that is reused is charged to the budget as if it were built, so no result depends on what ran before.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::table::KernelTable;
use super::tabulate::Tabulator;
use crate::solve::{Attempt, BoundRule, Real};

/// The cache is emptied when it holds this many pieces of tables, which take about 100 MB.
const MAX_PIECES: usize = 750_000;

#[derive(Default)]
pub struct TableCache(Mutex<Contents>);

#[derive(Default)]
struct Contents {
    /// The tables, and the work that they took.
    tables: FxHashMap<Key, (Vec<Arc<KernelTable>>, usize)>,
    pieces: usize,
}

/// All that the tables of a range of entry times depend on.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    state: Vec<Real>,
    exits: Vec<(BoundRule, Vec<Option<usize>>)>,
    entries: [Real; 2],
    horizon: Real,
    tolerances: [Real; 3],
}

impl fmt::Debug for TableCache {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("TableCache")
    }
}

impl Tabulator<'_> {
    /// As [`Self::between`], but from the cache if they are there. `tables` starts empty.
    pub fn shared_between(&self, from: f64, to: f64, tables: &mut Vec<Arc<KernelTable>>) -> Attempt<()> {
        let key = Key {
            state: self.node.state.iter().copied().map(Real::from).collect(),
            exits: self.node.exits.iter().map(|exit| (exit.rule.clone(), exit.slots.clone())).collect(),
            entries: [from, to].map(Real::from),
            horizon: self.horizon.into(),
            tolerances: [self.accuracy.relative, self.accuracy.floor, self.settings.tolerance].map(Real::from),
        };
        let contents = || self.settings.kernel_tables.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = contents().tables.get(&key).cloned();
        if let Some((known, work)) = known {
            *tables = known;
            return self.budget.spend(work);
        }
        let (mut built, spent_before) = (Vec::new(), self.budget.spent.get());
        let outcome = self.between(from, to, &mut built);
        *tables = built.into_iter().map(Arc::new).collect();
        outcome?;
        let mut contents = contents();
        if contents.pieces > MAX_PIECES {
            *contents = Contents::default();
        }
        contents.pieces += tables.iter().map(|table| table.pieces.len()).sum::<usize>();
        contents.tables.insert(key, (tables.clone(), self.budget.spent.get() - spent_before));
        Ok(())
    }
}
