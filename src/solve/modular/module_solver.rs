//! Solves modules, and variants of them, exactly if it can and else by simulation. It keeps each result.

use rustc_hash::FxHashMap;

use crate::ir::{Goal, Method};
use crate::numeric::Estimate;
use crate::solve::bdd::{self, StructureFunction};
use crate::solve::system::{Structure, prepare, value_or};
use crate::solve::{Answer, Effort, Question, Settings, Simulated, Solved, Subject, Unsolved, simulation};

/// Stands for the probability of any part that is not surely failed: small enough that no series of them rounds to 1.
const UNCERTAIN: f64 = 1e-9;

pub struct ModuleSolver<'a> {
    pub question: &'a Question,
    settings: &'a Settings,
    /// With the precision that was asked for, which is zero for an exact value.
    known: FxHashMap<Structure, (Solved<Estimate>, f64)>,
    simulated: Option<Simulated>,
}

impl<'a> ModuleSolver<'a> {
    pub fn new(question: &'a Question, settings: &'a Settings) -> Self {
        Self { question, settings, known: FxHashMap::default(), simulated: None }
    }

    /// A module's own probability `is_main`. A variant is one of many, and so may rest on fewer runs.
    pub fn solve(&mut self, module: &Structure, precision: f64, is_main: bool) -> Solved<Estimate> {
        // Modules that one loop declares differ only in their names.
        let mut key = module.clone();
        key.blocks.iter_mut().for_each(|block| block.name.clear());
        key.causes.iter_mut().for_each(|cause| cause.name.clear());
        let found = match self.known.get(&key) {
            Some((found, reached)) if *reached <= precision => return found.clone(),
            Some(_) => self.simulate(module, precision, is_main),
            None if self.is_surely_down(module) => (Ok(Estimate::ONE), 0.0),
            None => match bdd::answer(module, &[self.question], self.settings).remove(0) {
                Ok(answer) => (Ok(answer.value), 0.0),
                Err(Unsolved::Failed(failure)) => (Err(failure), 0.0),
                Err(Unsolved::Refused(_)) => self.simulate(module, precision, is_main),
            },
        };
        self.known.insert(key, found.clone());
        found.0
    }

    /// No number of runs would show that.
    fn is_surely_down(&self, module: &Structure) -> bool {
        let is_failed = |block: &crate::solve::system::Block| {
            block.component().is_some_and(|part| part.repair.is_none() && value_or(&part.probability, 0.0) == 1.0)
        };
        let down: Vec<f64> = module.blocks.iter().map(|block| if is_failed(block) { 1.0 } else { UNCERTAIN }).collect();
        let is_coherent =
            !module.blocks.iter().any(|block| block.negates()) && prepare::find_tolerance(module).is_none();
        is_coherent
            && down.contains(&1.0)
            && StructureFunction::new(module, self.settings)
                .is_ok_and(|logic| logic.at(&down, &vec![0.0; module.causes.len()]).0 == 1.0)
    }

    fn simulate(&mut self, module: &Structure, precision: f64, is_main: bool) -> (Solved<Estimate>, f64) {
        let Effort { stream, sharers, .. } = self.question.effort;
        let effort =
            Effort { goal: Goal::Precision(precision.into()), stream: stream.max(u64::from(!is_main)), sharers };
        let question = Question { effort, ..self.question.clone() };
        match simulation::answer(&Subject::Structure(module.clone()), &[&question], self.settings).remove(0) {
            Ok(Answer { value, simulated, .. }) => {
                let how = simulated.unwrap_or_default();
                self.simulated = Some(self.simulated.map_or(how, |so_far| so_far.and(how)));
                // One that has fallen short would do so again.
                (Ok(value), if how.fell_short || value.error() == 0.0 { 0.0 } else { precision })
            }
            Err(failure) => (Err(failure), 0.0),
        }
    }

    /// For a value that was computed from the modules.
    pub fn answer(&self, value: Estimate, meets_goal: bool) -> Answer {
        let simulated = self.simulated.map(|how| Simulated {
            fell_short: !meets_goal,
            obstacle: how.obstacle.filter(|_| !meets_goal),
            ..how
        });
        Answer {
            value,
            method: if simulated.is_some() { Method::Modular } else { Method::Bdd },
            is_costly: true,
            simulated,
        }
    }
}
