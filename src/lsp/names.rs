//! What each name in a model refers to. Where the checker has looked a name up, its result is used; the rest, such as
//! loop names and code with mistakes in it, is resolved from the nesting of the text.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::glossary::is_word_setting;
use crate::check::{Index, Parsed};
use crate::source::{FileId, Span};
use crate::syntax::tree::{Expr, ExprKind, Name, NodeDefinition, Statement, StatementKind};
use crate::syntax::walk::{Role, Visitor, walk};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SymbolClass {
    Parameter,
    Value,
    Model,
    Member,
    Data,
    Fit,
    Report,
    Local,
}

/// All the declarations of one name in one scope, whatever their indices.
pub struct Symbol {
    pub name: Name,
    pub kind: SymbolClass,
    /// The head of the first statement that declares it.
    pub statement: Span,
    /// The process or network that it is in.
    pub owner: Option<usize>,
}

pub struct Occurrence {
    pub name: Name,
    pub symbol: Option<usize>,
    pub is_declaration: bool,
}

#[derive(Default)]
pub struct Names {
    pub symbols: Vec<Symbol>,
    pub occurrences: Vec<Occurrence>,
    scoped: FxHashMap<(Option<usize>, Arc<str>), usize>,
    /// By where the name of a declaration starts.
    declared: FxHashMap<(FileId, usize), usize>,
    outcomes: FxHashSet<Arc<str>>,
}

fn start(span: Span) -> (FileId, usize) {
    (span.file, span.range().start)
}

pub fn kind_of(statement: &Statement) -> SymbolClass {
    match statement.kind {
        StatementKind::Param { .. } => SymbolClass::Parameter,
        StatementKind::Let { .. } => SymbolClass::Value,
        StatementKind::States(_) | StatementKind::Variable { .. } | StatementKind::Node { .. } => SymbolClass::Member,
        StatementKind::Data { .. } => SymbolClass::Data,
        StatementKind::Fit { .. } => SymbolClass::Fit,
        StatementKind::Report(_) => SymbolClass::Report,
        _ => SymbolClass::Model,
    }
}

impl Names {
    pub fn new(parsed: &Parsed, index: &Index) -> Self {
        let mut reader = NameResolver {
            names: Self::default(),
            index,
            is_resolving: false,
            owners: Vec::new(),
            locals: Vec::new(),
            is_in_data: false,
            has_words: false,
        };
        for is_resolving in [false, true] {
            reader.is_resolving = is_resolving;
            parsed.imported.iter().chain([&parsed.root]).for_each(|file| walk(&file.statements, &mut reader));
        }
        reader.names
    }

    /// The cursor may be at either end of the name.
    pub fn at(&self, file: FileId, offset: usize) -> Option<&Occurrence> {
        self.occurrences.iter().find(|found| {
            found.name.span.file == file
                && (found.name.span.range().start..=found.name.span.range().end).contains(&offset)
        })
    }

    pub fn find(&self, owner: Option<usize>, name: &Arc<str>) -> Option<usize> {
        self.scoped.get(&(owner, name.clone())).copied()
    }

    /// The symbol that is declared where this span starts.
    pub fn declared_at(&self, span: Span) -> Option<usize> {
        self.declared.get(&start(span)).copied()
    }

    pub fn outcomes(&self) -> impl Iterator<Item = &str> {
        self.outcomes.iter().map(|name| &**name)
    }

    fn add(&mut self, symbol: Symbol) -> usize {
        self.symbols.push(symbol);
        self.symbols.len() - 1
    }
}

/// Walks the files twice: for the declarations, and then for what refers to them.
struct NameResolver<'i> {
    names: Names,
    index: &'i Index,
    is_resolving: bool,
    owners: Vec<usize>,
    locals: Vec<usize>,
    is_in_data: bool,
    has_words: bool,
}

impl NameResolver<'_> {
    fn declare(&mut self, name: &Name, statement: &Statement) {
        let (owner, kind) = (self.owners.last().copied(), kind_of(statement));
        let known = self.names.find(owner, &name.text).filter(|_| kind != SymbolClass::Report);
        let symbol = known
            .unwrap_or_else(|| self.names.add(Symbol { name: name.clone(), kind, statement: statement.span, owner }));
        self.names.scoped.extend((kind != SymbolClass::Report).then(|| ((owner, name.text.clone()), symbol)));
        self.names.declared.insert(start(name.span), symbol);
    }

    fn by_nesting(&self, name: &Name) -> Option<usize> {
        let is_word = self.has_words || self.names.outcomes.contains(&name.text);
        self.names
            .find(self.owners.last().copied(), &name.text)
            .or_else(|| self.names.find(None, &name.text))
            .filter(|_| !is_word)
    }

    fn by_checker(&self, name: &Name) -> Option<usize> {
        self.names.declared_at(*self.index.references.get(&name.span)?)
    }

    fn value(&self, name: &Name) -> Option<usize> {
        let local = self.locals.iter().rev().copied().find(|&local| self.names.symbols[local].name.text == name.text);
        self.by_checker(name).or(local).or_else(|| self.by_nesting(name))
    }

    fn field(&self, base: &Expr, name: &Name) -> Option<usize> {
        self.by_checker(name)
            .or_else(|| self.names.find(Some(self.value(base.without_indices().0.as_name()?)?), &name.text))
    }

    fn bind(&mut self, name: &Name, parameter: Option<usize>) -> Option<usize> {
        let owner = self.owners.last().copied();
        let symbol = parameter.unwrap_or_else(|| {
            self.names.add(Symbol { name: name.clone(), kind: SymbolClass::Local, statement: name.span, owner })
        });
        self.locals.push(symbol);
        Some(symbol)
    }

    fn owner_declared_by(&self, statement: &Statement) -> Option<usize> {
        let (StatementKind::Process { name, .. } | StatementKind::Network { name, .. }) = &statement.kind else {
            return None;
        };
        self.names.declared_at(name.name.span)
    }
}

impl<'a> Visitor<'a> for NameResolver<'_> {
    fn name(&mut self, name: &'a Name, role: Role<'a>) {
        let symbol = match role {
            Role::Declared(statement) if !self.is_resolving => return self.declare(name, statement),
            _ if !self.is_resolving => return,
            Role::Declared(_) => self.names.declared_at(name.span),
            Role::Value => self.value(name),
            Role::Field(base) => self.field(base, name),
            Role::Bound => self.bind(name, None),
            Role::Swept => self.bind(
                name,
                self.names
                    .find(None, &name.text)
                    .filter(|&found| self.names.symbols[found].kind == SymbolClass::Parameter),
            ),
            Role::Function | Role::Word => None,
        };
        self.has_words |= matches!(role, Role::Word) && is_word_setting(&name.text);
        let is_declaration = matches!(role, Role::Declared(_))
            || symbol.is_some_and(|found| self.names.symbols[found].name.span == name.span);
        self.names.occurrences.push(Occurrence { name: name.clone(), symbol, is_declaration });
    }

    fn unbind(&mut self, count: usize) {
        self.locals.truncate(self.locals.len().saturating_sub(count));
    }

    fn enter(&mut self, statement: &'a Statement) {
        self.owners.extend(self.owner_declared_by(statement));
        self.is_in_data |= matches!(statement.kind, StatementKind::Data { .. });
        self.has_words = self.is_in_data;
        if let StatementKind::Node { definition, .. } = &statement.kind
            && let NodeDefinition::Prior { outcomes, .. } | NodeDefinition::Table { outcomes, .. } = &**definition
            && let ExprKind::List(items) = &outcomes.kind
        {
            self.names.outcomes.extend(items.iter().filter_map(|item| Some(item.value.as_name()?.text.clone())));
        }
    }

    fn leave(&mut self, statement: &'a Statement) {
        self.owners.truncate(self.owners.len() - usize::from(self.owner_declared_by(statement).is_some()));
        self.is_in_data &= !matches!(statement.kind, StatementKind::Data { .. });
        self.has_words = self.is_in_data;
    }
}
