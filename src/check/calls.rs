//! Functions that a model declares, and what they share with templates: finding them and binding their arguments.

use std::rc::Rc;
use std::sync::Arc;

use super::scope::{Context, Declaration, Scope};
use super::values::Value;
use super::values::arguments::Call;
use super::{Checked, Checker, Reported, all};
use crate::ir::Id;
use crate::source::wording::{counted, did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, Name, Parameter, StatementKind};

/// A message shows this many of the calls that led to a mistake, at each end of a longer chain.
const CALLS_SHOWN: usize = 4;
/// A call takes about the time of this many values.
const VALUES_OF_CALL: f64 = 4.0;

/// A call of a function or a template that is being checked, within those around it.
pub struct CallSite {
    pub span: Span,
    /// The name in the declaration of what is called.
    pub callee: Name,
    pub outer: Option<Rc<CallSite>>,
}

/// A parameter, with its argument unless it takes its default.
type Binding<'a> = (&'a Parameter, Option<&'a Expr>);

/// Functions and templates have a scope of their own. Their names are kept apart by this ending.
pub fn callable_name(name: &str) -> Arc<str> {
    format!("{name}()").into()
}

fn chain(calls: &Option<Rc<CallSite>>) -> impl Iterator<Item = &CallSite> {
    std::iter::successors(calls.as_deref(), |call| call.outer.as_deref())
}

impl<'a> Checker<'a> {
    /// Adds the calls that led to the present place.
    pub(super) fn with_calls(&self, diagnostic: Diagnostic) -> Diagnostic {
        let (count, own) = (chain(&self.calls).count(), diagnostic.span());
        let shown = chain(&self.calls).enumerate().filter(|&(place, call)| {
            (place < CALLS_SHOWN || place + CALLS_SHOWN >= count) && own.is_some_and(|own| own != call.span)
        });
        shown.fold(diagnostic, |diagnostic, (_, call)| {
            diagnostic.also(call.span, format!("in this call of `{}`", call.callee.text))
        })
    }

    /// Does some work as a part of the calls of a context.
    pub(super) fn within_calls<T>(&mut self, calls: Option<Rc<CallSite>>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.calls, calls);
        let result = crate::ir::deeper(|| work(self));
        self.calls = outer;
        result
    }

    /// The function or template with a name, if the model declares one that is visible.
    pub(super) fn callable(&mut self, name: &Name, context: &Context<'a>) -> Option<Checked<Id<Declaration<'a>>>> {
        let key = self.callable_names.get(&name.text)?.clone();
        let scope = self.holder_of(&key, context.scope)?;
        Some(self.callable_in(scope, name, &key))
    }

    /// The same for `base.name`, where the base is a namespace or an instance.
    pub(super) fn member_callable(
        &mut self,
        base: &'a Expr,
        name: &Name,
        context: &Context<'a>,
    ) -> Checked<Id<Declaration<'a>>> {
        let key = callable_name(&name.text);
        let scope = match self.unreduced_value(base, context)? {
            Value::Namespace(file, main) => self.holder_in_namespace((file, main), name, &key)?,
            Value::Instance(scope) if self.declares(Id::at(scope), &key) => Id::at(scope),
            other => {
                let message = format!("this is {}, which has no function `{}`", self.describe(&other), name.text);
                return self.fail(Diagnostic::error(base.span, message));
            }
        };
        self.callable_in(scope, name, &key)
    }

    fn callable_in(&mut self, scope: Id<Scope<'a>>, name: &Name, key: &str) -> Checked<Id<Declaration<'a>>> {
        let id = *self.scopes[scope].by_name.get(key).and_then(|ids| ids.first()).ok_or(Reported)?;
        let declared = self.declarations[id].span;
        self.usage.referenced.insert(declared);
        self.index.iter_mut().for_each(|index| _ = index.references.insert(name.span, declared));
        Ok(id)
    }

    /// The site of a call, and what it gives to each parameter.
    pub(super) fn bind_arguments(
        &mut self,
        callee: Id<Declaration<'a>>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<(Rc<CallSite>, Vec<Binding<'a>>)> {
        let (statement, function) = (self.declarations[callee].statement, &call.function.text);
        let (name, parameters) = (&statement.declared()[0].name, statement.parameters().unwrap_or_default());
        if chain(&context.calls).any(|outer| outer.callee.span == name.span) {
            let error = Diagnostic::error(call.span, format!("`{}` calls itself", name.text));
            return self.fail(error.help("to repeat something, use a `for` loop or a comprehension"));
        }
        let names: Vec<&str> = parameters.iter().map(|parameter| &*parameter.name.text).collect();
        let arguments = self.arguments(call, &names)?;
        if let Some(late) = call.items.iter().skip_while(|item| item.key.is_none()).find(|item| item.key.is_none()) {
            return self.fail(Diagnostic::error(late.span(), "arguments without a name come before those with one"));
        } else if let Some(extra) = arguments.unnamed.get(parameters.len()) {
            let message = format!(
                "`{function}` takes {}, but has {}",
                counted(parameters.len(), "argument"),
                arguments.unnamed.len()
            );
            return self.fail(Diagnostic::error(extra.span, message).also(name.span, "it is declared here"));
        }
        for &(given, _) in &arguments.named {
            let place = names.iter().position(|&own| own == &*given.text).unwrap_or_default();
            self.index
                .iter_mut()
                .for_each(|index| _ = index.references.insert(given.span, parameters[place].name.span));
            if let Some(first) = arguments.unnamed.get(place) {
                return self.fail(
                    Diagnostic::error(given.span, format!("`{}` is given twice", given.text))
                        .also(first.span, "first here"),
                );
            }
        }
        let given = |place: usize| arguments.unnamed.get(place).copied().or_else(|| arguments.get(names[place]));
        let missing: Vec<&str> = (0..names.len())
            .filter(|&place| given(place).is_none() && parameters[place].default.is_none())
            .map(|place| names[place])
            .collect();
        if !missing.is_empty() {
            let error = Diagnostic::error(call.span, format!("`{function}` lacks {}", quoted_list(missing, "and")));
            return self.fail(error.also(name.span, "it is declared here"));
        }
        self.spend(VALUES_OF_CALL, call.span)?;
        let site = CallSite { span: call.span, callee: name.clone(), outer: context.calls.clone() };
        Ok((
            Rc::new(site),
            parameters.iter().zip((0..).map(|place| (place < names.len()).then(|| given(place)).flatten())).collect(),
        ))
    }

    /// The body sees its arguments and the place of its declaration. A default sees the arguments before it too.
    pub(super) fn call_function(
        &mut self,
        callee: Id<Declaration<'a>>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let StatementKind::Function { value, .. } = &self.declarations[callee].statement.kind else {
            let error = Diagnostic::error(
                call.function.span,
                format!("`{}` is a template, so it gives no value", call.function.text),
            );
            return self
                .fail(error.help(format!("give it a name first, as in `instance a = {}`", self.text(call.span))));
        };
        let (site, arguments) = self.bind_arguments(callee, call, context)?;
        let given =
            all(arguments.iter().map(|(_, given)| given.map(|given| self.argument_value(given, context)).transpose()))?;
        let declared = self.declarations[callee].context.clone();
        let mut inner = Context {
            calls: Some(site),
            is_unreachable: context.is_unreachable,
            makes_nodes: context.makes_nodes,
            ..declared
        };
        self.within_calls(inner.calls.clone(), |checker| {
            for ((parameter, _), given) in arguments.into_iter().zip(given) {
                let default = || parameter.default.as_ref().ok_or(Reported);
                let value = given.map_or_else(|| checker.unreduced_value(default()?, &inner), Ok)?;
                inner = inner.with_local(&parameter.name.text, value);
            }
            checker.unreduced_value(value, &inner)
        })
    }

    /// An argument may be a diagram with a vote, which elsewhere can only stand in a system.
    pub(super) fn argument_value(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        self.vote_as_value(written, context).unwrap_or_else(|| self.unreduced_value(written, context))
    }

    /// The nearest among the functions or the templates that a model declares.
    pub(super) fn suggest_callable<'n>(
        &'n self,
        name: &str,
        others: impl Iterator<Item = &'n str>,
    ) -> Option<crate::source::Help> {
        let mut own: Vec<&str> = self.callable_names.keys().map(|name| &**name).filter(|&own| own != name).collect();
        own.sort_unstable();
        did_you_mean(name, own.into_iter().chain(others))
    }
}
