//! A fit as a value: a distribution whose parameters are worked out when they are needed, its fields, and `forecast`.

use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker};
use crate::ir::fit::{Constraint, Field, Fit, FitPlan, LifeFamily, Parameter};
use crate::ir::life_model::Term;
use crate::ir::structure::{BlockKind, Component, Kijima};
use crate::ir::{Dimension, Distribution, DistributionKind, ExprId, ExprKind, Form, Id, Placed, quantities};
use crate::numeric::{Binary, Unary};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Name;

/// The fit behind a fitted distribution.
#[derive(Clone, Copy)]
pub struct KnownFit {
    pub id: Id<Fit>,
    /// The joint draw of its parameters, if it is uncertain.
    draw: Option<ExprId>,
    /// The component that it is when a measure is asked of it, if it has a renewal model.
    pub block: Option<usize>,
    /// For a fit with factors under some conditions, the logarithm of the factor by which those stretch its times.
    pub ln_stretch: Option<ExprId>,
}

impl<'a> Checker<'a> {
    pub(super) fn add_fit(&mut self, fit: Fit) -> KnownFit {
        let (is_uncertain, span) = (fit.plan.is_uncertain(), fit.plan.span);
        let id = self.model.fits.add(fit);
        KnownFit {
            id,
            draw: is_uncertain.then(|| self.model.add_expression(ExprKind::FitDraw(id), span)),
            block: None,
            ln_stretch: None,
        }
    }

    pub(super) fn fitted_life(&mut self, mut known: KnownFit) -> Value {
        let plan = self.model.fits[known.id].plan.clone();
        let (span, mut life) = (plan.span, None);
        for &family in &plan.families {
            let then = self.life_of_family(known, &plan, family);
            life = Some(life.map_or(then, |otherwise| {
                let condition = self.fitted(known, Field::IsChosen(family), span);
                self.model.add_distribution(DistributionKind::Select { condition, then, otherwise }, span)
            }));
        }
        let life = life.expect("a fit has a family");
        self.data.fits.insert(life, known);
        if let renewal @ Some(_) = self.renewal_of(life) {
            let zero = self.exact(0.0, span);
            let repair = self.duration_of(Form::Fixed, vec![zero], span);
            let component = Component { life: Some(life), repair: Some(repair), renewal, ..Component::default() };
            known.block = Some(self.add_block(plan.name, span, BlockKind::Component(Box::new(component))));
            self.data.fits.insert(life, known);
        }
        Value::Distribution(life, Dimension::TIME)
    }

    fn duration_of(&mut self, form: Form, arguments: Vec<ExprId>, span: Span) -> Id<Distribution> {
        let arguments = arguments.into_iter().map(|id| Placed { id, span }).collect();
        self.model.add_distribution(DistributionKind::Family { form, arguments, duration: true }, span)
    }

    fn life_of_family(&mut self, known: KnownFit, plan: &FitPlan, family: LifeFamily) -> Id<Distribution> {
        let (span, mut parts) = (plan.span, Vec::new());
        for Term { index, .. } in plan.model.terms_of(family.parameters()[0]) {
            let field = |&parameter: &Parameter| self.fitted(known, Field::Of(family, Term { parameter, index }), span);
            let mut arguments: Vec<ExprId> = family.parameters().iter().map(field).collect();
            let last = if family == LifeFamily::Lognormal { self.model.fits[known.id].data.unit } else { 0.0 };
            arguments
                .extend((arguments.len() < family.form().signature().parameters.len()).then(|| self.exact(last, span)));
            parts.push(self.duration_of(family.form(), arguments, span));
        }
        if !plan.model.is_mixture() {
            return parts[0];
        } else if plan.model.is_limited {
            let no_rate = self.exact(0.0, span);
            parts.push(self.duration_of(Form::ExponentialRate, vec![no_rate], span));
        }
        let shares = self.all_shares(known, span);
        self.model.add_distribution(DistributionKind::Mixture(shares.into_iter().zip(parts).collect()), span)
    }

    /// The shares that are parameters, and then the rest.
    fn all_shares(&mut self, known: KnownFit, span: Span) -> Vec<ExprId> {
        let terms = self.model.fits[known.id].plan.model.terms_of(Parameter::Share);
        let mut shares: Vec<ExprId> =
            terms.into_iter().map(|term| self.fitted(known, Field::Parameter(term), span)).collect();
        shares.push(self.rest_of(shares.clone(), span));
        shares
    }

    pub(super) fn fitted(&mut self, known: KnownFit, field: Field, span: Span) -> ExprId {
        let term = if let Field::Parameter(term) | Field::Of(_, term) = field { Some(term) } else { None };
        let is_held =
            |&(own, constraint): &(Term, Constraint)| Some(own) == term && matches!(constraint, Constraint::Held(_));
        let is_drawn = term.is_some() && !self.model.fits[known.id].constraints.iter().any(is_held)
            || matches!(field, Field::Forecast(_));
        let value = self
            .model
            .add_expression(ExprKind::Fitted { fit: known.id, field, draw: known.draw.filter(|_| is_drawn) }, span);
        match term.map(|term| term.parameter).zip(known.ln_stretch) {
            Some((Parameter::Mu, ln_stretch)) => self.binary(Binary::Add, value, ln_stretch, span),
            Some((parameter, ln_stretch)) if parameter.has_time_scale() => {
                let stretch = self.unary(Unary::Exp, ln_stretch, span);
                self.binary(
                    if parameter == Parameter::Rate { Binary::Divide } else { Binary::Multiply },
                    value,
                    stretch,
                    span,
                )
            }
            _ => value,
        }
    }

    /// The fit that a value is, if it is one.
    pub fn fit_of(&self, value: &Value) -> Option<KnownFit> {
        match value {
            Value::Distribution(life, _) => self.data.fits.get(life).copied(),
            &Value::AcceleratedFit(place) => Some(self.data.accelerated[place].known),
            _ => None,
        }
    }

    pub fn fit_field(&mut self, known: KnownFit, name: &Name, span: Span) -> Checked<Value> {
        const CRITERIA: [(&str, Field); 2] = [("log_likelihood", Field::LogLikelihood), ("aicc", Field::Aicc)];
        if let Some(&(_, field)) = CRITERIA.iter().find(|own| own.0 == &*name.text) {
            return Ok(Value::Number(self.fitted(known, field, span), Dimension::PLAIN));
        }
        let plan = self.model.fits[known.id].plan.clone();
        let parameter = self.parameter_of(&plan, name, &CRITERIA.map(|own| own.0))?;
        if parameter.has_time_scale() && !plan.model.factors.is_empty() && known.ln_stretch.is_none() {
            let error =
                Diagnostic::error(name.span, format!("the `{}` of `{}` depends on its factors", name.text, plan.name));
            return self
                .fail(error.help(format!("say at which values, as in `under({}, …).{}`", plan.name, name.text)));
        }
        let terms = plan.model.terms_of(parameter);
        let values = match parameter {
            Parameter::Share if !plan.model.is_limited => self.all_shares(known, span),
            _ => terms.iter().map(|&term| self.fitted(known, Field::Parameter(term), span)).collect(),
        };
        let number = |&id: &ExprId| Value::Number(id, parameter.dimension());
        Ok(if terms[0].index == 0 { number(&values[0]) } else { Value::List(values.iter().map(number).collect()) })
    }

    pub fn forecast(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [written, time] = self.exactly(call)?;
        let (fit, time) = (self.value(written, context)?, self.quantity(time, Dimension::TIME, context)?);
        let Some(known) = self.fit_of(&fit).filter(|known| known.ln_stretch.is_none()) else {
            return self.fail(
                self.mismatch(&fit, "a fit", written.span)
                    .help("the survivors are those of its data, under their own conditions"),
            );
        };
        let length = self.known_value(time, "this time", context)?.value();
        quantities::amount(length, "time", time.span).map_err(|mistake| self.report(mistake))?;
        Ok(Value::Number(self.fitted(known, Field::Forecast(length.into()), call.span), Dimension::PLAIN))
    }

    /// The renewal model that a life brings with it.
    pub fn renewal_of(&mut self, life: Id<Distribution>) -> Option<(Kijima, Placed)> {
        let known = *self.data.fits.get(&life)?;
        let FitPlan { renewal, span, .. } = self.model.fits[known.id].plan;
        Some((renewal?, Placed { id: self.fitted(known, Field::Parameter(Parameter::Q.into()), span), span }))
    }

    /// Warns if a fit with a renewal model is used where each life is sampled as new.
    pub fn warn_of_lost_renewal(&mut self, distribution: Id<Distribution>, span: Span) {
        let mut pending = vec![distribution];
        while let Some(id) = pending.pop() {
            if self.data.fits.get(&id).is_some_and(|known| known.block.is_some())
                && !self.diagnostics.iter().any(|earlier| earlier.span() == Some(span))
            {
                let warning = Diagnostic::warning(
                    span,
                    "the renewal model of this fit is left out here, so each life starts as new",
                );
                self.report(warning.help("only a component whose whole `life` is the fit is repaired as the fit says"));
            }
            pending.extend(self.model.distributions[id].kind.children().1);
        }
    }
}
