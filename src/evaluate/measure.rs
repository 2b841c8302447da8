//! One measure: the request that it makes, and the error that it inherits from its inputs.

use super::bind::{Binder, Input, Shift, SubjectKey};
use super::evaluator::{Attempt, Evaluator, Found, Origin, Stop, Using};
use super::requests::Request;
use crate::ir::{Measure, Subject};
use crate::numeric::Estimate;
use crate::solve::Answer;
use crate::source::Span;

/// An input is moved by this many times its error, so that the effect stands clear of the solver's own.
const MAGNIFICATION: f64 = 1000.0;
/// But by no more than this share of itself. A simulation needs a longer way to show a slope through its noise.
const REACH: f64 = 0.01;
const REACH_IF_SIMULATED: f64 = 0.1;

impl Evaluator<'_> {
    /// When one model's result is another's input, its error must reach the final figure. The model is solved once
    /// more for each such input, with that input moved.
    pub fn measure(&mut self, measure: &Measure, span: Span, using: Using) -> Attempt<Found> {
        let (request, inputs) = self.request(measure, using, None)?;
        let effort = request.question.effort;
        let Answer { value, method, is_costly, simulated } = self.answer(request, span)?;
        let reach = if simulated.is_some() { REACH_IF_SIMULATED } else { REACH };
        let moved: Vec<_> =
            inputs.iter().map(|input| self.with_input_moved(measure, span, using, input, reach)).collect();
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
        let own = simulated.map_or(Origin { fell_short, is_costly, ..Origin::default() }, |simulated| {
            Origin::of_runs(simulated, effort)
        });
        Ok(Found {
            estimate,
            methods: [method].into(),
            origin: inputs.iter().fold(own, |origin, input| origin.and(input.origin)),
            band: None,
        })
    }

    fn with_input_moved(
        &mut self,
        measure: &Measure,
        span: Span,
        using: Using,
        input: &Input,
        reach: f64,
    ) -> Attempt<(Estimate, f64)> {
        let (size, error) = (input.value.value().abs(), input.value.unrounded_error());
        let magnification =
            (reach * size.min((Estimate::ONE - input.value).value().abs()) / error).clamp(1.0, MAGNIFICATION);
        let mut moved = |direction: f64| {
            let shift = Shift { input: input.id, by: (direction * magnification * error).into() };
            let (request, _) = self.request(measure, using, Some(shift))?;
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
    pub fn request(&mut self, measure: &Measure, using: Using, shift: Option<Shift>) -> Attempt<(Request, Vec<Input>)> {
        let key = SubjectKey::of(&measure.subject);
        let unmoved = self.subject(&key, None);
        let quantity = if let Subject::Processes { quantity, .. } = measure.subject { quantity } else { None };
        let own = self.model.doubt_in([measure.argument, quantity].into_iter().flatten().map(|placed| placed.id));
        let effort = self.effort(key.doubt(self.model).and(own));
        let question = Binder::new(self, shift).finish(|binder| binder.question(measure, using, effort));
        let (mut subject, (question, mut inputs)) = (unmoved?, question?);
        if shift.is_some_and(|shift| subject.inputs.iter().any(|input| input.id == shift.input)) {
            subject = self.subject(&key, shift)?;
        }
        inputs.retain(|input| !subject.inputs.iter().any(|known| known.id == input.id));
        inputs.extend(subject.inputs);
        Ok((Request { subject: subject.id, question }, inputs))
    }

    fn subject(&mut self, key: &SubjectKey, shift: Option<Shift>) -> Attempt<super::bind::BoundSubject> {
        let doubt = key.doubt(self.model);
        if let Some(known) = self.draw_for(doubt).subjects.get(&(key.clone(), shift)) {
            return Ok(known.clone());
        }
        let (subject, inputs) = Binder::new(self, shift).finish(|binder| binder.subject(key))?;
        let bound = super::bind::BoundSubject { id: self.requests.id_of(subject), inputs };
        self.draw_for(doubt).subjects.insert((key.clone(), shift), bound.clone());
        Ok(bound)
    }
}
