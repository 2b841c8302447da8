//! The probability that one state holds, and the Radau step of a state without memory.

use crate::numeric::collocation::{Matrix, Radau, Vector};
use crate::solve::semi_markov::history::{CellResponse, History};

pub enum StateContents<'a, const N: usize> {
    /// A state without memory needs only its occupancy and, for each target, the curves of the rates to it.
    Memoryless {
        occupancy: f64,
        curves: Vec<Vec<u32>>,
    },
    General(History<'a, N>),
}

impl<const N: usize> StateContents<'_, N> {
    pub fn occupancy(&self) -> f64 {
        match self {
            Self::Memoryless { occupancy, .. } => *occupancy,
            Self::General(history) => history.occupancy(),
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Self::Memoryless { occupancy, .. } => *occupancy == 0.0,
            Self::General(history) => history.is_empty(),
        }
    }

    pub fn is_constant(&self) -> bool {
        match self {
            Self::Memoryless { occupancy, curves } => *occupancy == 0.0 || curves.is_empty(),
            Self::General(history) => history.is_constant(),
        }
    }

    pub fn take_all(&mut self) -> f64 {
        let all = self.occupancy();
        match self {
            Self::Memoryless { occupancy, .. } => *occupancy = 0.0,
            Self::General(history) => history.clear(),
        }
        all
    }
}

/// One step of p′ = (entries) − λ·p. `exposures` are each target's rate at the nodes, times the length of the cell.
pub fn memoryless_response<const N: usize>(
    radau: &Radau<N>,
    occupancy: f64,
    exposures: Vec<Vector<N>>,
) -> CellResponse<N> {
    let leaving = |exposure: &Vector<N>| radau.integral * Matrix::from_diagonal(exposure);
    let staying =
        (Matrix::identity() + leaving(&exposures.iter().sum())).try_inverse().unwrap_or(Matrix::repeat(f64::NAN));
    let with_start = |gain: Matrix<N>| (gain.column_sum() * occupancy, gain);
    let departed = exposures.iter().map(|exposure| with_start(leaving(exposure) * staying)).collect();
    CellResponse { departed, present: with_start(staying), ..CellResponse::zero(exposures.len()) }
}
