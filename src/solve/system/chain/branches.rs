//! The driver that enumerates the rules of a system. It runs an event once for each way in which its chances can fall.

use super::Module;
use super::state::{Age, ChainState, Slot};
use super::weight::{Weight, aged};
use crate::ir::{Clock, MeasureKind};
use crate::solve::system::rules::{self, Driver};
use crate::solve::system::{CompiledModel, Health, SystemState, value_or};

/// One way through an event.
pub struct Branch<'a> {
    pub module: &'a Module<'a>,
    pub system: SystemState,
    pub state: ChainState,
    pub weight: Weight,
    /// For each chance on the way, in order: the option that is taken, and whether a later one is possible.
    choices: Vec<(usize, bool)>,
    depth: usize,
}

impl<'a> Branch<'a> {
    pub fn new(module: &'a Module<'a>) -> Self {
        let (system, weight) = (SystemState::new(&module.model), Weight::Constant(1.0));
        Self { module, system, state: ChainState::default(), weight, choices: Vec::new(), depth: 0 }
    }

    /// Calls `event` for each of its branches, depth first. It must choose alike whenever the earlier choices are alike.
    pub fn for_each<E>(&mut self, mut event: impl FnMut(&mut Self) -> Result<(), E>) -> Result<(), E> {
        loop {
            (self.weight, self.depth) = (Weight::Constant(1.0), 0);
            event(self)?;
            while self.choices.pop_if(|&mut (_, has_more)| !has_more).is_some() {}
            let Some((option, _)) = self.choices.last_mut() else { return Ok(()) };
            *option += 1;
        }
    }

    /// The start of a history.
    pub fn begin(&mut self) {
        let (module, model) = (self.module, &self.module.model);
        self.state = ChainState { slots: vec![Slot::default(); model.nodes.len()], ..ChainState::default() };
        self.system.reset(model);
        for part in model.by_priority(0..model.parts.len()) {
            let probability = model.parts[part].probability;
            let outcome = self.choose(&[1.0 - probability, probability].map(Weight::Constant));
            rules::begin(self, part, outcome == 1);
        }
        for demand in &model.demands {
            if self.choose(&[1.0 - demand.chance, demand.chance].map(Weight::Constant)) == 1 {
                rules::strike(self, demand.parts.iter().copied());
            }
        }
        for (block, process) in &module.processes {
            let chosen =
                self.choose(&process.start.iter().map(|(_, chance)| Weight::Constant(chance.0)).collect::<Vec<_>>());
            self.state.values.extend(&process.start[chosen].0);
            self.system.set_down(model, *block, module.is_process_down(*block, &self.state));
        }
        rules::settle(self);
    }

    /// The option that this branch takes, among some with these chances.
    pub fn choose(&mut self, chances: &[Weight]) -> usize {
        if self.depth == self.choices.len() {
            self.choices.push((0, false));
        }
        let mut possible = (self.choices[self.depth].0..chances.len()).filter(|&option| !chances[option].is_zero());
        let option = possible.next().expect("chances sum to 1");
        self.choices[self.depth] = (option, possible.next().is_some());
        (self.weight, self.depth) = (self.weight.times(&chances[option]), self.depth + 1);
        option
    }
}

impl<'a> Driver<'a> for Branch<'a> {
    fn model(&self) -> &'a CompiledModel<'a> {
        &self.module.model
    }

    fn state(&mut self) -> &mut SystemState {
        &mut self.system
    }

    fn start_clock(&mut self, part: usize, health: Health) {
        let block = self.module.model.parts[part].block;
        let has_memory = self.module.clock(block, health).is_some_and(|clock| clock.rate.is_none());
        self.state.slots[block].age = if has_memory { Age::Starting } else { Age::None };
    }

    /// A spare whose life is not followed may also have failed while it waited.
    fn spare_starts(&mut self, spare: usize, chance: f64) -> bool {
        let (module, mut chances) = (self.module, [chance, 1.0 - chance].map(Weight::Constant));
        if let Some(life) = module.clock(spare, Health::Working).filter(|_| module.is_checked_on_demand(spare)) {
            let (age, dormant) =
                (value_or(&module.component(spare).age, 0.0), value_or(&module.component(spare).dormant, 0.0));
            let at = |kind, speed| Weight::Varying(aged(kind, life.law, age, &[(speed, Clock::Time)], module.settings));
            let [(survived, survived_at_start), (failed, failed_at_start)] =
                [MeasureKind::Reliability, MeasureKind::Unreliability]
                    .map(|kind| (at(kind, dormant), at(kind, 0.0).at_start()));
            let given_age = Weight::Constant(chance / survived_at_start);
            let failed_since = failed.plus(&Weight::Constant(-failed_at_start));
            chances = [given_age.times(&survived), given_age.times(&failed_since).plus(&chances[1])];
        }
        self.choose(&chances) == 0
    }

    fn time_tolerance(&mut self, group: usize, begins: bool) {
        let has_memory = self.module.clock(group, Health::InRepair).is_some_and(|clock| clock.rate.is_none());
        self.state.slots[group].age = if begins && has_memory { Age::Starting } else { Age::None };
    }
}
