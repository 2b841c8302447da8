//! What must be drawn to give an uncertain expression a value.

use rustc_hash::FxHashSet;

use crate::ir::{self, DistributionKind, Evidence, ExprId, ExprKind, Id, Model};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct UncertainInputs {
    /// The largest subexpressions that are plain functions of nodes. Drawing these, and not the nodes themselves, is what makes
    /// a rate that depends on any of 100 causes two parameter sets.
    pub node_functions: Vec<ExprId>,
    pub parameters: Vec<ExprId>,
    /// Whether the chances of the nodes depend on an uncertain parameter.
    pub has_random_tables: bool,
}

impl UncertainInputs {
    pub fn of(model: &Model, evidence: Option<Id<Evidence>>, root: ExprId) -> Self {
        Self::of_all(model, evidence, [root])
    }

    pub fn of_all(model: &Model, evidence: Option<Id<Evidence>>, roots: impl IntoIterator<Item = ExprId>) -> Self {
        let mut inputs = Self::default();
        let mut seen = FxHashSet::default();
        // Inside a network only the parameters are drawn; its nodes are summed over.
        let mut pending: Vec<_> = roots.into_iter().map(|root| (root, false)).collect();
        let uncertainty = model.uncertainty_in(pending.iter().map(|&(root, _)| root));
        if uncertainty.node || uncertainty.inferred {
            let evidence = evidence.iter().flat_map(|&evidence| &model.evidence[evidence].likelihoods);
            pending.extend(evidence.map(|likelihood| (likelihood.id, true)));
        }
        while let Some((id, mut in_network)) = pending.pop() {
            let expression = &model.expressions[id];
            let uncertainty = expression.uses.uncertainty;
            if !(uncertainty.random || uncertainty.node && !in_network) || !seen.insert((id, in_network)) {
                continue;
            }
            if let ExprKind::Random { .. } | ExprKind::FitDraw(_) = expression.kind {
                inputs.parameters.extend((!seen.contains(&(id, !in_network))).then_some(id));
                inputs.has_random_tables |= in_network;
            } else if !in_network && uncertainty.node && !uncertainty.indirect && !expression.uses.varies() {
                inputs.node_functions.push(id);
                in_network = true;
            }
            in_network |= matches!(expression.kind, ExprKind::Inference(_));
            pending.extend(model.children(&expression.kind).into_iter().rev().map(|child| (child, in_network)));
        }
        inputs
    }
}

fn mixed_parts(model: &Model, distribution: Id<ir::Distribution>) -> usize {
    match &model.distributions[distribution].kind {
        DistributionKind::Mixture(parts) => parts.iter().map(|&(_, part)| 1 + mixed_parts(model, part)).sum(),
        &DistributionKind::Truncated(whole, _) => mixed_parts(model, whole),
        DistributionKind::Earliest(modes) => modes.iter().map(|&mode| mixed_parts(model, mode)).sum(),
        DistributionKind::Select { then, otherwise, .. } => {
            mixed_parts(model, *then).max(mixed_parts(model, *otherwise))
        }
        _ => 0,
    }
}

impl UncertainInputs {
    /// How many parts of mixtures a parameter has that can be oversampled. One that stands between the nodes of a network
    /// has a distribution for each of their outcomes, and so no one weight for the draw.
    pub fn oversampled_parts(&self, model: &Model, parameter: ExprId) -> usize {
        match model.expressions[parameter].kind {
            ExprKind::Random { .. } if self.has_random_tables && model.uses(parameter).uncertainty.node => 0,
            ExprKind::Random { distribution, .. } => mixed_parts(model, distribution),
            _ => 0,
        }
    }

    pub fn all_oversampled_parts(&self, model: &Model) -> usize {
        self.parameters.iter().map(|&parameter| self.oversampled_parts(model, parameter)).sum()
    }
}
