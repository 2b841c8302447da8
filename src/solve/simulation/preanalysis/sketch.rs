//! The states of a process, with a rough rate for each transition. It may hold moves that the timing rules out.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::warm_up::time_to_end;
use crate::numeric::Interval;
use crate::numeric::distribution::{Distribution, Family};
use crate::numeric::graph::components;
use crate::numeric::sparse::Sparse;
use crate::solve::formula::{Formula, Point};
use crate::solve::simulation::engine::{CompiledModel, CompiledProcess};
use crate::solve::space::Extent;
use crate::solve::{Process, Real, Solved, Timing};

const MAX_STATES: usize = 20_000;
const MAX_MOVES: usize = 400_000;
/// An outcome less likely than this may not be met unless it is favoured.
const UNLIKELY: f64 = 0.01;
/// Stands for the rate of a transition that takes no time.
pub const AT_ONCE: f64 = 1e12;

#[derive(Default)]
pub struct Sketch {
    pub states: Vec<Vec<f64>>,
    numbers: FxHashMap<Vec<Real>, usize>,
    pub down: Vec<bool>,
    pub moves: Vec<Vec<Move>>,
    pub starts: Vec<usize>,
    /// Whether all states have been found.
    pub is_whole: bool,
    /// The moves of so many states are known.
    pub explored: usize,
    /// After how long the slowest delay is as good as over.
    pub longest_delay: f64,
    /// Why rare turns of this process cannot be brought about.
    pub obstacle: Option<&'static str>,
}

pub struct Move {
    pub rule: usize,
    pub outcome: usize,
    pub to: usize,
    /// The chance of this outcome, and that times the rate of the rule.
    pub chance: f64,
    pub rate: f64,
    /// The least time that its clock runs, and whether that clock starts afresh in this state.
    pub min_wait: f64,
    pub starts_afresh: bool,
    /// Whether it can still happen when the mission is old.
    pub is_lasting: bool,
}

/// What a rule does in one state, whatever its outcome.
struct Pull {
    rate: f64,
    waits: (f64, f64),
    is_lasting: bool,
    has_hazard: bool,
}

/// One for each process. Rates are typical of the mission up to the time `reference`.
pub fn sketches(model: &CompiledModel<'_>, extent: Extent, reference: f64) -> Solved<Vec<Sketch>> {
    let extent = if model.nodes.len() == 1 { extent } else { Extent::Everything };
    model.processes.iter().map(|compiled| Sketch::new(compiled, extent, reference, MAX_STATES)).collect()
}

/// Of a process by itself, up to about so many states.
pub fn sketch_of(process: &Process, max_states: usize) -> Solved<Sketch> {
    Sketch::new(&CompiledProcess::new(process, [0; 3], &mut Vec::new()), Extent::Everything, 1.0, max_states)
}

impl Sketch {
    fn new(compiled: &CompiledProcess<'_>, extent: Extent, reference: f64, max_states: usize) -> Solved<Self> {
        let mut sketch = Self::default();
        for (values, _) in &compiled.process.start {
            let start = sketch.add(compiled, values.iter().map(|&value| value as f64).collect())?;
            sketch.starts.push(start);
        }
        let mut moves = 0;
        while sketch.moves.len() < sketch.states.len() && sketch.states.len() <= max_states && moves <= MAX_MOVES {
            let state = sketch.states[sketch.moves.len()].clone();
            let is_left = extent.leaves(sketch.down[sketch.moves.len()]);
            let found = if is_left { sketch.leave(compiled, &state, reference)? } else { Vec::new() };
            moves += found.len();
            sketch.moves.push(found);
        }
        (sketch.explored, sketch.is_whole) = (sketch.moves.len(), sketch.moves.len() == sketch.states.len());
        sketch.moves.resize_with(sketch.states.len(), Vec::new);
        Ok(sketch)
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

    fn leave(&mut self, compiled: &CompiledProcess<'_>, state: &[f64], reference: f64) -> Solved<Vec<Move>> {
        let named_phases = compiled
            .phases
            .iter()
            .flat_map(|phase| &phase.rules)
            .filter(|&&rule| compiled.process.rules[rule].source.is_some());
        let mut pulls = Vec::new();
        for rule in compiled.candidates(state).chain(named_phases.copied()) {
            if compiled.is_enabled(rule, state)? {
                pulls.extend(self.pull(compiled, rule, state, reference)?.map(|pull| (rule, pull)));
            }
        }
        let mut moves = Vec::new();
        for (position, pull) in pulls.iter().filter(|entry| !always_loses(compiled, entry, &pulls)) {
            let rule = &compiled.process.rules[*position];
            for (number, outcome) in rule.outcomes.iter().enumerate() {
                let Some(chance) = typical(&outcome.probability, state, reference) else { continue };
                if chance < UNLIKELY && !pull.has_hazard {
                    self.obstacle = Some("an unlikely outcome follows a fixed time");
                }
                let mut next = state.to_vec();
                for update in &outcome.updates {
                    next[update.0] =
                        compiled.process.checked_update(update, update.1.at(&Point::at(state, 0.0)), state)? as f64;
                }
                moves.push(Move {
                    rule: *position,
                    outcome: number,
                    to: self.add(compiled, next)?,
                    chance,
                    rate: chance * pull.rate,
                    min_wait: pull.waits.0,
                    starts_afresh: rule.timing == Timing::Step
                        || rule.source.is_some() && !matches!(rule.timing, Timing::At(_)),
                    is_lasting: pull.is_lasting && lasts(&outcome.probability, state),
                });
            }
        }
        Ok(moves)
    }

    /// Nothing if the rule cannot fire in this state.
    fn pull(
        &mut self,
        compiled: &CompiledProcess<'_>,
        position: usize,
        state: &[f64],
        reference: f64,
    ) -> Solved<Option<Pull>> {
        let (rule, entry) = (&compiled.process.rules[position], &compiled.entries[position]);
        let chance = rule.chance.as_ref().map_or(Some(1.0), |chance| typical(chance, state, reference));
        let is_lasting = rule.weight().into_iter().chain(&rule.chance).all(|formula| lasts(formula, state));
        let Some(chance) = chance else { return Ok(None) };
        if chance < UNLIKELY {
            self.obstacle = Some("an unlikely transition is chosen by `chance`");
        }
        let pull = |rate: f64, waits, has_hazard| Pull { rate: chance * rate, waits, is_lasting, has_hazard };
        Ok(match &rule.timing {
            Timing::Step => Some(pull(1.0, (1.0, f64::INFINITY), false)),
            Timing::At(time) => {
                Some(Pull { is_lasting: false, ..pull(reference.recip(), (time.0, f64::INFINITY), false) })
            }
            Timing::Rate(rate) => {
                if entry.needs_own_table() {
                    self.obstacle = Some("a rate follows both the mission time and the sojourn");
                }
                let found = typical(rate, state, reference).map(|rate| pull(rate, (0.0, f64::INFINITY), true));
                if let Some(found) = found.as_ref().filter(|_| entry.uses[1]) {
                    self.longest_delay = self.longest_delay.max(10.0 / found.rate);
                }
                found
            }
            Timing::After(law) => {
                let is_steady = !entry.uses.contains(&true);
                let may_be_inherited = rule.source.is_none() && entry.delay.is_none();
                match compiled.delay(position, law, &Point::at(state, 0.5 * reference)) {
                    // What the delay would be from here says nothing sure about one that was drawn in another state.
                    Ok(delay) if may_be_inherited => {
                        let rate = self.pull_of(&delay).unwrap_or(reference.recip());
                        Some(pull(rate, (0.0, f64::INFINITY), !delay.has_atoms()))
                    }
                    Ok(delay) => self.pull_of(&delay).map(|rate| {
                        pull(rate, if is_steady { delay.support() } else { (0.0, f64::INFINITY) }, !delay.has_atoms())
                    }),
                    // A clock that keeps running may have been started in another state, or at another time.
                    Err(_) if !is_steady || rule.source.is_none() => {
                        Some(pull(reference.recip(), (0.0, f64::INFINITY), true))
                    }
                    Err(mistake) => return Err(mistake),
                }
            }
        })
    }

    fn pull_of(&mut self, delay: &Distribution) -> Option<f64> {
        match delay {
            Distribution::Family(Family::Exponential { rate }) => return Some(*rate).filter(|&rate| rate > 0.0),
            Distribution::Family(_) => {}
            _ if delay.has_atoms() => self.obstacle = Some("a delay mixes a fixed time with others"),
            _ => {}
        }
        self.longest_delay = self.longest_delay.max(time_to_end(delay));
        let median = delay.age_after(0.0, std::f64::consts::LN_2, 1e30).unwrap_or(f64::INFINITY);
        Some(median.recip().clamp(1e-30, AT_ONCE))
    }

    /// Dijkstra's algorithm: the least cost of each state, from the sources along the moves or against them. `extend`
    /// gives the cost after a move out of a state, which must be no less than before.
    pub fn least_costs(
        &self,
        sources: impl Iterator<Item = usize>,
        is_backward: bool,
        extend: impl Fn(f64, usize, &Move) -> f64,
    ) -> Vec<f64> {
        let mut links = vec![Vec::new(); self.len()];
        for (from, step) in
            self.moves.iter().enumerate().flat_map(|(from, moves)| moves.iter().map(move |step| (from, step)))
        {
            links[if is_backward { step.to } else { from }].push((from, step));
        }
        let mut costs = vec![f64::INFINITY; self.len()];
        let mut pending: BinaryHeap<_> = sources.map(|source| Reverse((Real::from(0.0), source))).collect();
        while let Some(Reverse((cost, state))) = pending.pop() {
            if cost.0 < costs[state] {
                costs[state] = cost.0;
                for &(from, step) in &links[state] {
                    pending
                        .push(Reverse((extend(cost.0, from, step).into(), if is_backward { from } else { step.to })));
                }
            }
        }
        costs
    }

    /// Those to other states that can still happen when the mission is old.
    pub fn lasting_moves(&self, state: usize) -> impl Iterator<Item = &Move> {
        self.moves[state].iter().filter(move |step| step.is_lasting && step.to != state)
    }

    /// By the lasting moves: the class of each state, and whether each class is closed.
    pub fn classes(&self) -> (Vec<u32>, Vec<bool>) {
        let graph =
            Sparse::from_rows((0..self.len()).map(|state| self.lasting_moves(state).map(|step| (step.to, 1.0))));
        let classes = components(&graph);
        let closed = classes.closed(&graph);
        (classes.of_node, closed)
    }

    pub fn down_states(&self) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(|&state| self.down[state])
    }

    /// For each state, whether it is sure that no down state can follow.
    pub fn havens(&self) -> Vec<bool> {
        let costs = self.least_costs(self.down_states(), true, |cost, _, _| cost);
        costs.into_iter().map(|cost| self.is_whole && cost.is_infinite()).collect()
    }
}

/// Among the exits of a named state, one whose delay ends only after another's must have.
fn always_loses(compiled: &CompiledProcess<'_>, (rule, pull): &(usize, Pull), all: &[(usize, Pull)]) -> bool {
    let own = &compiled.process.rules[*rule];
    let wins = |(other, rival): &(usize, Pull)| {
        compiled.process.rules[*other].source == own.source
            && (rival.waits.1 < pull.waits.0 || rival.waits.1 == pull.waits.0 && (other < rule || pull.has_hazard))
    };
    own.source.is_some() && own.chance.is_none() && matches!(own.timing, Timing::After(_)) && all.iter().any(wins)
}

fn is_zero_from(time: f64, formula: &Formula, state: &[f64]) -> bool {
    let (always, later) = (Interval::new(0.0, f64::INFINITY), Interval::new(time, f64::INFINITY));
    formula.range(&Point { state, clocks: [later, always, later, always] }) == Interval::point(0.0)
}

fn lasts(formula: &Formula, state: &[f64]) -> bool {
    !is_zero_from(1e100, formula, state)
}

/// A rough positive value of a rate or a chance. Nothing if it is always zero.
fn typical(formula: &Formula, state: &[f64], reference: f64) -> Option<f64> {
    if is_zero_from(0.0, formula, state) {
        return None;
    }
    let at = |share: f64| {
        let time = share * reference;
        formula.at(&Point { state, clocks: [time, 0.5 * time, 0.5 * time, 0.0] })
    };
    let usable = [0.13, 0.37, 0.61, 0.97].map(at).map(|value| if value.is_finite() { value.max(0.0) } else { 0.0 });
    Some((usable.iter().sum::<f64>() / 4.0).max(1e-30))
}
