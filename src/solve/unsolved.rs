//! Why an exact method gave no answer, which decides whether another method is tried.

use crate::ir::Method;
use crate::source::{Diagnostic, Span};

/// What an exact method makes of a question.
pub type Attempt<T> = Result<T, Unsolved>;

#[derive(Clone, Debug, PartialEq)]
pub enum Unsolved {
    /// This method does not fit the model or its budget, but another may.
    Refused(Diagnostic),
    /// A mistake in the model, or a limit that any other method would reach too.
    Failed(Diagnostic),
}

/// Why a method does not fit: a place in the model, and what is there.
pub struct Obstacle {
    pub span: Span,
    pub reason: &'static str,
}

impl Unsolved {
    pub fn is_error(&self) -> bool {
        matches!(self, Self::Refused(diagnostic) | Self::Failed(diagnostic) if diagnostic.is_error())
    }

    /// For where no other method is left to try. It is no `From`, so that `?` cannot lose a refusal.
    pub fn into_diagnostic(self) -> Diagnostic {
        let (Self::Refused(diagnostic) | Self::Failed(diagnostic)) = self;
        diagnostic
    }

    pub fn map(self, change: impl FnOnce(Diagnostic) -> Diagnostic) -> Self {
        match self {
            Self::Refused(diagnostic) => Self::Refused(change(diagnostic)),
            Self::Failed(diagnostic) => Self::Failed(change(diagnostic)),
        }
    }
}

impl From<Diagnostic> for Unsolved {
    fn from(failure: Diagnostic) -> Self {
        Self::Failed(failure)
    }
}

impl Diagnostic {
    pub(super) fn into_refusal(self) -> Unsolved {
        Unsolved::Refused(self)
    }
}

impl Obstacle {
    /// `wanted` is the method that the user asked for.
    pub fn refusal(self, wanted: Option<Method>) -> Unsolved {
        let Self { span, reason } = self;
        let error = match wanted {
            Some(method) => Diagnostic::error(span, format!("the method `{}` cannot solve this model", method.name()))
                .help("leave out `using`, and a method that fits is chosen"),
            None => Diagnostic::error(span, "only simulation can solve this"),
        };
        error.label(reason).into_refusal()
    }
}
