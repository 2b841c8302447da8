//! Results for programs to read. Fields may be added to this format, but never changed or taken away.

use serde_json::{Map, Value, json};

use super::Document;
use crate::evaluate::draws::Sampling;
use crate::evaluate::results::{Axis, Cell, Expectation, Figure, Report, Row, Style, Table, TableRow};
use crate::solve::Simulated;

pub const FORMAT: u32 = 1;

/// Unless they are named, there is one document.
pub fn render(documents: &[&Document], are_named: bool) -> String {
    let with_results = |mut fields: Value, document: &Document| {
        fields["reports"] = document.reports.iter().map(report).collect();
        fields["expectations"] = document.expectations.iter().map(expectation).collect();
        fields
    };
    let mut whole = json!({ "format": FORMAT });
    if are_named {
        whole["files"] =
            documents.iter().map(|document| with_results(json!({ "file": document.name }), document)).collect();
    } else {
        whole = with_results(whole, documents[0]);
    }
    serde_json::to_string_pretty(&whole).unwrap_or_default() + "\n"
}

fn report(report: &Report) -> Value {
    let mut fields = json!({
        "name": report.name,
        "unit": report.unit,
        "method": report.method(),
        "rows": report.rows.iter().map(|found| row(found, report)).collect::<Value>(),
    });
    if let Some((figures, further)) = report.tables.split_first() {
        fields["rows"] = table(figures, report);
        if !further.is_empty() {
            fields["tables"] =
                further.iter().map(|found| (found.name.to_owned(), table(found, report))).collect::<Map<_, _>>().into();
        }
        if !report.notes.is_empty() {
            fields["notes"] = report.notes.clone().into();
        }
        add_effort(
            &mut fields,
            report.rows.iter().filter_map(|row| row.simulated).reduce(Simulated::and),
            report.rows.iter().all(|row| row.converged),
        );
    }
    if let Some(total) = report.total {
        fields["total_rows"] = number(total);
    }
    fields
}

fn row(row: &Row, report: &Report) -> Value {
    let mut fields = json!({ "at": place(&report.axes, &row.at) });
    report.columns.iter().zip(&row.labels).for_each(|(&column, label)| fields[column] = label.as_str().into());
    fields[*report.columns.last().unwrap_or(&"value")] = figure(row.figure);
    fields["error"] = number(row.error());
    for (&column, &further) in report.further.iter().zip(&row.further) {
        fields[column] = figure(further);
        fields["errors"][column] = number(further.error());
    }
    if let Some([low, middle, high]) = row.band {
        fields["percentiles"] = json!({ "5": figure(low), "50": figure(middle), "95": figure(high) });
    }
    match row.sampling {
        Some(Sampling::Listed(sets)) => fields["parameter_sets"] = sets.into(),
        Some(Sampling::Draws(draws)) => fields["draws"] = draws.into(),
        None => {}
    }
    add_effort(&mut fields, row.simulated, row.converged);
    fields
}

fn add_effort(fields: &mut Value, simulated: Option<Simulated>, converged: bool) {
    if let Some(simulated) = simulated {
        fields["runs"] = simulated.runs.into();
        let flags = [("weighted", simulated.is_weighted), ("no_exact_method", simulated.is_last_resort)];
        flags.into_iter().filter(|&(_, is_set)| is_set).for_each(|(flag, _)| fields[flag] = true.into());
    }
    if !converged {
        fields["converged"] = false.into();
    }
}

pub fn place(axes: &[Axis], values: &[Figure]) -> Value {
    axes.iter().zip(values).map(|(axis, &value)| (axis.name.clone(), figure(value))).collect::<Map<_, _>>().into()
}

/// `error` and `unit` are those of the row's first number that is not merely given, or else of its last.
fn table(table: &Table, report: &Report) -> Value {
    let row = |row: &TableRow| {
        let mut fields = json!({ "at": place(&report.axes, &row.at) });
        let is_found = |cell: &Cell| matches!(cell, Cell::Number { style, .. } if *style != Style::Given);
        let main = row.cells.iter().position(is_found).or(row.cells.iter().rposition(|cell| cell.figure().is_some()));
        for (position, (&column, cell)) in table.columns.iter().zip(&row.cells).enumerate() {
            match cell {
                Cell::Empty => {}
                Cell::Text(text) => fields[column] = text.as_str().into(),
                Cell::List(cells) => {
                    cells.iter().for_each(|(name, own)| fields[column][name] = own.figure().map_or(Value::Null, figure))
                }
                Cell::Number { figure: found, .. } if let Some(level) = column.strip_suffix('%') => {
                    fields["percentiles"][level] = figure(*found)
                }
                Cell::Number { figure: found, unit, style } => {
                    fields[column] = figure(*found);
                    if Some(position) == main {
                        (fields["error"], fields["unit"]) = (number(found.error()), unit.as_str().into());
                    } else if *style != Style::Given {
                        fields["errors"][column] = number(found.error());
                    }
                }
            }
        }
        if table.columns.contains(&"value") && fields.get("value").is_none() {
            (fields["value"], fields["error"]) = (Value::Null, number(f64::INFINITY));
        }
        fields
    };
    table.rows.iter().map(row).collect()
}

fn expectation(expectation: &Expectation) -> Value {
    json!({ "text": expectation.text, "line": expectation.line, "status": expectation.verdict.name() })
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
