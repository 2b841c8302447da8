//! The linear system of one implicit Euler step, x·(I/h − Q) = p/h, by GTH elimination or symmetric Gauss–Seidel.

use crate::numeric::EPSILON;
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::sparse::Sparse;

/// A system that needs more sweeps than this is solved sooner in shorter steps.
const MAX_SWEEPS: usize = 60;
/// Elimination is used while it costs no more than a few times the longest run of sweeps, and fits in memory.
const WORK_PER_ENTRY: f64 = 200.0;
const FREE_WORK: f64 = 1e5;
const MAX_FILL: f64 = 1e8;
/// The cost of an entry in a sweep, in multiplications.
const SWEEP_COST: f64 = 1.5;
/// Rescaling by less than this would only add rounding, and keep the sweeps from settling.
const MIN_RESCALING: f64 = 1e-13;

/// A probability and the estimate of its error, which evolve alike.
pub type ValueAndError = [f64; 2];

pub enum ImplicitSolver {
    Elimination(EliminationPlan),
    /// Gauss–Seidel on the transposed matrix, with where each of its entries comes from.
    Sweeps {
        incoming: Sparse,
        origins: Vec<u32>,
    },
}

impl ImplicitSolver {
    pub fn new(pattern: &Sparse) -> Self {
        let entries = pattern.entries() as f64;
        let budget = EliminationBudget { multiplications: WORK_PER_ENTRY * entries + FREE_WORK, entries: MAX_FILL };
        match super::long_run::may_have_low_fill(pattern).then(|| EliminationPlan::new(pattern, budget)).flatten() {
            Some(plan) => Self::Elimination(plan),
            None => {
                let (incoming, origins) = pattern.transposed();
                Self::Sweeps { incoming, origins }
            }
        }
    }

    /// Advances the vector by `step`, and gives the work done. It fails, with the work spent, if the sweeps did not get
    /// each probability to within `allowed` of the solution; a shorter step then will.
    pub fn step(
        &mut self,
        rates: &Sparse,
        step: f64,
        vector: &mut [ValueAndError],
        allowed: impl Fn(f64) -> f64,
    ) -> Result<f64, f64> {
        match self {
            Self::Elimination(plan) => {
                // In units of the step, so that nothing overflows however short or long it is.
                plan.factor(rates, step, 1.0).solve(vector);
                Ok(plan.work())
            }
            Self::Sweeps { incoming, origins } => {
                incoming
                    .values_mut()
                    .iter_mut()
                    .zip(origins.iter())
                    .for_each(|(value, &origin)| *value = step * rates.values()[origin as usize]);
                sweep_to_solution(incoming, vector, allowed)
            }
        }
    }
}

fn sweep_to_solution(
    incoming: &Sparse,
    vector: &mut [ValueAndError],
    allowed: impl Fn(f64) -> f64,
) -> Result<f64, f64> {
    let size = vector.len();
    let before = vector.to_vec();
    let mut outflow = vec![0.0; size];
    (0..size).flat_map(|state| incoming.row(state)).for_each(|(source, rate)| outflow[source] += rate);
    let mut lost = vec![0.0; size];
    (0..size)
        .filter(|&state| outflow[state] == 0.0)
        .flat_map(|state| incoming.row(state))
        .for_each(|(source, rate)| lost[source] += rate);
    let moving = || (0..size).filter(|&state| outflow[state] > 0.0);
    let supply = [0, 1].map(|lane| moving().map(|state| before[state][lane]).sum::<f64>());
    let work = |sweeps: usize| ((sweeps + 3) * (incoming.entries() + 3 * size)) as f64 * SWEEP_COST;
    for sweep in 0..MAX_SWEEPS {
        let mut settled = true;
        for state in (0..size).map(|position| if sweep % 2 == 0 { position } else { size - 1 - position }) {
            let inflow = incoming.row_times(state, vector);
            let new = [0, 1].map(|lane| (before[state][lane] + inflow[lane]) / (1.0 + outflow[state]));
            let change = (new[0] - vector[state][0]).abs();
            // The residual bounds the error; the change alone says nothing of a slow leak.
            settled &= change * (1.0 + outflow[state]) <= allowed(new[0]) || change <= 16.0 * EPSILON * new[0];
            vector[state] = new;
        }
        if settled {
            return Ok(work(sweep));
        }
        // With a long step, sweeps find the shape of the solution quickly and its size slowly; its balance gives that.
        for lane in 0..2 {
            let factor = supply[lane] / moving().map(|state| vector[state][lane] * (1.0 + lost[state])).sum::<f64>();
            if factor.is_normal() && (factor - 1.0).abs() > MIN_RESCALING {
                moving().for_each(|state| vector[state][lane] *= factor);
            }
        }
    }
    Err(work(MAX_SWEEPS))
}
