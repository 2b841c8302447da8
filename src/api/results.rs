use super::Diagnostics;
use crate::evaluate::results::{Expectation, Report, Verdict};
use crate::report::{Document, json, text};

/// What a run found.
#[derive(Clone, Debug)]
pub struct Results {
    pub(super) document: Document,
    pub(super) diagnostics: Diagnostics,
}

/// A way of writing results.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people: only the digits that each error supports.
    Text,
    /// For programs: full precision, with each error.
    Json,
}

/// How a command ended. Each outranks those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// All is well.
    Done,
    /// An expectation failed or is undecided, or two methods disagree.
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
        let all_pass = self.expectations().iter().all(|expectation| expectation.verdict() == Verdict::Pass);
        self.diagnostics.status().max(if all_pass { Status::Done } else { Status::ExpectationNotMet })
    }

    /// The reports and expectations, as `rel run` prints them.
    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Text => text::render(&self.document),
            Format::Json => json::render(&self.document),
        }
    }
}
