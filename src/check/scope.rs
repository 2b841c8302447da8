//! Scopes, and how their statements come to be in them.
//!
//! A loop's range or a name's index may depend on any other declaration, so such statements wait until a name that
//! they declare is asked for, or until the scope is completed.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::calls::{CallSite, callable_name};
use super::values::Value;
use super::{Checked, Checker, Parsed, Reported, all};
use crate::ir::Id;
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::tree::{Declared, Expr, Statement, StatementKind};

/// One pass of a statement takes about the memory of this many values.
pub const VALUES_OF_STATEMENT: f64 = 3.0;

/// A name with the values of its indices.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub name: Arc<str>,
    pub indices: Vec<IndexValue>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum IndexValue {
    Whole(i64),
    Text(Arc<str>),
}

impl IndexValue {
    /// Text that reads as a whole number is that number, since results would show the two alike.
    pub fn of_text(text: Arc<str>) -> Self {
        text.parse().ok().filter(|whole: &i64| whole.to_string() == *text).map_or(Self::Text(text), Self::Whole)
    }
}

impl Key {
    pub fn plain(name: &Arc<str>) -> Self {
        Self { name: name.clone(), indices: Vec::new() }
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.name)?;
        for (place, index) in self.indices.iter().enumerate() {
            formatter.write_str(if place == 0 { "[" } else { ", " })?;
            match index {
                IndexValue::Whole(whole) => write!(formatter, "{whole}")?,
                IndexValue::Text(text) => formatter.write_str(text)?,
            }
        }
        formatter.write_str(if self.indices.is_empty() { "" } else { "]" })
    }
}

/// A loop name or an `over` name.
pub struct Local {
    pub name: Arc<str>,
    pub value: Value,
    pub used: Cell<bool>,
    pub outer: Option<Rc<Local>>,
}

/// Where an expression stands.
#[derive(Clone)]
pub struct Context<'a> {
    pub scope: Id<Scope<'a>>,
    pub locals: Option<Rc<Local>>,
    pub calls: Option<Rc<CallSite>>,
    /// Inside a network, or a function that one calls.
    pub makes_nodes: bool,
    /// Inside `from_hazard`, where `age` has a meaning.
    pub has_age: bool,
    /// Inside `probability`, `expected` or `accumulated`, where `time` has a meaning.
    pub has_time: bool,
    /// In a branch that is known not to be taken.
    pub is_unreachable: bool,
    /// In an expectation, whose comparisons take the mean of what is uncertain.
    pub by_mean: bool,
}

impl<'a> Context<'a> {
    pub fn of(scope: Id<Scope<'a>>) -> Self {
        Self {
            scope,
            locals: None,
            calls: None,
            makes_nodes: false,
            has_age: false,
            has_time: false,
            is_unreachable: false,
            by_mean: false,
        }
    }

    pub fn with_local(&self, name: &Arc<str>, value: Value) -> Self {
        let local = Local { name: name.clone(), value, used: Cell::new(false), outer: self.locals.clone() };
        Self { locals: Some(Rc::new(local)), ..self.clone() }
    }

    pub fn unreachable_if(&self, is_unreachable: bool) -> Self {
        Self { is_unreachable: self.is_unreachable || is_unreachable, ..self.clone() }
    }

    /// Innermost first.
    pub fn locals(&self) -> impl Iterator<Item = &Local> {
        std::iter::successors(self.locals.as_deref(), |local| local.outer.as_deref())
    }
}

pub enum ScopeKind {
    /// The declarations of the main file and of what it imports without `as`, with the values that a sweep gives to some parameters.
    File {
        swept: Vec<(Key, Value, Span)>,
    },
    Library(FileId),
    Instance(super::templates::Instance),
    Process(super::process::EnclosingProcess),
    Network,
}

pub struct Scope<'a> {
    pub kind: ScopeKind,
    pub parent: Option<Id<Scope<'a>>>,
    /// The scope of the main file. A sweep makes a new one for each set of values.
    pub main: Id<Scope<'a>>,
    /// What results put before the names of its declarations.
    pub prefix: String,
    pub names: FxHashMap<Key, Id<Declaration<'a>>>,
    /// The declarations that share each name, in order.
    pub by_name: FxHashMap<Arc<str>, Vec<Id<Declaration<'a>>>>,
    /// Names that a statement with a mistake may have meant to declare. Their use is not a further mistake.
    pub broken_names: FxHashSet<Arc<str>>,
    /// The names of the loops around the declaration that the scope belongs to.
    locals: Option<Rc<Local>>,
    slots: Vec<StatementSlot<'a>>,
    /// The slots that will declare each name once they are expanded.
    waiting: FxHashMap<Arc<str>, Vec<usize>>,
}

/// One statement as written, and what it has expanded into.
struct StatementSlot<'a> {
    unexpanded: Option<&'a Statement>,
    members: Vec<Member<'a>>,
}

/// One statement in one pass of the loops around it.
#[derive(Clone)]
pub struct Member<'a> {
    pub statement: &'a Statement,
    pub context: Context<'a>,
    pub declarations: Vec<Id<Declaration<'a>>>,
}

pub struct Declaration<'a> {
    pub key: Key,
    pub span: Span,
    pub statement: &'a Statement,
    /// If it is an argument of an instance: what is given for it, in the context of the caller.
    pub argument: Option<&'a Expr>,
    pub context: Context<'a>,
    pub progress: DeclarationState,
}

pub enum DeclarationState {
    Waiting,
    Started,
    Done(Checked<Value>),
}

impl<'a> Checker<'a> {
    pub(super) fn file_scope(&mut self, swept: Vec<(Key, Value, Span)>) -> Id<Scope<'a>> {
        let files = self.parsed.files().filter(|file| !self.parsed.graph.is_library(file.id));
        self.new_scope(ScopeKind::File { swept }, None, files.flat_map(|file| &file.statements), None)
    }

    pub(super) fn new_scope(
        &mut self,
        kind: ScopeKind,
        parent: Option<Id<Scope<'a>>>,
        statements: impl IntoIterator<Item = &'a Statement>,
        locals: Option<Rc<Local>>,
    ) -> Id<Scope<'a>> {
        let slots: Vec<_> = statements
            .into_iter()
            .map(|statement| StatementSlot { unexpanded: Some(statement), members: Vec::new() })
            .collect();
        let mut waiting: FxHashMap<Arc<str>, Vec<usize>> = FxHashMap::default();
        // Reversed, so that popping takes them in the order written.
        for (position, slot) in slots.iter().enumerate().rev() {
            slot.unexpanded.into_iter().for_each(|statement| {
                visit_declared(statement, &mut |name| waiting.entry(name.clone()).or_default().push(position));
            });
        }
        self.budget.passes += slots.len();
        let (names, by_name, broken_names) = Default::default();
        let main = parent.map_or(Id::at(self.scopes.len()), |parent| self.scopes[parent].main);
        self.scopes.add(Scope {
            kind,
            parent,
            main,
            prefix: String::new(),
            names,
            by_name,
            broken_names,
            locals,
            slots,
            waiting,
        })
    }

    /// Expands every statement that declares this name.
    pub(super) fn expand_declarations_of(&mut self, scope: Id<Scope<'a>>, name: &str) {
        while let Some(position) = self.scopes[scope].waiting.get_mut(name).and_then(Vec::pop) {
            self.expand_slot(scope, position);
        }
    }

    /// Every statement of a scope, in the order written, with loops expanded.
    pub(super) fn members(&mut self, scope: Id<Scope<'a>>) -> Vec<Member<'a>> {
        (0..self.scopes[scope].slots.len()).for_each(|position| self.expand_slot(scope, position));
        self.scopes[scope].slots.iter().flat_map(|slot| slot.members.iter().cloned()).collect()
    }

    /// The declarations that some statements of a scope make, also inside loops.
    pub(super) fn declared_by(
        &mut self,
        scope: Id<Scope<'a>>,
        is_wanted: &impl Fn(&StatementKind) -> bool,
    ) -> Vec<Id<Declaration<'a>>> {
        let mut found = Vec::new();
        for position in 0..self.scopes[scope].slots.len() {
            if self.scopes[scope].slots[position].unexpanded.is_some_and(|statement| holds(statement, is_wanted)) {
                self.expand_slot(scope, position);
            }
            let members = self.scopes[scope].slots[position].members.iter();
            found.extend(
                members.filter(|member| is_wanted(&member.statement.kind)).flat_map(|member| &member.declarations),
            );
        }
        found
    }

    /// Whether a scope itself has a name, or a statement with a mistake that may have meant to declare it.
    pub(super) fn declares(&mut self, scope: Id<Scope<'a>>, name: &str) -> bool {
        self.expand_declarations_of(scope, name);
        self.scopes[scope].by_name.contains_key(name) || self.is_broken_name(name, scope)
    }

    /// The context of the statements that stand directly in a scope.
    pub(super) fn context_of(&self, scope: Id<Scope<'a>>) -> Context<'a> {
        let mut around = std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent);
        let calls = around.find_map(|scope| match &self.scopes[scope].kind {
            ScopeKind::Instance(instance) => Some(instance.site.clone()),
            _ => None,
        });
        let makes_nodes = matches!(self.scopes[scope].kind, ScopeKind::Network);
        Context { locals: self.scopes[scope].locals.clone(), calls, makes_nodes, ..Context::of(scope) }
    }

    /// The names in a scope, also those still to be expanded.
    pub(super) fn names_in(&self, scope: Id<Scope<'a>>) -> impl Iterator<Item = &str> {
        let Scope { waiting, by_name, .. } = &self.scopes[scope];
        let arguments = by_name.keys().filter(|&name| !waiting.contains_key(name));
        waiting.keys().chain(arguments).map(|name| &**name).filter(|name| !name.ends_with("()"))
    }

    fn expand_slot(&mut self, scope: Id<Scope<'a>>, position: usize) {
        if let Some(statement) = self.scopes[scope].slots[position].unexpanded.take() {
            let (context, mut members) = (self.context_of(scope), Vec::new());
            self.causes.open_expansions += 1;
            self.within_calls(context.calls.clone(), |checker| checker.expand(statement, &context, &mut members));
            self.causes.open_expansions -= 1;
            self.scopes[scope].slots[position].members = members;
        }
    }

    fn expand(&mut self, statement: &'a Statement, context: &Context<'a>, members: &mut Vec<Member<'a>>) {
        let declared = match &statement.kind {
            StatementKind::For { variable, values, body } => self.loop_values(values, context).and_then(|values| {
                if values.is_empty() {
                    // What an empty loop would have declared is known by name, and has no members.
                    visit_declared(statement, &mut |name| {
                        _ = self.scopes[context.scope].by_name.entry(name.clone()).or_default()
                    });
                    self.usage.has_skipped_code = true;
                }
                let mut before = 0;
                for (done, value) in values.iter().enumerate() {
                    before = if done <= 1 { self.spent() } else { before };
                    self.check_projected_size(before, [done, values.len()], statement.span)?;
                    self.spend(VALUES_OF_STATEMENT * body.len() as f64, statement.span)?;
                    let inner = context.with_local(&variable.text, value.clone());
                    body.iter().for_each(|statement| self.expand(statement, &inner, members));
                }
                Ok(Vec::new())
            }),
            StatementKind::States(items) => self.declare_states(items, statement, context),
            StatementKind::Broken { .. } => Err(Reported),
            _ => all(statement.declared().iter().map(|name| {
                let key = match statement.parameters() {
                    Some(_) => Key::plain(&self.callable_names[&name.name.text]),
                    None => self.key(name, context)?,
                };
                self.declare(key, name.span, statement, context)
            })),
        };
        if declared.is_err() {
            visit_declared(statement, &mut |name| _ = self.scopes[context.scope].broken_names.insert(name.clone()));
        }
        if declared.is_err() || !matches!(statement.kind, StatementKind::For { .. }) {
            members.push(Member { statement, context: context.clone(), declarations: declared.unwrap_or_default() });
        }
    }

    pub(super) fn key(&mut self, declared: &'a Declared, context: &Context<'a>) -> Checked<Key> {
        Ok(Key { name: declared.name.text.clone(), indices: self.indices(&declared.indices, context)? })
    }

    pub(super) fn indices(&mut self, indices: &'a [Expr], context: &Context<'a>) -> Checked<Vec<IndexValue>> {
        all(indices.iter().map(|index| {
            let value = self.value_not_state(index, context)?;
            self.as_index(&value, index.span, context)
        }))
    }

    /// A cell of a table counts by its text, so that the tags `1.1` and `1.10` differ.
    pub(super) fn as_index(&mut self, value: &Value, span: Span, context: &Context<'a>) -> Checked<IndexValue> {
        if let Some(text) = self.text_of(value) {
            return Ok(IndexValue::of_text(text));
        }
        let number = self.as_number(value, span)?;
        let number = self.require(number, crate::ir::Dimension::PLAIN)?;
        self.as_whole_number(number, "an index", context).map(IndexValue::Whole)
    }

    pub(super) fn declare(
        &mut self,
        key: Key,
        span: Span,
        statement: &'a Statement,
        context: &Context<'a>,
    ) -> Checked<Id<Declaration<'a>>> {
        if let Some(&earlier) = self.scopes[context.scope].names.get(&key) {
            return self.fail(declared_twice(&key, span, self.declarations[earlier].span, context));
        }
        let declaration = Declaration {
            key: key.clone(),
            span,
            statement,
            argument: None,
            context: context.clone(),
            progress: DeclarationState::Waiting,
        };
        let id = self.declarations.add(declaration);
        let scope = &mut self.scopes[context.scope];
        scope.by_name.entry(key.name.clone()).or_default().push(id);
        scope.names.insert(key, id);
        Ok(id)
    }
}

pub fn declared_twice(key: &Key, span: Span, earlier: Span, context: &Context<'_>) -> Diagnostic {
    let error = Diagnostic::error(span, format!("`{key}` is declared twice"));
    match context.locals().next() {
        Some(Local { value: Value::Row(..), .. }) if earlier == span && !key.indices.is_empty() => {
            error.label("for two rows of the table")
        }
        Some(local) if earlier == span => error
            .label("in each pass of the loop")
            .help(format!("give it an index, as in `{}[{}]`", key.name, local.name)),
        _ => error.label("again here").also(earlier, "first here"),
    }
}

fn holds(statement: &Statement, is_wanted: &impl Fn(&StatementKind) -> bool) -> bool {
    match &statement.kind {
        StatementKind::For { body, .. } => body.iter().any(|inner| holds(inner, is_wanted)),
        kind => is_wanted(kind),
    }
}

/// The name of each function and template of a model, with that under which its scope keeps it.
pub fn callable_names(parsed: &Parsed) -> FxHashMap<Arc<str>, Arc<str>> {
    let (mut names, mut pending) =
        (FxHashMap::default(), Vec::from_iter(parsed.files().flat_map(|file| &file.statements)));
    while let Some(statement) = pending.pop() {
        let callables = statement.declared().iter().filter(|_| statement.parameters().is_some());
        names.extend(callables.map(|own| (own.name.text.clone(), callable_name(&own.name.text))));
        pending.extend(statement.body().iter().filter(|inner| !matches!(inner.kind, StatementKind::Row { .. })));
    }
    names
}

/// Visits each name that a statement declares, or may have been meant to declare, in its own scope.
fn visit_declared(statement: &Statement, visit: &mut impl FnMut(&Arc<str>)) {
    match &statement.kind {
        StatementKind::For { body, .. } => body.iter().for_each(|inner| visit_declared(inner, visit)),
        StatementKind::States(items) => {
            items.iter().filter_map(|item| item.value.without_indices().0.as_name()).for_each(|name| visit(&name.text));
        }
        StatementKind::Broken { words } => words.iter().for_each(visit),
        _ if statement.parameters().is_some() => visit(&callable_name(&statement.declared()[0].name.text)),
        _ => statement.declared().iter().for_each(|declared| visit(&declared.name.text)),
    }
}
