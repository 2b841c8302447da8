//! Writes imported networks as `.rel` text.

use super::bif::{Network, Node, Row};
use crate::ir::quantities::SUM_TOLERANCE;
use crate::source::wording::significant;
use crate::syntax::written_name;

pub fn write(networks: &[Network]) -> String {
    let block = |network: &Network| {
        let name = written_name(&network.name);
        let report = if networks.len() == 1 { "marginals".to_owned() } else { name.clone() };
        let nodes: String = network.nodes.iter().map(|node| node_text(node, network)).collect();
        format!("network {name} {{\n{nodes}}}\n\nreport {report} = marginals({name})\n")
    };
    networks.iter().map(block).collect::<Vec<_>>().join("\n")
}

fn joined(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}

fn node_text(node: &Node, network: &Network) -> String {
    let head = format!(
        "  node {}: [{}]",
        written_name(&node.name),
        joined(node.outcomes.iter().map(|outcome| written_name(outcome)))
    );
    if node.parents.is_empty() {
        return format!("{head} = {}\n", chances_text(&node.rows[0]));
    }
    let parents = || node.parents.iter().map(|&parent| &network.nodes[parent]);
    let row_text = |row: &Row| {
        let key = |(parent, key): (&Node, &Option<usize>)| {
            key.map_or("_".to_owned(), |outcome| written_name(&parent.outcomes[outcome]))
        };
        format!("    {}: {}\n", joined(parents().zip(&row.keys).map(key)), chances_text(row))
    };
    let rows: String = node.rows.iter().map(row_text).collect();
    format!("{head} given {} {{\n{rows}  }}\n", joined(parents().map(|parent| written_name(&parent.name))))
}

/// A row that was rounded is scaled to sum to 1, and says so.
fn chances_text(row: &Row) -> String {
    let sum: f64 = row.chances.iter().sum();
    let is_rounded = (sum - 1.0).abs() > 0.9 * SUM_TOLERANCE;
    let chances = row
        .chances
        .iter()
        .map(|chance| if is_rounded { significant(chance / sum, 12) } else { significant(*chance, 17) });
    let note = if is_rounded { format!("    // scaled from a sum of {}", significant(sum, 8)) } else { String::new() };
    format!("[{}]{note}", joined(chances))
}
