//! Networks in XMLBIF 0.3.

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use super::{CptRow, Network, Variable};
use crate::exchange::Converted;
use crate::exchange::xml::{Document, Element};
use crate::source::FileId;
use crate::source::wording::counted;

fn with_tag<'a>(parent: Element<'a>, tags: &[&str]) -> Vec<Element<'a>> {
    parent.children().into_iter().filter(|child| tags.iter().any(|tag| child.tag().eq_ignore_ascii_case(tag))).collect()
}

fn only<'a>(parent: Element<'a>, tag: &str) -> Converted<Element<'a>> {
    match with_tag(parent, &[tag])[..] {
        [only] => Ok(only),
        _ => Err(parent.error(format!("`{}` needs one `{tag}`", parent.tag()))),
    }
}

fn name_in(element: Element<'_>) -> Converted<String> {
    let name: String =
        element.text().split_whitespace().collect::<Vec<_>>().join(" ").replace('`', "'").nfc().collect();
    if name.is_empty() { Err(element.error("this name is empty")) } else { Ok(name) }
}

pub fn read_xml(file: FileId, text: &str) -> Converted<Network> {
    let document = Document::parse(file, text)?;
    let root = only(document.root(), "NETWORK")?;
    let name = only(root, "NAME").and_then(name_in).unwrap_or_default();
    let nodes = with_tag(root, &["VARIABLE"]).into_iter().map(variable).collect::<Converted<Vec<_>>>()?;
    let (mut network, mut numbers) = (Network { name, nodes }, FxHashMap::default());
    for (number, node) in network.nodes.iter().enumerate() {
        if numbers.insert(node.name.clone(), number).is_some() {
            return Err(crate::source::Diagnostic::error(node.span, format!("`{}` is declared twice", node.name)));
        }
    }
    if network.nodes.is_empty() {
        return Err(root.error("this network has no `VARIABLE`"));
    }
    for definition in with_tag(root, &["DEFINITION", "PROBABILITY"]) {
        let number = |element: Element<'_>| {
            let name = name_in(element)?;
            numbers.get(&name).copied().ok_or_else(|| element.error(format!("the variable `{name}` is not declared")))
        };
        let node = number(only(definition, "FOR")?)?;
        let parents = with_tag(definition, &["GIVEN"]).into_iter().map(number).collect::<Converted<Vec<_>>>()?;
        if !network.nodes[node].rows.is_empty()
            || (1..parents.len()).any(|place| parents[..place].contains(&parents[place]))
        {
            return Err(definition.error(format!("`{}` has two tables, or one parent twice", network.nodes[node].name)));
        }
        network.nodes[node].rows = rows(only(definition, "TABLE")?, node, &parents, &network)?;
        network.nodes[node].parents = parents;
    }
    network.nodes.iter().try_for_each(|node| network.check_rows(node))?;
    network.check_acyclic()?;
    Ok(network)
}

fn variable(element: Element<'_>) -> Converted<Variable> {
    if element.optional("TYPE").is_some_and(|kind| !["nature", "discrete"].contains(&&*kind.to_lowercase())) {
        return Err(element.refusal("a network has only chance nodes, and no decisions or utilities"));
    }
    let outcomes = with_tag(element, &["OUTCOME", "VALUE"]).into_iter().map(name_in).collect::<Converted<Vec<_>>>()?;
    if outcomes.is_empty() || outcomes.iter().collect::<rustc_hash::FxHashSet<_>>().len() < outcomes.len() {
        return Err(element.error("a variable needs outcomes that differ from each other"));
    }
    Ok(Variable {
        name: name_in(only(element, "NAME")?)?,
        outcomes,
        parents: Vec::new(),
        rows: Vec::new(),
        span: element.span(),
    })
}

/// The node's own outcome changes fastest, and then that of its last parent.
fn rows(table: Element<'_>, node: usize, parents: &[usize], network: &Network) -> Converted<Vec<CptRow>> {
    let number = |word: &str| {
        let value = word.parse().ok().filter(|value| (0.0..=1.0).contains(value));
        value.ok_or_else(|| table.error(format!("`{word}` in this table is not a probability")))
    };
    let numbers = table.text().split_whitespace().map(number).collect::<Converted<Vec<f64>>>()?;
    let (sizes, own) = (
        Vec::from_iter(parents.iter().map(|&parent| network.nodes[parent].outcomes.len())),
        network.nodes[node].outcomes.len(),
    );
    let wanted = sizes.iter().fold(own, |product, &size| product.saturating_mul(size));
    if numbers.len() != wanted {
        return Err(table.error(format!("this table needs {}, but has {}", counted(wanted, "number"), numbers.len())));
    }
    let row = |(case, probabilities): (usize, &[f64])| {
        let key = |parent: usize| Some(case / sizes[parent + 1..].iter().product::<usize>() % sizes[parent]);
        network.checked_row(
            node,
            CptRow {
                keys: (0..sizes.len()).map(key).collect(),
                probabilities: probabilities.to_vec(),
                span: table.span(),
            },
        )
    };
    numbers.chunks(own).enumerate().map(row).collect()
}
