//! Block diagrams and fault trees. Both are stated in terms of what has failed.
//!
//! The types are generic over how a number (`N`), a distribution (`L`) and a process (`P`) are held, so that the
//! solvers get the same shape with values in place of expressions.

use rustc_hash::{FxHashMap, FxHashSet};

pub use super::settings::Component;
use serde::{Deserialize, Serialize};

use super::{Distribution, ExprId, Id, Model, Placed, Process, Uncertainty};
use crate::source::Span;

/// The blocks and common causes that one measure depends on.
#[derive(Debug)]
pub struct Measured {
    pub structure: Structure,
    pub uncertainty: Uncertainty,
    /// The whole tree, if this is the gate of some of its sequences.
    pub event_tree: Option<std::sync::Arc<EventTree>>,
}

/// An event tree with its transfers followed.
#[derive(Debug)]
pub struct EventTree {
    pub name: String,
    pub frequency: Option<Placed>,
    /// Its root holds every column.
    pub columns: Id<Measured>,
    pub sequences: Vec<Sequence>,
}

#[derive(Clone, Debug)]
pub struct Sequence {
    pub outcomes: Vec<ColumnOutcome>,
    pub end: std::sync::Arc<str>,
}

#[derive(Clone, Debug)]
pub struct ColumnOutcome {
    pub column: std::sync::Arc<str>,
    pub block: usize,
    pub has_failed: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Structure<N = Placed, L = Id<Distribution>, P = Id<Process>> {
    /// Each group comes after its members, and the root is last.
    pub blocks: Vec<Block<N, L, P>>,
    pub causes: Vec<CommonCause<N, L>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Block<N = Placed, L = Id<Distribution>, P = Id<Process>> {
    /// Empty for a group that is written inside another.
    pub name: String,
    pub span: Span,
    pub kind: BlockKind<N, L, P>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BlockKind<N = Placed, L = Id<Distribution>, P = Id<Process>> {
    Component(Box<Component<N, L>>),
    Process(P),
    /// A condition in a gate: 1 if the event has occurred.
    Constant(N),
    Group(Group<N, L>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kijima {
    /// Type I: a repair acts on the age gained since the last repair.
    LastRun,
    /// Type II: a repair acts on the whole virtual age.
    WholeAge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Crew {
    /// Parts with the same pool share one repair queue.
    pub pool: usize,
    pub size: usize,
}

/// A shelf of spare parts under a base-stock policy: each item that is taken is ordered again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Stock<L = Id<Distribution>> {
    /// Parts with the same number share one shelf.
    pub shelf: usize,
    pub count: usize,
    pub lead_time: L,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Group<N = Placed, L = Id<Distribution>> {
    pub logic: Logic<N>,
    pub members: Vec<usize>,
    pub crews: Option<usize>,
    pub ageing: Ageing,
    pub tolerates: Option<L>,
    pub downtime_cost: Option<N>,
    /// Whether its capacity is the sum of its running members', and not the least. Set only where capacity is measured.
    pub adds_capacities: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Logic<N = Placed> {
    /// Down when at least so many members are.
    Failed(usize),
    Not,
    Xor,
    /// A priority-AND gate: down while all members are, if their latest failures came in their order.
    InOrder,
    /// What one `standby` sees of a spare that others share: down while the spare is, or while another has taken it.
    SharedSpare,
    /// Arrows between the places of members in the group. `None` is the source or the sink.
    Paths(Vec<(Option<usize>, Option<usize>)>),
    Standby {
        need: usize,
        switch: Option<N>,
    },
    LoadShare {
        need: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Ageing {
    Always,
    SystemUp,
    BranchUp,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CommonCause<N = Placed, L = Id<Distribution>> {
    pub name: String,
    pub span: Span,
    pub members: Vec<usize>,
    /// `None` if it has a trigger, and in the result of [`Structure::outline`].
    pub strength: Option<Strength<N, L>>,
    /// A group that is never down, whose one member triggers it. In the structure of a measure, the root holds it.
    pub trigger: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Strength<N = Placed, L = Id<Distribution>> {
    Rate(N),
    /// A share of their rate. With the lives of all members, also of those that the measure does not see.
    Share(N, Vec<L>),
    /// The same for a share of their probabilities of being failed at the start.
    ShareOnDemand(N, Vec<N>),
    /// The probability that it strikes at the start. It never does later.
    OnDemand(N),
}

impl<N, L> Component<N, L> {
    /// Whether a test or a replacement takes it out of service.
    pub fn has_planned_outages(&self) -> bool {
        self.test_duration.is_some() || self.replace_duration.is_some()
    }

    /// The shelf that its repairs draw on.
    pub fn shelf(&self) -> Option<usize> {
        self.repair.as_ref().and(self.stock.as_ref()).map(|stock| stock.shelf)
    }
}

impl<N, L> CommonCause<N, L> {
    /// Follows the blocks to their new places.
    pub fn renumber(&mut self, place_of: impl Fn(usize) -> usize) {
        self.members.iter_mut().chain(&mut self.trigger).for_each(|block| *block = place_of(*block));
    }
    /// Whether it may strike after the start.
    pub fn is_shock(&self) -> bool {
        matches!(self.strength, Some(Strength::Rate(_) | Strength::Share(..)))
    }
}

/// Turns what a structure holds into another form.
pub trait Convert {
    type Number;
    type BoundDistribution;
    type Process;
    fn number(&mut self, number: Placed) -> Self::Number;
    fn law(&mut self, distribution: Id<Distribution>) -> Self::BoundDistribution;
    fn process(&mut self, process: Id<Process>) -> Self::Process;
}

impl Default for Structure {
    fn default() -> Self {
        Self { blocks: Vec::new(), causes: Vec::new() }
    }
}

impl<N, L> Group<N, L> {
    pub fn new(logic: Logic<N>, members: Vec<usize>) -> Self {
        Self {
            logic,
            members,
            crews: None,
            ageing: Ageing::Always,
            tolerates: None,
            downtime_cost: None,
            adds_capacities: false,
        }
    }

    /// Keeps blocks in a structure without letting them bring it down.
    pub fn never_down(members: Vec<usize>) -> Self {
        Self::new(Logic::Failed(members.len() + 1), members)
    }

    /// Whether its members depend on each other through it, or their order matters to it.
    pub fn is_dynamic(&self) -> bool {
        self.sets_speeds() || matches!(self.logic, Logic::InOrder)
    }

    /// Whether it decides how fast the parts that it holds age.
    pub fn sets_speeds(&self) -> bool {
        self.ageing != Ageing::Always || self.shares_work()
    }

    pub fn shares_work(&self) -> bool {
        matches!(self.logic, Logic::Standby { .. } | Logic::LoadShare { .. })
    }

    /// How many failed members bring it down, if it is that kind of group. Their order and other groups are left aside.
    pub fn threshold(&self) -> Option<usize> {
        match self.logic {
            Logic::Failed(count) => Some(count),
            Logic::InOrder | Logic::SharedSpare => Some(self.members.len()),
            Logic::Standby { need, .. } | Logic::LoadShare { need } => Some(self.members.len() + 1 - need),
            Logic::Not | Logic::Xor | Logic::Paths(_) => None,
        }
    }
}

impl<N, L, P> Block<N, L, P> {
    pub fn component(&self) -> Option<&Component<N, L>> {
        if let BlockKind::Component(component) = &self.kind { Some(component) } else { None }
    }

    pub fn group(&self) -> Option<&Group<N, L>> {
        if let BlockKind::Group(group) = &self.kind { Some(group) } else { None }
    }

    pub fn members(&self) -> &[usize] {
        self.group().map_or(&[], |group| &group.members)
    }

    /// Whether it is a non-coherent gate, which the failure of a member can bring up.
    pub fn negates(&self) -> bool {
        self.group().is_some_and(|group| matches!(group.logic, Logic::Not | Logic::Xor))
    }

    pub fn is_shared_spare(&self) -> bool {
        self.group().is_some_and(|group| matches!(group.logic, Logic::SharedSpare))
    }

    /// Its settings `repair_cost`, `replace_cost`, `test_cost` and `downtime_cost`, as far as it can have them.
    pub fn costs_mut(&mut self) -> Vec<&mut Option<N>> {
        match &mut self.kind {
            BlockKind::Component(part) => {
                vec![&mut part.repair_cost, &mut part.replace_cost, &mut part.test_cost, &mut part.downtime_cost]
            }
            BlockKind::Group(group) => vec![&mut group.downtime_cost],
            BlockKind::Process(_) | BlockKind::Constant(_) => Vec::new(),
        }
    }

    pub fn downtime_cost(&self) -> Option<&N> {
        self.component().map_or_else(|| self.group()?.downtime_cost.as_ref(), |part| part.downtime_cost.as_ref())
    }

    pub fn is_part(&self) -> bool {
        matches!(self.kind, BlockKind::Component(_) | BlockKind::Process(_))
    }
}

/// Some blocks and all that they hold, in order.
pub fn held_by<N, L, P>(blocks: &[Block<N, L, P>], roots: &[usize]) -> Vec<usize> {
    let (mut seen, mut pending) = (FxHashSet::default(), roots.to_vec());
    while let Some(block) = pending.pop() {
        if seen.insert(block) {
            pending.extend(blocks[block].members());
        }
    }
    let mut held: Vec<usize> = seen.into_iter().collect();
    held.sort_unstable();
    held
}

impl<N: Clone, L: Clone, P: Clone> Structure<N, L, P> {
    pub fn root(&self) -> usize {
        self.blocks.len() - 1
    }

    pub fn held_by(&self, roots: &[usize]) -> Vec<usize> {
        held_by(&self.blocks, roots)
    }

    /// The structure of some blocks alone, and where each block that it kept now stands.
    pub fn only(&self, roots: &[usize]) -> (Self, FxHashMap<usize, usize>) {
        let held = self.held_by(roots);
        let places: FxHashMap<usize, usize> = held.iter().copied().zip(0..).collect();
        let moved = |members: &[usize]| members.iter().filter_map(|member| places.get(member)).copied().collect();
        let blocks = held.iter().map(|&block| {
            let mut block = self.blocks[block].clone();
            if let BlockKind::Group(group) = &mut block.kind {
                group.members = moved(&group.members);
            }
            block
        });
        let cause = |cause: &CommonCause<N, L>| {
            let trigger = match cause.trigger {
                Some(trigger) => Some(*places.get(&trigger)?),
                None => None,
            };
            let members: Vec<usize> = moved(&cause.members);
            (!members.is_empty()).then(|| CommonCause { members, trigger, ..cause.clone() })
        };
        (Self { blocks: blocks.collect(), causes: self.causes.iter().filter_map(cause).collect() }, places)
    }

    pub fn has_triggers(&self) -> bool {
        self.causes.iter().any(|cause| cause.trigger.is_some())
    }

    /// The logic alone, which is all that cut sets depend on.
    pub fn outline(&self) -> Self {
        let mut outline = self.clone();
        for block in &mut outline.blocks {
            match &mut block.kind {
                BlockKind::Group(group) => {
                    let logic = group.threshold().map_or(group.logic.clone(), Logic::Failed);
                    *group = Group::new(logic, std::mem::take(&mut group.members));
                }
                BlockKind::Constant(_) => {}
                part => *part = BlockKind::Component(Box::default()),
            }
        }
        outline.causes.iter_mut().for_each(|cause| cause.strength = None);
        outline
    }

    /// Whether each part is failed or not from the start, and stays so.
    pub fn is_timeless(&self) -> bool {
        !self.causes.iter().any(CommonCause::is_shock)
            && self.blocks.iter().all(|block| match &block.kind {
                BlockKind::Component(component) => {
                    component.life.is_none() && component.repair.is_none() && !component.has_planned_outages()
                }
                BlockKind::Process(_) => false,
                BlockKind::Group(group) => group.tolerates.is_none(),
                BlockKind::Constant(_) => true,
            })
    }

    /// A part that can fail and is never repaired, so that in the long run it has failed.
    pub fn wearing_out(&self) -> Option<&Block<N, L, P>> {
        let struck: FxHashSet<usize> = self
            .causes
            .iter()
            .filter(|cause| cause.is_shock() || cause.trigger.is_some() && !self.is_timeless())
            .flat_map(|cause| cause.members.iter().copied())
            .collect();
        self.blocks.iter().enumerate().find_map(|(place, block)| {
            let part = block.component()?;
            (part.repair.is_none() && (part.life.is_some() || struck.contains(&place))).then_some(block)
        })
    }
}

impl Structure {
    pub fn convert<C: Convert>(&self, to: &mut C) -> Structure<C::Number, C::BoundDistribution, C::Process> {
        let blocks = self.blocks.iter().map(|Block { name, span, kind }| {
            let kind = match kind {
                BlockKind::Component(component) => BlockKind::Component(Box::new(component.convert(to))),
                BlockKind::Process(process) => BlockKind::Process(to.process(*process)),
                BlockKind::Constant(truth) => BlockKind::Constant(to.number(*truth)),
                BlockKind::Group(group) => BlockKind::Group(group.convert(to)),
            };
            Block { name: name.clone(), span: *span, kind }
        });
        let blocks = blocks.collect();
        let causes = self.causes.iter().map(|cause| {
            let strength = cause.strength.as_ref().map(|strength| match strength {
                Strength::Rate(rate) => Strength::Rate(to.number(*rate)),
                Strength::Share(share, lives) => {
                    Strength::Share(to.number(*share), lives.iter().map(|&life| to.law(life)).collect())
                }
                Strength::ShareOnDemand(share, chances) => Strength::ShareOnDemand(
                    to.number(*share),
                    chances.iter().map(|&chance| to.number(chance)).collect(),
                ),
                Strength::OnDemand(chance) => Strength::OnDemand(to.number(*chance)),
            });
            CommonCause {
                name: cause.name.clone(),
                span: cause.span,
                members: cause.members.clone(),
                strength,
                trigger: cause.trigger,
            }
        });
        Structure { blocks, causes: causes.collect() }
    }
}

impl Group {
    fn convert<C: Convert>(&self, to: &mut C) -> Group<C::Number, C::BoundDistribution> {
        let logic = match self.logic {
            Logic::Failed(count) => Logic::Failed(count),
            Logic::Not => Logic::Not,
            Logic::Xor => Logic::Xor,
            Logic::InOrder => Logic::InOrder,
            Logic::SharedSpare => Logic::SharedSpare,
            Logic::Paths(ref arrows) => Logic::Paths(arrows.clone()),
            Logic::Standby { need, switch } => Logic::Standby { need, switch: switch.map(|switch| to.number(switch)) },
            Logic::LoadShare { need } => Logic::LoadShare { need },
        };
        let tolerates = self.tolerates.map(|time| to.law(time));
        let downtime_cost = self.downtime_cost.map(|cost| to.number(cost));
        let Self { crews, ageing, adds_capacities, .. } = *self;
        Group { logic, members: self.members.clone(), crews, ageing, tolerates, downtime_cost, adds_capacities }
    }
}

impl Model {
    /// Every expression that a structure is made of.
    pub fn expressions_in_structure(&self, structure: &Structure) -> Vec<ExprId> {
        let mut collector = Collector { model: self, found: Vec::new() };
        structure.convert(&mut collector);
        collector.found
    }
}

struct Collector<'a> {
    model: &'a Model,
    found: Vec<ExprId>,
}

impl Convert for Collector<'_> {
    type Number = ();
    type BoundDistribution = ();
    type Process = ();

    fn number(&mut self, number: Placed) {
        self.found.push(number.id);
    }

    fn law(&mut self, distribution: Id<Distribution>) {
        self.model.expressions_of(distribution, &mut self.found);
    }

    fn process(&mut self, process: Id<Process>) {
        self.found.extend(self.model.expressions_in(&self.model.processes[process]));
    }
}
