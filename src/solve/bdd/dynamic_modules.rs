//! Finds the dynamic modules: the smallest sets of parts that depend on each other, and so must be solved together.
//!
//! Spares, shared loads, ageing rules, `in_order`, crews, stocks and common causes join parts in a union-find structure.

use std::collections::BTreeMap;

use crate::solve::system::chain::Coverage;
use crate::solve::system::{Block, BlockKind, Group, Logic, Structure, recovers};
use crate::source::Span;

/// The joint distribution of more outputs than this would cost more than a larger module with fewer.
const MAX_OUTPUTS: usize = 6;

/// The event whose probability a question needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TopEvent {
    /// Whether it is down.
    Down,
    /// Whether it has ever been down.
    EverDown,
    /// Whether it is down in the long run, which can be solved for more modules than can a given time.
    DownInLongRun,
}

impl TopEvent {
    /// What the process of a module that recovers must get right.
    pub fn coverage(self) -> Coverage {
        match self {
            Self::Down => Coverage::AllTimes,
            Self::EverDown => Coverage::UntilFailure,
            Self::DownInLongRun => Coverage::LongRun,
        }
    }
}

/// A dynamic module, given by the blocks of it that the rest of the structure reads.
pub struct DynamicModule {
    pub outputs: Vec<usize>,
    /// Whether its one output stays down once it is.
    pub is_absorbing: bool,
}

/// Union-find over blocks, with path halving.
struct UnionFind(Vec<usize>);

impl UnionFind {
    fn new(count: usize) -> Self {
        Self((0..count).collect())
    }

    fn find(&mut self, mut item: usize) -> usize {
        while self.0[item] != item {
            self.0[item] = self.0[self.0[item]];
            item = self.0[item];
        }
        item
    }

    fn join(&mut self, items: &[usize]) {
        for pair in items.windows(2) {
            let (first, second) = (self.find(pair[0]), self.find(pair[1]));
            self.0[second] = first;
        }
    }
}

struct ModuleSearch<'a> {
    structure: &'a Structure,
    sets: UnionFind,
    is_dependent: Vec<bool>,
    is_absorbing: Vec<bool>,
    max_outputs: usize,
    /// Where each block stands in the structure that `outputs` made last.
    places: Vec<usize>,
}

/// The dynamic modules, and the structure with a new group for the members of an `any` or an `all` that lie in one
/// module. The root stays last.
pub fn find(structure: &Structure, top_event: TopEvent, has_one_output: bool) -> (Structure, Vec<DynamicModule>) {
    ModuleSearch::new(structure, if has_one_output { 1 } else { MAX_OUTPUTS }).run(top_event)
}

/// Like [`find`], but every part lies in a module, and every module has one output. The parts of each set in `tied`
/// share one. Gives those outputs, and where each block now stands.
pub fn independent_modules(
    structure: &Structure,
    top_event: TopEvent,
    tied: &[Vec<usize>],
) -> (Structure, Vec<usize>, Vec<usize>) {
    let mut search = ModuleSearch::new(structure, 1);
    tied.iter().for_each(|parts| search.join(parts));
    for (place, block) in structure.blocks.iter().enumerate() {
        if block.is_part() || block.group().is_some_and(|group| group.tolerates.is_some()) {
            search.join(&structure.held_by(&[place]));
        }
    }
    let (grown, modules) = search.run(top_event);
    (grown, modules.into_iter().map(|module| module.outputs[0]).collect(), search.places)
}

/// For each block that lies wholly in a dynamic module, a number for that. Every common cause and every tolerance makes
/// one, so that any other part can be solved alone.
pub fn modules_of_blocks(structure: &Structure) -> Vec<Option<usize>> {
    let mut search = ModuleSearch::new(structure, MAX_OUTPUTS);
    search.join_groups_and_crews();
    structure.causes.iter().for_each(|cause| search.join(&cause.members));
    for (place, block) in structure.blocks.iter().enumerate() {
        if block.group().is_some_and(|group| group.tolerates.is_some()) {
            search.join(&structure.held_by(&[place]));
        }
    }
    search.owners()
}

impl<'a> ModuleSearch<'a> {
    fn new(structure: &'a Structure, max_outputs: usize) -> Self {
        let (count, none) = (structure.blocks.len(), vec![false; structure.blocks.len()]);
        Self {
            structure,
            sets: UnionFind::new(count),
            is_dependent: none.clone(),
            is_absorbing: none,
            max_outputs,
            places: Vec::new(),
        }
    }

    fn run(&mut self, top_event: TopEvent) -> (Structure, Vec<DynamicModule>) {
        self.join_groups_and_crews();
        if top_event == TopEvent::EverDown {
            self.join_recovering_pieces();
        }
        loop {
            self.join_common_causes();
            match self.outputs() {
                Ok(found) => return found,
                // The innermost reader is joined first, which may leave the others with few enough outputs.
                Err(readers) if self.max_outputs == 1 => self.join(&self.structure.held_by(&readers[..1])),
                Err(readers) => self.join(&self.structure.held_by(&readers)),
            }
        }
    }

    fn join(&mut self, blocks: &[usize]) {
        let leaves: Vec<usize> =
            blocks.iter().copied().filter(|&block| self.structure.blocks[block].group().is_none()).collect();
        leaves.iter().for_each(|&leaf| self.is_dependent[leaf] = true);
        self.sets.join(&leaves);
    }

    fn join_groups_and_crews(&mut self) {
        let mut pools: BTreeMap<(usize, usize), Vec<usize>> = BTreeMap::new();
        let mut shelves: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (place, block) in self.structure.blocks.iter().enumerate() {
            if let Some(shelf) = block.component().and_then(|part| part.shelf()) {
                shelves.entry(shelf).or_default().push(place);
            }
            match &block.kind {
                BlockKind::Group(group) if group.is_dynamic() => {
                    self.join(&self.structure.held_by(&[place]));
                }
                BlockKind::Component(part) if let (Some(crew), Some(_)) = (part.crew, &part.repair) => {
                    pools.entry((crew.pool, crew.size)).or_default().push(place);
                }
                _ => {}
            }
        }
        for cause in &self.structure.causes {
            cause
                .trigger
                .into_iter()
                .for_each(|trigger| self.join(&self.structure.held_by(&[&[trigger], &cause.members[..]].concat())));
        }
        shelves.values().for_each(|parts| self.join(parts));
        pools.iter().filter(|&(&(_, size), parts)| parts.len() > size).for_each(|(_, parts)| self.join(parts));
    }

    /// A shock to independent, unrepaired parts is just one more basic event. Any other makes its members dependent.
    fn join_common_causes(&mut self) {
        let mut open: Vec<_> = self.structure.causes.iter().collect();
        while let Some(next) = open.iter().position(|cause| {
            cause.members.iter().any(|&member| self.is_dependent[member] || recovers(&self.structure.blocks[member]))
        }) {
            self.join(&open.swap_remove(next).members);
        }
    }

    /// A series has not failed yet if none of its independent pieces has. A piece that can recover is a dynamic module.
    fn join_recovering_pieces(&mut self) {
        let Structure { blocks, causes } = self.structure;
        let (root, mut pieces) = (self.structure.root(), UnionFind(self.sets.0.clone()));
        (0..root).for_each(|place| pieces.join(&[&[place], blocks[place].members()].concat()));
        causes.iter().for_each(|cause| pieces.join(&cause.members));
        let mut by_piece: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..root).for_each(|place| by_piece.entry(pieces.find(place)).or_default().push(place));
        let is_struck: Vec<usize> = causes.iter().map(|cause| pieces.find(cause.members[0])).collect();
        for (piece, places) in by_piece {
            let changes = |block: &Block| block.component().map_or(block.is_part(), |part| part.life.is_some());
            let any = |test: &dyn Fn(&Block) -> bool| places.iter().any(|&place| test(&blocks[place]));
            if any(&recovers) || any(&Block::negates) && (any(&changes) || is_struck.contains(&piece)) {
                self.join(&places);
                places.iter().for_each(|&place| self.is_absorbing[place] = true);
            }
        }
    }

    /// The module that each block lies in, if it lies wholly in one.
    fn owners(&mut self) -> Vec<Option<usize>> {
        let mut owners: Vec<Option<usize>> = Vec::new();
        for (place, block) in self.structure.blocks.iter().enumerate() {
            let owner = match block.members() {
                [] => self.is_dependent[place].then(|| self.sets.find(place)),
                members => {
                    owners[members[0]].filter(|&first| members.iter().all(|&member| owners[member] == Some(first)))
                }
            };
            owners.push(owner);
        }
        owners
    }

    /// The error lists the groups that read a module with too many outputs.
    fn outputs(&mut self) -> Result<(Structure, Vec<DynamicModule>), Vec<usize>> {
        let blocks = &self.structure.blocks;
        let owners = self.owners();
        let mut grown = Structure { blocks: Vec::new(), causes: self.structure.causes.clone() };
        let (mut places, mut found) = (Vec::new(), BTreeMap::<usize, (Vec<usize>, Vec<usize>)>::new());
        for (place, block) in blocks.iter().enumerate() {
            let owner = owners[place];
            let mut block = block.clone();
            if let BlockKind::Group(group) = &mut block.kind {
                let mut members: Vec<_> =
                    group.members.iter().map(|&member| (places[member], owners[member])).collect();
                if owner.is_none() {
                    gather(group, &mut members, &mut grown.blocks, block.span);
                    for (member, module) in members.iter().filter_map(|&(member, owner)| Some((member, owner?))) {
                        let (outputs, readers) = found.entry(module).or_default();
                        outputs.extend(
                            (outputs.len() <= self.max_outputs && !outputs.contains(&member)).then_some(member),
                        );
                        readers.push(place);
                    }
                }
                group.members = members.into_iter().map(|(member, _)| member).collect();
            }
            grown.blocks.push(block);
            places.push(grown.root());
        }
        if let Some(module) = owners[self.structure.root()] {
            found.entry(module).or_default().0.push(grown.root());
        }
        grown.causes.iter_mut().for_each(|cause| cause.renumber(|block| places[block]));
        self.places = places;
        let modules = found.into_iter().map(|(module, (outputs, readers))| match outputs.len() {
            count if count <= self.max_outputs => {
                Ok(DynamicModule { outputs, is_absorbing: self.is_absorbing[module] })
            }
            _ => Err(readers),
        });
        Ok((grown, modules.collect::<Result<_, _>>()?))
    }
}

/// In an `any` or an `all`, replaces the members of each dynamic module by one new group.
fn gather(group: &mut Group, members: &mut Vec<(usize, Option<usize>)>, blocks: &mut Vec<Block>, span: Span) {
    let needs_all = match group.logic {
        Logic::Failed(count) if count == 1 || count == members.len() => count > 1,
        _ => return,
    };
    let logic = |members: usize| Logic::Failed(if needs_all { members } else { 1 });
    let mut by_module: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    members.retain(|&(member, owner)| owner.map(|module| by_module.entry(module).or_default().push(member)).is_none());
    for (module, inside) in by_module {
        let mut output = inside[0];
        if inside.len() > 1 {
            output = blocks.len();
            blocks.push(Block {
                name: String::new(),
                span,
                kind: BlockKind::Group(Group::new(logic(inside.len()), inside)),
            });
        }
        members.push((output, Some(module)));
    }
    group.logic = logic(members.len());
}
