//! Workbooks: xlsx, and also xls and ods. The sheet is the one that has all the wanted columns.

use std::io::Cursor;

use calamine::{Data, Range, Reader};

use super::formula::Surroundings;
use super::summaries::Sheet;
use super::{Cell, MAX_ROWS_ABOVE, Problem, Request, Search, Table, plain, refuse_total};
use crate::source::wording::quoted_list;

pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0")
}

pub fn read(bytes: &[u8], request: &Request) -> Result<Table, Problem> {
    let damaged = |_| Problem::new("it looks like a workbook, but is damaged or has a password");
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let all = workbook.sheet_names();
    let names: Vec<&String> =
        all.iter().filter(|name| request.sheet.as_ref().is_none_or(|wanted| plain(wanted) == plain(name))).collect();
    if let (Some(wanted), true) = (&request.sheet, names.is_empty()) {
        return Err(
            Problem::new(format!("there is no sheet `{wanted}`")).help(format!("it has {}", quoted_list(&all, "and")))
        );
    }
    let (mut search, mut found) = (Search::new(request), Vec::new());
    for name in names {
        let (values, formulas) =
            (workbook.worksheet_range(name).map_err(damaged)?, workbook.worksheet_formula(name).unwrap_or_default());
        let surroundings = Surroundings { sheet: name, names: workbook.defined_names() };
        found.extend(from_sheet(&values, &formulas, surroundings, &mut search)?.map(|table| (name, table)));
    }
    if found.len() > 1 {
        let problem = Problem::new(format!(
            "the sheets {} all have these columns",
            quoted_list(found.iter().map(|(name, _)| name), "and")
        ));
        return Err(problem.help(format!("say which is meant, as in `sheet: \"{}\"`", found[0].0)));
    }
    found.pop().map(|(_, table)| table).ok_or_else(|| search.failure(request))
}

fn from_sheet(
    sheet: &Range<Data>,
    formulas: &Range<String>,
    surroundings: Surroundings<'_>,
    search: &mut Search,
) -> Result<Option<Table>, Problem> {
    let mut rows = sheet.rows().zip(sheet.start().map_or(1, |(row, _)| row as usize + 1)..);
    let try_row = |(cells, row): (&[Data], usize)| {
        Some(search.try_row(row, &cells.iter().map(cell).collect::<Vec<_>>()).transpose()?.map(|header| (header, row)))
    };
    let Some((header, header_row)) = rows.by_ref().take(MAX_ROWS_ABOVE).find_map(try_row).transpose()? else {
        return Ok(None);
    };
    let mut table = Table::new(&header, false);
    let left = sheet.start().map_or(0, |(_, column)| column);
    let columns = left..=left + header.width.saturating_sub(1) as u32;
    let whole = Sheet { values: sheet, formulas, surroundings, header_row: header_row as u32 - 1, columns };
    let formula = |row: usize, place: usize| whole.formula(row as u32 - 1, left + place as u32);
    let summary_in = |(&place, name)| Some((whole.first_summary(left + place as u32)? as usize + 1, name));
    let summary = header.places.iter().zip(&header.names).filter_map(summary_in).min();
    // The range of the values leaves out the last rows if they hold only formulas that were never worked out.
    let beyond = (sheet.end().map_or(0, |(row, _)| row as usize + 2)
        ..=formulas.end().map_or(0, |(row, _)| row as usize + 1))
        .map(|row| (&[][..], row));
    for (cells, row) in rows.chain(beyond) {
        let own = |place: usize| match (cells.get(place).unwrap_or(&Data::Empty), formula(row, place)) {
            (Data::Empty, Some(_)) => Cell::Other("a formula without a saved value"),
            (data, _) => cell(data),
        };
        if let Some(first) = cells
            .iter()
            .map(cell)
            .chain(header.places.iter().map(|&place| own(place)))
            .find(|first| *first != Cell::Empty)
        {
            refuse_total(row, &first.text())?;
            table.push(row, &header, own);
        }
        if let Some((_, name)) = summary.filter(|&(summary_row, _)| summary_row == row) {
            let problem = Problem::in_cell(row, name, "this formula is a summary of other rows");
            return Err(problem.help("delete the row; if it is an observation, replace the formula with its value"));
        }
    }
    Ok(Some(table))
}

fn cell(data: &Data) -> Cell {
    match data {
        Data::Empty => Cell::Empty,
        Data::String(text) => Cell::of_text(text),
        Data::Float(number) => Cell::Number(*number),
        Data::Int(number) => Cell::Number(*number as f64),
        Data::Bool(truth) => Cell::Number(f64::from(*truth)),
        Data::DateTime(time) if time.is_duration() => Cell::Other("a duration in hours and minutes"),
        Data::DurationIso(_) => Cell::Other("a duration in hours and minutes"),
        Data::DateTime(_) | Data::DateTimeIso(_) => Cell::Other("a date or a time of day"),
        Data::Error(_) => Cell::Other("a formula with an error"),
    }
}
