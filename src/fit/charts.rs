//! Charts of a fit: a probability plot, or the densities and traces of a posterior.

use super::goodness::levels;
use super::life::{Q, Values};
use super::likelihood::Sample;
use crate::ir::Dimension;
use crate::ir::fit::{LifeData, Parameter};
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};

/// The numbers of histogram bins and of points on a line, enough to look smooth at the size of a chart.
const BINS: usize = 50;
const LINE_SEGMENTS: u32 = 60;
const P_P_SEGMENTS: u32 = 40;
const TRACE_POINTS: usize = 150;
/// A histogram leaves out one draw in this many at each end, so that a long tail does not squeeze the rest.
const TAIL_DIVISOR: usize = 500;

fn thinned<T>(items: Vec<T>) -> impl Iterator<Item = T> {
    let step = items.len().div_ceil(Series::MAX_POINTS).max(1);
    items.into_iter().step_by(step)
}

/// A Weibull probability plot, with each failure at the middle of its Kaplan-Meier step. Without a Kaplan-Meier
/// estimate, a P-P plot.
pub fn probability_plot(sample: &Sample<'_>, values: Values, lives: &LifeData) -> Option<Chart> {
    let (life, title) = (sample.life(values)?, "probability plot".to_owned());
    if let Some(estimate) = lives.kaplan_meier().filter(|_| sample.renewal.is_none()) {
        let before = std::iter::once(0.0).chain(estimate.steps.iter().map(|step| step.probability));
        let points: Vec<[f64; 2]> = estimate
            .steps
            .iter()
            .zip(before)
            .map(|(step, before)| [step.time, 0.5 * (before + step.probability)])
            .collect();
        let first = points.iter().find(|[time, _]| *time > 0.0)?[0];
        // The fitted line reaches a little past the data on both sides.
        let times = (0..=LINE_SEGMENTS)
            .map(|index| 0.8 * first * (1.5 * estimate.end / first).powf(f64::from(index) / f64::from(LINE_SEGMENTS)));
        let line = times
            .map(|time| [time, life.family.at(time).probability()])
            .filter(|[_, failed]| (0.1 * points[0][1]..0.9999).contains(failed))
            .collect();
        let axes = [
            ChartAxis::new("time", Dimension::TIME, Scale::Log),
            ChartAxis::new("share failed", Dimension::PLAIN, Scale::Weibull),
        ];
        return Some(Chart {
            title,
            axes,
            series: vec![
                Series::new("fitted", Mark::Curve, line),
                Series::new("observed", Mark::Dots, thinned(points).collect()),
            ],
        });
    }
    let mut ranges = Vec::new();
    sample.each_run(&life, values[Q], &[], |run| ranges.push((levels(run), run.row.count)));
    let total: f64 = ranges.iter().map(|(_, count)| count).sum();
    let below = |level: f64| {
        ranges
            .iter()
            .map(|&([low, high], count)| {
                count * if level >= high { 1.0 } else { ((level - low) / (high - low)).max(0.0) }
            })
            .sum::<f64>()
            / total
    };
    let points = (1..P_P_SEGMENTS)
        .map(|index| f64::from(index) / f64::from(P_P_SEGMENTS))
        .map(|level| [level, below(level)])
        .collect();
    let axes = ["share failed by the model", "observed share"]
        .map(|label| ChartAxis::new(label, Dimension::PLAIN, Scale::Linear));
    Some(Chart {
        title,
        axes,
        series: vec![
            Series::new("a perfect fit", Mark::Line, vec![[0.0; 2], [1.0; 2]]),
            Series::new("observed", Mark::Dots, points),
        ],
    })
}

pub fn density_and_trace(draws: &[Vec<Values>], place: usize, parameter: Parameter) -> [Chart; 2] {
    let mut sorted: Vec<f64> = draws.iter().flatten().map(|values| values[place]).collect();
    sorted.sort_by(f64::total_cmp);
    let (low, high) = (sorted[sorted.len() / TAIL_DIVISOR], sorted[sorted.len() - 1 - sorted.len() / TAIL_DIVISOR]);
    let (width, dimension) = ((high - low) / BINS as f64, parameter.dimension());
    let bin = |index: usize| {
        let [from, to] =
            [0, 1].map(|end| sorted.partition_point(|&value| value < low + (index.min(BINS - 1) + end) as f64 * width));
        [low + index as f64 * width, (to - from) as f64 / sorted.len() as f64 / width]
    };
    let trace = |(chain, number): (&Vec<Values>, usize)| {
        let points = chain
            .iter()
            .enumerate()
            .step_by(chain.len().div_ceil(TRACE_POINTS))
            .map(|(step, values)| [step as f64, values[place]]);
        Series::new(&format!("chain {number}"), Mark::Trace, points.collect())
    };
    let (name, own) = (parameter.name(), || ChartAxis::new(parameter.name(), dimension, Scale::Linear));
    [
        Chart {
            title: format!("posterior density of {name}"),
            axes: [own(), ChartAxis::new("density", dimension.raised(-1.0), Scale::Linear)],
            series: vec![Series::new(name, Mark::Steps, (0..=BINS).map(bin).collect())],
        },
        Chart {
            title: format!("traces of {name}"),
            axes: [ChartAxis::new("step", Dimension::PLAIN, Scale::Linear), own()],
            series: draws.iter().zip(1..).map(trace).collect(),
        },
    ]
}

pub fn survival_curve(lives: &LifeData, confidence: f64) -> Option<Chart> {
    let estimate = lives.kaplan_meier()?;
    let mut series = Series { band: vec![[1.0; 2]], ..Series::new("observed", Mark::Steps, vec![[0.0, 1.0]]) };
    for step in thinned(estimate.steps.clone()).chain(estimate.steps.last().map(|last| last.until(estimate.end))) {
        series.points.push([step.time, step.survival]);
        series.band.push(step.bounds(confidence).unwrap_or([step.survival; 2]));
    }
    let axes = [
        ChartAxis::new("time", Dimension::TIME, Scale::Linear),
        ChartAxis::new("reliability", Dimension::PLAIN, Scale::Linear),
    ];
    Some(Chart { title: "Kaplan-Meier estimate, with its 95% bounds".to_owned(), axes, series: vec![series] })
}
