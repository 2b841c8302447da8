//! Reports and expectations, with their sweeps expanded into rows.

use std::sync::Arc;

use super::decisions::{Optimization, Sensitivity};
use super::fit::{Fit, LifeData, Survival};
use super::{Dimension, Evidence, ExprId, Goal, Id, Method, Placed, TimeUnit};
use crate::numeric::mean_cumulative::MeanCumulative;
use crate::source::Span;

#[derive(Debug)]
pub struct Report {
    pub name: String,
    pub statement: Span,
    /// The expression and any evidence as written, on one line.
    pub text: String,
    pub sweep: Sweep<Content>,
    /// Nothing if the value is a condition.
    pub dimension: Option<Dimension>,
    /// The unit in which it is shown.
    pub time_unit: TimeUnit,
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
    /// Whether one of the axes is a `param`, so that the rows are of other models than the one declared.
    pub varies_model: bool,
    pub rows: Vec<Row<T>>,
}

#[derive(Debug)]
pub struct Axis {
    pub name: String,
    /// Nothing if the values are `true` and `false`.
    pub dimension: Option<Dimension>,
    /// The unit in which its values are shown.
    pub time_unit: TimeUnit,
    /// The times that its values are written with.
    pub written: Vec<WrittenTime>,
}

/// A literal such as `3 months`.
#[derive(Clone, Debug)]
pub struct WrittenTime {
    pub amount: f64,
    pub unit: String,
    /// That of the unit, in the model's own unit.
    pub size: f64,
}

/// One point of a sweep.
#[derive(Debug)]
pub struct Row<T> {
    /// One value for each axis.
    pub at: Vec<ExprId>,
    pub evidence: Option<Id<Evidence>>,
    pub value: T,
}

/// What a report shows at one point of its sweep.
#[derive(Clone, Debug)]
pub enum Content {
    Value(ExprId),
    Table(Arc<Table>),
}

/// A function whose value is a table.
#[derive(Debug)]
pub enum Table {
    Values(ValueTable),
    CutSets {
        /// Their number.
        count: ExprId,
        sources: Vec<CutSetSource>,
    },
    Study(Study),
    Optimization(Optimization),
    Sensitivity(Sensitivity),
    Fit(Id<Fit>),
    Survival {
        lives: Arc<LifeData>,
        estimate: Arc<Survival>,
    },
    MeanCumulative(Arc<MeanCumulative>),
}

/// A structure whose cut sets are listed: a system, a gate, or the sequences of one event tree that reach an end state.
#[derive(Debug)]
pub struct CutSetSource {
    /// The measure of their number, on the structure without its probabilities.
    pub count: ExprId,
    /// The same on the whole structure, which ranks them.
    pub ranked: ExprId,
    /// Whether no probability in it is uncertain, nor the frequency.
    pub is_certain: bool,
    /// The name of the event tree, and its frequency.
    pub initiator: Option<(String, ExprId)>,
}

/// A table whose rows the checker knows: each is some labels and then some expressions.
#[derive(Debug)]
pub struct ValueTable {
    pub columns: Vec<String>,
    pub rows: Vec<(Vec<String>, Vec<ExprId>)>,
    /// The column to draw as bars.
    pub ranked_by: Option<usize>,
    /// Whether the rows are sorted by that column, largest first.
    pub is_sorted: bool,
    /// Whether rows with nothing but zeros are left out.
    pub omits_zeros: bool,
    /// Of the first expression of each row. The others are plain numbers.
    pub dimension: Dimension,
}

impl Table {
    /// Of the first value of each row.
    pub fn dimension(&self) -> Dimension {
        match self {
            Self::Values(table) => table.dimension,
            Self::CutSets { sources, .. } if sources.iter().all(|own| own.initiator.is_some()) => Dimension::RATE,
            _ => Dimension::PLAIN,
        }
    }
}

#[derive(Debug)]
pub struct Study {
    /// The measures `mut`, `mdt` and `availability` of its model.
    pub means: [ExprId; 3],
    pub mission: Placed,
    pub repair: Placed,
    pub confidence: f64,
    /// The dimension of the model's time.
    pub clock: Dimension,
}

impl Content {
    pub fn table(&self) -> Option<&Table> {
        if let Self::Table(table) = self { Some(table) } else { None }
    }

    /// For each row that is known before solving, its labels and its expressions. Cut sets have their number.
    pub fn known_rows(&self) -> impl DoubleEndedIterator<Item = (&[String], &[ExprId])> {
        let (only, rows) = match self {
            Self::Value(id) => (Some(id), &[][..]),
            Self::Table(table) => match &**table {
                Table::Values(table) => (None, &table.rows[..]),
                Table::CutSets { count, .. } => (Some(count), &[][..]),
                _ => (None, &[][..]),
            },
        };
        let only = only.map(|id| (&[][..], std::slice::from_ref(id)));
        only.into_iter().chain(rows.iter().map(|(labels, values)| (&labels[..], &values[..])))
    }
}

impl Report {
    /// The first expression of the first known row, and that of the last, each with what holds it.
    pub fn ends(&self) -> Option<[(&Content, ExprId); 2]> {
        let contents = || self.sweep.rows.iter().map(|row| &row.value);
        let first = contents().find_map(|content| Some((content, content.known_rows().next()?.1[0])))?;
        let last = contents().rev().find_map(|content| Some((content, content.known_rows().next_back()?.1[0])))?;
        Some([first, last])
    }
}

impl<T> Row<T> {
    pub fn of(value: T) -> Self {
        Self { at: Vec::new(), evidence: None, value }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Comparison {
    pub holds: ExprId,
    /// The side that is being tested, if the condition is a comparison of numbers.
    pub tested: Option<ExprId>,
    /// What that side is compared with.
    pub limit: Option<Limit>,
}

/// The range in which a tested value passes: up to `within` beyond the limit, on the sides that are bounded.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub value: ExprId,
    pub within: Option<ExprId>,
    pub is_lower: bool,
    pub is_upper: bool,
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
