//! Reports and expectations, with their sweeps expanded into rows.

use super::{Dimension, Evidence, ExprId, Goal, Id, Method, Placed};
use crate::source::Span;

#[derive(Debug)]
pub struct Report {
    pub name: String,
    pub statement: Span,
    /// The expression and any evidence as written, on one line.
    pub text: String,
    pub sweep: Sweep<ExprId>,
    /// For a table, the names of its label columns and then that of its values.
    pub columns: &'static [&'static str],
    /// The names of a table's further columns of values.
    pub further: &'static [&'static str],
    /// Nothing if the value is a condition.
    pub dimension: Option<Dimension>,
}

#[derive(Debug)]
pub struct Expectation {
    pub text: String,
    pub statement: Span,
    pub sweep: Sweep<Comparison>,
    /// That of the compared values.
    pub dimension: Dimension,
}

/// What reports and expectations share: an expression's place, a method, and rows.
#[derive(Debug)]
pub struct Sweep<T> {
    pub span: Span,
    pub method: Option<Method>,
    pub goal: Goal,
    pub axes: Vec<Axis>,
    pub rows: Vec<Row<T>>,
}

#[derive(Debug)]
pub struct Axis {
    pub name: String,
    /// Nothing if the values are `true` and `false`.
    pub dimension: Option<Dimension>,
}

#[derive(Debug)]
pub struct Row<T> {
    /// One value for each axis.
    pub at: Vec<ExprId>,
    /// What tells it from the other rows of a table, one text for each of the report's label columns.
    pub labels: Vec<String>,
    pub further: Vec<ExprId>,
    /// Set if the row stands for rows that are known only once they are solved. Of cut sets, its value is their number.
    pub listing: Option<Listing>,
    pub evidence: Option<Id<Evidence>>,
    pub value: T,
}

#[derive(Clone, Copy, Debug)]
pub enum Listing {
    /// By the probabilities of the structure that this measure is about.
    Ranked(ExprId),
    ByOrder,
    /// With the measures `mut`, `mdt` and `availability` of its model, and the dimension of that model's time.
    Study {
        means: [ExprId; 3],
        mission: Placed,
        repair: Placed,
        confidence: f64,
        clock: Dimension,
    },
    Fit(Id<super::fit::Fit>),
    Survival {
        lives: Id<std::sync::Arc<super::fit::LifeData>>,
        rows: usize,
    },
}

impl Listing {
    /// Whether it is a page of figures and tables. The row's own value is then a stand-in, which has the same method.
    pub fn is_sheet(self) -> bool {
        !matches!(self, Self::Ranked(_) | Self::ByOrder)
    }
}

impl<T> Row<T> {
    pub fn of(value: T) -> Self {
        Self { at: Vec::new(), labels: Vec::new(), further: Vec::new(), listing: None, evidence: None, value }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    pub holds: ExprId,
    /// The side that is being tested, if the condition is a comparison of numbers.
    pub tested: Option<ExprId>,
}

/// What stands between the expression of a report and its evidence.
pub const GIVEN: &str = " given ";

/// The name of a report, with its evidence unless the user chose the name.
pub fn title(name: &str, text: &str) -> String {
    unnamed(name, text).unwrap_or_else(|| name.to_owned())
}

/// `name = expression`, or only the name if that is the expression.
pub fn heading(name: &str, text: &str) -> String {
    unnamed(name, text).unwrap_or_else(|| format!("{name} = {text}"))
}

fn unnamed(name: &str, text: &str) -> Option<String> {
    let (expression, evidence) = text.split_at(text.rfind(GIVEN).unwrap_or(text.len()));
    name.strip_prefix(expression)
        .filter(|rest| rest.is_empty() || rest.starts_with(" for "))
        .map(|rest| format!("{expression}{evidence}{rest}"))
}

/// A name without indices stands for all that a loop declares under it.
pub fn is_named(name: &str, wanted: &str) -> bool {
    let wanted: String = unicode_normalization::UnicodeNormalization::nfc(wanted.trim_matches('`')).collect();
    name.strip_prefix(&wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('[') && rest.ends_with(']'))
}
