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

    /// Whether any value moved beyond its errors, or any expectation flipped, appeared or went.
    pub fn has_changes(&self) -> bool {
        self.found().has_changes()
    }

    /// Those changes, as `rel diff` prints them. Any format but JSON and Markdown gives text.
    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Json => self.found().json(),
            Format::Markdown => self.found().markdown(&self.new.document.name),
            _ => self.found().text(),
        }
    }

    fn found(&self) -> difference::Difference<'_> {
        difference::Difference::new(self.results().map(|results| &results.document))
    }
}
