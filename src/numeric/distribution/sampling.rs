//! Random variates: directly for the named families, and by inverting the cumulative hazard from any age.

use rand::RngExt;
use rand_distr::{Distribution as _, Exp1, Gamma, StandardNormal};

use super::{Distribution, Family, HazardResult, MAX_VALUE};
use crate::numeric::random::Stream;
use crate::numeric::{TINY, vector_math};

/// More than enough to cross the range of the floats by [`MAX_GROWTH`] and then bisect to full precision.
const MAX_STEPS: usize = 2000;
/// Limits on the first guess, as a multiple of the age, and on each step, since a hazard may rise steeply.
const MAX_FIRST_GUESS: f64 = 100.0;
const MAX_GROWTH: f64 = 16.0;
/// The search ends near full precision, or at the rounding of the cumulative hazard that it starts from.
const TOLERANCE: f64 = 1e-13;
const ROUNDING: f64 = 1e-15;

impl Family {
    /// A draw, for the families that have a quicker way than inverting their cumulative hazard.
    #[inline]
    pub fn draw(&self, stream: &mut Stream) -> Option<f64> {
        let level = |stream: &mut Stream| -> f64 { Exp1.sample(stream) };
        Some(match *self {
            Self::Exponential { rate } if rate > 0.0 => level(stream) / rate,
            Self::Weibull { scale, shape: 2.0, location } => location + scale * level(stream).sqrt(),
            Self::Weibull { scale, shape, location } => location + scale * (level(stream).ln() / shape).exp(),
            Self::Lognormal { median, sigma } => median * (sigma * stream.sample::<f64, _>(StandardNormal)).exp(),
            Self::Gamma { shape, rate } => Gamma::new(shape, 1.0).ok()?.sample(stream) / rate,
            Self::Uniform { min, max } => min + (max - min) * stream.random::<f64>(),
            _ => return None,
        })
    }

    pub fn is_drawn_directly(&self) -> bool {
        self.draw(&mut rand::SeedableRng::seed_from_u64(0)).is_some()
    }

    /// Many draws of such a family. Each function is applied to all in turn, so that the loops are vectorised.
    pub fn fill(&self, draws: &mut [f64], shared: &mut Stream) {
        // A copy of the stream can stay in registers.
        let mut stream = shared.clone();
        match *self {
            Self::Weibull { scale, shape, location } if shape != 2.0 => {
                draws.fill_with(|| Exp1.sample(&mut stream));
                vector_math::apply(
                    draws,
                    #[inline(always)]
                    |level| vector_math::ln(level) * shape.recip(),
                );
                vector_math::apply(
                    draws,
                    #[inline(always)]
                    |power| location + scale * vector_math::exp(power),
                );
            }
            Self::Exponential { rate } => {
                draws.fill_with(|| Exp1.sample(&mut stream));
                draws.iter_mut().for_each(|draw| *draw /= rate);
            }
            Self::Lognormal { median, sigma } => {
                draws.fill_with(|| StandardNormal.sample(&mut stream));
                vector_math::apply(
                    draws,
                    #[inline(always)]
                    |score| median * vector_math::exp(sigma * score),
                );
            }
            _ => return draws.fill_with(|| self.draw(shared).unwrap_or(f64::INFINITY)),
        }
        *shared = stream;
    }
}

impl Distribution {
    /// Whether some value has a probability of its own.
    pub fn has_atoms(&self) -> bool {
        matches!(self, Self::Family(Family::Fixed { .. })) || self.parts().any(Self::has_atoms)
    }

    /// The cumulative hazard of something that has this age. Nothing has happened yet to one of age 0.
    pub fn cumulative_hazard(&self, age: f64) -> HazardResult<f64> {
        match *self {
            _ if age == 0.0 => Ok(0.0),
            // Simulation asks for millions of these, and the hazard would take a second power.
            Self::Family(Family::Weibull { scale, shape, location }) => {
                Ok(((age - location).max(0.0) / scale).powf(shape))
            }
            _ => Ok(self.at(age)?.cumulative_hazard),
        }
    }

    /// The weights of a mixture's parts among those that reach an age, if any do.
    pub fn shares_surviving(parts: &[(f64, Self)], age: f64) -> HazardResult<Option<Vec<f64>>> {
        let mut shares =
            parts.iter().map(|(_, part)| part.cumulative_hazard(age)).collect::<HazardResult<Vec<f64>>>()?;
        let least = shares.iter().copied().fold(f64::INFINITY, f64::min);
        shares.iter_mut().zip(parts).for_each(|(share, (weight, _))| *share = weight * (least - *share).exp());
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        Ok(least.is_finite().then_some(shares))
    }

    /// The age at which the cumulative hazard has grown by so much. Past the limit it may be given as infinite.
    pub fn age_after(&self, age: f64, gain: f64, limit: f64) -> HazardResult<f64> {
        let start = self.cumulative_hazard(age)?;
        if start.is_infinite() {
            return Ok(age);
        }
        let by_formula = match self {
            Self::Family(family) => family.inverse(start + gain),
            Self::Positive(family) => family.inverse(family.at(0.0).cumulative_hazard + start + gain),
            Self::Truncated(truncation) => Some(truncation.inverse(start + gain)?),
            _ => None,
        };
        match by_formula {
            Some(reached) if reached.is_finite() => Ok(reached.max(age)),
            _ => self.search(age, [start, gain], limit.min(MAX_VALUE)),
        }
    }

    /// Newton's method on the logarithms of the time and the hazard gained, in which a power law is a line. It is kept
    /// inside a bracket, and asks no further out than it must, since a tabulated hazard grows on demand.
    fn search(&self, age: f64, [start, gain]: [f64; 2], limit: f64) -> HazardResult<f64> {
        let (room, hazard) = (limit - age, self.at(age).map_or(0.0, |tail| tail.hazard));
        if room <= 0.0 {
            return Ok(f64::INFINITY);
        }
        let first = if hazard.is_normal() { (gain / hazard).min(MAX_FIRST_GUESS * age.max(1.0)) } else { age.max(1.0) };
        let (mut low, mut high, mut time) = (0.0, f64::INFINITY, first.min(room));
        for _ in 0..MAX_STEPS {
            let tail = self.at(age + time)?;
            let gained = tail.cumulative_hazard - start;
            if (gained - gain).abs() <= TOLERANCE * gain + ROUNDING * start {
                return Ok(age + time);
            } else if gained > gain {
                high = time;
            } else if time >= room {
                return Ok(f64::INFINITY);
            } else {
                low = time;
            }
            if high - low <= TOLERANCE * (age + low) || high < TINY {
                break;
            }
            let newton = (time * (gain / gained).powf(gained / (tail.hazard * time))).min(MAX_GROWTH * time);
            time = match newton {
                _ if low < newton && newton < high && newton != time => newton,
                _ if high.is_infinite() => MAX_GROWTH * low,
                _ if low == 0.0 => high / MAX_GROWTH,
                _ => low.sqrt() * high.sqrt(),
            }
            .min(room);
        }
        Ok(age + high)
    }
}
