//! The part of a mean life that lies beyond what a sample shows, roughly, by the midpoint rule in the cumulative
//! hazard.

use super::Distribution;
use crate::numeric::tail::LONGEST_LIFE;

/// One life in a billion passes this cumulative hazard, so no simulation can count on meeting a longer one.
const UNSEEN_LEVEL: usize = 21;
/// Beyond this cumulative hazard even [`LONGEST_LIFE`] adds nothing to a mean.
const LAST_LEVEL: usize = 100;
/// The tail of a named family falls steadily, so it is followed only until a step adds this share of the mean.
const NEGLIGIBLE_STEP: f64 = 1e-12;

/// The integral of the survival in steps of one in the cumulative hazard, by the midpoint rule.
pub struct FarTail {
    /// For each step, the age at which it ends and what it adds to the mean.
    steps: Vec<(f64, f64)>,
}

impl FarTail {
    pub fn new(distribution: &Distribution) -> Self {
        let is_named = matches!(distribution, Distribution::Family(_) | Distribution::Positive(_));
        let (mut steps, mut age, mut mean) = (Vec::new(), 0.0, 0.0);
        for level in (1..=LAST_LEVEL).map(|level| level as f64) {
            // A hazard that cannot be followed further tells nothing of its tail.
            let Ok(next) = distribution.age_after(0.0, level, LONGEST_LIFE) else { break };
            let added = (next.min(LONGEST_LIFE) - age) * (0.5 - level).exp();
            (age, mean) = (next.min(LONGEST_LIFE), mean + added);
            steps.push((age, added));
            if age == LONGEST_LIFE || is_named && added <= NEGLIGIBLE_STEP * mean {
                break;
            }
        }
        Self { steps }
    }

    /// The age at which the cumulative hazard is 1.
    pub fn typical_life(&self) -> f64 {
        self.steps.first().map_or(0.0, |&(age, _)| age)
    }

    /// The age beyond which at most this share of the mean lies.
    pub fn age_leaving(&self, share: f64) -> f64 {
        let (mean, mut beyond) = (self.steps.iter().map(|(_, added)| added).sum::<f64>(), 0.0);
        let is_needed = |&&(_, added): &&(f64, f64)| {
            beyond += added;
            beyond > share * mean
        };
        self.steps.iter().rev().find(is_needed).map_or(0.0, |&(age, _)| age)
    }

    /// The greatest mean residual life at any age that a sample may be the first to pass.
    pub fn longest_residual_life(&self) -> f64 {
        let (mut beyond, mut longest) = (0.0, 0.0_f64);
        for (level, (_, added)) in self.steps.iter().enumerate().rev() {
            beyond += added;
            if level <= UNSEEN_LEVEL {
                longest = longest.max(beyond * (level as f64).exp());
            }
        }
        longest
    }
}
