//! Runs the reports and expectations of a model.

use rustc_hash::FxHashMap;

use super::evaluator::{Circumstances, Evaluator, Found, Using};
use super::results::{self, Axis, Figure, Row, Verdict};
use crate::ir::{self, Dimension, ExprId, Goal, Model, Sweep};
use crate::numeric::Estimate;
use crate::solve::{Settings, Simulated, Solved};
use crate::source::wording::significant;
use crate::source::{Diagnostic, Sources, Span};

/// No solver does better than this, so there is no use in asking.
const FINEST_TOLERANCE: f64 = 1e-13;
const MAX_RETRIES: usize = 3;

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

/// An expression, and the clauses that it is evaluated under.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Wanted {
    pub id: ExprId,
    pub using: Using,
    pub circumstances: Circumstances,
}

pub(super) fn wanted<T>(sweep: &Sweep<T>, row: &ir::Row<T>, id: ExprId) -> Wanted {
    Wanted {
        id,
        using: sweep.method,
        circumstances: Circumstances {
            evidence: row.evidence,
            goal: sweep.goal,
            runs_goal: sweep.goal,
            ..Circumstances::default()
        },
    }
}

fn cells<'a>(sweep: &'a Sweep<ExprId>, row: &'a ir::Row<ExprId>) -> impl Iterator<Item = Wanted> + 'a {
    std::iter::once(&row.value).chain(&row.further).map(|&id| wanted(sweep, row, id))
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

pub fn run(model: &Model, selection: &Selection<'_>, sources: &Sources, settings: &Settings) -> Outcome {
    let (mut asked, mut incidental) = (Vec::new(), Vec::new());
    for ir::Report { sweep, .. } in &selection.reports {
        asked.extend(sweep.rows.iter().flat_map(|row| cells(sweep, row)));
        incidental.extend(companions(model, sweep));
    }
    for ir::Expectation { sweep, .. } in &selection.expectations {
        asked.extend(sweep.rows.iter().map(|row| wanted(sweep, row, row.value.holds)));
        incidental.extend(
            sweep
                .rows
                .iter()
                .filter_map(|row| Some(wanted(sweep, row, row.value.tested?)))
                .chain(companions(model, sweep)),
        );
    }
    let values = evaluate_to_tolerance(model, asked, &incidental, settings);
    let diagnostics = incidental.iter().filter_map(|wanted| values[wanted].as_ref().err().cloned()).collect();
    let mut reader = Reader { model, settings, values, diagnostics };
    let reports = selection.reports.iter().map(|report| reader.report(report)).collect();
    let expectations =
        selection.expectations.iter().map(|expectation| reader.expectation(expectation, sources)).collect();
    Outcome { reports, expectations, diagnostics: reader.diagnostics }
}

/// The values of the swept names, and the test that the evidence is possible even if nothing depends on it.
pub(super) fn companions<T>(model: &Model, sweep: &Sweep<T>) -> impl Iterator<Item = Wanted> {
    let possibility = |row: &ir::Row<T>| row.evidence.map(|evidence| model.evidence[evidence].possibility);
    sweep
        .rows
        .iter()
        .flat_map(move |row| row.at.iter().copied().chain(possibility(row)).map(|id| alongside(sweep, row, id)))
}

pub(super) fn evaluate(model: &Model, wanted: Vec<Wanted>, settings: &Settings) -> Vec<(Wanted, Solved<Found>)> {
    let of_group = |(circumstances, group): (Circumstances, Vec<Wanted>)| {
        let expressions: Vec<_> = group.iter().map(|wanted| (wanted.id, wanted.using)).collect();
        group.into_iter().zip(Evaluator::new(model, settings.clone(), circumstances).evaluate(&expressions))
    };
    by_circumstances(wanted, |wanted| wanted.circumstances).into_iter().flat_map(of_group).collect()
}

/// Arithmetic can lose digits that every measure had, and a limit can lie inside an error bar. What misses for such
/// reasons is evaluated again with the solvers held to more.
pub(super) fn evaluate_to_tolerance(
    model: &Model,
    mut open: Vec<Wanted>,
    incidental: &[Wanted],
    settings: &Settings,
) -> FxHashMap<Wanted, Solved<Found>> {
    let mut values: FxHashMap<_, _> = evaluate(model, [&open, incidental].concat(), settings).into_iter().collect();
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
        for (wanted, again) in evaluate(model, open.clone(), &Settings { tolerance, ..settings.clone() }) {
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
fn is_good(Found { estimate, methods, origin, .. }: &Found, settings: &Settings) -> bool {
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

/// With no dimension, it is a condition.
pub(super) fn figure(found: Option<&Found>, dimension: Option<Dimension>, model: &Model) -> Figure {
    match (found, dimension) {
        (None, _) => Figure::Missing,
        (Some(found), Some(dimension)) => shown(found.estimate, dimension, model),
        (Some(found), None) => {
            Figure::Truth { holds: found.estimate.value() >= 0.5, decided: found.estimate.error() == 0.0 }
        }
    }
}

/// In the file's time unit.
pub(super) fn shown(estimate: Estimate, dimension: Dimension, model: &Model) -> Figure {
    let shown = estimate / model.time_unit.size.pow(Estimate::exact(dimension.power()));
    let (value, error) = (shown.value(), shown.error());
    if estimate.is_solved() { Figure::Solved { value, error } } else { Figure::Computed { value, error } }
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

    fn figure(&mut self, wanted: Wanted, dimension: Option<Dimension>) -> Figure {
        let found = self.values[&wanted].as_ref();
        self.diagnostics.extend(found.err().cloned());
        if found.is_ok_and(|found| found.origin.simulated.is_some_and(|how| how.is_warm_up_unchecked)) {
            self.diagnostics.push(unchecked_warm_up(self.model.expressions[wanted.id].span));
        }
        figure(found.ok(), dimension, self.model)
    }

    fn row<T>(&mut self, sweep: &Sweep<T>, row: &ir::Row<T>, value: ExprId, dimension: Option<Dimension>) -> Row {
        let at = row
            .at
            .iter()
            .zip(&sweep.axes)
            .map(|(&id, axis)| self.figure(alongside(sweep, row, id), axis.dimension))
            .collect();
        let figure = self.figure(wanted(sweep, row, value), dimension);
        let further = row.further.iter().map(|&id| self.figure(wanted(sweep, row, id), dimension)).collect();
        let found = self.values[&wanted(sweep, row, value)].as_ref().ok();
        let band = found
            .and_then(|found| found.band.as_deref())
            .map(|band| band.map(|estimate| shown(estimate, dimension.unwrap_or(Dimension::PLAIN), self.model)));
        Row {
            at,
            labels: row.labels.clone(),
            figure,
            further,
            band,
            sampling: found.and_then(|found| found.origin.sampling),
            simulated: found.and_then(|found| found.origin.simulated),
            converged: found.is_some_and(|found| is_good(found, self.settings)),
        }
    }

    fn report(&mut self, report: &ir::Report) -> results::Report {
        let ir::Report { name, text, sweep, columns, further, dimension, .. } = report;
        let rows = sweep.rows.iter().map(|row| self.row(sweep, row, row.value, *dimension)).collect();
        let found =
            || sweep.rows.iter().flat_map(|row| cells(sweep, row)).filter_map(|cell| self.values[&cell].as_ref().ok());
        let methods: std::collections::BTreeSet<_> = found().flat_map(|found| &found.methods).copied().collect();
        let missed = found().filter(|found| !is_good(found, self.settings));
        if let Some(worst) = missed.max_by(|a, b| a.estimate.relative_error().total_cmp(&b.estimate.relative_error())) {
            self.diagnostics.push(tolerance_missed(report, worst, self.settings));
        }
        let (unit, axes) = (self.unit(*dimension), axes(sweep, self.model));
        let read = results::Report {
            name: name.clone(),
            expression: text.clone(),
            unit,
            methods: methods.into_iter().collect(),
            axes,
            columns,
            further,
            rows,
            total: None,
            tables: Vec::new(),
            notes: Vec::new(),
            charts: Vec::new(),
        };
        if sweep.rows.iter().any(|row| row.listing.is_some_and(ir::Listing::is_sheet)) {
            return super::sheets::expand(self.model, sweep, read, self.settings, &mut self.diagnostics);
        } else if sweep.rows.iter().any(|row| row.listing.is_some()) {
            return super::listing::expand(self.model, sweep, read, self.settings, &mut self.diagnostics);
        }
        read
    }

    fn expectation(&mut self, expectation: &ir::Expectation, sources: &Sources) -> results::Expectation {
        let ir::Expectation { text, statement, sweep, dimension } = expectation;
        let mut worst: Option<(Verdict, &ir::Row<ir::Comparison>)> = None;
        for row in &sweep.rows {
            let verdict = match self.figure(wanted(sweep, row, row.value.holds), None) {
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
            self.row(sweep, row, row.value.tested.unwrap_or(row.value.holds), row.value.tested.map(|_| *dimension))
        });
        if verdict == Verdict::Undecided && witness.as_ref().is_some_and(|row| row.figure != Figure::Missing) {
            let warning = Diagnostic::warning(sweep.span, "this is undecided: the error bar straddles the limit");
            self.diagnostics.push(warning.help("say how near is near enough, with `within`"));
        }
        let (line, unit) = (sources.position(*statement).line, self.unit(Some(*dimension)));
        results::Expectation { text: text.clone(), line, verdict, witness, unit, axes: axes(sweep, self.model) }
    }
}

fn tolerance_missed(report: &ir::Report, worst: &Found, settings: &Settings) -> Diagnostic {
    let reached = worst.estimate.relative_error();
    let label = match report.dimension {
        None => "an error bar straddles the limit".to_owned(),
        Some(_) if worst.origin.is_sampled() && (0.5..=1.0).contains(&worst.estimate.value()) && reached < 0.01 => {
            format!("its distance from 1 is known only to within {:.0e}", worst.estimate.error())
        }
        Some(_) if reached >= 1.0 => "the error is as large as the value".to_owned(),
        Some(_) => format!("the relative error reached is {:.1e}", reached),
    };
    if worst.origin.is_sampled() {
        return precision_missed(report.sweep.span, report.sweep.goal, worst.origin.simulated).label(label);
    }
    let tolerance = significant(settings.tolerance, 3);
    Diagnostic::limit(report.sweep.span, format!("the tolerance of {tolerance} was not met"))
        .label(label)
        .maybe_help((reached < 0.01).then(|| "a larger `--tolerance` accepts that".to_owned()))
}

pub(super) fn precision_missed(span: Span, goal: Goal, simulated: Option<Simulated>) -> Diagnostic {
    let less = match goal {
        Goal::Precision(goal) if goal.0 < 0.05 => "ask for less with `using simulation(precision: 5%)`",
        Goal::Precision(_) => "ask for a larger `precision`",
        Goal::Runs(_) => "ask for fewer `runs`",
    };
    let help = match (simulated, goal) {
        (Some(simulated), _) => {
            simulated.advice().unwrap_or(format!("{less}, or raise the budget with `--max-events`"))
        }
        (None, Goal::Precision(_)) => format!("{less}, or for a fixed effort with `runs:`"),
        (None, Goal::Runs(_)) => less.to_owned(),
    };
    Diagnostic::limit(span, "sampling stopped before it reached its precision").help(help)
}

fn unchecked_warm_up(span: Span) -> Diagnostic {
    Diagnostic::warning(span, "the warm-up of this simulation could be checked on only some of the states")
        .label("the interval does not allow for a set of other states that takes far longer to reach")
        .help("compare with the same measure from another start, with `from:`")
}
