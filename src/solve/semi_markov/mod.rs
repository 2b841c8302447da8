//! Semi-Markov processes: any distribution for a stay, stays that depend on the mission time, and phased missions.
//!
//! Curves come from the Markov renewal equations, by collocation or by Laplace inversion. The long run and mean times
//! come from the embedded chain. See docs/methods/semi-markov.md.

mod collocation;
mod dense;
mod discontinuities;
mod embedded;
mod graph;
mod history;
mod kernel;
mod long_run;
mod renewal;
mod stay;
mod table;
mod table_cache;
mod tabulate;
mod transform;

use std::cell::{Cell, OnceCell};

pub use collocation::SAME_INSTANT;
pub use dense::DenseSolution;
pub use graph::find_obstacle;
pub use table_cache::TableCache;

use self::graph::TransitionGraph;
use self::long_run::SettledProcess;
use self::renewal::RewardQuery;
use self::stay::Stay;
use self::transform::Transform;
use super::measures::{self, Analysis, Curve, Passage, Quantity};
use super::reward::{Reward, indicator};
use super::settings::too_many_steps;
use super::space::Extent;
use super::{Attempt, Backend, Process, Question, Settings, TimeScales};
use crate::ir::{MeasureKind, Method};
use crate::numeric::Estimate;
use crate::source::wording::counted;

/// The readings of a kernel table allowed for each minute of the limit. A trial of the method gives up much sooner.
const TRIAL_READINGS_PER_MINUTE: f64 = 2e7;
const READINGS_PER_MINUTE: f64 = 5e8;
/// About two seconds, which is too little to be worth saving.
const MIN_READINGS: usize = 15_000_000;
/// Cancellation is polled whenever the count of readings changes above this bit, which is some 30 times a second.
const POLL_BITS: u32 = 18;
/// The renewal solution that checks an inversion gets this share of the tolerance, and leaves the rest to it.
const REFERENCE_SHARE: f64 = 0.1;

/// A value may be off by `relative` of itself, plus `floor`.
#[derive(Clone, Copy, PartialEq)]
struct Accuracy {
    relative: f64,
    floor: f64,
}

/// The work that may be done, in readings of a kernel's table.
struct WorkBudget {
    spent: Cell<usize>,
    limit: Cell<usize>,
    progress: std::sync::Arc<super::Progress>,
}

impl WorkBudget {
    fn new(settings: &Settings) -> Self {
        let limit =
            settings.max_minutes * if settings.is_trial { TRIAL_READINGS_PER_MINUTE } else { READINGS_PER_MINUTE };
        Self { spent: Cell::new(0), limit: Cell::new(limit as usize), progress: settings.progress.clone() }
    }

    fn spend(&self, readings: usize) -> Attempt<()> {
        let before = self.spent.replace(self.spent.get().saturating_add(readings));
        if before >> POLL_BITS != self.spent.get() >> POLL_BITS {
            self.progress.may_go_on()?;
        }
        if self.share_spent() >= 1.0 { Err(too_many_steps().into_refusal()) } else { Ok(()) }
    }

    fn share_spent(&self) -> f64 {
        self.spent.get() as f64 / self.limit.get() as f64
    }

    /// Lowers the limit to a multiple of what has been spent, but not below [`MIN_READINGS`].
    fn limit_to_multiple(&self, times: usize) {
        self.limit.set(self.limit.get().min((times * self.spent.get()).max(MIN_READINGS)));
    }
}

pub struct SemiMarkov<'a> {
    process: &'a Process,
    method: Method,
    settings: &'a Settings,
    whole: OnceCell<Attempt<TransitionGraph<'a>>>,
    settled: OnceCell<Attempt<SettledProcess>>,
}

impl<'a> SemiMarkov<'a> {
    pub fn new(process: &'a Process, method: Method, settings: &'a Settings) -> Self {
        Self { process, method, settings, whole: OnceCell::new(), settled: OnceCell::new() }
    }

    fn graph(&self, extent: Extent) -> Attempt<TransitionGraph<'a>> {
        TransitionGraph::new(self.process, extent, self.settings)
    }

    fn whole(&self) -> Attempt<&TransitionGraph<'a>> {
        self.whole.get_or_init(|| self.graph(Extent::Everything)).as_ref().map_err(Clone::clone)
    }

    fn settled(&self) -> Attempt<&SettledProcess> {
        self.settled.get_or_init(|| SettledProcess::new(self.whole()?, self.settings)).as_ref().map_err(Clone::clone)
    }

    /// For each time, what `combine` makes of the queries, with the relative error that counts.
    ///
    /// An inversion cannot tell by itself that it has missed a corner, or a ripple faster than its last term. So its
    /// error is its distance from the renewal solution, plus the error of that.
    fn solve_queries(
        &self,
        graph: &TransitionGraph<'_>,
        queries: &[RewardQuery<'_>],
        times: &[f64],
        combine: impl Fn(&[Estimate]) -> (Estimate, f64),
    ) -> Attempt<Vec<Estimate>> {
        if self.method == Method::Renewal {
            return renewal::solve(graph, queries, times, self.settings, combine);
        }
        let finer = Settings { tolerance: REFERENCE_SHARE * self.settings.tolerance, ..self.settings.clone() };
        let checks = renewal::solve(graph, queries, times, &finer, &combine)?;
        let transform = Transform::new(graph, times[times.len() - 1], self.settings)?;
        let invert = |(&time, check): (&f64, Estimate)| {
            // No transform is needed at the start, nor before anything can have happened.
            if time == 0.0 || check.error() == 0.0 {
                return Ok(check);
            }
            let values =
                queries.iter().map(|&query| Ok(Estimate::new(transform.invert(self.method, query, time)?, 0.0)));
            let (value, _) = combine(&values.collect::<Attempt<Vec<_>>>()?);
            Ok(value.widened((value - check).value().abs() + check.unrounded_error()))
        };
        times.iter().zip(checks).map(invert).collect()
    }

    /// The chance of being down, or of being up. The smaller of the two is the one computed.
    fn chance(&self, graph: &TransitionGraph<'_>, of_down: bool, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let rewards = [of_down, !of_down].map(|side| Reward::Fixed(indicator(&graph.down, side)));
        self.solve_queries(
            graph,
            &rewards.each_ref().map(|reward| RewardQuery { reward, integral: false }),
            times,
            |values| {
                let chance = if values[1].value() < values[0].value() { Estimate::ONE - values[1] } else { values[0] };
                (chance, chance.relative_error())
            },
        )
    }

    fn hazard(&self, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let graph = self.graph(Extent::UntilDown)?;
        let rewards = [Reward::Crossings(graph.down.clone()), Reward::Fixed(indicator(&graph.down, false))];
        self.solve_queries(
            &graph,
            &rewards.each_ref().map(|reward| RewardQuery { reward, integral: false }),
            times,
            |values| match *values {
                [_, surviving] if surviving.value() == 0.0 && surviving.error() == 0.0 => {
                    (Estimate::exact(f64::NAN), 0.0)
                }
                [_, surviving] if surviving.value() <= 0.0 => (Estimate::new(0.0, f64::INFINITY), f64::INFINITY),
                _ => (values[0] / values[1], (values[0] / values[1]).relative_error()),
            },
        )
    }

    /// An outage is a passage to an up state from where outages begin in the long run.
    fn maintainability(&self, times: &[f64]) -> Attempt<Vec<Estimate>> {
        let (whole, settled) = (self.whole()?, self.settled()?);
        let (start, relative_error) = settled.outage_starts(whole, self.settings)?;
        let start = start
            .into_iter()
            .map(|(state, share)| (whole.nodes[state].state.iter().map(|&value| value as i64).collect(), share.into()));
        let outage = Process { start: start.collect(), ..self.process.frozen_at(settled.time) };
        let ended = self.chance(&TransitionGraph::new(&outage, Extent::UntilUp, self.settings)?, false, times)?;
        Ok(ended
            .into_iter()
            .map(|ended| ended.widened(relative_error * ended.value().min((Estimate::ONE - ended).value())))
            .collect())
    }
}

impl Analysis for SemiMarkov<'_> {
    fn curve(&mut self, curve: Curve<'_>, times: &[f64]) -> Attempt<Vec<Estimate>> {
        match curve {
            Curve::Mean(quantity) | Curve::Integral(quantity) => {
                let graph = self.whole()?;
                let reward = &Reward::new(quantity, &graph.space, &graph.down, self.settings)?;
                let query = RewardQuery { reward, integral: matches!(curve, Curve::Integral(_)) };
                self.solve_queries(graph, &[query], times, |values| (values[0], values[0].relative_error()))
            }
            Curve::Surviving => self.chance(&self.graph(Extent::UntilDown)?, false, times),
            Curve::Hazard => self.hazard(times),
            Curve::Passed(Passage::Failure) => self.chance(&self.graph(Extent::UntilDown)?, true, times),
            Curve::Passed(Passage::Restoration) => self.chance(&self.graph(Extent::UntilUp)?, false, times),
            Curve::Passed(Passage::Outage) => self.maintainability(times),
        }
    }

    fn long_run(&mut self, quantity: Quantity<'_>) -> Attempt<Estimate> {
        let graph = self.whole()?;
        self.settled()?.mean(&Reward::new(quantity, &graph.space, &graph.down, self.settings)?, self.settings)
    }

    fn mean_time_to_failure(&mut self) -> Attempt<Estimate> {
        long_run::mean_time_to_failure(&self.graph(Extent::UntilDown)?, self.settings)
    }
}

impl Backend for SemiMarkov<'_> {
    fn answer(&mut self, questions: &[&Question]) -> Vec<Attempt<Estimate>> {
        let settings = self.settings;
        measures::answer(self, questions, settings)
    }

    fn time_scales(&mut self, horizon: f64) -> Attempt<TimeScales> {
        renewal::time_scales(self.whole()?, horizon, self.settings)
    }

    fn was_costly(&self) -> bool {
        true
    }

    fn describe(&mut self, question: &Question) -> Attempt<(String, String)> {
        let graph = self.graph(question.definition().extent())?;
        for node in &graph.nodes {
            Stay::new(node, 0.0, self.process, self.settings)?;
        }
        if question.definition().needs_long_run() {
            graph.settles()?;
        }
        let transitions = graph.pattern().entries() + graph.phases.iter().map(|phase| phase.moves.len()).sum::<usize>();
        let with_memory = graph.nodes.iter().filter(|node| node.has_memory()).count();
        let needs_no_mesh =
            question.argument.is_none() && (question.measure != MeasureKind::Mttf || graph.settles() == Ok(0.0));
        let algorithm = match self.method {
            _ if needs_no_mesh => "the chain of visits with their mean lengths",
            Method::Laplace => "Euler inversion of the Laplace transform, checked against the renewal equations",
            Method::GaussLegendre => {
                "inversion of the Laplace transform at 16 real points, checked against the renewal equations"
            }
            _ => "collocation of the renewal equations on adaptive cells, at two accuracies",
        };
        let size = format!(
            "{} ({with_memory} with memory), {}",
            counted(graph.nodes.len(), "state"),
            counted(transitions, "transition")
        );
        Ok((size, algorithm.to_owned()))
    }
}
