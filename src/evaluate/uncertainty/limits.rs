//! The sizes and limits of sampling that several steps of it share.

/// Each batch is a Latin hypercube of its own, so the spread between batches gives an unbiased error.
pub const BATCH: usize = 64;
/// The most batches if each draw takes long to solve.
pub const MAX_BATCHES_IF_COSTLY: usize = 512;
/// Bounds the memory of all the expressions that are sampled together.
pub const MAX_VALUES: usize = 8_000_000;
/// A goal is unreachable if the most draws would reach neither it nor this precision, which is still of some use.
pub const USEFUL_PRECISION: f64 = 0.05;
/// Sampling stops here if its goal is unreachable, so that the user learns that soon.
pub const MAX_VALUES_IF_UNREACHABLE: usize = 131_072;
