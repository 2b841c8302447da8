//! What `report` shows of a fit.

use rayon::prelude::*;

use super::estimate::PointEstimate;
use super::goodness::{Goodness, goodness};
use super::life::Values;
use super::obstacle::Obstacle;
use super::populations::Life;
use super::probability_paper::fit_charts;
use super::summary::posterior_tables;
use super::{Fitted, Z_95};
use crate::ir::fit::{Field, FitMethod, LifeData, LifeFamily, Observation, Parameter, Survival};
use crate::ir::life_model::{Factor, LifeModel, PLACES, Q, Term};
use crate::ir::{Dimension, Goal};
use crate::numeric::Estimate;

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
    for place in estimator.sample.places() {
        let term = estimator.sample.term_at(place);
        let (value, dimension) = (fitted.field(Field::Parameter(term), None)?, term.parameter.dimension());
        let is_narrow =
            |bound: Estimate| !is_resampled && (bound.value() / value.value() - 1.0).abs() < NARROW_INTERVAL;
        let bounds = intervals[place]
            .into_iter()
            .flatten()
            .map(|bound| if is_narrow(bound) { Cell::Solved(bound, dimension) } else { Cell::Bound(bound, dimension) });
        let cell = if estimated.free[place] { Cell::Solved(value, dimension) } else { Cell::Given(value, dimension) };
        figures.push([Cell::Text(term.to_string()), cell].into_iter().chain(bounds).collect());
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
    sheet.charts = fit_charts(fitted, estimated.values, settings.seed);
    let life = estimator.sample.life(estimated.values);
    sheet.tables.extend(
        life.filter(|_| plan.renewal.is_none() && plan.model.factors.is_empty())
            .and_then(|life| beside_observed(&life, &fitted.problem.data.0)),
    );
    let (family, level) = (fitted.family.name(), significant(100.0 * plan.confidence.0, 6));
    let (best, source) = (
        if plan.families.len() > 1 { ", the best by AICc" } else { "" },
        if is_resampled { "the bootstrap" } else { "the likelihood" },
    );
    sheet.notes.push(format!("The life is `{family}`{best}. The intervals are two-sided at {level}%, from {source}."));
    sheet.notes.extend(describe_model(&plan.model));
    sheet.notes.extend(
        verdicts[0]
            .as_ref()
            .filter(|found| is_rejected(found))
            .map(|_| "It does NOT fit: the data depart from it by more than chance.".to_owned()),
    );
    sheet.notes.extend(life.map(|life| life.negative_share()).filter(|&share| share > NOTABLE_NEGATIVE_SHARE).map(
        |share| {
            format!(
                "It puts {}% of the lives below zero, which are left out where it is used as a life.",
                significant(100.0 * share, 2)
            )
        },
    ));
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

pub fn describe_model(model: &LifeModel) -> Vec<String> {
    let mixture = format!(
        "It has {} populations in order of their medians, and the last has the share that is left.",
        model.populations
    );
    let limited = "Only `share` of the units can fail, and the other parameters are theirs.".to_owned();
    let factor = |(factor, number): (&Factor, usize)| {
        format!(
            "`slope[{number}]` belongs to `{}`. The time scale is that at its mean, {}.",
            factor.name,
            significant(factor.mean.0, 6)
        )
    };
    let notes = [(model.populations > 1).then_some(mixture), model.is_limited.then_some(limited)];
    notes.into_iter().flatten().chain(model.factors.iter().zip(1..).map(factor)).collect()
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

type Intervals = [Option<[Estimate; 2]>; PLACES];

fn likelihood_intervals(fitted: &Fitted, estimated: &PointEstimate) -> Intervals {
    let interval = |place: usize| {
        let bounds = fitted.estimator(fitted.family).interval(estimated, place, fitted.problem.plan.confidence.0);
        let error = |bound: f64| BOUND_ERROR * (bound - estimated.values[place]).abs().min(bound.abs());
        bounds.map(|bound| {
            Estimate::new(bound, if bound.fract() == 0.0 || bound.is_infinite() { 0.0 } else { error(bound) })
        })
    };
    let found: Vec<_> =
        (0..PLACES).into_par_iter().map(|place| estimated.free[place].then(|| interval(place))).collect();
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
        let mut sorted: Vec<f64> = free[place].then(|| draws.iter().map(|(values, _)| values[place]).collect())?;
        sorted.sort_by(f64::total_cmp);
        let at = |level: f64| sorted[((level * sorted.len() as f64) as usize).min(sorted.len() - 1)];
        let margin = Z_95 * (tail / sorted.len() as f64).sqrt();
        Some([tail, 1.0 - tail].map(|level| Estimate::new(at(level), 0.5 * (at(level + margin) - at(level - margin)))))
    }))
}

pub fn p_value(p: Option<Estimate>) -> Cell {
    match p {
        Some(p) if p.meets(1e-6) => Cell::Bound(p, Dimension::PLAIN),
        Some(p) => Cell::Sampled(p, Dimension::PLAIN),
        None => Cell::Empty,
    }
}

pub fn brief(value: f64, dimension: Dimension) -> Cell {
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
pub fn described(family: LifeFamily, model: &LifeModel, estimated: &PointEstimate) -> Cell {
    let cell = |term: Term| {
        let value = estimated.values[model.place_of(family, term).filter(|&place| estimated.free[place])?];
        let cell = if term.parameter == Parameter::Stages { Cell::given } else { brief };
        Some((term.to_string(), cell(value, term.parameter.dimension())))
    };
    Cell::List(model.terms(family, true).into_iter().filter_map(cell).collect())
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
                    described(*family, &fitted.problem.plan.model, found),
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

fn beside_observed(life: &Life, lives: &LifeData) -> Option<Table> {
    let observed = Survival::kaplan_meier(&lives.rows)?;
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
