//! The expressions that reports and expectations need, and their evaluation to the tolerance.

use rustc_hash::FxHashMap;

use crate::evaluate::evaluation::{Evaluation, EvaluationOptions, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::session::Session;
use crate::ir::{self, Dimension, ExprId, Model, Sweep, TimeUnit};
use crate::results::{Axis, Cell, Figure};
use crate::solve::{Settings, Solved};

/// No solver does better than this, so there is no use in asking.
const MIN_TOLERANCE: f64 = 1e-13;
/// Each retry solves the models again, and three of the largest steps span the whole range of tolerances.
const MAX_RETRIES: usize = 3;
/// A retry tightens the tolerance by this many times the miss, since solvers often do better than they were asked.
const RETRY_MARGIN: f64 = 20.0;
/// The largest step, for a miss that is infinite, as that of an undecided comparison is.
const MAX_TIGHTENING: f64 = 1e4;

/// The reports and expectations that a command is about.
pub struct Selection<'m> {
    pub reports: Vec<&'m ir::Report>,
    pub expectations: Vec<&'m ir::Expectation>,
}

/// An expression, and the clauses that it is evaluated under.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Query {
    pub id: ExprId,
    pub using: Using,
    pub options: EvaluationOptions,
}

pub(super) fn options<T>(sweep: &Sweep<T>, row: &ir::Row<T>) -> EvaluationOptions {
    EvaluationOptions {
        evidence: row.evidence,
        goal: sweep.goal,
        runs_goal: sweep.goal,
        ..EvaluationOptions::default()
    }
}

pub(super) fn query<T>(sweep: &Sweep<T>, row: &ir::Row<T>, id: ExprId) -> Query {
    Query { id, using: sweep.method, options: options(sweep, row) }
}

/// A query for a swept value or a test of the evidence, to which `using` does not apply.
pub(super) fn side_query<T>(sweep: &Sweep<T>, row: &ir::Row<T>, id: ExprId) -> Query {
    Query { using: None, ..query(sweep, row, id) }
}

/// Groups items, in the order in which each group first appears.
pub(super) fn grouped_by_options<T>(
    items: Vec<T>,
    options: impl Fn(&T) -> EvaluationOptions,
) -> Vec<(EvaluationOptions, Vec<T>)> {
    let (mut groups, mut places): (Vec<(EvaluationOptions, Vec<T>)>, _) = (Vec::new(), FxHashMap::default());
    for item in items {
        let place = *places.entry(options(&item)).or_insert(groups.len());
        groups.extend((place == groups.len()).then(|| (options(&item), Vec::new())));
        groups[place].1.push(item);
    }
    groups
}

/// The values of the swept names, and the test that the evidence is possible even if nothing depends on it.
pub(super) fn side_queries<T>(model: &Model, sweep: &Sweep<T>) -> impl Iterator<Item = Query> {
    let possibility = |row: &ir::Row<T>| row.evidence.map(|evidence| model.evidence[evidence].possibility);
    sweep
        .rows
        .iter()
        .flat_map(move |row| row.at.iter().copied().chain(possibility(row)).map(|id| side_query(sweep, row, id)))
}

pub(super) fn evaluate(session: &Session<'_>, query: Vec<Query>) -> Vec<(Query, Solved<Evaluation>)> {
    let of_group = |(options, group): (EvaluationOptions, Vec<Query>)| {
        let expressions: Vec<_> = group.iter().map(|query| (query.id, query.using)).collect();
        group.into_iter().zip(Evaluator::new(session, options).evaluate(&expressions))
    };
    grouped_by_options(query, |query| query.options).into_iter().flat_map(of_group).collect()
}

/// Arithmetic can lose digits that every measure had, and a limit can lie inside an error bar. What misses for such
/// reasons is evaluated again with the solvers held to more.
pub(super) fn evaluate_to_tolerance(
    session: &Session<'_>,
    mut open: Vec<Query>,
    incidental: &[Query],
) -> FxHashMap<Query, Solved<Evaluation>> {
    let settings = &session.settings;
    let mut values: FxHashMap<_, _> = evaluate(session, [&open, incidental].concat()).into_iter().collect();
    let mut tolerance = settings.tolerance;
    for _ in 0..MAX_RETRIES {
        let miss = |query: &Query| match &values[query] {
            Ok(found)
                if !found.provenance.fell_short && !found.provenance.is_sampled() && !meets_goal(found, settings) =>
            {
                found.estimate.relative_error() / settings.tolerance
            }
            _ => 0.0,
        };
        open.retain(|query| miss(query) > 0.0);
        if open.is_empty() || tolerance <= MIN_TOLERANCE {
            break;
        }
        tolerance = (tolerance / (RETRY_MARGIN * open.iter().map(miss).fold(1.0, f64::max)).min(MAX_TIGHTENING))
            .max(MIN_TOLERANCE);
        for (query, again) in evaluate(&session.with_settings(Settings { tolerance, ..settings.clone() }), open.clone())
        {
            match (values.get_mut(&query), again) {
                (Some(Ok(known)), Ok(again)) if again.estimate.error() <= known.estimate.error() => *known = again,
                (Some(Ok(known)), _) => known.provenance.fell_short = true,
                _ => {}
            }
        }
    }
    values
}

/// The tolerance governs solvers that can do more on request. Plain arithmetic is as good as it can be, and sampling
/// has a goal of its own.
pub fn meets_goal(Evaluation { estimate, methods, provenance, .. }: &Evaluation, settings: &Settings) -> bool {
    let is_exempt =
        provenance.is_sampled() || estimate.value() == 0.0 || methods.iter().any(|method| method.has_fixed_effort());
    if is_exempt {
        !provenance.fell_short || estimate.error() == 0.0
    } else {
        !estimate.is_solved() || estimate.meets(settings.tolerance)
    }
}

pub(super) fn axes<T>(sweep: &Sweep<T>) -> Vec<Axis> {
    let unit = |axis: &crate::ir::Axis| axis.dimension.map_or(String::new(), |own| own.unit(&axis.time_unit.name));
    let written = |axis: &ir::Axis| {
        let in_unit =
            |time: &ir::WrittenTime| ir::WrittenTime { size: time.size / axis.time_unit.size.value(), ..time.clone() };
        axis.written.iter().map(in_unit).collect()
    };
    sweep.axes.iter().map(|axis| Axis { name: axis.name.clone(), unit: unit(axis), written: written(axis) }).collect()
}

/// A value in a time unit. With no dimension, it is a condition.
pub(super) fn cell(
    found: Option<&Evaluation>,
    dimension: Option<Dimension>,
    shows_error: bool,
    unit: &TimeUnit,
) -> Cell {
    let cell = match (found, dimension) {
        (None, _) => Cell::Missing(dimension.unwrap_or(Dimension::PLAIN)),
        (Some(found), None) => Cell::Truth(found.estimate),
        (Some(found), Some(dimension)) if shows_error => Cell::Sampled(found.estimate, dimension),
        (Some(found), Some(dimension)) => Cell::Solved(found.estimate, dimension),
    };
    cell.in_unit(unit)
}

pub(super) fn figure(found: Option<&Evaluation>, dimension: Option<Dimension>, unit: &TimeUnit) -> Figure {
    cell(found, dimension, false, unit).figure().unwrap_or(Figure::Missing)
}
