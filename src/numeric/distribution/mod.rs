//! Distributions: the named families, hazards given as functions, competing modes and mixtures.

mod family;
mod far_tail;
mod hazard_table;
mod measures;
mod sampling;
#[cfg(test)]
mod tests;
mod truncation;

use std::sync::Arc;

pub use family::Family;
pub use far_tail::FarTail;
pub use hazard_table::{HazardFault, HazardFunction, HazardTable};

use self::truncation::Truncation;
use super::first_where;
use super::special::Tail;

/// Searches take anything beyond this as infinite, before their arithmetic overflows.
const MAX_VALUE: f64 = 1e300;

/// Only a hazard given as a function can fail; it is checked as far as it is needed.
pub type HazardResult<T> = Result<T, HazardFault>;

#[derive(Clone, Debug)]
pub enum Distribution {
    Family(Family),
    /// A family conditioned on being above zero.
    Positive(Family),
    Truncated(Arc<Truncation>),
    Hazard(Arc<HazardTable>),
    Earliest(Vec<Distribution>),
    /// Positive weights that sum to 1.
    Mixture(Vec<(f64, Distribution)>),
}

impl Distribution {
    pub fn at(&self, x: f64) -> HazardResult<Tail> {
        match self {
            Self::Family(family) => Ok(family.at(x)),
            Self::Positive(family) => Ok(family.positive_at(x)),
            Self::Truncated(truncation) => truncation.at(x),
            Self::Hazard(table) => table.at(x),
            Self::Earliest(modes) => modes.iter().try_fold(Tail::BEFORE, |sum, mode| {
                let mode = mode.at(x)?;
                Ok(Tail {
                    cumulative_hazard: sum.cumulative_hazard + mode.cumulative_hazard,
                    hazard: sum.hazard + mode.hazard,
                })
            }),
            Self::Mixture(parts) => Ok(mix(&parts
                .iter()
                .map(|(weight, part)| Ok((*weight, part.at(x)?)))
                .collect::<HazardResult<Vec<_>>>()?)),
        }
    }

    pub fn support(&self) -> (f64, f64) {
        let ends = |highest: fn(f64, f64) -> f64| {
            let joined = self.parts().map(Self::support).reduce(|a, b| (a.0.min(b.0), highest(a.1, b.1)));
            joined.unwrap_or((0.0, f64::INFINITY))
        };
        match self {
            Self::Family(family) => family.support(),
            Self::Truncated(truncation) => (truncation.min, truncation.max),
            Self::Mixture(_) => ends(f64::max),
            _ => ends(f64::min),
        }
    }

    /// The smallest value at which the cumulative hazard reaches this level.
    pub fn inverse(&self, cumulative_hazard: f64) -> HazardResult<f64> {
        if let Self::Family(family) = self
            && let Some(value) = family.inverse(cumulative_hazard)
        {
            return Ok(value);
        } else if cumulative_hazard.is_infinite() {
            return Ok(self.support().1);
        } else if let Self::Truncated(truncation) = self {
            return truncation.inverse(cumulative_hazard);
        }
        let reached = |x: f64| Ok(self.at(x)?.cumulative_hazard >= cumulative_hazard.max(f64::MIN_POSITIVE));
        if cumulative_hazard == 0.0 {
            Ok(self.support().0)
        } else if self.support().0 < 0.0 && reached(0.0)? {
            Ok(-first_where(|size| Ok(!reached(-size)?))?.next_down())
        } else {
            // A tabulated hazard grows by doubling, so it is asked no further out than it has to be.
            let mut bound = 1.0;
            while bound < MAX_VALUE && !reached(bound)? {
                bound *= 2.0;
            }
            if bound >= MAX_VALUE { Ok(f64::INFINITY) } else { first_where(|x| Ok(x >= bound || reached(x)?)) }
        }
    }

    /// The values strictly between the two at which the density may jump, bend or be infinite, in order.
    pub fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        let mut corners: Vec<f64> = match self {
            Self::Family(family) => family.corners(),
            Self::Truncated(own) => {
                [own.whole.corners(from.max(own.min), to.min(own.max).max(from.max(own.min))), vec![own.min, own.max]]
                    .concat()
            }
            Self::Hazard(table) => table.corners(from, to),
            _ => self.parts().flat_map(|part| part.corners(from, to)).collect(),
        };
        corners.retain(|&corner| from < corner && corner < to);
        corners.sort_by(f64::total_cmp);
        corners.dedup();
        corners
    }

    /// Whether this very value has a probability of its own.
    pub fn has_atom_at(&self, x: f64) -> bool {
        matches!(*self, Self::Family(Family::Fixed { value }) if value == x)
            || self.parts().any(|part| part.has_atom_at(x))
    }

    /// The named families that it is made of.
    pub fn families(&self) -> Vec<&Self> {
        match self {
            Self::Family(_) | Self::Positive(_) | Self::Truncated(_) => vec![self],
            _ => self.parts().flat_map(Self::families).collect(),
        }
    }

    fn parts(&self) -> impl Iterator<Item = &Distribution> {
        let (modes, mixed): (&[_], &[_]) = match self {
            Self::Earliest(modes) => (modes, &[]),
            Self::Mixture(parts) => (&[], parts),
            _ => (&[], &[]),
        };
        modes.iter().chain(mixed.iter().map(|(_, part)| part))
    }
}

/// Survivals are taken relative to the largest, as they may all be too small for a float.
fn mix(parts: &[(f64, Tail)]) -> Tail {
    let least = parts.iter().map(|(_, tail)| tail.cumulative_hazard).fold(f64::INFINITY, f64::min);
    if least.is_infinite() {
        return Tail::AFTER;
    }
    let (mut probability, mut survival, mut density) = (0.0, 0.0, 0.0);
    for (weight, tail) in parts {
        let relative = Tail { cumulative_hazard: tail.cumulative_hazard - least, ..*tail };
        probability += weight * tail.probability();
        survival += weight * relative.survival();
        density += weight * relative.density();
    }
    let cumulative_hazard = if probability < 0.5 { -(-probability).ln_1p() } else { least - survival.ln() };
    Tail { cumulative_hazard, hazard: density / survival }
}
