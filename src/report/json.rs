//! Results for programs to read. Fields may be added to this format, but never changed or taken away.

use serde_json::{Map, Value, json};

use super::Document;
use crate::evaluate::draws::Sampling;
use crate::evaluate::results::{Expectation, Figure, Report, Row};

const FORMAT: u32 = 1;

pub fn render(document: &Document) -> String {
    let whole = json!({
        "format": FORMAT,
        "reports": document.reports.iter().map(report).collect::<Value>(),
        "expectations": document.expectations.iter().map(expectation).collect::<Value>(),
    });
    format!("{whole:#}\n")
}

fn report(report: &Report) -> Value {
    let mut fields = json!({
        "name": report.name,
        "unit": report.unit,
        "method": report.method(),
        "rows": report.rows.iter().map(|found| row(found, report)).collect::<Value>(),
    });
    if let Some(total) = report.total {
        fields["total_rows"] = number(total);
    }
    fields
}

fn row(row: &Row, report: &Report) -> Value {
    let at: Map<String, Value> =
        report.axes.iter().zip(&row.at).map(|(axis, &value)| (axis.name.clone(), figure(value))).collect();
    let mut fields = json!({ "at": at });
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
    if !row.converged {
        fields["converged"] = false.into();
    }
    fields
}

fn expectation(expectation: &Expectation) -> Value {
    json!({ "text": expectation.text, "line": expectation.line, "status": expectation.verdict.name() })
}

fn figure(figure: Figure) -> Value {
    match figure {
        Figure::Truth { holds, .. } => holds.into(),
        other => other.value().map_or(Value::Null, number),
    }
}

fn number(value: f64) -> Value {
    if value.is_infinite() { value.to_string().into() } else { value.into() }
}
