//! Measures at given times. All the times, and all the measures that stop alike, are read from the same runs.

use std::cell::OnceCell;

use super::intensity::{intensity, is_same_lag, lags};
use super::{integral, read};
use crate::ir::{Goal, MeasureKind};
use crate::numeric::Estimate;
use crate::solve::measures::{Curve, Passage, Quantity, curve_of};
use crate::solve::simulation::engine::{CompiledModel, Onset, Sampler, SimulationState, just_after};
use crate::solve::simulation::preanalysis::{earliest_failure, largest_size, longest_outage, sketches};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::{Finding, StoppingRule};
use crate::solve::simulation::sums::{Kind, Target};
use crate::solve::simulation::walk::Tally;
use crate::solve::space::Extent;
use crate::solve::{Effort, Question, Solved};

/// Failures whose lag was not foreseen are counted over this share of the time, and go into the error.
const WINDOW: f64 = 0.1;
const MAX_LANDMARKS: usize = 12;

#[derive(Clone)]
struct Mission<'q> {
    gauges: Vec<Gauge<'q>>,
    extent: Extent,
    is_discrete: bool,
    end: f64,
    /// Between a failure and its cause, if a rate of failing is wanted.
    lags: Vec<f64>,
    /// Whether an up state earns nothing, which spares most events any scoring.
    looks_only_at_outages: bool,
}

/// One curve, with a score for each of its times. Those of a running total are first kept by the stretch.
#[derive(Clone)]
struct Gauge<'q> {
    curve: Curve<'q>,
    times: Vec<f64>,
    first_score: usize,
}

impl Gauge<'_> {
    /// The place of the first time at which something has happened that happens now.
    fn first_from(&self, now: f64) -> usize {
        self.times.partition_point(|&time| just_after(time) < now)
    }
}

/// The curve that is scored, and the one that it is divided by.
fn curves_of(question: &Question) -> (Curve<'_>, Option<Curve<'_>>) {
    match curve_of(question).expect("the question has a time") {
        Curve::Surviving => (Curve::Passed(Passage::Failure), None),
        Curve::Hazard => (Curve::Mean(Quantity::Failures), Some(Curve::Mean(Quantity::Up))),
        curve => (curve, None),
    }
}

fn time_of(question: &Question) -> f64 {
    question.argument.unwrap_or_default().0
}

impl<'q> Mission<'q> {
    fn new(model: &CompiledModel<'_>, questions: &[&'q Question], extent: Extent) -> Self {
        let mut gauges: Vec<Gauge<'q>> = Vec::new();
        for &question in questions {
            let (own, divisor) = curves_of(question);
            for curve in std::iter::once(own).chain(divisor) {
                let place = gauges.iter().position(|gauge| gauge.curve == curve).unwrap_or(gauges.len());
                gauges.extend((place == gauges.len()).then(|| Gauge { curve, times: Vec::new(), first_score: 0 }));
                gauges[place].times.push(time_of(question));
            }
        }
        let (mut scores, mut end, is_discrete) = (0, 0_f64, model.is_discrete());
        for gauge in &mut gauges {
            gauge.times.sort_by(f64::total_cmp);
            gauge.times.dedup();
            (gauge.first_score, scores) = (scores, scores + gauge.times.len());
            let last = gauge.times[gauge.times.len() - 1];
            end = end.max(match gauge.curve {
                Curve::Mean(Quantity::Failures) if is_discrete => last + 1.0,
                _ => last,
            });
        }
        let is_idle_while_up = |gauge: &Gauge<'_>| {
            matches!(
                gauge.curve,
                Curve::Mean(Quantity::Down) | Curve::Integral(Quantity::Down | Quantity::Failures) | Curve::Passed(_)
            )
        };
        Self {
            looks_only_at_outages: gauges.iter().all(is_idle_while_up),
            gauges,
            extent,
            is_discrete,
            end: just_after(end),
            lags: Vec::new(),
        }
    }

    fn score_of(&self, curve: Curve<'q>, time: f64) -> usize {
        let gauge = self.gauges.iter().find(|gauge| gauge.curve == curve).expect("every curve has its gauge");
        gauge.first_score + gauge.times.partition_point(|&earlier| earlier < time)
    }

    fn target(&self, question: &'q Question, longest_outage: f64) -> Target {
        use MeasureKind::*;
        let ((curve, divisor), time) = (curves_of(question), time_of(question));
        let kind = match question.measure {
            Reliability | Availability | MeanAvailability => Kind::Complement,
            Rocof | Hazard if !self.is_discrete => Kind::Amount(time.recip()),
            Accumulated => Kind::Amount(time),
            Failures | Expected | Rocof | Hazard => Kind::Amount(1.0),
            _ => Kind::Share,
        };
        let is_mean = matches!(question.measure, MeanAvailability | MeanUnavailability) && time > 0.0;
        let target = Target::new(self.score_of(curve, time), divisor.map(|curve| self.score_of(curve, time)), kind);
        let hidden = if curve == Curve::Integral(Quantity::Down) { longest_outage.min(time) } else { 0.0 };
        Target { factor: if is_mean { time.recip() } else { 1.0 }, hidden, ..target }
    }

    fn score_intensity(
        &self,
        gauge: &Gauge<'_>,
        scores: &mut [f64],
        sim: &SimulationState<'_>,
        until: f64,
        weight: f64,
        sampler: &mut Sampler,
    ) {
        for &lag in &self.lags {
            for place in gauge.first_from(sim.now + lag)..gauge.first_from(until + lag) {
                scores[gauge.first_score + place] +=
                    weight * intensity(sim, gauge.times[place], lag, self.extent == Extent::UntilDown, sampler);
            }
        }
    }

    /// The place of a score that a second set of them has for the unforeseen.
    fn unforeseen(&self, score: usize) -> usize {
        self.gauges.iter().map(|gauge| gauge.times.len()).sum::<usize>() + score
    }

    fn score_stay(
        &self,
        gauge: &Gauge<'_>,
        scores: &mut [f64],
        sim: &SimulationState<'_>,
        until: f64,
        weight: f64,
        sampler: &mut Sampler,
    ) {
        let (Curve::Mean(quantity) | Curve::Integral(quantity)) = gauge.curve else { return };
        let is_integral = matches!(gauge.curve, Curve::Integral(_));
        match quantity {
            Quantity::Down | Quantity::Up if sim.is_down() != (quantity == Quantity::Down) => return,
            Quantity::Failures if is_integral => return,
            Quantity::Failures => return self.score_intensity(gauge, scores, sim, until, weight, sampler),
            _ => {}
        }
        let first = gauge.first_from(sim.now);
        let mut from = sim.now;
        for (&time, score) in gauge.times[first..].iter().zip(&mut scores[gauge.first_score + first..]) {
            let to = time.min(until).max(from);
            *score += weight
                * match quantity {
                    Quantity::Formula(formula) if is_integral => integral(formula, sim, [from, to], sampler),
                    _ if is_integral => to - from,
                    _ if just_after(time) >= until => break,
                    Quantity::Formula(formula) => read(formula, sim, time, sampler),
                    _ => 1.0,
                };
            if time >= until {
                break;
            }
            from = to;
        }
    }
}

impl Tally for Mission<'_> {
    fn scores(&self) -> usize {
        self.unforeseen(0) * if self.lags.is_empty() { 1 } else { 2 }
    }

    fn begin(&mut self, _: &mut Sampler) -> f64 {
        self.end
    }

    #[inline]
    fn stay(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, until: f64, weight: f64, sampler: &mut Sampler) {
        if (sim.is_down() || !self.looks_only_at_outages) && weight > 0.0 {
            self.gauges.iter().for_each(|gauge| self.score_stay(gauge, scores, sim, until, weight, sampler));
        }
    }

    #[inline]
    fn flip(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, _: f64, weight: f64) {
        for gauge in self.gauges.iter().filter(|_| sim.is_down()) {
            let first = gauge.first_from(sim.now);
            match (gauge.curve, sim.onset) {
                (Curve::Integral(Quantity::Failures), _) if first < gauge.times.len() => {
                    scores[gauge.first_score + first] += weight
                }
                (Curve::Mean(Quantity::Failures), _)
                    if self.is_discrete && first > 0 && gauge.times[first - 1] + 1.0 == sim.now =>
                {
                    scores[gauge.first_score + first - 1] += weight;
                }
                (Curve::Mean(Quantity::Failures), Onset::After(cause))
                    if !self.lags.iter().any(|&lag| is_same_lag(lag, sim.now - cause, self.end)) =>
                {
                    for (place, time) in gauge
                        .times
                        .iter()
                        .enumerate()
                        .skip(first)
                        .take_while(|&(_, time)| sim.now > (1.0 - WINDOW) * time)
                    {
                        scores[self.unforeseen(gauge.first_score + place)] += weight / (WINDOW * time);
                    }
                }
                _ => {}
            }
        }
    }

    #[inline]
    fn arrive(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        if self.extent.leaves(sim.is_down()) {
            return false;
        }
        for gauge in self.gauges.iter().filter(|gauge| matches!(gauge.curve, Curve::Passed(_))) {
            let first = gauge.first_from(sim.now);
            if first < gauge.times.len() {
                scores[gauge.first_score + first] += weight;
            }
        }
        true
    }

    fn close(&self, scores: &mut [f64]) {
        for gauge in self.gauges.iter().filter(|gauge| !matches!(gauge.curve, Curve::Mean(_))) {
            (gauge.first_score + 1..gauge.first_score + gauge.times.len())
                .for_each(|score| scores[score] += scores[score - 1]);
        }
    }

    /// An outage at a time began shortly before it, and an early time has few of the failures of a long mission.
    fn landmarks(&self, exposure: f64) -> Vec<f64> {
        let mut landmarks = Vec::new();
        for gauge in &self.gauges {
            let mut latest = 0.0;
            for &time in &gauge.times {
                if let Curve::Mean(_) = gauge.curve
                    && gauge.times.len() <= MAX_LANDMARKS
                {
                    landmarks.extend([time - 20.0 * exposure, time - 3.0 * exposure, time]);
                } else if time > 4.0 * latest {
                    landmarks.push(time);
                    latest = time;
                }
            }
        }
        landmarks.retain(|&time| time > 0.0 && just_after(time) < self.end);
        landmarks.sort_by(f64::total_cmp);
        landmarks
    }
}

pub fn answer(
    model: &CompiledModel<'_>,
    questions: &[&Question],
    extent: Extent,
    effort: Effort,
) -> Solved<Vec<Finding>> {
    let tally = Mission::new(model, questions, extent);
    let (mission, drawn) = (tally.end, OnceCell::new());
    let sketches = || drawn.get_or_init(|| sketches(model, extent, mission.max(1e-6))).as_deref().map_err(Clone::clone);
    // Among many draws, a large process would spend more time on its sketch than on its runs.
    let (earliest, longest) = match effort.stream == 0 || model.processes.is_empty() {
        true => (earliest_failure(model, sketches()?), longest_outage(model, sketches()?, false)),
        false => (0.0, 0.0),
    };
    let size = |question: &Question| {
        question.quantity.as_ref().map_or(1.0, |quantity| largest_size(quantity, time_of(question), model))
    };
    let targets = questions.iter().map(|question| tally.target(question, longest).sized(size(question))).collect();
    let mut experiment = Experiment { model, tally, targets, effort };
    if !model.is_discrete() && questions.iter().any(|question| curves_of(question).0 == Curve::Mean(Quantity::Failures))
    {
        experiment.tally.lags = lags(model, experiment.sampler("\nlags", 0), mission);
        let unforeseen =
            |target: &Target| Target::new(experiment.tally.unforeseen(target.score), target.per, Kind::Amount(0.0));
        experiment.targets.extend(experiment.targets.iter().map(unforeseen).collect::<Vec<_>>());
    }
    let is_start_certain = is_start_certain(&experiment);
    let is_known = |question: &Question| match (curves_of(question).0, time_of(question)) {
        (Curve::Mean(Quantity::Failures), time) => just_after(time) + f64::from(model.is_discrete()) < earliest,
        (Curve::Integral(Quantity::Formula(_)), 0.0) => true,
        (_, 0.0) if is_start_certain => true,
        (_, time) => question.quantity.is_none() && extent != Extent::UntilUp && just_after(time) < earliest,
    };
    let open = (0..questions.len()).filter(|&place| !is_known(questions[place])).collect();
    let default_min_runs = if effort.stream == 0 { 1000 } else { 100 };
    let rule = StoppingRule {
        experiment: &experiment,
        open,
        default_min_runs,
        mission,
        sketches: &sketches,
        is_spoilt: &|_| false,
    };
    let mut findings = rule.run()?.expect("nothing spoils these runs");
    for ((unforeseen, _), (own, how)) in findings.split_off(questions.len()).into_iter().zip(&mut findings) {
        if let (Some(extra), Some(own)) = (unforeseen.filter(|extra| extra.value() > 0.0), own.as_mut()) {
            *own = (*own + extra).widened(extra.value());
            how.fell_short |= matches!(effort.goal, Goal::Precision(goal) if !own.meets(goal.0));
        }
    }
    let findings = findings.into_iter().zip(questions);
    let as_known = |(estimate, simulated): Finding| {
        (
            estimate.map(|estimate| Estimate::new(estimate.value(), 0.0)),
            crate::solve::Simulated { fell_short: false, obstacle: None, ..simulated },
        )
    };
    Ok(findings.map(|(finding, question)| if is_known(question) { as_known(finding) } else { finding }).collect())
}

/// Whether the state at time 0 is the same in every run.
fn is_start_certain(experiment: &Experiment<'_, Mission<'_>>) -> bool {
    let (mut sim, mut sampler) = (SimulationState::new(experiment.model), experiment.sampler("\nstart", 0));
    sampler.horizon = 0.0;
    sim.start_naturally(&mut sampler);
    while sim.next_time() == 0.0 && !sampler.has_failed() {
        sim.step(&mut sampler);
    }
    !sampler.has_branched
}
