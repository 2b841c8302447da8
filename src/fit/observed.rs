//! The tables and charts of the data themselves: survival, and the mean cumulative number of failures.

use super::report::brief;
use crate::ir::fit::{LifeData, Survival};
use crate::ir::{Dimension, Method};
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::{KaplanMeier, SurvivalStep};
use crate::numeric::mean_cumulative::{CumulativeStep, MeanCumulative};
use crate::numeric::turnbull::{Turnbull, TurnbullStep};
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};
use crate::results::{Cell, Table, TableSet};

const CONFIDENCE: f64 = 0.95;

pub fn survival_tables(lives: &LifeData, estimate: &Survival) -> TableSet {
    match estimate {
        Survival::KaplanMeier(estimate) => kaplan_meier_tables(lives, estimate),
        Survival::Turnbull(estimate) => turnbull_tables(estimate),
    }
}

/// The Kaplan-Meier table. The density and the hazard of a row are those of the interval since the previous failure.
fn kaplan_meier_tables(lives: &LifeData, estimate: &KaplanMeier) -> TableSet {
    let steps = &estimate.steps;
    let (mut before, mut survival) = (lives.rows.iter().map(|row| row.entry).fold(f64::INFINITY, f64::min), 1.0);
    let row = |step: &SurvivalStep| {
        let hazard = step.failures / step.at_risk / (step.time - std::mem::replace(&mut before, step.time));
        let density = hazard * std::mem::replace(&mut survival, step.survival);
        let bounds = [0, 1]
            .map(|side| step.bounds(CONFIDENCE).map_or(Cell::Empty, |bounds| brief(bounds[side], Dimension::PLAIN)));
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
        charts: vec![survival_chart("Kaplan-Meier estimate, with its 95% bounds", kaplan_meier_curve(estimate))],
        ..TableSet::new(Method::KaplanMeier)
    }
}

fn kaplan_meier_curve(estimate: &KaplanMeier) -> Series {
    let mut series = Series { band: vec![[1.0; 2]], ..Series::new("observed", Mark::Steps, vec![[0.0, 1.0]]) };
    for step in Series::thinned(&estimate.steps).chain(estimate.steps.last().map(|last| last.until(estimate.end))) {
        series.points.push([step.time, step.survival]);
        series.band.push(step.bounds(CONFIDENCE).unwrap_or([step.survival; 2]));
    }
    series
}

fn survival_chart(title: &str, series: Series) -> Chart {
    let axes = [
        ChartAxis::new("time", Dimension::TIME, Scale::Linear),
        ChartAxis::new("reliability", Dimension::PLAIN, Scale::Linear),
    ];
    Chart { title: title.to_owned(), axes, series: vec![series] }
}

fn turnbull_tables(estimate: &Turnbull) -> TableSet {
    let row = |step: &TurnbullStep| {
        vec![
            Cell::given(step.after, Dimension::TIME),
            Cell::given(step.by, Dimension::TIME),
            Cell::Solved(step.survival, Dimension::PLAIN),
        ]
    };
    let mut points = vec![[0.0, 1.0]];
    for step in Series::thinned(&estimate.steps) {
        points.extend([[step.after, points[points.len() - 1][1]], [step.by, step.survival.value()]]);
    }
    TableSet {
        tables: vec![Table::new("survival", &["after", "by", "reliability"], estimate.steps.iter().map(row).collect())],
        notes: vec![
            "The reliability is that at the end of each interval. The data do not say where within it the drop lies."
                .to_owned(),
        ],
        charts: vec![survival_chart("Turnbull's estimate", Series::new("observed", Mark::Curve, points))],
        ..TableSet::new(Method::Turnbull)
    }
}

pub fn mean_cumulative_tables(estimate: &MeanCumulative) -> TableSet {
    let row = |step: &CumulativeStep| {
        let counts = [step.at_risk, step.failures].map(|count| Cell::given(count, Dimension::PLAIN));
        let mean =
            Cell::Solved(Estimate::relative(step.mean, f64::EPSILON * estimate.steps.len() as f64), Dimension::PLAIN);
        let bounds = [0, 1]
            .map(|side| step.bounds(CONFIDENCE).map_or(Cell::Empty, |bounds| brief(bounds[side], Dimension::PLAIN)));
        [Cell::given(step.age, Dimension::TIME)].into_iter().chain(counts).chain([mean]).chain(bounds).collect()
    };
    let columns = ["age", "at_risk", "failures", "mean_cumulative", "lower", "upper"];
    TableSet {
        tables: vec![Table::new("mean_cumulative", &columns, estimate.steps.iter().map(row).collect())],
        charts: vec![mean_cumulative_chart(estimate)],
        ..TableSet::new(Method::Nelson)
    }
}

pub fn mean_cumulative_chart(estimate: &MeanCumulative) -> Chart {
    let mut series = Series { band: vec![[0.0; 2]], ..Series::new("observed", Mark::Steps, vec![[0.0; 2]]) };
    let steps = Series::thinned(&estimate.steps).map(|step| (step.age, step));
    for (age, step) in steps.chain(estimate.steps.last().map(|&last| (estimate.end, last))) {
        series.points.push([age, step.mean]);
        series.band.push(step.bounds(CONFIDENCE).unwrap_or([step.mean; 2]));
    }
    let axes = [
        ChartAxis::new("age", Dimension::TIME, Scale::Linear),
        ChartAxis::new("failures of an asset", Dimension::PLAIN, Scale::Linear),
    ];
    Chart { title: "mean cumulative function, with its 95% bounds".to_owned(), axes, series: vec![series] }
}
