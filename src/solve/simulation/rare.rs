//! Runs for rare failures: the events that lead towards failure are brought about in branches, with their weights.
//!
//! The mean score of all that follows an event with the hazard h is the integral of h times the score of what would
//! follow it. So a history sends out a branch at a time drawn by that hazard, weighted by its integral, and the branch
//! lives until it is no nearer to failure than the history was. If the event comes by itself, the history scores
//! nothing until it is back in the same way. Branches branch in turn. The trunk is an unbiased history, so weights do
//! not pile up over a long mission as they do when the hazards themselves are changed.

use std::rc::Rc;

use super::engine::{Dice, Pace, World, just_after};
use super::outlook::{Guide, Memory, Prospect, Step};
use super::walk::{History, Scoring, Tally};

const WORK_OF_BRANCH: u64 = 12;
/// This share of the buds is chosen evenly among all that are on offer, as a defensive mixture. A way to failure that
/// the guide underrates is then still tried, and its weight stays bounded.
const DEFENSIVE_SHARE: f64 = 0.15;

pub struct Brancher<'g> {
    guide: &'g Guide<'g>,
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
    fn new(dice: &mut Dice) -> Self {
        Self { bud: None, total_mass: 0.0, offers: 0.0, is_even: dice.uniform() < DEFENSIVE_SHARE }
    }

    /// The chance with which a bud of this mass was chosen, by either rule.
    fn chance_of(&self, mass: f64) -> f64 {
        (1.0 - DEFENSIVE_SHARE) * mass / self.total_mass + DEFENSIVE_SHARE / self.offers
    }

    /// Takes in more offers, and says which of them replaces the bud.
    fn choose(&mut self, masses: &[f64], dice: &mut Dice) -> Option<usize> {
        self.total_mass += masses.iter().sum::<f64>();
        self.offers += masses.iter().filter(|&&mass| mass > 0.0).count() as f64;
        let mut left = dice.uniform() * if self.is_even { self.offers } else { self.total_mass };
        masses.iter().position(|&mass| {
            left -= if self.is_even { f64::from(mass > 0.0) } else { mass };
            left < 0.0
        })
    }
}

impl<'g> Brancher<'g> {
    pub fn new(guide: &'g Guide<'g>, tally: &impl Tally) -> Self {
        Self {
            guide,
            memory: Memory::default(),
            landmarks: tally.landmarks(guide.exposure),
            decided: Vec::new(),
            masses: Vec::new(),
        }
    }

    /// The trunk sends out a branch for every stay. A branch sends out only one, so the work cannot explode.
    pub fn run<T: Tally>(&mut self, trunk: &mut History<'_>, scoring: &mut Scoring<'_, T>, dice: &mut Dice) {
        let mut line = Line { weight: self.start(&mut trunk.world, dice), floor: -1.0, silent_until: None };
        let mut goes_on = trunk.begin(scoring, line.weight);
        while goes_on {
            let (mut from, until) = (trunk.world.now, trunk.world.next_time().min(scoring.end));
            let prospect = self.prospect(&trunk.world, dice);
            while line.is_heard(&prospect) && from < until {
                let landmark = self.landmarks.get(self.landmarks.partition_point(|&landmark| landmark <= from));
                let (to, mut reservoir) =
                    (landmark.map_or(until, |landmark| landmark.min(until)), Reservoir::new(dice));
                self.offer(&mut reservoir, trunk, &prospect, [from, to], dice);
                self.follow(reservoir, line.weight, scoring, dice);
                from = to;
            }
            goes_on = line.advance(trunk, &prospect, scoring, dice);
        }
    }

    fn start(&mut self, world: &mut World<'_>, dice: &mut Dice) -> f64 {
        let (blueprint, mut weight) = (world.blueprint, 1.0);
        self.decided.clear();
        let is_failed = |part: usize, dice: &mut Dice| {
            let (chance, is_new) = self.guide.chance_at_start(part, &self.decided, &mut self.memory);
            let (is_failed, own) = (dice.uniform() < chance, blueprint.parts[part].probability);
            dice.work += 2 + u64::from(is_new) * self.guide.work();
            weight *= if is_failed { own / chance } else { (1.0 - own) / (1.0 - chance) };
            self.decided.push(is_failed);
            is_failed
        };
        let has_choice = blueprint.parts.iter().any(|part| part.probability > 0.0) && !blueprint.ruling.is_empty()
            || blueprint.processes.iter().any(|book| book.process.start.len() > 1);
        if has_choice {
            return dice.favouring(|dice| world.start(dice, is_failed)) * weight;
        }
        world.start(dice, is_failed);
        weight
    }

    fn prospect(&mut self, world: &World<'_>, dice: &mut Dice) -> Rc<Prospect> {
        let (prospect, is_new) = self.guide.prospect(world, &mut self.memory);
        dice.work += 2 + world.blueprint.nodes.len() as u64 / 8 + u64::from(is_new) * self.guide.work();
        prospect
    }

    /// Follows the bud of a reservoir, then the bud that this one leaves, and so on.
    fn follow<T: Tally>(
        &mut self,
        mut reservoir: Reservoir<'_>,
        mut weight: f64,
        scoring: &mut Scoring<'_, T>,
        dice: &mut Dice,
    ) {
        while let Some(Bud { mut history, clock, time, nearness_before, exposure, mass }) = reservoir.bud.take() {
            let was_down = history.world.is_down();
            weight *= exposure / reservoir.chance_of(mass);
            reservoir = Reservoir::new(dice);
            weight *= dice.favouring(|dice| history.world.force(clock, time, dice));
            let mut line = Line { weight, floor: nearness_before, silent_until: None };
            let mut goes_on = history.score_change(was_down, scoring, weight) && dice.work < scoring.max_work;
            while goes_on {
                let prospect = self.prospect(&history.world, dice);
                if prospect.nearness <= line.floor {
                    break;
                } else if line.is_heard(&prospect) {
                    let times = [history.world.now, history.world.next_time().min(scoring.end)];
                    self.offer(&mut reservoir, &history, &prospect, times, dice);
                }
                goes_on = line.advance(&mut history, &prospect, scoring, dice);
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
        dice: &mut Dice,
    ) {
        let world = &history.world;
        let (first, last) = (from - world.now, to - world.now);
        // A stretch that is only the rounding of an instant has no events of its own.
        if !(just_after(just_after(from)) < to && last.is_finite()) {
            return;
        }
        let integrals = |step: usize, dice: &mut Dice| -> Option<[f64; 2]> {
            let pace = pace_of(world, prospect, step, dice)?;
            pace.charge(dice);
            let both = [first, last].map(|time| if time == 0.0 { Ok(0.0) } else { pace.integral_over(time) });
            Some(both.map(|integral| {
                dice.or_fail(integral.map_err(|fault| world.fault_of(prospect.steps[step].clock, fault)), 0.0)
            }))
        };
        self.masses.clear();
        for (position, step) in prospect.steps.iter().enumerate() {
            // A clock that is due rounds to the very end of a bounded life, where the integral is infinite.
            self.masses.push(
                integrals(position, dice)
                    .map_or(0.0, |[start, end]| (end.min(start + 50.0) - start).max(0.0) * step.nearness),
            );
        }
        // Half of the buds go by the time that they would keep it near failure, which is what counts for availability.
        let mass: f64 = self.masses.iter().sum();
        let duration = |step: &Step| step.duration.clamp(1e-30, 1e30);
        let mean = self.masses.iter().zip(&prospect.steps).map(|(own, step)| own / mass * duration(step)).sum::<f64>();
        let favour = |step: &Step| if mass > 0.0 { 0.5 + 0.5 * duration(step) / mean } else { 1.0 };
        self.masses.iter_mut().zip(&prospect.steps).for_each(|(own, step)| *own *= favour(step));
        let Some(chosen) = reservoir.choose(&self.masses, dice) else { return };
        let (step, [start, end]) = (&prospect.steps[chosen], integrals(chosen, dice).unwrap_or_default());
        let level = start + dice.uniform() * (end - start).min(50.0);
        let wait =
            pace_of(world, prospect, chosen, dice).and_then(|pace| pace.time_to(level, last).ok()).unwrap_or(last);
        dice.work += WORK_OF_BRANCH + world.blueprint.nodes.len() as u64 / 4;
        reservoir.bud = Some(Bud {
            history: history.clone(),
            clock: step.clock,
            time: (world.now + wait).clamp(from, to),
            nearness_before: prospect.nearness,
            exposure: (end - start).min(50.0),
            mass: self.masses[chosen],
        });
    }
}

/// Nothing if the step cannot be brought about at present.
fn pace_of<'w>(world: &'w World<'_>, prospect: &Prospect, step: usize, dice: &mut Dice) -> Option<Pace<'w>> {
    let step = &prospect.steps[step];
    if step.rule.is_some() && step.rule != world.rule_of(step.clock) {
        return None;
    }
    dice.or_fail(world.pace(step.clock, false), None).filter(|pace| !pace.has_atoms())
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
        dice: &mut Dice,
    ) -> bool {
        let world = &history.world;
        if !self.is_heard(prospect) {
            return history.advance(scoring, 0.0, dice);
        } else if world.next_time() > scoring.end.min(f64::MAX) {
            return history.advance(scoring, self.weight, dice);
        }
        let clock = world.next_clock();
        let mut steps = (0..prospect.steps.len()).filter(|&step| prospect.steps[step].clock == clock);
        if !world.rings_by_hazard(clock) || !steps.any(|step| pace_of(world, prospect, step, dice).is_some()) {
            return history.advance(scoring, self.weight, dice);
        }
        self.silent_until = Some(prospect.nearness);
        scoring.tally.stay(scoring.scores, world, world.next_time(), self.weight, dice);
        history.change(scoring, 0.0, dice, World::step)
    }
}
