//! Detects formulas that summarise other rows, such as a total or a mean, so that they are not read as observations.

use std::ops::RangeInclusive;

use calamine::{Data, Range};

use super::formula::{Area, CellReference, Referent, WorkbookContext};
use super::normalized_name;

/// A table on a sheet. Rows and columns are those of the sheet, and count from zero.
pub struct Worksheet<'a> {
    pub values: &'a Range<Data>,
    pub formulas: &'a Range<String>,
    pub context: WorkbookContext<'a>,
    pub header_row: u32,
    pub columns: RangeInclusive<u32>,
}

/// Where the rows are that a formula aggregates. The nearer they are, the surer it is to be a summary.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum AggregateScope {
    /// On another sheet or beside the table, where the details of each unit may be kept.
    Elsewhere,
    Table,
    OwnColumn,
}

impl Worksheet<'_> {
    pub fn formula(&self, row: u32, column: u32) -> Option<&str> {
        self.formulas.get_value((row, column)).map(String::as_str).filter(|text| !text.is_empty())
    }

    fn is_filled(&self, row: u32, column: u32) -> bool {
        self.formula(row, column).is_some()
            || self.values.get_value((row, column)).is_some_and(|value| *value != Data::Empty)
    }

    fn references(&self, row: u32, column: u32) -> Vec<CellReference> {
        self.formula(row, column).map_or(Vec::new(), |formula| self.context.references(formula))
    }

    /// The first row whose cell in a column is a summary. An aggregate of its own column always is one. An aggregate of
    /// other columns is one only if the column also has ordinary cells, and an aggregate of cells outside the table
    /// only if it is below all of those.
    pub fn first_summary(&self, column: u32) -> Option<u32> {
        let last = self.formulas.end()?.0.max(self.values.end()?.0);
        let cells: Vec<(u32, Option<AggregateScope>)> = (self.header_row + 1..=last)
            .filter(|&row| self.is_filled(row, column))
            .map(|row| (row, self.scope_through_row(row, column)))
            .collect();
        let last_ordinary = cells.iter().rfind(|(_, scope)| scope.is_none()).map(|&(row, _)| row);
        let is_summary = |&(row, scope): &(u32, Option<AggregateScope>)| match scope {
            Some(AggregateScope::OwnColumn) => true,
            Some(AggregateScope::Table) => last_ordinary.is_some(),
            Some(AggregateScope::Elsewhere) => last_ordinary.is_some_and(|ordinary| ordinary < row),
            None => false,
        };
        cells.into_iter().find(is_summary).map(|(row, _)| row)
    }

    /// The scope of a cell, following its references within its row: `D9-C9` is a total if those two cells are.
    fn scope_through_row(&self, row: u32, column: u32) -> Option<AggregateScope> {
        self.formula(row, column)?;
        let (mut used, mut next, mut own) = (vec![column], 0, None);
        while let Some(&present) = used.get(next) {
            let references = self.references(row, present);
            match self.scope(row, present, &references) {
                Some(AggregateScope::OwnColumn) => return Some(AggregateScope::OwnColumn),
                scope if next == 0 => own = scope,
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

    /// The scope that a formula aggregates, or `None` if it gives a value of its own row.
    fn scope(&self, row: u32, column: u32, references: &[CellReference]) -> Option<AggregateScope> {
        let uses_own_row = |reference: &CellReference| match on_this_sheet(reference) {
            Some(area) => {
                (is_in_row(area, row) || area.is_range && [area.rows.start(), area.rows.end()].contains(&&row))
                    && self.columns_of(area).any(|other| other != column && self.is_filled(row, other))
            }
            None => matches!(reference.target, Referent::TableRow),
        };
        let has_own_row = references.iter().any(uses_own_row);
        let scope_of_area = |area: &Area| match area {
            Area { sheet: None, rows, columns, .. } if *rows.end() > self.header_row => {
                if columns.contains(&column) {
                    Some(AggregateScope::OwnColumn)
                } else if self.columns_of(area).any(|other| self.columns.contains(&other)) {
                    (!has_own_row || !rows.contains(&row)).then_some(AggregateScope::Table)
                } else {
                    (!has_own_row).then_some(AggregateScope::Elsewhere)
                }
            }
            _ => (!has_own_row).then_some(AggregateScope::Elsewhere),
        };
        let scope_of = |reference: &CellReference| match &reference.target {
            Referent::Cells(area) if !area.is_range => {
                scope_of_area(area).filter(|_| is_added_to_another_row(reference, references, row))
            }
            _ if !reference.is_aggregated => None,
            Referent::Cells(area) if area.rows.start() == area.rows.end() && area.columns != (column..=column) => None,
            Referent::Cells(area) => scope_of_area(area),
            _ if has_own_row => None,
            Referent::TableColumn(name) if self.is_name_of(column, name) => Some(AggregateScope::OwnColumn),
            _ => Some(AggregateScope::Table),
        };
        let scope = references.iter().filter_map(scope_of).max()?;
        // As in `C5-SUM(B$2:B4)`, a reading less the runs before it.
        let has_own_term = references.iter().any(|reference| {
            !reference.is_aggregated
                && uses_own_row(reference)
                && reference.neighbours.iter().any(|sign| matches!(sign, Some('+' | '-')))
        });
        (!has_own_term && !self.is_copied(row, column, scope)).then_some(scope)
    }

    /// Whether the cell above or below has the same running formula, such as `MAX(B$2:B4)+10`; or the very same
    /// maximum, as the survivors have in a test that ended with its last failure.
    fn is_copied(&self, row: u32, column: u32, scope: AggregateScope) -> bool {
        let own = self.formula(row, column).unwrap_or_default();
        let pattern = |formula: &str| formula.replace(|sign: char| sign.is_ascii_digit(), "");
        let runs = |row: u32| {
            let ends_above = |area: &Area| area.is_range && !area.has_fixed_rows && *area.rows.end() == row - 1;
            self.references(row, column).iter().filter_map(on_this_sheet).any(ends_above)
        };
        let may_run = scope != AggregateScope::OwnColumn || own.contains(['+', '-']);
        [row - 1, row + 1].into_iter().filter(|&other| other > self.header_row).any(|other| {
            self.formula(other, column).is_some_and(|beside| {
                beside == own && own.trim_start_matches("of:=").starts_with("MAX(")
                    || may_run && pattern(beside) == pattern(own) && runs(row) && runs(other)
            })
        })
    }

    /// The columns of an area that the sheet uses, since a range may be a whole row.
    fn columns_of(&self, area: &Area) -> RangeInclusive<u32> {
        let last = self.values.end().into_iter().chain(self.formulas.end()).map(|(_, column)| column).max();
        *area.columns.start()..=(*area.columns.end()).min(last.unwrap_or(0))
    }

    /// Whether a structured reference such as `hours` or `[#Data],[hours]` names a column.
    fn is_name_of(&self, column: u32, specifier: &str) -> bool {
        let name = self.values.get_value((self.header_row, column)).map(|name| normalized_name(&name.to_string()));
        specifier.split(['[', ']']).any(|part| Some(normalized_name(part)) == name)
    }
}

fn on_this_sheet(reference: &CellReference) -> Option<&Area> {
    match &reference.target {
        Referent::Cells(area) if area.sheet.is_none() => Some(area),
        _ => None,
    }
}

/// A fixed row is a constant of the sheet, which only happens to be in this one.
fn is_in_row(area: &Area, row: u32) -> bool {
    area.rows == (row..=row) && !area.has_fixed_rows
}

/// Whether a cell of another row is taken together with one of a third row of its column, as in `B2+B3` or
/// `AVERAGE(B2,B3)`. A difference is no summary.
fn is_added_to_another_row(reference: &CellReference, all: &[CellReference], row: u32) -> bool {
    fn added(reference: &CellReference, row: u32) -> Option<&Area> {
        let CellReference { target: Referent::Cells(area), is_aggregated, neighbours } = reference else { return None };
        let is_added = neighbours[0] != Some('-') && (*is_aggregated || neighbours.contains(&Some('+')));
        (is_added && !area.is_range && *area.rows.start() != row).then_some(area)
    }
    added(reference, row).is_some_and(|own| {
        let is_below_or_above =
            |other: &Area| other.sheet == own.sheet && other.columns == own.columns && other.rows != own.rows;
        all.iter().filter_map(|other| added(other, row)).any(is_below_or_above)
    })
}
