//! The embedded Markov chain and the mean sojourn times. The long run and mean passage times need nothing more.

use std::sync::Arc;

use super::graph::{StateNode, TransitionGraph};
use super::stay::Stay;
use super::tabulate::Tabulator;
use super::{Accuracy, WorkBudget};
use crate::numeric::sparse::Sparse;
use crate::numeric::{Estimate, FAR_FUTURE};
use crate::solve::markov::chain::{Chain, rates_into};
use crate::solve::markov::long_run::{LongRun, total_until_passage};
use crate::solve::reward::split_by_sign;
use crate::solve::{Attempt, Settings};
use crate::source::Diagnostic;

/// Limits the work of looking for an endless stay, which tries one entry time between each two corners.
const MAX_ENTRY_TIMES: usize = 64;
/// The absolute floor of the tables is lowered until it is lost in the rounding of the least transition probability, or
/// nearly underflows. The next try aims below what is needed, so that it is the last.
const FIRST_FLOOR: f64 = 1e-20;
const FLOOR_SHARE: f64 = 1e-14;
const NEXT_FLOOR_SHARE: f64 = 1e-15;
const MIN_FLOOR: f64 = 1e-299;
/// Transition probabilities are tabulated near full precision. Their error is the distance from a coarser table, plus
/// the rounding that both share.
const FINE_ACCURACY: f64 = 1e-13;
const CHECK_ACCURACY: f64 = 1e-11;
const CHECK_COARSENESS: f64 = 100.0;
const ROUNDING: f64 = 1e-14;
/// A probability within this factor of the floor says nothing of how small it is, so the floor is then squared.
const MIN_RESOLVED: f64 = 100.0;
/// The table reaches a little past the last sojourn that matters, so that an atom there lies inside it.
const REACH_MARGIN: f64 = 1.001;

pub struct EmbeddedChain {
    /// State `n + i`, for `n` nodes, is absorbing, and stands for a stay in node `i` that never ends.
    pub chain: Chain<'static>,
    /// The mean length of a visit. It is arbitrary for one that never ends.
    durations: Vec<f64>,
    /// The largest relative error of a probability or a duration.
    pub accuracy: f64,
}

struct Visit {
    chances: Vec<f64>,
    never_ends: f64,
    duration: Estimate,
    accuracy: f64,
}

impl EmbeddedChain {
    /// For stays that begin at `entered`.
    pub fn new(graph: &TransitionGraph<'_>, entered: f64, settings: &Settings) -> Attempt<Self> {
        let size = graph.nodes.len();
        let visits =
            graph.nodes.iter().map(|node| visit(graph, node, entered, settings)).collect::<Attempt<Vec<_>>>()?;
        let rows = visits.iter().zip(&graph.nodes).enumerate().map(|(state, (visit, node))| {
            let onward = node.targets.iter().copied().zip(visit.chances.iter().copied());
            onward.chain([(size + state, visit.never_ends)]).filter(|&(_, chance)| chance > 0.0)
        });
        let mut rates = Sparse::from_rows(rows);
        (0..size).for_each(|_| rates.end_row());
        let chain = Chain {
            rates: Arc::new(rates),
            start: [&graph.start[..], &vec![0.0; size]].concat(),
            discrete: true,
            schedule: None,
        };
        let durations = visits.iter().map(|visit| visit.duration.value()).chain(vec![1.0; size]).collect();
        let accuracy = visits.iter().map(|visit| visit.accuracy + visit.duration.relative_error()).fold(0.0, f64::max);
        Ok(Self { chain, durations, accuracy })
    }

    /// Whether a stay that begins before a time may last for ever in a node where later ones do not.
    pub fn misses_endless_stay(&self, graph: &TransitionGraph<'_>, before: f64, settings: &Settings) -> Attempt<bool> {
        let size = graph.nodes.len();
        for (state, node) in
            graph.nodes.iter().enumerate().filter(|(_, node)| node.time_dependent_formulas().next().is_some())
        {
            let corners = [&[0.0][..], &node.corners(0.0, before), &[before]].concat();
            let is_known = self.chain.rates.row(state).any(|(next, _)| next >= size);
            for entered in corners.windows(2).map(|ends| 0.5 * (ends[0] + ends[1])).take(MAX_ENTRY_TIMES).chain([0.0]) {
                let stay = Stay::new(node, entered, graph.space.process, settings)?;
                if !is_known && defect(&stay) > 0.0 {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The sum over all states of the mean time to a target, which bounds that from the worst of them.
    pub fn longest_passage(mut self, is_target: &[bool], settings: &Settings) -> Option<f64> {
        let size = is_target.len();
        self.chain.start[..size].fill(1.0 / size as f64);
        Some(size as f64 * self.mean_passage_time(is_target, settings).ok()?.value()).filter(|time| time.is_finite())
    }

    pub fn longest_visit(&self) -> f64 {
        self.durations.iter().copied().filter(|duration| duration.is_finite()).fold(0.0, f64::max)
    }

    /// Each result is a ratio of sums of products with one factor from each node, so their errors add up at most twice.
    fn with_error(&self, value: Estimate) -> Estimate {
        value * Estimate::relative(1.0, self.accuracy * self.chain.size() as f64)
    }

    pub fn long_run(&self) -> Attempt<LongRun> {
        let long_run = LongRun::new(&self.chain);
        for class in long_run.classes() {
            match class.iter().map(|&state| self.durations[state]).sum::<f64>() {
                0.0 => {
                    return Err(
                        Diagnostic::unlocated("the process ends in a loop of transitions that take no time").into()
                    );
                }
                f64::INFINITY => {
                    return Err(Diagnostic::unlocated(
                        "there is no long run to solve for, since a stay that recurs has no finite mean",
                    )
                    .into());
                }
                _ => {}
            }
        }
        Ok(long_run)
    }

    /// The average over all time of a reward for being in each node.
    pub fn mean(&self, long_run: &LongRun, reward: &[f64], tolerance: f64) -> Estimate {
        let of_part = |part: Vec<f64>| {
            let per_visit: Vec<f64> = part
                .iter()
                .cycle()
                .zip(&self.durations)
                .map(|(&reward, duration)| if reward == 0.0 { 0.0 } else { reward * duration })
                .collect();
            self.per_time(long_run, &per_visit, tolerance)
        };
        let [gain, loss] = split_by_sign(reward).map(|part| part.map_or(Estimate::ZERO, of_part));
        gain - loss
    }

    /// The long-run rate of moves from outside a set to the nodes of it that `counts` picks.
    pub fn rate_into(
        &self,
        long_run: &LongRun,
        inside: &[bool],
        counts: impl Fn(usize) -> bool,
        tolerance: f64,
    ) -> Estimate {
        let counted: Vec<bool> =
            (0..self.chain.size()).map(|state| state < inside.len() && inside[state] && counts(state)).collect();
        let mut per_visit = rates_into(&self.chain.rates, &counted);
        per_visit.iter_mut().zip(inside).filter(|(_, inside)| **inside).for_each(|(chance, _)| *chance = 0.0);
        self.per_time(long_run, &per_visit, tolerance)
    }

    fn per_time(&self, long_run: &LongRun, per_visit: &[f64], tolerance: f64) -> Estimate {
        self.with_error(long_run.per_time(per_visit, |state| self.durations[state], tolerance))
    }

    pub fn mean_passage_time(&self, is_target: &[bool], settings: &Settings) -> Attempt<Estimate> {
        let is_target = [is_target, is_target].concat();
        let durations: Vec<f64> = self
            .durations
            .iter()
            .zip(&is_target)
            .filter(|(_, is_target)| !**is_target)
            .map(|(&duration, _)| duration)
            .collect();
        let chain = self.chain.until(&is_target);
        match total_until_passage(&chain, |state| durations[state], settings)? {
            never if never.value().is_infinite() => Ok(never),
            mean => Ok(self.with_error(mean)),
        }
    }
}

/// The defect of the sojourn distribution: the survival far out, unless that is still falling.
fn defect(stay: &Stay<'_>) -> f64 {
    let length = stay.length();
    let [late, later] =
        [FAR_FUTURE.sqrt(), FAR_FUTURE].map(|sojourn| length.at(sojourn).map_or(0.0, |tail| tail.survival()));
    if later > 0.5 * late { later } else { 0.0 }
}

fn visit(graph: &TransitionGraph<'_>, node: &StateNode<'_>, entered: f64, settings: &Settings) -> Attempt<Visit> {
    let process = graph.space.process;
    if node.exits.is_empty() {
        return Ok(Visit { chances: Vec::new(), never_ends: 1.0, duration: Estimate::ONE, accuracy: 0.0 });
    }
    let stay = Stay::new(node, entered, process, settings)?;
    let length = stay.length();
    let mut duration = length.mean().map_err(|fault| stay.fault(fault))?;
    let mut never_ends = 0.0;
    if duration.value().is_infinite() {
        never_ends = defect(&stay);
        // How long the visits that do end take no longer matters, since in the end one does not.
        duration = if never_ends > 0.0 { Estimate::ONE } else { duration };
    }
    let (budget, mut floor) = (WorkBudget::new(settings), FIRST_FLOOR);
    loop {
        let reach = length.inverse(-f64::ln(floor)).map_err(|fault| stay.fault(fault))?.min(FAR_FUTURE);
        let chances_at = |relative: f64, floor: f64| {
            let horizon = entered + REACH_MARGIN * reach;
            let table =
                Tabulator { node, process, settings, accuracy: Accuracy { relative, floor }, horizon, budget: &budget }
                    .at(entered)?;
            Attempt::<Vec<f64>>::Ok((0..node.targets.len()).map(|slot| table.view(entered).total(slot)).collect())
        };
        let chances = chances_at(FINE_ACCURACY, floor)?;
        // A target that only the far tail leads to is as real as any other.
        let has_tail = length.at(REACH_MARGIN * reach).is_ok_and(|tail| tail.survival() > 0.0);
        let least = chances.iter().copied().filter(|&chance| chance > 0.0 || has_tail).fold(1.0, f64::min);
        if floor <= FLOOR_SHARE * least || floor <= MIN_FLOOR {
            let off = |(rough, fine): (f64, &f64)| if *fine > 0.0 { (rough / fine - 1.0).abs() } else { 0.0 };
            let accuracy = chances_at(CHECK_ACCURACY, CHECK_COARSENESS * floor)?
                .into_iter()
                .zip(&chances)
                .map(off)
                .fold(0.0, f64::max);
            return Ok(Visit { chances, never_ends, duration, accuracy: accuracy + ROUNDING });
        }
        floor = if least > MIN_RESOLVED * floor { NEXT_FLOOR_SHARE * least } else { floor * floor }.max(MIN_FLOOR);
    }
}
