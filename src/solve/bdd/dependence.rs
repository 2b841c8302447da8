//! Finds the islands: the least sets of parts that must be solved together.

use std::collections::BTreeMap;

use crate::solve::system::{Block, BlockKind, Group, Logic, Structure, recovers};

/// The joint chances of more outputs than this would cost more than a larger island with fewer.
const MAX_OUTPUTS: usize = 6;

/// What a question needs to know of a structure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum View {
    /// Whether it is down.
    State,
    /// Whether it has ever been down.
    FirstFailure,
}

/// The blocks of an island that the rest of the structure reads.
pub struct Island {
    pub outputs: Vec<usize>,
    /// Whether its one output stays down once it is.
    pub is_final: bool,
}

/// Disjoint sets of blocks.
struct Sets(Vec<usize>);

impl Sets {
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

struct Search<'a> {
    structure: &'a Structure,
    sets: Sets,
    is_dependent: Vec<bool>,
    is_final: Vec<bool>,
}

/// Gathers the members of an `any` or an `all` that lie in one island into a new group, so the structure grows. The
/// root stays last.
pub fn islands(structure: &Structure, view: View) -> (Structure, Vec<Island>) {
    let count = structure.blocks.len();
    let mut search =
        Search { structure, sets: Sets::new(count), is_dependent: vec![false; count], is_final: vec![false; count] };
    search.tie_groups_and_crews();
    if view == View::FirstFailure {
        search.tie_what_recovers();
    }
    loop {
        search.tie_causes();
        match search.outputs() {
            Ok(found) => return found,
            Err(readers) => search.tie(&structure.held_by(&readers)),
        }
    }
}

impl Search<'_> {
    fn tie(&mut self, blocks: &[usize]) {
        let leaves: Vec<usize> =
            blocks.iter().copied().filter(|&block| self.structure.blocks[block].group().is_none()).collect();
        leaves.iter().for_each(|&leaf| self.is_dependent[leaf] = true);
        self.sets.join(&leaves);
    }

    fn tie_groups_and_crews(&mut self) {
        let mut pools: BTreeMap<(usize, usize), Vec<usize>> = BTreeMap::new();
        for (place, block) in self.structure.blocks.iter().enumerate() {
            match &block.kind {
                BlockKind::Group(group) if group.sets_speeds() => {
                    self.tie(&self.structure.held_by(&[place]));
                }
                BlockKind::Component(part) if let (Some(crew), Some(_)) = (part.crew, &part.repair) => {
                    pools.entry((crew.pool, crew.size)).or_default().push(place);
                }
                _ => {}
            }
        }
        pools.iter().filter(|&(&(_, size), parts)| parts.len() > size).for_each(|(_, parts)| self.tie(parts));
    }

    /// A shock to independent parts that are never repaired is just one more event. Any other ties its members.
    fn tie_causes(&mut self) {
        let mut open: Vec<_> = self.structure.causes.iter().collect();
        while let Some(next) = open.iter().position(|cause| {
            cause.members.iter().any(|&member| self.is_dependent[member] || recovers(&self.structure.blocks[member]))
        }) {
            self.tie(&open.swap_remove(next).members);
        }
    }

    /// A series has not failed yet if none of its independent pieces has. A piece that can come up again is an island.
    fn tie_what_recovers(&mut self) {
        let Structure { blocks, causes } = self.structure;
        let (root, mut pieces) = (self.structure.root(), Sets(self.sets.0.clone()));
        (0..root).for_each(|place| pieces.join(&[&[place], blocks[place].members()].concat()));
        causes.iter().for_each(|cause| pieces.join(&cause.members));
        let mut by_piece: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (0..root).for_each(|place| by_piece.entry(pieces.find(place)).or_default().push(place));
        let is_struck: Vec<usize> = causes.iter().map(|cause| pieces.find(cause.members[0])).collect();
        for (piece, places) in by_piece {
            let changes = |block: &Block| block.component().map_or(block.is_part(), |part| part.life.is_some());
            let any = |test: &dyn Fn(&Block) -> bool| places.iter().any(|&place| test(&blocks[place]));
            if any(&recovers) || any(&Block::negates) && (any(&changes) || is_struck.contains(&piece)) {
                self.tie(&places);
                places.iter().for_each(|&place| self.is_final[place] = true);
            }
        }
    }

    /// Fails with the groups that read an island with too many outputs.
    fn outputs(&mut self) -> Result<(Structure, Vec<Island>), Vec<usize>> {
        let blocks = &self.structure.blocks;
        let mut owners: Vec<Option<usize>> = Vec::new();
        let mut grown = Structure { blocks: Vec::new(), causes: self.structure.causes.clone() };
        let (mut places, mut found) = (Vec::new(), BTreeMap::<usize, (Vec<usize>, Vec<usize>)>::new());
        for (place, block) in blocks.iter().enumerate() {
            let owner = match block.members() {
                [] => self.is_dependent[place].then(|| self.sets.find(place)),
                members => {
                    owners[members[0]].filter(|&first| members.iter().all(|&member| owners[member] == Some(first)))
                }
            };
            owners.push(owner);
            let mut block = block.clone();
            if let BlockKind::Group(group) = &mut block.kind {
                let mut members: Vec<_> =
                    group.members.iter().map(|&member| (places[member], owners[member])).collect();
                if owner.is_none() {
                    gather(group, &mut members, &mut grown.blocks, block.span);
                    for (member, island) in members.iter().filter_map(|&(member, owner)| Some((member, owner?))) {
                        let (outputs, readers) = found.entry(island).or_default();
                        outputs.extend((outputs.len() <= MAX_OUTPUTS && !outputs.contains(&member)).then_some(member));
                        readers.push(place);
                    }
                }
                group.members = members.into_iter().map(|(member, _)| member).collect();
            }
            grown.blocks.push(block);
            places.push(grown.root());
        }
        if let Some(island) = owners[self.structure.root()] {
            found.entry(island).or_default().0.push(grown.root());
        }
        grown.causes.iter_mut().flat_map(|cause| &mut cause.members).for_each(|member| *member = places[*member]);
        let islands = found.into_iter().map(|(island, (outputs, readers))| match outputs.len() {
            ..=MAX_OUTPUTS => Ok(Island { outputs, is_final: self.is_final[island] }),
            _ => Err(readers),
        });
        Ok((grown, islands.collect::<Result<_, _>>()?))
    }
}

/// In an `any` or an `all`, puts one new group in place of the members of each island.
fn gather(
    group: &mut Group,
    members: &mut Vec<(usize, Option<usize>)>,
    blocks: &mut Vec<Block>,
    span: crate::source::Span,
) {
    let needs_all = match group.logic {
        Logic::Failed(count) if count == 1 || count == members.len() => count > 1,
        _ => return,
    };
    let logic = |members: usize| Logic::Failed(if needs_all { members } else { 1 });
    let mut by_island: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    members.retain(|&(member, owner)| owner.map(|island| by_island.entry(island).or_default().push(member)).is_none());
    for (island, inside) in by_island {
        let mut output = inside[0];
        if inside.len() > 1 {
            output = blocks.len();
            blocks.push(Block {
                name: String::new(),
                span,
                kind: BlockKind::Group(Group::new(logic(inside.len()), inside)),
            });
        }
        members.push((output, Some(island)));
    }
    group.logic = logic(members.len());
}
