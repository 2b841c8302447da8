//! Runs the reports and expectations of a model.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::cut_sets::add_cut_sets;
use super::queries::{
    Query, Selection, axes, cell, evaluate_to_tolerance, figure, meets_goal, query, side_queries, side_query,
};
use super::shortfalls::{tolerance_missed, unchecked_warm_up};
use super::tables::add_table_sets;
use crate::evaluate::evaluation::Evaluation;
use crate::evaluate::session::Session;
use crate::ir::{self, Content, Dimension, ExprId, Model, Sweep};
use crate::numeric::Estimate;
use crate::results::{self, Cell, Figure, Margin, Plot, Row, Table, Verdict};
use crate::solve::{Settings, Solved};
use crate::source::{Diagnostic, Sources};

pub struct RunResults {
    pub reports: Vec<results::Report>,
    pub expectations: Vec<results::Expectation>,
    pub diagnostics: Vec<Diagnostic>,
}

/// All the expressions in the known rows of a report.
fn queries_of(sweep: &Sweep<Content>) -> impl Iterator<Item = Query> {
    sweep.rows.iter().flat_map(move |point| {
        point.value.known_rows().flat_map(|(_, values)| values).map(move |&id| query(sweep, point, id))
    })
}

pub fn run(model: &Model, selection: &Selection<'_>, sources: &Sources, settings: &Settings) -> RunResults {
    let (mut asked, mut incidental) = (Vec::new(), Vec::new());
    for ir::Report { sweep, .. } in &selection.reports {
        asked.extend(queries_of(sweep));
        incidental.extend(side_queries(model, sweep));
    }
    for ir::Expectation { sweep, .. } in &selection.expectations {
        asked.extend(sweep.rows.iter().map(|row| query(sweep, row, row.value.holds)));
        incidental.extend(
            sweep
                .rows
                .iter()
                .flat_map(|row| {
                    let limit = row.value.limit.into_iter().flat_map(|limit| [Some(limit.value), limit.within]);
                    limit.chain([row.value.tested]).flatten().map(move |id| query(sweep, row, id))
                })
                .chain(side_queries(model, sweep)),
        );
    }
    let session = &Session::new(model, settings);
    let values = evaluate_to_tolerance(session, asked, &incidental);
    let diagnostics = incidental.iter().filter_map(|query| values[query].as_ref().err().cloned()).collect();
    let mut builder = ResultBuilder { session, values, diagnostics, time_unit: model.time_unit.clone() };
    let reports = selection.reports.iter().map(|report| builder.report(report)).collect();
    builder.time_unit = model.time_unit.clone();
    let expectations =
        selection.expectations.iter().map(|expectation| builder.expectation(expectation, sources)).collect();
    RunResults { reports, expectations, diagnostics: builder.diagnostics }
}

struct ResultBuilder<'a> {
    session: &'a Session<'a>,
    values: FxHashMap<Query, Solved<Evaluation>>,
    diagnostics: Vec<Diagnostic>,
    /// That of the report which is being built.
    time_unit: ir::TimeUnit,
}

impl ResultBuilder<'_> {
    fn unit(&self, dimension: Option<Dimension>) -> String {
        dimension.map_or(String::new(), |dimension| dimension.unit(&self.time_unit.name))
    }

    /// Also keeps the diagnostics of the value.
    fn cell(&mut self, query: Query, dimension: Option<Dimension>, shows_error: bool) -> Cell {
        let found = self.values[&query].as_ref();
        self.diagnostics.extend(found.err().cloned());
        if found.is_ok_and(|found| found.provenance.simulated.is_some_and(|how| how.is_warm_up_unchecked)) {
            self.diagnostics.push(unchecked_warm_up(self.session.model.expressions[query.id].span));
        }
        cell(found.ok(), dimension, shows_error, &self.time_unit)
    }

    fn figure(&mut self, query: Query, dimension: Option<Dimension>) -> Figure {
        self.cell(query, dimension, false).figure().unwrap_or(Figure::Missing)
    }

    fn coordinates<T>(&self, sweep: &Sweep<T>, point: &ir::Row<T>) -> Vec<Figure> {
        let coordinates = point.at.iter().zip(&sweep.axes);
        let coordinate = |(&id, axis): (&ExprId, &ir::Axis)| {
            figure(self.values[&side_query(sweep, point, id)].as_ref().ok(), axis.dimension, &axis.time_unit)
        };
        coordinates.map(coordinate).collect()
    }

    /// The first value of a row decides its band, its effort and whether it has converged.
    fn row<T>(
        &mut self,
        (sweep, point): (&Sweep<T>, &ir::Row<T>),
        (labels, values): (&[String], &[ExprId]),
        dimension: Option<Dimension>,
        has_fixed_effort: bool,
    ) -> Row {
        let at = self.coordinates(sweep, point);
        let found = self.values[&query(sweep, point, values[0])].as_ref().ok();
        let percentile = |estimate: Estimate| {
            figure(Some(&estimate.into()), Some(dimension.unwrap_or(Dimension::PLAIN)), &self.time_unit)
        };
        let band = found.and_then(|found| found.band.as_deref()).map(|band| band.map(percentile));
        let provenance = found.map(|found| found.provenance).unwrap_or_default();
        let converged = found.is_some_and(|found| meets_goal(found, &self.session.settings));
        let values = values.iter().enumerate().map(|(column, &id)| {
            let shows_error = provenance.is_sampled() || column == 0 && (has_fixed_effort || !converged);
            self.cell(
                query(sweep, point, id),
                if column == 0 { dimension } else { Some(Dimension::PLAIN) },
                shows_error,
            )
        });
        let mut row = Row::new(labels.iter().cloned().map(Cell::Text).chain(values).collect());
        (row.at, row.band, row.converged) = (at, band, converged);
        (row.sampling, row.simulated) = (provenance.sampling, provenance.simulated);
        row
    }

    fn report(&mut self, report: &ir::Report) -> results::Report {
        let (ir::Report { name, text, sweep, dimension, .. }, settings) = (report, &self.session.settings);
        self.time_unit = report.time_unit.clone();
        let found = || queries_of(sweep).filter_map(|cell| self.values[&cell].as_ref().ok());
        let methods: BTreeSet<_> = found().flat_map(|found| &found.methods).copied().collect();
        let missed = found().filter(|found| !meets_goal(found, settings));
        let worst = missed.max_by(|a, b| a.estimate.relative_error().total_cmp(&b.estimate.relative_error()));
        let shortfall = worst.map(|worst| tolerance_missed(report, worst, settings));
        let has_fixed_effort = methods.iter().any(|method| method.has_fixed_effort());
        let mut rows = Vec::new();
        for point in &sweep.rows {
            let (first, table) = (rows.len(), point.value.table());
            let dimension =
                if let Some(ir::Table::CutSets { .. }) = table { Some(Dimension::PLAIN) } else { *dimension };
            rows.extend(point.value.known_rows().map(|row| self.row((sweep, point), row, dimension, has_fixed_effort)));
            if let Some(&ir::Table::Values(ir::ValueTable { ranked_by: Some(column), is_sorted: true, .. })) = table {
                let key = |row: &Row| row.cells[column].figure().and_then(Figure::value).unwrap_or(f64::NEG_INFINITY);
                rows[first..].sort_by(|a, b| key(b).total_cmp(&key(a)));
            }
        }
        if matches!(sweep.rows.first().and_then(|point| point.value.table()), Some(ir::Table::Values(table)) if table.omits_zeros)
        {
            rows.retain(|row| row.cells.iter().filter_map(Cell::figure).any(|figure| figure.value() != Some(0.0)));
        }
        self.diagnostics.extend(shortfall);
        let mut result = results::Report {
            name: name.clone(),
            expression: text.clone(),
            statement: report.statement,
            unit: self.unit(*dimension),
            time_unit: self.time_unit.name.clone(),
            methods: methods.into_iter().collect(),
            axes: axes(sweep),
            tables: Vec::new(),
            total: None,
            notes: Vec::new(),
            charts: Vec::new(),
            is_infeasible: false,
        };
        // The checker has seen to it that all points of the sweep have the same kind of table.
        match sweep.rows.last().and_then(|point| point.value.table()) {
            None => result.tables.push(Table::of_values(&["value"], rows)),
            Some(ir::Table::Values(ir::ValueTable { columns, ranked_by, .. })) => {
                let plot = ranked_by.map(|column| Plot::Bars { caption: columns[column].clone(), column });
                result.tables.push(Table { plot, ..Table::of_values(columns, rows) });
            }
            Some(ir::Table::CutSets { .. }) => {
                add_cut_sets(&mut result, self.session, report, &rows, &mut self.diagnostics)
            }
            Some(_) => {
                let points = sweep.rows.iter().map(|point| self.coordinates(sweep, point)).collect();
                add_table_sets(&mut result, self.session, report, points, &mut self.diagnostics);
            }
        }
        result
    }

    fn expectation(&mut self, expectation: &ir::Expectation, sources: &Sources) -> results::Expectation {
        let ir::Expectation { text, statement, sweep, dimension } = expectation;
        let mut worst: Option<(Verdict, &ir::Row<ir::Comparison>)> = None;
        for row in &sweep.rows {
            let verdict = match self.figure(query(sweep, row, row.value.holds), None) {
                Figure::Truth { holds: true, decided: true } => Verdict::Pass,
                Figure::Truth { holds: false, decided: true } => Verdict::Fail,
                _ => Verdict::Undecided,
            };
            if worst.is_none_or(|(so_far, _)| verdict > so_far) {
                worst = Some((verdict, row));
            }
        }
        let verdict = worst.map_or(Verdict::Pass, |(verdict, _)| verdict);
        let witness = worst.filter(|_| verdict != Verdict::Pass || sweep.rows.len() == 1).map(|(_, row)| {
            let ir::Comparison { holds, tested, .. } = row.value;
            self.row((sweep, row), (&[], &[tested.unwrap_or(holds)]), tested.map(|_| *dimension), false)
        });
        if verdict == Verdict::Undecided && witness.as_ref().is_some_and(|row| row.figure() != Figure::Missing) {
            let warning = Diagnostic::warning(sweep.span, "this is undecided: the error bar straddles the limit");
            self.diagnostics.push(warning.help("say how near is near enough, with `within`"));
        }
        let (line, unit) = (sources.position(*statement).line, self.unit(Some(*dimension)));
        let margins = sweep.rows.iter().filter_map(|row| self.margin(sweep, row, *dimension));
        let margin = margins.min_by(|a, b| a.slack.value().total_cmp(&b.slack.value()));
        results::Expectation {
            text: text.clone(),
            statement: *statement,
            line,
            margin,
            verdict,
            witness,
            unit,
            axes: axes(sweep),
        }
    }

    fn margin(
        &self,
        sweep: &Sweep<ir::Comparison>,
        row: &ir::Row<ir::Comparison>,
        dimension: Dimension,
    ) -> Option<Margin> {
        let (tested, limit) = row.value.tested.zip(row.value.limit)?;
        let found = |id| self.values[&query(sweep, row, id)].as_ref().ok();
        let size = self.time_unit.size.pow(Estimate::exact(dimension.power()));
        let (tested, bound) = (found(tested)?, found(limit.value)?.estimate);
        let slack = match (limit.is_lower, limit.is_upper) {
            (true, true) if tested.estimate.value() < bound.value() => tested.estimate - bound,
            (true, false) => tested.estimate - bound,
            _ => bound - tested.estimate,
        };
        let within = limit.within.map_or(Some(Estimate::ZERO), |id| Some(found(id)?.estimate))?;
        Some(Margin {
            at: self.coordinates(sweep, row),
            found: figure(Some(tested), Some(dimension), &self.time_unit),
            is_sampled: tested.provenance.is_sampled(),
            limit: (bound / size).value(),
            slack: (slack + within) / size,
        })
        .filter(|margin| !margin.slack.value().is_nan())
    }
}
