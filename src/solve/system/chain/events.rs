//! The events that can end a state of the chain, and how each is timed.

use super::branches::Branch;
use super::state::{Age, ChainState};
use super::weight::{Weight, aged};
use super::{Module, ProcessKind, Stop};
use crate::ir::structure::Strength;
use crate::ir::{Clock, Form, MeasureKind, quantities};
use crate::numeric::Binary;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::progression::{Progression, is_same_time};
use crate::solve::Obstacle;
use crate::solve::formula::{Builder, Formula, Instruction, Point};
use crate::solve::system::prepare::{REPLACED, has_atom, is_immediate, law_of};
use crate::solve::system::{Health, Number, Part, Role, SystemState, rules};
use crate::solve::{BoundDistribution, Process, Timing};
use crate::source::Span;

/// The relative error that a mean may have if it stands for its distribution. Quadrature gives two more digits.
pub const MAX_ERROR_OF_MEAN: f64 = 1e-11;

pub enum Trigger {
    Rate(Weight),
    After(BoundDistribution),
    /// The first of the periodic tests. It is repeated once it is known how far the process is followed.
    Test(f64),
}

pub struct Event {
    pub trigger: Trigger,
    pub change: Change,
    pub span: Span,
}

pub enum Change {
    Failure(usize),
    Repair(usize),
    Replacement(usize),
    EndOfReplacement(usize),
    /// An item arrives for this shelf.
    Delivery(usize),
    /// The group at this block has tolerated its outage for as long as it can.
    EndOfTolerance(usize),
    Shock(usize),
    /// All the tests that end or start at these times.
    Tests(Progression),
    /// A rule of the process at this block: the chance of each outcome, and the values of all variables after it.
    Process(usize, Vec<Weight>, Vec<Vec<i64>>),
}

impl Change {
    /// The block whose life, repair, replacement or tolerance runs out.
    pub fn timed_block(&self, module: &Module<'_>) -> Option<usize> {
        match *self {
            Self::Failure(part) | Self::Repair(part) | Self::EndOfReplacement(part) => {
                Some(module.model.parts[part].block)
            }
            Self::EndOfTolerance(group) => Some(group),
            _ => None,
        }
    }

    pub fn apply(&self, branch: &mut Branch<'_>) {
        let (module, model) = (branch.module, &branch.module.model);
        branch.system.event += 1;
        branch.system.instant = branch.system.event;
        match self {
            &Self::Failure(part) => rules::fail(branch, part),
            &Self::Repair(part) => rules::finish_repair(branch, part),
            &Self::Replacement(part) => rules::replace(branch, part),
            &Self::EndOfReplacement(part) => rules::finish_replacement(branch, part),
            &Self::Delivery(shelf) => rules::deliver(branch, shelf),
            &Self::EndOfTolerance(group) => rules::end_tolerance(branch, group),
            &Self::Shock(shock) => rules::strike(branch, model.shocks[shock].parts.iter().copied()),
            &Self::Tests(instant) => apply_tests(branch, instant),
            Self::Process(block, chances, values) => {
                let outcome = branch.choose(chances);
                branch.state.values.clone_from(&values[outcome]);
                branch.system.set_down(model, *block, module.is_process_down(*block, &branch.state));
            }
        }
        rules::settle(branch);
    }
}

/// Whether the tests of a part end or start at an instant, and that changes its health.
fn is_due(part: &Part, health: Health, instant: Progression) -> bool {
    let own = part.tests.and_then(|tests| match health {
        Health::Hidden | Health::InTest => Some(tests.ends),
        Health::Working => tests.outages(),
        _ => None,
    });
    own.is_some_and(|own| is_same_time(own.first, instant.first))
}

/// Working parts come back, then failed ones are found, and last the next tests start.
fn apply_tests(branch: &mut Branch<'_>, instant: Progression) {
    let module = branch.module;
    for health in [Health::InTest, Health::Hidden, Health::Working] {
        for number in module.model.by_priority(0..module.model.parts.len()) {
            let part = &module.model.parts[number];
            match health {
                _ if branch.system.health(part.block) != health || !is_due(part, health, instant) => {}
                Health::InTest => rules::end_test(branch, number),
                Health::Working => rules::start_test(branch, number),
                _ => {
                    rules::detect(branch, number);
                    let is_at_once = module.component(part.block).repair.as_ref().is_some_and(is_immediate);
                    if is_at_once && branch.system.health(part.block) == Health::InRepair {
                        rules::finish_repair(branch, number);
                    }
                }
            }
        }
        rules::settle(branch);
        branch.system.event += 1;
    }
}

impl Module<'_> {
    pub fn events(&self, state: &ChainState, system: &SystemState) -> Result<Vec<Event>, Stop> {
        let (mut events, multiplicities) = (Vec::new(), self.multiplicities(state));
        for (part, block) in
            self.model.parts.iter().map(|part| part.block).enumerate().filter(|&(_, block)| multiplicities[block] > 0.0)
        {
            events.extend(self.replacement(state, part, system.speed(block))?);
            events.extend(self.clock_event(state, part, system.speed(block), multiplicities[block])?);
        }
        for &group in self.model.active_groups.iter().filter(|&&group| system.tolerates_outage(group)) {
            let Some(clock) = self.clock(group, Health::InRepair) else { continue };
            let trigger = match clock.rate {
                Some(rate) => Trigger::Rate(Weight::Constant(rate)),
                None => self.trigger_with_memory(clock.law, state.slots[group].age, 0.0, 1.0, state.is_start)?,
            };
            events.push(Event { trigger, change: Change::EndOfTolerance(group), span: clock.law.span });
        }
        for (number, shelf) in self.model.shelves.iter().enumerate().filter(|&(number, _)| state.on_order[number] > 0) {
            let span = shelf.lead_time.span;
            let Distribution::Family(Family::Exponential { rate }) = shelf.lead_time.law else {
                return Err(Obstacle { span, reason: "this lead time is not exponential" }.into());
            };
            let trigger = Trigger::Rate(Weight::Constant(rate * state.on_order[number] as f64));
            events.push(Event { trigger, change: Change::Delivery(number), span });
        }
        for (place, process) in &self.processes {
            self.process_events(state, *place, process, &mut events)?;
        }
        for (number, shock) in self.model.shocks.iter().enumerate() {
            let cause = &self.structure.causes[shock.cause];
            if let Some(Strength::Rate(Number { span, .. })) = cause.strength
                && cause.members.iter().any(|&member| system.health(member) == Health::Working)
            {
                events.push(Event {
                    trigger: Trigger::Rate(Weight::Constant(shock.rate)),
                    change: Change::Shock(number),
                    span,
                });
            }
        }
        for (&instant, period) in self.instants.iter().zip(self.period.iter().cycle()) {
            if self.model.parts.iter().any(|part| is_due(part, system.health(part.block), instant)) {
                let trigger = match self.kind {
                    ProcessKind::SemiMarkov => Trigger::After(until_next(instant, period.span)),
                    _ => Trigger::Test(instant.first),
                };
                events.push(Event { trigger, change: Change::Tests(instant), span: period.span });
            }
        }
        Ok(events)
    }

    /// How many parts each one stands for: of alike parts in the same condition, the first stands for all.
    fn multiplicities(&self, state: &ChainState) -> Vec<f64> {
        let mut multiplicities = vec![1.0; state.slots.len()];
        for same in self.alike.iter().flat_map(|class| class.chunk_by(|&a, &b| state.slots[a] == state.slots[b])) {
            same.iter().for_each(|&part| multiplicities[part] = 0.0);
            multiplicities[same[0]] = same.len() as f64;
        }
        multiplicities
    }

    /// It comes before the end of the life, so that it wins a tie.
    fn replacement(&self, state: &ChainState, part: usize, speed: f64) -> Result<Option<Event>, Obstacle> {
        let (settings, slot) = (&self.model.parts[part], state.slots[self.model.parts[part].block]);
        let Some(age) = self.component(settings.block).replace_at.filter(|_| slot.health == Health::Working) else {
            return Ok(None);
        };
        let is_new = slot.age == Age::SinceEntry || slot.age == Age::SinceStart && state.is_start;
        if settings.age > 0.0 || speed > 0.0 && !(is_new && speed == 1.0 && self.kind == ProcessKind::SemiMarkov) {
            return Err(Obstacle { span: age.span, reason: REPLACED });
        }
        let trigger = Trigger::After(law_of(Form::Fixed, Formula::constant(age.value.0, age.span)));
        Ok((speed > 0.0).then_some(Event { trigger, change: Change::Replacement(part), span: age.span }))
    }

    /// The end of a life, a repair or a replacement.
    fn clock_event(
        &self,
        state: &ChainState,
        part: usize,
        speed: f64,
        multiplicity: f64,
    ) -> Result<Option<Event>, Obstacle> {
        let block = self.model.parts[part].block;
        let slot = state.slots[block];
        let is_life = slot.health == Health::Working;
        let speed = if is_life { speed } else { 1.0 };
        let is_followed = speed > 0.0 && !(self.is_checked_on_demand(block) && slot.role == Role::Idle);
        let Some(clock) = self.clock(block, slot.health).filter(|_| is_followed) else { return Ok(None) };
        let trigger = match clock.rate {
            Some(rate) => Trigger::Rate(Weight::Constant(rate * speed * multiplicity)),
            None if self.kind == ProcessKind::Scheme => return Ok(None),
            None => {
                let age = if is_life { self.model.parts[part].age } else { 0.0 };
                self.trigger_with_memory(clock.law, slot.age, age, speed, state.is_start)?
            }
        };
        let change = match slot.health {
            Health::Working => Change::Failure(part),
            Health::InReplacement => Change::EndOfReplacement(part),
            _ => Change::Repair(part),
        };
        Ok(Some(Event { trigger, change, span: clock.law.span }))
    }

    fn trigger_with_memory(
        &self,
        law: &BoundDistribution,
        known: Age,
        age: f64,
        speed: f64,
        is_start: bool,
    ) -> Result<Trigger, Obstacle> {
        let refuse = |reason| Err(Obstacle { span: law.span, reason });
        let (age, clocks) = match (known, self.kind) {
            (_, ProcessKind::Insensitive) => {
                let mean = law.at(&Point::ANYWHERE).ok().and_then(|law| law.mean().ok());
                return match mean.filter(|mean| mean.value().is_normal() && mean.meets(MAX_ERROR_OF_MEAN)) {
                    Some(mean) => Ok(Trigger::Rate(Weight::Constant(speed / mean.value()))),
                    None => refuse("this has no mean that could stand for it"),
                };
            }
            (_, ProcessKind::Regenerative) if age == 0.0 && speed == 1.0 => return Ok(Trigger::After(law.clone())),
            (_, ProcessKind::Regenerative) => return refuse("this clock does not simply start afresh"),
            (Age::SinceStart, _) if is_start => (age, vec![(speed, Clock::Sojourn)]),
            (Age::SinceStart, _) => (age, vec![(speed, Clock::Time)]),
            (_, ProcessKind::Markov) => return refuse("this is not exponential, so it has a memory"),
            (Age::SinceEntry, _) => (0.0, vec![(speed, Clock::Sojourn)]),
            (Age::ChangedSpeed(before), _) => (age, vec![(before.0, Clock::Entered), (speed, Clock::Sojourn)]),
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
        state: &ChainState,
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
            let (mut chances, mut results) = (Vec::new(), Vec::new());
            for outcome in &rule.outcomes {
                let (probability, mut next) = (Weight::in_state(&outcome.probability, &values), state.values.clone());
                for update in outcome.updates.iter().filter(|_| !probability.is_zero()) {
                    let value = process.checked_update(update, update.1.at(&point), &values)?;
                    next[self.variables[place].start + update.0] = value;
                }
                chances.push(probability);
                results.push(next);
            }
            events.push(Event {
                trigger: Trigger::Rate(rate),
                change: Change::Process(place, chances, results),
                span: rule.span,
            });
        }
        Ok(())
    }
}

/// The wait for the next test. It depends on the calendar alone, so restarting it loses nothing.
fn until_next(tests: Progression, span: Span) -> BoundDistribution {
    let mut builder = Builder::default();
    let (length, entered) = (builder.constant(tests.period), builder.add(Instruction::Clock(Clock::Entered)));
    let first = builder.constant(tests.first);
    let since_first = if tests.is_of_multiples() { entered } else { builder.binary(Binary::Subtract, entered, first) };
    let passed = builder.binary(Binary::Modulo, since_first, length);
    let mut left = builder.binary(Binary::Subtract, length, passed);
    if tests.first > tests.period {
        let until_first = builder.binary(Binary::Subtract, first, entered);
        left = builder.binary(Binary::Max, left, until_first);
    }
    law_of(Form::Fixed, builder.finish(left, span))
}
