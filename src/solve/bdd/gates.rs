//! The structure function as static gates over independent basic events. True means down.

use rustc_hash::FxHashSet;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Gate {
    Constant(bool),
    Event(usize),
    Not([usize; 1]),
    Xor([usize; 2]),
    AtLeast(usize, Vec<usize>),
}

/// Each gate comes after its inputs. Constants are folded away, so only a root can be one.
#[derive(Clone, Default)]
pub struct Gates(pub Vec<Gate>);

impl Gate {
    pub fn inputs(&self) -> &[usize] {
        match self {
            Self::Constant(_) | Self::Event(_) => &[],
            Self::Not(inputs) => inputs,
            Self::Xor(inputs) => inputs,
            Self::AtLeast(_, inputs) => inputs,
        }
    }

    /// True for an `all` and false for an `any`.
    pub fn needs_all(&self) -> Option<bool> {
        match self {
            Self::AtLeast(count, inputs) if *count == 1 || *count == inputs.len() => Some(*count > 1),
            _ => None,
        }
    }
}

impl Gates {
    pub fn add(&mut self, gate: Gate) -> usize {
        self.0.push(gate);
        self.0.len() - 1
    }

    pub fn not(&mut self, input: usize) -> usize {
        match self.0[input] {
            Gate::Constant(truth) => self.add(Gate::Constant(!truth)),
            Gate::Not([inner]) => inner,
            _ => self.add(Gate::Not([input])),
        }
    }

    pub fn xor(&mut self, first: usize, second: usize) -> usize {
        match (&self.0[first], &self.0[second]) {
            (Gate::Constant(false), _) => second,
            (Gate::Constant(true), _) => self.not(second),
            (_, Gate::Constant(_)) => self.xor(second, first),
            _ => self.add(Gate::Xor([first, second])),
        }
    }

    pub fn at_least(&mut self, count: usize, mut inputs: Vec<usize>) -> usize {
        let count = count.saturating_sub(inputs.iter().filter(|&&input| self.0[input] == Gate::Constant(true)).count());
        inputs.retain(|&input| !matches!(self.0[input], Gate::Constant(_)));
        if count == 0 || count > inputs.len() {
            return self.add(Gate::Constant(count == 0));
        } else if count == 1 || count == inputs.len() {
            let mut seen = FxHashSet::default();
            inputs.retain(|&input| seen.insert(input));
        }
        if inputs.len() == 1 { inputs[0] } else { self.add(Gate::AtLeast(count.min(inputs.len()), inputs)) }
    }

    pub fn any(&mut self, inputs: Vec<usize>) -> usize {
        self.at_least(1, inputs)
    }

    pub fn all(&mut self, inputs: Vec<usize>) -> usize {
        self.at_least(inputs.len(), inputs)
    }

    /// Down when no path of working members leads from the source to the sink.
    ///
    /// A sweep from the source follows every arrow that points forwards. A path without a loop goes against the sweep
    /// at most once for each arrow that points back, so that many more sweeps find all paths.
    pub fn paths(&mut self, arrows: &[(Option<usize>, Option<usize>)], members: &[usize]) -> usize {
        let order = sweep_order(arrows, members.len());
        let mut places = vec![usize::MAX; members.len()];
        order.iter().enumerate().for_each(|(place, &member)| places[member] = place);
        let mut feeds = vec![Vec::new(); members.len() + 1];
        arrows.iter().for_each(|&(from, to)| feeds[to.unwrap_or(members.len())].push(from));
        let is_fed_from_later =
            |member: &&usize| feeds[**member].iter().flatten().any(|&from| places[from] > places[**member]);
        let (never, always) = (self.add(Gate::Constant(false)), self.add(Gate::Constant(true)));
        let mut cut_off = vec![always; members.len()];
        let unfed = |gates: &mut Self, cut_off: &[usize], member: usize| {
            gates.all(feeds[member].iter().map(|from| from.map_or(never, |from| cut_off[from])).collect())
        };
        for _ in 0..=order.iter().filter(is_fed_from_later).count() {
            for &member in &order {
                let unfed = unfed(self, &cut_off, member);
                cut_off[member] = self.any(vec![members[member], unfed]);
            }
        }
        unfed(self, &cut_off, members.len())
    }

    /// The fan-out of each gate under a root. The root counts as read once.
    pub fn fan_out(&self, root: usize) -> Vec<usize> {
        let mut fan_out = vec![0; self.0.len()];
        fan_out[root] = 1;
        for gate in (0..=root).rev() {
            if fan_out[gate] > 0 {
                self.0[gate].inputs().iter().for_each(|&input| fan_out[input] += 1);
            }
        }
        fan_out
    }
}

/// The members that the source reaches, in topological order as far as loops allow, and otherwise breadth first.
fn sweep_order(arrows: &[(Option<usize>, Option<usize>)], members: usize) -> Vec<usize> {
    let (mut next, mut pending_inputs) = (vec![Vec::new(); members + 1], vec![0; members]);
    for &(from, to) in arrows {
        if let Some(to) = to {
            next[from.unwrap_or(members)].push(to);
            pending_inputs[to] += 1;
        }
    }
    let (mut order, mut seen, mut frontier, mut latest) = (Vec::new(), vec![false; members], Vec::new(), members);
    loop {
        for &to in &next[latest] {
            pending_inputs[to] -= 1;
            frontier.extend((!std::mem::replace(&mut seen[to], true)).then_some(to));
        }
        if frontier.is_empty() {
            return order;
        }
        latest = frontier.remove(frontier.iter().position(|&member| pending_inputs[member] == 0).unwrap_or(0));
        order.push(latest);
    }
}
