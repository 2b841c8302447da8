//! State-space generation: the reachable states of a process, breadth first and in batches, and the rates between them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::chain::Chain;
use super::schedule::{PhaseChange, Schedule};
use crate::ir::{Clock, quantities};
use crate::numeric::Interval;
use crate::numeric::sparse::Sparse;
use crate::solve::curves::{CurveSource, Curves};
use crate::solve::formula::{Batch, Formula, Point, Scratch};
use crate::solve::space::{Extent, LANES, StateSpace};
use crate::solve::{BoundRule, Process, Settings, Solved, Timing};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// The limit on states also allows this many matrix entries and words for each, since those take most of the memory.
const ENTRIES_PER_STATE: usize = 16;

pub struct Explored<'a> {
    pub space: StateSpace<'a>,
    pub chain: Chain<'a>,
    pub down: Vec<bool>,
}

/// A transition out of one state of the batch.
#[derive(Clone, Copy)]
struct Transition {
    rule: usize,
    /// Where its packed target is in the batch's targets.
    target: usize,
    weight: f64,
    curve: u32,
}

struct Explorer<'a> {
    process: &'a Process,
    space: StateSpace<'a>,
    rules_from: FxHashMap<Option<(usize, i64)>, Vec<usize>>,
    /// For each rule that depends on time, the variables that its rates read.
    timed: Vec<Option<Vec<usize>>>,
    rates: Sparse,
    down: Vec<bool>,
    curves: Curves<'a>,
    curve_of_entry: Vec<u32>,
    changes: Vec<PhaseChange>,
    batch: Batch,
    first: usize,
    moves: Vec<Vec<Transition>>,
    targets: Vec<u64>,
    scratch: Scratch,
    results: Vec<f64>,
}

pub fn explore<'a>(process: &'a Process, extent: Extent, settings: &'a Settings) -> Solved<Explored<'a>> {
    let mut explorer = Explorer::new(process, settings);
    let starts = explorer.space.add_start();
    while explorer.first < explorer.space.len() {
        explorer.expand_batch(extent)?;
        let entries = explorer.rates.entries() + explorer.space.len() * explorer.space.words;
        if explorer.space.len() > settings.max_states || entries > ENTRIES_PER_STATE.saturating_mul(settings.max_states)
        {
            return Err(too_large(process, explorer.space.len(), settings));
        }
    }
    let Explorer { mut space, rates, down, curves, mut curve_of_entry, mut changes, .. } = explorer;
    space.close();
    let mut start = vec![0.0; space.len()];
    starts.into_iter().for_each(|(state, probability)| start[state] += probability);
    changes.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.event.cmp(&b.event)));
    let varies = !curves.is_empty() || !changes.is_empty();
    let schedule = varies.then(|| {
        curve_of_entry.resize(rates.entries(), Curves::CONSTANT);
        Arc::new(Schedule { curves: Arc::new(curves), curve_of_entry, changes })
    });
    Ok(Explored { space, chain: Chain { rates: Arc::new(rates), start, discrete: process.discrete, schedule }, down })
}

fn too_large(process: &Process, states: usize, settings: &Settings) -> Diagnostic {
    let size = match states > settings.max_states {
        true => format!("{} states", count(settings.max_states)),
        false => format!("{} transitions", count(ENTRIES_PER_STATE * settings.max_states)),
    };
    Diagnostic::limit(process.span, format!("`{}` has more than {size}", process.name))
        .help("count alike units in one variable, raise the limit with `--max-states`, or try `using simulation`")
}

impl<'a> Explorer<'a> {
    fn new(process: &'a Process, settings: &'a Settings) -> Self {
        let mut rules_from: FxHashMap<_, Vec<usize>> = FxHashMap::default();
        process
            .rules
            .iter()
            .enumerate()
            .for_each(|(position, rule)| rules_from.entry(rule.source).or_default().push(position));
        let timed = process.rules.iter().map(|rule| {
            let formulas = CurveSource::Outcome(rule, 0).formulas();
            let is_timed = rule.weight().is_some() && formulas.iter().any(|formula| formula.uses(Clock::Time));
            is_timed.then(|| formulas.into_iter().flat_map(Formula::variables).collect())
        });
        Self {
            process,
            space: StateSpace::new(process),
            rules_from,
            timed: timed.collect(),
            rates: Sparse::default(),
            down: Vec::new(),
            curves: Curves::new(process, settings),
            curve_of_entry: Vec::new(),
            changes: Vec::new(),
            batch: Batch::default(),
            first: 0,
            moves: Vec::new(),
            targets: Vec::new(),
            scratch: Scratch::default(),
            results: Vec::new(),
        }
    }

    fn expand_batch(&mut self, extent: Extent) -> Solved<()> {
        let count = LANES.min(self.space.len() - self.first);
        self.space.unpack(self.first..self.first + count, &mut self.batch);
        self.moves.resize(count.max(self.moves.len()), Vec::new());
        self.down.resize(self.first + count, false);
        let mut lanes: Vec<usize> = (0..count).collect();
        if let Some(down) = &self.process.down {
            self.where_true(down, &lanes)?.into_iter().for_each(|lane| self.down[self.first + lane] = true);
        }
        lanes.retain(|lane| extent.leaves(self.down[self.first + lane]));
        for (source, lanes) in self.by_source(lanes) {
            for rule in self.rules_from.get(&source).cloned().unwrap_or_default() {
                self.apply(rule, &lanes)?;
            }
        }
        (0..count).try_for_each(|lane| self.record(lane))?;
        self.targets.clear();
        self.first += count;
        Ok(())
    }

    /// The lanes that the `when` rules apply to, and those of each named state.
    fn by_source(&self, lanes: Vec<usize>) -> std::collections::BTreeMap<Option<(usize, i64)>, Vec<usize>> {
        let mut groups = std::collections::BTreeMap::<_, Vec<usize>>::new();
        for (slot, _) in self.process.variables.iter().enumerate().filter(|(_, variable)| !variable.states.is_empty()) {
            lanes.iter().for_each(|&lane| {
                groups.entry(Some((slot, self.batch.state(lane)[slot] as i64))).or_default().push(lane)
            });
        }
        groups.insert(None, lanes);
        groups
    }

    fn where_true(&mut self, condition: &Formula, lanes: &[usize]) -> Solved<Vec<usize>> {
        condition.in_lanes(&self.batch, lanes, &mut self.scratch, &mut self.results);
        match self.results.iter().position(|truth| truth.is_nan()) {
            Some(bad) => {
                Err(self.space.process.in_state(quantities::not_a_number(condition.span), self.batch.state(lanes[bad])))
            }
            None => {
                Ok(lanes.iter().zip(&self.results).filter(|&(_, &truth)| truth == 1.0).map(|(&lane, _)| lane).collect())
            }
        }
    }

    fn apply(&mut self, position: usize, lanes: &[usize]) -> Solved<()> {
        let rule = &self.process.rules[position];
        let lanes = match &rule.guard {
            Some(guard) => self.where_true(guard, lanes)?,
            None => lanes.to_vec(),
        };
        let weights = if self.timed[position].is_some() {
            self.timed_weights(position, &lanes)?
        } else {
            self.weights(rule, &lanes)?
        };
        for (outcome, weights) in rule.outcomes.iter().zip(weights) {
            let (words, first_target) = (self.space.words, self.targets.len());
            let lanes: Vec<usize> = weights.iter().map(|&(lane, ..)| lane).collect();
            for (lane, weight, curve) in weights {
                self.moves[lane].push(Transition { rule: position, target: self.targets.len(), weight, curve });
                self.targets.extend(self.space.packed(self.first + lane));
            }
            for update in &outcome.updates {
                update.1.in_lanes(&self.batch, &lanes, &mut self.scratch, &mut self.results);
                for ((target, &value), &lane) in
                    self.targets[first_target..].chunks_mut(words).zip(&self.results).zip(&lanes)
                {
                    self.space.update(target, update, value, self.batch.state(lane))?;
                }
            }
        }
        Ok(())
    }

    /// For each outcome, the lanes in which it can happen, with its rate and its curve there.
    fn weights(&mut self, rule: &BoundRule, lanes: &[usize]) -> Solved<Vec<Vec<(usize, f64, u32)>>> {
        let certain = Formula::constant(1.0, rule.span);
        let formula = rule.weight().unwrap_or(&certain);
        formula.in_lanes(&self.batch, lanes, &mut self.scratch, &mut self.results);
        let time = if let Timing::At(time) = rule.timing { time.0 } else { 0.0 };
        let same_everywhere = rule.outcomes.iter().all(|outcome| outcome.probability.as_constant().is_some());
        let mut branching = Vec::new();
        let mut weights = vec![Vec::with_capacity(lanes.len()); rule.outcomes.len()];
        for (&lane, &weight) in lanes.iter().zip(&self.results).filter(|&(_, &weight)| weight != 0.0) {
            let in_state = |mistake| self.space.process.in_state(mistake, self.batch.state(lane));
            let weight = rule.checked_weight(weight, formula.span).map_err(in_state)?;
            if branching.is_empty() || !same_everywhere {
                branching = rule.branching(&Point::at(self.batch.state(lane), time)).map_err(in_state)?;
            }
            for (weights, share) in weights.iter_mut().zip(&branching).filter(|&(_, &share)| weight * share > 0.0) {
                weights.push((lane, weight * share, Curves::CONSTANT));
            }
        }
        Ok(weights)
    }

    fn timed_weights(&mut self, position: usize, lanes: &[usize]) -> Solved<Vec<Vec<(usize, f64, u32)>>> {
        let rule = &self.process.rules[position];
        let mut weights = vec![Vec::new(); rule.outcomes.len()];
        for &lane in lanes {
            let point = Point::at(self.batch.state(lane), 0.0);
            let always = point.spread(Clock::Time, Interval::new(0.0, f64::INFINITY));
            let is_zero = |formula: &Formula| formula.range(&always) == Interval::point(0.0);
            if rule.weight().is_some_and(is_zero) {
                continue;
            }
            for (index, _) in rule.outcomes.iter().enumerate().filter(|(_, outcome)| !is_zero(&outcome.probability)) {
                let read = self.timed[position].as_deref().unwrap_or_default();
                weights[index].push((
                    lane,
                    1.0,
                    self.curves.number(CurveSource::Outcome(rule, index), [position, index], read, point.state),
                ));
            }
        }
        Ok(weights)
    }

    /// Numbers the targets of one state's moves, and writes its row.
    fn record(&mut self, lane: usize) -> Solved<()> {
        let (state, mut moves) = (self.first + lane, std::mem::take(&mut self.moves[lane]));
        let mut total = 1.0;
        if self.process.discrete && !moves.is_empty() && moves.iter().all(|step| step.curve == Curves::CONSTANT) {
            let (sum, span) = (moves.iter().map(|step| step.weight).sum(), self.process.rules[moves[0].rule].span);
            total = quantities::total_chance(sum, &self.process.describe(self.batch.state(lane)), span)?;
        }
        for Transition { rule, target, weight, curve } in moves.drain(..) {
            let to = self.space.number(&self.targets[target..][..self.space.words]);
            let rule = &self.process.rules[rule];
            if let Timing::At(time) = rule.timing {
                self.changes.push(PhaseChange {
                    time: time.0,
                    event: rule.event,
                    from: state,
                    to,
                    probability: weight,
                });
            } else if to != state || self.process.discrete {
                self.rates.push(to, weight / total);
                // A chain that does not depend on time should not pay for this list.
                if curve != Curves::CONSTANT {
                    self.curve_of_entry.resize(self.rates.entries() - 1, Curves::CONSTANT);
                    self.curve_of_entry.push(curve);
                }
            }
        }
        self.moves[lane] = moves;
        self.rates.end_row();
        Ok(())
    }
}
