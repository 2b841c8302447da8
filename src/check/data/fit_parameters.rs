//! The lines of a fit that hold a parameter fixed or give it a prior.

use crate::check::scope::Context;
use crate::check::{Checked, Checker, all};
use crate::ir::fit::{Constraint, Fit, FitPlan, LifeFamily, Parameter};
use crate::ir::settings::FIT_SETTINGS;
use crate::source::Diagnostic;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::syntax::tree::{Expr, ExprKind, Item, Name, SettingSign, Statement, StatementKind};

/// A line `name = value` or `name ~ prior`.
pub struct ParameterLine<'a> {
    pub name: &'a Name,
    pub is_prior: bool,
    items: &'a [Item],
}

pub fn parameter_line(statement: &Statement) -> Option<ParameterLine<'_>> {
    match &statement.kind {
        StatementKind::Setting { name, sign, values }
            if *sign != SettingSign::Colon && FIT_SETTINGS.iter().all(|setting| setting.name != &*name.text) =>
        {
            Some(ParameterLine { name, is_prior: *sign == SettingSign::Tilde, items: values })
        }
        _ => None,
    }
}

fn is_word(written: &Expr, word: &str) -> bool {
    written.as_name().is_some_and(|name| &*name.text == word)
}

impl<'a> Checker<'a> {
    /// A parameter with several values takes one for each, or one for all. `free` leaves one to be estimated.
    pub(super) fn constrain(&mut self, fit: &mut Fit, line: &ParameterLine<'a>, context: &Context<'a>) -> Checked<()> {
        let (name, span) = (&*line.name.text, line.name.span);
        if fit.plan.families.len() > 1 && (!["q", "slope", "share"].contains(&name) || line.is_prior) {
            let held = if fit.plan.model.is_plain() { "`q`" } else { "a slope or a share" };
            return self.fail(
                Diagnostic::error(span, format!("`family: best` takes no prior, and can hold only {held}"))
                    .help("name one family"),
            );
        }
        let parameter = self.parameter_of(&fit.plan, line.name, &[])?;
        let terms = fit.plan.model.terms_of(parameter);
        let items = match line.items {
            [Item { value: Expr { kind: ExprKind::List(items), .. }, .. }] if terms[0].index > 0 => &items[..],
            items => items,
        };
        if items.len() != 1 && items.len() != terms.len()
            || items.iter().any(|item| item.key.is_some() || !item.generators.is_empty())
        {
            let several = if terms.len() > 1 { format!(", or {} in order", terms.len()) } else { String::new() };
            return self.fail(Diagnostic::error(span, format!("`{name}` takes one value{several}")));
        }
        let given = terms
            .iter()
            .zip(items.iter().cycle())
            .filter(|(term, item)| term.index == 0 || !is_word(&item.value, "free"));
        all(given.map(|(&term, item)| {
            if fit.constraints.iter().any(|&(earlier, _)| earlier == term) {
                return self.fail(Diagnostic::error(span, format!("`{term}` is given twice")));
            }
            let constraint = self.constraint_of(line, parameter, fit.plan.families[0], &item.value, context)?;
            fit.constraints.push((term, constraint));
            Ok(())
        }))
        .map(drop)
    }

    fn constraint_of(
        &mut self,
        line: &ParameterLine<'a>,
        parameter: Parameter,
        family: LifeFamily,
        value: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<Constraint> {
        let (constraint, uses) = if !line.is_prior {
            let number = self.quantity(value, parameter.dimension(), context)?;
            self.validate(number, context, |value, span| parameter.checked(family, value, span))?;
            (Constraint::Held(number.placed()), self.model.uses(number.id))
        } else if is_word(value, "flat") {
            (Constraint::Prior(None), Default::default())
        } else {
            let prior = self.value(value, context)?;
            let prior = self.as_distribution_of(&prior, parameter.dimension(), value.span, context)?;
            if self.model.fixed_part(prior).is_some() {
                return self.fail(
                    Diagnostic::error(value.span, "a prior needs a density")
                        .help(format!("to hold it fixed, write `{} = …`", line.name.text)),
                );
            }
            (Constraint::Prior(Some(prior)), self.model.distributions[prior].uses)
        };
        if uses.varies() || uses.uncertainty != Default::default() {
            return self
                .fail(Diagnostic::error(value.span, "what goes into a fit cannot be uncertain, or depend on a state"));
        }
        Ok(constraint)
    }

    pub(super) fn parameter_of(&mut self, plan: &FitPlan, name: &Name, others: &[&'static str]) -> Checked<Parameter> {
        let mut parameters: Vec<Parameter> = Vec::new();
        for term in plan.families.iter().flat_map(|&family| plan.model.terms(family, plan.renewal.is_some())) {
            parameters.extend((!parameters.contains(&term.parameter)).then_some(term.parameter));
        }
        parameters.sort_by_key(|own| matches!(own, Parameter::Q | Parameter::Share | Parameter::Slope));
        parameters.iter().copied().find(|parameter| parameter.name() == &*name.text).ok_or_else(|| {
            let names = || parameters.iter().map(|parameter| parameter.name()).chain(others.iter().copied());
            let help = match &*name.text {
                "q" => "`q` belongs to a fit with `renewal: kijima1` or `renewal: kijima2`".into(),
                "share" => "`share` belongs to a fit with `populations` or `limited`".into(),
                "slope" => "`slope` belongs to a fit with `factors`".into(),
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
}
