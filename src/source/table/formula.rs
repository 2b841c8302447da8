//! The cells that a spreadsheet formula refers to, in the notation of xlsx and xls or in that of ods.

use std::ops::RangeInclusive;

/// The prefixes of the names of the aggregate functions.
const AGGREGATES: [&str; 27] = [
    "SUM",
    "SUBTOTAL",
    "AGGREGATE",
    "AVE",
    "COUNT",
    "MAX",
    "MIN",
    "MEDIAN",
    "MODE",
    "STDEV",
    "VAR",
    "DEVSQ",
    "SKEW",
    "KURT",
    "PERCENTILE",
    "QUARTILE",
    "LARGE",
    "SMALL",
    "GEOMEAN",
    "HARMEAN",
    "TRIMMEAN",
    "PRODUCT",
    "DSUM",
    "DAVERAGE",
    "DCOUNT",
    "DMAX",
    "DMIN",
];

pub struct CellReference {
    pub target: Referent,
    /// Whether it is inside a function such as `SUM`.
    pub is_aggregated: bool,
    /// The operators before and after it.
    pub neighbours: [Option<char>; 2],
}

#[derive(Clone)]
pub enum Referent {
    Cells(Area),
    /// The inside of the brackets in `Pumps[hours]`.
    TableColumn(String),
    /// As in `Pumps[@hours]`.
    TableRow,
    /// The result of `OFFSET` or `INDIRECT`, or a name that is not defined as cells.
    Unknown,
}

/// Rows and columns count from zero.
#[derive(Clone)]
pub struct Area {
    /// `None` for the sheet of the formula.
    pub sheet: Option<String>,
    pub rows: RangeInclusive<u32>,
    pub columns: RangeInclusive<u32>,
    pub is_range: bool,
    /// Whether no row moves when the formula is copied, as in `B$2`.
    pub has_fixed_rows: bool,
}

/// What a formula needs from its workbook.
pub struct WorkbookContext<'a> {
    pub sheet: &'a str,
    /// Each defined name with its definition.
    pub names: &'a [(String, String)],
}

impl WorkbookContext<'_> {
    pub fn references(&self, formula: &str) -> Vec<CellReference> {
        let ods = ["of:=", "oooc:="].iter().find_map(|prefix| formula.strip_prefix(prefix));
        let text = ods.unwrap_or(formula);
        // For each open bracket, whether it is inside an aggregate.
        let (mut rest, mut calls, mut found) = (text, Vec::new(), Vec::new());
        while let Some(first) = rest.chars().next() {
            let is_aggregated = calls.last() == Some(&true);
            let (word, after) = rest.split_at(length_of_word(rest));
            if word.is_empty() {
                rest = &rest[first.len_utf8()..];
                match first {
                    '"' => rest = rest.split_once('"').map_or("", |(_, after)| after),
                    '(' => calls.push(is_aggregated),
                    ')' => _ = calls.pop(),
                    _ => {}
                }
                continue;
            }
            let neighbours =
                [text[..text.len() - rest.len()].trim_end().chars().next_back(), after.trim_start().chars().next()];
            let target = if let Some(arguments) = after.strip_prefix('(') {
                // A range may end in a call, as `B2:INDEX(…)` does.
                let name = word.rsplit(':').next().unwrap_or(word).to_ascii_uppercase();
                let name = name.trim_start_matches("_XLFN.").trim_start_matches("COM.MICROSOFT.");
                calls.push(is_aggregated || name != "MINUTE" && AGGREGATES.iter().any(|own| name.starts_with(own)));
                rest = arguments;
                (word.contains(':') || matches!(name, "OFFSET" | "INDIRECT")).then_some(Referent::Unknown)
            } else {
                rest = after;
                self.target(word, ods.is_some())
            };
            found.extend(target.map(|target| CellReference { target, is_aggregated, neighbours }));
        }
        found
    }

    /// What a word refers to, or `None` for a constant.
    fn target(&self, word: &str, is_ods: bool) -> Option<Referent> {
        if let Some(area) = self.area(word, is_ods) {
            return Some(Referent::Cells(area));
        } else if let Some((_, inside)) = word.strip_suffix(']').and_then(|word| word.split_once('[')) {
            let is_row = inside.starts_with('@') || inside.to_ascii_lowercase().contains("#this row");
            return Some(if is_row { Referent::TableRow } else { Referent::TableColumn(inside.to_owned()) });
        } else if word.starts_with(|first: char| first.is_ascii_digit() || first == '.')
            || ["true", "false"].iter().any(|truth| word.eq_ignore_ascii_case(truth))
        {
            return None;
        }
        let definition = self.names.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        Some(definition.and_then(|(_, cells)| self.area(cells, is_ods)).map_or(Referent::Unknown, Referent::Cells))
    }

    /// Reads `B2`, `$B$2:$B$4`, `B:B` and `'My sheet'!B2`; or `[.B2:.B4]` and `[$'My sheet'.B2]`.
    fn area(&self, word: &str, is_ods: bool) -> Option<Area> {
        let (mut sheet, mut rows, mut columns, mut has_fixed_rows) = (None, Vec::new(), Vec::new(), true);
        for end in word.split(':') {
            let end = if is_ods { end.trim_matches(['[', ']']) } else { end };
            let (own, cell) = end.rsplit_once(if is_ods { '.' } else { '!' }).unwrap_or(("", end));
            let own = own.trim_start_matches('$').trim_matches('\'').replace("''", "'");
            sheet = sheet.or(Some(own).filter(|own| !own.is_empty() && !own.eq_ignore_ascii_case(self.sheet)));
            let (letters, digits) = cell.split_at(cell.find(|sign: char| sign.is_ascii_digit()).unwrap_or(cell.len()));
            has_fixed_rows &= digits.is_empty() || letters.ends_with('$');
            let letters = letters.trim_matches('$').to_ascii_uppercase();
            if letters.len() > 3 || !letters.bytes().all(|letter| letter.is_ascii_uppercase()) {
                return None;
            }
            columns.push(letters.bytes().fold(0, |sum, letter| 26 * sum + u32::from(letter - b'@')).checked_sub(1));
            rows.push(if digits.is_empty() { None } else { Some(digits.parse::<u32>().ok()?.checked_sub(1)?) });
        }
        let is_range = rows.len() > 1;
        let span = |ends: &[Option<u32>]| match (ends.iter().min(), ends.iter().max()) {
            (Some(&Some(first)), Some(&Some(last))) => Some(first..=last),
            _ => is_range.then_some(0..=u32::MAX),
        };
        Some(Area { sheet, rows: span(&rows)?, columns: span(&columns)?, is_range, has_fixed_rows })
    }
}

/// The length of the name, number or reference at the start of a text, with any parts in quotes or square brackets.
fn length_of_word(text: &str) -> usize {
    let (mut depth, mut is_quoted) = (0_usize, false);
    let is_outside = |&(_, sign): &(usize, char)| {
        match sign {
            '\'' if depth == 0 => is_quoted = !is_quoted,
            _ if is_quoted => {}
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            _ => return depth == 0 && !sign.is_alphanumeric() && !"$_.!:".contains(sign),
        }
        false
    };
    text.char_indices().find(is_outside).map_or(text.len(), |(end, _)| end)
}
