//! Solves modules, and variants of them, exactly if it can and else by simulation. Equal ones are solved once.
//!
//! Each simulation has a random stream of its own. A finer result pools new runs with the earlier ones.
//!
//! Where hundreds must be simulated, they are the strata of a two-stage sample. A few runs of each decide how many it
//! gets, and are then replaced, since to keep only the results that came out low would bias their sum.

use rand::RngExt;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::ir::{Goal, MeasureKind};
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::bdd::{self, StructureFunction};
use crate::solve::system::{Block, Structure, prepare, value_or};
use crate::solve::{Answer, Effort, Question, Settings, Simulated, Solved, Stage, Subject, Unsolved, simulation};

/// Stands for the probability of any part that is not surely failed: small enough that no series of them rounds to 1.
const UNCERTAIN: f64 = 1e-9;
/// A first simulation has this precision, which costs a hundredth of the default and shows what a module contributes.
const PILOT_PRECISION: f64 = 0.1;
/// Most of the many variants turn out not to matter, which this precision shows for a sixth of that cost.
const VARIANT_PILOT_PRECISION: f64 = 0.25;
/// The precision that is asked of a value which no run has shown yet. It takes a dozen failures.
const PRECISION_IF_UNSEEN: f64 = 0.7;
/// With more simulations than this, their pilots would take over a second.
const MAX_PILOTS: usize = 64;
/// A stratum whose plain runs have no better precision gets weighted ones.
const STRATUM_PRECISION: f64 = 0.3;
/// Once a module is simulated, an exact method gets only this share of its budget for each of the many variants.
const VARIANT_BUDGET_SHARE: f64 = 0.05;

pub struct ModuleSolver<'a> {
    question: &'a Question,
    settings: &'a Settings,
    numbers: FxHashMap<Structure, usize>,
    pub solutions: Vec<Solution>,
}

pub struct Solution {
    structure: Structure,
    /// Whether it is a module as it stands. A variant is one of many, and so may rest on fewer runs.
    is_module: bool,
    /// The probability that it is down.
    pub value: Solved<Estimate>,
    pub simulated: Option<Simulated>,
    sample: Sample,
}

/// What runs a simulated value rests on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sample {
    /// As many as a precision called for, or none yet.
    Sequential,
    /// The few of a stratum, which decide how many it gets.
    FirstStage,
    /// As few again, on which no choice has depended.
    SecondStage,
}

/// What the outputs ask of one simulated value.
#[derive(Clone, Copy, PartialEq)]
pub enum Demand {
    /// No output that misses its goal depends on it.
    None,
    /// Its variance may keep this share of what it is. With 1 it has been weighed, and found precise enough.
    Share(f64),
    /// It must be run until it shows some failures.
    Failures,
}

impl Demand {
    pub fn share(self) -> f64 {
        if let Self::Share(share) = self { share } else { 1.0 }
    }

    pub fn needs_runs(self) -> bool {
        self == Self::Failures || self.share() < 1.0
    }
}

impl<'a> ModuleSolver<'a> {
    pub fn new(question: &'a Question, settings: &'a Settings) -> Self {
        Self { question, settings, numbers: FxHashMap::default(), solutions: Vec::new() }
    }

    /// The place among the solutions that a structure will have.
    pub fn add(&mut self, structure: &Structure, is_module: bool) -> usize {
        // Modules that one loop declares differ only in their names.
        let mut key = structure.clone();
        key.blocks.iter_mut().for_each(|block| block.name.clear());
        key.causes.iter_mut().for_each(|cause| cause.name.clear());
        *self.numbers.entry(key).or_insert_with(|| {
            let (structure, value) = (structure.clone(), Ok(Estimate::ZERO));
            self.solutions.push(Solution { structure, is_module, value, simulated: None, sample: Sample::Sequential });
            self.solutions.len() - 1
        })
    }

    /// Solves all that were added: exactly, or by a first simulation.
    pub fn solve_all(&mut self, goal: f64) {
        let (question, settings) = (self.question, self.settings);
        let has_variants = self.solutions.iter().any(|solution| !solution.is_module);
        let solve_exactly = |solutions: &mut [Solution], exact: &Settings| -> Vec<bool> {
            let is_refused = |solution: &mut Solution| {
                let forced = solution.structure.blocks.iter().filter(|block| has_variants && block.is_part()).count();
                solution.exact(question, &bdd::for_forcing(forced, exact)).map(|value| solution.value = value).is_none()
            };
            solutions.par_iter_mut().with_max_len(1).map(is_refused).collect()
        };
        let count = self.solutions.partition_point(|solution| solution.is_module);
        let (modules, variants) = self.solutions.split_at_mut(count);
        let mut refused = solve_exactly(modules, settings);
        let of_variants = match refused.contains(&true) {
            false => bdd::for_differences(settings),
            true => Settings { max_minutes: VARIANT_BUDGET_SHARE * settings.max_minutes, ..settings.clone() },
        };
        refused.extend(solve_exactly(variants, &of_variants));
        let (stage, precision) = match refused.iter().filter(|&&is_refused| is_refused).count() {
            ..=MAX_PILOTS => (Stage::Pilot, PILOT_PRECISION),
            _ => (Stage::Stratum, STRATUM_PRECISION),
        };
        let solutions = self.solutions.par_iter_mut().zip(refused).enumerate().with_max_len(1);
        solutions.filter(|&(_, (_, is_refused))| is_refused).for_each(|(number, (solution, _))| {
            let precision = if solution.is_module { precision } else { precision.max(VARIANT_PILOT_PRECISION) };
            solution.simulate(question, stage, goal.max(precision), number, settings)
        });
    }

    /// Adds the runs that each simulated value needs.
    pub fn refine(&mut self, demands: &[Demand]) {
        let (question, settings) = (self.question, self.settings);
        let solutions = self.solutions.par_iter_mut().zip(demands).enumerate().with_max_len(1);
        solutions.for_each(|(number, (solution, &demand))| {
            let reached = solution.value.as_ref().map_or(f64::INFINITY, |&value| precision_of(value));
            let (stage, precision) = match (demand, solution.sample) {
                (Demand::Share(1.0), Sample::FirstStage) => (Stage::Stratum, STRATUM_PRECISION),
                _ if !demand.needs_runs() => return,
                (Demand::Share(share), sample) if reached.is_finite() => match sample {
                    // An error of many times the value may well be small enough.
                    Sample::Sequential => (Stage::Final, (reached * (share / (1.0 - share)).sqrt()).min(reached)),
                    _ => (Stage::Final, PILOT_PRECISION.min(reached * share.sqrt())),
                },
                _ => (Stage::Final, PRECISION_IF_UNSEEN.min(reached)),
            };
            solution.simulate(question, stage, precision, number, settings);
        });
    }
}

/// The error relative to the smaller of a probability and its complement.
fn precision_of(chance: Estimate) -> f64 {
    chance.relative_error().max((Estimate::ONE - chance).relative_error())
}

impl Solution {
    /// Nothing if it is to be simulated.
    fn exact(&self, question: &Question, settings: &Settings) -> Option<Solved<Estimate>> {
        let parts = self.structure.blocks.iter().filter_map(Block::component);
        let mut laws = parts.flat_map(|part| part.life.iter().chain(&part.repair));
        if self.is_surely_down(settings) {
            return Some(Ok(Estimate::ONE));
        } else if question.measure == MeasureKind::MeanUnavailability && laws.any(|law| prepare::rate_of(law).is_none())
        {
            // The renewal equations of one stage among many take ten times as long as its share of the runs.
            return None;
        }
        match bdd::answer(&self.structure, &[question], settings).remove(0) {
            Ok(answer) => Some(Ok(answer.value)),
            Err(Unsolved::Failed(failure)) => Some(Err(failure)),
            Err(Unsolved::Refused(_)) => None,
        }
    }

    /// No number of runs would show that.
    fn is_surely_down(&self, settings: &Settings) -> bool {
        let Structure { blocks, causes } = &self.structure;
        let is_failed = |block: &Block| {
            block.component().is_some_and(|part| part.repair.is_none() && value_or(&part.probability, 0.0) == 1.0)
        };
        let down: Vec<f64> = blocks.iter().map(|block| if is_failed(block) { 1.0 } else { UNCERTAIN }).collect();
        let is_coherent = !blocks.iter().any(Block::negates) && prepare::find_tolerance(&self.structure).is_none();
        is_coherent
            && down.contains(&1.0)
            && StructureFunction::new(&self.structure, settings)
                .is_ok_and(|logic| logic.at(&down, &vec![0.0; causes.len()]).0 == 1.0)
    }

    /// Whether more runs would make it more precise. One that has fallen short would do so again.
    pub fn can_improve(&self) -> bool {
        self.simulated.is_some_and(|how| !how.fell_short) && self.value.as_ref().is_ok_and(|value| value.error() > 0.0)
    }

    fn simulate(&mut self, question: &Question, stage: Stage, precision: f64, number: usize, settings: &Settings) {
        let earlier = self.simulated.zip(self.value.clone().ok());
        let purpose = format!("\nmodule after {}", earlier.map_or(0, |(how, _)| how.work));
        let settings = Settings { seed: stream(settings.seed, &purpose, number).random(), ..settings.clone() };
        let stream = question.effort.stream.max(u64::from(!self.is_module));
        let effort = Effort { goal: Goal::Precision(precision.into()), stream, stage, ..question.effort };
        let (subject, question) = (Subject::Structure(self.structure.clone()), Question { effort, ..question.clone() });
        let found = simulation::answer(&subject, &[&question], &settings).remove(0);
        let earlier = earlier.filter(|_| self.sample == Sample::Sequential);
        self.sample = match (stage, self.sample) {
            (Stage::Stratum, Sample::Sequential) => Sample::FirstStage,
            (Stage::Stratum, _) => Sample::SecondStage,
            _ => Sample::Sequential,
        };
        (self.value, self.simulated) = match (found, earlier) {
            (Ok(Answer { value, simulated, .. }), None) => (
                Ok(value),
                simulated.map(|how| Simulated { fell_short: how.fell_short && stage == Stage::Final, ..how }),
            ),
            (Ok(Answer { value, simulated, .. }), Some((before, known))) => {
                let how = simulated.unwrap_or_default();
                (Ok(pooled(known, value)), Some(Simulated { runs: before.runs + how.runs, ..before.and(how) }))
            }
            (Err(failure), _) => (Err(failure), None),
        };
    }
}

/// Weights go by the relative errors, since in a skewed sample a low value has a low absolute error too. If the two
/// disagree, the later and larger sample has met something that the first did not.
fn pooled(earlier: Estimate, later: Estimate) -> Estimate {
    let [first, second] = [earlier, later].map(|value| precision_of(value).powi(-2));
    let disagree = (earlier - later).value().abs() > earlier.error() + later.error();
    if !(first + second).is_normal() || disagree && second > first {
        return later;
    }
    let (share, rest) = (second / (first + second), first / (first + second));
    let value = earlier - Estimate::exact(share * (earlier - later).value());
    without_error(value).widened((rest * earlier.error()).hypot(share * later.error()))
}

pub fn without_error(value: Estimate) -> Estimate {
    let [high, low, _] = value.to_parts();
    Estimate::from_parts([high, low, 0.0])
}
