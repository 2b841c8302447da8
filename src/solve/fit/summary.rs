//! The figures of a Bayesian fit.

use super::Fitted;
use super::chains::{CHAINS, Chains};
use super::life::{Q, Values, parameter_at};
use super::posterior::{Posterior, Prior};
use super::report::{counts, in_words};
use crate::ir::{Dimension, Goal};
use crate::numeric::Estimate;
use crate::numeric::convergence::{convergence, mean};
use crate::solve::Settings;
use crate::solve::sheet::{Cell, Sheet, Table};
use crate::source::Diagnostic;
use crate::source::wording::count;

const LEVELS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];
const COLUMNS: [&str; 10] = ["quantity", "value", "sd", "5%", "25%", "50%", "75%", "95%", "r_hat", "ess"];

struct Marginal {
    mean: Estimate,
    sd: Estimate,
    percentiles: [Estimate; 5],
    r_hat: f64,
    effective_size: f64,
}

impl Marginal {
    /// R-hat is taken of the ranks, which a heavy tail cannot upset.
    fn new(draws: &[Vec<Values>], place: usize) -> Self {
        let series = |of: &dyn Fn(f64) -> f64| {
            draws.iter().map(|chain| chain.iter().map(|values| of(values[place])).collect()).collect::<Vec<Vec<f64>>>()
        };
        let average = |series: Vec<Vec<f64>>| {
            let (all, size) = (series.concat(), convergence(&series).effective_size);
            let centre = mean(&all);
            Estimate::new(
                centre,
                1.96 * (all.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / all.len() as f64 / size).sqrt(),
            )
        };
        let mut sorted = series(&|value| value).concat();
        sorted.sort_by(f64::total_cmp);
        let ranks = convergence(&series(&|value| sorted.partition_point(|&other| other < value) as f64));
        let at = |level: f64| sorted[((level * sorted.len() as f64).ceil() as usize).clamp(1, sorted.len()) - 1];
        let percentile = |level: f64| {
            let margin = 1.96 * (level * (1.0 - level) / ranks.effective_size).sqrt();
            Estimate::new(at(level), (at(level + margin) - at(level)).max(at(level) - at(level - margin)))
        };
        let mean = average(series(&|value| value));
        let sd = average(series(&|value| (value - mean.value()).powi(2))).pow(Estimate::exact(0.5));
        Self { mean, sd, percentiles: LEVELS.map(percentile), r_hat: ranks.r_hat, effective_size: ranks.effective_size }
    }

    /// A mean near zero is held to its standard deviation instead.
    fn precision(&self) -> f64 {
        self.mean.error() / self.mean.value().abs().max(self.sd.value())
    }
}

pub fn posterior_sheet(fitted: &Fitted, (prior, chains): &(Prior, Chains), goal: Goal, settings: &Settings) -> Sheet {
    let estimator = fitted.estimator(fitted.family);
    let mut places: Vec<usize> = prior.chart.0.iter().map(|&(place, _)| place).collect();
    places.sort_unstable();
    let marginals_of =
        |draws: &[Vec<Values>]| places.iter().map(|&place| Marginal::new(draws, place)).collect::<Vec<_>>();
    let worst = |marginals: &[Marginal]| marginals.iter().map(Marginal::precision).fold(0.0, f64::max);
    let (mut length, mut marginals) = (chains.draws[0].len(), marginals_of(&chains.draws));
    while chains.has_converged {
        let wanted = match goal {
            Goal::Precision(goal) if worst(&marginals) > goal.0 => {
                (1.3 * (worst(&marginals) / goal.0).powi(2) * length as f64) as usize
            }
            Goal::Precision(_) => 0,
            Goal::Runs(runs) => runs.div_ceil(CHAINS),
        };
        match wanted.min(2 * fitted.longest_round(settings)) {
            longer if longer > length => {
                (length, marginals) =
                    (longer, marginals_of(&chains.longer(&Posterior { sample: estimator.sample, prior }, longer)))
            }
            _ => break,
        }
    }
    let mut sheet = Sheet::new(fitted.method());
    let row = |(&place, marginal): (&usize, &Marginal)| {
        let parameter = parameter_at(fitted.family, place);
        let figures = [Cell::Sampled(marginal.mean, parameter.dimension())].into_iter().chain(
            [marginal.sd]
                .into_iter()
                .chain(marginal.percentiles)
                .map(|value| Cell::Bound(value, parameter.dimension())),
        );
        let diagnostics = [(marginal.r_hat * 1e3).round() / 1e3, marginal.effective_size.round()]
            .map(|value| Cell::given(value, Dimension::PLAIN));
        [Cell::text(parameter.name())]
            .into_iter()
            .chain(figures.map(|cell| if chains.has_converged { cell } else { Cell::Empty }))
            .chain(diagnostics)
            .collect()
    };
    let held = fitted
        .problem
        .held
        .iter()
        .map(|(parameter, value)| vec![Cell::text(parameter.name()), Cell::given(value.0, parameter.dimension())]);
    sheet.tables.push(Table::new(
        "figures",
        &COLUMNS,
        places.iter().zip(&marginals).map(row).chain(held).chain(counts(fitted)).collect(),
    ));
    sheet.notes.push(format!(
        "A `{}` life. {CHAINS} chains of {} draws, each after a burn-in of {}.",
        fitted.family.name(),
        count(length),
        count(chains.burn_in)
    ));
    if !chains.has_converged {
        sheet.notes.push("The chains have NOT converged, so no figures are given.".to_owned());
        sheet.shortfall = Some(fitted.not_converged());
    } else if matches!(goal, Goal::Precision(goal) if worst(&marginals) > goal.0) {
        let limit =
            Diagnostic::limit(fitted.problem.plan.span, "the chains stopped before the means reached their precision");
        sheet.shortfall =
            Some(limit.help("a posterior with a very long tail may have no mean; its percentiles still hold"));
    }
    if let Some(q) = marginals.last().filter(|_| places.contains(&Q) && chains.has_converged) {
        sheet.notes.push(in_words([0, 2, 4].map(|level| q.percentiles[level].value())));
    }
    sheet
}
