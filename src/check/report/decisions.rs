//! The calls of `minimize`, `maximize` and `sensitivity`, which check their report again with other parameter values.

use rustc_hash::FxHashSet;

use super::sweeps::StatementPass;
use crate::check::names::Reference;
use crate::check::scope::{Context, Key, Scope};
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::decisions::{Candidate, DecisionVariable, Domain, Optimization, Sensitivity};
use crate::ir::{Dimension, ExprId, ExprKind, Id, Statistic, Table};
use crate::numeric::Binary;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr, Item};

/// A model for one combination of listed values takes about the memory of this many values, at the least.
const VALUES_OF_CANDIDATE: f64 = 100.0;

/// While it is set, the numeric parameters of one main scope are each multiplied by an open factor.
pub struct Scaling<'a> {
    main: Id<Scope<'a>>,
    only: FxHashSet<Key>,
    /// Every numeric parameter that has been needed so far, with its value if that is constant.
    met: Vec<(Key, Option<f64>)>,
}

/// An argument that names a parameter.
struct Choice {
    key: Key,
    span: Span,
    values: Vec<Value>,
    variable: DecisionVariable,
}

impl<'a> Checker<'a> {
    /// Nothing unless the value of a report is a call of one of these functions.
    pub fn decision(
        &mut self,
        written: &'a Expr,
        statement: StatementPass<'a, '_>,
        context: &Context<'a>,
    ) -> Option<Checked<Value>> {
        let tree::ExprKind::Call { function, arguments } = &written.ungrouped().kind else { return None };
        let call = &Call { function, items: arguments, span: written.span };
        match &*function.text {
            "minimize" | "maximize" | "sensitivity" if self.callable(function, context).is_some() => None,
            "minimize" | "maximize" => Some(self.optimization(call, statement, context)),
            "sensitivity" => Some(self.sensitivity(call, statement, context)),
            _ => None,
        }
    }

    /// An uncertain value is taken by its mean.
    fn objective(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        let number = self.number(written, context)?;
        self.require_steady(number.id, number.span)?;
        Ok(self.statistic(Statistic::Mean, number, number.span))
    }

    fn constraint(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<ExprId> {
        let holds = self.condition(written, &Context { by_mean: true, ..context.clone() })?;
        self.require_decided(holds, written.span).map(|()| holds)
    }

    fn optimization(
        &mut self,
        call: &Call<'a>,
        statement: StatementPass<'a, '_>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let is_constraint =
            |item: &Item| item.key.as_ref().and_then(Expr::as_name).is_some_and(|name| &*name.text == "such_that");
        let (constraints, others): (Vec<&Item>, Vec<&Item>) = call.items.iter().partition(|item| is_constraint(item));
        let (named, unnamed): (Vec<&Item>, Vec<&Item>) = others.into_iter().partition(|item| item.key.is_some());
        let is_plain = |item: &&Item| item.generators.is_empty();
        let (&[objective], [_, ..], [] | [_], true) =
            (&unnamed[..], &named[..], &constraints[..], unnamed.iter().chain(&constraints).all(is_plain))
        else {
            let name = &call.function.text;
            let error = Diagnostic::error(
                call.span,
                format!("`{name}` takes one objective, some parameters, and at most one `such_that`"),
            );
            return self.fail(
                error.help(format!("write `{name}(cost_rate(plant), interval: 100 h .. 5000 h, spares: [0..6])`")),
            );
        };
        let (objective, constraint) = (&objective.value, constraints.first().map(|item| &item.value));
        let checked =
            (self.objective(objective, context), constraint.map(|own| self.constraint(own, context)).transpose());
        let choices = self.choices(&named, context)?;
        let (dimension, _) = (checked.0?.dimension, checked.1?);
        let count: f64 = choices.iter().map(|choice| choice.values.len() as f64).product();
        self.spend(VALUES_OF_CANDIDATE * count, call.span)?;
        let (mut candidates, mut before) = (Vec::new(), 0);
        for number in 0..count as usize {
            before = if number <= 1 { self.spent() } else { before };
            self.check_projected_size(before, [number, count as usize], call.span)?;
            let (mut values, mut listed, mut later) = (Vec::new(), Vec::new(), count as usize);
            for Choice { key, span, values: own, variable } in &choices {
                later /= own.len();
                values.push((key.clone(), own[number / later % own.len()].clone(), *span));
                if let Domain::List(all) = &variable.domain {
                    listed.push(all[number / later % own.len()]);
                }
            }
            let inner = self.restated(statement, context, &values)?;
            let (objective, constraint) =
                (self.objective(objective, &inner), constraint.map(|own| self.constraint(own, &inner)));
            candidates.push(Candidate { listed, objective: objective?.id, constraint: constraint.transpose()? });
        }
        let (maximizes, variables) =
            (&*call.function.text == "maximize", choices.into_iter().map(|own| own.variable).collect());
        Ok(Table::Optimization(Optimization { maximizes, variables, candidates, dimension }).into())
    }

    fn choices(&mut self, items: &[&'a Item], context: &Context<'a>) -> Checked<Vec<Choice>> {
        let mut choices: Vec<Choice> = Vec::new();
        all(items.iter().map(|&item| {
            for (item, pass) in self.expand_items(std::slice::from_ref(item), context)? {
                let (key, span) = self.varied_parameter(item.key.as_ref().ok_or(Reported)?, &pass)?;
                if choices
                    .iter()
                    .map(|own| &own.key)
                    .chain(self.swept_in(context).iter().map(|own| &own.0))
                    .any(|own| *own == key)
                {
                    return self.fail(Diagnostic::error(span, format!("`{key}` is varied twice")));
                }
                let slot = choices.iter().filter(|own| matches!(own.variable.domain, Domain::Range(_))).count();
                let (values, dimension, domain) = self.values_to_try(&item.value, slot, &pass)?;
                let variable = DecisionVariable { name: key.to_string(), dimension, domain };
                choices.push(Choice { key, span: item.value.span, values, variable });
            }
            Ok(())
        }))?;
        Ok(choices)
    }

    fn varied_parameter(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<(Key, Span)> {
        let (base, indices) = written.without_indices();
        let (scope, name) = match &base.kind {
            tree::ExprKind::Name(name) => (context.scope, name),
            tree::ExprKind::Field { base, name: field }
                if let Value::Namespace(file, main) = self.unreduced_value(base, context)? =>
            {
                (self.holder_in_namespace((file, main), field, &field.text)?, field)
            }
            _ => return self.fail(Diagnostic::error(written.span, "this must be the name of a `param`")),
        };
        let key = Key { name: name.text.clone(), indices: self.indices(indices, context)? };
        if !self.is_parameter(&key, scope) {
            let error = self.not_a_parameter(&key, scope);
            return self.fail(Diagnostic::error(written.span, error.message).maybe_help(error.help));
        }
        self.look_in(scope, Reference { name, indices, span: written.span }, context).transpose()?;
        Ok((self.qualified(&key, scope), written.span))
    }

    /// A bare range without a step is continuous, and its one value is the open slot. Anything else is a list.
    fn values_to_try(
        &mut self,
        written: &'a Expr,
        slot: usize,
        context: &Context<'a>,
    ) -> Checked<(Vec<Value>, Option<Dimension>, Domain)> {
        if let tree::ExprKind::Range { from, to, step: None } = &written.ungrouped().kind {
            let ends = all([from, to].map(|end| self.number(end, context)))?;
            let dimension = self.common_dimension(ends[0], ends[1], "make a range between")?;
            let ends = all(ends.into_iter().map(|end| self.known_value(end, "a range", context)))?;
            let [low, high] = [ends[0].value(), ends[1].value()];
            if !(low < high && (high - low).is_finite()) {
                let message = if low < high { "this range never ends" } else { "this range is empty" };
                return self.fail(
                    Diagnostic::error(written.span, message).help("it needs two finite ends, the lower one first"),
                );
            }
            let open = self.model.add_expression(ExprKind::Open { slot, start: low }, written.span);
            return Ok((vec![Value::Number(open, dimension)], Some(dimension), Domain::Range([low, high])));
        }
        let values = self.loop_values(written, context)?.to_vec();
        let Some(first) = values.first() else {
            return self.fail(Diagnostic::error(written.span, "there are no values to choose from here"));
        };
        let mut dimension = if let Value::Number(_, dimension) = first { Some(*dimension) } else { None };
        let numbers = all(values.iter().map(|value| {
            let number = Number {
                id: self.alike(&mut dimension, value, written.span)?,
                dimension: Dimension::PLAIN,
                span: written.span,
            };
            Ok(self.known_value(number, "a value to choose from", context)?.value())
        }))?;
        Ok((values, dimension, Domain::List(numbers)))
    }

    fn sensitivity(
        &mut self,
        call: &Call<'a>,
        statement: StatementPass<'a, '_>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let [written] = self.exactly(call)?;
        self.objective(written, context)?;
        let attempt = |checker: &mut Self, only: &[(Key, Option<f64>)]| {
            checker.quietly(|checker| {
                let only = only.iter().map(|(key, _)| key.clone()).collect();
                checker.scaling = Some(Scaling { main: Id::at(checker.scopes.len()), only, met: Vec::new() });
                let value =
                    checker.restated(statement, context, &[]).and_then(|inner| checker.objective(written, &inner));
                let met = checker.scaling.take().map(|scaling| scaling.met).unwrap_or_default();
                Ok((value?.id, met))
            })
        };
        let (_, mut varied) = attempt(self, &[]).ok_or(Reported)?;
        let (mut found, mut structural) = (attempt(self, &varied), Vec::new());
        // A parameter that sets the shape is nearly always a whole number, so those are tried alone first.
        for is_whole in [true, false] {
            if found.is_none() {
                let is_suspect = |own: &(Key, Option<f64>)| own.1.is_some_and(|value| value.fract() == 0.0) == is_whole;
                structural.extend(
                    varied.extract_if(.., |own| is_suspect(own) && attempt(self, std::slice::from_ref(own)).is_none()),
                );
                found = attempt(self, &varied);
            }
        }
        let Some((value, met)) = found.filter(|_| !varied.is_empty()) else {
            let error = Diagnostic::error(written.span, "this depends on no `param` that can change by a little");
            return self.fail(error.help("declare its inputs with `param`, and not with `let`"));
        };
        let scaled = met.iter().filter_map(|(key, _)| varied.iter().find(|own| own.0 == *key));
        let parameters = scaled.map(|(key, value)| (key.to_string(), *value == Some(0.0))).collect();
        let structural = structural.into_iter().map(|(key, _)| key.to_string()).collect();
        Ok(Table::Sensitivity(Sensitivity { value, parameters, structural }).into())
    }

    /// The value of a parameter, times its factor if a sensitivity to it is being checked.
    pub fn scaled(&mut self, key: &Key, value: Value, span: Span, context: &Context<'a>) -> Value {
        let main = self.scopes[context.scope].main;
        let (Some(scaling), &Value::Number(id, dimension)) =
            (self.scaling.as_mut().filter(|own| own.main == main), &value)
        else {
            return value;
        };
        let is_scaled = scaling.only.contains(key);
        if is_scaled || scaling.only.is_empty() {
            scaling.met.push((key.clone(), self.model.constant(id).map(|own| own.value())));
        }
        if !is_scaled {
            return value;
        }
        let factor = self.model.add_expression(ExprKind::Open { slot: scaling.met.len() - 1, start: 1.0 }, span);
        Value::Number(self.binary(Binary::Multiply, id, factor, span), dimension)
    }
}
