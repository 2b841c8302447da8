//! The models behind measures, with their numbers put in, for drawing and for export.

use crate::evaluate::evaluation::EvaluationOptions;
use crate::evaluate::evaluator::Evaluator;
use crate::evaluate::session::Session;
use crate::evaluate::uncertainty::draws::DrawSource;
use crate::evaluate::uncertainty::inputs::UncertainInputs;
use crate::ir::{ExprId, ExprKind};
use crate::solve::{Question, Solved, Subject};
use crate::source::wording::counted;

/// Does something with the subject of a measure and its question. An uncertain one gets a typical draw.
pub fn with_subject<T>(
    session: &Session<'_>,
    id: ExprId,
    work: impl Fn(&Subject, &Question) -> Solved<T>,
) -> Solved<T> {
    let expression = &session.model.expressions[id];
    let ExprKind::Measure(measure) = &expression.kind else { unreachable!("only a measure has a subject") };
    let mut evaluator = Evaluator::new(session, EvaluationOptions::default());
    let (draw, _) = evaluator.typical_draw(id)?;
    let (request, _) = evaluator
        .until_one_done(|evaluator| evaluator.in_draw(draw, |evaluator| evaluator.request(measure, None, None)))?;
    work(evaluator.requests.subject(&request), &request.question).map_err(|failure| failure.or_at(expression.span))
}

impl Evaluator<'_> {
    /// A draw in which to build an uncertain model, and words for how many more there would be.
    pub fn typical_draw(&mut self, id: ExprId) -> Solved<(usize, Option<String>)> {
        let span = self.model.expressions[id].span;
        if !self.is_uncertain(self.model.uses(id).uncertainty) {
            return Ok((0, None));
        }
        let inputs = UncertainInputs::of(self.model, self.options.evidence, id);
        let shared = self.shared_outcomes(&inputs, span)?;
        Ok(
            match shared.as_ref().and_then(|outcomes| outcomes.listed.as_ref()).filter(|_| inputs.parameters.is_empty())
            {
                Some(sets) => (
                    self.add_draw(&inputs, sets[0].0.clone(), Default::default())?,
                    Some(format!("each of {}", counted(sets.len(), "parameter set"))),
                ),
                None => (
                    self.draw_batch(DrawSource { inputs: &inputs, shared: shared.as_ref(), proposal: None, span }, 0)?
                        [0]
                    .0,
                    Some("each draw of a stratified sample".to_owned()),
                ),
            },
        )
    }
}
