//! CSV and other delimited text. The separator is the one under which a row has all the wanted columns.

use csv::{ReaderBuilder, StringRecord};

use super::{
    DataCell, DataTable, Header, HeaderSearch, MAX_ROWS_ABOVE, TableError, TableRequest, refuse_total, trimmed,
};
use crate::source::{decode, normalise};

/// The first stands for none, so that a file with one column may have decimal commas.
const SEPARATORS: [u8; 5] = [0, b'\t', b';', b',', b'|'];

pub fn read(bytes: &[u8], request: &TableRequest, search: &mut HeaderSearch) -> Result<DataTable, TableError> {
    if request.sheet.is_some() {
        return Err(TableError::new("it is text, which has no sheets"));
    }
    let text = match &request.encoding {
        None => decode(bytes).map_err(|problem| TableError::new(problem.to_string()))?,
        Some(label) => {
            let encoding = encoding_rs::Encoding::for_label(label.as_bytes());
            match encoding.ok_or_else(|| TableError::new(format!("the encoding `{label}` is not known")))?.decode(bytes)
            {
                (text, _, false) => normalise(&text),
                _ => return Err(TableError::new(format!("it is not valid as `{label}`"))),
            }
        }
    };
    let mut best = None::<(u8, usize, Header)>;
    for separator in SEPARATORS {
        let mut rows = Rows::new(&text, separator);
        while let Some(row) = rows.next().filter(|&row| row <= MAX_ROWS_ABOVE) {
            if let Some(header) = search.try_row(row, &rows.record.iter().map(cell).collect::<Vec<_>>())? {
                if best.as_ref().is_none_or(|(.., best)| header.width > best.width) {
                    best = Some((separator, row, header));
                }
                break;
            }
        }
    }
    let (separator, header_row, header) = best.ok_or_else(|| search.failure(request))?;
    collect(Rows::new(&text, separator), header_row, &header, separator)
}

/// After a space the quotes of a cell are still there, and some programs write `="12"` to keep a number as it is.
fn cell(field: &str) -> DataCell {
    let field = trimmed(field);
    let unquoted = field.strip_prefix("=\"").or(field.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    DataCell::of_text(unquoted.unwrap_or(field))
}

fn collect(mut rows: Rows<'_>, header_row: usize, header: &Header, separator: u8) -> Result<DataTable, TableError> {
    // The first row that does not start with `#`, and the first that does.
    let (mut table, mut marks) = (DataTable::new(header, separator == b','), [None; 2]);
    table.reserve(rows.text.bytes().filter(|&byte| byte == b'\n').count());
    while let Some(row) = rows.next() {
        let record = &rows.record;
        let Some(last) = (0..record.len()).rfind(|&place| !trimmed(&record[place]).is_empty()) else { continue };
        let (is_marked, has_lines) = (trimmed(&record[0]).starts_with('#'), record.as_slice().contains('\n'));
        if row <= header_row || is_marked && last == 0 {
            continue;
        } else if has_lines && rows.has_open_quote() {
            return Err(TableError::in_row(row, "a quotation mark is opened and never closed"));
        } else if has_lines && record.iter().any(|field| holds_rows(field, header, separator)) {
            let problem =
                TableError::in_row(row, "a quotation mark here makes one cell of what look like several rows");
            return Err(problem.help("remove it, or write the cell on one line"));
        } else if separator == b',' && last >= header.width || separator != 0 && last >= header.cells {
            let problem =
                TableError::in_row(row, format!("there are {} cells, but the header has {}", last + 1, header.width));
            return Err(problem.help("a cell with the separator in it needs quotation marks"));
        }
        refuse_total(row, record.iter().find(|field| !trimmed(field).is_empty()).unwrap_or_default())?;
        marks[usize::from(is_marked)].get_or_insert(row);
        table.push(row, header, |place| record.get(place).map_or(DataCell::Empty, cell));
    }
    match marks {
        [Some(_), Some(row)] => {
            Err(TableError::in_row(row, "this row starts with `#`, and may or may not be meant to count")
                .help("delete the row, or the `#`"))
        }
        _ => Ok(table),
    }
}

/// Whether a field seems to hold whole rows, as when two stray quotation marks, such as for inches, enclose them.
fn holds_rows(field: &str, header: &Header, separator: u8) -> bool {
    let is_row = |line: &str| {
        let cells: Vec<&str> = line.split(char::from(separator)).collect();
        cells.len() == header.width
            && header.places.iter().any(|&place| cells[place].trim().starts_with(|first: char| first.is_ascii_digit()))
    };
    field.contains('\n') && field.lines().skip(1).any(is_row)
}

struct Rows<'a> {
    text: &'a str,
    reader: csv::Reader<&'a [u8]>,
    record: StringRecord,
    /// Where the present record begins, and its line.
    start: usize,
    line: usize,
}

impl<'a> Rows<'a> {
    fn new(text: &'a str, separator: u8) -> Self {
        let reader =
            ReaderBuilder::new().delimiter(separator).has_headers(false).flexible(true).from_reader(text.as_bytes());
        Self { text, reader, record: StringRecord::new(), start: 0, line: 1 }
    }

    /// Reads a record, and returns its line number. The CSV reader skips empty lines, but they count.
    fn next(&mut self) -> Option<usize> {
        let (bytes, from) = (self.text.as_bytes(), self.reader.position().byte() as usize);
        let start = from + bytes[from..].iter().take_while(|&&byte| byte == b'\n').count();
        self.line += bytes[self.start..start].iter().filter(|&&byte| byte == b'\n').count();
        self.start = start;
        self.reader.read_record(&mut self.record).is_ok_and(|is_read| is_read).then_some(self.line)
    }

    /// Whether the present record has an unclosed quotation mark, and so has taken in the rows after it.
    fn has_open_quote(&self) -> bool {
        let raw = &self.text.as_bytes()[self.start..self.reader.position().byte() as usize];
        raw.trim_ascii_end().contains(&b'\n') && raw.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
    }
}
