//! The curves of a report, and their drawing as SVG or in characters.

mod characters;
mod range;
mod svg;

pub use characters::in_characters;
pub use svg::{bars, in_svg, tornado};

use super::grid::place_in_words;
use crate::ir::Dimension;
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};
use crate::results::{Axis, Cell, Figure, Plot, Report, Row, Table};

/// There are so many colours and marks.
const MAX_SERIES: usize = 8;

pub fn of_report(report: &Report, tolerance: f64) -> Vec<Chart> {
    let from_tables = report
        .tables
        .iter()
        .filter(|_| report.axes.is_empty() && report.charts.is_empty())
        .filter_map(|table| observed_and_fitted(table, &report.time_unit));
    report.charts.iter().cloned().chain(from_tables).chain(sweep(report, tolerance)).collect()
}

fn axis(name: &str, unit: &str, scale: Scale) -> ChartAxis {
    ChartAxis::new(&if unit.is_empty() { name.to_owned() } else { format!("{name} ({unit})") }, Dimension::PLAIN, scale)
}

/// The swept name with the most values runs along, and each setting of the others gets a curve.
fn sweep(report: &Report, tolerance: f64) -> Option<Chart> {
    let rows =
        || report.rows().iter().filter(|row| matches!(row.figure(), Figure::Computed { .. } | Figure::Solved { .. }));
    let distinct = |place: usize| {
        rows().filter_map(|row| row.at[place].value()).map(f64::to_bits).collect::<std::collections::HashSet<_>>().len()
    };
    let along = (0..report.axes.len())
        .max_by_key(|&place| distinct(place))
        .filter(|&place| distinct(place) > 1 && report.has_values())?;
    let others = |all: &[Figure]| [&all[..along], &all[along + 1..]].concat();
    let other_axes: Vec<Axis> = [&report.axes[..along], &report.axes[along + 1..]].concat();
    let mut groups: Vec<(Vec<Figure>, &[String], Vec<&Row>)> = Vec::new();
    for row in rows() {
        match groups.iter().position(|(at, labels, _)| *at == others(&row.at) && *labels == row.labels()) {
            Some(known) => groups[known].2.push(row),
            None if groups.len() < MAX_SERIES => groups.push((others(&row.at), row.labels(), vec![row])),
            None => {}
        }
    }
    let is_cut_short = groups.iter().map(|(.., rows)| rows.len()).sum::<usize>() < rows().count();
    let series = groups.into_iter().map(|(at, labels, mut rows)| {
        let point = |row: &Row| [row.at[along], row.figure()].map(|figure| figure.value().unwrap_or(f64::NAN));
        rows.sort_by(|a, b| point(a)[0].total_cmp(&point(b)[0]));
        let name =
            labels.iter().cloned().chain([place_in_words(&at, &other_axes, tolerance)]).collect::<Vec<_>>().join(" ");
        let band = rows
            .iter()
            .map(|row| row.percentiles().map(|[low, _, high]| [low, high]))
            .collect::<Option<_>>()
            .unwrap_or_default();
        Series { band, ..Series::new(name.trim(), Mark::Line, rows.iter().map(|row| point(row)).collect()) }
    });
    let series: Vec<Series> = series.collect();
    let [across, up] = [0, 1]
        .map(|which| series.iter().flat_map(|series| &series.points).map(|point| point[which]).collect::<Vec<_>>());
    let has_band = series.iter().any(|series| !series.band.is_empty());
    let remarks = [
        has_band.then_some("the mean, and the band from 5% to 95%".to_owned()),
        is_cut_short.then(|| format!("the first {MAX_SERIES} curves")),
    ];
    let value = if report.expression.starts_with(&report.name)
        && !report.name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
    {
        "value"
    } else {
        &report.name
    };
    Some(Chart {
        title: remarks.into_iter().flatten().collect::<Vec<_>>().join("; "),
        axes: [
            axis(&report.axes[along].name, &report.axes[along].unit, scale_across(across)),
            axis(value, &report.unit, scale_up(&up, report.unit.is_empty())),
        ],
        series,
    })
}

/// Logarithmic if most of the values would crowd at the left end.
fn scale_across(mut values: Vec<f64>) -> Scale {
    values.sort_by(f64::total_cmp);
    let (lowest, middle, highest) = (values[0], values[(values.len() - 1) / 2], values[values.len() - 1]);
    if lowest > 0.0 && highest >= 50.0 * lowest && middle <= 0.15 * highest { Scale::Log } else { Scale::Linear }
}

/// Logarithmic for small probabilities, and for anything that spans several decades. A zero is then left out.
fn scale_up(values: &[f64], is_plain: bool) -> Scale {
    let positive = || values.iter().copied().filter(|&value| value > 0.0 && value.is_finite());
    let (lowest, highest) = (positive().fold(f64::INFINITY, f64::min), positive().fold(0.0, f64::max));
    let is_wide = highest >= 300.0 * lowest || is_plain && highest < 0.01 && highest >= 2.0 * lowest;
    if is_wide && values.iter().all(|&value| value >= 0.0) { Scale::Log } else { Scale::Linear }
}

/// An interval stands at its middle.
fn observed_and_fitted(table: &Table, time_unit: &str) -> Option<Chart> {
    let Some(Plot::ObservedAndFitted { observed, fitted }) = table.plot else { return None };
    let value = |cell: &Cell| cell.figure()?.value();
    let unit = |column: usize| {
        Some(
            table
                .rows
                .iter()
                .filter_map(|row| row.cells.get(column))
                .find(|cell| value(cell).is_some())?
                .unit(time_unit),
        )
    };
    let time = |row: &Row| {
        let given: Vec<f64> = row.cells.iter().take_while(|cell| cell.is_given()).filter_map(value).collect();
        given.iter().sum::<f64>() / given.len() as f64
    };
    let series = |name: &str, column: usize, mark| {
        let points = table.rows.iter().filter_map(|row| Some([time(row), value(row.cells.get(column)?)?]));
        Series::new(name, mark, points.collect())
    };
    let axes = [axis("time", &unit(0)?, Scale::Linear), axis(&table.title(), &unit(observed)?, Scale::Linear)];
    let series = vec![series("fitted", fitted, Mark::Curve), series("observed", observed, Mark::Dots)];
    Some(Chart { title: table.title(), axes, series })
}
