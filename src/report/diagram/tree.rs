//! Fault trees, with the usual symbols. Each gate stands above the middle of its inputs.

use super::{BOX_HEIGHT, Graph, Shape, Symbol, box_size, draw_box};
use crate::report::canvas::{Anchor, Canvas, Point, TEXT_COLOUR, width_of};

const LEVEL: f64 = 92.0;
const GAP: f64 = 12.0;
const OUTLINE: &str = r##"fill="white" stroke="#1f2933" stroke-width="1.3""##;

/// Every node comes after its parent.
pub fn draw(graph: &Graph) -> Canvas {
    let count = graph.nodes.len();
    let mut inputs = vec![Vec::new(); count];
    graph.edges.iter().for_each(|edge| inputs[edge.from].push(edge.to));
    // What has been left out of a gate goes last.
    inputs.iter_mut().for_each(|own| {
        own.sort_by_key(|&input| {
            graph.nodes[input].shape == Shape::Transfer && graph.nodes[input].label.ends_with(" more")
        })
    });
    let mut widths = vec![0.0; count];
    for node in (0..count).rev() {
        widths[node] = (box_size(&graph.nodes[node].label)[0].max(58.0) + GAP)
            .max(inputs[node].iter().map(|&input| widths[input]).sum());
    }
    let (mut canvas, mut tops) = (Canvas::default(), vec![[6.0 + 0.5 * widths[0], 8.0]; count]);
    for (node, own) in graph.nodes.iter().enumerate() {
        let [x, y] = tops[node];
        let mut left = x - 0.5 * inputs[node].iter().map(|&input| widths[input]).sum::<f64>();
        for &input in &inputs[node] {
            tops[input] = [left + 0.5 * widths[input], y + LEVEL];
            left += widths[input];
            canvas.wire(&[[x, y], [x, y + LEVEL - 12.0], [tops[input][0], y + LEVEL - 12.0], tops[input]]);
        }
        if own.shape == Shape::Event {
            canvas.wire(&[[x, y], [x, y + 38.0]]);
        }
        if !own.label.is_empty() {
            draw_box(&mut canvas, [x, y + 0.5 * BOX_HEIGHT], own);
        }
        draw_symbol(&mut canvas, [x, y + 38.0], &own.shape);
        canvas.size = [widths[0] + 12.0, canvas.size[1].max(y + 76.0)];
    }
    canvas
}

fn draw_symbol(canvas: &mut Canvas, [x, y]: Point, shape: &Shape) {
    match shape {
        Shape::Event => canvas.circle([x, y + 11.0], 11.0, OUTLINE),
        Shape::Transfer => canvas.path(&format!("M{x:.1} {:.1}l13 22h-26z", y - 8.0), OUTLINE),
        Shape::Gate(Symbol::And) => {
            canvas.path(&format!("M{:.1} {:.1}v-14a16 16 0 0 1 32 0v14z", x - 16.0, y + 30.0), OUTLINE)
        }
        Shape::Gate(Symbol::Or) => {
            canvas.path(&format!("M{:.1} {:.1}q0 -22 16 -32q16 10 16 32q-16 -12 -32 0z", x - 16.0, y + 32.0), OUTLINE)
        }
        Shape::Gate(Symbol::Other(words)) => {
            let width = width_of(words, 11.0) + 12.0;
            canvas.rectangle([x - 0.5 * width, y + 2.0], [width, 26.0], &format!(r#"rx="10" {OUTLINE}"#));
            canvas.text([x, y + 15.0], words, 11.0, Anchor::Middle, TEXT_COLOUR);
        }
        _ => {}
    }
}
