//! State-space generation: the reachable states of a process, breadth first, and the rates between them.
//!
//! The states are taken in rounds. The batches of a round are expanded in parallel, and their new targets are then
//! numbered in order, so the number of threads changes nothing.

use std::sync::Arc;

use rayon::prelude::*;

use super::chain::Chain;
use super::schedule::{PhaseChange, Schedule};
use super::successors::{RuleIndex, Successors, Target, Transition, Workspace};
use crate::ir::quantities;
use crate::numeric::sparse::Sparse;
use crate::solve::curves::{CurveSource, Curves};
use crate::solve::space::{Extent, LANES, StateSpace};
use crate::solve::{Process, Settings, Solved, Timing};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// The limit on states also allows this many matrix entries and words for each, since those take most of the memory.
const ENTRIES_PER_STATE: usize = 16;
/// The targets of a round take about this many words, so that they are still in the cache when they are numbered.
const WORDS_PER_ROUND: usize = 50_000;

pub struct Explored<'a> {
    pub space: StateSpace<'a>,
    pub chain: Chain<'a>,
    pub down: Vec<bool>,
}

struct Explorer<'a> {
    process: &'a Process,
    space: StateSpace<'a>,
    rules: RuleIndex,
    /// It has a row for each state that has been expanded.
    rates: Sparse,
    down: Vec<bool>,
    curves: Curves<'a>,
    curve_of_entry: Vec<u32>,
    changes: Vec<PhaseChange>,
}

pub fn explore<'a>(process: &'a Process, extent: Extent, settings: &'a Settings) -> Solved<Explored<'a>> {
    let mut explorer = Explorer {
        process,
        space: StateSpace::new(process),
        rules: RuleIndex::new(process),
        rates: Sparse::default(),
        down: Vec::new(),
        curves: Curves::new(process, settings),
        curve_of_entry: Vec::new(),
        changes: Vec::new(),
    };
    let (starts, mut workspace) = (explorer.space.add_start(), Workspace::default());
    while explorer.rates.size() < explorer.space.len() {
        settings.progress.require_unbroken()?;
        for batch in explorer.expand_round(extent, &mut workspace) {
            let batch = batch?;
            (0..batch.down.len()).try_for_each(|lane| explorer.record(&batch, lane))?;
            explorer.down.extend(batch.down);
        }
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

impl Explorer<'_> {
    fn expand_round(&self, extent: Extent, workspace: &mut Workspace) -> Vec<Solved<Successors>> {
        let first = self.rates.size();
        let words_per_state = self.space.words * (1 + self.rates.entries() / first.max(1));
        let batches = (WORDS_PER_ROUND / (LANES * words_per_state)).clamp(1, 1 + first / LANES);
        let (space, rules, end) = (&self.space, &self.rules, self.space.len().min(first + batches * LANES));
        let expand = |workspace: &mut Workspace, start: usize| {
            Successors::new(space, rules, start..end.min(start + LANES), extent, workspace)
        };
        if end - first <= LANES {
            return vec![expand(workspace, first)];
        }
        (first..end).into_par_iter().step_by(LANES).map_init(Workspace::default, expand).collect()
    }

    /// Numbers the new targets of one state, and writes its row.
    fn record(&mut self, batch: &Successors, lane: usize) -> Solved<()> {
        let (state, transitions, process) = (self.rates.size(), batch.of(lane), self.process);
        let mut total = 1.0;
        let is_constant = |step: &Transition| self.rules.timed[step.rule as usize].is_none();
        if process.discrete && !transitions.is_empty() && transitions.iter().all(is_constant) {
            let (sum, span) =
                (transitions.iter().map(|step| step.weight).sum(), process.rules[transitions[0].rule as usize].span);
            // To describe the state takes longer than all the rest, so that is left until it is needed.
            let described = |_| quantities::total_chance(sum, &process.describe(&self.space.values(state)), span);
            total = quantities::total_chance(sum, "", span).or_else(described)?;
        }
        for &Transition { rule: position, outcome, target, weight, .. } in transitions {
            let to = match target {
                Target::Numbered(number) => number as usize,
                Target::Packed(place) => self.space.number(&batch.packed[place as usize..][..self.space.words]),
            };
            let (position, outcome) = (position as usize, outcome as usize);
            let rule = &process.rules[position];
            if let Timing::At(time) = rule.timing {
                self.changes.push(PhaseChange {
                    time: time.0,
                    event: rule.event,
                    from: state,
                    to,
                    probability: weight,
                });
            } else if to != state || process.discrete {
                self.rates.push(to, if process.discrete { weight / total } else { weight });
                // A chain that does not depend on time should not pay for this list.
                if let Some(read) = &self.rules.timed[position] {
                    let (source, values) = (CurveSource::Outcome(rule, outcome), self.space.values(state));
                    self.curve_of_entry.resize(self.rates.entries() - 1, Curves::CONSTANT);
                    self.curve_of_entry.push(self.curves.number(source, [position, outcome], read, &values));
                }
            }
        }
        self.rates.end_row();
        Ok(())
    }
}
