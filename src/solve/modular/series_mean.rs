//! The mean unavailability of a series over a mission or over the periods of its tests, from the means of its stages.
//!
//! The mean of a product is not the product of the means. The two differ by the covariances over time of the stages'
//! unavailabilities, which come to at most half the square of the sum of their standard deviations. That is of the second
//! order in the unavailability, and goes into the error. A curve that rises as the p-th power of time, once or again and
//! again, has a squared coefficient of variation below p/2, and p follows from the lives and the size of a cut set.

use super::ample_crews::largest_cut_set;
use crate::ir::Goal;
use crate::numeric::distribution::Distribution;
use crate::solve::bdd::may_be_periodic;
use crate::solve::system::prepare::stages;
use crate::solve::system::{CompiledModel, Part, Structure};
use crate::solve::{Effort, Question, Settings, Subject, simulation};

/// A shorter series is as quickly simulated as a whole.
const MIN_STAGES: usize = 16;
/// The covariances may take this share of the goal.
const MAX_SHARE_OF_GOAL: f64 = 0.4;
/// So many plain runs of the whole show whether it is down too often for that.
const TRIAL_RUNS: usize = 32;
const TRIAL_RUNS_IN_LONG_RUN: usize = 8;
/// A part that lives this many intervals fails at a nearly even rate within one, so its unavailability rises linearly.
const MIN_TESTS_IN_LIFE: f64 = 3.0;
/// The steepness of a life is read between these shares of the cumulative hazard that it reaches in the mission, or of
/// `WORN_OUT`, by which 95% have failed.
const HAZARD_SHARES: [f64; 4] = [1e-3, 0.03, 0.3, 1.0];
const WORN_OUT: f64 = 3.0;

pub struct SeriesMean {
    /// The blocks of each stage that must be solved together.
    pub stages: Vec<Vec<usize>>,
    /// The relative error of taking the product of the means, for each unit of unavailability.
    pub covariance: f64,
}

impl SeriesMean {
    /// Nothing unless the structure is a long series that is seldom down, and whose curves have no sharp peaks.
    pub fn new(structure: &Structure, question: &Question, goal: f64, settings: &Settings) -> Option<Self> {
        let stages = Some(stages(structure)).filter(|stages| stages.len() >= MIN_STAGES)?;
        let (model, mission) = (CompiledModel::new(structure, settings).ok()?, question.argument?.0);
        if !(model.processes.is_empty() && model.demands.is_empty() && model.shelves.is_empty() && mission > 0.0) {
            return None;
        }
        let steepest = model.parts.iter().try_fold(1.0, |most, part| Some(steepness(part, mission)?.max(most)))?;
        // A test or a renewal adds a power of its own. The bound is doubled, since a curve is no pure power.
        let covariance =
            0.5 * largest_cut_set(&model, |block| model.part_at(block).is_some())? as f64 * (steepest + 1.0);
        let stages = stages.into_iter().map(|stage| structure.held_by(&[stage])).collect();
        Self { stages, covariance }.if_seldom_down(structure, question, TRIAL_RUNS, goal, settings)
    }

    /// Nothing unless several stages have tests and the series is seldom down. A crew could hold another part up after
    /// each test, which would make a sharp peak.
    pub fn in_long_run(structure: &Structure, question: &Question, goal: f64, settings: &Settings) -> Option<Self> {
        let is_periodic = |block: &usize| may_be_periodic(&structure.blocks[*block]);
        let tested = |stage: usize| Vec::from_iter(structure.held_by(&[stage]).into_iter().filter(is_periodic));
        let stages: Vec<Vec<usize>> = stages(structure).into_iter().map(tested).filter(|own| !own.is_empty()).collect();
        let model = (stages.len() > 1).then(|| CompiledModel::new(structure, settings).ok())??;
        let rises_linearly = |part: &Part| {
            let mut means = part.life.iter().map(|life| life.law.mean().map_or(0.0, |mean| mean.value()));
            !part.follows_schedule()
                && (part.crew, part.shelf, part.renewal) == (None, None, None)
                && means.all(|mean| mean.min(part.replace_at) >= MIN_TESTS_IN_LIFE * part.test_interval())
        };
        let is_plain = |&block: &usize| model.part_at(block).is_some_and(|part| rises_linearly(&model.parts[part]));
        // The share of one part has its covariance with all the other stages, and the whole half of that again.
        let order =
            largest_cut_set(&model, |block| is_periodic(&block)).filter(|_| stages.iter().flatten().all(is_plain))?;
        let mean = Self { stages, covariance: 0.75 * order as f64 };
        mean.if_seldom_down(structure, question, TRIAL_RUNS_IN_LONG_RUN, goal, settings)
    }

    fn if_seldom_down(
        self,
        structure: &Structure,
        question: &Question,
        runs: usize,
        goal: f64,
        settings: &Settings,
    ) -> Option<Self> {
        let trial = Question { effort: Effort { goal: Goal::Runs(runs), ..question.effort }, ..question.clone() };
        let seen = simulation::answer(&Subject::Structure(structure.clone()), &[&trial], settings).remove(0).ok()?;
        (self.covariance * seen.value.value() <= MAX_SHARE_OF_GOAL * goal).then_some(self)
    }
}

/// The highest power of its age with which the cumulative hazard of a part grows, which is a Weibull life's shape.
/// Nothing if it is down with the others at set times, or may be at the start.
fn steepness(part: &Part, mission: f64) -> Option<f64> {
    let is_plain = !part.follows_schedule() && part.probability + part.age == 0.0 && part.renewal.is_none();
    let Some(life) = &part.life else { return is_plain.then_some(1.0) };
    let law: &Distribution = Some(&life.law).filter(|_| is_plain)?;
    let reached = law.cumulative_hazard(part.renewal_age().min(mission * part.max_speed)).ok()?.min(WORN_OUT);
    let mut ages = HAZARD_SHARES.iter().map(|share| Some((share, law.inverse(share * reached).ok()?)));
    let (mut earlier, mut steepest) = (ages.next()??, 1.0_f64);
    for later in ages.filter(|_| reached > 0.0) {
        let later = later?;
        steepest = steepest.max((later.0 / earlier.0).ln() / (later.1 / earlier.1).ln());
        earlier = later;
    }
    Some(steepest)
}
