//! Reports that vary parameters by themselves: `minimize`, `maximize` and `sensitivity`.
//!
//! A listed value may change the shape of a model, so the checker makes a model for each. A value that varies
//! continuously stays open as an [`ExprKind::Open`](super::ExprKind::Open), which the evaluator fills in.

use super::{Dimension, ExprId};

#[derive(Debug)]
pub struct Optimization {
    pub maximizes: bool,
    pub variables: Vec<DecisionVariable>,
    /// One for each combination of the listed values.
    pub candidates: Vec<Candidate>,
    /// That of the objective.
    pub dimension: Dimension,
}

#[derive(Debug)]
pub struct DecisionVariable {
    pub name: String,
    /// Nothing if its values are `true` and `false`.
    pub dimension: Option<Dimension>,
    pub domain: Domain,
}

#[derive(Debug)]
pub enum Domain {
    /// The ranges fill the open slots in their order.
    Range([f64; 2]),
    List(Vec<f64>),
}

#[derive(Debug)]
pub struct Candidate {
    /// The value of each listed variable, in their order.
    pub listed: Vec<f64>,
    pub objective: ExprId,
    pub constraint: Option<ExprId>,
}

#[derive(Debug)]
pub struct Sensitivity {
    /// In it, each parameter is multiplied by the open value in its own slot.
    pub value: ExprId,
    /// For each slot, the name of the parameter, and whether it is zero.
    pub parameters: Vec<(String, bool)>,
    /// The parameters that set the shape of the model, and so cannot be varied by a little.
    pub structural: Vec<String>,
}
