//! The readings of a module with proof tests over any number of periods, by Arnoldi's method on the map of one period.
//!
//! A test leaves little memory of the periods before it, so the states just after all the tests lie in a space of a few
//! dimensions. Only its basis is stepped through a period. The first vector is the start, and the others have no
//! probability in all, so the reduced map conserves it exactly.

use nalgebra::{DMatrix, DVector};

use super::Resolution;
use super::radau::{Evolution, Step};
use super::resolvent::{Readings, Resolvent};
use crate::numeric::progression::Progression;

/// A module that needs more has a long memory, as when its repairs outlast many tests.
const MAX_DIMENSION: usize = 40;
/// Up to 2 to this power periods are followed, by which the rounding of a chance near 1 has grown to 1e-7.
const DOUBLINGS: usize = 30;

pub struct Periods {
    tests: Progression,
    /// For each vector of the basis, its readings during the period that starts from it.
    responses: Vec<Vec<Step>>,
    /// The maps of 1, 2, 4, … periods. The last coordinate is what an absorbing scheme has lost.
    powers: Vec<DMatrix<f64>>,
    start: DVector<f64>,
}

impl Periods {
    /// Nothing if a step fails, or the states after the tests fill too many dimensions.
    pub fn new(resolvent: &Resolvent, period: f64, shortest_repair: f64, resolution: &Resolution) -> Option<Self> {
        let (equations, ends) = (&resolvent.equations, resolution.steps_to(period, Some(shortest_repair)));
        let weights = DVector::from_vec(equations.squared_weights());
        let mut basis = vec![DVector::from_column_slice(&equations.start)];
        let mass = |vector: &DVector<f64>| {
            let Readings { down, up, .. } = equations.readings(|row| vector[row]);
            down + up
        };
        let (at_start, mut responses, mut columns) = (mass(&basis[0]), Vec::new(), Vec::<(Vec<f64>, f64)>::new());
        while basis.len() <= MAX_DIMENSION && at_start > 0.0 {
            let mut evolution = Evolution::new(basis[responses.len()].as_slice().to_vec(), resolvent);
            responses
                .push(ends.iter().map(|&end| evolution.step_to(end, resolvent, resolution)).collect::<Option<_>>()?);
            let lost = if resolvent.is_absorbing { evolution.readings.down } else { 0.0 };
            let (mut next, mut column) =
                (DVector::from_vec(equations.after_test(&evolution.unknowns)), vec![0.0; basis.len()]);
            // The second pass removes what rounding has left of the first.
            for _ in 0..2 {
                next.axpy(-mass(&next) / at_start, &basis[0], 1.0);
                for (vector, entry) in basis.iter().zip(&mut column).skip(1) {
                    let part = vector.component_mul(&weights).dot(&next);
                    next.axpy(-part, vector, 1.0);
                    *entry += part;
                }
            }
            column[0] = f64::from(columns.is_empty()) - lost / at_start;
            let rest = next.component_mul(&weights).dot(&next).sqrt();
            columns.push((column, lost));
            let periods = Self::reduced(&columns, equations.failed_at_start, period, Vec::new());
            // What is left out enters in proportion to the last coordinate.
            let last = periods.powers.iter().map(|power| power[(basis.len() - 1, 0)].abs()).fold(0.0, f64::max);
            if rest * if basis.len() == 1 { 1.0 } else { last } <= resolution.threshold() {
                return Some(Self { responses, ..periods });
            }
            columns.last_mut()?.0.push(rest);
            basis.push(next / rest);
        }
        None
    }

    /// From each column of the Hessenberg matrix, and what its vector loses in a period.
    fn reduced(columns: &[(Vec<f64>, f64)], lost: f64, period: f64, responses: Vec<Vec<Step>>) -> Self {
        let size = columns.len();
        let entry = |row: usize, column: usize| match columns.get(column) {
            None => f64::from(row == size),
            Some((_, lost)) if row == size => *lost,
            Some((entries, _)) => entries.get(row).copied().unwrap_or(0.0),
        };
        let map = DMatrix::from_fn(size + 1, size + 1, entry);
        let powers = std::iter::successors(Some(map), |power| Some(power * power)).take(DOUBLINGS).collect();
        let start = DVector::from_fn(size + 1, |row, _| if row == size { lost } else { f64::from(row == 0) });
        Self { tests: Progression::multiples_of(period), responses, powers, start }
    }

    /// The ends of the steps in each period up to a time.
    pub fn step_ends(&self, horizon: f64) -> Vec<f64> {
        let (inner, tests) = (&self.responses[0][1..], self.tests);
        let starts = (0..=tests.count_until(horizon) as usize).map(|count| tests.nth(count as f64));
        starts.flat_map(|start| inner.iter().map(move |step| start + step.from)).collect()
    }

    /// Whether it has settled by half the periods that are followed. One that keeps changing has no steady state within
    /// reach.
    pub fn settles(&self, tolerance: f64) -> bool {
        let [earlier, later] = [2, 1].map(|back| &self.powers[DOUBLINGS - back] * &self.start);
        (&later - earlier).amax() <= tolerance * later.amax()
    }

    /// At some times, of which those in the steady state only give the phases. Nothing for one beyond reach.
    pub fn at(&self, times: &[f64], is_settled: bool) -> Option<Vec<Readings<f64>>> {
        let (mut done, mut state, mut steps) = (0, self.start.clone(), Vec::new());
        let readings = |&time: &f64| {
            let (count, phase) = self.tests.split(time);
            let count = Some(if is_settled { 1 << (DOUBLINGS - 1) } else { count as usize })
                .filter(|own| own >> DOUBLINGS == 0)?;
            if count != done || steps.is_empty() {
                let (from, periods) = if count < done { (&self.start, count) } else { (&state, count - done) };
                let powers = self.powers.iter().enumerate().filter(|(bit, _)| periods >> bit & 1 == 1);
                (done, state) = (count, powers.fold(from.clone(), |state, (_, power)| power * state));
                let step =
                    |step: usize| Step::sum(self.responses.iter().zip(&state).map(|(own, &share)| (&own[step], share)));
                steps = (0..self.responses[0].len()).map(step).collect();
            }
            let readings = Step::readings(&steps, phase);
            Some(Readings { down: readings.down + state[self.responses.len()], ..readings })
        };
        times.iter().map(readings).collect()
    }
}
