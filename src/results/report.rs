//! The results of reports and expectations, in the file's own time unit.

use super::chart::Chart;
use super::{Figure, Layout, Row, Table};
use crate::ir::{Method, WrittenTime};
use crate::numeric::Estimate;
use crate::solve::Simulated;
use crate::source::Span;

/// One `report` of a model.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) name: String,
    pub(crate) expression: String,
    pub(crate) statement: Span,
    pub(crate) unit: String,
    /// The name of the unit of time that the cells are in.
    pub(crate) time_unit: String,
    pub(crate) methods: Vec<Method>,
    pub(crate) axes: Vec<Axis>,
    /// There is at least one. The first holds the main figures.
    pub(crate) tables: Vec<Table>,
    /// How many rows there would be, if the table is cut short.
    pub(crate) total: Option<f64>,
    pub(crate) notes: Vec<String>,
    pub(crate) charts: Vec<Chart>,
    /// Whether it is a search in which nothing meets the constraint.
    pub(crate) is_infeasible: bool,
}

/// Joined by ` + `; `arithmetic` if there is none.
pub fn method_names(methods: impl Iterator<Item = Method>) -> String {
    let mut names: Vec<&str> = methods.map(Method::name).collect();
    names.dedup();
    if names.is_empty() { "arithmetic".to_owned() } else { names.join(" + ") }
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub name: String,
    pub unit: String,
    /// The times that its values are written with, each with the size of its unit in the unit of the axis.
    pub written: Vec<WrittenTime>,
}

/// How far an expectation is from its limit, on the row where it is nearest to failing.
#[derive(Clone, Debug)]
pub struct Margin {
    pub at: Vec<Figure>,
    pub found: Figure,
    pub is_sampled: bool,
    pub limit: f64,
    /// It is negative beyond the limit.
    pub slack: Estimate,
}

/// One `expect` of a model.
#[derive(Clone, Debug)]
pub struct Expectation {
    pub(crate) text: String,
    pub(crate) statement: Span,
    pub(crate) line: usize,
    pub(crate) margin: Option<Margin>,
    pub(crate) verdict: Verdict,
    /// The row that decides the verdict, unless all of several rows pass, with the value that was tested there.
    pub(crate) witness: Option<Row>,
    pub(crate) unit: String,
    pub(crate) axes: Vec<Axis>,
}

/// Whether an expectation holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Verdict {
    /// It holds on every row.
    Pass,
    /// An error bar straddles the limit.
    Undecided,
    /// It does not hold on some row.
    Fail,
}

impl Report {
    /// The name after `report`, or else the expression.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The unit of the values, such as `h` or `/year`. Empty for a plain number.
    pub fn unit(&self) -> &str {
        &self.unit
    }

    /// The method that solved its measures, or several joined by ` + `; `arithmetic` if it has none.
    pub fn method(&self) -> String {
        match &self.methods[..] {
            [] if self.rows().iter().all(|row| row.figure() == Figure::Missing) && !self.rows().is_empty() => {
                "none".to_owned()
            }
            methods => method_names(methods.iter().copied()),
        }
    }

    /// The names in its `over` clause, in order.
    pub fn swept(&self) -> impl Iterator<Item = &str> {
        self.axes.iter().map(|axis| axis.name.as_str())
    }

    /// One row for each point of the sweep, the last name changing fastest.
    pub fn rows(&self) -> &[Row] {
        &self.tables[0].rows
    }

    pub(crate) fn has_values(&self) -> bool {
        self.tables[0].layout == Layout::Values
    }

    pub(crate) fn has_converged(&self) -> bool {
        self.rows().iter().all(|row| row.converged)
    }

    /// The simulations of all rows together.
    pub(crate) fn simulated(&self) -> Option<Simulated> {
        self.rows().iter().filter_map(|row| row.simulated).reduce(Simulated::and)
    }
}

impl Expectation {
    /// What follows `expect`, on one line.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The line on which it starts, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// Whether it holds.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }
}

impl Verdict {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Pass => "pass",
            Self::Undecided => "undecided",
            Self::Fail => "fail",
        }
    }
}
