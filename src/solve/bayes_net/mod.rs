//! Exact inference in Bayesian networks, by variable elimination on a bucket tree. See docs/methods/uncertainty.md.

mod factor;
mod joint;
mod order;
mod tree;

pub use factor::Factor;
pub use joint::Joint;

use self::factor::Weight;
use self::order::EliminationOrder;
use self::tree::{BucketTree, OutOfRange, Purpose};
use super::{Settings, Solved};
use crate::numeric::wide_float::WideFloat;
use crate::source::Diagnostic;
use crate::source::wording::significant;

/// Beyond this much work, asking for each variable by itself may be quicker, since each needs only its ancestors.
const MAX_SHARED_WORK: f64 = 3e7;
/// The wanted variables of a joint distribution are eliminated last if their combinations, or the tables that this
/// needs, are no more than this. They are then drawn directly, so that a rare outcome of one can be favoured.
const MAX_COMBINATIONS: f64 = 1e6;
/// An entry is one float.
const GIGABYTES_PER_ENTRY: f64 = 8e-9;

pub struct Network {
    /// Of one table. Inference holds a few at once.
    pub max_entries: f64,
    pub sizes: Vec<usize>,
    /// Table i gives the chances of variable i, which is its last, given earlier variables.
    pub tables: Vec<Factor>,
    /// Tables over one variable or none.
    pub evidence: Vec<Factor>,
}

pub enum Failure {
    ImpossibleEvidence,
    TooDense(Diagnostic),
}

/// A network cut down to what a question needs.
struct PrunedNetwork<'a> {
    network: &'a Network,
    tables: Vec<&'a Factor>,
    /// The outcomes that the evidence leaves no choice about.
    known: Vec<Option<usize>>,
    order: EliminationOrder,
}

impl Network {
    pub fn new(settings: &Settings) -> Self {
        Self { max_entries: settings.max_entries as f64, sizes: Vec::new(), tables: Vec::new(), evidence: Vec::new() }
    }

    /// Refuses a table that would not fit in memory.
    pub fn check_size(&self, entries: f64) -> Solved<()> {
        if entries <= self.max_entries {
            return Ok(());
        }
        let size =
            format!("{} entries ({} GB)", significant(entries, 2), significant(GIGABYTES_PER_ENTRY * entries, 2));
        let limit = Diagnostic::unlocated_limit(format!(
            "this network is too dense for exact inference: it needs a table of {size}"
        ));
        Err(limit.help("ask about fewer nodes, give the nodes fewer parents or outcomes, or raise `--max-entries`"))
    }

    /// Adds a variable, from its chances for each combination of its parents' outcomes.
    pub fn add(&mut self, parents: &[usize], size: usize, values: Vec<f64>) -> usize {
        self.sizes.push(size);
        self.tables.push(Factor { variables: [parents, &[self.tables.len()]].concat(), values });
        self.tables.len() - 1
    }

    /// Only the ancestors of the wanted and the observed variables can matter.
    fn pruned(&self, wanted: &[usize], last: &[usize]) -> PrunedNetwork<'_> {
        let mut known = vec![None; self.sizes.len()];
        let mut needed = vec![false; self.sizes.len()];
        wanted.iter().for_each(|&variable| needed[variable] = true);
        for Factor { variables, values } in self.evidence.iter().filter(|evidence| evidence.variables.len() == 1) {
            needed[variables[0]] = true;
            if values.iter().filter(|&&value| value > 0.0).count() == 1 {
                known[variables[0]] = values.iter().position(|&value| value > 0.0);
            }
        }
        let mut tables: Vec<&Factor> = self.evidence.iter().collect();
        for (variable, table) in self.tables.iter().enumerate().rev() {
            if needed[variable] {
                table.variables.iter().for_each(|&parent| needed[parent] = true);
                tables.push(table);
            }
        }
        let free =
            |table: &&Factor| table.variables.iter().copied().filter(|&variable| known[variable].is_none()).collect();
        let scopes: Vec<Vec<usize>> = tables.iter().map(free).collect();
        let order = order::best(&self.sizes, &scopes.iter().map(Vec::as_slice).collect::<Vec<_>>(), last);
        PrunedNetwork { network: self, tables, known, order }
    }

    /// The number of variables that a question needs, and the entries of its largest table.
    pub fn size_for(&self, wanted: &[usize]) -> (usize, f64) {
        let pruned = self.pruned(wanted, &[]);
        (pruned.tables.len() - self.evidence.len(), pruned.order.largest)
    }

    /// The distribution of each wanted variable, given the evidence.
    pub fn marginals(&self, wanted: &[usize]) -> Result<Vec<Solved<Vec<f64>>>, Failure> {
        let together = self.pruned(wanted, &[]);
        if wanted.len() > 1 && together.order.total > MAX_SHARED_WORK {
            use rayon::prelude::*;
            let apart: Vec<PrunedNetwork<'_>> =
                wanted.par_iter().map(|&variable| self.pruned(&[variable], &[])).collect();
            if !together.order.fits(self.max_entries)
                || apart.iter().map(|pruned| pruned.order.total).sum::<f64>() < together.order.total
            {
                let marginal = |(pruned, variable): (&PrunedNetwork<'_>, &usize)| match pruned.marginals(&[*variable]) {
                    Ok(mut marginals) => Ok(Ok(marginals.remove(0))),
                    Err(Failure::TooDense(limit)) => Ok(Err(limit)),
                    Err(impossible) => Err(impossible),
                };
                return apart.iter().zip(wanted).map(marginal).collect();
            }
        }
        Ok(together.marginals(wanted)?.into_iter().map(Ok).collect())
    }

    pub fn joint(&self, wanted: &[usize]) -> Result<Joint, Failure> {
        let combinations: f64 = wanted.iter().map(|&variable| self.sizes[variable] as f64).product();
        let max_entries = if combinations <= MAX_COMBINATIONS { self.max_entries } else { MAX_COMBINATIONS };
        let wanted_last = Some(self.pruned(wanted, wanted)).filter(|pruned| pruned.order.largest <= max_entries);
        let count = wanted_last
            .as_ref()
            .map_or(usize::MAX, |pruned| wanted.iter().filter(|&&variable| pruned.known[variable].is_none()).count());
        let pruned = wanted_last.unwrap_or_else(|| self.pruned(wanted, &[]));
        let conditionals =
            pruned.solve(Purpose::Conditionals, |tree| tree.conditionals(count), |tree| tree.conditionals(count))?;
        Ok(Joint { sizes: self.sizes.clone(), known: pruned.known, conditionals, wanted: wanted.to_vec() })
    }
}

impl PrunedNetwork<'_> {
    fn marginals(&self, wanted: &[usize]) -> Result<Vec<Vec<f64>>, Failure> {
        let all = self.solve(Purpose::Marginals, |tree| tree.marginals(), |tree| tree.marginals())?;
        let certain = |variable: usize, known: usize| {
            (0..self.network.sizes[variable]).map(|outcome| f64::from(outcome == known)).collect()
        };
        Ok(wanted
            .iter()
            .map(|&variable| {
                self.known[variable].map_or_else(|| all[variable].clone(), |known| certain(variable, known))
            })
            .collect())
    }

    fn solve<T>(
        &self,
        purpose: Purpose,
        plain: impl Fn(BucketTree<'_, f64>) -> Result<T, OutOfRange>,
        wide: impl Fn(BucketTree<'_, WideFloat>) -> Result<T, OutOfRange>,
    ) -> Result<T, Failure> {
        self.network.check_size(self.order.largest).map_err(Failure::TooDense)?;
        if !self.order.fits(self.network.max_entries) {
            let message = format!(
                "this network is too large for exact inference: its tables need {} entries in all",
                significant(self.order.total, 2)
            );
            return Err(Failure::TooDense(
                Diagnostic::unlocated_limit(message).help("ask about fewer nodes, or raise `--max-entries`"),
            ));
        }
        let found = self.attempt(purpose, plain).or_else(|OutOfRange| self.attempt(purpose, wide));
        found.ok().flatten().ok_or(Failure::ImpossibleEvidence)
    }

    /// Gives nothing if the evidence is impossible.
    fn attempt<W: Weight, T>(
        &self,
        purpose: Purpose,
        read: impl Fn(BucketTree<'_, W>) -> Result<T, OutOfRange>,
    ) -> Result<Option<T>, OutOfRange> {
        let sizes = &self.network.sizes;
        let tree = BucketTree::new(
            sizes,
            self.tables.iter().map(|table| table.given(sizes, &self.known)).collect(),
            &self.order,
            purpose,
        )?;
        tree.is_possible.then(|| read(tree)).transpose()
    }
}
