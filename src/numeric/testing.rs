//! Comparisons shared by the numerical tests.

use super::Estimate;

#[track_caller]
pub fn assert_close(found: f64, wanted: f64, tolerance: f64) {
    let close = found == wanted || (found - wanted).abs() <= tolerance * wanted.abs();
    assert!(close, "{found:e} is not within {tolerance:e} of {wanted:e}");
}

/// The estimate meets the tolerance, and its error covers the truth, which is itself good to a few roundings.
#[track_caller]
pub fn assert_honest(found: Estimate, wanted: f64, tolerance: f64) {
    assert!(found.error() <= tolerance * wanted.abs(), "{found:?} is too wide for {wanted:e}");
    let allowed = found.error() + 1e-14 * wanted.abs();
    assert!((found.value() - wanted).abs() <= allowed, "{found:?} does not cover {wanted:e}");
}
