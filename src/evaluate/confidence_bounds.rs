//! Likelihood-ratio bounds of any number: its extreme over the joint confidence region of the fits that it follows from.

use std::sync::Arc;

use rayon::prelude::*;

use super::evaluation::{Evaluation, Using};
use super::evaluator::Evaluator;
use super::session::Session;
use crate::fit::{ConfidenceRegion, Fitted};
use crate::ir::{ExprId, Method};
use crate::solve::{Explanation, Solved};
use crate::source::wording::counted;

impl Evaluator<'_> {
    fn fits_of(&mut self, operand: ExprId) -> Solved<Vec<Arc<Fitted>>> {
        self.model.fits_in(operand).into_iter().map(|fit| self.solved_fit(fit)).collect()
    }

    pub fn likelihood_bound(
        &mut self,
        operand: ExprId,
        level: f64,
        is_upper: bool,
        using: Using,
    ) -> Solved<Evaluation> {
        // Another evaluator makes the fits, since this one may be in the middle of an attempt.
        let (ids, fits) = (self.model.fits_in(operand), self.sibling(self.options).fits_of(operand)?);
        let (session, options) = (self.session(), self.options);
        let region = ConfidenceRegion::new(fits.iter().map(|fit| &**fit), level)?;
        let evaluate = |point: &[f64]| {
            session.settings.progress.may_go_on()?;
            let trial = ids.iter().copied().zip(region.values(point)).collect();
            Evaluator::new(&Session { trial, ..session.clone() }, options).evaluate(&[(operand, using)]).remove(0)
        };
        let first = evaluate(&region.inner_point())?;
        let values = |points: &[Vec<f64>]| points.par_iter().map(|point| Ok(evaluate(point)?.estimate)).collect();
        let estimate = region.extreme(&values, is_upper, first.provenance.is_sampled())?;
        let mut bound = Evaluation { estimate, ..first };
        bound.methods.retain(|&method| method != Method::Likelihood);
        bound.methods.insert(Method::LikelihoodRatio);
        bound.provenance.fell_short = !bound.provenance.is_sampled() && !estimate.meets(self.settings.tolerance);
        Ok(bound)
    }

    pub fn explain_likelihood_bound(&mut self, operand: ExprId, level: f64) -> Solved<Explanation> {
        let fits = self.fits_of(operand)?;
        let size = ConfidenceRegion::new(fits.iter().map(|fit| &**fit), level)?.inner_point().len();
        Ok(Explanation {
            method: Method::LikelihoodRatio,
            reason: format!("the value follows from {}", counted(fits.len(), "fit")),
            size: counted(size, "free parameter"),
            algorithm:
                "gradient projection along the edge of the confidence region, with the value solved at each step"
                    .to_owned(),
        })
    }
}
