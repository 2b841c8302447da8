//! Parses dates, with or without a time of day. The order of day and month is decided from all the cells that are
//! read together, and is an error if they leave it open.

use jiff::civil::{Date, DateTime, date};

use super::{DataCell, DataTable, TableError};

pub const SECONDS_PER_HOUR: f64 = 3600.0;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
/// Other years are placeholders for no date, such as 1900-01-01 and 9999-12-31, or slips.
const YEARS: std::ops::Range<i16> = 1901..2200;
/// Two digits from this on are a year of the twentieth century, as in POSIX.
const FIRST_SHORT_YEAR: u32 = 69;

/// A spreadsheet shows a date that has lost its format as a number of days. These are the years from 1954 to 2119.
const DAY_NUMBERS: std::ops::Range<f64> = 20_000.0..80_000.0;
const DAY_ZERO: Date = date(1899, 12, 30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DateOrder {
    Day,
    Month,
    Year,
}

impl DateOrder {
    pub const ALL: [(&str, Self); 3] =
        [("day first", Self::Day), ("month first", Self::Month), ("year first", Self::Year)];

    fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }
}

#[derive(Clone, Copy)]
enum Field {
    Number { value: u32, digits: usize },
    MonthName(u32),
}

/// A date as it is written, before the order of its fields is known.
#[derive(Clone, Copy)]
struct Written {
    /// The day that it is under each of the orders.
    days: [Option<Date>; 3],
    seconds: f64,
    /// From UTC, in seconds.
    offset: Option<f64>,
    has_hyphens: bool,
}

/// The way in which the dates of a file are read.
pub struct Dates {
    order: DateOrder,
    /// Whether the order is given or shown by the file. If not, it makes no difference to the file.
    is_order_known: bool,
    /// The offset from UTC of the first date, if the dates have one. Times are given on that clock.
    offset: Option<f64>,
    /// An assumption that is nearly always right, but that the file does not prove.
    pub warning: Option<TableError>,
}

impl Written {
    fn of(cell: &DataCell) -> Option<Self> {
        match cell {
            _ if let Some(days) = day_number(cell) => {
                let day = DAY_ZERO.checked_add(jiff::Span::new().days(days as i32)).ok();
                Some(Self {
                    days: [day; 3],
                    seconds: (days.fract() * 24.0 * SECONDS_PER_HOUR).round(),
                    offset: None,
                    has_hyphens: false,
                })
            }
            DataCell::Text(text) => Self::parse(text),
            DataCell::Number(_) => Self::parse(&cell.text()),
            DataCell::Date(moment) => {
                let seconds = moment.duration_since(DateTime::from(moment.date())).as_secs_f64();
                Some(Self { days: [Some(moment.date()); 3], seconds, offset: None, has_hyphens: false })
            }
            _ => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim_start_matches('\'');
        let (day, clock) = match text.find(':') {
            Some(colon) => text.split_at(text[..colon].trim_end_matches(|sign: char| sign.is_ascii_digit()).len()),
            None => (text, ""),
        };
        let day = day
            .strip_suffix(['T', 't'])
            .filter(|rest| rest.ends_with(|sign: char| sign.is_ascii_digit()))
            .unwrap_or(day);
        let (seconds, offset) = if clock.is_empty() { (0.0, None) } else { time_of_day(clock)? };
        Some(Self { days: days_of(fields_of(day)?), seconds, offset, has_hyphens: day.contains('-') })
    }
}

fn day_number(cell: &DataCell) -> Option<f64> {
    let number = match cell {
        DataCell::Number(number) => Some(*number),
        DataCell::Text(text) if text.bytes().take_while(u8::is_ascii_digit).count() == 5 => {
            text.replace(',', ".").parse().ok()
        }
        _ => None,
    };
    number.filter(|number| DAY_NUMBERS.contains(number))
}

fn fields_of(text: &str) -> Option<[Field; 3]> {
    let is_separator =
        |sign: char| sign.is_whitespace() || matches!(sign, '/' | '.' | '-' | ',' | '\u{2010}'..='\u{2013}');
    let names = |word: &str, name: &str| {
        word.len() >= 3 && name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    let (mut fields, mut count) = ([Field::MonthName(0); 3], 0);
    for word in text.split(is_separator).filter(|word| !word.is_empty()) {
        let digits = word.bytes().take_while(u8::is_ascii_digit).count();
        let field = if digits > 0 {
            let is_plain =
                ["", "st", "nd", "rd", "th"].iter().any(|ending| word[digits..].eq_ignore_ascii_case(ending));
            Field::Number { value: word[..digits].parse().ok().filter(|_| is_plain)?, digits }
        } else if let Some(month) = MONTHS.iter().position(|name| names(word, name)) {
            Field::MonthName(month as u32 + 1)
        } else if WEEKDAYS.iter().chain(&["at"]).any(|name| names(word, name) || word == *name) {
            continue;
        } else {
            return None;
        };
        *fields.get_mut(count)? = field;
        count += 1;
    }
    match (count, fields[0]) {
        (1, Field::Number { value, digits: 8 }) => Some(
            [(value / 10_000, 4), (value / 100 % 100, 2), (value % 100, 2)]
                .map(|(value, digits)| Field::Number { value, digits }),
        ),
        _ => (count == 3).then_some(fields),
    }
}

/// A year of four digits that comes first, or a month's name, settles the order whatever that of the file is.
fn days_of([first, second, third]: [Field; 3]) -> [Option<Date>; 3] {
    let day = |year: Field, month: Field, day: Field| {
        let year = match year {
            Field::Number { value, digits: 4 } => value,
            Field::Number { value, digits: 2 } => value + if value < FIRST_SHORT_YEAR { 2000 } else { 1900 },
            _ => return None,
        };
        let (Field::Number { value: month, digits: ..=2 } | Field::MonthName(month)) = month else { return None };
        let Field::Number { value: day, digits: ..=2 } = day else { return None };
        Date::new(year as i16, month as i8, day as i8).ok()
    };
    match (first, second) {
        (Field::Number { digits: 4, .. }, _) => [day(first, second, third); 3],
        (Field::MonthName(_), _) => [day(third, first, second); 3],
        (_, Field::MonthName(_)) => [day(third, second, first); 3],
        _ => [day(third, second, first), day(third, first, second), day(first, second, third)],
    }
}

/// The seconds since midnight, and any offset from UTC, of `14:30`, `2:30:05 PM` or `14:30:05.5+01:00`.
fn time_of_day(text: &str) -> Option<(f64, Option<f64>)> {
    let (clock, rest) =
        text.split_at(text.find(|sign: char| !matches!(sign, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let mut parts = clock.splitn(3, ':');
    let (hours, minutes) = (parts.next()?.parse::<u8>().ok()?, parts.next()?.parse::<u8>().ok()?);
    let seconds = parts.next().map_or(Some(0.0), |seconds| seconds.replace(',', ".").parse::<f64>().ok())?;
    let rest = rest.trim().to_ascii_lowercase().replace('.', "");
    let (hours, zone) = match (rest.strip_prefix("am"), rest.strip_prefix("pm")) {
        (None, None) => (hours, &rest[..]),
        _ if !(1..=12).contains(&hours) => return None,
        (Some(zone), _) => (hours % 12, zone),
        (_, Some(zone)) => (hours % 12 + 12, zone),
    };
    let zone = zone.trim_start();
    let offset = match ["z", "utc", "gmt"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone) {
        "" => (!zone.is_empty()).then_some(0.0),
        signed => {
            let digits = signed.strip_prefix(['+', '-'])?.replace(':', "");
            let value = digits.parse::<u16>().ok()?;
            let minutes = if digits.len() > 2 { value / 100 * 60 + value % 100 } else { value * 60 };
            Some(f64::from(minutes) * if signed.starts_with('-') { -60.0 } else { 60.0 })
        }
    };
    let total = f64::from(hours) * SECONDS_PER_HOUR + f64::from(minutes) * 60.0 + seconds;
    (minutes < 60 && seconds < 61.0 && total <= 24.0 * SECONDS_PER_HOUR).then_some((total, offset))
}

impl Dates {
    /// Decides the order from every cell of some columns that is a date at all.
    pub fn of(table: &DataTable, columns: &[usize], given: Option<DateOrder>) -> Result<Self, TableError> {
        // For each order, the first date that rules it out. For each pair of orders, the first that they read differently.
        let (mut excluded, mut differing, mut offset) = ([None; 3], [None; 3], None);
        let (mut has_hyphens, mut date_cells, mut numbered) = (false, None, None);
        for (position, &column) in
            (0..table.rows.len()).flat_map(|position| columns.iter().map(move |own| (position, own)))
        {
            let cell = &table.columns[column][position];
            let Some(written) = Written::of(cell).filter(|written| written.days.iter().any(Option::is_some)) else {
                continue;
            };
            for (order, day) in written.days.iter().enumerate() {
                let next = written.days[(order + 1) % 3];
                excluded[order] = excluded[order].or(day.is_none().then_some((column, position)));
                differing[order] = differing[order].or((*day != next).then_some((column, position)));
            }
            has_hyphens |= written.has_hyphens && written.days[0] != written.days[2];
            offset = offset.or(written.offset);
            numbered = numbered.or(day_number(cell).zip(written.days[0]).map(|(_, day)| ((column, position), day)));
            if matches!(cell, DataCell::Date(_)) || day_number(cell).is_some() {
                date_cells = date_cells.max(written.days[0].map(Date::day));
            }
        }
        let text = |(column, position): (usize, usize)| table.columns[column][position].text();
        let problem = |(column, position): (usize, usize), message: String| table.problem(column, position, message);
        if let Some(place) = excluded[0].or(excluded[1]).filter(|_| date_cells.is_some_and(|latest| latest <= 12)) {
            let message = format!(
                "`{}` is text among dates, so the spreadsheet may have swapped day and month in the others",
                text(place)
            );
            return Err(
                problem(place, message).help("load the original export, or import it again with the right order")
            );
        }
        let ask = |orders: [DateOrder; 2], place: (usize, usize)| {
            let [first, second] = orders.map(DateOrder::name);
            let error =
                problem(place, format!("`{}` is ambiguous: it may have the {first} or the {second}", text(place)));
            Err(error.help(format!("say which, with `dates: \"{first}\"` or `dates: \"{second}\"`")))
        };
        let order = match (given, excluded) {
            (Some(order), _) => order,
            (_, [None, None, _]) if let Some(place) = differing[0] => {
                return ask([DateOrder::Day, DateOrder::Month], place);
            }
            (_, [None, ..]) => DateOrder::Day,
            (_, [_, None, _]) => DateOrder::Month,
            (_, [.., None]) => DateOrder::Year,
            (_, [Some(not_day), Some(not_month), _]) => {
                let message = format!(
                    "`{}` has the month first, but `{}` in row {} has the day first",
                    text(not_day),
                    text(not_month),
                    table.rows[not_month.1]
                );
                return Err(problem(not_day, message).help("write all the dates in one way"));
            }
        };
        let doubtful = differing[if order == DateOrder::Day { 2 } else { 1 }]
            .filter(|_| given.is_none() && order != DateOrder::Year && excluded[2].is_none());
        let warning = match (doubtful, numbered) {
            (Some(place), _) if has_hyphens => return ask([order, DateOrder::Year], place),
            (Some(place), _) => Some(
                problem(place, format!("the year of `{}` is taken to come last", text(place)))
                    .help(format!("say so with `dates: \"{}\"`, or write `dates: \"year first\"`", order.name())),
            ),
            (_, Some((place, day))) => Some(
                problem(place, format!("`{}` is taken to be a spreadsheet's number for the day {day}", text(place)))
                    .help("to be sure, format the column as dates and save it again"),
            ),
            _ => None,
        };
        Ok(Self { order, is_order_known: given.is_some() || differing[0].is_some(), offset, warning })
    }

    fn seconds(&self, written: Written) -> Option<f64> {
        let day = written.days[self.order as usize].filter(|day| YEARS.contains(&day.year()))?;
        let shift = written.offset.zip(self.offset).map_or(0.0, |(own, first)| first - own);
        Some(day.duration_since(date(1970, 1, 1)).as_secs_f64() + written.seconds + shift)
    }

    /// A date that a model gives, in seconds. It must have the order of the file, unless it leaves no doubt.
    pub fn parse(&self, text: &str) -> Option<f64> {
        let written = Written::parse(text)?;
        match written.days {
            [Some(by_day), Some(by_month), _] if by_day != by_month => {
                self.seconds(written).filter(|_| self.is_order_known)
            }
            [by_day, by_month, _] => self
                .seconds(Written { days: [written.days[self.order as usize].or(by_day).or(by_month); 3], ..written }),
        }
    }

    /// The moments of a column in seconds, with `None` for an empty cell.
    pub fn read(&self, table: &DataTable, column: usize) -> Result<Vec<Option<f64>>, TableError> {
        let moment = |(position, cell): (usize, &DataCell)| {
            let written = Written::of(cell);
            let problem = |fault: &str| table.problem(column, position, format!("`{}` {fault}", cell.text()));
            match (cell, written) {
                (DataCell::Empty, _) => Ok(None),
                (_, Some(own)) if own.offset.is_some() != self.offset.is_some() && own.seconds != 0.0 => {
                    Err(problem("has no offset from UTC, but other times have one"))
                }
                (_, Some(own)) if let Some(seconds) = self.seconds(own) => Ok(Some(seconds)),
                (_, Some(own)) if own.days[self.order as usize].is_some() => {
                    Err(problem("is too far from the present to be a real date")
                        .help("leave the cell empty if it stands for no date"))
                }
                (_, Some(own)) if own.days.iter().any(Option::is_some) => {
                    Err(problem(&format!("is no date with the {}", self.order.name())))
                }
                (_, Some(_)) => Err(problem("is no day of the calendar")),
                (DataCell::Duration(_) | DataCell::Other(_), _) => Err(table.problem(
                    column,
                    position,
                    format!("this is {}, not a date", cell.other_kind().unwrap_or_default()),
                )),
                _ if cell.text().parse::<f64>().is_ok() => Err(problem("is a number, not a date")
                    .help("name a column of ages with `age`, and one of lives with `time`")),
                _ => Err(problem("is not a date").help("write it as `2024-12-31` or `2024-12-31 14:30`")),
            }
        };
        table.columns[column].iter().enumerate().map(moment).collect()
    }
}
