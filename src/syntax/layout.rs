//! Decides which line ends end a statement.
//!
//! The result is a copy of the text, byte for byte the same length, in which comments and the line ends that a
//! statement runs over are spaces. Offsets in the copy are offsets in the file.

use std::ops::Range;

use super::MAX_NESTING;
use super::grammar::{Block, RESERVED, leading_word};

/// Stands in for a bracket or an `if` that nests too deeply. No rule accepts it, so the parser stops there.
pub const TOO_DEEP: char = '\u{1}';

const CANNOT_END: [&str; 13] =
    ["if", "then", "else", "and", "or", "not", "for", "in", "over", "given", "using", "within", "when"];
const CONTINUES_THE_LINE_ABOVE: [&str; 5] = ["over", "given", "using", "within", "else"];

pub struct Layout {
    pub text: String,
    pub comments: Vec<Range<usize>>,
    /// Whether a `{` is still open at the end of the file.
    pub lacks_closing_brace: bool,
}

pub fn lay_out(text: &str) -> Layout {
    let mut scanner = Scanner {
        text,
        masked: text.as_bytes().to_vec(),
        comments: Vec::new(),
        open: Vec::new(),
        braces: 0,
        previous: "",
        has_open_quote: false,
        line_ends: Vec::new(),
    };
    let mut offset = 0;
    while offset < text.len() {
        offset += scanner.token(offset);
    }
    Layout {
        text: String::from_utf8(scanner.masked).expect("whole characters are replaced by ASCII"),
        comments: scanner.comments,
        lacks_closing_brace: scanner.braces > 0,
    }
}

/// Whether `text` starts with a declaration keyword and a name. No expression has two names side by side, so such a
/// line cannot be the rest of the statement above, whatever that left open.
pub fn starts_declaration(text: &str) -> bool {
    let keyword = leading_word(text);
    let rest = text[keyword.len()..].trim_start_matches([' ', '\t']);
    let second = leading_word(rest);
    let is_keyword =
        keyword != "for" && (Block::File.keywords().contains(&keyword) || ["var", "node"].contains(&keyword));
    let is_name = !second.is_empty() && !RESERVED.contains(&second) && !super::CONNECTIVES.contains(&second);
    is_keyword && (is_name || rest.starts_with(['`', '"']))
}

/// The length of the string, name in backticks, word or single character at the start of `text`.
pub fn token_length(text: &str) -> usize {
    let Some(first) = text.chars().next() else { return 0 };
    if first == '"' || first == '`' {
        return match text[1..].find([first, '\n']) {
            Some(offset) if text[1 + offset..].starts_with(first) => offset + 2,
            _ => 1,
        };
    }
    leading_word(text).len().max(first.len_utf8())
}

/// A bracket, a map or an `if` that has not been closed yet.
struct OpenBracket {
    closer: &'static str,
    /// Joined only once the bracket closes: if it never does, one forgotten bracket must not swallow the file.
    line_ends: Vec<usize>,
}

struct Scanner<'a> {
    text: &'a str,
    masked: Vec<u8>,
    comments: Vec<Range<usize>>,
    open: Vec<OpenBracket>,
    braces: usize,
    previous: &'a str,
    /// The line ends since the previous token.
    line_ends: Vec<usize>,
    /// Whether a quotation on this line is not closed. It must not go on in the next.
    has_open_quote: bool,
}

impl<'a> Scanner<'a> {
    /// Takes in the token at `offset` and returns its length.
    fn token(&mut self, offset: usize) -> usize {
        let rest = &self.text[offset..];
        if rest.starts_with("//") {
            let comment = offset..offset + rest.find('\n').unwrap_or(rest.len());
            self.masked[comment.clone()].fill(b' ');
            self.comments.push(comment.clone());
            return comment.len();
        }
        // A run of spaces or digits has no more bearing on the layout than its first.
        let run = |is_alike: fn(&u8) -> bool| rest.bytes().take_while(is_alike).count();
        let length = if rest.starts_with(' ') {
            return run(|&byte| byte == b' ');
        } else if rest.as_bytes()[0].is_ascii_digit() {
            run(u8::is_ascii_digit)
        } else if rest.starts_with("->") || rest.starts_with("..") {
            2
        } else {
            token_length(rest)
        };
        let token = &rest[..length];
        if token == "\n" {
            self.line_ends.push(offset);
        } else if token.starts_with(|first: char| first.is_whitespace() || first == '\u{feff}') {
            self.masked[offset..offset + length].fill(b' ');
        } else {
            self.settle_line_ends(token, rest);
            self.nest(token, offset);
            self.previous = token;
            self.has_open_quote |= matches!(token, "\"" | "`");
        }
        length
    }

    fn settle_line_ends(&mut self, next: &str, rest: &str) {
        if self.line_ends.is_empty() {
            return;
        }
        let line_ends = std::mem::take(&mut self.line_ends);
        if std::mem::take(&mut self.has_open_quote) || starts_declaration(rest) {
            self.open.clear();
        } else if cannot_end(self.previous) || CONTINUES_THE_LINE_ABOVE.contains(&next) || next == "{" {
            self.join(&line_ends);
        } else {
            self.close_ifs_outside_brackets();
            if let Some(bracket) = self.open.iter_mut().rfind(|open| open.closer != "else") {
                bracket.line_ends.extend(line_ends);
            }
        }
    }

    fn nest(&mut self, token: &str, offset: usize) {
        self.braces = (self.braces + usize::from(token == "{")).saturating_sub(usize::from(token == "}"));
        match token {
            "(" => self.push(")", offset),
            "[" => self.push("]", offset),
            "if" => self.push("else", offset),
            "{" if matches!(self.previous, "->" | ":") => self.push("}", offset),
            "{" | ";" => self.open.clear(),
            ")" | "]" | "}" => self.close(token),
            "else" => drop(self.open.pop_if(|open| open.closer == "else")),
            // The `if` that filters a comprehension has no `else`.
            "," => while self.open.pop_if(|open| open.closer == "else").is_some() {},
            _ => {}
        }
    }

    fn push(&mut self, closer: &'static str, offset: usize) {
        if self.open.len() >= MAX_NESTING {
            self.masked[offset] = TOO_DEEP as u8;
        } else {
            self.open.push(OpenBracket { closer, line_ends: Vec::new() });
        }
    }

    fn close(&mut self, closer: &str) {
        while let Some(open) = self.open.pop() {
            if open.closer == closer {
                self.join(&open.line_ends);
                return;
            }
        }
    }

    fn close_ifs_outside_brackets(&mut self) {
        if self.open.iter().all(|open| open.closer == "else") {
            self.open.clear();
        }
    }

    fn join(&mut self, line_ends: &[usize]) {
        for &offset in line_ends {
            self.masked[offset] = b' ';
        }
    }
}

fn cannot_end(token: &str) -> bool {
    CANNOT_END.contains(&token)
        || matches!(token, "," | "+" | "-" | "*" | "/" | "^" | "=" | "<" | ">" | "~" | ":" | "->" | "..")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(text: &str) -> usize {
        lay_out(text).text.lines().filter(|line| !line.trim().is_empty()).count()
    }

    #[test]
    fn statements_run_over_line_ends_that_cannot_end_them() {
        assert_eq!(lines("let a = 1 + // why\n 2"), 1);
        assert_eq!(lines("let a = f(1\n, 2\n)"), 1);
        assert_eq!(lines("a -> {\n b: 1\n } rate r"), 1);
        assert_eq!(lines("report x\n\n  // why\n  over t = ts"), 1);
        assert_eq!(lines("process p {\n a -> b rate r\n}"), 3);
    }

    #[test]
    fn an_open_bracket_or_operator_does_not_swallow_the_next_declaration() {
        assert_eq!(lines("let a = (1\nlet b = 2)"), 2);
        assert_eq!(lines("let a = 1 +\nlet b = 2"), 2);
        assert_eq!(lines("let a = f(\"x,\ny\")"), 2);
    }

    #[test]
    fn slashes_in_strings_and_backticks_are_not_comments() {
        let layout = lay_out("import \"a//b\" // c\nlet `x//y` = 1");
        assert_eq!(layout.comments, std::iter::once(14..18).collect::<Vec<_>>());
    }
}
