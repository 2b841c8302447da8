//! `minimize` and `maximize`: every combination of the listed values is tried, each with a search of the ranges.
//!
//! All points of a sampled objective use the same random numbers, and a rough pass rules out the clearly worse ones. The
//! least of several noisy values is too low on average, so the winner is evaluated again with other numbers.

use rayon::prelude::*;

use super::search::{self, Feasibility, Optimum, Trial, best_of};
use super::{Objective, table_set};
use crate::evaluate::evaluation::{Evaluation, EvaluationOptions};
use crate::evaluate::reports::queries::meets_goal;
use crate::ir::decisions::{DecisionVariable, Domain, Optimization};
use crate::ir::{Dimension, Goal};
use crate::numeric::Estimate;
use crate::results::chart::{Chart, ChartAxis, Mark, Scale, Series};
use crate::results::{Cell, Table, TableSet};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;
use crate::source::wording::{counted, significant};

/// The precision of the rough pass, which takes a twenty-fifth of the work of the default goal.
const ROUGH_PRECISION: f64 = 0.05;
/// A range whose ends differ by this factor or more is searched on a logarithmic scale.
const LOGARITHMIC_RATIO: f64 = 10.0;
/// A note names at most so many other choices.
const MAX_RIVALS_SHOWN: usize = 5;
/// A chart leaves out values that are worse than the best by this many times the median's distance from it.
const CHART_REACH: f64 = 3.0;

struct Search<'a> {
    objective: &'a Objective<'a>,
    problem: &'a Optimization,
    ranges: Vec<[f64; 2]>,
}

/// A candidate, and a place in the unit cube of the ranges.
type Place = (usize, Vec<f64>);

fn is_logarithmic([low, high]: [f64; 2]) -> bool {
    low > 0.0 && high >= LOGARITHMIC_RATIO * low
}

fn value_in(range @ [low, high]: [f64; 2], share: f64) -> f64 {
    match share {
        1.0 => high,
        _ if is_logarithmic(range) => low * (high / low).powf(share),
        _ => low + share * (high - low),
    }
}

pub fn optimize(objective: &Objective<'_>, problem: &Optimization) -> Solved<TableSet> {
    let range =
        |variable: &DecisionVariable| if let Domain::Range(range) = variable.domain { Some(range) } else { None };
    let search = Search { objective, problem, ranges: problem.variables.iter().filter_map(range).collect() };
    let optima = search.optima()?;
    let optimum = optima.iter().min_by(|a, b| a.best.order(&b.best)).expect("there is a candidate");
    let mut found = table_set(optimum.best.evaluations.iter());
    if optimum.best.feasibility != Feasibility::Feasible {
        let tried = counted(optima.iter().map(|own| own.trials.len()).sum(), "choice");
        let (message, help) = match optimum.best.feasibility {
            Feasibility::Undecided => {
                ("surely meets", "for some, the error bar straddles the limit; ask for more precision")
            }
            _ => ("meets", "widen a range or a list, or ease the constraint"),
        };
        let message = format!("none of the {tried} tried {message} `such_that`");
        found.notes.push(format!("There is no result, since {message}."));
        found.infeasible = Some(Diagnostic::warning(objective.span, message).help(help));
        found.tables.push(Table::of_quantities(&[], Vec::new()));
        return Ok(found);
    }
    let value = search.confirmed(&optimum.best)?;
    if !meets_goal(&value, &objective.session.settings) {
        found.shortfall = Some(Diagnostic::limit(objective.span, "the objective is not as precise as was asked"));
    }
    found.tables.push(search.table(optimum, &value));
    found.notes = search.notes(optimum, &optima);
    found.charts = (0..problem.variables.len()).map(|variable| search.chart(variable, optimum, &optima)).collect();
    Ok(found)
}

impl Search<'_> {
    /// The best point of each candidate.
    fn optima(&self) -> Solved<Vec<Optimum>> {
        let candidates = 0..self.problem.candidates.len();
        if self.ranges.is_empty() {
            let only = |best: Trial| Optimum { trials: vec![best.clone()], best, bounds: Vec::new(), gap: 0.0 };
            return Ok(self
                .raced(candidates.map(|candidate| (candidate, Vec::new())).collect(), None)?
                .into_iter()
                .map(only)
                .collect());
        }
        let mut optima: Vec<Optimum> = Vec::new();
        for candidate in candidates {
            let earlier = optima.iter().map(|own| &own.best).min_by(|a, b| a.order(b));
            let evaluate = |points: Vec<Vec<f64>>, best: Option<&Trial>| {
                let best = best.into_iter().chain(earlier).min_by(|a, b| a.order(b));
                self.raced(points.into_iter().map(|at| (candidate, at)).collect(), best)
            };
            let optimum = search::minimize(self.ranges.len(), self.objective.session.settings.seed, &evaluate)?;
            optima.push(optimum);
        }
        Ok(optima)
    }

    /// Evaluates all places roughly, and those that may be the best again in full.
    fn raced(&self, places: Vec<Place>, best: Option<&Trial>) -> Solved<Vec<Trial>> {
        let options = self.objective.options;
        let rough = match options.goal {
            Goal::Precision(goal) if goal.0 < ROUGH_PRECISION => Goal::Precision(ROUGH_PRECISION.into()),
            _ => return self.trials(self.objective, &places),
        };
        let rough =
            Objective { options: EvaluationOptions { goal: rough, runs_goal: rough, ..options }, ..*self.objective };
        let mut trials = self.trials(&rough, &places)?;
        let best = best_of(trials.iter().chain(best));
        let is_rough = |trial: &Trial| {
            trial.is_sampled()
                || trial.evaluations.iter().flat_map(|own| &own.methods).any(|own| own.has_fixed_effort())
        };
        let open: Vec<usize> =
            (0..trials.len()).filter(|&own| is_rough(&trials[own]) && trials[own].rivals(best)).collect();
        let again = self.trials(self.objective, &open.iter().map(|&own| places[own].clone()).collect::<Vec<_>>())?;
        open.into_iter().zip(again).for_each(|(place, trial)| trials[place] = trial);
        Ok(trials)
    }

    /// The candidates at one point share an evaluator, and so whatever models they have in common.
    fn trials(&self, objective: &Objective<'_>, places: &[Place]) -> Solved<Vec<Trial>> {
        let at_point = |places: &[Place]| {
            let mut evaluator = objective.evaluator(&self.open_values(&places[0].1));
            let candidates = || places.iter().map(|&(candidate, _)| &self.problem.candidates[candidate]);
            let constraints: Vec<_> = candidates().filter_map(|own| Some((own.constraint?, objective.using))).collect();
            let mut truths = evaluator.evaluate_once(&constraints).into_iter();
            let values =
                evaluator.evaluate(&candidates().map(|own| (own.objective, objective.using)).collect::<Vec<_>>());
            let trial = |(place, value): (&Place, _)| {
                self.trial(place, value, truths.next()).map_err(|failure| {
                    let help = format!("this happens at {}", self.in_words(place.0, &place.1));
                    failure.clone().maybe_help(failure.help.is_none().then_some(help))
                })
            };
            places.iter().zip(values).map(trial).collect::<Vec<_>>()
        };
        let trials: Vec<Solved<Trial>> = places.par_chunk_by(|a, b| a.1 == b.1).flat_map_iter(at_point).collect();
        trials.into_iter().collect()
    }

    /// The objective need have no value where the constraint rules the point out.
    fn trial(
        &self,
        (candidate, at): &Place,
        value: Solved<Evaluation>,
        truth: Option<Solved<Evaluation>>,
    ) -> Solved<Trial> {
        let truth = truth.transpose()?;
        let feasibility = match truth.as_ref().map(|own| (own.estimate.value(), own.estimate.error())) {
            None | Some((1.0, 0.0)) => Feasibility::Feasible,
            Some((_, 0.0)) => Feasibility::Infeasible,
            Some(_) => Feasibility::Undecided,
        };
        let value = if feasibility == Feasibility::Infeasible { value.ok() } else { Some(value?) };
        let loss = value.as_ref().map_or(Estimate::exact(f64::INFINITY), |own| self.signed(own.estimate));
        Ok(Trial {
            candidate: *candidate,
            at: at.clone(),
            loss,
            feasibility,
            evaluations: value.into_iter().chain(truth).collect(),
        })
    }

    fn signed(&self, value: Estimate) -> Estimate {
        if self.problem.maximizes { -value } else { value }
    }

    fn open_values(&self, at: &[f64]) -> Vec<f64> {
        self.ranges.iter().zip(at).map(|(&range, &share)| value_in(range, share)).collect()
    }

    /// The objective at the best point, from random numbers that had no part in choosing it.
    fn confirmed(&self, best: &Trial) -> Solved<Evaluation> {
        let (Objective { session, using, .. }, value) = (self.objective, &best.evaluations[0]);
        if !value.provenance.is_sampled() {
            return Ok(value.clone());
        }
        let session = &session.with_settings(Settings { seed: !session.settings.seed, ..session.settings.clone() });
        let mut evaluator = Objective { session, ..*self.objective }.evaluator(&self.open_values(&best.at));
        evaluator.evaluate(&[(self.problem.candidates[best.candidate].objective, *using)]).remove(0)
    }

    /// The value of each variable.
    fn values(&self, candidate: usize, at: &[f64]) -> Vec<f64> {
        let (mut open, mut listed) =
            (self.open_values(at).into_iter(), self.problem.candidates[candidate].listed.iter().copied());
        let value =
            |own: &DecisionVariable| if let Domain::Range(_) = own.domain { open.next() } else { listed.next() };
        self.problem.variables.iter().filter_map(value).collect()
    }

    fn in_words(&self, candidate: usize, at: &[f64]) -> String {
        let unit = &self.objective.session.settings.time_unit;
        let words = |(DecisionVariable { name, dimension, .. }, value): (&DecisionVariable, f64)| match dimension {
            Some(own) => format!(
                "{name} = {} {}",
                significant(value / unit.size.value().powf(own.power()), 4),
                own.unit(&unit.name)
            )
            .trim_end()
            .to_owned(),
            None => format!("{name} = {}", value == 1.0),
        };
        self.problem.variables.iter().zip(self.values(candidate, at)).map(words).collect::<Vec<_>>().join(", ")
    }

    fn table(&self, Optimum { best, bounds, gap, .. }: &Optimum, value: &Evaluation) -> Table {
        let [lower, upper] =
            [0, 1].map(|end| self.values(best.candidate, &bounds.iter().map(|own| own[end]).collect::<Vec<_>>()));
        let number = |is_sampled: bool| if is_sampled { Cell::Sampled } else { Cell::Solved };
        let row = |(place, (variable, value)): (usize, (&DecisionVariable, f64))| {
            let estimate = Estimate::new(value, (value - lower[place]).max(upper[place] - value));
            let cell = match (variable.dimension, &variable.domain) {
                (None, _) => Cell::Truth(Estimate::exact(value)),
                (Some(dimension), Domain::List(_)) => Cell::Solved(Estimate::exact(value), dimension),
                (Some(dimension), Domain::Range(_)) => {
                    number(best.is_sampled() || !estimate.meets(0.01))(estimate, dimension)
                }
            };
            vec![Cell::text(&variable.name), cell]
        };
        let rows = self.problem.variables.iter().zip(self.values(best.candidate, &best.at)).enumerate().map(row);
        let least = if bounds.is_empty() {
            value.estimate
        } else {
            Estimate::new(value.estimate.value(), value.estimate.error() + gap)
        };
        let objective = number(best.is_sampled() || !least.meets(0.01))(least, self.problem.dimension);
        Table::of_quantities(&[], rows.chain([vec![Cell::text("objective"), objective]]).collect())
    }

    fn notes(&self, Optimum { best, bounds, trials, .. }: &Optimum, optima: &[Optimum]) -> Vec<String> {
        let mut notes = Vec::new();
        for (DecisionVariable { name, domain, dimension }, value) in
            self.problem.variables.iter().zip(self.values(best.candidate, &best.at))
        {
            let (noun, all) = match domain {
                Domain::Range(range) => ("range", &range[..]),
                Domain::List(values) => ("list", &values[..]),
            };
            let sides = (all.iter().any(|&other| other < value), all.iter().any(|&other| other > value));
            if sides.0 != sides.1 && dimension.is_some() {
                notes.push(format!(
                    "The best `{name}` lies at the {} end of its {noun}.",
                    if sides.0 { "upper" } else { "lower" }
                ));
            }
        }
        let is_apart = |own: &&Trial| own.at.iter().zip(bounds).any(|(at, [low, high])| at < low || at > high);
        let elsewhere = trials.iter().filter(|own| own.rivals(best)).filter(is_apart).min_by(|a, b| a.order(b));
        let others =
            optima.iter().map(|own| &own.best).filter(|own| own.candidate != best.candidate && own.rivals(best));
        let mut rivals: Vec<&Trial> = others.chain(elsewhere).collect();
        rivals.sort_by(|a, b| a.order(b));
        let mut names: Vec<String> =
            rivals.iter().take(MAX_RIVALS_SHOWN).map(|own| self.in_words(own.candidate, &own.at)).collect();
        names
            .extend((rivals.len() > MAX_RIVALS_SHOWN).then(|| format!("and {} more", rivals.len() - MAX_RIVALS_SHOWN)));
        notes.extend(
            (!names.is_empty())
                .then(|| format!("The errors cannot tell these choices from the best: {}.", names.join("; "))),
        );
        notes
    }

    /// The objective along one range through the best point, or the best objective for each value of one list.
    fn chart(&self, variable: usize, Optimum { best, trials, .. }: &Optimum, optima: &[Optimum]) -> Chart {
        let DecisionVariable { name, dimension, domain } = &self.problem.variables[variable];
        let (values_of, chosen) =
            (|own: &Trial| self.values(own.candidate, &own.at), self.values(best.candidate, &best.at));
        let is_on_slice = |own: &&Trial| {
            values_of(own).iter().zip(&chosen).enumerate().all(|(place, (a, b))| place == variable || a == b)
        };
        let (mut shown, scale): (Vec<&Trial>, _) = match *domain {
            Domain::Range(range) => (
                trials.iter().filter(is_on_slice).collect(),
                if is_logarithmic(range) { Scale::Log } else { Scale::Linear },
            ),
            Domain::List(_) => (optima.iter().map(|own| &own.best).collect(), Scale::Linear),
        };
        shown.retain(|own| own.loss.value().is_finite());
        shown.sort_by(|a, b| values_of(a)[variable].total_cmp(&values_of(b)[variable]).then(a.order(b)));
        shown.dedup_by_key(|own| values_of(own)[variable]);
        let point = |own: &Trial| [values_of(own)[variable], self.signed(own.loss).value()];
        // The points of a bisection crowd around the best, so the median is taken over the distinct distances from it.
        let mut excess: Vec<f64> = shown.iter().map(|own| own.loss.value() - best.loss.value()).collect();
        excess.retain(|&own| own > 1e-3 * best.loss.value().abs());
        excess.sort_by(f64::total_cmp);
        let reach =
            excess.get(excess.len() / 2).map_or(f64::INFINITY, |median| best.loss.value() + CHART_REACH * median);
        let series = |name: &str, mark, is_feasible: bool| {
            let own = shown
                .iter()
                .filter(|own| (own.feasibility == Feasibility::Feasible) == is_feasible && own.loss.value() <= reach);
            Series::new(name, mark, own.map(|own| point(own)).collect())
        };
        let mut series = vec![
            series("objective", Mark::Line, true),
            Series::new("best", Mark::Dots, vec![point(best)]),
            series("does not meet such_that", Mark::Dots, false),
        ];
        series.retain(|own| !own.points.is_empty());
        let axes = [
            ChartAxis::new(name, dimension.unwrap_or(Dimension::PLAIN), scale),
            ChartAxis::new("objective", self.problem.dimension, Scale::Linear),
        ];
        Chart { title: format!("the objective against {name}"), axes, series }
    }
}
