//! Expectations as JUnit XML, which CI servers show as tests.

use super::Document;
use super::canvas::escaped;
use super::grid::{remarks, witness};
use crate::ir::title;
use crate::results::{Expectation, Report, Verdict};

/// Each file is a suite. A report is a case only if it falls short, so that no failed run looks as if it had passed.
pub fn render(documents: &[&Document]) -> String {
    let suites: String = documents.iter().map(|document| suite(document)).collect();
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites name=\"rel\">\n{suites}</testsuites>\n")
}

fn suite(Document { name, tolerance, reports, expectations, .. }: &Document) -> String {
    let file = escaped(name);
    let case = |name: &str, attributes: &str, body: String| {
        format!(
            "    <testcase name=\"{}\" classname=\"{file}\" file=\"{file}\"{attributes}>{body}</testcase>\n",
            escaped(name)
        )
    };
    let of_expectation = |expectation: &Expectation| {
        let found = Some(escaped(&witness(expectation, *tolerance))).filter(|found| !found.is_empty());
        let (found, kind) = (found.map_or(String::new(), |found| format!("found {found}")), expectation.verdict.name());
        let body = match expectation.verdict {
            Verdict::Pass if found.is_empty() => found,
            Verdict::Pass => format!("<system-out>{found}</system-out>"),
            _ => format!(
                "<failure type=\"{kind}\" message=\"{}\"/>",
                format!("{kind}: {found}").trim_end_matches([':', ' '])
            ),
        };
        case(&expectation.text, &format!(" line=\"{}\"", expectation.line), body)
    };
    let of_report = |report: &&Report| {
        let (kind, message) = match report.is_infeasible {
            true => ("infeasible", "nothing meets the constraint".to_owned()),
            false => ("limit", format!("a limit was reached: {}", escaped(&remarks(report)))),
        };
        case(&title(&report.name, &report.expression), "", format!("<error type=\"{kind}\" message=\"{message}\"/>"))
    };
    let short: Vec<&Report> = reports.iter().filter(|report| report.is_infeasible || !report.has_converged()).collect();
    let failures = expectations.iter().filter(|own| own.verdict != Verdict::Pass).count();
    format!(
        "  <testsuite name=\"{file}\" tests=\"{}\" failures=\"{failures}\" errors=\"{}\">\n{}  </testsuite>\n",
        expectations.len() + short.len(),
        short.len(),
        expectations.iter().map(of_expectation).chain(short.iter().map(of_report)).collect::<String>()
    )
}
