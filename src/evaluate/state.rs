//! What the evaluator keeps for each draw, and the requests for statistics that it has yet to meet.

use rustc_hash::FxHashMap;

use super::evaluation::{Attempt, Evaluation, Using};
use super::measures::bound::{BoundSubject, Perturbation, SubjectKey};
use crate::ir::ExprId;
use crate::numeric::Estimate;
use crate::solve::Real;

/// One set of values for what is uncertain, and what has been worked out from it.
#[derive(Default)]
pub struct Draw {
    /// The values of functions of nodes.
    pub outcomes: FxHashMap<ExprId, Estimate>,
    pub levels: FxHashMap<ExprId, ParameterDraw>,
    /// Whether importance sampling put it so far into a tail that a plain sample would have none like it.
    pub is_remote: bool,
    pub values: FxHashMap<(ExprId, Using), Attempt<Evaluation>>,
    pub subjects: FxHashMap<(SubjectKey, Option<Perturbation>), BoundSubject>,
    pub wanted_inferences: Vec<(ExprId, Using)>,
    /// The draws in which a measure inside a network is solved for each case of the nodes that it uses.
    pub cases: FxHashMap<(ExprId, usize), usize>,
}

/// What decides a parameter's value in a draw.
#[derive(Clone, Copy)]
pub struct ParameterDraw {
    pub uniform: f64,
    /// Under importance sampling, the standard normal score that stands for `uniform` and reaches further into a tail.
    pub score: Option<f64>,
    /// The least chance with which a part of a mixture is drawn.
    pub floor: f64,
    /// For a fit, the draw itself.
    pub values: crate::fit::Values,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum StatisticKind {
    Mean,
    Sd,
    Percentile(Real),
    /// The mean, with the percentiles that a report shows.
    Band,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct StatisticRequest {
    pub operand: ExprId,
    pub using: Using,
    pub kind: StatisticKind,
}
