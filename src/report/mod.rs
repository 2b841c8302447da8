//! Results and diagnostics as text and as pictures. This is the only folder that sees ariadne.

pub(crate) mod canvas;
mod chart;
pub(crate) mod csv;
pub(crate) mod diagnostics;
pub(crate) mod diagram;
pub(crate) mod difference;
pub(crate) mod explanation;
pub(crate) mod grid;
pub(crate) mod html;
pub(crate) mod json;
pub(crate) mod junit;
pub(crate) mod markdown;
mod numbers;
pub(crate) mod text;
pub(crate) mod verification;

use crate::results::{Expectation, Report};

/// Everything that a renderer shows.
#[derive(Clone, Debug)]
pub(crate) struct Document {
    /// That of its file, as it was given.
    pub name: String,
    /// The parameters that `--set` replaced, as given.
    pub overrides: Vec<(String, String)>,
    pub tolerance: f64,
    pub seed: u64,
    /// The other options that can change a result and are not at their defaults, as the command takes them.
    pub flags: Vec<String>,
    pub reports: Vec<Report>,
    pub expectations: Vec<Expectation>,
}

impl Document {
    /// "with a = 1, b = 2".
    fn changes(&self) -> Option<String> {
        let overrides: Vec<String> = self.overrides.iter().map(|(name, value)| format!("{name} = {value}")).collect();
        (!overrides.is_empty()).then(|| format!("with {}", overrides.join(", ")))
    }
}
