//! Evaluates expressions, in waves.
//!
//! A measure, an inference or a statistic that is not known yet leaves a request and makes its expression wait. When
//! everything that can go on has, the requests are met together and the expressions are tried again. That gathers all
//! the times, measures and draws of one model into one piece of work, and never solves what an `if` does not need.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::bind::{BoundSubject, Shift, SubjectKey};
use super::parameters::Level;
use super::requests::Requests;
use super::session::{FitCache, Session};
use super::statistics::{Demand, Wish};
use crate::fit::Fitted;
use crate::ir::fit::Fit;
use crate::ir::{Doubt, Evidence, ExprId, ExprKind, Goal, Id, Method, Model, Statistic, deeper, quantities};
use crate::numeric::Estimate;
use crate::results::Sampling;
use crate::solve::{Effort, Settings, Simulated, Solved};
use crate::source::Diagnostic;

/// The noise of one draw's simulation is left only as its square, so its goal is this times the root of theirs.
const COARSER_FOR_DRAW: f64 = 0.6;
const DRAWS_SHARING_BUDGET: usize = 2048;

/// The method that `using` asks for. It applies to the measures of the report itself, not to those inside its models.
pub type Using = Option<Method>;

#[derive(Clone, Debug)]
pub enum Stop {
    Waiting,
    Failed(Diagnostic),
}

pub type Attempt<T> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(failure: Diagnostic) -> Self {
        Self::Failed(failure)
    }
}

/// What a report's clauses say that reaches everything it depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Circumstances {
    pub evidence: Option<Id<Evidence>>,
    /// For the draws of what is uncertain, and for the runs of a simulation.
    pub goal: Goal,
    pub runs_goal: Goal,
    /// Whether `using simulation` is also the method for each draw, and not only the goal of the drawing.
    pub simulates_draws: bool,
    /// How many sets of node outcomes are being solved.
    pub sets: usize,
}

/// How a value came about, which passes on to whatever is computed from it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Origin {
    /// Whether a solver or a sampler missed its goal, in which case asking it for more is no use.
    pub fell_short: bool,
    pub is_costly: bool,
    pub sampling: Option<Sampling>,
    pub simulated: Option<Simulated>,
    pub noise: Noise,
}

/// How the error of a simulation differs from one draw to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Noise {
    #[default]
    None,
    /// Each draw has runs of its own, so most of it averages out.
    Independent,
    Shared,
}

impl Origin {
    pub fn and(self, other: Self) -> Self {
        Self {
            fell_short: self.fell_short || other.fell_short,
            is_costly: self.is_costly || other.is_costly,
            sampling: self.sampling.max(other.sampling),
            simulated: self.simulated.into_iter().chain(other.simulated).reduce(Simulated::and),
            noise: self.noise.max(other.noise),
        }
    }

    /// Of the answer of a simulation that was made with some effort.
    pub fn of_runs(simulated: Simulated, effort: Effort) -> Self {
        let noise = if effort.stream == 0 { Noise::Shared } else { Noise::Independent };
        // One of many draws need not be precise, as long as their statistics are.
        let fell_short = simulated.fell_short && noise == Noise::Shared;
        Self { fell_short, is_costly: true, sampling: None, simulated: Some(simulated), noise }
    }

    pub fn has_draws(self) -> bool {
        matches!(self.sampling, Some(Sampling::Draws(_)))
    }

    pub fn is_sampled(self) -> bool {
        self.has_draws() || self.simulated.is_some()
    }
}

#[derive(Clone, Debug)]
pub struct Found {
    pub estimate: Estimate,
    pub methods: BTreeSet<Method>,
    pub origin: Origin,
    /// The 5th, 50th and 95th percentiles of an uncertain value, whose estimate is then the mean.
    pub band: Option<Box<[Estimate; 3]>>,
}

impl From<Estimate> for Found {
    fn from(estimate: Estimate) -> Self {
        Self { estimate, methods: BTreeSet::new(), origin: Origin::default(), band: None }
    }
}

/// One set of values for what is uncertain, and what has been worked out from it.
#[derive(Default)]
pub struct Draw {
    /// The values of functions of nodes.
    pub outcomes: FxHashMap<ExprId, Estimate>,
    pub levels: FxHashMap<ExprId, Level>,
    pub values: FxHashMap<(ExprId, Using), Attempt<Found>>,
    pub subjects: FxHashMap<(SubjectKey, Option<Shift>), BoundSubject>,
    pub wanted_inferences: Vec<(ExprId, Using)>,
    /// The draws in which a measure inside a network is solved for each case of the nodes that it uses.
    pub cases: FxHashMap<(ExprId, usize), usize>,
}

pub struct Evaluator<'m> {
    pub model: &'m Model,
    pub settings: Settings,
    pub circumstances: Circumstances,
    pub requests: Requests,
    /// The first holds what is certain.
    pub draws: Vec<Draw>,
    pub current: usize,
    pub demands: Vec<Demand>,
    pub statistics: FxHashMap<Demand, Solved<Found>>,
    pub fits: FxHashMap<Id<Fit>, Arc<Fitted>>,
    pub fit_cache: Arc<FitCache>,
    is_evidence_random: bool,
}

impl<'m> Evaluator<'m> {
    pub fn new(session: &Session<'m>, circumstances: Circumstances) -> Self {
        let Session { model, settings, fits: fit_cache } = session.clone();
        let likelihoods = circumstances.evidence.iter().flat_map(|&evidence| &model.evidence[evidence].likelihoods);
        let is_evidence_random = model.doubt_in(likelihoods.map(|likelihood| likelihood.id)).random;
        let (requests, demands, statistics) = Default::default();
        Self {
            model,
            settings,
            circumstances,
            requests,
            draws: vec![Draw::default()],
            current: 0,
            demands,
            statistics,
            fits: FxHashMap::default(),
            fit_cache,
            is_evidence_random,
        }
    }

    /// A fresh evaluator in the same session.
    pub fn sibling(&self, circumstances: Circumstances) -> Self {
        Self::new(
            &Session { model: self.model, settings: self.settings.clone(), fits: self.fit_cache.clone() },
            circumstances,
        )
    }

    /// Each statistic meets the goal, though what is computed from it may not.
    pub fn evaluate_once(&mut self, expressions: &[(ExprId, Using)]) -> Vec<Solved<Found>> {
        self.until_done(expressions, |evaluator, &(operand, using)| {
            match evaluator.is_uncertain(evaluator.model.uses(operand).doubt) {
                true => evaluator.demand(Demand { operand, using, wish: Wish::Band }),
                false => evaluator.value(operand, using),
            }
        })
    }

    /// Attempts something for each item, meeting what the attempts wait for until none waits.
    pub fn until_done<I, T>(&mut self, items: &[I], attempt: impl Fn(&mut Self, &I) -> Attempt<T>) -> Vec<Solved<T>> {
        let mut results: Vec<Option<Solved<T>>> = items.iter().map(|_| None).collect();
        loop {
            for (result, item) in results.iter_mut().zip(items).filter(|(result, _)| result.is_none()) {
                *result = match attempt(self, item) {
                    Ok(value) => Some(Ok(value)),
                    Err(Stop::Failed(failure)) => Some(Err(failure)),
                    Err(Stop::Waiting) => None,
                };
            }
            if results.iter().all(Option::is_some) {
                return results.into_iter().flatten().collect();
            }
            // An inference that was tried here may itself have left requests, so the solvers come after it.
            self.infer_wanted();
            self.meet_demands();
            self.requests.solve_waiting(&self.settings);
            self.draws.iter_mut().for_each(|draw| draw.values.retain(|_, value| !matches!(value, Err(Stop::Waiting))));
        }
    }

    pub fn until_one_done<T>(&mut self, attempt: impl Fn(&mut Self) -> Attempt<T>) -> Solved<T> {
        self.until_done(&[()], |evaluator, ()| attempt(evaluator)).remove(0)
    }

    pub fn is_uncertain(&self, doubt: Doubt) -> bool {
        doubt.is_drawn() || doubt.inferred && self.is_evidence_random
    }

    /// Where results with this doubt are kept.
    pub fn draw_for(&mut self, doubt: Doubt) -> &mut Draw {
        let draw = if self.is_uncertain(doubt) { self.current } else { 0 };
        &mut self.draws[draw]
    }

    /// How far to simulate something with this doubt, in the current draw.
    pub fn effort(&self, doubt: Doubt) -> Effort {
        let (goal, levels) = (self.circumstances.runs_goal, &self.draws[self.current].levels);
        if !doubt.random || levels.is_empty() {
            return Effort {
                goal,
                stream: 0,
                sharers: if doubt.node { self.circumstances.sets.div_ceil(8).max(1) } else { 1 },
            };
        }
        let precision = if let Goal::Precision(precision) = goal { precision.0 } else { 0.01 };
        Effort {
            goal: Goal::Precision((COARSER_FOR_DRAW * precision.sqrt()).min(0.2).into()),
            stream: levels.values().fold(0, |stream, level| stream ^ level.uniform.to_bits()) | 1,
            sharers: DRAWS_SHARING_BUDGET,
        }
    }

    pub fn in_draw<T>(&mut self, draw: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.current, draw);
        let result = work(self);
        self.current = outer;
        result
    }

    pub fn is_drawn(&self, id: ExprId) -> bool {
        self.draws[self.current].outcomes.contains_key(&id)
    }

    pub fn value(&mut self, id: ExprId, using: Using) -> Attempt<Found> {
        let doubt = self.model.uses(id).doubt;
        if let Some(known) = self.model.constant(id).or_else(|| self.draws[self.current].outcomes.get(&id).copied()) {
            return Ok(known.into());
        } else if let Some(known) = self.draw_for(doubt).values.get(&(id, using)) {
            return known.clone();
        }
        let value = deeper(|| self.compute(id, using));
        self.draw_for(doubt).values.insert((id, using), value.clone());
        value
    }

    fn compute(&mut self, id: ExprId, using: Using) -> Attempt<Found> {
        let expression = &self.model.expressions[id];
        match expression.kind {
            ExprKind::Measure(ref measure) => return self.measure(measure, expression.span, using),
            ExprKind::Statistic(statistic, operand) => return self.statistic(statistic, operand, using),
            ExprKind::Random { .. } => return Ok(self.random(id)?.0.into()),
            ExprKind::Fitted { fit, field, draw } => return self.field(id, fit, field, draw),
            ExprKind::Observed(share) => return Ok(Found { methods: [Method::KaplanMeier].into(), ..share.into() }),
            ExprKind::Inference(_) => return self.inference(id, using),
            _ => {}
        }
        let mut result = Found::from(Estimate::ZERO);
        result.estimate = combine(self.model, id, &mut |operand| {
            let found = self.value(operand, using)?;
            result.methods.extend(found.methods);
            result.origin = result.origin.and(found.origin);
            Ok(found.estimate)
        })?;
        Ok(result)
    }
}

/// Applies the operation of an expression to the values of its operands.
pub fn combine(model: &Model, id: ExprId, operand: &mut dyn FnMut(ExprId) -> Attempt<Estimate>) -> Attempt<Estimate> {
    let expression = &model.expressions[id];
    let mut both = |first, second| {
        // The second is tried even if the first waits, so that their requests are solved together.
        let (first, second) = (operand(first), operand(second));
        Ok::<_, Stop>((first?, second?))
    };
    let is_percentile =
        |id: ExprId| matches!(model.expressions[id].kind, ExprKind::Statistic(Statistic::Percentile(_), _));
    let value = match expression.kind {
        ExprKind::Unary(operation, only) => operation.estimate(operand(only)?),
        ExprKind::Binary(operation, left, right) => {
            let (first, second) = both(left, right)?;
            // A percentile is one of the values, error and all, so the two cannot differ whatever that error is.
            match first == second && operation.is_comparison() && (is_percentile(left) || is_percentile(right)) {
                true => operation.estimate(Estimate::ZERO, Estimate::ZERO),
                false => operation.estimate(first, second),
            }
        }
        ExprKind::Select { condition, then, otherwise } => {
            let truth = operand(condition)?;
            let (likely, other) = if truth.value() == 1.0 { (then, otherwise) } else { (otherwise, then) };
            if truth.error() == 0.0 {
                operand(likely)?
            } else {
                let (likely, other) = (operand(likely), operand(other));
                let likely = likely?;
                let gap = likely - other?;
                likely.widened(gap.value().abs() + gap.error())
            }
        }
        _ => unreachable!("the checker lets no state or clock stand outside a measure"),
    };
    if value.value().is_nan() { Err(quantities::not_a_number(expression.span).into()) } else { Ok(value) }
}
