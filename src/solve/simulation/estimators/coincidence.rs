//! The long-run share of the time for which two independent halves of a system with tests are both down, by conditional
//! Monte Carlo.
//!
//! Both rise and fall with the calendar, so this is no product of two means, and in a run of both their outages seldom
//! meet. But each period of the first half is as good as any other. So each run first folds a history of that half into
//! one period, and then weighs the outages of the second half by how often the first was down in the same phase.

use super::long_run::{self, DOWN, FAILURES, LENGTH, WindowScorer, Windowed, add_halves};
use super::run_length::{size_runs, staggered_start};
use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::progression::{Progression, common_period};
use crate::solve::bdd::modules_of_blocks;
use crate::solve::measures::{Definition, Quantity};
use crate::solve::simulation::age_control::SteadyWindow;
use crate::solve::simulation::engine::{Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{longest_outage, longest_outage_time};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::TargetEstimate;
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::system::{Block, CompiledModel, Logic, Part, Structure};
use crate::solve::{Effort, Question, Solved};

/// A history spans at least one common period of the tests, which may be so many of the longest interval.
const MAX_PERIOD_MULTIPLE: u32 = 32;
/// An outage of one half that no run has shown counts by the chance that the other is down. So many runs of each bound
/// its mean, which a peak before a test exceeds by one more than the size of a cut set: less than this factor.
const TRIAL_RUNS: usize = 16;
const PEAK_TO_MEAN: f64 = 8.0;
/// A run whose history has no outage is wasted, so a history is lengthened towards so many, up to so much work.
const FAILURES_IN_PROFILE: f64 = 4.0;
const MAX_WORK_OF_PROFILE: f64 = 20_000.0;

/// The two halves, if this method suits the questions. One failure must bring the first half down, since its outages are
/// drawn by plain runs.
pub fn halves(model: &CompiledModel<'_>, questions: &[&Question]) -> Option<[Structure; 2]> {
    let is_of_downtime = |question: &&Question| matches!(question.definition(), Definition::LongRun(Quantity::Down, _));
    let (structure, group) = (model.structure, model.nodes[model.root()].group?);
    let (&[first, second], Logic::Failed(2), None) = (&group.members[..], &group.logic, &group.tolerates) else {
        return None;
    };
    let wears = |block: &Block| block.component().is_some_and(|part| part.life.is_some() && part.repair.is_some());
    let in_series = structure.blocks[first].group().filter(|group| group.logic == Logic::Failed(1));
    let is_frequent =
        in_series.map_or(&[first][..], |group| &group.members).iter().any(|&own| wears(&structure.blocks[own]));
    if !is_frequent || group.is_dynamic() || !model.processes.is_empty() || !questions.iter().all(is_of_downtime) {
        return None;
    }
    let owners = modules_of_blocks(structure);
    let [own, other] = [first, second].map(|root| {
        let leaves = structure.held_by(&[root]).into_iter().filter(|&block| structure.blocks[block].group().is_none());
        leaves.map(|block| owners[block].unwrap_or(block)).collect::<std::collections::BTreeSet<usize>>()
    });
    own.is_disjoint(&other).then(|| [first, second].map(|root| structure.only(&[root]).0))
}

/// Nothing unless the first half has a periodic steady state with a period within reach.
pub fn answer(
    [first, second]: [&CompiledModel<'_>; 2],
    questions: &[&Question],
    effort: Effort,
) -> Solved<Option<Vec<TargetEstimate>>> {
    let periods: Vec<f64> = first.parts.iter().map(Part::test_interval).filter(|&period| period > 0.0).collect();
    let is_periodic = !periods.is_empty() && !first.parts.iter().any(Part::follows_schedule);
    let Some(period) = is_periodic.then(|| common_period(&periods, MAX_PERIOD_MULTIPLE)).flatten() else {
        return Ok(None);
    };
    // The windows of the second half must sample every phase of the first too.
    let spanned = longest_outage_time(first);
    let (mut of_first, of_second) = (Trial::new(first, 0.0, effort)?, Trial::new(second, spanned, effort)?);
    of_first.windows.warm_up *=
        (FAILURES_IN_PROFILE / of_first.failures_per_run).min(MAX_WORK_OF_PROFILE / of_first.work_per_run).max(1.0);
    let mut windows = of_second.windows;
    // An unseen outage of the first half counts by its share of that half's own window.
    let [of_own, of_other] = [(second, &windows), (first, &of_first.windows)]
        .map(|(model, windows)| longest_outage(model, &[], true) / windows.warm_up);
    let weight = of_first.unavailability.max(of_second.unavailability * of_other / of_own);
    windows.weight_of_downtime = (PEAK_TO_MEAN * weight).min(1.0);
    windows.warm_up = spanned;
    let max_work = Experiment { model: first, scorer: (), targets: Vec::new(), effort }.max_work_per_run();
    let profile = PhaseProfile { model: first, windows: of_first.windows, period, max_work, knots: Vec::new() };
    let targets = vec![Target::new(DOWN, Some(LENGTH), TargetKind::Unbounded(0.0)); questions.len()];
    let mut experiment = Experiment { model: second, scorer: Coincidence { windows, profile }, targets, effort };
    size_runs(&mut experiment, 0.0)?;
    long_run::estimate_targets(&mut experiment, questions.len()).map(Some)
}

/// What a few plain runs of one half show.
struct Trial<'a> {
    windows: WindowScorer<'a>,
    /// An upper bound.
    unavailability: f64,
    failures_per_run: f64,
    work_per_run: f64,
}

impl Trial<'_> {
    fn new(model: &CompiledModel<'_>, least_warm_up: f64, effort: Effort) -> Solved<Self> {
        let mut scorer = WindowScorer::staggered(staggered_start(model, effort)?);
        scorer.warm_up = least_warm_up;
        let scores = [(DOWN, Some(LENGTH)), (FAILURES, None)];
        let targets = scores.map(|(score, per)| Target::new(score, per, TargetKind::Unbounded(0.0))).into();
        let mut experiment = Experiment { model, scorer, targets, effort };
        size_runs(&mut experiment, 0.0)?;
        experiment.effort = Effort { goal: Goal::Runs(TRIAL_RUNS), stream: !effort.stream, ..effort };
        let results = long_run::estimate_targets(&mut experiment, 1)?;
        let ((down, how), (failures, _)) = (results[0], results[1]);
        Ok(Self {
            windows: experiment.scorer,
            unavailability: down.map_or(1.0, |down| down.value() + down.error()),
            failures_per_run: failures.map_or(0.0, Estimate::value),
            work_per_run: how.work as f64 / how.runs as f64,
        })
    }
}

/// How often one history of a model is down in each phase of its period.
#[derive(Clone)]
struct PhaseProfile<'a> {
    model: &'a CompiledModel<'a>,
    windows: WindowScorer<'a>,
    period: f64,
    max_work: u64,
    knots: Vec<Knot>,
}

/// A phase at which the profile steps, with its integral up to there and its value from there on.
#[derive(Clone, Copy)]
struct Knot {
    phase: f64,
    integral: f64,
    level: f64,
}

impl PhaseProfile<'_> {
    /// Simulates a new history, and folds a whole number of periods after its warm-up.
    fn draw(&mut self, parent: &mut Sampler) {
        let (mut sim, mut sampler) = (SimulationState::new(self.model), parent.for_other_model());
        let end = self.windows.begin_run(&mut sampler);
        let from = self.windows.window[0];
        let periods = ((end - from) / self.period).round().max(1.0);
        sampler.horizon = from + periods * self.period;
        sim.start_naturally(&mut sampler);
        self.windows.adjust_start(&mut sim);
        // An outage covers every phase once for each end of a period within it, and one time more between its own ends.
        let (mut steps, mut laps) = (Vec::new(), 0.0);
        while sampler.work < self.max_work {
            let [start, end] = [sim.now.max(from), sim.next_time().min(sampler.horizon)];
            if sim.is_down() && start < end {
                let [(first, start), (last, end)] =
                    [start, end].map(|time| Progression::multiples_of(self.period).split(time));
                laps += last - first;
                steps.extend([(start, 1.0), (end, -1.0)]);
            }
            if sim.next_time() >= sampler.horizon {
                break;
            }
            sim.step(&mut sampler);
        }
        parent.take_over(sampler);
        steps.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        self.knots.clear();
        self.knots.push(Knot { phase: 0.0, integral: 0.0, level: laps / periods });
        for (phase, step) in steps.into_iter().chain([(self.period, 0.0)]) {
            let last = self.knots[self.knots.len() - 1];
            laps += step;
            let integral = last.integral + last.level * (phase - last.phase);
            self.knots.push(Knot { phase, integral, level: laps / periods });
        }
    }

    fn integral(&self, [from, to]: [f64; 2]) -> f64 {
        let [(first, start), (last, end)] = [from, to].map(|time| Progression::multiples_of(self.period).split(time));
        let up_to = |phase: f64| {
            let knot = self.knots[self.knots.partition_point(|knot| knot.phase <= phase) - 1];
            knot.integral + knot.level * (phase - knot.phase)
        };
        ((last - first) * up_to(self.period) + up_to(end) - up_to(start)).max(0.0)
    }
}

#[derive(Clone)]
struct Coincidence<'a> {
    /// Of the second half.
    windows: WindowScorer<'a>,
    profile: PhaseProfile<'a>,
}

impl Scorer for Coincidence<'_> {
    fn score_count(&self) -> usize {
        self.windows.score_count()
    }

    fn begin_run(&mut self, sampler: &mut Sampler) -> f64 {
        self.profile.draw(sampler);
        self.windows.begin_run(sampler)
    }

    fn adjust_start(&self, sim: &mut SimulationState<'_>) {
        self.windows.adjust_start(sim);
    }

    fn steady_window(&self) -> Option<SteadyWindow> {
        self.windows.steady_window()
    }

    fn splits_from(&self) -> f64 {
        self.windows.splits_from()
    }

    #[inline]
    fn score_sojourn(&mut self, scores: &mut [f64], Sojourn { sim, until, weight }: Sojourn<'_>, _: &mut Sampler) {
        if sim.is_down() && weight > 0.0 && until > self.windows.window[0] {
            add_halves(
                scores,
                DOWN,
                self.windows.halves(sim.now, until).map(|half| weight * self.profile.integral(half)),
            );
        }
    }

    fn finish_run(&self, scores: &mut [f64]) {
        self.windows.finish_run(scores);
    }
}

impl<'a> Windowed<'a> for Coincidence<'a> {
    fn windows(&mut self) -> &mut WindowScorer<'a> {
        &mut self.windows
    }
}
