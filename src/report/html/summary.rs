//! The top of the page: the verdicts with their margins, and the headline results.

use super::markup::{HtmlTable, classed, link};
use super::results::is_short_list;
use super::{Section, times};
use crate::ir::title;
use crate::report::grid::{in_brief, verdict_word, witness};
use crate::report::numbers;
use crate::results::{Expectation, Figure, Layout, Margin, Report, Verdict};
use crate::source::wording::{counted, significant};
use crate::syntax::comments_on;

/// The contents list all the reports.
const MAX_HEADLINES: usize = 12;
/// A margin shows three digits.
const MARGIN_TOLERANCE: f64 = 1e-3;

pub fn summary(Section { document, sources, messages, .. }: &Section<'_>, anchors: &[String]) -> String {
    let tolerance = document.tolerance;
    let mut verdicts = HtmlTable::new(&["Verdict", "Expectation", "Found", "Margin", "Description"]);
    verdicts = verdicts.with_class(1, "text").with_class(2, "figure").with_class(3, "figure").with_class(4, "text");
    for expectation in &document.expectations {
        let verdict = format!("<b class=\"{}\">{}</b>", expectation.verdict.name(), verdict_word(expectation.verdict));
        let margin = expectation.margin.as_ref().map_or(String::new(), |own| margin(own, &expectation.unit));
        let description = comments_on(sources, expectation.statement);
        verdicts.marked_row(verdict, [&*expectation.text, &found(expectation, tolerance), &margin, &description]);
    }
    let mut headlines = HtmlTable::new(&["Result", "Value", "Description"])
        .with_class(0, "text")
        .with_class(1, "figure")
        .with_class(2, "text");
    let values = document
        .reports
        .iter()
        .zip(anchors)
        .filter_map(|(report, anchor)| Some((report, anchor, headline(report, tolerance)?)));
    for (report, anchor, value) in values.take(MAX_HEADLINES) {
        headlines.marked_row(
            link(anchor, &title(&report.name, &report.expression)),
            [&*value, &comments_on(sources, report.statement)],
        );
    }
    let accuracy = format!(
        "A value shows only the digits that its error supports. Numerical methods are held to a relative error of {}. \
         After ± stands half of a 95% interval, or an error above that tolerance.",
        significant(tolerance, 3)
    );
    let messages = messages.iter().map(|message| classed("message", message)).collect();
    let changes = document.changes().map_or(String::new(), |changes| format!("The model was run {changes}."));
    [
        outcome(&document.expectations),
        classed("changes", &changes),
        messages,
        verdicts.finish(),
        headlines.finish(),
        classed("remark", &accuracy),
    ]
    .concat()
}

fn outcome(expectations: &[Expectation]) -> String {
    let having = |verdict| expectations.iter().filter(|own| own.verdict == verdict).count();
    let (all, undecided) = (counted(expectations.len(), "expectation"), having(Verdict::Undecided));
    let Some(worst) = expectations.iter().map(|own| own.verdict).max() else { return String::new() };
    let undecided = if undecided > 0 { format!(", {undecided} undecided") } else { String::new() };
    classed(&format!("outcome {}", worst.name()), &format!("{} of {all} met{undecided}", having(Verdict::Pass)))
}

fn found(expectation: &Expectation, tolerance: f64) -> String {
    let is_missing = expectation.witness.as_ref().is_some_and(|row| row.figure() == Figure::Missing);
    let Some(Margin { at, found, is_sampled, .. }) = expectation.margin.as_ref().filter(|_| !is_missing) else {
        return witness(expectation, tolerance);
    };
    let value =
        numbers::figure(*found, &expectation.unit, tolerance, *is_sampled || expectation.verdict == Verdict::Undecided);
    if at.is_empty() { value } else { format!("{value} at {}", times::place(at, &expectation.axes, tolerance)) }
}

/// A limit such as an availability of 99.9% leaves only its complement to use up, so the margin is a share of that.
fn margin(Margin { limit, slack, is_sampled, .. }: &Margin, unit: &str) -> String {
    let is_near_one = unit.is_empty() && (0.9..1.0).contains(limit);
    let (whole, name) = if is_near_one { (1.0 - limit, "1 − limit") } else { (limit.abs(), "the limit") };
    let (share, is_clear) = (100.0 * slack.value().abs() / whole, slack.error() < slack.value().abs());
    let text = numbers::figure(Figure::of(*slack), unit, MARGIN_TOLERANCE, *is_sampled || !is_clear);
    let sign = if is_clear && slack.value() > 0.0 { "+" } else { "" };
    match share.is_finite() && is_clear {
        true => format!("{sign}{text} ({}% of {name})", significant(share, 2)),
        false => format!("{sign}{text}"),
    }
}

/// A value, the ends of a sweep, or the outcome of a search. Other tables have no headline.
fn headline(report: &Report, tolerance: f64) -> Option<String> {
    let (table, rows) = (&report.tables[0], report.rows());
    match table.layout {
        Layout::Values if is_short_list(report) => Some(
            rows.iter()
                .map(|row| numbers::cell(row.main(), &report.time_unit, tolerance))
                .collect::<Vec<_>>()
                .join(", "),
        ),
        Layout::Values if rows.iter().all(|row| row.labels().is_empty()) => {
            let ends = [rows.first()?, rows.last()?].map(|row| times::place(&row.at, &report.axes, tolerance));
            let brief = in_brief(report, tolerance);
            Some(match rows.len() {
                _ if report.axes.is_empty() => brief,
                1 => format!("{brief} at {}", ends[0]),
                _ => format!("{brief} (from {} to {})", ends[0], ends[1]),
            })
        }
        Layout::Quantities if report.axes.is_empty() && rows.iter().any(|row| row.label() == "objective") => {
            let each = rows
                .iter()
                .map(|row| format!("{} {}", row.label(), numbers::cell(row.main(), &report.time_unit, tolerance)));
            Some(each.collect::<Vec<_>>().join(", "))
        }
        _ => None,
    }
}
