//! Which models are drawn, and the graphs of processes, networks and event trees.

use rustc_hash::{FxHashMap, FxHashSet};

use super::structures::Drafter;
use super::{Diagram, Graph, Picture, Shape, structures};
use crate::evaluate::part_figures::{self, PartFigures};
use crate::evaluate::{Session, with_subject};
use crate::ir::{self, Drawing, Drawn, ExprId, Model, Timing};
use crate::solve::states::state_graph;
use crate::solve::{Settings, Solved, Subject};
use crate::source::wording::rounded;
use crate::source::{Sources, Span};
use crate::syntax::one_line;

#[derive(Clone, Copy, PartialEq)]
pub enum Medium {
    /// A picture of any size, which needs no solving.
    Picture,
    /// A report, with figures on the parts and with large diagrams split.
    Page,
}

/// With names, those models. Otherwise those of the main file, or else of its imports, that no other holds. A diagram
/// is cut short at about `max_nodes` nodes.
pub fn diagrams(
    model: &Model,
    names: &[String],
    (medium, max_nodes): (Medium, usize),
    sources: &Sources,
    settings: &Settings,
) -> Solved<Vec<Diagram>> {
    let session = Session::new(model, settings);
    let block_of = |drawing: &Drawing| {
        if let Drawn::System(block) | Drawn::Gate(block) = drawing.what { Some(block) } else { None }
    };
    let gates: FxHashSet<usize> =
        model.drawings.iter().filter(|drawing| matches!(drawing.what, Drawn::Gate(_))).filter_map(block_of).collect();
    let inner = structures::drawn_inside(
        &model.blocks,
        &model.drawings.iter().filter_map(block_of).collect::<Vec<_>>(),
        &gates,
    );
    let has_own = model.drawings.iter().any(|drawing| !drawing.is_imported);
    let is_wanted = |drawing: &&Drawing| match names {
        [] => drawing.is_imported != has_own && block_of(drawing).is_none_or(|block| !inner.contains(&block)),
        names => names.iter().any(|name| ir::is_named(&drawing.name, name)),
    };
    let (mut diagrams, measures) = (Vec::new(), part_figures::measures_by_name(model));
    for Drawing { name, what, .. } in model.drawings.iter().filter(is_wanted) {
        match what {
            &Drawn::Process(process, measure) => {
                diagrams.push(states(&session, &model.processes[process], measure, max_nodes, sources)?)
            }
            Drawn::Network(nodes) => diagrams.push(network(model, name, nodes, max_nodes)),
            Drawn::EventTree(nodes) => diagrams.push(event_tree(name, nodes, max_nodes)),
            &(Drawn::System(block) | Drawn::Gate(block)) => {
                let measures = measures.get(&*model.blocks[block].name).filter(|_| medium == Medium::Page);
                let figures = measures.and_then(|measures| part_figures::part_figures(&session, measures));
                let drafter = Drafter {
                    blocks: &model.blocks,
                    gates: &gates,
                    labels: &model.labels,
                    figures: figures.as_ref(),
                    max_nodes,
                };
                diagrams.extend(if medium == Medium::Page {
                    drafter.by_subsystem(block)
                } else {
                    drafter.whole(block)
                });
                diagrams
                    .last_mut()
                    .into_iter()
                    .for_each(|last| last.legend = figures.as_ref().and_then(|own| legend(own, settings)));
            }
        }
    }
    Ok(diagrams)
}

fn legend(figures: &PartFigures, settings: &Settings) -> Option<String> {
    let figure = match figures.time {
        _ if figures.is_timeless => "its probability of failure".to_owned(),
        Some(time) => format!("its unavailability at {}, taken by itself", settings.time(time)),
        None => "its long-run unavailability, taken by itself".to_owned(),
    };
    let shading = match figures.by_name.values().next()?.rank {
        Some(_) => {
            " Orange marks the parts with at least half of the greatest criticality, ranked as if they were independent, \
             and the subsystems that hold them."
        }
        None => "",
    };
    Some(format!("The number on a part is {figure}.{shading}"))
}

fn states(
    session: &Session<'_>,
    process: &ir::Process,
    measure: ExprId,
    max_nodes: usize,
    sources: &Sources,
) -> Solved<Diagram> {
    let model = session.model;
    let variables: Vec<&ir::Variable> = process.variables.iter().map(|&variable| &model.variables[variable]).collect();
    // States that are told by many numbers make a picture only while they are few.
    let max_nodes = if variables.iter().all(|variable| variable.states.is_empty()) { max_nodes / 8 } else { max_nodes };
    let found = with_subject(session, measure, |subject, _| {
        let Subject::Process(bound) = subject else { unreachable!("the measure is of a process") };
        state_graph(bound, max_nodes)
    })?;
    let mut graph = Graph::default();
    for (state, &is_down) in found.states.iter().zip(&found.down) {
        let words = variables
            .iter()
            .zip(state)
            .filter(|&(variable, &value)| variables.len() <= 3 || value != variable.lowest as f64);
        let words: Vec<String> = words
            .map(|(variable, &value)| {
                variable.states.get(value as usize).cloned().unwrap_or_else(|| format!("{} = {value}", variable.name))
            })
            .collect();
        graph.add(
            &if words.is_empty() { "all at their lowest".to_owned() } else { words.join(", ") },
            if is_down { Shape::Down } else { Shape::Round },
        );
    }
    for &[from, to, rule, outcome] in &found.moves {
        graph.join(from, to, &label(model, &process.rules[rule], outcome, sources));
    }
    let start = graph.add("", Shape::Dot);
    found.starts.iter().for_each(|&state| graph.join(start, state, ""));
    let extent = if found.is_whole { String::new() } else { format!(", the first {} states", found.states.len()) };
    Ok(Diagram::new(format!("process {}{extent}", process.name), Picture::Layers { graph, is_across: true }))
}

/// The timing as it is written.
fn label(model: &Model, rule: &ir::Rule, outcome: usize, sources: &Sources) -> String {
    let text = |span: Span| one_line(sources.slice(span));
    let number = |id: ExprId| {
        model.constant(id).map_or_else(|| text(model.expressions[id].span), |value| rounded(value.value()))
    };
    let timing = match rule.timing {
        Timing::Rate(rate) => Some(text(rate.span)),
        Timing::After(_, span) => Some(format!("after {}", text(span))),
        Timing::At(time) => Some(format!("at {}", text(time.span))),
        Timing::Step => None,
    };
    let chance = rule.chance.map(|chance| number(chance.id)).filter(|chance| chance != "1" || rule.outcomes.len() == 1);
    let share = (rule.outcomes.len() > 1).then(|| number(rule.outcomes[outcome].probability));
    let is_rate = matches!(rule.timing, Timing::Rate(_));
    [chance, share].into_iter().flatten().chain(timing).collect::<Vec<_>>().join(if is_rate { " of " } else { " " })
}

fn event_tree(name: &str, nodes: &[ir::EventTreeNode], max_nodes: usize) -> Diagram {
    let mut graph = Graph::default();
    graph.add(name, Shape::Round);
    for (place, node) in nodes.iter().enumerate().take(max_nodes) {
        let is_fork = nodes.get(place + 1).and_then(|next| next.parent).is_some_and(|(parent, _)| parent == place);
        let own = graph.add(&node.label, if is_fork { Shape::Square } else { Shape::Round });
        match node.parent {
            Some((parent, has_failed)) => graph.join(parent + 1, own, if has_failed { "fails" } else { "works" }),
            None => graph.join(0, own, ""),
        }
    }
    let extent = if nodes.len() > max_nodes { ", the first sequences" } else { "" };
    Diagram::new(format!("event tree {name}{extent}"), Picture::EventTree(graph))
}

fn network(model: &Model, name: &str, nodes: &[(String, ExprId)], max_nodes: usize) -> Diagram {
    let (mut graph, mut places) = (Graph::default(), FxHashMap::default());
    for (node, id) in nodes.iter().take(max_nodes) {
        places.entry(*id).or_insert(graph.add(node, Shape::Round));
    }
    for (child, &(_, own)) in nodes.iter().take(max_nodes).enumerate() {
        // A node that is just another name for an earlier one has the same expression.
        let mut pending = if places[&own] == child { model.children(&model.expressions[own].kind) } else { vec![own] };
        let mut seen = FxHashSet::default();
        while let Some(id) = pending.pop() {
            match places.get(&id) {
                _ if !model.uses(id).uncertainty.node || !seen.insert(id) => {}
                Some(&parent) => graph.join(parent, child, ""),
                None => pending.extend(model.children(&model.expressions[id].kind)),
            }
        }
    }
    let extent = if nodes.len() > max_nodes { format!(", the first {max_nodes} nodes") } else { String::new() };
    Diagram::new(format!("network {name}{extent}"), Picture::Layers { graph, is_across: false })
}
