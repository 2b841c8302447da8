//! The block of a fit: its settings, and whether they go together.

use super::fit_parameters::{ParameterLine, parameter_line};
use crate::check::scope::{Context, Key};
use crate::check::system::components::Settings;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, all};
use crate::ir::Dimension;
use crate::ir::fit::{Ending, Fit, FitMethod, FitPlan, LifeFamily, Parameter};
use crate::ir::life_model::{LifeModel, MAX_POPULATIONS, PLACES, Term};
use crate::ir::settings::FIT_SETTINGS;
use crate::ir::structure::Kijima;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, Statement};

const DEFAULT_CONFIDENCE: f64 = 0.95;
const RENEWAL_FAMILIES: [LifeFamily; 3] = [LifeFamily::Weibull, LifeFamily::Gamma, LifeFamily::Lognormal];

impl<'a> Checker<'a> {
    pub fn fit(&mut self, key: &Key, span: Span, statements: &'a [Statement], context: &Context<'a>) -> Checked<Value> {
        let lines: Vec<ParameterLine<'a>> = statements.iter().filter_map(parameter_line).collect();
        let (settings, well_formed) = self.settings(
            statements.iter().filter(|statement| parameter_line(statement).is_none()),
            "a fit",
            FIT_SETTINGS,
        );
        let data = self.setting(&settings, "data", |checker, data| {
            checker.data_argument(data, context).and_then(|set| Ok((set, checker.lives(set)?)))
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
        let model = self.life_model(&settings, context);
        let (mut model, data, family, method, renewal, bootstrap, confidence, ()) =
            (model?, data?, family?, method?, renewal?, bootstrap?, confidence?, well_formed?);
        let lack = if data.is_some() {
            "add a line such as `family: weibull`"
        } else {
            "add `data:` and the name of a data set"
        };
        let (Some((set, data)), Some(family)) = (data, family) else {
            return self.fail(Diagnostic::error(span, "a fit needs its `data` and a `family`").help(lack));
        };
        let factors = settings.get("factors").map(|(_, items)| items);
        if let Some(items) = factors {
            model.factors = self.factors(items, set, &data, context)?;
        }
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
            None if !model.is_plain() => {
                LifeFamily::ALL.into_iter().filter(|&family| !needs_plain_model(family)).collect()
            }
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
            model,
            method,
            is_bootstrapped: bootstrap.is_some(),
            confidence,
        };
        find_model_conflict(&plan).map_or(Ok(()), |conflict| self.fail(conflict))?;
        let mut fit = Fit { plan, data, constraints: Vec::new() };
        all(lines.iter().map(|line| self.constrain(&mut fit, line, context)))?;
        find_conflict(&fit).map_or(Ok(()), |conflict| self.fail(conflict))?;
        self.require_distinct_factors(&fit, factors.unwrap_or_default())?;
        let known = self.add_fit(fit);
        match factors {
            Some(factors) => Ok(self.add_accelerated_fit(known, factors, context)),
            None => Ok(self.fitted_life(known)),
        }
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

    /// The model that the settings `populations` and `limited` describe, still without factors.
    fn life_model(&mut self, settings: &Settings<'a>, context: &Context<'a>) -> Checked<LifeModel> {
        let populations = self.setting(settings, "populations", |checker, written| {
            let count = usize::try_from(checker.whole_number(written, "the number of populations", context)?).ok();
            let error = Diagnostic::error(written.span, format!("a fit has from 1 to {MAX_POPULATIONS} populations"));
            count.filter(|count| (1..=MAX_POPULATIONS).contains(count)).ok_or_else(|| checker.report(error))
        });
        let is_limited = self.setting(settings, "limited", |checker, written| {
            let truth =
                Number { id: checker.condition(written, context)?, dimension: Dimension::PLAIN, span: written.span };
            Ok(checker.known_value(truth, "`limited`", context)?.value() == 1.0)
        });
        Ok(LifeModel {
            populations: populations?.unwrap_or(1),
            is_limited: is_limited?.unwrap_or(false),
            factors: Vec::new(),
        })
    }
}

/// These have a parameter that is scanned or whole, which the search of a mixture or of slopes does not allow for.
fn needs_plain_model(family: LifeFamily) -> bool {
    matches!(family, LifeFamily::Weibull3 | LifeFamily::Erlang)
}

/// Settings that do not go with `populations`, `limited` or `factors`.
fn find_model_conflict(FitPlan { model, span, renewal, method, families, .. }: &FitPlan) -> Option<Diagnostic> {
    let setting =
        [(model.populations > 1, "populations"), (model.is_limited, "limited"), (!model.factors.is_empty(), "factors")];
    let setting = setting.into_iter().find(|own| own.0)?.1;
    let other = match families[0] {
        _ if model.populations > 1 && model.is_limited => "`limited`",
        _ if renewal.is_some() => "`renewal`",
        _ if *method == FitMethod::Moments => "the method of moments",
        LifeFamily::Erlang => "`erlang`; `gamma` takes any shape",
        LifeFamily::Weibull3 => "a location",
        _ if model.shares().end > PLACES => {
            let most = PLACES + model.factors.len() - model.shares().end;
            return Some(Diagnostic::limit(*span, format!("this fit can have at most {most} factors")));
        }
        _ => return None,
    };
    Some(Diagnostic::error(*span, format!("`{setting}` does not go with {other}")))
}

/// Settings that do not go together.
fn find_conflict(Fit { plan, data, constraints }: &Fit) -> Option<Diagnostic> {
    let (family, has) = (plan.families[0], |term: &Term| constraints.iter().any(|(own, _)| own == term));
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
            if family == LifeFamily::Weibull3 || constraints.iter().any(|(term, _)| !is_shape(term.parameter)) =>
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
        (_, Some(_), LifeFamily::Weibull3) if has(&Parameter::Location.into()) => {
            error("a renewal fit has no location", "leave out `location`, or `renewal`")
        }
        (_, Some(_), LifeFamily::Weibull3) => {
            error("a renewal fit has no location", "use `weibull`, `gamma` or `lognormal`")
        }
        (FitMethod::Bayes, ..) => {
            let name = plan.model.terms(family, plan.renewal.is_some()).into_iter().find(|term| !has(term))?.parameter.name();
error(
                &format!("this fit is Bayesian, but `{name}` has no prior"),
                &format!("add `{name} ~ flat`, a distribution, or a fixed value with `=`"),
            )
        }
        _ => None,
    }
}
