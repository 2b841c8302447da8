//! The inputs of a model as they were declared, for a reviewer to read.

use super::{Dimension, ExprId};
use crate::source::Span;

#[derive(Debug, Default)]
pub struct Inputs {
    pub parameters: Vec<Parameter>,
    /// The places of the components among the declared blocks.
    pub parts: Vec<usize>,
    pub data_sets: Vec<DataSet>,
}

#[derive(Debug)]
pub struct Parameter {
    pub name: String,
    pub statement: Span,
    pub is_uncertain: bool,
    /// The value in the file, and the one that `--set` puts in its place.
    pub written: Span,
    pub set: Option<Span>,
    /// If it is a number.
    pub value: Option<(ExprId, Dimension)>,
}

#[derive(Debug)]
pub struct DataSet {
    /// Nothing if it is loaded where it is used.
    pub name: Option<String>,
    /// Its statement, or else its `load`.
    pub span: Span,
    pub file: Option<String>,
    pub observations: f64,
    /// How many of those are failures, if the rows are lives.
    pub failures: Option<f64>,
}
