//! Spares and shared loads that wear and are never repaired, as integrals over the times of their failures.

use std::cell::Cell;
use std::f64::consts::FRAC_PI_2;

use super::bounded::{Bounded, Chance};
use super::integrate;
use super::life::{Life, Reading, infinite_hazard};
use crate::ir::structure::Ageing;
use crate::solve::system::prepare::has_atom;
use crate::solve::system::{Component, Logic, Structure, value_or};
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

/// Each part to spare adds one level of integration.
const MAX_TO_SPARE: usize = 3;
/// Readings of a life, which take about a minute.
const MAX_EFFORT: usize = 200_000_000;

/// A `standby` or a `load_share`.
#[derive(Clone)]
pub struct Stages {
    pub parts: Vec<Stage>,
    need: usize,
    is_standby: bool,
    has_atoms: bool,
    effort: Cell<usize>,
}

#[derive(Clone)]
pub struct Stage {
    pub life: Life,
    /// For a spare, the chance that it starts.
    pub switch: Option<f64>,
    /// Its speed of ageing until it is called on, or until a partner fails.
    pub before: f64,
    overloaded: Vec<f64>,
    /// The place of the first part with the same settings.
    kind: usize,
}

impl Stage {
    /// Of a running part, when so many partners have failed.
    pub fn speed(&self, failed: usize) -> f64 {
        self.overloaded.iter().take(failed).next_back().copied().unwrap_or(1.0)
    }
}

/// The group at a time when a part has just failed, or at the start.
#[derive(Clone)]
struct Moment {
    time: f64,
    /// The parts that run, and by how much each has aged.
    running: Vec<(usize, f64)>,
    /// The first part that has not been called on yet.
    next: usize,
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
        let fits = |member: usize, part: &Component| {
            part.repair.is_none() && !structure.causes.iter().any(|cause| cause.members.contains(&member))
        };
        let mut stages =
            Self { parts: Vec::new(), need, is_standby: switch.is_some(), has_atoms: false, effort: Cell::new(0) };
        for (index, &member) in group.members.iter().enumerate() {
            let part = structure.blocks[member].component().filter(|part| fits(member, part))?;
            let before = if switch.is_some() && index >= need { value_or(&part.dormant, 0.0) } else { 1.0 };
            let overloaded = part.overloaded.iter().filter(|_| switch.is_none()).map(|speed| speed.value.0).collect();
            let kind = group.members.iter().position(|&other| structure.blocks[other].component() == Some(part))?;
            let life = Life::new(part, structure.blocks[member].span).ok()?;
            stages.parts.push(Stage { life, switch: switch.filter(|_| index >= need), before, overloaded, kind });
            stages.has_atoms |= part.life.as_ref().is_some_and(has_atom);
        }
        Some(stages)
    }

    /// Whether one part runs after another.
    pub fn is_sequence(&self) -> bool {
        self.is_standby && self.need == 1
    }

    /// Whether it starts whole, and outlasts exactly one failure.
    pub fn has_one_to_spare(&self) -> bool {
        let is_whole = |part: &Stage| part.life.unrepaired(0.0).is_ok_and(|start| start.chance.down.value == 0.0);
        self.need + 1 == self.parts.len() && self.parts.iter().all(is_whole)
    }

    /// Whether integrals are the best way. A chain is for memoryless parts, and the renewal equations for cold spares.
    pub fn suit_integrals(&self) -> bool {
        let is_cold = |part: &Stage| part.switch.is_none() || part.before == 0.0;
        let ends = |part: &Stage| part.life.distribution.mean().is_ok_and(|mean| mean.value().is_finite());
        !self.has_atoms
            && self.parts.iter().any(|part| part.life.rate().is_none())
            && self.parts.len() - self.need <= MAX_TO_SPARE
            && !(self.is_sequence() && self.parts.iter().all(is_cold))
            && self.parts.iter().all(|part| !part.overloaded.contains(&0.0) && ends(part))
    }

    pub fn at(&self, time: f64, with_rate: bool, settings: &Settings) -> Solved<Reading> {
        let solve = |side| {
            Integral { stages: self, time, side, settings }.filled(Moment { time: 0.0, running: Vec::new(), next: 0 })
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
        if self.stages.effort.replace(self.stages.effort.get() + 1) > MAX_EFFORT {
            return Err(Diagnostic::unlocated_limit("the integrals over these spares take too many steps").refusal());
        }
        part.life.later(part.life.age + aged, more.max(0.0)).map_err(part.life.explain(self.settings))
    }

    /// Whether a part works, and starts if it is a spare, when it is called on.
    fn ready(&self, part: &Stage, time: f64) -> Solved<Chance> {
        let alive = part.life.unrepaired(part.before * time).map_err(part.life.explain(self.settings))?.chance;
        Ok(Chance::given(1.0 - part.switch.unwrap_or(1.0)).choose(Chance::DOWN, alive))
    }

    /// Calls on parts until as many run as should.
    fn filled(&self, mut moment: Moment) -> Solved<Bounded> {
        let Stages { parts, need, is_standby, .. } = self.stages;
        let Some(part) = parts.get(moment.next).filter(|_| !is_standby || moment.running.len() < *need) else {
            return if moment.running.len() < *need {
                Ok(Bounded::exact(f64::from(self.side == Side::Down)))
            } else {
                self.running(&moment)
            };
        };
        let ready = self.ready(part, moment.time)?;
        moment.next += 1;
        let passed_over = if ready.down.value == 0.0 { Bounded::ZERO } else { self.filled(moment.clone())? };
        moment.running.push((moment.next - 1, part.before * moment.time));
        let started = if ready.up.value == 0.0 { Bounded::ZERO } else { self.filled(moment)? };
        Ok(ready.down * passed_over + ready.up * started)
    }

    fn speed(&self, part: usize, moment: &Moment) -> f64 {
        self.stages.parts[part].speed(self.stages.parts.len() - moment.running.len())
    }

    /// Of one running part, some time after a moment.
    fn after(&self, moment: &Moment, (part, aged): (usize, f64), run: f64) -> Solved<Reading> {
        let speed = self.speed(part, moment);
        let reading = self.later(&self.stages.parts[part], aged, speed * run)?;
        Ok(Reading { failing: reading.failing * Bounded::exact(speed), ..reading })
    }

    /// Either no part fails until the end, or one of them is the first.
    fn running(&self, moment: &Moment) -> Solved<Bounded> {
        let (mut untouched, mut failing) = (Chance::UP, Bounded::ZERO);
        for &part in &moment.running {
            let own = self.after(moment, part, self.time - moment.time)?;
            failing = failing * own.chance.up + untouched.up * own.failing;
            untouched = untouched.choose(Chance::DOWN, own.chance);
        }
        let (spares, has_surplus) = (&self.stages.parts[moment.next..], moment.running.len() > self.stages.need);
        let can_lose_one = has_surplus || !spares.is_empty();
        let mut total = match self.side {
            Side::Up => untouched.up,
            Side::Down if !can_lose_one => untouched.down,
            Side::Failing if !has_surplus => {
                spares.iter().try_fold(failing, |rate, spare| Solved::Ok(rate * self.ready(spare, self.time)?.down))?
            }
            _ => Bounded::ZERO,
        };
        if can_lose_one && moment.time < self.time {
            // Of parts that are alike and equally old, it is all the same which fails first.
            let traits: Vec<_> =
                moment.running.iter().map(|&(part, aged)| (self.stages.parts[part].kind, aged)).collect();
            for first in (0..traits.len()).filter(|&first| !traits[..first].contains(&traits[first])) {
                let alike = traits.iter().filter(|&other| *other == traits[first]).count();
                total = total + Bounded::exact(alike as f64) * self.over_failure(moment, first)?;
            }
        }
        Ok(total)
    }

    /// The integral over the time at which one of the running parts is the first to fail. The change of variable
    /// flattens both ends, where a density may be infinite.
    fn over_failure(&self, moment: &Moment, first: usize) -> Solved<Bounded> {
        let (length, (part, aged)) = (self.time - moment.time, moment.running[first]);
        let speed = self.speed(part, moment);
        let own = self.stages.parts[part]
            .life
            .landmarks(aged + speed * length, true)
            .into_iter()
            .map(|age| (age - aged) / speed);
        let others = self.stages.parts.iter().filter(|_| self.side == Side::Failing);
        let others = others.flat_map(|other| other.life.landmarks(length, true)).map(|age| length - age);
        let breaks: Vec<f64> = own.chain(others).map(|run| (run / length).sqrt().asin()).collect();
        let at = |&angle: &f64| {
            let (run, stretch) = (length * angle.sin().powi(2), length * (2.0 * angle).sin());
            let mut density = self.after(moment, (part, aged), run)?.failing * Bounded::rounded(stretch, 4.0);
            let mut next = Moment { time: moment.time + run, running: Vec::new(), next: moment.next };
            for &(other, aged) in moment.running.iter().filter(|&&(other, _)| other != part) {
                density = density * self.after(moment, (other, aged), run)?.chance.up;
                next.running.push((other, aged + self.speed(other, moment) * run));
            }
            Ok(if density.value == 0.0 { Bounded::ZERO } else { density * self.filled(next)? })
        };
        let (ends, tolerance) = ([0.0, FRAC_PI_2], 0.05 * self.settings.tolerance);
        let values = |angles: &[f64]| angles.iter().map(at).collect();
        Ok(integrate::between(&ends, &breaks, tolerance, 0.0, integrate::Integrand::new(&values))?[0])
    }
}
