//! Representative states at which to evaluate a formula, where the state space may be too large to list.

use crate::ir::Reading;
use crate::solve::Process;
use crate::solve::formula::{Formula, Point};
use crate::solve::system::{CompiledModel, SystemState, readings};

/// Combinations grow exponentially, so beyond this many states only one variable is varied at a time.
const MAX_COMBINED: usize = 256;
/// A variable takes this many of its lowest values, its highest, and those next to a constant in the formula.
const MAX_LISTED: usize = 16;

/// Representative states of each process that the formula may belong to.
pub fn representative_states(formula: &Formula, model: &CompiledModel<'_>) -> Vec<Vec<f64>> {
    let last = formula.variables().last().copied();
    let processes = model.processes.iter().filter(|compiled| last.is_none_or(|last| last < compiled.slots.len()));
    processes.flat_map(|compiled| of_process(formula, compiled.process)).collect()
}

/// The same for a function of the state that is measured, which may read `up` and `capacity`.
pub fn states_for_quantity(formula: &Formula, model: &CompiledModel<'_>) -> Vec<Vec<f64>> {
    if model.is_lone_process() {
        return representative_states(formula, model);
    }
    let (mut system, mut highest) = (SystemState::new(model), Vec::new());
    system.reset(model);
    system.read(model.structure, &mut highest);
    let (mut lowest, constants) = (vec![0.0; highest.len()], formula.constants());
    // A gate may be down at the start, and up later.
    (0..model.nodes.len()).for_each(|block| highest[readings::slot(Reading::Up, block)] = 1.0);
    for variable in model.processes.iter().flat_map(|compiled| &compiled.process.variables) {
        lowest.push(variable.lowest as f64);
        highest.push(variable.highest as f64);
    }
    let mut states = vec![lowest.clone(), highest.clone()];
    for slot in formula.variables().into_iter().take(MAX_COMBINED) {
        let inside = constants.iter().copied().filter(|&value| lowest[slot] < value && value < highest[slot]);
        for (value, base) in
            inside.take(MAX_LISTED).chain([lowest[slot], highest[slot]]).flat_map(|own| [(own, 0), (own, 1)])
        {
            let mut state = states[base].clone();
            state[slot] = value;
            states.push(state);
        }
    }
    states
}

/// The largest magnitude of a quantity over the representative states, and at least 1.
pub fn max_magnitude(formula: &Formula, time: f64, model: &CompiledModel<'_>) -> f64 {
    let sizes = states_for_quantity(formula, model).into_iter().map(|state| formula.at(&Point::at(&state, time)).abs());
    sizes.filter(|size| size.is_finite()).fold(1.0, f64::max)
}

/// Every combination of the values that matter, or, once those are too many, one variable changed at a time.
fn of_process(formula: &Formula, process: &Process) -> Vec<Vec<f64>> {
    let (lowest, highest) = process.variables.iter().map(|own| (own.lowest as f64, own.highest as f64)).unzip();
    let (mut states, constants): (Vec<Vec<f64>>, _) = (vec![lowest, highest], formula.constants());
    for slot in formula.variables() {
        let range = process.variables[slot].lowest..=process.variables[slot].highest;
        let near = constants.iter().flat_map(|constant| [-1.0, 0.0, 1.0].map(|step| (constant + step) as i64));
        let mut values: Vec<i64> = range.clone().take(MAX_LISTED).chain(near).chain([*range.end()]).collect();
        values.retain(|value| range.contains(value));
        values.sort_unstable();
        values.dedup();
        let varied = if states.len() * values.len() <= MAX_COMBINED { states.len() } else { 2 };
        for place in 0..varied {
            for &value in &values {
                if value as f64 != states[place][slot] {
                    let mut state = states[place].clone();
                    state[slot] = value as f64;
                    states.push(state);
                }
            }
        }
    }
    states
}
