use super::{Diagnostics, Format, Status};
use crate::evaluate::verify::{Agreement, Verified};
use crate::report::verification;

/// Each number of each report, by every method that can solve it.
#[derive(Clone, Debug)]
pub struct Verification {
    pub(super) reports: Vec<Verified>,
    pub(super) tolerance: f64,
    pub(super) diagnostics: Diagnostics,
}

impl Verification {
    /// The model's warnings, and any limit that left a report without a value.
    pub fn diagnostics(&self) -> &Diagnostics {
        &self.diagnostics
    }

    /// [`Status::ExpectationNotMet`] if two methods disagree by more than their errors allow.
    pub fn status(&self) -> Status {
        let mut rows = self.reports.iter().flat_map(|report| &report.rows);
        let agrees = rows.all(|row| row.agreement != Agreement::Disagree);
        self.diagnostics.status().max(if agrees { Status::Done } else { Status::ExpectationNotMet })
    }

    /// The values side by side, as `rel verify` prints them. Any format but JSON gives text.
    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Json => verification::json(&self.reports),
            _ => verification::text(&self.reports, self.tolerance),
        }
    }
}
