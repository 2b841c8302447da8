//! Questions about nodes, which are compiled to a Bayesian network.

pub(super) mod compile;
pub(super) mod decomposition;
mod inference;
