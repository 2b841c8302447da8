//! Chooses where a trajectory splits: which event is forced, and at what time of the present sojourn.

use std::cell::RefCell;
use std::rc::Rc;

use super::engine::{ClockHazard, Sampler, SimulationState, just_after};
use super::preanalysis::{ForcibleEvent, StateImportance};
use super::priorities::Tally;

/// The fixed cost of a branch. All work is counted in events, and the other terms added to `sampler.work` here are
/// rough costs of copying or scanning a state. They divide the budget, and bias no estimate.
const WORK_PER_BRANCH: u64 = 6;
/// This share of the splits is chosen uniformly among the candidates, as a defensive mixture. A path to failure that
/// the importance function underrates is then still sampled, and its weight stays bounded.
const DEFENSIVE_SHARE: f64 = 0.15;
/// Before an abrupt change, such as a scheduled outage or a window of a rate, this share of the splits comes at a
/// log-uniform distance from it. A short outage that overlaps the change is then sampled, whatever its length.
const LATE_SHARE: f64 = 0.25;
/// The least such distance, as a share of the interval: a second in a year.
const MIN_DISTANCE: f64 = 3e-8;
/// Caps the cumulative hazard of a candidate. Survival beyond it is e⁻⁵⁰, and the integral is infinite for a clock
/// whose due time rounds to the very end of a bounded life.
const MAX_CUMULATIVE_HAZARD: f64 = 50.0;
/// Durations are clamped to this range, so that their ratios are finite.
const DURATION_RANGE: [f64; 2] = [1e-30, 1e30];

/// A state that a batch has met.
pub struct KnownState {
    pub current: StateImportance,
    /// Its importance, corrected by what pilots have shown of its events.
    pub risk: f64,
    /// For each forcible event, if pilots have shown them.
    pub priorities: Option<Vec<f64>>,
    pub tallies: RefCell<Vec<Tally>>,
}

impl std::ops::Deref for KnownState {
    type Target = StateImportance;

    fn deref(&self) -> &StateImportance {
        &self.current
    }
}

/// The events that could be forced in one interval of a sojourn.
#[derive(Default)]
pub struct Candidates {
    /// The unnormalised probability of selecting each: its own probability times the importance after it.
    masses: Vec<f64>,
    /// The integral of its hazard up to the interval, and over it.
    integrals: Vec<[f64; 2]>,
}

/// A forced event at which a branch starts.
pub struct Split {
    pub state: Rc<KnownState>,
    pub event: usize,
    pub time: f64,
    /// Its hazard at `time`, over the density from which `time` was drawn.
    pub likelihood_ratio: f64,
    /// Its unnormalised probability of selection.
    pub mass: f64,
}

/// Weighted reservoir sampling of one split among all the candidates offered so far.
pub struct Reservoir {
    pub selected: Option<Split>,
    total_mass: f64,
    candidates: f64,
    /// Whether candidates are chosen uniformly, whatever their mass.
    is_uniform: bool,
}

impl Reservoir {
    pub fn new(sampler: &mut Sampler) -> Self {
        Self { selected: None, total_mass: 0.0, candidates: 0.0, is_uniform: sampler.uniform() < DEFENSIVE_SHARE }
    }

    /// The probability that a candidate of this mass is selected, under the defensive mixture.
    pub fn selection_probability(&self, mass: f64) -> f64 {
        (1.0 - DEFENSIVE_SHARE) * mass / self.total_mass + DEFENSIVE_SHARE / self.candidates
    }

    /// Adds candidates, and returns the one that replaces the present selection, if any.
    fn choose(&mut self, masses: &[f64], sampler: &mut Sampler) -> Option<usize> {
        self.total_mass += masses.iter().sum::<f64>();
        self.candidates += masses.iter().filter(|&&mass| mass > 0.0).count() as f64;
        let mut left = sampler.uniform() * if self.is_uniform { self.candidates } else { self.total_mass };
        masses.iter().position(|&mass| {
            left -= if self.is_uniform { f64::from(mass > 0.0) } else { mass };
            left < 0.0
        })
    }
}

impl Candidates {
    /// Finds the masses for an interval of the present sojourn, and returns their sum.
    pub fn weigh(
        &mut self,
        sim: &SimulationState<'_>,
        current: &KnownState,
        interval: Interval,
        sampler: &mut Sampler,
    ) -> f64 {
        let ends = [interval.from, interval.to].map(|time| time - sim.now);
        // An interval no longer than rounding error has no events of its own.
        if !(just_after(just_after(interval.from)) < interval.to && ends[1].is_finite()) {
            return 0.0;
        }
        self.masses.clear();
        self.integrals.clear();
        let (mut total, mut total_duration) = (0.0, 0.0);
        for (position, event) in current.events.iter().enumerate() {
            let [start, end] = forcible_hazard(sim, current, position, sampler).map_or([0.0; 2], |hazard| {
                hazard.charge(sampler);
                ends.map(|time| {
                    let integral = if time == 0.0 { Ok(0.0) } else { hazard.integral_over(time) };
                    sampler.or_fail(integral.map_err(|fault| sim.fault_of(event.clock, fault)), 0.0)
                })
            });
            let width = (end.min(start + MAX_CUMULATIVE_HAZARD) - start).max(0.0);
            self.integrals.push([start, width]);
            let mass = width * current.priorities.as_ref().map_or(event.importance, |priorities| priorities[position]);
            self.masses.push(mass);
            total += mass;
        }
        // At first, half of the mass is weighted by the time spent near failure afterwards, on which unavailability depends.
        let duration = |event: &ForcibleEvent| event.duration.clamp(DURATION_RANGE[0], DURATION_RANGE[1]);
        if total > 0.0 && current.priorities.is_none() {
            self.masses
                .iter()
                .zip(&current.events)
                .for_each(|(mass, event)| total_duration += mass / total * duration(event));
            let biases = current.events.iter().map(|event| 0.5 + 0.5 * duration(event) / total_duration);
            self.masses.iter_mut().zip(biases).for_each(|(mass, bias)| *mass *= bias);
        }
        total
    }

    /// Offers them to a reservoir, and returns whether it has selected one. The caller must then keep the state.
    pub fn offer(
        &self,
        reservoir: &mut Reservoir,
        sim: &SimulationState<'_>,
        current: &Rc<KnownState>,
        Interval { from, to, ends_at_corner }: Interval,
        sampler: &mut Sampler,
    ) -> bool {
        let Some(chosen) = reservoir.choose(&self.masses, sampler) else { return false };
        let ([start, width], last) = (self.integrals[chosen], to - sim.now);
        let (position, density) =
            draw_position(ends_at_corner || to == sim.next_time() && sim.next_event_is_abrupt(), sampler);
        let wait = forcible_hazard(sim, current, chosen, sampler)
            .and_then(|hazard| hazard.time_to(start + position * width, last).ok())
            .unwrap_or(last);
        sampler.work += WORK_PER_BRANCH + sim.model.nodes.len() as u64 / 4;
        reservoir.selected = Some(Split {
            state: current.clone(),
            event: chosen,
            time: (sim.now + wait).clamp(from, to),

            likelihood_ratio: width / density,
            mass: self.masses[chosen],
        });
        true
    }
}

/// Systematic sampling of the sojourns in which a split is sought, in proportion to a cheap measure of their risk.
#[derive(Default)]
pub struct Thinning {
    total_risk: f64,
    sojourns: f64,
    /// The fraction of a selection that is carried over. It is drawn anew in each run.
    pub carried: Option<f64>,
}

impl Thinning {
    /// The chance of selecting a sojourn, if a share of all is to be selected.
    pub fn chance(&mut self, risk: f64, share: f64) -> f64 {
        (self.total_risk, self.sojourns) = (self.total_risk + risk, self.sojourns + 1.0);
        (share * (risk * self.sojourns / self.total_risk).max(DEFENSIVE_SHARE)).min(1.0)
    }

    pub fn selects(&mut self, chance: f64, sampler: &mut Sampler) -> bool {
        let sum = self.carried.unwrap_or_else(|| sampler.uniform()) + chance;
        self.carried = Some(sum.fract());
        sum >= 1.0
    }
}

/// A part of the present sojourn in which every hazard is smooth.
#[derive(Clone, Copy)]
pub struct Interval {
    pub from: f64,
    pub to: f64,
    pub ends_at_corner: bool,
}

/// Cuts the present sojourn, up to the end of the run, at the boundaries of the strata and the corners of the hazards.
pub fn cut_sojourn(
    intervals: &mut Vec<Interval>,
    sim: &SimulationState<'_>,
    boundaries: &[f64],
    end: f64,
    sampler: &mut Sampler,
) {
    let (mut from, until) = (sim.now, sim.next_time().min(end));
    let inside = boundaries.iter().filter(|&&time| from < time && time < until).chain([&until]);
    intervals.clear();
    intervals.extend(sim.hazard_corners(until, sampler).into_iter().map(|to| Interval {
        from,
        to,
        ends_at_corner: true,
    }));
    intervals.extend(inside.map(|&to| Interval { from, to, ends_at_corner: false }));
    intervals.sort_by(|a, b| a.to.total_cmp(&b.to));
    intervals.iter_mut().for_each(|interval| interval.from = std::mem::replace(&mut from, interval.to));
}

/// A position between 0 and 1, and the density from which it was drawn.
fn draw_position(ends_abruptly: bool, sampler: &mut Sampler) -> (f64, f64) {
    let uniform = sampler.uniform();
    if !ends_abruptly {
        return (uniform, 1.0);
    }
    let distance = if sampler.uniform() < LATE_SHARE { MIN_DISTANCE.powf(uniform) } else { uniform };
    let log_uniform = if distance >= MIN_DISTANCE { -(distance * MIN_DISTANCE.ln()).recip() } else { 0.0 };
    (1.0 - distance, 1.0 - LATE_SHARE + LATE_SHARE * log_uniform)
}

/// The hazard of an event, or `None` if it cannot be forced at present.
pub fn forcible_hazard<'w>(
    sim: &'w SimulationState<'_>,
    current: &StateImportance,
    event: usize,
    sampler: &mut Sampler,
) -> Option<ClockHazard<'w>> {
    let event = &current.events[event];
    if event.rule.is_some() && event.rule != sim.rule_of(event.clock) {
        return None;
    }
    sampler.or_fail(sim.hazard_of(event.clock, false), None).filter(|hazard| !hazard.has_atoms())
}
