//! Selects the distribution family that describes a simulated sample, for a study.
//!
//! Families that pass the Kolmogorov-Smirnov test come first, and each group is ranked by AIC.

use super::estimate::Estimator;
use super::goodness::goodness;
use super::life::FittedLife;
use super::likelihood::Sample;
use super::report::{described, is_rejected, p_value};
use crate::ir::fit::{Ending, FitMethod, LifeFamily, Observation};
use crate::ir::life_model::{PLACES, PLAIN};
use crate::numeric::distribution::Distribution;
use crate::results::{Cell, Table};
use crate::source::wording::{count, list};

const FAMILIES: [LifeFamily; 5] =
    [LifeFamily::Exponential, LifeFamily::Erlang, LifeFamily::Weibull, LifeFamily::Lognormal, LifeFamily::Normal];
/// Times that differ by less than this share are one fixed time, up to the rounding of the simulation clock.
const SAME_TIME: f64 = 1e-9;

pub struct FamilySelection {
    pub table: Table,
    pub verdict: String,
    /// The best family that passes the test, or else the best of those that fail.
    pub chosen: Option<Distribution>,
}

/// `name` is that of the table, and `what` says what the times are.
pub fn select_family(times: &[f64], name: &'static str, what: &str, seed: u64) -> FamilySelection {
    let rows: Vec<Observation> = times.iter().map(|&time| Observation::new(Ending::Failed(time))).collect();
    let is_constant = times.iter().all(|time| (time - times[0]).abs() <= SAME_TIME * times[0]);
    let fit_family = |family: LifeFamily| {
        let estimator = Estimator {
            sample: Sample { family, renewal: None, model: &PLAIN, rows: &rows, unit: 1.0 },
            held: [None; PLACES],
            method: FitMethod::Likelihood,
        };
        let estimated = estimator.estimate().ok()?;
        Some((
            family,
            family.parameters().len() as f64 - estimated.ln_likelihood,
            goodness(&estimator, &estimated, seed)?,
            estimated,
        ))
    };
    let mut found: Vec<_> = FAMILIES.into_iter().filter(|_| !is_constant).filter_map(fit_family).collect();
    found.sort_by(|a, b| is_rejected(&a.2).cmp(&is_rejected(&b.2)).then(a.1.total_cmp(&b.1)));
    let fitting: Vec<&str> = found.iter().filter(|found| !is_rejected(&found.2)).map(|found| found.0.name()).collect();
    let verdict = match (found.first(), &fitting[..]) {
        (None, _) => {
            format!("No family can be fitted to the {what}{}.", if is_constant { ", which are all alike" } else { "" })
        }
        (Some(nearest), []) => format!(
            "No family fits a sample of {} {what}. The fitted figures are those of the nearest, {}.",
            count(times.len()),
            nearest.0.name()
        ),
        (_, [only]) => format!("A sample of {} {what} is fitted by {only}.", count(times.len())),
        (_, [best, others @ ..]) => format!(
            "A sample of {} {what} is fitted best by {best}, and also by {}.",
            count(times.len()),
            list(others.iter().copied(), "and")
        ),
    };
    let rows = found.iter().map(|(family, _, goodness, estimated)| {
        let (fits, chi_square) =
            (if is_rejected(goodness) { "no" } else { "yes" }, goodness.chi_square.as_ref().and_then(|test| test.p));
        vec![
            Cell::text(family.name()),
            Cell::text(fits),
            p_value(goodness.distance_p),
            p_value(chi_square),
            described(*family, &PLAIN, estimated),
        ]
    });
    FamilySelection {
        table: Table::new(
            name,
            &["family", "fits", "kolmogorov_smirnov_p", "chi_square_p", "parameters"],
            rows.collect(),
        ),
        verdict,
        chosen: found
            .first()
            .and_then(|best| FittedLife::new(best.0, &best.3.values, 1.0))
            .map(|life| Distribution::Family(life.family)),
    }
}
