//! A distribution whose parameters may depend on the state and the clocks.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::formula::{Builder, Formula, Instruction, Point};
use super::{Settings, Solved};
use crate::ir::{Clock, Form, quantities};
use crate::numeric::distribution::{Distribution, Family, HazardFault, HazardFunction, HazardTable};
use crate::numeric::{Binary, Interval};
use crate::source::{Diagnostic, Span};

/// A hazard table starts just above age 0. A fault at such an age is reported as at 0.
const MIN_SHOWN_AGE: f64 = 1e-15;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BoundDistribution {
    pub kind: BoundKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BoundKind {
    Family { form: Form, arguments: Vec<Formula>, duration: bool },
    Hazard(Formula),
    Earliest(Vec<BoundDistribution>),
    Mixture(Vec<(Formula, BoundDistribution)>),
    Truncated(Box<BoundDistribution>, [Formula; 2]),
    Select(Formula, Box<[BoundDistribution; 2]>),
}

impl BoundDistribution {
    /// The distribution in one state, at one reading of the clocks.
    pub fn at(&self, point: &Point<'_>) -> Solved<Distribution> {
        Ok(match &self.kind {
            BoundKind::Family { form, arguments, duration } => {
                let values: Vec<f64> = arguments.iter().map(|argument| argument.at(point)).collect();
                match form
                    .family(&values, *duration)
                    .map_err(|bad| Diagnostic::error(arguments[bad.position].span, bad.message))?
                {
                    family @ (Family::Normal { .. } | Family::Gumbel { .. }) if *duration => {
                        Distribution::Positive(family)
                    }
                    family => Distribution::Family(family),
                }
            }
            BoundKind::Hazard(hazard) => {
                let function = AgeHazard { hazard: hazard.clone(), state: point.state.to_vec(), clocks: point.clocks };
                Distribution::Hazard(Arc::new(HazardTable::new(Box::new(function))))
            }
            BoundKind::Earliest(modes) => {
                Distribution::Earliest(modes.iter().map(|mode| mode.at(point)).collect::<Solved<_>>()?)
            }
            BoundKind::Mixture(parts) => {
                let mut weights: Vec<f64> = parts.iter().map(|(weight, _)| weight.at(point)).collect();
                quantities::normalise(&mut weights, self.span)?;
                let present = weights.into_iter().zip(parts).filter(|&(weight, _)| weight > 0.0);
                Distribution::Mixture(
                    present.map(|(weight, (_, part))| Ok((weight, part.at(point)?))).collect::<Solved<_>>()?,
                )
            }
            BoundKind::Truncated(whole, ends) => {
                let [min, max] = ends.each_ref().map(|end| end.at(point));
                whole.at(point)?.truncated(min, max).map_err(|reason| Diagnostic::error(self.span, reason))?
            }
            BoundKind::Select(condition, choices) => match condition.at(point) {
                1.0 => choices[0].at(point)?,
                0.0 => choices[1].at(point)?,
                _ => return Err(quantities::not_a_number(condition.span)),
            },
        })
    }

    pub fn formulas(&self) -> Vec<&Formula> {
        match &self.kind {
            BoundKind::Family { arguments, .. } => arguments.iter().collect(),
            BoundKind::Hazard(hazard) => vec![hazard],
            BoundKind::Truncated(whole, ends) => whole.formulas().into_iter().chain(ends).collect(),
            BoundKind::Earliest(modes) => modes.iter().flat_map(Self::formulas).collect(),
            BoundKind::Mixture(parts) => {
                parts.iter().flat_map(|(weight, part)| part.formulas().into_iter().chain([weight])).collect()
            }
            BoundKind::Select(condition, choices) => {
                choices.iter().flat_map(Self::formulas).chain([condition]).collect()
            }
        }
    }

    /// The same distribution with each of its formulas changed.
    pub fn map(&self, change: &dyn Fn(&Formula) -> Formula) -> Self {
        let kind = match &self.kind {
            &BoundKind::Family { form, ref arguments, duration } => {
                BoundKind::Family { form, arguments: arguments.iter().map(change).collect(), duration }
            }
            BoundKind::Hazard(hazard) => BoundKind::Hazard(change(hazard)),
            BoundKind::Truncated(whole, ends) => {
                BoundKind::Truncated(Box::new(whole.map(change)), ends.each_ref().map(change))
            }
            BoundKind::Earliest(modes) => BoundKind::Earliest(modes.iter().map(|mode| mode.map(change)).collect()),
            BoundKind::Mixture(parts) => {
                BoundKind::Mixture(parts.iter().map(|(weight, part)| (change(weight), part.map(change))).collect())
            }
            BoundKind::Select(condition, choices) => {
                BoundKind::Select(change(condition), Box::new(choices.each_ref().map(|choice| choice.map(change))))
            }
        };
        Self { kind, span: self.span }
    }

    pub fn uses(&self, clock: Clock) -> bool {
        self.formulas().iter().any(|formula| formula.uses(clock))
    }

    /// Whether it is the same distribution at every point.
    pub fn is_fixed(&self) -> bool {
        self.formulas().iter().all(|formula| formula.variables().is_empty())
            && !Clock::ALL[..3].iter().any(|&clock| self.uses(clock))
    }

    /// The rate, if the distribution is exponential at every point.
    pub fn memoryless_rate(&self) -> Option<Formula> {
        if let Some(Distribution::Family(Family::Exponential { rate })) =
            self.is_fixed().then(|| self.at(&Point::ANYWHERE).ok()).flatten()
        {
            return Some(Formula::constant(rate, self.span));
        }
        match &self.kind {
            BoundKind::Family { form: Form::ExponentialRate, arguments, .. } => Some(arguments[0].clone()),
            BoundKind::Family { form: Form::ExponentialMean, arguments, .. } => {
                Some(Formula::constant(1.0, arguments[0].span).joined(Binary::Divide, &arguments[0]))
            }
            BoundKind::Earliest(modes) => {
                let rates: Vec<Formula> = modes.iter().map(Self::memoryless_rate).collect::<Option<_>>()?;
                rates.into_iter().reduce(|sum, rate| sum.joined(Binary::Add, &rate))
            }
            BoundKind::Select(condition, choices) => {
                let mut builder = Builder::default();
                let (then, otherwise) = (choices[0].memoryless_rate()?, choices[1].memoryless_rate()?);
                let step = Instruction::Select(
                    builder.include(condition),
                    builder.include(&then),
                    builder.include(&otherwise),
                );
                let result = builder.add(step);
                Some(builder.finish(result, self.span))
            }
            _ => None,
        }
    }
}

/// Says what is wrong with a hazard given as a function.
pub fn hazard_fault(fault: HazardFault, span: Span, settings: &Settings) -> Diagnostic {
    match fault {
        HazardFault::Invalid { age, value } => {
            let age = settings.time(if age < MIN_SHOWN_AGE { 0.0 } else { age });
            Diagnostic::error(span, format!("this hazard is {} at the age of {age}", quantities::fault_of(value)))
        }
        HazardFault::InfiniteIntegral => {
            Diagnostic::error(span, "this hazard grows so fast towards age 0 that nothing survives at all")
        }
        HazardFault::TooIrregular { age } => Diagnostic::limit(
            span,
            format!("this hazard changes too often to be followed past the age of {}", settings.time(age)),
        ),
    }
}

struct AgeHazard {
    hazard: Formula,
    state: Vec<f64>,
    clocks: [f64; 4],
}

impl AgeHazard {
    fn point(&self) -> Point<'_> {
        Point { state: &self.state, clocks: self.clocks }
    }
}

impl HazardFunction for AgeHazard {
    fn at(&self, age: f64) -> f64 {
        self.hazard.at(&self.point().with(Clock::Age, age))
    }

    fn range(&self, from: f64, to: f64) -> Interval {
        self.hazard.range(&self.point().spread(Clock::Age, Interval::new(from, to)))
    }

    fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        self.hazard.corners(&self.point(), Clock::Age, from, to)
    }
}
