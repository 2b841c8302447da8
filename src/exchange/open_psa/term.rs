//! Pieces of `.rel` expressions. They are plain numbers, as in the format, until a law gives them a unit.

use crate::exchange::EXACT_DIGITS;
use crate::source::wording::significant;

/// The precedence of a term's outermost operator, lowest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Lowest,
    Sum,
    Product,
    Atom,
}

#[derive(Clone)]
pub struct Term {
    pub text: String,
    pub precedence: Precedence,
    pub is_condition: bool,
    /// Whether it depends on a deviate with unbounded support, so that a draw may leave any range.
    pub is_unbounded: bool,
    /// Its value, if it is written as a number.
    pub literal: Option<f64>,
}

impl Term {
    pub fn new<'t>(text: String, precedence: Precedence, parts: impl IntoIterator<Item = &'t Self>) -> Self {
        let is_unbounded = parts.into_iter().any(|part| part.is_unbounded);
        Self { text, precedence, is_condition: false, is_unbounded, literal: None }
    }

    pub fn condition(text: String, precedence: Precedence) -> Self {
        Self { is_condition: true, ..Self::new(text, precedence, []) }
    }

    pub fn number(value: f64) -> Self {
        let precedence = if value < 0.0 { Precedence::Sum } else { Precedence::Atom };
        Self { literal: Some(value), ..Self::new(significant(value, EXACT_DIGITS), precedence, []) }
    }

    pub fn call(function: &str, arguments: &[Self]) -> Self {
        let texts: Vec<&str> = arguments.iter().map(|argument| argument.text.as_str()).collect();
        Self::new(format!("{function}({})", texts.join(", ")), Precedence::Atom, arguments)
    }

    /// Operands joined by an operator that groups to the left.
    pub fn chain(operator: &str, precedence: Precedence, operands: &[Self]) -> Self {
        let written = |(position, operand): (usize, &Self)| match operand.precedence {
            own if own > precedence || (own == precedence && position == 0) => operand.text.clone(),
            _ => format!("({})", operand.text),
        };
        let texts: Vec<String> = operands.iter().enumerate().map(written).collect();
        Self::new(texts.join(&format!(" {operator} ")), precedence, operands)
    }

    /// The format lets a condition stand for 1 or 0, and a number for whether it is not 0.
    pub fn into_number(self) -> Self {
        if self.is_condition {
            Self::new(format!("if {} then 1 else 0", self.parenthesized()), Precedence::Lowest, [])
        } else {
            self
        }
    }

    pub fn into_condition(self) -> Self {
        if self.is_condition {
            self
        } else {
            Self::condition(format!("{} != 0", self.parenthesized()), Precedence::Lowest)
        }
    }

    /// The text, in parentheses unless it is an atom.
    pub fn parenthesized(&self) -> String {
        if self.precedence == Precedence::Atom { self.text.clone() } else { format!("({})", self.text) }
    }

    pub fn not_below_zero(self) -> Self {
        if self.is_unbounded { Self::call("max", &[Self::number(0.0), self]) } else { self }
    }

    pub fn within_zero_and_one(self) -> Self {
        if !self.is_unbounded {
            return self;
        }
        Self { is_unbounded: false, ..Self::call("min", &[Self::number(1.0), self.not_below_zero()]) }
    }
}

/// Shows the parenthesised text, so that a term can be put anywhere in a formula.
impl std::fmt::Display for Term {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.parenthesized())
    }
}
