//! The nodes of ordered binary decision diagrams, each made once.

use hashbrown::HashTable;

pub type Edge = u32;
pub const FALSE: Edge = 0;
pub const TRUE: Edge = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Node {
    /// The place of its variable in the order. Those of the two ends come after all others.
    pub level: u32,
    pub low: Edge,
    pub high: Edge,
}

/// The budget is spent.
pub struct Full;

pub struct Store {
    /// Each comes after those that it points to.
    pub nodes: Vec<Node>,
    /// For each node, the first whose later branch it is. Most nodes are found, or seen to be new, right there, next
    /// to what was just read; only the others are in the table, where each look is a miss of the processor's cache.
    first_parents: Vec<Edge>,
    unique: HashTable<Edge>,
    /// Earlier results of `choose`. A newer one may take the place of an older.
    recent: Vec<([Edge; 3], Edge)>,
    budget: usize,
    steps: usize,
    max_steps: usize,
}

fn hash([a, b, c]: [u32; 3]) -> u64 {
    let mixed = (u64::from(a) << 32 | u64::from(b)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let mixed = (mixed ^ mixed >> 32 ^ u64::from(c) << 7).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    mixed ^ mixed >> 32
}

impl Node {
    fn hash(self) -> u64 {
        hash([self.level, self.low, self.high])
    }
}

impl Store {
    const STEPS_FOR_EACH_NODE: usize = 12;
    /// Making a node takes about as long as this many steps that find theirs.
    const STEPS_LIKE_NODE: usize = 3;

    pub fn new(budget: usize) -> Self {
        let ends = [FALSE, TRUE].map(|end| Node { level: u32::MAX, low: end, high: end });
        Self {
            nodes: ends.to_vec(),
            first_parents: vec![FALSE; 2],
            unique: HashTable::new(),
            recent: vec![([FALSE; 3], FALSE); 16],
            budget,
            steps: 0,
            max_steps: Self::STEPS_FOR_EACH_NODE * budget,
        }
    }

    /// Unless this is the last chance, steps count against the budget as nodes do.
    pub fn allow(&mut self, budget: usize, is_last: bool) {
        self.budget = budget;
        self.max_steps = budget * if is_last { Self::STEPS_FOR_EACH_NODE } else { Self::STEPS_LIKE_NODE };
    }

    /// In nodes.
    pub fn effort(&self) -> usize {
        self.nodes.len().max(self.steps / Self::STEPS_LIKE_NODE)
    }

    /// The one node with these fields. Leaving out a needless node is up to the caller, as the rule differs by kind.
    pub fn node(&mut self, node: Node) -> Result<Edge, Full> {
        let Self { nodes, unique, first_parents, .. } = self;
        let (branch, edge) = (node.low.max(node.high) as usize, nodes.len() as Edge);
        match first_parents[branch] {
            FALSE => {}
            first if nodes[first as usize] == node => return Ok(first),
            _ if let Some(&known) = unique.find(node.hash(), |&edge| nodes[edge as usize] == node) => return Ok(known),
            _ => {}
        }
        if nodes.len() >= self.budget {
            return Err(Full);
        }
        nodes.push(node);
        first_parents.push(FALSE);
        if first_parents[branch] == FALSE {
            first_parents[branch] = edge;
        } else {
            unique.insert_unique(node.hash(), edge, |&edge| nodes[edge as usize].hash());
        }
        if nodes.len() > 4 * self.recent.len() {
            self.recent = self.recent.repeat(2);
        }
        Ok(edge)
    }

    pub fn variable(&mut self, level: usize) -> Result<Edge, Full> {
        self.node(Node { level: level as u32, low: FALSE, high: TRUE })
    }

    pub fn level(&self, edge: Edge) -> u32 {
        self.nodes[edge as usize].level
    }

    /// If, then, else.
    pub fn choose(&mut self, condition: Edge, then: Edge, otherwise: Edge) -> Result<Edge, Full> {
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
        let slot = |store: &Self| hash(key) as usize & (store.recent.len() - 1);
        if let (known, result) = self.recent[slot(self)]
            && known == key
        {
            return Ok(result);
        }
        self.steps += 1;
        if self.steps > self.max_steps {
            return Err(Full);
        } else if self.steps > 8 * self.recent.len() && self.recent.len() < self.budget {
            self.recent = self.recent.repeat(2);
        }
        let level = self.level(key[0]).min(self.level(key[1])).min(self.level(key[2]));
        let [a, b, c] = key.map(|edge| branches(&self.nodes, edge, level));
        let (low, high) = (self.choose(a.0, b.0, c.0)?, self.choose(a.1, b.1, c.1)?);
        let result = if low == high { low } else { self.node(Node { level, low, high })? };
        let slot = slot(self);
        self.recent[slot] = (key, result);
        Ok(result)
    }

    /// The two ends and the nodes under a root, with the root's new number.
    pub fn extract(&self, root: Edge) -> (Vec<Node>, Edge) {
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
                let Node { level, low, high } = self.nodes[edge];
                places[edge] = kept.len() as Edge;
                kept.push(Node { level, low: places[low as usize], high: places[high as usize] });
            }
        }
        (kept, places[root as usize])
    }
}

/// What an edge is with the variable of a level false, and with it true. The level is not below the edge's own.
#[inline]
pub fn branches(nodes: &[Node], edge: Edge, level: u32) -> (Edge, Edge) {
    let node = nodes[edge as usize];
    if node.level == level { (node.low, node.high) } else { (edge, edge) }
}
