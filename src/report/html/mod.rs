//! Results as one page that needs nothing else: no script, no font and no network.

use super::canvas::{Canvas, escaped};
use super::diagram::Diagram;
use super::grid::{self, TextTable, grids, remarks};
use super::{Document, chart};
use crate::ir::Labels;
use crate::ir::heading;
use crate::results::chart::Scale;
use crate::results::{Plot, Report, Row, Table};
use crate::source::wording::{counted, significant};

/// A longer table is folded away.
const MAX_ROWS_SHOWN: usize = 30;

pub struct Section<'a> {
    pub document: &'a Document,
    pub diagrams: Vec<Diagram>,
    pub labels: &'a Labels,
    /// The limits that were reached, in words.
    pub limits: Vec<String>,
}

pub fn render(sections: &[Section<'_>]) -> String {
    let title = sections.iter().map(|section| file_name(section.document)).collect::<Vec<_>>().join(", ");
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{}</title>\n<style>\n{}</style>\n</head>\n<body>\n{}</body>\n</html>\n",
        escaped(&title),
        include_str!("page.css"),
        sections.iter().map(section).collect::<String>()
    )
}

fn file_name(document: &Document) -> &str {
    document.name.rsplit(['/', '\\']).next().unwrap_or_default()
}

fn element(name: &str, text: &str) -> String {
    format!("<{name}>{}</{name}>\n", escaped(text))
}

fn section(Section { document, diagrams, labels, limits }: &Section<'_>) -> String {
    let mut page = element("h1", file_name(document));
    page += &format!(
        "<p class=\"method\">Numerical methods are held to a relative error of {}. After ± stands half of a 95% interval, or an error above that tolerance.</p>\n",
        significant(document.tolerance, 3)
    );
    page.extend(document.changes().map(|changes| element("p", &changes)));
    page.extend(limits.iter().map(|limit| element("pre", &format!("limit: {limit}"))));
    if !document.expectations.is_empty() {
        page += &(element("h2", "Expectations")
            + &table(&grid::of_expectations(&document.expectations, document.tolerance), true));
    }
    page.extend((!document.reports.is_empty()).then(|| element("h2", "Results")));
    page.extend(document.reports.iter().map(|report| report_section(report, document.tolerance, labels)));
    page.extend((!diagrams.is_empty()).then(|| element("h2", "Model")));
    page.extend(diagrams.iter().map(|diagram| figure(&diagram.title, &diagram.drawn())));
    page
}

fn figure(caption: &str, canvas: &Canvas) -> String {
    let heading = if caption.is_empty() { String::new() } else { element("figcaption", caption) };
    format!("<figure>\n{heading}{}</figure>\n", canvas.finish(caption, false))
}

fn report_section(report: &Report, tolerance: f64, labels: &Labels) -> String {
    let mut part = element("h3", &heading(&report.name, &report.expression));
    part += &format!("<p class=\"method\">Method: {}</p>\n", escaped(&remarks(report)));
    let tables: Vec<String> =
        grids(report, tolerance, true).into_iter().map(|grid| table(&with_labels(grid, labels), false)).collect();
    part += &tables[0];
    part.extend(report.notes.iter().map(|note| element("p", note)));
    part.extend(
        chart::of_report(report, tolerance)
            .iter()
            .filter_map(|found| Some(figure(&found.title, &chart::in_svg(found)?))),
    );
    part.extend(report.tables.iter().filter(|_| report.axes.is_empty()).filter_map(bars));
    part + &tables[1..].concat()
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
        grid.head.push("label".to_owned());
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
    Some(figure(&format!("{caption}{}", if scale == Scale::Log { ", on a logarithmic scale" } else { "" }), &canvas))
}

fn table(grid: &TextTable, has_verdicts: bool) -> String {
    let line = |cells: &[String], tag: &str| {
        let cell = |(column, text): (usize, &String)| {
            let class = match grid.is_coordinate.get(column) {
                Some(true) => " class=\"place\"".to_owned(),
                _ if has_verdicts && column == 0 && tag == "td" => format!(" class=\"{}\"", escaped(text)),
                _ => String::new(),
            };
            format!("<{tag}{class}>{}</{tag}>", escaped(text))
        };
        format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    let rows: String = grid.rows.iter().map(|row| line(row, "td")).collect();
    let table = format!("<div class=\"wide\"><table>\n{}{rows}</table></div>\n", line(&grid.head, "th"));
    let title = grid.title.as_ref().map_or(String::new(), |title| element("h4", title));
    match grid.rows.len() {
        ..=MAX_ROWS_SHOWN => title + &table,
        _ if has_verdicts => table,
        count => format!("{title}<details>{}{table}</details>\n", element("summary", &counted(count, "row"))),
    }
}
