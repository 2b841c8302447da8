//! Writes the systems and gates that reports measure as one fault tree, with any event trees.

mod document;
mod event_trees;
mod events;
mod gates;
mod numbers;

use rustc_hash::{FxHashMap, FxHashSet};

use self::document::OutputDocument;
use super::Converted;
use super::definitions::DefinitionKind;
use crate::ir::structure::Measured;
use crate::ir::{Content, ExprId, Id, Measure, MeasureKind, Model, Report, Subject, Table};
use crate::source::{Diagnostic, Span};

/// Gives the value of an expression that is certain, solving what it must.
pub type Evaluate<'a> = &'a dyn Fn(ExprId) -> Result<f64, Diagnostic>;

/// The time at which the basic events of a tree are evaluated.
#[derive(Clone, Copy, PartialEq)]
enum EvaluationTime {
    MissionTime,
    /// The format has one mission time, so any other is written as a number.
    At(f64),
    LongRun,
}

struct Exporter<'a> {
    model: &'a Model,
    evaluate: Evaluate<'a>,
    document: OutputDocument,
    expressions: FxHashMap<ExprId, String>,
}

struct MeasuredTree<'a> {
    report: &'a Report,
    structure: Id<Measured>,
    measure: &'a Measure,
}

pub fn export(model: &Model, reports: &[&Report], evaluate: Evaluate<'_>) -> Result<String, Vec<Diagnostic>> {
    let trees = crate::exchange::collect_all(reports.iter().map(|report| trees_of(model, report)))?;
    let mut trees: Vec<MeasuredTree<'_>> = trees.into_iter().flatten().collect();
    if trees.is_empty() {
        let error = Diagnostic::unlocated("no report measures a gate or a system, so there is nothing to export");
        return Err(vec![error.help("add one, as in `report unavailability(top, 1 year)`")]);
    }
    // Import gives back unavailabilities, so those have first claim on the mission time and on the plain names.
    trees.sort_by_key(|tree| !is_availability(tree.measure));
    let mut exporter =
        Exporter { model, evaluate, document: OutputDocument::default(), expressions: FxHashMap::default() };
    let mut written = FxHashSet::default();
    trees.retain(|tree| written.insert(tree.structure) || is_availability(tree.measure));
    let (mut seen, event_tree) =
        (FxHashSet::default(), |tree: &MeasuredTree<'_>| model.structures[tree.structure].event_tree.as_deref());
    for (whole, tree) in
        trees.iter().filter_map(|tree| Some((event_tree(tree)?, tree))).filter(|(whole, _)| seen.insert(whole.columns))
    {
        exporter.when(tree.measure).and_then(|when| exporter.event_tree(whole, when)).map_err(|error| vec![error])?;
    }
    trees.retain(|tree| event_tree(tree).is_none());
    let tops = crate::exchange::collect_all(trees.iter().map(|tree| exporter.tree(tree)))?;
    for (top, tree) in tops.iter().zip(&trees) {
        exporter.document.keep_on_top(top, report_name(tree.report));
    }
    Ok(exporter.document.text())
}

/// Warns of reliabilities with repair: an exported tree gives the unavailability, which is then not the unreliability.
pub fn warnings(model: &Model, reports: &[&Report]) -> Vec<Diagnostic> {
    let is_repaired = |tree: &MeasuredTree<'_>| {
        let blocks = &model.structures[tree.structure].structure.blocks;
        blocks.iter().any(|block| block.component().is_some_and(|part| part.repair.is_some()))
    };
    let differs = |tree: &MeasuredTree<'_>| {
        matches!(tree.measure.kind, MeasureKind::Reliability | MeasureKind::Unreliability) && is_repaired(tree)
    };
    let trees = reports.iter().filter_map(|report| trees_of(model, report).ok()).flatten();
    let message = "the exported gate gives the unavailability, which repair makes lower than the unreliability";
    trees.filter(differs).map(|tree| Diagnostic::warning(tree.report.sweep.span, message)).collect()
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
fn trees_of<'a>(model: &'a Model, report: &'a Report) -> Converted<Vec<MeasuredTree<'a>>> {
    let Some([first, last]) = report.ends() else { return Ok(Vec::new()) };
    let (first, last) = (trees_in(model, report, first)?, trees_in(model, report, last)?);
    let whole = |tree: &MeasuredTree<'_>| {
        model.structures[tree.structure].event_tree.as_ref().map_or(tree.structure, |whole| whole.columns)
    };
    if first.iter().map(whole).ne(last.iter().map(whole)) {
        let error = refusal(report.sweep.span, &report.name, "its sweep gives another tree on each row");
        return Err(error.help("choose the reports with `--only`, and values with `--set`"));
    }
    Ok(last)
}

fn trees_in<'a>(
    model: &'a Model,
    report: &'a Report,
    (content, value): (&Content, ExprId),
) -> Converted<Vec<MeasuredTree<'a>>> {
    // Cut sets are counted on a structure without its numbers; only their ranking has those.
    let ranking = if let Some(Table::CutSets { sources, .. }) = content.table()
        && let [only] = &sources[..]
    {
        only.is_certain.then_some(only.ranked)
    } else {
        None
    };
    let root = ranking.unwrap_or(value);
    let mut trees = Vec::new();
    for (id, measure) in model.measures_in(root) {
        match &measure.subject {
            _ if matches!(measure.kind, MeasureKind::CutSets(_)) && ranking.is_none() => {}
            &Subject::Structure(structure) => trees.push(MeasuredTree { report, structure, measure }),
            Subject::StateOfParts { .. } | Subject::Costs { .. } => {
                let error = refusal(
                    model.expressions[id].span,
                    measure.kind.name(),
                    "the format has no capacities, costs or joint states",
                );
                return Err(error.help("choose the reports with `--only`"));
            }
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
    /// Writes a tree, and returns the name of its top gate.
    fn tree(&mut self, tree: &MeasuredTree<'_>) -> Converted<String> {
        let when = self.when(tree.measure)?;
        let root = self.structure(&self.model.structures[tree.structure].structure, when, report_name(tree.report))?;
        Ok(match root.kind {
            DefinitionKind::Gate => root.name,
            _ => self.document.define(DefinitionKind::Gate, report_name(tree.report), root.to_string()).name,
        })
    }

    fn when(&mut self, measure: &Measure) -> Converted<EvaluationTime> {
        let Some(time) = measure.argument else {
            return Ok(if is_availability(measure) { EvaluationTime::LongRun } else { EvaluationTime::MissionTime });
        };
        let time = self.certain(time)?;
        let mission_time = *self.document.mission_time.get_or_insert(time);
        Ok(if time == mission_time { EvaluationTime::MissionTime } else { EvaluationTime::At(time) })
    }
}

fn refusal(span: Span, name: &str, reason: &str) -> Diagnostic {
    let subject = if name.is_empty() { "this".to_owned() } else { format!("`{name}`") };
    Diagnostic::error(span, format!("{subject} cannot be exported to Open-PSA: {reason}"))
}
