//! The report of a Bayesian fit: posterior means, deviations and percentiles, with Monte Carlo errors and diagnostics.

use super::charts::density_and_trace;
use super::life::Values;
use super::mcmc::{CHAINS, Chains, MAX_ROUND};
use super::posterior::{Posterior, Prior};
use super::report::{counts, describe_model, describe_repairs};
use super::{Fitted, Z_95};
use crate::ir::Goal;
use crate::ir::life_model::{PLACES, Q, Term};
use crate::numeric::Estimate;
use crate::numeric::convergence::{convergence, mean};
use crate::results::{Cell, Table, TableSet};
use crate::solve::Settings;
use crate::source::Diagnostic;
use crate::source::wording::count;

const LEVELS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];
const COLUMNS: [&str; 8] = ["sd", "5%", "25%", "50%", "75%", "95%", "r_hat", "ess"];
/// A variance needs a tail index above 2, and a mean one above 1. The margins keep out moments that converge too
/// slowly.
const MIN_TAIL_INDEX_FOR_SD: f64 = 2.1;
const MIN_TAIL_INDEX_FOR_MEAN: f64 = 1.5;
/// A longer round aims this far past the predicted length, since a round that falls short is discarded.
const OVERSHOOT: f64 = 1.3;

struct Marginal {
    /// The mean and the deviation are `None` where the tail is too long for a sample to show them.
    mean: Option<Estimate>,
    sd: Option<Estimate>,
    percentiles: [Estimate; 5],
    r_hat: f64,
    effective_size: f64,
}

impl Marginal {
    /// R-hat is taken of the ranks, which a heavy tail cannot upset.
    fn new(draws: &[Vec<Values>], place: usize, tail_index: f64) -> Self {
        let series = |of: &dyn Fn(f64) -> f64| {
            draws.iter().map(|chain| chain.iter().map(|values| of(values[place])).collect()).collect::<Vec<Vec<f64>>>()
        };
        let average = |series: Vec<Vec<f64>>| {
            let (all, size) = (series.concat(), convergence(&series).effective_size);
            let centre = mean(&all);
            Estimate::new(
                centre,
                Z_95 * (all.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / all.len() as f64 / size).sqrt(),
            )
        };
        let mut sorted = series(&|value| value).concat();
        sorted.sort_by(f64::total_cmp);
        let ranks = convergence(&series(&|value| sorted.partition_point(|&other| other < value) as f64));
        let at = |level: f64| sorted[((level * sorted.len() as f64).ceil() as usize).clamp(1, sorted.len()) - 1];
        let percentile = |level: f64| {
            let margin = Z_95 * (level * (1.0 - level) / ranks.effective_size).sqrt();
            Estimate::new(at(level), (at(level + margin) - at(level)).max(at(level) - at(level - margin)))
        };
        let mean = average(series(&|value| value));
        let sd = average(series(&|value| (value - mean.value()).powi(2))).pow(Estimate::exact(0.5));
        // Without a variance, the spread of the draws understates the error of their mean.
        let (mean, sd) = if tail_index > MIN_TAIL_INDEX_FOR_SD {
            (Some(mean), Some(sd))
        } else {
            ((tail_index > MIN_TAIL_INDEX_FOR_MEAN).then(|| mean.widened(mean.error())), None)
        };
        Self { mean, sd, percentiles: LEVELS.map(percentile), r_hat: ranks.r_hat, effective_size: ranks.effective_size }
    }

    /// A mean near zero is held to its standard deviation instead.
    fn precision(&self) -> f64 {
        self.mean.zip(self.sd).map_or(0.0, |(mean, sd)| mean.error() / mean.value().abs().max(sd.value()))
    }
}

pub fn posterior_tables(
    fitted: &Fitted,
    (prior, chains): &(Prior, Chains),
    goal: Goal,
    settings: &Settings,
) -> TableSet {
    let estimator = fitted.estimator(fitted.family);
    let (sample, mut places) = (estimator.sample, estimator.sample.places());
    places.retain(|&place| estimator.held[place].is_none());
    let posterior = Posterior { sample, prior };
    let mode = posterior.modes().swap_remove(0);
    let mut tails = [f64::INFINITY; PLACES];
    prior
        .transforms
        .0
        .iter()
        .enumerate()
        .for_each(|(index, &(place, _))| tails[place] = posterior.tail_index(&mode, index));
    let marginals_of = |draws: &[Vec<Values>]| {
        places.iter().map(|&place| Marginal::new(draws, place, tails[place])).collect::<Vec<_>>()
    };
    let worst = |marginals: &[Marginal]| marginals.iter().map(Marginal::precision).fold(0.0, f64::max);
    let mut draws = std::borrow::Cow::Borrowed(&chains.draws[..]);
    let (mut length, mut marginals) = (draws[0].len(), marginals_of(&draws));
    loop {
        let wanted = match goal {
            _ if !chains.has_converged => 0,
            Goal::Precision(goal) if worst(&marginals) > goal.0 => {
                (OVERSHOOT * (worst(&marginals) / goal.0).powi(2) * length as f64) as usize
            }
            Goal::Precision(_) => 0,
            Goal::Runs(runs) => runs.div_ceil(CHAINS),
        };
        match wanted.min(2 * fitted.max_round(settings)) {
            longer if longer > length => {
                draws = chains.longer(&posterior, longer).into();
                (length, marginals) = (longer, marginals_of(&draws));
            }
            _ => break,
        }
    }
    let mut sheet = TableSet::new(fitted.method());
    let row = |(&place, marginal): (&usize, &Marginal)| {
        let term @ Term { parameter, .. } = sample.term_at(place);
        let rest = [marginal.sd].into_iter().chain(marginal.percentiles.map(Some));
        let figures = [marginal.mean.map_or(Cell::Empty, |mean| Cell::Sampled(mean, parameter.dimension()))]
            .into_iter()
            .chain(rest.map(|value| value.map_or(Cell::Empty, |value| Cell::Bound(value, parameter.dimension()))));
        let diagnostics = [(marginal.r_hat * 1e3).round() / 1e3, marginal.effective_size.round()].map(Cell::auxiliary);
        [Cell::Text(term.to_string())]
            .into_iter()
            .chain(figures.map(|cell| if chains.has_converged { cell } else { Cell::Empty }))
            .chain(diagnostics)
            .collect()
    };
    let held = fitted
        .problem
        .held
        .iter()
        .map(|(term, value)| vec![Cell::Text(term.to_string()), Cell::given(value.0, term.parameter.dimension())]);
    let rows = places.iter().zip(&marginals).map(row).chain(held).chain(counts(fitted)).collect();
    sheet.tables.push(Table { percentile_columns: 3..3 + LEVELS.len(), ..Table::of_quantities(&COLUMNS, rows) });
    sheet.notes.push(format!(
        "The life is `{}`. {CHAINS} chains of {} draws, each after a burn-in of {}.",
        fitted.family.name(),
        count(length),
        count(chains.burn_in)
    ));
    sheet.notes.extend(describe_model(sample.model));
    sheet.charts.extend(places.iter().flat_map(|&place| density_and_trace(&draws, place, sample.term_at(place))));
    if !chains.has_converged {
        sheet.notes.push("The chains have NOT converged, so no figures are given.".to_owned());
        sheet.shortfall = Some(fitted.not_converged(true));
    } else if match goal {
        Goal::Precision(goal) => worst(&marginals) > goal.0,
        Goal::Runs(runs) => CHAINS * length < runs,
    } {
        let limit = Diagnostic::limit(fitted.problem.plan.span, "the chains stopped before they reached their goal");
        let less = match goal {
            Goal::Precision(goal) if goal.0 < 0.05 => "ask for less with `using simulation(precision: 5%)`",
            Goal::Precision(_) => "ask for less precision",
            Goal::Runs(_) => "ask for fewer runs",
        };
        // Beyond the longest round, a larger budget changes nothing.
        let budget = if fitted.max_round(settings) < MAX_ROUND { ", or raise `--max-events`" } else { "" };
        sheet.shortfall = Some(limit.help(format!("{less}{budget}")));
    }
    for (&place, marginal) in places.iter().zip(&marginals).filter(|(_, marginal)| marginal.sd.is_none()) {
        let (name, lacks) = (sample.term_at(place), if marginal.mean.is_some() { "an sd" } else { "a mean or an sd" });
        sheet.notes.push(format!("The posterior of `{name}` has too long a tail for {lacks}. Its percentiles hold."));
    }
    if let Some(q) = marginals.last().filter(|_| places.contains(&Q) && chains.has_converged) {
        sheet.notes.push(describe_repairs([0, 2, 4].map(|level| q.percentiles[level].value())));
    }
    sheet
}
