//! Rare-event simulation by importance sampling with splitting: events that lead towards failure are forced in weighted
//! branches.
//!
//! The expected score of all that follows an event with hazard h is the integral of h times the score after the event.
//! So a trajectory splits off a branch at a time drawn from that hazard, weighted by its integral. The branch ends when
//! its importance falls back to the level at which it split. If the event occurs naturally, the parent scores nothing
//! until it is back at that level, so nothing is counted twice. Branches split in turn. The main trajectory is
//! unbiased, so likelihood ratios do not accumulate over a long mission as they do in failure biasing.

use std::rc::Rc;

use super::engine::{ClockHazard, Sampler, SimulationState, just_after};
use super::preanalysis::{ForcibleEvent, ImportanceCache, ImportanceFunction, StateImportance};
use super::trajectory::{Scorer, Scoring, Sojourn, Trajectory};

/// The fixed cost of a branch. All work is counted in events, and the other terms added to `sampler.work` here are
/// rough costs of copying or scanning a state. They divide the budget, and bias no estimate.
const WORK_PER_BRANCH: u64 = 12;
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

/// Runs weighted replications. Each batch has its own.
pub struct Splitter<'g> {
    importance_function: &'g ImportanceFunction<'g>,
    cache: ImportanceCache,
    strata: Vec<f64>,
    /// Whether each part that may start failed does so, as far as that has been drawn in this run.
    decided: Vec<bool>,
    masses: Vec<f64>,
}

/// The splitting state of one trajectory.
struct Branch {
    weight: f64,
    /// The branch ends when its importance falls to this level.
    end_level: f64,
    /// Set after a forcible event occurs naturally: scoring is suspended until the importance falls to this level.
    suspended_until: Option<f64>,
}

/// A forced event at which a branch starts, chosen in proportion to its probability times the importance after it.
struct Split<'a> {
    trajectory: Trajectory<'a>,
    clock: usize,
    time: f64,
    importance_before: f64,
    /// Its hazard at `time`, over the density from which `time` was drawn.
    likelihood_ratio: f64,
    /// Its unnormalised probability of selection.
    mass: f64,
}

/// Weighted reservoir sampling of one split among all the candidates offered so far.
struct Reservoir<'a> {
    selected: Option<Split<'a>>,
    total_mass: f64,
    candidates: f64,
    /// Whether candidates are chosen uniformly, whatever their mass.
    is_uniform: bool,
}

impl Reservoir<'_> {
    fn new(sampler: &mut Sampler) -> Self {
        Self { selected: None, total_mass: 0.0, candidates: 0.0, is_uniform: sampler.uniform() < DEFENSIVE_SHARE }
    }

    /// The probability that a candidate of this mass is selected, under the defensive mixture.
    fn selection_probability(&self, mass: f64) -> f64 {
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

impl<'g> Splitter<'g> {
    pub fn new(importance_function: &'g ImportanceFunction<'g>, scorer: &impl Scorer) -> Self {
        Self {
            importance_function,
            cache: ImportanceCache::default(),
            strata: scorer.strata(importance_function.outage_scale),
            decided: Vec::new(),
            masses: Vec::new(),
        }
    }

    /// Runs one replication. The main trajectory splits in every sojourn. To bound the work, a branch splits only once.
    pub fn run<T: Scorer>(&mut self, main: &mut Trajectory<'_>, scoring: &mut Scoring<'_, T>, sampler: &mut Sampler) {
        let mut branch = Branch { weight: self.start(&mut main.sim, sampler), end_level: -1.0, suspended_until: None };
        let mut continues = main.begin(scoring, branch.weight);
        while continues {
            let current = self.evaluate(&main.sim, sampler);
            let intervals = if branch.is_scoring(&current) {
                intervals(&main.sim, &self.strata, scoring.end, sampler)
            } else {
                Vec::new()
            };
            for interval in intervals {
                let mut reservoir = Reservoir::new(sampler);
                self.offer(&mut reservoir, main, &current, interval, sampler);
                self.run_branches(reservoir, branch.weight, scoring, sampler);
            }
            continues = branch.advance(main, &current, scoring, sampler);
        }
    }

    /// Draws the initial state, biased towards failed parts, and returns its likelihood ratio.
    fn start(&mut self, sim: &mut SimulationState<'_>, sampler: &mut Sampler) -> f64 {
        let (model, mut weight) = (sim.model, 1.0);
        self.decided.clear();
        let is_failed = |part: usize, sampler: &mut Sampler| {
            let (chance, is_new) =
                self.importance_function.biased_start_probability(part, &self.decided, &mut self.cache);
            let (is_failed, own) = (sampler.uniform() < chance, model.parts[part].probability);
            sampler.work += 2 + u64::from(is_new) * self.importance_function.work();
            weight *= if is_failed { own / chance } else { (1.0 - own) / (1.0 - chance) };
            self.decided.push(is_failed);
            is_failed
        };
        let has_choice = model.parts.iter().any(|part| part.probability > 0.0) && !model.active_groups.is_empty()
            || model.processes.iter().any(|compiled| compiled.process.start.len() > 1);
        if has_choice {
            return sampler.biased(|sampler| sim.start(sampler, is_failed)) * weight;
        }
        sim.start(sampler, is_failed);
        weight
    }

    fn evaluate(&mut self, sim: &SimulationState<'_>, sampler: &mut Sampler) -> Rc<StateImportance> {
        let (current, is_new) = self.importance_function.evaluate(sim, &mut self.cache);
        sampler.work += 2 + sim.model.nodes.len() as u64 / 8 + u64::from(is_new) * self.importance_function.work();
        current
    }

    /// Simulates the branch that a reservoir selected, then the branch that this one selects, and so on.
    fn run_branches<T: Scorer>(
        &mut self,
        mut reservoir: Reservoir<'_>,
        mut weight: f64,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) {
        while let Some(Split { mut trajectory, clock, time, importance_before, likelihood_ratio, mass }) =
            reservoir.selected.take()
        {
            let was_down = trajectory.sim.is_down();
            weight *= likelihood_ratio / reservoir.selection_probability(mass);
            reservoir = Reservoir::new(sampler);
            weight *= sampler.biased(|sampler| trajectory.sim.force(clock, time, sampler));
            let mut branch = Branch { weight, end_level: importance_before, suspended_until: None };
            let mut continues = trajectory.score_change(was_down, scoring, weight) && sampler.work < scoring.max_work;
            while continues {
                let current = self.evaluate(&trajectory.sim, sampler);
                if current.importance <= branch.end_level {
                    break;
                } else if branch.is_scoring(&current) {
                    for interval in intervals(&trajectory.sim, &[], scoring.end, sampler) {
                        self.offer(&mut reservoir, &trajectory, &current, interval, sampler);
                    }
                }
                continues = branch.advance(&mut trajectory, &current, scoring, sampler);
            }
        }
    }

    /// Offers the reservoir the events that could be forced in an interval of the present sojourn.
    fn offer<'a>(
        &mut self,
        reservoir: &mut Reservoir<'a>,
        trajectory: &Trajectory<'a>,
        current: &StateImportance,
        Interval { from, to, ends_at_corner }: Interval,
        sampler: &mut Sampler,
    ) {
        let sim = &trajectory.sim;
        let (first, last) = (from - sim.now, to - sim.now);
        // An interval no longer than rounding error has no events of its own.
        if !(just_after(just_after(from)) < to && last.is_finite()) {
            return;
        }
        let integrals = |event: usize, sampler: &mut Sampler| -> Option<[f64; 2]> {
            let hazard = forcible_hazard(sim, current, event, sampler)?;
            hazard.charge(sampler);
            let both = [first, last].map(|time| if time == 0.0 { Ok(0.0) } else { hazard.integral_over(time) });
            Some(both.map(|integral| {
                sampler.or_fail(integral.map_err(|fault| sim.fault_of(current.events[event].clock, fault)), 0.0)
            }))
        };
        self.masses.clear();
        for (position, event) in current.events.iter().enumerate() {
            self.masses.push(integrals(position, sampler).map_or(0.0, |[start, end]| {
                (end.min(start + MAX_CUMULATIVE_HAZARD) - start).max(0.0) * event.importance
            }));
        }
        // Half of the mass is weighted by the time spent near failure afterwards, on which unavailability depends.
        let mass: f64 = self.masses.iter().sum();
        let duration = |event: &ForcibleEvent| event.duration.clamp(DURATION_RANGE[0], DURATION_RANGE[1]);
        let mean =
            self.masses.iter().zip(&current.events).map(|(own, event)| own / mass * duration(event)).sum::<f64>();
        let duration_bias = |event: &ForcibleEvent| if mass > 0.0 { 0.5 + 0.5 * duration(event) / mean } else { 1.0 };
        self.masses.iter_mut().zip(&current.events).for_each(|(own, event)| *own *= duration_bias(event));
        let Some(chosen) = reservoir.choose(&self.masses, sampler) else { return };
        let (event, [start, end]) = (&current.events[chosen], integrals(chosen, sampler).unwrap_or_default());
        let ends_abruptly = ends_at_corner || to == sim.next_time() && sim.next_event_is_abrupt();
        let (width, (position, density)) =
            ((end - start).min(MAX_CUMULATIVE_HAZARD), draw_position(ends_abruptly, sampler));
        let level = start + position * width;
        let wait = forcible_hazard(sim, current, chosen, sampler)
            .and_then(|hazard| hazard.time_to(level, last).ok())
            .unwrap_or(last);
        sampler.work += WORK_PER_BRANCH + sim.model.nodes.len() as u64 / 4;
        reservoir.selected = Some(Split {
            trajectory: trajectory.clone(),
            clock: event.clock,
            time: (sim.now + wait).clamp(from, to),
            importance_before: current.importance,
            likelihood_ratio: width / density,
            mass: self.masses[chosen],
        });
    }
}

/// A part of the present sojourn in which every hazard is smooth.
#[derive(Clone, Copy)]
struct Interval {
    from: f64,
    to: f64,
    ends_at_corner: bool,
}

/// The present sojourn up to the end of the run, cut at the strata and at the corners of the hazards.
fn intervals(sim: &SimulationState<'_>, strata: &[f64], end: f64, sampler: &mut Sampler) -> Vec<Interval> {
    let (mut from, until) = (sim.now, sim.next_time().min(end));
    let mut cuts: Vec<(f64, bool)> = sim.hazard_corners(until, sampler).into_iter().map(|time| (time, true)).collect();
    cuts.extend(strata.iter().filter(|&&time| from < time && time < until).chain([&until]).map(|&time| (time, false)));
    cuts.sort_by(|a, b| a.0.total_cmp(&b.0));
    let interval = |(to, ends_at_corner)| Interval { from: std::mem::replace(&mut from, to), to, ends_at_corner };
    cuts.into_iter().map(interval).collect()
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
fn forcible_hazard<'w>(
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

impl Branch {
    fn is_scoring(&mut self, current: &StateImportance) -> bool {
        self.suspended_until.take_if(|level| current.importance <= *level);
        self.suspended_until.is_none()
    }

    fn advance<T: Scorer>(
        &mut self,
        trajectory: &mut Trajectory<'_>,
        current: &StateImportance,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) -> bool {
        let sim = &trajectory.sim;
        if !self.is_scoring(current) {
            return trajectory.advance(scoring, 0.0, sampler);
        } else if sim.next_time() > scoring.end.min(f64::MAX) {
            return trajectory.advance(scoring, self.weight, sampler);
        }
        let clock = sim.next_clock();
        let mut events = (0..current.events.len()).filter(|&event| current.events[event].clock == clock);
        if !sim.fires_by_hazard(clock) || !events.any(|event| forcible_hazard(sim, current, event, sampler).is_some()) {
            return trajectory.advance(scoring, self.weight, sampler);
        }
        self.suspended_until = Some(current.importance);
        scoring.scorer.score_sojourn(
            scoring.scores,
            Sojourn { sim, until: sim.next_time(), weight: self.weight },
            sampler,
        );
        trajectory.change(scoring, 0.0, sampler, SimulationState::step)
    }
}
