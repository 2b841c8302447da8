//! The mean time to the first failure.

use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::engine::{ClockHazard, CompiledModel, Sampler, SimulationState};
use crate::solve::simulation::preanalysis::{Fate, Sketch, fate, follows_calendar, longest_stay, sketches};
use crate::solve::simulation::replications::Experiment;
use crate::solve::simulation::stopping_rule::{Finding, StoppingRule};
use crate::solve::simulation::sums::{Kind, Target};
use crate::solve::simulation::walk::Tally;
use crate::solve::space::Extent;
use crate::solve::{Effort, Simulated, Solved};
use crate::source::Diagnostic;

const TIME: usize = 0;
const FAILED: usize = 1;

#[derive(Clone)]
struct UntilFailure<'a> {
    /// A start to which a return makes the model as good as new. A run is then one cycle, and the mean time is that
    /// of a cycle over the chance that it ends in failure.
    renewal: Option<SimulationState<'a>>,
    has_begun: bool,
    /// For a lone process, the states from which it never fails.
    havens: Option<(&'a Sketch, Vec<bool>)>,
}

impl Tally for UntilFailure<'_> {
    fn scores(&self) -> usize {
        2
    }

    fn begin(&mut self, _: &mut Sampler) -> f64 {
        self.has_begun = false;
        f64::INFINITY
    }

    #[inline]
    fn stay(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, until: f64, weight: f64, _: &mut Sampler) {
        if weight > 0.0 {
            scores[TIME] += weight * (until - sim.now);
        }
    }

    #[inline]
    fn arrive(&mut self, scores: &mut [f64], sim: &SimulationState<'_>, weight: f64) -> bool {
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        if sim.is_down() {
            scores[FAILED] += weight;
            return true;
        } else if let Some((sketch, havens)) = &self.havens
            && sketch.number(sim.state_of(0)).is_some_and(|state| havens[state])
        {
            scores[TIME] = f64::INFINITY;
            return true;
        }
        has_begun && self.renewal.as_ref().is_some_and(|start| sim.looks_like(start))
    }
}

pub fn answer(model: &CompiledModel<'_>, effort: Effort) -> Solved<Finding> {
    let sketches = sketches(model, Extent::UntilDown, 1e4)?;
    let fate = fate(model, &sketches);
    if fate == Fate::Lasts {
        return Ok((Some(Estimate::new(f64::INFINITY, 0.0)), Simulated::default()));
    }
    let havens = sketches
        .first()
        .filter(|_| model.nodes.len() == 1 && fate == Fate::MayLast)
        .map(|sketch| (sketch, sketch.havens()));
    let tally = UntilFailure { renewal: None, has_begun: false, havens };
    let mut experiment = Experiment {
        model,
        tally,
        targets: vec![Target {
            hidden: longest_stay(model, &sketches),
            hides_outage: false,
            ..Target::new(TIME, None, Kind::Amount(0.0))
        }],
        effort,
    };
    if matches!(effort.goal, Goal::Precision(_))
        && let Some(start) = renewing_start(model, experiment.sampler("\nstart", 0))
    {
        (experiment.tally.renewal, experiment.targets[0].per) = (Some(start), Some(FAILED));
    } else if matches!(effort.goal, Goal::Precision(_))
        && fate == Fate::Fails
        && let Some(finding) = super::settled_hazard::mean_time(model, effort)?
    {
        return Ok(finding);
    }
    let rule = StoppingRule {
        experiment: &experiment,
        open: vec![0],
        default_min_runs: 1000,
        mission: f64::INFINITY,
        sketches: &|| Ok(&sketches),
        is_spoilt: &|_| false,
    };
    match rule.run()?.expect("nothing spoils these runs")[0] {
        (Some(mean), _) if fate == Fate::MayLast && mean.value().is_finite() => {
            let limit = Diagnostic::unlocated_limit("every run failed, but the model may also last for ever");
            Err(limit.help("its mean time to failure is then infinite; ask for its `reliability` at a time"))
        }
        finding => Ok(finding),
    }
}

/// The start, if it is certain, and all that runs in it has no memory.
fn renewing_start<'a>(model: &'a CompiledModel<'a>, mut sampler: Sampler) -> Option<SimulationState<'a>> {
    let is_memoryless = |law: &Distribution| matches!(law, Distribution::Family(Family::Exponential { .. }));
    let mut start = SimulationState::new(model);
    start.start_naturally(&mut sampler);
    let runs_without_memory = |clock: usize| match start.pace(clock, true) {
        Ok(None | Some(ClockHazard::Constant(_))) => true,
        Ok(Some(ClockHazard::Ageing { law, .. })) => is_memoryless(&law) && !start.was_fixed_by_state(clock),
        Err(_) => false,
    };
    let is_renewed = model
        .parts
        .iter()
        .all(|part| part.probability == 0.0 && part.life.as_ref().is_none_or(|life| is_memoryless(&life.law)))
        && (model.processes.is_empty() || model.ruling.is_empty())
        && model.processes.iter().all(|compiled| compiled.process.rules.iter().all(|rule| !rule.remembers_entry()))
        && !follows_calendar(model)
        && !sampler.has_branched
        && (0..model.clocks.len()).all(runs_without_memory);
    let has_kernel = model
        .processes
        .iter()
        .any(|compiled| !compiled.process.discrete && compiled.process.rules.iter().any(|rule| rule.chance.is_some()));
    (is_renewed && !has_kernel).then_some(start)
}
