//! Breadth-first exploration of the states of a dynamic module, written down as a process.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::branches::Branch;
use super::events::{Event, MAX_ERROR_OF_MEAN, Trigger};
use super::insensitivity::{self, Flow};
use super::state::{Age, ChainState, Slot};
use super::weight::Weight;
use super::{Generated, Module, PATTERN, ProcessKind, SameLongRun, Stop, long_run};
use crate::solve::formula::{Builder, Formula, Instruction, Point};
use crate::solve::system::prepare::has_atom;
use crate::solve::system::{Health, SystemState};
use crate::solve::{BoundOutcome, BoundRule, Obstacle, Process, Real, Timing, Variable};
use crate::source::wording::count;
use crate::source::{Diagnostic, Span};

/// A generated rule takes some hundred bytes, so these keep a module near a gigabyte. A larger one is simulated.
const MAX_STATES: usize = 300_000;
const MAX_RULES: usize = 3_000_000;
/// States times blocks, which is what the exploration holds in memory.
const MAX_SLOTS: usize = 20_000_000;
/// A larger Markov regenerative process is more quickly simulated.
const MAX_REGENERATIVE_STATES: usize = 2000;
/// Whether only means matter shows when the whole chain is built, so a larger one would often be built in vain.
const MAX_INSENSITIVE_STATES: usize = 1000;

struct Exploration<'a> {
    module: &'a Module<'a>,
    span: Span,
    states: Vec<ChainState>,
    numbers: FxHashMap<ChainState, usize>,
    /// For each state, its pattern, and the updates that lead to it.
    arrivals: Vec<(i64, Vec<(usize, Formula)>)>,
    rules: Vec<BoundRule>,
    /// The values of the observations in each class of states, and the number of each class.
    classes: Vec<Vec<f64>>,
    class_numbers: FxHashMap<Vec<Real>, usize>,
    /// Kept only where local balance must be checked.
    flows: Vec<Flow>,
}

pub fn generate(module: &Module<'_>) -> Result<Generated, Stop> {
    let top = &module.structure.blocks[module.outputs[0]];
    let (states, numbers, arrivals, rules, classes, class_numbers, flows) = Default::default();
    let mut exploration =
        Exploration { module, span: top.span, states, numbers, arrivals, rules, classes, class_numbers, flows };
    module.first_classes().into_iter().for_each(|values| _ = exploration.class_of(values));
    exploration.check_size(module.min_states())?;
    let (mut branch, mut next) = (Branch::new(module), 0);
    let start = exploration.start(&mut branch)?;
    while next < exploration.states.len() {
        exploration.leave(next, &mut branch)?;
        next += 1;
    }
    let names = (1..=next).map(|number| number.to_string()).collect();
    let state = Variable { name: "state".to_owned(), lowest: 0, highest: next as i64 - 1, states: names };
    let classes = std::mem::take(&mut exploration.classes);
    let patterns = if classes.is_empty() { 1 << module.outputs.len() } else { classes.len() as i64 };
    let outputs = Variable { name: String::new(), lowest: 0, highest: patterns - 1, states: Vec::new() };
    let mut down = Builder::default();
    let (pattern, zero) = (down.add(Instruction::Variable(PATTERN)), down.constant(0.0));
    let is_down = down.binary(crate::numeric::Binary::Less, zero, pattern);
    let mut process = Process {
        name: top.name.clone(),
        span: top.span,
        variables: vec![state, outputs],
        start: start
            .into_iter()
            .map(|(state, chance)| (vec![state as i64, exploration.arrivals[state].0], chance.into()))
            .collect(),
        down: Some(down.finish(is_down, top.span)),
        rules: exploration.rules,
        discrete: false,
    };
    if module.kind == ProcessKind::Insensitive {
        let error = insensitivity::error_if_balanced(next, &exploration.flows).ok_or(depends_on_shape(top.span))?;
        let relative_error = error + MAX_ERROR_OF_MEAN * module.model.parts.len() as f64;
        return Ok(Generated {
            process,
            same_long_run: Some(SameLongRun { relative_error, is_insensitive: true }),
            classes,
        });
    } else if module.kind != ProcessKind::Regenerative {
        return Ok(Generated { process, same_long_run: None, classes });
    }
    let continues = |state: &ChainState| state.slots.iter().any(|slot| slot.age == Age::Unknown);
    let continues: Vec<bool> = exploration.states.iter().map(continues).collect();
    let relative_error =
        long_run::replace_delays(&mut process, &continues, module.settings).ok_or(not_regenerative(top.span))?;
    Ok(Generated { process, same_long_run: Some(SameLongRun { relative_error, is_insensitive: false }), classes })
}

fn not_regenerative(span: Span) -> Obstacle {
    Obstacle { span, reason: "this is no Markov regenerative process that can be solved" }
}

fn depends_on_shape(span: Span) -> Obstacle {
    Obstacle { span, reason: "the long run of this depends on more than the means of its distributions" }
}

impl Exploration<'_> {
    fn check_size(&self, states: usize) -> Result<(), Stop> {
        let most = match self.module.kind {
            ProcessKind::Regenerative => MAX_REGENERATIVE_STATES,
            ProcessKind::Insensitive => MAX_INSENSITIVE_STATES,
            ProcessKind::Markov | ProcessKind::SemiMarkov | ProcessKind::Scheme => MAX_STATES,
        };
        let most = most.min(self.module.settings.max_states).min(MAX_SLOTS / self.module.structure.blocks.len());
        if states <= most && self.rules.len() <= MAX_RULES {
            return Ok(());
        }
        let message = format!(
            "the parts that depend on each other here have more than {} states",
            count(states.min(most + 1) - 1)
        );
        Err(Stop::Unsolved(Diagnostic::limit(self.span, message).into_refusal()))
    }

    fn class_of(&mut self, values: Vec<f64>) -> usize {
        *self.class_numbers.entry(values.iter().map(|&value| value.into()).collect()).or_insert_with(|| {
            self.classes.push(values);
            self.classes.len() - 1
        })
    }

    /// The chance of starting in each state.
    fn start(&mut self, branch: &mut Branch<'_>) -> Result<BTreeMap<usize, f64>, Stop> {
        let (mut start, mut branches) = (BTreeMap::new(), 0);
        branch.for_each(|branch| {
            branch.begin();
            branches += 1;
            if branch.weight.at_start() > 0.0 {
                *start.entry(self.number(branch, None)?).or_default() += branch.weight.at_start();
            }
            self.check_size(branches)
        })?;
        Ok(start)
    }

    /// The number of the state in which a branch ends. It began in the state `before`, or at the start.
    fn number(&mut self, branch: &mut Branch<'_>, before: Option<&SystemState>) -> Result<usize, Stop> {
        let (module, system, mut state) = (self.module, &branch.system, std::mem::take(&mut branch.state));
        let pattern = match module.observations {
            [] => module.outputs.iter().fold(0, |pattern, &output| 2 * pattern + i64::from(system.is_down(output))),
            _ => self.class_of(module.observe(&state, system)) as i64,
        };
        state.record(system, module);
        if module.only_fails {
            module.lump_irrelevant(&mut state, system);
        }
        let clocks = state.slots.iter_mut().filter(|slot| slot.age != Age::None);
        state.is_start = before.is_none() && module.kind == ProcessKind::SemiMarkov;
        match before {
            _ if module.kind == ProcessKind::Insensitive => clocks.for_each(|slot| slot.age = Age::Unknown),
            Some(before) => module.update_ages(&mut state, before, system),
            None if module.kind == ProcessKind::Regenerative => clocks.for_each(|slot| slot.age = Age::SinceEntry),
            None => state.is_start &= clocks.map(|slot| slot.age = Age::SinceStart).count() > 0,
        }
        module.lump_symmetric(&mut state);
        if module.is_final && pattern == 1 {
            state = ChainState::default();
        }
        if let Some(&known) = self.numbers.get(&state) {
            return Ok(known);
        }
        if module.kind == ProcessKind::SemiMarkov && state.slots.iter().any(|slot| slot.age == Age::Unknown) {
            // A clock of unknown age is refused now, and not after all the states before it have been explored.
            module.events(&state, system)?;
        }
        let number = self.states.len();
        self.check_size(number + 1)?;
        let updates = [(0, number as f64), (PATTERN, pattern as f64)]
            .map(|(slot, value)| (slot, Formula::constant(value, self.span)));
        self.arrivals.push((pattern, updates.to_vec()));
        self.numbers.insert(state.clone(), number);
        self.states.push(state);
        Ok(number)
    }

    /// At most one clock with memory runs, and none is paused. A fixed life could keep in step with other modules.
    fn may_regenerate(&self, state: &ChainState, system: &SystemState) -> bool {
        let mut running = 0;
        for (block, slot) in state.slots.iter().enumerate().filter(|(_, slot)| slot.age != Age::None) {
            let is_life = slot.health == Health::Working;
            let is_paused = is_life && system.speed(block) == 0.0;
            let is_fixed = is_life && self.module.clock(block, slot.health).is_some_and(|life| has_atom(life.law));
            if is_fixed || is_paused && slot.age != Age::SinceEntry {
                return false;
            }
            running += usize::from(!is_paused);
        }
        running <= 1 && self.module.period.is_none()
    }

    /// A life must be able to end at any age, or parts could keep in step. A part that waits for a crew or a spare must
    /// have no repair with memory, which would start by another part's event.
    fn may_be_insensitive(&self, state: &ChainState) -> bool {
        let fits = |(block, slot): (usize, &Slot)| match slot.health {
            Health::Working if slot.age != Age::None => self.module.clock(block, slot.health).is_some_and(|life| {
                life.law.at(&Point::ANYWHERE).is_ok_and(|law| !law.has_atoms() && law.support() == (0.0, f64::INFINITY))
            }),
            Health::Waiting | Health::AwaitingSpare => {
                self.module.clock(block, Health::InRepair).is_none_or(|repair| repair.rate.is_some())
            }
            _ => true,
        };
        self.module.period.is_none() && state.slots.iter().enumerate().all(fits)
    }

    /// The rate of the branch that has just been run, and the one clock with memory that it has started.
    fn flow_of(&self, branch: &Branch<'_>, trigger: &Trigger) -> Result<(f64, Option<usize>), Obstacle> {
        let mut started = (0..branch.state.slots.len()).filter(|&block| branch.state.slots[block].age == Age::Starting);
        let runs = |block: usize| branch.system.health(block) != Health::Working || branch.system.speed(block) > 0.0;
        match (trigger, &branch.weight, started.next(), started.next()) {
            (Trigger::Rate(Weight::Constant(rate)), Weight::Constant(chance), first, None)
                if first.is_none_or(runs) =>
            {
                Ok((rate * chance, first))
            }
            _ => Err(depends_on_shape(self.span)),
        }
    }

    fn leave(&mut self, source: usize, branch: &mut Branch<'_>) -> Result<(), Stop> {
        let (module, state) = (self.module, self.states[source].clone());
        if state.slots.is_empty() {
            return Ok(());
        }
        state.restore(branch, module);
        let system = branch.system.clone();
        if module.kind == ProcessKind::Regenerative && !self.may_regenerate(&state, &system) {
            return Err(not_regenerative(self.span).into());
        } else if module.kind == ProcessKind::Insensitive && !self.may_be_insensitive(&state) {
            return Err(depends_on_shape(self.span).into());
        }
        for Event { trigger, change, span } in module.events(&state, &system)? {
            let mut outcomes = Vec::new();
            branch.for_each(|branch| {
                branch.system.copy_from(&system);
                branch.state = state.clone();
                change.apply(branch);
                let flow =
                    (module.kind == ProcessKind::Insensitive).then(|| self.flow_of(branch, &trigger)).transpose()?;
                let target = self.number(branch, Some(&system))?;
                let ends = change.timed_block(module).filter(|&block| state.slots[block].age != Age::None);
                self.flows.extend(flow.map(|(rate, starts)| Flow { source, target, rate, ends, starts }));
                outcomes.push(BoundOutcome {
                    probability: branch.weight.formula(span),
                    updates: self.arrivals[target].1.clone(),
                });
                Ok::<(), Stop>(())
            })?;
            let timing = match trigger {
                Trigger::Rate(rate) => Timing::Rate(rate.formula(span)),
                Trigger::After(delay) => Timing::After(delay),
                Trigger::Test(first) => Timing::At(first.into()),
            };
            let (event, source) = (self.rules.len(), Some((0, source as i64)));
            self.rules.push(BoundRule {
                span,
                event,
                source,
                guard: None,
                chance: None,
                timing,
                outcomes,
                outcomes_span: span,
            });
        }
        self.check_size(self.states.len())
    }
}
