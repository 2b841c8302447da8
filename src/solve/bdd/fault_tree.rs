//! Compiles a structure to a static fault tree: gates over independent basic events.
//!
//! A dynamic module becomes one basic event, or, if it has several outputs, a set of conditional events by the chain
//! rule.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::closed_form::Life;
use super::decision_diagram::Bdd;
use super::dynamic_modules::{self, DynamicModule, TopEvent};
use super::event_model::{EventModel, EventProcess, pattern_in};
use super::fixed_repair::FixedRepair;
use super::gates::{Gate, Gates};
use super::spare_group::SpareGroup;
use crate::ir::Form;
use crate::ir::structure::{Ageing, Strength};
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::progression::is_same_time;
use crate::solve::formula::{Formula, Point};
use crate::solve::supplementary::Expansion;
use crate::solve::system::prepare::{self, is_immediate, law_of, rate_of};
use crate::solve::system::{
    Block, BlockKind, Component, Logic, ProofTests, Structure, chain, processes, recovers, triggers, value_or,
};
use crate::solve::{Attempt, Settings};
use crate::source::Span;

pub struct FaultTree {
    /// The structure, with the groups that the search for dynamic modules added.
    pub structure: Structure,
    pub gates: Gates,
    pub root: usize,
    pub events: Vec<BasicEvent>,
    /// The event models. Basic events of equal parts share one.
    pub models: Vec<EventModel>,
    pub max_nodes: usize,
    bdd: OnceCell<Attempt<Bdd>>,
}

pub struct BasicEvent {
    pub model: usize,
    pub origin: EventOrigin,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum EventOrigin {
    /// A part that depends on no other, but for shocks.
    Part(usize),
    Cause(usize),
    /// An output of a dynamic module.
    DynamicModule(usize),
}

struct TreeBuilder<'a> {
    structure: &'a Structure,
    top_event: TopEvent,
    settings: &'a Settings,
    gates: Gates,
    events: Vec<BasicEvent>,
    models: Vec<EventModel>,
    known: FxHashMap<&'a Component, usize>,
}

impl FaultTree {
    pub fn new(structure: &Structure, top_event: TopEvent, settings: &Settings) -> Attempt<Self> {
        let shortened = (top_event == TopEvent::EverDown).then(|| prepare::until_failure(structure));
        let structure = shortened.as_ref().unwrap_or(structure);
        if let Some(obstacle) = prepare::find_obstacle(structure).or_else(|| prepare::find_tolerance(structure)) {
            return Err(obstacle.refusal(None));
        }
        let (structure, modules) =
            dynamic_modules::find(&triggers::as_gates(structure), top_event, settings.resolution.is_some());
        let (gates, events, models, known) = Default::default();
        let mut builder = TreeBuilder { structure: &structure, top_event, settings, gates, events, models, known };
        let root = builder.compile(&modules)?;
        let TreeBuilder { gates, events, models, .. } = builder;
        Ok(Self { structure, gates, root, events, models, max_nodes: settings.max_nodes, bdd: OnceCell::new() })
    }

    pub fn bdd(&self) -> Attempt<&Bdd> {
        self.bdd.get_or_init(|| Ok(Bdd::new(&self.gates, self.root, self.max_nodes)?)).as_ref().map_err(Clone::clone)
    }

    /// The process that the whole structure reduces to, if it does.
    pub fn only_chain(&self) -> Option<&EventProcess> {
        let Gate::Event(event) = self.gates.0[self.root] else { return None };
        if let EventModel::Process(chain) = &self.models[self.events[event].model] { Some(chain) } else { None }
    }

    /// Whether the system fails only through one basic event at a time, each with an intensity. Its failure intensity
    /// is then a sum over the events.
    pub fn has_additive_intensity(&self) -> bool {
        let has_jump = |block: &Block| match &block.kind {
            BlockKind::Component(part) => {
                part.has_planned_outages() || part.life.as_ref().is_some_and(prepare::has_atom)
            }
            BlockKind::Process(process) => processes::may_jump_down(process),
            _ => block.negates(),
        };
        !self.structure.blocks.iter().any(has_jump)
            && !self.models.iter().any(|model| matches!(model, EventModel::Conditional(..)))
    }

    /// Whether it stays down once it is.
    pub fn never_recovers(&self) -> bool {
        self.structure.is_timeless() || !self.structure.blocks.iter().any(|block| recovers(block) || block.negates())
    }

    /// Up to its first failure, the time after which a structure that still works is always as good as new.
    pub fn renewal_period(&self) -> Option<f64> {
        let blocks = &self.structure.blocks;
        let period = blocks.iter().find_map(|block| block.component()?.test_every)?.value;
        let is_renewed = |(place, block): (usize, &Block)| match &block.kind {
            BlockKind::Component(part) => {
                let is_restored = part.test_every.is_some_and(|own| own.value == period)
                    && part.repair.as_ref().is_some_and(is_immediate);
                part.probability.is_none()
                    && part.shelf().is_none()
                    && part.replace_duration.is_none()
                    && ProofTests::of(part).is_none_or(ProofTests::are_plain)
                    && part.life.as_ref().is_none_or(|life| rate_of(life).is_some())
                    && (is_restored || blocks[self.structure.root()].members().contains(&place))
            }
            BlockKind::Group(group) => {
                matches!(group.logic, Logic::Failed(_) | Logic::Paths(_) | Logic::LoadShare { .. })
            }
            BlockKind::Process(_) | BlockKind::Constant(_) => false,
        };
        blocks.iter().enumerate().all(is_renewed).then_some(period.0)
    }

    /// A part with a deterministic cycle, if it may stay in phase for ever with another such part, or with the tests.
    pub fn find_phase_locked(&self) -> Option<Span> {
        let is_cyclic = |model: &EventModel| {
            model.chain().is_some_and(|chain| chain.period.is_none() && processes::may_keep_time(chain.process()))
        };
        let cyclic: Vec<bool> = self.models.iter().map(is_cyclic).collect();
        let parts = self.events.iter().filter(|event| cyclic[event.model]).filter_map(|event| match event.origin {
            EventOrigin::Part(block) | EventOrigin::DynamicModule(block) => Some(block),
            EventOrigin::Cause(_) => None,
        });
        let mut parts: Vec<usize> = parts.collect();
        parts.dedup();
        parts.get(usize::from(!self.is_periodic())).map(|&block| self.structure.blocks[block].span)
    }

    pub fn is_periodic(&self) -> bool {
        self.models.iter().any(|model| model.period().is_some())
    }
}

impl<'a> TreeBuilder<'a> {
    fn compile(&mut self, modules: &[DynamicModule]) -> Attempt<usize> {
        let Structure { blocks, causes } = self.structure;
        let (mut gates, mut is_inside) = (vec![None; blocks.len()], vec![false; blocks.len()]);
        for module in modules {
            self.structure.held_by(&module.outputs).into_iter().for_each(|block| is_inside[block] = true);
            module.outputs.iter().zip(self.module(module)?).for_each(|(&output, gate)| gates[output] = Some(gate));
        }
        let mut shocks = vec![Vec::new(); blocks.len()];
        for (index, cause) in causes.iter().enumerate().filter(|(_, cause)| !is_inside[cause.members[0]]) {
            let life = match cause.strength {
                Some(Strength::Rate(rate)) if rate.value.0 > 0.0 => {
                    Some(law_of(Form::ExponentialRate, Formula::constant(rate.value.0, rate.span)))
                }
                _ => None,
            };
            let probability = if let Some(Strength::OnDemand(chance)) = cause.strength { Some(chance) } else { None };
            let life = Life::new(&Component { life, probability, ..Component::default() }, cause.span)?;
            let shock = self.event(EventModel::Unrepaired(life), EventOrigin::Cause(index));
            cause.members.iter().for_each(|&member| shocks[member].push(shock));
        }
        for place in (0..blocks.len()).filter(|&place| !is_inside[place]) {
            let members: Vec<usize> = blocks[place].members().iter().filter_map(|&member| gates[member]).collect();
            shocks[place].insert(0, self.block(place, members)?);
            gates[place] = Some(self.gates.any(std::mem::take(&mut shocks[place])));
        }
        Ok(gates[self.structure.root()].expect("the root is an output, or outside all dynamic modules"))
    }

    fn event(&mut self, model: EventModel, origin: EventOrigin) -> usize {
        self.models.push(model);
        self.event_of(self.models.len() - 1, origin)
    }

    fn event_of(&mut self, model: usize, origin: EventOrigin) -> usize {
        self.events.push(BasicEvent { model, origin });
        self.gates.add(Gate::Event(self.events.len() - 1))
    }

    fn block(&mut self, place: usize, members: Vec<usize>) -> Attempt<usize> {
        Ok(match &self.structure.blocks[place].kind {
            BlockKind::Constant(truth) => self.gates.add(Gate::Constant(truth.value.0 == 1.0)),
            BlockKind::Component(part) if let Some(&model) = self.known.get(&**part) => {
                self.event_of(model, EventOrigin::Part(place))
            }
            BlockKind::Component(part) => {
                let model = self.component(place, part)?;
                self.known.insert(part, self.models.len());
                self.event(model, EventOrigin::Part(place))
            }
            BlockKind::Process(_) => {
                self.event(EventModel::Process(self.chain(&[place], false)?), EventOrigin::Part(place))
            }
            BlockKind::Group(group) => match &group.logic {
                Logic::Not => self.gates.not(members[0]),
                Logic::Xor => self.gates.xor(members[0], members[1]),
                Logic::Paths(arrows) => self.gates.paths(arrows, &members),
                _ => self.gates.at_least(group.threshold().unwrap_or_default(), members),
            },
        })
    }

    fn component(&self, place: usize, part: &Component) -> Attempt<EventModel> {
        let process = || Ok(EventModel::Process(self.chain(&[place], false)?.of_lone_part(part)));
        if part.replace_at.is_some() || part.repair.is_none() && part.test_duration.is_some() {
            return process();
        }
        let life = Life::new(part, self.structure.blocks[place].span)?;
        let Some(repair) = &part.repair else { return Ok(EventModel::Unrepaired(life)) };
        Ok(match (ProofTests::of(part), life.rate().and(rate_of(repair))) {
            (Some(tests), _) if is_immediate(repair) && !can_fail_at_a_test(part, tests)? => {
                EventModel::Tested(life, tests)
            }
            (Some(tests), _)
                if let Distribution::Family(Family::Fixed { value }) = repair.at(&Point::ANYWHERE)?
                    && let Some(part) = FixedRepair::new(&life, tests, value) =>
            {
                EventModel::FixedRepair(part)
            }
            (None, Some(rate)) if rate > 0.0 => EventModel::Alternating(life, rate),
            (Some(_), _) if let Some(model) = self.expanded(place, false) => model,
            _ => return process(),
        })
    }

    fn expanded(&self, output: usize, is_absorbing: bool) -> Option<EventModel> {
        let alone = self.settings.resolution.as_ref().map(|_| self.structure.only(&[output]).0)?;
        let module = Expansion::of(alone, is_absorbing, output == self.structure.root(), self.settings)?;
        Some(EventModel::Expanded { module, is_settled: false })
    }

    fn chain(&self, outputs: &[usize], is_absorbing: bool) -> Attempt<EventProcess> {
        let held = self.structure.held_by(outputs);
        let blocks = || held.iter().map(|&block| &self.structure.blocks[block]);
        let passes_on = |block: &Block| {
            block.group().is_some_and(|group| group.logic == Logic::Failed(1) && group.ageing == Ageing::Always)
        };
        let process = match &self.structure.blocks[held[0]].kind {
            BlockKind::Process(process) if outputs.len() == 1 && blocks().skip(1).all(passes_on) => {
                chain::Generated { process: process.clone(), same_long_run: None, classes: Vec::new() }
            }
            _ => {
                let is_plain = self.top_event == TopEvent::EverDown && !is_absorbing;
                let coverage = if is_plain { TopEvent::Down } else { self.top_event }.coverage();
                chain::process(self.structure, outputs, coverage, None, self.settings)?
            }
        };
        Ok(EventProcess::new(process, is_absorbing, blocks()))
    }

    /// The gates for the outputs of a dynamic module. By the chain rule, each output is a choice among independent
    /// events, one for each joint state of the earlier outputs, with the probability conditional on that state.
    fn module(&mut self, module: &DynamicModule) -> Attempt<Vec<usize>> {
        if let [only] = module.outputs[..]
            && let Some(spares) = SpareGroup::of(self.structure, only).filter(SpareGroup::suit_integrals)
        {
            return Ok(vec![self.event(EventModel::Spares(spares), EventOrigin::DynamicModule(only))]);
        }
        if let [only] = module.outputs[..]
            && let Some(model) = self.expanded(only, module.is_absorbing)
        {
            return Ok(vec![self.event(model, EventOrigin::DynamicModule(only))]);
        }
        let chain = self.chain(&module.outputs, module.is_absorbing)?;
        if let [only] = module.outputs[..] {
            return Ok(vec![self.event(EventModel::Process(chain), EventOrigin::DynamicModule(only))]);
        }
        let (mut outputs, mut patterns) = (Vec::new(), vec![self.gates.add(Gate::Constant(true))]);
        for (index, &output) in module.outputs.iter().enumerate() {
            let (width, span) = (1 << (module.outputs.len() - index - 1), self.structure.blocks[output].span);
            let mut longer = Vec::new();
            for (pattern, &holds) in patterns.iter().enumerate() {
                let sides =
                    [2 * pattern, 2 * pattern + 1].map(|next| pattern_in(next * width..(next + 1) * width, span));
                let down =
                    self.event(EventModel::Conditional(chain.clone(), sides), EventOrigin::DynamicModule(output));
                let up = self.gates.not(down);
                longer.extend([up, down].map(|side| self.gates.all(vec![holds, side])));
            }
            outputs.push(self.gates.any(longer.iter().copied().skip(1).step_by(2).collect()));
            patterns = longer;
        }
        Ok(outputs)
    }
}

/// Whether a fixed life can end exactly at a test. The test then comes first and misses the failure, which the closed
/// form for a tested part does not allow for.
fn can_fail_at_a_test(part: &Component, tests: ProofTests) -> Attempt<bool> {
    let Some(life) = &part.life else { return Ok(false) };
    let is_at_test = |time: f64| {
        let period = tests.period();
        !tests.are_plain() || time > 0.0 && is_same_time(time, period * (time / period).round())
    };
    let age = value_or(&part.age, 0.0);
    let ends_at_test = |law: &Distribution| matches!(law, Distribution::Family(Family::Fixed { value }) if is_at_test(*value) || is_at_test(value - age));
    Ok(life.at(&Point::ANYWHERE)?.families().into_iter().any(ends_at_test))
}
