//! Fits to life data: by maximum likelihood, by moments, or Bayesian; with or without Kijima's imperfect repair.
//!
//! `likelihood` defines the model. `maximum`, `profile` and `mixture` maximise it, `estimate` and `region` add confidence
//! bounds, and `posterior` and `mcmc` sample it. `goodness` tests the result, and `report` and `summary` show it.

mod advice;
mod charts;
mod estimate;
mod family_selection;
mod forecast;
mod goodness;
mod life;
mod likelihood;
mod maximum;
mod mcmc;
mod mixture;
mod observed;
mod obstacle;
mod populations;
mod posterior;
mod probability_paper;
mod profile;
mod region;
mod report;
mod summary;
mod transform;
mod weibull;
mod weibull_intervals;

use std::sync::Arc;

pub use family_selection::{FamilySelection, select_family};
pub use observed::{mean_cumulative_tables, survival_tables};
use rand::RngExt;
use rayon::prelude::*;
pub use region::ConfidenceRegion;
pub use report::fit_tables;

use self::estimate::{Estimator, PointEstimate};
pub use self::life::Values;
use self::likelihood::Sample;
use self::maximum::Held;
use self::mcmc::Chains;
use self::obstacle::Obstacle;
use self::posterior::{Posterior, Prior};
use crate::ir::Method;
use crate::ir::fit::{Ending, Field, FitMethod, FitPlan, LifeData, LifeFamily, Observation, Parameter};
use crate::ir::life_model::Term;
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::formula::Point;
use crate::solve::{BoundDistribution, Real, Settings, Solved};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// A renewal fit takes each run by itself, so counts are expanded. This limit on the runs bounds the memory.
const MAX_RUNS: f64 = 1e7;
/// A latent failure time needs a quantile, which costs about as much as this many rows.
const WORK_PER_LATENT_TIME: usize = 10;
/// One round of MCMC gets this fraction of the budget, which leaves room for the earlier rounds and a longer last one.
const ROUND_BUDGET_DIVISOR: usize = 4;
/// The relative and the absolute rounding error of a log-likelihood.
const LIKELIHOOD_ROUNDING: f64 = 1e-12;
/// With more rows than these, thousands of draws take long. A bootstrap draw is a whole fit, so its limit is lower.
const MAX_CHEAP_MCMC_ROWS: usize = 1000;
const MAX_CHEAP_BOOTSTRAP_ROWS: usize = 200;
/// The 97.5% quantile of the standard normal distribution, for the 95% half-widths of Monte Carlo errors.
pub const Z_95: f64 = 1.96;

/// A fit with numbers in place of its expressions.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Problem {
    pub plan: FitPlan,
    pub data: Data,
    pub held: Vec<(Term, Real)>,
    /// `None` is a flat prior.
    pub priors: Vec<(Term, Option<BoundDistribution>)>,
}

/// Life data that are compared and hashed by address, since they may be large.
#[derive(Clone, Debug)]
pub struct Data(pub Arc<LifeData>);

impl PartialEq for Data {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Data {}

impl std::hash::Hash for Data {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

pub struct Fitted {
    problem: Problem,
    /// The expanded runs of a renewal fit, or the merged rows of one with shares or slopes. Any other takes its rows as
    /// they are.
    runs: Option<Vec<Observation>>,
    /// The family that was asked for, or the best by AICc.
    family: LifeFamily,
    /// Best first, with the reason for each that has no estimate. A Bayesian fit has none.
    ranking: Vec<(LifeFamily, Result<PointEstimate, Obstacle>)>,
    chains: Option<(Prior, Chains)>,
}

/// The runs of each unit in order, with one row for each run.
fn runs_of(problem: &Problem) -> Solved<Vec<Observation>> {
    let mut rows = problem.data.0.rows.clone();
    if problem.data.0.count(|_| true) > MAX_RUNS {
        return Err(Diagnostic::unlocated_limit(format!(
            "a renewal fit takes at most {} runs",
            count(MAX_RUNS as usize)
        )));
    }
    rows.sort_by_key(|row| row.asset);
    Ok(rows
        .into_iter()
        .flat_map(|row| std::iter::repeat_n(Observation { count: 1.0, ..row }, row.count as usize))
        .collect())
}

/// What decides the term of a row in the likelihood.
fn identity(row: &Observation) -> (u32, bool, [Real; 3]) {
    let (Ending::Failed(first) | Ending::Survived(first) | Ending::Between(first, _)) = row.ending;
    (row.group, row.is_failure(), [row.end(), first, row.entry].map(Real::from))
}

/// Rows that are alike become one, as the survivors of a test do, and those of a group come together.
fn merged(rows: &[Observation]) -> Vec<Observation> {
    let mut rows = rows.to_vec();
    rows.sort_by_key(identity);
    let merge = |alike: &[Observation]| Observation { count: alike.iter().map(|row| row.count).sum(), ..alike[0] };
    rows.chunk_by(|a, b| identity(a) == identity(b)).map(merge).collect()
}

impl Fitted {
    pub fn new(problem: Problem, settings: &Settings) -> Solved<Self> {
        let mut fitted = Self {
            runs: match problem.plan.renewal {
                Some(_) => Some(runs_of(&problem)?),
                None => (!problem.plan.model.is_plain()).then(|| merged(&problem.data.0.rows)),
            },
            family: problem.plan.families[0],
            problem,
            ranking: Vec::new(),
            chains: None,
        };
        if fitted.problem.plan.method == FitMethod::Bayes {
            fitted.chains = Some(fitted.run_chains(settings)?);
            return Ok(fitted);
        }
        let mut ranking: Vec<_> = fitted
            .problem
            .plan
            .families
            .par_iter()
            .map(|&family| (family, fitted.estimator(family).estimate()))
            .collect();
        let criteria = |found: &Result<PointEstimate, Obstacle>| {
            found.as_ref().map_or([f64::INFINITY; 2], |found| [fitted.aicc(found), fitted.aic(found)])
        };
        ranking.sort_by(|a, b| criteria(&a.1).partial_cmp(&criteria(&b.1)).unwrap_or(std::cmp::Ordering::Equal));
        let fitted = Self { family: ranking[0].0, ranking, ..fitted };
        // Data with no failure may have no estimate and yet a bound.
        if fitted.sole_scale().is_none() {
            fitted.require_estimate()?;
        }
        Ok(fitted)
    }

    pub fn require_estimate(&self) -> Solved<()> {
        self.estimated().map(drop)
    }

    fn rows(&self) -> &[Observation] {
        self.runs.as_ref().unwrap_or(&self.problem.data.0.rows)
    }

    /// The position among the data of the row that a run comes from.
    fn row_of(&self, run: usize) -> usize {
        if self.runs.is_none() {
            return run;
        } else if self.problem.plan.renewal.is_none() {
            return self
                .problem
                .data
                .0
                .rows
                .iter()
                .position(|row| identity(row) == identity(&self.rows()[run]))
                .unwrap_or_default();
        }
        let (rows, mut passed) = (&self.problem.data.0.rows, 0);
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&position| rows[position].asset);
        let reaches_run = |&position: &usize| {
            passed += rows[position].count as usize;
            passed > run
        };
        order.into_iter().find(reaches_run).unwrap_or_default()
    }

    /// An error that points at the row of a run, and at the fit.
    fn error_at_run(&self, run: usize, message: impl Into<String>) -> Diagnostic {
        self.problem.data.0.mistake(self.row_of(run), message).also(self.problem.plan.span, "in this fit")
    }

    fn estimator(&self, family: LifeFamily) -> Estimator<'_> {
        let Problem { plan, data, held, .. } = &self.problem;
        let sample = Sample { family, renewal: plan.renewal, model: &plan.model, rows: self.rows(), unit: data.0.unit };
        let value = |place: usize| {
            held.iter().find(|&&(term, _)| sample.place_of(term) == Some(place)).map(|(_, value)| value.0)
        };
        let held: Held = std::array::from_fn(value);
        Estimator { sample, held, method: plan.method }
    }

    /// The longest round of MCMC that the budget allows.
    fn max_round(&self, settings: &Settings) -> usize {
        let work_per_step =
            self.rows().len() + WORK_PER_LATENT_TIME * self.estimator(self.family).sample.latent_time_count();
        (settings.max_events as usize / ROUND_BUDGET_DIVISOR / (mcmc::CHAINS * work_per_step)).min(mcmc::MAX_ROUND)
    }

    fn run_chains(&self, settings: &Settings) -> Solved<(Prior, Chains)> {
        let estimator @ Estimator { sample, held, .. } = self.estimator(self.family);
        if let Some(obstacle) = estimator.failure_too_early() {
            return Err(self.no_estimate(self.family, obstacle));
        }
        let density = |(term, law): &(Term, Option<BoundDistribution>)| {
            Ok((
                sample.place_of(*term).unwrap_or_default(),
                law.as_ref().map(|law| law.at(&Point::ANYWHERE)).transpose()?,
            ))
        };
        let priors = self.problem.priors.iter().map(density).collect::<Solved<_>>()?;
        let prior = Prior::new(sample, &held, priors).map_err(|term| {
            let message = format!("the prior of `{term}` allows no value that it can have");
            match estimator.failure_before(f64::INFINITY).and_then(Obstacle::run) {
                Some(run) if term.parameter == Parameter::Location && self.family == LifeFamily::Weibull3 => {
                    let error = self.problem.data.0.mistake(run, format!("{message}, from zero to this first failure"));
                    error.also(self.problem.plan.span, "in this fit")
                }
                _ => Diagnostic::unlocated(message),
            }
        })?;
        let posterior = Posterior { sample, prior: &prior };
        let modes = posterior.modes();
        if !modes[0].height.is_finite() {
            return Err(match sample.impossible_run(prior.values(&modes[0].point)) {
                Some(run) => {
                    let message = "this observation is as good as impossible under these priors";
                    self.error_at_run(run, message)
                }
                None => Diagnostic::unlocated("these data are as good as impossible under these priors"),
            });
        } else if let Some(run) = posterior.improper_at_perfect_repair(&modes[0]) {
            let message = "the posterior is improper, or as good as: with several runs of no length, such as this, it \
                hardly falls off as `q` nears 0";
            return Err(self.error_at_run(run, message).help("give `q` a prior that starts above 0"));
        } else if let Some((name, upwards)) = posterior.find_improper(&modes[0]) {
            let way = if upwards { "grows" } else { "falls" };
            let error = Diagnostic::unlocated(format!(
                "the posterior is improper, or as good as: it hardly falls off as `{name}` {way}"
            ));
            return Err(error.help(format!("the data are too few for a flat prior; give `{name}` a distribution")));
        }
        let chains = Chains::run(&posterior, &modes, &self.problem.plan.name, settings.seed, self.max_round(settings));
        Ok((prior, chains))
    }

    pub fn method(&self) -> Method {
        method_of(&self.problem.plan)
    }

    /// The log-likelihood, with densities per unit of the data.
    fn ln_likelihood(&self, estimated: &PointEstimate) -> f64 {
        estimated.ln_likelihood
            + self.problem.data.0.count(|row| matches!(row.ending, Ending::Failed(_))) * self.problem.data.0.unit.ln()
    }

    fn aic(&self, estimated: &PointEstimate) -> f64 {
        2.0 * (estimated.free_count() as f64 - self.ln_likelihood(estimated))
    }

    /// Infinite if there are too few lives for the correction.
    fn aicc(&self, estimated: &PointEstimate) -> f64 {
        let free = estimated.free_count() as f64;
        let degrees_of_freedom = (self.problem.data.0.count(|_| true) - free - 1.0).max(0.0);
        self.aic(estimated) + if free > 0.0 { 2.0 * free * (free + 1.0) / degrees_of_freedom } else { 0.0 }
    }

    /// The point estimate. For a Bayesian fit it is the maximum-likelihood estimate.
    fn estimated(&self) -> Solved<PointEstimate> {
        let found =
            self.ranking.first().map_or_else(|| self.estimator(self.family).estimate(), |(_, found)| found.clone());
        found.map_err(|obstacle| self.no_estimate(self.family, obstacle))
    }

    /// `draw` holds values to take in place of the estimates.
    pub fn field(&self, field: Field, draw: Option<Values>) -> Solved<Estimate> {
        let term = match field {
            Field::Forecast(time) => return self.forecast(time.0, draw),
            Field::IsChosen(family) => return Ok(Estimate::exact(f64::from(family == self.family))),
            Field::Of(family, _) if family != self.family => return Ok(Estimate::ONE),
            Field::LogLikelihood => {
                return self.estimated().map(|found| self.of_likelihood(self.ln_likelihood(&found), &found));
            }
            Field::Aicc => return self.estimated().map(|found| self.of_likelihood(self.aicc(&found), &found)),
            Field::Parameter(term) | Field::Of(_, term) => term,
        };
        let Some(place) = self.problem.plan.model.place_of(self.family, term) else {
            return Err(Diagnostic::unlocated(format!(
                "the best family is `{}`, which has no `{}`",
                self.family.name(),
                term.parameter.name()
            )));
        };
        Ok(match (self.estimator(self.family).held[place], draw) {
            (Some(value), _) => Estimate::exact(value),
            (_, Some(values)) => Estimate::exact(values[place]),
            _ => self.estimated().map(|found| Estimate::new(found.values[place], found.precision.errors[place]))?,
        })
    }

    /// A log-likelihood or a criterion with its error. With latent times, that is about the error of the estimates.
    fn of_likelihood(&self, value: f64, estimated: &PointEstimate) -> Estimate {
        let shares = estimated.precision.errors.iter().zip(estimated.values).map(|(error, value)| error / value.abs());
        match self.estimator(self.family).sample.latent_time_count() {
            _ if value.is_infinite() => Estimate::new(value, 0.0),
            0 => Estimate::relative(value, LIKELIHOOD_ROUNDING).widened(LIKELIHOOD_ROUNDING),
            _ => Estimate::relative(value, LIKELIHOOD_ROUNDING)
                .widened(shares.filter(|share| share.is_finite()).fold(0.0, f64::max)),
        }
    }

    /// Whether thousands of draws would take long.
    pub fn is_costly(&self) -> bool {
        self.rows().len() > if self.chains.is_some() { MAX_CHEAP_MCMC_ROWS } else { MAX_CHEAP_BOOTSTRAP_ROWS }
            || self.chains.is_none() && (self.problem.plan.renewal.is_some() || self.problem.plan.model.is_mixture())
    }

    /// One batch of joint draws of the parameters, each with a uniform number that identifies it.
    pub fn draws(&self, batch: usize, count: usize, settings: &Settings) -> Solved<Vec<(Values, f64)>> {
        let (estimator, mut stream) =
            (self.estimator(self.family), stream(settings.seed, &format!("{}\ndraws", self.problem.plan.name), batch));
        let draws = match &self.chains {
            Some((_, chains)) if !chains.has_converged => return Err(self.not_converged(false)),
            Some((prior, chains)) => chains.batch(&Posterior { sample: estimator.sample, prior }, count, &mut stream),
            None => {
                let estimated = self.estimated()?;
                let no_estimate = || {
                    Diagnostic::error(
                        self.problem.plan.span,
                        "the bootstrap finds no estimate for samples like these data",
                    )
                };
                (0..count)
                    .map(|_| estimator.bootstrap(&estimated, &mut stream))
                    .collect::<Option<_>>()
                    .ok_or_else(no_estimate)?
            }
        };
        Ok(draws.into_iter().map(|values| (values, stream.random())).collect())
    }
}

pub fn method_of(plan: &FitPlan) -> Method {
    match plan.method {
        FitMethod::Likelihood => Method::Likelihood,
        FitMethod::Moments => Method::Moments,
        FitMethod::Bayes => Method::Metropolis,
    }
}
