//! Writes imported networks as `.rel` text.

use super::bif::{Network, Node, Row};
use crate::ir::quantities::SUM_TOLERANCE;
use crate::source::wording::significant;
use crate::syntax::written_name;

pub fn write(networks: &[Network]) -> String {
    let block = |network: &Network| {
        let name = written_name(&network.name);
        let report = if networks.len() == 1 { "marginals".to_owned() } else { name.clone() };
        let outcomes: Vec<Vec<String>> = network
            .nodes
            .iter()
            .map(|node| node.outcomes.iter().map(|outcome| written_name(outcome)).collect())
            .collect();
        let nodes: String = network.nodes.iter().map(|node| node_text(node, network, &outcomes)).collect();
        format!("network {name} {{\n{nodes}}}\n\nreport {report} = marginals({name})\n")
    };
    networks.iter().map(block).collect::<Vec<_>>().join("\n")
}

fn joined(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}

/// Takes the outcomes of every node, as they must be written.
fn node_text(node: &Node, network: &Network, outcomes: &[Vec<String>]) -> String {
    let head = format!(
        "  node {}: [{}]",
        written_name(&node.name),
        joined(node.outcomes.iter().map(|outcome| written_name(outcome)))
    );
    if node.parents.is_empty() {
        return format!("{head} = {}\n", chances_text(&node.rows[0]));
    }
    let parents = || node.parents.iter().map(|&parent| &network.nodes[parent]);
    let mut rows = String::new();
    for row in &node.rows {
        let keys: Vec<&str> = node
            .parents
            .iter()
            .zip(&row.keys)
            .map(|(&parent, key)| key.map_or("_", |outcome| &outcomes[parent][outcome]))
            .collect();
        rows.extend(["    ", &keys.join(", "), ": ", &chances_text(row), "\n"]);
    }
    format!("{head} given {} {{\n{rows}  }}\n", joined(parents().map(|parent| written_name(&parent.name))))
}

/// A row that was rounded is scaled to sum to 1, and says so.
fn chances_text(row: &Row) -> String {
    let sum: f64 = row.chances.iter().sum();
    let is_rounded = (sum - 1.0).abs() > 0.9 * SUM_TOLERANCE;
    let mut text = "[".to_owned();
    for &chance in &row.chances {
        text += if text.len() > 1 { ", " } else { "" };
        match chance {
            0.0 => text.push('0'),
            _ if is_rounded => text += &significant(chance / sum, 12),
            _ => text += &significant(chance, 17),
        }
    }
    text + &if is_rounded { format!("]  // scaled from a sum of {}", significant(sum, 8)) } else { "]".to_owned() }
}
