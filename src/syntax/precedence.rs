//! Precedence climbing: turns a flat run of operands and operators into a tree, after joining numbers to their units.

use std::collections::VecDeque;

use super::statements::Read;
use super::tree::{Expr, ExprKind, Infix, Number, Unit};
use super::{MAX_NESTING, Units, errors};
use crate::source::{Diagnostic, Span};

/// Signs, powers and fields nest without brackets, so they get an allowance on top of the brackets' own.
pub const MAX_TREE_DEPTH: usize = 2 * MAX_NESTING;

pub enum Token {
    Operand(Expr),
    Negate(Span),
    Not(Span),
    /// `if condition then value else`, which works as a prefix of the other value.
    If(Span, Box<(Expr, Expr)>),
    Infix(Infix, Span),
}

/// From loosest to tightest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    If,
    Or,
    And,
    Not,
    Comparison,
    Range,
    Sum,
    Product,
    Sign,
    Power,
}

fn level(operator: Infix) -> Precedence {
    match operator {
        Infix::Or => Precedence::Or,
        Infix::And => Precedence::And,
        Infix::Range | Infix::Step => Precedence::Range,
        Infix::Add | Infix::Subtract => Precedence::Sum,
        Infix::Multiply | Infix::Divide => Precedence::Product,
        Infix::Power => Precedence::Power,
        _ => Precedence::Comparison,
    }
}

pub fn shape(tokens: Vec<Token>, units: &Units, depth: usize) -> Read<Expr> {
    PrecedenceParser { tokens: tokens.into(), units }.tighter_than(Precedence::If, depth)
}

struct PrecedenceParser<'a> {
    tokens: VecDeque<Token>,
    units: &'a Units,
}

impl PrecedenceParser<'_> {
    fn next_infix(&self) -> Option<(Infix, Span)> {
        match self.tokens.front() {
            Some(&Token::Infix(operator, span)) => Some((operator, span)),
            _ => None,
        }
    }

    /// Takes the next operator if it is of this level.
    fn take_infix(&mut self, wanted: Precedence) -> Option<(Infix, Span)> {
        let found = self.next_infix().filter(|&(operator, _)| level(operator) == wanted)?;
        self.tokens.pop_front();
        Some(found)
    }

    fn tighter_than(&mut self, floor: Precedence, depth: usize) -> Read<Expr> {
        let mut left = self.prefixed(depth)?;
        while let Some(next) = self.next_infix().map(|(operator, _)| level(operator)).filter(|&next| next > floor) {
            left = if next == Precedence::Range { self.range(left, depth)? } else { self.chain(left, next, depth)? };
        }
        Ok(left)
    }

    fn chain(&mut self, first: Expr, level: Precedence, depth: usize) -> Read<Expr> {
        let mut rest = Vec::new();
        let mut span = first.span;
        while let Some((operator, operator_span)) = self.take_infix(level) {
            if level == Precedence::Comparison && !rest.is_empty() {
                return Err(Diagnostic::error(operator_span, "comparisons do not chain")
                    .help("join two comparisons with `and`, as in `a < b and b < c`"));
            }
            // A power groups to the right, so its right side takes in further powers.
            let right = match level {
                Precedence::Power => self.tighter_than(Precedence::Sign, depth + 1)?,
                _ => self.tighter_than(level, depth)?,
            };
            span = span.to(right.span);
            rest.push((operator, right));
        }
        Ok(Expr { kind: ExprKind::Chain { first: Box::new(first), rest }, span })
    }

    fn range(&mut self, from: Expr, depth: usize) -> Read<Expr> {
        let mut parts = Vec::new();
        while let Some((operator, span)) = self.take_infix(Precedence::Range) {
            if !matches!((parts.len(), operator), (0, Infix::Range) | (1, Infix::Step)) {
                return Err(Diagnostic::error(span, "this is not how a range is written")
                    .help("write `1..5`, or `0 h .. 500 h step 50 h`"));
            }
            parts.push(Box::new(self.tighter_than(Precedence::Range, depth)?));
        }
        let span = from.span.to(parts[parts.len() - 1].span);
        let to = parts.remove(0);
        Ok(Expr { kind: ExprKind::Range { from: Box::new(from), to, step: parts.pop() }, span })
    }

    fn prefixed(&mut self, depth: usize) -> Read<Expr> {
        match self.tokens.pop_front().expect("an operand follows every operator") {
            Token::Operand(Expr { span, .. }) | Token::Negate(span) | Token::Not(span) | Token::If(span, _)
                if depth > MAX_TREE_DEPTH =>
            {
                Err(errors::too_deep(span))
            }
            Token::Operand(operand) => self.with_unit(operand),
            Token::Negate(span) => {
                let operand = self.tighter_than(Precedence::Sign, depth + 1)?;
                Ok(Expr { span: span.to(operand.span), kind: ExprKind::Negate(Box::new(operand)) })
            }
            Token::Not(span) => {
                let operand = self.tighter_than(Precedence::Not, depth + 1)?;
                Ok(Expr { span: span.to(operand.span), kind: ExprKind::Not(Box::new(operand)) })
            }
            Token::If(span, first) => {
                let mut branches = vec![*first];
                while let Some(Token::If(..)) = self.tokens.front() {
                    if let Some(Token::If(_, branch)) = self.tokens.pop_front() {
                        branches.push(*branch);
                    }
                }
                let otherwise = Box::new(self.tighter_than(Precedence::If, depth + 1)?);
                Ok(Expr { span: span.to(otherwise.span), kind: ExprKind::If { branches, otherwise } })
            }
            Token::Infix(..) => unreachable!("two operators do not follow each other"),
        }
    }

    /// A unit binds to its number before any operator does, so that `1 / 2 /h` is 1 ÷ (2 per hour).
    fn with_unit(&mut self, mut operand: Expr) -> Read<Expr> {
        let ExprKind::Number(number) = &mut operand.kind else { return Ok(operand) };
        if let Some(unit) = self.take_per_unit(number) {
            operand.span = operand.span.to(unit.word.span);
            number.unit = Some(unit);
        }
        if let (Some(unit), Some((Infix::Power, caret))) = (&mut number.unit, self.next_infix()) {
            let (power, span) = self.take_literal_power().ok_or_else(|| {
                let word = &unit.word.text;
                Diagnostic::error(caret, "the power of a unit must be a plain number")
                    .help(format!("to raise a whole quantity to a power, put it in parentheses: `(100 {word})^k`"))
            })?;
            unit.power = power;
            operand.span = operand.span.to(span);
        }
        Ok(operand)
    }

    fn take_per_unit(&mut self, number: &Number) -> Option<Unit> {
        let (None, Some(Token::Infix(Infix::Divide, _)), Some(Token::Operand(next))) =
            (&number.unit, self.tokens.front(), self.tokens.get(1))
        else {
            return None;
        };
        let word = next.as_name().filter(|word| self.units.size(&word.text).is_some())?.clone();
        self.tokens.drain(..2);
        Some(Unit { word, per: true, power: 1.0 })
    }

    /// Takes `^ 2` or `^ -2`.
    fn take_literal_power(&mut self) -> Option<(f64, Span)> {
        let negative = matches!(self.tokens.get(1), Some(Token::Negate(_)));
        let position = 1 + usize::from(negative);
        let Token::Operand(Expr { kind: ExprKind::Number(number), span }) = self.tokens.get(position)? else {
            return None;
        };
        let power: f64 = number.digits.parse().ok().filter(|_| number.unit.is_none() && !number.percent)?;
        let span = *span;
        self.tokens.drain(..=position);
        Some((if negative { -power } else { power }, span))
    }
}
