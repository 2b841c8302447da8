//! What `report` shows of a fit, and of the data themselves.

use rayon::prelude::*;

use super::charts::{probability_plot, survival_curve};
use super::estimate::PointEstimate;
use super::goodness::{Goodness, goodness};
use super::life::{FittedLife, Q, Values, parameter_at};
use super::obstacle::Obstacle;
use super::summary::posterior_tables;
use super::{Fitted, Z_95};
use crate::ir::fit::{Field, FitMethod, LifeData, LifeFamily, Observation, Parameter};
use crate::ir::{Dimension, Goal, Method};
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::SurvivalStep;
use crate::results::{Cell, Plot, Table, TableSet};
use crate::solve::time_grid::round_times;
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;
use crate::source::wording::significant;

/// A fit is rejected below this p-value, the usual significance level.
pub const SIGNIFICANCE_LEVEL: f64 = 0.05;
/// A bootstrap interval takes from about a thousand draws up to enough for a confidence of 99.99%, in batches.
const MIN_BATCHES: f64 = 16.0;
const MAX_BATCHES: f64 = 4096.0;
const BATCH: usize = 64;
/// A bound needs this many draws beyond it.
const DRAWS_IN_TAIL: f64 = 10.0;
const CONFIDENCE_OF_SURVIVAL: f64 = 0.95;
/// A bound within this share of its estimate needs more digits than a bound usually gets.
const NARROW_INTERVAL: f64 = 0.005;
/// The report warns if the fitted distribution puts more than this share of the lives below zero.
const NOTABLE_NEGATIVE_SHARE: f64 = 0.01;
/// The error of a profile-likelihood bound, as a share of its distance from the estimate or from zero.
const BOUND_ERROR: f64 = 1e-3;

pub fn fit_tables(fitted: &Fitted, goal: Goal, settings: &Settings) -> Solved<TableSet> {
    if let Some(chains) = &fitted.chains {
        return Ok(posterior_tables(fitted, chains, goal, settings));
    }
    let (plan, estimated, estimator) = (&fitted.problem.plan, fitted.estimated()?, fitted.estimator(fitted.family));
    let is_resampled = plan.is_bootstrapped || plan.method == FitMethod::Moments;
    let intervals =
        if is_resampled { bootstrap_intervals(fitted, settings)? } else { likelihood_intervals(fitted, &estimated) };
    let mut figures = Vec::new();
    for place in (0..4).filter(|&place| estimated.free[place] || estimator.held[place].is_some()) {
        let parameter = parameter_at(fitted.family, place);
        let (value, dimension) = (fitted.field(Field::Parameter(parameter), None)?, parameter.dimension());
        let is_narrow =
            |bound: Estimate| !is_resampled && (bound.value() / value.value() - 1.0).abs() < NARROW_INTERVAL;
        let bounds = intervals[place]
            .into_iter()
            .flatten()
            .map(|bound| if is_narrow(bound) { Cell::Solved(bound, dimension) } else { Cell::Bound(bound, dimension) });
        let cell = if estimated.free[place] { Cell::Solved(value, dimension) } else { Cell::Given(value, dimension) };
        figures.push([Cell::text(parameter.name()), cell].into_iter().chain(bounds).collect());
    }
    for (name, field) in [("log_likelihood", Field::LogLikelihood), ("aicc", Field::Aicc)] {
        figures.push(vec![Cell::text(name), Cell::Solved(fitted.field(field, None)?, Dimension::PLAIN)]);
    }
    figures.extend(counts(fitted));
    let judge = |(family, found): &(LifeFamily, Result<PointEstimate, Obstacle>)| {
        goodness(&fitted.estimator(*family), found.as_ref().ok()?, settings.seed)
    };
    let verdicts: Vec<Option<Goodness>> = fitted.ranking.iter().map(judge).collect();
    let mut sheet = TableSet::new(fitted.method());
    sheet.tables.push(Table::of_quantities(&["lower", "upper"], figures));
    sheet.tables.extend(verdicts[0].as_ref().map(tests));
    sheet.tables.extend((plan.families.len() > 1).then(|| ranking(fitted, &verdicts)));
    sheet.charts.extend(probability_plot(&estimator.sample, estimated.values, &fitted.problem.data.0));
    let life = estimator.sample.life(estimated.values);
    sheet.tables.extend(
        life.filter(|_| plan.renewal.is_none()).and_then(|life| beside_observed(&life, &fitted.problem.data.0)),
    );
    let (family, level) = (fitted.family.name(), significant(100.0 * plan.confidence.0, 6));
    let (best, source) = (
        if plan.families.len() > 1 { ", the best by AICc" } else { "" },
        if is_resampled { "the bootstrap" } else { "the likelihood" },
    );
    sheet.notes.push(format!("The life is `{family}`{best}. The intervals are two-sided at {level}%, from {source}."));
    sheet.notes.extend(
        verdicts[0]
            .as_ref()
            .filter(|found| is_rejected(found))
            .map(|_| "It does NOT fit: the data depart from it by more than chance.".to_owned()),
    );
    sheet.notes.extend(
        life.map(|life| life.family.at(0.0).probability()).filter(|&share| share > NOTABLE_NEGATIVE_SHARE).map(
            |share| {
                format!(
                    "It puts {}% of the lives below zero, which are left out where it is used as a life.",
                    significant(100.0 * share, 2)
                )
            },
        ),
    );
    sheet.notes.extend(
        intervals[Q].map(|[lower, upper]| describe_repairs([lower.value(), estimated.values[Q], upper.value()])),
    );
    Ok(sheet)
}

pub fn is_rejected(goodness: &Goodness) -> bool {
    goodness.distance_p.is_some_and(|p| p.value() < SIGNIFICANCE_LEVEL)
}

pub fn counts(fitted: &Fitted) -> [Vec<Cell>; 2] {
    let lives = &fitted.problem.data.0;
    [("observations", lives.count(|_| true)), ("failures", lives.count(Observation::is_failure))]
        .map(|(name, count)| vec![Cell::text(name), Cell::given(count, Dimension::PLAIN)])
}

/// Describes the repairs in words, from the estimate of `q` and its interval. The thresholds only choose the wording.
pub fn describe_repairs([lower, middle, upper]: [f64; 3]) -> String {
    let percent = |share: f64| significant(100.0 * share, 2);
    let range =
        format!("each leaves about {}% of the age ({}% to {}%)", percent(middle), percent(lower), percent(upper));
    match (lower, upper) {
        (_, ..=0.1) => format!("Repairs are close to perfect, as good as new: {range}."),
        (1.0.., _) if upper > 1.0 => format!("Repairs leave a unit worse than it was: {range}."),
        (0.9.., _) => format!("Repairs are close to minimal, as bad as old: {range}."),
        (..0.15, 0.85..) => format!("The data hardly tell perfect repair from minimal: {range}."),
        _ => format!("Repairs are imperfect: {range}."),
    }
}

type Intervals = [Option<[Estimate; 2]>; 4];

fn likelihood_intervals(fitted: &Fitted, estimated: &PointEstimate) -> Intervals {
    let interval = |place: usize| {
        let bounds = fitted.estimator(fitted.family).interval(estimated, place, fitted.problem.plan.confidence.0);
        let error = |bound: f64| BOUND_ERROR * (bound - estimated.values[place]).abs().min(bound.abs());
        bounds.map(|bound| {
            Estimate::new(bound, if bound.fract() == 0.0 || bound.is_infinite() { 0.0 } else { error(bound) })
        })
    };
    let found: Vec<_> = (0..4).into_par_iter().map(|place| estimated.free[place].then(|| interval(place))).collect();
    std::array::from_fn(|place| found[place])
}

fn bootstrap_intervals(fitted: &Fitted, settings: &Settings) -> Solved<Intervals> {
    let (plan, tail) = (&fitted.problem.plan, 0.5 - 0.5 * fitted.problem.plan.confidence.0);
    let count = (DRAWS_IN_TAIL / tail / BATCH as f64).ceil().max(MIN_BATCHES);
    if count > MAX_BATCHES {
        return Err(Diagnostic::limit(plan.span, "the bootstrap has too few draws for so high a confidence")
            .help("ask for at most 99.99%"));
    }
    let batches: Vec<_> =
        (0..count as usize).into_par_iter().map(|batch| fitted.draws(batch, BATCH, settings)).collect();
    let draws: Vec<(Values, f64)> = batches.into_iter().collect::<Solved<Vec<_>>>()?.concat();
    let free = fitted.estimated()?.free;
    Ok(std::array::from_fn(|place| {
        let mut sorted: Vec<f64> = draws.iter().map(|(values, _)| values[place]).collect();
        sorted.sort_by(f64::total_cmp);
        let at = |level: f64| sorted[((level * sorted.len() as f64) as usize).min(sorted.len() - 1)];
        let margin = Z_95 * (tail / sorted.len() as f64).sqrt();
        free[place].then(|| {
            [tail, 1.0 - tail].map(|level| Estimate::new(at(level), 0.5 * (at(level + margin) - at(level - margin))))
        })
    }))
}

pub fn p_value(p: Option<Estimate>) -> Cell {
    match p {
        Some(p) if p.meets(1e-6) => Cell::Bound(p, Dimension::PLAIN),
        Some(p) => Cell::Sampled(p, Dimension::PLAIN),
        None => Cell::Empty,
    }
}

fn brief(value: f64, dimension: Dimension) -> Cell {
    Cell::Bound(Estimate::relative(value, 1e-8), dimension)
}

fn tests(goodness: &Goodness) -> Table {
    let mut rows = vec![vec![
        Cell::text("kolmogorov_smirnov"),
        brief(goodness.distance, Dimension::PLAIN),
        p_value(goodness.distance_p),
    ]];
    rows.extend(goodness.chi_square.as_ref().map(|test| {
        vec![
            Cell::text("chi_square"),
            brief(test.statistic, Dimension::PLAIN),
            p_value(test.p),
            Cell::given(test.classes as f64, Dimension::PLAIN),
        ]
    }));
    Table::new("goodness_of_fit", &["test", "statistic", "p_value", "classes"], rows)
}

/// The parameters in words, since each family has others.
pub fn described(family: LifeFamily, estimated: &PointEstimate) -> Cell {
    let cell = |place: usize| match (parameter_at(family, place), estimated.values[place]) {
        (Parameter::Stages, stages) => ("stages", Cell::given(stages, Dimension::PLAIN)),
        (parameter, value) => (parameter.name(), brief(value, parameter.dimension())),
    };
    Cell::List((0..4).filter(|&place| estimated.free[place]).map(cell).collect())
}

fn ranking(fitted: &Fitted, verdicts: &[Option<Goodness>]) -> Table {
    let row =
        |((family, found), verdict): (&(LifeFamily, Result<PointEstimate, Obstacle>), &Option<Goodness>)| match found {
            Ok(found) => {
                let [aicc, likelihood] = [fitted.aicc(found), fitted.ln_likelihood(found)]
                    .map(|value| Cell::Solved(fitted.of_likelihood(value, found), Dimension::PLAIN));
                vec![
                    Cell::text(family.name()),
                    aicc,
                    likelihood,
                    p_value(verdict.as_ref().and_then(|verdict| verdict.distance_p)),
                    described(*family, found),
                ]
            }
            Err(obstacle) => vec![
                Cell::text(family.name()),
                Cell::Empty,
                Cell::Empty,
                Cell::Empty,
                Cell::Text(format!("none, since {}", fitted.reason(*obstacle))),
            ],
        };
    Table::new(
        "ranking",
        &["family", "aicc", "log_likelihood", "p_value", "parameters"],
        fitted.ranking.iter().zip(verdicts).map(row).collect(),
    )
}

fn beside_observed(life: &FittedLife, lives: &LifeData) -> Option<Table> {
    let observed = lives.kaplan_meier()?;
    let row = |time: f64| {
        Some(vec![
            Cell::given(time, Dimension::TIME),
            brief(life.survival(time), Dimension::PLAIN),
            brief(observed.at(time)?.survival, Dimension::PLAIN),
        ])
    };
    Some(
        Table::new(
            "reliability",
            &["time", "fitted", "observed"],
            round_times(observed.end, false).into_iter().filter_map(row).collect(),
        )
        .with_plot(Plot::ObservedAndFitted { observed: 2, fitted: 1 }),
    )
}

/// The Kaplan-Meier table. The density and the hazard of a row are those of the interval since the previous failure.
pub fn survival_tables(lives: &LifeData) -> TableSet {
    let steps = lives.kaplan_meier().map_or(Vec::new(), |found| found.steps);
    let (mut before, mut survival) = (lives.rows.iter().map(|row| row.entry).fold(f64::INFINITY, f64::min), 1.0);
    let row = |step: &SurvivalStep| {
        let hazard = step.failures / step.at_risk / (step.time - std::mem::replace(&mut before, step.time));
        let density = hazard * std::mem::replace(&mut survival, step.survival);
        let bounds = [0, 1].map(|side| {
            step.bounds(CONFIDENCE_OF_SURVIVAL).map_or(Cell::Empty, |bounds| brief(bounds[side], Dimension::PLAIN))
        });
        let counts = [step.at_risk, step.failures].map(|count| Cell::given(count, Dimension::PLAIN));
        let reliability =
            Cell::Solved(Estimate::relative(step.survival, f64::EPSILON * steps.len() as f64), Dimension::PLAIN);
        let rates = [density, hazard].map(|rate| brief(rate, Dimension::RATE));
        [Cell::given(step.time, Dimension::TIME)]
            .into_iter()
            .chain(counts)
            .chain([reliability])
            .chain(bounds)
            .chain(rates)
            .collect()
    };
    let has_gap = steps.iter().any(|step| step.survival == 0.0 && lives.rows.iter().any(|row| row.entry >= step.time));
    let columns = ["time", "at_risk", "failures", "reliability", "lower", "upper", "density", "hazard"];
    TableSet {
        tables: vec![Table::new("survival", &columns, steps.iter().map(row).collect())],
        notes: Vec::from_iter(
            has_gap.then(|| {
                "The estimate is 0 from a time when all at risk failed, though others entered later.".to_owned()
            }),
        ),
        charts: Vec::from_iter(survival_curve(lives, CONFIDENCE_OF_SURVIVAL)),
        ..TableSet::new(Method::KaplanMeier)
    }
}
