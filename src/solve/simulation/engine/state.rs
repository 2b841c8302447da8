//! The state of one history, and the step from one event to the next.

use super::parts::PartClock;
use super::processes::RunningClock;
use super::queue::Queue;
use super::sampler::Sampler;
use crate::solve::system::{ClockKind, CompiledModel, Health, Role, SystemState, Timer, rules};
use crate::solve::{Real, hazard_fault};
use crate::source::{Diagnostic, Span};

/// More events than this at one instant are taken for an endless loop.
const MAX_EVENTS_AT_ONCE: u32 = 1_000_000;
/// A fixed delay that is this share of the present time is still right to a thousandth after rounding.
const MIN_RELATIVE_DELAY: f64 = 1e-13;

/// Times that differ only by rounding are one instant, so that three tests 0.1 h apart have happened at 0.3 h.
#[inline]
pub fn just_after(time: f64) -> f64 {
    time * (1.0 + 8.0 * f64::EPSILON)
}

/// What decides the time of an event.
#[derive(Clone, Copy, PartialEq)]
pub enum EventTiming {
    /// By a hazard.
    ByHazard,
    /// A fixed time after something that came by a hazard, at this time.
    Lagged(f64),
    /// By fixed times alone.
    Scheduled,
}

#[derive(Clone)]
pub struct SimulationState<'a> {
    pub model: &'a CompiledModel<'a>,
    pub now: f64,
    /// What decided the time of the first event of the present instant.
    pub timing: EventTiming,
    /// What the failures and the renewals of the latest step have cost.
    pub event_cost: f64,
    pub(super) queue: Queue,
    pub(super) timings: Vec<EventTiming>,
    /// What rounding has taken from the time of each clock that fixed times alone have set, and from `now`.
    residues: Vec<f64>,
    residue: f64,
    pub(super) system: SystemState,
    pub(super) parts: Vec<PartClock>,
    /// The variables of all processes, and when each named state was entered.
    pub(super) values: Vec<f64>,
    pub(super) entered: Vec<f64>,
    /// For each process, since when it has stood still.
    pub(super) pauses: Vec<Option<f64>>,
    /// For the clocks of rules, tolerances and orders. It is indexed like all clocks, but empty if there are none such.
    pub(super) running: Vec<RunningClock<'a>>,
    pub(super) new_values: Vec<(usize, f64)>,

    events_at_once: u32,
    /// Whether the moments between the tests and repairs of one instant could show as outages or as up times.
    joins_maintenance: bool,
}

impl<'a> SimulationState<'a> {
    /// It must be started before use.
    pub fn new(model: &'a CompiledModel<'a>) -> Self {
        let (clocks, processes) = (model.clocks.len(), &model.processes);
        let has_only_parts = processes.is_empty() && clocks == model.parts.len() + model.shocks.len();
        let variables = processes.last().map_or(0, |compiled| compiled.values.end);
        Self {
            model,
            now: 0.0,
            timing: EventTiming::Scheduled,
            event_cost: 0.0,
            queue: Queue::new(clocks),
            timings: vec![EventTiming::ByHazard; clocks],
            residues: vec![0.0; clocks],
            residue: 0.0,
            system: SystemState::new(model),
            parts: vec![PartClock::default(); model.parts.len()],
            values: vec![0.0; variables],
            entered: vec![0.0; variables],
            pauses: vec![None; processes.len()],
            running: vec![RunningClock::default(); if has_only_parts { 0 } else { clocks }],
            new_values: Vec::new(),
            events_at_once: 0,
            joins_maintenance: model.negates()
                || model
                    .parts
                    .iter()
                    .any(|part| part.replacement.is_some() || part.tests.is_some_and(|tests| tests.duration > 0.0)),
        }
    }

    /// Becomes a copy of another state of the same model, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        let Self {
            now,
            timing,
            queue,
            timings,
            residues,
            residue,
            system,
            parts,
            values,
            entered,
            pauses,
            running,
            events_at_once,
            model: _,
            event_cost: _,
            new_values: _,
            joins_maintenance: _,
        } = other;
        (self.now, self.timing, self.residue, self.events_at_once) = (*now, *timing, *residue, *events_at_once);
        self.queue.copy_from(queue);
        self.timings.copy_from_slice(timings);
        self.residues.copy_from_slice(residues);
        self.system.copy_from(system);
        self.parts.copy_from_slice(parts);
        if !running.is_empty() {
            self.values.copy_from_slice(values);
            self.entered.copy_from_slice(entered);
            self.pauses.copy_from_slice(pauses);
            self.running.clone_from_slice(running);
        }
    }

    /// Begins a new history. `is_failed` says whether a part that may be failed from the start is.
    pub fn start(&mut self, sampler: &mut Sampler, mut is_failed: impl FnMut(usize, &mut Sampler) -> bool) {
        let model = self.model;
        (self.now, self.timing, self.events_at_once) = (0.0, EventTiming::Scheduled, 0);
        // Setting two clocks, or resetting eight blocks, takes as long as a plain event.
        sampler.work += 1 + model.clocks.len() as u64 / 2 + model.nodes.len() as u64 / 8;
        self.queue.clear();
        self.residue = 0.0;
        self.system.reset(model);
        for shelf in &model.shelves {
            self.running[shelf.clocks.clone()].fill(RunningClock::default());
        }
        let mut failed = Vec::new();
        for (part, settings) in model.parts.iter().enumerate() {
            self.parts[part] = PartClock::new(settings.age);
            match settings.probability > 0.0 && is_failed(part, sampler) {
                true if model.has_priorities => failed.push(part),
                is_failed => rules::begin(&mut self.driver(sampler), part, is_failed),
            }
        }
        model.by_priority(failed).into_iter().for_each(|part| rules::begin(&mut self.driver(sampler), part, true));
        for demand in &model.demands {
            if sampler.branch(&[demand.chance, 1.0 - demand.chance]) == 0 {
                rules::strike(&mut self.driver(sampler), demand.parts.iter().copied());
            }
        }
        (0..model.processes.len()).for_each(|process| self.start_process(process, sampler));
        (0..model.shocks.len()).for_each(|shock| self.await_shock(shock, sampler));
        rules::settle(&mut self.driver(sampler));
        self.event_cost = 0.0;
    }

    pub fn start_naturally(&mut self, sampler: &mut Sampler) {
        let parts = &self.model.parts;
        self.start(sampler, |part, sampler| {
            sampler.branch(&[parts[part].probability, 1.0 - parts[part].probability]) == 0
        });
    }

    #[inline]
    pub fn is_down(&self) -> bool {
        self.system.is_root_down()
    }

    pub fn is_block_down(&self, block: usize) -> bool {
        self.system.is_down(block)
    }

    /// Whether it is a spare that did not start, and never will.
    pub fn is_stuck(&self, block: usize) -> bool {
        self.system.role(block) == Role::Stuck
    }

    pub fn state_of(&self, process: usize) -> &[f64] {
        &self.values[self.model.processes[process].values.clone()]
    }

    /// Sets `state` to what a formula of `up` and `capacity` reads.
    pub fn read(&self, state: &mut Vec<f64>) {
        self.system.read(self.model.structure, state);
        state.extend(&self.values);
    }

    /// Whether all parts, spares and variables stand as in another sim, whatever the clocks read.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.values == other.values && self.system.is_same_as(&other.system)
    }

    /// Infinite if nothing will ever happen again.
    #[inline]
    pub fn next_time(&self) -> f64 {
        self.queue.next().0
    }

    /// The clock that fires next. Among those of one instant, phases, the ends of tests and replacements come first,
    /// and the starts of planned outages last. Otherwise parts go by their priority.
    #[inline]
    pub fn next_clock(&self) -> usize {
        match self.queue.next() {
            (_, clock) if self.timings[clock] == EventTiming::ByHazard => clock,
            (time, clock) => self.first_of_instant(time, clock),
        }
    }

    pub fn fires_by_hazard(&self, clock: usize) -> bool {
        self.timings[clock] == EventTiming::ByHazard
    }

    fn first_of_instant(&self, time: f64, mut first: usize) -> usize {
        self.queue.each_due_by(just_after(time), &mut |clock| {
            first = if clock != first && self.rank(clock) < self.rank(first) { clock } else { first };
        });
        first
    }

    fn rank(&self, clock: usize) -> (bool, bool, Real, usize, usize) {
        let processes = &self.model.processes;
        let of_rule =
            |process: usize, rule: usize| (processes[process].block, processes[process].process.rules[rule].event);
        let (is_scheduled, (block, event)) = match self.model.clocks[clock] {
            ClockKind::Part(part) => (self.awaits_maintenance(part), (self.model.parts[part].block, 0)),
            ClockKind::Phase(process, phase) => (true, of_rule(process, processes[process].phases[phase].rules[0])),
            ClockKind::Rule(process) => (false, of_rule(process, self.running[clock].rule.unwrap_or(0))),
            ClockKind::Tolerance(block) => (false, (block, 0)),
            ClockKind::Shock(_) | ClockKind::Step(_) | ClockKind::Delivery(_) => (false, (0, 0)),
        };
        let priority = self.model.parts.get(clock).map_or(f64::INFINITY, |part| part.priority);
        (self.starts_planned_outage(clock), !is_scheduled, priority.into(), block, event)
    }

    /// Lets the next event happen. There must be one.
    #[inline]
    pub fn step(&mut self, sampler: &mut Sampler) {
        let clock = self.next_clock();
        self.event_cost = 0.0;
        let is_joined = self.joins_maintenance && self.is_maintenance(clock);
        self.fire_clock(clock, self.next_time(), self.timings[clock], sampler);
        if is_joined {
            self.finish_maintenance(sampler);
        }
    }

    /// Whether a clock times a test or a repair.
    pub(super) fn is_restoration(&self, clock: usize) -> bool {
        matches!(self.model.clocks[clock], ClockKind::Part(part) if self.health(part) != Health::Working)
    }

    fn is_maintenance(&self, clock: usize) -> bool {
        self.is_restoration(clock) || self.starts_planned_outage(clock)
    }

    /// Parts that are restored or taken out for a test at one instant change together.
    #[cold]
    fn finish_maintenance(&mut self, sampler: &mut Sampler) {
        while self.next_time() <= just_after(self.now) && self.is_maintenance(self.next_clock()) {
            let clock = self.next_clock();
            self.fire_clock(clock, self.next_time(), self.timings[clock], sampler);
        }
    }

    /// Lets a clock that has a hazard fire at a time before the next event.
    pub fn force(&mut self, clock: usize, time: f64, sampler: &mut Sampler) {
        if let ClockKind::Part(part) = self.model.clocks[clock] {
            self.force_failure(part, time);
        }
        (self.timing, self.event_cost) = (EventTiming::ByHazard, 0.0);
        self.fire_clock(clock, time, EventTiming::ByHazard, sampler);
    }

    #[inline]
    fn fire_clock(&mut self, clock: usize, time: f64, timing: EventTiming, sampler: &mut Sampler) {
        if time > self.now {
            (self.now, self.timing, self.events_at_once) = (time, timing, 0);
            self.system.instant = self.system.event + 1;
            self.residue = if timing == EventTiming::Scheduled { self.residues[clock] } else { 0.0 };
        } else {
            self.count_instant_event(clock, sampler);
        }
        self.system.event += 1;
        sampler.work += 1;
        match self.model.clocks[clock] {
            ClockKind::Part(part) => self.part_event(part, sampler),
            ClockKind::Shock(shock) => self.strike(shock, sampler),
            ClockKind::Tolerance(group) => rules::end_tolerance(&mut self.driver(sampler), group),
            ClockKind::Delivery(shelf) => {
                self.running[clock].is_on_order = false;
                self.stop(clock);
                rules::deliver(&mut self.driver(sampler), shelf)
            }
            ClockKind::Rule(process) => self.rule_event(process, clock, sampler),
            ClockKind::Phase(process, phase) => self.phase_event(process, phase, sampler),
            ClockKind::Step(process) => self.step_event(process, clock, sampler),
        }
        if self.system.has_pending_groups() {
            rules::settle(&mut self.driver(sampler));
        }
    }

    fn count_instant_event(&mut self, clock: usize, sampler: &mut Sampler) {
        self.events_at_once += 1;
        if self.events_at_once == MAX_EVENTS_AT_ONCE + 4 * self.timings.len() as u32 {
            let time = self.model.settings.time(self.now);
            let error = Diagnostic::error(self.span_of(clock), format!("events go on without end at {time}"));
            sampler.fail(error.label("this is in a loop of events that take no time"));
        }
    }

    pub fn span_of(&self, clock: usize) -> Span {
        let CompiledModel { structure, processes, .. } = self.model;
        match self.model.clocks[clock] {
            ClockKind::Part(part) => structure.blocks[self.model.parts[part].block].span,
            ClockKind::Shock(shock) => structure.causes[self.model.shocks[shock].cause].span,
            ClockKind::Tolerance(block) => structure.blocks[block].span,
            ClockKind::Delivery(shelf) => self.model.shelves[shelf].lead_time.span,
            ClockKind::Rule(process) => processes[process].process.rules[self.running[clock].rule.unwrap_or(0)].span,
            ClockKind::Phase(process, _) | ClockKind::Step(process) => processes[process].process.span,
        }
    }

    /// Sets a clock to fire after a wait that is fixed, or was drawn from a density.
    #[inline]
    pub(super) fn set_timer(&mut self, clock: usize, wait: f64, is_fixed: bool) {
        if is_fixed && self.timing == EventTiming::Scheduled {
            return self.set_timer_exactly(clock, wait);
        }
        self.queue.set(clock, self.now + wait);
        self.timings[clock] = match self.timing {
            _ if !is_fixed => EventTiming::ByHazard,
            EventTiming::ByHazard => EventTiming::Lagged(self.now),
            fixed => fixed,
        };
    }

    /// Compensated summation carries the rounding along, so that ten thousand waits of 0.1 h still end at 1000 h.
    fn set_timer_exactly(&mut self, clock: usize, wait: f64) {
        let is_plain = wait == 0.0 || wait.is_infinite();
        let (sum, longer, shorter) = (self.now + wait, self.now.max(wait), self.now.min(wait));
        let lost = if is_plain { 0.0 } else { self.residue + (shorter - (sum - longer)) };
        let due = (sum + lost).max(self.now);
        self.residues[clock] = if is_plain { self.residue } else { lost - (due - sum) };
        self.queue.set(clock, due);
        self.timings[clock] = EventTiming::Scheduled;
    }

    /// Sets a clock for a time that the calendar gives.
    pub(super) fn schedule(&mut self, clock: usize, time: f64) {
        self.queue.set(clock, time);
        (self.timings[clock], self.residues[clock]) = (EventTiming::Scheduled, 0.0);
    }

    /// A fixed delay that is too short for so late a time would be rounded the same way each time, which is a bias.
    pub(super) fn check_resolution(&self, wait: f64, span: Span, sampler: &mut Sampler) {
        if wait > 0.0 && wait < MIN_RELATIVE_DELAY * self.now {
            let time = self.model.settings.time(self.now);
            sampler.fail(Diagnostic::limit(span, format!("this delay is too short to be simulated as late as {time}")));
        }
    }

    pub(super) fn stop(&mut self, clock: usize) {
        self.queue.set(clock, f64::INFINITY);
    }

    /// The age at which a timer runs out, and whether that is one of its fixed values.
    #[inline]
    pub(super) fn draw(&self, timer: &Timer, age: f64, speed: f64, sampler: &mut Sampler) -> (f64, bool) {
        match timer
            .batch
            .filter(|_| age == 0.0)
            .and_then(|batch| sampler.batched_life(batch, &self.model.batched_families))
        {
            Some(life) => (life, false),
            None => self.draw_singly(timer, age, speed, sampler),
        }
    }

    #[inline(never)]
    fn draw_singly(&self, timer: &Timer, age: f64, speed: f64, sampler: &mut Sampler) -> (f64, bool) {
        match sampler.lifetime(&timer.law, age, age + (sampler.horizon - self.now) * speed) {
            Ok(end) if timer.has_atoms && timer.law.has_atom_at(end) => {
                self.check_resolution(end, timer.span, sampler);
                (end, true)
            }
            Ok(end) => (end, false),
            Err(fault) => {
                sampler.fail(hazard_fault(fault, timer.span, self.model.settings));
                (f64::INFINITY, false)
            }
        }
    }

    fn await_shock(&mut self, shock: usize, sampler: &mut Sampler) {
        let shock = &self.model.shocks[shock];
        self.set_timer(shock.clock, sampler.unbiased(Sampler::level) / shock.rate, false);
    }

    fn strike(&mut self, shock: usize, sampler: &mut Sampler) {
        let parts = self.model.shocks[shock].parts.iter().copied();
        rules::strike(&mut self.driver(sampler), parts);
        self.await_shock(shock, sampler);
    }
}
