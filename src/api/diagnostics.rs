use std::fmt;
use std::sync::Arc;

use super::Status;
use crate::source::{Diagnostic, Severity, Sources};

/// Errors, limits and warnings, in the order of the text. They display as the command prints them.
#[derive(Clone)]
pub struct Diagnostics {
    list: Vec<Diagnostic>,
    sources: Arc<Sources>,
}

/// One diagnostic, as plain data.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// How much it matters.
    pub severity: Severity,
    /// What is wrong.
    pub text: String,
    /// What to do about it.
    pub help: Option<String>,
    /// The file, line and column, counted from 1, unless it belongs to no place.
    pub place: Option<(String, usize, usize)>,
}

impl Diagnostics {
    pub(super) fn new(mut list: Vec<Diagnostic>, sources: &Arc<Sources>) -> Self {
        Diagnostic::tidy(&mut list);
        Self { list, sources: sources.clone() }
    }

    pub(super) fn with(&self, more: impl IntoIterator<Item = Diagnostic>) -> Self {
        Self::new(self.list.iter().cloned().chain(more).collect(), &self.sources)
    }

    /// Whether there is nothing to say.
    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    /// Each diagnostic.
    pub fn messages(&self) -> impl Iterator<Item = Message> {
        self.list.iter().map(|diagnostic| Message {
            severity: diagnostic.severity,
            text: diagnostic.message.clone(),
            help: diagnostic.help.as_ref().map(ToString::to_string),
            place: diagnostic.span().map(|span| {
                let position = self.sources.position(span);
                (self.sources.name(span.file).to_owned(), position.line, position.column)
            }),
        })
    }

    /// Every file that was read or looked for: the model, its imports and its data.
    pub fn files(&self) -> Vec<std::path::PathBuf> {
        self.sources.disk.asked()
    }

    /// The worst of them.
    pub fn status(&self) -> Status {
        let status = |diagnostic: &Diagnostic| match diagnostic.severity {
            Severity::Error => Status::Invalid,
            Severity::Limit => Status::LimitReached,
            Severity::Warning => Status::Done,
        };
        self.list.iter().map(status).max().unwrap_or(Status::Done)
    }

    /// The diagnostics with the source that they point at, with or without a terminal's colours.
    pub fn render(&self, colour: bool) -> String {
        crate::report::diagnostics::render(&self.list, &self.sources, colour)
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.render(false))
    }
}

/// The same as `Display`, so that `unwrap` and `?` in a test show something readable.
impl fmt::Debug for Diagnostics {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl std::error::Error for Diagnostics {}
