//! The advice that comes with a diagnostic. The message and the editor's quick fix are both made from it.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Help {
    Text(String),
    /// Boxed to keep diagnostics small, since solvers return them in every `Result`.
    Suggestion(Box<Suggestion>),
}

/// Something to write in the place of a mistake.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Suggestion {
    /// The name that was probably meant.
    Name(String),
    /// A state, a variable or a node, with the process or network that has it.
    Member { owner: String, name: String },
    /// Code to write in place of `old`. The purpose, which may be empty, starts the sentence.
    Rewrite { purpose: String, old: String, new: String },
}

impl Help {
    pub fn rewrite(purpose: impl Into<String>, old: impl Into<String>, new: impl Into<String>) -> Self {
        Suggestion::Rewrite { purpose: purpose.into(), old: old.into(), new: new.into() }.into()
    }
}

impl<T: Into<String>> From<T> for Help {
    fn from(text: T) -> Self {
        Self::Text(text.into())
    }
}

impl From<Suggestion> for Help {
    fn from(suggestion: Suggestion) -> Self {
        Self::Suggestion(Box::new(suggestion))
    }
}

impl fmt::Display for Help {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => formatter.write_str(text),
            Self::Suggestion(suggestion) => match &**suggestion {
                Suggestion::Name(name) => write!(formatter, "did you mean `{name}`?"),
                Suggestion::Member { owner, name } => write!(formatter, "did you mean `{owner}.{name}`?"),
                Suggestion::Rewrite { purpose, new, .. } => {
                    write!(
                        formatter,
                        "{purpose}{}write `{}`",
                        if purpose.is_empty() { "" } else { ", " },
                        new.trim_end()
                    )
                }
            },
        }
    }
}
