//! One report on the page, with its tables and its charts.

use super::markup::{HtmlTable, classed, element, figure};
use super::{Section, times};
use crate::ir::{Labels, heading};
use crate::report::canvas::escaped;
use crate::report::chart;
use crate::report::grid::{TextTable, grids, remarks};
use crate::results::chart::Scale;
use crate::results::{Layout, Plot, Report, Row, Table};
use crate::syntax::comments_on;

/// So many values fit on one line of the summary.
const MAX_SHORT_LIST: usize = 4;
/// The names of columns and quantities that are not plain words.
const TERMS: [(&str, &str); 18] = [
    ("p_value", "p-value"),
    ("kolmogorov_smirnov", "Kolmogorov–Smirnov"),
    ("kolmogorov_smirnov_p", "Kolmogorov–Smirnov p-value"),
    ("chi_square", "Chi-square"),
    ("chi_square_p", "Chi-square p-value"),
    ("aicc", "AICc"),
    ("r_hat", "R-hat"),
    ("ess", "Effective sample size"),
    ("sd", "Standard deviation"),
    ("log_likelihood", "Log-likelihood"),
    ("sample_size", "Sample size"),
    ("fussell_vesely", "Fussell–Vesely"),
    ("risk_achievement", "Risk achievement worth"),
    ("risk_reduction", "Risk reduction worth"),
    ("mut", "Mean up time"),
    ("mdt", "Mean down time"),
    ("mtbf", "MTBF"),
    ("mttf", "MTTF"),
];

pub fn report(Section { document, model, sources, .. }: &Section<'_>, report: &Report, anchor: &str) -> String {
    let tolerance = document.tolerance;
    let mut part = format!("<h3 id=\"{anchor}\">{}</h3>\n", escaped(&heading(&report.name, &report.expression)));
    part += &classed("description", &comments_on(sources, report.statement));
    part += &classed("remark", &format!("Method: {}", remarks(report)));
    let grids = grids(report, tolerance, false).into_iter().zip(&report.tables);
    let tables: Vec<String> =
        grids.map(|(grid, own)| table(with_labels(worded(grid, own, report, tolerance), &model.labels))).collect();
    part += &tables[0];
    part.extend(report.notes.iter().map(|note| element("p", note)));
    // The items of a short list, such as a value between its bounds, make no curve.
    let charts =
        if is_short_list(report) { Vec::new() } else { chart::of_report(&times::for_charts(report), tolerance) };
    part.extend(charts.iter().filter_map(|found| Some(figure("chart", &found.title, &chart::in_svg(found)?))));
    part.extend(report.tables.iter().filter(|_| report.axes.is_empty()).filter_map(bars));
    part + &tables[1..].concat()
}

pub fn is_short_list(report: &Report) -> bool {
    report.swept().eq(["item"]) && report.rows().len() <= MAX_SHORT_LIST
}

fn term(name: &str) -> Option<&'static str> {
    TERMS.iter().find(|(known, _)| *known == name).map(|&(_, term)| term)
}

fn readable(name: &str) -> String {
    let words = name.replace('_', " ");
    let mut letters = words.chars();
    term(name)
        .map_or_else(|| letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect(), str::to_owned)
}

/// The table with headings in words, and with the times of a sweep as they were written. The user's own names stay.
fn worded(mut grid: TextTable, table: &Table, report: &Report, tolerance: f64) -> TextTable {
    grid.title = grid.title.as_deref().map(readable);
    grid.head.iter_mut().skip(report.axes.len()).for_each(|name| *name = readable(name));
    let is_search = table.rows.iter().any(|row| row.label() == "objective");
    let names_terms = table.layout == Layout::Quantities && !is_search || table.columns[0] == "test";
    for (cells, row) in grid.rows.iter_mut().zip(table.shown_rows()) {
        for ((cell, &value), axis) in cells.iter_mut().zip(&row.at).zip(&report.axes) {
            *cell = times::coordinate(value, axis, tolerance);
        }
        if let Some(cell) = cells.get_mut(report.axes.len()).filter(|_| names_terms) {
            *cell = term(cell).map_or(cell.clone(), str::to_owned);
        }
    }
    grid
}

fn table(grid: TextTable) -> String {
    if let ([], [only]) = (&grid.head[..], &grid.rows[..]) {
        return classed("value", &only.join(" "));
    }
    let mut table = HtmlTable::new(&Vec::from_iter(grid.head.iter().map(String::as_str)));
    for column in 0..grid.width() {
        let is_text = |row: &Vec<String>| {
            row.get(column).is_some_and(|cell| cell.matches(' ').count() > 1 && !cell.contains('±'))
        };
        let other = if grid.rows.iter().any(is_text) { "text" } else { "" };
        table = table.with_class(column, if grid.is_coordinate.get(column) == Some(&true) { "place" } else { other });
    }
    grid.rows.iter().for_each(|row| table.row(row.iter().map(String::as_str)));
    let body = if grid.rows.is_empty() { classed("remark", "The table has no rows.") } else { table.finish() };
    grid.title.map_or(String::new(), |title| element("h4", &title)) + &body
}

/// Adds a column with the labels of the parts that each row names, if any of them has one.
fn with_labels(mut grid: TextTable, labels: &Labels) -> TextTable {
    let of_row = |row: &Vec<String>| {
        let named = row
            .iter()
            .filter(|cell| cell.parse::<f64>().is_err())
            .flat_map(|cell| if labels.contains_key(cell) { vec![&cell[..]] } else { names_in(cell) });
        named.filter_map(|name| labels.get(name).map(String::as_str)).collect::<Vec<_>>().join("; ")
    };
    let column: Vec<String> = grid.rows.iter().map(of_row).collect();
    if column.iter().any(|label| !label.is_empty()) {
        grid.head.push("Label".to_owned());
        grid.is_coordinate.resize(grid.head.len(), false);
        grid.rows.iter_mut().zip(column).for_each(|(row, label)| row.push(label));
    }
    grid
}

/// The names in a list such as a cut set. A comma between indices is part of a name.
fn names_in(list: &str) -> Vec<&str> {
    let mut depth = 0;
    let is_separator = |letter: char| {
        depth += i32::from(letter == '[') - i32::from(letter == ']');
        letter == ',' && depth == 0
    };
    list.split(is_separator).map(str::trim).collect()
}

fn bars(table: &Table) -> Option<String> {
    let Some(Plot::Bars { caption, column } | Plot::Tornado { caption, column }) = &table.plot else { return None };
    let bar = |row: &Row| Some((row.label(), row.cells.get(*column)?.figure()?.value()?));
    let values = table.rows.iter().filter_map(bar).collect();
    let (canvas, scale) = if let Some(Plot::Tornado { .. }) = table.plot {
        (chart::tornado(values)?, Scale::Linear)
    } else {
        chart::bars(values)?
    };
    Some(figure(
        "chart",
        &format!("{}{}", readable(caption), if scale == Scale::Log { ", on a logarithmic scale" } else { "" }),
        &canvas,
    ))
}
