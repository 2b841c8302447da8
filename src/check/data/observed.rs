//! Estimates that need no family: the survival of lives, and the mean cumulative failures of repaired assets.

use std::sync::Arc;

use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker};
use crate::ir::fit::Survival;
use crate::ir::{Dimension, ExprKind, MeasureKind, Method, Table, quantities};
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::SurvivalStep;
use crate::numeric::mean_cumulative::{CumulativeStep, MeanCumulative};
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

/// An estimate with its variance.
#[derive(Clone, Copy)]
pub enum Observed {
    Reliability(SurvivalStep),
    Unreliability(SurvivalStep),
    MeanCumulative(CumulativeStep),
}

impl Observed {
    /// The lower and the upper bound, each one-sided at a level.
    pub fn bounds(self, level: f64) -> Option<[f64; 2]> {
        let two_sided = 2.0 * level - 1.0;
        match self {
            Self::Reliability(step) => step.bounds(two_sided),
            Self::Unreliability(step) => step.bounds(two_sided).map(|[lower, upper]| [1.0 - upper, 1.0 - lower]),
            Self::MeanCumulative(step) => step.bounds(two_sided),
        }
    }
}

impl<'a> Checker<'a> {
    fn survival_estimate(&mut self, data: usize) -> Checked<Arc<Survival>> {
        let lives = self.lives(data)?;
        Ok(self.data.sets[data].survival.get_or_insert_with(|| Arc::new(Survival::of(&lives.rows))).clone())
    }

    pub fn survival(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [written] = self.exactly(call)?;
        let data = self.data_argument(written, context)?;
        let (estimate, lives) = (self.survival_estimate(data)?, self.lives(data)?);
        Ok(Table::Survival { lives, estimate }.into())
    }

    fn known_time(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<f64> {
        let number = self.quantity(written, Dimension::TIME, context)?;
        let time = self.known_value(number, "this time", context)?.value();
        quantities::amount(time, "time", number.span).map_err(|mistake| self.report(mistake))
    }

    fn time_in_words(&self, time: f64) -> String {
        format!("{} {}", rounded(time / self.model.time_unit.size.value()), self.model.time_unit.name)
    }

    fn past_the_data(&mut self, end: f64, span: Span, context: &Context<'a>) -> Checked<Value> {
        let message = format!(
            "the data end at {} with units still working, so they do not reach this time",
            self.time_in_words(end)
        );
        self.fail_if_live(context, Diagnostic::error(span, message).help("a `fit` can be extrapolated"))
    }

    fn observed_number(&mut self, value: Estimate, method: Method, spread: Option<Observed>, span: Span) -> Value {
        let id = self.model.add_expression(ExprKind::Observed(value, method), span);
        self.data.observed.extend(spread.map(|spread| (id, spread)));
        Number { id, dimension: Dimension::PLAIN, span }.into()
    }

    /// `reliability` or `unreliability` of the data themselves.
    pub fn observed(
        &mut self,
        kind: MeasureKind,
        data: usize,
        time: Option<&'a Expr>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (MeasureKind::Reliability | MeasureKind::Unreliability, Some(written)) = (kind, time) else {
            let error = Diagnostic::error(
                call.span,
                format!("a data set has a `reliability` at a time, but no `{}`", kind.name()),
            );
            return self.fail(error.help("make a `fit` to it, and ask that"));
        };
        let (estimate, time) = (self.survival_estimate(data), self.known_time(written, context)?);
        let is_reliability = kind == MeasureKind::Reliability;
        match &*estimate? {
            Survival::KaplanMeier(estimate) => {
                let Some(step) = estimate.at(time) else {
                    return self.past_the_data(estimate.end, written.span, context);
                };
                let (value, spread) = match is_reliability {
                    true => (step.survival, Observed::Reliability(step)),
                    false => (step.probability, Observed::Unreliability(step)),
                };
                let rounding = f64::EPSILON * (estimate.steps.len() as f64).sqrt() * value;
                Ok(self.observed_number(Estimate::new(value, rounding), Method::KaplanMeier, Some(spread), call.span))
            }
            Survival::Turnbull(estimate) => match estimate.at(time) {
                Ok(survival) => {
                    let value = if is_reliability { survival } else { Estimate::ONE - survival };
                    Ok(self.observed_number(value, Method::Turnbull, None, call.span))
                }
                Err([from, f64::INFINITY]) => self.past_the_data(from, written.span, context),
                Err(ends) => {
                    let [from, to] = ends.map(|end| self.time_in_words(end));
                    let message = format!("the data do not say when between {from} and {to} the units failed");
                    let error = Diagnostic::error(written.span, message);
                    self.fail_if_live(context, error.help("ask at one of those two times, or make a `fit`"))
                }
            },
        }
    }

    /// With a time it is a number, and without one a table.
    pub fn mean_cumulative(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let (written, age) = match self.arguments(call, &[])?.unnamed[..] {
            [data] => (data, None),
            [data, age] => (data, Some(age)),
            _ => return self.fail(Diagnostic::error(call.span, "`mean_cumulative` takes a data set, and an age")),
        };
        let data = self.data_argument(written, context)?;
        let estimate = self.cumulative_estimate(data, written.span)?;
        let Some(age) = age else { return Ok(Table::MeanCumulative(estimate).into()) };
        let Some(step) = estimate.at(self.known_time(age, context)?) else {
            return self.past_the_data(estimate.end, age.span, context);
        };
        let value = Estimate::relative(step.mean, f64::EPSILON * (estimate.steps.len() as f64).sqrt());
        Ok(self.observed_number(value, Method::Nelson, Some(Observed::MeanCumulative(step)), call.span))
    }

    fn cumulative_estimate(&mut self, data: usize, span: Span) -> Checked<Arc<MeanCumulative>> {
        if let Some(known) = &self.data.sets[data].mean_cumulative {
            return Ok(known.clone());
        }
        let lives = self.lives(data)?;
        if lives.file.is_some() && !lives.has_assets {
            let error = Diagnostic::error(span, "`mean_cumulative` needs to know which asset each row belongs to");
            return self.fail(error.help("name that column in the `load`, as in `asset: \"unit\"`"));
        }
        let estimate = lives.mean_cumulative().map_err(|position| {
            let message = "`mean_cumulative` needs whole runs, one in each row, with the time of each failure";
            self.report(lives.citing(position, Diagnostic::error(span, message)))
        })?;
        Ok(self.data.sets[data].mean_cumulative.insert(Arc::new(estimate)).clone())
    }
}
