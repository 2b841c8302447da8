//! Diagrams in the language of Graphviz: one graph, with a cluster for each.

use super::{Diagram, Graph, Picture, Shape, Symbol};

/// Graphviz reads backslashes and HTML entities in a label.
fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ")
    )
}

pub fn in_dot(diagrams: &[Diagram]) -> String {
    let is_across = |diagram: &Diagram| {
        matches!(diagram.picture, Picture::Blocks(_) | Picture::EventTree(_) | Picture::Layers { is_across: true, .. })
    };
    let mut text =
        format!("digraph model {{\n  rankdir={}\n", if diagrams.iter().all(is_across) { "LR" } else { "TB" });
    for (number, diagram) in diagrams.iter().enumerate() {
        text += &format!("  subgraph cluster_{number} {{\n    label={}\n", quoted(&diagram.title));
        text += &match &diagram.picture {
            Picture::Layers { graph, .. } => statements(graph, number, true),
            Picture::Tree(graph) | Picture::EventTree(graph) => statements(graph, number, false),
            Picture::Blocks(chain) => {
                let mut graph = Graph::default();
                let [source, sink] = [(); 2].map(|()| graph.add("", Shape::Dot));
                let end = chain.as_graph(&mut graph, source, "");
                graph.join(end, sink, "");
                statements(&graph, number, false)
            }
        };
        text += "  }\n";
    }
    text + "}\n"
}

fn statements(graph: &Graph, cluster: usize, has_arrows: bool) -> String {
    let nodes = graph.nodes.iter().enumerate().map(|(number, node)| {
        let (style, words) = match &node.shape {
            Shape::Round | Shape::Event => ("shape=ellipse", None),
            Shape::Down => ("shape=ellipse, color=red, peripheries=2", None),
            Shape::Square => ("shape=box", None),
            Shape::Dot => ("shape=point", None),
            Shape::Transfer => ("shape=box, style=dashed", None),
            Shape::Gate(Symbol::And) => ("shape=box", Some("and")),
            Shape::Gate(Symbol::Or) => ("shape=box", Some("or")),
            Shape::Gate(Symbol::Other(words)) => ("shape=box", Some(&**words)),
        };
        let label = words.map_or(node.label.clone(), |words| format!("{} ({words})", node.label));
        format!("    n{cluster}_{number} [label={}, {style}]\n", quoted(label.trim_start()))
    });
    let edges = graph.edges.iter().map(|edge| {
        let arrow = if has_arrows { "" } else { ", arrowhead=none" };
        format!("    n{cluster}_{} -> n{cluster}_{} [label={}{arrow}]\n", edge.from, edge.to, quoted(&edge.label))
    });
    nodes.chain(edges).collect()
}
