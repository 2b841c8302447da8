//! Systems as block diagrams, and gates as fault trees. Inside one kind, the other is a single box.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::blocks::Chain;
use super::{Diagram, Graph, Picture, Shape, Symbol};
use crate::ir::structure::{Block, BlockKind, Group, Logic};

const DEEPEST: usize = 40;

/// Whether a block is a group that the diagram of a gate, or of a system, opens up.
fn is_opened(blocks: &[Block], block: usize, gates: &FxHashSet<usize>, in_gate: bool) -> bool {
    blocks[block].group().is_some() && (blocks[block].name.is_empty() || gates.contains(&block) == in_gate)
}

/// The groups that the diagrams of some others show in full.
pub fn drawn_inside(blocks: &[Block], roots: &[usize], gates: &FxHashSet<usize>) -> FxHashSet<usize> {
    let (mut inside, mut pending) =
        (FxHashSet::default(), roots.iter().map(|root| (*root, gates.contains(root))).collect::<Vec<_>>());
    while let Some((block, in_gate)) = pending.pop() {
        let is_paths = blocks[block].group().is_some_and(|group| matches!(group.logic, Logic::Paths(_)));
        let opened = blocks[block]
            .members()
            .iter()
            .filter(|&&member| !is_paths && is_opened(blocks, member, gates, in_gate) && inside.insert(member));
        pending.extend(opened.map(|&member| (member, in_gate)).collect::<Vec<_>>());
    }
    inside
}

fn name_of(block: &Block) -> &str {
    match &block.kind {
        _ if !block.name.is_empty() => &block.name,
        BlockKind::Constant(_) => "a condition",
        _ => "a group",
    }
}

/// What a group does beyond its logic.
fn settings(group: &Group) -> impl Iterator<Item = String> {
    let crews = group.crews.map(|crews| crate::source::wording::counted(crews, "crew"));
    crews.into_iter().chain(group.tolerates.map(|_| "tolerates outages".to_owned()))
}

struct Builder<'a> {
    blocks: &'a [Block],
    gates: &'a FxHashSet<usize>,
    /// How many more boxes there is room for.
    room: usize,
    meshes: Vec<usize>,
}

/// That of the system, and one more for each `paths` in it.
pub fn block_diagrams(blocks: &[Block], root: usize, gates: &FxHashSet<usize>, max_nodes: usize) -> Vec<Diagram> {
    let mut builder = Builder { blocks, gates, room: max_nodes, meshes: Vec::new() };
    let (chain, title) = (builder.chain(root, 0), format!("system {}", blocks[root].name));
    let whole = (builder.meshes != [root]).then(|| Diagram { title: title.clone(), picture: Picture::Blocks(chain) });
    let mesh = |(&block, number): (&usize, usize)| Diagram {
        title: if block == root { title.clone() } else { format!("{} of {title}", mesh_name(&blocks[block], number)) },
        picture: Picture::Layers { graph: mesh(blocks, block), is_across: true },
    };
    whole.into_iter().chain(builder.meshes.iter().zip(1..).map(mesh)).collect()
}

fn mesh_name(block: &Block, number: usize) -> String {
    if block.name.is_empty() { format!("paths {number}") } else { block.name.clone() }
}

impl Builder<'_> {
    fn chain(&mut self, place: usize, depth: usize) -> Chain {
        let block = &self.blocks[place];
        self.room = self.room.saturating_sub(1);
        let Some(group) = block.group().filter(|_| depth < DEEPEST && is_opened(self.blocks, place, self.gates, false))
        else {
            return Chain::Block(name_of(block).to_owned());
        };
        if let Logic::Paths(_) = group.logic {
            self.meshes.push(place);
            return Chain::Block(mesh_name(block, self.meshes.len()));
        }
        let (count, mut members) = (group.members.len(), Vec::new());
        let max_nodes = if count > self.room / 4 { (self.room / 16).max(3) } else { count };
        members.extend(group.members.iter().take(max_nodes).map(|&member| self.chain(member, depth + 1)));
        members.extend((max_nodes < count).then(|| Chain::Block(format!("{} more", count - max_nodes))));
        let kind = match group.logic {
            Logic::Standby { need, .. } => Some(format!("standby, {need} running")),
            Logic::LoadShare { need } => Some(format!("load share, {need} needed")),
            Logic::Failed(failed) if failed != 1 && failed != count => {
                Some(format!("{} of {count}", count + 1 - failed))
            }
            _ => None,
        };
        let chain =
            if matches!(group.logic, Logic::Failed(1)) { Chain::Series(members) } else { Chain::Parallel(members) };
        let words: Vec<String> = Some(block.name.clone())
            .filter(|name| depth > 0 && !name.is_empty())
            .into_iter()
            .chain(kind)
            .chain(settings(group))
            .collect();
        if words.is_empty() { chain } else { Chain::Framed(words.join(", "), Box::new(chain)) }
    }
}

fn mesh(blocks: &[Block], place: usize) -> Graph {
    let mut graph = Graph::default();
    let Some(Group { logic: Logic::Paths(arrows), members, .. }) = blocks[place].group() else { return graph };
    members.iter().for_each(|&member| _ = graph.add(name_of(&blocks[member]), Shape::Square));
    let [source, sink] = ["source", "sink"].map(|end| graph.add(end, Shape::Round));
    arrows.iter().for_each(|&(from, to)| graph.join(from.unwrap_or(source), to.unwrap_or(sink), ""));
    graph
}

/// Breadth first, so that a tree that is cut short keeps its top. A gate that is met again is a transfer.
pub fn fault_tree(blocks: &[Block], root: usize, gates: &FxHashSet<usize>, max_nodes: usize) -> Diagram {
    let (mut graph, mut opened, mut pending) = (Graph::default(), FxHashSet::default(), VecDeque::from([(root, None)]));
    let mut is_whole = true;
    while let Some((place, parent)) = pending.pop_front() {
        let (block, is_gate) = (&blocks[place], is_opened(blocks, place, gates, true));
        let has_room = graph.nodes.len() + pending.len() < max_nodes;
        is_whole &= has_room || !is_gate;
        let node = match block.group().filter(|_| is_gate && has_room && opened.insert(place)) {
            Some(group) => {
                let node = graph.add(&block.name, Shape::Gate(symbol(group)));
                pending.extend(group.members.iter().take(max_nodes / 4).map(|&member| (member, Some(node))));
                if let Some(more) = group.members.len().checked_sub(max_nodes / 4).filter(|&more| more > 0) {
                    let rest = graph.add(&format!("{more} more"), Shape::Transfer);
                    graph.join(node, rest, "");
                }
                node
            }
            None => graph.add(name_of(block), if is_gate { Shape::Transfer } else { Shape::Event }),
        };
        parent.into_iter().for_each(|parent| graph.join(parent, node, ""));
    }
    Diagram {
        title: format!("gate {}{}", blocks[root].name, if is_whole { "" } else { ", the top" }),
        picture: Picture::Tree(graph),
    }
}

fn symbol(group: &Group) -> Symbol {
    let count = group.members.len();
    match (&group.logic, group.threshold()) {
        (Logic::Not, _) => Symbol::Other("not".to_owned()),
        (Logic::InOrder, _) => Symbol::Other("in order".to_owned()),
        (Logic::Xor, _) => Symbol::Other("xor".to_owned()),
        (Logic::Standby { .. }, _) => Symbol::Other("standby".to_owned()),
        (_, Some(1)) => Symbol::Or,
        (_, Some(failed)) if failed == count => Symbol::And,
        (_, Some(failed)) => Symbol::Other(format!("{failed} of {count}")),
        (_, None) => Symbol::Other("paths".to_owned()),
    }
}
