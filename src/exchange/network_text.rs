//! Writes imported networks as `.rel` text.

use super::EXACT_DIGITS;
use super::bif::{CptRow, Network, Variable};
use crate::ir::quantities::SUM_TOLERANCE;
use crate::source::wording::significant;
use crate::syntax::written_name;

/// The digits of a scaled row, enough for it to sum to 1 within the checker's tolerance, and of the sum in its comment.
const SCALED_DIGITS: usize = 12;
const SUM_DIGITS: usize = 8;
/// A row is scaled a little before the checker would refuse it, since the checker's own sum may round differently.
const MAX_UNSCALED_ERROR: f64 = 0.9 * SUM_TOLERANCE;

pub fn write(networks: &[Network]) -> String {
    let block = |network: &Network| {
        let name = written_name(&network.name);
        let report = if networks.len() == 1 { "marginals".to_owned() } else { name.clone() };
        let written = |node: &Variable| node.outcomes.iter().map(|outcome| written_name(outcome)).collect();
        let outcomes: Vec<Vec<String>> = network.nodes.iter().map(written).collect();
        let nodes: String = network.nodes.iter().map(|node| node_text(node, network, &outcomes)).collect();
        format!("network {name} {{\n{nodes}}}\n\nreport {report} = marginals({name})\n")
    };
    networks.iter().map(block).collect::<Vec<_>>().join("\n")
}

fn joined(words: impl Iterator<Item = String>) -> String {
    words.collect::<Vec<_>>().join(", ")
}

/// The declaration of a node. `outcomes` holds those of every node, as they must be written.
fn node_text(node: &Variable, network: &Network, outcomes: &[Vec<String>]) -> String {
    let own = joined(node.outcomes.iter().map(|outcome| written_name(outcome)));
    let head = format!("  node {}: [{own}]", written_name(&node.name));
    if node.parents.is_empty() {
        return format!("{head} = {}\n", row_text(&node.rows[0]));
    }
    let parents = || node.parents.iter().map(|&parent| &network.nodes[parent]);
    let mut rows = String::new();
    for row in &node.rows {
        let key = |(&parent, key): (&usize, &Option<usize>)| key.map_or("_", |outcome| &outcomes[parent][outcome]);
        let keys: Vec<&str> = node.parents.iter().zip(&row.keys).map(key).collect();
        rows.extend(["    ", &keys.join(", "), ": ", &row_text(row), "\n"]);
    }
    format!("{head} given {} {{\n{rows}  }}\n", joined(parents().map(|parent| written_name(&parent.name))))
}

/// A row that was rounded is scaled to sum to 1, and says so.
fn row_text(row: &CptRow) -> String {
    let sum: f64 = row.probabilities.iter().sum();
    let is_rounded = (sum - 1.0).abs() > MAX_UNSCALED_ERROR;
    let mut text = "[".to_owned();
    for &probability in &row.probabilities {
        text += if text.len() > 1 { ", " } else { "" };
        match probability {
            0.0 => text.push('0'),
            _ if is_rounded => text += &significant(probability / sum, SCALED_DIGITS),
            _ => text += &significant(probability, EXACT_DIGITS),
        }
    }
    text + &if is_rounded {
        format!("]  // scaled from a sum of {}", significant(sum, SUM_DIGITS))
    } else {
        "]".to_owned()
    }
}
