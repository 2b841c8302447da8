//! Accelerated life: the factors of a fit for each row of its data, and `under`, its life in other conditions.

use nalgebra::DMatrix;

use super::fitted_life::KnownFit;
use crate::check::scope::Context;
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::Dimension;
use crate::ir::fit::{Constraint, Field, Fit, LifeData, Observation, Parameter};
use crate::ir::life_model::{Factor, Term};
use crate::numeric::Binary;
use crate::source::table::find_column;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, Item, Name};

/// Factors are collinear if the matrix of their correlations has an eigenvalue below this, which is near rounding.
const MIN_EIGENVALUE: f64 = 1e-10;
/// A factor is constant if its standard deviation is below this share of its mean.
const MIN_VARIATION: f64 = 1e-12;

/// A fit with factors, which is a distribution only under some conditions.
#[derive(Clone)]
pub struct AcceleratedFit<'a> {
    pub known: KnownFit,
    factors: &'a [Item],
    context: Context<'a>,
}

/// An argument of `under`, which stands for the cell of a row.
pub struct Condition {
    name: Name,
    value: Value,
    is_used: bool,
}

impl<'a> Checker<'a> {
    /// A condition counts as 1 or 0.
    fn factor(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Number> {
        let number = match self.value(written, context)? {
            Value::Condition(id) => Number { id, dimension: Dimension::PLAIN, span: written.span },
            value => self.as_number(&value, written.span)?,
        };
        self.require(number, Dimension::PLAIN)
    }

    pub(super) fn factors(
        &mut self,
        items: &'a [Item],
        set: usize,
        lives: &LifeData,
        context: &Context<'a>,
    ) -> Checked<Vec<Factor>> {
        let span = items[0].span().to(items[items.len() - 1].span());
        let Some(table) = self.data.sets[set].group_table else {
            return self.fail(
                Diagnostic::error(span, "factors are read from the columns of a file")
                    .help("take the data from `load`"),
            );
        };
        if let Some(item) = items.iter().find(|item| item.key.is_some() || !item.generators.is_empty()) {
            return self.fail(Diagnostic::error(item.span(), "each factor is one expression, as in `ln(row.volts)`"));
        }
        let mut counts = vec![0.0; self.tables.row_count(table)];
        lives.rows.iter().for_each(|row| counts[row.group as usize] += row.count);
        let (groups, total): (Vec<usize>, f64) =
            ((0..counts.len()).filter(|&group| counts[group] > 0.0).collect(), counts.iter().sum());
        all(items.iter().map(|Item { value: written, .. }| {
            let values = self.for_rows(table, groups.iter().copied(), context, |checker, context| {
                let number = checker.factor(written, context)?;
                let finite = |value: f64, span: Span| {
                    if value.is_finite() {
                        Ok(value)
                    } else {
                        Err(Diagnostic::error(span, "a factor must be a finite number"))
                    }
                };
                checker.validate(number, context, finite)
            })?;
            let mean_of = |of: &dyn Fn(f64) -> f64| {
                groups.iter().zip(&values).map(|(&group, &value)| counts[group] / total * of(value)).sum::<f64>()
            };
            let mean = mean_of(&|value| value);
            let sd = mean_of(&|value| (value - mean).powi(2)).sqrt();
            let sd = if sd > MIN_VARIATION * mean.abs() { sd } else { 0.0 };
            let mut deviations = vec![0.0.into(); counts.len()];
            groups.iter().zip(&values).for_each(|(&group, value)| deviations[group] = (value - mean).into());
            Ok(Factor {
                name: self.text(written.span),
                mean: mean.into(),
                sd: sd.into(),
                deviations: deviations.into(),
            })
        }))
    }

    /// The data must tell the slopes apart, unless those are held or have priors.
    pub(super) fn require_distinct_factors(&mut self, fit: &Fit, items: &[Item]) -> Checked<()> {
        let is_free = |&nth: &usize| {
            let own = Term { parameter: Parameter::Slope, index: nth + 1 };
            fit.constraints
                .iter()
                .all(|&(term, constraint)| term != own || matches!(constraint, Constraint::Prior(None)))
        };
        let (factors, free): (_, Vec<usize>) = (&fit.plan.model.factors, (0..items.len()).filter(is_free).collect());
        if let Some(&constant) = free.iter().find(|&&nth| factors[nth].sd.0 == 0.0) {
            let error = Diagnostic::error(
                items[constant].span(),
                "this factor is the same in all rows, so the data do not show its effect",
            );
            return self.fail(error.help("if its slope is known, hold that, as in `slope = 0.7`"));
        }
        let correlation = |a: usize, b: usize| {
            let (a, b) = (&factors[free[a]], &factors[free[b]]);
            let product =
                |row: &Observation| row.count * a.deviations[row.group as usize].0 * b.deviations[row.group as usize].0;
            fit.data.rows.iter().map(product).sum::<f64>() / (fit.data.count(|_| true) * a.sd.0 * b.sd.0)
        };
        if free.len() > 1
            && DMatrix::from_fn(free.len(), free.len(), correlation).symmetric_eigenvalues().min() < MIN_EIGENVALUE
        {
            let span = items[0].span().to(items[items.len() - 1].span());
            let error = Diagnostic::error(
                span,
                "in these data one factor follows from the others, so their effects cannot be told apart",
            );
            return self.fail(error.help("leave one out, or test at more combinations of their values"));
        }
        Ok(())
    }

    pub(super) fn add_accelerated_fit(&mut self, known: KnownFit, factors: &'a [Item], context: &Context<'a>) -> Value {
        self.data.accelerated.push(AcceleratedFit { known, factors, context: context.clone() });
        Value::AcceleratedFit(self.data.accelerated.len() - 1)
    }

    /// The factors are checked again, with the named arguments in place of the cells of a row.
    pub fn under(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let names: Vec<&str> =
            call.items.iter().filter_map(|item| Some(&*item.key.as_ref()?.as_name()?.text)).collect();
        let arguments = self.arguments(call, &names)?;
        let [written] = arguments.unnamed[..] else {
            return self.fail(
                Diagnostic::error(call.span, "`under` takes a fit, and values for its columns")
                    .help("write `under(life, celsius: 40)`"),
            );
        };
        let AcceleratedFit { mut known, factors, context: declared } = match self.value(written, context)? {
            Value::AcceleratedFit(place) => self.data.accelerated[place].clone(),
            other => return self.fail(self.mismatch(&other, "a fit with `factors`", written.span)),
        };
        let condition = |&(name, value): &(&Name, &'a Expr)| {
            Ok(Condition { name: name.clone(), value: self.value(value, context)?, is_used: false })
        };
        let conditions = all(arguments.named.iter().map(condition))?;
        self.data.conditions.push(conditions);
        let place = self.data.conditions.len() - 1;
        let inner = declared
            .with_local(&"row".into(), Value::Conditions(place, call.span))
            .unreachable_if(context.is_unreachable);
        let effects = all(factors.iter().enumerate().map(|(nth, item)| {
            let value = self.factor(&item.value, &inner)?.id;
            let mean = self.exact(self.model.fits[known.id].plan.model.factors[nth].mean.0, call.span);
            let slope =
                self.fitted(known, Field::Parameter(Term { parameter: Parameter::Slope, index: nth + 1 }), call.span);
            let deviation = self.binary(Binary::Subtract, value, mean, call.span);
            Ok(self.binary(Binary::Multiply, slope, deviation, call.span))
        }))?;
        if let Some(Condition { name, .. }) = self.data.conditions[place].iter().find(|condition| !condition.is_used) {
            return self.fail(Diagnostic::error(name.span, format!("no factor of this fit uses `{}`", name.text)));
        }
        known.ln_stretch = Some(self.fold(Binary::Add, effects, 0.0, call.span));
        Ok(self.fitted_life(known))
    }

    /// `row.name` in a factor, for the call of `under` at `span`.
    pub fn condition_named(&mut self, place: usize, span: Span, name: &Name) -> Checked<Value> {
        let conditions = &mut self.data.conditions[place];
        let names: Vec<String> = conditions.iter().map(|condition| condition.name.text.to_string()).collect();
        let Some(found) = find_column(&names, &name.text) else {
            self.report(
                Diagnostic::error(span, format!("`under` lacks a value for `{}`", name.text))
                    .also(name.span, "this factor needs it"),
            );
            return Err(Reported);
        };
        conditions[found].is_used = true;
        Ok(conditions[found].value.clone())
    }
}
