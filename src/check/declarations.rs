//! Checks each declaration once, when it is first needed.

use super::scope::{Context, Declaration, DeclarationState, Key, Scope, ScopeKind};
use super::system::{LogicSense, is_structure_word};
use super::templates::misplaced;
use super::values::Value;
use super::{Checked, Checker};
use crate::ir::{Dimension, Id};
use crate::source::wording::did_you_mean;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, StatementKind};

/// The middle of a longer cycle of declarations is left out of its message.
const MAX_CYCLE_SHOWN: usize = 12;

impl<'a> Checker<'a> {
    /// Checks every declaration of a scope, needed or not.
    pub(super) fn resolve_all(&mut self, scope: Id<Scope<'a>>) -> bool {
        self.resolve_copies(scope, 1.0)
    }

    /// The same for one of so many like instances.
    pub(super) fn resolve_copies(&mut self, scope: Id<Scope<'a>>, copies: f64) -> bool {
        let (members, mut well_formed) = (self.members(scope), true);
        let is_in_template = matches!(self.scopes[scope].kind, ScopeKind::Instance(_));
        for member in &members {
            if let Some(mistake) = misplaced(member.statement, member.context.locals.is_some(), is_in_template) {
                self.report(mistake);
            }
            for &id in &member.declarations {
                well_formed &= self.resolve(id, self.declarations[id].span).is_ok();
            }
        }
        self.resolve_instances(&members, copies);
        well_formed
    }

    /// The value of a declaration that is referred to at `reference`.
    pub(super) fn resolve(&mut self, id: Id<Declaration<'a>>, reference: Span) -> Checked<Value> {
        match &self.declarations[id].progress {
            DeclarationState::Done(value) => return value.clone(),
            DeclarationState::Started => return self.fail(self.cycle(id, reference)),
            DeclarationState::Waiting => self.declarations[id].progress = DeclarationState::Started,
        }
        self.in_progress.push(id);
        let value = self.within_calls(self.declarations[id].context.calls.clone(), |checker| checker.declaration(id));
        self.in_progress.pop();
        self.declarations[id].progress = DeclarationState::Done(value.clone());
        value
    }

    fn cycle(&self, id: Id<Declaration<'a>>, reference: Span) -> Diagnostic {
        let first = self.in_progress.iter().position(|&open| open == id).unwrap_or(0);
        let mut path: Vec<String> =
            self.in_progress[first..].iter().chain([&id]).map(|&step| format!("`{}`", self.shown_key(step))).collect();
        if path.len() > MAX_CYCLE_SHOWN {
            path.splice(MAX_CYCLE_SHOWN / 2..path.len() + 1 - MAX_CYCLE_SHOWN / 2, ["…".to_owned()]);
        }
        let declaration = &self.declarations[id];
        let is_process = matches!(declaration.statement.kind, StatementKind::Process { .. });
        Diagnostic::error(
            declaration.span,
            format!("`{}` depends on itself: {}", self.shown_key(id), path.join(" -> ")),
        )
        .label("the cycle starts here")
        .also(reference, "and comes back here")
        .maybe_help(
            (is_process && path.len() == 2)
                .then(|| "inside a process, its states and variables go by their own names".to_owned()),
        )
    }

    /// The name of a declaration with those of the namespaces and instances around it.
    pub(super) fn shown_key(&self, id: Id<Declaration<'a>>) -> Key {
        let Declaration { key, argument, context, .. } = &self.declarations[id];
        if argument.is_some() { key.clone() } else { self.qualified(key, context.scope) }
    }

    fn declaration(&mut self, id: Id<Declaration<'a>>) -> Checked<Value> {
        let Declaration { span, statement, argument, ref context, .. } = self.declarations[id];
        let (key, context) = (self.shown_key(id), context.clone());
        match &statement.kind {
            _ if let Some(argument) = argument => self.argument_value(argument, &context),
            StatementKind::Let { value, .. } => self.unreduced_value(value, &context),
            StatementKind::Function { name, .. } if is_structure_word(&name.name.text) => self.fail(Diagnostic::error(
                span,
                format!("`{}` is a word of diagrams, so a function cannot have that name", name.name.text),
            )),
            StatementKind::Function { .. } | StatementKind::Template { .. } => Ok(Value::Callable),
            StatementKind::Instance { call, .. } => self.instance(&key, call, &context),
            StatementKind::Import { path_span, .. } => self.namespace(*path_span, context.scope),
            StatementKind::Param { value, uncertain, .. } => {
                let value = self.parameter(id, value, *uncertain, &context)?;
                Ok(self.scaled(&key, value, span, &context))
            }
            StatementKind::Process { body, .. } => self.process(&key, span, body, &context),
            StatementKind::Variable { range, .. } => self.variable(&key, range, &context),
            StatementKind::Network { body, .. } => self.network(&key, body, &context),
            StatementKind::Node { definition, .. } => self.node(&key, span, definition, &context),
            StatementKind::Component { settings, .. } => self.component(&key, span, settings, &context),
            StatementKind::System { structure, settings, .. } => {
                self.system((&key, span), LogicSense::Working, structure, settings, &context)
            }
            StatementKind::Gate { structure, settings, .. } => {
                self.system((&key, span), LogicSense::Failed, structure, settings, &context)
            }
            StatementKind::CommonCause { settings, .. } => self.common_cause(&key, span, settings, &context),
            StatementKind::Stock { settings, .. } => self.stock(span, settings, &context),
            StatementKind::EventTree { columns, rows, .. } => self.event_tree((&key, span), columns, rows, &context),
            StatementKind::Data { source, rows, .. } => self.data(&key, span, source.as_ref(), rows, &context),
            StatementKind::Fit { settings, .. } => self.fit(&key, span, settings, &context),
            other => unreachable!("{other:?} declares nothing that waits to be checked"),
        }
    }

    /// The value of a sweep if there is one, else that of `--set`, else the one written.
    fn parameter(
        &mut self,
        id: Id<Declaration<'a>>,
        written: &'a Expr,
        uncertain: bool,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (key, main) = (&self.shown_key(id), self.scopes[context.scope].main);
        let mut default = self.value(written, context)?;
        if uncertain {
            default = self.random(key, &default, written.span)?;
        }
        let ScopeKind::File { swept } = &self.scopes[main].kind else { return Ok(default) };
        let (value, span) = match swept.iter().find(|(swept, ..)| swept == key) {
            Some((_, value, span)) => (value.clone(), *span),
            None => match self.setting_for(id, main) {
                // A shell takes the quotes from a word.
                Some(setting) if let (Value::Text(_), Some(word)) = (&default, setting.as_name()) => {
                    (Value::written_text(&word.text, setting.span), setting.span)
                }
                Some(setting) => (self.value(setting, &Context::of(main))?, setting.span),
                None => return Ok(default),
            },
        };
        let value =
            if uncertain && matches!(value, Value::Distribution(..)) { self.random(key, &value, span)? } else { value };
        match (&default, &value) {
            (&Value::Number(_, wanted), _) => {
                let number = self.as_number(&value, span)?;
                match number.dimension.unify(wanted) {
                    Some(dimension) => Ok(Value::Number(number.id, dimension)),
                    None => self.fail(
                        self.wrong_dimension(number, wanted)
                            .also(written.span, format!("it replaces this value of `{key}`")),
                    ),
                }
            }
            (&Value::Distribution(_, dimension), Value::Number(..)) => {
                Ok(Value::Distribution(self.as_distribution_of(&value, dimension, span, context)?, dimension))
            }
            (Value::List(defaults), Value::List(items)) if let Some(wanted) = common_dimension_of(defaults) => {
                for item in items.iter().filter(|item| matches!(item, Value::Number(..))) {
                    let number = self.as_number(item, span)?;
                    self.require(number, wanted)?;
                }
                Ok(value)
            }
            _ if std::mem::discriminant(&default) == std::mem::discriminant(&value) => Ok(value),
            _ => self.fail(
                self.mismatch(&value, &self.describe(&default), span)
                    .also(written.span, format!("it replaces this value of `{key}`")),
            ),
        }
    }

    /// The last `--set` of a parameter.
    pub(super) fn setting_for(&mut self, id: Id<Declaration<'a>>, scope: Id<Scope<'a>>) -> Option<&'a Expr> {
        let (key, file, graph) =
            (self.declarations[id].key.clone(), self.declarations[id].span.file, &self.parsed.graph);
        let named = |name: &Expr| name.without_indices().0.as_name().is_some_and(|name| name.text == key.name);
        let mut candidates = self
            .overrides
            .iter()
            .rev()
            .filter(|setting| named(&setting.name) && graph.visible_from(setting.file).contains(&file));
        let found = candidates.find(|setting| {
            self.indices(setting.name.without_indices().1, &Context::of(scope))
                .is_ok_and(|indices| indices == key.indices)
        });
        found.map(|setting| &setting.value)
    }

    /// Whether a name is a `param` of the file.
    pub(super) fn is_parameter(&mut self, key: &Key, scope: Id<Scope<'a>>) -> bool {
        self.expand_declarations_of(scope, &key.name);
        let declaration = self.scopes[scope].names.get(key).map(|&id| &self.declarations[id]);
        declaration.is_some_and(|declaration| matches!(declaration.statement.kind, StatementKind::Param { .. }))
    }

    /// A `--set` that names no parameter would otherwise change nothing, in silence.
    pub(super) fn check_settings(&mut self, scope: Id<Scope<'a>>) {
        for setting in self.overrides {
            let (base, indices) = setting.name.without_indices();
            let (Some(name), Ok(indices)) = (base.as_name(), self.indices(indices, &Context::of(scope))) else {
                continue;
            };
            let key = Key { name: name.text.clone(), indices };
            let holder = self.holder_in_file(setting.file, scope, &key.name);
            let scope = holder.unwrap_or_else(|| self.scope_of_file(setting.file, scope));
            let is_known = holder.is_some() && self.is_parameter(&key, scope);
            if !is_known && !self.is_broken_name(&key.name, scope) {
                let error = self.not_a_parameter(&key, scope);
                self.report(error);
            }
        }
    }

    pub(super) fn not_a_parameter(&mut self, key: &Key, scope: Id<Scope<'a>>) -> Diagnostic {
        let error = Diagnostic::unlocated(format!("the model has no parameter `{}`", self.qualified(key, scope)));
        if let Some(&other) = self.scopes[scope].names.get(key) {
            return error
                .also(self.declarations[other].span, "this is not a `param`")
                .help("only a `param` can be given another value");
        }
        let members = self.members(scope);
        let parameters = members.iter().filter(|member| matches!(member.statement.kind, StatementKind::Param { .. }));
        let names: Vec<String> = parameters
            .flat_map(|member| &member.declarations)
            .map(|&id| self.declarations[id].key.to_string())
            .collect();
        let all_of_them = (!names.is_empty())
            .then(|| format!("its parameters are {}", crate::source::wording::quoted_list(&names, "and")).into());
        error.maybe_help(did_you_mean(&key.to_string(), names.iter().map(String::as_str)).or(all_of_them))
    }
}

/// Nothing unless all are numbers of one dimension.
fn common_dimension_of(values: &[Value]) -> Option<Dimension> {
    values.iter().try_fold(
        Dimension::Any,
        |common, value| if let Value::Number(_, own) = value { common.unify(*own) } else { None },
    )
}
