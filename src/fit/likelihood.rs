//! The log-likelihood of censored and truncated lives, or of the successive runs of units under Kijima's virtual age.
//!
//! An interval-censored failure of a repaired unit has a latent time, on which its later virtual ages depend. Those
//! times are either given, or integrated out by a forward filter whose distribution is compressed to a Gauss rule.

use nalgebra::DMatrix;

use super::life::{FittedLife, Values};
use super::populations::{Life, ln_sum};
use crate::ir::fit::{Ending, LifeFamily, Observation, Parameter};
use crate::ir::life_model::{LifeModel, Q, Term};
use crate::ir::structure::Kijima;
use crate::numeric::quadrature::QuadratureRule;

/// An interval that adds less than this share to the cumulative hazard would lose three digits to subtraction.
const NARROW_INTERVAL: f64 = 1e-3;
/// The Stieltjes procedure stops at a norm below this share of the mean, where the distribution has no more points.
const BREAKDOWN: f64 = 1e-7;
/// Guards against a matrix with NaN, on which the eigenvalue iteration would not end.
const MAX_EIGEN_ITERATIONS: usize = 1000;

/// The rows of a renewal fit are in order, unit by unit, and their counts are only weights.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub family: LifeFamily,
    pub renewal: Option<Kijima>,
    pub model: &'a LifeModel,
    pub rows: &'a [Observation],
    pub unit: f64,
}

/// The treatment of the latent failure times.
#[derive(Clone, Copy)]
pub enum LatentTimes<'a> {
    /// Each is at this quantile of its interval, in order. Those past the end of the list are at the median.
    At(&'a [f64]),
    /// They are integrated out, with a rule on (0, 1), keeping the virtual age at this many points.
    Integrated(&'a [(f64, f64)], usize),
}

/// Gauss-Legendre points and weights on (0, 1), moved by the quintic smoothstep towards both ends, where a quantile
/// function is not smooth.
pub fn latent_time_rule(points: usize) -> Vec<(f64, f64)> {
    let crowd = |(u, weight): (f64, f64)| {
        (u.powi(3) * (10.0 - 15.0 * u + 6.0 * u * u), weight * 30.0 * (u * (1.0 - u)).powi(2))
    };
    let QuadratureRule { nodes, weights } = QuadratureRule::gauss(points);
    nodes.into_iter().zip(weights).map(crowd).collect()
}

/// One run of a unit that starts at a virtual age.
pub struct Run<'a> {
    pub life: &'a Life,
    /// Its times have been divided by the factor by which its conditions stretch them.
    pub row: &'a Observation,
    pub ln_stretch: f64,
    pub age: f64,
}

impl Run<'_> {
    /// The cumulative hazard at the start of the observation.
    #[inline]
    pub fn entry_cumulative_hazard(&self) -> f64 {
        self.life.cumulative_hazard(self.age + self.row.entry)
    }

    #[inline]
    fn ln_likelihood(&self) -> f64 {
        let of_ending = match self.life.single() {
            Some(life) => self.ln_chance_under(life),
            None => {
                let immune = (self.life.immune > 0.0 && !self.row.is_failure()).then(|| self.life.immune.ln());
                ln_sum(
                    self.life
                        .populations()
                        .iter()
                        .map(|own| own.ln_share + self.ln_chance_under(&own.life))
                        .chain(immune),
                )
            }
        };
        self.entry_cumulative_hazard() + of_ending
    }

    /// The log-probability or log-density of its ending, in one population.
    #[inline]
    pub fn ln_chance_under(&self, life: &FittedLife) -> f64 {
        let age = self.age;
        match self.row.ending {
            Ending::Failed(time) => life.ln_density(age + time) - self.ln_stretch,
            Ending::Survived(time) => -life.cumulative_hazard(age + time),
            Ending::Between(after, by) => {
                let before = life.cumulative_hazard(age + after);
                let gained = life.cumulative_hazard(age + by) - before;
                let narrow = (gained <= NARROW_INTERVAL * before.min(1.0))
                    .then(|| life.ln_narrow_probability(age + after, by - after));
                narrow.flatten().unwrap_or_else(|| (-(-gained).exp_m1()).ln() - before)
            }
        }
    }

    /// The length of the run. A latent failure time is at the quantile `share` of its interval.
    fn length(&self, share: f64) -> f64 {
        let Ending::Between(after, by) = self.row.ending else { return self.row.end() };
        let before = self.life.cumulative_hazard(self.age + after);
        let level = before - (share * (before - self.life.cumulative_hazard(self.age + by)).exp_m1()).ln_1p();
        (self.life.age_at(level) - self.age).max(after).min(by)
    }
}

impl Sample<'_> {
    /// With factors, the life at their means.
    pub fn life(&self, values: Values) -> Option<Life> {
        Life::new(self.family, self.model, &values, self.unit)
    }

    /// The places of all the parameters, in the order of a report.
    pub fn places(&self) -> Vec<usize> {
        self.model
            .terms(self.family, self.renewal.is_some())
            .into_iter()
            .filter_map(|term| self.place_of(term))
            .collect()
    }

    pub fn place_of(&self, term: Term) -> Option<usize> {
        self.model.place_of(self.family, term)
    }

    pub fn term_at(&self, place: usize) -> Term {
        self.model.term_at(self.family, place).unwrap_or(Parameter::Q.into())
    }

    /// The logarithm of the factor by which the conditions of a row stretch its time.
    #[inline]
    pub fn ln_stretch(&self, values: &Values, row: &Observation) -> f64 {
        let slopes = &values[self.model.slopes()];
        self.model
            .factors
            .iter()
            .zip(slopes)
            .fold(0.0, |sum, (factor, slope)| sum + slope * factor.deviations[row.group as usize].0)
    }

    /// Populations are known by the order of their medians, since the likelihood does not tell them apart.
    pub fn is_in_order(&self, values: Values) -> bool {
        self.model.populations == 1 || self.life(values).is_some_and(|life| life.medians().is_sorted())
    }

    /// The number of latent failure times that the likelihood depends on.
    pub fn latent_time_count(&self) -> usize {
        let is_latent =
            |pair: &&[Observation]| matches!(pair[0].ending, Ending::Between(..)) && pair[0].asset == pair[1].asset;
        if self.renewal.is_some() { self.rows.windows(2).filter(is_latent).count() } else { 0 }
    }

    pub fn has_density_at_zero(&self) -> bool {
        matches!(self.family, LifeFamily::Exponential | LifeFamily::Normal | LifeFamily::Gumbel)
    }

    /// The positions of the runs that fail as they start.
    pub fn empty_runs(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&position| self.rows[position].ending == Ending::Failed(0.0))
    }

    /// The first run of no length, if its density is zero or has no bound as `q` and its virtual age near 0.
    pub fn singular_run(&self) -> Option<usize> {
        self.empty_runs().next().filter(|_| !self.has_density_at_zero())
    }

    /// The first failure at a virtual age of zero. `q` is `None` if it is not fixed.
    pub fn failure_at_zero(&self, q: Option<f64>) -> Option<usize> {
        let keeps_age = self.renewal.is_some() && q != Some(0.0);
        self.empty_runs().find(|&position| {
            let mut earlier =
                self.rows[..position].iter().rev().take_while(|row| row.asset == self.rows[position].asset);
            !keeps_age || earlier.all(|row| row.end() == 0.0)
        })
    }

    /// The run whose likelihood is zero, if there is just one.
    pub fn impossible_run(&self, values: Values) -> Option<usize> {
        let mut are_possible = Vec::new();
        self.each_run(&self.life(values)?, &values, &[], |run| are_possible.push(run.ln_likelihood().is_finite()));
        let mut impossible = (0..are_possible.len()).filter(|&position| !are_possible[position]);
        impossible.next().filter(|_| impossible.next().is_none())
    }

    pub fn age_after(&self, age: f64, length: f64, q: f64) -> f64 {
        match self.renewal {
            None => 0.0,
            Some(Kijima::LastRun) => age + q * length,
            Some(Kijima::WholeAge) => q * (age + length),
        }
    }

    /// Visits each run at its virtual age.
    #[inline]
    pub fn each_run(&self, life: &Life, values: &Values, shares: &[f64], mut visit: impl FnMut(&Run<'_>)) {
        if !self.model.factors.is_empty() {
            for group in self.rows.chunk_by(|a, b| a.group == b.group) {
                let ln_stretch = self.ln_stretch(values, &group[0]);
                let factor = (-ln_stretch).exp();
                group.iter().for_each(|row| visit(&Run { life, row: &row.stretched(factor), ln_stretch, age: 0.0 }));
            }
            return;
        }
        let (q, mut age, mut shares) = (values[Q], 0.0, shares.iter().copied());
        for (position, row) in self.rows.iter().enumerate() {
            let run = Run { life, row, ln_stretch: 0.0, age };
            visit(&run);
            age = match row.ending {
                _ if self.renewal.is_none()
                    || self.rows.get(position + 1).is_none_or(|next| next.asset != row.asset) =>
                {
                    0.0
                }
                Ending::Between(..) => self.age_after(age, run.length(shares.next().unwrap_or(0.5)), q),
                _ => self.age_after(age, row.end(), q),
            };
        }
    }

    /// The log-likelihood in the model's own unit of time. It is minus infinity for values that are out of range.
    pub fn ln_likelihood(&self, values: Values, moments: LatentTimes<'_>) -> f64 {
        let Some(life) = self.life(values) else { return f64::NEG_INFINITY };
        let mut sum = CompensatedSum::default();
        match moments {
            LatentTimes::At(shares) => {
                self.each_run(&life, &values, shares, |run| sum.add(run.row.count * run.ln_likelihood()))
            }
            LatentTimes::Integrated(rule, kept) => {
                self.rows
                    .chunk_by(|a, b| a.asset == b.asset)
                    .for_each(|history| sum.add(self.filter(&life, values[Q], history, rule, kept)));
            }
        }
        Some(sum.total + sum.lost).filter(|sum| sum.is_finite()).unwrap_or(f64::NEG_INFINITY)
    }

    /// The log-likelihood of one unit by a forward filter, which holds the distribution of its virtual age given its
    /// history so far as weighted points.
    fn filter(&self, life: &Life, q: f64, history: &[Observation], rule: &[(f64, f64)], kept: usize) -> f64 {
        let (mut ages, mut total) = (vec![(0.0, 1.0)], 0.0);
        for (position, row) in history.iter().enumerate() {
            let terms: Vec<f64> =
                ages.iter().map(|&(age, _)| Run { life, row, ln_stretch: 0.0, age }.ln_likelihood()).collect();
            let largest = terms.iter().copied().fold(f64::NEG_INFINITY, f64::max);
            ages.iter_mut().zip(terms).for_each(|((_, weight), term)| *weight *= (term - largest).exp());
            let mass: f64 = ages.iter().map(|(_, weight)| weight).sum();
            total += row.count * (largest + mass.ln());
            if !total.is_finite() || position + 1 == history.len() {
                break;
            }
            let shares = if matches!(row.ending, Ending::Between(..)) && q > 0.0 { rule } else { &[(0.5, 1.0)] };
            let after = |&(age, weight): &(f64, f64)| {
                shares.iter().map(move |&(share, own)| {
                    (self.age_after(age, Run { life, row, ln_stretch: 0.0, age }.length(share), q), weight * own / mass)
                })
            };
            ages = gauss_rule_of(ages.iter().flat_map(after).collect(), kept);
        }
        total
    }
}

/// Compensated summation, since plain rounding would drown a finite difference of the likelihood.
#[derive(Default)]
struct CompensatedSum {
    total: f64,
    lost: f64,
}

impl CompensatedSum {
    #[inline]
    fn add(&mut self, term: f64) {
        let sum = self.total + term;
        let from_term = sum - self.total;
        self.lost += (self.total - (sum - from_term)) + (term - from_term);
        self.total = sum;
    }
}

/// The Gauss rule of a discrete distribution, by the Stieltjes procedure and the Golub-Welsch algorithm: `kept` points
/// that match twice as many moments. It is made in the fourth root of the age, in which a power of a small age is
/// smooth enough.
fn gauss_rule_of(points: Vec<(f64, f64)>, kept: usize) -> Vec<(f64, f64)> {
    if points.len() <= kept {
        return points;
    }
    let roots: Vec<f64> = points.iter().map(|(age, _)| age.sqrt().sqrt()).collect();
    let mass: f64 = points.iter().map(|(_, weight)| weight).sum();
    let mut current: Vec<f64> = points.iter().map(|(_, weight)| (weight / mass).sqrt()).collect();
    let (mut previous, mut diagonal, mut off_diagonal) = (vec![0.0; roots.len()], Vec::new(), vec![0.0]);
    while diagonal.len() < kept {
        let centre: f64 = roots.iter().zip(&current).map(|(root, own)| root * own * own).sum();
        let link = off_diagonal[off_diagonal.len() - 1];
        previous
            .iter_mut()
            .zip(roots.iter().zip(&current))
            .for_each(|(next, (root, own))| *next = (root - centre) * own - link * *next);
        let length = previous.iter().map(|next| next * next).sum::<f64>().sqrt();
        diagonal.push(centre);
        if length.is_nan() || length <= BREAKDOWN * centre {
            break;
        }
        previous.iter_mut().for_each(|next| *next /= length);
        off_diagonal.push(length);
        std::mem::swap(&mut previous, &mut current);
    }
    let entry = |row: usize, column: usize| match row.abs_diff(column) {
        0 => diagonal[row],
        1 => off_diagonal[row.max(column)],
        _ => 0.0,
    };
    let Some(eigen) =
        DMatrix::from_fn(diagonal.len(), diagonal.len(), entry).try_symmetric_eigen(f64::EPSILON, MAX_EIGEN_ITERATIONS)
    else {
        return vec![(f64::NAN, mass)];
    };
    eigen
        .eigenvalues
        .iter()
        .zip(eigen.eigenvectors.row(0).iter())
        .map(|(root, first)| (root.powi(4), mass * first * first))
        .collect()
}
