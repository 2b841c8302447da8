//! Rare-event simulation by importance sampling with splitting: events that lead towards failure are forced in weighted
//! branches.
//!
//! The expected score of all that follows an event with hazard h is the integral of h times the score after the event.
//! So a trajectory splits off a branch at a time drawn from that hazard, weighted by its integral. The branch ends when
//! its importance falls back to the level at which it split. If the event occurs naturally, the parent scores nothing
//! until it is back at that level, so nothing is counted twice. Branches split in turn. The main trajectory is
//! unbiased, so likelihood ratios do not accumulate over a long mission as they do in failure biasing.
//!
//! A long outage that begins during a short one goes on after it, perhaps at a lower importance. That rest would be
//! scored only when it happened naturally in a branch, which few samples show. So its branch lasts as long as its
//! parent would.
//!
//! The main trajectory splits in proportion to the risk of each sojourn, so that the branches have like weights. The
//! branches of one run take their random numbers from one shifted Sobol sequence, and so sample the repair times evenly.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::age_control::AgeControls;
use super::engine::{Sampler, SimulationState};
use super::preanalysis::{ForcibleEvent, ImportanceFunction, StartCache, StateImportance, StateKey};
use super::priorities::{Priorities, Tally};
use super::split_selection::{
    Candidates, Interval, KnownState, Reservoir, Split, Thinning, cut_sojourn, forcible_hazard,
};
use super::trajectory::{Scorer, Scoring, Sojourn, Trajectory};
use crate::numeric::sobol::Sobol;

/// The range of the mean number of branches in one sojourn, relative to the average. The floor keeps sojourns sampled
/// that the importance function underrates, and the cap bounds the work in those that it overrates.
const ALLOCATION_RANGE: [f64; 2] = [0.25, 16.0];
/// Where most sojourns get no branch, the hazards are weighed in only so many sojourns for each branch. With more
/// than one, the exact hazards can still correct the rough risk by which those are selected.
const THINNING_MARGIN: f64 = 1.5;
/// An outage counts as long beside another from this ratio on. Any above 1 keeps a chain of branches finite, and a wide
/// one spares the work where little is left after the shorter outage.
const LONG_OUTAGE_RATIO: f64 = 4.0;
/// The cache of states is cleared when it holds about this many numbers, which bounds its memory.
const MAX_CACHE_SIZE: usize = 1 << 20;

/// How weighted runs are made.
#[derive(Clone)]
pub struct Splitting<'a> {
    pub importance_function: &'a ImportanceFunction<'a>,
    /// The average number of branches that the main trajectory starts in one sojourn.
    pub branches_per_sojourn: f64,
    pub priorities: Arc<Priorities>,
    /// For a pilot that tallies the scores of its branches: the scores that count, each with its weight.
    pub tallied: Vec<(usize, f64)>,
    /// Tells the random streams of different pilots apart.
    pub generation: usize,
}

impl<'a> Splitting<'a> {
    /// With priorities from the importance function alone.
    pub fn untrained(importance_function: &'a ImportanceFunction<'a>, branches_per_sojourn: f64) -> Self {
        let (priorities, tallied) = Default::default();
        Self { importance_function, branches_per_sojourn, priorities, tallied, generation: 0 }
    }
}

/// Runs weighted replications. Each batch has its own.
pub struct Splitter<'a> {
    splitting: &'a Splitting<'a>,
    key: StateKey,
    states: FxHashMap<StateKey, Rc<KnownState>>,
    cache_size: usize,
    starts: StartCache,
    /// For each split of the present chain of branches: its state and event, its weight, and the score before it.
    chain: Vec<(Rc<KnownState>, usize, f64, f64)>,
    ages: AgeControls<'a>,
    /// The times between the strata.
    boundaries: Vec<f64>,
    strata: Vec<Stratum>,
    /// Whether each part that may start failed does so, as far as that has been drawn in this run.
    decided: Vec<bool>,
    /// Buffers for the main trajectory, and for a branch.
    candidates: [Candidates; 2],
    intervals: [Vec<Interval>; 2],
    /// The branch that is running, and the state from which the next will start.
    trajectories: Vec<Trajectory<'a>>,
}

/// A range of mission times, with the sojourns of main trajectories that have fallen into it.
#[derive(Default)]
struct Stratum {
    total_mass: f64,
    sojourns: f64,
    /// The sequence of the present run, and the fraction of a branch that systematic rounding carries over.
    sequence: Option<(Sobol, f64)>,
    thinning: Thinning,
}

/// The splitting state of one trajectory.
struct Branch {
    weight: f64,
    /// The branch ends when its importance falls to this level.
    end_level: f64,
    /// About how long the outage lasts with which it began.
    duration: f64,
    /// Set after a forcible event occurs naturally: scoring is suspended until the importance falls to this level.
    suspended_until: Option<f64>,
}

impl<'a> Splitter<'a> {
    pub fn new(splitting: &'a Splitting<'a>, scorer: &impl Scorer, blank: &Trajectory<'a>) -> Self {
        let mut boundaries = scorer.strata(splitting.importance_function.outage_scale);
        boundaries.splice(..0, Some(scorer.splits_from()).filter(|&time| time > 0.0));
        Self {
            splitting,
            key: StateKey::new(),
            states: FxHashMap::default(),
            cache_size: 0,
            starts: StartCache::default(),
            chain: Vec::new(),
            ages: AgeControls::new(blank.sim.model),
            strata: (0..=boundaries.len()).map(|_| Stratum::default()).collect(),
            boundaries,
            decided: Vec::new(),
            candidates: Default::default(),
            intervals: Default::default(),
            trajectories: vec![blank.clone(); 2],
        }
    }

    /// Runs one replication. To bound the work, a branch splits only once.
    pub fn run<T: Scorer>(&mut self, main: &mut Trajectory<'a>, scoring: &mut Scoring<'_, T>, sampler: &mut Sampler) {
        let mut branch = Branch { weight: self.start(&mut main.sim, sampler), ..Branch::MAIN };
        self.strata.iter_mut().for_each(|stratum| (stratum.sequence, stratum.thinning.carried) = (None, None));
        let (mut continues, mut intervals) =
            (main.begin(scoring, branch.weight), std::mem::take(&mut self.intervals[0]));
        let splits_from = scoring.scorer.splits_from();
        while continues && main.sim.next_time() < splits_from {
            continues = main.advance(scoring, branch.weight, sampler);
        }
        self.ages.begin_run(scoring.scorer.steady_window());
        while continues {
            self.ages.observe(&main.sim);
            let current = self.evaluate(&main.sim, sampler);
            if branch.is_scoring(&current) {
                cut_sojourn(&mut intervals, &main.sim, &self.boundaries, scoring.end, sampler);
                for &interval in intervals.iter().filter(|interval| interval.from >= splits_from) {
                    self.split_main(main, &current, interval, branch.weight, scoring, sampler);
                }
            }
            continues = branch.advance(main, &current, scoring, sampler);
        }
        self.ages.finish_run(&self.splitting.priorities.exposures, scoring.scores);
        self.intervals[0] = intervals;
    }

    /// Starts the branches of one interval. Their number depends on the main trajectories alone, so it adds no bias.
    fn split_main<T: Scorer>(
        &mut self,
        main: &Trajectory<'a>,
        current: &Rc<KnownState>,
        interval: Interval,
        weight: f64,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) {
        let place = self.boundaries.partition_point(|&boundary| boundary <= interval.from);
        let stratum = &mut self.strata[place];
        let risk = weight * current.risk * (interval.to - interval.from);
        let chance = match THINNING_MARGIN * self.splitting.branches_per_sojourn {
            share if share < 1.0 && risk.is_normal() && !interval.ends_at_corner => {
                stratum.thinning.chance(risk, share)
            }
            _ => 1.0,
        };
        if chance < 1.0 && !stratum.thinning.selects(chance, sampler) {
            return;
        }
        let mass = weight * self.candidates[0].weigh(&main.sim, current, interval, sampler);
        if mass == 0.0 {
            return;
        }
        (stratum.total_mass, stratum.sojourns) =
            (stratum.total_mass + mass / chance, stratum.sojourns + chance.recip());
        // A short interval before a corner may hold all the overlaps with an outage that begins there.
        let least = if interval.ends_at_corner { 1.0 } else { ALLOCATION_RANGE[0] };
        let share = (mass * stratum.sojourns / stratum.total_mass).max(least).min(ALLOCATION_RANGE[1]);
        let expected = (self.splitting.branches_per_sojourn * share / chance)
            .min(self.splitting.branches_per_sojourn.max(1.0) * ALLOCATION_RANGE[1]);
        let (mut sequence, carried) =
            stratum.sequence.take().unwrap_or_else(|| (sampler.new_sequence(), sampler.uniform()));
        for _ in 0..(carried + expected) as usize {
            sampler.quasi_randomly(&mut sequence, |sampler| {
                let mut reservoir = Reservoir::new(sampler);
                if self.candidates[0].offer(&mut reservoir, &main.sim, current, interval, sampler) {
                    self.trajectories[1].copy_from(main);
                }
                self.run_branches(reservoir, weight / (chance * expected), scoring, sampler);
            });
        }
        self.strata[place].sequence = Some((sequence, (carried + expected).fract()));
    }

    /// Draws the initial state, biased towards failed parts, and returns its likelihood ratio.
    fn start(&mut self, sim: &mut SimulationState<'_>, sampler: &mut Sampler) -> f64 {
        let (model, mut weight) = (sim.model, 1.0);
        self.decided.clear();
        let is_failed = |part: usize, sampler: &mut Sampler| {
            let (chance, is_new) =
                self.splitting.importance_function.biased_start_probability(part, &self.decided, &mut self.starts);
            let (is_failed, own) = (sampler.uniform() < chance, model.parts[part].probability);
            sampler.work += 2 + u64::from(is_new) * self.splitting.importance_function.work();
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

    fn evaluate(&mut self, sim: &SimulationState<'_>, sampler: &mut Sampler) -> Rc<KnownState> {
        let Splitting { importance_function, priorities, .. } = self.splitting;
        importance_function.find_key(sim, &mut self.key);
        sampler.work += importance_function.work_of_lookup();
        if let Some(known) = self.states.get(&self.key) {
            return known.clone();
        } else if self.cache_size > MAX_CACHE_SIZE {
            (self.states, self.cache_size) = Default::default();
        }
        sampler.work += importance_function.work();
        let current = importance_function.evaluate(&self.key);
        let priorities = priorities.of_state(&self.key, current.events.iter().map(|event| event.importance));
        self.cache_size += 8 + self.key.len() + current.events.len();
        let sum_of_importances: f64 = current.events.iter().map(|event| event.importance).sum();
        let rating = priorities.as_ref().map_or(1.0, |own| own.iter().sum::<f64>() / sum_of_importances);
        let known =
            Rc::new(KnownState { risk: rating * current.importance, current, priorities, tallies: RefCell::default() });
        self.states.insert(self.key.clone(), known.clone());
        known
    }

    /// What the branches of this batch have scored, if it is a pilot.
    pub fn into_priorities(self) -> Priorities {
        let (mut priorities, mut states) = (Priorities::default(), Vec::from_iter(self.states));
        if !self.splitting.tallied.is_empty() {
            priorities.exposures = self.ages.exposures;
        }
        states.retain(|(_, known)| !known.tallies.borrow().is_empty());
        states.sort_by(|a, b| a.0.cmp(&b.0));
        states.iter().for_each(|(key, known)| priorities.add(key, &known.tallies.borrow()));
        priorities
    }

    fn tallied_score(&self, scores: &[f64]) -> f64 {
        self.splitting.tallied.iter().map(|&(score, weight)| weight * scores[score]).sum()
    }

    /// Credits each split of a chain with all that was scored after it.
    fn tally_chain(&mut self, controlled_before: [f64; 2], scores: &[f64]) {
        let after = self.tallied_score(scores);
        for (state, event, weight, before) in self.chain.drain(..) {
            self.ages.credit(state.events[event].clock, controlled_before, scores);
            let mut tallies = state.tallies.borrow_mut();
            tallies.resize(state.events.len(), Tally::default());
            let score = Some((after - before).abs() / weight).filter(|score| score.is_finite()).unwrap_or(0.0);
            tallies[event].add(Tally { branches: 1.0, score, importance: state.events[event].importance });
        }
    }

    /// Simulates the branch that a reservoir selected, then the branch that this one selects, and so on.
    fn run_branches<T: Scorer>(
        &mut self,
        mut reservoir: Reservoir,
        mut weight: f64,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) {
        let (mut trajectories, controlled_before) =
            (std::mem::take(&mut self.trajectories), self.ages.read(scoring.scores));
        let [first, second] = &mut trajectories[..] else { unreachable!("there are two") };
        let (mut trajectory, mut selected, mut branch) = (first, second, Branch::MAIN);
        while let Some(Split { state, event, time, likelihood_ratio, mass }) = reservoir.selected.take() {
            std::mem::swap(&mut trajectory, &mut selected);
            let was_down = trajectory.sim.is_down();
            weight *= likelihood_ratio / reservoir.selection_probability(mass);
            let ForcibleEvent { clock, duration, .. } = state.events[event];
            let end_level = branch.level_after(&state, event);
            if !self.splitting.tallied.is_empty() {
                self.chain.push((state, event, weight, self.tallied_score(scoring.scores)));
            }
            weight *= sampler.biased(|sampler| trajectory.sim.force(clock, time, sampler));
            reservoir = Reservoir::new(sampler);
            branch = Branch { weight, end_level, duration, suspended_until: None };
            let mut continues = trajectory.score_change(was_down, scoring, weight) && sampler.work < scoring.max_work;
            while continues {
                let current = self.evaluate(&trajectory.sim, sampler);
                if current.importance <= branch.end_level {
                    break;
                } else if branch.is_scoring(&current) && !current.events.is_empty() {
                    cut_sojourn(&mut self.intervals[1], &trajectory.sim, &[], scoring.end, sampler);
                    for &interval in &self.intervals[1] {
                        let (candidates, sim) = (&mut self.candidates[1], &trajectory.sim);
                        if candidates.weigh(sim, &current, interval, sampler) > 0.0
                            && candidates.offer(&mut reservoir, sim, &current, interval, sampler)
                        {
                            selected.copy_from(trajectory);
                        }
                    }
                }
                continues = branch.advance(trajectory, &current, scoring, sampler);
            }
        }
        self.trajectories = trajectories;
        self.tally_chain(controlled_before, scoring.scores);
    }
}

impl Branch {
    const MAIN: Self = Self { weight: 1.0, end_level: -1.0, duration: f64::INFINITY, suspended_until: None };

    /// The importance down to which all that follows an event belongs to the branch that forces it, and not to this
    /// one.
    fn level_after(&self, current: &StateImportance, event: usize) -> f64 {
        if current.events[event].duration > LONG_OUTAGE_RATIO * self.duration {
            self.end_level
        } else {
            current.importance
        }
    }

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
        let is_forcible = |&event: &usize| forcible_hazard(sim, current, event, sampler).is_some();
        let Some(event) = sim.fires_by_hazard(clock).then(|| events.find(is_forcible)).flatten() else {
            return trajectory.advance(scoring, self.weight, sampler);
        };
        self.suspended_until = Some(self.level_after(current, event));
        scoring.scorer.score_sojourn(
            scoring.scores,
            Sojourn { sim, until: sim.next_time(), weight: self.weight },
            sampler,
        );
        trajectory.change(scoring, 0.0, sampler, SimulationState::step)
    }
}
