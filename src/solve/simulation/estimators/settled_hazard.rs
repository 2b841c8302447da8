//! The MTTF from the quasi-stationary hazard, for a model that lives so much longer than its warm-up that no run could
//! wait for a failure.
//!
//! After a warm-up s the hazard is constant. The MTTF is then the mean time survived up to s, plus the probability of
//! reaching s divided by that hazard.

use super::long_run::{self, DOWN, FAILURES, UP, WindowScorer, Windowed};
use super::run_length::size_runs;
use crate::numeric::Estimate;
use crate::solve::simulation::engine::{Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{longest_outage, reachability_graphs};
use crate::solve::simulation::replications::{Experiment, Replications};
use crate::solve::simulation::stopping_rule::TargetEstimate;
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::space::Extent;
use crate::solve::system::CompiledModel;
use crate::solve::{Effort, Solved};

/// The estimator is used if at most one of this many pilot runs fails.
const PILOT_RUNS: usize = 8;

#[derive(Clone)]
struct SurvivalScorer<'q>(WindowScorer<'q>);

impl SurvivalScorer<'_> {
    /// The indices of two scores: the time survived before the window, and failure before the window.
    fn warm_up_scores(&self) -> [usize; 2] {
        [self.0.score_count(), self.0.score_count() + 1]
    }
}

impl<'q> Windowed<'q> for SurvivalScorer<'q> {
    const IS_ABSORBING: bool = true;

    fn windows(&mut self) -> &mut WindowScorer<'q> {
        &mut self.0
    }
}

impl Scorer for SurvivalScorer<'_> {
    fn score_count(&self) -> usize {
        self.0.score_count() + 2
    }

    fn begin_run(&mut self, sampler: &mut Sampler) -> f64 {
        self.0.begin_run(sampler)
    }

    fn score_sojourn(&mut self, _: &mut [f64], _: Sojourn<'_>, _: &mut Sampler) {}

    fn score_status_change(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        self.0.score_status_change(scores, sim, after, weight);
    }

    fn enter_state(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        if sim.is_down() {
            let ([start, _, end], [lived, failed]) = (self.0.window, self.warm_up_scores());
            scores[DOWN] += weight * (end - sim.now.max(start));
            scores[lived] -= weight * (start - sim.now).max(0.0);
            scores[failed] += weight * f64::from(sim.now < start);
        }
        sim.is_down()
    }

    fn finish_run(&self, scores: &mut [f64]) {
        self.0.finish_run(scores);
        scores[self.warm_up_scores()[0]] += self.0.window[0];
    }
}

/// `None` if the model has no unique long run, or fails soon enough to be simulated until failure.
pub fn mttf(model: &CompiledModel<'_>, effort: Effort) -> Solved<Option<TargetEstimate>> {
    let scorer = SurvivalScorer(WindowScorer::new(Vec::new()));
    let [lived, failed] = scorer.warm_up_scores();
    let targets = vec![
        Target::new(UP, Some(FAILURES), TargetKind::Unbounded(0.0)),
        Target::new(lived, None, TargetKind::Unbounded(0.0)),
        Target::new(failed, None, TargetKind::Probability),
    ];
    let mut experiment = Experiment { model, scorer, targets, effort };
    let has_unique_long_run = reachability_graphs(model, Extent::Everything, 1.0)
        .is_ok_and(|graphs| longest_outage(model, &graphs, true).is_finite());
    if !has_unique_long_run || size_runs(&mut experiment, 0.0).is_err() {
        return Ok(None);
    }
    let pilot = Experiment {
        targets: vec![Target::new(FAILURES, None, TargetKind::Probability), experiment.targets[2]],
        scorer: experiment.scorer.clone(),
        ..experiment
    };
    let mut replications = Replications::new(&pilot, None);
    if replications.run_more(PILOT_RUNS).is_err()
        || replications.totals.sums.iter().map(|sums| sums.total()).sum::<f64>() > 1.0
    {
        return Ok(None);
    }
    let [(per_failure, simulated), (lived, _), (failed, _)] = long_run::estimate_targets(&mut experiment, 1)?[..]
    else {
        unreachable!("there are three targets")
    };
    let mean = || Some(lived? + (Estimate::ONE - failed?) * per_failure?);
    Ok(Some((mean(), simulated)))
}
