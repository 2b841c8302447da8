//! The node store for BDDs and ZDDs: a unique table, and the if-then-else (ITE) operation with a computed table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hashbrown::HashTable;

pub type Edge = u32;
pub const FALSE: Edge = 0;
pub const TRUE: Edge = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiagramNode {
    /// The position of its variable in the order. The two terminals come after all variables.
    pub level: u32,
    pub low: Edge,
    pub high: Edge,
}

/// The budget of nodes or of ITE steps is spent.
pub struct BudgetSpent;

pub struct NodeStore {
    /// Each comes after those that it points to.
    pub nodes: Vec<DiagramNode>,
    /// For each node, the first parent whose newer child it is. Most lookups end here, next to what was just read. Only
    /// the other parents are in the unique table, where each lookup misses the processor's cache.
    first_parents: Vec<Edge>,
    unique: HashTable<Edge>,
    /// The computed table: a direct-mapped cache of the results of `ite`.
    computed: Vec<([Edge; 3], Edge)>,
    budget: usize,
    steps: usize,
    max_steps: usize,
    /// Another thread sets this to end the work as if the budget were spent.
    pub is_cancelled: Arc<AtomicBool>,
}

/// A multiply-xorshift hash, with odd constants whose bits are well mixed.
fn hash([a, b, c]: [u32; 3]) -> u64 {
    let mixed = (u64::from(a) << 32 | u64::from(b)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 32 ^ u64::from(c) << 7).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    mixed ^ mixed >> 32
}

impl DiagramNode {
    fn hash(self) -> u64 {
        hash([self.level, self.low, self.high])
    }
}

impl NodeStore {
    /// Limits the time of an operation that makes few nodes, in ITE steps for each node of the budget.
    const MAX_STEPS_PER_NODE: usize = 12;
    /// Making a node takes about as long as this many steps that find theirs.
    const STEPS_PER_NODE_COST: usize = 3;
    /// The computed table starts small, for the many tiny modules, and doubles at these numbers of nodes or steps a slot.
    const FIRST_SLOTS: usize = 16;
    const NODES_PER_SLOT: usize = 4;
    const STEPS_PER_SLOT: usize = 8;

    pub fn new(budget: usize) -> Self {
        let terminals = [FALSE, TRUE].map(|end| DiagramNode { level: u32::MAX, low: end, high: end });
        Self {
            nodes: terminals.to_vec(),
            first_parents: vec![FALSE; 2],
            unique: HashTable::new(),
            computed: vec![([FALSE; 3], FALSE); Self::FIRST_SLOTS],
            budget,
            steps: 0,
            max_steps: Self::MAX_STEPS_PER_NODE * budget,
            is_cancelled: Arc::default(),
        }
    }

    /// Sets the budget. Except in the last round, steps count against it as nodes do.
    pub fn allow(&mut self, budget: usize, is_last: bool) {
        self.budget = budget;
        self.max_steps = budget * if is_last { Self::MAX_STEPS_PER_NODE } else { Self::STEPS_PER_NODE_COST };
    }

    /// The work done so far, counted in nodes.
    pub fn effort(&self) -> usize {
        self.nodes.len().max(self.steps / Self::STEPS_PER_NODE_COST)
    }

    /// The unique node with these fields. The caller applies the reduction rule, which differs between BDDs and ZDDs.
    pub fn node(&mut self, node: DiagramNode) -> Result<Edge, BudgetSpent> {
        let Self { nodes, unique, first_parents, .. } = self;
        let (branch, edge) = (node.low.max(node.high) as usize, nodes.len() as Edge);
        match first_parents[branch] {
            FALSE => {}
            first if nodes[first as usize] == node => return Ok(first),
            _ if let Some(&known) = unique.find(node.hash(), |&edge| nodes[edge as usize] == node) => return Ok(known),
            _ => {}
        }
        if nodes.len() >= self.budget {
            return Err(BudgetSpent);
        }
        nodes.push(node);
        first_parents.push(FALSE);
        if first_parents[branch] == FALSE {
            first_parents[branch] = edge;
        } else {
            unique.insert_unique(node.hash(), edge, |&edge| nodes[edge as usize].hash());
        }
        if nodes.len() > Self::NODES_PER_SLOT * self.computed.len() {
            self.computed = self.computed.repeat(2);
        }
        Ok(edge)
    }

    pub fn variable(&mut self, level: usize) -> Result<Edge, BudgetSpent> {
        self.node(DiagramNode { level: level as u32, low: FALSE, high: TRUE })
    }

    pub fn level(&self, edge: Edge) -> u32 {
        self.nodes[edge as usize].level
    }

    /// The if-then-else operation. Commutative cases are normalised, so that they share an entry of the computed table.
    pub fn ite(&mut self, condition: Edge, then: Edge, otherwise: Edge) -> Result<Edge, BudgetSpent> {
        let then = if then == condition { TRUE } else { then };
        let otherwise = if otherwise == condition { FALSE } else { otherwise };
        let key = match (condition, then, otherwise) {
            (TRUE, ..) => return Ok(then),
            (FALSE, ..) => return Ok(otherwise),
            (_, TRUE, FALSE) => return Ok(condition),
            _ if then == otherwise => return Ok(then),
            (first, TRUE, second) => [first.max(second), TRUE, first.min(second)],
            (first, second, FALSE) => [first.max(second), first.min(second), FALSE],
            _ => [condition, then, otherwise],
        };
        let slot = |store: &Self| hash(key) as usize & (store.computed.len() - 1);
        if let (known, result) = self.computed[slot(self)]
            && known == key
        {
            return Ok(result);
        }
        self.steps += 1;
        if self.steps > self.max_steps || self.is_cancelled.load(Ordering::Relaxed) {
            return Err(BudgetSpent);
        } else if self.steps > Self::STEPS_PER_SLOT * self.computed.len() && self.computed.len() < self.budget {
            self.computed = self.computed.repeat(2);
        }
        let level = self.level(key[0]).min(self.level(key[1])).min(self.level(key[2]));
        let [a, b, c] = key.map(|edge| cofactors(&self.nodes, edge, level));
        let (low, high) = (self.ite(a.0, b.0, c.0)?, self.ite(a.1, b.1, c.1)?);
        let result = if low == high { low } else { self.node(DiagramNode { level, low, high })? };
        let slot = slot(self);
        self.computed[slot] = (key, result);
        Ok(result)
    }

    /// Copies the terminals and the nodes under a root, and returns them with the root's new index.
    pub fn extract(&self, root: Edge) -> (Vec<DiagramNode>, Edge) {
        let mut places = vec![0; root.max(TRUE) as usize + 1];
        (places[root as usize], places[TRUE as usize]) = (1, TRUE);
        for edge in (2..=root as usize).rev() {
            if places[edge] != 0 {
                (places[self.nodes[edge].low as usize], places[self.nodes[edge].high as usize]) = (1, 1);
            }
        }
        places[FALSE as usize] = FALSE;
        let mut kept = self.nodes[..2].to_vec();
        for edge in 2..=root as usize {
            if places[edge] != 0 {
                let DiagramNode { level, low, high } = self.nodes[edge];
                places[edge] = kept.len() as Edge;
                kept.push(DiagramNode { level, low: places[low as usize], high: places[high as usize] });
            }
        }
        (kept, places[root as usize])
    }
}

/// The negative and the positive cofactor of an edge for the variable of a level, which is not below the edge's own.
#[inline]
pub fn cofactors(nodes: &[DiagramNode], edge: Edge, level: u32) -> (Edge, Edge) {
    let node = nodes[edge as usize];
    if node.level == level { (node.low, node.high) } else { (edge, edge) }
}
