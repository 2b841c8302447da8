//! The hazards of running clocks, and the drawing of those that are given by a rate.

use std::borrow::Cow;
use std::sync::Arc;

use super::sampler::Sampler;
use super::state::SimulationState;
use crate::ir::quantities;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, HazardFault, HazardFunction, HazardResult, HazardTable};
use crate::solve::formula::{Formula, Point};
use crate::solve::system::{Health, Owner, Part};
use crate::solve::{Solved, Timing, hazard_fault};
use crate::source::Diagnostic;

/// Thinning that takes more windows than this is left to a table.
const MAX_WINDOWS: usize = 300;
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

/// A rate as a function of the sojourn, in one state that was entered at one time.
struct Stay {
    rate: Formula,
    state: Vec<f64>,
    entered: f64,
}

impl Stay {
    fn region(&self, sojourns: Interval) -> Point<'_, Interval> {
        let times = Interval::new(self.entered + sojourns.low, self.entered + sojourns.high);
        Point { state: &self.state, clocks: [times, sojourns, Interval::point(self.entered), Interval::point(0.0)] }
    }

    fn tabulated(self) -> Distribution {
        Distribution::Hazard(Arc::new(HazardTable::new(Box::new(self))))
    }

    /// The sojourn at which it rings, by rejection under bounds that interval arithmetic gives; if that works.
    fn thinned(&self, mut from: f64, limit: f64, sampler: &mut Sampler) -> Option<Solved<f64>> {
        let mut width = (1.0 / self.at(from)).clamp(1e-6, (limit - from).clamp(1e-6, 1e12));
        for _ in 0..MAX_WINDOWS {
            sampler.work += WORK_OF_WINDOW;
            let end = (from + width).min(limit);
            let bound = self.range(from, end).high;
            if from >= limit {
                return Some(Ok(f64::INFINITY));
            } else if !(0.0..4.0).contains(&(bound * (end - from))) {
                width /= 4.0;
                continue;
            }
            from = (from + sampler.unbiased(Sampler::level) / bound).min(end);
            if from == end {
                width *= 2.0;
                continue;
            }
            match quantities::amount(self.at(from), "rate", self.rate.span) {
                Ok(rate) if sampler.uniform() * bound >= rate => {}
                accepted => return Some(accepted.map(|_| from)),
            }
        }
        // Nothing has rung so far, and a hazard has no memory of how that was found out.
        let rest = Self { rate: self.rate.clone(), state: self.state.clone(), entered: self.entered }.tabulated();
        sampler.work += WORK_OF_NEW_TABLE;
        sampler.lifetime(&rest, from, limit).ok().map(Ok)
    }
}

impl HazardFunction for Stay {
    fn at(&self, sojourn: f64) -> f64 {
        self.rate.at(&Point { state: &self.state, clocks: [self.entered + sojourn, sojourn, self.entered, 0.0] })
    }

    fn range(&self, from: f64, to: f64) -> Interval {
        self.rate.range(&self.region(Interval::new(from, to)))
    }

    fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        self.rate.corners_along(from, to, |sojourns| self.region(sojourns))
    }
}

/// A rate as the hazard of a stay that begins at time 0.
pub fn first_stay(rate: &Formula, state: &[f64]) -> Distribution {
    Stay { rate: rate.clone(), state: state.to_vec(), entered: 0.0 }.tabulated()
}

impl<'a> SimulationState<'a> {
    /// The hazard of a clock, unless it is stopped or rings at a fixed time. Repairs count only if they are wanted.
    pub fn pace(&self, clock: usize, with_repairs: bool) -> Solved<Option<ClockHazard<'_>>> {
        let model = self.model;
        let ageing =
            |law, age, speed| Some(ClockHazard::Ageing { law: Cow::Borrowed(law), age, speed }).filter(|_| speed > 0.0);
        Ok(match model.clocks[clock] {
            Owner::Part(part) => match (self.health(part), &self.parts[part], &model.parts[part]) {
                (Health::Working, clock, Part { life: Some(life), .. }) => {
                    ageing(&life.law, clock.age_at(self.now), clock.speed)
                }
                (Health::InRepair, clock, Part { repair: Some(repair), .. }) if with_repairs => {
                    ageing(&repair.law, self.now - clock.since, 1.0)
                }
                _ => None,
            },
            Owner::Shock(shock) => Some(ClockHazard::Constant(model.shocks[shock].rate)),
            Owner::Tolerance(group) => match &model.nodes[group].tolerance {
                Some((timer, _)) if self.system.tolerates_outage(group) => {
                    ageing(&timer.law, self.now - self.armed[clock].started, 1.0)
                }
                _ => None,
            },
            Owner::Rule(process) if self.pauses[process].is_none() => match &self.armed[clock].delay {
                _ if self.armed[clock].rule.is_none() => None,
                Some(delay) => ageing(delay, self.now - self.armed[clock].started, 1.0),
                None => self.pace_of_rate(process, clock)?,
            },
            Owner::Rule(_) | Owner::Phase(..) | Owner::Step(_) => None,
        })
    }

    /// The times before an end at which the hazard of a running clock may jump or bend.
    pub fn hazard_corners(&self, end: f64, sampler: &mut Sampler) -> Vec<f64> {
        let mut corners = Vec::new();
        for &clock in self.model.clocks_with_corners.iter().filter(|_| end.is_finite()) {
            if let Ok(Some(ClockHazard::Ageing { law, age, speed })) = self.pace(clock, false) {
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
            && (!self.rings_by_hazard(clock) || self.pace(clock, false).ok().flatten().is_some_and(is_sharp))
    }

    /// The rule that a clock of a process is running for.
    pub fn rule_of(&self, clock: usize) -> Option<usize> {
        self.armed.get(clock)?.rule
    }

    /// Whether the distribution of a clock may be that of an earlier state.
    pub fn was_fixed_by_state(&self, clock: usize) -> bool {
        let (Owner::Rule(process), Some(rule)) = (self.model.clocks[clock], self.rule_of(clock)) else {
            return false;
        };
        !self.model.processes[process].entries[rule].reads.is_empty()
    }

    fn rate_of(&self, process: usize, clock: usize) -> Option<(usize, &'a Formula)> {
        let rule = self.armed[clock].rule?;
        let timing = &self.model.processes[process].process.rules[rule].timing;
        if let Timing::Rate(rate) = timing { Some((rule, rate)) } else { None }
    }

    /// A rate that follows only the mission time, or only the sojourn, has one table for all stays.
    fn pace_of_rate(&self, process: usize, clock: usize) -> Solved<Option<ClockHazard<'a>>> {
        let Some((rule, rate)) = self.rate_of(process, clock) else { return Ok(None) };
        let (compiled, state, started) =
            (&self.model.processes[process], self.state_of(process), self.armed[clock].started);
        let stay = |entered| Stay { rate: rate.clone(), state: state.to_vec(), entered }.tabulated();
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
        let (compiled, sojourn) = (&self.model.processes[process], self.now - self.armed[clock].started);
        let limit = (sampler.horizon - self.now).max(0.0);
        let thinned = compiled.entries[rule].needs_own_table().then(|| {
            let stay =
                Stay { rate: rate.clone(), state: self.state_of(process).to_vec(), entered: self.armed[clock].started };
            stay.thinned(sojourn, sojourn + limit, sampler)
        });
        let wait = match thinned.flatten() {
            Some(end) => end.map(|end| end - sojourn),
            None => self.pace_of_rate(process, clock).and_then(|pace| match pace {
                None | Some(ClockHazard::Constant(0.0)) => Ok(f64::INFINITY),
                Some(pace) => {
                    pace.charge(sampler);
                    pace.time_to(sampler.level(), limit).map_err(|fault| self.rate_fault(fault, process, rate))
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
