//! Workbooks: xlsx, and also xls and ods. The sheet is the one that has all the wanted columns.

use std::io::Cursor;

use calamine::{Data, ExcelDateTime, Range, Reader};
use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::formula::WorkbookContext;
use super::summaries::Worksheet;
use super::{
    DataCell, DataTable, HeaderSearch, MAX_ROWS_ABOVE, SECONDS_PER_HOUR, TableError, TableRequest, normalized_name,
    refuse_total,
};
use crate::source::wording::quoted_list;

const HOURS_PER_DAY: f64 = 24.0;
/// The number of the day after the last that a spreadsheet can show.
const MAX_DAYS: f64 = 2_958_466.0;
const NO_DATE: &str = "a time of day without a date";

/// Recognises the signatures of a ZIP archive (xlsx and ods) and of an OLE compound file (xls).
pub fn is_workbook(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

pub fn read(bytes: &[u8], request: &TableRequest, search: &mut HeaderSearch) -> Result<DataTable, TableError> {
    let damaged = |_| TableError::new("it looks like a workbook, but is damaged or has a password");
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let all = workbook.sheet_names();
    let names: Vec<&String> = all
        .iter()
        .filter(|name| request.sheet.as_ref().is_none_or(|wanted| normalized_name(wanted) == normalized_name(name)))
        .collect();
    if let (Some(wanted), true) = (&request.sheet, names.is_empty()) {
        return Err(TableError::new(format!("there is no sheet `{wanted}`"))
            .help(format!("it has {}", quoted_list(&all, "and"))));
    }
    let mut found = Vec::new();
    for name in names {
        let (values, formulas) =
            (workbook.worksheet_range(name).map_err(damaged)?, workbook.worksheet_formula(name).unwrap_or_default());
        let context = WorkbookContext { sheet: name, names: workbook.defined_names() };
        found.extend(from_sheet(&values, &formulas, context, search)?.map(|table| (name, table)));
    }
    if found.len() > 1 {
        let sheets = quoted_list(found.iter().map(|(name, _)| name), "and");
        let problem = TableError::new(format!("the sheets {sheets} all have these columns"));
        return Err(problem.help(format!("say which is meant, as in `sheet: \"{}\"`", found[0].0)));
    }
    found.pop().map(|(_, table)| table).ok_or_else(|| search.failure(request))
}

fn from_sheet(
    sheet: &Range<Data>,
    formulas: &Range<String>,
    context: WorkbookContext<'_>,
    search: &mut HeaderSearch,
) -> Result<Option<DataTable>, TableError> {
    let mut rows = sheet.rows().zip(sheet.start().map_or(1, |(row, _)| row as usize + 1)..);
    let try_row = |(cells, row): (&[Data], usize)| {
        Some(search.try_row(row, &cells.iter().map(cell).collect::<Vec<_>>()).transpose()?.map(|header| (header, row)))
    };
    let Some((header, header_row)) = rows.by_ref().take(MAX_ROWS_ABOVE).find_map(try_row).transpose()? else {
        return Ok(None);
    };
    let mut table = DataTable::new(&header, false);
    let left = sheet.start().map_or(0, |(_, column)| column);
    let columns = left..=left + header.width.saturating_sub(1) as u32;
    let worksheet = Worksheet { values: sheet, formulas, context, header_row: header_row as u32 - 1, columns };
    let formula = |row: usize, place: usize| worksheet.formula(row as u32 - 1, left + place as u32);
    let summary_in = |(&place, name)| Some((worksheet.first_summary(left + place as u32)? as usize + 1, name));
    let summary = header.places.iter().zip(&header.names).filter_map(summary_in).min();
    // The range of the values leaves out the last rows if they hold only formulas that were never evaluated.
    let beyond = (sheet.end().map_or(0, |(row, _)| row as usize + 2)
        ..=formulas.end().map_or(0, |(row, _)| row as usize + 1))
        .map(|row| (&[][..], row));
    for (cells, row) in rows.chain(beyond) {
        let own = |place: usize| match (cells.get(place).unwrap_or(&Data::Empty), formula(row, place)) {
            (Data::Empty, Some(_)) => DataCell::Other("a formula without a saved value"),
            (data, _) => cell(data),
        };
        let mut all = cells.iter().map(cell).chain(header.places.iter().map(|&place| own(place)));
        if let Some(first) = all.find(|first| *first != DataCell::Empty) {
            refuse_total(row, &first.text())?;
            table.push(row, &header, own);
        }
        if let Some((_, name)) = summary.filter(|&(summary_row, _)| summary_row == row) {
            let problem = TableError::in_cell(row, name, "this formula is a summary of other rows");
            return Err(problem.help("delete the row; if it is an observation, replace the formula with its value"));
        }
    }
    Ok(Some(table))
}

fn cell(data: &Data) -> DataCell {
    match data {
        Data::Empty => DataCell::Empty,
        Data::String(text) => DataCell::of_text(text),
        Data::Float(number) => DataCell::Number(*number),
        Data::Int(number) => DataCell::Number(*number as f64),
        Data::Bool(truth) => DataCell::Number(f64::from(*truth)),
        Data::DateTime(time) if time.is_duration() => DataCell::Duration(HOURS_PER_DAY * time.as_f64()),
        Data::DurationIso(text) => {
            text.parse().map_or(DataCell::Other("a duration in days or longer units"), |duration: SignedDuration| {
                DataCell::Duration(duration.as_secs_f64() / SECONDS_PER_HOUR)
            })
        }
        Data::DateTime(time) => date(time).map_or(DataCell::Other(NO_DATE), DataCell::Date),
        Data::DateTimeIso(text) => text.parse().map_or(DataCell::Other(NO_DATE), DataCell::Date),
        Data::Error(_) => DataCell::Other("a formula with an error"),
    }
}

/// `None` for a time of day alone. The reader allows for workbooks that count their days from 1904.
fn date(time: &ExcelDateTime) -> Option<DateTime> {
    let (year, month, day, ..) = Some(time).filter(|time| (1.0..MAX_DAYS).contains(&time.as_f64()))?.to_ymd_hms_milli();
    let midnight = DateTime::new(year as i16, month as i8, day as i8, 0, 0, 0, 0).ok()?;
    let milliseconds = (time.as_f64().fract() * HOURS_PER_DAY * SECONDS_PER_HOUR * 1e3).round();
    midnight.checked_add(SignedDuration::from_millis(milliseconds as i64)).ok()
}
