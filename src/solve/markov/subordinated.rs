//! The Markov chain that runs while one delay is pending: where it stands when the delay ends, and how long it has spent
//! in each state. Short times are solved by uniformization and long ones by squaring, both with positive terms only.

use crate::numeric::sparse::Sparse;

/// Terms of the series beyond the longest path. With at most one expected jump, the next is below 1e-19 of the sum.
const EXTRA_TERMS: usize = 20;

/// What has happened by some time, for each state.
#[derive(Clone)]
pub struct Occupancy {
    pub probability: Vec<f64>,
    pub time_spent: Vec<f64>,
}

impl Occupancy {
    fn zero(size: usize) -> Self {
        Self { probability: vec![0.0; size], time_spent: vec![0.0; size] }
    }

    fn in_state(state: usize, size: usize) -> Self {
        let mut start = Self::zero(size);
        start.probability[state] = 1.0;
        start
    }

    fn add(&mut self, weight: f64, other: &Self) {
        let add =
            |sum: &mut [f64], terms: &[f64]| sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term);
        add(&mut self.probability, &other.probability);
        add(&mut self.time_spent, &other.time_spent);
    }

    /// After a further step, which is given from each state. Rescaling keeps rounding from growing with the time.
    fn followed_by(&self, step: &[Self]) -> Self {
        let mut next = Self { probability: vec![0.0; step.len()], time_spent: self.time_spent.clone() };
        for (&probability, row) in self.probability.iter().zip(step).filter(|(probability, _)| **probability > 0.0) {
            next.add(probability, row);
        }
        let total: f64 = next.probability.iter().sum();
        next.probability.iter_mut().for_each(|probability| *probability /= total);
        next
    }
}

/// The mean occupancy from state 0, over some finite times with their weights. `pace` exceeds every rate of leaving.
pub fn mean_occupancy(rates: &Sparse, pace: f64, times: &[(f64, f64)]) -> Occupancy {
    let (size, longest) = (rates.size(), times.iter().map(|&(time, _)| pace * time).fold(0.0, f64::max));
    let first = (0..size).map(|state| uniformized(rates, pace, Occupancy::in_state(state, size), 1.0)).collect();
    let mut steps: Vec<(f64, Vec<Occupancy>)> = vec![(1.0, first)];
    while let Some((jumps, step)) = steps.last().filter(|(jumps, _)| 2.0 * jumps <= longest) {
        steps.push((2.0 * jumps, step.iter().map(|row| row.followed_by(step)).collect()));
    }
    let mut mean = Occupancy::zero(size);
    for &(time, weight) in times {
        let (mut reached, mut left) = (Occupancy::in_state(0, size), pace * time);
        for (jumps, step) in steps.iter().rev() {
            if left >= *jumps {
                (reached, left) = (reached.followed_by(step), left - jumps);
            }
        }
        mean.add(weight, &uniformized(rates, pace, reached, left));
    }
    mean
}

/// After the further time in which `jumps`, at most 1, are expected of the uniformized chain.
fn uniformized(rates: &Sparse, pace: f64, start: Occupancy, jumps: f64) -> Occupancy {
    let size = rates.size();
    let mut poisson = vec![(-jumps).exp()];
    (1..size + EXTRA_TERMS).for_each(|count| poisson.push(poisson[count - 1] * jumps / count as f64));
    let mut beyond = vec![0.0; poisson.len()];
    (1..poisson.len()).rev().for_each(|count| beyond[count - 1] = beyond[count] + poisson[count]);
    let (mut now, leaving) = (start.probability, rates.row_sums());
    let mut result = Occupancy { probability: vec![0.0; size], time_spent: start.time_spent };
    for (exactly, more) in poisson.into_iter().zip(beyond) {
        let mut next = vec![0.0; size];
        for (state, &probability) in now.iter().enumerate().filter(|(_, probability)| **probability > 0.0) {
            result.probability[state] += exactly * probability;
            result.time_spent[state] += more * probability / pace;
            next[state] += probability * (1.0 - leaving[state] / pace);
            rates.row(state).for_each(|(target, rate)| next[target] += probability * rate / pace);
        }
        now = next;
    }
    result
}
