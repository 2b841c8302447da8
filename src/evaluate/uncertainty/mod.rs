//! The statistics of uncertain values, from joint draws of parameters and nodes.

mod draws;
pub(super) mod inputs;
mod limits;
mod parameters;
mod precision;
mod sample;
mod statistics;
