//! `load`: a data set from a file.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::event_flags::{is_flag, says_one_is_failure};
use super::{DataSet, Record};
use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::{Arguments, Call};
use crate::check::{Checked, Checker, all};
use crate::ir::Dimension;
use crate::ir::fit::RowLocation;
use crate::ir::quantities::Quantity;
use crate::source::table::{self, DataCell, DataTable, Decimal, TableError, TableRequest};
use crate::source::{Diagnostic, Span, disk};
use crate::syntax::tree::Expr;

const COLUMNS: [&str; 7] = ["time", "event", "state", "count", "upper", "entry", "asset"];
const OPTIONS: [&str; 4] = ["unit", "decimal", "sheet", "encoding"];
const TIME: usize = 0;
const EVENT: usize = 1;
const STATE: usize = 2;
const COUNT: usize = 3;
const UPPER: usize = 4;
const ENTRY: usize = 5;
const ASSET: usize = 6;

/// Everything that decides what a `load` gives, so that a sweep reads the file once.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct LoadKey {
    path: PathBuf,
    request: TableRequest,
    /// For each of [`COLUMNS`], its place in the request.
    places: [Option<usize>; 7],
    decimal: Option<Decimal>,
    unit: ordered_float::OrderedFloat<f64>,
    unit_word: String,
}

impl<'a> Checker<'a> {
    pub fn load(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &[&COLUMNS[..], &OPTIONS].concat())?;
        let (&[file], Some(_), Some(unit)) = (&arguments.unnamed[..], arguments.get("time"), arguments.get("unit"))
        else {
            let error = Diagnostic::error(call.span, "`load` needs a file, the column with the times, and their unit");
            return self.fail(error.help("write `load(\"pumps.csv\", time: \"hours\", event: \"failed\", unit: h)`"));
        };
        let (written, path) = self.path_of(file, context)?;
        let loading = self.loading(path, &arguments, unit, context)?;
        if let Some(known) = self.data.loaded.get(&loading) {
            return known.map(Value::Data);
        }
        let read = table::read(&self.sources.disk, &loading.path, &loading.request)
            .and_then(|table| Ok((loading.data_set(&table, &written, file.span)?, table)));
        let data = match read {
            Ok((mut data, table)) => {
                self.warn_of_unclear_flags(&loading, &table, &mut data, &arguments);
                self.data.sets.push(data);
                Ok(self.data.sets.len() - 1)
            }
            Err(problem) => self.fail(problem.in_file(&written, file.span)),
        };
        self.data.loaded.entry(loading).or_insert(data).map(Value::Data)
    }

    /// A path as it is written, and the file that it means.
    pub fn path_of(&mut self, file: &'a Expr, context: &Context<'a>) -> Checked<(String, PathBuf)> {
        let (written, span) = self.text_value(file, context)?;
        let is_setting = self.sources.name(span.file).starts_with("--set ");
        let path =
            disk::resolve(Path::new(self.sources.name(if is_setting { file.span.file } else { span.file })), &written);
        Ok((written, path))
    }

    /// The options that `load` and `table` share. The request has no columns yet.
    pub fn reading_options(
        &mut self,
        arguments: &Arguments<'a>,
        context: &Context<'a>,
    ) -> Checked<(TableRequest, Option<Decimal>)> {
        let [decimal, sheet, encoding] =
            ["decimal", "sheet", "encoding"].map(|name| self.optional_text(arguments.get(name), context));
        let decimal = match (decimal?.as_deref(), arguments.get("decimal")) {
            (Some("."), _) => Some(Decimal::Point),
            (Some(","), _) => Some(Decimal::Comma),
            (_, Some(written)) => return self.fail(Diagnostic::error(written.span, "`decimal` is \".\" or \",\"")),
            _ => None,
        };
        Ok((TableRequest { columns: Vec::new(), sheet: sheet?, encoding: encoding? }, decimal))
    }

    fn optional_text(&mut self, written: Option<&'a Expr>, context: &Context<'a>) -> Checked<Option<String>> {
        written.map(|written| Ok(self.text_value(written, context)?.0)).transpose()
    }

    fn loading(
        &mut self,
        path: PathBuf,
        arguments: &Arguments<'a>,
        unit: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<LoadKey> {
        let texts = all(COLUMNS.map(|name| self.optional_text(arguments.get(name), context)));
        let ((mut request, decimal), mut texts) = (self.reading_options(arguments, context)?, texts?);
        if let (Some(_), Some(state)) = (arguments.get("event"), arguments.get("state")) {
            return self.fail(Diagnostic::error(state.span, "a data set has either events or states"));
        }

        let places = std::array::from_fn(|column| {
            request.columns.push(texts[column].take()?);
            Some(request.columns.len() - 1)
        });
        let size = match unit.as_name().and_then(|word| self.unit_size(&word.text)) {
            Some(size) => size.value(),
            None => {
                let number = self.quantity(unit, Dimension::TIME, context)?;
                let size = self.known_value(number, "the unit", context)?.value();
                Quantity::Interval.validate(size, unit.span).map_err(|mistake| self.report(mistake))?
            }
        };
        Ok(LoadKey { path, request, places, decimal, unit: size.into(), unit_word: self.text(unit.span) })
    }

    /// Some tools mark the survivors with a 1. In a column of states that matters only if they are used as lives.
    fn warn_of_unclear_flags(
        &mut self,
        loading: &LoadKey,
        table: &DataTable,
        data: &mut DataSet,
        arguments: &Arguments<'a>,
    ) {
        let place = loading.places[EVENT].or(loading.places[STATE]);
        let Some((place, written)) = place.zip(arguments.get("event").or(arguments.get("state"))) else { return };
        let name = &table.names[place];
        if says_one_is_failure(name) || !data.words.iter().any(|word| is_flag(word)) {
            return;
        }
        let message = format!("1, true and yes mean that a unit failed, also in a column called `{name}`");
        let warning = Diagnostic::warning(written.span, message).help(
            "if they mark the survivors here, the results are wrong: write `failed` and `survived` in the file; \
            if they mark the failures, call the column `failed`",
        );
        if loading.places[EVENT].is_some() {
            self.report(warning);
        } else {
            data.warning = Some(warning);
        }
    }
}

impl LoadKey {
    /// The numbers of a column that is there. An empty cell is nothing.
    fn numbers(&self, table: &DataTable, column: usize) -> Result<Option<Vec<Option<f64>>>, TableError> {
        let Some(place) = self.places[column] else { return Ok(None) };
        let units = if column == COUNT { &[][..] } else { &[&*self.unit_word] };
        let numbers = table.numbers(place, self.decimal, units)?;
        let fault = |number: f64| match number {
            ..0.0 => Some("is negative"),
            f64::INFINITY if column == UPPER => None,
            _ if !(number * self.unit.0).is_finite() || number > 1e100 => Some("is too large"),
            _ if column == COUNT && number.fract() != 0.0 => Some("is not a whole number"),
            _ => None,
        };
        if let Some((position, fault)) =
            numbers.iter().enumerate().find_map(|(position, number)| Some((position, fault((*number)?)?)))
        {
            return Err(table.problem(place, position, format!("`{}` {fault}", table.columns[place][position].text())));
        }
        let unit = if column == COUNT { 1.0 } else { self.unit.0 };
        Ok(Some(numbers.into_iter().map(|number| number.map(|number| number * unit + 0.0)).collect()))
    }

    fn data_set(&self, table: &DataTable, name: &str, span: Span) -> Result<DataSet, TableError> {
        let [times, counts, uppers, entries] = [TIME, COUNT, UPPER, ENTRY].map(|column| self.numbers(table, column));
        let (times, counts, uppers, entries) = (times?, counts?, uppers?, entries?);
        let words = self.places[EVENT].or(self.places[STATE]);
        let mut data = DataSet::new(
            self.unit.0,
            Some((name.to_owned(), words.map_or(String::new(), |place| table.names[place].clone()), span)),
        );
        let mut assets = FxHashMap::default();
        data.records.reserve(table.rows.len());
        for (position, &row) in table.rows.iter().enumerate() {
            let at = |numbers: &Option<Vec<Option<f64>>>| numbers.as_ref().and_then(|numbers| numbers[position]);
            let empty =
                |column: usize| table.problem(self.places[column].unwrap_or_default(), position, "the cell is empty");
            let text = |place: usize| match &table.columns[place][position] {
                DataCell::Empty => Err(table.problem(place, position, "the cell is empty")),
                DataCell::Other(what) => Err(table.problem(place, position, format!("this is {what}"))),
                cell => Ok(cell.text()),
            };
            let (upper, entry) = (at(&uppers), at(&entries).unwrap_or(0.0));
            let word = match words {
                Some(place) => data.word(&text(place)?),
                // An interval without an end is one that the unit outlived.
                None => data.word(if uppers.is_some() && upper.is_none_or(f64::is_infinite) {
                    "survived"
                } else {
                    "failed"
                }),
            };
            let asset = self.places[ASSET].map(text).transpose()?.map_or(0, |name| {
                let next = assets.len() as u32;
                *assets.entry(name.to_lowercase()).or_insert(next)
            });
            let count = if counts.is_some() { at(&counts).ok_or_else(|| empty(COUNT))? } else { 1.0 };
            let time =
                at(&times).or(upper.filter(|upper| upper.is_finite()).map(|_| entry)).ok_or_else(|| empty(TIME))?;
            data.records.extend((count > 0.0).then_some(Record {
                time,
                upper,
                word,
                entry,
                count,
                asset,
                place: RowLocation::Row(row),
            }));
        }
        Ok(data)
    }
}
