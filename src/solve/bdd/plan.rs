//! A structure as gates over independent events.

use std::cell::OnceCell;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::dependence::{self, Island, View};
use super::diagram::Diagram;
use super::gates::{Gate, Gates};
use super::life::Life;
use super::source::{Chain, Source, pattern_in};
use super::stages::Stages;
use crate::ir::Form;
use crate::ir::structure::Strength;
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::formula::Formula;
use crate::solve::formula::Point;
use crate::solve::system::prepare::{self, is_immediate, law_of, rate_of};
use crate::solve::system::recovers;
use crate::solve::system::{BlockKind, Component, Logic, Structure, chain, processes};
use crate::solve::{Settings, Solved, Subject};
use crate::source::Span;

pub struct Plan {
    /// The structure with the groups that the search for islands added.
    pub structure: Structure,
    pub gates: Gates,
    pub root: usize,
    pub events: Vec<Event>,
    /// Events with equal parts behind them share one.
    pub sources: Vec<Source>,

    pub max_nodes: usize,
    diagram: OnceCell<Solved<Diagram>>,
}

pub struct Event {
    pub source: usize,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Origin {
    /// A part that depends on no other, but for shocks.
    Part(usize),
    Cause(usize),
    /// An output of an island.
    Island(usize),
}

struct Planner<'a> {
    structure: &'a Structure,
    settings: &'a Settings,
    gates: Gates,
    events: Vec<Event>,
    sources: Vec<Source>,
    known: FxHashMap<&'a Component, usize>,
}

impl Plan {
    pub fn new(structure: &Structure, view: View, settings: &Settings) -> Solved<Self> {
        let shortened = (view == View::FirstFailure).then(|| prepare::until_failure(structure));
        let structure = shortened.as_ref().unwrap_or(structure);
        if let Some(obstacle) = prepare::find_obstacle(structure) {
            return Err(obstacle.of(None));
        }
        let (structure, islands) = dependence::islands(structure, view);
        let (gates, events, sources, known) = Default::default();
        let mut planner = Planner { structure: &structure, settings, gates, events, sources, known };
        let root = planner.compile(&islands)?;
        let Planner { gates, events, sources, .. } = planner;
        Ok(Self { structure, gates, root, events, sources, max_nodes: settings.max_nodes, diagram: OnceCell::new() })
    }

    pub fn diagram(&self) -> Solved<&Diagram> {
        self.diagram.get_or_init(|| Diagram::new(&self.gates, self.root, self.max_nodes)).as_ref().map_err(Clone::clone)
    }

    /// The process that the whole structure comes down to, if it does.
    pub fn only_chain(&self) -> Option<&Chain> {
        let Gate::Event(event) = self.gates.0[self.root] else { return None };
        if let Source::Process(chain) = &self.sources[self.events[event].source] { Some(chain) } else { None }
    }

    /// Whether it goes down only when one event occurs, at a rate. Its rate of failing is then a sum over the events.
    pub fn fails_event_by_event(&self) -> bool {
        let has_jump = |block: &crate::solve::system::Block| match &block.kind {
            BlockKind::Component(part) => part.life.as_ref().is_some_and(prepare::has_atom),
            BlockKind::Process(process) => processes::may_jump_down(process),
            _ => block.negates(),
        };
        !self.structure.blocks.iter().any(has_jump)
            && !self.sources.iter().any(|source| matches!(source, Source::Conditional(..)))
    }

    /// Whether it stays down once it is.
    pub fn only_fails(&self) -> bool {
        self.structure.is_timeless() || !self.structure.blocks.iter().any(|block| recovers(block) || block.negates())
    }

    /// Up to its first failure, the time after which a structure that still works is always as good as new.
    pub fn renewal_period(&self) -> Option<f64> {
        let blocks = &self.structure.blocks;
        let period = blocks.iter().find_map(|block| block.component()?.test_every)?.value;
        let is_renewed = |(place, block): (usize, &crate::solve::system::Block)| match &block.kind {
            BlockKind::Component(part) => {
                let is_restored = part.test_every.is_some_and(|own| own.value == period)
                    && part.repair.as_ref().is_some_and(is_immediate);
                part.probability.is_none()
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

    /// A part that may keep in step for ever with another, or with the tests.
    pub fn find_lockstep(&self) -> Option<Span> {
        let keeps_time = |source: &Source| match source {
            Source::Process(chain) | Source::Conditional(chain, _) => {
                chain.period.is_none() && processes::may_keep_time(chain.process())
            }
            _ => false,
        };
        let keeping: Vec<bool> = self.sources.iter().map(keeps_time).collect();
        let mut parts =
            self.events.iter().filter(|event| keeping[event.source]).filter_map(|event| match event.origin {
                Origin::Part(block) | Origin::Island(block) => Some(self.structure.blocks[block].span),
                Origin::Cause(_) => None,
            });
        parts.nth(usize::from(!self.is_periodic()))
    }

    pub fn is_periodic(&self) -> bool {
        self.sources.iter().any(|source| source.period().is_some())
    }
}

impl<'a> Planner<'a> {
    fn compile(&mut self, islands: &[Island]) -> Solved<usize> {
        let Structure { blocks, causes } = self.structure;
        let (mut gates, mut is_inside) = (vec![None; blocks.len()], vec![false; blocks.len()]);
        for island in islands {
            self.structure.held_by(&island.outputs).into_iter().for_each(|block| is_inside[block] = true);
            island.outputs.iter().zip(self.island(island)?).for_each(|(&output, gate)| gates[output] = Some(gate));
        }
        let mut shocks = vec![Vec::new(); blocks.len()];
        for (index, cause) in causes.iter().enumerate().filter(|(_, cause)| !is_inside[cause.members[0]]) {
            let life = match cause.strength {
                Some(Strength::Rate(rate)) if rate.value.0 > 0.0 => {
                    Some(law_of(Form::ExponentialRate, Formula::constant(rate.value.0, rate.span)))
                }
                _ => None,
            };
            let life = Life::new(&Component { life, ..Component::default() }, cause.span)?;
            let shock = self.event(Source::Unrepaired(life), Origin::Cause(index));
            cause.members.iter().for_each(|&member| shocks[member].push(shock));
        }
        for place in (0..blocks.len()).filter(|&place| !is_inside[place]) {
            let members: Vec<usize> = blocks[place].members().iter().filter_map(|&member| gates[member]).collect();
            shocks[place].insert(0, self.block(place, members)?);
            gates[place] = Some(self.gates.any(std::mem::take(&mut shocks[place])));
        }
        Ok(gates[self.structure.root()].expect("the root is an output, or outside all islands"))
    }

    fn event(&mut self, source: Source, origin: Origin) -> usize {
        self.sources.push(source);
        self.event_of(self.sources.len() - 1, origin)
    }

    fn event_of(&mut self, source: usize, origin: Origin) -> usize {
        self.events.push(Event { source, origin });
        self.gates.add(Gate::Event(self.events.len() - 1))
    }

    fn block(&mut self, place: usize, members: Vec<usize>) -> Solved<usize> {
        Ok(match &self.structure.blocks[place].kind {
            BlockKind::Constant(truth) => self.gates.add(Gate::Constant(truth.value.0 == 1.0)),
            BlockKind::Component(part) if let Some(&source) = self.known.get(&**part) => {
                self.event_of(source, Origin::Part(place))
            }
            BlockKind::Component(part) => {
                let source = self.component(place, part)?;
                self.known.insert(part, self.sources.len());
                self.event(source, Origin::Part(place))
            }
            BlockKind::Process(_) => self.event(Source::Process(self.chain(&[place], false)?), Origin::Part(place)),
            BlockKind::Group(group) => match &group.logic {
                Logic::Not => self.gates.not(members[0]),
                Logic::Xor => self.gates.xor(members[0], members[1]),
                Logic::Paths(arrows) => self.gates.paths(arrows, &members),
                _ => self.gates.at_least(group.threshold().unwrap_or_default(), members),
            },
        })
    }

    fn component(&self, place: usize, part: &Component) -> Solved<Source> {
        let life = Life::new(part, self.structure.blocks[place].span)?;
        let Some(repair) = &part.repair else { return Ok(Source::Unrepaired(life)) };
        Ok(match (part.test_every, life.rate().and(rate_of(repair))) {
            (Some(period), _) if is_immediate(repair) && !can_fail_at_a_test(part, period.value.0)? => {
                Source::Tested(life, period.value.0)
            }
            (None, Some(rate)) if rate > 0.0 => Source::Alternating(life, rate),
            _ => Source::Process(self.chain(&[place], false)?),
        })
    }

    fn chain(&self, outputs: &[usize], is_final: bool) -> Solved<Chain> {
        let held = self.structure.held_by(outputs);
        let blocks = || held.iter().map(|&block| &self.structure.blocks[block]);
        let passes_on = |block: &crate::solve::system::Block| {
            block.group().is_some_and(|group| {
                group.logic == Logic::Failed(1) && group.ageing == crate::ir::structure::Ageing::Always
            })
        };
        let process = match &self.structure.blocks[held[0]].kind {
            BlockKind::Process(process) if outputs.len() == 1 && blocks().skip(1).all(passes_on) => process.clone(),
            _ => chain::process(self.structure, outputs, is_final, None, self.settings)?,
        };
        let period = blocks().find_map(|block| Some(block.component()?.test_every?.value.0));
        Ok(Chain { subject: Arc::new(Subject::Process(process)), is_final, period })
    }

    /// The outputs of an island depend on each other. Each becomes a choice among independent events, one for every
    /// pattern of the outputs before it, whose chance is conditional on that pattern.
    fn island(&mut self, island: &Island) -> Solved<Vec<usize>> {
        if let [only] = island.outputs[..]
            && let Some(stages) = Stages::of(self.structure, only).filter(Stages::suit_integrals)
        {
            return Ok(vec![self.event(Source::Staged(stages), Origin::Island(only))]);
        }
        let chain = self.chain(&island.outputs, island.is_final)?;
        if let [only] = island.outputs[..] {
            return Ok(vec![self.event(Source::Process(chain), Origin::Island(only))]);
        }
        let (mut outputs, mut patterns) = (Vec::new(), vec![self.gates.add(Gate::Constant(true))]);
        for (index, &output) in island.outputs.iter().enumerate() {
            let (width, span) = (1 << (island.outputs.len() - index - 1), self.structure.blocks[output].span);
            let mut longer = Vec::new();
            for (pattern, &holds) in patterns.iter().enumerate() {
                let sides =
                    [2 * pattern, 2 * pattern + 1].map(|next| pattern_in(next * width..(next + 1) * width, span));
                let down = self.event(Source::Conditional(chain.clone(), sides), Origin::Island(output));
                let up = self.gates.not(down);
                longer.extend([up, down].map(|side| self.gates.all(vec![holds, side])));
            }
            outputs.push(self.gates.any(longer.iter().copied().skip(1).step_by(2).collect()));
            patterns = longer;
        }
        Ok(outputs)
    }
}

/// The test then comes first and misses the failure, which the formula for a tested part does not know.
fn can_fail_at_a_test(part: &Component, period: f64) -> Solved<bool> {
    let Some(life) = &part.life else { return Ok(false) };
    let is_at_test = |time: f64| time > 0.0 && (time - period * (time / period).round()).abs() <= 1e-14 * time;
    let age = crate::solve::system::value_or(&part.age, 0.0);
    let is_fated = |law: &Distribution| matches!(law, Distribution::Family(Family::Fixed { value }) if is_at_test(*value) || is_at_test(value - age));
    Ok(life.at(&Point::ANYWHERE)?.families().into_iter().any(is_fated))
}
