//! Evaluates expressions, in waves.
//!
//! A measure that has not been solved leaves a request and makes its expression wait. When everything that can go on
//! has, the requests are solved together and the expressions are tried again. That gathers all the times and measures
//! of one model into one piece of work, and never solves what an `if` turns out not to need.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::bind::{BoundSubject, Shift, SubjectKey};
use super::requests::Requests;
use crate::ir::{ExprId, ExprKind, Method, Model, deeper, quantities};
use crate::numeric::Estimate;
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// The method that `using` asks for. It applies to the measures of the report itself, not to those inside its models.
pub type Using = Option<Method>;

#[derive(Clone, Debug)]
pub enum Stop {
    Waiting,
    Failed(Diagnostic),
}

pub type Attempt<T> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(failure: Diagnostic) -> Self {
        Self::Failed(failure)
    }
}

#[derive(Clone, Debug)]
pub struct Found {
    pub estimate: Estimate,
    pub methods: BTreeSet<Method>,
    /// Whether a solver missed the tolerance, in which case asking it for more is no use.
    pub fell_short: bool,
}

impl From<Estimate> for Found {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, methods: BTreeSet::new(), fell_short: false }
    }
}

pub struct Evaluator<'m> {
    pub model: &'m Model,
    pub settings: Settings,
    pub requests: Requests,
    pub subjects: FxHashMap<(SubjectKey, Option<Shift>), BoundSubject>,
    values: FxHashMap<(ExprId, Using), Attempt<Found>>,
}

impl<'m> Evaluator<'m> {
    pub fn new(model: &'m Model, settings: Settings) -> Self {
        Self {
            model,
            settings,
            requests: Requests::default(),
            subjects: FxHashMap::default(),
            values: FxHashMap::default(),
        }
    }

    pub fn evaluate(&mut self, expressions: &[(ExprId, Using)]) -> Vec<Solved<Found>> {
        self.until_done(expressions, |evaluator, &(id, using)| evaluator.value(id, using))
    }

    /// Attempts something for each item, solving what the attempts wait for until none waits.
    pub fn until_done<I, T>(&mut self, items: &[I], attempt: impl Fn(&mut Self, &I) -> Attempt<T>) -> Vec<Solved<T>> {
        let mut results: Vec<Option<Solved<T>>> = items.iter().map(|_| None).collect();
        loop {
            for (result, item) in results.iter_mut().zip(items).filter(|(result, _)| result.is_none()) {
                *result = match attempt(self, item) {
                    Ok(value) => Some(Ok(value)),
                    Err(Stop::Failed(failure)) => Some(Err(failure)),
                    Err(Stop::Waiting) => None,
                };
            }
            if results.iter().all(Option::is_some) {
                return results.into_iter().flatten().collect();
            }
            self.requests.solve_waiting(&self.settings);
            self.values.retain(|_, value| !matches!(value, Err(Stop::Waiting)));
        }
    }

    pub fn value(&mut self, id: ExprId, using: Using) -> Attempt<Found> {
        if let Some(constant) = self.model.constant(id) {
            return Ok(constant.into());
        } else if let Some(known) = self.values.get(&(id, using)) {
            return known.clone();
        }
        let value = deeper(|| self.compute(id, using));
        self.values.insert((id, using), value.clone());
        value
    }

    fn compute(&mut self, id: ExprId, using: Using) -> Attempt<Found> {
        let expression = &self.model.expressions[id];
        if let ExprKind::Measure(measure) = &expression.kind {
            return self.measure(measure, expression.span, using);
        }
        let mut result = Found::from(Estimate::ZERO);
        result.estimate = combine(self.model, id, &mut |operand| {
            let found = self.value(operand, using)?;
            result.methods.extend(found.methods);
            result.fell_short |= found.fell_short;
            Ok(found.estimate)
        })?;
        Ok(result)
    }
}

/// Applies the operation of an expression to the values of its operands.
pub fn combine(model: &Model, id: ExprId, operand: &mut dyn FnMut(ExprId) -> Attempt<Estimate>) -> Attempt<Estimate> {
    let expression = &model.expressions[id];
    let mut both = |first, second| {
        // The second is tried even if the first waits, so that their requests are solved together.
        let (first, second) = (operand(first), operand(second));
        Ok::<_, Stop>((first?, second?))
    };
    let value = match expression.kind {
        ExprKind::Unary(operation, only) => operation.estimate(operand(only)?),
        ExprKind::Binary(operation, left, right) => {
            both(left, right).map(|(left, right)| operation.estimate(left, right))?
        }
        ExprKind::Select { condition, then, otherwise } => {
            let truth = operand(condition)?;
            let (likely, other) = if truth.value() == 1.0 { (then, otherwise) } else { (otherwise, then) };
            if truth.error() == 0.0 {
                operand(likely)?
            } else {
                let (likely, other) = (operand(likely), operand(other));
                let likely = likely?;
                let gap = likely - other?;
                likely.widened(gap.value().abs() + gap.error())
            }
        }
        _ => unreachable!("the checker lets no state or clock stand outside a measure"),
    };
    if value.value().is_nan() { Err(quantities::not_a_number(expression.span).into()) } else { Ok(value) }
}
