//! Templates and their instances.
//!
//! An instance is a scope. Its arguments are declarations in it that are checked in the caller's context when they are
//! first needed, so instances may refer to each other's members in any order.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::calls::CallSite;
use super::names::Reference;
use super::scope::{Context, Declaration, DeclarationState, Key, Member, Scope, ScopeKind, VALUES_OF_STATEMENT};
use super::values::Value;
use super::values::arguments::Call;
use super::{Checked, Checker, Reported, all};
use crate::ir::Id;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Name, Statement, StatementKind};

pub struct Instance {
    /// As results show it, as in `a.train[2]`.
    pub name: String,
    pub site: Rc<CallSite>,
}

impl<'a> Checker<'a> {
    pub(super) fn instance(&mut self, key: &Key, written: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let (function, items, callee) = match &written.kind {
            ExprKind::Call { function, arguments } => {
                (function, &arguments[..], self.template_named(function, context)?)
            }
            ExprKind::Name(function) => (function, &[][..], self.template_named(function, context)?),
            ExprKind::MemberCall { base, function, arguments } => {
                (function, &arguments[..], self.member_callable(base, function, context)?)
            }
            _ => {
                return self
                    .fail(Diagnostic::error(written.span, "an instance is made from a template, as in `train(bus)`"));
            }
        };
        let (statement, declared) = (self.declarations[callee].statement, self.declarations[callee].context.clone());
        let StatementKind::Template { body, .. } = &statement.kind else {
            let error = Diagnostic::error(
                function.span,
                format!("`{}` is a function, but a template is needed", function.text),
            );
            return self.fail(error.help("name the value of a function with `let`"));
        };
        let (site, arguments) = self.bind_arguments(callee, &Call { function, items, span: written.span }, context)?;
        self.spend(VALUES_OF_STATEMENT * (1 + body.len() + arguments.len()) as f64, written.span)?;
        let instance = Instance { name: key.to_string(), site };
        let scope = self.new_scope(ScopeKind::Instance(instance), Some(declared.scope), body, None);
        (self.scopes[scope].prefix, self.has_instances) = (format!("{key}."), true);
        let own = self.context_of(scope);
        for (parameter, given) in arguments {
            let id = self.declare(Key::plain(&parameter.name.text), parameter.name.span, statement, &own)?;
            // A default that only repeats the name of its argument means the one outside the template.
            let is_outer = |default: &Expr| default.as_name().is_some_and(|name| name.text == parameter.name.text);
            (self.declarations[id].argument, self.declarations[id].context) = match (given, &parameter.default) {
                (None, Some(default)) => {
                    (Some(default), if is_outer(default) { declared.clone() } else { own.clone() })
                }
                _ => (given, context.clone()),
            };
        }
        Ok(Value::Instance(scope.index()))
    }

    fn template_named(&mut self, name: &Name, context: &Context<'a>) -> Checked<Id<Declaration<'a>>> {
        self.callable(name, context).unwrap_or_else(|| {
            if self.parsed.lacks_import
                || self.holder_of(&name.text, context.scope).is_some_and(|scope| self.is_broken_name(&name.text, scope))
            {
                return Err(Reported);
            }
            let error = Diagnostic::error(name.span, format!("unknown template `{}`", name.text));
            self.fail(error.maybe_help(self.suggest_callable(&name.text, std::iter::empty())))
        })
    }

    fn instance_at(&self, scope: usize) -> &Instance {
        let ScopeKind::Instance(instance) = &self.scopes[Id::at(scope)].kind else {
            unreachable!("the value names one")
        };
        instance
    }

    pub(super) fn name_of_instance(&self, scope: usize) -> &str {
        &self.instance_at(scope).name
    }

    /// The name of a declaration as results show it. The member with the name of its template goes by its instance.
    pub(super) fn qualified(&self, key: &Key, scope: Id<Scope<'a>>) -> Key {
        let name = match (&self.scopes[scope].kind, &self.scopes[scope].prefix[..]) {
            (_, "") => return key.clone(),
            (ScopeKind::Instance(own), _) if own.site.callee.text == key.name && key.indices.is_empty() => {
                own.name.clone()
            }
            (_, prefix) => format!("{prefix}{}", key.name),
        };
        Key { name: name.into(), indices: key.indices.clone() }
    }

    /// Puts in the place of each instance its member with the name of its template.
    pub(super) fn reduced(&mut self, value: Value, span: Span, context: &Context<'a>) -> Checked<Value> {
        match value {
            Value::Instance(scope) => {
                let Instance { name: own, site } = self.instance_at(scope);
                let (own, name) = (own.clone(), site.callee.text.clone());
                if !self.declares(Id::at(scope), &name) {
                    let error =
                        Diagnostic::error(span, format!("`{own}` has no member `{name}`, so it stands for no value"));
                    return self.fail(error.help(format!(
                        "name one of its members, as in `{own}.…`, or declare `{name}` in the template"
                    )));
                }
                let member = self.unindexed_declaration(Id::at(scope), &name, span, context)?;
                crate::ir::deeper(|| self.reduced(member, span, context))
            }
            Value::List(items)
                if self.has_instances
                    && items.iter().any(|item| matches!(item, Value::Instance(_) | Value::List(_))) =>
            {
                Ok(Value::List(all(items.iter().map(|item| self.reduced(item.clone(), span, context)))?.into()))
            }
            other => Ok(other),
        }
    }

    /// `instance.name`. What the instance lacks may be a state, a node or a field of the value that it stands for.
    pub(super) fn member(
        &mut self,
        scope: usize,
        base: Span,
        reference: Reference<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        if let Some(found) = self.look_in(Id::at(scope), reference, context) {
            return found;
        }
        let (name, main) = (&reference.name.text, self.instance_at(scope).site.callee.text.clone());
        if self.declares(Id::at(scope), &main)
            && let value @ (Value::Instance(_)
            | Value::Process(_)
            | Value::Network(_)
            | Value::EventTree(_)
            | Value::Distribution(..)) = self.unindexed_declaration(Id::at(scope), &main, base, context)?
        {
            return self.field_of(value, base, reference, context);
        }
        let error = Diagnostic::error(
            reference.name.span,
            format!("`{}` has no member `{name}`", self.name_of_instance(scope)),
        );
        self.fail(error.maybe_help(self.suggest_from(Id::at(scope), name)))
    }

    /// Checks all that the instances among some statements hold. `copies` counts the instances like the one that these
    /// statements are in, so that templates which multiply each other are refused long before they fill the memory.
    pub(super) fn resolve_instances(&mut self, members: &[Member<'a>], copies: f64) {
        let mut instances = Vec::new();
        for &id in members.iter().flat_map(|member| &member.declarations) {
            instances.extend(
                self.instance_declared_by(id).map(|scope| (scope, self.instance_at(scope.index()).site.clone())),
            );
        }
        let mut alike: FxHashMap<Span, f64> = FxHashMap::default();
        instances.iter().for_each(|(_, site)| *alike.entry(site.callee.span).or_default() += 1.0);
        for (scope, site) in instances {
            let (before, copies) = (self.spent(), copies * alike[&site.callee.span]);
            self.within_calls(Some(site.clone()), |checker| {
                let arguments = checker.scopes[scope]
                    .names
                    .values()
                    .copied()
                    .filter(|&id| checker.declarations[id].argument.is_some());
                let mut arguments: Vec<_> = arguments.collect();
                arguments.sort_unstable_by_key(|id| id.index());
                arguments.into_iter().for_each(|id| _ = checker.resolve(id, site.span));
                checker.resolve_copies(scope, copies)
            });
            if self.check_multiplied_size(before, copies, site.span).is_err() {
                return;
            }
        }
    }

    /// The scope of the instance that a declaration has made. An instance that is only passed on does not count.
    pub(super) fn instance_declared_by(&self, id: Id<Declaration<'a>>) -> Option<Id<Scope<'a>>> {
        match (&self.declarations[id].statement.kind, &self.declarations[id].progress) {
            (StatementKind::Instance { .. }, &DeclarationState::Done(Ok(Value::Instance(scope)))) => {
                Some(Id::at(scope))
            }
            _ => None,
        }
    }

    /// The declarations of some scopes, and of the instances in them that have been made, in the order written.
    pub(super) fn declarations_under(&mut self, scopes: &[Id<Scope<'a>>]) -> Vec<Id<Declaration<'a>>> {
        let mut found = Vec::new();
        for id in scopes
            .iter()
            .flat_map(|&scope| self.members(scope))
            .collect::<Vec<_>>()
            .into_iter()
            .flat_map(|member| member.declarations)
        {
            found.push(id);
            if let Some(inner) = self.instance_declared_by(id) {
                found.extend(crate::ir::deeper(|| self.declarations_under(&[inner])));
            }
        }
        found
    }
}

/// What is wrong with a statement that stands inside a loop or a template, if anything.
pub fn misplaced(statement: &Statement, is_in_loop: bool, is_in_template: bool) -> Option<Diagnostic> {
    use StatementKind::*;
    let (message, help) = match statement.kind {
        Import { .. } | TimeUnit(_) | Template { .. } if is_in_loop && !is_in_template => {
            ("this cannot stand inside a loop", None)
        }
        Template { .. } if is_in_loop => ("this cannot stand inside a loop", None),
        Param { .. } if is_in_template => {
            ("a `param` cannot stand inside a template", Some("make it an argument, or use `let`"))
        }
        Import { .. } | TimeUnit(_) | Report(_) | Expect(_) if is_in_template => {
            ("this cannot stand inside a template", None)
        }
        _ => return None,
    };
    Some(Diagnostic::error(statement.span, message).maybe_help(help))
}
