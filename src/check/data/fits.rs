//! Fits. A fit is a distribution whose parameters are worked out when they are needed.

use crate::check::scope::{Context, Key};
use crate::check::values::Value;
use crate::check::{Checked, Checker, all};
use crate::ir::fit::{Constraint, Ending, Field, Fit, FitMethod, FitPlan, LifeFamily, Parameter};
use crate::ir::settings::FIT_SETTINGS;
use crate::ir::structure::{BlockKind, Component, Kijima};
use crate::ir::{Dimension, Distribution, DistributionKind, ExprId, ExprKind, Form, Id, Placed};
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, Item, Name, SettingSign, Statement, StatementKind};

const DEFAULT_CONFIDENCE: f64 = 0.95;
const RENEWAL_FAMILIES: [LifeFamily; 3] = [LifeFamily::Weibull, LifeFamily::Gamma, LifeFamily::Lognormal];

/// The fit behind a fitted distribution.
#[derive(Clone, Copy)]
pub struct KnownFit {
    pub id: Id<Fit>,
    /// The joint draw of its parameters, if it is uncertain.
    draw: Option<ExprId>,
    /// The component that it is when a measure is asked of it, if it has a renewal model.
    pub block: Option<usize>,
}

/// A line `name = value` or `name ~ prior`.
struct ParameterLine<'a> {
    name: &'a Name,
    is_prior: bool,
    items: &'a [Item],
}

fn parameter_line(statement: &Statement) -> Option<ParameterLine<'_>> {
    match &statement.kind {
        StatementKind::Setting { name, sign, values }
            if *sign != SettingSign::Colon && FIT_SETTINGS.iter().all(|setting| setting.name != &*name.text) =>
        {
            Some(ParameterLine { name, is_prior: *sign == SettingSign::Tilde, items: values })
        }
        _ => None,
    }
}

impl<'a> Checker<'a> {
    pub fn fit(&mut self, key: &Key, span: Span, statements: &'a [Statement], context: &Context<'a>) -> Checked<Value> {
        let lines: Vec<ParameterLine<'a>> = statements.iter().filter_map(parameter_line).collect();
        let (settings, well_formed) = self.settings(
            statements.iter().filter(|statement| parameter_line(statement).is_none()),
            "a fit",
            FIT_SETTINGS,
        );
        let data = self.setting(&settings, "data", |checker, data| {
            checker.data_argument(data, context).and_then(|data| checker.lives(data))
        });
        let families: Vec<(&str, Option<LifeFamily>)> =
            LifeFamily::ALL.map(|family| (family.name(), Some(family))).into_iter().chain([("best", None)]).collect();
        let family = self.setting(&settings, "family", |checker, word| checker.one_of(word, "family", &families));
        let methods = [
            ("likelihood", FitMethod::Likelihood),
            ("maximum_likelihood", FitMethod::Likelihood),
            ("moments", FitMethod::Moments),
        ];
        let method = self
            .setting(&settings, "method", |checker, word| Ok((checker.one_of(word, "method", &methods)?, word.span)));
        let rules = [("kijima1", Kijima::LastRun), ("kijima2", Kijima::WholeAge)];
        let renewal = self.setting(&settings, "renewal", |checker, word| checker.one_of(word, "renewal", &rules));
        let bootstrap = self.setting(&settings, "uncertainty", |checker, word| {
            checker.one_of(word, "uncertainty", &[("bootstrap", word.span)])
        });
        let confidence = self.setting(&settings, "confidence", |checker, level| checker.confidence(level, context));
        let (data, family, method, renewal, bootstrap, confidence, ()) =
            (data?, family?, method?, renewal?, bootstrap?, confidence?, well_formed?);
        let lack = if data.is_some() {
            "add a line such as `family: weibull`"
        } else {
            "add `data:` and the name of a data set"
        };
        let (Some(data), Some(family)) = (data, family) else {
            return self.fail(Diagnostic::error(span, "a fit needs its `data` and a `family`").help(lack));
        };
        let prior = lines.iter().find(|line| line.is_prior);
        if let Some((prior, other)) = prior.zip(method.map(|(_, span)| span).or(bootstrap)) {
            return self.fail(
                Diagnostic::error(other, "this is for a fit without priors")
                    .also(prior.name.span, "but this makes the fit Bayesian"),
            );
        }
        let families = match family {
            Some(LifeFamily::Weibull) if lines.iter().any(|line| &*line.name.text == "location") => {
                vec![LifeFamily::Weibull3]
            }
            Some(family) => vec![family],
            None if renewal.is_some() => RENEWAL_FAMILIES.to_vec(),
            None => LifeFamily::ALL.into_iter().filter(|&family| family != LifeFamily::Weibull3).collect(),
        };
        let method =
            if prior.is_some() { FitMethod::Bayes } else { method.map_or(FitMethod::Likelihood, |(method, _)| method) };
        let confidence = confidence.unwrap_or(DEFAULT_CONFIDENCE).into();
        let plan = FitPlan {
            name: key.to_string(),
            span,
            families,
            renewal,
            method,
            is_bootstrapped: bootstrap.is_some(),
            confidence,
        };
        let mut fit = Fit { plan, data, constraints: Vec::new() };
        all(lines.iter().map(|line| self.constrain(&mut fit, line, context)))?;
        find_conflict(&fit).map_or(Ok(()), |conflict| self.fail(conflict))?;
        Ok(self.add_fit(fit))
    }

    pub fn confidence(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<f64> {
        let number = self.plain_number(written, context)?;
        match self.known_value(number, "the confidence", context)?.value() {
            level if (0.5..1.0).contains(&level) => Ok(level),
            _ => self.fail(Diagnostic::error(written.span, "the confidence must be at least 50% and below 100%")),
        }
    }

    fn one_of<T: Copy>(&mut self, written: &Expr, setting: &str, options: &[(&str, T)]) -> Checked<T> {
        let (word, names) = (self.text(written.span), || options.iter().map(|&(name, _)| name));
        options.iter().find(|&&(name, _)| name == word).map(|&(_, option)| option).ok_or_else(|| {
            let help = did_you_mean(&word, names())
                .unwrap_or_else(|| format!("it may be {}", quoted_list(names(), "or")).into());
            self.report(Diagnostic::error(written.span, format!("`{word}` is no `{setting}` of a fit")).help(help))
        })
    }

    fn constrain(&mut self, fit: &mut Fit, line: &ParameterLine<'a>, context: &Context<'a>) -> Checked<()> {
        let (name, span) = (&*line.name.text, line.name.span);
        if fit.plan.families.len() > 1 && (name != "q" || line.is_prior) {
            return self.fail(
                Diagnostic::error(span, "`family: best` takes no prior, and can hold only `q`").help("name one family"),
            );
        }
        let parameter = self.parameter_of(&fit.plan, line.name, &[])?;
        let [Item { key: None, value, generators }] = line.items else {
            return self.fail(Diagnostic::error(span, format!("`{name}` takes one value")));
        };
        if fit.constraints.iter().any(|&(earlier, _)| earlier == parameter) || !generators.is_empty() {
            return self.fail(Diagnostic::error(span, format!("`{name}` is given twice")));
        }
        let (constraint, uses) = if !line.is_prior {
            let number = self.quantity(value, parameter.dimension(), context)?;
            let family = fit.plan.families[0];
            self.validate(number, context, |value, span| parameter.checked(family, value, span))?;
            (Constraint::Held(number.placed()), self.model.uses(number.id))
        } else if value.as_name().is_some_and(|word| &*word.text == "flat") {
            (Constraint::Prior(None), Default::default())
        } else {
            let prior = self.value(value, context)?;
            let prior = self.as_distribution_of(&prior, parameter.dimension(), value.span, context)?;
            if self.model.fixed_part(prior).is_some() {
                return self.fail(
                    Diagnostic::error(value.span, "a prior needs a density")
                        .help(format!("to hold it fixed, write `{name} = …`")),
                );
            }
            (Constraint::Prior(Some(prior)), self.model.distributions[prior].uses)
        };
        if uses.varies() || uses.uncertainty != Default::default() {
            return self
                .fail(Diagnostic::error(value.span, "what goes into a fit cannot be uncertain, or depend on a state"));
        }
        fit.constraints.push((parameter, constraint));
        Ok(())
    }

    fn parameter_of(&mut self, plan: &FitPlan, name: &Name, others: &[&'static str]) -> Checked<Parameter> {
        let mut parameters: Vec<Parameter> = Vec::new();
        for &parameter in
            plan.families.iter().flat_map(|family| family.parameters()).chain(plan.renewal.map(|_| &Parameter::Q))
        {
            parameters.extend((!parameters.contains(&parameter)).then_some(parameter));
        }
        parameters.iter().copied().find(|parameter| parameter.name() == &*name.text).ok_or_else(|| {
            let names = || parameters.iter().map(|parameter| parameter.name()).chain(others.iter().copied());
            let help = match &*name.text {
                "q" => "`q` belongs to a fit with `renewal: kijima1` or `renewal: kijima2`".into(),
                "location" if plan.families == [LifeFamily::Weibull] => {
                    "a location is estimated with `family: weibull3`".into()
                }
                word => did_you_mean(word, names())
                    .unwrap_or_else(|| format!("it has {}", quoted_list(names(), "and")).into()),
            };
            self.report(
                Diagnostic::error(name.span, format!("the fit `{}` has no `{}`", plan.name, name.text)).help(help),
            )
        })
    }

    fn add_fit(&mut self, fit: Fit) -> Value {
        let (plan, unit) = (fit.plan.clone(), fit.data.unit);
        let (id, span) = (self.model.fits.add(fit), plan.span);
        let mut known = KnownFit {
            id,
            draw: plan.is_uncertain().then(|| self.model.add_expression(ExprKind::FitDraw(id), span)),
            block: None,
        };
        let mut life = None;
        for &family in &plan.families {
            let mut arguments: Vec<ExprId> = family
                .parameters()
                .iter()
                .map(|&parameter| self.fitted(known, Field::Of(family, parameter), span))
                .collect();
            let last = if family == LifeFamily::Lognormal { unit } else { 0.0 };
            arguments
                .extend((arguments.len() < family.form().signature().parameters.len()).then(|| self.exact(last, span)));
            let arguments = arguments.into_iter().map(|id| Placed { id, span }).collect();
            let then = self
                .model
                .add_distribution(DistributionKind::Family { form: family.form(), arguments, duration: true }, span);
            life = Some(life.map_or(then, |otherwise| {
                let condition = self.fitted(known, Field::IsChosen(family), span);
                self.model.add_distribution(DistributionKind::Select { condition, then, otherwise }, span)
            }));
        }
        let life = life.expect("a fit has a family");
        self.data.fits.insert(life, known);
        if let renewal @ Some(_) = self.renewal_of(life) {
            let arguments = vec![Placed { id: self.exact(0.0, span), span }];
            let repair = self
                .model
                .add_distribution(DistributionKind::Family { form: Form::Fixed, arguments, duration: true }, span);
            let component = Component { life: Some(life), repair: Some(repair), renewal, ..Component::default() };
            known.block = Some(self.add_block(plan.name, span, BlockKind::Component(Box::new(component))));
            self.data.fits.insert(life, known);
        }
        Value::Distribution(life, Dimension::TIME)
    }

    fn fitted(&mut self, known: KnownFit, field: Field, span: Span) -> ExprId {
        let is_held = |parameter| {
            self.model.fits[known.id]
                .constraints
                .iter()
                .any(|&(own, constraint)| own == parameter && matches!(constraint, Constraint::Held(_)))
        };
        let draw = known
            .draw
            .filter(|_| matches!(field, Field::Parameter(parameter) | Field::Of(_, parameter) if !is_held(parameter)));
        self.model.add_expression(ExprKind::Fitted { fit: known.id, field, draw }, span)
    }

    pub fn fit_field(&mut self, known: KnownFit, name: &Name, span: Span) -> Checked<Value> {
        let (field, dimension) = match &*name.text {
            "log_likelihood" => (Field::LogLikelihood, Dimension::PLAIN),
            "aicc" => (Field::Aicc, Dimension::PLAIN),
            _ => {
                let parameter =
                    self.parameter_of(&self.model.fits[known.id].plan.clone(), name, &["log_likelihood", "aicc"])?;
                (Field::Parameter(parameter), parameter.dimension())
            }
        };
        Ok(Value::Number(self.fitted(known, field, span), dimension))
    }

    /// The renewal model that a life brings with it.
    pub fn renewal_of(&mut self, life: Id<Distribution>) -> Option<(Kijima, Placed)> {
        let known = *self.data.fits.get(&life)?;
        let FitPlan { renewal, span, .. } = self.model.fits[known.id].plan;
        Some((renewal?, Placed { id: self.fitted(known, Field::Parameter(Parameter::Q), span), span }))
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

/// Settings that do not go together.
fn find_conflict(Fit { plan, data, constraints }: &Fit) -> Option<Diagnostic> {
    let (family, has) = (plan.families[0], |parameter: &Parameter| constraints.iter().any(|(own, _)| own == parameter));
    let error = |message: &str, help: &str| Some(Diagnostic::error(plan.span, message).help(help));
    let is_shape = |parameter: Parameter| {
        matches!(parameter, Parameter::Shape | Parameter::Sigma | Parameter::Stages | Parameter::Sd)
            || (family, parameter) == (LifeFamily::Gumbel, Parameter::Scale)
    };
    let incomplete = data.rows.iter().position(|row| !matches!(row.ending, Ending::Failed(_)) || row.entry > 0.0);
    match (plan.method, plan.renewal, family) {
        (FitMethod::Moments, Some(_), _) => {
            error("the method of moments has no renewal model", "leave out `method`, for maximum likelihood")
        }
        (FitMethod::Moments, ..) if incomplete.is_some() => error(
            "the method of moments needs whole lives that all ended in failure at a known time, but some are censored or enter late",
            "leave out `method`, for maximum likelihood",
        )
        .zip(incomplete)
        .map(|(error, position)| data.citing(position, error)),
        (FitMethod::Moments, ..)
            if family == LifeFamily::Weibull3 || constraints.iter().any(|&(parameter, _)| !is_shape(parameter)) =>
        {
            error(
                "the method of moments has no location, and can hold only the shape or the spread",
                "leave out `method`, for maximum likelihood",
            )
        }
        (_, Some(_), LifeFamily::Exponential) => error(
            "an exponential life does not age, so it has no renewal model",
            "use `weibull`, `gamma` or `lognormal`",
        ),
        (_, Some(_), LifeFamily::Weibull3) if has(&Parameter::Location) => {
            error("a renewal fit has no location", "leave out `location`, or `renewal`")
        }
        (_, Some(_), LifeFamily::Weibull3) => {
            error("a renewal fit has no location", "use `weibull`, `gamma` or `lognormal`")
        }
        (FitMethod::Bayes, ..) => {
            let name = family
                .parameters()
                .iter()
                .chain(plan.renewal.map(|_| &Parameter::Q))
                .find(|parameter| !has(parameter))?
                .name();
            error(
                &format!("this fit is Bayesian, but `{name}` has no prior"),
                &format!("add `{name} ~ flat`, a distribution, or a fixed value with `=`"),
            )
        }
        _ => None,
    }
}
