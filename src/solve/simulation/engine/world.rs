//! The state of one history, and the step from one event to the next.

use std::collections::{BTreeSet, VecDeque};

use super::blueprint::{Blueprint, Leaf, Owner, Timer};
use super::dice::Dice;
use super::groups::Standing;
use super::parts::{Condition, Health};
use super::queue::Queue;
use super::rules::Armed;
use crate::solve::hazard_fault;
use crate::solve::structure::BlockKind;
use crate::source::{Diagnostic, Span};

const MAX_EVENTS_AT_ONCE: u32 = 1_000_000;
/// Of the present time; a delay of this length is still right to a thousandth.
const SHORTEST_SHARE: f64 = 1e-13;

/// Times that differ only by rounding are one instant, so that three tests 0.1 h apart have happened at 0.3 h.
#[inline]
pub fn just_after(time: f64) -> f64 {
    time * (1.0 + 8.0 * f64::EPSILON)
}

/// How the time of an event comes about.
#[derive(Clone, Copy, PartialEq)]
pub enum Onset {
    /// By a hazard.
    Smooth,
    /// A fixed time after something that came by a hazard, at this time.
    After(f64),
    /// By fixed times alone.
    Exact,
}

#[derive(Clone)]
pub struct World<'a> {
    pub blueprint: &'a Blueprint<'a>,
    pub now: f64,
    /// That of the first event of the present instant.
    pub onset: Onset,
    pub(super) queue: Queue,
    pub(super) onsets: Vec<Onset>,
    /// What rounding has taken from the time of each clock that fixed times alone have set, and from `now`.
    residues: Vec<f64>,
    residue: f64,
    pub(super) blocks: Vec<Standing>,
    pub(super) parts: Vec<Condition>,
    /// For each crew, how many are at work and who waits.
    pub(super) crews: Vec<(usize, VecDeque<usize>)>,
    /// The ruling groups that have yet to respond to the present event.
    pub(super) unsettled: BTreeSet<usize>,
    /// The variables of all processes, and when each named state was entered.
    pub(super) values: Vec<f64>,
    pub(super) entered: Vec<f64>,
    /// For each process, since when it has stood still.
    pub(super) pauses: Vec<Option<f64>>,
    /// For the clocks of rules; indexed like all clocks, but empty without processes.
    pub(super) armed: Vec<Armed<'a>>,
    pub(super) new_values: Vec<(usize, f64)>,
    /// Counts the events of this history.
    pub(super) events: u64,
    events_at_once: u32,
    negates: bool,
}

impl<'a> World<'a> {
    /// It must be started before use.
    pub fn new(blueprint: &'a Blueprint<'a>) -> Self {
        let (clocks, books) = (blueprint.clocks.len(), &blueprint.processes);
        let variables = books.last().map_or(0, |book| book.values.end);
        Self {
            blueprint,
            now: 0.0,
            onset: Onset::Exact,
            queue: Queue::new(clocks),
            onsets: vec![Onset::Smooth; clocks],
            residues: vec![0.0; clocks],
            residue: 0.0,
            blocks: vec![Standing::default(); blueprint.nodes.len()],
            parts: vec![Condition::default(); blueprint.parts.len()],
            crews: vec![Default::default(); blueprint.crews.len()],
            unsettled: BTreeSet::new(),
            values: vec![0.0; variables],
            entered: vec![0.0; variables],
            pauses: vec![None; books.len()],
            armed: vec![Armed::default(); books.last().map_or(0, |book| book.clocks.end)],
            new_values: Vec::new(),
            events: 0,
            events_at_once: 0,
            negates: blueprint.negates(),
        }
    }

    /// Begins a new history. `is_failed` says whether a part that may be failed from the start is.
    pub fn start(&mut self, dice: &mut Dice, mut is_failed: impl FnMut(usize, &mut Dice) -> bool) {
        let blueprint = self.blueprint;
        (self.now, self.onset, self.events, self.events_at_once) = (0.0, Onset::Exact, 0, 0);
        dice.work += 1 + blueprint.clocks.len() as u64 / 2 + blueprint.nodes.len() as u64 / 8;
        self.queue.clear();
        self.residue = 0.0;
        for (busy, waiting) in &mut self.crews {
            *busy = 0;
            waiting.clear();
        }
        self.start_groups();
        for (part, settings) in blueprint.parts.iter().enumerate() {
            self.parts[part] = Condition::new(settings.age);
            if settings.probability > 0.0 && is_failed(part, dice) {
                self.fail_part(part, dice);
            } else {
                self.begin_run(part, dice);
            }
        }
        (0..blueprint.processes.len()).for_each(|process| self.start_process(process, dice));
        (0..blueprint.shocks.len()).for_each(|shock| self.await_shock(shock, dice));
        self.settle(dice);
    }

    pub fn start_naturally(&mut self, dice: &mut Dice) {
        let parts = &self.blueprint.parts;
        self.start(dice, |part, dice| dice.branch(&[parts[part].probability, 1.0 - parts[part].probability]) == 0);
    }

    #[inline]
    pub fn is_down(&self) -> bool {
        self.blocks[self.blocks.len() - 1].is_down
    }

    pub fn is_block_down(&self, block: usize) -> bool {
        self.blocks[block].is_down
    }

    /// Whether it is a spare that did not start, and never will.
    pub fn is_stuck(&self, block: usize) -> bool {
        self.blocks[block].is_stuck()
    }

    pub fn state_of(&self, process: usize) -> &[f64] {
        &self.values[self.blueprint.processes[process].values.clone()]
    }

    /// Whether all parts, spares and variables stand as in another world, whatever the clocks read.
    pub fn looks_like(&self, other: &Self) -> bool {
        self.values == other.values && self.blocks.iter().zip(&other.blocks).all(|(own, other)| own.looks_like(other))
    }

    /// Infinite if nothing will ever happen again.
    #[inline]
    pub fn next_time(&self) -> f64 {
        self.queue.next().0
    }

    /// The clock that rings next. Among those of one instant, phases, tests and replacements come first.
    #[inline]
    pub fn next_clock(&self) -> usize {
        match self.queue.next() {
            (_, clock) if self.onsets[clock] == Onset::Smooth => clock,
            (time, clock) => self.first_of_instant(time, clock),
        }
    }

    pub fn rings_by_hazard(&self, clock: usize) -> bool {
        self.onsets[clock] == Onset::Smooth
    }

    fn first_of_instant(&self, time: f64, mut first: usize) -> usize {
        self.queue.each_due_by(just_after(time), &mut |clock| {
            first = if clock != first && self.rank(clock) < self.rank(first) { clock } else { first };
        });
        first
    }

    fn rank(&self, clock: usize) -> (bool, usize, usize) {
        let books = &self.blueprint.processes;
        let of_rule = |process: usize, rule: usize| (books[process].block, books[process].process.rules[rule].event);
        let (is_scheduled, (block, event)) = match self.blueprint.clocks[clock] {
            Owner::Part(part) => (self.awaits_maintenance(part), (self.blueprint.parts[part].block, 0)),
            Owner::Phase(process, phase) => (true, of_rule(process, books[process].phases[phase].rules[0])),
            Owner::Rule(process) => (false, of_rule(process, self.armed[clock].rule.unwrap_or(0))),
            Owner::Tolerance(block) => (false, (block, 0)),
            Owner::Shock(_) | Owner::Step(_) => (false, (0, 0)),
        };
        (!is_scheduled, block, event)
    }

    /// Lets the next event happen. There must be one.
    #[inline]
    pub fn step(&mut self, dice: &mut Dice) {
        let clock = self.next_clock();
        let is_mending = self.negates && self.mends(clock);
        self.ring(clock, self.next_time(), self.onsets[clock], dice);
        if is_mending {
            self.finish_mending(dice);
        }
    }

    fn mends(&self, clock: usize) -> bool {
        matches!(self.blueprint.clocks[clock], Owner::Part(part) if self.parts[part].health != Health::Working)
    }

    /// Parts that one test restores come up together. Under `not` or `xor`, a moment between them would be an outage.
    #[cold]
    fn finish_mending(&mut self, dice: &mut Dice) {
        while self.next_time() <= just_after(self.now) && self.mends(self.next_clock()) {
            let clock = self.next_clock();
            self.ring(clock, self.next_time(), self.onsets[clock], dice);
        }
    }

    /// Lets a clock that has a hazard ring at a time before the next event.
    pub fn force(&mut self, clock: usize, time: f64, dice: &mut Dice) {
        if let Owner::Part(part) = self.blueprint.clocks[clock] {
            self.cut_life_short(part, time);
        }
        self.onset = Onset::Smooth;
        self.ring(clock, time, Onset::Smooth, dice);
    }

    #[inline]
    fn ring(&mut self, clock: usize, time: f64, onset: Onset, dice: &mut Dice) {
        if time > self.now {
            (self.now, self.onset, self.events_at_once) = (time, onset, 0);
            self.residue = if onset == Onset::Exact { self.residues[clock] } else { 0.0 };
        } else {
            self.count_instant_event(clock, dice);
        }
        self.events += 1;
        dice.work += 1;
        match self.blueprint.clocks[clock] {
            Owner::Part(part) => self.part_event(part, dice),
            Owner::Shock(shock) => self.strike(shock, dice),
            Owner::Tolerance(group) => self.run_out_of_patience(group, clock),
            Owner::Rule(process) => self.rule_event(process, clock, dice),
            Owner::Phase(process, phase) => self.phase_event(process, phase, dice),
            Owner::Step(process) => self.step_event(process, clock, dice),
        }
        if !self.unsettled.is_empty() {
            self.settle(dice);
        }
    }

    fn count_instant_event(&mut self, clock: usize, dice: &mut Dice) {
        self.events_at_once += 1;
        if self.events_at_once == MAX_EVENTS_AT_ONCE + 4 * self.onsets.len() as u32 {
            let time = self.blueprint.settings.time(self.now);
            let error = Diagnostic::error(self.span_of(clock), format!("events go on without end at {time}"));
            dice.fail(error.label("this is in a loop of events that take no time"));
        }
    }

    pub fn span_of(&self, clock: usize) -> Span {
        let Blueprint { structure, processes, .. } = self.blueprint;
        match self.blueprint.clocks[clock] {
            Owner::Part(part) => structure.blocks[self.blueprint.parts[part].block].span,
            Owner::Shock(shock) => structure.causes[self.blueprint.shocks[shock].cause].span,
            Owner::Tolerance(block) => structure.blocks[block].span,
            Owner::Rule(process) => processes[process].process.rules[self.armed[clock].rule.unwrap_or(0)].span,
            Owner::Phase(process, _) | Owner::Step(process) => processes[process].process.span,
        }
    }

    /// Sets a clock to ring after a wait that is fixed, or was drawn from a density.
    #[inline]
    pub(super) fn wind(&mut self, clock: usize, wait: f64, is_fixed: bool) {
        if is_fixed && self.onset == Onset::Exact {
            return self.wind_exactly(clock, wait);
        }
        self.queue.set(clock, self.now + wait);
        self.onsets[clock] = match self.onset {
            _ if !is_fixed => Onset::Smooth,
            Onset::Smooth => Onset::After(self.now),
            fixed => fixed,
        };
    }

    /// Rounding is carried along, so that ten thousand waits of 0.1 h still end at 1000 h.
    fn wind_exactly(&mut self, clock: usize, wait: f64) {
        let is_plain = wait == 0.0 || wait.is_infinite();
        let (sum, longer, shorter) = (self.now + wait, self.now.max(wait), self.now.min(wait));
        let lost = if is_plain { 0.0 } else { self.residue + (shorter - (sum - longer)) };
        let due = (sum + lost).max(self.now);
        self.residues[clock] = if is_plain { self.residue } else { lost - (due - sum) };
        self.queue.set(clock, due);
        self.onsets[clock] = Onset::Exact;
    }

    /// Sets a clock for a time that the calendar gives.
    pub(super) fn schedule(&mut self, clock: usize, time: f64) {
        self.queue.set(clock, time);
        (self.onsets[clock], self.residues[clock]) = (Onset::Exact, 0.0);
    }

    /// Rounding would bend a fixed delay that is too short for so late a time in the same way again and again.
    pub(super) fn check_resolution(&self, wait: f64, span: Span, dice: &mut Dice) {
        if wait > 0.0 && wait < SHORTEST_SHARE * self.now {
            let time = self.blueprint.settings.time(self.now);
            dice.fail(Diagnostic::limit(span, format!("this delay is too short to be simulated as late as {time}")));
        }
    }

    pub(super) fn stop(&mut self, clock: usize) {
        self.queue.set(clock, f64::INFINITY);
    }

    /// The age at which a timer runs out, and whether that is one of its fixed values.
    #[inline]
    pub(super) fn draw(&self, timer: &Timer, age: f64, speed: f64, dice: &mut Dice) -> (f64, bool) {
        match timer.stock.filter(|_| age == 0.0).and_then(|stock| dice.life_from(stock, &self.blueprint.stocks)) {
            Some(life) => (life, false),
            None => self.draw_singly(timer, age, speed, dice),
        }
    }

    #[inline(never)]
    fn draw_singly(&self, timer: &Timer, age: f64, speed: f64, dice: &mut Dice) -> (f64, bool) {
        match dice.lifetime(&timer.law, age, age + (dice.horizon - self.now) * speed) {
            Ok(end) if timer.has_atoms && timer.law.has_atom_at(end) => {
                self.check_resolution(end, timer.span, dice);
                (end, true)
            }
            Ok(end) => (end, false),
            Err(fault) => {
                dice.fail(hazard_fault(fault, timer.span, self.blueprint.settings));
                (f64::INFINITY, false)
            }
        }
    }

    fn await_shock(&mut self, shock: usize, dice: &mut Dice) {
        let shock = &self.blueprint.shocks[shock];
        self.wind(shock.clock, dice.fairly(Dice::level) / shock.rate, false);
    }

    fn strike(&mut self, shock: usize, dice: &mut Dice) {
        for &part in &self.blueprint.shocks[shock].parts {
            if self.parts[part].health == Health::Working {
                self.fail_part(part, dice);
            }
        }
        self.await_shock(shock, dice);
    }

    /// Whether a block can come up again by itself.
    pub(super) fn is_repaired(&self, block: usize) -> bool {
        matches!(self.blueprint.nodes[block].leaf, Some(Leaf::Part(part)) if self.blueprint.parts[part].repair.is_some())
    }

    pub(super) fn has_occurred(&self, block: usize) -> bool {
        matches!(self.blueprint.structure.blocks[block].kind, BlockKind::Constant(truth) if truth.value.0 == 1.0)
    }
}
