//! What `run`, `explain` and `verify` do with the reports of a model. Nothing else in `evaluate` uses this folder.

mod cut_sets;
pub(super) mod explain;
pub(crate) mod part_figures;
pub(super) mod queries;
pub(super) mod run;
mod shortfalls;
mod study;
mod tables;
pub(crate) mod verify;
