//! A distribution conditioned on a range, computed from differences of its cumulative hazard.

use std::sync::Arc;

use super::{Distribution, Family, HazardResult};
use crate::numeric::special::Tail;

#[derive(Debug)]
pub struct Truncation {
    /// No value of it has a probability of its own.
    pub whole: Distribution,
    pub min: f64,
    pub max: f64,
    /// The cumulative hazards of the whole at the two ends.
    levels: [f64; 2],
}

/// The chance of an end between two cumulative hazards, given survival to the first.
fn chance_between(from: f64, to: f64) -> f64 {
    -(from - to).exp_m1()
}

impl Distribution {
    /// The error says why there is no such distribution.
    pub fn truncated(self, min: f64, max: f64) -> Result<Self, &'static str> {
        if min.is_nan() || max.is_nan() || min >= max {
            return Err("the `max` of `truncated` must be above its `min`");
        }
        Ok(self.within(min, max)?.ok_or("this distribution has no probability between these ends")?.1)
    }

    /// The probability of a range, and the distribution within it. A mixture stays one, with other weights.
    fn within(self, min: f64, max: f64) -> Result<Option<(f64, Self)>, &'static str> {
        let (low, high) = self.support();
        let whole = match self {
            _ if min <= low && high <= max => return Ok(Some((1.0, self))),
            Self::Family(Family::Fixed { .. }) => return Ok(None),
            Self::Mixture(parts) => {
                let mut kept = Vec::new();
                for (weight, part) in parts {
                    kept.extend(
                        part.within(min, max)?
                            .map(|(share, part)| (weight * share, part))
                            .filter(|&(weight, _)| weight > 0.0),
                    );
                }
                let total: f64 = kept.iter().map(|(weight, _)| weight).sum();
                kept.iter_mut().for_each(|(weight, _)| *weight /= total);
                return Ok((total > 0.0).then_some((total, Self::Mixture(kept))));
            }
            _ if self.has_atoms() => return Err("`truncated` cannot take an `earliest` with a fixed time in it"),
            whole => whole,
        };
        let level = |end: f64| match end {
            _ if end <= low => Ok(0.0),
            _ if end >= high => Ok(f64::INFINITY),
            _ => whole
                .at(end)
                .map(|tail| tail.cumulative_hazard)
                .map_err(|_| "the hazard in this distribution is invalid"),
        };
        let (levels, min, max) = ([level(min)?, level(max)?], min.max(low), max.min(high));
        let chance = (-levels[0]).exp() * chance_between(levels[0], levels[1]);
        Ok((levels[0] < levels[1]).then(|| (chance, Self::Truncated(Arc::new(Truncation { whole, min, max, levels })))))
    }
}

impl Truncation {
    pub fn at(&self, x: f64) -> HazardResult<Tail> {
        if x < self.min {
            return Ok(Tail::BEFORE);
        } else if x >= self.max {
            return Ok(Tail::AFTER);
        }
        let (tail, [low, high]) = (self.whole.at(x)?, self.levels);
        let level = tail.cumulative_hazard.clamp(low, high);
        let (mass, left) = (chance_between(low, high), chance_between(level, high));
        let below = chance_between(low, level) / mass;
        let cumulative_hazard = if below < 0.5 { -(-below).ln_1p() } else { level - low - (left / mass).ln() };
        Ok(if level < high { Tail { cumulative_hazard, hazard: tail.hazard / left } } else { Tail::AFTER })
    }

    pub fn inverse(&self, cumulative_hazard: f64) -> HazardResult<f64> {
        let [low, high] = self.levels;
        let (mass, below) = (chance_between(low, high), chance_between(0.0, cumulative_hazard));
        let gained = match below * mass {
            small @ ..0.5 => -(-small).ln_1p(),
            _ if high.is_infinite() => cumulative_hazard,
            _ => -((-cumulative_hazard).exp() * mass + (low - high).exp()).ln(),
        };
        Ok(self.whole.inverse(low + gained)?.clamp(self.min, self.max))
    }

    /// The error of the cumulative hazard, from that of the whole's at a value. Differences magnify it.
    pub fn error_at(&self, x: f64, error_of_whole: impl Fn(f64) -> f64) -> f64 {
        let Some(tail) = self.whole.at(x).ok().filter(|_| self.min < x && x < self.max) else { return 0.0 };
        let ([low, high], level) = (self.levels, tail.cumulative_hazard);
        let [at_min, at_max] = [(self.min, low), (self.max, high)]
            .map(|(end, level)| if level.is_normal() { error_of_whole(end) } else { 0.0 });
        let (mass, left) = (chance_between(low, high), chance_between(level, high));
        error_of_whole(x) / left
            + at_min / mass
            + at_max * (level - high).exp() * chance_between(low, level) / (left * mass)
    }
}
