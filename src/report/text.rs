//! Results for people to read in a terminal.

use super::grid::{self, TextTable, grids, remarks};
use super::{Document, chart};
use crate::ir::heading;
use crate::results::Report;
use crate::results::chart::Mark;

pub fn render(documents: &[&Document], are_named: bool, with_plots: bool) -> String {
    let named = |document: &&Document| match are_named {
        false => one(document, with_plots),
        true => format!("== {} ==\n\n{}", document.name, one(document, with_plots)),
    };
    documents.iter().map(named).collect::<Vec<_>>().join("\n")
}

fn one(document: &Document, with_plots: bool) -> String {
    let mut blocks = Vec::from_iter(document.changes().map(|changes| changes + "\n"));
    blocks.extend(document.reports.iter().map(|report| report_block(report, document.tolerance, with_plots)));
    if !document.expectations.is_empty() {
        let mut lines = grid::of_expectations(&document.expectations, document.tolerance).rows;
        lines.iter_mut().filter(|line| !line[2].is_empty()).for_each(|line| line[2] = format!("({})", line[2]));
        blocks.push(format!("expectations\n{}", grid::table(&lines, |_| false)));
    }
    blocks.join("\n")
}

fn report_block(report: &Report, tolerance: f64, with_plots: bool) -> String {
    let mut blocks: Vec<String> = grids(report, tolerance, false).iter().map(TextTable::text).collect();
    blocks.extend((!report.notes.is_empty()).then(|| report.notes.iter().map(|note| format!("  {note}\n")).collect()));
    if with_plots {
        blocks.extend(
            chart::of_report(report, tolerance)
                .iter()
                .filter(|chart| chart.series.iter().all(|series| series.mark != Mark::Trace))
                .filter_map(chart::in_characters),
        );
    }
    format!("{}    [{}]\n{}", heading(&report.name, &report.expression), remarks(report), blocks.join("\n"))
}
