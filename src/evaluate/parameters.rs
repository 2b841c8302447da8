//! The value of an uncertain parameter in a draw. The rare parts of a mixture are drawn often, and weighted down.

use super::bind::{Binder, SubjectKey};
use super::evaluator::{Attempt, Evaluator, Stop};
use super::sources::Sources;
use crate::ir::{self, DistributionKind, ExprId, ExprKind, Id, Model};
use crate::numeric::Estimate;
use crate::numeric::choice::choose;
use crate::numeric::distribution::Distribution;
use crate::solve::formula::Point;
use crate::solve::{Subject, hazard_fault};
use crate::source::Diagnostic;

/// A part that cannot be favoured must have this weight, or the least number of draws may well miss it.
const MIN_UNFAVOURED: f64 = 0.005;
/// One uniform number has the digits for choices that together are this likely.
const MIN_SHARE: f64 = 1e-9;

/// What decides a parameter's value in a draw.
#[derive(Clone, Copy)]
pub struct Level {
    pub uniform: f64,
    /// The least chance with which a part of a mixture is drawn.
    pub floor: f64,
    /// For a fit, the draw itself.
    pub values: crate::fit::Values,
}

/// The way down to one part of each mixture in a distribution.
struct Descent {
    level: Level,
    weight: f64,
    share: f64,
    may_miss_a_part: bool,
}

impl Descent {
    fn through(&mut self, distribution: &Distribution) -> Distribution {
        match distribution {
            Distribution::Earliest(modes) => {
                Distribution::Earliest(modes.iter().map(|mode| self.through(mode)).collect())
            }
            Distribution::Mixture(parts) if self.level.floor == 0.0 || self.share < MIN_SHARE => {
                self.may_miss_a_part |= rarest_part(distribution) < MIN_UNFAVOURED;
                Distribution::Mixture(parts.clone())
            }
            Distribution::Mixture(parts) => {
                let chances: Vec<f64> = parts.iter().map(|&(chance, _)| chance).collect();
                let choice = choose(&chances, self.level.floor, self.level.uniform);
                self.level.uniform = choice.rest;
                self.weight *= choice.weight;
                self.share *= choice.share;
                self.through(&parts[choice.option].1)
            }
            other => other.clone(),
        }
    }
}

fn rarest_part(distribution: &Distribution) -> f64 {
    match distribution {
        Distribution::Earliest(modes) => modes.iter().map(rarest_part).fold(1.0, f64::min),
        Distribution::Mixture(parts) => {
            parts.iter().map(|(chance, part)| chance * rarest_part(part)).fold(1.0, f64::min)
        }
        _ => 1.0,
    }
}

fn mixed_parts(model: &Model, distribution: Id<ir::Distribution>) -> usize {
    match &model.distributions[distribution].kind {
        DistributionKind::Mixture(parts) => parts.iter().map(|&(_, part)| 1 + mixed_parts(model, part)).sum(),
        DistributionKind::Earliest(modes) => modes.iter().map(|&mode| mixed_parts(model, mode)).sum(),
        DistributionKind::Select { then, otherwise, .. } => {
            mixed_parts(model, *then).max(mixed_parts(model, *otherwise))
        }
        _ => 0,
    }
}

impl Sources {
    /// How many parts of mixtures a parameter has that can be favoured. One that stands between the nodes of a network
    /// has a distribution for each of their outcomes, and so no one weight for the draw.
    pub fn favoured_parts(&self, model: &Model, parameter: ExprId) -> usize {
        match model.expressions[parameter].kind {
            ExprKind::Random { .. } if self.has_random_tables && model.uses(parameter).doubt.node => 0,
            ExprKind::Random { distribution, .. } => mixed_parts(model, distribution),
            _ => 0,
        }
    }

    pub fn all_favoured_parts(&self, model: &Model) -> usize {
        self.parameters.iter().map(|&parameter| self.favoured_parts(model, parameter)).sum()
    }
}

impl Evaluator<'_> {
    /// The value of an uncertain parameter in the current draw, and the weight that it gives the draw.
    pub fn random(&mut self, id: ExprId) -> Attempt<(Estimate, f64)> {
        let ExprKind::Random { distribution, .. } = self.model.expressions[id].kind else {
            unreachable!("only a parameter has a level")
        };
        let (Subject::Lifetime(law), _) =
            Binder::new(self, None).finish(|binder| binder.subject(&SubjectKey::Distribution(distribution)))?
        else {
            unreachable!("a distribution is bound as a lifetime")
        };
        let level = self.draws[self.current].levels[&id];
        let mut descent = Descent { level, weight: 1.0, share: 1.0, may_miss_a_part: false };
        let part = descent.through(&law.at(&Point::ANYWHERE)?);
        if descent.may_miss_a_part {
            let limit = Diagnostic::limit(law.span, "a part of this mixture is too rare to be sampled here");
            return Err(limit.help("choose the part with a node of a network").into());
        }
        let value = part.inverse(-(-descent.level.uniform).ln_1p());
        Ok((Estimate::exact(value.map_err(|fault| hazard_fault(fault, law.span, &self.settings))?), descent.weight))
    }

    /// The weight that these parameters give the current draw.
    pub fn weight_from(&mut self, mixtures: &[ExprId]) -> Attempt<f64> {
        let weight = |&id: &ExprId| match self.random(id) {
            // The failure is reported if the value is needed, and otherwise the parameter has no effect.
            Err(Stop::Failed(_)) => Ok(1.0),
            other => other.map(|(_, weight)| weight),
        };
        mixtures.iter().map(weight).product()
    }
}
