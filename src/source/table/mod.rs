//! Columns of a table, from CSV, TSV or a workbook as spreadsheets save them.

mod dates;
mod delimited;
mod formula;
mod numbers;
mod summaries;
mod workbook;

use std::path::Path;

pub use dates::{DateOrder, Dates, SECONDS_PER_HOUR};
pub use numbers::Decimal;
use unicode_normalization::UnicodeNormalization;

use super::disk::Disk;
use super::wording::{did_you_mean, quoted_list};
use super::{Diagnostic, Span};

/// The header is looked for among this many rows, which allows for a long preamble but not for the whole file.
const MAX_ROWS_ABOVE: usize = 200;

/// A row that starts with one of these sums up the others.
const TOTALS: [&str; 11] =
    ["total", "totals", "grand total", "subtotal", "sum", "average", "mean", "summe", "gesamt", "totaal", "totale"];
/// Caps the space that is reserved in advance, for a file of little but empty lines.
const MAX_RESERVED_ROWS: usize = 1 << 21;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct TableRequest {
    pub columns: Vec<String>,
    /// Columns to read as well, after the others, if the file has them.
    pub optional: Vec<String>,
    pub sheet: Option<String>,
    pub encoding: Option<String>,
}

pub struct DataTable {
    /// The names of the columns that were asked for, as the file has them.
    pub names: Vec<String>,
    /// For each row of data, its number as a spreadsheet or an editor shows it.
    pub rows: Vec<usize>,
    /// For each column that was asked for, a cell for each row.
    pub columns: Vec<Vec<DataCell>>,
    /// The names of all the columns of the file.
    pub headings: Vec<String>,
    /// Whether commas separate the cells, as they do only where a point marks the decimals.
    has_commas: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum DataCell {
    Empty,
    Text(compact_str::CompactString),
    Number(f64),
    /// A workbook's date and time of day.
    Date(jiff::civil::DateTime),
    /// A workbook's duration, in hours.
    Duration(f64),
    /// An error or the like, described by a phrase that follows "this is".
    Other(&'static str),
}

#[derive(Clone, Debug)]
pub struct TableError {
    /// The row and the column, as far as they are known.
    pub place: String,
    pub message: String,
    pub help: Option<String>,
}

impl TableError {
    fn new(message: impl Into<String>) -> Self {
        Self { place: String::new(), message: message.into(), help: None }
    }

    fn in_row(row: usize, message: impl Into<String>) -> Self {
        Self { place: format!(", row {row}"), ..Self::new(message) }
    }

    fn in_cell(row: usize, column: &str, message: impl Into<String>) -> Self {
        Self { place: format!(", row {row}, column `{column}`"), ..Self::new(message) }
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }

    /// The error at a place in a model that reads the file with this name.
    pub fn in_file(self, name: &str, span: Span) -> Diagnostic {
        let heading =
            if self.place.is_empty() { format!("cannot read `{name}`") } else { format!("in `{name}`{}", self.place) };
        Diagnostic::error(span, format!("{heading}: {}", self.message)).maybe_help(self.help)
    }
}

impl DataCell {
    fn of_text(text: &str) -> Self {
        match trimmed(text) {
            "" => Self::Empty,
            text => Self::Text(text.into()),
        }
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        match self {
            Self::Empty => "".into(),
            Self::Text(text) => (**text).into(),
            Self::Number(number) => number.to_string().into(),
            Self::Date(date) => date.to_string().into(),
            Self::Duration(hours) => format!("{hours} h").into(),
            Self::Other(what) => (*what).into(),
        }
    }

    /// What a cell is that holds neither a number nor text, as a phrase that follows "this is".
    pub fn other_kind(&self) -> Option<&'static str> {
        match self {
            Self::Date(_) => Some("a date or a time of day"),
            Self::Duration(_) => Some("a duration in hours and minutes"),
            Self::Other(what) => Some(what),
            _ => None,
        }
    }
}

fn trimmed(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) {
        return text;
    }
    text.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '\u{feff}' | '\u{200b}'))
}

pub fn read(disk: &Disk, path: &Path, request: &TableRequest) -> Result<DataTable, TableError> {
    read_bytes(&disk.read_bytes(path).map_err(TableError::new)?, request, &mut HeaderSearch::new(request))
}

fn read_bytes(bytes: &[u8], request: &TableRequest, search: &mut HeaderSearch) -> Result<DataTable, TableError> {
    let read = if workbook::is_workbook(bytes) { workbook::read } else { delimited::read };
    let table = read(bytes, request, search)?;
    if table.rows.is_empty() { Err(TableError::new("there are no rows below the header")) } else { Ok(table) }
}

/// Reads a table whose columns are not known in advance. Its header is the row with the most of the names that the
/// request guesses. Gives the first column and those that were guessed.
pub fn read_by_guesses(disk: &Disk, path: &Path, guesses: &TableRequest) -> Result<DataTable, TableError> {
    let bytes = disk.read_bytes(path).map_err(TableError::new)?;
    let mut survey = HeaderSearch { is_survey: true, ..HeaderSearch::new(guesses) };
    let failure = read_bytes(&bytes, guesses, &mut survey).err();
    let names = survey.nearest.1;
    let mut columns: Vec<String> =
        guesses.columns.iter().filter_map(|guess| Some(names[find_column(&names, guess)?].clone())).collect();
    columns.extend(names.first().cloned());
    columns.sort_by_key(|column| names.iter().position(|name| name == column));
    columns.dedup();
    if columns.is_empty() {
        return Err(failure.unwrap_or_else(|| TableError::new("it has no header")));
    }
    let request = TableRequest { columns, ..guesses.clone() };
    read_bytes(&bytes, &request, &mut HeaderSearch::new(&request))
}

/// The place of a column that a model names in any case of letters, and with `_` for spaces.
pub fn find_column(names: &[String], wanted: &str) -> Option<usize> {
    let find = |normal: fn(&str) -> String| {
        HeaderSearch::places_of(&normal(wanted), &names.iter().map(|name| normal(name)).collect::<Vec<_>>())
            .first()
            .copied()
    };
    find(normalized_name).or_else(|| find(loosely_normalized_name))
}

fn loosely_normalized_name(name: &str) -> String {
    normalized_name(&name.replace('_', " "))
}

/// Refuses a row of totals, which is recognised by its first cell that is not empty.
fn refuse_total(row: usize, first: &str) -> Result<(), TableError> {
    let word = trimmed(first).trim_end_matches(':');
    match TOTALS.iter().any(|total| word.eq_ignore_ascii_case(total)) {
        true => Err(TableError::in_row(row, format!("`{word}` looks like a summary of other rows"))
            .help("delete the row; if it is a unit, rename that")),
        false => Ok(()),
    }
}

/// A column name in a normal form for comparison: NFC, lower case, and single spaces.
fn normalized_name(name: &str) -> String {
    let lower: String = trimmed(name).nfc().flat_map(char::to_lowercase).collect();
    lower.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether two names differ only in letters outside ASCII, as when a file is in another code page than was assumed.
fn is_garbled(found: &str, wanted: &str) -> bool {
    let length = wanted.chars().count();
    let may_match = |(found, wanted): (char, char)| found == wanted || !found.is_ascii() && !wanted.is_ascii();
    found.chars().count() == length
        && 2 * wanted.chars().filter(char::is_ascii_alphanumeric).count() >= length
        && found.chars().zip(wanted.chars()).all(may_match)
}

/// Where each wanted column stands in the header.
struct Header {
    places: Vec<usize>,
    optional_places: Vec<usize>,
    /// Those of the wanted columns, and then those of the optional ones.
    names: Vec<String>,
    headings: Vec<String>,
    /// The number of cells up to the last name.
    width: usize,
    /// The same, with any empty cells after that.
    cells: usize,
}

/// Looks for the header, and remembers the nearest miss for the message.
struct HeaderSearch {
    wanted: Vec<String>,
    optional: Vec<String>,
    nearest: (usize, Vec<String>),
    /// Whether it only looks for the row with the most of the wanted names, and accepts none.
    is_survey: bool,
}

impl HeaderSearch {
    fn new(request: &TableRequest) -> Self {
        Self {
            wanted: request.columns.iter().map(|name| normalized_name(name)).collect(),
            optional: request.optional.clone(),
            nearest: (0, Vec::new()),
            is_survey: false,
        }
    }

    fn places_of(wanted: &str, names: &[String]) -> Vec<usize> {
        let matching = |is_same: fn(&str, &str) -> bool| {
            (0..names.len()).filter(|&place| is_same(&names[place], wanted)).collect::<Vec<_>>()
        };
        Some(matching(|found, wanted| found == wanted))
            .filter(|places| !places.is_empty())
            .unwrap_or_else(|| matching(is_garbled))
    }

    /// The header, if this row is it.
    fn try_row(&mut self, row: usize, cells: &[DataCell]) -> Result<Option<Header>, TableError> {
        if self.is_survey {
            self.survey(cells);
            return Ok(None);
        }
        let names: Vec<String> = cells.iter().map(|cell| normalized_name(&cell.text())).collect();
        let places: Vec<Vec<usize>> = self.wanted.iter().map(|wanted| Self::places_of(wanted, &names)).collect();
        let found = places.iter().filter(|places| !places.is_empty()).count();
        if found < places.len() {
            let words: Vec<String> = cells
                .iter()
                .map(|cell| cell.text().into_owned())
                .filter(|name| name.contains(char::is_alphabetic))
                .collect();
            if (found, words.len()) > (self.nearest.0, self.nearest.1.len()) {
                self.nearest = (found, words);
            }
            return Ok(None);
        } else if let Some(twice) = places.iter().find(|places| places.len() > 1) {
            return Err(TableError::in_row(row, format!("two columns are called `{}`", cells[twice[0]].text()))
                .help("rename one of them"));
        }
        let places: Vec<usize> = places.concat();
        let width = cells.iter().rposition(|cell| *cell != DataCell::Empty).map_or(0, |last| last + 1);
        let mut headings: Vec<String> = cells.iter().map(|cell| cell.text().into_owned()).collect();
        let mut optional_places: Vec<usize> =
            self.optional.iter().filter_map(|name| find_column(&headings, name)).collect();
        optional_places.retain(|&place| names.iter().filter(|&name| *name == names[place]).count() == 1);
        optional_places.sort_unstable();
        optional_places.dedup();
        let names = places.iter().chain(&optional_places).map(|&place| headings[place].clone()).collect();
        headings.retain(|heading| !heading.is_empty());
        Ok(Some(Header { names, headings, places, optional_places, width, cells: cells.len() }))
    }

    /// Keeps the first row with the most of the wanted names, and among those the most cells.
    fn survey(&mut self, cells: &[DataCell]) {
        let words =
            Vec::from_iter(cells.iter().filter(|cell| **cell != DataCell::Empty).map(|cell| cell.text().into_owned()));
        let names: Vec<String> = words.iter().map(|word| loosely_normalized_name(word)).collect();
        let is_found = |wanted: &&String| !Self::places_of(&loosely_normalized_name(wanted), &names).is_empty();
        let found = self.wanted.iter().filter(is_found).count();
        if (found, words.len()) > (self.nearest.0, self.nearest.1.len()) {
            self.nearest = (found, words);
        }
    }

    fn failure(&self, request: &TableRequest) -> TableError {
        if self.is_survey {
            return TableError::new("it has no header").help("the file needs a row with the names of its columns");
        }
        let (found, names) =
            (&self.nearest.1, self.nearest.1.iter().map(|name| normalized_name(name)).collect::<Vec<_>>());
        let missing = self.wanted.iter().position(|wanted| Self::places_of(wanted, &names).is_empty()).unwrap_or(0);
        let problem = TableError::new(format!("there is no column `{}`", request.columns[missing]));
        let is_foreign = request.encoding.is_none()
            && !request.columns[missing].is_ascii()
            && found.iter().any(|name| !name.is_ascii());
        problem.help(match did_you_mean(&request.columns[missing], found.iter().map(String::as_str)) {
            Some(suggestion) => suggestion.to_string(),
            None if found.is_empty() => "the file needs a row with the names of its columns".to_owned(),
            None if is_foreign => format!(
                "it has {}; if that is garbled, name its code page, as in `encoding: \"windows-1251\"`",
                quoted_list(found, "and")
            ),
            None => format!("it has {}", quoted_list(found, "and")),
        })
    }
}

impl DataTable {
    fn new(header: &Header, has_commas: bool) -> Self {
        let columns = vec![Vec::new(); header.names.len()];
        Self { names: header.names.clone(), headings: header.headings.clone(), rows: Vec::new(), columns, has_commas }
    }

    /// Adds a row that is not empty, unless it repeats the header, as it does in exports that were concatenated.
    fn push(&mut self, row: usize, header: &Header, cell: impl Fn(usize) -> DataCell) {
        let places = header.places.iter().chain(&header.optional_places);
        self.columns.iter_mut().zip(places).for_each(|(column, &place)| column.push(cell(place)));
        let is_name = |(column, name): (&Vec<DataCell>, &String)| matches!(column.last(), Some(DataCell::Text(text)) if text.eq_ignore_ascii_case(name));
        if self.columns.iter().zip(&self.names).take(header.places.len()).all(is_name) {
            self.columns.iter_mut().for_each(|column| _ = column.pop());
        } else {
            self.rows.push(row);
        }
    }

    /// Reserves space, since growing by steps would copy a large table several times.
    fn reserve(&mut self, rows: usize) {
        let rows = rows.min(MAX_RESERVED_ROWS);
        self.rows.reserve(rows);
        self.columns.iter_mut().for_each(|column| column.reserve(rows));
    }

    /// The rows at some positions, with the columns in a range.
    pub fn part(&self, positions: &[usize], columns: std::ops::Range<usize>) -> Self {
        let cells = |column: &Vec<DataCell>| positions.iter().map(|&position| column[position].clone()).collect();
        Self {
            names: self.names[columns.clone()].to_vec(),
            rows: positions.iter().map(|&position| self.rows[position]).collect(),
            columns: self.columns[columns].iter().map(cells).collect(),
            headings: self.headings.clone(),
            has_commas: self.has_commas,
        }
    }

    /// Groups the rows that are alike in a range of columns. Gives the group of each row, and the first row of each
    /// group.
    pub fn groups(&self, columns: std::ops::Range<usize>) -> (Vec<u32>, Vec<usize>) {
        if columns.is_empty() {
            return (vec![0; self.rows.len()], vec![0]);
        }
        let (mut known, mut firsts, mut key) = (rustc_hash::FxHashMap::default(), Vec::new(), String::new());
        let group = |position: usize| {
            key.clear();
            for column in &self.columns[columns.clone()] {
                key.extend([&*column[position].text(), "\0"]);
            }
            known.get(&key).copied().unwrap_or_else(|| {
                firsts.push(position);
                *known.entry(key.clone()).or_insert(firsts.len() as u32 - 1)
            })
        };
        ((0..self.rows.len()).map(group).collect(), firsts)
    }

    /// An error about the cell at a position among the rows of data.
    pub fn problem(&self, column: usize, position: usize, message: impl Into<String>) -> TableError {
        TableError::in_cell(self.rows[position], &self.names[column], message)
    }
}
