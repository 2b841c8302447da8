//! `table` and `has`: the rows of a parts list as values.
//!
//! A column holds numbers if every cell that is not empty does. Any other holds text, and using one of its cells as a
//! number is an error that names the first cell which is none.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use super::scope::Context;
use super::values::Value;
use super::values::arguments::Call;
use super::values::text::{Text, folded};
use super::{Checked, Checker};
use crate::ir::{Dimension, ExprId};
use crate::numeric::Estimate;
use crate::source::table::{self, DataCell, DataTable, Decimal, TableError, TableRequest};
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Infix, Name};
use crate::syntax::walk::{Role, Visitor, walk};
use crate::syntax::{unit_meant_by, written_name};

/// A message names at most this many of the cells that were read at its place.
const MAX_CELLS_SHOWN: usize = 2;

#[derive(Clone, Copy, Debug)]
pub struct CellPlace {
    table: usize,
    column: usize,
    /// Its position among the rows of data.
    row: usize,
}

#[derive(Default)]
pub struct Tables {
    all: Vec<PartsList>,
    field_names: Option<Vec<String>>,
    /// So that a sweep reads each file once.
    known: FxHashMap<(PathBuf, TableRequest, Option<Decimal>), Checked<usize>>,
    /// The cell that each number was read from.
    origins: FxHashMap<ExprId, CellPlace>,
    /// The cell that was last read at each place in the model.
    last_read: FxHashMap<Span, CellPlace>,
}

struct PartsList {
    /// The path as it is written.
    name: String,
    /// Only the columns that the model names.
    data: DataTable,
    columns: Vec<Column>,
    places: FxHashMap<Arc<str>, Option<usize>>,
    rows: Rc<[Value]>,
}

struct Column {
    numbers: Result<Vec<Option<(Estimate, Dimension)>>, TableError>,
    /// The rows that have each value, once a filter has asked for them.
    rows_by_value: Option<FxHashMap<CellKey, Vec<usize>>>,
}

#[derive(PartialEq, Eq, Hash)]
enum CellKey {
    /// Folded, so that a filter sees the rows that nearly pass, and can warn of them.
    Text(String),
    Number(u64),
}

/// Collects every name that follows a dot, any of which may be a column.
#[derive(Default)]
struct FieldNames(std::collections::BTreeSet<String>);

impl<'a> Visitor<'a> for FieldNames {
    fn name(&mut self, name: &'a Name, role: Role<'a>) {
        self.0.extend(matches!(role, Role::Field(_)).then(|| name.text.to_string()));
    }
}

impl PartsList {
    /// On one line and in NFC, so that it can stand in a name.
    fn text(&self, column: usize, row: usize) -> Arc<str> {
        let text = self.data.columns[column][row].text();
        if text.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic()) {
            return text.into();
        }
        let words =
            text.split(|letter: char| letter.is_control() || letter.is_whitespace()).filter(|word| !word.is_empty());
        words.collect::<Vec<_>>().join(" ").nfc().collect::<String>().into()
    }

    fn key(&self, column: usize, row: usize) -> Option<CellKey> {
        match (&self.columns[column].numbers, &self.data.columns[column][row]) {
            (Ok(numbers), _) => numbers[row].map(|(value, _)| CellKey::Number((value.value() + 0.0).to_bits())),
            (_, cell) if *cell == DataCell::Empty || cell.other_kind().is_some() => None,
            _ => Some(CellKey::Text(folded(&self.text(column, row)))),
        }
    }
}

impl Tables {
    /// A row goes by its first cell.
    pub fn name_of_row(&self, table: usize, row: usize) -> String {
        let list = &self.all[table];
        if list.columns.is_empty() { format!("row {}", list.data.rows[row]) } else { list.text(0, row).to_string() }
    }

    pub fn row_count(&self, table: usize) -> usize {
        self.all[table].rows.len()
    }

    /// Every column as a model would name it, with the file that has it.
    pub fn columns(&self) -> Vec<(String, String)> {
        let named = |heading: &String| {
            let plain = heading.to_lowercase().split_whitespace().collect::<Vec<_>>().join("_");
            if written_name(&plain) == plain { plain } else { written_name(heading) }
        };
        let columns = self
            .all
            .iter()
            .flat_map(|list| list.data.headings.iter().map(|own| (named(own), format!("`{own}` in `{}`", list.name))));
        columns.collect()
    }
}

impl<'a> Checker<'a> {
    pub(super) fn table(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["decimal", "sheet", "encoding"])?;
        let [file] = arguments.unnamed[..] else {
            return self
                .fail(Diagnostic::error(call.span, "`table` takes one file").help("write `table(\"parts.csv\")`"));
        };
        let ((name, path), (request, decimal)) =
            (self.path_of(file, context)?, self.reading_options(&arguments, context)?);
        let key = (path, request, decimal);
        if !self.tables.known.contains_key(&key) {
            let guesses = TableRequest { columns: self.field_names(), ..key.1.clone() };
            let found = match table::read_by_guesses(&self.sources.disk, &key.0, &guesses) {
                Ok(data) => Ok(self.add_table(name, data, decimal)),
                Err(problem) => self.fail(problem.in_file(&name, file.span)),
            };
            self.tables.known.insert(key.clone(), found);
        }
        Ok(Value::List(self.tables.all[self.tables.known[&key]?].rows.clone()))
    }

    /// The names that the model may use for columns.
    pub(super) fn field_names(&mut self) -> Vec<String> {
        let find = || {
            let mut names = FieldNames::default();
            self.parsed.files().for_each(|file| walk(&file.statements, &mut names));
            names.0.into_iter().collect()
        };
        self.tables.field_names.get_or_insert_with(find).clone()
    }

    pub(super) fn add_table(&mut self, name: String, data: DataTable, decimal: Option<Decimal>) -> usize {
        let column = |column: usize| {
            let quantities = data.quantities(column, decimal, |word| self.unit_of_cell(word).is_some());
            let quantity = |(number, unit): (f64, &str)| {
                let size = if number.is_normal() {
                    Estimate::from_decimal(&format!("{:e}", number.abs()))
                } else {
                    Estimate::exact(number.abs())
                };
                let (factor, dimension) = self
                    .unit_of_cell(unit)
                    .unwrap_or((Estimate::ONE, if number == 0.0 { Dimension::Any } else { Dimension::PLAIN }));
                (size * factor * Estimate::exact(1.0_f64.copysign(number + 0.0)), dimension)
            };
            Column {
                numbers: quantities.map(|all| all.into_iter().map(|own| own.map(quantity)).collect()),
                rows_by_value: None,
            }
        };
        let (columns, table) = ((0..data.columns.len()).map(column).collect(), self.tables.all.len());
        let rows = (0..data.rows.len()).map(|row| Value::Row(table, row)).collect();
        self.tables.all.push(PartsList { name, data, columns, places: FxHashMap::default(), rows });
        table
    }

    /// As in `h`, `hours`, `/h` or `%`.
    fn unit_of_cell(&self, unit: &str) -> Option<(Estimate, Dimension)> {
        match unit.strip_prefix('/') {
            Some(time) => self
                .unit_of_cell(time.trim_start())
                .map(|(size, dimension)| (Estimate::ONE / size, dimension.raised(-1.0))),
            None if unit == "%" => Some((Estimate::ONE / Estimate::exact(100.0), Dimension::PLAIN)),
            // A single letter after a number is more likely a part of a tag, or a unit of something else.
            None => self.unit_named(unit).or_else(|| self.unit_named(unit_meant_by(unit).filter(|_| unit.len() > 1)?)),
        }
    }

    fn column(&mut self, table: usize, name: &Name) -> Checked<usize> {
        let list = &mut self.tables.all[table];
        let place =
            *list.places.entry(name.text.clone()).or_insert_with(|| table::find_column(&list.data.names, &name.text));
        place.ok_or_else(|| {
            let (list, mut named) = (&self.tables.all[table], self.tables.columns());
            named.retain(|(_, place)| place.ends_with(&format!(" in `{}`", list.name)));
            let help = did_you_mean(&name.text, named.iter().map(|(name, _)| name.trim_matches('`')))
                .unwrap_or_else(|| format!("it has {}", quoted_list(&list.data.headings, "and")).into());
            self.report(
                Diagnostic::error(name.span, format!("`{}` has no column `{}`", list.name, name.text)).help(help),
            )
        })
    }

    /// `row.name`, which stands at `span`.
    pub(super) fn cell(
        &mut self,
        (table, row): (usize, usize),
        name: &Name,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let column = self.column(table, name)?;
        let (list, place) = (&self.tables.all[table], CellPlace { table, column, row });
        if let Some(index) = &mut self.index {
            let describe = || {
                format!(
                    "The column `{}` of `{}`, as in `{}`",
                    list.data.names[column],
                    list.name,
                    list.text(column, row)
                )
            };
            index.cells.entry(name.span).or_insert_with(describe);
        }
        self.tables.last_read.remove(&span);
        let problem = match (&list.data.columns[column][row], &list.columns[column].numbers) {
            (DataCell::Empty, _) => list
                .data
                .problem(column, row, "the cell is empty")
                .help(format!("test for that with `has({})`", self.text(span))),
            (cell, _) if let Some(what) = cell.other_kind() => {
                list.data.problem(column, row, format!("this is {what}"))
            }
            (_, numbers) => {
                let number = numbers.as_ref().ok().and_then(|numbers| numbers[row]);

                self.tables.last_read.insert(span, place);
                let Some((value, dimension)) = number else {
                    return Ok(Value::Text(Rc::new(Text { text: list.text(column, row), span, cell: Some(place) })));
                };
                let id = self.constant(value, span);
                self.tables.origins.insert(id, place);
                return Ok(Value::Number(id, dimension));
            }
        };
        self.fail_if_live(context, problem.in_file(&list.name, span))
    }

    pub(super) fn has(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [cell] = self.exactly(call)?;
        if let ExprKind::Field { base, name } = &cell.ungrouped().kind
            && let Value::Row(table, row) = self.value(base, context)?
        {
            let column = self.column(table, name)?;
            let is_filled = self.tables.all[table].data.columns[column][row] != DataCell::Empty;
            return Ok(Value::Condition(self.exact(f64::from(is_filled), call.span)));
        }
        self.fail(Diagnostic::error(cell.span, "`has` takes a cell of a table, as in `has(row.remark)`"))
    }

    pub(super) fn text_of_cell(&self, number: ExprId) -> Option<Arc<str>> {
        self.tables.origins.get(&number).map(|place| self.tables.all[place.table].text(place.column, place.row))
    }

    /// The error for text that is used as a number, if it comes from a table.
    pub(super) fn not_a_column_of_numbers(&self, text: &Text, span: Span) -> Option<Diagnostic> {
        let list = &self.tables.all[text.cell?.table];
        Some(list.columns[text.cell?.column].numbers.as_ref().err()?.clone().in_file(&list.name, span))
    }

    /// Names the cells that were last read at the places of a diagnostic, unless it names one itself.
    pub(super) fn with_cells(&self, diagnostic: Diagnostic) -> Diagnostic {
        let is_inside = |span: &Span| {
            let holds = |own: Span| {
                own.file == span.file && own.range().start <= span.range().start && span.range().end <= own.range().end
            };
            diagnostic.labels.iter().any(|label| holds(label.span)) && !diagnostic.message.starts_with("in `")
        };
        let mut read: Vec<_> = self.tables.last_read.iter().filter(|(span, _)| is_inside(span)).collect();
        read.sort_by_key(|&(span, _)| *span);
        read.into_iter().take(MAX_CELLS_SHOWN).fold(
            diagnostic,
            |diagnostic, (&span, &CellPlace { table, column, row })| {
                let list = &self.tables.all[table];
                let (text, number, heading) = (list.text(column, row), list.data.rows[row], &list.data.names[column]);
                diagnostic.also(span, format!("`{text}` in `{}`, row {number}, column `{heading}`", list.name))
            },
        )
    }

    /// For a filter `row.column == value` on a whole table, the rows that have that value. Grouping the rows of a table
    /// would otherwise take quadratic time. The filter is still applied to them.
    pub(super) fn rows_that_may_pass(
        &mut self,
        rows: &Rc<[Value]>,
        variable: &Name,
        filter: &'a Expr,
        context: &Context<'a>,
    ) -> Option<Rc<[Value]>> {
        let &Value::Row(table, _) = rows.first()? else { return None };
        let is_variable = |written: &Expr| written.as_name().is_some_and(|name| name.text == variable.text);
        let (name, wanted) = match &filter.ungrouped().kind {
            ExprKind::Chain { first, rest } if rest[0].0 == Infix::And => {
                return self.rows_that_may_pass(rows, variable, first, context);
            }
            ExprKind::Chain { first, rest }
                if rest[0].0 == Infix::Equal && Rc::ptr_eq(rows, &self.tables.all[table].rows) =>
            {
                [(&**first, &rest[0].1), (&rest[0].1, first)].into_iter().find_map(|(cell, other)| {
                    match (&cell.kind, &other.kind) {
                        (_, ExprKind::Field { base, .. }) if base.as_name().is_none() || is_variable(base) => None,
                        (
                            ExprKind::Field { base, name },
                            ExprKind::Name(_) | ExprKind::Text(_) | ExprKind::Field { .. },
                        ) => (is_variable(base) && !is_variable(other)).then_some((name, other)),
                        _ => None,
                    }
                })?
            }
            _ => return None,
        };
        let (column, wanted) = (self.column(table, name).ok()?, self.value(wanted, context).ok()?);
        let key = match (&wanted, &self.tables.all[table].columns[column].numbers) {
            // A number that was computed may be equal within its rounding, so only one from a cell is looked up.
            (Value::Number(id, _), Ok(_)) if self.tables.origins.contains_key(id) => {
                CellKey::Number((self.model.constant(*id)?.value() + 0.0).to_bits())
            }
            (Value::Text(_), Err(_)) => CellKey::Text(folded(&self.text_of(&wanted)?)),
            _ => return None,
        };
        let list = &mut self.tables.all[table];
        if list.columns[column].rows_by_value.is_none() {
            let mut rows_by_value: FxHashMap<CellKey, Vec<usize>> = FxHashMap::default();
            for row in 0..rows.len() {
                rows_by_value.entry(list.key(column, row)?).or_default().push(row);
            }
            list.columns[column].rows_by_value = Some(rows_by_value);
        }
        let passing = list.columns[column].rows_by_value.as_ref()?.get(&key);
        Some(passing.into_iter().flatten().map(|&row| Value::Row(table, row)).collect())
    }
}
