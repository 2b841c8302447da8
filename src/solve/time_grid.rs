//! The times at which a curve is tabulated.

use crate::source::wording::round_to_digits;

/// A dozen rows show the shape of a curve and still fit on a screen.
const MAX_ROWS: f64 = 12.0;

/// Round times, evenly spaced, of which the last reaches `end`.
pub fn round_times(end: f64, are_whole: bool) -> Vec<f64> {
    let end = Some(round_to_digits(end, 6)).filter(|&end| end > 0.0).unwrap_or(1.0);
    let decade = 10_f64.powf((end / MAX_ROWS).log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|step| step * MAX_ROWS >= end)
        .unwrap_or(10.0 * decade);
    let step = if are_whole { step.max(1.0) } else { step };
    (1..=(end / step - 1e-9).ceil() as usize).map(|row| round_to_digits(row as f64 * step, 6)).collect()
}
