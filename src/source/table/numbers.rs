//! Numbers as people write them. The style of a column is decided from all its cells, and never guessed.

use super::{Cell, Problem, Table};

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

impl Table {
    /// Nothing for an empty cell. `units` are the ways in which a cell may repeat the column's own unit.
    pub fn numbers(
        &self,
        column: usize,
        decimal: Option<Decimal>,
        units: &[&str],
    ) -> Result<Vec<Option<f64>>, Problem> {
        let in_style = |style: Decimal| {
            let number = |(position, cell): (usize, &Cell)| match cell {
                Cell::Empty => Ok(None),
                Cell::Number(number) => Ok(Some(*number)),
                Cell::Text(text) if ["inf", "infinity", "∞"].iter().any(|word| text.eq_ignore_ascii_case(word)) => {
                    Ok(Some(f64::INFINITY))
                }
                Cell::Text(text) => style.read(without_unit(text, units)).map(Some).ok_or(position),
                Cell::Other(_) => Err(position),
            };
            self.columns[column].iter().enumerate().map(number).collect::<Result<Vec<_>, usize>>()
        };
        if let Some(style) = decimal {
            return in_style(style)
                .map_err(|position| self.not_a_number(column, position, &format!(" with a decimal {}", style.name())));
        }
        let by_point = in_style(Decimal::Point);
        // Where commas separate the cells and no cell holds one, there is no doubt.
        if self.has_commas
            && by_point.is_ok()
            && !self.columns[column].iter().any(|cell| matches!(cell, Cell::Text(text) if text.contains(',')))
        {
            return Ok(by_point.unwrap_or_default());
        }
        match (by_point, in_style(Decimal::Comma)) {
            (Ok(numbers), Err(_)) | (Err(_), Ok(numbers)) => Ok(numbers),
            (Ok(by_point), Ok(by_comma)) => {
                let text = |position: usize| self.columns[column][position].text();
                let is_open = |&position: &usize| {
                    by_point[position] != by_comma[position] && (!self.has_commas || text(position).contains(','))
                };
                let Some(position) = (0..by_point.len()).find(is_open) else { return Ok(by_point) };
                let [first, second] = [&by_point, &by_comma].map(|numbers| numbers[position].unwrap_or_default());
                let problem = self.problem(
                    column,
                    position,
                    format!("`{}` is ambiguous: it may mean {first} or {second}", text(position)),
                );
                Err(problem.help("say which mark comes before the decimals, with `decimal: \",\"` or `decimal: \".\"`"))
            }
            (Err(first), Err(second)) => Err(self.in_neither_style(column, [first, second], units)),
        }
    }

    /// Takes the first cells that are no number with a decimal point, and with a decimal comma.
    fn in_neither_style(&self, column: usize, [not_point, not_comma]: [usize; 2], units: &[&str]) -> Problem {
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

    fn not_a_number(&self, column: usize, position: usize, style: &str) -> Problem {
        self.problem(
            column,
            position,
            match &self.columns[column][position] {
                Cell::Other(what) => format!("this is {what}, not a number"),
                cell => format!("`{}` is not a number{style}", cell.text()),
            },
        )
    }
}

fn without_unit<'a>(text: &'a str, units: &[&str]) -> &'a str {
    let number = text.trim_end_matches(char::is_alphabetic);
    if units.iter().any(|unit| text[number.len()..].eq_ignore_ascii_case(unit)) { number.trim_end() } else { text }
}
