//! Solves each report again by every other method that can, and compares.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::queries::{
    Query, Selection, axes, evaluate, evaluate_to_tolerance, figure, query, side_queries, side_query,
};
use crate::evaluate::evaluation::{Evaluation, EvaluationOptions};
use crate::evaluate::session::Session;
use crate::ir::{self, Dimension, Goal, Method, Model};
use crate::numeric::special::normal_quantile;
use crate::results::{Axis, Figure, method_names};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// The chance that sampling alone makes any comparison of a correct model disagree.
const FALSE_ALARM_PROBABILITY: f64 = 1e-4;
/// The errors of some numerical methods are estimates and not bounds.
const ERROR_MARGIN: f64 = 2.0;
/// A method whose error is its distance from the default counts only if it lands this near.
const MAX_DEPENDENT_ERROR: f64 = 1e-3;
/// Agreement within more than this is only rough.
const ROUGH_AGREEMENT: f64 = 0.1;
/// Each draw of an uncertain value is a whole simulation, so a check takes few.
const DRAWS_TO_SIMULATE: usize = 256;

/// A method that only checks another gets limits that keep it to seconds: states of a Markov chain, states of a
/// semi-Markov process, and one part in so many of the events.
const MAX_MARKOV_STATES: usize = 20_000;
const MAX_SEMI_MARKOV_STATES: usize = 200;
const EVENT_BUDGET_DIVISOR: u64 = 8;

/// One report.
#[derive(Clone, Debug)]
pub struct Verified {
    pub name: String,
    pub expression: String,
    pub axes: Vec<Axis>,
    pub rows: Vec<CrossCheck>,
}

/// One number, as the report gives it and then by the other methods.
#[derive(Clone, Debug)]
pub struct CrossCheck {
    pub at: Vec<Figure>,
    pub label: String,
    pub unit: String,
    pub method_values: Vec<MethodValue>,
    pub agreement: Agreement,
}

#[derive(Clone, Debug)]
pub struct MethodValue {
    pub method: String,
    pub figure: Figure,
    pub is_sampled: bool,
    /// Whether its error is only its distance from the default method, so that it cannot disagree.
    pub is_dependent: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Agreement {
    NoSecondMethod,
    /// The error bars overlap, but are wide.
    Rough,
    Agree,
    Disagree,
}

/// One number of a report.
struct ReportValue<'m> {
    row: &'m ir::Row<ir::Content>,
    label: String,
    query: Query,
    dimension: Option<Dimension>,
}

fn values_of(report: &ir::Report) -> Vec<ReportValue<'_>> {
    let mut all = Vec::new();
    for row in &report.sweep.rows {
        let mut add = |label: String, query, dimension| all.push(ReportValue { row, label, query, dimension });
        if let Some(&ir::Table::Study(ir::Study { means, clock, .. })) = row.value.table() {
            let named = [("mut", clock), ("mdt", clock), ("availability", Dimension::PLAIN)];
            for ((name, dimension), id) in named.into_iter().zip(means) {
                let simulated = Query { using: Some(Method::Simulation), ..query(&report.sweep, row, id) };
                add(name.to_owned(), simulated, Some(dimension));
            }
        }
        for (labels, values) in row.value.known_rows() {
            for (position, &id) in values.iter().enumerate() {
                let column = match row.value.table() {
                    Some(ir::Table::Values(table)) if values.len() > 1 => {
                        Some(&*table.columns[labels.len() + position])
                    }
                    Some(ir::Table::CutSets { .. }) => Some("number of rows"),
                    _ => None,
                };
                let label = labels.iter().map(String::as_str).chain(column).collect::<Vec<_>>().join(" ");
                add(label, query(&report.sweep, row, id), report.dimension);
            }
        }
    }
    all
}

pub fn verify(model: &Model, selection: &Selection<'_>, settings: &Settings) -> (Vec<Verified>, Vec<Diagnostic>) {
    let tables: Vec<Vec<ReportValue<'_>>> = selection.reports.iter().map(|report| values_of(report)).collect();
    let asked: Vec<Query> = tables.iter().flatten().map(|cell| cell.query).collect();
    let places = selection.reports.iter().flat_map(|report| side_queries(model, &report.sweep)).collect::<Vec<_>>();
    let session = &Session::new(model, settings);
    let first = evaluate_to_tolerance(session, asked.clone(), &places);
    let diagnostics =
        asked.iter().chain(&places).filter_map(|query| first[query].as_ref().err().cloned()).collect::<Vec<_>>();
    if diagnostics.iter().any(Diagnostic::is_error) {
        return (Vec::new(), diagnostics);
    }
    let others = other_methods(session, &asked, &first);
    let comparisons: usize = others.values().map(Vec::len).sum();
    let stretch = -normal_quantile(0.5 * FALSE_ALARM_PROBABILITY / comparisons.max(1) as f64) / normal_quantile(0.975);
    let verified = selection.reports.iter().zip(&tables).map(|(report, values)| {
        let compare = |cell: &ReportValue<'_>| {
            let (own, others) =
                (first[&cell.query].as_ref().ok(), others.get(&cell.query).map_or(&[][..], Vec::as_slice));
            let places = cell.row.at.iter().zip(&report.sweep.axes);
            let place = |(&id, axis): (_, &ir::Axis)| {
                figure(first[&side_query(&report.sweep, cell.row, id)].as_ref().ok(), axis.dimension, &axis.time_unit)
            };
            let method_value = |found: Option<&Evaluation>| MethodValue {
                method: found.map_or("none".to_owned(), |found| method_names(found.methods.iter().copied())),
                figure: figure(found, cell.dimension, &report.time_unit),
                is_sampled: found.is_some_and(|found| found.provenance.is_sampled()),
                is_dependent: found.is_some_and(is_dependent),
            };
            CrossCheck {
                at: places.map(place).collect(),
                label: cell.label.clone(),
                unit: cell.dimension.map_or(String::new(), |dimension| dimension.unit(&report.time_unit.name)),
                method_values: std::iter::once(own).chain(others.iter().map(Some)).map(method_value).collect(),
                agreement: agreement(&own.into_iter().chain(others).collect::<Vec<_>>(), stretch),
            }
        };
        Verified {
            name: report.name.clone(),
            expression: report.text.clone(),
            axes: axes(&report.sweep),
            rows: values.iter().map(compare).collect(),
        }
    });
    (verified.collect(), diagnostics)
}

/// For each number, what the methods find that differ from those used so far.
fn other_methods(
    session: &Session<'_>,
    asked: &[Query],
    first: &FxHashMap<Query, Solved<Evaluation>>,
) -> FxHashMap<Query, Vec<Evaluation>> {
    let mut others: FxHashMap<Query, Vec<Evaluation>> = FxHashMap::default();
    let methods_of = |query: &Query| first[query].as_ref().map_or(BTreeSet::new(), |found| found.methods.clone());
    for using in std::iter::once(None).chain(Method::CHOICES.map(Some)) {
        let is_new = |query: &&Query| {
            let (known, is_arithmetic) = (
                methods_of(query),
                first[*query].as_ref().is_ok_and(|found| found.methods.iter().all(|method| method.reads_data())),
            );
            let mut all = others.get(*query).into_iter().flatten().map(|found| &found.methods).chain([&known]);
            let is_known = using.is_some_and(|method| {
                all.any(|methods| methods.iter().all(|used| used.name() == method.name()) && !methods.is_empty())
            });
            !is_arithmetic && !is_known && (using.is_some() || query.using.is_some())
        };
        let open: Vec<Query> = asked.iter().filter(is_new).copied().collect();
        let trial = |query: &Query| {
            let is_simulated = using == Some(Method::Simulation);
            let goal = if is_simulated { Goal::Runs(DRAWS_TO_SIMULATE) } else { query.options.goal };
            Query {
                using,
                options: EvaluationOptions {
                    goal,
                    runs_goal: Goal::default(),
                    simulates_draws: is_simulated,
                    ..query.options
                },
                ..*query
            }
        };
        let session = session.with_settings(limits_of_trial(using, &session.settings));
        let found: FxHashMap<_, _> = evaluate(&session, open.iter().map(trial).collect()).into_iter().collect();
        for query in open {
            let (known, Ok(found)) = (others.entry(query).or_default(), &found[&trial(&query)]) else { continue };
            if found.methods != methods_of(&query) && known.iter().all(|other| other.methods != found.methods) {
                known.push(found.clone());
            }
        }
    }
    others
}

/// A method that was not chosen may be far slower than the one that was, so it gets less room.
fn limits_of_trial(using: Option<Method>, settings: &Settings) -> Settings {
    let max_states = match using {
        Some(Method::Markov) => MAX_MARKOV_STATES,
        Some(Method::Renewal | Method::Laplace | Method::GaussLegendre) => MAX_SEMI_MARKOV_STATES,
        _ => usize::MAX,
    };
    Settings {
        max_states: max_states.min(settings.max_states),
        max_events: settings.max_events.div_ceil(EVENT_BUDGET_DIVISOR),
        is_trial: true,
        ..settings.clone()
    }
}

fn is_dependent(found: &Evaluation) -> bool {
    found.methods.iter().any(|method| matches!(method, Method::Laplace | Method::GaussLegendre | Method::Intervals(_)))
}

/// The worst disagreement among all pairs, or else the best agreement.
fn agreement(method_values: &[&Evaluation], stretch: f64) -> Agreement {
    let pairs = method_values
        .iter()
        .enumerate()
        .flat_map(|(place, first)| method_values[..place].iter().map(move |second| [*first, *second]));
    pairs.map(|pair| compare(pair, stretch)).max().unwrap_or(Agreement::NoSecondMethod)
}

/// `stretch` widens a 95% interval to the confidence that all the comparisons together need (Bonferroni).
fn compare(pair: [&Evaluation; 2], stretch: f64) -> Agreement {
    let [first, second] = pair.map(|found| found.estimate);
    let size = |value: f64| if (0.0..=1.0).contains(&value) { value.min(1.0 - value) } else { value.abs() };
    let allowance = |found: &Evaluation| {
        let (value, error) = (found.estimate.value(), found.estimate.error());
        // An interval that rests on few events grows with the square of its confidence.
        let widening = stretch * (1.0 + (stretch - 1.0) * (error / size(value)).min(1.0));
        error * if found.provenance.is_sampled() && error > 0.0 { widening } else { ERROR_MARGIN }
    };
    let (gap, errors) = ((first - second).value().abs(), first.error() + second.error());
    let (larger, scale) =
        (first.value().abs().max(second.value().abs()), size(first.value()).max(size(second.value())));
    if first.value() != second.value()
        && (gap > allowance(pair[0]) + allowance(pair[1]) + 1e-12 * larger.min(f64::MAX) || gap.is_nan())
    {
        Agreement::Disagree
    } else if pair.iter().any(|found| {
        is_dependent(found) && found.estimate.error() > MAX_DEPENDENT_ERROR * scale && !found.provenance.is_sampled()
    }) {
        Agreement::NoSecondMethod
    } else if errors > ROUGH_AGREEMENT * scale && errors > 1e-13 * larger {
        Agreement::Rough
    } else {
        Agreement::Agree
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Estimate;

    #[test]
    fn values_that_lie_further_apart_than_their_errors_disagree() {
        let found = |value, error| Evaluation {
            estimate: Estimate::new(value, error),
            methods: [Method::Markov].into(),
            provenance: Default::default(),
            band: None,
        };
        let with = |value| agreement(&[&found(2.0, 1e-6), &found(value, 1e-6)], 2.0);
        assert_eq!(
            [with(2.000_003), with(2.000_005), with(f64::NAN)],
            [Agreement::Agree, Agreement::Disagree, Agreement::Disagree]
        );
        assert_eq!(agreement(&[&found(2.0, 1e-6), &found(2.5, 1.0)], 2.0), Agreement::Rough);
    }
}
