//! A report as tables of text, which the plain text, Markdown and HTML all show.

use unicode_width::UnicodeWidthStr;

use super::numbers;
use crate::results::{Axis, Cell, Expectation, Figure, Layout, Report, Row, Sampling, Table, Verdict};
use crate::source::wording::{count, counted, significant};

pub const BAND_COLUMNS: [&str; 3] = ["5%", "50%", "95%"];

pub struct TextTable {
    pub title: Option<String>,
    /// Empty for a lone value.
    pub head: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// Whether each column says where a row is, and so is aligned to the right.
    pub is_coordinate: Vec<bool>,
}

impl TextTable {
    /// Indented columns, each as wide as its widest cell.
    pub fn text(&self) -> String {
        let lines: Vec<Vec<String>> =
            Some(&self.head).filter(|head| !head.is_empty()).into_iter().chain(&self.rows).cloned().collect();
        let title = self.title.as_ref().map_or(String::new(), |title| format!("  {title}:\n"));
        title + &table(&lines, |column| self.is_coordinate.get(column) == Some(&true))
    }

    pub fn width(&self) -> usize {
        self.rows.iter().chain([&self.head]).map(Vec::len).max().unwrap_or(0)
    }
}

pub fn table(lines: &[Vec<String>], is_right_aligned: impl Fn(usize) -> bool) -> String {
    let columns = lines.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns)
        .map(|column| lines.iter().filter_map(|line| line.get(column)).map(|cell| cell.width()).max().unwrap_or(0))
        .collect();
    let mut text = String::new();
    for line in lines {
        let cells = line.iter().enumerate().map(|(column, cell)| {
            let padding = " ".repeat(widths[column] - cell.width());
            if is_right_aligned(column) { format!("  {padding}{cell}") } else { format!("  {cell}{padding}") }
        });
        text.push_str(cells.collect::<String>().trim_end());
        text.push('\n');
    }
    text
}

pub fn places<'a>(at: &'a [Figure], axes: &'a [Axis], tolerance: f64) -> impl Iterator<Item = String> + 'a {
    at.iter().zip(axes).map(move |(&value, axis)| numbers::coordinate(value, &axis.unit, tolerance))
}

/// "t = 5 h, n = 2".
pub fn place_in_words(at: &[Figure], axes: &[Axis], tolerance: f64) -> String {
    axes.iter()
        .zip(places(at, axes, tolerance))
        .map(|(axis, value)| format!("{} = {value}", axis.name))
        .collect::<Vec<_>>()
        .join(", ")
}

/// With `shows_errors`, every value has its error beside it.
pub fn grids(report: &Report, tolerance: f64, shows_errors: bool) -> Vec<TextTable> {
    let tables = report.tables.iter().enumerate();
    tables.map(|(position, table)| of_table(table, position > 0, report, tolerance, shows_errors)).collect()
}

/// The factor keeps the error from shrinking when it is rounded to two digits.
fn error_of(figure: Figure, unit: &str) -> String {
    match figure {
        Figure::Truth { .. } | Figure::Missing => String::new(),
        _ => format!("{} {unit}", significant(1.05 * figure.error(), 2)).trim_end().to_owned(),
    }
}

fn of_table(table: &Table, has_title: bool, report: &Report, tolerance: f64, shows_errors: bool) -> TextTable {
    let (time_unit, has_values) = (&report.time_unit, table.layout == Layout::Values);
    let is_solved = |row: &Row| matches!(row.main(), Cell::Solved(..));
    let error_column = match table.layout {
        Layout::Values => Some("error"),
        Layout::Quantities => Some("numerical error"),
        Layout::Records => None,
    }
    .filter(|_| shows_errors && table.rows.iter().any(is_solved));
    // The columns of a band follow that of its mean.
    let band_column = table.rows.iter().find(|row| row.band.is_some()).map(|row| row.main_column() + 1);
    let mut columns: Vec<&str> = table.columns.iter().map(String::as_str).collect();
    if let Some(column) = band_column {
        // Beside further columns, which are means too, the first must say what it is the mean of.
        if column == columns.len() {
            columns[column - 1] = "mean";
        }
        columns.splice(column..column, BAND_COLUMNS);
    }
    let line = |row: &Row| {
        let mut cells: Vec<String> = row.cells.iter().map(|cell| numbers::cell(cell, time_unit, tolerance)).collect();
        cells.resize(table.columns.len(), String::new());
        if let Some(column) = band_column {
            let percentile = |figure| numbers::percentile(figure, &report.unit, tolerance, row.is_sampled());
            cells.splice(column..column, row.band.map(|band| band.map(percentile)).unwrap_or_default());
        }
        let error = || {
            if has_values || is_solved(row) {
                error_of(row.figure(), &row.main().unit(time_unit))
            } else {
                String::new()
            }
        };
        places(&row.at, &report.axes, tolerance).chain(cells).chain(error_column.map(|_| error())).collect()
    };
    let is_coordinate =
        |column| !has_values && table.shown_rows().all(|row| row.cells.get(column).is_some_and(Cell::is_given));
    let has_head = shows_errors || !report.axes.is_empty() || columns.len() > 1;
    TextTable {
        title: has_title.then(|| table.title()),
        head: report.swept().chain(columns).chain(error_column).filter(|_| has_head).map(str::to_owned).collect(),
        rows: table.shown_rows().map(line).collect(),
        is_coordinate: report.axes.iter().map(|_| true).chain((0..table.columns.len()).map(is_coordinate)).collect(),
    }
}

/// The value with its band, or the first and the last of a sweep.
pub fn in_brief(report: &Report, tolerance: f64) -> String {
    let lines = of_table(&report.tables[0], false, report, tolerance, false).rows;
    match &lines.iter().map(|line| &line[report.axes.len()..]).collect::<Vec<_>>()[..] {
        [[mean, low, _, high]] => format!("{mean} (5% to 95%: {low} to {high})"),
        [only] => only[0].clone(),
        [first, last] => format!("{}, {}", first[0], last[0]),
        [first, .., last] => format!("{} … {}", first[0], last[0]),
        [] => "no rows".to_owned(),
    }
}

/// The method, and what else must be known to judge the figures.
pub fn remarks(report: &Report) -> String {
    let sampling = report.rows().iter().filter_map(|row| row.sampling).max().map(|sampling| match sampling {
        Sampling::Listed(sets) => counted(sets, "parameter set"),
        Sampling::Draws(draws) => counted(draws, "draw"),
    });
    let missed = report.rows().iter().find(|row| !row.converged && row.figure() != Figure::Missing);
    let shortfall = missed.map(|row| {
        format!("{} not met", if row.is_sampled() || !report.has_values() { "precision" } else { "tolerance" })
    });
    let cut_short = report.total.map(|total| {
        let total = if total < 1e15 { count(total as usize) } else { significant(total, 4) };
        format!("the first {} of {total}", count(report.rows().len()))
    });
    let simulated = report.simulated().unwrap_or_default();
    let runs = (simulated.runs > 0).then(|| {
        let runs = counted(simulated.runs, if simulated.is_weighted { "weighted run" } else { "run" });
        if sampling.is_some() { format!("up to {runs} for each") } else { runs }
    });
    let reason = simulated.is_last_resort.then(|| "no exact method fits".to_owned());
    let caveat = simulated.is_warm_up_unchecked.then(|| "warm-up unchecked".to_owned());
    [Some(report.method()), reason, sampling, runs, caveat, shortfall, cut_short]
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join(", ")
}

/// In capitals unless it passes.
pub fn verdict_word(verdict: Verdict) -> String {
    if verdict == Verdict::Pass { verdict.name().to_owned() } else { verdict.name().to_uppercase() }
}

/// The value that was tested, and where.
pub fn witness(expectation: &Expectation, tolerance: f64) -> String {
    let Expectation { verdict, witness: Some(row), unit, axes, .. } = expectation else { return String::new() };
    let value = match row.figure() {
        Figure::Truth { .. } => String::new(),
        figure => numbers::figure(
            figure,
            unit,
            tolerance,
            !row.converged || row.is_sampled() || *verdict == Verdict::Undecided,
        ),
    };
    let place =
        if axes.is_empty() { String::new() } else { format!(" at {}", place_in_words(&row.at, axes, tolerance)) };
    format!("{value}{place}").trim_start().to_owned()
}

pub fn of_expectations(expectations: &[Expectation], tolerance: f64) -> TextTable {
    let line = |expectation: &Expectation| {
        vec![verdict_word(expectation.verdict), expectation.text.clone(), witness(expectation, tolerance)]
    };
    TextTable {
        title: None,
        head: ["status", "expectation", "found"].map(str::to_owned).into(),
        rows: expectations.iter().map(line).collect(),
        is_coordinate: Vec::new(),
    }
}
