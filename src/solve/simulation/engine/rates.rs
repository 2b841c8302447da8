//! The hazards of running clocks, and the drawing of those that are given by a rate.

use std::borrow::Cow;

use super::sampler::Sampler;
use super::state::SimulationState;
use crate::ir::quantities;

use crate::numeric::distribution::{Distribution, Family, HazardFault, HazardFunction, HazardResult};
use crate::solve::formula::{Formula, StayHazard};
use crate::solve::system::{ClockKind, Health, Part};
use crate::solve::{Solved, Timing, hazard_fault};
use crate::source::Diagnostic;

/// Thinning that takes more windows than this is left to a table.
const MAX_WINDOWS: usize = 300;
/// A window is narrowed until it holds fewer proposals than this on average, so that few are rejected.
const MAX_PROPOSALS: f64 = 4.0;
/// The range of the first window's width, which keeps it finite where the rate starts at zero or at infinity.
const FIRST_WIDTH: (f64, f64) = (1e-6, 1e12);
/// A hazard times the wait for its event is near 1 if it is constant, and above this if it has a narrow peak.
const SHARP: f64 = 20.0;
/// Bounding a rate on a window, and tabulating a new hazard, take as long as so many plain events.
const WORK_OF_WINDOW: u64 = 5;
const WORK_OF_NEW_TABLE: u64 = 5000;

/// The hazard of a clock from now until the next event.
pub enum ClockHazard<'a> {
    Constant(f64),
    /// That of a distribution, read from an age on.
    Ageing {
        law: Cow<'a, Distribution>,
        age: f64,
        speed: f64,
    },
}

impl ClockHazard<'_> {
    pub fn hazard_after(&self, time: f64) -> HazardResult<f64> {
        match self {
            Self::Constant(rate) => Ok(*rate),
            Self::Ageing { law, age, speed } => Ok(speed * law.at(age + speed * time)?.hazard),
        }
    }

    pub fn integral_over(&self, time: f64) -> HazardResult<f64> {
        match self {
            Self::Constant(rate) => Ok(rate * time),
            Self::Ageing { law, age, speed } => {
                Ok((law.cumulative_hazard(age + speed * time)? - law.cumulative_hazard(*age)?).max(0.0))
            }
        }
    }

    /// How long it takes the integral to reach a level. Past the limit it may be given as infinite.
    pub fn time_to(&self, level: f64, limit: f64) -> HazardResult<f64> {
        match self {
            Self::Constant(0.0) => Ok(f64::INFINITY),
            Self::Constant(rate) => Ok(level / rate),
            Self::Ageing { law, age, speed } => Ok((law.age_after(*age, level, age + speed * limit)? - age) / speed),
        }
    }

    pub fn has_atoms(&self) -> bool {
        matches!(self, Self::Ageing { law, .. } if law.has_atoms())
    }

    pub fn charge(&self, sampler: &mut Sampler) {
        if let Self::Ageing { law, .. } = self {
            sampler.charge_for(law);
        }
    }
}

/// The sojourn at which a rate fires, by thinning (Lewis and Shedler) under bounds from interval arithmetic. Gives
/// nothing if even a table of the hazard fails, which the caller then reports.
fn thinned(stay: StayHazard, mut from: f64, limit: f64, sampler: &mut Sampler) -> Option<Solved<f64>> {
    let mut width = (1.0 / stay.at(from)).clamp(FIRST_WIDTH.0, (limit - from).clamp(FIRST_WIDTH.0, FIRST_WIDTH.1));
    for _ in 0..MAX_WINDOWS {
        sampler.work += WORK_OF_WINDOW;
        let end = (from + width).min(limit);
        let bound = stay.range(from, end).high;
        if from >= limit {
            return Some(Ok(f64::INFINITY));
        } else if !(0.0..MAX_PROPOSALS).contains(&(bound * (end - from))) {
            width /= MAX_PROPOSALS;
            continue;
        }
        from = (from + sampler.unbiased(Sampler::level) / bound).min(end);
        if from == end {
            width *= 2.0;
            continue;
        }
        match quantities::amount(stay.at(from), "rate", stay.rate.span) {
            Ok(rate) if sampler.uniform() * bound >= rate => {}
            accepted => return Some(accepted.map(|_| from)),
        }
    }
    // Nothing has fired so far, and a hazard has no memory of how that was found out.
    sampler.work += WORK_OF_NEW_TABLE;
    sampler.lifetime(&stay.tabulated(), from, limit).ok().map(Ok)
}

impl<'a> SimulationState<'a> {
    /// The hazard of a clock, unless it is stopped or fires at a fixed time. Repairs count only if they are wanted.
    pub fn hazard_of(&self, clock: usize, with_repairs: bool) -> Solved<Option<ClockHazard<'_>>> {
        let model = self.model;
        let ageing =
            |law, age, speed| Some(ClockHazard::Ageing { law: Cow::Borrowed(law), age, speed }).filter(|_| speed > 0.0);
        Ok(match model.clocks[clock] {
            ClockKind::Part(part) => match (self.health(part), &self.parts[part], &model.parts[part]) {
                (Health::Working, clock, Part { life: Some(life), .. }) => match life.law {
                    Distribution::Family(Family::Exponential { rate }) => {
                        (clock.speed > 0.0).then_some(ClockHazard::Constant(rate * clock.speed))
                    }
                    _ => ageing(&life.law, clock.age_at(self.now), clock.speed),
                },
                (Health::InRepair, clock, Part { repair: Some(timer), .. })
                | (Health::InReplacement, clock, Part { replacement: Some(timer), .. })
                    if with_repairs =>
                {
                    ageing(&timer.law, self.now - clock.since, 1.0)
                }
                _ => None,
            },
            ClockKind::Shock(shock) => Some(ClockHazard::Constant(model.shocks[shock].rate)),
            ClockKind::Tolerance(group) => match &model.nodes[group].tolerance {
                Some((timer, _)) if self.system.tolerates_outage(group) => {
                    ageing(&timer.law, self.now - self.running[clock].started, 1.0)
                }
                _ => None,
            },
            ClockKind::Rule(process) if self.pauses[process].is_none() => match &self.running[clock].delay {
                _ if self.running[clock].rule.is_none() => None,
                Some(delay) => ageing(delay, self.now - self.running[clock].started, 1.0),
                None => self.hazard_of_rate(process, clock)?,
            },
            ClockKind::Delivery(shelf) if with_repairs && self.running[clock].is_on_order => {
                ageing(&model.shelves[shelf].lead_time.law, self.now - self.running[clock].started, 1.0)
            }
            ClockKind::Rule(_) | ClockKind::Phase(..) | ClockKind::Step(_) | ClockKind::Delivery(_) => None,
        })
    }

    /// The times before an end at which the hazard of a running clock may jump or bend.
    pub fn hazard_corners(&self, end: f64, sampler: &mut Sampler) -> Vec<f64> {
        let mut corners = Vec::new();
        for &clock in self.model.clocks_with_corners.iter().filter(|_| end.is_finite()) {
            if let Ok(Some(ClockHazard::Ageing { law, age, speed })) = self.hazard_of(clock, false) {
                let ages = law.corners(age, age + speed * (end - self.now));
                sampler.work += WORK_OF_WINDOW * (1 + ages.len() as u64);
                corners.extend(ages.into_iter().map(|corner| (self.now + (corner - age) / speed).min(end)));
            }
        }
        corners
    }

    /// Whether the next event, other than a restoration, comes at a time that was all but known in advance.
    pub fn next_event_is_abrupt(&self) -> bool {
        let (clock, wait) = (self.next_clock(), self.next_time() - self.now);
        let is_sharp = |hazard: ClockHazard<'_>| hazard.hazard_after(wait).is_ok_and(|rate| rate * wait > SHARP);
        !self.is_restoration(clock)
            && (!self.fires_by_hazard(clock) || self.hazard_of(clock, false).ok().flatten().is_some_and(is_sharp))
    }

    /// The rule that a clock of a process is running for.
    pub fn rule_of(&self, clock: usize) -> Option<usize> {
        self.running.get(clock)?.rule
    }

    /// Whether the distribution of a clock may be that of an earlier state.
    pub fn was_fixed_by_state(&self, clock: usize) -> bool {
        let (ClockKind::Rule(process), Some(rule)) = (self.model.clocks[clock], self.rule_of(clock)) else {
            return false;
        };
        !self.model.processes[process].entries[rule].reads.is_empty()
    }

    fn rate_of(&self, process: usize, clock: usize) -> Option<(usize, &'a Formula)> {
        let rule = self.running[clock].rule?;
        let timing = &self.model.processes[process].process.rules[rule].timing;
        if let Timing::Rate(rate) = timing { Some((rule, rate)) } else { None }
    }

    /// A rate that follows only the mission time, or only the sojourn, has one table for all stays.
    fn hazard_of_rate(&self, process: usize, clock: usize) -> Solved<Option<ClockHazard<'a>>> {
        let Some((rule, rate)) = self.rate_of(process, clock) else { return Ok(None) };
        let (compiled, state, started) =
            (&self.model.processes[process], self.state_of(process), self.running[clock].started);
        let stay = |entered| StayHazard::new(rate, state, entered).tabulated();
        let (law, age) = match compiled.entries[rule].uses {
            [false, false, _] => {
                let value = quantities::amount(rate.at(&self.point(process, started, self.now)), "rate", rate.span);
                return Ok(Some(ClockHazard::Constant(
                    value.map_err(|mistake| compiled.process.in_state(mistake, state))?,
                )));
            }
            [true, false, false] => (compiled.table(rule, state, || Ok(stay(0.0)))?, self.now),
            [false, true, false] => (compiled.table(rule, state, || Ok(stay(0.0)))?, self.now - started),
            _ => (stay(started), self.now - started),
        };
        Ok(Some(ClockHazard::Ageing { law: Cow::Owned(law), age, speed: 1.0 }))
    }

    /// Sets the clock of a rule that has a rate. It may have been running, since a hazard says all about what is left.
    pub(super) fn draw_by_rate(&mut self, process: usize, clock: usize, sampler: &mut Sampler) {
        let Some((rule, rate)) = self.rate_of(process, clock) else { return };
        let (compiled, sojourn) = (&self.model.processes[process], self.now - self.running[clock].started);
        let limit = (sampler.horizon - self.now).max(0.0);
        let by_thinning = compiled.entries[rule].needs_own_table().then(|| {
            let stay = StayHazard::new(rate, self.state_of(process), self.running[clock].started);
            thinned(stay, sojourn, sojourn + limit, sampler)
        });
        let wait = match by_thinning.flatten() {
            Some(end) => end.map(|end| end - sojourn),
            None => self.hazard_of_rate(process, clock).and_then(|hazard| match hazard {
                None | Some(ClockHazard::Constant(0.0)) => Ok(f64::INFINITY),
                Some(hazard) => {
                    hazard.charge(sampler);
                    hazard.time_to(sampler.level(), limit).map_err(|fault| self.rate_fault(fault, process, rate))
                }
            }),
        };
        let wait = sampler.or_fail(wait, f64::INFINITY);
        self.set_timer(clock, wait, false);
    }

    #[cold]
    fn rate_fault(&self, fault: HazardFault, process: usize, rate: &Formula) -> Diagnostic {
        let mistake = match fault {
            HazardFault::Invalid { value, .. } => quantities::amount(value, "rate", rate.span).err(),
            _ => None,
        };
        let mistake = mistake.unwrap_or_else(|| hazard_fault(fault, rate.span, self.model.settings));
        self.model.processes[process].process.in_state(mistake, self.state_of(process))
    }

    /// What is wrong with the hazard of a clock.
    pub fn fault_of(&self, clock: usize, fault: HazardFault) -> Diagnostic {
        hazard_fault(fault, self.span_of(clock), self.model.settings)
    }
}
