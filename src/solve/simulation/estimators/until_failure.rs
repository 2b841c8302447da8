//! The MTTF, by runs until the first failure or by regenerative simulation.
//!
//! If the initial state is a regeneration point, a run is one cycle that ends in a return to it or in failure. The MTTF
//! is then the mean length of a cycle divided by the probability that it ends in failure.
//!
//! A run until failure is the case in which that probability is 1. Dividing by its estimate still pays in weighted runs,
//! where both sums grow with the length of the run.

use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{ClockHazard, Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{
    MeanLife, ReachabilityGraph, follows_calendar, longest_up_time, mean_life, reachability_graphs,
};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::{DEFAULT_MIN_RUNS, TargetEstimate, estimate};
use crate::solve::simulation::sums::{Target, TargetKind};
use crate::solve::simulation::trajectory::{Scorer, Sojourn};
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, Part};
use crate::solve::{Effort, Simulated, Solved};
use crate::source::Diagnostic;

// The indices of the scores.
const TIME: usize = 0;
const FAILED: usize = 1;
/// No mission is given, so rates that depend on time are approximated over about a year, in hours.
const REFERENCE_TIME: f64 = 1e4;

#[derive(Clone)]
struct FirstFailureScorer<'a> {
    /// The regeneration state, if runs are regenerative cycles.
    regeneration: Option<SimulationState<'a>>,
    has_begun: bool,
    /// For a lone process, the states from which it never fails.
    safe_states: Option<(&'a ReachabilityGraph, Vec<bool>)>,
}

impl Scorer for FirstFailureScorer<'_> {
    fn score_count(&self) -> usize {
        2
    }

    fn begin_run(&mut self, _: &mut Sampler) -> f64 {
        self.has_begun = false;
        f64::INFINITY
    }

    #[inline]
    fn score_sojourn(&mut self, scores: &mut [f64], sojourn: Sojourn<'_>, _: &mut Sampler) {
        let Sojourn { sim, until, weight } = sojourn;
        if weight > 0.0 {
            scores[TIME] += weight * (until - sim.now);
        }
    }

    #[inline]
    fn enter_state(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        if sim.is_down() {
            scores[FAILED] += weight;
            return true;
        } else if let Some((graph, safe_states)) = &self.safe_states
            && graph.number(sim.state_of(0)).is_some_and(|state| safe_states[state])
        {
            scores[TIME] = f64::INFINITY;
            return true;
        }
        has_begun && self.regeneration.as_ref().is_some_and(|start| sim.is_same_as(start))
    }
}

pub fn answer(model: &CompiledModel<'_>, effort: Effort) -> Solved<TargetEstimate> {
    let graphs = reachability_graphs(model, Extent::UntilDown, REFERENCE_TIME)?;
    let mean_life = mean_life(model, &graphs);
    if mean_life == MeanLife::Infinite {
        return Ok((Some(Estimate::new(f64::INFINITY, 0.0)), Simulated::default()));
    }
    let safe_states = graphs
        .first()
        .filter(|_| model.nodes.len() == 1 && mean_life == MeanLife::PossiblyInfinite)
        .map(|graph| (graph, graph.safe_states()));
    let scorer = FirstFailureScorer { regeneration: None, has_begun: false, safe_states };
    let mut target = Target { is_life: true, ..Target::new(TIME, Some(FAILED), TargetKind::Unbounded(0.0)) };
    (target.unseen_score, target.is_unseen_outage) = (longest_up_time(model, &graphs), false);
    let mut experiment = Experiment { model, scorer, targets: vec![target], effort };
    if matches!(effort.goal, Goal::Precision(_))
        && let Some(start) = regeneration_state(model, experiment.sampler("\nstart", 0))
    {
        experiment.scorer.regeneration = Some(start);
    } else if matches!(effort.goal, Goal::Precision(_))
        && mean_life == MeanLife::Finite
        && let Some(result) = super::settled_hazard::mttf(model, effort)?
    {
        return Ok(result);
    }
    match estimate(&experiment, vec![0], DEFAULT_MIN_RUNS, f64::INFINITY, &|| Ok(&graphs))?[0] {
        (Some(mean), _) if mean_life == MeanLife::PossiblyInfinite && mean.value().is_finite() => {
            let limit = Diagnostic::unlocated_limit("every run failed, but the model may also last for ever");
            Err(limit.help("its mean time to failure is then infinite; ask for its `reliability` at a time"))
        }
        result => Ok(result),
    }
}

/// The initial state if it is a regeneration point: it is deterministic, and all its running clocks are memoryless.
fn regeneration_state<'a>(model: &'a CompiledModel<'a>, mut sampler: Sampler) -> Option<SimulationState<'a>> {
    let is_memoryless = |law: &Distribution| matches!(law, Distribution::Family(Family::Exponential { .. }));
    let mut start = SimulationState::new(model);
    start.start_naturally(&mut sampler);
    let is_clock_memoryless = |clock: usize| match start.hazard_of(clock, true) {
        Ok(None | Some(ClockHazard::Constant(_))) => true,
        Ok(Some(ClockHazard::Ageing { law, .. })) => is_memoryless(&law) && !start.was_fixed_by_state(clock),
        Err(_) => false,
    };
    let is_part_memoryless = |part: &Part| {
        part.probability == 0.0
            && part.replace_at.is_infinite()
            && part.life.as_ref().is_none_or(|life| is_memoryless(&life.law))
    };
    let is_regenerative = model.parts.iter().all(is_part_memoryless)
        && (model.processes.is_empty() || model.active_groups.is_empty())
        && model.processes.iter().all(|compiled| compiled.process.rules.iter().all(|rule| !rule.remembers_entry()))
        && !follows_calendar(model)
        && !sampler.has_branched
        && (0..model.clocks.len()).all(is_clock_memoryless);
    let has_kernel = model
        .processes
        .iter()
        .any(|compiled| !compiled.process.discrete && compiled.process.rules.iter().any(|rule| rule.chance.is_some()));
    (is_regenerative && !has_kernel).then_some(start)
}
