//! The chain of visits, with the mean length of each. The long run and mean times need nothing more, and no grid.

use std::sync::Arc;

use super::graph::{Graph, Node};
use super::stay::Stay;
use super::tabulate::Tabulator;
use super::{Accuracy, Allowance};
use crate::numeric::Estimate;
use crate::numeric::sparse::Sparse;
use crate::solve::markov::chain::{Chain, rates_into};
use crate::solve::markov::long_run::{LongRun, total_until_passage};
use crate::solve::reward::split_by_sign;
use crate::solve::{Settings, Solved};
use crate::source::Diagnostic;

const FAR: f64 = 1e100;

pub struct Embedded {
    /// State `n + i`, for `n` nodes, stands for being stuck in node `i` for ever.
    pub chain: Chain<'static>,
    /// The mean length of a visit. It is arbitrary for one that never ends.
    durations: Vec<f64>,
    /// The largest relative error of a probability or a duration.
    pub accuracy: f64,
}

struct Visit {
    chances: Vec<f64>,
    stuck: f64,
    duration: Estimate,
    accuracy: f64,
}

impl Embedded {
    /// For stays that begin at `entered`.
    pub fn new(graph: &Graph<'_>, entered: f64, settings: &Settings) -> Solved<Self> {
        let size = graph.nodes.len();
        let visits =
            graph.nodes.iter().map(|node| visit(graph, node, entered, settings)).collect::<Solved<Vec<_>>>()?;
        let rows = visits.iter().zip(&graph.nodes).enumerate().map(|(state, (visit, node))| {
            let onward = node.targets.iter().copied().zip(visit.chances.iter().copied());
            onward.chain([(size + state, visit.stuck)]).filter(|&(_, chance)| chance > 0.0)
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

    pub fn longest_visit(&self) -> f64 {
        self.durations.iter().copied().filter(|duration| duration.is_finite()).fold(0.0, f64::max)
    }

    /// Each result is a ratio of sums of products with one factor from each node, so their errors add up at most twice.
    fn with_error(&self, value: Estimate) -> Estimate {
        value * Estimate::relative(1.0, self.accuracy * self.chain.size() as f64)
    }

    pub fn long_run(&self) -> Solved<LongRun> {
        let long_run = LongRun::new(&self.chain);
        for class in long_run.classes() {
            match class.iter().map(|&state| self.durations[state]).sum::<f64>() {
                0.0 => {
                    return Err(Diagnostic::unlocated("the process ends in a loop of transitions that take no time"));
                }
                f64::INFINITY => {
                    return Err(Diagnostic::unlocated(
                        "there is no long run to solve for, since a stay that recurs has no finite mean",
                    ));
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

    pub fn mean_passage_time(&self, is_target: &[bool], settings: &Settings) -> Solved<Estimate> {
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

fn visit(graph: &Graph<'_>, node: &Node<'_>, entered: f64, settings: &Settings) -> Solved<Visit> {
    let process = graph.space.process;
    if node.exits.is_empty() {
        return Ok(Visit { chances: Vec::new(), stuck: 1.0, duration: Estimate::ONE, accuracy: 0.0 });
    }
    let stay = Stay::new(node, entered, process, settings)?;
    let length = stay.length();
    let mut duration = length.mean().map_err(|fault| stay.fault(fault))?;
    let mut stuck = 0.0;
    if duration.value().is_infinite() {
        let [late, later] = [FAR.sqrt(), FAR].map(|sojourn| length.at(sojourn).map_or(0.0, |tail| tail.survival()));
        // How long the visits that do end take no longer matters, since in the end one does not.
        (stuck, duration) = if later > 0.5 * late { (later, Estimate::ONE) } else { (0.0, duration) };
    }
    let (allowance, mut floor) = (Allowance::new(settings), 1e-20);
    loop {
        let reach = length.inverse(-f64::ln(floor)).map_err(|fault| stay.fault(fault))?.min(FAR);
        let chances_at = |relative: f64, floor: f64| {
            let horizon = entered + 1.001 * reach;
            let table = Tabulator {
                node,
                process,
                settings,
                accuracy: Accuracy { relative, floor },
                horizon,
                allowance: &allowance,
            }
            .at(entered)?;
            Ok::<Vec<f64>, Diagnostic>((0..node.targets.len()).map(|slot| table.view(entered).total(slot)).collect())
        };
        let chances = chances_at(1e-13, floor)?;
        // A target that only the far tail leads to is as real as any other.
        let has_tail = length.at(1.001 * reach).is_ok_and(|tail| tail.survival() > 0.0);
        let least = chances.iter().copied().filter(|&chance| chance > 0.0 || has_tail).fold(1.0, f64::min);
        if floor <= 1e-14 * least || floor <= 1e-299 {
            let off = |(rough, fine): (f64, &f64)| if *fine > 0.0 { (rough / fine - 1.0).abs() } else { 0.0 };
            let accuracy = chances_at(1e-11, 100.0 * floor)?.into_iter().zip(&chances).map(off).fold(0.0, f64::max);
            return Ok(Visit { chances, stuck, duration, accuracy: accuracy + 1e-14 });
        }
        floor = if least > 100.0 * floor { 1e-15 * least } else { floor * floor }.max(1e-299);
    }
}
