//! Measures: their models with numbers put in, and the questions that go to the solvers.

pub(super) mod bind;
pub(super) mod bound;
mod measure;
pub(super) mod requests;
pub(super) mod subjects;
