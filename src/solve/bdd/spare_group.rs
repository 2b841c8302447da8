//! Unrepaired standby and load-sharing groups with ageing parts, by nested convolution integrals over the failure
//! times.
//!
//! A change of load or of role changes the speed of ageing, as in the cumulative exposure model.

use std::cell::Cell;
use std::f64::consts::FRAC_PI_2;

use super::bounded::{Bounded, Probabilities};
use super::closed_form::{EventValues, Life, infinite_hazard};
use super::integrate;
use crate::ir::structure::Ageing;
use crate::solve::system::prepare::has_atom;
use crate::solve::system::{Component, Logic, Structure, value_or};
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// Each part to spare adds one level of integration.
const MAX_TO_SPARE: usize = 3;
/// The limit on evaluations of a life, which is about a minute of work.
const MAX_EVALUATIONS: usize = 200_000_000;
/// The share of the tolerance for each level of integration, whose errors add up.
const LEVEL_TOLERANCE_SHARE: f64 = 0.05;

/// A `standby` or a `load_share`.
#[derive(Clone)]
pub struct SpareGroup {
    pub parts: Vec<SpareMember>,
    need: usize,
    is_standby: bool,
    has_atoms: bool,
    evaluations: Cell<usize>,
}

#[derive(Clone)]
pub struct SpareMember {
    pub life: Life,
    /// For a spare, the probability that it starts.
    pub switch: Option<f64>,
    /// Its speed of ageing until it is called on, or until a partner fails.
    pub initial_speed: f64,
    overloaded: Vec<f64>,
    /// The place of the first part with the same settings.
    kind: usize,
}

impl SpareMember {
    /// The speed of ageing of a running part when this many partners have failed.
    pub fn speed(&self, failed: usize) -> f64 {
        self.overloaded.iter().take(failed).next_back().copied().unwrap_or(1.0)
    }
}

/// The group at a time when a part has just failed, or at the start.
#[derive(Clone)]
struct Epoch {
    time: f64,
    /// The parts that run, and by how much each has aged.
    running: Vec<(usize, f64)>,
    /// The first part that has not been called on yet.
    next: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Output {
    Down,
    Up,
    Intensity,
}

/// The computation of one quantity of a group at one time.
struct Integral<'a> {
    spares: &'a SpareGroup,
    time: f64,
    output: Output,
    settings: &'a Settings,
}

impl SpareGroup {
    /// `None` unless the block is such a group, and its members are unrepaired components with no common cause.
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
            part.repair.is_none()
                && part.replace_at.is_none()
                && part.test_duration.is_none()
                && !structure.causes.iter().any(|cause| cause.members.contains(&member))
        };
        let mut spares =
            Self { parts: Vec::new(), need, is_standby: switch.is_some(), has_atoms: false, evaluations: Cell::new(0) };
        for (index, &member) in group.members.iter().enumerate() {
            let part = structure.blocks[member].component().filter(|part| fits(member, part))?;
            let initial_speed = if switch.is_some() && index >= need { value_or(&part.dormant, 0.0) } else { 1.0 };
            let overloaded = part.overloaded.iter().filter(|_| switch.is_none()).map(|speed| speed.value.0).collect();
            let kind = group.members.iter().position(|&other| structure.blocks[other].component() == Some(part))?;
            let life = Life::new(part, structure.blocks[member].span).ok()?;
            spares.parts.push(SpareMember {
                life,
                switch: switch.filter(|_| index >= need),
                initial_speed,
                overloaded,
                kind,
            });
            spares.has_atoms |= part.life.as_ref().is_some_and(has_atom);
        }
        Some(spares)
    }

    /// Whether one part runs after another.
    pub fn is_sequence(&self) -> bool {
        self.is_standby && self.need == 1
    }

    /// Whether all its parts start working, and it survives exactly one failure.
    pub fn has_one_to_spare(&self) -> bool {
        let is_whole =
            |part: &SpareMember| part.life.unrepaired(0.0).is_ok_and(|start| start.probabilities.down.value == 0.0);
        self.need + 1 == self.parts.len() && self.parts.iter().all(is_whole)
    }

    /// Whether integrals are the best method. Memoryless parts suit a Markov chain, and cold spares the renewal
    /// equations.
    pub fn suit_integrals(&self) -> bool {
        let is_cold = |part: &SpareMember| part.switch.is_none() || part.initial_speed == 0.0;
        let ends = |part: &SpareMember| part.life.distribution.mean().is_ok_and(|mean| mean.value().is_finite());
        !self.has_atoms
            && self.parts.iter().any(|part| part.life.rate().is_none())
            && self.parts.len() - self.need <= MAX_TO_SPARE
            && !(self.is_sequence() && self.parts.iter().all(is_cold))
            && self.parts.iter().all(|part| !part.overloaded.contains(&0.0) && ends(part))
    }

    pub fn at(&self, time: f64, with_intensity: bool, settings: &Settings) -> Attempt<EventValues> {
        let solve = |output| {
            Integral { spares: self, time, output, settings }.activate(Epoch {
                time: 0.0,
                running: Vec::new(),
                next: 0,
            })
        };
        let has_infinite_hazard =
            |part: &SpareMember| part.life.unrepaired(0.0).is_ok_and(|start| start.intensity.value.is_infinite());
        if with_intensity && time == 0.0 && self.parts.iter().any(has_infinite_hazard) {
            return Err(infinite_hazard().into());
        }
        let down = solve(Output::Down)?;
        let up = if down.value <= 0.5 { Bounded::ONE - down } else { solve(Output::Up)? };
        let intensity = if with_intensity { solve(Output::Intensity)? } else { Bounded::ZERO };
        Ok(EventValues { probabilities: Probabilities { down, up }, intensity })
    }
}

impl Integral<'_> {
    /// The values for a part that still works after ageing by `aged`, once it has aged by `more`.
    fn later(&self, part: &SpareMember, aged: f64, more: f64) -> Attempt<EventValues> {
        if self.spares.evaluations.replace(self.spares.evaluations.get() + 1) > MAX_EVALUATIONS {
            return Err(
                Diagnostic::unlocated_limit("the integrals over these spares take too many steps").into_refusal()
            );
        }
        part.life.later(part.life.age + aged, more.max(0.0)).map_err(part.life.to_failure(self.settings))
    }

    /// Whether a part works, and starts if it is a spare, when it is called on.
    fn ready(&self, part: &SpareMember, time: f64) -> Attempt<Probabilities> {
        let alive =
            part.life.unrepaired(part.initial_speed * time).map_err(part.life.to_failure(self.settings))?.probabilities;
        Ok(Probabilities::given(1.0 - part.switch.unwrap_or(1.0)).condition(Probabilities::DOWN, alive))
    }

    /// Activates parts until enough of them run, conditioning on whether each starts.
    fn activate(&self, mut epoch: Epoch) -> Attempt<Bounded> {
        let SpareGroup { parts, need, is_standby, .. } = self.spares;
        let Some(part) = parts.get(epoch.next).filter(|_| !is_standby || epoch.running.len() < *need) else {
            return if epoch.running.len() < *need {
                Ok(Bounded::exact(f64::from(self.output == Output::Down)))
            } else {
                self.running(&epoch)
            };
        };
        let ready = self.ready(part, epoch.time)?;
        epoch.next += 1;
        let passed_over = if ready.down.value == 0.0 { Bounded::ZERO } else { self.activate(epoch.clone())? };
        epoch.running.push((epoch.next - 1, part.initial_speed * epoch.time));
        let started = if ready.up.value == 0.0 { Bounded::ZERO } else { self.activate(epoch)? };
        Ok(ready.down * passed_over + ready.up * started)
    }

    fn speed(&self, part: usize, epoch: &Epoch) -> f64 {
        self.spares.parts[part].speed(self.spares.parts.len() - epoch.running.len())
    }

    /// The values for one running part, a time `run` after an epoch.
    fn after(&self, epoch: &Epoch, (part, aged): (usize, f64), run: f64) -> Attempt<EventValues> {
        let speed = self.speed(part, epoch);
        let values = self.later(&self.spares.parts[part], aged, speed * run)?;
        Ok(EventValues { intensity: values.intensity * Bounded::exact(speed), ..values })
    }

    /// Conditions on the next failure: either none occurs before the end, or one of the running parts is the first.
    fn running(&self, epoch: &Epoch) -> Attempt<Bounded> {
        let (mut no_failure, mut intensity) = (Probabilities::UP, Bounded::ZERO);
        for &part in &epoch.running {
            let own = self.after(epoch, part, self.time - epoch.time)?;
            intensity = intensity * own.probabilities.up + no_failure.up * own.intensity;
            no_failure = no_failure.condition(Probabilities::DOWN, own.probabilities);
        }
        let (spares, has_surplus) = (&self.spares.parts[epoch.next..], epoch.running.len() > self.spares.need);
        let can_lose_one = has_surplus || !spares.is_empty();
        let mut total = match self.output {
            Output::Up => no_failure.up,
            Output::Down if !can_lose_one => no_failure.down,
            Output::Intensity if !has_surplus => spares
                .iter()
                .try_fold(intensity, |rate, spare| Attempt::Ok(rate * self.ready(spare, self.time)?.down))?,
            _ => Bounded::ZERO,
        };
        if can_lose_one && epoch.time < self.time {
            // By symmetry, identical parts of equal age need only one integral.
            let signatures: Vec<_> =
                epoch.running.iter().map(|&(part, aged)| (self.spares.parts[part].kind, aged)).collect();
            for first in (0..signatures.len()).filter(|&first| !signatures[..first].contains(&signatures[first])) {
                let alike = signatures.iter().filter(|&other| *other == signatures[first]).count();
                total = total + Bounded::exact(alike as f64) * self.over_failure(epoch, first)?;
            }
        }
        Ok(total)
    }

    /// The integral over the time at which one of the running parts is the first to fail. The change of variable
    /// flattens both ends, where a density may be infinite.
    fn over_failure(&self, epoch: &Epoch, first: usize) -> Attempt<Bounded> {
        let (length, (part, aged)) = (self.time - epoch.time, epoch.running[first]);
        let speed = self.speed(part, epoch);
        let own = self.spares.parts[part]
            .life
            .break_points(aged + speed * length, true)
            .into_iter()
            .map(|age| (age - aged) / speed);
        let others = self.spares.parts.iter().filter(|_| self.output == Output::Intensity);
        let others = others.flat_map(|other| other.life.break_points(length, true)).map(|age| length - age);
        let breaks: Vec<f64> = own.chain(others).map(|run| (run / length).sqrt().asin()).collect();
        let at = |&angle: &f64| {
            let (run, jacobian) = (length * angle.sin().powi(2), length * (2.0 * angle).sin());
            let mut density = self.after(epoch, (part, aged), run)?.intensity * Bounded::rounded(jacobian, 4.0);
            let mut next = Epoch { time: epoch.time + run, running: Vec::new(), next: epoch.next };
            for &(other, aged) in epoch.running.iter().filter(|&&(other, _)| other != part) {
                density = density * self.after(epoch, (other, aged), run)?.probabilities.up;
                next.running.push((other, aged + self.speed(other, epoch) * run));
            }
            Ok(if density.value == 0.0 { Bounded::ZERO } else { density * self.activate(next)? })
        };
        let (ends, tolerance) = ([0.0, FRAC_PI_2], LEVEL_TOLERANCE_SHARE * self.settings.tolerance);
        let values = |angles: &[f64]| angles.iter().map(at).collect();
        Ok(integrate::between(&ends, &breaks, tolerance, 0.0, integrate::Integrand::new(&values))?[0])
    }
}
