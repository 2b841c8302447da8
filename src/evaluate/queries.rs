//! The expressions that reports and expectations need, and their evaluation to the tolerance.

use rustc_hash::FxHashMap;

use super::evaluator::{Circumstances, Evaluator, Found, Using};
use super::session::Session;
use crate::ir::{self, Dimension, ExprId, Model, Sweep};
use crate::results::{Axis, Cell, Figure};
use crate::solve::{Settings, Solved};

/// No solver does better than this, so there is no use in asking.
const FINEST_TOLERANCE: f64 = 1e-13;
const MAX_RETRIES: usize = 3;

/// The reports and expectations that a command is about.
pub struct Selection<'m> {
    pub reports: Vec<&'m ir::Report>,
    pub expectations: Vec<&'m ir::Expectation>,
}

/// An expression, and the clauses that it is evaluated under.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Wanted {
    pub id: ExprId,
    pub using: Using,
    pub circumstances: Circumstances,
}

pub(super) fn circumstances<T>(sweep: &Sweep<T>, row: &ir::Row<T>) -> Circumstances {
    Circumstances { evidence: row.evidence, goal: sweep.goal, runs_goal: sweep.goal, ..Circumstances::default() }
}

pub(super) fn wanted<T>(sweep: &Sweep<T>, row: &ir::Row<T>, id: ExprId) -> Wanted {
    Wanted { id, using: sweep.method, circumstances: circumstances(sweep, row) }
}

/// The same for what only comes with a row, which `using` does not apply to.
pub(super) fn alongside<T>(sweep: &Sweep<T>, row: &ir::Row<T>, id: ExprId) -> Wanted {
    Wanted { using: None, ..wanted(sweep, row, id) }
}

/// Groups items, in the order in which each group first appears.
pub(super) fn by_circumstances<T>(
    items: Vec<T>,
    circumstances: impl Fn(&T) -> Circumstances,
) -> Vec<(Circumstances, Vec<T>)> {
    let (mut groups, mut places): (Vec<(Circumstances, Vec<T>)>, _) = (Vec::new(), FxHashMap::default());
    for item in items {
        let place = *places.entry(circumstances(&item)).or_insert(groups.len());
        groups.extend((place == groups.len()).then(|| (circumstances(&item), Vec::new())));
        groups[place].1.push(item);
    }
    groups
}

/// The values of the swept names, and the test that the evidence is possible even if nothing depends on it.
pub(super) fn companions<T>(model: &Model, sweep: &Sweep<T>) -> impl Iterator<Item = Wanted> {
    let possibility = |row: &ir::Row<T>| row.evidence.map(|evidence| model.evidence[evidence].possibility);
    sweep
        .rows
        .iter()
        .flat_map(move |row| row.at.iter().copied().chain(possibility(row)).map(|id| alongside(sweep, row, id)))
}

pub(super) fn evaluate(session: &Session<'_>, wanted: Vec<Wanted>) -> Vec<(Wanted, Solved<Found>)> {
    let of_group = |(circumstances, group): (Circumstances, Vec<Wanted>)| {
        let expressions: Vec<_> = group.iter().map(|wanted| (wanted.id, wanted.using)).collect();
        group.into_iter().zip(Evaluator::new(session, circumstances).evaluate(&expressions))
    };
    by_circumstances(wanted, |wanted| wanted.circumstances).into_iter().flat_map(of_group).collect()
}

/// Arithmetic can lose digits that every measure had, and a limit can lie inside an error bar. What misses for such
/// reasons is evaluated again with the solvers held to more.
pub(super) fn evaluate_to_tolerance(
    session: &Session<'_>,
    mut open: Vec<Wanted>,
    incidental: &[Wanted],
) -> FxHashMap<Wanted, Solved<Found>> {
    let settings = &session.settings;
    let mut values: FxHashMap<_, _> = evaluate(session, [&open, incidental].concat()).into_iter().collect();
    let mut tolerance = settings.tolerance;
    for _ in 0..MAX_RETRIES {
        let miss = |wanted: &Wanted| match &values[wanted] {
            Ok(found) if !found.origin.fell_short && !found.origin.is_sampled() && !is_good(found, settings) => {
                found.estimate.relative_error() / settings.tolerance
            }
            _ => 0.0,
        };
        open.retain(|wanted| miss(wanted) > 0.0);
        if open.is_empty() || tolerance <= FINEST_TOLERANCE {
            break;
        }
        tolerance = (tolerance / (20.0 * open.iter().map(miss).fold(1.0, f64::max)).min(1e4)).max(FINEST_TOLERANCE);
        for (wanted, again) in
            evaluate(&session.with_settings(Settings { tolerance, ..settings.clone() }), open.clone())
        {
            match (values.get_mut(&wanted), again) {
                (Some(Ok(known)), Ok(again)) if again.estimate.error() <= known.estimate.error() => *known = again,
                (Some(Ok(known)), _) => known.origin.fell_short = true,
                _ => {}
            }
        }
    }
    values
}

/// The tolerance governs solvers that can do more on request. Plain arithmetic is as good as it can be, and sampling
/// has a goal of its own.
pub(super) fn is_good(Found { estimate, methods, origin, .. }: &Found, settings: &Settings) -> bool {
    let is_exempt =
        origin.is_sampled() || estimate.value() == 0.0 || methods.iter().any(|method| method.has_fixed_effort());
    if is_exempt {
        !origin.fell_short || estimate.error() == 0.0
    } else {
        !estimate.is_solved() || estimate.meets(settings.tolerance)
    }
}

pub(super) fn axes<T>(sweep: &Sweep<T>, model: &Model) -> Vec<Axis> {
    let unit = |dimension: Dimension| dimension.unit(&model.time_unit.name);
    sweep
        .axes
        .iter()
        .map(|axis| Axis { name: axis.name.clone(), unit: axis.dimension.map_or(String::new(), unit) })
        .collect()
}

/// A value in the file's time unit. With no dimension, it is a condition.
pub(super) fn cell(found: Option<&Found>, dimension: Option<Dimension>, shows_error: bool, model: &Model) -> Cell {
    let cell = match (found, dimension) {
        (None, _) => Cell::Missing(dimension.unwrap_or(Dimension::PLAIN)),
        (Some(found), None) => Cell::Truth(found.estimate),
        (Some(found), Some(dimension)) if shows_error => Cell::Sampled(found.estimate, dimension),
        (Some(found), Some(dimension)) => Cell::Solved(found.estimate, dimension),
    };
    cell.in_unit(&model.time_unit)
}

pub(super) fn figure(found: Option<&Found>, dimension: Option<Dimension>, model: &Model) -> Figure {
    cell(found, dimension, false, model).figure().unwrap_or(Figure::Missing)
}
