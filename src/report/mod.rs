//! Results and diagnostics as text. This is the only folder that sees ariadne.

pub(crate) mod diagnostics;
pub(crate) mod explanation;
pub(crate) mod json;
mod numbers;
pub(crate) mod text;
pub(crate) mod verification;

use crate::evaluate::results::{Expectation, Report};

/// Everything that a renderer shows.
#[derive(Clone, Debug)]
pub(crate) struct Document {
    /// The parameters that `--set` replaced, as given.
    pub settings: Vec<(String, String)>,
    pub tolerance: f64,
    pub reports: Vec<Report>,
    pub expectations: Vec<Expectation>,
}
