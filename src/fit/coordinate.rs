//! Each parameter is searched and sampled on a scale that has no ends.

use super::life::{Values, parameter_at};
use crate::ir::fit::{LifeFamily, Parameter};

#[derive(Clone, Copy, Debug)]
pub enum Coordinate {
    /// The logarithm of the distance above this.
    Above(f64),
    /// The log odds between two ends.
    Between(f64, f64),
    /// Linear near the centre, and logarithmic far from it.
    Around { centre: f64, width: f64 },
}

impl Coordinate {
    /// That of a parameter which nothing else bounds, with `typical` values for the family.
    pub fn natural(family: LifeFamily, place: usize, typical: Values) -> Self {
        match parameter_at(family, place) {
            Parameter::Location if family == LifeFamily::Weibull3 => Self::Above(0.0),
            Parameter::Mu | Parameter::Mean | Parameter::Location => {
                Self::Around { centre: typical[0], width: typical[1] }
            }
            Parameter::Q => Self::Between(0.0, 1.0),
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

    /// The logarithm of the slope of the value.
    pub fn ln_slope(self, position: f64) -> f64 {
        match self {
            Self::Above(_) => position,
            Self::Between(lowest, highest) => {
                (highest - lowest).ln() - position.abs() - 2.0 * (-position.abs()).exp().ln_1p()
            }
            Self::Around { width, .. } => (width * position.cosh()).ln(),
        }
    }
}

/// The parameters that are free, each with its place.
#[derive(Clone, Debug, Default)]
pub struct Chart(pub Vec<(usize, Coordinate)>);

impl Chart {
    /// The others keep their values.
    #[inline]
    pub fn values(&self, positions: &[f64], mut others: Values) -> Values {
        self.0
            .iter()
            .zip(positions)
            .for_each(|(&(place, coordinate), &position)| others[place] = coordinate.value(position));
        others
    }

    pub fn positions(&self, values: Values) -> Vec<f64> {
        self.0.iter().map(|&(place, coordinate)| coordinate.position(values[place])).collect()
    }
}
