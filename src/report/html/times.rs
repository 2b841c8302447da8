//! The times of a sweep in the units that they were written in.

use crate::ir::WrittenTime;
use crate::report::numbers;
use crate::results::{Axis, Figure, Report};

/// Two times that differ by less than this share differ only by the rounding of their units.
const SAME_TIME: f64 = 1e-12;

/// A computed time that would be more than this many of a written unit keeps the unit of the file.
const MAX_AMOUNT: f64 = 1000.0;

/// The unit of the longest time, which suits the values between those that are written out.
fn main_unit(axis: &Axis) -> Option<&WrittenTime> {
    axis.written.iter().max_by(|a, b| (a.amount * a.size).total_cmp(&(b.amount * b.size)))
}

fn in_unit(figure: Figure, size: f64) -> Figure {
    match figure {
        Figure::Computed { value, error } => Figure::Computed { value: value / size, error: error / size },
        Figure::Solved { value, error } => Figure::Solved { value: value / size, error: error / size },
        other => other,
    }
}

/// A value that was written out keeps its own unit. Another takes the longest unit of which it is a whole multiple.
pub fn coordinate(figure: Figure, axis: &Axis, tolerance: f64) -> String {
    let value = figure.value().unwrap_or(f64::NAN);
    let is_near = |amount: f64, time: &WrittenTime| (amount * time.size - value).abs() <= SAME_TIME * value.abs();
    let whole = axis.written.iter().filter(|time| is_near((value / time.size).round(), time));
    let whole = whole.max_by(|a, b| a.size.total_cmp(&b.size).then(a.amount.total_cmp(&b.amount)));
    let other = whole.or(main_unit(axis)).filter(|time| value <= MAX_AMOUNT * time.size);
    let Some(time) = axis.written.iter().find(|time| is_near(time.amount, time)).or(other) else {
        return numbers::coordinate(figure, &axis.unit, tolerance);
    };
    let singular = time.unit.trim_end_matches('s');
    let unit = match singular {
        "day" | "week" | "month" | "year" if is_near(1.0, time) => singular,
        "day" | "week" | "month" | "year" => &format!("{singular}s"),
        _ => &time.unit,
    };
    numbers::coordinate(in_unit(figure, time.size), unit, tolerance)
}

/// "t = 3 months, n = 2".
pub fn place(at: &[Figure], axes: &[Axis], tolerance: f64) -> String {
    let each =
        at.iter().zip(axes).map(|(&figure, axis)| format!("{} = {}", axis.name, coordinate(figure, axis, tolerance)));
    each.collect::<Vec<_>>().join(", ")
}

/// The report with each axis in one of its written units, for a chart.
pub fn for_charts(report: &Report) -> Report {
    let mut converted = report.clone();
    for (place, axis) in report.axes.iter().enumerate() {
        let Some(time) = main_unit(axis) else { continue };
        converted.axes[place].unit = time.unit.clone();
        converted.tables[0].rows.iter_mut().for_each(|row| row.at[place] = in_unit(row.at[place], time.size));
    }
    converted
}
