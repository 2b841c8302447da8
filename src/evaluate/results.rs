//! What a run found, in the file's own time unit.

use crate::ir::Method;

/// One `report` of a model.
#[derive(Clone, Debug)]
pub struct Report {
    pub(crate) name: String,
    pub(crate) expression: String,
    pub(crate) unit: String,
    pub(crate) methods: Vec<Method>,
    pub(crate) axes: Vec<Axis>,
    /// For a table, the names of its label columns and then that of its values.
    pub(crate) columns: &'static [&'static str],
    pub(crate) further: &'static [&'static str],
    pub(crate) rows: Vec<Row>,
    /// How many rows there would be, if the table is cut short.
    pub(crate) total: Option<f64>,
    /// Of a page of figures and tables. The first holds the figures, which `rows` repeats.
    pub(crate) tables: Vec<Table>,
    pub(crate) notes: Vec<String>,
    pub(crate) charts: Vec<crate::solve::chart::Chart>,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub name: &'static str,
    pub columns: Vec<&'static str>,
    pub rows: Vec<TableRow>,
}

#[derive(Clone, Debug)]
pub struct TableRow {
    pub at: Vec<Figure>,
    /// There may be fewer than the table has columns.
    pub cells: Vec<Cell>,
}

#[derive(Clone, Debug)]
pub enum Cell {
    Empty,
    Text(String),
    Number { figure: Figure, unit: String, style: Style },
    List(Vec<(&'static str, Cell)>),
}

/// What a number in a table is, which decides how it is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Given,
    Solved,
    Sampled,
    Bound,
}

impl Cell {
    pub fn figure(&self) -> Option<Figure> {
        if let Self::Number { figure, .. } = self { Some(*figure) } else { None }
    }
}

/// Joined by ` + `; `arithmetic` if there is none.
pub fn method_names(methods: impl Iterator<Item = Method>) -> String {
    Some(methods.map(Method::name).collect::<Vec<_>>().join(" + "))
        .filter(|names| !names.is_empty())
        .unwrap_or("arithmetic".to_owned())
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub name: String,
    pub unit: String,
}

/// One value of a report: the only one, or that at one point of its sweep.
#[derive(Clone, Debug)]
pub struct Row {
    pub(crate) at: Vec<Figure>,
    pub(crate) labels: Vec<String>,
    pub(crate) figure: Figure,
    pub(crate) further: Vec<Figure>,
    pub(crate) band: Option<[Figure; 3]>,
    pub(crate) sampling: Option<super::draws::Sampling>,
    pub(crate) simulated: Option<crate::solve::Simulated>,
    /// Whether the value is as good as was asked.
    pub(crate) converged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    /// A result of arithmetic alone, whose error is only rounding.
    Computed {
        value: f64,
        error: f64,
    },
    Solved {
        value: f64,
        error: f64,
    },
    Truth {
        holds: bool,
        decided: bool,
    },
    /// A limit was reached before there was any value.
    Missing,
}

/// One `expect` of a model.
#[derive(Clone, Debug)]
pub struct Expectation {
    pub(crate) text: String,
    pub(crate) line: usize,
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
            [] if self.rows.iter().all(|row| row.figure == Figure::Missing) && !self.rows.is_empty() => {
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
        &self.rows
    }
}

impl Row {
    /// The values of the swept names, in the order of [`Report::swept`].
    pub fn at(&self) -> impl Iterator<Item = f64> {
        self.at.iter().map(|figure| figure.value().unwrap_or(f64::NAN))
    }

    /// The value, with 1 and 0 for a condition. Nothing if a limit was reached first.
    pub fn value(&self) -> Option<f64> {
        self.figure.value()
    }

    /// In a table, what tells this row from the others: for `marginals`, the node and the outcome.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// In a table with several columns of values, those after [`Self::value`].
    pub fn further(&self) -> impl Iterator<Item = Option<f64>> {
        self.further.iter().map(|figure| figure.value())
    }

    /// The 5th, 50th and 95th percentiles of an uncertain value, whose [`Self::value`] is then the mean.
    pub fn percentiles(&self) -> Option<[f64; 3]> {
        self.band.map(|band| band.map(|figure| figure.value().unwrap_or(f64::NAN)))
    }

    pub(crate) fn is_sampled(&self) -> bool {
        matches!(self.sampling, Some(super::draws::Sampling::Draws(_))) || self.simulated.is_some()
    }

    /// A bound on, or an estimate of, how far the value is from the truth. For a sampled value it is the half-width of
    /// a 95% interval.
    pub fn error(&self) -> f64 {
        self.figure.error()
    }
}

impl Figure {
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Computed { value, .. } | Self::Solved { value, .. } => Some(value),
            Self::Truth { holds, .. } => Some(f64::from(holds)),
            Self::Missing => None,
        }
    }

    pub fn error(self) -> f64 {
        match self {
            Self::Computed { error, .. } | Self::Solved { error, .. } => error,
            Self::Truth { decided, .. } => f64::from(!decided),
            Self::Missing => f64::INFINITY,
        }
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
