//! What each name in a model refers to. Where the checker has looked a name up, its result is used; the rest, such as
//! loop names and code with mistakes in it, is resolved from the nesting of the text.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::glossary::is_word_setting;
use crate::check::{Index, Parsed, callable_name};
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
    Function,
    Template,
    Argument,
    Local,
}

/// All the declarations of one name in one scope, whatever their indices.
pub struct Symbol {
    pub name: Name,
    pub kind: SymbolClass,
    /// The head of the first statement that declares it.
    pub statement: Span,
    /// The process, network, template, function or library that it is in.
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
    /// For an instance its template, and for the name of an import the owner of that library's symbols.
    members: FxHashMap<usize, Option<usize>>,
    /// For each library a symbol without a name, which owns what the library declares.
    libraries: FxHashMap<FileId, usize>,
    /// For such a symbol, those of the files that its library imports without `as`.
    imports: FxHashMap<usize, Vec<Option<usize>>>,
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
        StatementKind::Function { .. } => SymbolClass::Function,
        StatementKind::Template { .. } => SymbolClass::Template,
        _ => SymbolClass::Model,
    }
}

impl Names {
    pub fn new(parsed: &Parsed, index: &Index) -> Self {
        let mut names = Self::default();
        for file in parsed.imported.iter().map(|file| file.id).filter(|&file| parsed.graph.is_library(file)) {
            let name = Name { text: "".into(), span: Span::new(file, 0..0) };
            let owner = names.add(Symbol { statement: name.span, name, kind: SymbolClass::Local, owner: None });
            names.libraries.insert(file, owner);
            let visible = parsed.graph.visible_from(file).iter().map(|own| names.libraries.get(own).copied());
            names.imports.insert(owner, visible.collect());
        }
        let (owners, locals, of_calls) = Default::default();
        let mut reader = NameResolver {
            names,
            parsed,
            index,
            is_resolving: false,
            owners,
            locals,
            of_calls,
            is_in_data: false,
            has_words: false,
        };
        for is_resolving in [false, true] {
            reader.is_resolving = is_resolving;
            for file in parsed.files() {
                reader.owners = Vec::from_iter(reader.names.libraries.get(&file.id).copied());
                walk(&file.statements, &mut reader);
            }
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
        self.visible_in(owner).into_iter().find_map(|owner| self.scoped.get(&(owner, name.clone())).copied())
    }

    /// An owner, and if it is a library, those that it imports without `as`.
    pub fn visible_in(&self, owner: Option<usize>) -> Vec<Option<usize>> {
        owner.and_then(|owner| self.imports.get(&owner)).map_or_else(|| vec![owner], Vec::clone)
    }

    /// The owner of what may follow a symbol and a dot.
    pub fn owner_of_members(&self, symbol: usize) -> Option<usize> {
        self.members.get(&symbol).copied().unwrap_or(Some(symbol))
    }

    /// Looks among some owners from the last to the first, and then among the names of the main file.
    pub fn find_within(&self, owners: &[usize], name: &Arc<str>) -> Option<usize> {
        let is_in_library = owners.first().is_some_and(|first| self.imports.contains_key(first));
        let mut around = owners.iter().rev().copied().map(Some).chain((!is_in_library).then_some(None));
        around.find_map(|owner| self.find(owner, name))
    }

    pub fn arguments_of(&self, callee: usize) -> impl Iterator<Item = &Symbol> {
        self.symbols.iter().filter(move |symbol| symbol.kind == SymbolClass::Argument && symbol.owner == Some(callee))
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
    parsed: &'i Parsed,
    index: &'i Index,
    /// What the name of a function, or of an argument, refers to where it stands in a call.
    of_calls: FxHashMap<Span, usize>,
    is_resolving: bool,
    owners: Vec<usize>,
    locals: Vec<usize>,
    is_in_data: bool,
    has_words: bool,
}

impl NameResolver<'_> {
    fn declare(&mut self, name: &Name, statement: &Statement) {
        let (owner, kind) = (self.owners.last().copied(), kind_of(statement));
        let key = if statement.parameters().is_some() { callable_name(&name.text) } else { name.text.clone() };
        // The member that an instance stands for has the name of its template, so the two are renamed together.
        let is_its_template = |&owner: &usize| {
            let template = &self.names.symbols[owner];
            template.kind == SymbolClass::Template && template.name.text == key
        };
        let known = self.names.scoped.get(&(owner, key.clone())).copied().or(owner.filter(is_its_template));
        let symbol = known
            .filter(|_| kind != SymbolClass::Report)
            .unwrap_or_else(|| self.names.add(Symbol { name: name.clone(), kind, statement: statement.span, owner }));
        self.names.scoped.extend((kind != SymbolClass::Report).then_some(((owner, key), symbol)));
        self.names.declared.insert(start(name.span), symbol);
        if let StatementKind::Import { path_span, .. } = statement.kind
            && let Some(file) = self.parsed.graph.target(path_span)
        {
            self.names.members.insert(symbol, self.names.libraries.get(&file).copied());
        }
    }

    fn declare_argument(&mut self, name: &Name, callee: &Statement) {
        let own = callee.parameters().into_iter().flatten().find(|own| own.name.span == name.span);
        let statement =
            own.and_then(|own| own.default.as_ref()).map_or(name.span, |default| name.span.to(default.span));
        let owner = self.names.declared_at(callee.declared()[0].span);
        let symbol = self.names.add(Symbol { name: name.clone(), kind: SymbolClass::Argument, statement, owner });
        self.names.scoped.insert((owner, name.text.clone()), symbol);
        self.names.declared.insert(start(name.span), symbol);
    }

    fn by_nesting(&self, name: &Name) -> Option<usize> {
        let is_word = self.has_words || self.names.outcomes.contains(&name.text);
        self.names.find_within(&self.owners, &name.text).filter(|_| !is_word)
    }

    fn by_checker(&self, name: &Name) -> Option<usize> {
        self.names.declared_at(*self.index.references.get(&name.span)?)
    }

    fn value(&self, name: &Name) -> Option<usize> {
        let local = self.locals.iter().rev().copied().find(|&local| self.names.symbols[local].name.text == name.text);
        self.by_checker(name).or(local).or_else(|| self.by_nesting(name))
    }

    fn field(&self, base: &Expr, name: &Name, key: &Arc<str>) -> Option<usize> {
        self.by_checker(name).or_else(|| self.names.find(self.names.owner_of_members(self.named_by(base)?), key))
    }

    /// The symbol that an expression names, or the function or template that it calls.
    fn named_by(&self, expression: &Expr) -> Option<usize> {
        match &expression.without_indices().0.kind {
            ExprKind::Name(name) => self.value(name),
            ExprKind::Field { base, name } => self.field(base, name, &name.text),
            ExprKind::MemberCall { base, function, .. } => self.field(base, function, &callable_name(&function.text)),
            ExprKind::Call { function, .. } => self
                .by_checker(function)
                .or_else(|| self.names.find_within(&self.owners, &callable_name(&function.text))),
            _ => None,
        }
    }

    fn swept_parameter(&self, path: &[Name], name: &Name) -> Option<usize> {
        let inner =
            |owner, namespace: &Name| Some(self.names.owner_of_members(self.names.find(owner, &namespace.text)?));
        let found = self.names.find(path.iter().try_fold(self.owners.first().copied(), inner)?, &name.text)?;
        (self.names.symbols[found].kind == SymbolClass::Parameter).then_some(found)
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
        let (StatementKind::Process { name, .. }
        | StatementKind::Network { name, .. }
        | StatementKind::Template { name, .. }) = &statement.kind
        else {
            return None;
        };
        self.names.declared_at(name.name.span)
    }
}

impl<'a> Visitor<'a> for NameResolver<'_> {
    fn name(&mut self, name: &'a Name, role: Role<'a>) {
        let symbol = match role {
            Role::Declared(statement) if !self.is_resolving => return self.declare(name, statement),
            Role::Argument(callee) if !self.is_resolving => return self.declare_argument(name, callee),
            _ if !self.is_resolving => return,
            Role::Argument(_) => self.bind(name, self.names.declared_at(name.span)),
            Role::Declared(_) => self.names.declared_at(name.span),
            Role::Value => self.value(name),
            Role::Field(base) => self.field(base, name, &name.text),
            Role::Bound => self.bind(name, None),
            Role::Swept(path) => self.bind(name, self.swept_parameter(path, name)),
            Role::Function | Role::Word => self.of_calls.get(&name.span).copied(),
        };
        self.has_words |= matches!(role, Role::Word) && is_word_setting(&name.text);
        let is_declaration = matches!(role, Role::Declared(_))
            || symbol.is_some_and(|found| self.names.symbols[found].name.span == name.span);
        self.names.occurrences.push(Occurrence { name: name.clone(), symbol, is_declaration });
    }

    fn expression(&mut self, expression: &'a Expr) {
        if let ExprKind::Call { function, arguments } | ExprKind::MemberCall { function, arguments, .. } =
            &expression.kind
            && self.is_resolving
            && let Some(callee) = self.named_by(expression)
        {
            let keys = arguments.iter().filter_map(|item| item.key.as_ref()?.as_name());
            self.of_calls.extend(keys.filter_map(|key| Some((key.span, self.names.find(Some(callee), &key.text)?))));
            self.of_calls.insert(function.span, callee);
        }
    }

    fn unbind(&mut self, count: usize) {
        self.locals.truncate(self.locals.len().saturating_sub(count));
    }

    fn enter(&mut self, statement: &'a Statement) {
        if let StatementKind::Instance { names, call } = &statement.kind
            && self.is_resolving
            && let Some(template) = self.named_by(call)
        {
            let instances = Vec::from_iter(names.iter().filter_map(|name| self.names.declared_at(name.span)));
            self.names.members.extend(instances.into_iter().map(|instance| (instance, Some(template))));
        }
        self.owners.extend(self.owner_declared_by(statement));
        self.is_in_data |= matches!(statement.kind, StatementKind::Data { .. } | StatementKind::EventTree { .. });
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
        self.is_in_data &= !matches!(statement.kind, StatementKind::Data { .. } | StatementKind::EventTree { .. });
        self.has_words = self.is_in_data;
    }
}
