//! Dense output of the renewal equations: the polynomials of a coarse and a fine solution, kept up to a horizon.
//!
//! An integral over a system asks each part for thousands of values in several rounds. They are all read from these two
//! solutions, and their difference is the error, as in `renewal`. Small values are resolved only down to a share of the
//! curve's mean, which is all that an integral needs.
//!
//! The error control of a cell is pessimistic by orders of magnitude on a smooth curve. So a far rougher pair of solutions
//! may be tried first, which is kept if the two agree as well as was asked for.

use super::collocation::{CellPolynomial, RenewalCollocation, RenewalProblem};
use super::graph::TransitionGraph;
use super::renewal::{self, COARSE_NODES, FINE_NODES, FINE_SHARE, HORIZON_MARGIN};
use super::{Accuracy, SAME_INSTANT, WorkBudget};
use crate::numeric::collocation::{Vector, legendre, legendre_integrals};
use crate::numeric::{EPSILON, Estimate};
use crate::solve::measures::{Analysis, Curve, Quantity};
use crate::solve::settings::{Headway, too_many_steps};
use crate::solve::space::Extent;
use crate::solve::{Attempt, Process, Settings, TimeScales};

/// Each cell may lose the floor, and there are some hundreds, so it is this share of what the tolerance allows in all.
const FLOOR_SHARE: f64 = 1e-3;
/// The first floor assumes a mean unavailability of at least this, as nearly every single part has.
const TYPICAL_MEAN: f64 = 1e-5;
/// A mean below the floor is unknown, so it can take this many lower floors to find it.
const MAX_ROUNDS: usize = 4;
/// The cells of a rough attempt may have this many times the error, up to `MAX_ROUGH_ACCURACY`. For a wearing part that
/// halves the work, and the two solutions still agree ten times better than they need to.
const ROUGHNESS: f64 = 1000.0;
const MAX_ROUGH_ACCURACY: f64 = 1e-4;
/// The two solutions are compared at these fractions of each cell.
const COMPARED_AT: [f64; 3] = [0.17, 0.5, 0.83];

pub struct DenseSolution {
    coarse: Vec<Piece<COARSE_NODES>>,
    fine: Vec<Piece<FINE_NODES>>,
    /// Of the fine solution.
    accuracy: Accuracy,
    dropped_mass: f64,
    /// The failure intensity at time zero, which may be infinite.
    first_intensity: f64,
    /// Whether it is the rough attempt.
    pub is_rough: bool,
}

struct Piece<const N: usize> {
    from: f64,
    to: f64,
    ends_at_corner: bool,
    /// The chances of being down and up, and the number of failures.
    curves: [CellPolynomial<N>; 3],
    /// The integrals of the two chances up to `from`.
    earlier: [f64; 2],
}

impl<const N: usize> Piece<N> {
    fn value(&self, curve: usize, time: f64) -> f64 {
        let (CellPolynomial { start, growth }, fraction) =
            (&self.curves[curve], (time - self.from) / (self.to - self.from));
        if fraction <= 0.0 { *start } else { start + growth.dot(&legendre_integrals(fraction)) }
    }

    fn integral(&self, curve: usize, time: f64) -> f64 {
        let mut value = |time| Ok::<_, std::convert::Infallible>(self.value(curve, time));
        let Ok(inside) = crate::numeric::quadrature::GAUSS.apply(self.from, time.max(self.from), &mut value);
        self.earlier[curve] + inside
    }

    fn read(&self, quantity: Quantity<'_>, is_integral: bool, time: f64) -> f64 {
        let length = self.to - self.from;
        match (quantity, is_integral) {
            (Quantity::Failures, true) => self.value(2, time),
            (Quantity::Failures, false) => {
                self.curves[2].growth.dot(&legendre((time - self.from).max(0.0) / length)) / length
            }
            (_, true) => self.integral(usize::from(quantity == Quantity::Up), time),
            (_, false) => self.value(usize::from(quantity == Quantity::Up), time),
        }
    }
}

fn piece_at<const N: usize>(pieces: &[Piece<N>], time: f64) -> &Piece<N> {
    &pieces[pieces.partition_point(|piece| piece.to <= time * (1.0 + SAME_INSTANT)).min(pieces.len() - 1)]
}

/// The pieces, the mass that was dropped, and the first failure intensity.
fn run<const N: usize>(
    problem: &RenewalProblem<'_>,
    accuracy: Accuracy,
    budget: &WorkBudget,
) -> Attempt<(Vec<Piece<N>>, f64, f64)> {
    let (mut solver, down) = (RenewalCollocation::<N>::new(problem, accuracy, budget)?, &problem.graph.down);
    let (mut pieces, mut headway, mut first_intensity) = (Vec::<Piece<N>>::new(), Headway::new(problem.settings), 0.0);
    while pieces.last().is_none_or(|last| last.to < problem.horizon) {
        let cell = solver.next_cell()?;
        if headway.is_hopeless(budget.share_spent(), cell.to, problem.horizon) {
            return Err(too_many_steps().into_refusal());
        } else if pieces.is_empty() {
            first_intensity = renewal::first_crossing_rate(problem, &cell, down)?;
        }
        let [is_down, is_up] = [true, false].map(|side| {
            let states = cell.occupancy.iter().zip(down).filter(|&(_, &is_down)| is_down == side);
            states.fold(CellPolynomial { start: 0.0, growth: Vector::zeros() }, |sum, (state, _)| CellPolynomial {
                start: sum.start + state.start,
                growth: sum.growth + state.growth,
            })
        });
        let earlier = [0, 1].map(|curve| pieces.last().map_or(0.0, |last| last.integral(curve, last.to)));
        let curves = [is_down, is_up, cell.crossings];
        pieces.push(Piece { from: cell.from, to: cell.to, ends_at_corner: cell.ends_at_corner, curves, earlier });
    }
    Ok((pieces, solver.dropped_mass, first_intensity))
}

impl DenseSolution {
    /// The process must suit the method `renewal`. With `may_be_rough`, the accuracy holds only for the mean over the
    /// whole horizon, though each value still has its own error.
    pub fn new(process: &Process, horizon: f64, may_be_rough: bool, settings: &Settings) -> Attempt<Self> {
        let graph = &TransitionGraph::new(process, Extent::Everything, settings)?;
        let problem =
            RenewalProblem { graph, watched: Some(&graph.down), horizon: horizon * (1.0 + HORIZON_MARGIN), settings };
        let wanted = renewal::first_accuracy(settings);
        if may_be_rough && wanted < MAX_ROUGH_ACCURACY {
            let mut solution = Self::solve(&problem, MAX_ROUGH_ACCURACY.min(ROUGHNESS * wanted))?;
            if solution.agrees_within(wanted) {
                (solution.accuracy.relative, solution.is_rough) = (FINE_SHARE * wanted, true);
                return Ok(solution);
            }
        }
        Self::solve(&problem, wanted)
    }

    fn solve(problem: &RenewalProblem<'_>, relative: f64) -> Attempt<Self> {
        let budget = WorkBudget::new(problem.settings);
        let mut accuracy = Accuracy { relative, floor: FLOOR_SHARE * relative * TYPICAL_MEAN };
        let mut coarse = run::<COARSE_NODES>(problem, accuracy, &budget)?.0;
        for _ in 1..MAX_ROUNDS {
            let last = &coarse[coarse.len() - 1];
            let sizes =
                [last.integral(0, last.to) / last.to, last.integral(1, last.to) / last.to, last.value(2, last.to)];
            let floor = FLOOR_SHARE
                * relative
                * sizes.into_iter().filter(|&size| size != 0.0).fold(1.0, |least, size| size.abs().min(least));
            if floor >= accuracy.floor {
                break;
            }
            accuracy.floor = 0.5 * floor;
            coarse = run::<COARSE_NODES>(problem, accuracy, &budget)?.0;
        }
        let accuracy = Accuracy { relative: FINE_SHARE * accuracy.relative, floor: FINE_SHARE * accuracy.floor };
        let (fine, dropped_mass, first_intensity) = run::<FINE_NODES>(problem, accuracy, &budget)?;
        Ok(Self { coarse, fine, accuracy, dropped_mass, first_intensity, is_rough: false })
    }

    /// Whether the integral of the distance between the two solutions is at most a share of that of each curve.
    fn agrees_within(&self, share: f64) -> bool {
        [Quantity::Down, Quantity::Up, Quantity::Failures].into_iter().all(|quantity| {
            let (mut distance, mut size) = (0.0, 0.0);
            for (piece, fraction) in self.fine.iter().flat_map(|piece| COMPARED_AT.map(|fraction| (piece, fraction))) {
                let length = piece.to - piece.from;
                let time = piece.from + fraction * length;
                let value = piece.read(quantity, false, time);
                distance += length * (value - piece_at(&self.coarse, time).read(quantity, false, time)).abs();
                size += length * value.abs();
            }
            distance <= share * size
        })
    }

    pub fn covers(&self, time: f64) -> bool {
        time * (1.0 + SAME_INSTANT) < self.fine[self.fine.len() - 1].to
    }

    pub fn time_scales(&self) -> TimeScales {
        let ends = |at_corner: bool| {
            self.fine.iter().filter(|piece| piece.ends_at_corner == at_corner).map(|piece| piece.to).collect()
        };
        TimeScales { corners: ends(true), steps: ends(false) }
    }

    fn at(&self, quantity: Quantity<'_>, is_integral: bool, time: f64) -> Estimate {
        if (quantity, is_integral, time) == (Quantity::Failures, false, 0.0) {
            return Estimate::relative(self.first_intensity, self.accuracy.relative);
        }
        let piece = piece_at(&self.fine, time);
        let (value, rough) =
            (piece.read(quantity, is_integral, time), piece_at(&self.coarse, time).read(quantity, is_integral, time));
        let scale_of_floor = match (quantity, is_integral) {
            _ if time == 0.0 => 0.0,
            (Quantity::Failures, true) => 1.0 + value,
            (Quantity::Failures, false) => (piece.to - piece.from).recip(),
            _ => {
                if is_integral {
                    time
                } else {
                    1.0
                }
            }
        };
        let floor = self.dropped_mass + if value == 0.0 { 0.0 } else { 2.0 * self.accuracy.floor };
        Estimate::relative(value, self.accuracy.relative + 64.0 * EPSILON)
            .widened((value - rough).abs() + scale_of_floor * floor)
    }
}

/// For the measures of a first failure, the down states must be absorbing. No quantity may be a formula.
impl Analysis for &DenseSolution {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let at = |&time: &f64| match curve {
            Curve::Mean(quantity) => self.at(quantity, false, time),
            Curve::Integral(quantity) => self.at(quantity, true, time),
            Curve::Passed(_) => self.at(Quantity::Down, false, time),
            Curve::Surviving => self.at(Quantity::Up, false, time),
            Curve::Hazard => self.at(Quantity::Failures, false, time) / self.at(Quantity::Up, false, time),
        };
        Ok(times.iter().map(at).collect())
    }

    fn long_run(&mut self, _: Quantity<'_>) -> Attempt<Estimate> {
        unreachable!("it is asked only about times that it covers")
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        unreachable!("it is asked only about times that it covers")
    }
}
