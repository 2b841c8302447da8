//! Results for people to read.

use unicode_width::UnicodeWidthStr;

use super::{Document, numbers};
use crate::evaluate::draws::Sampling;
use crate::evaluate::results::{Axis, Cell, Expectation, Figure, Report, Row, Style, TableRow, Verdict};
use crate::ir::heading;
use crate::solve::Simulated;
use crate::source::wording::{count, counted, significant};

pub fn render(document: &Document) -> String {
    let mut blocks = Vec::new();
    if !document.settings.is_empty() {
        let settings: Vec<String> = document.settings.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        blocks.push(format!("with {}\n", settings.join(", ")));
    }
    blocks.extend(document.reports.iter().map(|report| report_block(report, document.tolerance)));
    if !document.expectations.is_empty() {
        let lines = document.expectations.iter().map(|expectation| expectation_line(expectation, document.tolerance));
        blocks.push(format!("expectations\n{}", table(&lines.collect::<Vec<_>>(), |_| false)));
    }
    blocks.join("\n")
}

fn report_block(report: &Report, tolerance: f64) -> String {
    let body = if report.tables.is_empty() { rows(report, tolerance) } else { sheet(report, tolerance) };
    format!("{}    [{}]\n{body}", heading(&report.name, &report.expression), remarks(report).join(", "))
}

fn sheet(report: &Report, tolerance: f64) -> String {
    let mut blocks = Vec::new();
    for (position, found) in report.tables.iter().enumerate() {
        let head = report.swept().chain(found.columns.iter().copied()).map(str::to_owned).collect();
        let line = |row: &TableRow| {
            let at =
                row.at.iter().zip(&report.axes).map(|(&value, axis)| numbers::coordinate(value, &axis.unit, tolerance));
            at.chain(row.cells.iter().map(|cell| numbers::cell(cell, tolerance))).collect()
        };
        let lines: Vec<Vec<String>> = std::iter::once(head).chain(found.rows.iter().map(line)).collect();
        let is_place = |column: usize| {
            found.rows.iter().all(|row| matches!(row.cells.get(column), Some(Cell::Number { style: Style::Given, .. })))
        };
        let body = table(&lines, |column| column.checked_sub(report.axes.len()).is_none_or(is_place));
        blocks.push(if position == 0 { body } else { format!("  {}:\n{body}", found.name.replace('_', " ")) });
    }
    blocks.extend((!report.notes.is_empty()).then(|| report.notes.iter().map(|note| format!("  {note}\n")).collect()));
    blocks.join("\n")
}

fn rows(report: &Report, tolerance: f64) -> String {
    let has_band = report.rows.iter().any(|row| row.band.is_some());
    let (value_column, label_columns) = report.columns.split_last().unwrap_or((&"value", &[]));
    let mut lines = Vec::new();
    if !report.axes.is_empty() || has_band || !label_columns.is_empty() {
        let values: &[&str] = if has_band { &["mean", "5%", "50%", "95%"] } else { &[value_column] };
        lines.push(
            report
                .swept()
                .chain(label_columns.iter().chain(values).chain(report.further).copied())
                .map(str::to_owned)
                .collect(),
        );
    }
    let has_fixed_effort = report.methods.iter().any(|method| method.has_fixed_effort());
    for row in &report.rows {
        let at =
            row.at.iter().zip(&report.axes).map(|(&value, axis)| numbers::coordinate(value, &axis.unit, tolerance));
        let value = numbers::figure(
            row.figure,
            &report.unit,
            tolerance,
            !row.converged || has_fixed_effort || row.is_sampled(),
        );
        let band = row
            .band
            .iter()
            .flatten()
            .map(|&percentile| numbers::percentile(percentile, &report.unit, tolerance, row.is_sampled()));
        let further = row.further.iter().map(|&figure| numbers::figure(figure, "", tolerance, row.is_sampled()));
        let band = band.chain(std::iter::repeat(String::new())).take(if has_band { 3 } else { 0 });
        lines.push(at.chain(row.labels.iter().cloned()).chain([value]).chain(band).chain(further).collect());
    }
    table(&lines, |column| column < report.axes.len())
}

fn remarks(report: &Report) -> Vec<String> {
    let sampling = report.rows.iter().filter_map(|row| row.sampling).max().map(|sampling| match sampling {
        Sampling::Listed(sets) => counted(sets, "parameter set"),
        Sampling::Draws(draws) => counted(draws, "draw"),
    });
    let missed = report.rows.iter().find(|row| !row.converged && row.figure != Figure::Missing);
    let shortfall = missed.map(|row| format!("{} not met", if row.is_sampled() { "precision" } else { "tolerance" }));
    let cut_short = report.total.map(|total| {
        let total = if total < 1e15 { count(total as usize) } else { significant(total, 4) };
        format!("the first {} of {total}", count(report.rows.len()))
    });
    let simulated = report.rows.iter().filter_map(|row| row.simulated).reduce(Simulated::and).unwrap_or_default();
    let runs = (simulated.runs > 0).then(|| {
        let runs = counted(simulated.runs, if simulated.is_weighted { "weighted run" } else { "run" });
        if sampling.is_some() { format!("up to {runs} for each") } else { runs }
    });
    let reason = simulated.is_last_resort.then(|| "no exact method fits".to_owned());
    [Some(report.method()), reason, sampling, runs, shortfall, cut_short].into_iter().flatten().collect()
}

fn expectation_line(expectation: &Expectation, tolerance: f64) -> Vec<String> {
    let Expectation { text, verdict, witness, unit, axes, .. } = expectation;
    let detail = witness.as_ref().map_or(String::new(), |row| {
        let value = match row.figure {
            Figure::Truth { .. } => String::new(),
            figure => numbers::figure(
                figure,
                unit,
                tolerance,
                !row.converged || row.is_sampled() || *verdict == Verdict::Undecided,
            ),
        };
        format!("{value}{}", place(row, axes, tolerance)).trim_start().to_owned()
    });
    let word = if *verdict == Verdict::Pass { verdict.name().to_owned() } else { verdict.name().to_uppercase() };
    vec![word, text.clone(), if detail.is_empty() { detail } else { format!("({detail})") }]
}

fn place(row: &Row, axes: &[Axis], tolerance: f64) -> String {
    let values = row
        .at
        .iter()
        .zip(axes)
        .map(|(&value, axis)| format!("{} = {}", axis.name, numbers::coordinate(value, &axis.unit, tolerance)));
    if axes.is_empty() { String::new() } else { format!(" at {}", values.collect::<Vec<_>>().join(", ")) }
}

/// Indented columns, each as wide as its widest cell.
pub(super) fn table(lines: &[Vec<String>], is_right_aligned: impl Fn(usize) -> bool) -> String {
    let columns = lines.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns)
        .map(|column| lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.width()).max().unwrap_or(0))
        .collect();
    let mut text = String::new();
    for line in lines {
        let cells = line.iter().enumerate().map(|(column, cell)| {
            let padding = " ".repeat(widths[column] - cell.width());
            if is_right_aligned(column) { format!("  {padding}{cell}") } else { format!("  {cell}{padding}") }
        });
        text.push_str(cells.collect::<String>().trim_end());
        text.push('\n');
    }
    text
}
