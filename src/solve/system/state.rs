//! The discrete state of a system: what is down, what runs, and who waits for a spare or a crew. It holds no time.

use std::collections::VecDeque;

use super::model::{CompiledBlock, CompiledModel};
use super::{BlockKind, Logic};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Health {
    #[default]
    Working,
    /// Taken out of service by a proof test, and not failed.
    InTest,
    /// Taken out of service for a planned renewal, and not failed.
    InReplacement,
    /// Failed, until a proof test finds it.
    Hidden,
    /// In the queue for an item of a stock.
    AwaitingSpare,
    /// In the queue for a crew.
    Waiting,
    InRepair,
    /// For good.
    Failed,
}

/// Of a member of a `standby`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Role {
    #[default]
    Idle,
    Running,
    /// Its switch has failed, and there is nothing in it to repair.
    Stuck,
}

#[derive(Clone)]
pub struct SystemState {
    pub(super) blocks: Vec<BlockState>,
    pub(super) crews: Vec<CrewState>,
    pub(super) shelves: Vec<ShelfState>,
    /// The active groups that have yet to respond to the present event, the outermost first.
    pub(super) pending: Vec<usize>,
    /// Counts the events since the start.
    pub event: u64,
    /// The first event of the present instant.
    pub instant: u64,
}

#[derive(Clone, Default)]
pub(super) struct CrewState {
    pub busy: usize,
    pub waiting: VecDeque<usize>,
}

#[derive(Clone, Default)]
pub(super) struct ShelfState {
    /// How many items have yet to arrive. Those beyond the size of the stock are owed to the waiting parts.
    pub on_order: usize,
    pub waiting: VecDeque<usize>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct BlockState {
    /// As the groups above it see it.
    pub is_down: bool,
    /// By its members alone, whatever it tolerates.
    pub has_outage: bool,
    /// Whether the clock of its tolerance has been started for the present outage.
    pub is_timed: bool,
    pub health: Health,
    pub role: Role,
    pub failed_members: u32,
    /// For `in_order`, a bit for each member that went down while the next was down already, and both still are.
    pub out_of_order: u32,
    pub parent: Parent,
    /// The event in which it last went down or came up.
    pub changed_in: u64,
    /// For a part or a process: the speed of ageing that its duty gives it, and whether an ageing rule stops it.
    pub duty: f64,
    pub is_stopped: bool,
}

/// Most blocks stand in one plain vote. That is copied here, so that a change climbs without a look at the model.
#[derive(Clone, Copy, Default)]
pub(super) enum Parent {
    None,
    Vote {
        parent: u32,
        threshold: u32,
    },
    #[default]
    Other,
}

impl Parent {
    fn of(node: &CompiledBlock<'_>, nodes: &[CompiledBlock<'_>]) -> Self {
        match (&node.parents[..], &node.ageing_groups[..]) {
            ([], []) => Self::None,
            (&[parent], []) => nodes[parent]
                .plain_threshold
                .map_or(Self::Other, |threshold| Self::Vote { parent: parent as u32, threshold }),
            _ => Self::Other,
        }
    }
}

impl SystemState {
    /// It must be reset before use.
    pub fn new(model: &CompiledModel<'_>) -> Self {
        Self {
            blocks: vec![BlockState::default(); model.nodes.len()],
            crews: vec![CrewState::default(); model.crews.len()],
            shelves: vec![ShelfState::default(); model.shelves.len()],
            pending: Vec::new(),
            event: 0,
            instant: 0,
        }
    }

    /// Every part and process is up, and the first members of each `standby` run. The active groups are pending.
    pub fn reset(&mut self, model: &CompiledModel<'_>) {
        (self.event, self.instant) = (0, 0);
        for crew in &mut self.crews {
            crew.busy = 0;
            crew.waiting.clear();
        }
        for shelf in &mut self.shelves {
            shelf.on_order = 0;
            shelf.waiting.clear();
        }
        for (place, node) in model.nodes.iter().enumerate() {
            let parent = Parent::of(node, &model.nodes);
            self.blocks[place] = BlockState { duty: 1.0, changed_in: u64::MAX, parent, ..BlockState::default() };
            let has_outage = match (node.leaf, &model.structure.blocks[place].kind) {
                (None, BlockKind::Constant(truth)) => truth.value.0 == 1.0,
                (None, BlockKind::Group(group)) => {
                    let failed = group.members.iter().filter(|&&member| self.is_down(member)).count();
                    self.blocks[place].failed_members = failed as u32;
                    if let Logic::Standby { need, .. } = group.logic {
                        group.members[..need].iter().for_each(|&member| self.blocks[member].role = Role::Running);
                    }
                    // The later views of a shared spare still have their roles from the last history.
                    if group.logic == Logic::SharedSpare { failed == 1 } else { self.has_outage(model, place, group) }
                }
                _ => continue,
            };
            self.blocks[place].has_outage = has_outage;
            self.blocks[place].is_down = has_outage && node.tolerance.is_none();
        }
        self.pending.clear();
        self.pending.extend(model.active_groups.iter().rev());
    }

    #[inline]
    pub(super) fn make_pending(&mut self, group: usize) {
        if let Err(place) = self.pending.binary_search_by(|other| group.cmp(other)) {
            self.pending.insert(place, group);
        }
    }

    /// Becomes a copy of another state of the same model, which has no pending groups, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.blocks.copy_from_slice(&other.blocks);
        for (crew, other) in self.crews.iter_mut().zip(&other.crews) {
            crew.busy = other.busy;
            crew.waiting.clone_from(&other.waiting);
        }
        for (shelf, other) in self.shelves.iter_mut().zip(&other.shelves) {
            shelf.on_order = other.on_order;
            shelf.waiting.clone_from(&other.waiting);
        }
        (self.event, self.instant) = (other.event, other.instant);
    }

    #[inline]
    pub fn is_down(&self, block: usize) -> bool {
        self.blocks[block].is_down
    }

    #[inline]
    pub fn is_root_down(&self) -> bool {
        self.is_down(self.blocks.len() - 1)
    }

    #[inline]
    pub fn health(&self, block: usize) -> Health {
        self.blocks[block].health
    }

    pub fn role(&self, block: usize) -> Role {
        self.blocks[block].role
    }

    /// How fast a part or a process ages.
    pub fn speed(&self, block: usize) -> f64 {
        if self.blocks[block].is_stopped { 0.0 } else { self.blocks[block].duty }
    }

    /// Whether a group has an outage that it still tolerates.
    pub fn tolerates_outage(&self, group: usize) -> bool {
        self.blocks[group].is_timed && !self.is_down(group)
    }

    #[inline]
    pub fn has_pending_groups(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Whether the same blocks are down, the same spares run, and as many items are on order.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.shelves.iter().zip(&other.shelves).all(|(own, other)| own.on_order == other.on_order)
            && self.blocks.iter().zip(&other.blocks).all(|(own, other)| {
                (own.is_down, own.role, own.out_of_order) == (other.is_down, other.role, other.out_of_order)
            })
    }
}
