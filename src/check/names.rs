//! What a name, an indexed name or a field refers to.

use super::scope::{Context, Declaration, DeclarationState, IndexValue, Key, Scope, ScopeKind};
use super::values::Value;
use super::{Checked, Checker, Reported, all};
use crate::ir::{Clock, Dimension, ExprKind, Id};
use crate::numeric::Estimate;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Help, Span, Suggestion};
use crate::syntax::tree::{Expr, Name, StatementKind};

/// A name as it is used, with its indices, which are checked where the whole stands.
#[derive(Clone, Copy)]
pub struct Reference<'a> {
    pub name: &'a Name,
    pub indices: &'a [Expr],
    pub span: Span,
}

impl<'a> Checker<'a> {
    /// Looks among loop names, then the enclosing declaration's names and clocks, then the file's, then the built-ins.
    pub(super) fn look_up(&mut self, reference: Reference<'a>, context: &Context<'a>) -> Checked<Value> {
        let name = &*reference.name.text;
        if let Some(local) = context.locals().find(|local| &*local.name == name) {
            local.used.set(true);
            return self.pick(local.value.clone(), reference.indices, reference.name.span, context);
        }
        if context.has_age && name == "age" {
            let age = self.clock(Clock::Age, Dimension::TIME, reference.span);
            return self.pick(age, reference.indices, reference.name.span, context);
        }
        self.look_up_from(context.scope, reference, context)
    }

    pub(super) fn look_up_from(
        &mut self,
        first: Id<Scope<'a>>,
        reference: Reference<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let Reference { name, span, .. } = reference;
        let mut scope = Some(first);
        while let Some(current) = scope {
            if let Some(found) =
                self.visible_in(current, &name.text).and_then(|holder| self.look_in(holder, reference, context))
            {
                return found;
            }
            if let ScopeKind::Process(super::process::EnclosingProcess { discrete, .. }) = self.scopes[current].kind
                && let Some(&clock) = Clock::ALL[..3].iter().find(|clock| clock.name() == &*name.text)
            {
                let clock = self.clock(clock, if discrete { Dimension::PLAIN } else { Dimension::TIME }, span);
                return self.pick(clock, reference.indices, name.span, context);
            }
            scope = self.scopes[current].parent;
        }
        let built_in = match &*name.text {
            "pi" => Value::Number(self.constant(Estimate::PI, span), Dimension::PLAIN),
            "time" if context.has_time => self.clock(Clock::Time, Dimension::TIME, span),
            _ if let Some(end) = self.end_state(name, first) => end,
            _ if self.parsed.lacks_import => return Err(Reported),
            _ => return self.fail(self.unknown_name(name, context)),
        };
        self.pick(built_in, reference.indices, name.span, context)
    }

    fn clock(&mut self, clock: Clock, dimension: Dimension, span: Span) -> Value {
        Value::Number(self.model.add_expression(ExprKind::Clock(clock), span), dimension)
    }

    /// The scope itself if it has a name. A library also sees what it imports without `as`.
    fn visible_in(&mut self, scope: Id<Scope<'a>>, name: &str) -> Option<Id<Scope<'a>>> {
        match self.scopes[scope].kind {
            ScopeKind::Library(file) => self.holder_in_file(file, self.scopes[scope].main, name),
            _ => self.declares(scope, name).then_some(scope),
        }
    }

    /// The nearest scope that has a name.
    pub(super) fn holder_of(&mut self, name: &str, scope: Id<Scope<'a>>) -> Option<Id<Scope<'a>>> {
        self.visible_in(scope, name).or_else(|| self.holder_of(name, self.scopes[scope].parent?))
    }

    /// How the nearest declaration of a name was written, without checking it.
    pub(super) fn declaration_kind(&mut self, name: &Name, context: &Context<'a>) -> Option<&'a StatementKind> {
        let scope = self.holder_of(&name.text, context.scope)?;
        Some(&self.declarations[*self.scopes[scope].by_name.get(&name.text)?.first()?].statement.kind)
    }

    pub(super) fn is_broken_name(&self, name: &str, scope: Id<Scope<'a>>) -> bool {
        self.scopes[scope].broken_names.contains(name)
    }

    /// Gives nothing if the scope does not have the name.
    pub(super) fn look_in(
        &mut self,
        scope: Id<Scope<'a>>,
        reference: Reference<'a>,
        context: &Context<'a>,
    ) -> Option<Checked<Value>> {
        let name = &reference.name.text;
        self.expand_declarations_of(scope, name);
        if !self.scopes[scope].by_name.contains_key(name) {
            return self.is_broken_name(name, scope).then_some(Err(Reported));
        }
        if let (Some(index), Some(&first)) = (&mut self.index, self.scopes[scope].by_name[name].first()) {
            index.references.insert(reference.name.span, self.declarations[first].span);
        }
        Some(self.indexed_declaration(scope, reference, context))
    }

    fn indexed_declaration(
        &mut self,
        scope: Id<Scope<'a>>,
        reference: Reference<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let Reference { name, indices, span } = reference;
        let same_name = &self.scopes[scope].by_name[&name.text];
        if let [only] = same_name[..]
            && self.declarations[only].key.indices.is_empty()
        {
            let value = self.refer_to(only, span, context)?;
            return self.pick(value, indices, name.span, context);
        }
        let values = all(indices.iter().map(|index| self.value_not_state(index, context)))?;
        if let [value @ Value::Number(id, _)] = &values[..]
            && self.model.constant(*id).is_none()
        {
            let index = self.as_number(value, indices[0].span)?;
            let index = self.require(index, Dimension::PLAIN)?;
            let mut options = Vec::new();
            for id in self.scopes[scope].by_name[&name.text].clone() {
                if let [IndexValue::Whole(position)] = self.declarations[id].key.indices[..] {
                    options.push((position, self.refer_to(id, span, context)?));
                }
            }
            return self.choose(index, options, span, context);
        }
        let indices = all(values.iter().zip(indices).map(|(value, index)| self.as_index(value, index.span, context)))?;
        self.declaration_with_key(scope, Key { name: name.text.clone(), indices }, span, context)
    }

    /// The scope must have the name.
    pub(super) fn unindexed_declaration(
        &mut self,
        scope: Id<Scope<'a>>,
        name: &std::sync::Arc<str>,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        self.declaration_with_key(scope, Key::plain(name), span, context)
    }

    fn declaration_with_key(
        &mut self,
        scope: Id<Scope<'a>>,
        key: Key,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        match self.scopes[scope].names.get(&key) {
            Some(&id) => self.refer_to(id, span, context),
            None if self.is_broken_name(&key.name, scope) => Err(Reported),
            None => {
                self.usage
                    .referenced
                    .extend(self.scopes[scope].by_name[&key.name].first().map(|&id| self.declarations[id].span));
                self.fail_if_live(context, self.no_such_member(&key, scope, span))
            }
        }
    }

    fn refer_to(&mut self, id: Id<Declaration<'a>>, span: Span, context: &Context<'a>) -> Checked<Value> {
        let declaration = &self.declarations[id];
        self.usage.referenced.insert(declaration.span);
        // Following `x[i - 1]` in a branch not taken could find a cycle that is not there.
        let unfinished = !matches!(declaration.progress, DeclarationState::Done(_));
        if context.is_unreachable && unfinished && !declaration.key.indices.is_empty() {
            return Err(Reported);
        }
        self.resolve(id, span)
    }

    pub(super) fn no_such_member(&self, key: &Key, scope: Id<Scope<'a>>, span: Span) -> Diagnostic {
        let same_name = &self.scopes[scope].by_name[&key.name];
        let name_of = |id: Option<&Id<Declaration<'a>>>| id.map(|&id| self.declarations[id].key.to_string());
        let help = match (name_of(same_name.first()), name_of(same_name.last())) {
            (Some(first), Some(last)) if first != last => format!("the first is `{first}` and the last is `{last}`"),
            (Some(only), _) => format!("there is only `{only}`"),
            _ => "the loop that declares it has no passes".to_owned(),
        };
        let message =
            if key.indices.is_empty() { format!("`{key}` needs an index") } else { format!("there is no `{key}`") };
        Diagnostic::error(span, message).help(help)
    }

    /// `base.name`, with any indices after it.
    pub(super) fn field(&mut self, base: &'a Expr, reference: Reference<'a>, context: &Context<'a>) -> Checked<Value> {
        let value = self.unreduced_value(base, context)?;
        self.field_of(value, base.span, reference, context)
    }

    pub(super) fn field_of(
        &mut self,
        value: Value,
        base: Span,
        reference: Reference<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        match value {
            Value::Instance(scope) => return self.member(scope, base, reference, context),
            Value::EventTree(tree) => return self.end_state_of_tree(tree, reference.name),
            Value::Namespace(file, main) => {
                if self.holder_in_file(file, Id::at(main), &reference.name.text).is_none()
                    && let scope = self.scope_of_file(file, Id::at(main))
                    && let Some(end) = self.end_state(reference.name, scope)
                {
                    return Ok(end);
                }
                let scope = self.holder_in_namespace((file, main), reference.name, &reference.name.text)?;
                return self.look_in(scope, reference, context).unwrap_or(Err(Reported));
            }
            Value::Conditions(place, span) => {
                let cell = self.condition_named(place, span, reference.name)?;
                return self.pick(cell, reference.indices, reference.name.span, context);
            }
            Value::Row(table, row) => {
                let cell = self.cell((table, row), reference.name, reference.span, context)?;
                return self.pick(cell, reference.indices, reference.name.span, context);
            }
            _ => {}
        }
        if let Value::Network(network) = value {
            let (network, scope) = self.networks.scopes[network].clone();
            return self.look_in(scope, reference, context).unwrap_or_else(|| {
                let error = Diagnostic::error(
                    reference.name.span,
                    format!("`{network}` has no node `{}`", reference.name.text),
                );
                self.fail(error.maybe_help(self.suggest_from(scope, &reference.name.text)))
            });
        }
        if let Some(known) = self.fit_of(&value) {
            let field = self.fit_field(known, reference.name, reference.span)?;
            return self.pick(field, reference.indices, reference.name.span, context);
        }
        let Value::Process(process) = value else {
            let message = format!("this is {}, which has no `{}`", self.describe(&value), reference.name.text);
            return self.fail(Diagnostic::error(base, message));
        };
        let scope = self.processes.scopes[&process];
        self.processes.last_accessed = Some(process);
        self.look_in(scope, reference, context).unwrap_or_else(|| {
            let (process, name) = (&self.model.processes[process].name, &reference.name.text);
            let error =
                Diagnostic::error(reference.name.span, format!("`{process}` has no state or variable `{name}`"));
            self.fail(error.maybe_help(self.suggest_from(scope, name)))
        })
    }

    /// The nearest name in a scope, or else all of them.
    pub(super) fn suggest_from(&self, scope: Id<Scope<'a>>, name: &str) -> Option<Help> {
        let mut names: Vec<&str> = self.names_in(scope).collect();
        names.sort_unstable();
        did_you_mean(name, names.iter().copied())
            .or_else(|| (!names.is_empty()).then(|| format!("it has {}", quoted_list(names, "and")).into()))
    }

    fn unknown_name(&self, name: &Name, context: &Context<'a>) -> Diagnostic {
        let word = &*name.text;
        let scopes = std::iter::successors(Some(context.scope), |&scope| self.scopes[scope].parent);
        let in_process = self.host(context).is_some();
        let clocks =
            Clock::ALL.into_iter().filter(|&clock| if clock == Clock::Age { context.has_age } else { in_process });
        let visible = context.locals().map(|local| &*local.name).chain(scopes.flat_map(|scope| self.names_in(scope)));
        let help = match word {
            "age" => Some("`age` has a meaning only inside `from_hazard(…)`".into()),
            "time" | "sojourn" | "entered" if context.has_age => Some("a hazard is written in `age`".into()),
            "time" | "sojourn" | "entered" => Some(format!("`{word}` has a meaning only inside a process").into()),
            "t" if context.has_age => Some("a hazard is written in `age`".into()),
            "t" if in_process => Some("the mission clock is called `time`".into()),
            "t" => Some("give it values, as in `over t = [10 h, 100 h]`".into()),
            _ => self
                .owner_of(word)
                .or_else(|| did_you_mean(word, visible.chain(clocks.map(|clock| clock.name())).chain(["pi"])))
                .or_else(|| self.unit_hint(name))
                .or_else(|| {
                    (super::values::functions::is_function(word) || self.callable_names.contains_key(word))
                        .then(|| format!("`{word}` is a function: write `{word}(…)`").into())
                }),
        };
        Diagnostic::error(name.span, format!("unknown name `{word}`")).maybe_help(help)
    }

    /// Points a bare state, variable or node to the process or network that has it.
    fn owner_of(&self, name: &str) -> Option<Help> {
        let processes =
            self.processes.scopes.iter().map(|(&process, &scope)| (&self.model.processes[process].name, scope));
        let owners = processes.chain(self.networks.scopes.iter().map(|(network, scope)| (network, *scope)));
        let owner =
            owners.filter(|&(_, scope)| self.scopes[scope].by_name.contains_key(name)).map(|(owner, _)| owner).min()?;
        Some(Suggestion::Member { owner: owner.clone(), name: name.to_owned() }.into())
    }
}
