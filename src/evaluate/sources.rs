//! What must be drawn to give an uncertain expression a value.

use rustc_hash::FxHashSet;

use super::evaluator::Evaluator;
use crate::ir::{ExprId, ExprKind};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Sources {
    /// The largest parts that are plain functions of nodes. Drawing these, and not the nodes themselves, is what makes
    /// a rate that depends on any of 100 causes two parameter sets.
    pub units: Vec<ExprId>,
    pub parameters: Vec<ExprId>,
    /// Whether the chances of the nodes depend on an uncertain parameter.
    pub has_random_tables: bool,
}

impl Sources {
    pub fn of(evaluator: &Evaluator<'_>, root: ExprId) -> Self {
        let model = evaluator.model;
        let mut sources = Self::default();
        let mut seen = FxHashSet::default();
        // Inside a network only the parameters are drawn; its nodes are summed over.
        let mut pending = vec![(root, false)];
        if model.uses(root).doubt.node || model.uses(root).doubt.inferred {
            let evidence =
                evaluator.circumstances.evidence.iter().flat_map(|&evidence| &model.evidence[evidence].likelihoods);
            pending.extend(evidence.map(|likelihood| (likelihood.id, true)));
        }
        while let Some((id, mut in_network)) = pending.pop() {
            let expression = &model.expressions[id];
            let doubt = expression.uses.doubt;
            if !(doubt.random || doubt.node && !in_network) || !seen.insert((id, in_network)) {
                continue;
            }
            if let ExprKind::Random { .. } | ExprKind::FitDraw(_) = expression.kind {
                sources.parameters.extend((!seen.contains(&(id, !in_network))).then_some(id));
                sources.has_random_tables |= in_network;
            } else if !in_network && doubt.node && !doubt.indirect && !expression.uses.varies() {
                sources.units.push(id);
                in_network = true;
            }
            in_network |= matches!(expression.kind, ExprKind::Inference(_));
            pending.extend(model.children(&expression.kind).into_iter().rev().map(|child| (child, in_network)));
        }
        sources
    }
}
