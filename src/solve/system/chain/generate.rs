//! Walks the states of an island, and writes them down as a process.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::events::{Event, Trigger};
use super::state::{Health, Reading, Role, Slot, State};
use super::{Layout, PATTERN, Stop, Timekeeping};
use crate::solve::formula::{Builder, Formula, Instruction};
use crate::solve::system::{Logic, value_or};
use crate::solve::{BoundOutcome, BoundRule, Process, Timing, Variable};
use crate::source::wording::count;
use crate::source::{Diagnostic, Span};

const MAX_STATES: usize = 300_000;
const MAX_RULES: usize = 3_000_000;
/// States times blocks, which is what the walk holds in memory.
const MAX_SLOTS: usize = 20_000_000;

struct Walk<'a> {
    layout: &'a Layout<'a>,
    span: Span,
    states: Vec<State>,
    numbers: FxHashMap<State, usize>,
    /// For each state, its pattern, and the updates that lead to it.
    arrivals: Vec<(i64, Vec<(usize, Formula)>)>,
    rules: Vec<BoundRule>,
}

pub fn generate(layout: &Layout<'_>) -> Result<Process, Stop> {
    let top = &layout.structure.blocks[layout.outputs[0]];
    let (states, numbers, arrivals, rules) = Default::default();
    let mut walk = Walk { layout, span: top.span, states, numbers, arrivals, rules };
    let mut start: BTreeMap<usize, f64> = BTreeMap::new();
    for (probability, state) in walk.starts()? {
        *start.entry(walk.number(state, None)?).or_default() += probability;
    }
    let mut next = 0;
    while next < walk.states.len() {
        walk.leave(next)?;
        next += 1;
    }
    let names = (1..=next).map(|number| number.to_string()).collect();
    let state = Variable { name: "state".to_owned(), lowest: 0, highest: next as i64 - 1, states: names };
    let outputs =
        Variable { name: String::new(), lowest: 0, highest: (1 << layout.outputs.len()) - 1, states: Vec::new() };
    let mut down = Builder::default();
    let (pattern, zero) = (down.add(Instruction::Variable(PATTERN)), down.constant(0.0));
    let is_down = down.binary(crate::numeric::Binary::Less, zero, pattern);
    Ok(Process {
        name: top.name.clone(),
        span: top.span,
        variables: vec![state, outputs],
        start: start
            .into_iter()
            .map(|(state, chance)| (vec![state as i64, walk.arrivals[state].0], chance.into()))
            .collect(),
        down: Some(down.finish(is_down, top.span)),
        rules: walk.rules,
        discrete: false,
    })
}

impl Walk<'_> {
    fn check_size(&self, states: usize) -> Result<(), Stop> {
        let most = MAX_STATES.min(self.layout.settings.max_states).min(MAX_SLOTS / self.layout.structure.blocks.len());
        if states <= most && self.rules.len() <= MAX_RULES {
            return Ok(());
        }
        let message = format!("the parts that depend on each other here have more than {} states", count(states - 1));
        Err(Diagnostic::limit(self.span, message).refusal().into())
    }

    fn starts(&self) -> Result<Vec<(f64, State)>, Stop> {
        let layout = self.layout;
        let blocks = &layout.structure.blocks;
        let mut new = State { slots: vec![Slot::default(); blocks.len()], ..State::default() };
        for (place, block) in blocks.iter().enumerate() {
            layout.start_clock(&mut new, place, Health::Working);
            if let Some(&Logic::Standby { need, .. }) = block.group().map(|group| &group.logic) {
                block.members()[..need].iter().for_each(|&member| new.slots[member].role = Role::Running);
            }
        }
        let mut starts = vec![(1.0, new)];
        for (_, process) in &layout.processes {
            let with = |(chance, state): &(f64, State), (values, own): &(Vec<i64>, crate::solve::Real)| {
                (chance * own.0, State { values: [&state.values[..], values].concat(), ..state.clone() })
            };
            starts = starts.iter().flat_map(|start| process.start.iter().map(move |own| with(start, own))).collect();
            self.check_size(starts.len())?;
        }
        for (part, settings) in blocks.iter().enumerate().filter_map(|(place, block)| Some((place, block.component()?)))
        {
            let probability = value_or(&settings.probability, 0.0);
            let mut failed = if probability > 0.0 { starts.clone() } else { continue };
            failed.iter_mut().for_each(|(chance, state)| {
                *chance *= probability;
                layout.fail(state, part);
            });
            starts.iter_mut().for_each(|(chance, _)| *chance *= 1.0 - probability);
            starts.extend(failed);
            starts.retain(|&(chance, _)| chance > 0.0);
            self.check_size(starts.len())?;
        }
        let none_down = vec![false; blocks.len()];
        let switched = starts.into_iter().flat_map(|(chance, state)| {
            layout
                .switch_over(state, &none_down)
                .into_iter()
                .map(move |(weight, state)| (chance * weight.at_start(), state))
        });
        Ok(switched.filter(|&(chance, _)| chance > 0.0).collect())
    }

    /// The number of a state that is entered from one with these speeds, or at the start.
    fn number(&mut self, mut state: State, speeds: Option<&[f64]>) -> Result<usize, Stop> {
        let layout = self.layout;
        let down = layout.down(&state);
        let pattern = layout.outputs.iter().fold(0, |pattern, &output| 2 * pattern + i64::from(down[output]));
        if layout.only_fails {
            layout.forget_the_needless(&mut state, &down);
        }
        let clocks = state.slots.iter_mut().filter(|slot| slot.reading != Reading::None);
        state.is_start = speeds.is_none() && layout.timekeeping == Timekeeping::ByStay;
        match speeds {
            Some(before) => {
                let now = layout.speeds(&state, &down);
                layout.wind_clocks(&mut state, before, &now);
            }
            None => state.is_start &= clocks.map(|slot| slot.reading = Reading::Steady).count() > 0,
        }
        layout.sort_the_alike(&mut state);
        if layout.is_final && pattern == 1 {
            state = State::default();
        }
        if let Some(&known) = self.numbers.get(&state) {
            return Ok(known);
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

    fn leave(&mut self, source: usize) -> Result<(), Stop> {
        let (layout, state) = (self.layout, self.states[source].clone());
        if state.slots.is_empty() {
            return Ok(());
        }
        let down = layout.down(&state);
        let speeds = layout.speeds(&state, &down);
        for Event { trigger, results, span } in layout.events(&state, &speeds)? {
            let mut outcomes = Vec::new();
            for (chance, result) in results {
                for (weight, next) in layout.switch_over(result, &down) {
                    let target = self.number(next, Some(&speeds))?;
                    let probability = chance.times(&weight).formula(span);
                    outcomes.push(BoundOutcome { probability, updates: self.arrivals[target].1.clone() });
                }
            }
            let timing = match trigger {
                Trigger::Rate(rate) => Timing::Rate(rate.formula(span)),
                Trigger::After(delay) => Timing::After(delay),
                Trigger::Test(period) => Timing::At(period.value),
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
