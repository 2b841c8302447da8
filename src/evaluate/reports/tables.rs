//! The tables whose rows are known only once they are solved. A new one is a variant of `ir::Table` and an arm of
//! [`solve`].

use std::collections::BTreeSet;

use super::queries::options;
use super::shortfalls::precision_missed;
use super::study::study_tables;
use crate::evaluate::decisions::{self, Objective};
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::session::Session;
use crate::fit::{fit_tables, mean_cumulative_tables, survival_tables};
use crate::ir::{self, Content, Dimension, Method, Sweep};
use crate::results::{Cell, Figure, Report, Row, Table, TableSet};
use crate::solve::Solved;
use crate::source::Diagnostic;

/// Solves a fit, a study or the like at each point of a sweep, and joins the tables that have the same name. `points`
/// has the coordinates of each.
pub fn add_table_sets(
    report: &mut Report,
    session: &Session<'_>,
    crate::ir::Report { sweep, time_unit, .. }: &crate::ir::Report,
    points: Vec<Vec<Figure>>,
    diagnostics: &mut Vec<Diagnostic>,
) {
    let (mut main_rows, mut tried) = (Vec::new(), BTreeSet::new());
    for (point, at) in sweep.rows.iter().zip(points) {
        let mut template = Row::new(vec![Cell::text(""), Cell::Missing(Dimension::PLAIN)]);
        (template.at, template.converged) = (at, false);
        let found = match solve(session, sweep, point, &mut tried).and_then(|found| fitting(found, report)) {
            Ok(found) => found,
            Err(failure) => {
                diagnostics.push(failure.or_at(sweep.span));
                main_rows.push(template);
                continue;
            }
        };
        let fell_short = found.simulated.is_some_and(|simulated| simulated.fell_short);
        (template.simulated, template.converged) = (found.simulated, !fell_short && found.shortfall.is_none());
        diagnostics.extend(fell_short.then(|| precision_missed(sweep.span, sweep.goal, found.simulated)));
        diagnostics.extend(found.shortfall);
        report.methods.extend(found.methods);
        report.methods.sort_unstable();
        report.methods.dedup();
        template.sampling = found.sampling;
        report.is_infeasible |= found.infeasible.is_some();
        diagnostics.extend(found.infeasible);
        for mut table in found.tables {
            let placed =
                |row: Row| template.with_cells(row.cells.into_iter().map(|cell| cell.in_unit(time_unit)).collect());
            let rows = std::mem::take(&mut table.rows).into_iter().map(placed);
            let place = report.tables.iter().position(|known| known.name == table.name).unwrap_or(report.tables.len());
            report.tables.extend((place == report.tables.len()).then_some(table));
            if place == 0 { main_rows.extend(rows) } else { report.tables[place].rows.extend(rows) }
        }
        if report.axes.is_empty() {
            report.charts = found.charts.into_iter().map(|chart| chart.in_unit(time_unit)).collect();
        }
        for note in found.notes {
            report.notes.extend((!report.notes.contains(&note)).then_some(note));
        }
    }
    if report.tables.is_empty() {
        report.methods = tried.into_iter().collect();
        report.tables.push(Table::of_values(&["quantity", "value"], Vec::new()));
    }
    report.tables[0].rows = main_rows;
}

/// Rows must not stand under the headings of another kind of table, as those of a Bayesian fit would.
fn fitting(found: TableSet, report: &Report) -> Solved<TableSet> {
    let clashes =
        |table: &Table| report.tables.iter().any(|known| known.name == table.name && known.columns != table.columns);
    match found.tables.iter().any(clashes) {
        true => Err(Diagnostic::unlocated("the tables of this sweep have different columns")
            .help("give each a report of its own")),
        false => Ok(found),
    }
}

/// `tried` gets the method of a fit that was made, even if its tables then fail.
fn solve(
    session: &Session<'_>,
    sweep: &Sweep<Content>,
    point: &ir::Row<Content>,
    tried: &mut BTreeSet<Method>,
) -> Solved<TableSet> {
    let mut evaluator = Evaluator::new(session, options(sweep, point));
    match point.value.table() {
        Some(ir::Table::Study(study)) => match sweep.method.filter(|&method| method != Method::Simulation) {
            Some(method) => {
                Err(Diagnostic::error(sweep.span, format!("the method `{}` cannot solve this", method.name()))
                    .label("a study is made of simulated up times and outages"))
            }
            None => study_tables(&mut evaluator, study),
        },
        Some(ir::Table::Optimization(problem)) => {
            decisions::optimize(&Objective::new(session, sweep, options(sweep, point)), problem)
        }
        Some(ir::Table::Sensitivity(problem)) => {
            decisions::sensitivity(&Objective::new(session, sweep, options(sweep, point)), problem)
        }
        Some(&ir::Table::Fit(fit)) => {
            let fitted = evaluator.solved_fit(fit)?;
            tried.insert(fitted.method());
            fit_tables(&fitted, sweep.goal, &session.settings)
        }
        Some(ir::Table::Survival { lives, estimate }) => Ok(survival_tables(lives, estimate)),
        Some(ir::Table::MeanCumulative(estimate)) => Ok(mean_cumulative_tables(estimate)),
        _ => unreachable!("the rows of any other report are known before it is solved"),
    }
}
