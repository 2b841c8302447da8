//! The comments that describe a statement or a file.

use super::tokens::{TokenKind, tokens};
use crate::source::{Sources, Span};

/// The comments on the lines right above a statement, and the one at the end of its line.
pub fn comments_on(sources: &Sources, statement: Span) -> String {
    let (text, lines) = (sources.text(statement.file), sources.lines_around(statement).range());
    let mut found: Vec<&str> = text[..lines.start].lines().rev().map_while(comment).collect();
    found.reverse();
    let after = tokens(&text[statement.range().end..lines.end]);
    found.extend(after.iter().filter(|token| token.kind == TokenKind::Comment).filter_map(|token| comment(token.text)));
    found.join("\n")
}

/// The comment at the top of a file, if an empty line sets it apart from the first statement.
pub fn opening_comment(text: &str) -> String {
    let found: Vec<&str> = text.lines().map_while(comment).collect();
    let is_apart = text.lines().nth(found.len()).is_some_and(|line| line.trim().is_empty());
    if is_apart { found.join("\n") } else { String::new() }
}

fn comment(line: &str) -> Option<&str> {
    Some(line.trim().strip_prefix("//")?.trim_start_matches('/').trim())
}
