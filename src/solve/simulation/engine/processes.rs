//! The events of a process: which clocks a transition stops and starts.

use std::borrow::Cow;

use super::sampler::Sampler;
use super::state::{EventTiming, SimulationState};
use crate::numeric::distribution::Distribution;
use crate::solve::formula::Point;
use crate::solve::system::{CompiledProcess, rules};
use crate::solve::{Solved, Timing, hazard_fault};

/// The work of evaluating a rule's formulas, counted in plain events.
const WORK_OF_RULE: u64 = 1;

/// What the clock of a rule, a tolerance or an order is running for.
#[derive(Clone, Default)]
pub struct RunningClock<'a> {
    pub rule: Option<usize>,
    /// For the clock of an order, whether one is open.
    pub is_on_order: bool,
    pub started: f64,
    /// The distribution of its delay, fixed when it started.
    pub delay: Option<Cow<'a, Distribution>>,
    /// While the process stands still, how long it has yet to run.
    left: f64,
}

impl<'a> SimulationState<'a> {
    fn compiled(&self, process: usize) -> &'a CompiledProcess<'a> {
        &self.model.processes[process]
    }

    /// The state and the clocks, as a rule sees them that started at a time.
    pub(super) fn point(&self, process: usize, started: f64, time: f64) -> Point<'_> {
        Point { state: self.state_of(process), clocks: [time, time - started, started, 0.0] }
    }

    pub(super) fn start_process(&mut self, process: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let starts = &compiled.process.start;
        let start = match starts.len() {
            1 => 0,
            _ => sampler.branch(&starts.iter().map(|(_, chance)| chance.0).collect::<Vec<_>>()),
        };
        compiled.values.clone().zip(&starts[start].0).for_each(|(place, &value)| self.values[place] = value as f64);
        self.running[compiled.clocks.clone()].fill(RunningClock::default());
        self.pauses[process] = None;
        for phase in &compiled.phases {
            self.set_timer(phase.clock, phase.time, true);
        }
        if let Some(clock) = compiled.step_clock {
            self.set_timer(clock, 1.0, true);
        } else {
            (0..compiled.slots.len()).for_each(|slot| self.enter(process, slot, sampler));
            compiled.conditional.iter().for_each(|&rule| self.refresh(process, rule, sampler));
        }
        self.update_block(process, sampler);
    }

    fn update_block(&mut self, process: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let is_down = sampler.or_fail(compiled.process.is_down(self.state_of(process)), false);
        self.system.set_down(self.model, compiled.block, is_down);
    }

    pub(super) fn rule_event(&mut self, process: usize, clock: usize, sampler: &mut Sampler) {
        let RunningClock { rule: Some(rule), started, .. } = self.running[clock] else { return self.stop(clock) };
        self.fire(process, rule, started, sampler);
    }

    pub(super) fn phase_event(&mut self, process: usize, phase: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        self.stop(compiled.phases[phase].clock);
        let is_enabled = |&&rule: &&usize| sampler.or_fail(compiled.is_enabled(rule, self.state_of(process)), false);
        let Some(&rule) = compiled.phases[phase].rules.iter().find(is_enabled) else { return };
        self.resume(process, sampler);
        let started = match compiled.process.rules[rule].source {
            Some((slot, _)) => self.entered[compiled.values.start + slot],
            None => self.running[compiled.entries[rule].clock].started,
        };
        self.fire(process, rule, started, sampler);
    }

    /// The step that ends now takes its chances from the time at which it began.
    pub(super) fn step_event(&mut self, process: usize, clock: usize, sampler: &mut Sampler) {
        let (compiled, began) = (self.compiled(process), self.now - 1.0);
        let point = self.point(process, began, began);
        let mut enabled: Vec<usize> = compiled.candidates(point.state).collect();
        sampler.work += 4 + WORK_OF_RULE * enabled.len() as u64;
        enabled.retain(|&rule| sampler.or_fail(compiled.is_enabled(rule, point.state), false));
        let chances = sampler.or_fail(compiled.chances_among(&enabled, &point), Vec::new());
        if chances.iter().any(|&chance| chance > 0.0) {
            let rule = enabled[sampler.branch(&chances)];
            let updated = self.update(process, rule, [began; 2], sampler);
            sampler.or_fail(updated, ());
            self.update_block(process, sampler);
        }
        self.set_timer(clock, if enabled.is_empty() { f64::INFINITY } else { 1.0 }, true);
    }

    fn fire(&mut self, process: usize, rule: usize, started: f64, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let updated = self.update(process, rule, [started, self.now], sampler);
        sampler.or_fail(updated, ());
        let changed = std::mem::take(&mut self.new_values);
        let fired = compiled.entries[rule].clock;
        match compiled.process.rules[rule].source {
            Some((slot, _)) => self.enter(process, slot, sampler),
            None => self.running[fired].rule = None,
        }
        for &reader in
            changed.iter().flat_map(|&(slot, _)| &compiled.slots[slot].readers).filter(|&&reader| reader != rule)
        {
            self.refresh(process, reader, sampler);
        }
        if compiled.process.rules[rule].source.is_none() {
            self.stop(fired);
            self.refresh(process, rule, sampler);
        }
        self.new_values = changed;
        self.update_block(process, sampler);
        rules::update_speed(&mut self.driver(sampler), compiled.block);
    }

    /// Draws an outcome and makes its updates. Those that changed something are left in `new_values`.
    fn update(&mut self, process: usize, rule: usize, [started, time]: [f64; 2], sampler: &mut Sampler) -> Solved<()> {
        let compiled = self.compiled(process);
        let mut changes = std::mem::take(&mut self.new_values);
        changes.clear();
        sampler.work += WORK_OF_RULE;
        let point = self.point(process, started, time);
        let chances = compiled.outcome_chances(rule, &point)?;
        let outcome =
            &compiled.process.rules[rule].outcomes[if chances.len() == 1 { 0 } else { sampler.branch(&chances) }];
        for update in &outcome.updates {
            let value = compiled.process.checked_update(update, update.1.at(&point), point.state)? as f64;
            changes.extend((value != point.state[update.0]).then_some((update.0, value)));
        }
        changes.iter().for_each(|&(slot, value)| self.values[compiled.values.start + slot] = value);
        self.new_values = changes;
        Ok(())
    }

    /// Restarts the clocks of a variable that holds a named state.
    fn enter(&mut self, process: usize, slot: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let Some(exits) = compiled.slots[slot].exits.get(self.state_of(process)[slot] as usize) else { return };
        self.entered[compiled.values.start + slot] = self.now;
        for clock in compiled.slots[slot].clocks.clone() {
            if self.running[clock].rule.take().is_some() {
                self.stop(clock);
            }
        }
        if exits.first().is_none_or(|&rule| compiled.process.rules[rule].chance.is_none()) {
            return exits.iter().for_each(|&rule| self.start_rule_clock(process, rule, sampler));
        }
        let chances =
            sampler.or_fail(compiled.chances_among(exits, &self.point(process, self.now, self.now)), Vec::new());
        if chances.iter().any(|&chance| chance > 0.0) {
            let may_be_instant =
                |&rule: &usize| compiled.entries[rule].delay.as_ref().is_none_or(|delay| delay.has_atom_at(0.0));
            sampler.has_branched |= exits.len() > 1 && exits.iter().any(may_be_instant);
            self.start_rule_clock(process, exits[sampler.pick(&chances)], sampler);
        }
    }

    /// Starts, stops or redraws the clock of a conditional rule after a change of what it reads.
    fn refresh(&mut self, process: usize, rule: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let entry = &compiled.entries[rule];
        sampler.work += WORK_OF_RULE;
        let is_enabled = sampler.or_fail(compiled.is_enabled(rule, self.state_of(process)), false);
        match (self.running[entry.clock].rule.is_some(), is_enabled) {
            (false, true) => self.start_rule_clock(process, rule, sampler),
            (true, false) => {
                self.running[entry.clock].rule = None;
                self.stop(entry.clock);
            }
            (true, true) if !entry.reads.is_empty() => self.draw_by_rate(process, entry.clock, sampler),
            _ => {}
        }
    }

    fn start_rule_clock(&mut self, process: usize, rule: usize, sampler: &mut Sampler) {
        let compiled = self.compiled(process);
        let clock = compiled.entries[rule].clock;
        sampler.work += WORK_OF_RULE;
        self.running[clock] = RunningClock { rule: Some(rule), started: self.now, ..RunningClock::default() };
        let Timing::After(law) = &compiled.process.rules[rule].timing else {
            return self.draw_by_rate(process, clock, sampler);
        };
        let drawn = compiled.delay(rule, law, &self.point(process, self.now, self.now)).and_then(|delay| {
            let wait = sampler.lifetime(&delay, 0.0, sampler.horizon - self.now);
            Ok((wait.map_err(|fault| hazard_fault(fault, law.span, self.model.settings))?, delay))
        });
        match drawn {
            Ok((wait, delay)) => {
                let is_fixed = delay.has_atom_at(wait);
                self.check_resolution(if is_fixed { wait } else { 0.0 }, law.span, sampler);
                self.set_timer(clock, wait, is_fixed);
                self.running[clock].delay = Some(delay);
            }
            Err(mistake) => sampler.fail(mistake),
        }
    }

    pub(super) fn pause(&mut self, process: usize) {
        if self.pauses[process].is_none() {
            self.pauses[process] = Some(self.now);
            for clock in self.compiled(process).clocks.clone() {
                self.running[clock].left = self.queue.due(clock) - self.now;
                self.stop(clock);
            }
        }
    }

    pub(super) fn resume(&mut self, process: usize, sampler: &mut Sampler) {
        let Some(since) = self.pauses[process].take() else { return };
        let (compiled, gap) = (self.compiled(process), self.now - since);
        self.entered[compiled.values.clone()].iter_mut().for_each(|entered| *entered += gap);
        for clock in compiled.clocks.clone() {
            self.running[clock].started += gap;
            if self.running[clock].rule.is_some() {
                self.set_timer(clock, self.running[clock].left, self.timings[clock] != EventTiming::ByHazard);
                self.draw_by_rate(process, clock, sampler);
            }
        }
    }
}
