//! The output of `rel diff`: what has moved beyond its errors between two runs.

use rustc_hash::FxHashMap;
use serde::Serialize;
use serde_json::Value;

use super::grid::{self, TextTable, place_in_words, verdict_word};
use super::numbers::INPUT_TOLERANCE;
use super::{Document, json, markdown, numbers};
use crate::ir::title;
use crate::results::{Cell, Expectation, Figure, Layout, Report};
use crate::source::wording::{counted, significant};
use crate::syntax::without_layout;

/// A comment on a pull request holds about 65,000 characters.
const MAX_MARKDOWN_ROWS: usize = 300;

/// One number of a report.
#[derive(Clone)]
struct Entry {
    /// Where it is in its report, in words; empty for the only one.
    place: String,
    figure: Figure,
    unit: String,
    is_coarse: bool,
}

/// What is on one side only has been added or removed.
struct Change<T> {
    name: String,
    sides: [Option<T>; 2],
}

pub struct Difference<'a> {
    values: Vec<Change<Entry>>,
    expectations: Vec<Change<&'a Expectation>>,
    unchanged: usize,
    tolerance: f64,
}

fn entries(report: &Report) -> Vec<Entry> {
    let (table, mut entries) = (&report.tables[0], Vec::new());
    for row in table.shown_rows() {
        let label = match table.layout {
            Layout::Values => row.label(),
            _ => numbers::cell(&row.cells[0], &report.time_unit, INPUT_TOLERANCE),
        };
        let at = place_in_words(&row.at, &report.axes, INPUT_TOLERANCE);
        let mut add = |column: &str, figure: Figure, unit: String, is_coarse: bool| {
            let words: Vec<&str> = [&at, &label, column].into_iter().filter(|words| !words.is_empty()).collect();
            entries.push(Entry { place: words.join(", "), figure, unit, is_coarse });
        };
        let is_row_coarse = row.is_sampled() || !row.converged;
        for (position, (column, cell)) in table.columns.iter().zip(&row.cells).enumerate() {
            let Some(figure) = cell.figure().filter(|_| !matches!(cell, Cell::Auxiliary(..))) else { continue };
            let (is_named, is_coarse) = match table.layout {
                Layout::Values => (row.main_column() + 1 < row.cells.len(), is_row_coarse),
                _ if position == 0 => continue,
                layout => (layout == Layout::Records || position > 1, matches!(cell, Cell::Sampled(..))),
            };
            add(if is_named { column } else { "" }, figure, cell.unit(&report.time_unit), is_coarse);
        }
        for (level, figure) in grid::BAND_COLUMNS.into_iter().zip(row.band.into_iter().flatten()) {
            add(level, figure, report.unit.clone(), is_row_coarse);
        }
    }
    entries
}

/// Neither the order of the names in a sweep nor that of the parts in a cut set makes another row.
fn in_any_order(place: &str) -> String {
    let mut words: Vec<&str> = place.split(", ").collect();
    words.sort_unstable();
    words.join(", ")
}

/// Pairs items with equal keys, in order. The new order comes first, and then what is gone.
fn paired<T>(old: Vec<(String, String, T)>, new: Vec<(String, String, T)>) -> Vec<Change<T>> {
    let mut places: FxHashMap<String, Vec<usize>> = FxHashMap::default();
    old.iter().enumerate().rev().for_each(|(place, (key, ..))| places.entry(key.clone()).or_default().push(place));
    let mut old: Vec<_> = old.into_iter().map(Some).collect();
    let pair = |(key, name, item)| Change {
        name,
        sides: [
            places.get_mut(&key).and_then(Vec::pop).and_then(|place| old[place].take()).map(|(.., item)| item),
            Some(item),
        ],
    };
    let mut changes: Vec<Change<T>> = new.into_iter().map(pair).collect();
    changes.extend(old.into_iter().flatten().map(|(_, name, item)| Change { name, sides: [Some(item), None] }));
    changes
}

fn has_moved(old: &Entry, new: &Entry) -> bool {
    match (old.figure, new.figure, old.figure.value().zip(new.figure.value())) {
        (Figure::Truth { .. }, ..) | (_, Figure::Truth { .. }, _) | (.., None) => old.figure != new.figure,
        (.., Some((before, after))) => {
            let room = old.figure.error() + new.figure.error() + 1e-13 * before.abs().min(after.abs());
            old.unit != new.unit || before != after && (after - before).abs() > room
        }
    }
}

impl<'a> Difference<'a> {
    pub fn new(documents: [&'a Document; 2]) -> Self {
        let [old, new] = documents.map(|document| {
            let of_report = |report: &'a Report| {
                let name = title(&report.name, &report.expression);
                let key = without_layout(&name);
                entries(report)
                    .into_iter()
                    .map(move |entry| (format!("{key}\n{}", in_any_order(&entry.place)), name.clone(), entry))
            };
            document.reports.iter().flat_map(of_report).collect()
        });
        let mut values = paired(old, new);
        let all = values.len();
        values.retain(|change| if let [Some(old), Some(new)] = &change.sides { has_moved(old, new) } else { true });
        let [old, new] = documents.map(|document| {
            document.expectations.iter().map(|found| (without_layout(&found.text), found.text.clone(), found)).collect()
        });
        let mut expectations = paired(old, new);
        expectations.retain(|change| change.sides[0].map(|old| old.verdict) != change.sides[1].map(|new| new.verdict));
        Self { unchanged: all - values.len(), values, expectations, tolerance: documents[1].tolerance }
    }

    pub fn has_changes(&self) -> bool {
        !self.values.is_empty() || !self.expectations.is_empty()
    }

    /// The old and the new value.
    fn shown(&self, change: &Change<Entry>) -> [String; 2] {
        // A small change needs more digits to be seen.
        let tolerance = change
            .ratio()
            .map_or(self.tolerance, |ratio| (0.1 * (ratio - 1.0).abs()).clamp(1e-15, self.tolerance.max(1e-15)));
        let shown = |entry: &Entry| numbers::figure(entry.figure, &entry.unit, tolerance, entry.is_coarse);
        change.sides.each_ref().map(|side| side.as_ref().map_or("(none)".to_owned(), shown))
    }

    /// The old and the new verdict, and the value that was found.
    fn flip(&self, Change { sides, .. }: &Change<&Expectation>) -> [String; 3] {
        let [old, new] = sides.map(|side| side.map_or("(none)".to_owned(), |found| verdict_word(found.verdict)));
        [old, new, sides[1].map_or(String::new(), |new| grid::witness(new, self.tolerance))]
    }

    pub fn markdown(&self, name: &str) -> String {
        let table = |head: &[&str], rows: Vec<Vec<String>>| {
            let head = head.iter().map(|&name| name.to_owned()).collect();
            (!rows.is_empty())
                .then(|| markdown::table(&TextTable { title: None, head, rows, is_coordinate: Vec::new() }))
        };
        let flip = |change: &Change<&Expectation>| [change.name.clone()].into_iter().chain(self.flip(change)).collect();
        let value = |change: &Change<Entry>| {
            let ([old, new], name) = (self.shown(change), &change.name);
            let name = if change.place().is_empty() { name.clone() } else { format!("{name} ({})", change.place()) };
            vec![name, old, new, change.in_words()]
        };
        let mut blocks = vec![format!("### {}\n", markdown::escaped(name))];
        blocks.push(match self.has_changes() {
            true => format!(
                "**{} and {} changed.** {} unchanged.\n",
                counted(self.expectations.len(), "verdict"),
                counted(self.values.len(), "value"),
                counted(self.unchanged, "value")
            ),
            false => format!("No change: {} within their errors.\n", counted(self.unchanged, "value")),
        });
        blocks
            .extend(table(&["Expectation", "Before", "After", "Found"], self.expectations.iter().map(flip).collect()));
        blocks.extend(table(
            &["Result", "Before", "After", "Change"],
            self.values.iter().take(MAX_MARKDOWN_ROWS).map(value).collect(),
        ));
        blocks.extend(
            (self.values.len() > MAX_MARKDOWN_ROWS)
                .then(|| format!("These are the first {MAX_MARKDOWN_ROWS} values.\n")),
        );
        blocks.join("\n")
    }

    pub fn text(&self) -> String {
        let line = |change: &Change<Entry>| {
            let [old, new] = self.shown(change);
            vec![change.place().to_owned(), old, "->".to_owned(), new, change.in_words()]
        };
        let block = |changes: &[Change<Entry>]| {
            let skipped = usize::from(changes.iter().all(|change| change.place().is_empty()));
            format!(
                "{}\n{}",
                changes[0].name,
                grid::table(&changes.iter().map(|change| line(change).split_off(skipped)).collect::<Vec<_>>(), |_| {
                    false
                })
            )
        };
        let mut blocks: Vec<String> = self.values.chunk_by(|a, b| a.name == b.name).map(block).collect();
        if !self.expectations.is_empty() {
            let line = |change: &Change<&Expectation>| {
                let [old, new, found] = self.flip(change);
                vec![
                    old,
                    "->".to_owned(),
                    new,
                    change.name.clone(),
                    if found.is_empty() { found } else { format!("({found})") },
                ]
            };
            blocks.push(format!(
                "expectations\n{}",
                grid::table(&self.expectations.iter().map(line).collect::<Vec<_>>(), |_| false)
            ));
        }
        let unchanged = counted(self.unchanged, "value");
        blocks.push(if blocks.is_empty() {
            format!("no change: {unchanged} within their errors\n")
        } else {
            format!("{unchanged} unchanged\n")
        });
        blocks.join("\n")
    }

    pub fn json(&self) -> String {
        let changes = self.values.iter().map(|change| {
            let [old, new] = change.sides.each_ref().map(|side| {
                let Entry { figure, unit, .. } = side.as_ref()?;
                Some(SideJson { value: json::figure(*figure), error: json::number(figure.error()), unit })
            });
            ChangeJson { report: &change.name, place: change.place(), old, new }
        });
        let expectations = self.expectations.iter().map(|Change { name, sides }| {
            let [old, new] = sides.map(|side| side.map(|found| found.verdict.name()));
            FlipJson { text: name, old, new }
        });
        json::document(DifferenceJson {
            changes: changes.collect(),
            expectations: expectations.collect(),
            unchanged: self.unchanged,
        })
    }
}

#[derive(Serialize)]
struct DifferenceJson<'a> {
    changes: Vec<ChangeJson<'a>>,
    expectations: Vec<FlipJson<'a>>,
    unchanged: usize,
}

#[derive(Serialize)]
struct ChangeJson<'a> {
    report: &'a str,
    place: &'a str,
    old: Option<SideJson<'a>>,
    new: Option<SideJson<'a>>,
}

#[derive(Serialize)]
struct SideJson<'a> {
    value: Value,
    error: Value,
    unit: &'a str,
}

#[derive(Serialize)]
struct FlipJson<'a> {
    text: &'a str,
    old: Option<&'a str>,
    new: Option<&'a str>,
}

impl Change<Entry> {
    fn place(&self) -> &str {
        self.sides.iter().flatten().next().map_or("", |entry| &entry.place)
    }

    /// Of the new value to the old, if they have one sign and one unit.
    fn ratio(&self) -> Option<f64> {
        let [Some(old), Some(new)] = &self.sides else { return None };
        let value = |entry: &Entry| entry.figure.value().filter(|_| !matches!(entry.figure, Figure::Truth { .. }));
        Some(value(new)? / value(old)?).filter(|ratio| ratio.is_normal() && *ratio > 0.0 && old.unit == new.unit)
    }

    fn in_words(&self) -> String {
        match (&self.sides, self.ratio()) {
            ([None, _], _) => "added".to_owned(),
            ([_, None], _) => "removed".to_owned(),
            (_, Some(ratio @ (..0.1 | 10.0..))) => format!("× {}", significant(ratio, 2)),
            (_, Some(ratio)) => {
                format!("{}{}%", if ratio > 1.0 { "+" } else { "" }, significant(100.0 * (ratio - 1.0), 2))
            }
            (_, None) => String::new(),
        }
    }
}
