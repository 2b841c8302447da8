//! The statements of a Galileo file, as words with their places.

use crate::exchange::Converted;
use crate::source::{Diagnostic, FileId, Span};

#[derive(Clone, Copy)]
pub struct Word<'a> {
    /// Without its quotation marks.
    pub text: &'a str,
    pub span: Span,
}

impl Word<'_> {
    pub fn error(self, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.span, message)
    }
}

/// Each ends in `;`, and has at least one word. `=` is a word of its own.
pub fn read(file: FileId, text: &str) -> Converted<Vec<Vec<Word<'_>>>> {
    let (mut statements, mut words, mut rest) = (Vec::new(), Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let unclosed =
            |what| Diagnostic::error(Span::new(file, start..start + 1), format!("this {what} is not closed"));
        let length = match first {
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            '/' if rest.starts_with("/*") => rest[2..].find("*/").ok_or_else(|| unclosed("comment"))? + "/**/".len(),
            '"' => {
                rest[1..]
                    .find(['"', '\n'])
                    .filter(|&end| rest[1 + end..].starts_with('"'))
                    .ok_or_else(|| unclosed("name"))?
                    + 2
            }
            ';' | '=' => 1,
            _ => rest.find(|next: char| next.is_whitespace() || "\";=".contains(next)).unwrap_or(rest.len()),
        };
        match first {
            '/' if rest.starts_with("//") || rest.starts_with("/*") => {}
            ';' => statements.extend((!words.is_empty()).then(|| std::mem::take(&mut words))),
            _ => words
                .push(Word { text: rest[..length].trim_matches('"'), span: Span::new(file, start..start + length) }),
        }
        rest = rest[length..].trim_start();
    }
    words.last().map_or(Ok(statements), |last| Err(last.error("a `;` is missing after this")))
}
