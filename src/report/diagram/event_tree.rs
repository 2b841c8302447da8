//! Event trees. Success goes straight on and failure goes down, and the end states stand in a column at the right.

use super::{BOX_HEIGHT, Graph, Shape, box_size, draw_box};
use crate::report::canvas::{Anchor, Canvas, TEXT_COLOUR};

const ROW: f64 = BOX_HEIGHT + 14.0;
/// It leaves room for the word on a branch.
const GAP: f64 = 56.0;
const MARGIN: f64 = 8.0;
const WORD_SIZE: f64 = 11.0;

/// Each node but the first has one edge into it, and the edges are in the order of those nodes.
pub fn draw(graph: &Graph) -> Canvas {
    let count = graph.nodes.len();
    let (mut levels, mut rows) = (vec![0; count], vec![0.0; count]);
    for edge in &graph.edges {
        levels[edge.to] = levels[edge.from] + 1;
        rows[edge.to] = rows[edge.to - 1] + f64::from(edge.from + 1 != edge.to);
    }
    let last = levels.iter().copied().max().unwrap_or(0);
    let mut widths = vec![0.0_f64; last + 1];
    for (place, node) in graph.nodes.iter().enumerate() {
        levels[place] = if place > 0 && node.shape == Shape::Round { last } else { levels[place] };
        widths[levels[place]] = widths[levels[place]].max(box_size(&node.label)[0]);
    }
    let left = |level: usize| MARGIN + widths[..level].iter().map(|width| width + GAP).sum::<f64>();
    let centre =
        |node: usize| [left(levels[node]) + 0.5 * widths[levels[node]], MARGIN + 0.5 * BOX_HEIGHT + ROW * rows[node]];
    let mut canvas = Canvas::default();
    for edge in &graph.edges {
        let (from, to) = (centre(edge.from), centre(edge.to));
        canvas.wire(&[from, [from[0], to[1]], to]);
        let word = [left(levels[edge.from] + 1) - 0.5 * GAP, to[1] - 0.8 * WORD_SIZE];
        canvas.text(word, &edge.label, WORD_SIZE, Anchor::Middle, TEXT_COLOUR);
    }
    graph.nodes.iter().enumerate().for_each(|(place, node)| draw_box(&mut canvas, centre(place), node));
    canvas.size = [left(last) + widths[last] + MARGIN, centre(count - 1)[1] + 0.5 * BOX_HEIGHT + MARGIN];
    canvas
}
