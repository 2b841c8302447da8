//! The messages of a fit that has no result. Their advice leaves out what the fit already does.

use super::Fitted;
use super::estimate::Estimator;
use super::life::place_of_shape;
use super::maximum::{Accuracy, LOCATION, Optimizer, holding};
use super::obstacle::Obstacle;
use crate::ir::fit::{FitMethod, LifeFamily, Parameter, RowLocation};
use crate::ir::life_model::Q;
use crate::source::Diagnostic;
use crate::source::wording::quoted_list;

impl Fitted {
    pub(super) fn no_estimate(&self, family: LifeFamily, obstacle: Obstacle) -> Diagnostic {
        let plan = &self.problem.plan;
        let what = if plan.families.len() > 1 { "any family".to_owned() } else { format!("`{}`", family.name()) };
        let message = format!("these data give no estimate for {what}, since {obstacle}");
        let error = match obstacle.run() {
            Some(run) => self.error_at_run(run, message),
            None => Diagnostic::error(plan.span, message),
        };
        error.maybe_help(self.advice(family, obstacle))
    }

    /// The reason for the table of families, where a row of a file can be named but not pointed at.
    pub(super) fn reason(&self, obstacle: Obstacle) -> String {
        match obstacle.run().map(|run| self.problem.data.0.places[self.row_of(run)]) {
            Some(RowLocation::Row(row)) => format!("{obstacle} (row {row})"),
            _ => obstacle.to_string(),
        }
    }

    fn advice(&self, family: LifeFamily, obstacle: Obstacle) -> Option<String> {
        const ROUNDED: &str =
            "if the time was rounded to zero, give the time by which it had failed, as `found_failed`";
        let plan = &self.problem.plan;
        Some(match obstacle {
            Obstacle::FailureAtZero(_) => format!("{ROUNDED}; if the unit never worked, leave it out"),
            Obstacle::NearsPerfectRepair(_) => format!("{ROUNDED}; or hold `q` above 0"),
            Obstacle::FailureBeforeLocation(_) => "`location` must be below the time of every failure".to_owned(),
            Obstacle::Impossible(_) if self.problem.held.is_empty() && self.problem.priors.is_empty() => return None,
            Obstacle::Impossible(_) => "check the units of the data and of the values in the fit".to_owned(),
            Obstacle::NoFailure
                if plan.method == FitMethod::Likelihood && !plan.is_bootstrapped && self.sole_scale().is_some() =>
            {
                format!("{}; or ask for a bound with `lower` or `upper`", self.priors_to_give(family))
            }
            Obstacle::DegenerateMixture | Obstacle::FewerPopulations if plan.method != FitMethod::Bayes => {
                "fit fewer populations, or hold what is known of them, as in `shape = 1, free`".to_owned()
            }
            _ if plan.method == FitMethod::Bayes => {
                "`log_likelihood` and `aicc` are those of maximum likelihood; the posterior does not need them"
                    .to_owned()
            }
            _ if plan.families.len() > 1 => "name one family, and give its parameters priors".to_owned(),
            _ => match self.parameter_to_hold(family, obstacle) {
                Some(example) => {
                    format!("hold a parameter fixed, as in `{example}`, or {}", self.priors_to_give(family))
                }
                None => self.priors_to_give(family),
            },
        })
    }

    /// A line for the fit that fixes one more parameter, such that the others do have an estimate.
    fn parameter_to_hold(&self, family: LifeFamily, obstacle: Obstacle) -> Option<String> {
        let estimator = self.estimator(family);
        let optimizer = Optimizer::new(estimator.sample, Accuracy::Quick);
        let free = optimizer.free(&estimator.held);
        let named = obstacle
            .term()
            .and_then(|term| estimator.sample.place_of(term))
            .filter(|place| [LOCATION, Q].contains(place));
        let places = named.into_iter().chain(place_of_shape(family)).chain([LOCATION, Q]);
        places.filter(|&place| free[place] && free.iter().filter(|&&is_free| is_free).count() > 1).find_map(|place| {
            let parameter = estimator.sample.term_at(place).parameter;
            let (value, text) = match parameter {
                Parameter::Shape | Parameter::Stages => (2.0, "2"),
                Parameter::Sigma | Parameter::Q => (1.0, "1"),
                Parameter::Location => (0.0, "0"),
                _ => (optimizer.typical[place], "…"),
            };
            let other = Estimator { held: holding(&estimator.held, place, value), ..estimator };
            other.estimate().is_ok().then(|| format!("{} = {text}", parameter.name()))
        })
    }

    fn priors_to_give(&self, family: LifeFamily) -> String {
        let (plan, estimator) = (&self.problem.plan, self.estimator(family));
        let free = Optimizer::new(estimator.sample, Accuracy::Quick).free(&estimator.held);
        let mut names: Vec<&str> = Vec::new();
        for place in estimator.sample.places().into_iter().filter(|&place| free[place]) {
            let name = estimator.sample.term_at(place).parameter.name();
            names.extend((!names.contains(&name)).then_some(name));
        }
        let example = match names.contains(&"shape") {
            true => "shape ~ uniform(min: 1, max: 4)".to_owned(),
            false => format!("{} ~ uniform(min: …, max: …)", names.first().unwrap_or(&"scale")),
        };
        let instead = match plan.method {
            FitMethod::Moments => " in place of `method`",
            _ if plan.is_bootstrapped => " in place of the bootstrap",
            _ => "",
        };
        let priors = if names.len() > 1 { "priors" } else { "a prior" };
        format!("give {} {priors}{instead}, as in `{example}`", quoted_list(names, "and"))
    }

    /// `is_reported` is whether the message comes with the report of the fit itself.
    pub(super) fn not_converged(&self, is_reported: bool) -> Diagnostic {
        let report = if is_reported { "" } else { "a report of the fit shows R-hat for each parameter; " };
        let remedy = match self.problem.priors.len() {
            1 => "a narrower prior usually helps",
            _ => "narrower priors usually help, as does a fixed value in place of one",
        };
        let message = "the chains of this fit have not converged, so its posterior is not known";
        Diagnostic::limit(self.problem.plan.span, message).help(format!("{report}{remedy}"))
    }
}
