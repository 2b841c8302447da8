//! Results for programs to read. Fields may be added to this format, but never changed or taken away.

use std::ops::Not;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use super::Document;
use crate::results::{Axis, Cell, Figure, Layout, Report, Row, Sampling, Table};
use crate::solve::Simulated;

const FORMAT: u32 = 1;

#[derive(Serialize)]
struct Versioned<T> {
    format: u32,
    #[serde(flatten)]
    content: T,
}

#[derive(Serialize)]
struct FilesJson<'a> {
    files: Vec<FileJson<'a>>,
}

#[derive(Serialize)]
struct FileJson<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<&'a str>,
    reports: Vec<ReportJson<'a>>,
    expectations: Vec<ExpectationJson<'a>>,
}

#[derive(Serialize)]
struct ExpectationJson<'a> {
    text: &'a str,
    line: usize,
    status: &'a str,
}

#[derive(Serialize)]
struct ReportJson<'a> {
    name: &'a str,
    unit: &'a str,
    method: String,
    rows: Vec<RowJson>,
    #[serde(skip_serializing_if = "Vec::is_empty", serialize_with = "by_name")]
    tables: Vec<(&'a str, Vec<RowJson>)>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    notes: &'a [String],
    #[serde(flatten)]
    effort: Option<EffortJson>,
    #[serde(skip_serializing_if = "Option::is_none")]
    total_rows: Option<Value>,
}

#[derive(Serialize)]
struct RowJson {
    at: Map<String, Value>,
    /// The keys are the names of the table's columns.
    #[serde(flatten)]
    cells: Value,
    #[serde(flatten)]
    sampling: Option<SamplingJson>,
    #[serde(flatten)]
    effort: Option<EffortJson>,
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum SamplingJson {
    ParameterSets(usize),
    Draws(usize),
}

#[derive(Serialize)]
struct EffortJson {
    #[serde(skip_serializing_if = "Option::is_none")]
    runs: Option<usize>,
    #[serde(skip_serializing_if = "Not::not")]
    weighted: bool,
    #[serde(skip_serializing_if = "Not::not")]
    no_exact_method: bool,
    #[serde(skip_serializing_if = "Clone::clone")]
    converged: bool,
}

fn by_name<S: Serializer>(tables: &[(&str, Vec<RowJson>)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(tables.iter().map(|(name, rows)| (name, rows)))
}

/// The text of a JSON object that starts with the version of the format.
pub fn document(content: impl Serialize) -> String {
    serde_json::to_string_pretty(&Versioned { format: FORMAT, content }).expect("every key is a string") + "\n"
}

/// Unless they are named, there is one document.
pub fn render<'a>(documents: &[&'a Document], are_named: bool) -> String {
    let file = |&document: &&'a Document| FileJson {
        file: are_named.then_some(&document.name),
        reports: document.reports.iter().map(report).collect(),
        expectations: (document.expectations.iter())
            .map(|found| ExpectationJson { text: &found.text, line: found.line, status: found.verdict.name() })
            .collect(),
    };
    if are_named {
        document(FilesJson { files: documents.iter().map(file).collect() })
    } else {
        document(file(&documents[0]))
    }
}

fn report(report: &Report) -> ReportJson<'_> {
    let rows = |table: &Table| table.shown_rows().map(|found| row(found, table, report)).collect();
    ReportJson {
        name: &report.name,
        unit: &report.unit,
        method: report.method(),
        rows: rows(&report.tables[0]),
        tables: report.tables[1..].iter().map(|table| (&*table.name, rows(table))).collect(),
        notes: &report.notes,
        effort: (!report.has_values()).then(|| effort(report.simulated(), report.has_converged())),
        total_rows: report.total.map(number),
    }
}

fn row(row: &Row, table: &Table, report: &Report) -> RowJson {
    RowJson {
        at: place(&report.axes, &row.at),
        cells: cells(row, table, &report.time_unit),
        sampling: row.sampling.map(|sampling| match sampling {
            Sampling::Listed(sets) => SamplingJson::ParameterSets(sets),
            Sampling::Draws(draws) => SamplingJson::Draws(draws),
        }),
        effort: (table.layout == Layout::Values).then(|| effort(row.simulated, row.converged)),
    }
}

fn effort(simulated: Option<Simulated>, converged: bool) -> EffortJson {
    let Simulated { is_weighted: weighted, is_last_resort: no_exact_method, .. } = simulated.unwrap_or_default();
    EffortJson { runs: simulated.map(|simulated| simulated.runs), weighted, no_exact_method, converged }
}

pub fn place(axes: &[Axis], values: &[Figure]) -> Map<String, Value> {
    axes.iter().zip(values).map(|(axis, &value)| (axis.name.clone(), figure(value))).collect()
}

/// `error` and `unit` are those of the row's first number that is not merely given, or else of its last.
fn cells(row: &Row, table: &Table, time_unit: &str) -> Value {
    let (mut fields, has_values) = (Value::Object(Map::new()), table.layout == Layout::Values);
    let is_number = |cell: &Cell| cell.figure().is_some();
    let main =
        row.cells.iter().position(|cell| is_number(cell) && !cell.is_given()).or(row.cells.iter().rposition(is_number));
    for (position, (column, cell)) in table.columns.iter().zip(&row.cells).enumerate() {
        match (cell, cell.figure()) {
            (Cell::Text(text), _) => fields[column] = text.as_str().into(),
            (Cell::List(cells), _) => {
                cells.iter().for_each(|(name, own)| fields[column][name] = own.figure().map_or(Value::Null, figure))
            }
            (_, None) => {}
            (_, Some(found)) if table.percentile_columns.contains(&position) => {
                fields["percentiles"][column.trim_end_matches('%')] = figure(found)
            }
            (_, Some(found)) => {
                fields[column] = figure(found);
                if Some(position) == main {
                    fields["error"] = number(found.error());
                    if !has_values {
                        fields["unit"] = cell.unit(time_unit).into();
                    }
                } else if has_values || !cell.is_given() {
                    fields["errors"][column] = number(found.error());
                }
            }
        }
    }
    if table.layout == Layout::Quantities && matches!(row.main(), Cell::Empty) {
        (fields["value"], fields["error"]) = (Value::Null, number(f64::INFINITY));
    }
    for (level, percentile) in ["5", "50", "95"].into_iter().zip(row.band.into_iter().flatten()) {
        fields["percentiles"][level] = figure(percentile);
    }
    fields
}

pub fn figure(figure: Figure) -> Value {
    match figure {
        Figure::Truth { holds, .. } => holds.into(),
        other => other.value().map_or(Value::Null, number),
    }
}

pub fn number(value: f64) -> Value {
    if value.is_infinite() { value.to_string().into() } else { value.into() }
}
