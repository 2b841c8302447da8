//! One measure: the request that it makes, and the error that it inherits from its inputs, by finite differences.

use super::bind::Binder;
use super::bound::{BoundSubject, Input, Perturbation, SubjectKey};
use super::requests::Request;
use crate::evaluate::evaluation::{Attempt, Evaluation, Provenance, Stop, Using};
use crate::evaluate::evaluator::Evaluator;
use crate::ir::Measure;
use crate::numeric::Estimate;
use crate::solve::Answer;
use crate::source::Span;

/// An input is moved by this many times its error, so that the effect stands clear of the solver's own.
const MAGNIFICATION: f64 = 1000.0;
/// An input is moved by at most this share of itself, to stay where the effect is linear.
const MAX_STEP: f64 = 0.01;
/// A simulation needs a longer step to show a slope through its noise.
const MAX_STEP_IF_SIMULATED: f64 = 0.1;

impl Evaluator<'_> {
    /// When one model's result is another's input, its error must reach the final figure. The model is solved once
    /// more for each such input, with that input moved.
    pub fn measure(&mut self, measure: &Measure, span: Span, using: Using) -> Attempt<Evaluation> {
        let (request, inputs) = self.request(measure, using, None)?;
        let effort = request.question.effort;
        let Answer { value, method, is_costly, simulated } = self.answer(request, span)?;
        let max_step = if simulated.is_some() { MAX_STEP_IF_SIMULATED } else { MAX_STEP };
        let moved: Vec<_> =
            inputs.iter().map(|input| self.with_input_moved(measure, span, using, input, max_step)).collect();
        let mut estimate = value;
        for outcome in moved {
            estimate = estimate.widened(match outcome {
                Ok((moved, _)) if moved.value() == value.value() && !value.value().is_finite() => 0.0,
                Ok((moved, magnification)) => {
                    let change = moved - value;
                    (change.value().abs() + change.error()) / magnification
                }
                Err(Stop::Failed(_)) => f64::INFINITY,
                Err(Stop::Waiting) => return Err(Stop::Waiting),
            });
        }
        let fell_short = !value.meets(self.settings.tolerance) && !method.has_fixed_effort();
        let own = simulated.map_or(Provenance { fell_short, is_costly, ..Provenance::default() }, |simulated| {
            Provenance::of_runs(simulated, effort)
        });
        Ok(Evaluation {
            estimate,
            methods: [method].into(),
            provenance: inputs.iter().fold(own, |provenance, input| provenance.and(input.provenance)),
            band: None,
        })
    }

    fn with_input_moved(
        &mut self,
        measure: &Measure,
        span: Span,
        using: Using,
        input: &Input,
        max_step: f64,
    ) -> Attempt<(Estimate, f64)> {
        let (size, error) = (input.value.value().abs(), input.value.unrounded_error());
        let magnification =
            (max_step * size.min((Estimate::ONE - input.value).value().abs()) / error).clamp(1.0, MAGNIFICATION);
        let mut moved = |direction: f64| {
            let perturbation = Perturbation { input: input.id, by: (direction * magnification * error).into() };
            let (request, _) = self.request(measure, using, Some(perturbation))?;
            Ok((self.answer(request, span)?.value, magnification))
        };
        // One way may leave the range of a probability or a rate.
        match moved(-1.0) {
            Err(Stop::Failed(_)) => moved(1.0),
            other => other,
        }
    }

    fn answer(&mut self, request: Request, span: Span) -> Attempt<Answer> {
        Ok(self.requests.ask(request).ok_or(Stop::Waiting)?.map_err(|failure| failure.or_at(span))?)
    }

    /// The request, and the inputs to it that are not exact.
    pub fn request(
        &mut self,
        measure: &Measure,
        using: Using,
        perturbation: Option<Perturbation>,
    ) -> Attempt<(Request, Vec<Input>)> {
        let key = SubjectKey::of(&measure.subject);
        let unmoved = self.subject(&key, None);

        let own = self.model.uncertainty_in(
            [measure.argument, measure.subject.operand()].into_iter().flatten().map(|placed| placed.id),
        );
        let effort = self.effort(key.uncertainty(self.model).and(own));
        let question = Binder::new(self, perturbation).finish(|binder| binder.question(measure, using, effort));
        let (mut subject, (question, mut inputs)) = (unmoved?, question?);
        if perturbation.is_some_and(|perturbation| subject.inputs.iter().any(|input| input.id == perturbation.input)) {
            subject = self.subject(&key, perturbation)?;
        }
        inputs.retain(|input| !subject.inputs.iter().any(|known| known.id == input.id));
        inputs.extend(subject.inputs);
        Ok((Request { subject: subject.id, question }, inputs))
    }

    fn subject(&mut self, key: &SubjectKey, perturbation: Option<Perturbation>) -> Attempt<BoundSubject> {
        let uncertainty = key.uncertainty(self.model);
        if let Some(known) = self.draw_for(uncertainty).subjects.get(&(key.clone(), perturbation)) {
            return Ok(known.clone());
        }
        let (subject, inputs) = Binder::new(self, perturbation).finish(|binder| binder.subject(key))?;
        let bound = BoundSubject { id: self.requests.id_of(subject), inputs };
        self.draw_for(uncertainty).subjects.insert((key.clone(), perturbation), bound.clone());
        Ok(bound)
    }
}
