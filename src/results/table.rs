//! The table of a report.

use std::ops::Range;

use super::chart::Chart;
use super::{Cell, Row, Sampling};
use crate::ir::Method;
use crate::solve::Simulated;
use crate::source::Diagnostic;

#[derive(Clone, Debug)]
pub struct Table {
    /// Empty for [`Layout::Values`].
    pub name: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
    pub layout: Layout,
    /// The columns that hold percentiles, each named by its level, as in `5%`. JSON groups them.
    pub percentile_columns: Range<usize>,
    pub plot: Option<Plot>,
}

/// What the rows of a table are, which decides how the formats label them and where they put units and errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Labels and then values in the unit of the report. Each row was solved by itself, and has its own effort.
    Values,
    /// The name of a quantity, its value in its own unit, and then bounds or the like.
    Quantities,
    /// Any other columns.
    Records,
}

/// The picture that is drawn from some columns of a table.
#[derive(Clone, Debug)]
pub enum Plot {
    /// A bar for each of the rows that have the largest values in a column.
    Bars { caption: String, column: usize },
    /// The same for values of both signs, with bars to the left and to the right.
    Tornado { caption: String, column: usize },
    /// Dots and a curve over the time in the first columns.
    ObservedAndFitted { observed: usize, fitted: usize },
}

impl Table {
    pub fn new(name: &str, columns: &[impl AsRef<str>], rows: Vec<Vec<Cell>>) -> Self {
        Self {
            name: name.to_owned(),
            columns: columns.iter().map(|column| column.as_ref().to_owned()).collect(),
            rows: rows.into_iter().map(Row::new).collect(),
            layout: Layout::Records,
            percentile_columns: 0..0,
            plot: None,
        }
    }

    pub fn of_values(columns: &[impl AsRef<str>], rows: Vec<Row>) -> Self {
        Self { rows, layout: Layout::Values, ..Self::new("", columns, Vec::new()) }
    }

    /// The columns are `quantity`, `value` and then `further`.
    pub fn of_quantities(further: &[&str], rows: Vec<Vec<Cell>>) -> Self {
        Self { layout: Layout::Quantities, ..Self::new("figures", &[&["quantity", "value"], further].concat(), rows) }
    }

    pub fn with_plot(self, plot: Plot) -> Self {
        Self { plot: Some(plot), ..self }
    }

    /// A point of a sweep that was not solved has a line only in a table of values.
    pub fn shown_rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.iter().filter(|row| self.layout == Layout::Values || !matches!(row.main(), Cell::Missing(_)))
    }

    /// Its name in words.
    pub fn title(&self) -> String {
        self.name.replace('_', " ")
    }
}

/// What a fit, a study or the like finds at one point of a sweep, with times in the model's base unit.
#[derive(Clone, Debug)]
pub struct TableSet {
    pub methods: Vec<Method>,
    /// The first holds the main figures.
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
    pub charts: Vec<Chart>,
    pub simulated: Option<Simulated>,
    /// Why the figures are not as good as was asked, apart from a simulation.
    pub shortfall: Option<Diagnostic>,
    pub sampling: Option<Sampling>,
    /// Why a search has no answer, if nothing meets its constraint.
    pub infeasible: Option<Diagnostic>,
}

impl TableSet {
    pub fn new(method: Method) -> Self {
        Self::of_methods(vec![method])
    }

    pub fn of_methods(methods: Vec<Method>) -> Self {
        Self {
            methods,
            sampling: None,
            infeasible: None,
            tables: Vec::new(),
            notes: Vec::new(),
            charts: Vec::new(),
            simulated: None,
            shortfall: None,
        }
    }
}
