//! Tests of the whole product, through the library and the command. They are one program, so they link once.

mod command;
mod dependence;
mod diagnostics;
mod distributions;
mod documents;
mod editor;
mod fits;
mod format;
mod fuzz;
mod import;
mod language;
mod layers;
mod limits;
mod load;
mod markov;
mod networks;
mod open_psa;
mod pictures;
mod random_models;
mod semi_markov;
mod simulation;
mod support;
mod systems;
mod time_dependent;
mod uncertainty;
mod workflow;
