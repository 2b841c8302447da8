//! Charts for a terminal.

use super::range::{AxisRange, corners};
use crate::results::chart::{Chart, Mark, Scale};

const COLUMNS: usize = 61;
const ROWS: usize = 15;
const MARKS: [char; 8] = ['*', 'o', '+', 'x', '#', '@', '%', '='];

type CharacterGrid = [[char; COLUMNS]; ROWS];

fn cell(share: f64, cells: usize) -> usize {
    ((share * (cells - 1) as f64).round() as usize).min(cells - 1)
}

fn trace(screen: &mut CharacterGrid, corners: &[[f64; 2]], is_joined: bool, mark: char) {
    let between = corners.windows(2).filter(|_| is_joined).flat_map(|pair| {
        let steps = ((pair[1][0] - pair[0][0]).abs() * COLUMNS as f64)
            .max((pair[1][1] - pair[0][1]).abs() * ROWS as f64)
            .ceil()
            .min(200.0);
        (1..steps as usize)
            .map(move |step| [0, 1].map(|axis| pair[0][axis] + (pair[1][axis] - pair[0][axis]) * step as f64 / steps))
    });
    corners.iter().copied().chain(between).for_each(|[x, y]| screen[cell(y, ROWS)][cell(x, COLUMNS)] = mark);
}

pub fn in_characters(chart: &Chart) -> Option<String> {
    let (ranges, mut screen) = (AxisRange::both(chart)?, [[' '; COLUMNS]; ROWS]);
    for (series, end) in chart.series.iter().flat_map(|series| [(series, 0), (series, 1)]) {
        trace(&mut screen, &corners(series, series.band.iter().map(|band| band[end]), &ranges), true, '·');
    }
    for (series, mark) in chart.series.iter().zip(MARKS) {
        trace(
            &mut screen,
            &corners(series, series.points.iter().map(|point| point[1]), &ranges),
            series.mark != Mark::Dots,
            mark,
        );
    }
    let mut labels = vec![String::new(); ROWS];
    ranges[1].ticks(4).into_iter().for_each(|(share, label)| labels[cell(share, ROWS)] = label);
    let margin = labels.iter().map(String::len).max().unwrap_or(0) + 2;
    let [across, up] = chart
        .axes
        .each_ref()
        .map(|axis| format!("{}{}", axis.label, if axis.scale == Scale::Log { ", logarithmic" } else { "" }));
    let mut lines = vec![format!("  {up}{}{}", if chart.title.is_empty() { "" } else { ": " }, chart.title)];
    for (row, label) in screen.iter().zip(&labels).rev() {
        lines.push(format!("{label:>margin$} {}{}", if label.is_empty() { '│' } else { '┤' }, String::from_iter(row)));
    }
    let (mut rule, mut numbers) = (['─'; COLUMNS], String::new());
    for (share, label) in ranges[0].ticks(5) {
        let start = (margin + 2 + cell(share, COLUMNS)).saturating_sub(label.len() / 2);
        if start > numbers.len() {
            (rule[cell(share, COLUMNS)], numbers) = ('┬', format!("{numbers:start$}{label}"));
        }
    }
    lines.extend([
        format!("{:margin$} └{}", "", String::from_iter(rule)),
        numbers,
        format!("{:margin$}  {across:^COLUMNS$}", ""),
    ]);
    let keys = chart.series.iter().zip(MARKS).filter(|_| chart.series.len() > 1);
    lines.extend(keys.map(|(series, mark)| format!("{:margin$}  {mark} {}", "", series.name)));
    Some(lines.iter().map(|line| format!("{}\n", line.trim_end())).collect())
}
