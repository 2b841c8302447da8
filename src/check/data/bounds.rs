//! `lower` and `upper`: which kind of confidence bound a number has, and whether it can be trusted.

use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::fit::{Fit, FitMethod, Observation};
use crate::ir::{ExprKind, Id, Statistic};
use crate::numeric::Estimate;
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};

/// With fewer failures than these, a 95% bound on a B10 life misses over 8% of the time. The manual has the
/// study of coverage.
const FEW_FOR_LIKELIHOOD: f64 = 20.0;
const FEW_FOR_BOOTSTRAP: f64 = 50.0;
/// The relative error of a bound from a variance.
const WALD_ERROR: f64 = 1e-10;

impl<'a> Checker<'a> {
    pub fn confidence_bound(&mut self, is_upper: bool, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [operand, level] = self.exactly(call)?;
        let (operand, level) = (self.operand_of_statistic(operand, context), self.confidence(level, context)?);
        let (operand, span) = (operand?, call.span);
        let (sources, fits) = (self.model.sources_of(operand.id), self.model.fits_in(operand.id));
        if self.model.uses(operand.id).uncertainty.is_drawn() {
            if let Some(&fit) = fits.first() {
                let message = format!(
                    "this is a percentile, which leaves out that the fit `{}` is uncertain too",
                    self.model.fits[fit].plan.name
                );
                self.report(
                    Diagnostic::warning(span, message).help("give that fit priors, or `uncertainty: bootstrap`"),
                );
            }
            for id in sources {
                if let ExprKind::FitDraw(fit) = self.model.expressions[id].kind {
                    self.warn_of_few_failures(fit, span);
                }
            }
            let share = if is_upper {
                Estimate::exact(level)
            } else {
                Estimate::ONE - Estimate::from_decimal(&level.to_string())
            };
            let share = self.constant(share, span);
            return Ok(self.statistic(Statistic::Percentile(share), operand, span).into());
        } else if let Some(observed) =
            sources.into_iter().find(|&id| matches!(self.model.expressions[id].kind, ExprKind::Observed(..)))
        {
            let bounds = self.data.observed.get(&operand.id).and_then(|own| own.bounds(level));
            let (Some(bounds), &ExprKind::Observed(_, method)) = (bounds, &self.model.expressions[operand.id].kind)
            else {
                let message = match observed == operand.id {
                    true => {
                        "this estimate has no variance, as before the first failure or with failure times that are not exact"
                    }
                    false => "an estimate from the data themselves has bounds only where it stands alone",
                };
                return self.fail_if_live(
                    context,
                    Diagnostic::error(operand.span, message).help("make a `fit`, and ask that"),
                );
            };
            let bound = Estimate::relative(bounds[usize::from(is_upper)], WALD_ERROR);
            return Ok(
                Number { id: self.model.add_expression(ExprKind::Observed(bound, method), span), ..operand }.into()
            );
        } else if fits.is_empty() {
            self.report(Diagnostic::warning(
                operand.span,
                "this follows from no fit and is not uncertain, so it is its own bound",
            ));
            return Ok(operand.into());
        }
        for fit in fits {
            let plan = &self.model.fits[fit].plan;
            if plan.method == FitMethod::Moments {
                let error = Diagnostic::error(span, "the method of moments has no likelihood-ratio bounds")
                    .also(plan.span, "in this fit");
                return self.fail(error.help("leave out `method`, or add `uncertainty: bootstrap`"));
            }
            self.warn_of_few_failures(fit, span);
        }
        let bound = ExprKind::Statistic(Statistic::LikelihoodBound { level: level.into(), is_upper }, operand.id);
        Ok(Number { id: self.model.add_expression(bound, span), ..operand }.into())
    }

    /// With no failure at all the bound is exact. That of a Bayesian fit claims no coverage.
    fn warn_of_few_failures(&mut self, fit: Id<Fit>, span: Span) {
        let Fit { plan, data, .. } = &self.model.fits[fit];
        let failures = data.count(Observation::is_failure);
        let (enough, help) = match plan.is_bootstrapped {
            true => (
                FEW_FOR_BOOTSTRAP,
                "without `uncertainty: bootstrap` it is a likelihood-ratio bound, which misses less often",
            ),
            false => {
                (FEW_FOR_LIKELIHOOD, "a higher level, or a shape that is known from other data, makes up for that")
            }
        };
        if plan.method != FitMethod::Bayes && failures > 0.0 && failures < enough {
            let message = format!(
                "`{}` has only {}, so this bound may miss more often than its level says",
                plan.name,
                counted(failures as usize, "failure")
            );
            self.report(Diagnostic::warning(span, message).help(help));
        }
    }
}
