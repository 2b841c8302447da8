//! A short cut for the statements that large networks consist of, such as `high, day: [0.8, 0.2]` and the heads of their
//! tables. It gives the tree that the grammar would, many times sooner, and leaves anything else to the grammar.

use super::grammar::{Block, RESERVED};
use super::tokens::number_length;
use super::tree::{Declared, Expr, ExprKind, Item, Name, NodeDefinition, Number, Statement, StatementKind};
use crate::source::{FileId, Span};

/// The text has been laid out. Gives the statement, and where the reading goes on: after its brace, if it has a block.
pub fn read(file: FileId, text: &str, offset: usize, block: Block) -> Option<(Statement, usize)> {
    let mut cursor = RowScanner { file, text, offset };
    let (kind, last) = match block {
        Block::Rows => cursor.row()?,
        Block::Network => cursor.node()?,
        _ => return None,
    };
    let statement = Statement { span: Span::new(file, offset..last.range().end), kind };
    match (&statement.kind, cursor.rest().bytes().next()) {
        (StatementKind::Node { definition, .. }, next) if matches!(**definition, NodeDefinition::Table { .. }) => {
            (next == Some(b'{')).then_some((statement, cursor.offset + 1))
        }
        (_, None | Some(b'\n' | b';' | b'}')) => Some((statement, cursor.offset)),
        _ => None,
    }
}

fn items(values: Vec<Expr>) -> Vec<Item> {
    values.into_iter().map(|value| Item { key: None, value, generators: Vec::new() }).collect()
}

struct RowScanner<'a> {
    file: FileId,
    text: &'a str,
    offset: usize,
}

impl<'a> RowScanner<'a> {
    /// After any spaces.
    fn rest(&mut self) -> &'a str {
        self.offset += self.text.as_bytes()[self.offset..].iter().take_while(|&&byte| byte == b' ').count();
        &self.text[self.offset..]
    }

    fn advance(&mut self, length: usize) -> Span {
        self.offset += length;
        Span::new(self.file, self.offset - length..self.offset)
    }

    fn take(&mut self, sign: u8) -> Option<Span> {
        (self.rest().as_bytes().first() == Some(&sign)).then(|| self.advance(1))
    }

    fn separated<T>(&mut self, read: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![read(self)?];
        while self.take(b',').is_some() {
            items.push(read(self)?);
        }
        Some(items)
    }

    fn keyword(&mut self, word: &str) -> Option<Span> {
        self.rest().strip_prefix(word)?.starts_with(' ').then(|| self.advance(word.len()))
    }

    fn list(&mut self, read: impl Fn(&mut Self) -> Option<Expr>) -> Option<Expr> {
        let (opening, values) = (self.take(b'[')?, self.separated(read)?);
        Some(Expr { kind: ExprKind::List(items(values)), span: opening.to(self.take(b']')?) })
    }

    /// With the span of its last part.
    fn row(&mut self) -> Option<(StatementKind, Span)> {
        let (keys, _, value) = (self.separated(Self::key)?, self.take(b':')?, self.list(Self::number)?);
        let last = value.span;
        Some((StatementKind::Row { keys, value }, last))
    }

    fn node(&mut self) -> Option<(StatementKind, Span)> {
        let (_, name, _) = (self.keyword("node")?, self.key()?.as_name()?.clone(), self.take(b':')?);
        let outcomes = self.list(Self::key)?;
        let (last, definition) = if self.take(b'=').is_some() {
            let probabilities = self.list(Self::number)?;
            (probabilities.span, NodeDefinition::Prior { outcomes, probabilities })
        } else {
            let (_, parents) = (self.keyword("given")?, self.separated(Self::key)?);
            (parents.last()?.span, NodeDefinition::Table { outcomes, parents: items(parents), rows: Vec::new() })
        };
        let name = Declared { span: name.span, name, indices: Vec::new() };
        Some((StatementKind::Node { name, definition: Box::new(definition) }, last))
    }

    fn number(&mut self) -> Option<Expr> {
        let rest = self.rest();
        let digits = Some(&rest[..number_length(rest)]).filter(|digits| !digits.is_empty())?;
        let number = Number { digits: digits.into(), percent: false, unit: None };
        Some(Expr { kind: ExprKind::Number(Box::new(number)), span: self.advance(digits.len()) })
    }

    fn key(&mut self) -> Option<Expr> {
        let rest = self.rest();
        let (name, length) = match rest.bytes().next()? {
            b'0'..=b'9' => return self.number(),
            b'`' => rest[1..]
                .split_once(['`', '\n'])
                .filter(|(name, _)| rest[1 + name.len()..].starts_with('`'))
                .map(|(name, _)| (name, name.len() + 2))?,
            b't' if rest.starts_with("true") && !rest[4..].starts_with(unicode_ident::is_xid_continue) => {
                return Some(Expr { kind: ExprKind::Boolean(true), span: self.advance(4) });
            }
            b'f' if rest.starts_with("false") && !rest[5..].starts_with(unicode_ident::is_xid_continue) => {
                return Some(Expr { kind: ExprKind::Boolean(false), span: self.advance(5) });
            }
            _ => {
                let length = rest.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_').count();
                Some((&rest[..length], length)).filter(|(word, _)| !RESERVED.contains(word))?
            }
        };
        let span = (!name.is_empty() && name.is_ascii()).then(|| self.advance(length))?;
        Some(Expr { kind: ExprKind::Name(Name { text: name.into(), span }), span })
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::source::Sources;

    #[test]
    fn it_agrees_with_the_grammar_or_steps_aside() {
        const PIECES: [&str; 20] = [
            "a", "_", "é", "`x y`", "``", "if", "true", "1", "1.", ".5", "2e-3", "1e", "%", " h", ",", ":", "[", "]",
            " ", ";",
        ];
        let (file, mut random, mut taken) =
            (Sources::default().add("", String::new()), rand::rngs::StdRng::seed_from_u64(1), 0);
        let samples = [
            (Block::Rows, "a|,|b|:| |[|1|,|0.5|]| "),
            (Block::Network, "node| |a|:|[|b|,|c|]|=|[|1|]"),
            (Block::Network, "node |a|:|[|b|]| |given| |c|,|d| |{"),
        ];
        for (block, sample) in samples.into_iter().cycle().take(30_000) {
            let mut pieces: Vec<&str> = sample.split('|').collect();
            for _ in 0..random.random_range(1..3) {
                let place = random.random_range(0..pieces.len());
                pieces[place] = PIECES.choose(&mut random).unwrap();
            }
            let text = pieces.concat();
            if let Some((quick, _)) = read(file, text.trim_start(), 0, block) {
                let by_grammar = crate::syntax::parser::head_by_grammar(file, text.trim_start(), block).unwrap();
                assert_eq!(format!("{quick:?}"), format!("{by_grammar:?}"), "{text}");
                taken += 1;
            }
        }
        assert!(taken > 1000);
    }
}
