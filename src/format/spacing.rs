//! Where a statement has spaces, and where its line may be broken.

use rustc_hash::FxHashSet;

use super::lines::{Break, Comment, Piece, Word};
use crate::syntax::tree::{self, Expr, ExprKind, Name, Statement, StatementKind};
use crate::syntax::walk::{Role, Visitor, walk};
use crate::syntax::{Token, TokenKind};

/// What only the tree can tell, by the offsets of tokens.
#[derive(Default)]
pub struct Spacing {
    /// Any other word is a keyword or a unit.
    names: FxHashSet<usize>,
    /// The words of units.
    units: FxHashSet<usize>,
    /// The ends of the first bounds of ranges such as `1..n`, which have no spaces.
    tight_ranges: FxHashSet<usize>,
}

impl<'a> Visitor<'a> for Spacing {
    fn name(&mut self, name: &'a Name, _: Role<'a>) {
        self.names.insert(name.span.range().start);
    }

    fn expression(&mut self, expression: &'a Expr) {
        match &expression.kind {
            ExprKind::Number(number) => {
                self.units.extend(number.unit.as_ref().map(|unit| unit.word.span.range().start))
            }
            ExprKind::Range { from, to, step: None } if is_simple(from) && is_simple(to) => {
                _ = self.tight_ranges.insert(from.span.range().end)
            }
            _ => {}
        }
    }
}

fn is_simple(bound: &Expr) -> bool {
    match &bound.kind {
        ExprKind::Number(number) => number.unit.is_none() && !number.digits.contains('.'),
        ExprKind::Negate(inner) => matches!(inner.kind, ExprKind::Number(_) | ExprKind::Name(_)) && is_simple(inner),
        kind => {
            matches!(kind, ExprKind::Name(_) | ExprKind::Index { .. } | ExprKind::Field { .. } | ExprKind::Group(_))
        }
    }
}

impl Spacing {
    pub fn of(tree: &tree::File) -> Self {
        let mut spacing = Self::default();
        walk(&tree.statements, &mut spacing);
        spacing
    }

    /// The tokens of one statement, without any block, as words and bracketed groups.
    pub fn pieces<'a>(&self, tokens: &[Token<'a>], statement: &Statement) -> Vec<Piece<'a>> {
        let (mut code, mut comments, mut is_on_own_line) =
            (Vec::<(Token<'a>, Vec<Comment<'a>>)>::new(), Vec::new(), false);
        for token in tokens {
            match token.kind {
                TokenKind::LineEnd => is_on_own_line = true,
                TokenKind::Comment => comments.push(Comment { text: token.text, is_on_own_line }),
                _ => {
                    if let Some((_, earlier)) =
                        code.pop_if(|(last, _)| last.text == "," && matches!(token.text, ")" | "]" | "}"))
                    {
                        comments.splice(..0, earlier);
                    }
                    code.push((*token, std::mem::take(&mut comments)));
                    is_on_own_line = false;
                }
            }
        }
        let (code, comments): (Vec<Token<'a>>, Vec<_>) = code.into_iter().unzip();
        let mut depth = 0;
        let word = |(place, comments): (usize, Vec<Comment<'a>>)| {
            let (has_space, breaks) = if place == 0 { (false, None) } else { self.before(&code, place, statement) };
            let text = code[place].text;
            depth += i32::from(matches!(text, "(" | "[" | "{")) - i32::from(matches!(text, ")" | "]" | "}"));
            let starts_generator = depth > 0 && (text == "for" || text == "if" && self.ends_operand(&code[place - 1]));
            let breaks = if starts_generator { breaks.or(Some(Break::Generator)) } else { breaks };
            Word { text, has_space, breaks, comments }
        };
        grouped(comments.into_iter().enumerate().map(word))
    }

    fn is_name(&self, token: &Token<'_>) -> bool {
        self.names.contains(&token.start)
    }

    fn ends_operand(&self, token: &Token<'_>) -> bool {
        matches!(token.kind, TokenKind::Number | TokenKind::Text)
            || matches!(token.text, ")" | "]" | "%" | "true" | "false" | "rest")
            || self.is_name(token)
            || self.units.contains(&token.start)
    }

    /// Whether there is a space before a token, and whether the line may be broken there.
    fn before(&self, code: &[Token<'_>], place: usize, statement: &Statement) -> (bool, Option<Break>) {
        let (left, right, earlier) =
            (&code[place - 1], &code[place], place.checked_sub(2).map(|earlier| &code[earlier]));
        let is_tight_range =
            |bound: Option<&Token<'_>>| bound.is_some_and(|bound| self.tight_ranges.contains(&bound.range().end));
        let is_gate = matches!(statement.kind, StatementKind::Gate { .. });
        let is_tight = match (left.text, right.text) {
            ("(" | "[" | "." | "^", _) | (_, ")" | "]" | "," | ":" | "." | "%" | "^") => true,
            ("-", _) => earlier.is_none_or(|earlier| !self.ends_operand(earlier)),
            ("/", _) => self.units.contains(&right.start),
            ("..", _) => is_tight_range(earlier),
            (_, "..") => is_tight_range(Some(left)),
            ("not", "(") => is_gate,
            (")" | "]", "[") => true,
            (_, "(" | "[") => self.is_name(left),
            _ => false,
        };
        let is_question = matches!(statement.kind, StatementKind::Report(_) | StatementKind::Expect(_));
        let breaks = match (left.text, right.text) {
            (_, "over" | "given" | "using" | "within") if is_question => Some(Break::Clause),
            ("->", _) if matches!(statement.kind, StatementKind::Rule(_)) && right.text != "{" => Some(Break::Arrow),
            (",", _) => Some(Break::Comma),
            (_, "else") => Some(Break::Else),
            ("then", _) => Some(Break::Then),
            ("or" | "and", _) => Some(Break::Logic),
            ("==" | "!=" | "<" | "<=" | ">" | ">=", _) => Some(Break::Comparison),
            ("+" | "-", _) => Some(Break::Sum),
            ("*" | "/", _) => Some(Break::Product),
            _ => None,
        };
        (!is_tight, breaks.filter(|_| !is_tight))
    }
}

fn grouped<'a>(words: impl Iterator<Item = Word<'a>>) -> Vec<Piece<'a>> {
    let (mut pieces, mut open) = (Vec::new(), Vec::new());
    for word in words {
        if matches!(word.text, "(" | "[" | "{") {
            open.push((word, std::mem::take(&mut pieces)));
        } else if let Some((opening, outer)) = open.pop_if(|_| matches!(word.text, ")" | "]" | "}")) {
            let inside = std::mem::replace(&mut pieces, outer);
            pieces.push(Piece::Group(opening, inside, word));
        } else {
            pieces.push(Piece::Word(word));
        }
    }
    pieces
}
