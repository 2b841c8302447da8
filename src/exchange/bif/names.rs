//! Names that are written without quotes and yet hold spaces, brackets or signs, as pgmpy and bnlearn write them.
//!
//! A declaration is divided so that it has as many names as it states. Where a name is used, the longest declared one
//! that stands there is meant.

use rustc_hash::FxHashSet;

use super::{Converted, PUNCTUATION, Reader, Token, is_space};
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};

/// The declared names that are not one plain word.
#[derive(Default)]
pub struct CompoundNames<'a> {
    all: FxHashSet<&'a str>,
    max_length: usize,
}

/// What divides a list into names, beside line ends and comments, which always do.
#[derive(Clone, Copy)]
enum Separator {
    /// `low high`
    SpaceOrComma,
    /// `very low,high`
    Comma,
    /// `(0, 10], (10, 20]`
    CommaOutsideBrackets,
    /// `1,5 mm, 2,5 mm`
    CommaAndSpace,
    /// The name of a variable is not a list.
    Nothing,
}

impl<'a> Reader<'a> {
    /// Reads the name of a variable, and the brace that follows it.
    pub(super) fn variable_name(&mut self) -> Converted<Token<'a>> {
        let (tokens, brace) = self.tokens_until("{")?;
        let names = self.split_names(&tokens, Separator::Nothing);
        let [name] = names[..] else { return Err(names.get(1).unwrap_or(&brace).unexpected("one name")) };
        self.remember(name);
        Ok(name)
    }

    /// Reads a list of outcomes and its closing brace, with the first separator that gives the declared count.
    pub(super) fn outcome_names(&mut self, count: Token<'_>) -> Converted<Vec<Token<'a>>> {
        use Separator::{Comma, CommaAndSpace, CommaOutsideBrackets, SpaceOrComma};
        let (tokens, _) = self.tokens_until("}")?;
        let names = [SpaceOrComma, Comma, CommaOutsideBrackets, CommaAndSpace]
            .into_iter()
            .map(|separator| self.split_names(&tokens, separator))
            .find(|names| count.text.parse() == Ok(names.len()));
        let Some(names) = names else {
            let has_commas = tokens.windows(2).any(|pair| self.between(pair[0], pair[1]).contains(','));
            let found = self.split_names(&tokens, if has_commas { CommaOutsideBrackets } else { SpaceOrComma }).len();
            let message = format!("this count does not match the list, which has {}", counted(found, "outcome"));
            return Err(Diagnostic::error(count.span, message));
        };
        names.iter().for_each(|&name| self.remember(name));
        Ok(names)
    }

    /// The longest declared name that stands here and satisfies `fits`, or else the next token.
    pub(super) fn used_name(&mut self, fits: impl Fn(&Self, &str) -> bool) -> Token<'a> {
        let token = self.next();
        let start = token.span.range().start;
        let rest = &self.text[start..];
        let ends_name = |after: &str| {
            after.starts_with(|next| is_space(next) || next == ')' || next == '|')
                || after.starts_with("//")
                || after.starts_with("/*")
        };
        let phrase = (token.span.range().len()..=self.phrases.max_length)
            .rev()
            .filter_map(|length| rest.split_at_checked(length))
            .find(|&(name, after)| ends_name(after) && self.phrases.all.contains(name) && fits(self, name));
        phrase.map_or(token, |(text, _)| {
            self.offset = start + text.len();
            Token { text, is_punctuation: false, span: Span::new(self.file, start..self.offset) }
        })
    }

    /// Records a name that is not one plain word. One that was declared in quotes and has spaces must be used in
    /// quotes, since spaces may separate two names.
    fn remember(&mut self, name: Token<'a>) {
        let is_quoted = name.span.range().len() > name.text.len();
        let is_phrase = match name.text.contains(is_space) {
            true => !is_quoted,
            false => name.text.contains(PUNCTUATION) || name.text.contains("//"),
        };
        if is_phrase {
            self.phrases.all.insert(name.text);
            self.phrases.max_length = self.phrases.max_length.max(name.text.len());
        }
    }

    /// The words and signs before a brace, and that brace. Other braces must come in pairs.
    fn tokens_until(&mut self, brace: &str) -> Converted<(Vec<Token<'a>>, Token<'a>)> {
        let (mut tokens, mut depth) = (Vec::new(), 0);
        loop {
            let token = self.next_before(Some(brace));
            if token.is(brace) && depth == 0 {
                return Ok((tokens, token));
            } else if token.is("") || (token.is("}") && depth == 0) {
                return Err(token.unexpected(&format!("`{brace}`")));
            }
            depth += i32::from(token.is("{")) - i32::from(token.is("}"));
            tokens.push(token);
        }
    }

    fn between(&self, first: Token<'_>, second: Token<'_>) -> &'a str {
        &self.text[first.span.range().end..second.span.range().start]
    }

    fn split_names(&self, tokens: &[Token<'a>], separator: Separator) -> Vec<Token<'a>> {
        let (mut names, mut depth): (Vec<Token<'a>>, usize) = (Vec::new(), 0);
        for (place, &token) in tokens.iter().enumerate() {
            let continues_name = tokens[..place].last().is_some_and(|&previous| {
                let gap = self.between(previous, token);
                !gap.contains(['\n', '/'])
                    && match separator {
                        Separator::SpaceOrComma => gap.is_empty() && (previous.is_punctuation || token.is_punctuation),
                        Separator::Comma => !gap.contains(','),
                        Separator::CommaOutsideBrackets => depth > 0 || !gap.contains(','),
                        Separator::CommaAndSpace => !gap.contains(", "),
                        Separator::Nothing => true,
                    }
            });
            // The bracket at either end of an interval may face outwards, as in `]0, 1[`.
            let is_last = tokens.get(place + 1).is_none_or(|&next| self.between(token, next).contains(','));
            depth = match token.text {
                _ if !token.is_punctuation => depth,
                "]" if !continues_name => 1,
                "[" if is_last => depth.saturating_sub(1),
                "(" | "[" | "{" => depth + 1,
                ")" | "]" | "}" => depth.saturating_sub(1),
                _ => depth,
            };
            match names.last_mut().filter(|_| continues_name) {
                Some(name) => {
                    let span = name.span.to(token.span);
                    *name = Token { text: &self.text[span.range()], is_punctuation: false, span };
                }
                None => names.push(token),
            }
        }
        names
    }
}
