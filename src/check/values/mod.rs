//! The values that expressions have while a model is checked. The modules below check each kind of expression.

pub mod arguments;
pub mod arithmetic;
pub mod build;
pub mod conditions;
pub mod distributions;
pub mod expressions;
pub mod functions;
pub mod lists;
pub mod text;
pub mod uncertainty;
pub mod units;

use std::rc::Rc;

use super::{Checked, Checker};
use crate::ir::{Dimension, Distribution, ExprId, Id, Placed, Process, Table, Variable};
use crate::source::{Diagnostic, Help, Span};

#[derive(Clone, Debug)]
pub enum Value {
    Number(ExprId, Dimension),
    Condition(ExprId),
    List(Rc<[Value]>),
    /// With the dimension of its values.
    Distribution(Id<Distribution>, Dimension),
    Process(Id<Process>),
    /// A named state. As a condition, it holds while the process is in that state.
    State(Id<Variable>, i64),
    /// A node whose outcomes have names: the number of its outcome, and the names.
    Labelled(ExprId, Rc<[std::sync::Arc<str>]>),
    /// Its place among the checker's networks.
    Network(usize),
    /// A component, a system or a gate: its place among the checker's blocks.
    Block(usize),
    /// The places of its events among the checker's common causes.
    Cause(std::ops::Range<usize>),
    Stock,
    /// Its place among the checker's event trees.
    EventTree(usize),
    EndState(Rc<super::system::event_trees::EndState>),
    /// Its place among the checker's data sets.
    Data(usize),
    /// Its place among the checker's fits with factors.
    AcceleratedFit(usize),
    /// What stands for `row` in a call of `under`: the place of its arguments among the checker's, and the call.
    Conditions(usize, Span),
    Table(std::sync::Arc<Table>),
    Text(Rc<text::Text>),
    /// A row of a table from a file: the place of the table among the checker's, and that of the row in it.
    Row(usize, usize),
    /// The place of its scope.
    Instance(usize),
    /// A file that is imported with `as`, and the place of the main scope that it is beside.
    Namespace(crate::source::FileId, usize),
    /// A function or a template, which can only be called.
    Callable,
}

impl From<Table> for Value {
    fn from(table: Table) -> Self {
        Self::Table(table.into())
    }
}

/// A number where it is used.
#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub id: ExprId,
    pub dimension: Dimension,
    pub span: Span,
}

impl Number {
    pub fn placed(self) -> Placed {
        Placed { id: self.id, span: self.span }
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        Self::Number(number.id, number.dimension)
    }
}

impl Checker<'_> {
    /// "a time", "a condition", …
    pub(super) fn describe(&self, value: &Value) -> String {
        match value {
            Value::Number(_, dimension) => return self.describe_dimension(*dimension),
            Value::Condition(_) => "a condition",
            Value::List(_) => "a list",
            Value::Distribution(id, _) if self.data.fits.get(id).is_some_and(|known| known.ln_stretch.is_none()) => {
                "a fit"
            }
            Value::AcceleratedFit(_) => "a fit with factors",
            Value::Distribution(..) => "a distribution",
            Value::Data(_) => "a data set",
            Value::Process(_) => "a process",
            Value::State(..) => "a state",
            Value::Labelled(..) => "a node with named outcomes",
            Value::Network(_) => "a network",
            Value::Block(block) if self.systems.declared.blocks[*block].component().is_some() => "a component",
            Value::Block(_) => "a system or a gate",
            Value::Cause(_) => "a common cause",
            Value::Stock => "a stock",
            Value::EventTree(_) => "an event tree",
            Value::EndState(_) => "an end state",
            Value::Table(table) if matches!(**table, Table::Values(_) | Table::CutSets { .. }) => "a table",
            Value::Table(_) => "a whole report",
            Value::Text(_) => "text",
            Value::Row(..) | Value::Conditions(..) => "a row of a table",
            Value::Instance(_) => "an instance",
            Value::Namespace(..) => "an imported file",
            Value::Callable => "a function or a template",
        }
        .to_owned()
    }

    pub(super) fn mismatch(&self, value: &Value, wanted: &str, span: Span) -> Diagnostic {
        let error = Diagnostic::error(span, format!("this is {}, but {wanted} is needed", self.describe(value)));
        match value {
            Value::AcceleratedFit(_) => {
                error.label(format!("its life in some conditions is `under({}, …)`", self.text(span)))
            }
            _ => error,
        }
    }

    pub(super) fn as_number(&mut self, value: &Value, span: Span) -> Checked<Number> {
        let help = match *value {
            Value::Number(id, dimension) => return Ok(Number { id, dimension, span }),
            Value::Condition(_) | Value::State(..) => {
                let text = self.text(span);
                let help = Help::rewrite("to count it as 1 or 0", &text, format!("count({text})"));
                return self.fail(self.mismatch(value, "a number", span).help(help));
            }
            Value::Distribution(..) | Value::Process(_) | Value::Block(_) => {
                Some("ask for a measure of it, such as its `mttf`".to_owned())
            }
            Value::List(_) => Some("pick one item with `[1]`, or go through them all with `over` or `for`".to_owned()),
            Value::Labelled(_, ref labels) => {
                Some(format!("ask how likely an outcome is, as in `probability({} == {})`", self.text(span), labels[0]))
            }
            Value::Network(_) => Some(format!("its table of probabilities is `marginals({})`", self.text(span))),
            Value::Table(ref table) if matches!(**table, Table::CutSets { .. }) => {
                Some(format!("their number is `count({})`", self.text(span)))
            }
            Value::Data(_) => Some(format!("its table is `survival({})`", self.text(span))),
            Value::Text(ref text) if let Some(error) = self.not_a_column_of_numbers(text, span) => {
                return self.fail(error);
            }
            Value::EndState(_) => Some(format!("how often it is reached is `frequency({})`", self.text(span))),
            Value::Row(..) => Some(format!("name one of its columns, as in `{}.…`", self.text(span))),
            _ => None,
        };
        self.fail(self.mismatch(value, "a number", span).maybe_help(help))
    }

    pub(super) fn as_condition(&mut self, value: &Value, span: Span) -> Checked<ExprId> {
        let help = match *value {
            Value::Condition(id) => return Ok(id),
            Value::State(variable, state) => return Ok(self.is_in_state(variable, state, span)),
            Value::Number(..) => Some("compare it with something, as in `x > 0`".to_owned()),
            Value::Labelled(_, ref labels) => {
                Some(format!("compare it with an outcome, as in `{} == {}`", self.text(span), labels[0]))
            }
            Value::Block(_) => Some(format!("the chance that it is down is `unavailability({}, …)`", self.text(span))),
            Value::Process(process) => {
                self.example_condition(process).map(|example| format!("name a state of it, as in `{example}`"))
            }
            _ => None,
        };
        self.fail(self.mismatch(value, "a condition", span).maybe_help(help))
    }

    fn example_condition(&self, process: Id<Process>) -> Option<String> {
        let process = &self.model.processes[process];
        let variable = &self.model.variables[*process.variables.first()?];
        Some(match variable.states.first() {
            Some(state) => format!("{}.{state}", process.name),
            None => format!("{}.{} == {}", process.name, variable.name, variable.lowest),
        })
    }
}
