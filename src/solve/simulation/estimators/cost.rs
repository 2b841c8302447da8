//! The simulated cost of failures, planned renewals and downtime, over a mission or per time in the long run.

use super::BLOCKS_PER_EVENT;
use super::long_run::{self, LENGTH, WindowScorer};
use super::run_length::size_runs;
use crate::numeric::Estimate;
use crate::solve::simulation::engine::{Sampler, SimulationState};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::TargetEstimate;
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::system::CompiledModel;
use crate::solve::{Question, Simulated, Solved};

#[derive(Clone)]
pub struct CostScorer {
    discount: f64,
    /// Each block that has one, with its cost per time of being down.
    downtime_costs: Vec<(usize, f64)>,
}

impl CostScorer {
    /// Of the step that has just been taken.
    pub fn of_event(&self, sim: &SimulationState<'_>) -> f64 {
        sim.event_cost * (-self.discount * sim.now).exp()
    }

    /// Of two pieces of the present sojourn.
    pub fn of_downtime(&self, sim: &SimulationState<'_>, pieces: [[f64; 2]; 2], sampler: &mut Sampler) -> [f64; 2] {
        sampler.work += self.downtime_costs.len() as u64 / BLOCKS_PER_EVENT;
        let rate: f64 =
            self.downtime_costs.iter().filter(|&&(block, _)| sim.is_block_down(block)).map(|(_, rate)| rate).sum();
        pieces.map(|[from, to]| match self.discount {
            discount if discount == 0.0 || rate == 0.0 => rate * (to - from),
            discount => -rate * (-discount * from).exp() * (-discount * (to - from)).exp_m1() / discount,
        })
    }

    /// What an event that no run has shown may cost, if the outage after it lasts so long.
    pub fn unseen(&self, model: &CompiledModel<'_>, outage: f64) -> f64 {
        let dearest = model.parts.iter().map(|part| part.repair_cost.max(part.replace_cost)).fold(0.0, f64::max);
        dearest + outage * self.downtime_costs.iter().map(|(_, rate)| rate).sum::<f64>()
    }
}

pub fn answer(model: &CompiledModel<'_>, question: &Question) -> Solved<TargetEstimate> {
    let mut scorer = WindowScorer::new(Vec::new());
    scorer.cost = Some(CostScorer { discount: question.discount.0, downtime_costs: model.downtime_costs() });
    let target =
        Target::new(scorer.cost_score(), question.argument.is_none().then_some(LENGTH), TargetKind::Unbounded(0.0));
    let mut experiment = Experiment { model, scorer, targets: vec![target], effort: question.effort };
    Ok(match question.argument.map(|time| time.0) {
        Some(0.0) => (Some(Estimate::new(0.0, 0.0)), Simulated::default()),
        Some(mission) => long_run::estimate_over_mission(&mut experiment, 1, mission)?[0],
        None => {
            size_runs(&mut experiment, 0.0)?;
            long_run::estimate_targets(&mut experiment, 1)?[0]
        }
    })
}
