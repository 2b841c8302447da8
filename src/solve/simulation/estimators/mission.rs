//! Transient measures by terminating simulation over the mission.
//!
//! All the times, and all the measures with the same stopping condition, are read from the same replications.

use std::cell::OnceCell;

use super::StateReader;
use super::intensity::{intensity, is_same_lag, lags};
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::solve::measures::{Curve, Definition, Passage, Quantity, Scale};
use crate::solve::simulation::MIN_MISSION;
use crate::solve::simulation::engine::{EventTiming, Outages, Sampler, SimulationState, just_after};
use crate::solve::simulation::preanalysis::{
    ReachabilityGraph, earliest_failure, longest_outage, max_magnitude, reachability_graphs, unseen_level,
};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::{DEFAULT_MIN_RUNS, TargetEstimate, estimate};
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::space::Extent;
use crate::solve::system::CompiledModel;
use crate::solve::{Effort, Question, Simulated, Solved};

/// Failures with an unlisted lag are counted over this last share of the time, and added to the value and its error.
const UNLISTED_LAG_WINDOW: f64 = 0.1;
/// A curve with more times than this gets no strata around each, since every stratum costs a branch.
const MAX_STRATIFIED_TIMES: usize = 12;
/// Strata begin this many outage lengths before a time: nearly all outages that cover it begin after the first, and
/// most after the second.
const OUTAGE_STRATA: [f64; 2] = [20.0, 3.0];
/// Other times start a stratum only if they exceed the previous boundary by this factor.
const STRATUM_GROWTH: f64 = 4.0;
/// The fewest runs for one draw of an uncertain model, whose noise averages out over the draws.
const MIN_RUNS_PER_DRAW: usize = 100;

#[derive(Clone)]
struct MissionScorer<'q> {
    curves: Vec<ScoredCurve<'q>>,
    extent: Extent,
    is_discrete: bool,
    end: f64,
    /// The possible delays between a failure and its cause. Empty unless a failure intensity is wanted.
    lags: Vec<f64>,
    /// Whether up states score nothing, so that most sojourns can be skipped.
    scores_only_outages: bool,
    /// Nothing unless a curve is of a formula.
    reader: Option<StateReader>,
}

/// One curve, with a score for each of its times. A cumulative curve holds increments until the run ends.
#[derive(Clone)]
struct ScoredCurve<'q> {
    curve: Curve<'q>,
    times: Vec<f64>,
    first_score: usize,
}

impl ScoredCurve<'_> {
    /// The index of the first time that is not before `now`, up to rounding.
    fn first_from(&self, now: f64) -> usize {
        self.times.partition_point(|&time| just_after(time) < now)
    }
}

/// The curve that is scored, and the one that it is divided by.
fn curves_of(question: &Question) -> (Curve<'_>, Option<Curve<'_>>) {
    let definition = question.definition().complement().unwrap_or(question.definition());
    let Definition::At(curve, ..) = definition else { unreachable!("the question has a time") };
    match curve {
        Curve::Surviving => (Curve::Passed(Passage::Failure), None),
        Curve::Hazard => (Curve::Mean(Quantity::Failures), Some(Curve::Mean(Quantity::Up))),
        curve => (curve, None),
    }
}

fn time_of(question: &Question) -> f64 {
    question.argument.unwrap_or_default().0
}

impl<'q> MissionScorer<'q> {
    fn new(model: &CompiledModel<'_>, questions: &[&'q Question], extent: Extent) -> Self {
        let mut curves: Vec<ScoredCurve<'q>> = Vec::new();
        for &question in questions {
            let (own, divisor) = curves_of(question);
            for curve in std::iter::once(own).chain(divisor) {
                let place = curves.iter().position(|scored| scored.curve == curve).unwrap_or(curves.len());
                curves.extend((place == curves.len()).then(|| ScoredCurve {
                    curve,
                    times: Vec::new(),
                    first_score: 0,
                }));
                curves[place].times.push(time_of(question));
            }
        }
        let (mut scores, mut end, is_discrete) = (0, 0_f64, model.is_discrete());
        for scored in &mut curves {
            scored.times.sort_by(f64::total_cmp);
            scored.times.dedup();
            (scored.first_score, scores) = (scores, scores + scored.times.len());
            let last = scored.times[scored.times.len() - 1];
            end = end.max(match scored.curve {
                Curve::Mean(Quantity::Failures) if is_discrete => last + 1.0,
                _ => last,
            });
        }
        let is_zero_while_up = |scored: &ScoredCurve<'_>| {
            matches!(
                scored.curve,
                Curve::Mean(Quantity::Down) | Curve::Integral(Quantity::Down | Quantity::Failures) | Curve::Passed(_)
            )
        };
        Self {
            scores_only_outages: curves.iter().all(is_zero_while_up),
            reader: questions.iter().any(|question| question.quantity.is_some()).then(StateReader::default),
            curves,
            extent,
            is_discrete,
            end: just_after(end),
            lags: Vec::new(),
        }
    }

    fn score_of(&self, curve: Curve<'q>, time: f64) -> usize {
        let scored = self.curves.iter().find(|scored| scored.curve == curve).expect("every curve is scored");
        scored.first_score + scored.times.partition_point(|&earlier| earlier < time)
    }

    fn target(
        &self,
        question: &'q Question,
        model: &CompiledModel<'_>,
        graphs: Option<&[ReachabilityGraph]>,
    ) -> Target {
        let ((curve, divisor), time) = (curves_of(question), time_of(question));
        let kind = match (question.definition(), curve) {
            (Definition::At(own, _, Scale::Share), _) if own != curve => TargetKind::Complement,
            (Definition::At(.., Scale::Share), _) => TargetKind::Probability,
            (_, Curve::Mean(Quantity::Failures)) if !self.is_discrete => TargetKind::Unbounded(time.recip()),
            (_, Curve::Integral(quantity)) if quantity != Quantity::Failures => TargetKind::Unbounded(time),
            _ => TargetKind::Unbounded(1.0),
        };
        let is_mean = matches!(question.definition(), Definition::At(Curve::Integral(_), _, Scale::Share));
        let target = Target::new(self.score_of(curve, time), divisor.map(|curve| self.score_of(curve, time)), kind);
        let longest = graphs.map_or(time, |graphs| longest_outage(model, graphs, false).min(time));
        let (unseen_score, unseen_share) = match (curve, graphs) {
            (Curve::Mean(quantity), Some(graphs)) => (unseen_level(quantity, model, graphs, time), 1.0),
            (Curve::Integral(quantity), Some(graphs)) if time > 0.0 => {
                (unseen_level(quantity, model, graphs, time) * longest, longest / time)
            }
            _ => (0.0, 1.0),
        };
        let (factor, is_unseen_outage) = (if is_mean { time.recip() } else { 1.0 }, question.quantity.is_none());
        Target { factor, unseen_score, unseen_share, is_unseen_outage, ..target }
    }

    fn score_intensity(
        &self,
        scored: &ScoredCurve<'_>,
        scores: &mut [f64],
        sojourn: Sojourn<'_>,
        sampler: &mut Sampler,
    ) {
        let Sojourn { sim, until, weight } = sojourn;
        for &lag in &self.lags {
            for place in scored.first_from(sim.now + lag)..scored.first_from(until + lag) {
                scores[scored.first_score + place] +=
                    weight * intensity(sim, scored.times[place], lag, self.extent == Extent::UntilDown, sampler);
            }
        }
    }

    /// The index of the companion score that counts failures with an unlisted lag.
    fn unlisted_lag(&self, score: usize) -> usize {
        self.curves.iter().map(|scored| scored.times.len()).sum::<usize>() + score
    }

    fn score_curve(&self, scored: &ScoredCurve<'_>, scores: &mut [f64], sojourn: Sojourn<'_>, sampler: &mut Sampler) {
        let Sojourn { sim, until, weight } = sojourn;
        let (Curve::Mean(quantity) | Curve::Integral(quantity)) = scored.curve else { return };
        let is_integral = matches!(scored.curve, Curve::Integral(_));
        match quantity {
            Quantity::Down | Quantity::Up if sim.is_down() != (quantity == Quantity::Down) => return,
            Quantity::Failures if is_integral => return,
            Quantity::Failures => return self.score_intensity(scored, scores, sojourn, sampler),
            _ => {}
        }
        let first = scored.first_from(sim.now);
        let mut from = sim.now;
        for (&time, score) in scored.times[first..].iter().zip(&mut scores[scored.first_score + first..]) {
            let to = time.min(until).max(from);
            *score += weight
                * match (quantity, &self.reader) {
                    (Quantity::Formula(formula), Some(reader)) if is_integral => {
                        reader.integral(formula, sim, [from, to], sampler)
                    }
                    _ if is_integral => to - from,
                    _ if just_after(time) >= until => break,
                    (Quantity::Formula(formula), Some(reader)) => reader.read(formula, sim, time, sampler),
                    _ => 1.0,
                };
            if time >= until {
                break;
            }
            from = to;
        }
    }
}

impl Scorer for MissionScorer<'_> {
    fn score_count(&self) -> usize {
        self.unlisted_lag(0) * if self.lags.is_empty() { 1 } else { 2 }
    }

    fn begin_run(&mut self, _: &mut Sampler) -> f64 {
        self.end
    }

    #[inline]
    fn score_sojourn(&mut self, scores: &mut [f64], sojourn: Sojourn<'_>, sampler: &mut Sampler) {
        if (sojourn.sim.is_down() || !self.scores_only_outages) && sojourn.weight > 0.0 {
            self.reader.iter_mut().for_each(|reader| reader.observe(sojourn.sim, sampler));
            self.curves.iter().for_each(|scored| self.score_curve(scored, scores, sojourn, sampler));
        }
    }

    #[inline]
    fn score_status_change(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, _: f64, weight: f64) {
        for scored in self.curves.iter().filter(|_| sim.is_down()) {
            let first = scored.first_from(sim.now);
            match (scored.curve, sim.timing) {
                (Curve::Integral(Quantity::Failures), _) if first < scored.times.len() => {
                    scores[scored.first_score + first] += weight
                }
                (Curve::Mean(Quantity::Failures), _)
                    if self.is_discrete && first > 0 && scored.times[first - 1] + 1.0 == sim.now =>
                {
                    scores[scored.first_score + first - 1] += weight;
                }
                (Curve::Mean(Quantity::Failures), EventTiming::Lagged(cause))
                    if !self.lags.iter().any(|&lag| is_same_lag(lag, sim.now - cause, self.end)) =>
                {
                    let later = scored.times.iter().enumerate().skip(first);
                    for (place, time) in later.take_while(|&(_, time)| sim.now > (1.0 - UNLISTED_LAG_WINDOW) * time) {
                        scores[self.unlisted_lag(scored.first_score + place)] += weight / (UNLISTED_LAG_WINDOW * time);
                    }
                }
                _ => {}
            }
        }
    }

    #[inline]
    fn enter_state(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        if self.extent.leaves(sim.is_down()) {
            return false;
        }
        for scored in self.curves.iter().filter(|scored| matches!(scored.curve, Curve::Passed(_))) {
            let first = scored.first_from(sim.now);
            if first < scored.times.len() {
                scores[scored.first_score + first] += weight;
            }
        }
        true
    }

    fn needs_only_outages(&self) -> Option<bool> {
        (self.scores_only_outages && self.extent != Extent::UntilUp).then_some(self.extent == Extent::UntilDown)
    }

    fn score_outages(&self, scores: &mut [f64], window_start: f64, Outages { starts, ends }: &Outages) -> bool {
        let Some(&first_start) = starts.first() else { return true };
        let continued = usize::from(window_start > 0.0 && first_start == window_start);
        for scored in &self.curves {
            // The outages that have begun by the previous time, and the downtime from them that lies after it.
            let (mut begun, mut carried) = (0, 0.0);
            let first = scored.first_from(first_start);
            for (&time, score) in scored.times[first..].iter().zip(&mut scores[scored.first_score + first..]) {
                let now_begun = begun + starts[begun..].partition_point(|&start| start <= just_after(time));
                let remaining = (ends[now_begun - 1] - time).max(0.0);
                *score += match scored.curve {
                    Curve::Mean(_) => f64::from(remaining > 0.0),
                    Curve::Integral(Quantity::Failures) => (now_begun - begun.max(continued)) as f64,
                    Curve::Integral(_) => {
                        let lengths =
                            starts[begun..now_begun].iter().zip(&ends[begun..]).map(|(start, end)| end - start);
                        (lengths.sum::<f64>() + carried - remaining).max(0.0)
                    }
                    _ => f64::from(begun == 0),
                };
                (begun, carried) = (now_begun, remaining);
                if begun == starts.len() && carried == 0.0 {
                    break;
                }
            }
        }
        self.extent == Extent::Everything
    }

    fn finish_run(&self, scores: &mut [f64]) {
        for scored in self.curves.iter().filter(|scored| !matches!(scored.curve, Curve::Mean(_))) {
            (scored.first_score + 1..scored.first_score + scored.times.len())
                .for_each(|score| scores[score] += scores[score - 1]);
        }
    }

    /// An outage that covers a time began shortly before it, and an early time sees few of a long mission's failures.
    fn strata(&self, outage_scale: f64) -> Vec<f64> {
        let mut strata = Vec::new();
        for scored in &self.curves {
            let mut latest = 0.0;
            for &time in &scored.times {
                if let Curve::Mean(_) = scored.curve
                    && scored.times.len() <= MAX_STRATIFIED_TIMES
                {
                    strata.extend(OUTAGE_STRATA.map(|outages| time - outages * outage_scale).into_iter().chain([time]));
                } else if time > STRATUM_GROWTH * latest {
                    strata.push(time);
                    latest = time;
                }
            }
        }
        strata.retain(|&time| time > 0.0 && just_after(time) < self.end);
        strata.sort_by(f64::total_cmp);
        strata
    }
}

pub fn answer(
    model: &CompiledModel<'_>,
    questions: &[&Question],
    extent: Extent,
    effort: Effort,
) -> Solved<Vec<TargetEstimate>> {
    let scorer = MissionScorer::new(model, questions, extent);
    let (mission, cache) = (scorer.end, OnceCell::new());
    let graphs = || {
        cache
            .get_or_init(|| reachability_graphs(model, extent, mission.max(MIN_MISSION)))
            .as_deref()
            .map_err(Clone::clone)
    };
    // In a draw of an uncertain model, the reachability graph of a large process would cost more than the runs.
    let known_graphs = (effort.stream == 0 || model.processes.is_empty()).then(graphs).transpose()?;
    let earliest = known_graphs.map_or(0.0, |graphs| earliest_failure(model, graphs));
    let size = |question: &Question| {
        question.quantity.as_ref().map_or(1.0, |quantity| max_magnitude(quantity, time_of(question), model))
    };
    let targets =
        questions.iter().map(|question| scorer.target(question, model, known_graphs).scaled(size(question))).collect();
    let mut experiment = Experiment { model, scorer, targets, effort };
    if !model.is_discrete() && questions.iter().any(|question| curves_of(question).0 == Curve::Mean(Quantity::Failures))
    {
        experiment.scorer.lags = lags(model, experiment.sampler("\nlags", 0), mission);
        let unlisted_lag = |target: &Target| {
            Target::new(experiment.scorer.unlisted_lag(target.score), target.per, TargetKind::Unbounded(0.0))
        };
        experiment.targets.extend(experiment.targets.iter().map(unlisted_lag).collect::<Vec<_>>());
    }
    let is_start_certain = is_start_certain(&experiment);
    let is_exact = |question: &Question| match (curves_of(question).0, time_of(question)) {
        (Curve::Mean(Quantity::Failures), time) => just_after(time) + f64::from(model.is_discrete()) < earliest,
        (Curve::Integral(Quantity::Formula(_)), 0.0) => true,
        (_, 0.0) if is_start_certain => true,
        (_, time) => question.quantity.is_none() && extent != Extent::UntilUp && just_after(time) < earliest,
    };
    let goal_targets = (0..questions.len()).filter(|&place| !is_exact(questions[place])).collect();
    let default_min_runs = if effort.stream == 0 { DEFAULT_MIN_RUNS } else { MIN_RUNS_PER_DRAW };
    let mut results = estimate(&experiment, goal_targets, default_min_runs, mission, &graphs)?;
    for ((unlisted_lag, _), (own, simulated)) in results.split_off(questions.len()).into_iter().zip(&mut results) {
        if let (Some(extra), Some(own)) = (unlisted_lag.filter(|extra| extra.value() > 0.0), own.as_mut()) {
            *own = (*own + extra).widened(extra.value());
            simulated.fell_short |= matches!(effort.goal, Goal::Precision(goal) if !own.meets(goal.0));
        }
    }
    let results = results.into_iter().zip(questions);
    let as_exact = |(found, simulated): TargetEstimate| {
        (
            found.map(|found| Estimate::new(found.value(), 0.0)),
            Simulated { fell_short: false, obstacle: None, ..simulated },
        )
    };
    Ok(results.map(|(result, question)| if is_exact(question) { as_exact(result) } else { result }).collect())
}

/// Whether the state at time 0 is the same in every run.
fn is_start_certain(experiment: &Experiment<'_, MissionScorer<'_>>) -> bool {
    let (mut sim, mut sampler) = (SimulationState::new(experiment.model), experiment.sampler("\nstart", 0));
    sampler.horizon = 0.0;
    sim.start_naturally(&mut sampler);
    while sim.next_time() == 0.0 && !sampler.has_failed() {
        sim.step(&mut sampler);
    }
    !sampler.has_branched
}
