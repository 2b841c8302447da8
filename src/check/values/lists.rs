//! Lists, ranges, comprehensions, and sets of probabilities.

use std::rc::Rc;

use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::{Checked, Checker, all};
use crate::ir::{Dimension, ExprId, quantities};
use crate::numeric::Estimate;
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Generator, Item};

impl<'a> Checker<'a> {
    /// One context for each pass of a comprehension; the context itself if there are no generators.
    pub fn passes(&mut self, generators: &'a [Generator], context: &Context<'a>) -> Checked<Vec<Context<'a>>> {
        let mut contexts = vec![context.clone()];
        for Generator { variable, values, filter } in generators {
            let mut inner = Vec::new();
            for outer in &contexts {
                let passes = self.loop_values(values, outer)?;
                let passes = filter
                    .as_ref()
                    .and_then(|filter| self.rows_that_may_pass(&passes, variable, filter, outer))
                    .unwrap_or(passes);
                self.spend(passes.len() as f64, values.span)?;
                for value in passes.iter() {
                    let pass = outer.with_local(&variable.text, value.clone());
                    if filter.as_ref().map_or(Ok(true), |filter| self.passes_filter(filter, &pass))? {
                        inner.push(pass);
                    }
                }
            }
            contexts = inner;
        }
        self.usage.has_skipped_code |= contexts.is_empty();
        Ok(contexts)
    }

    fn passes_filter(&mut self, filter: &'a Expr, context: &Context<'a>) -> Checked<bool> {
        let condition = Number { id: self.condition(filter, context)?, dimension: Dimension::PLAIN, span: filter.span };
        Ok(self.known_value(condition, "the filter of a comprehension", context)?.value() == 1.0)
    }

    /// Each item once for each pass of its comprehension.
    pub fn expand_items(&mut self, items: &'a [Item], context: &Context<'a>) -> Checked<Vec<(&'a Item, Context<'a>)>> {
        let passes = all(items.iter().map(|item| Ok((item, self.passes(&item.generators, context)?))))?;
        Ok(passes.into_iter().flat_map(|(item, passes)| passes.into_iter().map(move |pass| (item, pass))).collect())
    }

    /// The values of some items, with the items of any list among them in its place.
    pub fn flattened(&mut self, items: &'a [Item], context: &Context<'a>) -> Checked<Vec<(Value, Span)>> {
        let items = self.expand_items(items, context)?;
        let mut flat = Vec::new();
        for (value, span) in
            all(items.iter().map(|(item, pass)| Ok((self.value(&item.value, pass)?, item.value.span))))?
        {
            match value {
                Value::List(values) => {
                    self.spend(if items.len() > 1 { values.len() as f64 } else { 0.0 }, span)?;
                    flat.extend(values.iter().map(|value| (value.clone(), span)))
                }
                single => flat.push((single, span)),
            }
        }
        Ok(flat)
    }

    pub fn loop_values(&mut self, values: &'a Expr, context: &Context<'a>) -> Checked<Rc<[Value]>> {
        let value = match self.unreduced_value(values, context)? {
            instance @ Value::Instance(_) => self.reduced(instance, values.span, context)?,
            value => value,
        };
        match value {
            Value::List(values) => Ok(values),
            other => {
                self.fail(self.mismatch(&other, "a list or a range", values.span).help("write `1..5` or `[a, b]`"))
            }
        }
    }

    pub fn list(&mut self, items: &'a [Item], context: &Context<'a>) -> Checked<Value> {
        // The rows of large tables are plain numbers, which need none of what follows.
        if items.iter().all(|item| item.generators.is_empty() && matches!(item.value.kind, ExprKind::Number(_))) {
            return Ok(Value::List(all(items.iter().map(|item| self.value(&item.value, context)))?.into()));
        }
        let items = self.expand_items(items, context)?;
        let items: Vec<_> = items.iter().map(|(item, pass)| (&item.value, pass.clone())).collect();
        if items.iter().any(|(value, _)| matches!(value.kind, ExprKind::Rest)) {
            let numbers = self.with_rest(&items)?;
            // A node checks its rows itself, and can then say which one is wrong.
            if !context.makes_nodes {
                self.as_probabilities(&numbers, items[0].0.span.to(items[items.len() - 1].0.span), context)?;
            }
            return Ok(Value::List(numbers.into_iter().map(Value::from).collect()));
        }
        let mut values = Vec::new();
        for (value, (written, _)) in
            all(items.iter().map(|(value, pass)| self.unreduced_value(value, pass)))?.into_iter().zip(&items)
        {
            match value {
                // `[0 h .. 10 h step 1 h, 100 h]` is a list of times.
                Value::List(range) if matches!(written.kind, ExprKind::Range { .. }) => {
                    values.extend(range.iter().cloned())
                }
                value => values.push(value),
            }
        }
        Ok(Value::List(values.into()))
    }

    /// Plain numbers, of which one may be `rest`.
    fn with_rest(&mut self, items: &[(&'a Expr, Context<'a>)]) -> Checked<Vec<Number>> {
        let is_rest = |value: &Expr| matches!(value.kind, ExprKind::Rest);
        let others = items.iter().filter(|(value, _)| !is_rest(value));
        let mut numbers = all(others.map(|(value, pass)| self.plain_number(value, pass)))?;
        let mut rests = items.iter().enumerate().filter(|(_, (value, _))| is_rest(value));
        if let Some((position, (first, _))) = rests.next() {
            if let Some((_, (second, _))) = rests.next() {
                return self.fail(Diagnostic::error(second.span, "only one probability can be `rest`"));
            }
            let id = self.rest_of(numbers.iter().map(|number| number.id), first.span);
            numbers.insert(position, Number { id, dimension: Dimension::PLAIN, span: first.span });
        }
        Ok(numbers)
    }

    /// The probabilities of a map, which must sum to 1.
    pub fn probabilities(
        &mut self,
        items: &[(&'a Expr, Context<'a>)],
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Vec<ExprId>> {
        let numbers = self.with_rest(items)?;
        self.as_probabilities(&numbers, span, context)
    }

    pub fn as_probabilities(&mut self, numbers: &[Number], span: Span, context: &Context<'a>) -> Checked<Vec<ExprId>> {
        all(numbers.iter().map(|&number| {
            self.require(number, Dimension::PLAIN)?;
            self.validate(number, context, quantities::probability)
        }))?;
        let sum: Option<Estimate> = numbers.iter().map(|number| self.model.constant(number.id)).sum();
        match sum.map(|sum| quantities::total(sum.value(), span)) {
            Some(Err(mistake)) => self.fail_if_live(context, mistake),
            _ => Ok(numbers.iter().map(|number| number.id).collect()),
        }
    }

    pub fn range(
        &mut self,
        from: &'a Expr,
        to: &'a Expr,
        step: Option<&'a Expr>,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let ends = all([from, to].into_iter().chain(step).map(|end| self.number(end, context)))?;
        let mut dimension = self.common_dimension(ends[0], ends[1], "make a range between")?;
        if let Some(&step) = ends.get(2) {
            dimension = self.require(step, dimension)?.dimension;
        } else if dimension.power() != 0.0 {
            let help =
                format!("add one, as in `{} step 10 {}`", self.text(span), dimension.unit(&self.model.time_unit.name));
            return self.fail(Diagnostic::error(span, "a range with units needs a step").help(help));
        }
        let values = all(ends.iter().map(|&end| self.known_value(end, "a range", context)))?;
        let (first, step) = (values[0], values.get(2).copied().unwrap_or(Estimate::ONE));
        let steps = (values[1] - first) / step;
        if !step.value().is_normal() || !steps.value().is_finite() {
            return self.fail_if_live(context, Diagnostic::error(span, "this range never ends"));
        }
        // The last value counts if only an error bar keeps it out.
        let count = ((steps.value() + steps.error().min(0.5)).floor() + 1.0).max(0.0);
        self.spend(count, span)?;
        let dimension = Dimension::Power(dimension.power());
        let nth = |position: usize| first + step * Estimate::exact(position as f64);
        let known_value = |value: Estimate| if value.is_solved() { Estimate::exact(value.value()) } else { value };
        Ok(Value::List(
            (0..count as usize)
                .map(|position| Value::Number(self.constant(known_value(nth(position)), span), dimension))
                .collect(),
        ))
    }

    /// Indexes a list, from 1.
    pub fn pick(&mut self, mut value: Value, indices: &'a [Expr], span: Span, context: &Context<'a>) -> Checked<Value> {
        for index in indices {
            if let Value::Instance(_) = value {
                value = self.reduced(value, span, context)?;
            }
            let Value::List(items) = value else {
                return self
                    .fail(Diagnostic::error(span, format!("this is {}, which takes no index", self.describe(&value))));
            };
            let number = self.plain_number(index, context)?;
            if self.model.constant(number.id).is_none() {
                value = self.choose(number, (1..).zip(items.iter().cloned()).collect(), span, context)?;
                continue;
            }
            let position = self.as_whole_number(number, "an index", context)?;
            let Some(item) = usize::try_from(position - 1).ok().and_then(|position| items.get(position)) else {
                let error = Diagnostic::error(
                    index.span,
                    format!("there is no item {position} in a list of {}", counted(items.len(), "item")),
                );
                return self.fail_if_live(context, error.help("items are counted from 1"));
            };
            value = item.clone();
        }
        Ok(value)
    }

    /// The option whose position equals an index that is not constant. With no such option, the value is not a number.
    pub fn choose(
        &mut self,
        index: Number,
        options: Vec<(i64, Value)>,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let options =
            all(options.into_iter().map(|(position, option)| Ok((position, self.reduced(option, span, context)?))))?;
        let missing = self.exact(f64::NAN, index.span);
        let mut result = match options.first() {
            Some((_, Value::Condition(_) | Value::State(..))) => Value::Condition(missing),
            Some((_, Value::Number(..) | Value::Distribution(..))) => Value::Number(missing, Dimension::Any),
            _ => return self.fail_if_live(context, Diagnostic::error(index.span, "this index must be a constant")),
        };
        for (position, option) in options.into_iter().rev() {
            let matches = self.equals(index.id, position, index.span);
            result = self.merge(matches, (option, span), (result, span), context)?;
        }
        Ok(result)
    }
}
