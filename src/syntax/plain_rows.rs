//! A short cut for the rows that large tables consist of, such as `high, day: [0.8, 0.2]`. It gives the tree that the
//! grammar would, many times sooner, and leaves any other row to the grammar.

use super::grammar::RESERVED;
use super::tokens::number_length;
use super::tree::{Expr, ExprKind, Item, Name, Number, Statement, StatementKind};
use crate::source::{FileId, Span};

/// The text has been laid out.
pub fn read(file: FileId, text: &str, offset: usize) -> Option<Statement> {
    let mut cursor = Cursor { file, text, offset };
    let keys = cursor.separated(Cursor::key)?;
    cursor.take(b':')?;
    let opening = cursor.take(b'[')?;
    let items = cursor.separated(|cursor| Some(Item { key: None, value: cursor.number()?, generators: Vec::new() }))?;
    let value = Expr { kind: ExprKind::List(items), span: opening.to(cursor.take(b']')?) };
    let span = keys[0].span.to(value.span);
    matches!(cursor.rest().bytes().next(), None | Some(b'\n' | b';' | b'}'))
        .then(|| Statement { kind: StatementKind::Row { keys, value }, span })
}

struct Cursor<'a> {
    file: FileId,
    text: &'a str,
    offset: usize,
}

impl<'a> Cursor<'a> {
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
        for _ in 0..20_000 {
            let mut pieces = ["a", ",", "b", ":", " ", "[", "1", ",", "0.5", "]", " "];
            (0..2).for_each(|_| pieces[random.random_range(0..pieces.len())] = PIECES.choose(&mut random).unwrap());
            let text = format!("data d {{{}}}", pieces.concat());
            if let Some(row) = read(file, &text, 8) {
                let by_grammar = crate::syntax::parser::row_by_grammar(file, &text, 8).unwrap();
                assert_eq!(format!("{row:?}"), format!("{by_grammar:?}"), "{text}");
                taken += 1;
            }
        }
        assert!(taken > 200);
    }
}
