//! The mean time to failure of a model that outlasts its own settling by far, so that no run could wait for it.
//!
//! Once it has settled at a time s, its hazard is constant. The mean is then the mean time lived up to s, plus the
//! chance of reaching s over that hazard.

use super::long_run::{self, DOWN, FAILURES, UP, Watching, Windows};
use crate::numeric::Estimate;
use crate::solve::simulation::engine::{CompiledModel, Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{longest_outage, sketches};
use crate::solve::simulation::replications::{Experiment, Replications};
use crate::solve::simulation::stopping_rule::Finding;
use crate::solve::simulation::sums::{Kind, Target};
use crate::solve::simulation::walk::Tally;
use crate::solve::space::Extent;
use crate::solve::{Effort, Solved};

/// It is used if at most one of this many runs fails.
const TRIAL_RUNS: usize = 8;

#[derive(Clone)]
struct Surviving<'q>(Windows<'q>);

impl Surviving<'_> {
    /// The scores of the time lived before the window, and of failing before it.
    fn early(&self) -> [usize; 2] {
        [self.0.scores(), self.0.scores() + 1]
    }
}

impl<'q> Watching<'q> for Surviving<'q> {
    fn windows(&mut self) -> &mut Windows<'q> {
        &mut self.0
    }
}

impl Tally for Surviving<'_> {
    fn scores(&self) -> usize {
        self.0.scores() + 2
    }

    fn begin(&mut self, sampler: &mut Sampler) -> f64 {
        self.0.begin(sampler)
    }

    fn stay(&mut self, _: &mut [f64], _: &SimulationState<'_>, _: f64, _: f64, _: &mut Sampler) {}

    fn flip(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, after: f64, weight: f64) {
        self.0.flip(scores, sim, after, weight);
    }

    fn arrive(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        if sim.is_down() {
            let ([start, _, end], [lived, failed]) = (self.0.window, self.early());
            scores[DOWN] += weight * (end - sim.now.max(start));
            scores[lived] -= weight * (start - sim.now).max(0.0);
            scores[failed] += weight * f64::from(sim.now < start);
        }
        sim.is_down()
    }

    fn close(&self, scores: &mut [f64]) {
        self.0.close(scores);
        scores[self.early()[0]] += self.0.window[0];
    }
}

/// Nothing if the model does not settle in one way, or fails soon enough to be waited for.
pub fn mean_time(model: &CompiledModel<'_>, effort: Effort) -> Solved<Option<Finding>> {
    let tally = Surviving(Windows::new(Vec::new()));
    let [lived, failed] = tally.early();
    let targets = vec![
        Target::new(UP, Some(FAILURES), Kind::Amount(0.0)),
        Target::new(lived, None, Kind::Amount(0.0)),
        Target::new(failed, None, Kind::Share),
    ];
    let mut experiment = Experiment { model, tally, targets, effort };
    let has_one_end = sketches(model, Extent::Everything, 1.0)
        .is_ok_and(|sketches| longest_outage(model, &sketches, true).is_finite());
    if !has_one_end || long_run::warm_up(&mut experiment, 0.0).is_err() {
        return Ok(None);
    }
    let trial = Experiment {
        targets: vec![Target::new(FAILURES, None, Kind::Share), experiment.targets[2]],
        tally: experiment.tally.clone(),
        ..experiment
    };
    let mut replications = Replications::new(&trial, None);
    if replications.run_more(TRIAL_RUNS).is_err()
        || replications.totals.sums.iter().map(|sums| sums.total()).sum::<f64>() > 1.0
    {
        return Ok(None);
    }
    let [(per_failure, simulated), (lived, _), (failed, _)] = long_run::pursue(&mut experiment, 1)?[..] else {
        unreachable!("there are three targets")
    };
    let mean = || Some(lived? + (Estimate::ONE - failed?) * per_failure?);
    Ok(Some((mean(), simulated)))
}
