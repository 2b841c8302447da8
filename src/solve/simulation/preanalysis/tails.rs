//! The longest up time that a heavy tail or a rare branch of the model can give, although no run may show it.
//!
//! Such an event can carry most of the MTTF, so the confidence interval allows for one run like it.

use rustc_hash::FxHashMap;

use super::earliest::system_failure_time;
use super::reachability::{ReachabilityGraph, Transition};
use super::unseen::LONG_HAZARD;
use crate::numeric::distribution::{Distribution, FarTail};
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::sparse::Sparse;
use crate::numeric::tail::LONGEST_LIFE;
use crate::solve::formula::{Point, StayHazard};
use crate::solve::system::{CompiledModel, CompiledProcess, Leaf};
use crate::solve::{Real, Timing};

/// A tail is heavy if the residual life exceeds the typical life by this factor, which is more than the error of both.
const HEAVY_TAIL_RATIO: f64 = 1.5;
/// Inflates the residual life, so that a branch with the share f of the mean is sampled before the interval is narrower
/// than f, down to f = 2%.
const RARE_BRANCH_FACTOR: f64 = 10.0;
/// About a second of work.
const BUDGET: EliminationBudget = EliminationBudget { multiplications: 1e9, entries: 1e7 };

/// Zero if the model has no heavy tail and no such branch.
pub fn longest_up_time(model: &CompiledModel<'_>, graphs: &[ReachabilityGraph]) -> f64 {
    let of_part = |life: &Distribution| {
        let tail = FarTail::new(life);
        [tail.typical_life(), tail.typical_life().max(tail.longest_residual_life())]
    };
    let parts: Vec<[f64; 2]> = model
        .parts
        .iter()
        .map(|part| part.life.as_ref().map_or([f64::INFINITY; 2], |life| of_part(&life.law)))
        .collect();
    let of_process = |graph: &ReachabilityGraph| match passage_times(graph) {
        Some([mean, residual]) => {
            [mean, if residual > HEAVY_TAIL_RATIO * mean { RARE_BRANCH_FACTOR * residual } else { mean }]
        }
        None => [0.0; 2],
    };
    let processes: Vec<[f64; 2]> = graphs.iter().map(of_process).collect();
    let of_system = |side: usize, of_process: &dyn Fn(usize) -> f64| {
        system_failure_time(model, true, |_, leaf| match leaf {
            Leaf::Part(part) => parts[part][side],
            Leaf::Process(process) => of_process(process),
        })
    };
    let [typical, long] = [0, 1].map(|side| of_system(side, &|process| processes[process][side]));
    let heavy_sojourns = graphs.iter().zip(&model.processes).flat_map(|(graph, compiled)| {
        let [typical, long] =
            [FarTail::typical_life, FarTail::longest_residual_life].map(|read| sojourn_times(graph, compiled, read));
        (0..graph.len())
            .filter(|&state| !graph.down[state] && long[state] > HEAVY_TAIL_RATIO * typical[state])
            .map(|state| long[state])
            .collect::<Vec<_>>()
    });
    // The other parts may fail the system long before such a sojourn ends.
    let heavy_sojourn = heavy_sojourns.fold(0.0, f64::max).min(of_system(1, &|_| f64::INFINITY));
    // Regenerative cycles are far shorter than the MTTF, so a long sojourn matters even if it is shorter than the MTTF.
    let later_sojourns = graphs.iter().filter(|_| model.nodes.len() == 1).flat_map(|graph| {
        let later = (0..graph.len()).filter(|&state| !graph.down[state] && !graph.starts.contains(&state));
        later.map(|state| LONG_HAZARD / graph.exit_rate(state))
    });
    later_sojourns
        .chain((long > HEAVY_TAIL_RATIO * typical).then_some(long))
        .filter(|time| time.is_finite())
        .fold(heavy_sojourn, f64::max)
}

/// For each state, a time that is read from the tails of its clocks: the least if they race, and else the greatest.
/// It is zero for a state that is never left.
pub fn sojourn_times(
    graph: &ReachabilityGraph,
    compiled: &CompiledProcess<'_>,
    read: impl Fn(&FarTail) -> f64,
) -> Vec<f64> {
    let mut known: FxHashMap<(usize, Vec<Real>), Option<f64>> = FxHashMap::default();
    let of_state = |(transitions, state): (&Vec<Transition>, &Vec<f64>)| {
        let of_rule = |outcomes: &[Transition]| {
            let rule = outcomes[0].rule;
            let key = (rule, compiled.entries[rule].reads.iter().map(|&slot| state[slot].into()).collect());
            let time = known
                .entry(key)
                .or_insert_with(|| Some(read(&FarTail::new(&delay_distribution(compiled, rule, state)?))));
            time.unwrap_or_else(|| outcomes.iter().map(|edge| edge.rate).sum::<f64>().recip())
        };
        let is_race = transitions.iter().all(|edge| compiled.process.rules[edge.rule].chance.is_none())
            || compiled.process.discrete;
        transitions
            .chunk_by(|a, b| a.rule == b.rule)
            .map(of_rule)
            .reduce(if is_race { f64::min } else { f64::max })
            .unwrap_or(0.0)
    };
    graph.transitions.iter().zip(&graph.states).map(of_state).collect()
}

/// The distribution of a rule's delay, or `None` if one rate describes it, as for a constant or a periodic rate.
fn delay_distribution(compiled: &CompiledProcess<'_>, rule: usize, state: &[f64]) -> Option<Distribution> {
    let [uses_time, uses_sojourn, _] = compiled.entries[rule].uses;
    match &compiled.process.rules[rule].timing {
        Timing::After(law) if law.memoryless_rate().is_none() => {
            compiled.delay(rule, law, &Point::at(state, 0.0)).ok().map(|delay| delay.into_owned())
        }
        Timing::Rate(rate) if (uses_time || uses_sojourn) && !rate.recurs() => {
            Some(StayHazard::new(rate, state, 0.0).tabulated())
        }
        _ => None,
    }
}

/// The mean first-passage time to a down state in the chain with the approximate rates, and the mean residual time at a
/// random moment of the passage. The second is far larger if a rare branch lives long.
fn passage_times(graph: &ReachabilityGraph) -> Option<[f64; 2]> {
    let safe_states = graph.safe_states();
    let is_running = |state: usize| !graph.down[state] && !safe_states[state] && !graph.transitions[state].is_empty();
    let transitions = |state: usize| {
        graph.transitions[state].iter().filter(move |_| is_running(state)).map(|edge| (edge.to, edge.rate))
    };
    let rates = Sparse::from_rows((0..graph.len()).map(transitions));
    let plan = EliminationPlan::new(&rates, BUDGET)?;
    let (factors, mut times) = (plan.factor(&rates, 1.0, LONGEST_LIFE.recip()), vec![[0.0]; graph.len()]);
    graph.starts.iter().for_each(|&start| times[start] = [1.0 / graph.starts.len() as f64]);
    let [mean, half_square] = [(); 2].map(|()| {
        factors.solve(&mut times);
        (0..graph.len()).filter(|&state| !is_running(state)).for_each(|state| times[state] = [0.0]);
        times.iter().map(|[time]| time).sum::<f64>()
    });
    (mean > 0.0).then_some([mean, half_square / mean])
}
