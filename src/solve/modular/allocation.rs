//! Carries the errors of independent simulations into the outputs, and shares further runs among the simulations.
//!
//! Each simulated input is moved by its half-width, and the changes of an output are added in quadrature. For the least
//! work, an input's variance is then made proportional to the root of its cost over its effect (Neyman allocation).

use rayon::prelude::*;

use super::module_solver::{Demand, ModuleSolver, Solution, without_error};
use super::outputs::Outputs;
use crate::numeric::Estimate;
use crate::solve::error_scale::{error_scales, size_of};
use crate::solve::{Question, Solved};

/// Each round aims this far below the error that is allowed, since the errors are themselves estimates.
const AIM: f64 = 0.95;
/// One round nearly always suffices after the pilot; later ones correct a pilot that was far off.
const MAX_ROUNDS: usize = 6;
/// A round divides a variance by at most this, since the pilot that calls for more may be far off.
const MAX_VARIANCE_REDUCTION: f64 = 400.0;
/// An input with a larger relative error is moved both ways, since a ratio is far from linear over that range.
const MAX_LINEAR_PRECISION: f64 = 0.2;
/// The other way is not tried if the first changes no output by more than this share. The curvature then adds about as
/// small a share to that change.
const MAX_LINEAR_CHANGE: f64 = 0.02;
/// A change below this share of the allowed error is summed, but not kept: a large table would have millions.
const NEGLIGIBLE_SHARE: f64 = 1e-3;

pub struct Output {
    pub value: Solved<Estimate>,
    pub meets_goal: bool,
}

/// The error of one output.
#[derive(Clone, Default)]
struct ErrorBudget {
    /// What the goal leaves for sampling.
    allowed: f64,
    variance: f64,
    /// The inputs that more runs would improve, each with the change that its error makes.
    changes: Vec<(usize, f64)>,
}

/// Refines the simulations until each output meets the goal, or none can improve. `bias` gives a relative error that
/// all outputs have besides, from the probability of the whole being down. Nothing if it gives none, or if a module
/// could not be solved.
pub fn solve(
    outputs: &Outputs<'_>,
    solver: &mut ModuleSolver<'_>,
    questions: &[&Question],
    goal: f64,
    bias: &dyn Fn(Estimate) -> Option<f64>,
) -> Option<Vec<Output>> {
    solver.solve_all(goal);
    for round in 0.. {
        let (values, budgets) = propagate(outputs, &solver.solutions, questions, goal, bias)?;
        let mut demands = vec![Demand::None; solver.solutions.len()];
        // The runs that the most demanding outputs call for serve the others too.
        let mut by_demand: Vec<&ErrorBudget> = budgets.iter().collect();
        by_demand.sort_by(|a, b| b.excess().total_cmp(&a.excess()));
        by_demand.into_iter().for_each(|budget| budget.allocate(&solver.solutions, &mut demands));
        if round == MAX_ROUNDS || !demands.iter().any(|demand| demand.needs_runs()) {
            let output = |(value, budget): (Solved<Estimate>, ErrorBudget)| Output {
                value: value.map(|value| value.widened(budget.variance.sqrt())),
                meets_goal: budget.is_met(),
            };
            return Some(values.into_iter().zip(budgets).map(output).collect());
        }
        solver.refine(&demands);
    }
    None
}

/// The outputs without their sampling errors, and those errors.
fn propagate(
    outputs: &Outputs<'_>,
    solutions: &[Solution],
    questions: &[&Question],
    goal: f64,
    bias: &dyn Fn(Estimate) -> Option<f64>,
) -> Option<(Vec<Solved<Estimate>>, Vec<ErrorBudget>)> {
    let centre = |input: usize| {
        let Solution { value, simulated, .. } = &solutions[input];
        value.clone().map(|value| if simulated.is_some() { without_error(value) } else { value })
    };
    let (top, mut values) = (outputs.top_level(&centre)?, vec![Ok(Estimate::ZERO); questions.len()]);
    let bias = bias(top.0)?;
    for (output, value) in outputs.all(&top, &centre) {
        values[output] =
            value.map(|value| if bias > 0.0 { value.widened(bias * size_of(value, questions[output])) } else { value });
    }
    let mut budgets = allowances(questions, &values, goal);
    let allowed: Vec<f64> = budgets.iter().map(|budget| budget.allowed).collect();
    let changes_by = |input: usize| {
        let mut largest: Vec<(usize, f64)> = Vec::new();
        for moved in moves(&solutions[input]) {
            let after =
                outputs.after_change(input, &top, &|other| if other == input { Ok(moved) } else { centre(other) });
            largest.resize(largest.len().max(after.len()), (0, 0.0));
            for ((output, after), largest) in after.into_iter().zip(&mut largest) {
                *largest =
                    (output, largest.1.max(values[output].as_ref().map_or(0.0, |&before| distance(before, after))));
            }
            let is_slight = |&(output, change): &(usize, f64)| {
                values[output]
                    .as_ref()
                    .is_ok_and(|value| change <= MAX_LINEAR_CHANGE * value.value().abs().max(allowed[output]))
            };
            if largest.iter().all(is_slight) {
                break;
            }
        }
        largest
    };
    let inputs: Vec<usize> = (0..solutions.len()).collect();
    // A few at a time, since each may change every output.
    for inputs in inputs.chunks(8 * rayon::current_num_threads()) {
        for (&input, changes) in
            inputs.iter().zip(inputs.par_iter().map(|&input| changes_by(input)).collect::<Vec<_>>())
        {
            for (output, change) in changes {
                let budget = &mut budgets[output];
                budget.variance += change * change;
                let is_kept = change > NEGLIGIBLE_SHARE * budget.allowed && solutions[input].can_improve();
                budget.changes.extend(is_kept.then_some((input, change)));
            }
        }
    }
    Some((values, budgets))
}

/// The ends of a simulated input's interval that are tried.
fn moves(solution: &Solution) -> Vec<Estimate> {
    let (Ok(value), Some(_)) = (&solution.value, solution.simulated) else { return Vec::new() };
    let is_wide = !value.meets(MAX_LINEAR_PRECISION) || !(Estimate::ONE - *value).meets(MAX_LINEAR_PRECISION);
    let end = |side: f64| without_error((*value + Estimate::exact(side * value.error().min(1.0))).clamped(0.0, 1.0));
    let sides = if is_wide { &[1.0, -1.0][..] } else { &[-1.0] };
    sides.iter().copied().filter(|_| value.error() > 0.0).map(end).collect()
}

fn distance(before: Estimate, after: Solved<Estimate>) -> f64 {
    match after.map(|after| (after.value(), (after - before).value().abs())) {
        Ok((_, distance)) if !distance.is_nan() => distance,
        Ok((after, _)) if after == before.value() => 0.0,
        _ => f64::INFINITY,
    }
}

fn allowances(questions: &[&Question], values: &[Solved<Estimate>], goal: f64) -> Vec<ErrorBudget> {
    let values: Vec<Option<Estimate>> = values.iter().map(|value| value.as_ref().ok().copied()).collect();
    let budget = |(value, scale): (&Option<Estimate>, f64)| {
        let own = value.filter(|value| value.value().is_finite()).map_or(0.0, Estimate::error);
        ErrorBudget { allowed: (goal * scale - own).max(0.0), ..ErrorBudget::default() }
    };
    values.iter().zip(error_scales(questions, &values)).map(budget).collect()
}

impl ErrorBudget {
    fn is_met(&self) -> bool {
        self.variance.sqrt() <= self.allowed
    }

    fn excess(&self) -> f64 {
        if self.is_met() { 0.0 } else { self.variance.sqrt() / self.allowed }
    }

    /// Lowers the share of its present variance that each input may keep, so that this output meets the goal.
    fn allocate(&self, solutions: &[Solution], demands: &mut [Demand]) {
        let root_of_work = |input: usize| (solutions[input].simulated.map_or(0, |how| how.work) as f64).sqrt();
        let mut open: Vec<(usize, f64)> = if self.is_met() { Vec::new() } else { self.changes.clone() };
        // Nothing tells how many runs are needed until some have shown a failure, and so wide an error would have all
        // the others refined for nothing.
        let is_unseen = |&(input, change): &(usize, f64)| {
            let is_zero = solutions[input].value.as_ref().is_ok_and(|value| value.value() == 0.0);
            change.is_infinite() || is_zero && (change > self.allowed || self.variance.is_infinite())
        };
        if self.variance.is_infinite() || self.allowed == 0.0 || open.iter().any(is_unseen) {
            return open.into_iter().filter(is_unseen).for_each(|(input, _)| demands[input] = Demand::Failures);
        }
        let mut left =
            (AIM * self.allowed).powi(2) - self.variance + open.iter().map(|(_, change)| change * change).sum::<f64>();
        for &(input, _) in &open {
            demands[input] = if demands[input] == Demand::None { Demand::Share(1.0) } else { demands[input] };
        }
        // An input that is precise enough already, or will be, keeps that variance, which leaves more for the others.
        while !open.is_empty() && left > 0.0 {
            let scale = left / open.iter().map(|&(input, change)| change * root_of_work(input)).sum::<f64>();
            let share = |&(input, change): &(usize, f64)| scale * root_of_work(input) / change;
            let kept: Vec<_> = open.extract_if(.., |own| share(own) >= demands[own.0].share()).collect();
            left -= kept.iter().map(|&(input, change)| demands[input].share() * change * change).sum::<f64>();
            if kept.is_empty() {
                open.drain(..)
                    .for_each(|own| demands[own.0] = Demand::Share(share(&own).max(MAX_VARIANCE_REDUCTION.recip())));
            }
        }
    }
}
