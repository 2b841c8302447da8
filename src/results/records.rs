//! The tables of a report as plain rows and columns, for other programs.

use super::{Cell, Figure, Report, Table};

/// One table of a report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Records {
    /// Such as `figures` or `goodness_of_fit`. It is empty for a table of values.
    pub name: String,
    /// The swept names, then the table's own columns, and then `5%`, `50%` and `95%` if its values are uncertain.
    pub columns: Vec<String>,
    /// Each has an entry for every column.
    pub rows: Vec<Vec<Entry>>,
}

/// One cell of a table.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Entry {
    /// It does not apply, was not solved, or is a condition that the errors leave undecided.
    Empty,
    /// A label or a remark.
    Text(String),
    /// A condition.
    Truth(bool),
    /// A number.
    Number {
        /// In the unit.
        value: f64,
        /// As for [`Row::error`](super::Row::error).
        error: f64,
        /// Empty for a plain number.
        unit: String,
    },
}

impl Entry {
    fn of_figure(figure: Figure, unit: &str) -> Self {
        match figure {
            Figure::Computed { value, error } | Figure::Solved { value, error } => {
                Self::Number { value, error, unit: unit.to_owned() }
            }
            Figure::Truth { holds, decided: true } => Self::Truth(holds),
            Figure::Truth { .. } | Figure::Missing => Self::Empty,
        }
    }

    fn of_cell(cell: &Cell, time_unit: &str) -> Self {
        match cell {
            Cell::Text(text) => Self::Text(text.clone()),
            _ => cell.figure().map_or(Self::Empty, |figure| Self::of_figure(figure, &cell.unit(time_unit))),
        }
    }
}

impl Report {
    /// All its tables. The first holds the main figures.
    pub fn tables(&self) -> impl Iterator<Item = Records> {
        self.tables.iter().map(|table| self.records(table))
    }

    /// What is said of it in words, below its tables.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Each number in a cell that holds several gets a column of its own.
    fn records(&self, table: &Table) -> Records {
        let mut columns: Vec<String> = self.swept().map(str::to_owned).chain(table.columns.iter().cloned()).collect();
        let (fixed, mut rows) = (columns.len(), Vec::new());
        for row in table.shown_rows() {
            let places = row.at.iter().zip(&self.axes).map(|(&figure, axis)| Entry::of_figure(figure, &axis.unit));
            let mut entries =
                Vec::from_iter(places.chain(row.cells.iter().map(|cell| Entry::of_cell(cell, &self.time_unit))));
            let listed = row.cells.iter().flat_map(|cell| if let Cell::List(cells) = cell { &cells[..] } else { &[] });
            let band = ["5%", "50%", "95%"].into_iter().zip(row.band.into_iter().flatten());
            let further = listed.map(|(name, cell)| (&name[..], Entry::of_cell(cell, &self.time_unit)));
            for (name, entry) in further.chain(band.map(|(name, figure)| (name, Entry::of_figure(figure, &self.unit))))
            {
                let place = fixed + columns[fixed..].iter().take_while(|own| *own != name).count();
                columns.extend((place == columns.len()).then(|| name.to_owned()));
                entries.resize(entries.len().max(place + 1), Entry::Empty);
                entries[place] = entry;
            }
            rows.push(entries);
        }
        rows.iter_mut().for_each(|row| row.resize(columns.len(), Entry::Empty));
        Records { name: table.name.clone(), columns, rows }
    }
}
