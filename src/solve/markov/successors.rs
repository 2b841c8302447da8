//! The transitions out of a batch of states. It changes nothing, so several batches can be expanded at once.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::ir::{Clock, quantities};
use crate::numeric::Interval;
use crate::solve::curves::CurveSource;
use crate::solve::formula::{Batch, Formula, Point, Scratch};
use crate::solve::space::{Extent, StateSpace};
use crate::solve::{BoundRule, Process, Solved, Timing};

/// The rules of a process, indexed for exploration.
pub struct RuleIndex {
    from: FxHashMap<Option<(usize, i64)>, Vec<usize>>,
    /// For each rule that depends on time, the variables that its rates read.
    pub timed: Vec<Option<Vec<usize>>>,
}

#[derive(Clone, Copy)]
pub struct Transition {
    /// The place of its source in the batch.
    lane: u32,
    pub rule: u32,
    pub outcome: u32,
    pub target: Target,
    /// It is 1 for a rule that depends on time.
    pub weight: f64,
}

#[derive(Clone, Copy)]
pub enum Target {
    Numbered(u32),
    /// Its place among the packed targets of the batch.
    Packed(u32),
}

pub struct Successors {
    /// For each state of the batch.
    pub down: Vec<bool>,
    starts: Vec<usize>,
    transitions: Vec<Transition>,
    pub packed: Vec<u64>,
}

/// The memory that one thread uses for batch after batch.
#[derive(Default)]
pub struct Workspace {
    batch: Batch,
    scratch: Scratch,
    results: Vec<f64>,
    transitions: Vec<Transition>,
    /// The packed target of each of those.
    targets: Vec<u64>,
}

struct Expansion<'a> {
    space: &'a StateSpace<'a>,
    rules: &'a RuleIndex,
    first: usize,
    work: &'a mut Workspace,
}

/// For each outcome of a rule, the lanes in which it can happen, with its rate there.
type Weights = Vec<Vec<(usize, f64)>>;

impl RuleIndex {
    pub fn new(process: &Process) -> Self {
        let mut from: FxHashMap<_, Vec<usize>> = FxHashMap::default();
        process
            .rules
            .iter()
            .enumerate()
            .for_each(|(position, rule)| from.entry(rule.source).or_default().push(position));
        let timed = process.rules.iter().map(|rule| {
            let formulas = CurveSource::Outcome(rule, 0).formulas();
            let is_timed = rule.weight().is_some() && formulas.iter().any(|formula| formula.uses(Clock::Time));
            is_timed.then(|| formulas.into_iter().flat_map(Formula::variables).collect())
        });
        Self { from, timed: timed.collect() }
    }
}

impl Successors {
    pub fn new(
        space: &StateSpace<'_>,
        rules: &RuleIndex,
        states: Range<usize>,
        extent: Extent,
        work: &mut Workspace,
    ) -> Solved<Self> {
        space.unpack(states.clone(), &mut work.batch);
        work.transitions.clear();
        work.targets.clear();
        let mut expansion = Expansion { space, rules, first: states.start, work };
        let (mut lanes, mut down) = (Vec::from_iter(0..states.len()), vec![false; states.len()]);
        if let Some(condition) = &space.process.down {
            expansion.where_true(condition, &lanes)?.into_iter().for_each(|lane| down[lane] = true);
        }
        lanes.retain(|&lane| extent.leaves(down[lane]));
        for (source, lanes) in expansion.by_source(lanes) {
            rules.from.get(&source).into_iter().flatten().try_for_each(|&rule| expansion.apply(rule, &lanes))?;
        }
        Ok(expansion.finish(down))
    }

    pub fn of(&self, lane: usize) -> &[Transition] {
        &self.transitions[self.starts[lane]..self.starts[lane + 1]]
    }
}

impl Expansion<'_> {
    /// The lanes that the `when` rules apply to, and those of each named state.
    fn by_source(&self, lanes: Vec<usize>) -> BTreeMap<Option<(usize, i64)>, Vec<usize>> {
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        let variables = self.space.process.variables.iter().enumerate();
        for (slot, _) in variables.filter(|(_, variable)| !variable.states.is_empty()) {
            for &lane in &lanes {
                groups.entry(Some((slot, self.work.batch.state(lane)[slot] as i64))).or_default().push(lane);
            }
        }
        groups.insert(None, lanes);
        groups
    }

    fn where_true(&mut self, condition: &Formula, lanes: &[usize]) -> Solved<Vec<usize>> {
        let Workspace { batch, scratch, results, .. } = self.work;
        condition.in_lanes(batch, lanes, scratch, results);
        if let Some(bad) = results.iter().position(|truth| truth.is_nan()) {
            return Err(self.space.process.in_state(quantities::not_a_number(condition.span), batch.state(lanes[bad])));
        }
        // Every lane is written and only some are kept, since a branch here would often be mispredicted.
        let (mut kept, mut count) = (vec![0; lanes.len()], 0);
        for (&lane, &truth) in lanes.iter().zip(results.iter()) {
            kept[count] = lane;
            count += usize::from(truth == 1.0);
        }
        kept.truncate(count);
        Ok(kept)
    }

    fn apply(&mut self, position: usize, lanes: &[usize]) -> Solved<()> {
        let (space, rule) = (self.space, &self.space.process.rules[position]);
        let lanes = match &rule.guard {
            Some(guard) => &self.where_true(guard, lanes)?[..],
            None => lanes,
        };
        let is_timed = self.rules.timed[position].is_some();
        let weights = if is_timed { self.timed_weights(rule, lanes) } else { self.weights(rule, lanes)? };
        let Workspace { batch, scratch, results, transitions, targets } = self.work;
        for ((outcome, weights), number) in rule.outcomes.iter().zip(weights).zip(0..) {
            let first_target = targets.len();
            let lanes: Vec<usize> = weights.iter().map(|&(lane, _)| lane).collect();
            transitions.extend(weights.into_iter().map(|(lane, weight)| Transition {
                lane: lane as u32,
                rule: position as u32,
                outcome: number,
                target: Target::Packed(0),
                weight,
            }));
            lanes.iter().flat_map(|lane| space.packed(self.first + lane)).for_each(|&word| targets.push(word));
            for update in &outcome.updates {
                update.1.in_lanes(batch, &lanes, scratch, results);
                for ((target, &value), &lane) in
                    targets[first_target..].chunks_mut(space.words).zip(&*results).zip(&lanes)
                {
                    space.update(target, update, value, batch.state(lane))?;
                }
            }
        }
        Ok(())
    }

    fn weights(&mut self, rule: &BoundRule, lanes: &[usize]) -> Solved<Weights> {
        let Workspace { batch, scratch, results, .. } = self.work;
        let formula = match rule.weight() {
            Some(formula) => formula,
            None => &Formula::constant(1.0, rule.span),
        };
        formula.in_lanes(batch, lanes, scratch, results);
        let time = if let Timing::At(time) = rule.timing { time.0 } else { 0.0 };
        let same_everywhere = rule.outcomes.iter().all(|outcome| outcome.probability.as_constant().is_some());
        let (mut branching, mut last_checked) = (Vec::new(), (f64::NAN, 0.0));
        let mut weights: Weights = rule.outcomes.iter().map(|_| Vec::with_capacity(lanes.len())).collect();
        for (&lane, &weight) in lanes.iter().zip(&*results).filter(|&(_, &weight)| weight != 0.0) {
            let in_state = |mistake| self.space.process.in_state(mistake, batch.state(lane));
            if weight != last_checked.0 {
                last_checked = (weight, rule.checked_weight(weight, formula.span).map_err(in_state)?);
            }
            if branching.is_empty() || !same_everywhere {
                branching = rule.branching(&Point::at(batch.state(lane), time)).map_err(in_state)?;
            }
            for (weights, share) in weights.iter_mut().zip(&branching) {
                weights.extend(Some((lane, last_checked.1 * share)).filter(|&(_, weight)| weight > 0.0));
            }
        }
        Ok(weights)
    }

    fn timed_weights(&self, rule: &BoundRule, lanes: &[usize]) -> Weights {
        let mut weights = vec![Vec::new(); rule.outcomes.len()];
        for &lane in lanes {
            let point = Point::at(self.work.batch.state(lane), 0.0);
            let always = point.spread(Clock::Time, Interval::new(0.0, f64::INFINITY));
            let is_zero = |formula: &Formula| formula.range(&always) == Interval::point(0.0);
            if !rule.weight().is_some_and(is_zero) {
                let outcomes = weights.iter_mut().zip(&rule.outcomes);
                outcomes
                    .filter(|(_, outcome)| !is_zero(&outcome.probability))
                    .for_each(|(weights, _)| weights.push((lane, 1.0)));
            }
        }
        weights
    }

    /// Looks up the targets that have a number already, and sorts the transitions by their source.
    fn finish(self, down: Vec<bool>) -> Successors {
        let (Workspace { transitions, targets, .. }, mut packed) = (self.work, Vec::new());
        let mut starts = vec![0; down.len() + 1];
        for (transition, target) in transitions.iter_mut().zip(targets.chunks(self.space.words)) {
            starts[transition.lane as usize + 1] += 1;
            transition.target = self.space.find(target).map(Target::Numbered).unwrap_or_else(|| {
                let place = packed.len() as u32;
                target.iter().for_each(|&word| packed.push(word));
                Target::Packed(place)
            });
        }
        (0..down.len()).for_each(|lane| starts[lane + 1] += starts[lane]);
        let (mut sorted, mut next) = (transitions.clone(), starts.clone());
        for transition in transitions.iter() {
            let place = &mut next[transition.lane as usize];
            sorted[*place] = *transition;
            *place += 1;
        }
        Successors { down, starts, transitions: sorted, packed }
    }
}
