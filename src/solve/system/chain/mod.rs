//! The chain builder: turns a dynamic module, whose parts depend on each other, into one process by enumerating the
//! rules of the system.
//!
//! A life or a repair that is not exponential fits in if its age can be told from the mission time and the time at
//! which the state was entered. Spares and shared loads without repair then become the integrals of a semi-Markov
//! process. A clock whose age depends on earlier history is refused, unless only the long run is asked for, and
//! either it is the only one that runs, or the long run depends on its mean alone.

mod branches;
mod clocked_state;
mod events;
mod generate;
mod insensitivity;
mod long_run;
mod observation;
mod scheme;
mod state;
mod weight;

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

pub use self::observation::{DOWN, Observation};
pub use self::scheme::{Cause, Scheme, Transition};
use self::state::ChainState;
use super::prepare::rate_of;

use super::{
    BlockKind, CompiledModel, Component, Group, Health, Logic, Number, ProofTests, Structure, recovers, value_or,
};
use crate::ir::Method;
use crate::ir::structure::Ageing;
use crate::numeric::progression::{Progression, is_same_time};
use crate::solve::Obstacle;
use crate::solve::formula::Point;
use crate::solve::{Attempt, BoundDistribution, Process, Real, Settings, Timing, Unsolved, markov};
use crate::source::Diagnostic;

/// The variable of a generated process that has a bit for each output that is down, the first output's the highest. With
/// observations, it numbers the classes of states that they tell apart.
pub const PATTERN: usize = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ProcessKind {
    /// Rates may follow the mission time, and nothing else: a Markov chain.
    Markov,
    /// They may also follow the present stay.
    SemiMarkov,
    /// One clock with memory at a time may run on through other transitions: a Markov regenerative process.
    Regenerative,
    /// Every clock with memory is replaced by an exponential one with its mean, which must leave the long run as it is.
    Insensitive,
    /// Clocks with memory have no events, since a [`Scheme`] keeps them apart.
    Scheme,
}

enum Stop {
    /// A process of this kind does not fit, but one of the other may.
    Obstacle(Obstacle),
    Unsolved(Unsolved),
}

impl From<Obstacle> for Stop {
    fn from(obstacle: Obstacle) -> Self {
        Self::Obstacle(obstacle)
    }
}

impl From<Diagnostic> for Stop {
    fn from(failure: Diagnostic) -> Self {
        Self::Unsolved(failure.into())
    }
}

#[derive(Clone, Copy)]
struct Clock<'a> {
    law: &'a BoundDistribution,
    /// Nothing if it has a memory.
    rate: Option<f64>,
}

/// What stays the same in all states of a module. Lists have an entry for each block.
struct Module<'a> {
    model: CompiledModel<'a>,
    structure: &'a Structure,
    outputs: &'a [usize],
    observations: &'a [Observation],
    settings: &'a Settings,
    kind: ProcessKind,
    is_final: bool,
    /// Whether nothing in it ever comes up again, and only its outputs matter.
    only_fails: bool,
    /// The life, the repair and the replacement. The tolerance of a group stands in the place of a repair.
    clocks: Vec<[Option<Clock<'a>>; 3]>,
    processes: Vec<(usize, Cow<'a, Process>)>,
    /// Where the variables of a process stand in a state.
    variables: Vec<Range<usize>>,
    /// How many groups hold it. An output counts as held once more.
    readers: Vec<usize>,
    /// The outputs, and all in a group that sets the speed of shared parts, which matters as long as they do.
    is_always_needed: Vec<bool>,
    is_private_spare: Vec<bool>,
    alike: Vec<Vec<usize>>,
    period: Option<Number>,
    /// The distinct times at which tests start or end.
    instants: Vec<Progression>,
}

pub struct Generated {
    pub process: Process,
    /// Set for a Markov chain that only shares its long run with the module.
    pub same_long_run: Option<SameLongRun>,
    /// The values of the observations in each class of states.
    pub classes: Vec<Vec<f64>>,
}

#[derive(Clone, Copy)]
pub struct SameLongRun {
    pub relative_error: f64,
    /// Whether that is because only means matter. Otherwise the chain stands for a Markov regenerative process.
    pub is_insensitive: bool,
}

/// What a generated process must get right.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coverage {
    AllTimes,
    /// It stops when its one output is down.
    UntilFailure,
    /// Any Markov chain with the same long run may stand for it.
    LongRun,
}

/// The process of some blocks and all that they hold.
pub fn process(
    structure: &Structure,
    outputs: &[usize],
    coverage: Coverage,
    method: Option<Method>,
    settings: &Settings,
) -> Attempt<Generated> {
    observed_process(structure, outputs, &[], coverage, method, settings)
}

/// The same, with its states classed by some observations of the outputs, if there are any.
pub fn observed_process(
    structure: &Structure,
    outputs: &[usize],
    observations: &[Observation],
    coverage: Coverage,
    method: Option<Method>,
    settings: &Settings,
) -> Attempt<Generated> {
    let (structure, places) = structure.only(outputs);
    let observations: Vec<Observation> = observations.iter().map(|own| own.moved(|block| places[&block])).collect();
    let outputs: Vec<usize> = outputs.iter().map(|output| places[output]).collect();
    let is_final = coverage == Coverage::UntilFailure;
    let attempt =
        |kind| generate::generate(&Module::new(&structure, &outputs, &observations, is_final, kind, settings)?);
    let generated = match attempt(ProcessKind::Markov) {
        Err(Stop::Obstacle(_)) if method != Some(Method::Markov) => attempt(ProcessKind::SemiMarkov),
        first => first,
    };
    let generated = match generated {
        Err(stop @ Stop::Obstacle(_)) if coverage == Coverage::LongRun && method.is_none() => {
            attempt(ProcessKind::Regenerative).or_else(|_| attempt(ProcessKind::Insensitive)).map_err(|_| stop)
        }
        found => found,
    };
    generated.map_err(|stop| match stop {
        Stop::Obstacle(obstacle) => obstacle.refusal(method),
        Stop::Unsolved(unsolved) => unsolved,
    })
}

impl<'a> Module<'a> {
    fn new(
        structure: &'a Structure,
        outputs: &'a [usize],
        observations: &'a [Observation],
        is_final: bool,
        kind: ProcessKind,
        settings: &'a Settings,
    ) -> Result<Self, Stop> {
        let blocks = &structure.blocks;
        let clock = |law: &'a Option<BoundDistribution>| law.as_ref().map(|law| Clock { law, rate: rate_of(law) });
        let mut module = Self {
            model: CompiledModel::new(structure, settings)?,
            structure,
            outputs,
            observations,
            settings,
            kind,
            is_final,
            only_fails: observations.is_empty()
                && blocks.iter().all(|block| match &block.kind {
                    BlockKind::Component(_) => !recovers(block),
                    BlockKind::Group(group) => !block.negates() && group.tolerates.is_none(),
                    BlockKind::Process(_) | BlockKind::Constant(_) => false,
                }),
            clocks: blocks
                .iter()
                .map(|block| match &block.kind {
                    BlockKind::Component(part) => {
                        // The age of a part that is replaced by it matters, whatever its life is.
                        let life = clock(&part.life)
                            .map(|life| Clock { rate: life.rate.filter(|_| part.replace_at.is_none()), ..life });
                        [life, clock(&part.repair), clock(&part.replace_duration)]
                    }
                    BlockKind::Group(group) => [None, clock(&group.tolerates), None],
                    _ => [None; 3],
                })
                .collect(),
            processes: Vec::new(),
            variables: Vec::new(),
            readers: vec![0; blocks.len()],
            is_always_needed: (0..blocks.len()).map(|block| outputs.contains(&block)).collect(),
            is_private_spare: vec![false; blocks.len()],
            alike: Vec::new(),
            period: blocks.iter().find_map(|block| block.component()?.test_every),
            instants: Vec::new(),
        };
        blocks.iter().flat_map(|block| block.members()).chain(outputs).for_each(|&block| module.readers[block] += 1);
        for trigger in structure.causes.iter().filter_map(|cause| cause.trigger) {
            module.is_always_needed[blocks[trigger].members()[0]] = true;
        }
        for place in 0..blocks.len() {
            module.add_block(place)?;
        }
        Ok(module)
    }

    fn add_block(&mut self, place: usize) -> Result<(), Obstacle> {
        let first = self.variables.last().map_or(0, |earlier| earlier.end);
        self.variables.push(first..first);
        match &self.structure.blocks[place].kind {
            BlockKind::Component(part) => self.add_tests(place, part)?,
            BlockKind::Process(process) => {
                let process = as_chain(process)?;
                self.variables[place].end += process.variables.len();
                self.processes.push((place, process));
            }
            BlockKind::Group(group) if group.sets_speeds() => self.add_active_group(place, group)?,
            BlockKind::Group(_) | BlockKind::Constant(_) => {}
        }
        self.find_alike(place);
        Ok(())
    }

    fn add_tests(&mut self, place: usize, part: &Component) -> Result<(), Obstacle> {
        let (Some(tests), Some(period)) = (ProofTests::of(part), part.test_every) else { return Ok(()) };
        let refuse = |reason| Err(Obstacle { span: period.span, reason });
        let has_switch =
            || self.structure.blocks.iter().any(|block| block.group().is_some_and(Group::has_fallible_switch));
        if self.period.is_some_and(|other| other.value != period.value) {
            return refuse("parts that depend on each other are tested at different intervals");
        } else if tests.duration > 0.0 && self.clock(place, Health::Working).is_some_and(|life| life.rate.is_none()) {
            return refuse("these tests interrupt a life that is not exponential");
        } else if tests.duration > 0.0 && has_switch() {
            return refuse("these tests call on a switch that may fail");
        }
        for instant in tests.instants() {
            match self.instants.iter().find(|known| known.is_in_phase_with(instant)) {
                None => self.instants.push(instant),
                Some(known) if is_same_time(known.first, instant.first) => {}
                Some(_) => {
                    return refuse("parts that depend on each other are tested together, but not from the start");
                }
            }
        }
        Ok(())
    }

    fn add_active_group(&mut self, place: usize, group: &Group) -> Result<(), Obstacle> {
        let (blocks, held) = (&self.structure.blocks, self.structure.held_by(&[place]));
        if held.iter().any(|&block| self.readers[block] > 1 && block != place) {
            held.iter().for_each(|&block| self.is_always_needed[block] = true);
        }
        if let Some(&process) = held.iter().find(|&&part| matches!(blocks[part].kind, BlockKind::Process(_))) {
            return Err(Obstacle {
                span: blocks[process].span,
                reason: "a process keeps its own pace, but a group here would set it",
            });
        }
        let Logic::Standby { .. } = &group.logic else { return Ok(()) };
        for &member in &group.members {
            if let Some(part) = blocks[member].component() {
                self.is_private_spare[member] = self.only_fails
                    && self.readers[member] == 1
                    && value_or(&part.dormant, 0.0) > 0.0
                    && part.replace_at.is_none()
                    && blocks.iter().all(|block| block.group().is_none_or(|group| group.ageing == Ageing::Always));
            }
        }
        Ok(())
    }

    /// Memoryless members of a vote that nothing tells apart.
    fn find_alike(&mut self, place: usize) {
        let Some(group) = self.structure.blocks[place].group() else { return };
        if !matches!(group.logic, Logic::Failed(_) | Logic::LoadShare { .. }) {
            return;
        }
        let (mut classes, mut numbers): (Vec<Vec<usize>>, _) = (Vec::new(), FxHashMap::default());
        for &member in group.members.iter().filter(|&&member| self.readers[member] == 1) {
            let Some(part) = self.structure.blocks[member].component() else { continue };
            let causes: Vec<bool> = self.structure.causes.iter().map(|cause| cause.members.contains(&member)).collect();
            // Parts that fail together join a queue in the order in which they are listed.
            let has_turn = (part.crew.is_some() || part.shelf().is_some())
                && (causes.contains(&true) || part.test_every.is_some());
            if has_turn || self.clocks[member].iter().flatten().any(|clock| clock.rate.is_none()) {
                continue;
            }
            let rates = self.clocks[member].map(|clock| clock.and_then(|clock| clock.rate).map(f64::to_bits));
            // How they start does not matter, since the start is lumped too.
            let later = Component { probability: None, ..part.clone() };
            let settings: Vec<_> = later.numbers().map(|(name, _, number)| (name, number.value)).collect();
            let key = (rates, settings, part.crew, part.shelf(), causes);
            let class = *numbers.entry(key).or_insert(classes.len());
            classes.resize(classes.len().max(class + 1), Vec::new());
            classes[class].push(member);
        }
        self.alike.extend(classes.into_iter().filter(|class| class.len() > 1));
    }

    /// A lower estimate of the number of states: the orders in which the parts of one crew and priority can queue. Alike
    /// parts, and those whose order a `standby` decides, count as one kind.
    fn min_states(&self) -> usize {
        let groups = || self.model.active_groups.iter().filter_map(|&place| self.model.nodes[place].group);
        if self.is_final || groups().any(|group| group.ageing != Ageing::Always) {
            return 1;
        }
        let ln_orders = |parts: usize| (1..=parts).map(|count| (count as f64).ln()).sum::<f64>();
        let spares = groups().map(|group| self.structure.held_by(&group.members));
        let kinds: Vec<Vec<usize>> = spares.chain(self.alike.iter().cloned()).collect();
        let of_crew = |(crew, priority): (usize, Real)| {
            let size = self.model.crews[crew];
            let queues = |block: &usize| {
                let part = self.model.part_at(*block).map(|part| &self.model.parts[part]);
                let wears = self.clock(*block, Health::Working).is_some_and(|life| life.rate != Some(0.0));
                part.is_some_and(|part| {
                    (part.crew, part.priority) == (Some(crew), priority.0)
                        && part.repair.is_some()
                        && part.tests.is_none()
                }) && wears
            };
            let parts = (0..self.structure.blocks.len()).filter(queues).count();
            let of_kinds: f64 =
                kinds.iter().map(|kind| ln_orders(kind.iter().filter(|block| queues(block)).count())).sum();
            ln_orders(parts) - ln_orders(size.min(parts)) - of_kinds
        };
        let queues: BTreeSet<_> =
            self.model.parts.iter().filter_map(|part| Some((part.crew?, part.priority.into()))).collect();
        queues.into_iter().map(of_crew).fold(0.0, f64::max).exp() as usize
    }

    fn component(&self, place: usize) -> &'a Component {
        self.structure.blocks[place].component().expect("only a component fails or is repaired")
    }

    fn clock(&self, place: usize, health: Health) -> Option<Clock<'a>> {
        match health {
            Health::Working => self.clocks[place][0],
            Health::InRepair => self.clocks[place][1],
            Health::InReplacement => self.clocks[place][2],
            _ => None,
        }
    }

    /// A warm spare that nothing else reads need not be followed: whether it has survived is asked when it is tried.
    /// Its failure then restarts no clock.
    fn is_checked_on_demand(&self, block: usize) -> bool {
        self.kind == ProcessKind::SemiMarkov && self.is_private_spare[block]
    }

    fn values_of(&self, block: usize, state: &ChainState) -> Vec<f64> {
        state.values[self.variables[block].clone()].iter().map(|&value| value as f64).collect()
    }

    /// False for a block that is no process.
    fn is_process_down(&self, block: usize, state: &ChainState) -> bool {
        let BlockKind::Process(Process { down: Some(down), .. }) = &self.structure.blocks[block].kind else {
            return false;
        };
        down.at(&Point::at(&self.values_of(block, state), 0.0)) == 1.0
    }
}

fn as_chain(process: &Process) -> Result<Cow<'_, Process>, Obstacle> {
    let process = markov::with_rates(Cow::Borrowed(process))?;
    let odd = process.rules.iter().find(|rule| {
        let is_opaque = |formula: &&crate::solve::formula::Formula| {
            formula.uses(crate::ir::Clock::Time) && !formula.is_substitutable()
        };
        matches!(rule.timing, Timing::At(_)) || rule.timing_formulas().iter().any(is_opaque)
    });
    let odd =
        odd.map(|rule| Obstacle { span: rule.span, reason: "this cannot be joined with other parts in one chain" });
    markov::find_memory(&process).or(odd).map_or(Ok(process), Err)
}
