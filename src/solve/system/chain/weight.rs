//! Rates and probabilities of a generated process, which are nearly always constants.

use std::sync::Arc;

use crate::ir::{Clock, MeasureKind};
use crate::numeric::Binary;
use crate::solve::formula::{Builder, Formula, InnerMeasure, Instruction, Point};
use crate::solve::{BoundDistribution, Question, Real, Settings, Subject};
use crate::source::Span;

#[derive(Clone, Debug)]
pub enum Weight {
    Constant(f64),
    Varying(Formula),
}

impl Weight {
    /// A formula of a process, in one of its states.
    pub fn in_state(formula: &Formula, values: &[f64]) -> Self {
        if !formula.uses(Clock::Time) {
            return Self::Constant(formula.at(&Point::at(values, 0.0)));
        }
        let mut builder = Builder::default();
        let result = builder.include_with(formula, |builder, slot| Some(builder.constant(values[slot])));
        Self::Varying(builder.finish(result, formula.span))
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Constant(0.0))
    }

    pub fn at_start(&self) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Varying(formula) => formula.at(&Point::ANYWHERE),
        }
    }

    pub fn formula(&self, span: Span) -> Formula {
        match self {
            Self::Constant(value) => Formula::constant(*value, span),
            Self::Varying(formula) => formula.clone(),
        }
    }

    fn joined(&self, operation: Binary, other: &Self) -> Self {
        match (self, other) {
            (Self::Constant(left), Self::Constant(right)) => Self::Constant(operation.apply(*left, *right)),
            (Self::Varying(formula), other) | (other, Self::Varying(formula)) => {
                Self::Varying(formula.joined(operation, &other.formula(formula.span)))
            }
        }
    }

    pub fn times(&self, other: &Self) -> Self {
        self.joined(Binary::Multiply, other)
    }

    pub fn plus(&self, other: &Self) -> Self {
        self.joined(Binary::Add, other)
    }
}

/// A measure of a distribution at an age that grows with some clocks, each at its own speed.
pub fn aged(
    measure: MeasureKind,
    law: &BoundDistribution,
    age: f64,
    clocks: &[(f64, Clock)],
    settings: &Settings,
) -> Formula {
    let mut builder = Builder::default();
    let mut age = builder.constant(age);
    for &(speed, clock) in clocks.iter().filter(|&&(speed, _)| speed > 0.0) {
        let (speed, reading) = (builder.constant(speed), builder.add(Instruction::Clock(clock)));
        let gained = builder.binary(Binary::Multiply, speed, reading);
        age = builder.binary(Binary::Add, age, gained);
    }
    let question = Question::new(measure, None, Some(Real::default()));
    let inner = InnerMeasure::new(Subject::Lifetime(law.clone()), question, settings);
    let result = builder.add(Instruction::Measure(Arc::new(inner), age));
    builder.finish(result, law.span)
}
