//! Diagrams of the models in a file: of states, networks, blocks, fault trees and event trees.

mod blocks;
mod dot;
mod event_tree;
mod layered;
mod models;
mod structures;
mod tree;

pub use dot::in_dot;
pub use models::{Medium, diagrams};

use self::blocks::Chain;
use super::canvas::{Anchor, Canvas, Point, TEXT_COLOUR, width_of};

pub struct Diagram {
    pub title: String,
    /// What the figures and the shading of its parts mean, if it has any.
    pub legend: Option<String>,
    picture: Picture,
}

enum Picture {
    /// Laid out in layers, to the right or downwards.
    Layers {
        graph: Graph,
        is_across: bool,
    },
    /// The first node is the root, and every other has one edge into it.
    Tree(Graph),
    /// The same, drawn from left to right with the nodes in depth-first order.
    EventTree(Graph),
    Blocks(Chain),
}

#[derive(Default)]
struct Graph {
    nodes: Vec<GraphNode>,
    edges: Vec<GraphEdge>,
}

#[derive(Clone)]
struct GraphNode {
    label: String,
    shape: Shape,
    /// Of a part: a number to show below its name.
    figure: Option<String>,
    /// Whether it is among the parts that matter most.
    is_critical: bool,
}

#[derive(Clone, PartialEq)]
enum Shape {
    Round,
    /// A state in which the process is down.
    Down,
    Square,
    /// A start, an end or a junction.
    Dot,
    Event,
    /// A gate that is drawn in full elsewhere, or what has been left out.
    Transfer,
    Gate(Symbol),
}

#[derive(Clone, PartialEq)]
enum Symbol {
    Or,
    And,
    /// In words, such as "2 of 3".
    Other(String),
}

struct GraphEdge {
    from: usize,
    to: usize,
    label: String,
}

const LABEL_SIZE: f64 = 13.0;
const FIGURE_SIZE: f64 = 10.0;
const BOX_HEIGHT: f64 = 30.0;

impl GraphNode {
    fn new(label: &str, shape: Shape) -> Self {
        Self { label: label.to_owned(), shape, figure: None, is_critical: false }
    }
}

impl Graph {
    fn add(&mut self, label: &str, shape: Shape) -> usize {
        self.push(GraphNode::new(label, shape))
    }

    fn push(&mut self, node: GraphNode) -> usize {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn join(&mut self, from: usize, to: usize, label: &str) {
        self.edges.push(GraphEdge { from, to, label: label.to_owned() });
    }
}

fn box_size(label: &str) -> Point {
    [(width_of(label, LABEL_SIZE) + 20.0).max(56.0), BOX_HEIGHT]
}

fn draw_box(canvas: &mut Canvas, centre: Point, GraphNode { label, shape, figure, is_critical }: &GraphNode) {
    let size = box_size(label);
    let (fill, stroke, width) = match shape {
        Shape::Down => ("#fde8e6", "#b3261e", 1.3),
        _ if *is_critical => ("#ffe8c2", "#d55e00", 2.4),
        _ => ("#eef5fb", "#0072b2", 1.3),
    };
    let (radius, dashes) = (
        if matches!(shape, Shape::Round | Shape::Down) { 15 } else { 3 },
        if *shape == Shape::Transfer { r#" stroke-dasharray="4 3""# } else { "" },
    );
    canvas.rectangle(
        [0, 1].map(|axis| centre[axis] - 0.5 * size[axis]),
        size,
        &format!(r#"rx="{radius}" fill="{fill}" stroke="{stroke}" stroke-width="{width}"{dashes}"#),
    );
    let [x, y] = centre;
    canvas.text([x, y - if figure.is_some() { 6.0 } else { 0.0 }], label, LABEL_SIZE, Anchor::Middle, TEXT_COLOUR);
    figure.iter().for_each(|figure| canvas.text([x, y + 7.5], figure, FIGURE_SIZE, Anchor::Middle, TEXT_COLOUR));
}

impl Diagram {
    fn new(title: String, picture: Picture) -> Self {
        Self { title, legend: None, picture }
    }

    pub(super) fn drawn(&self) -> Canvas {
        match &self.picture {
            Picture::Layers { graph, is_across } => layered::draw(graph, *is_across),
            Picture::Tree(graph) => tree::draw(graph),
            Picture::EventTree(graph) => event_tree::draw(graph),
            Picture::Blocks(chain) => blocks::draw(chain),
        }
    }
}

/// One picture, with the diagrams below each other.
pub fn in_svg(diagrams: &[Diagram]) -> String {
    let mut canvas = Canvas::default();
    for diagram in diagrams {
        let top = canvas.size[1] + 12.0;
        canvas.heading([12.0, top + 8.0], &diagram.title);
        canvas.place([4.0, top + 22.0], &diagram.drawn());
    }
    canvas.finish(&diagrams.iter().map(|diagram| &*diagram.title).collect::<Vec<_>>().join("; "), true)
}
