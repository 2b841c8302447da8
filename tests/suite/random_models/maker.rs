//! What the generators of random models share.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

pub struct Maker {
    pub random: StdRng,
    pub text: String,
}

impl Maker {
    pub fn new(seed: u64) -> Self {
        Self { random: StdRng::seed_from_u64(seed), text: String::new() }
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.random_bool(probability)
    }

    pub fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        *options.choose(&mut self.random).unwrap()
    }

    /// Log-uniform, with two digits.
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        format!("{:.1e}", self.random.random_range(low.ln()..high.ln()).exp()).parse().unwrap()
    }

    pub fn line(&mut self, line: impl AsRef<str>) {
        self.text += &format!("{}\n", line.as_ref());
    }
}
