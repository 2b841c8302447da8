//! The exponential and the logarithm as polynomials without branches or tables, so that loops over them are vectorised.
//!
//! They use no fused operation, so they give the same bits on every processor. Each is right to a few roundings.

/// ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
/// Adding 1.5·2⁵² rounds to a whole number, and leaves that in the low bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;
const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// Applies a function to each value, with the widest vector instructions that the processor has. The function must be
/// inlined for that.
#[inline(always)]
pub fn apply(values: &mut [f64], function: impl Fn(f64) -> f64) {
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for value in values {
                *value = function(*value);
            }
        },
    );
}

/// Horner's rule for the even and the odd terms apart, which halves the chain of dependent operations.
#[inline(always)]
fn polynomial<const PAIRS: usize>(x: f64, coefficients: [[f64; 2]; PAIRS]) -> f64 {
    let (square, [mut even, mut odd]) = (x * x, coefficients[PAIRS - 1]);
    for pair in coefficients[..PAIRS - 1].iter().rev() {
        (even, odd) = (even * square + pair[0], odd * square + pair[1]);
    }
    even + x * odd
}

/// Results beyond the range of normal floats are held at its ends.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    const TAYLOR: [[f64; 2]; 7] = {
        let (mut terms, mut order, mut factorial) = ([[1.0; 2]; 7], 1, 1.0);
        while order < 14 {
            factorial *= order as f64;
            terms[order / 2][order % 2] = 1.0 / factorial;
            order += 1;
        }
        terms
    };
    let x = x.clamp(-708.0, 709.0);
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let power = shifted - ROUNDER;
    let rest = (x - power * LN_2_HIGH) - power * LN_2_LOW;
    polynomial(rest, TAYLOR) * f64::from_bits(shifted.to_bits().wrapping_add(EXPONENT_BIAS) << MANTISSA_BITS)
}

/// For a finite number that is not negative. Below the range of normal floats it gives about −709.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    /// ln m = 2·artanh s for s = (m − 1)/(m + 1), whose series has the coefficients 2/(2k + 1).
    const SERIES: [[f64; 2]; 5] = {
        let (mut terms, mut order) = ([[0.0; 2]; 5], 0);
        while order < 10 {
            terms[order / 2][order % 2] = 2.0 / (2 * order + 1) as f64;
            order += 1;
        }
        terms
    };
    // The mantissa is taken between √½ and √2, where the series is short.
    let lowest = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits() + (1.0_f64.to_bits() - lowest);
    let power = f64::from_bits(ROUNDER.to_bits() | shifted >> MANTISSA_BITS) - (ROUNDER + EXPONENT_BIAS as f64);
    let mantissa = f64::from_bits((shifted & ((1 << MANTISSA_BITS) - 1)) + lowest);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    power * std::f64::consts::LN_2 + ratio * polynomial(ratio * ratio, SERIES)
}

#[cfg(test)]
mod tests {
    use crate::numeric::testing::assert_close;

    #[test]
    fn they_agree_with_the_standard_library_over_the_whole_range() {
        for x in (-70_000..70_000).map(|step| f64::from(step) * 0.010_007 + 1e-3) {
            assert_close(super::exp(x), x.exp(), 1e-15);
            assert_close(super::ln(x.exp()), x.exp().ln(), 1e-15);
        }
        assert!(super::exp(-1e9) < 1e-307 && super::exp(1e9) > 1e307 && super::ln(0.0) < -708.0);
    }
}
