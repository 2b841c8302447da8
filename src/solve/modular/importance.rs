//! Importance by the chain rule: a part is forced within its own module only, and the diagram gives the rest.
//!
//! In a table, an error is judged against the largest entry of its column, so the many parts that matter little cost no
//! more than a pilot each.

use rustc_hash::FxHashMap;

use super::module_solver::ModuleSolver;
use super::{AIM, Decomposition, MAX_ROUNDS, MIN_SHARE_OF_GOAL, PILOT_PRECISION};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::bdd::ConditionalUnavailability;
use crate::solve::{Answer, Question, Solved};

/// The ratios have the error of the unavailability above and below the line, so it first gets this share of the goal.
const SHARE_OF_BASELINE: f64 = 0.45;
/// Halving an error takes four times the work.
const MAX_STEP_BEYOND_GOAL: f64 = 2.0;

/// Nothing for a group that spans several modules, or if some simulation fails.
pub fn answer(
    system: &Decomposition,
    solver: &mut ModuleSolver<'_>,
    questions: &[&Question],
    goal: f64,
) -> Vec<Option<Solved<Answer>>> {
    let asked: Vec<_> = questions
        .iter()
        .map(|question| question.importance().filter(|(_, part)| system.places.contains_key(part)))
        .collect();
    let mut precisions: FxHashMap<usize, f64> =
        asked.iter().flatten().map(|&(_, part)| (part, goal.max(PILOT_PRECISION))).collect();
    let mut baseline_goal = SHARE_OF_BASELINE * goal;
    for round in (0..=MAX_ROUNDS).filter(|_| asked.iter().any(Option::is_some)) {
        let Some((baseline, of_modules)) = system.solve(solver, baseline_goal) else { break };
        let is_long_run = solver.question.argument.is_none();
        let mut of_part = |part: usize| {
            let (module, place) = system.places[&part];
            if place == system.modules[module].root() {
                return Ok(of_modules[module]);
            }
            let solve = &mut |variant: &_| solver.solve(variant, precisions[&part], false);
            ConditionalUnavailability::by_forcing(&system.modules[module], place, is_long_run, solve)
                .map(|own| own.through(of_modules[module]))
        };
        let mut effects = FxHashMap::default();
        let mut value = |(kind, part)| -> Solved<Estimate> {
            effects.entry(part).or_insert_with(|| of_part(part)).clone()?.importance(kind, baseline)
        };
        let values: Vec<Option<Solved<Estimate>>> = asked.iter().map(|asked| asked.map(&mut value)).collect();
        let misses = misses(questions, &values, goal);
        if round == MAX_ROUNDS || misses.iter().all(|&miss| miss <= 1.0) {
            let answer = |((value, miss), question): ((Option<Solved<Estimate>>, f64), &&Question)| {
                let mut answer = value?.map(|value| solver.answer(value, miss <= 1.0));
                let is_good_cell = miss <= 1.0 && matches!(question.measure, MeasureKind::ImportanceInTable(..));
                answer
                    .iter_mut()
                    .flat_map(|answer| &mut answer.simulated)
                    .for_each(|how| how.meets_goal_in_column = is_good_cell);
                Some(answer)
            };
            return values.into_iter().zip(misses).zip(questions).map(answer).collect();
        }
        let mut worst: FxHashMap<usize, f64> = FxHashMap::default();
        for (&(_, part), &miss) in asked.iter().zip(&misses).filter_map(|(asked, miss)| Some((asked.as_ref()?, miss))) {
            worst.entry(part).and_modify(|worst| *worst = worst.max(miss)).or_insert(miss);
        }
        let mut baseline_miss: f64 = 0.0;
        for (part, miss) in worst.into_iter().filter(|&(_, miss)| miss > 1.0) {
            let (module, place) = system.places[&part];
            // If finer simulations of the part's own were not enough, the baseline must improve too.
            if round > 0 || place == system.modules[module].root() {
                baseline_miss = baseline_miss.max(miss);
            }
            precisions.entry(part).and_modify(|precision| {
                // Beyond the goal, the miss is as likely to come from the baseline, so the steps are small.
                let floor = (AIM * goal).min(AIM * *precision / miss.min(MAX_STEP_BEYOND_GOAL));
                *precision = (*precision * AIM / miss).max(floor).max(MIN_SHARE_OF_GOAL * goal)
            });
        }
        if baseline_miss > 0.0 {
            // This has no floor: without the part that dominates it, little of the baseline is left.
            baseline_goal = baseline_goal.min(baseline.relative_error()) * AIM / baseline_miss;
        }
    }
    vec![None; questions.len()]
}

/// The error of each value, as a multiple of what the goal allows it.
fn misses(questions: &[&Question], values: &[Option<Solved<Estimate>>], goal: f64) -> Vec<f64> {
    let found = || {
        questions
            .iter()
            .zip(values)
            .map(|(question, value)| (question.measure, value.as_ref().and_then(|value| value.as_ref().ok())))
    };
    let mut largest = FxHashMap::default();
    for (measure, value) in found() {
        if let (MeasureKind::ImportanceInTable(kind, _), Some(value)) =
            (measure, value.filter(|value| value.value().is_finite()))
        {
            let entry = largest.entry(kind).or_insert(0.0_f64);
            *entry = entry.max(value.value().abs());
        }
    }
    let miss =
        |(measure, value): (MeasureKind, Option<&Estimate>)| match (measure, value.filter(|value| value.error() > 0.0))
        {
            (MeasureKind::ImportanceInTable(kind, _), Some(value)) if value.value().is_finite() => {
                value.error() / (goal * largest[&kind])
            }
            (_, value) => value.map_or(0.0, |value| value.relative_error() / goal),
        };
    found().map(miss).collect()
}
