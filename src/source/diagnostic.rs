//! What is wrong, where, and what to do about it.

use serde::{Deserialize, Serialize};

use super::{Help, Span};

/// How much a diagnostic matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Severity {
    /// The model, its data or an option is invalid.
    Error,
    /// The model is valid, but a stated limit was reached or the tolerance was not met.
    Limit,
    /// The model is valid, but may not say what was meant.
    Warning,
}

/// A place with a few words about it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

/// A message for the user. The first label, if there is one, is where the mistake is.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub labels: Vec<Label>,
    pub help: Option<Help>,
}

impl Diagnostic {
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self::unlocated(message).also(span, "")
    }

    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(span, message) }
    }

    pub fn limit(span: Span, message: impl Into<String>) -> Self {
        Self { severity: Severity::Limit, ..Self::error(span, message) }
    }

    /// An error that belongs to no place in a text, such as a file that cannot be opened.
    pub fn unlocated(message: impl Into<String>) -> Self {
        Self { severity: Severity::Error, message: message.into(), labels: Vec::new(), help: None }
    }

    /// A limit that a solver reached, which has no one place in the model.
    pub fn unlocated_limit(message: impl Into<String>) -> Self {
        Self { severity: Severity::Limit, ..Self::unlocated(message) }
    }

    /// Gives a place to a diagnostic that has none.
    pub fn or_at(self, span: Span) -> Self {
        if self.labels.is_empty() { self.also(span, "") } else { self }
    }

    /// Says what is at the place of the mistake.
    pub fn label(mut self, text: impl Into<String>) -> Self {
        if let Some(first) = self.labels.first_mut() {
            first.text = text.into();
        }
        self
    }

    /// Points at one more place.
    pub fn also(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label { span, text: text.into() });
        self
    }

    pub fn help(self, help: impl Into<Help>) -> Self {
        self.maybe_help(Some(help))
    }

    pub fn maybe_help(self, help: Option<impl Into<Help>>) -> Self {
        Self { help: help.map(Into::into).or(self.help), ..self }
    }

    pub fn span(&self) -> Option<Span> {
        self.labels.first().map(|label| label.span)
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// Sorts by place and keeps the first diagnostic of each place: a mistake inside a loop or a sweep is one
    /// mistake, however often it is met.
    pub fn tidy(diagnostics: &mut Vec<Diagnostic>) {
        diagnostics.sort_by_key(Diagnostic::span);
        diagnostics.dedup_by(|next, first| match first.span() {
            Some(span) => next.span() == Some(span) && next.severity == first.severity,
            None => next == first,
        });
    }
}
