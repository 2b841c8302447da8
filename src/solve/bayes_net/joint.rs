//! The joint distribution of some variables: enumerated if that is short enough, and otherwise drawn by ancestral
//! sampling with importance weights.

use std::collections::BTreeMap;

use super::factor::Factor;
use crate::numeric::choice::{choose, floor_among};

/// Limits the memory of an enumeration whose cases each hold many variables.
const VARIABLES_PER_CASE: usize = 200;

/// Each variable's chances given those before it, which is all that listing and sampling need.
pub struct Joint {
    pub(super) sizes: Vec<usize>,
    pub(super) known: Vec<Option<usize>>,
    pub(super) conditionals: Vec<Factor>,
    pub(super) wanted: Vec<usize>,
}

fn own_variable(conditional: &Factor) -> usize {
    conditional.variables[conditional.variables.len() - 1]
}

impl Joint {
    /// Each possible combination of the wanted variables' outcomes with its probability, unless there are more than
    /// `max_cases` on the way. Other variables are summed out as soon as nothing later needs them.
    pub fn list(&self, max_cases: usize) -> Option<Vec<(Vec<usize>, f64)>> {
        let mut last_use = vec![0; self.sizes.len()];
        self.conditionals
            .iter()
            .enumerate()
            .for_each(|(step, table)| table.variables.iter().for_each(|&variable| last_use[variable] = step));
        self.wanted.iter().for_each(|&variable| last_use[variable] = usize::MAX);
        let mut held: Vec<usize> = Vec::new();
        let mut cases: BTreeMap<Vec<u32>, f64> = [(Vec::new(), 1.0)].into();
        let mut place = vec![0; self.sizes.len()];
        for (step, table) in self.conditionals.iter().enumerate() {
            let variable = own_variable(table);
            held.push(variable);
            held.iter().enumerate().for_each(|(position, &variable)| place[variable] = position);
            let mut next = BTreeMap::new();
            for (mut outcomes, probability) in cases {
                outcomes.push(0);
                for outcome in 0..self.sizes[variable] {
                    outcomes[place[variable]] = outcome as u32;
                    let chance = probability * table.at(&self.sizes, |variable| outcomes[place[variable]] as usize);
                    if chance > 0.0 {
                        let kept = outcomes.iter().zip(&held).filter(|&(_, &variable)| last_use[variable] > step);
                        *next.entry(kept.map(|(&outcome, _)| outcome).collect()).or_insert(0.0) += chance;
                    }
                }
            }
            held.retain(|&variable| last_use[variable] > step);
            cases = Some(next)
                .filter(|next| next.len() <= max_cases && next.len() * held.len() <= VARIABLES_PER_CASE * max_cases)?;
        }
        held.iter().enumerate().for_each(|(position, &variable)| place[variable] = position);
        let in_order = |outcomes: &[u32]| {
            self.wanted
                .iter()
                .map(|&variable| self.known[variable].unwrap_or_else(|| outcomes[place[variable]] as usize))
                .collect()
        };
        Some(cases.into_iter().map(|(outcomes, probability)| (in_order(&outcomes), probability)).collect())
    }

    /// How many uniform numbers one sample takes.
    pub fn dimension(&self) -> usize {
        self.conditionals.len()
    }

    /// The number of options that share the probability floor of importance sampling.
    pub fn options(&self) -> usize {
        self.dimension() * self.conditionals.iter().map(|table| self.sizes[own_variable(table)]).max().unwrap_or(0)
    }

    /// The outcomes of the wanted variables, from a uniform number for each step, and their importance weight. Rare
    /// outcomes are oversampled.
    pub fn sample(&self, uniform: impl Fn(usize) -> f64) -> (Vec<usize>, f64) {
        let mut outcomes: Vec<usize> = self.known.iter().map(|known| known.unwrap_or(0)).collect();
        let mut weight = 1.0;
        for (step, table) in self.conditionals.iter().enumerate() {
            let (variable, size) = (own_variable(table), self.sizes[own_variable(table)]);
            // The variable is still at its first outcome, and changes fastest in its table.
            let start = table.variables.iter().fold(0, |index, &other| index * self.sizes[other] + outcomes[other]);
            let choice = choose(&table.values[start..][..size], floor_among(size * self.dimension()), uniform(step));
            outcomes[variable] = choice.option;
            weight *= choice.weight;
        }
        (self.wanted.iter().map(|&variable| outcomes[variable]).collect(), weight)
    }
}
