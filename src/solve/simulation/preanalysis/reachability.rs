//! The reachability graph of a process, found breadth first, with an approximate constant rate for each transition.
//!
//! It over-approximates: it may hold transitions that the timing rules out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::warm_up::{TIME_CONSTANTS, upper_quantile};
use super::{FAR_FUTURE, TINY, time_at_hazard};
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::formula::{Formula, Point};
use crate::solve::space::Extent;
use crate::solve::system::{CompiledModel, CompiledProcess};
use crate::solve::{Process, Real, Solved, Timing};

/// Exploration stops at these sizes, so that the preanalysis stays cheap beside the runs.
const MAX_STATES: usize = 20_000;
const MAX_TRANSITIONS: usize = 400_000;
/// Plain runs may miss an outcome that is less likely than this.
const RARE_OUTCOME: f64 = 0.01;
/// Stands for the rate of a transition that takes no time.
pub const IMMEDIATE_RATE: f64 = 1e12;
/// Faster transitions count as immediate, also after their rate is multiplied by the probability of an outcome.
pub const MAX_TIMED_RATE: f64 = 1e-3 * IMMEDIATE_RATE;
/// The shares of the reference time at which a formula is averaged. They are irregular, to avoid the phase of a period.
const SAMPLE_TIMES: [f64; 4] = [0.13, 0.37, 0.61, 0.97];

#[derive(Default)]
pub struct ReachabilityGraph {
    pub states: Vec<Vec<f64>>,
    numbers: FxHashMap<Vec<Real>, usize>,
    pub down: Vec<bool>,
    pub transitions: Vec<Vec<Transition>>,
    pub starts: Vec<usize>,
    /// Whether all states have been found.
    pub is_complete: bool,
    /// The number of states whose transitions are known.
    pub explored: usize,
    /// A time by which the slowest delay has almost surely ended.
    pub longest_delay: f64,
    /// Why importance sampling cannot force the rare transitions of this process.
    pub obstacle: Option<&'static str>,
}

pub struct Transition {
    pub rule: usize,
    pub outcome: usize,
    pub to: usize,
    /// The chance of this outcome, and that times the rate of the rule.
    pub chance: f64,
    pub rate: f64,
    /// The least time that its clock runs, and whether that clock starts afresh in this state.
    pub min_wait: f64,
    pub starts_afresh: bool,
    /// Whether it can still occur at arbitrarily late mission times.
    pub is_persistent: bool,
}

/// The timing of a rule in one state, common to all its outcomes.
struct RuleTiming {
    rate: f64,
    /// The shortest and the longest possible delay.
    delay_range: (f64, f64),
    is_persistent: bool,
    has_hazard: bool,
}

/// The reachability graph of each process. Rates are typical of the mission up to the time `reference`.
pub fn reachability_graphs(
    model: &CompiledModel<'_>,
    extent: Extent,
    reference: f64,
) -> Solved<Vec<ReachabilityGraph>> {
    let extent = if model.nodes.len() == 1 { extent } else { Extent::Everything };
    model.processes.iter().map(|compiled| ReachabilityGraph::new(compiled, extent, reference, MAX_STATES)).collect()
}

/// The reachability graph of a lone process, explored up to about `max_states`.
pub fn reachability_graph_of(process: &Process, max_states: usize) -> Solved<ReachabilityGraph> {
    ReachabilityGraph::new(&CompiledProcess::new(process, [0; 3], &mut Vec::new()), Extent::Everything, 1.0, max_states)
}

impl ReachabilityGraph {
    fn new(compiled: &CompiledProcess<'_>, extent: Extent, reference: f64, max_states: usize) -> Solved<Self> {
        let mut graph = Self::default();
        for (values, _) in &compiled.process.start {
            let start = graph.add(compiled, values.iter().map(|&value| value as f64).collect())?;
            graph.starts.push(start);
        }
        let mut transitions = 0;
        while graph.transitions.len() < graph.states.len()
            && graph.states.len() <= max_states
            && transitions <= MAX_TRANSITIONS
        {
            let state = graph.states[graph.transitions.len()].clone();
            let is_left = extent.leaves(graph.down[graph.transitions.len()]);
            let found = if is_left { graph.transitions_from(compiled, &state, reference)? } else { Vec::new() };
            transitions += found.len();
            graph.transitions.push(found);
        }
        (graph.explored, graph.is_complete) = (graph.transitions.len(), graph.transitions.len() == graph.states.len());
        graph.transitions.resize_with(graph.states.len(), Vec::new);
        Ok(graph)
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn number(&self, state: &[f64]) -> Option<usize> {
        self.numbers.get(&state.iter().map(|&value| value.into()).collect::<Vec<Real>>()).copied()
    }

    fn add(&mut self, compiled: &CompiledProcess<'_>, state: Vec<f64>) -> Solved<usize> {
        let number =
            *self.numbers.entry(state.iter().map(|&value| value.into()).collect()).or_insert(self.states.len());
        if number == self.states.len() {
            self.down.push(compiled.process.is_down(&state)?);
            self.states.push(state);
        }
        Ok(number)
    }

    fn transitions_from(
        &mut self,
        compiled: &CompiledProcess<'_>,
        state: &[f64],
        reference: f64,
    ) -> Solved<Vec<Transition>> {
        let named_phases = compiled
            .phases
            .iter()
            .flat_map(|phase| &phase.rules)
            .filter(|&&rule| compiled.process.rules[rule].source.is_some());
        let mut timings = Vec::new();
        for rule in compiled.candidates(state).chain(named_phases.copied()) {
            if compiled.is_enabled(rule, state)? {
                timings.extend(self.timing(compiled, rule, state, reference)?.map(|timing| (rule, timing)));
            }
        }
        let mut transitions = Vec::new();
        for (position, timing) in timings.iter().filter(|entry| !always_loses(compiled, entry, &timings)) {
            let rule = &compiled.process.rules[*position];
            for (number, outcome) in rule.outcomes.iter().enumerate() {
                let Some(chance) = typical_value(&outcome.probability, state, reference) else { continue };
                if chance < RARE_OUTCOME && !timing.has_hazard {
                    self.obstacle = Some("an unlikely outcome follows a fixed time");
                }
                let mut next = state.to_vec();
                for update in &outcome.updates {
                    next[update.0] =
                        compiled.process.checked_update(update, update.1.at(&Point::at(state, 0.0)), state)? as f64;
                }
                transitions.push(Transition {
                    rule: *position,
                    outcome: number,
                    to: self.add(compiled, next)?,
                    chance,
                    rate: chance * timing.rate,
                    min_wait: timing.delay_range.0,
                    starts_afresh: rule.timing == Timing::Step
                        || rule.source.is_some() && !matches!(rule.timing, Timing::At(_)),
                    is_persistent: timing.is_persistent && persists(&outcome.probability, state),
                });
            }
        }
        Ok(transitions)
    }

    /// The timing of a rule, or `None` if it cannot fire in this state.
    fn timing(
        &mut self,
        compiled: &CompiledProcess<'_>,
        position: usize,
        state: &[f64],
        reference: f64,
    ) -> Solved<Option<RuleTiming>> {
        let (rule, entry) = (&compiled.process.rules[position], &compiled.entries[position]);
        let chance = rule.chance.as_ref().map_or(Some(1.0), |chance| typical_value(chance, state, reference));
        let is_persistent = rule.weight().into_iter().chain(&rule.chance).all(|formula| persists(formula, state));
        let Some(chance) = chance else { return Ok(None) };
        if chance < RARE_OUTCOME {
            self.obstacle = Some("an unlikely transition is chosen by `chance`");
        }
        let timing = |rate: f64, delay_range, has_hazard| RuleTiming {
            rate: chance * rate,
            delay_range,
            is_persistent,
            has_hazard,
        };
        Ok(match &rule.timing {
            Timing::Step => Some(timing(1.0, (1.0, f64::INFINITY), false)),
            Timing::At(time) => {
                Some(RuleTiming { is_persistent: false, ..timing(reference.recip(), (time.0, f64::INFINITY), false) })
            }
            Timing::Rate(rate) => {
                if entry.needs_own_table() {
                    self.obstacle = Some("a rate follows both the mission time and the sojourn");
                }
                let found = typical_value(rate, state, reference).map(|rate| timing(rate, (0.0, f64::INFINITY), true));
                if let Some(found) = found.as_ref().filter(|_| entry.uses[1]) {
                    self.longest_delay = self.longest_delay.max(TIME_CONSTANTS / found.rate);
                }
                found
            }
            Timing::After(law) => {
                let is_steady = !entry.uses.contains(&true);
                let may_be_inherited = rule.source.is_none() && entry.delay.is_none();
                match compiled.delay(position, law, &Point::at(state, 0.5 * reference)) {
                    // The clock may have been drawn in another state, so the support of this delay does not bound it.
                    Ok(delay) if may_be_inherited => {
                        let rate = self.equivalent_rate(&delay).unwrap_or(reference.recip());
                        Some(timing(rate, (0.0, f64::INFINITY), !delay.has_atoms()))
                    }
                    Ok(delay) => self.equivalent_rate(&delay).map(|rate| {
                        timing(rate, if is_steady { delay.support() } else { (0.0, f64::INFINITY) }, !delay.has_atoms())
                    }),
                    // A clock that keeps running may have been started in another state, or at another time.
                    Err(_) if !is_steady || rule.source.is_none() => {
                        Some(timing(reference.recip(), (0.0, f64::INFINITY), true))
                    }
                    Err(error) => return Err(error),
                }
            }
        })
    }

    /// The rate that stands for a delay: the reciprocal of its median, unless it is exponential.
    fn equivalent_rate(&mut self, delay: &Distribution) -> Option<f64> {
        match delay {
            Distribution::Family(Family::Exponential { rate }) => return Some(*rate).filter(|&rate| rate > 0.0),
            Distribution::Family(_) => {}
            _ if delay.has_atoms() => self.obstacle = Some("a delay mixes a fixed time with others"),
            _ => {}
        }
        self.longest_delay = self.longest_delay.max(upper_quantile(delay));
        let median = time_at_hazard(delay, std::f64::consts::LN_2).unwrap_or(f64::INFINITY);
        Some(median.recip().clamp(TINY, IMMEDIATE_RATE))
    }

    /// Dijkstra's algorithm: the least cost of each state, from the sources along the transitions or against them.
    /// `extend` gives the cost after a transition out of a state, which must be no less than before.
    pub fn least_costs(
        &self,
        sources: impl Iterator<Item = usize>,
        is_backward: bool,
        extend: impl Fn(f64, usize, &Transition) -> f64,
    ) -> Vec<f64> {
        let mut links = vec![Vec::new(); self.len()];
        for (from, edge) in self
            .transitions
            .iter()
            .enumerate()
            .flat_map(|(from, transitions)| transitions.iter().map(move |edge| (from, edge)))
        {
            links[if is_backward { edge.to } else { from }].push((from, edge));
        }
        let mut costs = vec![f64::INFINITY; self.len()];
        let mut pending: BinaryHeap<_> = sources.map(|source| Reverse((Real::from(0.0), source))).collect();
        while let Some(Reverse((cost, state))) = pending.pop() {
            if cost.0 < costs[state] {
                costs[state] = cost.0;
                for &(from, edge) in &links[state] {
                    pending
                        .push(Reverse((extend(cost.0, from, edge).into(), if is_backward { from } else { edge.to })));
                }
            }
        }
        costs
    }

    /// The transitions to other states that can still occur at arbitrarily late mission times.
    pub fn persistent_transitions(&self, state: usize) -> impl Iterator<Item = &Transition> {
        self.transitions[state].iter().filter(move |edge| edge.is_persistent && edge.to != state)
    }

    /// The total rate of those transitions.
    pub fn exit_rate(&self, state: usize) -> f64 {
        self.persistent_transitions(state).map(|edge| edge.rate).sum()
    }

    /// The communicating class of each state under the persistent transitions, and whether each class is closed.
    pub fn classes(&self) -> (Vec<u32>, Vec<bool>) {
        let graph = Sparse::from_rows(
            (0..self.len()).map(|state| self.persistent_transitions(state).map(|edge| (edge.to, 1.0))),
        );
        let classes = components(&graph);
        let closed = classes.closed(&graph);
        (classes.of_node, closed)
    }

    pub fn down_states(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&state| self.down[state])
    }

    /// For each state, whether it is sure that no down state can follow.
    pub fn safe_states(&self) -> Vec<bool> {
        let costs = self.least_costs(self.down_states(), true, |cost, _, _| cost);
        costs.into_iter().map(|cost| self.is_complete && cost.is_infinite()).collect()
    }
}

/// Whether an exit of a named state always loses the race, because another exit's delay must end first.
fn always_loses(
    compiled: &CompiledProcess<'_>,
    (rule, timing): &(usize, RuleTiming),
    all: &[(usize, RuleTiming)],
) -> bool {
    let own = &compiled.process.rules[*rule];
    let wins = |(other, rival): &(usize, RuleTiming)| {
        compiled.process.rules[*other].source == own.source
            && (rival.delay_range.1 < timing.delay_range.0
                || rival.delay_range.1 == timing.delay_range.0 && (other < rule || timing.has_hazard))
    };
    own.source.is_some() && own.chance.is_none() && matches!(own.timing, Timing::After(_)) && all.iter().any(wins)
}

fn is_zero_from(time: f64, formula: &Formula, state: &[f64]) -> bool {
    let (always, later) = (Interval::new(0.0, f64::INFINITY), Interval::new(time, f64::INFINITY));
    formula.range(&Point { state, clocks: [later, always, later, always] }) == Interval::point(0.0)
}

fn persists(formula: &Formula, state: &[f64]) -> bool {
    !is_zero_from(FAR_FUTURE, formula, state)
}

/// A typical positive value of a rate or a probability, or `None` if it is always zero.
fn typical_value(formula: &Formula, state: &[f64], reference: f64) -> Option<f64> {
    if is_zero_from(0.0, formula, state) {
        return None;
    }
    let at = |share: f64| {
        let time = share * reference;
        formula.at(&Point { state, clocks: [time, 0.5 * time, 0.5 * time, 0.0] })
    };
    let usable = SAMPLE_TIMES.map(at).map(|value| if value.is_finite() { value.max(0.0) } else { 0.0 });
    Some((usable.iter().sum::<f64>() / SAMPLE_TIMES.len() as f64).max(TINY))
}
