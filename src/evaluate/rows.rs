//! Runs the reports and expectations of a model.

use rustc_hash::FxHashMap;

use super::evaluator::{Evaluator, Found, Using};
use super::results::{self, Axis, Figure, Row, Verdict};
use crate::ir::{self, Dimension, ExprId, Model, Sweep};
use crate::numeric::Estimate;
use crate::solve::{Settings, Solved};
use crate::source::wording::significant;
use crate::source::{Diagnostic, Sources};

/// No solver does better than this, so there is no use in asking.
const FINEST_TOLERANCE: f64 = 1e-13;
const MOST_RETRIES: usize = 3;

/// The reports and expectations that a command is about.
pub struct Selection<'m> {
    pub reports: Vec<&'m ir::Report>,
    pub expectations: Vec<&'m ir::Expectation>,
}

pub struct Outcome {
    pub reports: Vec<results::Report>,
    pub expectations: Vec<results::Expectation>,
    pub diagnostics: Vec<Diagnostic>,
}

type Wanted = (ExprId, Using);

pub fn run(model: &Model, selection: &Selection<'_>, sources: &Sources, settings: &Settings) -> Outcome {
    let (mut wanted, mut incidental) = (Vec::new(), Vec::new());
    for ir::Report { sweep, .. } in &selection.reports {
        wanted.extend(sweep.rows.iter().map(|row| (row.value, sweep.method)));
        incidental.extend(coordinates(sweep));
    }
    for ir::Expectation { sweep, .. } in &selection.expectations {
        wanted.extend(sweep.rows.iter().map(|row| (row.value.holds, sweep.method)));
        incidental.extend(
            sweep.rows.iter().filter_map(|row| Some((row.value.tested?, sweep.method))).chain(coordinates(sweep)),
        );
    }
    let values = evaluate_to_tolerance(model, wanted, &incidental, settings);
    let mut reader = Reader { model, settings, values, diagnostics: Vec::new() };
    let reports = selection.reports.iter().map(|report| reader.report(report)).collect();
    let expectations =
        selection.expectations.iter().map(|expectation| reader.expectation(expectation, sources)).collect();
    Outcome { reports, expectations, diagnostics: reader.diagnostics }
}

fn coordinates<T>(sweep: &Sweep<T>) -> impl Iterator<Item = Wanted> {
    sweep.rows.iter().flat_map(|row| &row.at).map(|&id| (id, None))
}

/// Arithmetic can lose digits that every measure had, and a limit can lie inside an error bar. What misses for such
/// reasons is evaluated again with the solvers held to more.
fn evaluate_to_tolerance(
    model: &Model,
    mut open: Vec<Wanted>,
    incidental: &[Wanted],
    settings: &Settings,
) -> FxHashMap<Wanted, Solved<Found>> {
    let everything = [&open, incidental].concat();
    let first = Evaluator::new(model, settings.clone()).evaluate(&everything);
    let mut values: FxHashMap<Wanted, Solved<Found>> = everything.into_iter().zip(first).collect();
    let mut tolerance = settings.tolerance;
    for _ in 0..MOST_RETRIES {
        let miss = |wanted: &Wanted| match &values[wanted] {
            Ok(found) if !found.fell_short && !is_good(found, settings) => {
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
            open.iter().zip(Evaluator::new(model, Settings { tolerance, ..settings.clone() }).evaluate(&open))
        {
            if let (Some(Ok(known)), Ok(again)) = (values.get_mut(wanted), again) {
                known.fell_short = again.fell_short;
                known.estimate =
                    if again.estimate.error() <= known.estimate.error() { again.estimate } else { known.estimate };
            }
        }
    }
    values
}

/// The tolerance governs solvers that can do more on request; plain arithmetic is as good as it can be.
fn is_good(found: &Found, settings: &Settings) -> bool {
    !found.estimate.is_solved()
        || found.estimate.meets(settings.tolerance)
        || found.estimate.value() == 0.0 && !found.fell_short
        || found.methods.iter().any(|method| method.has_fixed_effort())
}

struct Reader<'a> {
    model: &'a Model,
    settings: &'a Settings,
    values: FxHashMap<Wanted, Solved<Found>>,
    diagnostics: Vec<Diagnostic>,
}

impl Reader<'_> {
    fn unit(&self, dimension: Option<Dimension>) -> String {
        dimension.map_or(String::new(), |dimension| dimension.unit(&self.model.time_unit.name))
    }

    fn axes<T>(&self, sweep: &Sweep<T>) -> Vec<Axis> {
        sweep.axes.iter().map(|axis| Axis { name: axis.name.clone(), unit: self.unit(axis.dimension) }).collect()
    }

    fn figure(&mut self, wanted: Wanted, dimension: Option<Dimension>) -> Figure {
        let estimate = match &self.values[&wanted] {
            Ok(found) => found.estimate,
            Err(failure) => {
                self.diagnostics.push(failure.clone());
                return Figure::Missing;
            }
        };
        let Some(dimension) = dimension else {
            return Figure::Truth { holds: estimate.value() == 1.0, decided: estimate.error() == 0.0 };
        };
        let shown = estimate / self.model.time_unit.size.pow(Estimate::exact(dimension.power()));
        let (value, error) = (shown.value(), shown.error());
        if estimate.is_solved() { Figure::Solved { value, error } } else { Figure::Computed { value, error } }
    }

    fn row<T>(&mut self, sweep: &Sweep<T>, at: &[ExprId], value: ExprId, dimension: Option<Dimension>) -> Row {
        let wanted = (value, sweep.method);
        Row {
            at: at.iter().zip(&sweep.axes).map(|(&id, axis)| self.figure((id, None), axis.dimension)).collect(),
            figure: self.figure(wanted, dimension),
            converged: self.values[&wanted].as_ref().is_ok_and(|found| is_good(found, self.settings)),
        }
    }

    fn report(&mut self, report: &ir::Report) -> results::Report {
        let ir::Report { name, text, sweep, dimension } = report;
        let rows = sweep.rows.iter().map(|row| self.row(sweep, &row.at, row.value, *dimension)).collect();
        let found = || sweep.rows.iter().filter_map(|row| self.values[&(row.value, sweep.method)].as_ref().ok());
        let methods: std::collections::BTreeSet<_> = found().flat_map(|found| &found.methods).copied().collect();
        let missed = found().filter(|found| !is_good(found, self.settings));
        if let Some(worst) = missed.max_by(|a, b| a.estimate.relative_error().total_cmp(&b.estimate.relative_error())) {
            self.diagnostics.push(tolerance_missed(report, worst, self.settings));
        }
        let (unit, axes) = (self.unit(*dimension), self.axes(sweep));
        results::Report {
            name: name.clone(),
            expression: text.clone(),
            unit,
            methods: methods.into_iter().collect(),
            axes,
            rows,
        }
    }

    fn expectation(&mut self, expectation: &ir::Expectation, sources: &Sources) -> results::Expectation {
        let ir::Expectation { text, statement, sweep, dimension } = expectation;
        let mut worst: Option<(Verdict, &ir::Row<ir::Comparison>)> = None;
        for row in &sweep.rows {
            let verdict = match self.figure((row.value.holds, sweep.method), None) {
                Figure::Truth { holds, decided: true } => {
                    if holds {
                        Verdict::Pass
                    } else {
                        Verdict::Fail
                    }
                }
                _ => Verdict::Undecided,
            };
            if worst.is_none_or(|(so_far, _)| verdict > so_far) {
                worst = Some((verdict, row));
            }
        }
        let verdict = worst.map_or(Verdict::Pass, |(verdict, _)| verdict);
        let witness = worst.filter(|_| verdict != Verdict::Pass || sweep.rows.len() == 1).map(|(_, row)| {
            self.row(sweep, &row.at, row.value.tested.unwrap_or(row.value.holds), row.value.tested.map(|_| *dimension))
        });
        if verdict == Verdict::Undecided && witness.as_ref().is_some_and(|row| row.figure != Figure::Missing) {
            let warning = Diagnostic::warning(sweep.span, "this is undecided: the error bar straddles the limit");
            self.diagnostics.push(warning.help("say how near is near enough, with `within`"));
        }
        let (line, unit) = (sources.position(*statement).line, self.unit(Some(*dimension)));
        results::Expectation { text: text.clone(), line, verdict, witness, unit, axes: self.axes(sweep) }
    }
}

fn tolerance_missed(report: &ir::Report, worst: &Found, settings: &Settings) -> Diagnostic {
    let reached = worst.estimate.relative_error();
    let label = match report.dimension {
        None => "an error bar straddles the limit".to_owned(),
        Some(_) if reached >= 1.0 => "the error is as large as the value".to_owned(),
        Some(_) => format!("the relative error reached is {:.0e}", reached),
    };
    let tolerance = significant(settings.tolerance, 3);
    Diagnostic::limit(report.sweep.span, format!("the tolerance of {tolerance} was not met"))
        .label(label)
        .maybe_help((reached < 0.01).then(|| "a larger `--tolerance` accepts that".to_owned()))
}
