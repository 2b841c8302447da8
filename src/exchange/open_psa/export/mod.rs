//! Writes the systems and gates that reports measure as one fault tree.

mod document;
mod events;
mod gates;
mod numbers;

use rustc_hash::{FxHashMap, FxHashSet};

use self::document::{Document, Kind};
use super::Read;
use crate::ir::structure::Measured;
use crate::ir::{Content, ExprId, Id, Measure, MeasureKind, Model, Report, Subject, Table};
use crate::source::{Diagnostic, Span};

/// Gives the value of an expression that is certain, solving what it must.
pub type Evaluate<'a> = &'a dyn Fn(ExprId) -> Result<f64, Diagnostic>;

/// When the events of a tree are read.
#[derive(Clone, Copy, PartialEq)]
enum When {
    MissionTime,
    /// The format has one mission time, so any other is written as a number.
    At(f64),
    LongRun,
}

struct Exporter<'a> {
    model: &'a Model,
    evaluate: Evaluate<'a>,
    document: Document,
    expressions: FxHashMap<ExprId, String>,
}

struct Tree<'a> {
    report: &'a Report,
    structure: Id<Measured>,
    measure: &'a Measure,
}

pub fn export(model: &Model, reports: &[&Report], evaluate: Evaluate<'_>) -> Result<String, Vec<Diagnostic>> {
    let trees = crate::exchange::each(reports.iter().map(|report| trees_of(model, report)))?;
    let mut trees: Vec<Tree<'_>> = trees.into_iter().flatten().collect();
    if trees.is_empty() {
        let error = Diagnostic::unlocated("no report measures a gate or a system, so there is nothing to export");
        return Err(vec![error.help("add one, as in `report unavailability(top, 1 year)`")]);
    }
    // Import gives back unavailabilities, so those have first claim on the mission time and on the plain names.
    trees.sort_by_key(|tree| !is_availability(tree.measure));
    let mut exporter = Exporter { model, evaluate, document: Document::default(), expressions: FxHashMap::default() };
    let mut written = FxHashSet::default();
    trees.retain(|tree| written.insert(tree.structure) || is_availability(tree.measure));
    let tops = crate::exchange::each(trees.iter().map(|tree| exporter.tree(tree)))?;
    for (top, tree) in tops.iter().zip(&trees) {
        exporter.document.keep_on_top(top, report_name(tree.report));
    }
    Ok(exporter.document.text())
}

/// A fault tree gives the chance of being down at a time, which with repair is not that of having failed.
pub fn warnings(model: &Model, reports: &[&Report]) -> Vec<Diagnostic> {
    let is_repaired = |tree: &Tree<'_>| {
        model.structures[tree.structure]
            .structure
            .blocks
            .iter()
            .any(|block| block.component().is_some_and(|part| part.repair.is_some()))
    };
    let differs = |tree: &Tree<'_>| {
        matches!(tree.measure.kind, MeasureKind::Reliability | MeasureKind::Unreliability) && is_repaired(tree)
    };
    let trees = reports.iter().filter_map(|report| trees_of(model, report).ok()).flatten();
    let warning = |tree: Tree<'_>| {
        Diagnostic::warning(
            tree.report.sweep.span,
            "the exported gate gives the unavailability, which repair makes lower than the unreliability",
        )
    };
    trees.filter(differs).map(warning).collect()
}

fn is_availability(measure: &Measure) -> bool {
    matches!(measure.kind, MeasureKind::Availability | MeasureKind::Unavailability)
}

fn report_name(report: &Report) -> &str {
    if report.name.starts_with(report.text.split(crate::ir::GIVEN).next().unwrap_or_default()) {
        "top"
    } else {
        &report.name
    }
}

/// Of a sweep over time, the last row stands for all.
fn trees_of<'a>(model: &'a Model, report: &'a Report) -> Read<Vec<Tree<'a>>> {
    let Some([first, last]) = report.ends() else { return Ok(Vec::new()) };
    let (first, last) = (trees_in(model, report, first)?, trees_in(model, report, last)?);
    if first.iter().map(|tree| tree.structure).ne(last.iter().map(|tree| tree.structure)) {
        let error = refusal(report.sweep.span, &report.name, "its sweep gives another tree on each row");
        return Err(error.help("choose the reports with `--only`, and values with `--set`"));
    }
    Ok(last)
}

fn trees_in<'a>(model: &'a Model, report: &'a Report, (content, value): (&Content, ExprId)) -> Read<Vec<Tree<'a>>> {
    // Cut sets are counted on a structure without its numbers; only their ranking has those.
    let ranking = if let Some(&Table::CutSets { ranked, .. }) = content.table() { ranked } else { None };
    let root = ranking.unwrap_or(value);
    let mut trees = Vec::new();
    for (id, measure) in crate::exchange::measures_in(model, root) {
        match &measure.subject {
            _ if matches!(measure.kind, MeasureKind::CutSets(_)) && ranking.is_none() => {}
            &Subject::Structure(structure) => trees.push(Tree { report, structure, measure }),
            Subject::Processes { processes, .. } if let Some(&process) = processes.first() => {
                let error = refusal(model.expressions[id].span, &model.processes[process].name, "it is a process");
                return Err(error.help("choose the reports with `--only`"));
            }
            _ => {}
        }
    }
    Ok(trees)
}

impl Exporter<'_> {
    /// Gives the name of the top gate.
    fn tree(&mut self, tree: &Tree<'_>) -> Read<String> {
        let when = self.when(tree.measure)?;
        let root = self.structure(&self.model.structures[tree.structure].structure, when, report_name(tree.report))?;
        Ok(match root.kind {
            Kind::Gate => root.name,
            _ => self.document.define(Kind::Gate, report_name(tree.report), root.to_string()).name,
        })
    }

    fn when(&mut self, measure: &Measure) -> Read<When> {
        let Some(time) = measure.argument else {
            return Ok(if is_availability(measure) { When::LongRun } else { When::MissionTime });
        };
        let time = self.certain(time)?;
        let mission_time = *self.document.mission_time.get_or_insert(time);
        Ok(if time == mission_time { When::MissionTime } else { When::At(time) })
    }
}

fn refusal(span: Span, name: &str, reason: &str) -> Diagnostic {
    let subject = if name.is_empty() { "this".to_owned() } else { format!("`{name}`") };
    Diagnostic::error(span, format!("{subject} cannot be exported to Open-PSA: {reason}"))
}
