//! The rules of one process, indexed so that an event looks only at those that it can affect.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::RwLock;

use rustc_hash::FxHashMap;

use super::ClockKind;
use crate::ir::{Clock, quantities};
use crate::numeric::distribution::Distribution;
use crate::solve::formula::{Formula, Point};
use crate::solve::{BoundDistribution, BoundRule, Process, Real, Solved, Timing};

/// Tables beyond this many are made afresh each time.
const MAX_TABLES: usize = 10_000;

pub struct CompiledProcess<'a> {
    pub process: &'a Process,
    pub block: usize,
    /// Where its variables stand among those of all processes.
    pub values: Range<usize>,
    /// The clocks of its rules, without those of phases and steps.
    pub clocks: Range<usize>,
    /// One for each rule.
    pub entries: Vec<CompiledRule>,
    /// One for each variable.
    pub slots: Vec<CompiledVariable>,
    /// The rules that have a condition in place of a named state.
    pub conditional: Vec<usize>,
    pub phases: Vec<Phase>,
    pub step_clock: Option<usize>,
    /// By the rule, and the values of the variables that it reads.
    tables: RwLock<FxHashMap<(usize, Vec<Real>), Distribution>>,
}

#[derive(Default)]
pub struct CompiledRule {
    /// The exits of different named states share clocks, as only one state holds at a time.
    pub clock: usize,
    /// The variables that its timing reads.
    pub reads: Vec<usize>,
    /// Whether its timing reads the mission time, the sojourn and the time of entry.
    pub uses: [bool; 3],
    /// Its delay, if that is always the same.
    pub delay: Option<Distribution>,
    /// The chances of its outcomes, if they are always the same.
    pub chances: Option<Vec<f64>>,
}

#[derive(Default)]
pub struct CompiledVariable {
    /// For each named state, the rules that leave it, but for `at` transitions.
    pub exits: Vec<Vec<usize>>,
    pub clocks: Range<usize>,
    /// The conditional rules that read it.
    pub readers: Vec<usize>,
}

/// An `at` transition, which may have a rule for each of several states.
pub struct Phase {
    pub time: f64,
    pub clock: usize,
    pub rules: Vec<usize>,
}

impl CompiledRule {
    /// Whether its rate runs a different course in every stay.
    pub fn needs_own_table(&self) -> bool {
        self.uses.iter().filter(|&&used| used).count() > 1
    }

    fn new(rule: &BoundRule) -> Self {
        let formulas = match &rule.timing {
            Timing::Rate(rate) => vec![rate],
            Timing::After(delay) => delay.formulas(),
            Timing::At(_) | Timing::Step => Vec::new(),
        };
        let mut reads: Vec<usize> = formulas.iter().flat_map(|formula| formula.variables()).collect();
        reads.sort_unstable();
        reads.dedup();
        let uses = [Clock::Time, Clock::Sojourn, Clock::Entered]
            .map(|clock| formulas.iter().any(|formula| formula.uses(clock)));
        // A mistake in either is one only if the rule comes to be used, and is found again then.
        let delay = match &rule.timing {
            Timing::After(delay) if delay.is_fixed() => delay.at(&Point::ANYWHERE).ok(),
            _ => None,
        };
        let are_constant = rule.outcomes.iter().all(|outcome| outcome.probability.as_constant().is_some());
        let chances = are_constant.then(|| rule.branching(&Point::ANYWHERE).ok()).flatten();
        Self { clock: 0, reads, uses, delay, chances }
    }
}

impl<'a> CompiledProcess<'a> {
    /// Takes the places of its block, of itself among the processes and of its first variable; adds its clocks.
    pub fn new(process: &'a Process, [block, number, first_value]: [usize; 3], clocks: &mut Vec<ClockKind>) -> Self {
        let slot = |states: usize| CompiledVariable { exits: vec![Vec::new(); states], ..CompiledVariable::default() };
        let mut compiled = Self {
            process,
            block,
            values: first_value..first_value + process.variables.len(),
            clocks: clocks.len()..clocks.len(),
            entries: process.rules.iter().map(CompiledRule::new).collect(),
            slots: process.variables.iter().map(|variable| slot(variable.states.len())).collect(),
            conditional: Vec::new(),
            phases: Vec::new(),
            step_clock: None,
            tables: RwLock::default(),
        };
        process.rules.iter().enumerate().for_each(|(position, rule)| compiled.index(position, rule));
        compiled.number_clocks();
        clocks.resize(compiled.clocks.end, ClockKind::Rule(number));
        for (position, phase) in compiled.phases.iter_mut().enumerate() {
            phase.clock = clocks.len();
            clocks.push(ClockKind::Phase(number, position));
        }
        compiled.step_clock = process.discrete.then_some(clocks.len());
        clocks.extend(compiled.step_clock.map(|_| ClockKind::Step(number)));
        compiled
    }

    fn index(&mut self, position: usize, rule: &BoundRule) {
        if let Timing::At(time) = rule.timing {
            let is_same =
                |phase: &&mut Phase| phase.time == time.0 && self.process.rules[phase.rules[0]].event == rule.event;
            match self.phases.last_mut().filter(is_same) {
                Some(phase) => phase.rules.push(position),
                None => self.phases.push(Phase { time: time.0, clock: 0, rules: vec![position] }),
            }
        }
        match rule.source {
            Some(_) if matches!(rule.timing, Timing::At(_)) => {}
            Some((slot, state)) => self.slots[slot].exits[state as usize].push(position),
            None => {
                self.conditional.push(position);
                let mut read = rule.guard.as_ref().map_or(Vec::new(), Formula::variables);
                read.extend(&self.entries[position].reads);
                read.sort_unstable();
                read.dedup();
                read.into_iter().for_each(|slot| self.slots[slot].readers.push(position));
            }
        }
    }

    fn number_clocks(&mut self) {
        for slot in &mut self.slots {
            let first = self.clocks.end;
            self.clocks.end += slot.exits.iter().map(Vec::len).max().unwrap_or(0);
            slot.clocks = first..self.clocks.end;
            for exits in &slot.exits {
                exits.iter().zip(first..).for_each(|(&rule, clock)| self.entries[rule].clock = clock);
            }
        }
        for &rule in &self.conditional {
            self.entries[rule].clock = self.clocks.end;
            self.clocks.end += 1;
        }
    }

    #[inline]
    pub fn is_enabled(&self, rule: usize, state: &[f64]) -> Solved<bool> {
        self.process.enables(&self.process.rules[rule], state)
    }

    /// The rules that may be enabled in a state, without the `at` transitions of named states.
    pub fn candidates<'s>(&'s self, state: &'s [f64]) -> impl Iterator<Item = usize> + 's {
        let exits = self.slots.iter().zip(state).filter_map(|(slot, &value)| slot.exits.get(value as usize));
        exits.flatten().chain(&self.conditional).copied()
    }

    pub fn outcome_chances(&self, rule: usize, point: &Point<'_>) -> Solved<Cow<'_, [f64]>> {
        match &self.entries[rule].chances {
            Some(chances) => Ok(Cow::Borrowed(chances)),
            None => (self.process.rules[rule].branching(point).map(Cow::Owned))
                .map_err(|mistake| self.process.in_state(mistake, point.state)),
        }
    }

    /// The chances of rules of which exactly one is taken. They are all zero if none can be.
    pub fn chances_among(&self, rules: &[usize], point: &Point<'_>) -> Solved<Vec<f64>> {
        let chance = |&rule: &usize| match &self.process.rules[rule].chance {
            Some(chance) => quantities::probability(chance.at(point), chance.span),
            None => Ok(0.0),
        };
        let mut chances = rules
            .iter()
            .map(chance)
            .collect::<Solved<Vec<f64>>>()
            .map_err(|mistake| self.process.in_state(mistake, point.state))?;
        let sum: f64 = chances.iter().sum();
        if sum != 1.0 && sum != 0.0 {
            if (sum - 1.0).abs() > quantities::SUM_TOLERANCE {
                quantities::total_chance(sum, &self.process.describe(point.state), self.process.rules[rules[0]].span)?;
            }
            chances.iter_mut().for_each(|chance| *chance /= sum);
        }
        Ok(chances)
    }

    /// The distribution of a rule's delay, when its clock starts at a point.
    pub fn delay(&self, rule: usize, law: &BoundDistribution, point: &Point<'_>) -> Solved<Cow<'_, Distribution>> {
        let entry = &self.entries[rule];
        let make = || law.at(point).map_err(|mistake| self.process.in_state(mistake, point.state));
        match &entry.delay {
            Some(fixed) => Ok(Cow::Borrowed(fixed)),
            None if !entry.uses.contains(&true) && law.uses(Clock::Age) => {
                self.table(rule, point.state, make).map(Cow::Owned)
            }
            None => make().map(Cow::Owned),
        }
    }

    /// A hazard that is tabulated once for all the states that agree on what the rule reads.
    pub fn table(
        &self,
        rule: usize,
        state: &[f64],
        make: impl FnOnce() -> Solved<Distribution>,
    ) -> Solved<Distribution> {
        const SAFE: &str = "no thread panics while it holds the tables";
        let key = (rule, self.entries[rule].reads.iter().map(|&slot| state[slot].into()).collect());
        if let Some(known) = self.tables.read().expect(SAFE).get(&key) {
            return Ok(known.clone());
        }
        let (made, mut tables) = (make()?, self.tables.write().expect(SAFE));
        Ok(if tables.len() < MAX_TABLES { tables.entry(key).or_insert(made).clone() } else { made })
    }
}
