use std::sync::Arc;

use super::model::Loaded;
use super::{Diagnostics, Message};
use crate::report::{Document, csv, diagram, html, json, junit, markdown, text};
use crate::results::{Expectation, Report, Verdict};
use crate::solve::Settings;
use crate::source::Severity;

/// A page shows smaller diagrams than `rel graph` does.
const MAX_NODES_ON_PAGE: usize = 160;

/// What a run found.
#[derive(Clone, Debug)]
pub struct Results {
    pub(super) document: Document,
    pub(super) diagnostics: Diagnostics,
    pub(super) model: Arc<Loaded>,
}

/// A way of writing results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people: only the digits that each error supports.
    Text,
    /// For programs: full precision, with each error.
    Json,
    /// For spreadsheets: one row for each number.
    Csv,
    /// For a wiki or a review.
    Markdown,
    /// One page that needs no other file, with diagrams and curves.
    Html,
    /// Text, with curves drawn in characters.
    TextWithPlots,
    /// The expectations as JUnit XML, for a CI server.
    Junit,
}

/// How a command ended. Each outranks those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// All is well.
    Done,
    /// An expectation failed or is undecided, two methods disagree, or nothing meets the `such_that` of a search.
    ExpectationNotMet,
    /// A stated limit was reached, or the tolerance was not met.
    LimitReached,
    /// The model or an option is invalid.
    Invalid,
}

impl Status {
    /// The exit code of the `rel` command.
    pub fn exit_code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::ExpectationNotMet => 1,
            Self::Invalid => 2,
            Self::LimitReached => 3,
        }
    }
}

impl Results {
    /// The reports, in the order written.
    pub fn reports(&self) -> &[Report] {
        &self.document.reports
    }

    /// The report with this name.
    pub fn report(&self, name: &str) -> Option<&Report> {
        self.reports().iter().find(|report| report.name() == name)
    }

    /// The expectations, in the order written.
    pub fn expectations(&self) -> &[Expectation] {
        &self.document.expectations
    }

    /// The model's warnings, and any limit that was reached.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.diagnostics
    }

    /// Whether every report met the tolerance and every expectation passed.
    pub fn status(&self) -> Status {
        let all_pass = self.expectations().iter().all(|expectation| expectation.verdict() == Verdict::Pass)
            && !self.reports().iter().any(|report| report.is_infeasible);
        self.diagnostics.status().max(if all_pass { Status::Done } else { Status::ExpectationNotMet })
    }

    /// The reports and expectations, as `rel run` prints them.
    pub fn render(&self, format: Format) -> String {
        Self::write(std::slice::from_ref(self), format, false)
    }

    /// The results of several models together, each under the name of its file.
    pub fn render_all(all: &[Self], format: Format) -> String {
        Self::write(all, format, true)
    }

    fn write(all: &[Self], format: Format, are_named: bool) -> String {
        let documents: Vec<&Document> = all.iter().map(|results| &results.document).collect();
        match format {
            Format::Text | Format::TextWithPlots => {
                text::render(&documents, are_named, format == Format::TextWithPlots)
            }
            Format::Json => json::render(&documents, are_named),
            Format::Junit => junit::render(&documents),
            Format::Csv => csv::render(&documents, are_named),
            Format::Markdown => markdown::render(&documents, are_named),
            Format::Html => html::render(&all.iter().map(Self::section).collect::<Vec<_>>()),
        }
    }

    fn section(&self) -> html::Section<'_> {
        let Loaded { checked, sources, threads } = &*self.model;
        let settings = Settings::new(checked.time_unit.clone());
        // A process that no report measures may have a mistake, which is no reason to withhold the results.
        let diagrams = threads
            .install(|| diagram::diagrams(checked, &[], (diagram::Medium::Page, MAX_NODES_ON_PAGE), sources, &settings))
            .unwrap_or_default();
        let in_words = |message: Message| {
            let kind = if message.severity == Severity::Limit { "Limit reached" } else { "Warning" };
            let line = message
                .place
                .filter(|place| place.0 == sources.first_name())
                .map(|(_, line, _)| format!(" on line {line}"));
            format!("{kind}{}: {}", line.unwrap_or_default(), message.text)
        };
        let messages = self.diagnostics.messages().map(in_words).collect();
        html::Section { document: &self.document, model: checked, sources, diagrams, messages }
    }
}
