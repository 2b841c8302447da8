//! Tests of the whole product, through the library and the command. They are one program, so they link once.

mod command;
mod diagnostics;
mod distributions;
mod documents;
mod language;
mod layers;
mod markov;
mod semi_markov;
mod support;
mod time_dependent;
