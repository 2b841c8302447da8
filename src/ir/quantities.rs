//! What rates, times and probabilities must satisfy. The checker applies these rules to constants, and the solvers to
//! whatever is known only in a state.

use super::Dimension;
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};

/// How far a set of probabilities may be from summing to 1.
pub const SUM_TOLERANCE: f64 = 1e-6;
/// A sum that is off by exactly the tolerance in decimal must not be refused for its binary rounding.
const SUM_TOLERANCE_MARGIN: f64 = 1.0 + 1e-9;
/// Rounding can leave `1 - p - q` just below zero. Down to this, it counts as zero.
const ROUNDING_BELOW_ZERO: f64 = 1e-14;
const ABOVE_ONE: &str = "which is more than 1";

/// What a numeric setting stands for, which decides its dimension and the values that it may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    Probability,
    Time,
    /// The time between two tests or replacements.
    Interval,
    Rate,
    /// A factor on how fast a part ages.
    Speed,
    /// A share of an age. It may be above 1.
    Share,
    /// A place in an order, which may be any finite number.
    Rank,
    Capacity,
    Cost,
    CostRate,
}

impl Quantity {
    pub fn dimension(self) -> Dimension {
        match self {
            Self::Time | Self::Interval => Dimension::TIME,
            Self::Rate | Self::CostRate => Dimension::RATE,
            Self::Probability | Self::Speed | Self::Share | Self::Rank | Self::Capacity | Self::Cost => {
                Dimension::PLAIN
            }
        }
    }

    pub fn validate(self, value: f64, span: Span) -> Result<f64, Diagnostic> {
        match self {
            Self::Probability => probability(value, span),
            Self::Interval if value == 0.0 => Err(Diagnostic::error(span, "this time must be above zero")),
            Self::Time | Self::Interval => amount(value, "time", span),
            Self::Rate => amount(value, "rate", span),
            Self::Speed => amount(value, "speed", span),
            Self::Share => amount(value, "share", span),
            Self::Capacity => amount(value, "capacity", span),
            Self::Cost | Self::CostRate => amount(value, "cost", span),
            Self::Rank => amount(value.abs(), "priority", span).map(|_| value),
        }
    }
}

/// What is wrong with a value that should be finite and not negative.
pub fn fault_of(value: f64) -> &'static str {
    match value {
        ..0.0 => "negative",
        f64::INFINITY => "infinite",
        _ => "not a number",
    }
}

/// A rate or a time: finite and not negative.
pub fn amount(value: f64, noun: &str, span: Span) -> Result<f64, Diagnostic> {
    if value >= 0.0 && value.is_finite() {
        return Ok(value);
    }
    Err(Diagnostic::error(span, format!("this {noun} is {}", fault_of(value))))
}

pub fn probability(value: f64, span: Span) -> Result<f64, Diagnostic> {
    if value > 1.0 + SUM_TOLERANCE && value.is_finite() {
        return Err(Diagnostic::error(span, format!("this probability is {}, {ABOVE_ONE}", rounded(value))));
    }

    amount(if (-ROUNDING_BELOW_ZERO..0.0).contains(&value) { 0.0 } else { value }, "probability", span)
}

/// Whether an error is about a probability above 1.
pub fn is_above_one(error: &Diagnostic) -> bool {
    error.message.ends_with(ABOVE_ONE)
}

pub fn total(sum: f64, span: Span) -> Result<f64, Diagnostic> {
    if (sum - 1.0).abs() <= SUM_TOLERANCE * SUM_TOLERANCE_MARGIN {
        return Ok(sum);
    }
    let error = Diagnostic::error(span, format!("these probabilities sum to {}, not 1", rounded(sum)));
    Err(error.maybe_help((sum < 1.0).then(|| "`rest` stands for one minus the others".to_owned())))
}

/// Checks a set of probabilities and scales it to sum to exactly 1.
pub fn normalise(probabilities: &mut [f64], span: Span) -> Result<(), Diagnostic> {
    for value in probabilities.iter_mut() {
        *value = probability(*value, span)?;
    }
    let sum = total(probabilities.iter().sum(), span)?;
    probabilities.iter_mut().for_each(|value| *value /= sum);
    Ok(())
}

pub fn not_a_number(span: Span) -> Diagnostic {
    Diagnostic::error(span, "this is not a number").help("look for 0 / 0, or a root or logarithm of a negative number")
}

/// The chances of all the ways out of a state.
pub fn total_chance(sum: f64, state: &str, span: Span) -> Result<f64, Diagnostic> {
    total(sum, span).map_err(|_| {
        let help = "staying is a transition too, and its chance can be `rest`";
        Diagnostic::error(span, format!("the chances out of {state} sum to {}, not 1", rounded(sum)))
            .maybe_help((sum < 1.0).then(|| help.to_owned()))
    })
}
