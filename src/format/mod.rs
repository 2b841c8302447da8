//! The canonical layout of a file.
//!
//! It is made from the file's own tokens, and the tree only says where statements end and which words are names. So
//! nothing can be lost, and the result is parsed again before it is trusted. Of the old layout only the comments and
//! the blank lines between statements count.

mod lines;
mod spacing;

use self::lines::{Page, Piece};
use self::spacing::Spacing;
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::tree::{self, Statement, StatementKind};
use crate::syntax::{Token, TokenKind, parse_alone, tokens, without_layout};

/// A block of settings stays on the line of its head if it has no more than this, and fits.
const MAX_SETTINGS_ON_LINE: usize = 3;

/// The text must have `\n` for its line ends.
pub fn format(file: FileId, text: &str) -> Result<String, Vec<Diagnostic>> {
    let tree = parsed(file, text)?;
    let tokens = tokens(text);
    let mut writer = Writer { spacing: Spacing::of(&tree), tokens: &tokens, next: 0, page: Page::default() };
    writer.statements(&tree.statements, 0);
    writer.between(text.len(), 0, !tree.statements.is_empty(), false);
    let formatted = writer.page.finish();
    match parsed(file, &formatted) {
        Ok(again) if meaning(&again, &formatted) == meaning(&tree, text) => Ok(formatted),
        _ => Err(vec![Diagnostic::error(
            Span::new(file, 0..0),
            "this file cannot be laid out without changing its meaning, so it is left as it is",
        )]),
    }
}

fn parsed(file: FileId, text: &str) -> Result<tree::File, Vec<Diagnostic>> {
    let mut mistakes = Vec::new();
    let (tree, _) = parse_alone(file, text, &mut mistakes);
    if mistakes.is_empty() { Ok(tree) } else { Err(mistakes) }
}

/// Each statement with its depth, and then each comment.
fn meaning(tree: &tree::File, text: &str) -> Vec<(usize, String)> {
    let (mut found, mut pending) =
        (Vec::new(), tree.statements.iter().rev().map(|statement| (1, statement)).collect::<Vec<_>>());
    while let Some((depth, statement)) = pending.pop() {
        found.push((depth, without_layout(&text[statement.span.range()])));
        pending.extend(statement.body().iter().rev().map(|inner| (depth + 1, inner)));
    }
    found.extend(tree.comments.iter().map(|comment| (0, text[comment.range()].trim_end().to_owned())));
    found
}

struct Writer<'a> {
    tokens: &'a [Token<'a>],
    next: usize,
    spacing: Spacing,
    page: Page,
}

impl<'a> Writer<'a> {
    fn statements(&mut self, statements: &[Statement], indent: usize) {
        for (position, statement) in statements.iter().enumerate() {
            self.between(statement.span.range().start, indent, position > 0, true);
            self.page.start_line(indent);
            let head = self.head(statement);
            self.page.write(&head, indent);
            if self.tokens[self.next..].iter().find(|token| token.is_code()).is_some_and(|token| token.text == "{") {
                self.block(statement, indent);
            }
        }
    }

    fn head(&mut self, statement: &Statement) -> Vec<Piece<'a>> {
        let count = self.tokens[self.next..].partition_point(|token| token.start < statement.span.range().end);
        self.next += count;
        self.spacing.pieces(&self.tokens[self.next - count..self.next], statement)
    }

    /// The place of the next token that is this sign.
    fn find(&self, sign: &str, from: usize) -> usize {
        let first = self.next + self.tokens[self.next..].partition_point(|token| token.start < from);
        first
            + self.tokens[first..]
                .iter()
                .position(|token| token.text == sign)
                .expect("a block that parsed has its braces")
    }

    fn block(&mut self, statement: &Statement, indent: usize) {
        let body = statement.body();
        if body.iter().all(|inner| matches!(inner.kind, StatementKind::Setting { .. }))
            && body.len() <= MAX_SETTINGS_ON_LINE
        {
            let (first, close) = (self.next, self.find("}", body.last().unwrap_or(statement).span.range().end));
            if self.tokens[first..close].iter().all(|token| token.kind != TokenKind::Comment) {
                let setting = |inner: &Statement| {
                    self.next +=
                        self.tokens[self.next..].partition_point(|token| token.start < inner.span.range().start);
                    lines::flat(&self.head(inner))
                };
                let line = if body.is_empty() {
                    " {}".to_owned()
                } else {
                    format!(" {{ {} }}", body.iter().map(setting).collect::<Vec<_>>().join("; "))
                };
                if self.page.fits(&line) {
                    self.next = close + 1;
                    return self.page.push(&line);
                }
                self.next = first;
            }
        }
        self.page.push(" {");
        self.statements(body, indent + lines::INDENT);
        let close = self.find("}", 0);
        self.between(self.tokens[close].start, indent + lines::INDENT, !body.is_empty(), false);
        self.next = close + 1;
        self.page.start_line(indent);
        self.page.push("}");
    }

    /// Writes the comments up to an offset, and one blank line for any number, but none at either end of a block.
    fn between(&mut self, end: usize, indent: usize, mut has_line_above: bool, has_line_below: bool) {
        let mut line_ends = usize::from(self.next == 0);
        while let Some(token) = self.tokens.get(self.next).filter(|token| token.start < end) {
            self.next += 1;
            match token.kind {
                TokenKind::LineEnd => line_ends += 1,
                TokenKind::Comment => {
                    if line_ends > 1 && has_line_above {
                        self.page.blank_line();
                    }
                    has_line_above |= self.page.comment(token.text, line_ends > 0, indent);
                    line_ends = 0;
                }
                _ if token.text == "{" && !self.page.ends_in_comment() => line_ends = 0,
                _ if token.text == "{" || line_ends > 0 => {
                    line_ends = line_ends.saturating_sub(1).max(usize::from(token.text == ";"))
                }
                _ => {}
            }
        }
        if line_ends > 1 && has_line_above && has_line_below {
            self.page.blank_line();
        }
    }
}
