//! The rows of a table, and their cells.

use crate::ir::{Dimension, TimeUnit};
use crate::numeric::Estimate;
use crate::solve::Simulated;

/// One value of a report: the only one, or that at one point of its sweep.
#[derive(Clone, Debug)]
pub struct Row {
    pub(crate) at: Vec<Figure>,
    /// There may be fewer than the table has columns.
    pub(crate) cells: Vec<Cell>,
    /// The texts among the cells, kept apart since [`Row::labels`] lends them as a slice.
    labels: Vec<String>,
    pub(crate) band: Option<[Figure; 3]>,
    pub(crate) sampling: Option<Sampling>,
    pub(crate) simulated: Option<Simulated>,
    /// Whether the value is as good as was asked.
    pub(crate) converged: bool,
}

/// How the statistics of an uncertain value were found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sampling {
    /// From so many parameter sets, which are all there are.
    Listed(usize),
    Draws(usize),
}

/// The variant of a number decides how it is shown.
#[derive(Clone, Debug)]
pub enum Cell {
    Empty,
    Text(String),
    /// An input, a count, or the time of a row.
    Given(Estimate, Dimension),
    /// Like `Given`, but no result of the model, such as a sample size. `rel diff` ignores it.
    Auxiliary(Estimate, Dimension),
    /// Shown with the digits that its error supports.
    Solved(Estimate, Dimension),
    /// Shown with its error, because it is sampled or may miss the tolerance.
    Sampled(Estimate, Dimension),
    /// A confidence bound, a percentile or the like, of which a few digits are enough.
    Bound(Estimate, Dimension),
    /// A condition, as 1 or 0. It has an error if it is undecided.
    Truth(Estimate),
    /// A limit was reached before there was any value.
    Missing(Dimension),
    /// Several numbers with their names.
    List(Vec<(String, Cell)>),
}

/// A value with its error, as the formats show it.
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

impl Row {
    pub(crate) fn new(cells: Vec<Cell>) -> Self {
        let label = |cell: &Cell| if let Cell::Text(text) = cell { Some(text.clone()) } else { None };
        let labels = cells.iter().filter_map(label).collect();
        Self { at: Vec::new(), cells, labels, band: None, sampling: None, simulated: None, converged: true }
    }

    /// Other cells at the same point of the sweep, found with the same effort.
    pub(crate) fn with_cells(&self, cells: Vec<Cell>) -> Self {
        let Self { band, sampling, simulated, converged, .. } = *self;
        Self { at: self.at.clone(), band, sampling, simulated, converged, ..Self::new(cells) }
    }

    /// The first column that is neither a label nor an input, or else that of the input after the label.
    pub(crate) fn main_column(&self) -> usize {
        self.cells.iter().position(|cell| !matches!(cell, Cell::Text(_)) && !cell.is_given()).unwrap_or(1)
    }

    pub(crate) fn main(&self) -> &Cell {
        self.cells.get(self.main_column()).unwrap_or(&Cell::Empty)
    }

    pub(crate) fn figure(&self) -> Figure {
        self.main().figure().unwrap_or(Figure::Missing)
    }

    /// The labels as one text, such as `node = outcome`.
    pub(crate) fn label(&self) -> String {
        self.labels.join(" = ")
    }

    /// The values of the swept names, in the order of [`Report::swept`].
    pub fn at(&self) -> impl Iterator<Item = f64> {
        self.at.iter().map(|figure| figure.value().unwrap_or(f64::NAN))
    }

    /// The value, with 1 and 0 for a condition. Nothing if a limit was reached first.
    pub fn value(&self) -> Option<f64> {
        self.figure().value()
    }

    /// In a table, what tells this row from the others: for `marginals`, the node and the outcome.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// In a table with several columns of values, those after [`Self::value`].
    pub fn further(&self) -> impl Iterator<Item = Option<f64>> {
        self.cells.iter().skip(self.main_column() + 1).map(|cell| cell.figure()?.value())
    }

    /// The 5th, 50th and 95th percentiles of an uncertain value, whose [`Self::value`] is then the mean.
    pub fn percentiles(&self) -> Option<[f64; 3]> {
        self.band.map(|band| band.map(|figure| figure.value().unwrap_or(f64::NAN)))
    }

    pub(crate) fn is_sampled(&self) -> bool {
        matches!(self.sampling, Some(Sampling::Draws(_))) || self.simulated.is_some()
    }

    /// A bound on, or an estimate of, how far the value is from the truth. For a sampled value it is the half-width of
    /// a 95% interval.
    pub fn error(&self) -> f64 {
        self.figure().error()
    }
}

impl Figure {
    pub fn of(estimate: Estimate) -> Self {
        let (value, error) = (estimate.value(), estimate.error());
        if estimate.is_solved() { Self::Solved { value, error } } else { Self::Computed { value, error } }
    }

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

impl Cell {
    pub fn text(text: &str) -> Self {
        Self::Text(text.to_owned())
    }

    pub fn given(value: f64, dimension: Dimension) -> Self {
        Self::Given(Estimate::exact(value), dimension)
    }

    pub fn auxiliary(value: f64) -> Self {
        Self::Auxiliary(Estimate::exact(value), Dimension::PLAIN)
    }

    pub fn is_given(&self) -> bool {
        matches!(self, Self::Given(..) | Self::Auxiliary(..))
    }

    fn number(&self) -> Option<(Estimate, Dimension)> {
        use Cell::{Auxiliary, Bound, Given, Sampled, Solved};
        match *self {
            Given(x, unit) | Auxiliary(x, unit) | Solved(x, unit) | Sampled(x, unit) | Bound(x, unit) => {
                Some((x, unit))
            }
            _ => None,
        }
    }

    /// Nothing for a cell that is empty, a text or a list.
    pub fn figure(&self) -> Option<Figure> {
        match self {
            Self::Truth(truth) => Some(Figure::Truth { holds: truth.value() >= 0.5, decided: truth.error() == 0.0 }),
            Self::Missing(_) => Some(Figure::Missing),
            _ => self.number().map(|(estimate, _)| Figure::of(estimate)),
        }
    }

    pub fn unit(&self, time_unit: &str) -> String {
        match *self {
            Self::Missing(dimension) => dimension.unit(time_unit),
            _ => self.number().map_or(String::new(), |(_, dimension)| dimension.unit(time_unit)),
        }
    }

    /// Converts it from the model's base unit of time.
    pub fn in_unit(mut self, time_unit: &TimeUnit) -> Self {
        use Cell::{Auxiliary, Bound, Given, List, Sampled, Solved};
        match &mut self {
            Given(x, unit) | Auxiliary(x, unit) | Solved(x, unit) | Sampled(x, unit) | Bound(x, unit) => {
                *x = *x / time_unit.size.pow(Estimate::exact(unit.power()));
            }
            List(cells) => *cells = cells.drain(..).map(|(name, cell)| (name, cell.in_unit(time_unit))).collect(),
            _ => {}
        }
        self
    }
}
