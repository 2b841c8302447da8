//! The clauses that reports and expectations share: `over`, `given` and `using`.
//!
//! Sweeping a `param` can change the very shape of a model, so each set of swept values gets a file scope of its own,
//! in which whatever the row needs is checked afresh.

use rustc_hash::FxHashMap;

use crate::check::names::Reference;
use crate::check::network::evidence::GivenClause;
use crate::check::scope::{Context, Key, Member, Scope, ScopeKind};
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::{Axis, ExprId, Id, Row, Sweep, WrittenTime};
use crate::source::wording::did_you_mean;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Clauses, Expr, StatementKind};
use crate::syntax::{TokenKind, tokens};

/// The values of the `over` names so far, on the way to one row.
#[derive(Clone, Default)]
struct SweepPosition {
    at: Vec<ExprId>,
    parameters: Vec<(Key, Value, Span)>,
    locals: Vec<(Key, Value)>,
}

/// Tells apart the values of a swept parameter: constants by their bits, others by their expression.
type SweptValues = Vec<Result<u64, ExprId>>;

#[derive(Clone, Copy)]
pub struct StatementPass<'a, 'm> {
    pub member: &'m Member<'a>,
    /// Which pass of its loops this is.
    pub pass: usize,
}

/// One statement being expanded into rows.
struct Expansion<'a, 'm> {
    statement: StatementPass<'a, 'm>,
    sweeps: &'a [tree::Sweep],
    axes: Vec<Axis>,
    used: Vec<bool>,
    contexts: FxHashMap<SweptValues, Context<'a>>,
}

impl<'a> Checker<'a> {
    /// Checks a statement once for each row of its `over` clause.
    pub fn sweep<T>(
        &mut self,
        member: &Member<'a>,
        pass: usize,
        clauses: &'a Clauses,
        span: Span,
        mut row: impl FnMut(&mut Self, &Context<'a>) -> Checked<Vec<Row<T>>>,
    ) -> Checked<Sweep<T>> {
        let using = clauses.using.as_ref().map(|using| self.method(using, &member.context)).transpose();
        let mut evidence = GivenClause::new(&clauses.given);
        let sweeps = &clauses.over[..];
        let mut expansion = Expansion {
            statement: StatementPass { member, pass },
            sweeps,
            axes: Vec::new(),
            used: vec![false; sweeps.len()],
            contexts: FxHashMap::default(),
        };
        let mut rows = Vec::new();
        self.rows_from(&mut expansion, &SweepPosition::default(), &mut |checker, context, at| {
            let (inner, evidence) = (row(checker, context), checker.evidence(&mut evidence, context)?);
            rows.extend(inner?.into_iter().map(|inner| Row { at: [at, &inner.at].concat(), evidence, ..inner }));
            Ok(())
        })?;
        for (sweep, _) in sweeps.iter().zip(&expansion.used).filter(|(_, used)| !**used) {
            self.warn_of_idle_sweep(sweep, member.context.scope);
        }
        let (method, goal) = using?.unzip();
        Ok(Sweep {
            span,
            method,
            goal: goal.unwrap_or_default(),
            axes: expansion.axes,
            varies_model: !expansion.contexts.is_empty(),
            rows,
        })
    }

    fn rows_from(
        &mut self,
        expansion: &mut Expansion<'a, '_>,
        position: &SweepPosition,
        row: &mut impl FnMut(&mut Self, &Context<'a>, &[ExprId]) -> Checked<()>,
    ) -> Checked<()> {
        let context = self.context_at(expansion, position)?;
        let depth = position.at.len();
        match expansion.sweeps.get(depth) {
            None => row(self, &context, &position.at)?,
            Some(sweep) => {
                let (key, is_parameter) = self.swept_name(sweep, position, &context)?;
                expansion.used[depth] |= is_parameter;
                let (values, mut before) = (self.sweep_values(&sweep.values, &context)?, 0);
                let all = values.len();
                for (done, value) in values.into_iter().enumerate() {
                    before = if done <= 1 { self.spent() } else { before };
                    self.check_projected_size(before, [done, all], sweep.values.span)?;
                    self.spend(1.0, sweep.values.span)?;
                    let mut next = position.clone();
                    next.at.push(self.extend_axis(&mut expansion.axes, depth, &key, &value, sweep.values.span)?);
                    if is_parameter {
                        next.parameters.push((key.clone(), value, sweep.values.span));
                    } else {
                        next.locals.push((key.clone(), value));
                    }
                    crate::ir::deeper(|| self.rows_from(expansion, &next, row))?;
                }
            }
        }
        for local in context.locals().take(position.locals.len()).filter(|local| local.used.get()) {
            let named = expansion.sweeps.iter().position(|sweep| sweep.name.name.text == local.name);
            named.into_iter().for_each(|depth| expansion.used[depth] = true);
        }
        Ok(())
    }

    /// The name as results show it, and whether it is a parameter.
    fn swept_name(
        &mut self,
        sweep: &'a tree::Sweep,
        position: &SweepPosition,
        context: &Context<'a>,
    ) -> Checked<(Key, bool)> {
        let (own, mut scope) = (self.key(&sweep.name, context)?, context.scope);
        for (namespace, next) in sweep.path.iter().zip(sweep.path.iter().skip(1).chain([&sweep.name.name])) {
            scope = match self.look_up_from(
                scope,
                Reference { name: namespace, indices: &[], span: namespace.span },
                context,
            )? {
                Value::Namespace(file, main) => self.holder_in_namespace((file, main), next, &next.text)?,
                other => return self.fail(self.mismatch(&other, "a file that is imported with `as`", namespace.span)),
            };
        }
        if let (Some(index), Some(&id), false) =
            (&mut self.index, self.scopes[scope].names.get(&own), sweep.path.is_empty())
        {
            index.references.insert(sweep.name.name.span, self.declarations[id].span);
        }
        let key = self.qualified(&own, scope);
        let mut earlier =
            position.parameters.iter().map(|(key, ..)| key).chain(position.locals.iter().map(|(key, _)| key));
        if earlier.any(|earlier| *earlier == key) {
            return self.fail(Diagnostic::error(sweep.name.span, format!("`{key}` is swept twice")));
        }
        let is_parameter = self.is_parameter(&own, scope);
        if !(is_parameter || key.indices.is_empty() && sweep.path.is_empty()) {
            let error = self.not_a_parameter(&own, scope);
            return self.fail(Diagnostic::error(sweep.name.span, error.message).maybe_help(error.help));
        }
        Ok((key, is_parameter))
    }

    fn sweep_values(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Vec<Value>> {
        match self.value(written, context)? {
            Value::List(values) if values.is_empty() => {
                self.fail(Diagnostic::error(written.span, "there are no values to sweep here"))
            }
            Value::List(values) => Ok(values.to_vec()),
            single => Ok(vec![single]),
        }
    }

    /// Takes one more value of an axis, which must be like the others.
    pub fn extend_axis(
        &mut self,
        axes: &mut Vec<Axis>,
        depth: usize,
        key: &Key,
        value: &Value,
        span: Span,
    ) -> Checked<ExprId> {
        if axes.len() == depth {
            let dimension = if let Value::Number(_, dimension) = value { Some(*dimension) } else { None };
            let written =
                if dimension.is_some_and(|own| own.power() == 1.0) { self.times_written_in(span) } else { Vec::new() };
            axes.push(Axis { name: key.to_string(), dimension, time_unit: self.model.time_unit.clone(), written });
        }
        let id = self.alike(&mut axes[depth].dimension, value, span)?;
        if self.model.uses(id).uncertainty.is_drawn() {
            return self.fail(Diagnostic::error(span, "the values of a sweep cannot be uncertain"));
        }
        Ok(id)
    }

    fn times_written_in(&self, span: Span) -> Vec<WrittenTime> {
        let tokens = tokens(self.sources.slice(span));
        let literals = tokens.windows(2).filter(|pair| pair[0].kind == TokenKind::Number);
        let time = |amount: &str, unit: &str| {
            Some(WrittenTime {
                amount: amount.parse().ok()?,
                unit: unit.to_owned(),
                size: self.unit_size(unit)?.value(),
            })
        };
        literals.filter_map(|pair| time(pair[0].text, pair[1].text)).collect()
    }

    /// A value for a column of numbers of one dimension, or (with no dimension) of conditions.
    pub fn alike(&mut self, column: &mut Option<crate::ir::Dimension>, value: &Value, span: Span) -> Checked<ExprId> {
        let id = match (*column, value) {
            (None, Value::Condition(_) | Value::State(..)) => self.as_condition(value, span)?,
            (None, Value::Number(..)) => return self.fail(self.mismatch(value, "a condition like the first", span)),
            (wanted, _) => {
                let number = self.as_number(value, span)?;
                let earlier = Number { dimension: wanted.unwrap_or(number.dimension), ..number };
                *column = Some(match earlier.dimension.unify(number.dimension) {
                    Some(dimension) => dimension,
                    None => {
                        let (first, second) =
                            (self.describe_dimension(earlier.dimension), self.describe_dimension(number.dimension));
                        return self.fail(Diagnostic::error(
                            span,
                            format!("these values are not alike: one is {first} and another {second}"),
                        ));
                    }
                });
                number.id
            }
        };
        self.require_steady(id, span)?;
        Ok(id)
    }

    /// The statement's context with the swept values in place.
    fn context_at(&mut self, expansion: &mut Expansion<'a, '_>, position: &SweepPosition) -> Checked<Context<'a>> {
        let identify = |(_, value, _): &(Key, Value, Span)| match *value {
            Value::Number(id, _) | Value::Condition(id) => {
                self.model.constant(id).map(|value| value.value().to_bits()).ok_or(id)
            }
            _ => Ok(0),
        };
        let identity: SweptValues = position.parameters.iter().map(identify).collect();
        let base = match expansion.contexts.get(&identity) {
            _ if identity.is_empty() => expansion.statement.member.context.clone(),
            Some(known) => known.clone(),
            None => {
                let scope = self.file_scope(position.parameters.clone());
                let context = self.same_pass_in(scope, expansion.statement)?;
                expansion.contexts.entry(identity).or_insert(context).clone()
            }
        };
        Ok(position.locals.iter().fold(base, |context, (key, value)| context.with_local(&key.name, value.clone())))
    }

    /// The context of one row of a statement, in a fresh file scope where some more parameters have other values.
    pub fn restated(
        &mut self,
        statement: StatementPass<'a, '_>,
        context: &Context<'a>,
        values: &[(Key, Value, Span)],
    ) -> Checked<Context<'a>> {
        let scope = self.file_scope([values, self.swept_in(context)].concat());
        let mut swept: Vec<_> = context.locals().collect();
        swept.truncate(swept.len() - statement.member.context.locals().count());
        let base = self.same_pass_in(scope, statement)?;
        Ok(swept.into_iter().rev().fold(base, |context, local| context.with_local(&local.name, local.value.clone())))
    }

    /// The parameters that a sweep has given other values.
    pub fn swept_in(&self, context: &Context<'a>) -> &[(Key, Value, Span)] {
        if let ScopeKind::File { swept } = &self.scopes[self.scopes[context.scope].main].kind { swept } else { &[] }
    }

    /// The names of the loops around a statement may stand for things that the sweep changes.
    fn same_pass_in(
        &mut self,
        scope: Id<Scope<'a>>,
        StatementPass { member, pass }: StatementPass<'a, '_>,
    ) -> Checked<Context<'a>> {
        let statement = member.statement;
        if member.context.locals.is_none() {
            return Ok(Context::of(scope));
        }
        let mut passes = self.members(scope).into_iter().filter(|member| std::ptr::eq(member.statement, statement));
        match passes.nth(pass) {
            Some(member) => Ok(member.context),
            None => self.fail(Diagnostic::error(
                statement.span,
                "this sweep removes the very pass of the loop that it stands in",
            )),
        }
    }

    fn warn_of_idle_sweep(&mut self, sweep: &tree::Sweep, scope: Id<Scope<'a>>) {
        let name = &sweep.name.name.text;
        let declared = self.scopes[scope].names.get(&Key::plain(name)).map(|&id| &self.declarations[id].statement.kind);
        let help = match declared {
            Some(StatementKind::Let { .. }) => {
                Some(format!("models see a sweep only of a `param`: change `let {name}` to `param {name}`").into())
            }
            _ => did_you_mean(name, self.names_in(scope)),
        };
        self.report(
            Diagnostic::warning(sweep.name.span, format!("sweeping `{name}` changes nothing here")).maybe_help(help),
        );
    }
}
