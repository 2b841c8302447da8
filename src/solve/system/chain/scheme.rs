//! A module with exponential lives and any repairs as a generalised semi-Markov scheme: discrete states, each with the
//! clocks of the repairs that run in it.
//!
//! The transitions are explored in the order of their estimated frequencies. A failure that is rare beside the outages
//! of the module is left out, and its rate is kept for the error.

use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::branches::Branch;
use super::clocked_state::{ClockedState, Delay, Symmetries};
use super::events::{Change, Trigger};
use super::weight::Weight;
use super::{Module, ProcessKind};
use crate::numeric::real::Real;
use crate::solve::Settings;
use crate::solve::system::symmetry::{is_in_fallible_spare, is_struck};
use crate::solve::system::{Health, Logic, Part, ProofTests, Structure, SystemState, Timer};

/// The inverse square of a scale must be finite.
const MIN_SCALE: f64 = 1e-100;

pub struct Scheme {
    pub states: Vec<SchemeState>,
    /// With chances for rates.
    pub start: Vec<Transition>,
    /// The time between the tests.
    pub period: Option<f64>,
    /// The least mean of a repair, and the greatest or else the period.
    pub shortest_repair: f64,
    pub longest_outage: f64,
    /// Whether a part can be lost for good, so that a failure which is left out would have had a lasting effect.
    pub loses_parts: bool,
}

pub struct SchemeState {
    pub clocks: Vec<Delay>,
    pub transitions: Vec<Transition>,
    pub is_down: bool,
    /// The number of repairs and deliveries that are under way or awaited. A state without any is *idle*.
    pub backlog: usize,
    /// How often it is left, as a share of how often the module goes down.
    pub weight: f64,
    /// An estimate of its probability, or that of an outage if that is larger.
    pub scale: f64,
    pub omitted_rate: f64,
}

#[derive(Clone)]
pub struct Transition {
    /// Nothing for the failure that ends an absorbing scheme.
    pub target: Option<usize>,
    /// A chance unless its cause is a rate.
    pub rate: f64,
    pub cause: Cause,
    /// For each clock of the target, the clock of the source that runs on as it. The others start.
    pub continued: Vec<Option<usize>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Rate,
    /// This clock runs out.
    Expiry(usize),
    Test,
}

impl Cause {
    pub fn expired(self) -> Option<usize> {
        if let Self::Expiry(clock) = self { Some(clock) } else { None }
    }
}

struct Exit {
    cause: Cause,
    /// All that happens, in order.
    changes: Vec<Change>,
    /// For a clock or a test, one over the mean wait.
    rate: f64,
    may_be_omitted: bool,
    /// Set once it has been followed.
    outcomes: Option<Vec<Transition>>,
}

struct Node {
    state: ClockedState,
    exits: Vec<Exit>,
    total_rate: f64,
    is_down: bool,
    backlog: usize,
    /// Whether it is idle and has no hidden failure.
    is_at_rest: bool,
    /// How often it is entered along its likeliest path from a state at rest.
    frequency: f64,
}

struct Exploration<'a> {
    module: &'a Module<'a>,
    symmetries: Symmetries,
    /// For each block, the outermost `standby` that holds it.
    standbys: Vec<Option<usize>>,
    longest_outage: f64,
    nodes: Vec<Node>,
    numbers: FxHashMap<ClockedState, usize>,
    /// A frequency, a node and one of its exits.
    open: BinaryHeap<(Real, usize, usize)>,
    /// The frequency of the likeliest kind of outage, counted as lasting as long as the longest.
    outages: f64,
    threshold: f64,
}

/// Whether the lives are exponential, and repairs and plain tests are all else that happens.
fn fits(module: &Module<'_>) -> bool {
    let model = &module.model;
    let is_plain = |part: &Part| {
        module.clock(part.block, Health::Working).is_none_or(|life| life.rate.is_some())
            && part.tests.is_none_or(ProofTests::are_plain)
            && part.renewal_age().is_infinite()
    };
    model.parts.iter().all(is_plain)
        && model.processes.is_empty()
        && model.nodes.iter().all(|node| node.tolerance.is_none())
        && !model.negates()
        && !model.has_cascades()
}

impl Scheme {
    /// The scheme of a structure's root, without failures that have less than `threshold` times the frequency of its
    /// outages. If the structure does not fit, or has more states than `max_states`, the error is the number of states
    /// that were explored in vain.
    pub fn new(
        structure: &Structure,
        is_absorbing: bool,
        threshold: f64,
        max_states: usize,
        settings: &Settings,
    ) -> Result<Self, usize> {
        let outputs = [structure.root()];
        let mut module =
            Module::new(structure, &outputs, &[], is_absorbing, ProcessKind::Scheme, settings).or(Err(0_usize))?;
        module.alike.clear();
        let [shortest_repair, longest_repair] = repair_times(&module).filter(|_| fits(&module)).ok_or(0_usize)?;
        let period = module.period.map(|period| period.value.0);
        let longest_outage = longest_repair.max(period.unwrap_or(0.0));
        let mut exploration = Exploration::new(&module, longest_outage, threshold);
        let start = exploration.run(max_states).ok_or(exploration.nodes.len())?;
        let outages = exploration.outages;
        let states =
            exploration.nodes.into_iter().map(|node| node.into_state(outages, longest_outage, &module)).collect();
        Ok(Self { states, start, period, shortest_repair, longest_outage, loses_parts: loses_parts(&module) })
    }
}

fn repair_times(module: &Module<'_>) -> Option<[f64; 2]> {
    let mean = |repair: &Timer| Some(repair.law.mean().ok()?.value()).filter(|mean| mean.is_normal());
    let means: Vec<f64> = module.model.parts.iter().flat_map(|part| &part.repair).map(mean).collect::<Option<_>>()?;
    Some([means.iter().copied().reduce(f64::min)?, means.iter().copied().reduce(f64::max)?])
}

fn loses_parts(module: &Module<'_>) -> bool {
    let model = &module.model;
    let may_be_lost = |part: &Part| {
        part.repair.is_none()
            && part.probability < 1.0
            && (part.life.is_some() || is_in_fallible_spare(part.block, model) || is_struck(part.block, model))
    };
    model.parts.iter().any(may_be_lost)
}

impl Node {
    fn share(&self) -> f64 {
        if self.is_at_rest { 1.0 } else { (self.frequency / self.total_rate).min(1.0) }
    }

    fn into_state(self, outages: f64, longest_outage: f64, module: &Module<'_>) -> SchemeState {
        let omitted_rate = self.exits.iter().filter(|exit| exit.outcomes.is_none()).map(|exit| exit.rate).sum();
        SchemeState {
            scale: self.share().max(outages * longest_outage).max(MIN_SCALE),
            clocks: self.state.delays(module),
            transitions: self.exits.into_iter().filter_map(|exit| exit.outcomes).flatten().collect(),
            is_down: self.is_down,
            backlog: self.backlog,
            weight: if self.frequency < outages { self.frequency / outages } else { 1.0 },
            omitted_rate,
        }
    }
}

impl<'a> Exploration<'a> {
    fn new(module: &'a Module<'a>, longest_outage: f64, threshold: f64) -> Self {
        let mut standbys = vec![None; module.model.nodes.len()];
        for &place in &module.model.active_groups {
            if module.model.nodes[place].group.is_some_and(|group| matches!(group.logic, Logic::Standby { .. })) {
                module.structure.held_by(&[place]).into_iter().for_each(|block| standbys[block] = Some(place));
            }
        }
        let (symmetries, (nodes, numbers, open)) = (Symmetries::new(module), Default::default());
        Self { module, symmetries, standbys, longest_outage, nodes, numbers, open, outages: 0.0, threshold }
    }

    /// Gives the transitions of the start.
    fn run(&mut self, max_states: usize) -> Option<Vec<Transition>> {
        let (module, mut start) = (self.module, Vec::new());
        let mut branch = Branch::new(module);
        let begin = |branch: &mut Branch<'_>| {
            branch.begin();
            start.push(self.transition(branch, &ClockedState::default(), Cause::Rate)?);
            Some(()).filter(|_| start.len() <= max_states)
        };
        branch.for_each(or_stop(begin)).ok()?;
        let lives = module.clocks.iter().filter_map(|clocks| clocks[0]?.rate);
        let failures = lives.chain(module.model.shocks.iter().map(|shock| shock.rate)).sum::<f64>();
        for Transition { target, rate, .. } in &start {
            target.iter().for_each(|&node| self.enter(node, rate * failures));
        }
        while let Some((Real(frequency), source, number)) = self.open.pop() {
            let exit = &self.nodes[source].exits[number];
            if exit.may_be_omitted && frequency < self.threshold * self.outages {
                continue;
            }
            let scale = if exit.cause == Cause::Rate { exit.rate } else { 1.0 };
            let outcomes = match self.nodes[source].exits[number].outcomes.take() {
                Some(known) => known,
                None => self.follow(source, number, scale, &mut branch).filter(|_| self.nodes.len() <= max_states)?,
            };
            for Transition { target, rate, .. } in &outcomes {
                match *target {
                    Some(target) => self.enter(target, frequency * (rate / scale)),
                    None => self.outages = self.outages.max(frequency * (rate / scale)),
                }
            }
            self.nodes[source].exits[number].outcomes = Some(outcomes);
        }
        Some(start)
    }

    /// Opens the exits of a node if this is the likeliest path to it so far. Any state at rest may hold nearly all the
    /// time.
    fn enter(&mut self, number: usize, frequency: f64) {
        let node = &mut self.nodes[number];
        let frequency = if node.is_at_rest { node.total_rate } else { frequency };
        if frequency <= node.frequency {
            return;
        }
        node.frequency = frequency;
        if node.is_down {
            self.outages = self.outages.max(node.share() / self.longest_outage);
        }
        let exits =
            node.exits.iter().enumerate().map(|(exit, own)| (own, frequency * own.rate / node.total_rate, exit));
        let wanted =
            exits.filter(|&(own, frequency, _)| !own.may_be_omitted || frequency >= self.threshold * self.outages);
        self.open.extend(wanted.map(|(_, frequency, exit)| (frequency.into(), number, exit)));
    }

    fn follow(&mut self, source: usize, exit: usize, scale: f64, branch: &mut Branch<'_>) -> Option<Vec<Transition>> {
        let (module, before, mut outcomes) = (self.module, self.nodes[source].state.clone(), Vec::new());
        let run = |branch: &mut Branch<'_>| {
            before.chain.restore(branch, module);
            branch.state = before.chain.clone();
            let Exit { cause, ref changes, .. } = self.nodes[source].exits[exit];
            changes.iter().for_each(|change| change.apply(branch));
            let transition = self.transition(branch, &before, cause)?;
            outcomes.push(Transition { rate: transition.rate * scale, ..transition });
            Some(())
        };
        branch.for_each(or_stop(run)).ok()?;
        Some(outcomes)
    }

    /// The transition that a branch has made, with its chance for a rate.
    fn transition(&mut self, branch: &mut Branch<'_>, before: &ClockedState, cause: Cause) -> Option<Transition> {
        let (module, rate) = (self.module, branch.weight.at_start());
        if module.is_final && branch.system.is_root_down() {
            return Some(Transition { target: None, rate, cause, continued: Vec::new() });
        }
        let mut chain = std::mem::take(&mut branch.state);
        chain.record(&branch.system, module);
        let (state, continued) = before.successor(chain, cause.expired(), &self.symmetries, module);
        let target = match self.numbers.get(&state) {
            Some(&known) => known,
            None => {
                state.chain.restore(branch, module);
                self.nodes.push(self.node(state.clone(), &branch.system)?);
                self.numbers.insert(state, self.nodes.len() - 1);
                self.nodes.len() - 1
            }
        };
        Some(Transition { target: Some(target), rate, cause, continued })
    }

    fn node(&self, state: ClockedState, system: &SystemState) -> Option<Node> {
        let (module, parts) = (self.module, &self.module.model.parts);
        let is_pending = |part: &&Part| !matches!(system.health(part.block), Health::Working | Health::Failed);
        let pending = || parts.iter().filter(is_pending);
        let hidden = pending().filter(|part| system.health(part.block) == Health::Hidden).count();
        let backlog = pending().count() - hidden + state.chain.on_order.iter().sum::<usize>();
        let is_at_rest = backlog + hidden == 0;
        // However rarely a `standby` calls on a spare, that may then run for very long. So its own failures all count.
        let is_own = |part: usize| {
            let standby = self.standbys[parts[part].block];
            standby.is_some() && pending().all(|other| self.standbys[other.block] == standby)
        };
        let mut exits = Vec::new();
        for event in module.events(&state.chain, system).ok()? {
            let (cause, rate) = match event.trigger {
                Trigger::Rate(Weight::Constant(rate)) => (Cause::Rate, rate),
                Trigger::Test(period) => (Cause::Test, 2.0 / period),
                _ => return None,
            };
            let may_be_omitted = match event.change {
                Change::Failure(part) => !is_at_rest && !is_own(part),
                Change::Shock(_) => !is_at_rest,
                _ => false,
            };
            exits.extend((rate > 0.0).then(|| Exit {
                cause,
                changes: vec![event.change],
                rate,
                may_be_omitted,
                outcomes: None,
            }));
        }
        for (clock, delay) in state.delays(module).into_iter().enumerate() {
            let (cause, changes) =
                (Cause::Expiry(clock), state.parts_due(clock, module).into_iter().map(Change::Repair).collect());
            exits.push(Exit { cause, changes, rate: delay.mean.recip(), may_be_omitted: false, outcomes: None });
        }
        let total_rate: f64 = exits.iter().map(|exit| exit.rate).sum();
        let is_down = system.is_root_down();
        (total_rate.is_normal() || is_at_rest && exits.is_empty()).then_some(Node {
            state,
            exits,
            total_rate,
            is_down,
            backlog,
            is_at_rest,
            frequency: -1.0,
        })
    }
}

fn or_stop<'a>(mut run: impl FnMut(&mut Branch<'a>) -> Option<()>) -> impl FnMut(&mut Branch<'a>) -> Result<(), ()> {
    move |branch| run(branch).ok_or(())
}
