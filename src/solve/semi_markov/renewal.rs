//! Curves from collocation of the renewal equations, with an error estimate from two independent solutions.
//!
//! The equations are solved twice, with different polynomials, cells and tables, the second time twenty times more
//! finely. The finer result is given, and the whole difference counts as its error.

use super::collocation::{CellPolynomial, RenewalCollocation, RenewalProblem, SAME_INSTANT, TimeCell};
use super::graph::TransitionGraph;
use super::stay::Stay;
use super::{Accuracy, WorkBudget};
use crate::numeric::collocation::{Vector, legendre, legendre_integrals};
use crate::numeric::quadrature::{self, GAUSS};
use crate::numeric::{EPSILON, Estimate};
use crate::solve::reward::Reward;
use crate::solve::settings::{Headway, too_many_steps};
use crate::solve::{Attempt, Settings, TimeScales};
use crate::source::Diagnostic;

/// Rounding keeps the relative accuracy from being finer than this.
const MIN_ACCURACY: f64 = 2e-12;
/// Rounding may keep a finer run from ever ending, so the first is no finer than this.
const MIN_FIRST_ACCURACY: f64 = 1e-10;
/// Enough rounds to square the absolute floor down to underflow.
const MAX_ROUNDS: usize = 8;
/// Enough for the cells to follow every feature that the default tolerance can show.
const ACCURACY_OF_TIME_SCALES: Accuracy = Accuracy { relative: 1e-5, floor: 1e-9 };
/// The last time must lie inside a cell, so that it sees what happens at that very instant.
pub const HORIZON_MARGIN: f64 = 1e-3;
const MIN_HORIZON: f64 = 1e-9;
/// The share of the tolerance that is aimed at. The rest is left for arithmetic on the result.
const GOAL_SHARE: f64 = 0.8;
/// The first round is looser than the goal, since the error control of a cell is pessimistic, but not so coarse that
/// both solutions could miss a feature. Its floor suits values down to about the share given.
const FIRST_ACCURACY: f64 = 2.0;
const MAX_FIRST_ACCURACY: f64 = 1e-4;
const FIRST_FLOOR_SHARE: f64 = 1e-4;
/// The second solution is much finer and has other nodes, so that the two do not share their errors.
pub const FINE_SHARE: f64 = 0.05;
pub const COARSE_NODES: usize = 8;
pub const FINE_NODES: usize = 10;
/// A miss is put down to the relative accuracy only if the floor explains less than this share of it.
const NEGLIGIBLE_FLOOR_SHARE: f64 = 0.02;
/// A round finer than [`MIN_FIRST_ACCURACY`] may take this many times the work so far, since it may never end.
const MAX_WORK_GROWTH: usize = 20;
/// The next round aims at these shares of the goal, so that it is the last; a lower floor is cheap. There is no round
/// for the floor alone if that costs only a small share of the goal, and the floor stays clear of underflow.
const RELATIVE_AIM: f64 = 0.2;
const MAX_TIGHTENING: f64 = 1e-3;
const FLOOR_AIM: f64 = 0.01;
const MIN_FLOOR_EXCESS: f64 = 0.1;
const MIN_FLOOR: f64 = 1e-298;
/// With this relative error from the floor, a value says nothing of how small it is, so the floor is then squared.
const UNRESOLVED_ERROR: f64 = 0.1;

/// The mean of a reward, or its integral.
#[derive(Clone, Copy)]
pub struct RewardQuery<'a> {
    pub reward: &'a Reward<'a>,
    pub integral: bool,
}

/// A value, and its error from the absolute floor and the dropped cohorts.
#[derive(Clone, Copy)]
struct FlooredValue {
    value: f64,
    floor_error: f64,
}

/// For each time, what `combine` makes of the values of the queries. It also gives the relative error that must meet
/// the tolerance.
pub fn solve(
    graph: &TransitionGraph<'_>,
    queries: &[RewardQuery<'_>],
    times: &[f64],
    settings: &Settings,
    combine: impl Fn(&[Estimate]) -> (Estimate, f64),
) -> Attempt<Vec<Estimate>> {
    let watched = queries
        .iter()
        .find_map(|query| if let Reward::Crossings(inside) = query.reward { Some(&inside[..]) } else { None });
    let problem = RenewalProblem {
        graph,
        watched,
        horizon: (times[times.len() - 1] * (1.0 + HORIZON_MARGIN)).max(MIN_HORIZON),
        settings,
    };
    let goal = GOAL_SHARE * settings.tolerance;
    let relative = first_accuracy(settings);
    let mut accuracy = Accuracy { relative, floor: FIRST_FLOOR_SHARE * relative };
    let mut best: Vec<(Estimate, f64)> = Vec::new();
    let budget = WorkBudget::new(settings);
    for _ in 0..MAX_ROUNDS {
        let (found, floor_only) = match run_twice(&problem, queries, times, accuracy, &budget) {
            Ok(found) => found,
            Err(failure) if best.is_empty() || failure.is_error() => return Err(failure),
            Err(_) => break,
        };
        let floor = settings.error_floor(times, found.iter().map(|values| combine(values).0.value()));
        let combine = |values: &[Estimate]| {
            let (value, relevant_error) = combine(values);
            (value, relevant_error.min(value.error() / floor))
        };
        let latest: Vec<(Estimate, f64)> = found.iter().map(|values| combine(values)).collect();
        let (mut relative_excess, mut floor_excess): (f64, f64) = (0.0, 0.0);
        for ((_, relevant_error), values) in
            latest.iter().zip(&floor_only).filter(|((_, relevant_error), _)| *relevant_error > goal)
        {
            let from_floor = combine(values).1;
            floor_excess = floor_excess.max(from_floor / goal);
            relative_excess = relative_excess.max(if from_floor < NEGLIGIBLE_FLOOR_SHARE * relevant_error {
                relevant_error / goal
            } else {
                0.0
            });
        }
        let is_done = latest.iter().all(|&(_, relevant_error)| relevant_error <= goal);
        best = if best.is_empty() {
            latest
        } else {
            latest.into_iter().zip(best).map(|(new, old)| if new.1 <= old.1 { new } else { old }).collect()
        };
        let next = refined(accuracy, relative_excess, floor_excess, goal);
        if is_done || next == accuracy {
            break;
        }
        if next.relative < MIN_FIRST_ACCURACY && accuracy.relative >= MIN_FIRST_ACCURACY {
            budget.limit_to_multiple(MAX_WORK_GROWTH);
        }
        accuracy = next;
    }
    Ok(best.into_iter().map(|(value, _)| value).collect())
}

/// The cells of one coarse solution.
pub fn time_scales(graph: &TransitionGraph<'_>, horizon: f64, settings: &Settings) -> Attempt<TimeScales> {
    let (problem, budget) = (RenewalProblem { graph, watched: None, horizon, settings }, WorkBudget::new(settings));
    let mut solver = RenewalCollocation::<COARSE_NODES>::new(&problem, ACCURACY_OF_TIME_SCALES, &budget)?;
    let (mut scales, mut headway) = (TimeScales::default(), Headway::new(settings));
    loop {
        let cell = solver.next_cell()?;
        if cell.to >= horizon {
            return Ok(scales);
        } else if headway.is_hopeless(budget.share_spent(), cell.to, horizon) {
            return Err(too_many_steps().into_refusal());
        }
        if cell.ends_at_corner { &mut scales.corners } else { &mut scales.steps }.push(cell.to);
    }
}

/// The accuracy of the next round, from the multiples of the goal that the relative accuracy and the floor cost.
fn refined(accuracy: Accuracy, relative_excess: f64, floor_excess: f64, goal: f64) -> Accuracy {
    let finer = if relative_excess > 1.0 { (RELATIVE_AIM / relative_excess).max(MAX_TIGHTENING) } else { 1.0 };
    let floor = match floor_excess * goal {
        UNRESOLVED_ERROR.. => accuracy.floor.powi(2),
        _ => accuracy.floor * (FLOOR_AIM / floor_excess).min(finer),
    };
    let relative = (accuracy.relative * finer).max(MIN_ACCURACY);
    let is_stuck = relative == accuracy.relative && floor_excess < MIN_FLOOR_EXCESS;
    if is_stuck { accuracy } else { Accuracy { relative, floor: floor.max(MIN_FLOOR) } }
}

/// The relative accuracy of the first coarse solution.
pub fn first_accuracy(settings: &Settings) -> f64 {
    (FIRST_ACCURACY * (GOAL_SHARE * settings.tolerance)).clamp(MIN_FIRST_ACCURACY, MAX_FIRST_ACCURACY)
}

type ByTime = Vec<Vec<Estimate>>;

/// The values with their whole errors, and with only the part that comes from the floor.
fn run_twice(
    problem: &RenewalProblem<'_>,
    queries: &[RewardQuery<'_>],
    times: &[f64],
    accuracy: Accuracy,
    budget: &WorkBudget,
) -> Attempt<(ByTime, ByTime)> {
    let finer = Accuracy { relative: FINE_SHARE * accuracy.relative, floor: FINE_SHARE * accuracy.floor };
    let (coarse, fine) = (
        run::<COARSE_NODES>(problem, queries, times, accuracy, budget)?,
        run::<FINE_NODES>(problem, queries, times, finer, budget)?,
    );
    let estimates = |(coarse, fine): (&Vec<FlooredValue>, &Vec<FlooredValue>)| {
        let pair = |(coarse, fine): (&FlooredValue, &FlooredValue)| {
            let floor_only = Estimate::new(fine.value, fine.floor_error);
            let difference = if coarse.value == fine.value { 0.0 } else { (coarse.value - fine.value).abs() };
            (
                floor_only
                    .widened(difference + Estimate::relative(fine.value, finer.relative + 64.0 * EPSILON).error()),
                floor_only,
            )
        };
        coarse.iter().zip(fine).map(pair).unzip()
    };
    Ok(coarse.iter().zip(&fine).map(estimates).unzip())
}

fn run<const N: usize>(
    problem: &RenewalProblem<'_>,
    queries: &[RewardQuery<'_>],
    times: &[f64],
    accuracy: Accuracy,
    budget: &WorkBudget,
) -> Attempt<Vec<Vec<FlooredValue>>> {
    let mut solver = RenewalCollocation::<N>::new(problem, accuracy, budget)?;
    let (mut samples, mut integrals, mut reached) = (Vec::new(), vec![0.0; queries.len()], 0.0);
    let mut headway = Headway::new(problem.settings);
    while samples.len() < times.len() {
        let is_hopeless = headway.is_hopeless(budget.share_spent(), reached, problem.horizon);
        let cell = if is_hopeless { Err(too_many_steps().into_refusal()) } else { solver.next_cell() };
        let cell = cell.map_err(|failure| match failure.is_error() {
            true => failure,
            false => failure.map(|limit| Diagnostic {
                message: format!("{}; the solver got as far as {}", limit.message, problem.settings.time(reached)),
                ..limit
            }),
        })?;
        for &time in times[samples.len()..].iter().take_while(|&&time| time * (1.0 + SAME_INSTANT) < cell.to) {
            let sample = |(query, so_far): (&RewardQuery<'_>, &f64)| {
                let value = match query {
                    RewardQuery { reward: Reward::Crossings(inside), integral: false } if time == 0.0 => {
                        first_crossing_rate(problem, &cell, inside)?
                    }
                    _ => so_far + read(&cell, *query, time.max(cell.from))?,
                };
                Ok(FlooredValue { value, floor_error: floor_error(&solver, &cell, *query, time, value, accuracy)? })
            };
            samples.push(queries.iter().zip(&integrals).map(sample).collect::<Attempt<_>>()?);
        }
        for (query, integral) in queries
            .iter()
            .zip(&mut integrals)
            .filter(|(query, _)| query.integral && !matches!(query.reward, Reward::Crossings(_)))
        {
            *integral += read(&cell, *query, cell.to)?;
        }
        reached = cell.to;
    }
    Ok(samples)
}

/// The error of a value from the absolute floor and the dropped cohorts. A value that is exactly zero is so by the
/// structure of the process, so only the cohorts count for it.
fn floor_error<const N: usize>(
    solver: &RenewalCollocation<'_, N>,
    cell: &TimeCell<N>,
    query: RewardQuery<'_>,
    time: f64,
    value: f64,
    accuracy: Accuracy,
) -> Attempt<f64> {
    let max_reward = match query.reward {
        Reward::Crossings(inside)
            if !inside.iter().zip(&solver.reached).any(|(inside, reached)| *inside && *reached) =>
        {
            0.0
        }
        Reward::Crossings(_) if query.integral => 1.0 + value,
        Reward::Crossings(_) => 1.0 / (cell.to - cell.from),
        reward => {
            let rewards = reward.at(time)?.into_iter().zip(&solver.reached).filter(|(_, reached)| **reached);
            rewards.fold(0.0, |most, (reward, _)| reward.abs().max(most)) * if query.integral { time } else { 1.0 }
        }
    };
    Ok(if time == 0.0 {
        0.0
    } else {
        max_reward * (solver.dropped_mass + if value == 0.0 { 0.0 } else { 2.0 * accuracy.floor })
    })
}

/// At time zero the rate may be infinite, which no polynomial gives; but the hazards themselves do.
pub fn first_crossing_rate<const N: usize>(
    problem: &RenewalProblem<'_>,
    cell: &TimeCell<N>,
    inside: &[bool],
) -> Attempt<f64> {
    let mut rate = 0.0;
    for (state, node) in
        problem.graph.nodes.iter().enumerate().filter(|&(state, _)| !inside[state] && cell.occupancy[state].start > 0.0)
    {
        let stay = Stay::new(node, 0.0, problem.graph.space.process, problem.settings)?;
        let clocks = stay.clocks_at(0.0)?;
        let inward =
            stay.densities(0.0, &clocks)?.into_iter().zip(&node.targets).filter(|&(_, &target)| inside[target]);
        rate += inward.map(|(density, _)| density).sum::<f64>() * cell.occupancy[state].start / stay.survival(&clocks);
    }
    Ok(rate)
}

/// A query at a time in a cell. The integral of a reward counts from the start of the cell.
fn read<const N: usize>(
    cell: &TimeCell<N>,
    RewardQuery { reward, integral }: RewardQuery<'_>,
    time: f64,
) -> Attempt<f64> {
    let length = cell.to - cell.from;
    let value_of = |polynomial: &CellPolynomial<N>, time: f64| match (time - cell.from) / length {
        0.0 => polynomial.start,
        fraction => polynomial.start + polynomial.growth.dot(&legendre_integrals(fraction)),
    };
    let weighted = |time: f64| {
        let weighted = cell.occupancy.iter().zip(reward.at(time)?).filter(|&(_, reward)| reward != 0.0);
        let none = CellPolynomial { start: 0.0, growth: Vector::zeros() };
        Attempt::Ok(weighted.fold(none, |sum, (polynomial, reward)| CellPolynomial {
            start: sum.start + reward * polynomial.start,
            growth: sum.growth + reward * polynomial.growth,
        }))
    };
    match (reward, integral) {
        (Reward::Crossings(_), true) => Ok(value_of(&cell.crossings, time)),
        (Reward::Crossings(_), false) => Ok(cell.crossings.growth.dot(&legendre((time - cell.from) / length)) / length),
        (_, false) => Ok(value_of(&weighted(time)?, time)),
        (Reward::Fixed(_), true) => {
            let polynomial = weighted(time)?;
            GAUSS.apply(cell.from, time, &mut |time| Ok(value_of(&polynomial, time)))
        }
        (Reward::Timed { curves, .. }, true) => {
            let (mut start, mut sum) = (cell.from, 0.0);
            for stop in curves.corners(cell.from, time).into_iter().chain([time]).filter(|&stop| stop > cell.from) {
                for sign in [1.0, -1.0] {
                    sum += sign
                        * quadrature::integrate(start, stop, 0.0, &mut |time| {
                            Attempt::Ok((sign * value_of(&weighted(time)?, time)).max(0.0))
                        })?
                        .0;
                }
                start = stop;
            }
            Ok(sum)
        }
    }
}
