//! Charts as SVG.

use super::range::{AxisRange, corners};
use crate::report::canvas::{Anchor, Canvas, LINE_COLOUR, Point, TEXT_COLOUR, width_of};
use crate::results::chart::{Chart, Mark, Scale, Series};
use crate::source::wording::significant;

/// Okabe and Ito's colours, which those who are colour-blind can tell apart.
const COLOURS: [&str; 8] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"];
const AREA: Point = [360.0, 210.0];
const GRID: &str = r##"fill="none" stroke="#e4e7eb""##;
const MAX_BARS: usize = 15;

pub fn in_svg(chart: &Chart) -> Option<Canvas> {
    let ranges = AxisRange::both(chart)?;
    let (mut canvas, heights) = (Canvas::default(), ranges[1].ticks(6));
    let left = 16.0 + heights.iter().map(|(_, label)| width_of(label, 11.0)).fold(20.0, f64::max);
    let at = |[x, y]: Point| [left + x * AREA[0], 28.0 + (1.0 - y) * AREA[1]];
    for (share, label) in heights {
        canvas.lines(&[at([0.0, share]), at([1.0, share])], GRID);
        canvas.text([left - 6.0, at([0.0, share])[1]], &label, 11.0, Anchor::End, LINE_COLOUR);
    }
    for (share, label) in ranges[0].ticks(5) {
        canvas.lines(&[at([share, 0.0]), at([share, 1.0])], GRID);
        canvas.text([at([share, 0.0])[0], AREA[1] + 41.0], &label, 11.0, Anchor::Middle, LINE_COLOUR);
    }
    canvas.wire(&[at([0.0, 1.0]), at([0.0, 0.0]), at([1.0, 0.0])]);
    canvas.text([8.0, 11.0], &chart.axes[1].label, 12.0, Anchor::Start, TEXT_COLOUR);
    canvas.text([at([0.5, 0.0])[0], AREA[1] + 59.0], &chart.axes[0].label, 12.0, Anchor::Middle, TEXT_COLOUR);
    canvas.size = [left + AREA[0] + 28.0, AREA[1] + 72.0];
    chart.series.iter().zip(COLOURS).for_each(|(series, colour)| draw(&mut canvas, series, &ranges, colour, &at));
    legend(&mut canvas, &chart.series, left);
    Some(canvas)
}

fn draw(canvas: &mut Canvas, series: &Series, ranges: &[AxisRange; 2], colour: &str, at: &dyn Fn(Point) -> Point) {
    let [lower, upper] = [0, 1].map(|end| corners(series, series.band.iter().map(|band| band[end]), ranges));
    if !upper.is_empty() {
        canvas.lines(
            &lower.into_iter().chain(upper.into_iter().rev()).map(at).collect::<Vec<_>>(),
            &format!(r#"fill="{colour}" fill-opacity="0.16""#),
        );
    }
    let points: Vec<Point> =
        corners(series, series.points.iter().map(|point| point[1]), ranges).into_iter().map(at).collect();
    if series.mark != Mark::Dots && !points.is_empty() {
        let width = if points.len() > 110 { 0.8 } else { 1.8 };
        canvas.lines(
            &points,
            &format!(r#"fill="none" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round""#),
        );
    }
    if series.mark == Mark::Dots
        || matches!(series.mark, Mark::Line | Mark::Trace) && (3..=15).contains(&points.len())
        || points.len() == 1
    {
        points.into_iter().for_each(|point| canvas.circle(point, 2.6, &format!(r#"fill="{colour}""#)));
    }
}

fn legend(canvas: &mut Canvas, series: &[Series], left: f64) {
    let mut x = f64::INFINITY;
    for (own, colour) in series.iter().zip(COLOURS).filter(|_| series.len() > 1) {
        let width = 30.0 + width_of(&own.name, 11.0);
        if x + width > canvas.size[0] {
            (x, canvas.size[1]) = (left, canvas.size[1] + 18.0);
        }
        canvas.rectangle([x, canvas.size[1] - 16.0], [10.0, 10.0], &format!(r#"fill="{colour}""#));
        canvas.text([x + 15.0, canvas.size[1] - 11.0], &own.name, 11.0, Anchor::Start, TEXT_COLOUR);
        x += width;
    }
}

/// The largest values, on a logarithmic scale if they span decades.
pub fn bars(mut values: Vec<(String, f64)>) -> Option<(Canvas, Scale)> {
    values.retain(|(_, value)| value.is_finite() && *value > 0.0);
    values.sort_by(|a, b| b.1.total_cmp(&a.1));
    values.truncate(MAX_BARS);
    let (highest, lowest) = (values.first().filter(|_| values.len() > 1)?.1, values.last()?.1);
    let (scale, start) = if highest > 1e3 * lowest { (Scale::Log, 0.3 * lowest) } else { (Scale::Linear, 0.0) };
    let (range, mut canvas) = (AxisRange::over(scale, [start, highest].into_iter(), 0.0)?, Canvas::default());
    let left = 12.0 + values.iter().map(|(label, _)| width_of(label, 12.0)).fold(0.0, f64::max);
    for ((label, value), row) in values.iter().zip(0..) {
        let (y, length) = (14.0 + 22.0 * f64::from(row), 260.0 * range.share(*value)?);
        canvas.text([left - 6.0, y], label, 12.0, Anchor::End, TEXT_COLOUR);
        canvas.rectangle([left, y - 7.0], [length.max(1.0), 14.0], &format!(r#"fill="{}""#, COLOURS[0]));
        canvas.text([left + length + 6.0, y], &significant(*value, 2), 11.0, Anchor::Start, LINE_COLOUR);
        canvas.size = [left + 330.0, y + 14.0];
    }
    Some((canvas, scale))
}

/// The values that are largest in size, as bars to the right of an axis if they are positive and to the left if not.
pub fn tornado(mut values: Vec<(String, f64)>) -> Option<Canvas> {
    const HALF_WIDTH: f64 = 130.0;
    const ROOM_FOR_VALUE: f64 = 56.0;
    values.retain(|(_, value)| value.is_finite());
    values.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
    values.truncate(MAX_BARS);
    let (largest, mut canvas) = (Some(values.first()?.1.abs()).filter(|&own| own > 0.0)?, Canvas::default());
    let left = 12.0 + values.iter().map(|(label, _)| width_of(label, 12.0)).fold(0.0, f64::max);
    let axis = left + ROOM_FOR_VALUE + HALF_WIDTH;
    for ((label, value), row) in values.iter().zip(0..) {
        let (y, length) = (14.0 + 22.0 * f64::from(row), HALF_WIDTH * value / largest);
        let (colour, anchor) = if *value < 0.0 { (COLOURS[1], Anchor::End) } else { (COLOURS[0], Anchor::Start) };
        canvas.text([left - 6.0, y], label, 12.0, Anchor::End, TEXT_COLOUR);
        canvas.rectangle(
            [axis + length.min(0.0), y - 7.0],
            [length.abs().max(1.0), 14.0],
            &format!(r#"fill="{colour}""#),
        );
        canvas.text([axis + length + 6.0_f64.copysign(*value), y], &significant(*value, 2), 11.0, anchor, LINE_COLOUR);
        canvas.size = [axis + HALF_WIDTH + ROOM_FOR_VALUE, y + 14.0];
    }
    canvas.wire(&[[axis, 3.0], [axis, canvas.size[1] - 3.0]]);
    Some(canvas)
}
