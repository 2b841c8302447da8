//! A text as a flat list of tokens, for the tools that work on how it is written.

use std::ops::Range;

use super::grammar::leading_word;
use super::layout::token_length;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    /// A keyword or a name, perhaps in backticks.
    Word,
    Number,
    Text,
    Comment,
    LineEnd,
    Sign,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
    pub start: usize,
}

impl Token<'_> {
    pub fn range(&self) -> Range<usize> {
        self.start..self.start + self.text.len()
    }

    /// Whether it is more than a comment or the end of a statement.
    pub fn is_code(&self) -> bool {
        !matches!(self.kind, TokenKind::Comment | TokenKind::LineEnd) && self.text != ";"
    }
}

const PAIRS: [&str; 8] = ["->", "..", "==", "!=", "<=", ">=", "+=", "-="];

/// Any text has tokens, whether or not it parses.
pub fn tokens(text: &str) -> Vec<Token<'_>> {
    let (mut found, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let (kind, length) = match first {
            '\n' => (TokenKind::LineEnd, 1),
            _ if first.is_whitespace() || first == '\u{feff}' => {
                start += first.len_utf8();
                continue;
            }
            _ if rest.starts_with("//") => {
                (TokenKind::Comment, rest[..rest.find('\n').unwrap_or(rest.len())].trim_end().len())
            }
            _ if PAIRS.iter().any(|pair| rest.starts_with(pair)) => (TokenKind::Sign, 2),
            _ if number_length(rest) > 0 => (TokenKind::Number, number_length(rest)),
            '"' => (TokenKind::Text, token_length(rest)),
            _ if first == '`' || !leading_word(rest).is_empty() => (TokenKind::Word, token_length(rest)),
            _ => (TokenKind::Sign, first.len_utf8()),
        };
        found.push(Token { kind, text: &rest[..length], start });
        start += length;
    }
    found
}

pub fn number_length(text: &str) -> usize {
    let digits_from = |from: usize| text.bytes().skip(from).take_while(u8::is_ascii_digit).count();
    let mut length = digits_from(0);
    if text[length..].starts_with('.') && digits_from(length + 1) > 0 {
        length += 1 + digits_from(length + 1);
    }
    if length > 0 && text[length..].starts_with(['e', 'E']) {
        let marks = 1 + usize::from(text[length + 1..].starts_with(['+', '-']));
        length += if digits_from(length + marks) > 0 { marks + digits_from(length + marks) } else { 0 };
    }
    length
}

/// The same for two ways of laying out one piece of code.
pub fn without_layout(text: &str) -> String {
    let code: Vec<&str> = tokens(text).into_iter().filter(Token::is_code).map(|token| token.text).collect();
    let is_trailing_comma =
        |place: usize| code[place] == "," && matches!(code.get(place + 1), Some(&(")" | "]" | "}")));
    (0..code.len()).filter(|&place| !is_trailing_comma(place)).map(|place| code[place]).collect::<Vec<_>>().join(" ")
}
