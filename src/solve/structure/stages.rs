//! Spares and shared loads that wear and are never repaired, as integrals over the times of their failures.

use std::cell::Cell;
use std::f64::consts::FRAC_PI_2;

use super::bounded::{Bounded, Chance};
use super::life::{Life, Reading, infinite_hazard};
use super::prepare::has_atom;
use super::{Component, Logic, Structure, integrate, value_or};
use crate::ir::structure::Ageing;
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Each spare adds one level of integration.
const MOST_IN_SEQUENCE: usize = 4;
/// Readings of a life, which take about half a minute.
const MOST_EFFORT: usize = 30_000_000;

/// A `standby` that needs one part, or a group that outlasts exactly one failure.
pub struct Stages {
    pub parts: Vec<Stage>,
    pub is_sequence: bool,
    has_atoms: bool,
    effort: Cell<usize>,
}

pub struct Stage {
    pub life: Life,
    /// For a spare, the chance that it starts.
    pub switch: Option<f64>,
    /// Its speed of ageing before it is called on, or before a partner fails; and after.
    pub before: f64,
    pub after: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    Down,
    Up,
    Failing,
}

/// One side of the stages at one time.
struct Integral<'a> {
    stages: &'a Stages,
    time: f64,
    side: Side,
    settings: &'a Settings,
}

impl Stages {
    /// Nothing unless the block is such a group, of components that nothing else bears on.
    pub fn of(structure: &Structure, mut place: usize) -> Option<Self> {
        let group = loop {
            let group = structure.blocks[place].group().filter(|group| group.ageing == Ageing::Always)?;
            match (&group.logic, &group.members[..]) {
                (Logic::Failed(1), &[only]) => place = only,
                _ => break group,
            }
        };
        let (need, switch) = match &group.logic {
            Logic::Standby { need, switch } => (*need, Some(value_or(switch, 1.0))),
            Logic::LoadShare { need } => (*need, None),
            _ => return None,
        };
        let is_sequence = need == 1 && switch.is_some();
        let fits = |member: usize, part: &Component| {
            part.repair.is_none()
                && !structure.causes.iter().any(|cause| cause.members.contains(&member))
                && (is_sequence || need + 1 == group.members.len() && value_or(&part.probability, 0.0) == 0.0)
        };
        let mut stages = Self { parts: Vec::new(), is_sequence, has_atoms: false, effort: Cell::new(0) };
        for (index, &member) in group.members.iter().enumerate() {
            let part = structure.blocks[member].component().filter(|part| fits(member, part))?;
            let (before, after) = match switch {
                Some(_) if index >= need => (value_or(&part.dormant, 0.0), 1.0),
                Some(_) => (1.0, 1.0),
                None => (1.0, value_or(&part.overloaded.first().copied(), 1.0)),
            };
            let life = Life::new(part, structure.blocks[member].span).ok()?;
            stages.parts.push(Stage { life, switch: switch.filter(|_| index >= need), before, after });
            stages.has_atoms |= part.life.as_ref().is_some_and(has_atom);
        }
        Some(stages)
    }

    /// Whether integrals are the best way. A chain is for memoryless parts, and the renewal equations for cold spares.
    pub fn suit_integrals(&self) -> bool {
        let is_cold = |part: &Stage| part.switch.is_none() || part.before == 0.0;
        let ends = |part: &Stage| part.life.distribution.mean().is_ok_and(|mean| mean.value().is_finite());
        !self.has_atoms
            && self.parts.iter().any(|part| part.life.rate().is_none())
            && !(self.is_sequence && (self.parts.iter().all(is_cold) || self.parts.len() > MOST_IN_SEQUENCE))
            && self.parts.iter().all(|part| part.after > 0.0 && ends(part))
    }

    pub fn at(&self, time: f64, with_rate: bool, settings: &Settings) -> Solved<Reading> {
        let solve = |side| {
            let integral = Integral { stages: self, time, side, settings };
            if self.is_sequence { integral.called_on(0, 0.0) } else { integral.with_one_to_spare() }
        };
        let is_steep = |part: &Stage| part.life.unrepaired(0.0).is_ok_and(|start| start.failing.value.is_infinite());
        if with_rate && time == 0.0 && self.parts.iter().any(is_steep) {
            return Err(infinite_hazard());
        }
        let down = solve(Side::Down)?;
        let up = if down.value <= 0.5 { Bounded::ONE - down } else { solve(Side::Up)? };
        let failing = if with_rate { solve(Side::Failing)? } else { Bounded::ZERO };
        Ok(Reading { chance: Chance { down, up }, failing })
    }
}

impl Integral<'_> {
    /// Of a part that has aged by one amount and still works, after another.
    fn later(&self, part: &Stage, aged: f64, more: f64) -> Solved<Reading> {
        if self.stages.effort.replace(self.stages.effort.get() + 1) > MOST_EFFORT {
            return Err(Diagnostic::unlocated_limit("the integrals over these spares take too many steps"));
        }
        part.life.later(part.life.age + aged, more.max(0.0)).map_err(part.life.explain(self.settings))
    }

    /// Whether a part works, and starts if it is a spare, when it is called on.
    fn ready(&self, part: &Stage, time: f64) -> Solved<Chance> {
        let alive = part.life.unrepaired(part.before * time).map_err(part.life.explain(self.settings))?.chance;
        Ok(Chance::given(1.0 - part.switch.unwrap_or(1.0)).choose(Chance::DOWN, alive))
    }

    /// The integral of a function over the failure of a part that runs from a time on. The change of variable flattens
    /// both ends, where a density may be infinite.
    fn over_failure(&self, part: &Stage, from: f64, then: &dyn Fn(f64) -> Solved<Bounded>) -> Solved<Bounded> {
        let (length, aged) = (self.time - from, part.before * from);
        if length <= 0.0 {
            return Ok(Bounded::ZERO);
        }
        let own = part.life.landmarks(aged + length, true).into_iter().map(|age| age - aged);
        let others = self.stages.parts.iter().filter(|_| self.side == Side::Failing);
        let others = others.flat_map(|other| other.life.landmarks(length, true)).map(|age| length - age);
        let breaks: Vec<f64> = own.chain(others).map(|run| (run / length).sqrt().asin()).collect();
        let at = |&angle: &f64| {
            let (run, stretch) = (length * angle.sin().powi(2), length * (2.0 * angle).sin());
            let density = self.later(part, aged, run)?.failing * Bounded::rounded(stretch, 4.0);
            Ok(if density.value == 0.0 { Bounded::ZERO } else { density * then(from + run)? })
        };
        let (ends, tolerance) = ([0.0, FRAC_PI_2], 0.05 * self.settings.tolerance);
        Ok(integrate::between(&ends, &breaks, tolerance, 0.0, &|angles| angles.iter().map(at).collect())?[0])
    }

    /// In a sequence, given that all before one part are used up at a time.
    fn called_on(&self, index: usize, from: f64) -> Solved<Bounded> {
        let Some((part, rest)) = self.stages.parts[index..].split_first() else {
            return Ok(if self.side == Side::Down { Bounded::ONE } else { Bounded::ZERO });
        };
        let ready = self.ready(part, from)?;
        let passed_over = if ready.down.value == 0.0 { Bounded::ZERO } else { self.called_on(index + 1, from)? };
        if ready.up.value == 0.0 {
            return Ok(passed_over);
        }
        let to_the_end = self.later(part, part.before * from, self.time - from)?;
        let mut running = match self.side {
            Side::Down if rest.is_empty() => to_the_end.chance.down,
            Side::Down => Bounded::ZERO,
            Side::Up => to_the_end.chance.up,
            Side::Failing => (rest.iter())
                .try_fold(to_the_end.failing, |rate, spare| Solved::Ok(rate * self.ready(spare, self.time)?.down))?,
        };
        if !rest.is_empty() {
            running = running + self.over_failure(part, from, &|failed| self.called_on(index + 1, failed))?;
        }
        Ok(ready.down * passed_over + ready.up * running)
    }

    fn with_one_to_spare(&self) -> Solved<Bounded> {
        let (mut total, mut untouched) = (Bounded::ZERO, Bounded::ONE);
        for (index, part) in self.stages.parts.iter().enumerate().filter(|(_, part)| part.switch.is_none()) {
            let alone = self.later(part, 0.0, self.time)?;
            untouched = untouched * alone.chance.up;
            total = total + self.over_failure(part, 0.0, &|failed| self.after_failure(index, failed, self.side))?;
            if self.side == Side::Failing {
                total = total + alone.failing * self.after_failure(index, self.time, Side::Down)?;
            }
        }
        Ok(if self.side == Side::Up { total + untouched } else { total })
    }

    /// The chance that a part's failure at a time is the first, times one side of what follows.
    fn after_failure(&self, first: usize, failed: f64, side: Side) -> Solved<Bounded> {
        let (mut is_first, mut group, mut failing) = (Bounded::ONE, Chance::UP, Bounded::ZERO);
        for (_, part) in self.stages.parts.iter().enumerate().filter(|&(index, _)| index != first) {
            let mut ready = self.ready(part, failed)?;
            if part.switch.is_none() {
                is_first = is_first * std::mem::replace(&mut ready, Chance::UP).up;
            }
            let rest = self.later(part, part.before * failed, part.after * (self.time - failed))?;
            let own = ready.choose(Chance::DOWN, rest.chance);
            failing = failing * own.up + group.up * ready.up * rest.failing * Bounded::exact(part.after);
            group = group.choose(Chance::DOWN, own);
        }
        Ok(is_first
            * match side {
                Side::Down => group.down,
                Side::Up => group.up,
                Side::Failing => failing,
            })
    }
}
