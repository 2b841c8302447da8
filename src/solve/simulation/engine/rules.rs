//! The events of a process: which clocks a transition stops and starts.

use std::borrow::Cow;

use super::dice::Dice;
use super::rulebook::Rulebook;
use super::world::{Onset, World};
use crate::numeric::distribution::Distribution;
use crate::solve::formula::Point;
use crate::solve::{Solved, Timing, hazard_fault};

/// The work of evaluating a rule's formulas, counted in plain events.
const WORK_OF_RULE: u64 = 1;

/// What the clock of a rule is running for.
#[derive(Clone, Default)]
pub struct Armed<'a> {
    pub rule: Option<usize>,
    pub started: f64,
    /// The distribution of its delay, fixed when it started.
    pub delay: Option<Cow<'a, Distribution>>,
    /// While the process stands still, how long it has yet to run.
    left: f64,
}

impl<'a> World<'a> {
    fn book(&self, process: usize) -> &'a Rulebook<'a> {
        &self.blueprint.processes[process]
    }

    /// The state and the clocks, as a rule sees them that started at a time.
    pub(super) fn point(&self, process: usize, started: f64, time: f64) -> Point<'_> {
        Point { state: self.state_of(process), clocks: [time, time - started, started, 0.0] }
    }

    pub(super) fn start_process(&mut self, process: usize, dice: &mut Dice) {
        let book = self.book(process);
        let starts = &book.process.start;
        let start = match starts.len() {
            1 => 0,
            _ => dice.branch(&starts.iter().map(|(_, chance)| chance.0).collect::<Vec<_>>()),
        };
        book.values.clone().zip(&starts[start].0).for_each(|(place, &value)| self.values[place] = value as f64);
        self.armed[book.clocks.clone()].fill(Armed::default());
        self.pauses[process] = None;
        for phase in &book.phases {
            self.wind(phase.clock, phase.time, true);
        }
        if let Some(clock) = book.step_clock {
            self.wind(clock, 1.0, true);
        } else {
            (0..book.slots.len()).for_each(|slot| self.enter(process, slot, dice));
            book.conditional.iter().for_each(|&rule| self.refresh(process, rule, dice));
        }
        self.tell_structure(process, dice);
    }

    fn tell_structure(&mut self, process: usize, dice: &mut Dice) {
        let book = self.book(process);
        let is_down = dice.or_fail(book.process.is_down(self.state_of(process)), false);
        self.set_down(book.block, is_down);
    }

    pub(super) fn rule_event(&mut self, process: usize, clock: usize, dice: &mut Dice) {
        let Armed { rule: Some(rule), started, .. } = self.armed[clock] else { return self.stop(clock) };
        self.fire(process, rule, started, dice);
    }

    pub(super) fn phase_event(&mut self, process: usize, phase: usize, dice: &mut Dice) {
        let book = self.book(process);
        self.stop(book.phases[phase].clock);
        let is_enabled = |&&rule: &&usize| dice.or_fail(book.is_enabled(rule, self.state_of(process)), false);
        let Some(&rule) = book.phases[phase].rules.iter().find(is_enabled) else { return };
        self.resume(process, dice);
        let started = match book.process.rules[rule].source {
            Some((slot, _)) => self.entered[book.values.start + slot],
            None => self.armed[book.entries[rule].clock].started,
        };
        self.fire(process, rule, started, dice);
    }

    /// The step that ends now takes its chances from the time at which it began.
    pub(super) fn step_event(&mut self, process: usize, clock: usize, dice: &mut Dice) {
        let (book, began) = (self.book(process), self.now - 1.0);
        let point = self.point(process, began, began);
        let mut enabled: Vec<usize> = book.candidates(point.state).collect();
        dice.work += 4 + WORK_OF_RULE * enabled.len() as u64;
        enabled.retain(|&rule| dice.or_fail(book.is_enabled(rule, point.state), false));
        let chances = dice.or_fail(book.chances_among(&enabled, &point), Vec::new());
        if chances.iter().any(|&chance| chance > 0.0) {
            let rule = enabled[dice.branch(&chances)];
            let updated = self.update(process, rule, [began; 2], dice);
            dice.or_fail(updated, ());
            self.tell_structure(process, dice);
        }
        self.wind(clock, if enabled.is_empty() { f64::INFINITY } else { 1.0 }, true);
    }

    fn fire(&mut self, process: usize, rule: usize, started: f64, dice: &mut Dice) {
        let book = self.book(process);
        let updated = self.update(process, rule, [started, self.now], dice);
        dice.or_fail(updated, ());
        let changed = std::mem::take(&mut self.new_values);
        let fired = book.entries[rule].clock;
        match book.process.rules[rule].source {
            Some((slot, _)) => self.enter(process, slot, dice),
            None => self.armed[fired].rule = None,
        }
        for &reader in changed.iter().flat_map(|&(slot, _)| &book.slots[slot].readers).filter(|&&reader| reader != rule)
        {
            self.refresh(process, reader, dice);
        }
        if book.process.rules[rule].source.is_none() {
            self.stop(fired);
            self.refresh(process, rule, dice);
        }
        self.new_values = changed;
        self.tell_structure(process, dice);
        self.keep_pace(book.block, dice);
    }

    /// Draws an outcome and makes its updates. Those that changed something are left in `new_values`.
    fn update(&mut self, process: usize, rule: usize, [started, time]: [f64; 2], dice: &mut Dice) -> Solved<()> {
        let book = self.book(process);
        let mut changes = std::mem::take(&mut self.new_values);
        changes.clear();
        dice.work += WORK_OF_RULE;
        let point = self.point(process, started, time);
        let chances = book.outcome_chances(rule, &point)?;
        let outcome = &book.process.rules[rule].outcomes[if chances.len() == 1 { 0 } else { dice.branch(&chances) }];
        for update in &outcome.updates {
            let value = book.process.checked_update(update, update.1.at(&point), point.state)? as f64;
            changes.extend((value != point.state[update.0]).then_some((update.0, value)));
        }
        changes.iter().for_each(|&(slot, value)| self.values[book.values.start + slot] = value);
        self.new_values = changes;
        Ok(())
    }

    /// Restarts the clocks of a variable that holds a named state.
    fn enter(&mut self, process: usize, slot: usize, dice: &mut Dice) {
        let book = self.book(process);
        let Some(exits) = book.slots[slot].exits.get(self.state_of(process)[slot] as usize) else { return };
        self.entered[book.values.start + slot] = self.now;
        for clock in book.slots[slot].clocks.clone() {
            if self.armed[clock].rule.take().is_some() {
                self.stop(clock);
            }
        }
        if exits.first().is_none_or(|&rule| book.process.rules[rule].chance.is_none()) {
            return exits.iter().for_each(|&rule| self.arm(process, rule, dice));
        }
        let chances = dice.or_fail(book.chances_among(exits, &self.point(process, self.now, self.now)), Vec::new());
        if chances.iter().any(|&chance| chance > 0.0) {
            let may_be_instant =
                |&rule: &usize| book.entries[rule].delay.as_ref().is_none_or(|delay| delay.has_atom_at(0.0));
            dice.has_branched |= exits.len() > 1 && exits.iter().any(may_be_instant);
            self.arm(process, exits[dice.pick(&chances)], dice);
        }
    }

    /// Starts, stops or redraws the clock of a conditional rule after a change of what it reads.
    fn refresh(&mut self, process: usize, rule: usize, dice: &mut Dice) {
        let book = self.book(process);
        let entry = &book.entries[rule];
        dice.work += WORK_OF_RULE;
        let is_enabled = dice.or_fail(book.is_enabled(rule, self.state_of(process)), false);
        match (self.armed[entry.clock].rule.is_some(), is_enabled) {
            (false, true) => self.arm(process, rule, dice),
            (true, false) => {
                self.armed[entry.clock].rule = None;
                self.stop(entry.clock);
            }
            (true, true) if !entry.reads.is_empty() => self.draw_by_rate(process, entry.clock, dice),
            _ => {}
        }
    }

    fn arm(&mut self, process: usize, rule: usize, dice: &mut Dice) {
        let book = self.book(process);
        let clock = book.entries[rule].clock;
        dice.work += WORK_OF_RULE;
        self.armed[clock] = Armed { rule: Some(rule), started: self.now, delay: None, left: 0.0 };
        let Timing::After(law) = &book.process.rules[rule].timing else {
            return self.draw_by_rate(process, clock, dice);
        };
        let drawn = book.delay(rule, law, &self.point(process, self.now, self.now)).and_then(|delay| {
            let wait = dice.lifetime(&delay, 0.0, dice.horizon - self.now);
            Ok((wait.map_err(|fault| hazard_fault(fault, law.span, self.blueprint.settings))?, delay))
        });
        match drawn {
            Ok((wait, delay)) => {
                let is_fixed = delay.has_atom_at(wait);
                self.check_resolution(if is_fixed { wait } else { 0.0 }, law.span, dice);
                self.wind(clock, wait, is_fixed);
                self.armed[clock].delay = Some(delay);
            }
            Err(mistake) => dice.fail(mistake),
        }
    }

    pub(super) fn pause(&mut self, process: usize) {
        if self.pauses[process].is_none() {
            self.pauses[process] = Some(self.now);
            for clock in self.book(process).clocks.clone() {
                self.armed[clock].left = self.queue.due(clock) - self.now;
                self.stop(clock);
            }
        }
    }

    pub(super) fn resume(&mut self, process: usize, dice: &mut Dice) {
        let Some(since) = self.pauses[process].take() else { return };
        let (book, gap) = (self.book(process), self.now - since);
        self.entered[book.values.clone()].iter_mut().for_each(|entered| *entered += gap);
        for clock in book.clocks.clone() {
            self.armed[clock].started += gap;
            if self.armed[clock].rule.is_some() {
                self.wind(clock, self.armed[clock].left, self.onsets[clock] != Onset::Smooth);
                self.draw_by_rate(process, clock, dice);
            }
        }
    }
}
