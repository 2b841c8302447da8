//! Systems as block diagrams, and gates as fault trees. Inside one kind, the other is a single box.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::blocks::Chain;
use super::{Diagram, Graph, GraphNode, Picture, Shape, Symbol};
use crate::evaluate::part_figures::PartFigures;
use crate::ir::Labels;
use crate::ir::structure::{Block, BlockKind, Group, Logic, held_by};
use crate::report::canvas::Point;
use crate::report::numbers;
use crate::results::Figure;

/// A diagram that is larger than this is split, since it would be hard to read once it is scaled to a sheet of paper.
const SHEET: Point = [940.0, 1200.0];
/// The source and the sink of a block diagram take this much of that width.
const ENDS: f64 = 60.0;
const MAX_SUBSYSTEMS: usize = 40;
/// A tree that is split keeps the most of these levels that fit.
const LEVELS: [usize; 5] = [DEEPEST, 4, 3, 2, 1];
/// A part stands out if its criticality is at least this share of the greatest.
const CRITICAL_RANK: f64 = 0.5;
const FIGURE_TOLERANCE: f64 = 1e-3;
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

/// What a group does beyond its logic.
fn settings(group: &Group) -> impl Iterator<Item = String> {
    let crews = group.crews.map(|crews| crate::source::wording::counted(crews, "crew"));
    crews.into_iter().chain(group.tolerates.map(|_| "tolerates outages".to_owned()))
}

/// Draws one system or gate.
pub struct Drafter<'a> {
    pub blocks: &'a [Block],
    pub gates: &'a FxHashSet<usize>,
    pub labels: &'a Labels,
    pub figures: Option<&'a PartFigures>,
    pub max_nodes: usize,
}

/// One diagram that is being made.
struct Sheet {
    /// Named groups at this depth or below are closed.
    levels: usize,
    /// How many more boxes there is room for.
    room: usize,
    meshes: Vec<usize>,
    /// The groups that were closed for their depth.
    subsystems: Vec<usize>,
}

impl Sheet {
    fn closes(&mut self, place: usize, block: &Block, depth: usize) -> bool {
        let is_closed = depth >= DEEPEST || depth >= self.levels && !block.name.is_empty();
        self.subsystems.extend((is_closed && !block.name.is_empty()).then_some(place));
        is_closed
    }
}

impl Drafter<'_> {
    /// The diagram of a root, with one more for each `paths` in it.
    pub fn whole(&self, root: usize) -> Vec<Diagram> {
        self.to_depth(root, DEEPEST, f64::INFINITY).0
    }

    /// The same in pieces that fit a sheet. A subsystem that is only a box in one gets a diagram of its own.
    pub fn by_subsystem(&self, root: usize) -> Vec<Diagram> {
        let (mut diagrams, mut pending, mut seen) = (Vec::new(), VecDeque::from([root]), FxHashSet::default());
        let fits = |diagram: &Diagram| diagram.drawn().size.into_iter().zip(SHEET).all(|(size, room)| size <= room);
        while let Some(top) = pending.pop_front() {
            let mut attempts = LEVELS.into_iter().map(|levels| self.to_depth(top, levels, f64::INFINITY));
            let (own, subsystems) = attempts
                .find(|(own, _)| own.first().is_none_or(fits))
                .unwrap_or_else(|| self.to_depth(top, 1, SHEET[0] - ENDS));
            diagrams.extend(own);
            pending.extend(subsystems.into_iter().filter(|&next| seen.len() < MAX_SUBSYSTEMS && seen.insert(next)));
        }
        diagrams
    }

    fn to_depth(&self, root: usize, levels: usize, width: f64) -> (Vec<Diagram>, Vec<usize>) {
        let mut sheet = Sheet { levels, room: self.max_nodes, meshes: Vec::new(), subsystems: Vec::new() };
        let diagrams = match self.gates.contains(&root) {
            true => vec![self.fault_tree(root, &mut sheet)],
            false => self.block_diagrams(root, &mut sheet, width),
        };
        (diagrams, sheet.subsystems)
    }

    /// With its label. It is empty for a group that is written inside another.
    fn name(&self, block: usize) -> String {
        let name = &self.blocks[block].name;
        self.labels.get(name).map_or(name.clone(), |label| format!("{name}: {label}"))
    }

    fn node(&self, block: usize, shape: Shape) -> GraphNode {
        let label = match &self.blocks[block].kind {
            _ if !self.blocks[block].name.is_empty() => self.name(block),
            BlockKind::Constant(_) => "a condition".to_owned(),
            _ => "a group".to_owned(),
        };
        let own = self.figures.and_then(|figures| figures.by_name.get(&self.blocks[block].name));
        let figure = own.map(|own| numbers::figure(Figure::of(own.unavailability), "", FIGURE_TOLERANCE, false));
        // A closed subsystem stands out if one of its parts does.
        let is_critical = self.figures.is_some_and(|figures| {
            let rank = |part: usize| figures.by_name.get(&self.blocks[part].name)?.rank;
            held_by(self.blocks, &[block]).into_iter().any(|part| rank(part) >= Some(CRITICAL_RANK))
        });
        GraphNode { label, shape, figure, is_critical }
    }

    fn block_diagrams(&self, root: usize, sheet: &mut Sheet, width: f64) -> Vec<Diagram> {
        let (lines, title) = (self.chain(root, 0, sheet).in_lines(width), format!("system {}", self.name(root)));
        let count = if sheet.meshes == [root] { 0 } else { lines.len() };
        let line = |(line, number): (Chain, usize)| match count {
            1 => Diagram::new(title.clone(), Picture::Blocks(line)),
            _ => Diagram::new(format!("{title}, section {number} of {count} in series"), Picture::Blocks(line)),
        };
        let mesh = |(&block, number): (&usize, usize)| {
            let title =
                if block == root { title.clone() } else { format!("{} of {title}", self.mesh_name(block, number)) };
            Diagram::new(title, Picture::Layers { graph: self.mesh(block), is_across: true })
        };
        lines.into_iter().zip(1..=count).map(line).chain(sheet.meshes.iter().zip(1..).map(mesh)).collect()
    }

    fn mesh_name(&self, block: usize, number: usize) -> String {
        Some(self.name(block)).filter(|name| !name.is_empty()).unwrap_or_else(|| format!("paths {number}"))
    }

    fn chain(&self, place: usize, depth: usize, sheet: &mut Sheet) -> Chain {
        let block = &self.blocks[place];
        sheet.room = sheet.room.saturating_sub(1);
        let Some(group) = block.group().filter(|_| is_opened(self.blocks, place, self.gates, false)) else {
            return Chain::Block(self.node(place, Shape::Square));
        };
        if let Logic::Paths(_) = group.logic {
            sheet.meshes.push(place);
            return Chain::Block(GraphNode::new(&self.mesh_name(place, sheet.meshes.len()), Shape::Square));
        } else if sheet.closes(place, block, depth) {
            return Chain::Block(self.node(place, Shape::Transfer));
        }
        let count = group.members.len();
        let shown = if count > sheet.room / 4 { (sheet.room / 16).max(3) } else { count };
        let mut members: Vec<Chain> =
            group.members.iter().take(shown).map(|&member| self.chain(member, depth + 1, sheet)).collect();
        members.extend(
            (shown < count).then(|| Chain::Block(GraphNode::new(&format!("{} more", count - shown), Shape::Square))),
        );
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
        let words: Vec<String> = Some(self.name(place))
            .filter(|name| depth > 0 && !name.is_empty())
            .into_iter()
            .chain(kind)
            .chain(settings(group))
            .collect();
        if words.is_empty() { chain } else { Chain::Framed(words.join(", "), Box::new(chain)) }
    }

    fn mesh(&self, place: usize) -> Graph {
        let mut graph = Graph::default();
        let Some(Group { logic: Logic::Paths(arrows), members, .. }) = self.blocks[place].group() else { return graph };
        members.iter().for_each(|&member| _ = graph.push(self.node(member, Shape::Square)));
        let [source, sink] = ["source", "sink"].map(|end| graph.add(end, Shape::Round));
        arrows.iter().for_each(|&(from, to)| graph.join(from.unwrap_or(source), to.unwrap_or(sink), ""));
        graph
    }

    /// Breadth first, so that a tree that is cut short keeps its top. A gate that is met again is a transfer.
    fn fault_tree(&self, root: usize, sheet: &mut Sheet) -> Diagram {
        let (mut graph, mut opened, mut pending) =
            (Graph::default(), FxHashSet::default(), VecDeque::from([(root, None, 0)]));
        let (mut is_whole, max_inputs) = (true, self.max_nodes / 4);
        while let Some((place, parent, depth)) = pending.pop_front() {
            let (block, is_gate) = (&self.blocks[place], is_opened(self.blocks, place, self.gates, true));
            let has_room = graph.nodes.len() + pending.len() < self.max_nodes;
            is_whole &= has_room || !is_gate;
            let is_open = is_gate && has_room && !opened.contains(&place) && !sheet.closes(place, block, depth);
            let node = match block.group().filter(|_| is_open) {
                Some(group) => {
                    opened.insert(place);
                    let node = graph.add(&self.name(place), Shape::Gate(symbol(group)));
                    pending
                        .extend(group.members.iter().take(max_inputs).map(|&member| (member, Some(node), depth + 1)));
                    if let Some(more) = group.members.len().checked_sub(max_inputs).filter(|&more| more > 0) {
                        let rest = graph.add(&format!("{more} more"), Shape::Transfer);
                        graph.join(node, rest, "");
                    }
                    node
                }
                None => graph.push(self.node(place, if is_gate { Shape::Transfer } else { Shape::Event })),
            };
            parent.into_iter().for_each(|parent| graph.join(parent, node, ""));
        }
        Diagram::new(
            format!("gate {}{}", self.name(root), if is_whole { "" } else { ", the top" }),
            Picture::Tree(graph),
        )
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
