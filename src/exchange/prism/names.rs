//! Names that PRISM and Storm accept.

use crate::exchange::unique::{Taken, take};

/// The keywords of both tools, and the labels that they define themselves.
const RESERVED: &str = "A bool ceil clock const ctmc ctmdp C deadlock double dtmc E endinit endinvariant endmodule \
    endobservables endplayer endrewards endsystem false filter floor formula func F global G init int invariant I label \
    log ma max mdp min mod module nondeterministic observable observables of player Pmax Pmin pomdp popta pow prob \
    probabilistic pta P rate rewards Rmax Rmin round R smg stochastic system S true U W X";

pub struct Names(Taken);

impl Default for Names {
    fn default() -> Self {
        Self(RESERVED.split_whitespace().map(|word| (word.to_owned(), 1)).collect())
    }
}

impl Names {
    /// The free name nearest to the wanted one.
    pub fn name(&mut self, wanted: &str) -> String {
        let words: Vec<&str> =
            wanted.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
        let plain = words.join("_");
        take(
            &mut self.0,
            if plain.starts_with(|first: char| first.is_ascii_alphabetic()) { plain } else { format!("x{plain}") },
        )
    }
}
