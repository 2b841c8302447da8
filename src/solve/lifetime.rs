//! The `analytic` method: measures of one distribution, read as the life of something that is not repaired.

use super::bound_distribution::hazard_fault;
use super::formula::Point;
use super::measures::{Curve, Definition, Quantity, Scale};
use super::{Attempt, Backend, BoundDistribution, Question, Settings};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::numeric::distribution::{Distribution, HazardResult};
use crate::numeric::special::Tail;
use crate::source::Span;

/// The limit of the survival is read near the end of the floats. Its change since the square root of that is the error.
const LATE: f64 = 1e145;
const LATEST: f64 = 1e290;

pub struct Lifetime<'a> {
    distribution: Distribution,
    span: Span,
    settings: &'a Settings,
}

impl<'a> Lifetime<'a> {
    pub fn new(distribution: &BoundDistribution, settings: &'a Settings) -> Attempt<Self> {
        Ok(Self { distribution: distribution.at(&Point::ANYWHERE)?, span: distribution.span, settings })
    }
}

impl Backend for Lifetime<'_> {
    fn answer(&mut self, questions: &[&Question]) -> Vec<Attempt<Estimate>> {
        let answer = |question: &&Question| match measure(&self.distribution, question) {
            Ok(value) if value.value().is_nan() => Err(super::measures::nothing_survives().into()),
            Ok(value) => Ok(value),
            Err(fault) => Err(hazard_fault(fault, self.span, self.settings).into()),
        };
        questions.iter().map(answer).collect()
    }

    fn was_costly(&self) -> bool {
        !matches!(self.distribution, Distribution::Family(_))
    }

    fn describe(&mut self, question: &Question) -> Attempt<(String, String)> {
        let has_formula = matches!(self.distribution, Distribution::Family(_))
            && !matches!(question.definition(), Definition::At(Curve::Integral(Quantity::Up | Quantity::Down), ..));
        let algorithm = if has_formula { "the formulas of its family" } else { "formulas and adaptive quadrature" };
        Ok(("1 distribution".to_owned(), algorithm.to_owned()))
    }
}

/// A measure for use inside a formula, where its error is not needed. Not a number if there is none.
pub fn plain_value(distribution: &Distribution, question: &Question) -> Estimate {
    let value = match (question.measure, question.argument) {
        (MeasureKind::Hazard, Some(time)) => distribution.at(time.0).map(|tail| Estimate::exact(tail.hazard)),
        _ => measure(distribution, question),
    };
    value.unwrap_or(Estimate::exact(f64::NAN))
}

/// `maintainability` and `mdt` read the distribution as that of a repair time.
fn measure(life: &Distribution, question: &Question) -> HazardResult<Estimate> {
    match question.definition() {
        Definition::At(Curve::Surviving | Curve::Mean(Quantity::Up), time, _) => life.survival(time),
        Definition::At(Curve::Integral(side @ (Quantity::Up | Quantity::Down)), time, scale) if time > 0.0 => {
            let mean_share = |of: fn(Tail) -> f64| Ok(life.integral_to(time, of)? / Estimate::exact(time));
            let down = match mean_share(Tail::probability)? {
                down if down.value() <= 0.5 => down,
                _ => Estimate::ONE - mean_share(Tail::survival)?,
            };
            let share = if side == Quantity::Up { Estimate::ONE - down } else { down };
            Ok(if scale == Scale::Share { share } else { share * Estimate::exact(time) })
        }
        Definition::At(Curve::Hazard, time, _) => life.hazard(time),
        Definition::At(Curve::Mean(Quantity::Failures), time, _) => life.density(time),
        Definition::At(_, time, _) => life.probability(time),
        Definition::LongRun(Quantity::Up, _) => survives_for_ever(life),
        Definition::LongRun(Quantity::Down, _) => Ok(Estimate::ONE - survives_for_ever(life)?),
        Definition::LongRun(..) => Ok(Estimate::ZERO),
        Definition::PerFailure(_) | Definition::MeanTimeToFailure => life.mean(),
        Definition::Other => life.quantile(question.argument.unwrap_or_default().0),
    }
}

/// A hazard that dies away leaves some chance of never failing.
fn survives_for_ever(life: &Distribution) -> HazardResult<Estimate> {
    if life.mean()?.value().is_finite() {
        return Ok(Estimate::ZERO);
    }
    let (late, later) = (life.survival(LATE)?, life.survival(LATEST)?);
    Ok(later.widened((late - later).value().abs()))
}
