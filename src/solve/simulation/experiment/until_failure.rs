//! The mean time to the first failure.

use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::simulation::campaign::Experiment;
use crate::solve::simulation::engine::{Blueprint, Dice, Pace, World};
use crate::solve::simulation::outlook::{Fate, Sketch, fate, follows_calendar, longest_stay, sketches};
use crate::solve::simulation::pursuit::{Finding, Pursuit};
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
    renewal: Option<World<'a>>,
    has_begun: bool,
    /// For a lone process, the states from which it never fails.
    havens: Option<(&'a Sketch, Vec<bool>)>,
}

impl Tally for UntilFailure<'_> {
    fn scores(&self) -> usize {
        2
    }

    fn begin(&mut self, _: &mut Dice) -> f64 {
        self.has_begun = false;
        f64::INFINITY
    }

    #[inline]
    fn stay(&mut self, scores: &mut [f64], world: &World<'_>, until: f64, weight: f64, _: &mut Dice) {
        if weight > 0.0 {
            scores[TIME] += weight * (until - world.now);
        }
    }

    #[inline]
    fn arrive(&mut self, scores: &mut [f64], world: &World<'_>, weight: f64) -> bool {
        let has_begun = std::mem::replace(&mut self.has_begun, true);
        if world.is_down() {
            scores[FAILED] += weight;
            return true;
        } else if let Some((sketch, havens)) = &self.havens
            && sketch.number(world.state_of(0)).is_some_and(|state| havens[state])
        {
            scores[TIME] = f64::INFINITY;
            return true;
        }
        has_begun && self.renewal.as_ref().is_some_and(|start| world.looks_like(start))
    }
}

pub fn answer(blueprint: &Blueprint<'_>, effort: Effort) -> Solved<Finding> {
    let sketches = sketches(blueprint, Extent::UntilDown, 1e4)?;
    let fate = fate(blueprint, &sketches);
    if fate == Fate::Lasts {
        return Ok((Some(Estimate::new(f64::INFINITY, 0.0)), Simulated::default()));
    }
    let havens = sketches
        .first()
        .filter(|_| blueprint.nodes.len() == 1 && fate == Fate::MayLast)
        .map(|sketch| (sketch, sketch.havens()));
    let tally = UntilFailure { renewal: None, has_begun: false, havens };
    let mut experiment = Experiment {
        blueprint,
        tally,
        targets: vec![Target {
            hidden: longest_stay(blueprint, &sketches),
            hides_outage: false,
            ..Target::new(TIME, None, Kind::Amount(0.0))
        }],
        effort,
    };
    if matches!(effort.goal, Goal::Precision(_))
        && let Some(start) = renewing_start(blueprint, experiment.dice("\nstart", 0))
    {
        (experiment.tally.renewal, experiment.targets[0].per) = (Some(start), Some(FAILED));
    } else if matches!(effort.goal, Goal::Precision(_))
        && fate == Fate::Fails
        && let Some(finding) = super::settled_hazard::mean_time(blueprint, effort)?
    {
        return Ok(finding);
    }
    let pursuit = Pursuit {
        experiment: &experiment,
        open: vec![0],
        default_min_runs: 1000,
        mission: f64::INFINITY,
        sketches: &|| Ok(&sketches),
        is_spoilt: &|_| false,
    };
    match pursuit.run()?.expect("nothing spoils these runs")[0] {
        (Some(mean), _) if fate == Fate::MayLast && mean.value().is_finite() => {
            let limit = Diagnostic::unlocated_limit("every run failed, but the model may also last for ever");
            Err(limit.help("its mean time to failure is then infinite; ask for its `reliability` at a time"))
        }
        finding => Ok(finding),
    }
}

/// The start, if it is certain, and all that runs in it has no memory.
fn renewing_start<'a>(blueprint: &'a Blueprint<'a>, mut dice: Dice) -> Option<World<'a>> {
    let is_memoryless = |law: &Distribution| matches!(law, Distribution::Family(Family::Exponential { .. }));
    let mut start = World::new(blueprint);
    start.start_naturally(&mut dice);
    let runs_without_memory = |clock: usize| match start.pace(clock, true) {
        Ok(None | Some(Pace::Constant(_))) => true,
        Ok(Some(Pace::Ageing { law, .. })) => is_memoryless(&law) && !start.was_fixed_by_state(clock),
        Err(_) => false,
    };
    let is_renewed = blueprint
        .parts
        .iter()
        .all(|part| part.probability == 0.0 && part.life.as_ref().is_none_or(|life| is_memoryless(&life.law)))
        && (blueprint.processes.is_empty() || blueprint.ruling.is_empty())
        && blueprint.processes.iter().all(|book| book.process.rules.iter().all(|rule| !rule.remembers_entry()))
        && !follows_calendar(blueprint)
        && !dice.has_branched
        && (0..blueprint.clocks.len()).all(runs_without_memory);
    let has_kernel = blueprint
        .processes
        .iter()
        .any(|book| !book.process.discrete && book.process.rules.iter().any(|rule| rule.chance.is_some()));
    (is_renewed && !has_kernel).then_some(start)
}
