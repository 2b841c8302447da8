//! Solves modules, and variants of them, exactly if it can and else by simulation. Equal ones are solved once.
//!
//! Each simulation has a random stream of its own. A finer result pools new runs with the earlier ones.

use rand::RngExt;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::ir::Goal;
use crate::numeric::Estimate;
use crate::numeric::random::stream;
use crate::solve::bdd::{self, StructureFunction};
use crate::solve::system::{Block, Structure, prepare, value_or};
use crate::solve::{Answer, Effort, Question, Settings, Simulated, Solved, Subject, Unsolved, simulation};

/// Stands for the probability of any part that is not surely failed: small enough that no series of them rounds to 1.
const UNCERTAIN: f64 = 1e-9;
/// A first simulation has this precision, which costs a hundredth of the default and shows what a module contributes.
const PILOT_PRECISION: f64 = 0.1;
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
            let structure = structure.clone();
            self.solutions.push(Solution { structure, is_module, value: Ok(Estimate::ZERO), simulated: None });
            self.solutions.len() - 1
        })
    }

    /// Solves all that were added: exactly, or by a pilot simulation.
    pub fn solve_all(&mut self, goal: f64) {
        let (question, settings) = (self.question, self.settings);
        let has_variants = self.solutions.iter().any(|solution| !solution.is_module);
        let are_exact = |solutions: &[Solution]| solutions.iter().all(|solution| solution.simulated.is_none());
        let solve = |(number, solution): (usize, &mut Solution), exact: &Settings| {
            let forced = solution.structure.blocks.iter().filter(|block| has_variants && block.is_part()).count();
            match solution.exact(question, &bdd::for_forcing(forced, exact)) {
                Ok(value) => solution.value = Ok(value),
                Err(Unsolved::Failed(failure)) => solution.value = Err(failure),
                Err(Unsolved::Refused(_)) => solution.simulate(question, goal.max(PILOT_PRECISION), number, settings),
            };
        };
        let modules = self.solutions.partition_point(|solution| solution.is_module);
        self.solutions.par_iter_mut().enumerate().take(modules).with_max_len(1).for_each(|own| solve(own, settings));
        let of_variants = if are_exact(&self.solutions) {
            bdd::for_differences(settings)
        } else {
            Settings { max_minutes: VARIANT_BUDGET_SHARE * settings.max_minutes, ..settings.clone() }
        };
        self.solutions
            .par_iter_mut()
            .enumerate()
            .skip(modules)
            .with_max_len(1)
            .for_each(|own| solve(own, &of_variants));
    }

    /// Adds runs until the variance of each simulated value is the given share of what it is.
    pub fn refine(&mut self, shares: &[f64]) {
        let (question, settings) = (self.question, self.settings);
        let solutions = self.solutions.par_iter_mut().zip(shares).enumerate().with_max_len(1);
        solutions.filter(|(_, (_, share))| **share < 1.0).for_each(|(number, (solution, share))| {
            let reached = solution.value.as_ref().map_or(PILOT_PRECISION, |&value| precision_of(value).min(1.0));
            solution.simulate(
                question,
                (reached * (share / (1.0 - share)).sqrt()).min(PILOT_PRECISION),
                number,
                settings,
            );
        });
    }
}

/// The error relative to the smaller of a probability and its complement.
fn precision_of(chance: Estimate) -> f64 {
    chance.relative_error().max((Estimate::ONE - chance).relative_error())
}

impl Solution {
    fn exact(&self, question: &Question, settings: &Settings) -> Result<Estimate, Unsolved> {
        if self.is_surely_down(settings) {
            return Ok(Estimate::ONE);
        }
        Ok(bdd::answer(&self.structure, &[question], settings).remove(0)?.value)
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

    fn simulate(&mut self, question: &Question, precision: f64, number: usize, settings: &Settings) {
        let earlier = self.simulated.zip(self.value.clone().ok());
        let purpose = format!("\nmodule after {}", earlier.map_or(0, |(how, _)| how.work));
        let settings = Settings { seed: stream(settings.seed, &purpose, number).random(), ..settings.clone() };
        let stream = question.effort.stream.max(u64::from(!self.is_module));
        let effort =
            Effort { goal: Goal::Precision(precision.into()), stream, is_pilot: earlier.is_none(), ..question.effort };
        let (subject, question) = (Subject::Structure(self.structure.clone()), Question { effort, ..question.clone() });
        (self.value, self.simulated) = match (simulation::answer(&subject, &[&question], &settings).remove(0), earlier)
        {
            (Ok(Answer { value, simulated, .. }), None) => {
                (Ok(value), simulated.map(|how| Simulated { fell_short: false, ..how }))
            }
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
