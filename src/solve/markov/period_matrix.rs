//! The transition matrix of one period of a chain with periodic rates, and its powers by squaring.
//!
//! The accumulated reward is one more row and column. Each matrix has a matrix of errors, which every product carries
//! on, so the error after many periods is at least what stepping through them would have gathered.

use nalgebra::DMatrix;

use super::implicit::ValueAndError;
use crate::numeric::EPSILON;

/// Values and their errors. Column j of a transition matrix is where a start in state j leads.
type WithErrors = [DMatrix<f64>; 2];

pub struct PeriodMatrix {
    /// For 1, 2, 4, … periods.
    powers: Vec<WithErrors>,
}

impl PeriodMatrix {
    /// From the vector after one period, for a start in each state.
    pub fn new(columns: &[Vec<ValueAndError>]) -> Self {
        let size = columns.len() + 1;
        let lane = |lane: usize| {
            let keeps_reward = |row: usize| f64::from(lane == 0 && row + 1 == size);
            DMatrix::from_fn(size, size, |row, from| columns.get(from).map_or(keeps_reward(row), |own| own[row][lane]))
        };
        Self { powers: vec![[0, 1].map(lane)] }
    }

    pub fn advance(&mut self, vector: &mut [ValueAndError], periods: u64) {
        let lane = |lane: usize| DMatrix::from_iterator(vector.len(), 1, vector.iter().map(|pair| pair[lane]));
        let mut moved = [0, 1].map(lane);
        for level in 0..(u64::BITS - periods.leading_zeros()) as usize {
            if level == self.powers.len() {
                self.powers.push(product(&self.powers[level - 1], &self.powers[level - 1]));
            }
            if (periods >> level) & 1 == 1 {
                moved = product(&self.powers[level], &moved);
            }
        }
        vector.iter_mut().enumerate().for_each(|(row, pair)| *pair = [moved[0][row], moved[1][row]]);
    }
}

fn product([left, left_error]: &WithErrors, [right, right_error]: &WithErrors) -> WithErrors {
    let (left_size, rounding) = (left.abs(), left.ncols() as f64 * EPSILON);
    [left * right, (&left_size + left_error) * right_error + (left_error + left_size * rounding) * right.abs()]
}
