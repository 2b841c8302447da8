//! The simulation behind `study`: ratio estimates over the up times and outages of the long run, after a warm-up.

use super::estimators::causes::Attribution;
use super::estimators::long_run::{self, FAILURES, Period};
use super::estimators::run_length::size_runs;
use super::preanalysis::{earliest_failure, reachability_graphs};
use super::replications::Experiment;
use super::stopping_rule::TargetEstimate;
use super::structure_of;
use super::sums::{Target, TargetKind};
use super::trajectory::{Scorer, Scoring, Trajectory};
use crate::ir::MeasureKind;
use crate::numeric::Estimate;
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, recovers};
use crate::solve::time_grid::round_times;
use crate::solve::{Effort, Settings, Simulated, Solved, Subject};
use crate::source::Diagnostic;

/// A run must be much longer than an up time, or the long ones would be missed.
const FAILURES_PER_RUN: f64 = 50.0;
/// This many up times and outages are fitted, and set the ranges of the tables. A far larger sample would reject
/// every family, since none is exactly right.
const SAMPLE_SIZE: usize = 500;

/// The first targets, which are the two means and the availability, are held to the precision. The rest have the errors
/// that this leaves them.
const HELD_TO_PRECISION: usize = 3;
/// Drawing the samples may take one part in so many of the budget, which leaves nearly all of it for the estimates.
const SAMPLING_BUDGET_DIVISOR: u64 = 16;

pub struct StudyEstimates {
    pub mean_up_time: Estimate,
    pub mean_down_time: Estimate,
    pub availability: Estimate,
    pub mtbf: Estimate,
    /// The probability that an up time outlasts the mission.
    pub reliability: Estimate,
    /// The probability that an outage ends within the time to repair.
    pub maintainability: Estimate,
    /// How many failures all runs together had.
    pub failures: f64,
    /// For each time of a grid, the reliability at it and the mean failure rate since the time before.
    pub up_times: Vec<(f64, [Option<Estimate>; 2])>,
    /// For each time of a grid, the maintainability at it.
    pub outages: Vec<(f64, Option<Estimate>)>,
    /// For each part, its share of the downtime and of the failures.
    pub causes: Vec<(String, [Option<Estimate>; 2])>,
    /// The first up times and the first outages, to fit distributions to.
    pub samples: [Vec<f64>; 2],
    pub simulated: Simulated,
}

/// `times` are that of the mission and that to repair.
pub fn study(subject: &Subject, times: [f64; 2], effort: Effort, settings: &Settings) -> Solved<StudyEstimates> {
    let structure = structure_of(subject)?;
    let model = CompiledModel::new(&structure, settings)?;
    if !structure.blocks.iter().any(recovers)
        || earliest_failure(&model, &reachability_graphs(&model, Extent::Everything, 1.0)?).is_infinite()
    {
        let error =
            Diagnostic::unlocated("a study is of up times and outages, but this does not go on failing and recovering");
        return Err(error.help("ask for its `reliability` and `mttf`"));
    }
    let scorer = Attribution::new(&model);
    let names = scorer.names.clone();
    let mut experiment = Experiment { model: &model, scorer, targets: Vec::new(), effort };
    size_runs(&mut experiment, FAILURES_PER_RUN)
        .map_err(|failure| if failure.is_error() { failure } else { too_few_outages() })?;
    let samples = first_samples(&experiment)?;
    let grids = samples.each_ref().map(|sample| grid(sample, model.is_discrete()));
    experiment.targets = targets(&mut experiment.scorer, &grids, times);
    let results = long_run::estimate_targets(&mut experiment, HELD_TO_PRECISION)?;
    StudyEstimates::read(&results, samples, grids, names).ok_or_else(too_few_outages)
}

fn too_few_outages() -> Diagnostic {
    Diagnostic::unlocated_limit("outages are too rare in the long run for a study of them")
        .help("ask for `mut`, `mdt` and `unavailability`, or raise the budget with `--max-events`")
}

fn first_samples(experiment: &Experiment<'_, Attribution<'_>>) -> Solved<[Vec<f64>; 2]> {
    let mut scorer = experiment.scorer.clone();
    scorer.kept = Some(Default::default());
    let (mut trajectory, mut sampler) = (Trajectory::new(experiment.model), experiment.sampler("\nkept", 0));
    let mut scores = vec![0.0; scorer.score_count()];
    while scorer.kept.iter().flatten().any(|kept| kept.len() < SAMPLE_SIZE)
        && sampler.work < experiment.budget() / SAMPLING_BUDGET_DIVISOR + 1
    {
        sampler.horizon = scorer.begin_run(&mut sampler);
        let max_work = sampler.work + experiment.max_work_per_run();
        trajectory.run_unweighted(
            &mut Scoring { scorer: &mut scorer, scores: &mut scores, end: sampler.horizon, max_work },
            &mut sampler,
        );
    }
    let mut kept = scorer.kept.unwrap_or_default();
    kept.iter_mut().for_each(|kept| kept.truncate(SAMPLE_SIZE));
    match sampler.take_fault() {
        Some(fault) => Err(fault),
        None if kept.iter().any(Vec::is_empty) => Err(too_few_outages()),
        None => Ok(kept),
    }
}

/// Round times, evenly spaced, that reach past 99% of a sample.
fn grid(sample: &[f64], is_discrete: bool) -> Vec<f64> {
    let mut sorted = sample.to_vec();
    sorted.sort_by(f64::total_cmp);
    round_times(sorted[sorted.len() * 99 / 100], is_discrete)
}

/// The targets, in the order in which [`StudyEstimates::read`] takes their results.
fn targets(scorer: &mut Attribution<'_>, grids: &[Vec<f64>; 2], [mission, repair]: [f64; 2]) -> Vec<Target> {
    use MeasureKind::{Availability, Mdt, Mtbf, Mut};
    let windows = &mut scorer.windows;
    let mut targets: Vec<Target> =
        [Mut, Mdt, Availability, Mtbf].map(|measure| windows.target(measure, None, None)).into();
    targets.push(windows.ended_within(false, mission, TargetKind::Complement));
    targets.push(windows.ended_within(true, repair, TargetKind::Probability));
    targets.push(Target::new(FAILURES, None, TargetKind::Unbounded(1.0)));
    for (from, &to) in std::iter::once(0.0).chain(grids[0].iter().copied()).zip(&grids[0]) {
        targets.push(windows.ended_within(false, to, TargetKind::Complement));
        // The first interval starts below zero, so that it includes up times of no length.
        let [ends, time] = [Period::Ends(if from == 0.0 { -1.0 } else { from }, to), Period::Spans(from, to)]
            .map(|period| windows.period(false, period));
        targets.push(Target::new(ends, Some(time), TargetKind::Unbounded(1.0 / (to - from))));
    }
    targets.extend(grids[1].iter().map(|&to| windows.ended_within(true, to, TargetKind::Probability)));
    targets.extend((0..scorer.names.len()).flat_map(|cause| scorer.targets_of(cause)));
    targets
}

impl StudyEstimates {
    /// Nothing if one of the main figures has no estimate.
    fn read(
        results: &[TargetEstimate],
        samples: [Vec<f64>; 2],
        grids: [Vec<f64>; 2],
        causes: Vec<String>,
    ) -> Option<Self> {
        let simulated = results[..HELD_TO_PRECISION].iter().fold(Simulated::default(), |all, &(_, own)| all.and(own));
        let mut estimates = results.iter().map(|&(estimate, _)| estimate);
        let mut next = || estimates.next().flatten();
        Some(Self {
            mean_up_time: next()?,
            mean_down_time: next()?,
            availability: next()?,
            mtbf: next()?,
            reliability: next()?,
            maintainability: next()?,
            failures: (next()?.value() * simulated.runs as f64).round(),
            up_times: grids[0].iter().map(|&time| (time, [next(), next()])).collect(),
            outages: grids[1].iter().map(|&time| (time, next())).collect(),
            causes: causes.into_iter().map(|name| (name, [next(), next()])).collect(),
            samples,
            simulated,
        })
    }
}
