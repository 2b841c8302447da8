//! Tells a formula that sums up other rows, such as a total or a mean, from one that gives the value of its own row.

use std::ops::RangeInclusive;

use calamine::{Data, Range};

use super::formula::{Area, Reference, Surroundings, Target};
use super::plain;

/// A table on a sheet. Rows and columns are those of the sheet, and count from zero.
pub struct Sheet<'a> {
    pub values: &'a Range<Data>,
    pub formulas: &'a Range<String>,
    pub surroundings: Surroundings<'a>,
    pub header_row: u32,
    pub columns: RangeInclusive<u32>,
}

/// Where the rows are that a formula aggregates. The nearer they are, the surer it is to be a summary.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Source {
    /// On another sheet or beside the table, where the details of each unit may be kept.
    Elsewhere,
    Table,
    OwnColumn,
}

impl Sheet<'_> {
    pub fn formula(&self, row: u32, column: u32) -> Option<&str> {
        self.formulas.get_value((row, column)).map(String::as_str).filter(|text| !text.is_empty())
    }

    fn is_filled(&self, row: u32, column: u32) -> bool {
        self.formula(row, column).is_some()
            || self.values.get_value((row, column)).is_some_and(|value| *value != Data::Empty)
    }

    fn references(&self, row: u32, column: u32) -> Vec<Reference> {
        self.formula(row, column).map_or(Vec::new(), |formula| self.surroundings.references(formula))
    }

    /// The first row whose cell in a column is a summary. An aggregate of other columns is one only among cells that
    /// are not, and an aggregate of what is elsewhere only below them all.
    pub fn first_summary(&self, column: u32) -> Option<u32> {
        let last = self.formulas.end()?.0.max(self.values.end()?.0);
        let cells: Vec<(u32, Option<Source>)> = (self.header_row + 1..=last)
            .filter(|&row| self.is_filled(row, column))
            .map(|row| (row, self.source_through_row(row, column)))
            .collect();
        let last_ordinary = cells.iter().rfind(|(_, source)| source.is_none()).map(|&(row, _)| row);
        let is_summary = |&(row, source): &(u32, Option<Source>)| match source {
            Some(Source::OwnColumn) => true,
            Some(Source::Table) => last_ordinary.is_some(),
            Some(Source::Elsewhere) => last_ordinary.is_some_and(|ordinary| ordinary < row),
            None => false,
        };
        cells.into_iter().find(is_summary).map(|(row, _)| row)
    }

    /// A formula that is copied down into a row of totals makes a total too, as `D9-C9` does of two sums.
    fn source_through_row(&self, row: u32, column: u32) -> Option<Source> {
        self.formula(row, column)?;
        let (mut used, mut next, mut own) = (vec![column], 0, None);
        while let Some(&present) = used.get(next) {
            let references = self.references(row, present);
            match self.source(row, present, &references) {
                Some(Source::OwnColumn) => return Some(Source::OwnColumn),
                source if next == 0 => own = source,
                _ => {}
            }
            for area in references.iter().filter_map(on_this_sheet).filter(|area| is_in_row(area, row)) {
                for other in self.columns_of(area) {
                    used.extend((self.formula(row, other).is_some() && !used.contains(&other)).then_some(other));
                }
            }
            next += 1;
        }
        own
    }

    /// Nothing if the formula gives a value of its own row.
    fn source(&self, row: u32, column: u32, references: &[Reference]) -> Option<Source> {
        let uses_own_row = |reference: &Reference| match on_this_sheet(reference) {
            Some(area) => {
                (is_in_row(area, row) || area.is_range && [area.rows.start(), area.rows.end()].contains(&&row))
                    && self.columns_of(area).any(|other| other != column && self.is_filled(row, other))
            }
            None => matches!(reference.target, Target::TableRow),
        };
        let has_own_row = references.iter().any(uses_own_row);
        let source_of_area = |area: &Area| match area {
            Area { sheet: None, rows, columns, .. } if *rows.end() > self.header_row => {
                if columns.contains(&column) {
                    Some(Source::OwnColumn)
                } else if self.columns_of(area).any(|other| self.columns.contains(&other)) {
                    (!has_own_row || !rows.contains(&row)).then_some(Source::Table)
                } else {
                    (!has_own_row).then_some(Source::Elsewhere)
                }
            }
            _ => (!has_own_row).then_some(Source::Elsewhere),
        };
        let source_of = |reference: &Reference| match &reference.target {
            Target::Cells(area) if !area.is_range => {
                source_of_area(area).filter(|_| is_added_to_another_row(reference, references, row))
            }
            _ if !reference.is_aggregated => None,
            Target::Cells(area) if area.rows.start() == area.rows.end() && area.columns != (column..=column) => None,
            Target::Cells(area) => source_of_area(area),
            _ if has_own_row => None,
            Target::TableColumn(name) if self.is_name_of(column, name) => Some(Source::OwnColumn),
            _ => Some(Source::Table),
        };
        let source = references.iter().filter_map(source_of).max()?;
        // As in `C5-SUM(B$2:B4)`, a reading less the runs before it.
        let has_own_term = references.iter().any(|reference| {
            !reference.is_aggregated
                && uses_own_row(reference)
                && reference.neighbours.iter().any(|sign| matches!(sign, Some('+' | '-')))
        });
        (!has_own_term && !self.is_copied(row, column, source)).then_some(source)
    }

    /// Whether the cell above or below has the same running formula, such as `MAX(B$2:B4)+10`; or the very same
    /// maximum, as the survivors have in a test that ended with its last failure.
    fn is_copied(&self, row: u32, column: u32, source: Source) -> bool {
        let own = self.formula(row, column).unwrap_or_default();
        let pattern = |formula: &str| formula.replace(|sign: char| sign.is_ascii_digit(), "");
        let runs = |row: u32| {
            let ends_above = |area: &Area| area.is_range && !area.has_fixed_rows && *area.rows.end() == row - 1;
            self.references(row, column).iter().filter_map(on_this_sheet).any(ends_above)
        };
        let may_run = source != Source::OwnColumn || own.contains(['+', '-']);
        [row - 1, row + 1].into_iter().filter(|&other| other > self.header_row).any(|other| {
            self.formula(other, column).is_some_and(|beside| {
                beside == own && own.trim_start_matches("of:=").starts_with("MAX(")
                    || may_run && pattern(beside) == pattern(own) && runs(row) && runs(other)
            })
        })
    }

    /// Those that the sheet uses, since a range may be a whole row.
    fn columns_of(&self, area: &Area) -> RangeInclusive<u32> {
        let last = self.values.end().into_iter().chain(self.formulas.end()).map(|(_, column)| column).max();
        *area.columns.start()..=(*area.columns.end()).min(last.unwrap_or(0))
    }

    /// Takes `hours`, or `[#Data],[hours]`.
    fn is_name_of(&self, column: u32, specifier: &str) -> bool {
        let name = self.values.get_value((self.header_row, column)).map(|name| plain(&name.to_string()));
        specifier.split(['[', ']']).any(|part| Some(plain(part)) == name)
    }
}

fn on_this_sheet(reference: &Reference) -> Option<&Area> {
    match &reference.target {
        Target::Cells(area) if area.sheet.is_none() => Some(area),
        _ => None,
    }
}

/// A fixed row is a constant of the sheet, which only happens to be in this one.
fn is_in_row(area: &Area, row: u32) -> bool {
    area.rows == (row..=row) && !area.has_fixed_rows
}

/// Whether a cell of another row is taken together with one of a third row of its column, as in `B2+B3` or
/// `AVERAGE(B2,B3)`. A difference is no summary.
fn is_added_to_another_row(reference: &Reference, all: &[Reference], row: u32) -> bool {
    fn added(reference: &Reference, row: u32) -> Option<&Area> {
        let Reference { target: Target::Cells(area), is_aggregated, neighbours } = reference else { return None };
        let is_added = neighbours[0] != Some('-') && (*is_aggregated || neighbours.contains(&Some('+')));
        (is_added && !area.is_range && *area.rows.start() != row).then_some(area)
    }
    added(reference, row).is_some_and(|own| {
        let is_below_or_above =
            |other: &Area| other.sheet == own.sheet && other.columns == own.columns && other.rows != own.rows;
        all.iter().filter_map(|other| added(other, row)).any(is_below_or_above)
    })
}
