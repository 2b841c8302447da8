//! A process: its states or variables, where it starts, and when it is down.

pub mod transitions;

use rustc_hash::FxHashMap;

use super::names::Reference;
use super::scope::{Context, Declaration, DeclarationState, Key, Member, Scope, ScopeKind};
use super::values::Value;
use super::{Checked, Checker, Reported, all};
use crate::ir::{Clock, Dimension, ExprKind, Id, Owner, Placed, Process, Start, Uncertainty, Uses, Variable};
use crate::numeric::Binary;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr, Item, Statement, StatementKind};

#[derive(Default)]
pub struct Processes<'a> {
    pub scopes: FxHashMap<Id<Process>, Id<Scope<'a>>>,
    /// The process whose field was looked up last.
    pub last_accessed: Option<Id<Process>>,
    /// Those that are being checked.
    pub open: Vec<Id<Process>>,
}

/// What the statements of a process need to know of it.
#[derive(Clone, Copy)]
pub struct EnclosingProcess {
    pub process: Id<Process>,
    /// The variable that holds the named state.
    pub states: Id<Variable>,
    pub discrete: bool,
}

impl<'a> Checker<'a> {
    pub(super) fn process(
        &mut self,
        key: &Key,
        span: Span,
        body: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let discrete = timings(body).iter().all(|timing| timing.trigger.is_none()) && !timings(body).is_empty();
        let start = Start { states: Vec::new(), span };
        let empty = Process {
            name: key.to_string(),
            span,
            variables: Vec::new(),
            start,
            down: None,
            rules: Vec::new(),
            discrete,
            uncertainty: Uncertainty::default(),
        };
        let process = self.model.processes.add(empty);
        let states = self.model.variables.add(Variable {
            process,
            name: key.to_string(),
            lowest: 0,
            highest: -1,
            states: Vec::new(),
        });
        let host = EnclosingProcess { process, states, discrete };
        let scope = self.new_scope(ScopeKind::Process(host), Some(context.scope), body, context.locals.clone());
        self.processes.scopes.insert(process, scope);

        self.processes.open.push(process);
        let well_formed = self.resolve_all(scope);
        let members = self.members(scope);
        let whole = !members
            .iter()
            .any(|member| matches!(member.statement.kind, StatementKind::Broken { .. } | StatementKind::For { .. }));
        let start = self.variables_and_start(host, &members, whole);
        let down = self.down(host, &members);
        let rules = self.rules(host, &members);
        self.processes.open.pop();
        let ((variables, start), down, rules) = (start?, down?, rules?);
        if !well_formed || !whole {
            return Err(Reported);
        }
        let checked = Process {
            name: key.to_string(),
            span,
            variables,
            start,
            down,
            rules,
            discrete,
            uncertainty: Uncertainty::default(),
        };
        self.model.processes[process] =
            Process { uncertainty: self.model.uncertainty_in(self.model.expressions_in(&checked)), ..checked };
        Ok(Value::Process(process))
    }

    pub(super) fn host(&self, context: &Context<'a>) -> Option<EnclosingProcess> {
        match self.scopes[context.scope].kind {
            ScopeKind::Process(host) => Some(host),
            _ => None,
        }
    }

    pub(super) fn declare_states(
        &mut self,
        items: &'a [Item],
        statement: &'a Statement,
        context: &Context<'a>,
    ) -> Checked<Vec<Id<Declaration<'a>>>> {
        let holder = self.host(context).ok_or(Reported)?.states;
        let items = self.expand_items(items, context)?;
        all(items.iter().map(|(item, pass)| {
            let (base, indices) = item.value.without_indices();
            let Some(name) = base.as_name() else {
                return self.fail(
                    Diagnostic::error(item.value.span, "a state needs a name")
                        .help("a name can be any text in backticks"),
                );
            };
            let key = Key { name: name.text.clone(), indices: self.indices(indices, pass)? };
            let id = self.declare(key.clone(), item.value.span, statement, pass)?;
            let variable = &mut self.model.variables[holder];
            variable.states.push(key.to_string());
            variable.highest += 1;
            self.declarations[id].progress = DeclarationState::Done(Ok(Value::State(holder, variable.highest)));
            Ok(id)
        }))
    }

    pub(super) fn variable(&mut self, key: &Key, range: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let process = self.host(context).ok_or(Reported)?.process;
        let tree::ExprKind::Range { from, to, step: None } = &range.ungrouped().kind else {
            return self.fail(
                Diagnostic::error(range.span, "a variable needs a range of whole numbers")
                    .help(format!("write `var {key}: 0..4 = 0`")),
            );
        };
        let ends = all([from, to].map(|end| self.whole_number(end, "the end of a variable's range", context)))?;
        if ends[0] > ends[1] {
            return self.fail(Diagnostic::error(range.span, format!("the range {}..{} is empty", ends[0], ends[1])));
        }
        let variable =
            Variable { process, name: key.to_string(), lowest: ends[0], highest: ends[1], states: Vec::new() };
        let variable = self.model.variables.add(variable);
        Ok(Value::Number(self.model.add_expression(ExprKind::Variable(variable), range.span), Dimension::PLAIN))
    }

    /// The variable that a checked `var` declaration made.
    pub(super) fn variable_of(&mut self, declaration: Id<Declaration<'a>>) -> Checked<Id<Variable>> {
        match self.resolve(declaration, self.declarations[declaration].span)? {
            Value::Number(id, _) if let ExprKind::Variable(variable) = self.model.expressions[id].kind => Ok(variable),
            _ => Err(Reported),
        }
    }

    fn variables_and_start(
        &mut self,
        host: EnclosingProcess,
        members: &[Member<'a>],
        whole: bool,
    ) -> Checked<(Vec<Id<Variable>>, Start)> {
        let of_kind =
            |wanted: fn(&StatementKind) -> bool| members.iter().filter(move |member| wanted(&member.statement.kind));
        let mut states = of_kind(|kind| matches!(kind, StatementKind::States(_)));
        let variables: Vec<_> = of_kind(|kind| matches!(kind, StatementKind::Variable { .. })).collect();
        let start = self.at_most_one("start", of_kind(|kind| matches!(kind, StatementKind::Start(_))))?;
        let span = self.model.processes[host.process].span;
        let error = match (states.clone().next(), variables.first(), start) {
            (Some(states), Some(variable), _) => {
                Diagnostic::error(variable.statement.span, "a process has named states or variables, not both")
                    .also(states.statement.span, "its states are named here")
            }
            (None, Some(_), Some(start)) => {
                Diagnostic::error(start.statement.span, "a process with variables starts at their initial values")
                    .help("write them after the ranges, as in `var failed: 0..4 = 1`")
            }
            (None, Some(_), None) => {
                let (variables, values) =
                    all(variables.iter().map(|member| self.initial_value(member)))?.into_iter().unzip();
                return Ok((variables, Start { states: vec![(values, self.exact(1.0, span))], span }));
            }
            (Some(_), None, Some(start)) => return Ok((vec![host.states], self.start(start)?)),
            _ => match states.find_map(|member| member.declarations.first()) {
                Some(&first) if let Ok(Value::State(_, first)) = self.resolve(first, span) => {
                    return Ok((vec![host.states], Start { states: vec![(vec![first], self.exact(1.0, span))], span }));
                }
                _ if !whole || !self.scopes[self.processes.scopes[&host.process]].broken_names.is_empty() => {
                    return Err(Reported);
                }
                _ => Diagnostic::error(span, "this process has no states")
                    .help("list them with `states:`, or declare a variable with `var`"),
            },
        };
        self.fail(error)
    }

    fn at_most_one<'m>(
        &mut self,
        keyword: &str,
        mut members: impl Iterator<Item = &'m Member<'a>>,
    ) -> Checked<Option<&'m Member<'a>>> {
        match (members.next(), members.next()) {
            (Some(first), Some(second)) => {
                let error = Diagnostic::error(second.statement.span, format!("`{keyword}:` is given twice"));
                self.fail(error.label("again here").also(first.statement.span, "first here"))
            }
            (only, _) => Ok(only),
        }
    }

    fn initial_value(&mut self, member: &Member<'a>) -> Checked<(Id<Variable>, i64)> {
        let id = self.variable_of(*member.declarations.first().ok_or(Reported)?)?;
        let Variable { lowest, highest, .. } = self.model.variables[id];
        let StatementKind::Variable { initial: Some(initial), .. } = &member.statement.kind else {
            return Ok((id, lowest));
        };
        match self.whole_number(initial, "an initial value", &member.context)? {
            value if (lowest..=highest).contains(&value) => Ok((id, value)),
            value => {
                self.fail(Diagnostic::error(initial.span, format!("{value} is outside the range {lowest}..{highest}")))
            }
        }
    }

    fn start(&mut self, member: &Member<'a>) -> Checked<Start> {
        let StatementKind::Start(written) = &member.statement.kind else { return Err(Reported) };
        let outcomes = self.state_outcomes(written, &member.context)?;
        all(outcomes.iter().map(|&(_, probability)| self.require_steady(probability, written.span)))?;
        Ok(Start {
            states: outcomes.into_iter().map(|(state, probability)| (vec![state], probability)).collect(),
            span: written.span,
        })
    }

    /// One state, or a map from states to probabilities.
    pub(super) fn state_outcomes(
        &mut self,
        written: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<Vec<(i64, crate::ir::ExprId)>> {
        let tree::ExprKind::Map(entries) = &written.kind else {
            return Ok(vec![(self.state(written, context)?, self.exact(1.0, written.span))]);
        };
        let entries = self.expand_items(entries, context)?;
        let states = all(entries.iter().map(|(entry, pass)| self.state(entry.key.as_ref().ok_or(Reported)?, pass)));
        let values: Vec<_> = entries.into_iter().map(|(entry, pass)| (&entry.value, pass)).collect();
        let probabilities = self.probabilities(&values, written.span, context);
        Ok(states?.into_iter().zip(probabilities?).collect())
    }

    pub(super) fn state(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<i64> {
        let value = self.states_value(written, context)?;
        self.as_state(&value, written.span, context)
    }

    /// A value where a state is expected, so that an unknown name is reported as an unknown state.
    pub(super) fn states_value(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Value> {
        let (base, indices) = written.without_indices();
        match base.as_name().filter(|name| !context.locals().any(|local| local.name == name.text)) {
            Some(name) => self.state_named(Reference { name, indices, span: written.span }, context.scope, context),
            None => self.value(written, context),
        }
    }

    pub(super) fn state_named(
        &mut self,
        reference: Reference<'a>,
        scope: Id<Scope<'a>>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        self.look_in(scope, reference, context).unwrap_or_else(|| {
            let name = &reference.name.text;
            let help = self.suggest_from(scope, name).unwrap_or_else(|| "list the states with `states:`".into());
            self.fail(Diagnostic::error(reference.name.span, format!("unknown state `{name}`")).help(help))
        })
    }

    pub(super) fn as_state(&mut self, value: &Value, span: Span, context: &Context<'a>) -> Checked<i64> {
        match *value {
            Value::State(holder, state) if self.host(context).is_some_and(|host| host.states == holder) => Ok(state),
            Value::State(..) => self.fail(Diagnostic::error(span, "this is a state of another process")),
            _ => {
                let help = matches!(value, Value::Condition(_))
                    .then(|| "a rule with a condition starts with `when`".to_owned());
                self.fail(self.mismatch(value, "a state", span).maybe_help(help))
            }
        }
    }

    fn down(&mut self, host: EnclosingProcess, members: &[Member<'a>]) -> Checked<Option<Placed>> {
        let lines = members.iter().filter(|member| matches!(member.statement.kind, StatementKind::Down(_)));
        let Some(Member { statement: Statement { kind: StatementKind::Down(items), span }, context, .. }) =
            self.at_most_one("down", lines)?
        else {
            return Ok(None);
        };
        let values = self.flattened(items, context)?;
        let conditions = all(values.iter().map(|(value, span)| self.as_condition(value, *span)))?;
        let id = self.fold(Binary::Or, conditions, 0.0, *span);
        self.require_own(host, self.model.uses(id), &[], "`down:`", *span)?;
        Ok(Some(Placed { id, span: *span }))
    }

    /// Refuses what depends on another process's state, or on a clock that has no meaning in this role.
    pub(super) fn require_own(
        &mut self,
        host: EnclosingProcess,
        uses: Uses,
        clocks: &[Clock],
        role: &str,
        span: Span,
    ) -> Checked<()> {
        if uses.state != Owner::Nobody && uses.state != Owner::One(host.process) {
            let error = Diagnostic::error(span, "a process cannot depend on the state of another");
            return self
                .fail(error.help("make them one process, or use a measure of the other, such as its `availability`"));
        }
        let Some(clock) = Clock::ALL.into_iter().find(|clock| uses.clock(*clock) && !clocks.contains(clock)) else {
            return Ok(());
        };
        let help = (clocks == [Clock::Entered])
            .then(|| "a clock is drawn when it starts, and that time is `entered`".to_owned());
        self.fail(Diagnostic::error(span, format!("{role} cannot depend on `{}`", clock.name())).maybe_help(help))
    }
}

/// The timing of every transition as written, whether or not its loop has any passes.
fn timings(body: &[Statement]) -> Vec<&tree::Timing> {
    let of_statement = |statement| -> Vec<&tree::Timing> {
        let statement: &Statement = statement;
        match &statement.kind {
            StatementKind::Transition(transition) => vec![&transition.timing],
            StatementKind::Rule(rule) => vec![&rule.timing],
            StatementKind::For { body, .. } => timings(body),
            _ => Vec::new(),
        }
    };
    body.iter().flat_map(of_statement).collect()
}
