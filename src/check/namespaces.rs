//! Namespaces: which file sees which, and the scopes of the files that are imported with `as`.
//!
//! The main file shares one scope with all that it imports without `as`. Any other file is a *library* with a scope of
//! its own, so it is one set of parts however often it is imported, and cannot see the file that imports it.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::scope::{Scope, ScopeKind};
use super::values::Value;
use super::{Checked, Checker, Reported};
use crate::ir::Id;
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::tree::{self, Name, StatementKind};

pub struct ImportGraph {
    /// The file that each import names, by the place of its path.
    targets: FxHashMap<Span, FileId>,
    /// For each file: itself, and then all that it imports without `as`, directly or not.
    visible: FxHashMap<FileId, Vec<FileId>>,
    aliases: FxHashMap<(FileId, Arc<str>), FileId>,
    /// For each library, what results put before its names: the shortest way to it from the main file.
    prefixes: FxHashMap<FileId, String>,
}

impl ImportGraph {
    /// Each imported file must come after those that it imports.
    pub fn new(root: &tree::File, imported: &[tree::File], targets: FxHashMap<Span, FileId>) -> Self {
        let (visible, aliases, prefixes) = Default::default();
        let (mut graph, mut named) = (Self { targets, visible, aliases, prefixes }, FxHashMap::<_, Vec<_>>::default());
        for file in imported.iter().chain([root]) {
            let mut visible = vec![file.id];
            for statement in &file.statements {
                let StatementKind::Import { path_span, alias, .. } = &statement.kind else { continue };
                match (graph.target(*path_span), alias) {
                    (Some(target), Some(alias)) => {
                        graph.aliases.insert((file.id, alias.name.text.clone()), target);
                        named.entry(file.id).or_default().push((&alias.name.text, target));
                    }
                    (Some(target), None) => graph.visible[&target]
                        .iter()
                        .for_each(|other| visible.extend((!visible.contains(other)).then_some(*other))),
                    (None, _) => {}
                }
            }
            graph.visible.insert(file.id, visible);
        }
        let mut pending = VecDeque::from([(root.id, String::new())]);
        while let Some((file, prefix)) = pending.pop_front() {
            for &file in &graph.visible[&file] {
                if let Entry::Vacant(entry) = graph.prefixes.entry(file) {
                    let inner = named.get(&file).into_iter().flatten();
                    pending.extend(inner.map(|&(alias, target)| (target, format!("{prefix}{alias}."))));
                    entry.insert(prefix.clone());
                }
            }
        }
        graph
    }

    pub fn target(&self, path: Span) -> Option<FileId> {
        self.targets.get(&path).copied()
    }

    pub fn visible_from(&self, file: FileId) -> &[FileId] {
        &self.visible[&file]
    }

    pub fn is_library(&self, file: FileId) -> bool {
        self.prefixes.get(&file).is_some_and(|prefix| !prefix.is_empty())
    }

    /// Splits `lib.rate` into the file of its namespace and the rest.
    pub fn split_name<'n>(&self, file: FileId, name: &'n str) -> (FileId, &'n str) {
        let inner = name.split_once('.').and_then(|(alias, rest)| {
            let target = self.visible[&file].iter().find_map(|&own| self.aliases.get(&(own, alias.into())))?;
            Some(self.split_name(*target, rest))
        });
        inner.unwrap_or((file, name))
    }
}

impl<'a> Checker<'a> {
    /// The scope that holds the declarations of a file, beside a given main scope.
    pub(super) fn scope_of_file(&mut self, file: FileId, main: Id<Scope<'a>>) -> Id<Scope<'a>> {
        if !self.parsed.graph.is_library(file) {
            return main;
        } else if let Some(&known) = self.libraries.get(&(main, file)) {
            return known;
        }
        let statements = self.parsed.imported.iter().filter(|own| own.id == file).flat_map(|own| &own.statements);
        let scope = self.new_scope(ScopeKind::Library(file), None, statements, None);
        (self.scopes[scope].main, self.scopes[scope].prefix) = (main, self.parsed.graph.prefixes[&file].clone());
        self.libraries.insert((main, file), scope);
        scope
    }

    /// The main scope, and then those of all libraries.
    pub(super) fn file_scopes(&mut self, main: Id<Scope<'a>>) -> Vec<Id<Scope<'a>>> {
        let libraries = self.parsed.imported.iter().filter(|file| self.parsed.graph.is_library(file.id));
        std::iter::once(main).chain(libraries.map(|file| self.scope_of_file(file.id, main))).collect()
    }

    /// The scope in which a file, or one that it imports without `as`, declares a name.
    pub(super) fn holder_in_file(&mut self, file: FileId, main: Id<Scope<'a>>, name: &str) -> Option<Id<Scope<'a>>> {
        self.parsed.graph.visible_from(file).iter().find_map(|&visible| {
            let scope = self.scope_of_file(visible, main);
            self.expand_declarations_of(scope, name);
            let is_own = |ids: &Vec<_>| ids.first().is_none_or(|&id| self.declarations[id].span.file == visible);
            (self.scopes[scope].by_name.get(name).is_some_and(is_own) || self.is_broken_name(name, scope))
                .then_some(scope)
        })
    }

    pub(super) fn namespace(&mut self, path: Span, scope: Id<Scope<'a>>) -> Checked<Value> {
        Ok(Value::Namespace(self.parsed.graph.target(path).ok_or(Reported)?, self.scopes[scope].main.index()))
    }

    /// The scope that holds a name of a namespace. `shown` is that name as it is looked up.
    pub(super) fn holder_in_namespace(
        &mut self,
        (file, main): (FileId, usize),
        name: &Name,
        shown: &str,
    ) -> Checked<Id<Scope<'a>>> {
        let main = Id::at(main);
        self.holder_in_file(file, main, shown).ok_or_else(|| {
            let scope = self.scope_of_file(file, main);
            let error =
                Diagnostic::error(name.span, format!("`{}` declares no `{}`", self.sources.name(file), name.text));
            if self.parsed.lacks_import {
                Reported
            } else {
                self.report(error.maybe_help(self.suggest_from(scope, &name.text)))
            }
        })
    }
}
