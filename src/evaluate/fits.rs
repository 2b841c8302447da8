//! The fields of a fit, and its joint draws.

use std::sync::Arc;

use super::evaluation::{Attempt, Evaluation, Provenance};
use super::evaluator::Evaluator;
use super::measures::bind::Binder;
use crate::fit::{self, Data, Fitted, Problem};
use crate::ir::fit::{Constraint, Field, Fit};
use crate::ir::structure::Convert;
use crate::ir::{ExprId, Id};
use crate::solve::{Explanation, Solved};
use crate::source::wording::counted;

impl Evaluator<'_> {
    pub fn fit(&mut self, id: Id<Fit>) -> Attempt<Arc<Fitted>> {
        if let Some(known) = self.fits.get(&id) {
            return Ok(known.clone());
        }
        let Fit { plan, data, constraints } = &self.model.fits[id];
        let bind = |binder: &mut Binder<'_, '_>| {
            let mut problem =
                Problem { plan: plan.clone(), data: Data(data.clone()), held: Vec::new(), priors: Vec::new() };
            for &(term, constraint) in constraints {
                match constraint {
                    Constraint::Held(value) => problem.held.push((
                        term,
                        binder.checked(value, |value, span| term.parameter.checked(plan.families[0], value, span)),
                    )),
                    Constraint::Prior(prior) => {
                        problem.priors.push((term, prior.map(|prior| Convert::law(binder, prior))))
                    }
                }
            }
            problem
        };
        let (problem, _) = Binder::new(self, None).finish(bind)?;
        let fitted = self.fit_cache.fit(problem, &self.settings)?;
        Ok(self.fits.entry(id).or_insert(fitted).clone())
    }

    pub fn solved_fit(&mut self, id: Id<Fit>) -> Solved<Arc<Fitted>> {
        self.until_one_done(|evaluator| evaluator.fit(id))
    }

    pub fn field(&mut self, id: ExprId, fit: Id<Fit>, field: Field, draw: Option<ExprId>) -> Attempt<Evaluation> {
        let fitted = self.fit(fit)?;
        let trial = || self.trial.iter().find(|own| own.0 == fit).map(|own| own.1);
        let values = draw.map(|draw| self.draws[self.current].levels[&draw].values).or_else(trial);
        let estimate = fitted.field(field, values).map_err(|failure| failure.or_at(self.model.expressions[id].span))?;
        let fell_short = !estimate.meets(self.settings.tolerance);
        let provenance =
            Provenance { is_costly: draw.is_some() && fitted.is_costly(), fell_short, ..Provenance::default() };
        Ok(Evaluation { estimate, methods: [fitted.method()].into(), provenance, band: None })
    }

    /// A fit without priors is made, since only that shows whether it has an estimate.
    pub fn explain_fit(&mut self, id: Id<Fit>) -> Solved<Explanation> {
        let Fit { plan, data, .. } = &self.model.fits[id];
        let method = fit::method_of(plan);
        let (reason, algorithm) = match method {
            crate::ir::Method::Metropolis => ("the fit has priors", "adaptive Metropolis-Hastings in four chains"),
            crate::ir::Method::Moments => ("the fit asks for it", "the mean and the variance of the data"),
            _ if plan.model.is_mixture() => ("the fit has no priors", "Newton's method, from many starts"),
            _ => ("the fit has no priors", "Newton's method, with a scan of `q` or of a location"),
        };
        if method != crate::ir::Method::Metropolis {
            self.solved_fit(id)?.require_estimate()?;
        }
        let algorithm =
            format!("{algorithm}{}", if plan.is_bootstrapped { "; again for each draw of the bootstrap" } else { "" });
        Ok(Explanation { method, reason: reason.to_owned(), size: counted(data.rows.len(), "row"), algorithm })
    }
}
