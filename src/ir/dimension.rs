//! Dimensions, and the unit in which results are shown.

use serde::{Deserialize, Serialize};

use crate::source::wording::rounded;

/// A power of time. It can be a fraction, as in the hazard of a Weibull life.
#[derive(Clone, Copy, Debug)]
pub enum Dimension {
    /// That of a bare `0`, which fits any other.
    Any,
    Power(f64),
}

impl Dimension {
    pub const PLAIN: Self = Self::Power(0.0);
    pub const TIME: Self = Self::Power(1.0);
    pub const RATE: Self = Self::Power(-1.0);

    pub fn power(self) -> f64 {
        match self {
            Self::Any => 0.0,
            Self::Power(power) => power,
        }
    }

    /// The dimension that both fit, if there is one.
    pub fn unify(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Any, fixed) | (fixed, Self::Any) => Some(fixed),
            (Self::Power(a), Self::Power(b)) => (a == b).then_some(self),
        }
    }

    pub fn fits(self, other: Self) -> bool {
        self.unify(other).is_some()
    }

    pub fn times(self, other: Self) -> Self {
        match (self, other) {
            (Self::Power(a), Self::Power(b)) => Self::snapped(a + b),
            _ => Self::Any,
        }
    }

    pub fn raised(self, exponent: f64) -> Self {
        match self {
            Self::Power(power) => Self::snapped(power * exponent),
            Self::Any => Self::Any,
        }
    }

    /// Powers are kept on a fine grid that holds all small fractions, so that 1.7 − 0.7 is 1 and three thirds are too.
    fn snapped(power: f64) -> Self {
        // A multiple of every whole number up to 16.
        const GRID: f64 = 9_009_000_000.0;
        // Many steps of the grid, so that the rounding of several fractions still gives a whole power.
        const WHOLE_TOLERANCE: f64 = 1e-8;
        let whole = power.round();
        Self::Power(if (power - whole).abs() < WHOLE_TOLERANCE { whole + 0.0 } else { (power * GRID).round() / GRID })
    }

    /// The unit as it is written after a number: `h`, `/h`, `/h^2`, or nothing.
    pub fn unit(self, time_unit: &str) -> String {
        match self.power() {
            0.0 => String::new(),
            -1.0 if is_unit_of_rates(time_unit) => time_unit.to_owned(),
            power => {
                let exponent = if power.abs() == 1.0 { String::new() } else { format!("^{}", rounded(power.abs())) };
                format!("{}{time_unit}{exponent}", if power < 0.0 { "/" } else { "" })
            }
        }
    }
}

/// The time unit of reports.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TimeUnit {
    pub name: String,
    /// How many of the model's own unit it holds.
    pub size: crate::numeric::Estimate,
    /// The name of the model's own unit.
    pub base: String,
}

impl Default for TimeUnit {
    fn default() -> Self {
        Self { name: "h".to_owned(), size: crate::numeric::Estimate::ONE, base: "h".to_owned() }
    }
}

/// Such a unit stands in for a time unit in a report of rates, whose values are then per that time.
pub fn is_unit_of_rates(name: &str) -> bool {
    crate::syntax::Units::Calendar.time_per_failure(name).is_some()
}
