//! The output of `rel verify`.

use serde::Serialize;
use serde_json::{Map, Value};

use super::grid::{places, table};
use super::{json, numbers};
use crate::evaluate::verify::{Agreement, CrossCheck, MethodValue, Verified};
use crate::ir::heading;
use crate::source::wording::counted;

fn words(agreement: Agreement) -> &'static str {
    match agreement {
        Agreement::NoSecondMethod => "no second method",
        Agreement::Rough | Agreement::Agree => "agree",
        Agreement::Disagree => "disagree",
    }
}

pub fn text(reports: &[Verified], tolerance: f64) -> String {
    let mut blocks: Vec<String> = reports.iter().map(|report| block(report, tolerance)).collect();
    let rows = || reports.iter().flat_map(|report| &report.rows);
    let count = |agreement: Agreement| rows().filter(|row| row.agreement == agreement).count();
    let rough = Some(count(Agreement::Rough))
        .filter(|&rough| rough > 0)
        .map_or(String::new(), |rough| format!(" ({rough} only roughly)"));
    let disagree = Some(count(Agreement::Disagree))
        .filter(|&count| count > 0)
        .map_or(String::new(), |count| format!(", {count} DISAGREE"));
    let alone = Some(count(Agreement::NoSecondMethod))
        .filter(|&count| count > 0)
        .map_or(String::new(), |count| format!(", {count} with no second method"));
    let agree = count(Agreement::Agree) + count(Agreement::Rough);
    let mut summary = format!("{}: {agree} agree{rough}{disagree}{alone}\n", counted(rows().count(), "value"));
    if rows().flat_map(|row| &row.method_values).any(|method_value| method_value.is_dependent) {
        summary +=
            "* its error is its distance from the default method, so it can confirm that but not contradict it\n";
    }
    blocks.push(summary);
    blocks.join("\n")
}

fn block(report: &Verified, tolerance: f64) -> String {
    let name = |method_value: &MethodValue| {
        format!("{}{}", method_value.method, if method_value.is_dependent { "*" } else { "" })
    };
    if report.rows.is_empty() {
        return format!("{}\n  {}\n", heading(&report.name, &report.expression), words(Agreement::NoSecondMethod));
    }
    let mut methods: Vec<String> = Vec::new();
    for method in report.rows.iter().flat_map(|row| &row.method_values).map(name) {
        methods.extend((!methods.contains(&method)).then_some(method));
    }
    let has_labels = report.rows.iter().any(|row| !row.label.is_empty());
    let head =
        report.axes.iter().map(|axis| axis.name.clone()).chain(has_labels.then(String::new)).chain(methods.clone());
    let line = |row: &CrossCheck| {
        let at = places(&row.at, &report.axes, tolerance);
        let values = methods.iter().map(|method| {
            row.method_values.iter().find(|method_value| name(method_value) == *method).map_or(
                "-".to_owned(),
                |method_value| {
                    let is_coarse =
                        method_value.figure.error() > tolerance * method_value.figure.value().unwrap_or(0.0).abs();
                    numbers::figure(method_value.figure, &row.unit, tolerance, method_value.is_sampled || is_coarse)
                },
            )
        });
        let verdict = match row.agreement {
            Agreement::Disagree => "DISAGREE",
            Agreement::Rough => "agree, roughly",
            other => words(other),
        };
        at.chain(has_labels.then(|| row.label.clone())).chain(values).chain([verdict.to_owned()]).collect()
    };
    let lines: Vec<Vec<String>> = std::iter::once(head.collect()).chain(report.rows.iter().map(line)).collect();
    format!("{}\n{}", heading(&report.name, &report.expression), table(&lines, |column| column < report.axes.len()))
}

#[derive(Serialize)]
struct VerificationJson<'a> {
    reports: Vec<ReportJson<'a>>,
}

#[derive(Serialize)]
struct ReportJson<'a> {
    name: &'a str,
    rows: Vec<RowJson<'a>>,
}

#[derive(Serialize)]
struct RowJson<'a> {
    at: Map<String, Value>,
    label: &'a str,
    unit: &'a str,
    status: &'a str,
    rough: bool,
    values: Vec<ValueJson<'a>>,
}

#[derive(Serialize)]
struct ValueJson<'a> {
    method: &'a str,
    value: Value,
    error: Value,
}

pub fn json<'a>(reports: &'a [Verified]) -> String {
    let value = |MethodValue { method, figure, .. }: &'a MethodValue| ValueJson {
        method,
        value: json::figure(*figure),
        error: json::number(figure.error()),
    };
    let report = |report: &'a Verified| {
        let row = |row: &'a CrossCheck| RowJson {
            at: json::place(&report.axes, &row.at),
            label: &row.label,
            unit: &row.unit,
            status: words(row.agreement),
            rough: row.agreement == Agreement::Rough,
            values: row.method_values.iter().map(value).collect(),
        };
        ReportJson { name: &report.name, rows: report.rows.iter().map(row).collect() }
    };
    json::document(VerificationJson { reports: reports.iter().map(report).collect() })
}
