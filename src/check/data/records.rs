//! Turns the rows of a file into the records of a data set: from times, from two dates, or from a log of events.

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use super::events::{Codes, LifeEnding, event_of};
use super::{DataSet, Record};
use crate::ir::fit::RowLocation;
use crate::source::Span;
use crate::source::table::{DataCell, DataTable, Dates, Decimal, SECONDS_PER_HOUR, TableError};

/// What a column of a file holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Column {
    Time,
    Event,
    State,
    Count,
    Upper,
    Entry,
    Asset,
    Start,
    End,
    Date,
    Age,
}

impl Column {
    /// The arguments of `load` that name them, in order.
    pub const NAMES: [&str; 11] =
        ["time", "event", "state", "count", "upper", "entry", "asset", "start", "end", "date", "age"];
}

/// How the columns of a file are to be understood.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Layout {
    /// For each kind of column, its place in the table.
    pub places: [Option<usize>; Column::NAMES.len()],
    pub decimal: Option<Decimal>,
    /// The sizes of the data's unit and of an hour, in the unit of the model.
    pub unit: OrderedFloat<f64>,
    pub hour: Option<OrderedFloat<f64>>,
    pub unit_word: String,
    pub codes: Option<Codes>,
}

impl Layout {
    pub fn place(&self, column: Column) -> Option<usize> {
        self.places[column as usize]
    }
}

pub struct RecordReader<'a> {
    pub layout: &'a Layout,
    pub table: &'a DataTable,
    pub groups: &'a [u32],
    pub dates: &'a Dates,
    /// The end of the observation, in seconds.
    pub until: Option<f64>,
}

type Read<T> = Result<T, TableError>;

impl RecordReader<'_> {
    pub fn data_set(&self, name: &str, span: Span) -> Read<DataSet> {
        let words = self.words_place().map_or(String::new(), |place| self.table.names[place].clone());
        let mut data = DataSet::new(self.layout.unit.0, Some((name.to_owned(), words, span)));
        (data.has_assets, data.has_codes) = (self.has(Column::Asset), self.layout.codes.is_some());
        data.records.reserve(self.table.rows.len());
        let assets = self.assets()?;
        if self.has(Column::Time) {
            self.add_times(&mut data, &assets)?;
        } else if self.has(Column::Start) {
            self.add_periods(&mut data, &assets)?;
        } else {
            self.add_log(&mut data, &assets)?;
        }
        Ok(data)
    }

    fn has(&self, column: Column) -> bool {
        self.layout.place(column).is_some()
    }

    fn words_place(&self) -> Option<usize> {
        self.layout.place(Column::Event).or(self.layout.place(Column::State))
    }

    fn problem(&self, column: Column, position: usize, message: impl Into<String>) -> TableError {
        self.table.problem(self.layout.place(column).unwrap_or_default(), position, message)
    }

    fn cell(&self, column: Column, position: usize) -> &DataCell {
        self.layout.place(column).map_or(&DataCell::Empty, |place| &self.table.columns[place][position])
    }

    fn empty(&self, column: Column, position: usize) -> TableError {
        self.problem(column, position, "the cell is empty")
    }

    fn text(&self, place: usize, position: usize) -> Read<std::borrow::Cow<'_, str>> {
        match &self.table.columns[place][position] {
            DataCell::Empty => Err(self.table.problem(place, position, "the cell is empty")),
            cell if let Some(what) = cell.other_kind() => {
                Err(self.table.problem(place, position, format!("this is {what}")))
            }
            cell => Ok(cell.text()),
        }
    }

    /// The assets are numbered in the order in which they appear.
    fn assets(&self) -> Read<Vec<u32>> {
        let Some(place) = self.layout.place(Column::Asset) else { return Ok(vec![0; self.table.rows.len()]) };
        let mut numbers = FxHashMap::default();
        let number = |position: usize| {
            let next = numbers.len() as u32;
            Ok(*numbers.entry(self.text(place, position)?.to_lowercase()).or_insert(next))
        };
        (0..self.table.rows.len()).map(number).collect()
    }

    /// The place of the word of a row, which is `default` if the file has no column of words.
    fn word(&self, data: &mut DataSet, position: usize, default: &str) -> Read<usize> {
        let Some(place) = self.words_place() else { return Ok(data.word(default, event_of)) };
        match &self.layout.codes {
            Some(codes) if self.table.columns[place][position] == DataCell::Empty && codes.meaning("").is_some() => {
                Ok(data.word("", |word| codes.meaning(word)))
            }
            Some(codes) => Ok(data.word(&self.text(place, position)?, |word| codes.meaning(word))),
            None => Ok(data.word(&self.text(place, position)?, event_of)),
        }
    }

    /// Times are in the unit of the model. An empty cell, and each cell of a column that is not there, is nothing.
    fn numbers(&self, column: Column) -> Read<impl Fn(usize) -> Option<f64> + use<>> {
        let numbers = self.layout.place(column).map(|place| self.checked_numbers(column, place)).transpose()?;
        Ok(move |position: usize| numbers.as_ref().and_then(|numbers| numbers[position]))
    }

    fn checked_numbers(&self, column: Column, place: usize) -> Read<Vec<Option<f64>>> {
        let Layout { decimal, unit, hour, unit_word, .. } = self.layout;
        let durations = || Some((self.table.durations(place, *hour == Some(*unit))?, hour.as_ref()?.0));
        let (numbers, unit) = match column {
            Column::Count => (self.table.numbers(place, *decimal, &[])?, 1.0),
            _ if let Some(durations) = durations() => durations,
            _ => (self.table.numbers(place, *decimal, &[unit_word])?, unit.0),
        };
        let fault = |number: f64| match number {
            ..0.0 => Some("is negative"),
            f64::INFINITY if column == Column::Upper => None,
            _ if !(number * unit).is_finite() || number > 1e100 => Some("is too large"),
            _ if column == Column::Count && number.fract() != 0.0 => Some("is not a whole number"),
            _ => None,
        };
        if let Some((position, fault)) =
            numbers.iter().enumerate().find_map(|(position, number)| Some((position, fault((*number)?)?)))
        {
            return Err(self.problem(column, position, format!("`{}` {fault}", self.cell(column, position).text())));
        }
        Ok(numbers.into_iter().map(|number| number.map(|number| number * unit + 0.0)).collect())
    }

    /// The dates of a column in seconds, none of which is after the end of the observation.
    fn moments(&self, column: Column) -> Read<Vec<Option<f64>>> {
        let moments = self.dates.read(self.table, self.layout.place(column).unwrap_or_default())?;
        let Some(late) = moments.iter().position(|&moment| self.until.is_some() && moment > self.until) else {
            return Ok(moments);
        };
        let problem = self.problem(column, late, format!("`{}` is after `until`", self.cell(column, late).text()));
        Err(problem.help("correct the date, or move `until`; without a time of day, that is the start of its day"))
    }

    fn time_of(&self, seconds: f64) -> f64 {
        seconds / SECONDS_PER_HOUR * self.layout.hour.map_or(1.0, |hour| hour.0)
    }

    fn count(&self, counts: impl Fn(usize) -> Option<f64>, position: usize) -> Read<f64> {
        if self.has(Column::Count) {
            counts(position).ok_or_else(|| self.empty(Column::Count, position))
        } else {
            Ok(1.0)
        }
    }

    fn record(&self, position: usize, time: f64, word: usize, asset: u32) -> Record {
        let (place, group) = (RowLocation::Row(self.table.rows[position]), self.groups[position]);
        Record { time, upper: None, word, entry: 0.0, count: 1.0, asset, group, place }
    }

    fn add_times(&self, data: &mut DataSet, assets: &[u32]) -> Read<()> {
        let [times, counts, uppers, entries] =
            [Column::Time, Column::Count, Column::Upper, Column::Entry].map(|own| self.numbers(own));
        let (times, counts, uppers, entries) = (times?, counts?, uppers?, entries?);
        for (position, &asset) in assets.iter().enumerate() {
            let (upper, entry) = (uppers(position), entries(position).unwrap_or(0.0));
            // An interval without an end is one that the unit outlived.
            let has_survived = self.has(Column::Upper) && upper.is_none_or(f64::is_infinite);
            let word = self.word(data, position, if has_survived { "survived" } else { "failed" })?;
            let count = self.count(&counts, position)?;
            let Some(time) = times(position).or(upper.filter(|upper| upper.is_finite()).map(|_| entry)) else {
                let is_first = data.has_assets && !assets[..position].contains(&asset);
                let help = "if this is the first event of its asset, with no run before it, leave such rows out with `where: has(row.…)`";
                return Err(TableError {
                    help: is_first.then(|| help.to_owned()),
                    ..self.empty(Column::Time, position)
                });
            };
            data.records.extend((count > 0.0).then_some(Record {
                upper,
                entry,
                count,
                ..self.record(position, time, word, asset)
            }));
        }
        Ok(())
    }

    /// Each row is a life from one date to another. Those of an asset are put in order, and must not overlap.
    fn add_periods(&self, data: &mut DataSet, assets: &[u32]) -> Read<()> {
        let (starts, ends, counts) =
            (self.moments(Column::Start)?, self.moments(Column::End)?, self.numbers(Column::Count)?);
        let mut periods = Vec::with_capacity(assets.len());
        for (position, &asset) in assets.iter().enumerate() {
            let start = starts[position].ok_or_else(|| self.empty(Column::Start, position))?;
            let Some(end) = ends[position].or(self.until) else {
                let help = "if the unit still ran, say when the observation ended, as in `until: \"2024-12-31\"`";
                return Err(self.empty(Column::End, position).help(help));
            };
            if end < start {
                let [start, end] = [Column::Start, Column::End].map(|own| self.cell(own, position).text());
                return Err(self.problem(Column::End, position, format!("`{end}` is before the start, `{start}`")));
            }
            let word = match ends[position] {
                None if !self.has(Column::State) => self.word_of_survivor(data, position)?,
                _ => self.word(data, position, "failed")?,
            };
            let record = Record {
                count: self.count(&counts, position)?,
                ..self.record(position, self.time_of(end - start), word, asset)
            };
            periods.extend((record.count > 0.0).then_some(([start, end].map(OrderedFloat), position, record)));
        }
        if data.has_assets {
            periods.sort_by_key(|(period, _, record)| (record.asset, *period));
            if let Some([earlier, later]) =
                periods.array_windows().find(|[a, b]| a.2.asset == b.2.asset && b.0[0] < a.0[1])
            {
                let message =
                    format!("this begins before the same asset's run in row {} has ended", self.table.rows[earlier.1]);
                return Err(self.problem(Column::Start, later.1, message));
            }
        }
        data.records.extend(periods.into_iter().map(|(.., record)| record));
        Ok(())
    }

    /// A row without an end still ran, unless its event says plainly that it failed.
    fn word_of_survivor(&self, data: &mut DataSet, position: usize) -> Read<usize> {
        let event = self.cell(Column::Event, position).text();
        let ending = self.layout.codes.as_ref().map_or_else(|| event_of(&event), |codes| codes.listed(&event));
        if ending.is_some_and(|ending| ending != LifeEnding::Survived) {
            return Err(self.problem(
                Column::End,
                position,
                format!("the cell is empty, but `{event}` says that the unit failed"),
            ));
        }
        Ok(data.still_running())
    }

    /// Each row is an event of an asset, at a date or at an age. A run goes by the event that ends it, and a stay by
    /// the state with which it begins.
    fn add_log(&self, data: &mut DataSet, assets: &[u32]) -> Read<()> {
        let (is_dated, has_states) = (self.has(Column::Date), self.has(Column::State));
        let column = if is_dated { Column::Date } else { Column::Age };
        let moments =
            if is_dated { self.moments(column)? } else { (0..assets.len()).map(self.numbers(column)?).collect() };
        let mut events = Vec::with_capacity(assets.len());
        for (position, &asset) in assets.iter().enumerate() {
            let moment = moments[position].ok_or_else(|| self.empty(column, position))?;
            events.push(Event { asset, moment, position, word: self.word(data, position, "failed")? });
        }
        // Of two events at one moment, a failure ends the run. The other starts the clock, if that has yet to start.
        let is_failure =
            |event: &Event| !has_states && data.endings[event.word].is_some_and(|own| own != LifeEnding::Survived);
        events.sort_unstable_by_key(|event| {
            (event.asset, OrderedFloat(event.moment), !is_failure(event), event.position)
        });
        for history in events.chunk_by_mut(|a, b| a.asset == b.asset).filter(|_| is_dated) {
            let first = history
                .iter()
                .take_while(|event| event.moment == history[0].moment)
                .position(|event| !is_failure(event));
            history.swap(0, first.unwrap_or(0));
        }
        let length = |from: f64, to: f64| if is_dated { self.time_of(to - from) } else { to - from };
        for history in events.chunk_by(|a, b| a.asset == b.asset) {
            let mut add = |event: &Event, time: f64| {
                data.records.push(self.record(event.position, time, event.word, event.asset))
            };
            if !is_dated && !has_states {
                add(&history[0], history[0].moment);
            }
            for [before, after] in history.array_windows() {
                add(if has_states { before } else { after }, length(before.moment, after.moment));
            }
            let last = history[history.len() - 1];
            match self.until {
                until if has_states => add(&last, length(last.moment, until.unwrap_or(last.moment))),
                Some(until) => {
                    let word = data.still_running();
                    data.records.push(self.record(last.position, length(last.moment, until), word, last.asset));
                }
                None => {}
            }
        }
        if data.records.is_empty() {
            let problem = self.problem(
                Column::Asset,
                0,
                "each asset has just one row, which starts its clock, so there is no run",
            );
            return Err(problem.help("if each row is a life, name its dates with `start` and `end`"));
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Event {
    asset: u32,
    moment: f64,
    position: usize,
    word: usize,
}
