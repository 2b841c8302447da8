//! Numbers with only the digits that their errors support.

use crate::results::{Cell, Figure};
use crate::source::wording::{round_to_digits, significant};

/// A float holds no more decimal digits for certain.
const MAX_DIGITS: i32 = 15;
/// Confidence bounds and percentiles in a table get at most four digits.
const BOUND_TOLERANCE: f64 = 1e-4;
/// Inputs get nine digits, which shows them as they were written and hides the rounding of a change of unit.
pub const INPUT_TOLERANCE: f64 = 1e-9;

/// A figure with its unit. The error is shown only where it takes away digits that the tolerance promised.
pub fn figure(figure: Figure, unit: &str, tolerance: f64, show_error: bool) -> String {
    let number = match figure {
        Figure::Missing => return "not solved".to_owned(),
        Figure::Truth { decided: false, .. } => return "undecided".to_owned(),
        Figure::Truth { holds, .. } => return holds.to_string(),
        Figure::Solved { value, error } if show_error && error > 0.0 => with_error(value, error),
        Figure::Computed { value, error } if error > 0.01 * value.abs() => with_error(value, error),
        Figure::Computed { value, error } | Figure::Solved { value, error: error @ 0.0 } => {
            plain(value, error, tolerance)
        }
        Figure::Solved { value, error } => rounded(value, digits(value, error, tolerance)),
    };
    format!("{number} {unit}").trim_end().to_owned()
}

/// A percentile of a band. One from a sample shows one digit more than its error supports.
pub fn percentile(percentile: Figure, unit: &str, tolerance: f64, is_sampled: bool) -> String {
    match percentile {
        Figure::Solved { value, error } if is_sampled => {
            figure(Figure::Solved { value, error: 0.1 * error }, unit, tolerance, false)
        }
        exact => figure(exact, unit, tolerance, false),
    }
}

pub fn cell(cell: &Cell, time_unit: &str, tolerance: f64) -> String {
    let (value, unit) = (cell.figure().unwrap_or(Figure::Missing), &cell.unit(time_unit));
    match cell {
        Cell::Empty => String::new(),
        Cell::Text(text) => text.clone(),
        Cell::List(cells) => {
            let named = cells.iter().map(|(name, own)| format!("{name} {}", self::cell(own, time_unit, tolerance)));
            named.collect::<Vec<_>>().join(", ")
        }
        Cell::Solved(..) | Cell::Truth(_) | Cell::Missing(_) => figure(value, unit, tolerance, false),
        Cell::Given(..) | Cell::Auxiliary(..) => coordinate(value, unit, tolerance),
        Cell::Sampled(..) => figure(value, unit, tolerance, true),
        Cell::Bound(..) => {
            let text = percentile(value, "", BOUND_TOLERANCE, true);
            // In a table, 730 beside 1010 reads better than 7.3e2 beside 1.01e3.
            let in_full =
                text.parse::<f64>().ok().filter(|rounded| (10.0..1e7).contains(rounded) && text.contains('e'));
            format!("{} {unit}", in_full.map_or(text, |rounded| rounded.to_string())).trim_end().to_owned()
        }
    }
}

/// A value of a sweep, as the user wrote it.
pub fn coordinate(value: Figure, unit: &str, tolerance: f64) -> String {
    figure(value, unit, if let Figure::Computed { .. } = value { INPUT_TOLERANCE } else { tolerance }, false)
}

fn exponent(value: f64) -> i32 {
    format!("{value:.11e}").split_once('e').and_then(|(_, exponent)| exponent.parse().ok()).unwrap_or(0)
}

/// As many digits as the tolerance promises; more just below 1, where an availability has its meaning; and never a
/// digit whose place is worth less than twice the error.
fn digits(value: f64, error: f64, tolerance: f64) -> i32 {
    let promised = (-tolerance.log10() - 1e-9).ceil().max(3.0) as i32;
    let wanted = if (0.99..1.0).contains(&value) { promised.max(2 - exponent(1.0 - value)) } else { promised };
    let supported = if error > 0.0 { exponent(value) - exponent(2.0 * error) } else { MAX_DIGITS };
    wanted.min(supported).clamp(1, MAX_DIGITS)
}

/// Without trailing zeros, and whole numbers in full.
fn plain(value: f64, error: f64, tolerance: f64) -> String {
    if value.fract() == 0.0 && value.abs() < 1e15 && error < 0.01 {
        return format!("{value}");
    }
    significant(value, digits(value, error, tolerance) as usize)
}

fn rounded(value: f64, digits: i32) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{value}");
    }
    // A value such as 0.1234565 should not go up or down by its last bit.
    let steady = if digits <= 10 { round_to_digits(value, 12) } else { value };
    let value = round_to_digits(steady, digits as usize);
    match exponent(value) {
        exponent if (-4..digits).contains(&exponent) => format!("{value:.*}", (digits - 1 - exponent) as usize),
        _ => format!("{value:.*e}", digits as usize - 1),
    }
}

/// The error to two digits, rounded up, and the value to the same place.
fn with_error(value: f64, error: f64) -> String {
    if !error.is_finite() || !value.is_finite() {
        return format!("{} ± {}", rounded(value, 2), rounded(error, 2));
    }
    let place = 10_f64.powi(exponent(error).max(-300) - 1);
    let error = (error / place).ceil() * place;
    let digits = exponent(value) - exponent(error) + 2;
    // Counts and times of some thousands read better in full than as 1.016e4 ± 4.2e2.
    if error >= 10.0 && value.abs().max(error) < 1e7 {
        return format!("{} ± {}", (value / place).round() * place, error.round());
    }
    let value = if digits < 1 || value == 0.0 { "0".to_owned() } else { rounded(value, digits.min(MAX_DIGITS + 2)) };
    format!("{value} ± {}", rounded(error, 2))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solved(value: f64, error: f64, show_error: bool) -> String {
        figure(Figure::Solved { value, error }, "", 1e-6, show_error)
    }

    #[test]
    fn shows_the_digits_that_the_error_supports() {
        assert_eq!(solved(0.123_456_789, 1e-12, false), "0.123457");
        assert_eq!(solved(0.923_456_789, 9e-7, false), "0.92346");
        assert_eq!(solved(650.0, 1e-12, false), "650.000");
        assert_eq!(solved(1.666_666_67e20, 1e8, false), "1.66667e20");
        assert_eq!(solved(0.999_999_999_4, 1e-16, false), "0.999999999400");
        assert_eq!(solved(0.123_456_789, 3.21e-4, true), "0.12346 ± 0.00033");
        assert_eq!(solved(f64::INFINITY, 0.0, false), "inf");
    }

    #[test]
    fn the_last_bit_changes_nothing() {
        let tie: f64 = 0.123_456_5;
        assert_eq!(solved(tie.next_up(), 1e-15, false), solved(tie.next_down(), 1e-15, false));
        assert_eq!(solved(1000_f64.next_down(), 1e-12, false), solved(1000.0, 1e-12, false));
    }
}
