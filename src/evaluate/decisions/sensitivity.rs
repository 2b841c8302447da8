//! Elasticities, by central differences in the logarithms with one step of Richardson extrapolation.
//!
//! The error holds those of the values, the difference between the two step sizes, and that between the slopes on the two
//! sides of a kink.

use rayon::prelude::*;

use super::{Objective, table_set};
use crate::evaluate::evaluation::Evaluation;
use crate::ir::Dimension;
use crate::ir::decisions::Sensitivity;
use crate::numeric::Estimate;
use crate::results::{Cell, Plot, Row, Table, TableSet};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;
use crate::source::wording::quoted_list;

/// The smaller step in the logarithm of a parameter. A sampled value needs a long one to show a slope through its noise.
const STEP: f64 = 1e-3;
const STEP_IF_SAMPLED: f64 = 0.1;
/// A difference loses three digits, of which a finer tolerance wins two back. No solver does better than the least.
const TOLERANCE_SHARE: f64 = 0.01;
const MIN_TOLERANCE: f64 = 1e-13;
/// An elasticity with a larger error than this is shown with it.
const MAX_SILENT_ERROR: f64 = 1e-3;

pub fn sensitivity(objective: &Objective<'_>, problem: &Sensitivity) -> Solved<TableSet> {
    let settings = &objective.session.settings;
    let tolerance = (TOLERANCE_SHARE * settings.tolerance).max(MIN_TOLERANCE);
    let session = &objective.session.with_settings(Settings { tolerance, ..settings.clone() });
    let value = |slot: usize, log_factor: f64| {
        let mut factors = vec![1.0; problem.parameters.len()];
        factors[slot] = log_factor.exp();
        Objective { session, ..*objective }.evaluator(&factors).evaluate(&[(problem.value, objective.using)]).remove(0)
    };
    let base = value(0, 0.0)?;
    if !base.estimate.value().is_normal() {
        return Err(Diagnostic::unlocated("this value is zero or infinite, so it has no elasticity"));
    }
    let step = if base.provenance.is_sampled() { STEP_IF_SAMPLED } else { STEP };
    let moved: Vec<Solved<Evaluation>> = (0..4 * problem.parameters.len())
        .into_par_iter()
        .map(|own| value(own / 4, step * [-2.0, -1.0, 1.0, 2.0][own % 4]))
        .collect();
    let mut rows = Vec::new();
    for ((name, is_zero), moved) in problem.parameters.iter().zip(moved.chunks(4)) {
        // A parameter may have been read without any bearing on the value, as a cost has none on an availability.
        if *is_zero || moved.iter().any(|own| own.as_ref().map_or(true, |own| own.estimate != base.estimate)) {
            rows.push((name, if *is_zero { Estimate::ZERO } else { elasticity(base.estimate, moved, step)? }));
        }
    }
    rows.sort_by(|a, b| b.1.value().abs().total_cmp(&a.1.value().abs()));
    let row = |(name, elasticity): (&String, Estimate)| {
        let number = if base.provenance.is_sampled() || elasticity.error() > MAX_SILENT_ERROR {
            Cell::Sampled
        } else {
            Cell::Solved
        };
        Row::new(vec![Cell::text(name), number(elasticity, Dimension::PLAIN)])
    };
    let plot = Plot::Tornado { caption: "the change in percent for each percent of a parameter".to_owned(), column: 1 };
    let mut found = table_set(moved.iter().flatten().chain([&base]));
    found
        .tables
        .push(Table::of_values(&["parameter", "elasticity"], rows.into_iter().map(row).collect()).with_plot(plot));
    if !problem.structural.is_empty() {
        found
            .notes
            .push(format!("Left out as setting the shape of the model: {}.", quoted_list(&problem.structural, "and")));
    }
    Ok(found)
}

/// `moved` has the values at −2, −1, 1 and 2 steps. If the model is invalid on one side, the other serves alone.
fn elasticity(base: Estimate, moved: &[Solved<Evaluation>], step: f64) -> Solved<Estimate> {
    let log_ratio = |place: usize| {
        let own = moved[place].as_ref().map_err(Clone::clone)?.estimate / base.as_given();
        let error = || Diagnostic::unlocated("this value changes its sign or vanishes nearby, so it has no elasticity");
        if own.value() > 0.0 && own.value().is_finite() { Ok(own.ln()) } else { Err(error()) }
    };
    let centre = (base / base.as_given()).ln();
    let slope = |to: Estimate, from: Estimate, steps: f64| (to - from) / Estimate::exact(steps * step);
    match (
        log_ratio(1).and_then(|near| Ok([near, log_ratio(0)?])),
        log_ratio(2).and_then(|near| Ok([near, log_ratio(3)?])),
    ) {
        (Ok(below), Ok(above)) => {
            let [short, long] = [0, 1].map(|own| slope(above[own], below[own], 2.0 * (own + 1) as f64));
            let [bend, long_bend] =
                [0, 1].map(|own| slope(above[own] - centre, centre - below[own], 2.0 * (own + 1) as f64));
            // A difference that the errors of the values explain shows no curvature.
            let beyond_noise = |own: Estimate| (own.value().abs() - own.error()).max(0.0);
            let (change, kink) = (beyond_noise(short - long), beyond_noise(bend + bend - long_bend));
            Ok(if change > 0.0 {
                short + (short - long).as_given() / Estimate::exact(3.0)
            } else {
                long.widened((short - long).value().abs())
            }
            .widened(change + kink))
        }
        (Ok(side), Err(_)) | (Err(_), Ok(side)) => {
            let sign = if log_ratio(0).is_ok() && log_ratio(1).is_ok() { -1.0 } else { 1.0 };
            let [short, long] = [0, 1].map(|own| slope(side[own], centre, sign * (own + 1) as f64));
            Ok((short + short - long).widened((short - long).value().abs()))
        }
        (Err(failure), Err(_)) => Err(failure),
    }
}
