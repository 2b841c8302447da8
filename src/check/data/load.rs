//! `load`: its arguments, and the file that they describe. `records` turns the rows of that file into a data set.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use ordered_float::OrderedFloat;
use rustc_hash::FxHashMap;

use super::DataSet;
use super::event_flags::{is_flag, says_one_is_failure};
use super::events::Codes;
use super::records::{Column, Layout, RecordReader};
use crate::check::scope::Context;
use crate::check::values::arguments::{Arguments, Call};
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, all};
use crate::ir::Dimension;
use crate::ir::quantities::Quantity;
use crate::source::table::{self, DataTable, DateOrder, Dates, Decimal, TableRequest};
use crate::source::{Diagnostic, Span, disk};
use crate::syntax::tree::Expr;

const OPTIONS: [&str; 9] = ["unit", "decimal", "sheet", "encoding", "failed", "survived", "where", "until", "dates"];

/// For each argument that says where the times are: the arguments that it needs, and those that it cannot have.
const TIME_ARGUMENTS: [(&str, &[&str], &[&str]); 4] = [
    ("time", &["unit"], &["start", "end", "date", "age", "until", "dates"]),
    ("start", &["end"], &["date", "age", "upper", "entry"]),
    ("date", &["asset"], &["end", "age", "upper", "entry", "count"]),
    ("age", &["asset", "unit"], &["end", "upper", "entry", "count", "until", "dates"]),
];

/// What has been loaded, so that a sweep reads each file once.
#[derive(Default)]
pub struct Loaded {
    /// Only files with a row filter are kept, since a filter must see the rows again.
    files: FxHashMap<FileKey, Rc<File>>,
    /// With the groups of rows that pass the filter.
    sets: FxHashMap<(LoadKey, Option<Vec<bool>>), Checked<usize>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct FileKey {
    path: PathBuf,
    request: TableRequest,
    decimal: Option<Decimal>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct LoadKey {
    file: FileKey,
    layout: Layout,
    order: Option<DateOrder>,
    until: Option<String>,
}

struct File {
    table: DataTable,
    /// For each row, its group: the rows that are alike in all the columns that the model may name after `row.`.
    groups: Vec<u32>,
    /// The place among the checker's tables of one that has a row for each group.
    group_table: usize,
}

impl<'a> Checker<'a> {
    pub fn load(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &[&Column::NAMES[..], &OPTIONS].concat())?;
        let written = self.require_times(call, &arguments)?;
        let (name, path) = self.path_of(written, context)?;
        let key = self.load_key(path, &arguments, context)?;
        let (mut file, mut passing) = (None, None);
        if let Some(filter) = arguments.get("where") {
            let read = self.read_file(&key.file, &name, written.span)?;
            self.data.loaded.files.insert(key.file.clone(), read.clone());
            passing = Some(self.passing_groups(read.group_table, filter, context)?);
            file = Some(read);
        }
        let key = (key, passing);
        if !self.data.loaded.sets.contains_key(&key) {
            let file = file.map_or_else(|| self.read_file(&key.0.file, &name, written.span), Ok);
            let data = file.and_then(|file| self.data_set(&key, &file, (&name, written.span), &arguments));
            let place = data.map(|data| {
                self.data.sets.push(data);
                self.data.sets.len() - 1
            });
            self.data.loaded.sets.insert(key.clone(), place);
        }
        self.data.loaded.sets[&key].map(Value::Data)
    }

    /// Checks that the arguments go together, and gives the one that names the file.
    fn require_times(&mut self, call: &Call<'a>, arguments: &Arguments<'a>) -> Checked<&'a Expr> {
        let has = |name: &&&str| arguments.get(name).is_some();
        let found = TIME_ARGUMENTS.iter().find(|(name, ..)| has(&name));
        let (&[file], Some(&(name, needs, excludes))) =
            (&arguments.unnamed[..], found.filter(|own| own.0 != "time" || has(&&"unit")))
        else {
            let error = Diagnostic::error(call.span, "`load` needs a file, the column with the times, and their unit");
            return self.fail(error.help(match has(&&"end") {
                true => "with `end`, name the column of the dates at which the lives began as `start`",
                false => "write `load(\"pumps.csv\", time: \"hours\", event: \"failed\", unit: h)`",
            }));
        };
        if let Some(lacking) = needs.iter().find(|need| !has(need)) {
            return self.fail(Diagnostic::error(call.span, format!("with `{name}`, `load` also needs `{lacking}`")));
        } else if let Some((other, _)) = arguments.named.iter().find(|(other, _)| excludes.contains(&&*other.text)) {
            return self.fail(Diagnostic::error(other.span, format!("`{}` does not go with `{name}`", other.text)));
        } else if let (Some(_), Some(state)) = (arguments.get("event"), arguments.get("state")) {
            return self.fail(Diagnostic::error(state.span, "a data set has either events or states"));
        }
        Ok(file)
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
        Ok((TableRequest { sheet: sheet?, encoding: encoding?, ..TableRequest::default() }, decimal))
    }

    fn optional_text(&mut self, written: Option<&'a Expr>, context: &Context<'a>) -> Checked<Option<String>> {
        written.map(|written| Ok(self.text_value(written, context)?.0)).transpose()
    }

    fn load_key(&mut self, path: PathBuf, arguments: &Arguments<'a>, context: &Context<'a>) -> Checked<LoadKey> {
        let texts = all(Column::NAMES.map(|name| self.optional_text(arguments.get(name), context)));
        let [until, order] = ["until", "dates"].map(|name| self.optional_text(arguments.get(name), context));
        let ((mut request, decimal), mut texts) = (self.reading_options(arguments, context)?, texts?);
        let places = std::array::from_fn(|column| {
            request.columns.push(texts[column].take()?);
            Some(request.columns.len() - 1)
        });
        request.optional = self.field_names();
        let order = order?.zip(arguments.get("dates")).map(|(text, written)| {
            let order = DateOrder::ALL.into_iter().find(|&(name, _)| name == text).map(|(_, order)| order);
            order.ok_or_else(|| {
                self.report(Diagnostic::error(
                    written.span,
                    "`dates` is \"day first\", \"month first\" or \"year first\"",
                ))
            })
        });
        let hour = self.unit_size("h").map(|size| OrderedFloat(size.value()));
        let (unit, unit_word) = match (arguments.get("unit"), hour) {
            (Some(unit), _) => (self.unit_of_data(unit, context)?.into(), self.text(unit.span)),
            (None, hour) => (hour.unwrap_or(1.0.into()), String::new()),
        };
        let layout = Layout { places, decimal, unit, unit_word, hour, codes: self.codes(arguments, context)? };
        Ok(LoadKey { file: FileKey { path, request, decimal }, layout, order: order.transpose()?, until: until? })
    }

    fn unit_of_data(&mut self, unit: &'a Expr, context: &Context<'a>) -> Checked<f64> {
        if let Some(size) = unit.as_name().and_then(|word| self.unit_size(&word.text)) {
            return Ok(size.value());
        }
        let number = self.quantity(unit, Dimension::TIME, context)?;
        let size = self.known_value(number, "the unit", context)?.value();
        Quantity::Interval.validate(size, unit.span).map_err(|mistake| self.report(mistake))
    }

    fn read_file(&mut self, key: &FileKey, name: &str, span: Span) -> Checked<Rc<File>> {
        if let Some(known) = self.data.loaded.files.get(key) {
            return Ok(known.clone());
        }
        let table = table::read(&self.sources.disk, &key.path, &key.request)
            .map_err(|problem| self.report(problem.in_file(name, span)))?;
        let optional = key.request.columns.len()..table.columns.len();
        let (groups, firsts) = table.groups(optional.clone());
        let group_table = self.add_table(name.to_owned(), table.part(&firsts, optional), key.decimal);
        Ok(Rc::new(File { table, groups, group_table }))
    }

    /// The value of an expression in `row` for some rows of a table. It stops at the first mistake.
    pub(super) fn for_rows(
        &mut self,
        table: usize,
        rows: impl Iterator<Item = usize>,
        context: &Context<'a>,
        mut number: impl FnMut(&mut Self, &Context<'a>) -> Checked<Number>,
    ) -> Checked<Vec<f64>> {
        let name = "row".into();
        rows.map(|row| {
            let own = number(self, &context.with_local(&name, Value::Row(table, row)))?;
            self.spend(1.0, own.span)?;
            Ok(self.known_value(own, "a value for a row of data", context)?.value())
        })
        .collect()
    }

    fn passing_groups(&mut self, table: usize, filter: &'a Expr, context: &Context<'a>) -> Checked<Vec<bool>> {
        let truths = self.for_rows(table, 0..self.tables.row_count(table), context, |checker, context| {
            Ok(Number { id: checker.condition(filter, context)?, dimension: Dimension::PLAIN, span: filter.span })
        })?;
        if !truths.contains(&1.0) {
            return self.fail(Diagnostic::error(filter.span, "no row of the file passes this filter"));
        }
        Ok(truths.into_iter().map(|truth| truth == 1.0).collect())
    }

    fn data_set(
        &mut self,
        (key, passing): &(LoadKey, Option<Vec<bool>>),
        file: &File,
        (name, span): (&str, Span),
        arguments: &Arguments<'a>,
    ) -> Checked<DataSet> {
        let (layout, whole) = (&key.layout, &file.table);
        let date_columns: Vec<usize> =
            [Column::Start, Column::End, Column::Date].into_iter().filter_map(|own| layout.place(own)).collect();
        if layout.hour.is_none() && !date_columns.is_empty() {
            return self
                .fail(Diagnostic::error(span, "dates give times in hours, but this model has a unit of its own"));
        }
        let dates =
            Dates::of(whole, &date_columns, key.order).map_err(|problem| self.report(problem.in_file(name, span)))?;
        if let Some(doubt) = dates.warning.clone() {
            let Diagnostic { message, help, .. } = doubt.in_file(name, span);
            self.report(Diagnostic::warning(span, message).maybe_help(help));
        }
        let until = key.until.as_ref().zip(arguments.get("until")).map(|(text, written)| {
            let error = Diagnostic::error(written.span, format!("`{text}` is no date, or leaves day and month open"));
            dates.parse(text).ok_or_else(|| self.report(error.help("write it as \"2024-12-31\"")))
        });
        let kept = passing.as_ref().map(|passing| {
            let positions: Vec<usize> =
                (0..whole.rows.len()).filter(|&position| passing[file.groups[position] as usize]).collect();
            let groups: Vec<u32> = positions.iter().map(|&position| file.groups[position]).collect();
            (whole.part(&positions, 0..key.file.request.columns.len()), groups)
        });
        let (table, groups) = kept.as_ref().map_or((whole, &file.groups), |(table, groups)| (table, groups));
        let reader = RecordReader { layout, table, groups, dates: &dates, until: until.transpose()? };
        let mut data = reader.data_set(name, span).map_err(|problem| self.report(problem.in_file(name, span)))?;
        data.group_table = Some(file.group_table);
        match &layout.codes {
            Some(codes) => self.warn_of_unused_codes(codes, whole, layout, arguments),
            None => self.warn_of_unclear_flags(layout, whole, &mut data, arguments),
        }
        Ok(data)
    }

    /// A misspelt code would put its rows among the `rest`.
    fn warn_of_unused_codes(&mut self, codes: &Codes, table: &DataTable, layout: &Layout, arguments: &Arguments<'a>) {
        let Some(place) = layout.place(Column::Event) else { return };
        for (argument, code) in codes.unused(&table.columns[place]) {
            let span = arguments.get(argument).map(|written| written.span);
            let message = format!("no row has the code `{code}` in the column `{}`", table.names[place]);
            span.into_iter().for_each(|span| _ = self.report(Diagnostic::warning(span, message.clone())));
        }
    }

    /// Some tools mark the survivors with a 1. In a column of states that matters only if they are used as lives.
    fn warn_of_unclear_flags(
        &mut self,
        layout: &Layout,
        table: &DataTable,
        data: &mut DataSet,
        arguments: &Arguments<'a>,
    ) {
        let place = layout.place(Column::Event).or(layout.place(Column::State));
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
        if layout.place(Column::Event).is_some() {
            self.report(warning);
        } else {
            data.warning = Some(warning);
        }
    }
}
