//! A result that is a page of figures and tables, as those of a study and of a fit are.

use super::Simulated;
use crate::ir::{Dimension, Method};
use crate::numeric::Estimate;

#[derive(Clone, Debug)]
pub struct Sheet {
    pub method: Method,
    /// The first holds the main figures.
    pub tables: Vec<Table>,
    pub notes: Vec<String>,
    pub simulated: Option<Simulated>,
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
    Sampled(Estimate, Dimension),
    /// A confidence bound or a percentile, of which a few digits are enough.
    Bound(Estimate, Dimension),
}

impl Sheet {
    pub fn new(method: Method) -> Self {
        Self { method, tables: Vec::new(), notes: Vec::new(), simulated: None }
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
            Self::Empty | Self::Text(_) => None,
            Self::Given(estimate, _) | Self::Sampled(estimate, _) | Self::Bound(estimate, _) => Some(estimate),
        }
    }
}
