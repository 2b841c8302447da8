//! The value of an uncertain parameter in a draw. It is found by inversion, with importance sampling of the rare parts
//! of a mixture.

use crate::evaluate::evaluation::{Attempt, Stop};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::measures::bind::Binder;
use crate::evaluate::measures::bound::SubjectKey;
use crate::evaluate::state::ParameterDraw;
use crate::ir::{ExprId, ExprKind};
use crate::numeric::Estimate;
use crate::numeric::choice::choose;
use crate::numeric::distribution::Distribution;
use crate::numeric::special::standard_normal;
use crate::solve::formula::Point;
use crate::solve::{Subject, hazard_fault};
use crate::source::Diagnostic;

/// A part that cannot be oversampled must have this weight, or the least number of draws may well miss it.
const MIN_PLAINLY_SAMPLED: f64 = 0.005;
/// One uniform number has the digits for choices that together are this likely.
const MIN_SHARE: f64 = 1e-9;

/// The choice of one part of each mixture in a distribution.
struct MixtureChoice {
    level: ParameterDraw,
    weight: f64,
    share: f64,
    may_miss_a_part: bool,
}

impl MixtureChoice {
    fn through(&mut self, distribution: &Distribution) -> Distribution {
        match distribution {
            Distribution::Earliest(modes) => {
                Distribution::Earliest(modes.iter().map(|mode| self.through(mode)).collect())
            }
            Distribution::Mixture(parts) if self.level.floor == 0.0 || self.share < MIN_SHARE => {
                self.may_miss_a_part |= rarest_part(distribution) < MIN_PLAINLY_SAMPLED;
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
        let mut choice = MixtureChoice { level, weight: 1.0, share: 1.0, may_miss_a_part: false };
        let part = choice.through(&law.at(&Point::ANYWHERE)?);
        if choice.may_miss_a_part {
            let limit = Diagnostic::limit(law.span, "a part of this mixture is too rare to be sampled here");
            return Err(limit.help("choose the part with a node of a network").into());
        }
        let plain = -(-choice.level.uniform).ln_1p();
        let value = part.inverse(level.score.map_or(plain, |score| standard_normal(score).cumulative_hazard));
        Ok((Estimate::exact(value.map_err(|fault| hazard_fault(fault, law.span, &self.settings))?), choice.weight))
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
