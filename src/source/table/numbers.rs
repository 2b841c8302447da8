//! Parses numbers with a decimal point or comma and with digit grouping. The style of a column is decided from all its
//! cells, and an ambiguous column is an error.

use super::{DataCell, DataTable, TableError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Decimal {
    Point,
    Comma,
}

impl Decimal {
    fn name(self) -> &'static str {
        if self == Self::Point { "point" } else { "comma" }
    }

    /// The number, if the text is one in this style.
    fn read(self, text: &str) -> Option<f64> {
        let (mark, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.' && self == Self::Point) {
            return text.parse().ok();
        }
        let text = text.trim_start_matches(['\'', '+']).replace('\u{2212}', "-");
        let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((&text, "0"));
        let (sign, digits) = digits.strip_prefix('-').map_or(("", digits), |digits| ("-", digits));
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
        let groups: Vec<&str> = whole
            .split(|letter: char| letter == other || letter.is_whitespace() || matches!(letter, '\'' | '’'))
            .collect();
        let is_grouped_well = match &groups[..] {
            // Groups of two are the Indian way.
            [first, middle @ .., last] => {
                (1..=3).contains(&first.len())
                    && !first.starts_with('0')
                    && last.len() == 3
                    && [2, 3].iter().any(|&length| middle.iter().all(|group| group.len() == length))
            }
            _ => true,
        };
        let whole = groups.concat();
        let has_only_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
        format!("{sign}{whole}.{fraction}e{exponent}").parse().ok().filter(|_| is_grouped_well && has_only_digits)
    }
}

impl DataTable {
    /// The numbers of a column, with `None` for an empty cell. `units` are the spellings in which a cell may repeat the
    /// column's own unit.
    pub fn numbers(
        &self,
        column: usize,
        decimal: Option<Decimal>,
        units: &[&str],
    ) -> Result<Vec<Option<f64>>, TableError> {
        let in_style = |style: Decimal| {
            let number = |(position, cell): (usize, &DataCell)| match cell {
                DataCell::Empty => Ok(None),
                DataCell::Number(number) => Ok(Some(*number)),
                DataCell::Text(text) if ["inf", "infinity", "∞"].iter().any(|word| text.eq_ignore_ascii_case(word)) => {
                    Ok(Some(f64::INFINITY))
                }
                DataCell::Text(text) => style.read(without_unit(text, units)).map(Some).ok_or(position),
                _ => Err(position),
            };
            self.columns[column].iter().enumerate().map(number).collect::<Result<Vec<_>, usize>>()
        };
        if let Some(style) = decimal {
            return in_style(style)
                .map_err(|position| self.not_a_number(column, position, &format!(" with a decimal {}", style.name())));
        }
        let by_point = in_style(Decimal::Point);
        // Where commas separate the cells and no cell holds one, there is no uncertainty.
        if self.has_commas
            && by_point.is_ok()
            && !self.columns[column].iter().any(|cell| matches!(cell, DataCell::Text(text) if text.contains(',')))
        {
            return Ok(by_point.unwrap_or_default());
        }
        match (by_point, in_style(Decimal::Comma)) {
            (Ok(numbers), Err(_)) | (Err(_), Ok(numbers)) => Ok(numbers),
            (Ok(by_point), Ok(by_comma)) => {
                let text = |position: usize| self.columns[column][position].text();
                let is_ambiguous = |&position: &usize| {
                    by_point[position] != by_comma[position] && (!self.has_commas || text(position).contains(','))
                };
                let Some(position) = (0..by_point.len()).find(is_ambiguous) else { return Ok(by_point) };
                let [first, second] = [&by_point, &by_comma].map(|numbers| numbers[position].unwrap_or_default());
                let message = format!("`{}` is ambiguous: it may mean {first} or {second}", text(position));
                let problem = self.problem(column, position, message);
                Err(problem.help("say which mark comes before the decimals, with `decimal: \",\"` or `decimal: \".\"`"))
            }
            (Err(first), Err(second)) => Err(self.in_neither_style(column, [first, second], units)),
        }
    }

    /// A column of durations in hours, if all its cells are a workbook's durations or are written as `1250:30:00`.
    /// `1250:30` counts only if the column is known to be in hours, since it might be minutes and seconds.
    pub fn durations(&self, column: usize, is_in_hours: bool) -> Option<Vec<Option<f64>>> {
        let hours = |cell: &DataCell| match cell {
            DataCell::Empty => Some(None),
            DataCell::Duration(hours) => Some(Some(*hours)),
            DataCell::Text(text) => {
                let (hours, rest) = text.split_once(':')?;
                let (minutes, seconds) = rest.split_once(':').or(is_in_hours.then_some((rest, "00")))?;
                let sixtieths = |digits: &str| {
                    digits
                        .parse::<u8>()
                        .ok()
                        .filter(|&own| own < 60 && digits.len() == 2)
                        .map(|own| f64::from(own) / 60.0)
                };
                Some(Some(f64::from(hours.parse::<u32>().ok()?) + sixtieths(minutes)? + sixtieths(seconds)? / 60.0))
            }
            _ => None,
        };
        self.columns[column].iter().map(hours).collect()
    }

    /// The numbers of a column whose cells may each end in a unit, and those units. `is_unit` gets `h` for `5 /h`.
    pub fn quantities<'s>(
        &'s self,
        column: usize,
        decimal: Option<Decimal>,
        is_unit: impl Fn(&str) -> bool,
    ) -> Result<Vec<Option<(f64, &'s str)>>, TableError> {
        let split = |cell: &'s DataCell| match cell {
            DataCell::Text(text) => {
                let number = text.trim_end_matches(|letter: char| letter.is_alphabetic() || letter == '%');
                let has_unit = !number.is_empty() && is_unit(&text[number.len()..]);
                let number = if has_unit { number.trim_end().trim_end_matches('/').trim_end() } else { text };
                (DataCell::Text(number.into()), text[number.len()..].trim_start())
            }
            other => (other.clone(), ""),
        };
        let (cells, units): (Vec<DataCell>, Vec<&str>) = self.columns[column].iter().map(split).unzip();
        let plain = Self {
            names: vec![self.names[column].clone()],
            rows: self.rows.clone(),
            columns: vec![cells],
            headings: Vec::new(),
            ..*self
        };
        Ok(plain.numbers(0, decimal, &[])?.into_iter().zip(units).map(|(number, unit)| Some((number?, unit))).collect())
    }

    /// The error for a column that fits neither style, given the first cell that fails under each.
    fn in_neither_style(&self, column: usize, [not_point, not_comma]: [usize; 2], units: &[&str]) -> TableError {
        let (earlier, later) = (not_point.min(not_comma), not_point.max(not_comma));
        let (style, other) =
            if earlier == not_point { (Decimal::Comma, Decimal::Point) } else { (Decimal::Point, Decimal::Comma) };
        let text = |position: usize| self.columns[column][position].text();
        if other.read(without_unit(&text(later), units)).is_none() {
            return self.not_a_number(column, later, "");
        }
        let message = format!(
            "`{}` has a decimal {}, but `{}` in row {} has a decimal {}",
            text(later),
            other.name(),
            text(earlier),
            self.rows[earlier],
            style.name()
        );
        self.problem(column, later, message).help("write all the numbers of a column in one way")
    }

    fn not_a_number(&self, column: usize, position: usize, style: &str) -> TableError {
        let message = match &self.columns[column][position] {
            cell if let Some(what) = cell.other_kind() => format!("this is {what}, not a number"),
            cell => format!("`{}` is not a number{style}", cell.text()),
        };
        self.problem(column, position, message)
    }
}

fn without_unit<'a>(text: &'a str, units: &[&str]) -> &'a str {
    let number = text.trim_end_matches(char::is_alphabetic);
    if units.iter().any(|unit| text[number.len()..].eq_ignore_ascii_case(unit)) { number.trim_end() } else { text }
}
