//! Block diagrams of series and parallel groups. Each is a rectangle with its wire at half its height.

use super::{Graph, GraphNode, Shape, box_size, draw_box};
use crate::report::canvas::{Anchor, Canvas, LINE_COLOUR, Point, width_of};

const GAP: f64 = 18.0;
const FRAME: Point = [8.0, 22.0];

pub(super) enum Chain {
    Block(GraphNode),
    Series(Vec<Chain>),
    Parallel(Vec<Chain>),
    Framed(String, Box<Chain>),
}

pub(super) fn draw(chain: &Chain) -> Canvas {
    let (inner, mut canvas) = (drawn(chain), Canvas::default());
    let (middle, end) = (8.0 + 0.5 * inner.size[1], 30.0 + inner.size[0]);
    for (from, to) in [(10.0, 30.0), (end + 20.0, end)] {
        canvas.wire(&[[from, middle], [to, middle]]);
        canvas.circle([from, middle], 4.0, &format!(r#"fill="{LINE_COLOUR}""#));
    }
    canvas.place([30.0, 8.0], &inner);
    canvas.size = [end + 30.0, inner.size[1] + 16.0];
    canvas
}

fn drawn(chain: &Chain) -> Canvas {
    let mut canvas = Canvas::default();
    let largest = |parts: &[Canvas], axis: usize| parts.iter().map(|part| part.size[axis]).fold(0.0, f64::max);
    match chain {
        Chain::Block(node) => {
            canvas.size = box_size(&node.label);
            let centre = canvas.size.map(|size| 0.5 * size);
            draw_box(&mut canvas, centre, node);
        }
        Chain::Series(members) => {
            let parts: Vec<Canvas> = members.iter().map(drawn).collect();
            let middle = 0.5 * largest(&parts, 1);
            for (part, gap) in parts.iter().zip(std::iter::once(0.0).chain(std::iter::repeat(GAP))) {
                let end = canvas.size[0];
                canvas.wire(&[[end, middle], [end + gap, middle]]);
                canvas.place([end + gap, middle - 0.5 * part.size[1]], part);
            }
        }
        Chain::Parallel(members) => {
            let parts: Vec<Canvas> = members.iter().map(drawn).collect();
            let width = largest(&parts, 0) + 3.0 * GAP;
            let (middle, mut top) = (0.5 * (parts.iter().map(|part| part.size[1] + 10.0).sum::<f64>() - 10.0), 0.0);
            for part in &parts {
                let (left, level) = (0.5 * (width - part.size[0]), top + 0.5 * part.size[1]);
                for side in [|x: f64, _: f64| x, |x: f64, width: f64| width - x] {
                    canvas.wire(
                        &[[0.0, middle], [0.5 * GAP, middle], [0.5 * GAP, level], [left, level]]
                            .map(|[x, y]| [side(x, width), y]),
                    );
                }
                canvas.place([left, top], part);
                top += part.size[1] + 10.0;
            }
            canvas.size[0] = width;
        }
        Chain::Framed(words, inside) => {
            let part = drawn(inside);
            let size = [part.size[0].max(width_of(words, 11.0)) + 2.0 * FRAME[0], part.size[1] + 2.0 * FRAME[1]];
            let left = 0.5 * (size[0] - part.size[0]);
            canvas.rectangle(
                [0.0; 2],
                [size[0], size[1] - FRAME[1] + 8.0],
                r##"rx="4" fill="none" stroke="#9aa5b1" stroke-dasharray="4 3""##,
            );
            canvas.text([FRAME[0], 11.0], words, 11.0, Anchor::Start, LINE_COLOUR);
            [[0.0, left], [size[0] - left, size[0]]]
                .into_iter()
                .for_each(|ends| canvas.wire(&ends.map(|x| [x, 0.5 * size[1]])));
            canvas.place([left, FRAME[1]], &part);
            canvas.size = size;
        }
    }
    canvas
}

impl Chain {
    /// A series that is wider than this is cut into several, which follow each other.
    pub(super) fn in_lines(self, width: f64) -> Vec<Self> {
        match self {
            Self::Series(members) => {
                let (mut lines, mut used) = (Vec::<Vec<Self>>::new(), f64::INFINITY);
                for member in members {
                    let own = drawn(&member).size[0] + GAP;
                    used += own;
                    match lines.last_mut().filter(|_| used <= width) {
                        Some(line) => line.push(member),
                        None => {
                            used = own;
                            lines.push(vec![member]);
                        }
                    }
                }
                lines.into_iter().map(Self::Series).collect()
            }
            Self::Framed(words, inside) => inside
                .in_lines(width - 2.0 * FRAME[0])
                .into_iter()
                .map(|line| Self::Framed(words.clone(), Box::new(line)))
                .collect(),
            other => vec![other],
        }
    }

    /// Adds it to a graph after a node, and gives the node at which it ends.
    pub(super) fn as_graph(&self, graph: &mut Graph, after: usize, label: &str) -> usize {
        match self {
            Self::Block(node) => {
                let node = graph.push(node.clone());
                graph.join(after, node, label);
                node
            }
            Self::Series(members) => members
                .iter()
                .enumerate()
                .fold(after, |last, (place, member)| member.as_graph(graph, last, if place == 0 { label } else { "" })),
            Self::Parallel(members) => {
                let [fork, join] = [(); 2].map(|()| graph.add("", Shape::Dot));
                graph.join(after, fork, label);
                for member in members {
                    let end = member.as_graph(graph, fork, "");
                    graph.join(end, join, "");
                }
                join
            }
            Self::Framed(words, inside) => inside.as_graph(graph, after, [label, words].join(" ").trim()),
        }
    }
}
