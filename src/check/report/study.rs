//! The call of `study`.

use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker, all};
use crate::ir::{ExprKind, Measure, MeasureKind, Study, Subject, Table};
use crate::source::Diagnostic;

const DEFAULT_CONFIDENCE: f64 = 0.95;

impl<'a> Checker<'a> {
    pub fn study(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["mission", "repair", "confidence"])?;
        let (&[model], Some(mission), Some(repair)) =
            (&arguments.unnamed[..], arguments.get("mission"), arguments.get("repair"))
        else {
            let error =
                Diagnostic::error(call.span, "`study` needs a model, the time of a mission and a time to repair");
            return self.fail(error.help("write `study(model, mission: 72 h, repair: 24 h)`"));
        };
        if let value @ (Value::Distribution(..) | Value::Number(..)) = self.value_not_state(model, context)? {
            return self.fail(self.mismatch(&value, "something that is repaired", model.span));
        }
        let about = self.about_model(MeasureKind::Mut, model, None, context)?;
        let times =
            all([mission, repair]
                .map(|time| self.measure_argument(MeasureKind::Reliability, time, about.clock, context)));
        let confidence =
            arguments.get("confidence").map_or(Ok(DEFAULT_CONFIDENCE), |level| self.confidence(level, context))?;
        let (times, subject): (_, Subject) = (times?, about.subject);
        let means = [MeasureKind::Mut, MeasureKind::Mdt, MeasureKind::Availability].map(|kind| {
            self.model.add_expression(
                ExprKind::Measure(Box::new(Measure { kind, subject: subject.clone(), argument: None })),
                call.span,
            )
        });
        all(times.iter().map(|time| self.require_steady(time.id, time.span)))?;
        if self.model.uncertainty_in([means[0], times[0].id, times[1].id]).is_drawn() {
            let error = Diagnostic::error(call.span, "a study is of one model, but this one is uncertain");
            return self.fail(
                error.help("give its uncertain values one value each, as with `mean(…)`, or ask for single measures"),
            );
        }
        Ok(Table::Study(Study { means, mission: times[0], repair: times[1], confidence, clock: about.clock }).into())
    }
}
