//! Runs for rare failures: the events that lead towards failure are brought about in branches, with their weights.
//!
//! The mean score of all that follows an event with the hazard h is the integral of h times the score of what would
//! follow it. So a history sends out a branch at a time drawn by that hazard, weighted by its integral, and the branch
//! lives until it is no nearer to failure than the history was. If the event comes by itself, the history scores
//! nothing until it is back in the same way. Branches branch in turn. The trunk is an unbiased history, so weights do
//! not pile up over a long mission as they do when the hazards themselves are changed.

use std::rc::Rc;

use super::engine::{ClockHazard, Sampler, SimulationState, just_after};
use super::preanalysis::{ImportanceFunction, Memory, Prospect, Step};
use super::walk::{History, Scoring, Tally};

const WORK_OF_BRANCH: u64 = 12;
/// This share of the buds is chosen evenly among all that are on offer, as a defensive mixture. A way to failure that
/// the guide underrates is then still tried, and its weight stays bounded.
const DEFENSIVE_SHARE: f64 = 0.15;

pub struct Brancher<'g> {
    guide: &'g ImportanceFunction<'g>,
    memory: Memory,
    landmarks: Vec<f64>,
    decided: Vec<bool>,
    masses: Vec<f64>,
}

/// A history, with what it takes to branch from it.
struct Line {
    weight: f64,
    /// It ends when it is no nearer to failure than this.
    floor: f64,
    /// While a branch stands for it, the nearness at which it scores again.
    silent_until: Option<f64>,
}

/// An event that has been chosen, in proportion to its chance times the nearness after it.
struct Bud<'a> {
    history: History<'a>,
    clock: usize,
    time: f64,
    nearness_before: f64,
    /// The integral of its hazard.
    exposure: f64,
    /// That times its appeal to the guide.
    mass: f64,
}

/// One bud from all the stays so far, and the sum of what they were chosen by.
struct Reservoir<'a> {
    bud: Option<Bud<'a>>,
    total_mass: f64,
    offers: f64,
    /// Whether every offer is equally likely to be chosen, whatever its mass.
    is_even: bool,
}

impl Reservoir<'_> {
    fn new(sampler: &mut Sampler) -> Self {
        Self { bud: None, total_mass: 0.0, offers: 0.0, is_even: sampler.uniform() < DEFENSIVE_SHARE }
    }

    /// The chance with which a bud of this mass was chosen, by either rule.
    fn chance_of(&self, mass: f64) -> f64 {
        (1.0 - DEFENSIVE_SHARE) * mass / self.total_mass + DEFENSIVE_SHARE / self.offers
    }

    /// Takes in more offers, and says which of them replaces the bud.
    fn choose(&mut self, masses: &[f64], sampler: &mut Sampler) -> Option<usize> {
        self.total_mass += masses.iter().sum::<f64>();
        self.offers += masses.iter().filter(|&&mass| mass > 0.0).count() as f64;
        let mut left = sampler.uniform() * if self.is_even { self.offers } else { self.total_mass };
        masses.iter().position(|&mass| {
            left -= if self.is_even { f64::from(mass > 0.0) } else { mass };
            left < 0.0
        })
    }
}

impl<'g> Brancher<'g> {
    pub fn new(guide: &'g ImportanceFunction<'g>, tally: &impl Tally) -> Self {
        Self {
            guide,
            memory: Memory::default(),
            landmarks: tally.landmarks(guide.exposure),
            decided: Vec::new(),
            masses: Vec::new(),
        }
    }

    /// The trunk sends out a branch for every stay. A branch sends out only one, so the work cannot explode.
    pub fn run<T: Tally>(&mut self, trunk: &mut History<'_>, scoring: &mut Scoring<'_, T>, sampler: &mut Sampler) {
        let mut line = Line { weight: self.start(&mut trunk.sim, sampler), floor: -1.0, silent_until: None };
        let mut goes_on = trunk.begin(scoring, line.weight);
        while goes_on {
            let (mut from, until) = (trunk.sim.now, trunk.sim.next_time().min(scoring.end));
            let prospect = self.prospect(&trunk.sim, sampler);
            while line.is_heard(&prospect) && from < until {
                let landmark = self.landmarks.get(self.landmarks.partition_point(|&landmark| landmark <= from));
                let (to, mut reservoir) =
                    (landmark.map_or(until, |landmark| landmark.min(until)), Reservoir::new(sampler));
                self.offer(&mut reservoir, trunk, &prospect, [from, to], sampler);
                self.follow(reservoir, line.weight, scoring, sampler);
                from = to;
            }
            goes_on = line.advance(trunk, &prospect, scoring, sampler);
        }
    }

    fn start(&mut self, sim: &mut SimulationState<'_>, sampler: &mut Sampler) -> f64 {
        let (model, mut weight) = (sim.model, 1.0);
        self.decided.clear();
        let is_failed = |part: usize, sampler: &mut Sampler| {
            let (chance, is_new) = self.guide.chance_at_start(part, &self.decided, &mut self.memory);
            let (is_failed, own) = (sampler.uniform() < chance, model.parts[part].probability);
            sampler.work += 2 + u64::from(is_new) * self.guide.work();
            weight *= if is_failed { own / chance } else { (1.0 - own) / (1.0 - chance) };
            self.decided.push(is_failed);
            is_failed
        };
        let has_choice = model.parts.iter().any(|part| part.probability > 0.0) && !model.ruling.is_empty()
            || model.processes.iter().any(|compiled| compiled.process.start.len() > 1);
        if has_choice {
            return sampler.favouring(|sampler| sim.start(sampler, is_failed)) * weight;
        }
        sim.start(sampler, is_failed);
        weight
    }

    fn prospect(&mut self, sim: &SimulationState<'_>, sampler: &mut Sampler) -> Rc<Prospect> {
        let (prospect, is_new) = self.guide.prospect(sim, &mut self.memory);
        sampler.work += 2 + sim.model.nodes.len() as u64 / 8 + u64::from(is_new) * self.guide.work();
        prospect
    }

    /// Follows the bud of a reservoir, then the bud that this one leaves, and so on.
    fn follow<T: Tally>(
        &mut self,
        mut reservoir: Reservoir<'_>,
        mut weight: f64,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) {
        while let Some(Bud { mut history, clock, time, nearness_before, exposure, mass }) = reservoir.bud.take() {
            let was_down = history.sim.is_down();
            weight *= exposure / reservoir.chance_of(mass);
            reservoir = Reservoir::new(sampler);
            weight *= sampler.favouring(|sampler| history.sim.force(clock, time, sampler));
            let mut line = Line { weight, floor: nearness_before, silent_until: None };
            let mut goes_on = history.score_change(was_down, scoring, weight) && sampler.work < scoring.max_work;
            while goes_on {
                let prospect = self.prospect(&history.sim, sampler);
                if prospect.nearness <= line.floor {
                    break;
                } else if line.is_heard(&prospect) {
                    let times = [history.sim.now, history.sim.next_time().min(scoring.end)];
                    self.offer(&mut reservoir, &history, &prospect, times, sampler);
                }
                goes_on = line.advance(&mut history, &prospect, scoring, sampler);
            }
        }
    }

    /// Lets the steps that could be taken in a stretch of the present stay compete for a reservoir.
    fn offer<'a>(
        &mut self,
        reservoir: &mut Reservoir<'a>,
        history: &History<'a>,
        prospect: &Prospect,
        [from, to]: [f64; 2],
        sampler: &mut Sampler,
    ) {
        let sim = &history.sim;
        let (first, last) = (from - sim.now, to - sim.now);
        // A stretch that is only the rounding of an instant has no events of its own.
        if !(just_after(just_after(from)) < to && last.is_finite()) {
            return;
        }
        let integrals = |step: usize, sampler: &mut Sampler| -> Option<[f64; 2]> {
            let pace = pace_of(sim, prospect, step, sampler)?;
            pace.charge(sampler);
            let both = [first, last].map(|time| if time == 0.0 { Ok(0.0) } else { pace.integral_over(time) });
            Some(both.map(|integral| {
                sampler.or_fail(integral.map_err(|fault| sim.fault_of(prospect.steps[step].clock, fault)), 0.0)
            }))
        };
        self.masses.clear();
        for (position, step) in prospect.steps.iter().enumerate() {
            // A clock that is due rounds to the very end of a bounded life, where the integral is infinite.
            self.masses.push(
                integrals(position, sampler)
                    .map_or(0.0, |[start, end]| (end.min(start + 50.0) - start).max(0.0) * step.nearness),
            );
        }
        // Half of the buds go by the time that they would keep it near failure, which is what counts for availability.
        let mass: f64 = self.masses.iter().sum();
        let duration = |step: &Step| step.duration.clamp(1e-30, 1e30);
        let mean = self.masses.iter().zip(&prospect.steps).map(|(own, step)| own / mass * duration(step)).sum::<f64>();
        let favour = |step: &Step| if mass > 0.0 { 0.5 + 0.5 * duration(step) / mean } else { 1.0 };
        self.masses.iter_mut().zip(&prospect.steps).for_each(|(own, step)| *own *= favour(step));
        let Some(chosen) = reservoir.choose(&self.masses, sampler) else { return };
        let (step, [start, end]) = (&prospect.steps[chosen], integrals(chosen, sampler).unwrap_or_default());
        let level = start + sampler.uniform() * (end - start).min(50.0);
        let wait =
            pace_of(sim, prospect, chosen, sampler).and_then(|pace| pace.time_to(level, last).ok()).unwrap_or(last);
        sampler.work += WORK_OF_BRANCH + sim.model.nodes.len() as u64 / 4;
        reservoir.bud = Some(Bud {
            history: history.clone(),
            clock: step.clock,
            time: (sim.now + wait).clamp(from, to),
            nearness_before: prospect.nearness,
            exposure: (end - start).min(50.0),
            mass: self.masses[chosen],
        });
    }
}

/// Nothing if the step cannot be brought about at present.
fn pace_of<'w>(
    sim: &'w SimulationState<'_>,
    prospect: &Prospect,
    step: usize,
    sampler: &mut Sampler,
) -> Option<ClockHazard<'w>> {
    let step = &prospect.steps[step];
    if step.rule.is_some() && step.rule != sim.rule_of(step.clock) {
        return None;
    }
    sampler.or_fail(sim.pace(step.clock, false), None).filter(|pace| !pace.has_atoms())
}

impl Line {
    fn is_heard(&mut self, prospect: &Prospect) -> bool {
        self.silent_until.take_if(|level| prospect.nearness <= *level);
        self.silent_until.is_none()
    }

    fn advance<T: Tally>(
        &mut self,
        history: &mut History<'_>,
        prospect: &Prospect,
        scoring: &mut Scoring<'_, T>,
        sampler: &mut Sampler,
    ) -> bool {
        let sim = &history.sim;
        if !self.is_heard(prospect) {
            return history.advance(scoring, 0.0, sampler);
        } else if sim.next_time() > scoring.end.min(f64::MAX) {
            return history.advance(scoring, self.weight, sampler);
        }
        let clock = sim.next_clock();
        let mut steps = (0..prospect.steps.len()).filter(|&step| prospect.steps[step].clock == clock);
        if !sim.rings_by_hazard(clock) || !steps.any(|step| pace_of(sim, prospect, step, sampler).is_some()) {
            return history.advance(scoring, self.weight, sampler);
        }
        self.silent_until = Some(prospect.nearness);
        scoring.tally.stay(scoring.scores, sim, sim.next_time(), self.weight, sampler);
        history.change(scoring, 0.0, sampler, SimulationState::step)
    }
}
