//! The statistics of uncertain values, from joint draws of parameters and nodes.

mod cut_sets;
pub(super) mod draws;
mod importance;
pub(super) mod inputs;
mod limits;
mod parameters;
mod precision;
mod propagation;
mod sample;
mod statistics;
