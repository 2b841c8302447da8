//! The logarithm of the likelihood of independent lives, or of the successive runs of repaired units.

use nalgebra::DMatrix;

use super::life::{Life, Q, Values};
use crate::ir::fit::{Ending, LifeFamily, Observation};
use crate::ir::structure::Kijima;
use crate::numeric::quadrature::QuadratureRule;

/// The rows of a renewal fit are in order, unit by unit, and their counts are only weights.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub family: LifeFamily,
    pub renewal: Option<Kijima>,
    pub rows: &'a [Observation],
    pub unit: f64,
}

/// What to do about the unknown moments of failure, on which the later virtual ages depend.
#[derive(Clone, Copy)]
pub enum Moments<'a> {
    /// Each is at this share of its interval's probability, in order. Past the end of the list, at a half.
    At(&'a [f64]),
    /// They are integrated out, with a rule on (0, 1), keeping the virtual age at this many points.
    Integrated(&'a [(f64, f64)], usize),
}

/// Points and weights on (0, 1) that crowd towards both ends, where a quantile function is not smooth.
pub fn rule_for_moments(points: usize) -> Vec<(f64, f64)> {
    let crowd = |(u, weight): (f64, f64)| {
        (u.powi(3) * (10.0 - 15.0 * u + 6.0 * u * u), weight * 30.0 * (u * (1.0 - u)).powi(2))
    };
    let QuadratureRule { nodes, weights } = QuadratureRule::gauss(points);
    nodes.into_iter().zip(weights).map(crowd).collect()
}

/// One run of a unit that starts at a virtual age.
pub struct Run<'a> {
    pub life: &'a Life,
    pub row: &'a Observation,
    pub age: f64,
}

impl Run<'_> {
    /// The cumulative hazard at the start of the observation.
    #[inline]
    pub fn worn_at_entry(&self) -> f64 {
        self.life.worn(self.age + self.row.entry)
    }

    #[inline]
    fn ln_likelihood(&self) -> f64 {
        let Self { life, row, age } = *self;
        self.worn_at_entry()
            + match row.ending {
                Ending::Failed(time) => life.ln_density(age + time),
                Ending::Survived(time) => -life.worn(age + time),
                Ending::Between(after, by) => {
                    let before = life.worn(age + after);
                    let gained = life.worn(age + by) - before;
                    let narrow =
                        (gained <= 1e-3 * before.min(1.0)).then(|| life.ln_chance_of_narrow(age + after, by - after));
                    narrow.flatten().unwrap_or_else(|| (-(-gained).exp_m1()).ln() - before)
                }
            }
    }

    /// How long it ran. An unknown moment of failure is at this share of its interval's probability.
    fn length(&self, share: f64) -> f64 {
        let Ending::Between(after, by) = self.row.ending else { return self.row.end() };
        let before = self.life.worn(self.age + after);
        let level = before - (share * (before - self.life.worn(self.age + by)).exp_m1()).ln_1p();
        (self.life.age_at(level) - self.age).max(after).min(by)
    }
}

impl Sample<'_> {
    pub fn life(&self, values: Values) -> Option<Life> {
        Life::new(self.family, values, self.unit)
    }

    /// How many unknown moments of failure the likelihood depends on.
    pub fn hidden_moments(&self) -> usize {
        let is_hidden =
            |pair: &&[Observation]| matches!(pair[0].ending, Ending::Between(..)) && pair[0].asset == pair[1].asset;
        if self.renewal.is_some() { self.rows.windows(2).filter(is_hidden).count() } else { 0 }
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

    /// The first failure at a virtual age of zero. `q` is nothing if it is not held.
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
        self.each_run(&self.life(values)?, values[Q], &[], |run| are_possible.push(run.ln_likelihood().is_finite()));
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
    pub fn each_run(&self, life: &Life, q: f64, shares: &[f64], mut visit: impl FnMut(&Run<'_>)) {
        let (mut age, mut shares) = (0.0, shares.iter().copied());
        for (position, row) in self.rows.iter().enumerate() {
            let run = Run { life, row, age };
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

    /// In the model's own unit of time. Minus infinity for values that are out of range.
    pub fn ln_likelihood(&self, values: Values, moments: Moments<'_>) -> f64 {
        let Some(life) = self.life(values) else { return f64::NEG_INFINITY };
        let mut sum = Compensated::default();
        match moments {
            Moments::At(shares) => {
                self.each_run(&life, values[Q], shares, |run| sum.add(run.row.count * run.ln_likelihood()))
            }
            Moments::Integrated(rule, kept) => {
                self.rows
                    .chunk_by(|a, b| a.asset == b.asset)
                    .for_each(|history| sum.add(self.filter(&life, values[Q], history, rule, kept)));
            }
        }
        Some(sum.total + sum.lost).filter(|sum| sum.is_finite()).unwrap_or(f64::NEG_INFINITY)
    }

    /// Follows the distribution of one unit's virtual age, given its history so far, as points with weights.
    fn filter(&self, life: &Life, q: f64, history: &[Observation], rule: &[(f64, f64)], kept: usize) -> f64 {
        let (mut ages, mut total) = (vec![(0.0, 1.0)], 0.0);
        for (position, row) in history.iter().enumerate() {
            let terms: Vec<f64> = ages.iter().map(|&(age, _)| Run { life, row, age }.ln_likelihood()).collect();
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
                    (self.age_after(age, Run { life, row, age }.length(share), q), weight * own / mass)
                })
            };
            ages = condensed(ages.iter().flat_map(after).collect(), kept);
        }
        total
    }
}

/// Sums many terms without the rounding that would drown a finite difference.
#[derive(Default)]
struct Compensated {
    total: f64,
    lost: f64,
}

impl Compensated {
    #[inline]
    fn add(&mut self, term: f64) {
        let sum = self.total + term;
        let from_term = sum - self.total;
        self.lost += (self.total - (sum - from_term)) + (term - from_term);
        self.total = sum;
    }
}

/// The Gauss rule of a discrete distribution, by the Stieltjes procedure: so many points with twice as many of its
/// moments. It is made in the fourth root of the age, in which a power of a small age is smooth enough.
fn condensed(points: Vec<(f64, f64)>, kept: usize) -> Vec<(f64, f64)> {
    if points.len() <= kept {
        return points;
    }
    let roots: Vec<f64> = points.iter().map(|(age, _)| age.sqrt().sqrt()).collect();
    let mass: f64 = points.iter().map(|(_, weight)| weight).sum();
    let mut current: Vec<f64> = points.iter().map(|(_, weight)| (weight / mass).sqrt()).collect();
    let (mut previous, mut centres, mut links) = (vec![0.0; roots.len()], Vec::new(), vec![0.0]);
    while centres.len() < kept {
        let centre: f64 = roots.iter().zip(&current).map(|(root, own)| root * own * own).sum();
        let link = links[links.len() - 1];
        previous
            .iter_mut()
            .zip(roots.iter().zip(&current))
            .for_each(|(next, (root, own))| *next = (root - centre) * own - link * *next);
        let length = previous.iter().map(|next| next * next).sum::<f64>().sqrt();
        centres.push(centre);
        if length.is_nan() || length <= 1e-7 * centre {
            break;
        }
        previous.iter_mut().for_each(|next| *next /= length);
        links.push(length);
        std::mem::swap(&mut previous, &mut current);
    }
    let entry = |row: usize, column: usize| match row.abs_diff(column) {
        0 => centres[row],
        1 => links[row.max(column)],
        _ => 0.0,
    };
    let Some(eigen) = DMatrix::from_fn(centres.len(), centres.len(), entry).try_symmetric_eigen(f64::EPSILON, 1000)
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
