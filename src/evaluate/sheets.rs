//! Reports that are a page of figures and tables, whose rows are known only once they are solved.

use super::bind::Binder;
use super::evaluator::{Circumstances, Evaluator};
use super::results::{Cell, Figure, Report, Row, Style, Table, TableRow};
use super::rows::{shown, wanted};
use crate::fit::{fit_sheet, survival_sheet};
use crate::ir::{self, ExprId, ExprKind, Listing, Method, Model, Sweep, quantities};
use crate::solve::sheet::{self, Sheet};
use crate::solve::simulation::{Study, study};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Puts the figures of a sheet in place of each row that stands for one.
pub fn expand(
    model: &Model,
    sweep: &Sweep<ExprId>,
    mut report: Report,
    settings: &Settings,
    diagnostics: &mut Vec<Diagnostic>,
) -> Report {
    let stand_ins = std::mem::take(&mut report.rows);
    report.columns = &["quantity", "value"];
    for (row, stand_in) in sweep.rows.iter().zip(stand_ins) {
        let circumstances = wanted(sweep, row, row.value).circumstances;
        match solve(model, sweep, row, circumstances, settings) {
            Ok(sheet) => {
                if sheet.simulated.is_some_and(|simulated| simulated.fell_short) {
                    diagnostics.push(super::rows::precision_missed(sweep.span, sweep.goal, sheet.simulated));
                }
                diagnostics.extend(sheet.shortfall.clone());
                add(&mut report, sheet, &stand_in, model);
            }
            Err(failure) => {
                diagnostics.push(failure.or_at(sweep.span));
                report.rows.push(Row {
                    figure: Figure::Missing,
                    converged: false,
                    labels: vec![String::new()],
                    ..stand_in
                });
            }
        }
    }
    report
}

fn solve(
    model: &Model,
    sweep: &Sweep<ExprId>,
    row: &ir::Row<ExprId>,
    circumstances: Circumstances,
    settings: &Settings,
) -> Solved<Sheet> {
    let mut evaluator = Evaluator::new(model, settings.clone(), circumstances);
    match row.listing {
        Some(Listing::Study { means, mission, repair, confidence, .. }) => {
            if let Some(method) = sweep.method.filter(|&method| method != Method::Simulation) {
                let error = Diagnostic::error(sweep.span, format!("the method `{}` cannot solve this", method.name()));
                return Err(error.label("a study is made of simulated up times and outages"));
            }
            let ExprKind::Measure(measure) = &model.expressions[means[0]].kind else {
                unreachable!("a study has its measures")
            };
            let bind = |evaluator: &mut Evaluator<'_>, (): &()| {
                let time = |binder: &mut Binder<'_, '_>, time| {
                    binder.checked(time, |time, span| quantities::amount(time, "time", span)).0
                };
                let times = Binder::new(evaluator, None).finish(|binder| [time(binder, mission), time(binder, repair)]);
                Ok((evaluator.request(measure, None, None)?, times?.0))
            };
            let ((request, inputs), [mission, repair]) = evaluator.until_done(&[()], bind).remove(0)?;
            let work = |subject: &_, _: &[&_]| {
                vec![study(subject, &Study { mission, repair, confidence }, request.question.effort, settings)]
            };
            let mut sheet = evaluator.requests.by_subject(std::slice::from_ref(&request), work).remove(0)?;
            if inputs.iter().any(|input| input.origin.is_sampled()) {
                sheet
                    .notes
                    .push("Some inputs of the model are sampled themselves. They are taken as given here.".to_owned());
            }
            Ok(sheet)
        }
        Some(Listing::Fit(fit)) => fit_sheet(&*evaluator.solved_fit(fit)?, circumstances.goal, settings),
        Some(Listing::Survival { lives, .. }) => Ok(survival_sheet(&model.lives[lives])),
        _ => unreachable!("no other row stands for a sheet"),
    }
}

fn add(report: &mut Report, sheet: Sheet, stand_in: &Row, model: &Model) {
    report.methods = vec![sheet.method];
    let converged = sheet.shortfall.is_none() && sheet.simulated.is_none_or(|simulated| !simulated.fell_short);
    for (position, table) in sheet.tables.into_iter().enumerate() {
        let row = |cells: Vec<sheet::Cell>| TableRow {
            at: stand_in.at.clone(),
            cells: cells.into_iter().map(|found| cell(found, model)).collect(),
        };
        let rows: Vec<TableRow> = table.rows.into_iter().map(row).collect();
        if position == 0 {
            report.rows.extend(rows.iter().map(|row| {
                let found = row.cells.iter().position(|cell| matches!(cell, Cell::Number { style: Style::Solved, .. }));
                let mut figures =
                    row.cells.iter().skip(found.unwrap_or(1)).map(|cell| cell.figure().unwrap_or(Figure::Missing));
                let labels = row
                    .cells
                    .iter()
                    .filter_map(|cell| if let Cell::Text(text) = cell { Some(text.clone()) } else { None })
                    .collect();
                let figure = figures.next().unwrap_or(Figure::Missing);
                Row {
                    labels,
                    figure,
                    further: figures.collect(),
                    simulated: sheet.simulated,
                    converged,
                    ..stand_in.clone()
                }
            }));
        }
        match report.tables.iter_mut().find(|known| known.name == table.name) {
            Some(known) => known.rows.extend(rows),
            None => report.tables.push(Table { name: table.name, columns: table.columns, rows }),
        }
    }
    if report.axes.is_empty() {
        report.charts = sheet.charts.into_iter().map(|chart| chart.in_unit(&model.time_unit)).collect();
    }
    for note in sheet.notes {
        report.notes.extend((!report.notes.contains(&note)).then_some(note));
    }
}

fn cell(cell: sheet::Cell, model: &Model) -> Cell {
    let (estimate, dimension, style) = match cell {
        sheet::Cell::Empty => return Cell::Empty,
        sheet::Cell::Text(text) => return Cell::Text(text),
        sheet::Cell::Given(estimate, dimension) => (estimate, dimension, Style::Given),
        sheet::Cell::List(cells) => {
            return Cell::List(cells.into_iter().map(|(name, own)| (name, self::cell(own, model))).collect());
        }
        sheet::Cell::Solved(estimate, dimension) => (estimate, dimension, Style::Solved),
        sheet::Cell::Sampled(estimate, dimension) => (estimate, dimension, Style::Sampled),
        sheet::Cell::Bound(estimate, dimension) => (estimate, dimension, Style::Bound),
    };
    Cell::Number { figure: shown(estimate, dimension, model), unit: dimension.unit(&model.time_unit.name), style }
}
