//! A result that is a page of figures and tables, as those of a study and of a fit are.

use super::Simulated;
use super::chart::Chart;
use crate::ir::{Dimension, Method};
use crate::numeric::Estimate;
use crate::source::Diagnostic;
use crate::source::wording::round_to_digits;

#[derive(Clone, Debug)]
pub struct Sheet {
    pub method: Method,
    /// The first holds the main figures.
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
    pub charts: Vec<Chart>,
    pub simulated: Option<Simulated>,
    /// Why the figures are not as good as was asked, apart from a simulation.
    pub shortfall: Option<Diagnostic>,
}

#[derive(Clone, Debug)]
pub struct Table {
    pub name: &'static str,
    pub columns: Vec<&'static str>,
    /// A row may end early.
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Clone, Debug)]
pub enum Cell {
    Empty,
    Text(String),
    /// An input, a count, or the place of a row.
    Given(Estimate, Dimension),
    Solved(Estimate, Dimension),
    Sampled(Estimate, Dimension),
    /// A confidence bound, a percentile or the like, of which a few digits are enough.
    Bound(Estimate, Dimension),
    /// Several numbers with their names.
    List(Vec<(&'static str, Cell)>),
}

impl Sheet {
    pub fn new(method: Method) -> Self {
        Self { method, tables: Vec::new(), notes: Vec::new(), charts: Vec::new(), simulated: None, shortfall: None }
    }
}

impl Table {
    pub fn new(name: &'static str, columns: &[&'static str], rows: Vec<Vec<Cell>>) -> Self {
        Self { name, columns: columns.to_vec(), rows }
    }
}

impl Cell {
    pub fn text(text: &str) -> Self {
        Self::Text(text.to_owned())
    }

    pub fn given(value: f64, dimension: Dimension) -> Self {
        Self::Given(Estimate::exact(value), dimension)
    }

    pub fn estimate(&self) -> Option<Estimate> {
        match *self {
            Self::Empty | Self::Text(_) | Self::List(_) => None,
            Self::Given(estimate, _)
            | Self::Solved(estimate, _)
            | Self::Sampled(estimate, _)
            | Self::Bound(estimate, _) => Some(estimate),
        }
    }
}

/// At most a dozen round times, evenly spaced, of which the last reaches an end.
pub fn round_times(end: f64, are_whole: bool) -> Vec<f64> {
    const ROWS: f64 = 12.0;
    let end = Some(round_to_digits(end, 6)).filter(|&end| end > 0.0).unwrap_or(1.0);
    let decade = 10_f64.powf((end / ROWS).log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|step| step * ROWS >= end)
        .unwrap_or(10.0 * decade);
    let step = if are_whole { step.max(1.0) } else { step };
    (1..=(end / step - 1e-9).ceil() as usize).map(|row| round_to_digits(row as f64 * step, 6)).collect()
}
