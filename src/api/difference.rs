use super::{Format, Results};
use crate::report::difference;

/// The results of two versions of a model, in the same unit of time.
#[derive(Clone, Debug)]
pub struct Difference {
    pub(super) old: Results,
    pub(super) new: Results,
}

impl Difference {
    /// The results of the old version and of the new.
    pub fn results(&self) -> [&Results; 2] {
        [&self.old, &self.new]
    }

    /// The values that moved beyond their errors and the expectations that flipped, as `rel diff` prints them. Any
    /// format but JSON gives text.
    pub fn render(&self, format: Format) -> String {
        let found = difference::Difference::new(self.results().map(|results| &results.document));
        if format == Format::Json { found.json() } else { found.text() }
    }
}
