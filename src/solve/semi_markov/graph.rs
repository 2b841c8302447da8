//! The states of a semi-Markov process, and the ways out of each.

use crate::ir::{Clock, Method};
use crate::numeric::Interval;
use crate::numeric::elimination::{EliminationBudget, EliminationPlan};
use crate::numeric::sparse::Sparse;
use crate::solve::Obstacle;
use crate::solve::curves::never_settles;
use crate::solve::formula::{Formula, Point, tidy_corners};
use crate::solve::space::{Extent, StateSpace};
use crate::solve::{Attempt, BoundRule, Process, Settings, Timing};
use crate::source::Diagnostic;
use crate::source::wording::count;

/// Every state with memory has its own tables and history, and every cell solves for all states.
const MAX_STATES: usize = 20_000;
/// Every cell repeats the elimination with a matrix for each entry, so it must be far cheaper than for a Markov chain.
const MAX_ELIMINATION: EliminationBudget = EliminationBudget { multiplications: 3e7, entries: 5e5 };

pub struct TransitionGraph<'a> {
    pub space: StateSpace<'a>,
    pub nodes: Vec<StateNode<'a>>,
    pub down: Vec<bool>,
    pub start: Vec<f64>,
    /// In the order in which they happen.
    pub phases: Vec<Phase<'a>>,
    /// A clock that keeps running through a transition, which a semi-Markov process does not allow.
    running_clock: Option<&'a BoundRule>,
}

#[derive(Default)]
pub struct StateNode<'a> {
    pub state: Vec<f64>,
    pub exits: Vec<Exit<'a>>,
    /// The distinct states that the exits lead to.
    pub targets: Vec<usize>,
}

pub struct Exit<'a> {
    pub rule: &'a BoundRule,
    /// The rule's place in the process.
    pub position: usize,
    /// For each outcome that can happen, its place among the node's targets.
    pub slots: Vec<Option<usize>>,
}

/// An `at` transition out of one state.
pub struct Phase<'a> {
    pub time: f64,
    pub rule: &'a BoundRule,
    pub from: usize,
    /// Each target with its probability.
    pub moves: Vec<(usize, f64)>,
}

/// The line that rules out a method for this process, if there is one.
pub fn find_obstacle(process: &Process, method: Method, settings: &Settings) -> Attempt<Option<Obstacle>> {
    let refusal = |rule: Option<&BoundRule>, reason| rule.map(|rule| Obstacle { span: rule.span, reason });
    let rules = || process.rules.iter();
    let is_at = |rule: &&BoundRule| matches!(rule.timing, Timing::At(_));
    let obstacle = refusal(rules().next().filter(|_| process.discrete), "this is a step of a discrete-time chain")
        .or(refusal(
            rules().filter(is_at).find(|rule| rule.has_memory()),
            "the outcomes of this phase change depend on when the state was entered",
        ))
        .or(refusal(rules().find(is_at).filter(|_| method != Method::Renewal), "this happens at a set mission time"))
        .or(refusal(
            rules().find(|rule| is_time_dependent(rule) && method != Method::Renewal),
            "this changes with the mission time",
        ));
    let names_its_states = process.variables.len() == 1 && !process.variables[0].states.is_empty();
    if obstacle.is_some() || names_its_states {
        return Ok(obstacle);
    }
    Ok(refusal(
        TransitionGraph::new(process, Extent::Everything, settings)?.running_clock,
        "this clock keeps running through other transitions",
    ))
}

fn is_time_dependent(rule: &BoundRule) -> bool {
    rule.timing_formulas().iter().any(|formula| formula.uses(Clock::Time) || formula.uses(Clock::Entered))
}

impl<'a> StateNode<'a> {
    pub fn has_memory(&self) -> bool {
        self.exits.iter().any(|exit| exit.rule.has_memory())
    }

    /// Whether the stay depends on when it begins.
    pub fn is_time_dependent(&self) -> bool {
        self.exits.iter().any(|exit| is_time_dependent(exit.rule))
    }

    pub fn time_dependent_formulas(&self) -> impl Iterator<Item = &'a Formula> + '_ {
        let formulas = self.exits.iter().flat_map(|exit| exit.rule.timing_formulas());
        formulas.filter(|formula| formula.uses(Clock::Time) || formula.uses(Clock::Entered))
    }

    /// The entry times at which the stay may change abruptly.
    pub fn corners(&self, from: f64, to: f64) -> Vec<f64> {
        let point = Point::at(&self.state, 0.0);
        let along = |times: Interval| point.spread(Clock::Time, times).with(Clock::Entered, times);
        let mut corners: Vec<f64> =
            self.time_dependent_formulas().flat_map(|formula| formula.corners_along(from, to, along)).collect();
        tidy_corners(&mut corners, from, to);
        corners
    }
}

impl<'a> TransitionGraph<'a> {
    pub fn new(process: &'a Process, extent: Extent, settings: &Settings) -> Attempt<Self> {
        let mut space = StateSpace::new(process);
        let starts = space.add_start();
        let mut graph = Self {
            space,
            nodes: Vec::new(),
            down: Vec::new(),
            start: Vec::new(),
            phases: Vec::new(),
            running_clock: None,
        };
        let max_states = settings.max_states.min(MAX_STATES);
        while graph.nodes.len() < graph.space.len() && graph.running_clock.is_none() {
            graph.add_node(extent)?;
            if graph.space.len() > max_states {
                let message = format!(
                    "`{}` has more than {} states, the most for a process with memory",
                    process.name,
                    count(max_states)
                );
                return Err(Diagnostic::limit(process.span, message).into_refusal());
            }
        }
        graph.start = vec![0.0; graph.space.len()];
        starts.into_iter().for_each(|(state, probability)| graph.start[state] += probability);
        graph.phases.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.rule.event.cmp(&b.rule.event)));
        Ok(graph)
    }

    fn add_node(&mut self, extent: Extent) -> Attempt<()> {
        let (process, number) = (self.space.process, self.nodes.len());
        let mut node = StateNode { state: self.space.values(number), ..StateNode::default() };
        self.down.push(process.is_down(&node.state)?);
        let mut enabled = Vec::new();
        for (position, rule) in process.rules.iter().enumerate().filter(|_| extent.leaves(self.down[number])) {
            enabled.extend(process.enables(rule, &node.state)?.then_some((position, rule)));
        }
        for &(position, rule) in &enabled {
            let targets = self.targets_of(rule, number, &node.state)?;
            for &target in targets.iter().flatten() {
                self.look_for_running_clock(rule, &enabled, target)?;
            }
            if let Timing::At(time) = rule.timing {
                let shares = rule
                    .branching(&Point::at(&node.state, time.0))
                    .map_err(|mistake| self.space.process.in_state(mistake, &node.state))?;
                let moves =
                    targets.into_iter().zip(shares).filter_map(|(target, share)| Some((target?, share))).collect();
                self.phases.push(Phase { time: time.0, rule, from: number, moves });
            } else if targets.iter().any(Option::is_some) {
                let slots =
                    targets.into_iter().map(|target| target.map(|target| slot_of(&mut node.targets, target))).collect();
                node.exits.push(Exit { rule, position, slots });
            }
        }
        self.nodes.push(node);
        Ok(())
    }

    /// The state after each outcome, unless that outcome can never happen.
    fn targets_of(&mut self, rule: &BoundRule, number: usize, state: &[f64]) -> Attempt<Vec<Option<usize>>> {
        let always = Point { state, clocks: [Interval::new(0.0, f64::INFINITY); 4] };
        let is_zero = |formula: &Formula| formula.range(&always) == Interval::point(0.0);
        let never_fires = rule.weight().is_some_and(is_zero) || rule.chance.as_ref().is_some_and(is_zero);
        let mut targets = Vec::new();
        for outcome in &rule.outcomes {
            if never_fires || is_zero(&outcome.probability) {
                targets.push(None);
                continue;
            }
            let mut packed = self.space.packed(number).to_vec();
            for update in &outcome.updates {
                self.space.update(&mut packed, update, update.1.at(&Point::at(state, 0.0)), state)?;
            }
            targets.push(Some(self.space.number(&packed)));
        }
        Ok(targets)
    }

    /// A transition between named states restarts the clocks of its own process; a `when` rule only its own.
    fn look_for_running_clock(
        &mut self,
        fired: &BoundRule,
        enabled: &[(usize, &'a BoundRule)],
        target: usize,
    ) -> Attempt<()> {
        let process_of = |rule: &BoundRule| rule.source.map(|(slot, _)| slot);
        let restarts = |other: &BoundRule| {
            std::ptr::eq(other, fired) || other.source.is_some() && process_of(other) == process_of(fired)
        };
        for &(_, other) in enabled.iter().filter(|(_, other)| other.has_memory() && !restarts(other)) {
            if self.space.process.enables(other, &self.space.values(target))? {
                self.running_clock.get_or_insert(other);
            }
        }
        Ok(())
    }

    /// The sparsity pattern of the transitions, without the phase changes.
    pub fn pattern(&self) -> Sparse {
        Sparse::from_rows(self.nodes.iter().map(|node| node.targets.iter().map(|&target| (target, 1.0))))
    }

    pub fn plan(&self) -> Attempt<EliminationPlan> {
        let too_dense = || {
            Diagnostic::unlocated_limit(
                "the states of this process are too many and too closely linked for a method with memory",
            )
            .into_refusal()
        };
        EliminationPlan::new(&self.pattern(), MAX_ELIMINATION).ok_or_else(too_dense)
    }

    /// The mission time after which nothing about the process changes any more; zero if nothing ever does.
    pub fn settles(&self) -> Attempt<f64> {
        let mut latest = self.phases.last().map_or(0.0, |phase| phase.time.max(f64::MIN_POSITIVE));
        for (node, formula) in
            self.nodes.iter().flat_map(|node| node.time_dependent_formulas().map(move |formula| (node, formula)))
        {
            for point in formula.sample_ages(&node.state) {
                latest = latest.max(formula.settles(&point).ok_or_else(|| never_settles(formula))?);
            }
        }
        Ok(latest)
    }
}

fn slot_of(targets: &mut Vec<usize>, target: usize) -> usize {
    targets.iter().position(|&known| known == target).unwrap_or_else(|| {
        targets.push(target);
        targets.len() - 1
    })
}
