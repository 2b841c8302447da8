//! Scopes, and how their statements come to be in them.
//!
//! A loop's range or a name's index may depend on any other declaration, so such statements wait until a name that
//! they declare is asked for, or until the scope is completed.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::values::Value;
use super::{Checked, Checker, Reported, all};
use crate::ir::Id;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Declared, Expr, Statement, StatementKind};

/// One pass of a statement takes about the memory of this many values.
const VALUES_OF_STATEMENT: f64 = 3.0;

/// A name with the values of its indices.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Key {
    pub name: Arc<str>,
    pub indices: Vec<i64>,
}

impl Key {
    pub fn plain(name: &Arc<str>) -> Self {
        Self { name: name.clone(), indices: Vec::new() }
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.name)?;
        if !self.indices.is_empty() {
            write!(formatter, "{:?}", self.indices)?;
        }
        Ok(())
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
        Self { scope, locals: None, has_age: false, has_time: false, is_unreachable: false, by_mean: false }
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
    /// The declarations of all files, with the values that a sweep gives to some parameters.
    File {
        swept: Vec<(Key, Value, Span)>,
    },
    Process(super::process::EnclosingProcess),
    Network,
}

pub struct Scope<'a> {
    pub kind: ScopeKind,
    pub parent: Option<Id<Scope<'a>>>,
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
        let files = self.parsed.imported.iter().chain([&self.parsed.root]);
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
        self.scopes.add(Scope { kind, parent, names, by_name, broken_names, locals, slots, waiting })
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

    /// The common causes of the file that a scope is in. They apply without being named.
    pub(super) fn common_causes(&mut self, mut scope: Id<Scope<'a>>) -> Vec<Id<Declaration<'a>>> {
        while let Some(parent) = self.scopes[scope].parent {
            scope = parent;
        }
        let mut causes = Vec::new();
        for position in 0..self.scopes[scope].slots.len() {
            if self.scopes[scope].slots[position].unexpanded.is_some_and(holds_cause) {
                self.expand_slot(scope, position);
            }
            let members =
                self.scopes[scope].slots[position].members.iter().filter(|member| holds_cause(member.statement));
            causes.extend(members.flat_map(|member| &member.declarations));
        }
        causes
    }

    /// The names in a scope, also those still to be expanded.
    pub(super) fn names_in(&self, scope: Id<Scope<'a>>) -> impl Iterator<Item = &str> {
        self.scopes[scope].waiting.keys().map(|name| &**name)
    }

    fn expand_slot(&mut self, scope: Id<Scope<'a>>, position: usize) {
        if let Some(statement) = self.scopes[scope].slots[position].unexpanded.take() {
            let context = Context { locals: self.scopes[scope].locals.clone(), ..Context::of(scope) };
            let mut members = Vec::new();
            crate::ir::deeper(|| self.expand(statement, &context, &mut members));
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
                let key = self.key(name, context)?;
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

    pub(super) fn indices(&mut self, indices: &'a [Expr], context: &Context<'a>) -> Checked<Vec<i64>> {
        all(indices.iter().map(|index| self.whole_number(index, "an index", context)))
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
        Some(local) if earlier == span => error
            .label("in each pass of the loop")
            .help(format!("give it an index, as in `{}[{}]`", key.name, local.name)),
        _ => error.label("again here").also(earlier, "first here"),
    }
}

fn holds_cause(statement: &Statement) -> bool {
    match &statement.kind {
        StatementKind::For { body, .. } => body.iter().any(holds_cause),
        kind => matches!(kind, StatementKind::CommonCause { .. }),
    }
}

/// Visits each name that a statement declares, or may have been meant to declare, in its own scope.
fn visit_declared(statement: &Statement, visit: &mut impl FnMut(&Arc<str>)) {
    match &statement.kind {
        StatementKind::For { body, .. } => body.iter().for_each(|inner| visit_declared(inner, visit)),
        StatementKind::States(items) => {
            items.iter().filter_map(|item| item.value.without_indices().0.as_name()).for_each(|name| visit(&name.text));
        }
        StatementKind::Broken { words } => words.iter().for_each(visit),
        _ => statement.declared().iter().for_each(|declared| visit(&declared.name.text)),
    }
}
