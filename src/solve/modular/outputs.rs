//! What is asked of a system, as a function of the probabilities of its modules.
//!
//! Importance follows by the chain rule: a part is forced within its own module only, and the diagram gives the rest.

use rustc_hash::FxHashMap;

use super::Decomposition;
use super::module_solver::ModuleSolver;
use crate::ir::Importance;
use crate::numeric::Estimate;
use crate::solve::bdd::ConditionalUnavailability;
use crate::solve::system::CompiledModel;
use crate::solve::system::symmetry::same_when_forced;
use crate::solve::{Question, Settings, Solved};

/// An *input* is a place among the solutions of a [`ModuleSolver`], and an *output* a place among the questions.
pub struct Outputs<'a> {
    system: &'a Decomposition,
    /// The input of each module.
    modules: Vec<usize>,
    parts: Vec<ForcedPart>,
    /// The outputs that are the probability of the whole being down.
    whole: Vec<usize>,
    /// For each input that is no module as it stands, the parts that it is a variant for.
    readers: FxHashMap<usize, Vec<usize>>,
}

struct ForcedPart {
    module: usize,
    /// The inputs of its variants. There are none if it is the whole module.
    variants: Vec<usize>,
    outputs: Vec<(usize, Importance)>,
}

/// The probability of the whole being down, and the effect of each module on it.
pub type TopLevel = (Estimate, Vec<ConditionalUnavailability>);

impl<'a> Outputs<'a> {
    /// Adds all that the questions need to the solver. Every part that is asked about must lie in a module.
    pub fn new(
        system: &'a Decomposition,
        solver: &mut ModuleSolver<'_>,
        questions: &[&Question],
        settings: &Settings,
    ) -> Self {
        let modules: Vec<usize> = system.modules.iter().map(|module| solver.add(module, true)).collect();
        let (module_inputs, mut numbers, mut alike) =
            (solver.solutions.len(), FxHashMap::default(), FxHashMap::default());
        let mut outputs = Self { system, modules, parts: Vec::new(), whole: Vec::new(), readers: FxHashMap::default() };
        for (output, question) in questions.iter().enumerate() {
            let Some((kind, block)) = question.importance() else {
                outputs.whole.push(output);
                continue;
            };
            let number = *numbers.entry(block).or_insert_with(|| {
                let (module, place) = system.places[&block];
                let variants = match &system.modules[module] {
                    own if place == own.root() => Vec::new(),
                    own => {
                        let is_long_run = question.argument.is_none();
                        let same = || Some(same_when_forced(&CompiledModel::new(own, settings).ok()?, is_long_run));
                        let forced =
                            alike.entry(module).or_insert_with(same).as_ref().map_or(place, |same| same[place]);
                        ConditionalUnavailability::variants(own, place, forced, is_long_run)
                    }
                };
                let variants: Vec<usize> = variants.iter().map(|variant| solver.add(variant, false)).collect();
                for &input in variants.iter().filter(|&&input| input >= module_inputs) {
                    outputs.readers.entry(input).or_default().push(outputs.parts.len());
                }
                outputs.parts.push(ForcedPart { module, variants, outputs: Vec::new() });
                outputs.parts.len() - 1
            });
            outputs.parts[number].outputs.push((output, kind));
        }
        outputs.readers.values_mut().for_each(Vec::dedup);
        outputs
    }

    /// Nothing if a module could not be solved.
    pub fn top_level(&self, input: &dyn Fn(usize) -> Solved<Estimate>) -> Option<TopLevel> {
        let down: Vec<Estimate> = self.modules.iter().map(|&module| input(module).ok()).collect::<Option<_>>()?;
        Some(self.system.logic.evaluate(&down))
    }

    /// Every output with its value.
    pub fn all(&self, top: &TopLevel, input: &dyn Fn(usize) -> Solved<Estimate>) -> Vec<(usize, Solved<Estimate>)> {
        let mut values: Vec<_> = self.whole.iter().map(|&output| (output, Ok(top.0))).collect();
        self.parts.iter().for_each(|part| part.evaluate(top, input, &mut values));
        values
    }

    /// The outputs that an input bears on, with their values after it has changed. `top` is from before the change.
    pub fn after_change(
        &self,
        changed: usize,
        top: &TopLevel,
        input: &dyn Fn(usize) -> Solved<Estimate>,
    ) -> Vec<(usize, Solved<Estimate>)> {
        let Some(readers) = self.readers.get(&changed) else {
            return self.top_level(input).map_or(Vec::new(), |top| self.all(&top, input));
        };
        let mut values = Vec::new();
        readers.iter().for_each(|&part| self.parts[part].evaluate(top, input, &mut values));
        values
    }
}

impl ForcedPart {
    fn evaluate(
        &self,
        (baseline, of_modules): &TopLevel,
        input: &dyn Fn(usize) -> Solved<Estimate>,
        values: &mut Vec<(usize, Solved<Estimate>)>,
    ) {
        let variants = self.variants.iter().map(|&variant| input(variant)).collect::<Solved<Vec<Estimate>>>();
        let effect = variants.map(|variants| match variants.is_empty() {
            true => of_modules[self.module],
            false => ConditionalUnavailability::of_variants(&variants).through(of_modules[self.module]),
        });
        let value = |kind| effect.clone()?.importance(kind, *baseline);
        values.extend(self.outputs.iter().map(|&(output, kind)| (output, value(kind))));
    }
}
