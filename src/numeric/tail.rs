//! An upper Riemann sum for the part of a mean life that lies beyond a time, where few survive.
//!
//! A survival curve that has fallen steeply so far may still level out, and a branch with a chance of 1e-15 that lives
//! 1e15 times longer doubles the mean. So only the height of the curve bounds the rest, not its slope.

/// No survivor is taken to live longer than this, in the model's unit of time, unless it is seen to.
pub const LONGEST_LIFE: f64 = 1e30;
/// Only the order of magnitude of a survival far in the tail matters.
pub const ROUGH_TOLERANCE: f64 = 0.1;
/// The least and the greatest factor from one time at which survival is read to the next.
const GROWTH: (f64, f64) = (1.5, 8.0);
/// The next time lies a little past where an exponential fall would be low enough, so that it is the last.
const OVERSHOOT: f64 = 1.1;

/// An upper sum for the integral of a survival curve from a time on. It stops as soon as that is known to be either
/// below `negligible` or above it. `survival` gives upper bounds.
pub fn remaining_life<E>(
    mut time: f64,
    negligible: f64,
    mut survival: impl FnMut(f64) -> Result<f64, E>,
) -> Result<f64, E> {
    let (mut sum, low_enough) = (0.0, 0.5 * negligible / LONGEST_LIFE);
    loop {
        let height = survival(time)?;
        if height <= low_enough || time >= LONGEST_LIFE {
            return Ok(sum + height * LONGEST_LIFE.max(time));
        }
        let growth = (OVERSHOOT * low_enough.ln() / height.min(0.5).ln()).clamp(GROWTH.0, GROWTH.1);
        sum += height * time * (growth - 1.0);
        if sum > negligible {
            return Ok(sum);
        }
        time *= growth;
    }
}
