//! The life that the values of a fit describe: that of one population, or a mixture in which some may never fail.

use super::life::{FittedLife, Values};
use crate::ir::fit::LifeFamily;
use crate::ir::life_model::{LifeModel, MAX_POPULATIONS};
use crate::numeric::first_where;

#[derive(Clone, Copy)]
pub struct Population {
    pub life: FittedLife,
    pub share: f64,
    pub ln_share: f64,
}

#[derive(Clone, Copy)]
pub struct Life {
    populations: [Population; MAX_POPULATIONS],
    count: usize,
    /// The share that never fails.
    pub immune: f64,
}

/// The logarithm of the sum of the exponentials of some terms.
#[inline]
pub fn ln_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let add = |sum: f64, term: f64| match sum.min(term) {
        f64::NEG_INFINITY => sum.max(term),
        smaller => sum.max(term) + (smaller - sum.max(term)).exp().ln_1p(),
    };
    terms.reduce(add).unwrap_or(f64::NEG_INFINITY)
}

impl Life {
    /// `None` if the values are out of range.
    pub fn new(family: LifeFamily, model: &LifeModel, values: &Values, unit: f64) -> Option<Self> {
        let first = Population { life: FittedLife::new(family, values, unit)?, share: 1.0, ln_share: 0.0 };
        let mut life = Self { populations: [first; MAX_POPULATIONS], count: model.populations, immune: 0.0 };
        if model.is_mixture() {
            let shares = &values[model.shares()];
            let rest = 1.0 - shares.iter().sum::<f64>();
            for (number, population) in life.populations[..life.count].iter_mut().enumerate() {
                let share = Some(shares.get(number).copied().unwrap_or(rest)).filter(|&share| share > 0.0)?;
                *population = Population {
                    life: FittedLife::new(family, &values[model.first_of(number)..], unit)?,
                    share,
                    ln_share: share.ln(),
                };
            }
            life.immune = if model.is_limited { rest } else { 0.0 };
        }
        Some(life)
    }

    #[inline]
    pub fn populations(&self) -> &[Population] {
        &self.populations[..self.count]
    }

    /// The one population, unless it is a mixture.
    #[inline]
    pub fn single(&self) -> Option<&FittedLife> {
        (self.count == 1 && self.immune == 0.0).then_some(&self.populations[0].life)
    }

    pub fn medians(&self) -> impl Iterator<Item = f64> {
        self.populations().iter().map(|own| own.life.inverse(std::f64::consts::LN_2))
    }

    #[inline]
    pub fn cumulative_hazard(&self, age: f64) -> f64 {
        match self.single() {
            Some(life) => life.cumulative_hazard(age),
            None if age == 0.0 => 0.0,
            None => self.mixed_cumulative_hazard(age),
        }
    }

    /// From the smaller of the shares that have and have not failed, which keeps its digits.
    fn mixed_cumulative_hazard(&self, age: f64) -> f64 {
        let hazards = || self.populations().iter().map(|own| (own, own.life.cumulative_hazard(age)));
        match hazards().map(|(own, hazard)| -own.share * (-hazard).exp_m1()).sum::<f64>() {
            failed @ ..0.5 => -(-failed).ln_1p(),
            _ => -ln_sum(hazards().map(|(own, hazard)| own.ln_share - hazard).chain([self.immune.ln()])),
        }
    }

    pub fn survival(&self, age: f64) -> f64 {
        (-self.cumulative_hazard(age)).exp()
    }

    /// The share of the lives that `normal` and `gumbel` put below zero.
    pub fn negative_share(&self) -> f64 {
        self.populations().iter().map(|own| own.share * own.life.family.at(0.0).probability()).sum()
    }

    /// The age at which the cumulative hazard reaches a level.
    pub fn age_at(&self, level: f64) -> f64 {
        match self.single() {
            Some(life) => life.age_at(level),
            None if level >= -self.immune.ln() => f64::INFINITY,
            None => first_where(|age| Ok::<_, ()>(self.cumulative_hazard(age) >= level)).unwrap_or(f64::INFINITY),
        }
    }

    /// The same, but it may be negative for one population of `normal` or `gumbel`.
    pub fn inverse(&self, level: f64) -> f64 {
        self.single().map_or_else(|| self.age_at(level), |life| life.inverse(level))
    }
}
