//! Where the cursor is. It goes by the tokens before it, since the statement there is seldom whole.

use std::sync::Arc;

use super::analysis::Analysis;
use crate::check::callable_name;
use crate::syntax::{Token, TokenKind};

pub struct Cursor<'a> {
    pub analysis: &'a Analysis,
    pub before: &'a [Token<'a>],
    pub offset: usize,
    /// The places of the brackets that are still open, outermost first.
    pub open: Vec<usize>,
}

fn key(name: &Token<'_>, is_called: bool) -> Arc<str> {
    let name = name.text.trim_matches('`');
    if is_called { callable_name(name) } else { name.into() }
}

impl<'a> Cursor<'a> {
    pub fn new(analysis: &'a Analysis, before: &'a [Token<'a>], offset: usize) -> Self {
        let mut open = Vec::new();
        for (place, token) in before.iter().enumerate() {
            match token.text {
                "(" | "[" | "{" => open.push(place),
                ")" | "]" | "}" => _ = open.pop(),
                _ => {}
            }
        }
        Self { analysis, before, offset, open }
    }

    /// The text of the token so many before the cursor.
    pub fn back(&self, steps: usize) -> &str {
        self.before.len().checked_sub(steps).map_or("\n", |place| self.before[place].text)
    }

    /// The statement that a token is in, up to that token. Line ends inside the last closed brackets do not end it.
    pub fn head(&self, place: usize) -> &[Token<'a>] {
        let mut depth = 0;
        let start = self.before[..place].iter().rposition(|token| {
            depth += i32::from(token.text == ")") - i32::from(token.text == "(");
            [";", "{", "}"].contains(&token.text) || token.text == "\n" && depth <= 0
        });
        &self.before[start.map_or(0, |start| start + 1)..place]
    }

    /// The heads of the blocks around the cursor, innermost first, without loops.
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = &[Token<'a>]> {
        let heads =
            self.open.iter().rev().filter(|&&place| self.before[place].text == "{").map(|&place| self.head(place));
        heads.filter(|head| head.first().is_some_and(|first| first.text != "for"))
    }

    /// The symbols of the templates, processes, networks and functions around the cursor, outermost first.
    pub fn owners(&self) -> Vec<usize> {
        let mut owners = Vec::new();
        for head in self.blocks().rev().chain([self.head(self.before.len())]) {
            let name = match head {
                [first, name, ..] if ["process", "network"].contains(&first.text) => key(name, false),
                [first, name, ..] if first.text == "template" => key(name, true),
                [first, name, next, ..] if first.text == "let" && next.text == "(" => key(name, true),
                _ => continue,
            };
            owners.extend(self.analysis.names.find(owners.last().copied(), &name));
        }
        owners
    }

    /// The symbol of the name, such as `lib.a[1].pump`, that ends before a place.
    pub fn symbol_before(&self, place: usize, is_called: bool) -> Option<usize> {
        let (names, mut depth) = (&self.analysis.names, 0);
        let last = self.before[..place].iter().rposition(|token| {
            depth += i32::from(token.text == "]") - i32::from(token.text == "[");
            depth == 0 && token.text != "["
        })?;
        let name = key(Some(&self.before[last]).filter(|token| token.kind == TokenKind::Word)?, is_called);
        match last.checked_sub(1).filter(|&dot| self.before[dot].text == ".") {
            Some(dot) => {
                names.find(names.owner_of_members(crate::ir::deeper(|| self.symbol_before(dot, false))?), &name)
            }
            None => names.find_within(&self.owners(), &name),
        }
    }
}
