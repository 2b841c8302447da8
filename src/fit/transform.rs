//! Transforms that map each parameter's range onto the whole real line, for optimisation and for sampling.

use super::life::Values;
use super::likelihood::Sample;
use crate::ir::fit::{LifeFamily, Parameter};

#[derive(Clone, Copy, Debug)]
pub enum Transform {
    /// The logarithm of the distance above this bound.
    Above(f64),
    /// The log odds between two ends.
    Between(f64, f64),
    /// The inverse hyperbolic sine: linear near the centre, and logarithmic far from it.
    Around { centre: f64, width: f64 },
}

impl Transform {
    /// The transform of a parameter that no prior bounds, with `typical` values for the family.
    pub fn natural(sample: &Sample<'_>, place: usize, typical: Values) -> Self {
        let term = sample.term_at(place);
        match term.parameter {
            Parameter::Location if sample.family == LifeFamily::Weibull3 => Self::Above(0.0),
            Parameter::Mu | Parameter::Mean | Parameter::Location => {
                Self::Around { centre: typical[0], width: typical[1] }
            }
            Parameter::Slope => {
                let sd = sample.model.factors[term.index - 1].sd.0;
                Self::Around { centre: 0.0, width: if sd > 0.0 { sd.recip() } else { 1.0 } }
            }
            Parameter::Q | Parameter::Share => Self::Between(0.0, 1.0),
            _ => Self::Above(0.0),
        }
    }

    pub fn ends(self) -> (f64, f64) {
        match self {
            Self::Above(lowest) => (lowest, f64::INFINITY),
            Self::Between(lowest, highest) => (lowest, highest),
            Self::Around { .. } => (f64::NEG_INFINITY, f64::INFINITY),
        }
    }

    pub fn value(self, position: f64) -> f64 {
        match self {
            Self::Above(lowest) => lowest + position.exp(),
            Self::Between(lowest, highest) => lowest + (highest - lowest) / (1.0 + (-position).exp()),
            Self::Around { centre, width } => centre + width * position.sinh(),
        }
    }

    pub fn position(self, value: f64) -> f64 {
        match self {
            Self::Above(lowest) => (value - lowest).ln(),
            Self::Between(lowest, highest) => ((value - lowest) / (highest - value)).ln(),
            Self::Around { centre, width } => ((value - centre) / width).asinh(),
        }
    }

    /// The logarithm of the derivative of the value with respect to the position.
    pub fn ln_jacobian(self, position: f64) -> f64 {
        match self {
            Self::Above(_) => position,
            Self::Between(lowest, highest) => {
                (highest - lowest).ln() - position.abs() - 2.0 * (-position.abs()).exp().ln_1p()
            }
            Self::Around { width, .. } => (width * position.cosh()).ln(),
        }
    }
}

/// The free parameters, each with its place in [`Values`] and its transform.
#[derive(Clone, Debug, Default)]
pub struct Transforms(pub Vec<(usize, Transform)>);

impl Transforms {
    /// The values at some positions. Parameters that are not free keep their values in `others`.
    #[inline]
    pub fn values(&self, positions: &[f64], mut others: Values) -> Values {
        self.0
            .iter()
            .zip(positions)
            .for_each(|(&(place, transform), &position)| others[place] = transform.value(position));
        others
    }

    pub fn positions(&self, values: Values) -> Vec<f64> {
        self.0.iter().map(|&(place, transform)| transform.position(values[place])).collect()
    }
}
