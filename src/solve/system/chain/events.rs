//! What can happen next in a state of an island.

use super::state::{Branches, Health, Reading, Role, State};
use super::weight::{Weight, aged};
use super::{Layout, Stop, Timekeeping};
use crate::ir::structure::Strength;
use crate::ir::{Clock, Form, MeasureKind, quantities};
use crate::numeric::Binary;
use crate::solve::choice::Refusal;
use crate::solve::formula::{Builder, Instruction, Point};
use crate::solve::system::prepare::{has_atom, law_of};
use crate::solve::system::{Number, value_or};
use crate::solve::{BoundDistribution, Process, Timing};
use crate::source::Span;

pub enum Trigger {
    Rate(Weight),
    After(BoundDistribution),
    /// The first of the periodic tests. It is repeated once it is known how far the process is followed.
    Test(Number),
}

/// Something that happens, and the states that it leaves before any spare is tried.
pub struct Event {
    pub trigger: Trigger,
    pub results: Branches,
    pub span: Span,
}

impl Event {
    fn changing(trigger: Trigger, state: &State, span: Span, change: impl FnOnce(&mut State)) -> Self {
        let mut next = state.clone();
        change(&mut next);
        Self { trigger, results: vec![(Weight::Constant(1.0), next)], span }
    }
}

impl Layout<'_> {
    pub fn events(&self, state: &State, speeds: &[f64]) -> Result<Vec<Event>, Stop> {
        let mut events = Vec::new();
        let copies = self.copies(state);
        for part in (0..state.slots.len()).filter(|&part| copies[part] > 0.0) {
            events.extend(self.clock_event(state, part, speeds[part], copies[part])?);
        }
        for (place, process) in &self.processes {
            self.process_events(state, *place, process, &mut events)?;
        }
        for cause in &self.structure.causes {
            let Some(Strength::Rate(rate)) = cause.strength else { continue };
            let struck = cause.members.iter().filter(|&&member| state.slots[member].health == Health::Working);
            let strike = |next: &mut State| struck.clone().for_each(|&member| self.fail(next, member));
            if rate.value.0 > 0.0 && struck.clone().next().is_some() {
                events.push(Event::changing(Trigger::Rate(Weight::Constant(rate.value.0)), state, rate.span, strike));
            }
        }
        if let Some(period) = self.period.filter(|_| state.slots.iter().any(|slot| slot.health == Health::Hidden)) {
            let trigger = match self.timekeeping {
                Timekeeping::ByTime => Trigger::Test(period),
                Timekeeping::ByStay => Trigger::After(until_next(period)),
            };
            events.push(Event::changing(trigger, state, period.span, |next| self.test(next)));
        }
        Ok(events)
    }

    /// How many parts each one stands for: of alike parts in the same condition, the first stands for all.
    fn copies(&self, state: &State) -> Vec<f64> {
        let mut copies = vec![1.0; state.slots.len()];
        for same in self.alike.iter().flat_map(|class| class.chunk_by(|&a, &b| state.slots[a] == state.slots[b])) {
            same.iter().for_each(|&part| copies[part] = 0.0);
            copies[same[0]] = same.len() as f64;
        }
        copies
    }

    /// The end of a life, or of a repair.
    fn clock_event(&self, state: &State, part: usize, speed: f64, copies: f64) -> Result<Option<Event>, Refusal> {
        let slot = state.slots[part];
        let is_life = slot.health == Health::Working;
        let speed = if is_life { speed } else { 1.0 };
        let is_followed = speed > 0.0 && !(self.is_unwatched(part) && slot.role == Role::Idle);
        let Some(clock) = self.clock(part, slot.health).filter(|_| is_followed) else { return Ok(None) };
        let trigger = match clock.rate {
            Some(rate) => Trigger::Rate(Weight::Constant(rate * speed * copies)),
            None => {
                let age = if is_life { value_or(&self.component(part).age, 0.0) } else { 0.0 };
                self.remembering(clock.law, slot.reading, age, speed, state.is_start)?
            }
        };
        let change = |next: &mut State| if is_life { self.fail(next, part) } else { self.finish_repair(next, part) };
        Ok(Some(Event::changing(trigger, state, clock.law.span, change)))
    }

    fn remembering(
        &self,
        law: &BoundDistribution,
        reading: Reading,
        age: f64,
        speed: f64,
        is_start: bool,
    ) -> Result<Trigger, Refusal> {
        let refuse = |reason| Err(Refusal { span: law.span, reason });
        let (age, clocks) = match (reading, self.timekeeping) {
            (Reading::Steady, _) if is_start => (age, vec![(speed, Clock::Sojourn)]),
            (Reading::Steady, _) => (age, vec![(speed, Clock::Time)]),
            (_, Timekeeping::ByTime) => return refuse("this is not exponential, so it has a memory"),
            (Reading::Fresh, _) => (0.0, vec![(speed, Clock::Sojourn)]),
            (Reading::Changed(before), _) => (age, vec![(before.0, Clock::Entered), (speed, Clock::Sojourn)]),
            _ => {
                return refuse(
                    "this clock is not exponential, and keeps running while other parts fail or are repaired",
                );
            }
        };
        if age == 0.0 && clocks == [(1.0, Clock::Sojourn)] {
            return Ok(Trigger::After(law.clone()));
        } else if has_atom(law) || law.at(&Point::ANYWHERE).is_ok_and(|life| life.support().1.is_finite()) {
            return refuse("this has a fixed end, and its clock does not simply start afresh");
        }
        let hazard = Weight::Varying(aged(MeasureKind::Hazard, law, age, &clocks, self.settings));
        Ok(Trigger::Rate(hazard.times(&Weight::Constant(speed))))
    }

    fn process_events(
        &self,
        state: &State,
        place: usize,
        process: &Process,
        events: &mut Vec<Event>,
    ) -> Result<(), Stop> {
        let values = self.values_of(place, state);
        let point = Point::at(&values, 0.0);
        for rule in &process.rules {
            let is_enabled = rule.source.is_none_or(|(slot, source)| values[slot] == source as f64)
                && rule.guard.as_ref().is_none_or(|guard| guard.at(&point) == 1.0);
            let (Timing::Rate(formula), true) = (&rule.timing, is_enabled) else { continue };
            let rate = Weight::in_state(formula, &values);
            if let Weight::Constant(rate) = rate
                && quantities::amount(rate, "rate", formula.span)? == 0.0
            {
                continue;
            }
            rule.branching(&point)?;
            let mut results = Vec::new();
            for outcome in &rule.outcomes {
                let (probability, mut next) = (Weight::in_state(&outcome.probability, &values), state.clone());
                for update in outcome.updates.iter().filter(|_| !probability.is_zero()) {
                    let value = process.checked_update(update, update.1.at(&point), &values)?;
                    next.values[self.variables[place].start + update.0] = value;
                }
                results.extend((!probability.is_zero()).then_some((probability, next)));
            }
            events.push(Event { trigger: Trigger::Rate(rate), results, span: rule.span });
        }
        Ok(())
    }
}

/// The wait for the next test. It depends on the calendar alone, so restarting it loses nothing.
fn until_next(period: Number) -> BoundDistribution {
    let mut builder = Builder::default();
    let (length, entered) = (builder.constant(period.value.0), builder.add(Instruction::Clock(Clock::Entered)));
    let passed = builder.binary(Binary::Modulo, entered, length);
    let left = builder.binary(Binary::Subtract, length, passed);
    law_of(Form::Fixed, builder.finish(left, period.span))
}
