//! A staggered start for the long run of a stiff model: each subsystem starts only as long before the window as its own
//! warm-up takes, so that the parts which fail often are not simulated through many lives of those which seldom do.
//!
//! Subsystems bear on each other only through their crews. A slow one therefore lacks, in its early cycles, the waits
//! that the others would have caused. Where those are not a negligible share of a cycle, all start together.

use std::collections::BTreeMap;

use super::roles::{failure_frequency, role_mixing_times, running_shares};
use super::warm_up::{TIME_CONSTANTS, WarmUps, longest_outage_time, tail_time};
use crate::solve::Solved;
use crate::solve::bdd::modules_of_blocks;
use crate::solve::simulation::engine::SimulationState;
use crate::solve::system::{BlockKind, CompiledModel, Part};

/// The waits that a subsystem misses may be this share of its cycle for each unit of the goal, which bounds their
/// effect on its failure rate. A bias of a twentieth of the half-width takes a tenth of a percent from the coverage.
const MISSED_WAIT_FOR_GOAL: f64 = 0.05;

#[derive(Clone)]
pub struct StaggeredStart {
    subsystems: Vec<Subsystem>,
    /// The warm-up that all subsystems must go through together.
    pub common: f64,
    /// The time within which every outage ends, with its wait for a test and a crew.
    pub outage: f64,
}

#[derive(Clone, Default)]
struct Subsystem {
    /// Those of its parts and its shocks.
    clocks: Vec<usize>,
    warm_up: f64,
    /// How often its parts fail or are renewed.
    frequency: f64,
}

impl StaggeredStart {
    /// Nothing unless the model consists of components, none of which keeps to a schedule. Every warm-up is multiplied
    /// by `lengthening`, and `goal` is the relative precision.
    pub fn new(model: &CompiledModel<'_>, lengthening: f64, goal: f64) -> Solved<Option<Self>> {
        if model.clocks.len() != model.parts.len() + model.shocks.len()
            || !model.processes.is_empty()
            || model.has_cascades()
            || model.parts.iter().any(Part::follows_schedule)
        {
            return Ok(None);
        }
        let (warm_ups, owners, shares) = (WarmUps::new(model, 0), owners(model), running_shares(model));
        let mut subsystems: BTreeMap<usize, Subsystem> = BTreeMap::new();
        for (clock, part) in model.parts.iter().enumerate() {
            let subsystem = subsystems.entry(owners[part.block]).or_default();
            subsystem.clocks.push(clock);
            subsystem.warm_up = subsystem.warm_up.max(lengthening * warm_ups.of_part(part)? * warm_ups.demands);
            subsystem.frequency +=
                shares[part.block].max(part.dormant) * (failure_frequency(part, model) + part.renewal_age().recip());
        }
        for (group, time) in role_mixing_times(model) {
            let time = lengthening * time * warm_ups.demands;
            subsystems.entry(owners[group]).and_modify(|own| own.warm_up = own.warm_up.max(time));
        }
        for shock in &model.shocks {
            let owner = shock.parts.first().map(|&part| owners[model.parts[part].block]);
            owner.and_then(|owner| subsystems.get_mut(&owner)).into_iter().for_each(|own| own.clocks.push(shock.clock));
        }
        let waits: Vec<f64> = (0..model.crews.len()).map(|crew| mean_wait(crew, model)).collect();
        let is_common = |part: &Part| {
            let missed = part.crew.map_or(0.0, |crew| waits[crew] * failure_frequency(part, model));
            missed > MISSED_WAIT_FOR_GOAL * goal
        };
        let outage = lengthening * longest_outage_time(model);
        let mut common = outage;
        for part in model.parts.iter().filter(|part| is_common(part)) {
            common = common.max(lengthening * warm_ups.of_part(part)?);
        }
        Ok((common > 0.0).then(|| Self { subsystems: subsystems.into_values().collect(), common, outage }))
    }

    /// The longest warm-up, if all go through `common` together.
    pub fn longest(&self, common: f64) -> f64 {
        self.subsystems.iter().map(|own| own.warm_up).fold(common, f64::max)
    }

    /// The least warm-up, from the common one on, that holds `share` times as many events as come before it.
    pub fn balanced(&self, share: f64) -> f64 {
        let frequency: f64 = self.subsystems.iter().map(|own| own.frequency).sum();
        let before = |common: f64| -> f64 {
            self.subsystems.iter().map(|own| own.frequency * (own.warm_up - common).max(0.0)).sum()
        };
        let mut common = self.common;
        while frequency * common < share * before(common) {
            common *= 2.0;
        }
        common
    }

    pub fn lengthen(&mut self, factor: f64) {
        self.subsystems.iter_mut().for_each(|own| own.warm_up *= factor);
        (self.common, self.outage) = (factor * self.common, factor * self.outage);
    }

    /// Postpones the subsystems of a history that has just begun, so that all their warm-ups end together.
    pub fn apply(&self, sim: &mut SimulationState<'_>, common: f64) {
        let longest = self.longest(common);
        for subsystem in &self.subsystems {
            sim.postpone(&subsystem.clocks, longest - subsystem.warm_up.max(common));
        }
    }
}

/// For each block, a number for its subsystem: the parts that depend on each other in any way but through a crew.
fn owners(model: &CompiledModel<'_>) -> Vec<usize> {
    let mut structure = model.structure.clone();
    for block in &mut structure.blocks {
        if let BlockKind::Component(part) = &mut block.kind {
            part.crew = None;
        }
    }
    modules_of_blocks(&structure).into_iter().enumerate().map(|(block, module)| module.unwrap_or(block)).collect()
}

/// The Pollaczek-Khinchine formula for one repairer, which errs on the long side for more of them. What a test finds
/// comes in one batch.
fn mean_wait(crew: usize, model: &CompiledModel<'_>) -> f64 {
    let (mut load, mut backlog) = (0.0, 0.0);
    for part in model.parts.iter().filter(|part| part.crew == Some(crew)) {
        let Some(repair) = &part.repair else { continue };
        let own = failure_frequency(part, model) * repair.law.mean().map_or(f64::INFINITY, |mean| mean.value());
        load += own;
        backlog += own * (tail_time(&repair.law) / TIME_CONSTANTS + part.test_interval());
    }
    if load < 1.0 { backlog / (1.0 - load) } else { f64::MAX }
}
