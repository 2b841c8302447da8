//! The charts of a fit beside its data: probability paper, life against each factor, or the mean cumulative function.

use rand::RngExt;
use rayon::prelude::*;

use super::goodness::levels;
use super::life::Values;
use super::likelihood::Sample;
use super::observed::mean_cumulative_chart;
use super::populations::Life;
use super::{ConfidenceRegion, Fitted};
use crate::ir::Dimension;
use crate::ir::fit::{Ending, FitMethod, LifeFamily, Observation, Survival};
use crate::ir::life_model::{Factor, Q};
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};
use crate::source::wording::significant;

/// The segments of a fitted line and of a P-P plot, enough to look smooth at the size of a chart.
const LINE_SEGMENTS: u32 = 24;
const P_P_SEGMENTS: u32 = 40;
/// The line reaches past the failures by this share of their range, or spans `MIN_RATIO` if they are all at one time.
const LINE_MARGIN: f64 = 0.08;
const MIN_RATIO: f64 = 1.5;
/// The paper ends at this share failed, and at this share of the lowest point, so that a wide band does not squeeze it.
const TOP_OF_PAPER: f64 = 0.999;
const BOTTOM_OF_PAPER: f64 = 0.1;
/// Up to this many rows times squared parameters the band is by the likelihood ratio. Beyond, that would be slow, and
/// Wald's is used.
const MAX_RATIO_BAND_WORK: usize = 600;
/// The fitted mean cumulative function is the mean of simulated histories with about this many failures in all.
const SIMULATED_FAILURES: f64 = 50_000.0;
const MAX_HISTORIES: f64 = 5000.0;

pub fn fit_charts(fitted: &Fitted, values: Values, seed: u64) -> Vec<Chart> {
    let sample = fitted.estimator(fitted.family).sample;
    let Some(life) = sample.life(values) else { return Vec::new() };
    if sample.renewal.is_some() {
        return vec![
            fitted_mean_cumulative(fitted, &life, values[Q], seed).unwrap_or_else(|| p_p_plot(&sample, &life, &values)),
        ];
    }
    let mut rows = Vec::with_capacity(sample.rows.len());
    sample.each_run(&life, &values, &[], |run| rows.push(*run.row));
    let against = |(factor, place): (&Factor, usize)| life_against(factor, values[place], &life, &rows);
    let factors: Vec<Chart> = sample.model.factors.iter().zip(sample.model.slopes()).map(against).collect();
    probability_plot(fitted, &life, plotting_positions(rows)).into_iter().chain(factors).collect()
}

/// Each failure at Benard's median rank of Johnson's adjusted order number. Those do not allow for late entry, where it
/// is at the middle of its Kaplan-Meier step, nor for intervals, where there is a point for each step of Turnbull's.
fn plotting_positions(mut rows: Vec<Observation>) -> Vec<[f64; 2]> {
    if rows.iter().any(|row| row.entry > 0.0 || matches!(row.ending, Ending::Between(..))) {
        return match Survival::of(&rows) {
            Survival::Turnbull(estimate) => {
                estimate.steps.iter().map(|step| [step.by, 1.0 - step.survival.value()]).collect()
            }
            Survival::KaplanMeier(estimate) => {
                let before = std::iter::once(0.0).chain(estimate.steps.iter().map(|step| step.probability));
                estimate
                    .steps
                    .iter()
                    .zip(before)
                    .map(|(step, before)| [step.time, 0.5 * (before + step.probability)])
                    .collect()
            }
        };
    }
    rows.sort_by(|a, b| a.end().total_cmp(&b.end()).then(b.is_failure().cmp(&a.is_failure())));
    let total: f64 = rows.iter().map(|row| row.count).sum();
    let (mut points, mut order, mut left) = (Vec::new(), 0.0, total);
    for row in &rows {
        if row.is_failure() {
            let (increment, shown) = ((total + 1.0 - order) / (left + 1.0), row.count.min(Series::MAX_POINTS as f64));
            let rank = |nth: usize| (order + increment * nth as f64 * row.count / shown - 0.3) / (total + 0.4);
            points.extend((1..=shown as usize).map(|nth| [row.end(), rank(nth)]));
            order += increment * row.count;
        }
        left -= row.count;
    }
    points
}

/// The axes on which one population of a family is a straight line, or nearly so for `gamma` and its like.
fn paper_of(family: LifeFamily) -> [Scale; 2] {
    match family {
        LifeFamily::Exponential | LifeFamily::Weibull | LifeFamily::Weibull3 => [Scale::Log, Scale::Weibull],
        LifeFamily::Normal => [Scale::Linear, Scale::Normal],
        LifeFamily::Gumbel => [Scale::Linear, Scale::Weibull],
        _ => [Scale::Log, Scale::Normal],
    }
}

fn probability_plot(fitted: &Fitted, life: &Life, mut points: Vec<[f64; 2]>) -> Option<Chart> {
    points.retain(|&[time, failed]| time > 0.0 && failed > 0.0 && failed < 1.0);
    let ([across, up], first, last) = (paper_of(fitted.family), *points.first()?, points.last()?[0]);
    let ends = [first[0] / MIN_RATIO.sqrt(), last * MIN_RATIO.sqrt()];
    let [from, to] = if last == first[0] { ends } else { [first[0], last] };
    let time =
        |segment: u32| match (1.0 + 2.0 * LINE_MARGIN) * f64::from(segment) / f64::from(LINE_SEGMENTS) - LINE_MARGIN {
            share if across == Scale::Log => from * (to / from).powf(share),
            share => from + (to - from) * share,
        };
    let (paper, failed) =
        (BOTTOM_OF_PAPER * first[1]..=TOP_OF_PAPER.max(points.last()?[1]), |hazard: f64| -(-hazard).exp_m1());
    let times = (0..=LINE_SEGMENTS).map(time).filter(|&time| time > 0.0);
    let line: Vec<[f64; 2]> =
        times.map(|time| [time, failed(life.cumulative_hazard(time))]).filter(|own| paper.contains(&own[1])).collect();
    let on_paper = |ln_hazard: f64| failed(ln_hazard.exp()).clamp(*paper.start(), *paper.end());
    let band: Vec<[f64; 2]> =
        confidence_band(fitted, &line).unwrap_or_default().into_iter().map(|own| own.map(on_paper)).collect();
    let plan = &fitted.problem.plan;
    let remarks = [
        Some(format!("{} probability plot", fitted.family.name())),
        (!plan.model.factors.is_empty()).then(|| "at the mean of each factor".to_owned()),
        (!band.is_empty()).then(|| format!("with {}% bounds", significant(100.0 * plan.confidence.0, 6))),
    ];
    Some(Chart {
        title: remarks.into_iter().flatten().collect::<Vec<_>>().join(", "),
        axes: [ChartAxis::new("time", Dimension::TIME, across), ChartAxis::new("share failed", Dimension::PLAIN, up)],
        series: vec![
            Series { band, ..Series::new("fitted", Mark::Curve, line) },
            Series::new("observed", Mark::Dots, Series::thinned(&points).collect()),
        ],
    })
}

/// The pointwise bounds of the logarithm of the cumulative hazard, at the times of a line.
fn confidence_band(fitted: &Fitted, line: &[[f64; 2]]) -> Option<Vec<[f64; 2]>> {
    let (plan, sample) = (&fitted.problem.plan, fitted.estimator(fitted.family).sample);
    let level = (plan.method == FitMethod::Likelihood).then_some(0.5 + 0.5 * plan.confidence.0)?;
    let region = ConfidenceRegion::new(std::iter::once(fitted), level).ok()?;
    let is_cheap =
        sample.rows.len() * sample.places().len().pow(2) <= MAX_RATIO_BAND_WORK && sample.model.populations == 1;
    let bounds = |&[time, _]: &[f64; 2]| {
        let at = |point: &[f64]| {
            sample.life(region.values(point)[0]).map_or(f64::NAN, |life| life.cumulative_hazard(time).ln())
        };
        // A chart needs a few digits, and the search stops at a share of the error.
        let values = |points: &[Vec<f64>]| points.iter().map(|point| Ok(Estimate::new(at(point), 1e-3))).collect();
        let bound = |is_upper: bool| region.extreme(&values, is_upper, false).map_or(f64::NAN, Estimate::value);
        Some(if is_cheap { [false, true].map(bound) } else { region.linearized(&at) }).filter(|both| both[0] <= both[1])
    };
    line.par_iter().map(bounds).collect()
}

/// `rows` are at the means of all factors, and are moved back along this one.
fn life_against(factor: &Factor, slope: f64, life: &Life, rows: &[Observation]) -> Chart {
    let deviation = |row: &Observation| factor.deviations[row.group as usize].0;
    let point = |deviation: f64, time: f64| [factor.mean.0 + deviation, time * (slope * deviation).exp()];
    let dots = |name: &str, has_failed: bool| {
        let own = Vec::from_iter(
            rows.iter().filter(|row| row.is_failure() == has_failed).map(|row| point(deviation(row), row.end())),
        );
        (!own.is_empty()).then(|| Series::new(name, Mark::Dots, Series::thinned(&own).collect()))
    };
    let (lowest, highest) =
        rows.iter().map(deviation).fold((0.0_f64, 0.0_f64), |(low, high), own| (low.min(own), high.max(own)));
    let ends = [lowest - LINE_MARGIN * (highest - lowest), highest + LINE_MARGIN * (highest - lowest)];
    let [early, median, late] = [0.1, 0.5, 0.9].map(|share: f64| life.age_at(-(-share * (1.0 - life.immune)).ln_1p()));
    let band = ends.map(|end| [early, late].map(|time| point(end, time)[1])).into();
    let line = Series { band, ..Series::new("fitted", Mark::Curve, ends.map(|end| point(end, median)).into()) };
    Chart {
        title: "life against a factor: the median, and the band from 10% to 90% failed".to_owned(),
        axes: [
            ChartAxis::new(&factor.name, Dimension::PLAIN, Scale::Linear),
            ChartAxis::new("life", Dimension::TIME, Scale::Log),
        ],
        series: [Some(line), dots("failed", true), dots("survived", false)].into_iter().flatten().collect(),
    }
}

/// The observed function beside that of simulated histories, in which every run ends in a failure. `None` unless each
/// row is a whole run with an exact time.
fn fitted_mean_cumulative(fitted: &Fitted, life: &Life, q: f64, seed: u64) -> Option<Chart> {
    let (sample, observed) = (fitted.estimator(fitted.family).sample, fitted.problem.data.0.mean_cumulative().ok()?);
    let (mut counts, mut stream) = ([0.0; LINE_SEGMENTS as usize + 1], stream(seed, "\nhistories", 0));
    let per_history = observed.steps.last()?.mean;
    let histories = (SIMULATED_FAILURES / per_history).clamp(1.0, MAX_HISTORIES).ceil();
    for _ in 0..histories as usize {
        let (mut time, mut age) = (0.0, 0.0);
        // A fit that is far from the data may fail ever faster.
        for _ in 0..(SIMULATED_FAILURES + 100.0 * per_history) as usize / histories as usize + 100 {
            let length = (life.inverse(life.cumulative_hazard(age) - (-stream.random::<f64>()).ln_1p()) - age).max(0.0);
            (time, age) = (time + length, sample.age_after(age, length, q));
            let Some(count) = counts.get_mut((time / observed.end * f64::from(LINE_SEGMENTS)).ceil() as usize) else {
                break;
            };
            *count += histories.recip();
        }
    }
    let mut sum = 0.0;
    let point = |(count, segment): (f64, u32)| {
        sum += count;
        [observed.end * f64::from(segment) / f64::from(LINE_SEGMENTS), sum]
    };
    let mut chart = mean_cumulative_chart(&observed);
    chart.series.push(Series::new("fitted", Mark::Curve, counts.into_iter().zip(0..).map(point).collect()));
    Some(chart)
}

/// The observed share below each level of the probability integral transform.
fn p_p_plot(sample: &Sample<'_>, life: &Life, values: &Values) -> Chart {
    let mut ranges = Vec::new();
    sample.each_run(life, values, &[], |run| ranges.push((levels(run), run.row.count)));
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
    Chart {
        title: "probability plot".to_owned(),
        axes,
        series: vec![
            Series::new("a perfect fit", Mark::Line, vec![[0.0; 2], [1.0; 2]]),
            Series::new("observed", Mark::Dots, points),
        ],
    }
}
