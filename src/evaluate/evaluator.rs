//! Evaluates expressions, in waves.
//!
//! A measure, an inference or a statistic that is not known yet leaves a request and makes its expression wait. When
//! everything that can go on has, the requests are met together and the expressions are tried again. That gathers all
//! the times, measures and draws of one model into one piece of work, and never solves what an `if` does not need.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::evaluation::{Attempt, Evaluation, EvaluationOptions, Stop, Using};
use super::measures::requests::Requests;
use super::operations::combine;
use super::session::{FitCache, OpenValues, Session, TrialValues};
use super::state::{Draw, StatisticKind, StatisticRequest};
use crate::fit::Fitted;
use crate::ir::fit::Fit;
use crate::ir::{ExprId, ExprKind, Goal, Id, Model, Uncertainty, deeper};
use crate::numeric::Estimate;
use crate::solve::{Effort, Settings, Solved, Stage};
use crate::source::Diagnostic;

/// The noise of each draw's simulation biases a statistic only by its square, so the precision of one draw is this
/// times the square root of the precision of the statistic.
const COARSER_FOR_DRAW: f64 = 0.6;
/// The bias is of second order only while the noise is small.
const COARSEST_FOR_DRAW: f64 = 0.2;
/// Each draw gets one part in so many of the budget of events, since thousands may be needed.
const DRAWS_SHARING_BUDGET: usize = 2048;

pub struct Evaluator<'m> {
    pub model: &'m Model,
    pub settings: Settings,
    pub options: EvaluationOptions,
    pub requests: Requests,
    /// The first holds what is certain.
    pub draws: Vec<Draw>,
    pub current: usize,
    pub waiting_statistics: Vec<StatisticRequest>,
    pub statistics: FxHashMap<StatisticRequest, Solved<Evaluation>>,
    pub fits: FxHashMap<Id<Fit>, Arc<Fitted>>,
    pub fit_cache: Arc<FitCache>,
    is_evidence_random: bool,
    open: OpenValues,
    pub trial: TrialValues,
}

impl<'m> Evaluator<'m> {
    pub fn new(session: &Session<'m>, options: EvaluationOptions) -> Self {
        let Session { model, settings, fits: fit_cache, open, trial } = session.clone();
        let likelihoods = options.evidence.iter().flat_map(|&evidence| &model.evidence[evidence].likelihoods);
        let is_evidence_random = model.uncertainty_in(likelihoods.map(|likelihood| likelihood.id)).random;
        let (requests, waiting_statistics, statistics) = Default::default();
        Self {
            model,
            settings,
            options,
            requests,
            draws: vec![Draw::default()],
            current: 0,
            waiting_statistics,
            statistics,
            fits: FxHashMap::default(),
            fit_cache,
            is_evidence_random,
            open,
            trial,
        }
    }

    /// A fresh evaluator in the same session.
    pub fn sibling(&self, options: EvaluationOptions) -> Self {
        Self::new(&self.session(), options)
    }

    pub fn session(&self) -> Session<'m> {
        let Self { model, settings, fit_cache, open, trial, .. } = self;
        Session { model, settings: settings.clone(), fits: fit_cache.clone(), open: open.clone(), trial: trial.clone() }
    }

    /// Each statistic meets the goal, though what is computed from it may not.
    pub fn evaluate_once(&mut self, expressions: &[(ExprId, Using)]) -> Vec<Solved<Evaluation>> {
        self.until_done(expressions, |evaluator, &(operand, using)| {
            match evaluator.is_uncertain(evaluator.model.uses(operand).uncertainty) {
                true => evaluator.request_statistic(StatisticRequest { operand, using, kind: StatisticKind::Band }),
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
            self.solve_statistics();
            self.requests.solve_waiting(&self.settings);
            self.draws.iter_mut().for_each(|draw| draw.values.retain(|_, value| !matches!(value, Err(Stop::Waiting))));
        }
    }

    pub fn until_one_done<T>(&mut self, attempt: impl Fn(&mut Self) -> Attempt<T>) -> Solved<T> {
        self.until_done(&[()], |evaluator, ()| attempt(evaluator)).remove(0)
    }

    pub fn is_uncertain(&self, uncertainty: Uncertainty) -> bool {
        uncertainty.is_drawn() || uncertainty.inferred && self.is_evidence_random
    }

    /// The draw that keeps results with this uncertainty: the current one, or the first if they are certain.
    pub fn draw_for(&mut self, uncertainty: Uncertainty) -> &mut Draw {
        let draw = if self.is_uncertain(uncertainty) { self.current } else { 0 };
        &mut self.draws[draw]
    }

    /// How far to simulate something with this uncertainty, in the current draw.
    pub fn effort(&self, uncertainty: Uncertainty) -> Effort {
        let (goal, levels) = (self.options.runs_goal, &self.draws[self.current].levels);
        if !uncertainty.random || levels.is_empty() {
            return Effort {
                stage: Stage::Final,
                goal,
                stream: 0,
                sharers: if uncertainty.node { self.options.sets.div_ceil(8).max(1) } else { 1 },
            };
        }
        let precision = if let Goal::Precision(precision) = goal { precision.0 } else { 0.01 };
        Effort {
            stage: Stage::Final,
            goal: Goal::Precision((COARSER_FOR_DRAW * precision.sqrt()).min(COARSEST_FOR_DRAW).into()),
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

    pub fn value(&mut self, id: ExprId, using: Using) -> Attempt<Evaluation> {
        let uncertainty = self.model.uses(id).uncertainty;
        if let Some(known) = self.model.constant(id).or_else(|| self.draws[self.current].outcomes.get(&id).copied()) {
            return Ok(known.into());
        } else if let Some(known) = self.draw_for(uncertainty).values.get(&(id, using)) {
            return known.clone();
        }
        let value = deeper(|| self.compute(id, using));
        self.draw_for(uncertainty).values.insert((id, using), value.clone());
        value
    }

    fn compute(&mut self, id: ExprId, using: Using) -> Attempt<Evaluation> {
        let expression = &self.model.expressions[id];
        match expression.kind {
            ExprKind::Measure(ref measure) => return self.measure(measure, expression.span, using),
            ExprKind::Statistic(statistic, operand) => {
                return self.statistic(statistic, operand, expression.span, using);
            }
            ExprKind::Random { .. } => return Ok(self.random(id)?.0.into()),
            ExprKind::Fitted { fit, field, draw } => return self.field(id, fit, field, draw),
            ExprKind::Observed(value, method) => return Ok(Evaluation { methods: [method].into(), ..value.into() }),
            ExprKind::Inference(_) => return self.inference(id, using),
            ExprKind::Open { slot, start } => {
                let error = || {
                    Diagnostic::error(
                        expression.span,
                        "this parameter sets the shape of the model, so it cannot take every value of a range",
                    )
                    .help("give it a list of values, as in `[1..4]`")
                };
                return match &self.open {
                    OpenValues::Unknown => Err(error().into()),
                    OpenValues::AtStart => Ok(Estimate::exact(start).into()),
                    OpenValues::Given(values) => Ok(Estimate::exact(values[slot]).into()),
                };
            }
            _ => {}
        }
        let mut result = Evaluation::from(Estimate::ZERO);
        result.estimate = combine(self.model, id, &mut |operand| {
            let found = self.value(operand, using)?;
            result.methods.extend(found.methods);
            result.provenance = result.provenance.and(found.provenance);
            Ok(found.estimate)
        })?;
        Ok(result)
    }
}
