//! Results as one table with a row for each number, at full precision.

use super::Document;
use crate::ir::title;
use crate::results::{Axis, Cell, Figure, Layout, Report};

const COLUMNS: [&str; 10] = ["table", "label", "column", "value", "error", "unit", "p5", "p50", "p95", "method"];

/// One number. The texts have been made safe.
#[derive(Default)]
struct Line<'a> {
    table: &'a str,
    label: String,
    column: String,
    value: String,
    error: String,
    unit: String,
    band: [String; 3],
}

/// A spreadsheet would take text that starts like a formula for one.
fn text(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}

fn number(figure: Figure) -> String {
    match figure {
        Figure::Truth { decided: false, .. } => "undecided".to_owned(),
        Figure::Truth { holds, .. } => holds.to_string(),
        other => other.value().map_or(String::new(), |value| format!("{value:?}")),
    }
}

fn line(label: &str, column: &str, figure: Figure, unit: &str) -> Line<'static> {
    let error = if matches!(figure, Figure::Truth { .. } | Figure::Missing) {
        String::new()
    } else {
        format!("{:?}", figure.error())
    };
    Line { label: text(label), column: text(column), value: number(figure), error, unit: text(unit), ..Line::default() }
}

fn lines(report: &Report) -> Vec<(&[Figure], Line<'_>)> {
    let mut lines = Vec::new();
    for table in &report.tables {
        let has_values = table.layout == Layout::Values;
        for (row, position) in table.shown_rows().zip(1..) {
            let label = match row.cells.first() {
                _ if has_values => row.label(),
                Some(Cell::Text(label)) => label.clone(),
                _ => position.to_string(),
            };
            // The band goes with the first number.
            let mut band = row.band.map(|band| band.map(number));
            let mut add = |column: &str, cell: &Cell| {
                let line = match (cell, cell.figure()) {
                    (_, Some(figure)) => line(&label, column, figure, &cell.unit(&report.time_unit)),
                    (Cell::Text(words), _) if !has_values && *words != label => {
                        Line { value: text(words), ..line(&label, column, Figure::Missing, "") }
                    }
                    _ => return,
                };
                lines.push((&row.at[..], Line { table: &table.name, band: band.take().unwrap_or_default(), ..line }));
            };
            for (column, cell) in table.columns.iter().zip(&row.cells) {
                match cell {
                    Cell::List(cells) => cells.iter().for_each(|(name, own)| add(name, own)),
                    _ => add(if table.columns.len() > 1 { column } else { "" }, cell),
                }
            }
        }
    }
    lines
}

pub fn render(documents: &[&Document], are_named: bool) -> String {
    let heading = |axis: &Axis| {
        let is_taken = ["file", "report"].iter().chain(&COLUMNS).any(|&column| column == axis.name);
        text(&format!(
            "{}{}{}",
            if is_taken { "over " } else { "" },
            axis.name,
            if axis.unit.is_empty() { String::new() } else { format!(" ({})", axis.unit) }
        ))
    };
    let mut axes: Vec<String> = Vec::new();
    for axis in documents.iter().flat_map(|document| &document.reports).flat_map(|report| &report.axes).map(heading) {
        axes.extend((!axes.contains(&axis)).then_some(axis));
    }
    let file = |name: String| are_named.then_some(name);
    let mut records: Vec<Vec<String>> = vec![
        file("file".to_owned())
            .into_iter()
            .chain(["report".to_owned()])
            .chain(axes.clone())
            .chain(COLUMNS.map(str::to_owned))
            .collect(),
    ];
    for document in documents {
        let mut push = |name: &str,
                        places: Vec<String>,
                        Line { table, label, column, value, error, unit, band }: Line<'_>,
                        method: String| {
            let start = file(text(&document.name)).into_iter().chain([text(name)]).chain(places);
            records.push(
                start
                    .chain([table.to_owned(), label, column, value, error, unit])
                    .chain(band)
                    .chain([method])
                    .collect(),
            );
        };
        for report in &document.reports {
            let own: Vec<String> = report.axes.iter().map(heading).collect();
            let method = report.method() + if report.has_converged() { "" } else { ", not converged" };
            for (at, line) in lines(report) {
                let place = |axis: &String| {
                    own.iter().position(|own| own == axis).map_or(String::new(), |place| number(at[place]))
                };
                push(&title(&report.name, &report.expression), axes.iter().map(place).collect(), line, method.clone());
            }
        }
        for expectation in &document.expectations {
            let line = Line { table: "expectations", label: expectation.verdict.name().to_owned(), ..Line::default() };
            push(&expectation.text, vec![String::new(); axes.len()], line, String::new());
        }
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    // Writing to memory cannot fail, and every record has the same length.
    records.iter().for_each(|record| _ = writer.write_record(record));
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}
