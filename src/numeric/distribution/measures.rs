//! The measures of a distribution with their errors, by formula or by adaptive quadrature over doubling ranges.

use super::{Distribution, HazardResult};
use crate::numeric::quadrature::{self, GAUSS, GeometricTail};
use crate::numeric::special::Tail;
use crate::numeric::{EPSILON, Estimate, UNDERFLOW};

/// Caps the allowance for rounding in the weights of a mixture, which would otherwise grow without limit far out.
const MAX_MIXING_HAZARD: f64 = 1e6;
/// A cumulative hazard that overshoots its level by more than this has jumped, and the quantile is the atom itself.
const ATOM_RATIO: f64 = 1.000_001;
/// A tail whose power is this near to 1 is taken to fall like 1/x.
const POWER_ROUNDING: f64 = 1e-9;
/// The first range ends where the survival still rounds to 1. Ranges then double until the tail is below the precision
/// of an `Estimate`, or until they near overflow.
const FIRST_LEVEL: f64 = 1e-17;
const MAX_FIRST_END: f64 = 1e200;
const NEGLIGIBLE_TAIL: f64 = 1e-30;
const LAST_END: f64 = 1e290;
/// Estimated roundings: of a family's formula, of each unit of the logarithm that it goes through, of an argument that
/// is scaled by the parameters, and of the argument of a hazard.
const BASE_ROUNDINGS: f64 = 32.0;
const ROUNDINGS_PER_LOG: f64 = 4.0;
const ARGUMENT_ROUNDINGS: f64 = 8.0;
const HAZARD_SHIFT: f64 = 16.0;

impl Distribution {
    /// The probability of a value above `x`.
    pub fn survival(&self, x: f64) -> HazardResult<Estimate> {
        Ok(Estimate::ONE - self.probability(x)?)
    }

    /// The probability of a value up to `x`. The smaller tail is computed, and the other is its exact complement.
    pub fn probability(&self, x: f64) -> HazardResult<Estimate> {
        let tail = self.at(x)?;
        let error = match tail.survival() {
            _ if tail.cumulative_hazard.is_infinite() && x >= self.support().1 => 0.0,
            ..f64::MIN_POSITIVE => f64::MIN_POSITIVE,
            survival => survival * self.cumulative_error(x, tail),
        };
        Ok(if tail.probability() < 0.5 {
            Estimate::new(tail.probability(), error)
        } else {
            Estimate::ONE - Estimate::new(tail.survival(), error)
        })
    }

    /// Not a number where nothing survives.
    pub fn hazard(&self, x: f64) -> HazardResult<Estimate> {
        let tail = self.at(x)?;
        if !tail.hazard.is_normal() {
            return Ok(Estimate::new(tail.hazard, 0.0));
        }
        // Rounding acts like a small shift of x. At a jump, the side without the jump tells how much that matters.
        let shift = |by: f64| self.at(x * (1.0 + by * EPSILON)).map_or(0.0, |near| (near.hazard - tail.hazard).abs());
        let roundings = 2.0 * roundings_of(tail.cumulative_hazard);
        let mixing = if self.parts().count() > 0 {
            ARGUMENT_ROUNDINGS * tail.cumulative_hazard.min(MAX_MIXING_HAZARD)
        } else {
            0.0
        };
        Ok(Estimate::relative(tail.hazard, (roundings + mixing) * EPSILON)
            .widened(shift(HAZARD_SHIFT).min(shift(-HAZARD_SHIFT))))
    }

    pub fn density(&self, x: f64) -> HazardResult<Estimate> {
        match self.survival(x)? {
            survival if survival.value() == 0.0 => Ok(survival),
            survival => Ok(survival * self.hazard(x)?),
        }
    }

    /// The value at which the cumulative hazard reaches a level.
    pub fn quantile(&self, level: f64) -> HazardResult<Estimate> {
        let value = self.inverse(level)?;
        if !value.is_finite() || !level.is_normal() {
            return Ok(Estimate::new(value, 0.0));
        }
        let tail = self.at(value)?;
        let error = if tail.hazard > 0.0 && tail.cumulative_hazard <= level * ATOM_RATIO {
            self.cumulative_error(value, tail) / tail.hazard
        } else {
            0.0
        };
        Ok(Estimate::relative(value, 4.0 * EPSILON).widened(error))
    }

    pub fn mean(&self) -> HazardResult<Estimate> {
        match self {
            Self::Family(family) => Ok(Estimate::relative(family.mean(), roundings_of(family.mean()) * EPSILON)),
            Self::Mixture(parts) => {
                parts.iter().map(|(weight, part)| Ok(Estimate::relative(*weight, EPSILON) * part.mean()?)).sum()
            }
            // However little is left by then, a survival that falls no faster than 1/x has no mean.
            _ if self.tail_power() <= 1.0 + POWER_ROUNDING => Ok(Estimate::new(f64::INFINITY, 0.0)),
            _ => self.integral_to(f64::INFINITY, Tail::survival),
        }
    }

    /// The power of x by which the survival falls far out, at most.
    fn tail_power(&self) -> f64 {
        match self {
            Self::Family(super::Family::Exponential { rate: 0.0 }) => 0.0,
            Self::Family(_) | Self::Positive(_) => f64::INFINITY,
            Self::Truncated(truncation) if truncation.max.is_finite() => f64::INFINITY,
            Self::Truncated(truncation) => truncation.whole.tail_power(),
            Self::Hazard(table) => table.tail_power(),
            Self::Earliest(modes) => modes.iter().map(Self::tail_power).sum(),
            Self::Mixture(_) => self.parts().map(Self::tail_power).fold(f64::INFINITY, f64::min),
        }
    }

    /// The integral of the survival, or of its complement, from 0 to `end`, which may be infinite.
    pub fn integral_to(&self, end: f64, of: fn(Tail) -> f64) -> HazardResult<Estimate> {
        let mut from = self.inverse(FIRST_LEVEL).unwrap_or(1.0).clamp(UNDERFLOW, MAX_FIRST_END).min(end);
        let mut total = self.integral_between(0.0, from, 0.0, of)?;
        let mut tail = GeometricTail::new(NEGLIGIBLE_TAIL);
        while from < end {
            let to = (2.0 * from).min(end);
            let piece = self.integral_between(from, to, total.value(), of)?;
            total = total + piece;
            if end.is_infinite()
                && let Some(rest) = tail.remainder(total.value(), piece.value(), to > LAST_END)
            {
                return Ok(total + rest);
            }
            from = to;
        }
        Ok(total)
    }

    fn integral_between(&self, from: f64, to: f64, scale: f64, of: fn(Tail) -> f64) -> HazardResult<Estimate> {
        let mut total = Estimate::ZERO;
        let mut start = from;
        for stop in self.corners(from, to).into_iter().chain([to]) {
            let (value, error) =
                quadrature::integrate(start, stop, scale + total.value(), &mut |x| Ok(of(self.at(x)?)))?;
            // A cumulative hazard that is off by d puts both tails off by survival × d.
            let mut effect = |x| Ok(self.table_error(x).min(1.0) * self.at(x)?.survival());
            let carried = if self.table_error(stop) + self.table_error(0.5 * (start + stop)) > 0.0 {
                2.0 * GAUSS.apply(start, stop, &mut effect)?
            } else {
                0.0
            };
            total = total + Estimate::new(value, error + carried + 256.0 * EPSILON * value);
            start = stop;
        }
        Ok(total)
    }

    /// An estimate of the error of the cumulative hazard: its own rounding, that of `x` and of the parameters, and
    /// any quadrature.
    fn cumulative_error(&self, x: f64, tail: Tail) -> f64 {
        let own = tail.cumulative_hazard * roundings_of(tail.cumulative_hazard);
        let shifted = if tail.hazard.is_finite() && tail.cumulative_hazard > 0.0 {
            ARGUMENT_ROUNDINGS * x.abs() * tail.hazard
        } else {
            0.0
        };
        (own + shifted) * EPSILON + self.table_error(x)
    }

    fn table_error(&self, x: f64) -> f64 {
        match self {
            Self::Hazard(table) => table.error_at(x),
            Self::Truncated(own) => {
                own.error_at(x, |x| own.whole.at(x).map_or(0.0, |tail| own.whole.cumulative_error(x, tail)))
            }
            _ => self.parts().map(|part| part.table_error(x)).filter(|error| error.is_finite()).sum(),
        }
    }
}

/// The roundings in the result of a family's formula. A value computed as exp(y) inherits the rounding of y.
fn roundings_of(value: f64) -> f64 {
    BASE_ROUNDINGS + ROUNDINGS_PER_LOG * if value.is_normal() { value.abs().ln().abs() } else { 0.0 }
}
