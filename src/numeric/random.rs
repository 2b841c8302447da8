//! Random streams that depend on nothing but a seed and what they are for.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

/// Keeps a point off the ends of its stratum, and so off 0 and 1, where a quantile may be infinite.
const END_GAP: f64 = 1e-12;

pub type Stream = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream of one batch of draws for one purpose.
pub fn stream(seed: u64, purpose: &str, batch: usize) -> Stream {
    // FNV-1a, written out since the same seed must give the same draws on every platform.
    let bytes = seed.to_le_bytes().into_iter().chain((batch as u64).to_le_bytes()).chain(purpose.bytes());
    Stream::seed_from_u64(
        bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)),
    )
}

/// One point strictly inside each of `count` equal parts of (0, 1), in random order: a column of a Latin hypercube.
pub fn stratified(stream: &mut Stream, count: usize) -> Vec<f64> {
    let mut points: Vec<f64> = (0..count)
        .map(|part| (part as f64 + stream.random::<f64>().clamp(END_GAP, 1.0 - END_GAP)) / count as f64)
        .collect();
    points.shuffle(stream);
    points
}
