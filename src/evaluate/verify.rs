//! Solves each report again by every other method that can, and compares.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::evaluator::{Circumstances, Found};
use super::queries::{Selection, Wanted, alongside, axes, companions, evaluate, evaluate_to_tolerance, figure, wanted};
use super::session::Session;
use crate::ir::{self, Dimension, Goal, Method, Model};
use crate::numeric::special::normal_quantile;
use crate::results::{Axis, Figure, method_names};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// The chance that sampling alone makes any comparison of a correct model disagree.
const FALSE_ALARM: f64 = 1e-4;
/// The errors of some numerical methods are estimates and not bounds.
const MARGIN: f64 = 2.0;
/// A method whose error is its distance from the default counts only if it lands this near.
const NEAR: f64 = 1e-3;
/// Agreement within more than this is only rough.
const ROUGH: f64 = 0.1;
const DRAWS_TO_SIMULATE: usize = 256;

/// One report.
#[derive(Clone, Debug)]
pub struct Verified {
    pub name: String,
    pub expression: String,
    pub axes: Vec<Axis>,
    pub rows: Vec<Comparison>,
}

/// One number, as the report gives it and then by the other methods.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub at: Vec<Figure>,
    pub label: String,
    pub unit: String,
    pub opinions: Vec<Opinion>,
    pub agreement: Agreement,
}

#[derive(Clone, Debug)]
pub struct Opinion {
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
struct Cell<'m> {
    row: &'m ir::Row<ir::Content>,
    label: String,
    wanted: Wanted,
    dimension: Option<Dimension>,
}

fn cells(report: &ir::Report) -> Vec<Cell<'_>> {
    let mut cells = Vec::new();
    for row in &report.sweep.rows {
        let mut add = |label: String, wanted, dimension| cells.push(Cell { row, label, wanted, dimension });
        if let Some(&ir::Table::Study(ir::Study { means, clock, .. })) = row.value.table() {
            let named = [("mut", clock), ("mdt", clock), ("availability", Dimension::PLAIN)];
            for ((name, dimension), id) in named.into_iter().zip(means) {
                let simulated = Wanted { using: Some(Method::Simulation), ..wanted(&report.sweep, row, id) };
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
                add(label, wanted(&report.sweep, row, id), report.dimension);
            }
        }
    }
    cells
}

pub fn verify(model: &Model, selection: &Selection<'_>, settings: &Settings) -> (Vec<Verified>, Vec<Diagnostic>) {
    let tables: Vec<Vec<Cell<'_>>> = selection.reports.iter().map(|report| cells(report)).collect();
    let asked: Vec<Wanted> = tables.iter().flatten().map(|cell| cell.wanted).collect();
    let places = selection.reports.iter().flat_map(|report| companions(model, &report.sweep)).collect::<Vec<_>>();
    let session = &Session::new(model, settings);
    let first = evaluate_to_tolerance(session, asked.clone(), &places);
    let diagnostics =
        asked.iter().chain(&places).filter_map(|wanted| first[wanted].as_ref().err().cloned()).collect::<Vec<_>>();
    if diagnostics.iter().any(Diagnostic::is_error) {
        return (Vec::new(), diagnostics);
    }
    let others = second_opinions(session, &asked, &first);
    let comparisons: usize = others.values().map(Vec::len).sum();
    let stretch = -normal_quantile(0.5 * FALSE_ALARM / comparisons.max(1) as f64) / normal_quantile(0.975);
    let verified = selection.reports.iter().zip(&tables).map(|(report, cells)| {
        let compare = |cell: &Cell<'_>| {
            let (own, others) =
                (first[&cell.wanted].as_ref().ok(), others.get(&cell.wanted).map_or(&[][..], Vec::as_slice));
            let places = cell.row.at.iter().zip(&report.sweep.axes);
            let place = |(&id, axis): (_, &ir::Axis)| {
                figure(first[&alongside(&report.sweep, cell.row, id)].as_ref().ok(), axis.dimension, model)
            };
            let opinion = |found: Option<&Found>| Opinion {
                method: found.map_or("none".to_owned(), |found| method_names(found.methods.iter().copied())),
                figure: figure(found, cell.dimension, model),
                is_sampled: found.is_some_and(|found| found.origin.is_sampled()),
                is_dependent: found.is_some_and(is_dependent),
            };
            Comparison {
                at: places.map(place).collect(),
                label: cell.label.clone(),
                unit: cell.dimension.map_or(String::new(), |dimension| dimension.unit(&model.time_unit.name)),
                opinions: std::iter::once(own).chain(others.iter().map(Some)).map(opinion).collect(),
                agreement: agreement(&own.into_iter().chain(others).collect::<Vec<_>>(), stretch),
            }
        };
        Verified {
            name: report.name.clone(),
            expression: report.text.clone(),
            axes: axes(&report.sweep, model),
            rows: cells.iter().map(compare).collect(),
        }
    });
    (verified.collect(), diagnostics)
}

/// For each number, what the methods find that differ from those used so far.
fn second_opinions(
    session: &Session<'_>,
    asked: &[Wanted],
    first: &FxHashMap<Wanted, Solved<Found>>,
) -> FxHashMap<Wanted, Vec<Found>> {
    let mut others: FxHashMap<Wanted, Vec<Found>> = FxHashMap::default();
    let methods_of = |wanted: &Wanted| first[wanted].as_ref().map_or(BTreeSet::new(), |found| found.methods.clone());
    for using in std::iter::once(None).chain(Method::CHOICES.map(Some)) {
        let is_new = |wanted: &&Wanted| {
            let (known, is_arithmetic) = (
                methods_of(wanted),
                first[*wanted].as_ref().is_ok_and(|found| found.methods.iter().all(|method| method.reads_data())),
            );
            let mut all = others.get(*wanted).into_iter().flatten().map(|found| &found.methods).chain([&known]);
            let is_known = using.is_some_and(|method| {
                all.any(|methods| methods.iter().all(|used| used.name() == method.name()) && !methods.is_empty())
            });
            !is_arithmetic && !is_known && (using.is_some() || wanted.using.is_some())
        };
        let open: Vec<Wanted> = asked.iter().filter(is_new).copied().collect();
        let trial = |wanted: &Wanted| {
            let is_simulated = using == Some(Method::Simulation);
            let goal = if is_simulated { Goal::Runs(DRAWS_TO_SIMULATE) } else { wanted.circumstances.goal };
            Wanted {
                using,
                circumstances: Circumstances {
                    goal,
                    runs_goal: Goal::default(),
                    simulates_draws: is_simulated,
                    ..wanted.circumstances
                },
                ..*wanted
            }
        };
        let session = session.with_settings(limits_of_trial(using, &session.settings));
        let found: FxHashMap<_, _> = evaluate(&session, open.iter().map(trial).collect()).into_iter().collect();
        for wanted in open {
            let (known, Ok(found)) = (others.entry(wanted).or_default(), &found[&trial(&wanted)]) else { continue };
            if found.methods != methods_of(&wanted) && known.iter().all(|other| other.methods != found.methods) {
                known.push(found.clone());
            }
        }
    }
    others
}

/// A method that was not chosen may be far slower than the one that was, so it gets less room.
fn limits_of_trial(using: Option<Method>, settings: &Settings) -> Settings {
    let max_states = match using {
        Some(Method::Markov) => 20_000,
        Some(Method::Renewal | Method::Laplace | Method::GaussLegendre) => 200,
        _ => usize::MAX,
    };
    Settings {
        max_states: max_states.min(settings.max_states),
        max_events: settings.max_events.div_ceil(8),
        is_trial: true,
        ..settings.clone()
    }
}

fn is_dependent(found: &Found) -> bool {
    found.methods.iter().any(|method| matches!(method, Method::Laplace | Method::GaussLegendre | Method::Intervals(_)))
}

/// The worst disagreement among all pairs, or else the best agreement.
fn agreement(opinions: &[&Found], stretch: f64) -> Agreement {
    let pairs = opinions
        .iter()
        .enumerate()
        .flat_map(|(place, first)| opinions[..place].iter().map(move |second| [*first, *second]));
    pairs.map(|pair| compare(pair, stretch)).max().unwrap_or(Agreement::NoSecondMethod)
}

/// `stretch` widens a 95% interval to the confidence that all the comparisons together need.
fn compare(pair: [&Found; 2], stretch: f64) -> Agreement {
    let [first, second] = pair.map(|found| found.estimate);
    let size = |value: f64| if (0.0..=1.0).contains(&value) { value.min(1.0 - value) } else { value.abs() };
    let allowance = |found: &Found| {
        let (value, error) = (found.estimate.value(), found.estimate.error());
        // An interval that rests on few events grows with the square of its confidence.
        let widening = stretch * (1.0 + (stretch - 1.0) * (error / size(value)).min(1.0));
        error * if found.origin.is_sampled() && error > 0.0 { widening } else { MARGIN }
    };
    let (gap, errors) = ((first - second).value().abs(), first.error() + second.error());
    let (larger, scale) =
        (first.value().abs().max(second.value().abs()), size(first.value()).max(size(second.value())));
    if first.value() != second.value()
        && (gap > allowance(pair[0]) + allowance(pair[1]) + 1e-12 * larger.min(f64::MAX) || gap.is_nan())
    {
        Agreement::Disagree
    } else if pair
        .iter()
        .any(|found| is_dependent(found) && found.estimate.error() > NEAR * scale && !found.origin.is_sampled())
    {
        Agreement::NoSecondMethod
    } else if errors > ROUGH * scale && errors > 1e-13 * larger {
        Agreement::Rough
    } else {
        Agreement::Agree
    }
}
