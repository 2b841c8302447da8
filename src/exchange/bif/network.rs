//! A network as a BIF file states it, and the checks that it is complete and acyclic.

use rustc_hash::FxHashSet;

use crate::exchange::Converted;
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};

/// A row further than this from summing to 1 is an error. Rounding to two decimals can leave 0.01.
pub const MAX_ROUNDING: f64 = 0.0101;

pub struct Network {
    pub name: String,
    pub nodes: Vec<Variable>,
}

pub struct Variable {
    pub name: String,
    pub outcomes: Vec<String>,
    pub parents: Vec<usize>,
    /// The first matching row counts.
    pub rows: Vec<CptRow>,
    pub(super) span: Span,
}

/// A row of a conditional probability table.
pub struct CptRow {
    /// Each parent's outcome, or `None` in the default row, which matches any.
    pub keys: Vec<Option<usize>>,
    pub probabilities: Vec<f64>,
    pub(super) span: Span,
}

impl Network {
    pub(super) fn checked_row(&self, node: usize, row: CptRow) -> Converted<CptRow> {
        match row.probabilities.iter().sum::<f64>() {
            sum if (sum - 1.0).abs() <= MAX_ROUNDING => Ok(row),
            sum => Err(Diagnostic::error(
                row.span,
                format!("a row of `{}` sums to {}, not 1", self.nodes[node].name, rounded(sum)),
            )),
        }
    }
    pub(super) fn check_rows(&self, node: &Variable) -> Converted<()> {
        if node.rows.is_empty() {
            return Err(Diagnostic::error(node.span, format!("`{}` has no probabilities", node.name)));
        }
        let Some(keys) = self.missing_row(node) else { return Ok(()) };
        let outcomes: Vec<&str> =
            node.parents.iter().zip(keys).map(|(&parent, key)| &*self.nodes[parent].outcomes[key]).collect();
        Err(Diagnostic::error(node.span, format!("`{}` has no row for `({})`", node.name, outcomes.join(", "))))
    }

    fn missing_row(&self, node: &Variable) -> Option<Vec<usize>> {
        // A default row has no keys, and leaves nothing missing.
        let present: FxHashSet<Vec<usize>> =
            node.rows.iter().map(|row| row.keys.iter().copied().collect()).collect::<Option<_>>()?;
        let mut keys = vec![0; node.parents.len()];
        while present.contains(&keys) {
            let place =
                (0..keys.len()).rfind(|&place| keys[place] + 1 < self.nodes[node.parents[place]].outcomes.len())?;
            keys[place] += 1;
            keys[place + 1..].fill(0);
        }
        Some(keys)
    }

    /// Finds a cycle by Kahn's algorithm: nodes that a topological sort leaves lie on a cycle or below one.
    pub(super) fn check_acyclic(&self) -> Converted<()> {
        let mut children = vec![Vec::new(); self.nodes.len()];
        for (child, node) in self.nodes.iter().enumerate() {
            node.parents.iter().for_each(|&parent| children[parent].push(child));
        }
        let mut waiting: Vec<usize> = self.nodes.iter().map(|node| node.parents.len()).collect();
        let mut free: Vec<usize> = (0..waiting.len()).filter(|&node| waiting[node] == 0).collect();
        while let Some(parent) = free.pop() {
            for &child in &children[parent] {
                waiting[child] -= 1;
                free.extend((waiting[child] == 0).then_some(child));
            }
        }
        let stays = |node: &usize| waiting[*node] > 0;
        let parent = |&node: &usize| self.nodes[node].parents.iter().copied().find(stays);
        // As many steps up as there are nodes must end on the cycle itself.
        match std::iter::successors((0..waiting.len()).find(stays), parent).nth(waiting.len()) {
            Some(node) => {
                let Variable { name, span, .. } = &self.nodes[node];
                Err(Diagnostic::error(*span, format!("`{name}` is its own ancestor")).help("a network has no cycles"))
            }
            None => Ok(()),
        }
    }
}
