//! Calls that make a distribution.

use super::arguments::{Arguments, Call};
use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::{Checked, Checker, all};
use crate::ir::{
    Dimension, Distribution, DistributionKind, FAMILIES, Form, Id, ParameterDimension, Placed, Signature, quantities,
};
use crate::source::wording::{counted, list, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

/// Solvers walk a composite distribution as a tree, so sharing cannot be allowed to hide an enormous one.
const MAX_PARTS: usize = 2000;

impl<'a> Checker<'a> {
    pub fn family(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let forms: Vec<&Signature> =
            FAMILIES.iter().filter(|signature| signature.family == &*call.function.text).collect();
        if forms[0].form == Form::Fixed {
            let [value] = self.exactly(call)?;
            let value = self.number(value, context)?;
            let dimension = if matches!(value.dimension, Dimension::Any) { Dimension::TIME } else { value.dimension };
            return Ok(Value::Distribution(
                self.add_family(Form::Fixed, vec![value.placed()], dimension, call.span, context)?,
                dimension,
            ));
        }
        let mut names: Vec<&str> = Vec::new();
        for &(name, _) in forms.iter().flat_map(|form| form.parameters) {
            names.extend((!names.contains(&name)).then_some(name));
        }
        let arguments = self.arguments(call, &names)?;
        let signature = self.matching_form(&forms, &arguments, call)?;
        let given = all(signature.parameters.iter().map(|&(name, _)| {
            arguments.get(name).map(|value| self.family_parameter(name, value, context)).transpose()
        }))?;
        let dimension = self.dimension_of_family(signature, &given)?;
        let placed = given.iter().map(|number| match number {
            Some(number) => number.placed(),
            None => Placed { id: self.exact(signature.default.unwrap_or_default(), call.span), span: call.span },
        });
        let placed = placed.collect();
        Ok(Value::Distribution(self.add_family(signature.form, placed, dimension, call.span, context)?, dimension))
    }

    fn matching_form<'s>(
        &mut self,
        forms: &[&'s Signature],
        arguments: &Arguments<'a>,
        call: &Call<'a>,
    ) -> Checked<&'s Signature> {
        let required =
            |form: &'s Signature| &form.parameters[..form.parameters.len() - usize::from(form.default.is_some())];
        let accepts = |form: &&&'s Signature| {
            arguments.named.iter().all(|(given, _)| form.parameters.iter().any(|&(name, _)| name == &*given.text))
        };
        let missing = |form: &'s Signature| {
            required(form).iter().map(|&(name, _)| name).filter(|name| arguments.get(name).is_none())
        };
        let family = &call.function.text;
        let ways = forms.iter().map(|form| {
            let shown = if form.form == Form::LognormalMu { form.parameters } else { required(form) };
            format!("`{family}({})`", shown.iter().map(|(name, _)| format!("{name}: …")).collect::<Vec<_>>().join(", "))
        });
        let help = format!("write {}", list(ways, "or"));
        if let Some(unnamed) = arguments.unnamed.first() {
            return self.fail(
                Diagnostic::error(unnamed.span, format!("the parameters of `{family}` must be named")).help(help),
            );
        }
        let message = match forms.iter().filter(accepts).min_by_key(|form| missing(form).count()) {
            Some(form) if missing(form).count() == 0 => return Ok(form),
            Some(form) => format!("`{family}` lacks {}", quoted_list(missing(form), "and")),
            None => format!(
                "{} do not go together",
                quoted_list(arguments.named.iter().map(|(name, _)| &*name.text), "and")
            ),
        };
        self.fail(Diagnostic::error(call.span, message).help(help))
    }

    /// `unit: h` is the one place where a unit stands without a number.
    fn family_parameter(&mut self, name: &str, value: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        match value.as_name().filter(|_| name == "unit").and_then(|word| self.unit_size(&word.text)) {
            Some(size) => {
                Ok(Number { id: self.constant(size, value.span), dimension: Dimension::TIME, span: value.span })
            }
            None => self.number(value, context),
        }
    }

    /// The first parameter with a unit decides the dimension, and the others must agree.
    fn dimension_of_family(&mut self, signature: &Signature, given: &[Option<Number>]) -> Checked<Dimension> {
        let given =
            || signature.parameters.iter().zip(given).filter_map(|(&(_, role), number)| Some((role, (*number)?)));
        let exponent = |role| match role {
            ParameterDimension::Same => 1.0,
            ParameterDimension::Inverse => -1.0,
            ParameterDimension::Plain => 0.0,
        };
        let implied = || {
            given()
                .filter(|&(role, _)| role != ParameterDimension::Plain)
                .map(|(role, number)| number.dimension.raised(exponent(role)))
        };
        let only_zeros = implied().count() > 0 && implied().all(|dimension| matches!(dimension, Dimension::Any));
        let fallback = if only_zeros { Dimension::TIME } else { Dimension::PLAIN };
        let dimension = implied().find(|dimension| dimension.power() != 0.0).unwrap_or(fallback);
        all(given().map(|(role, number)| self.require(number, dimension.raised(exponent(role)))))?;
        Ok(dimension)
    }

    fn add_family(
        &mut self,
        form: Form,
        arguments: Vec<Placed>,
        dimension: Dimension,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Id<Distribution>> {
        let duration = dimension.power() == 1.0;
        let constants: Option<Vec<f64>> =
            arguments.iter().map(|argument| Some(self.model.constant(argument.id)?.value())).collect();
        // The stand-in for an index out of range is no mistake until a state reaches it.
        if let Some(Err(bad)) =
            constants.filter(|values| !values[0].is_nan()).map(|values| form.family(&values, duration))
        {
            return self.fail_if_live(context, Diagnostic::error(arguments[bad.position].span, bad.message));
        }
        Ok(self.model.add_distribution(DistributionKind::Family { form, arguments, duration }, span))
    }

    pub fn composite(&mut self, kind: DistributionKind, dimension: Dimension, span: Span) -> Checked<Value> {
        let id = self.model.add_distribution(kind, span);
        if self.model.distributions[id].size > MAX_PARTS {
            return self.fail(Diagnostic::limit(
                span,
                format!("this distribution is made of more than {}", counted(MAX_PARTS, "other")),
            ));
        }
        Ok(Value::Distribution(id, dimension))
    }

    pub fn hazard_distribution(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [hazard] = self.exactly(call)?;
        let hazard = self.quantity(hazard, Dimension::RATE, &Context { has_age: true, ..context.clone() })?;
        self.validate(hazard, context, |value, span| quantities::amount(value, "hazard", span))?;
        if !self.model.uses(hazard.id).clock(crate::ir::Clock::Age) {
            let constant =
                self.add_family(Form::ExponentialRate, vec![hazard.placed()], Dimension::TIME, call.span, context)?;
            return Ok(Value::Distribution(constant, Dimension::TIME));
        }
        self.composite(DistributionKind::Hazard(hazard.id), Dimension::TIME, call.span)
    }

    pub fn earliest(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let items = self.unnamed_items(call)?;
        let modes = self.flattened(items, context)?;
        let (modes, dimension) = self.alike_distributions(&modes, call, context)?;
        self.composite(DistributionKind::Earliest(modes), dimension, call.span)
    }

    pub fn truncated(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["min", "max"])?;
        let ([written], false) = (&arguments.unnamed[..], arguments.named.is_empty()) else {
            let error = Diagnostic::error(call.span, "`truncated` takes a distribution, and a `min` or a `max`");
            return self.fail(error.help("write `truncated(d, max: 1)`"));
        };
        let (whole, dimension) = match self.value(written, context)? {
            Value::Distribution(whole, dimension) => (whole, dimension),
            other => return self.fail(self.mismatch(&other, "a distribution", written.span)),
        };
        let [min, max] =
            [("min", f64::NEG_INFINITY), ("max", f64::INFINITY)].map(|(name, default)| match arguments.get(name) {
                Some(end) => self.quantity(end, dimension, context).map(Number::placed),
                None => Ok(Placed { id: self.exact(default, call.span), span: call.span }),
            });
        self.composite(DistributionKind::Truncated(whole, [min?, max?]), dimension, call.span)
    }

    pub fn mixture(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [weights, parts] = self.exactly(call)?;
        let lists = all([weights, parts].map(|list| self.loop_values(list, context)))?;
        if lists[0].len() != lists[1].len() {
            let error = Diagnostic::error(parts.span, "a mixture needs one weight for each distribution");
            return self.fail(
                error
                    .label(counted(lists[1].len(), "distribution"))
                    .also(weights.span, counted(lists[0].len(), "weight")),
            );
        }
        let numbers = all(lists[0].iter().map(|weight| self.as_number(weight, weights.span)));
        let weights = numbers.and_then(|numbers| self.as_probabilities(&numbers, weights.span, context));
        let parts: Vec<_> = lists[1].iter().map(|part| (part.clone(), parts.span)).collect();
        let (parts, dimension) = self.alike_distributions(&parts, call, context)?;
        self.composite(DistributionKind::Mixture(weights?.into_iter().zip(parts).collect()), dimension, call.span)
    }

    fn alike_distributions(
        &mut self,
        values: &[(Value, Span)],
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<(Vec<Id<Distribution>>, Dimension)> {
        if values.is_empty() {
            return self.fail_if_live(
                context,
                Diagnostic::error(call.span, format!("`{}` needs at least one distribution", call.function.text)),
            );
        }
        let dimensions = values.iter().filter_map(|(value, _)| match value {
            Value::Distribution(_, dimension) | Value::Number(_, dimension) => Some(*dimension),
            _ => None,
        });
        let dimension = dimensions.into_iter().find(|dimension| dimension.power() != 0.0).unwrap_or(Dimension::PLAIN);
        Ok((
            all(values.iter().map(|(value, span)| self.as_distribution_of(value, dimension, *span, context)))?,
            dimension,
        ))
    }

    /// A distribution of values of one dimension. A number stands for a distribution that is always that number.
    pub fn as_distribution_of(
        &mut self,
        value: &Value,
        wanted: Dimension,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Id<Distribution>> {
        match *value {
            Value::Distribution(id, dimension) if dimension.fits(wanted) => Ok(id),
            Value::Distribution(id, dimension) => self.fail(self.wrong_distribution(id, dimension, wanted, span)),
            Value::Number(id, dimension) => {
                let number = self.require(Number { id, dimension, span }, wanted)?;
                self.add_family(Form::Fixed, vec![number.placed()], wanted, span, context)
            }
            _ => self.fail(self.mismatch(value, "a distribution", span)),
        }
    }

    /// The mistake is nearly always in the parameter that sets the dimension, so the error points there.
    fn wrong_distribution(&self, id: Id<Distribution>, found: Dimension, wanted: Dimension, span: Span) -> Diagnostic {
        let (gives, needed) = (self.describe_dimension(found), self.describe_dimension(wanted));
        let general = Diagnostic::error(span, format!("this distribution gives {gives}, but {needed} is needed"));
        let DistributionKind::Family { form, arguments, .. } = &self.model.distributions[id].kind else {
            return general;
        };
        if *form == Form::LognormalMu {
            return general.help(format!("say which unit `mu` refers to, as in `unit: {}`", self.model.time_unit.name));
        }
        let roles = form.signature().parameters.iter().map(|&(_, role)| role);
        let Some((role, argument)) = roles.zip(arguments).find(|&(role, _)| role != ParameterDimension::Plain) else {
            return general;
        };
        let exponent = if role == ParameterDimension::Inverse { -1.0 } else { 1.0 };
        self.wrong_dimension(
            Number { id: argument.id, dimension: found.raised(exponent), span: argument.span },
            wanted.raised(exponent),
        )
    }
}
