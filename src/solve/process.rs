//! A process with numbers in place of its parameters.

use serde::{Deserialize, Serialize};

use super::formula::{Builder, Formula, Instruction, Point};
use super::{BoundDistribution, Real, Solved};
use crate::ir::{Clock, quantities};
use crate::source::wording::rounded;
use crate::source::{Diagnostic, Span};

/// An update this near to a whole number is whole. It allows for the rounding of a formula such as `0.1 * 30`.
const WHOLE_TOLERANCE: f64 = 1e-9;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Process {
    pub name: String,
    pub span: Span,
    pub variables: Vec<Variable>,
    /// Values for all variables, with probabilities that are positive and sum to 1.
    pub start: Vec<(Vec<i64>, Real)>,
    pub down: Option<Formula>,
    pub rules: Vec<BoundRule>,
    pub discrete: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Variable {
    /// Empty for one that a solver added for its own use.
    pub name: String,
    pub lowest: i64,
    pub highest: i64,
    /// The names of the values, if it holds a named state.
    pub states: Vec<String>,
}

/// A guarded transition: when it is enabled, when it fires, and what it may lead to.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BoundRule {
    pub span: Span,
    /// Orders the events of one instant. Rules with the same number are one event.
    pub event: usize,
    /// The variable that holds a named state, and the state that the rule leaves.
    pub source: Option<(usize, i64)>,
    pub guard: Option<Formula>,
    pub chance: Option<Formula>,
    pub timing: Timing,
    pub outcomes: Vec<BoundOutcome>,
    pub outcomes_span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Timing {
    Step,
    Rate(Formula),
    After(BoundDistribution),
    At(Real),
}

/// One branch of a rule, with the new value of each variable that it changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct BoundOutcome {
    pub probability: Formula,
    pub updates: Vec<(usize, Formula)>,
}

impl Process {
    /// Says in which state a mistake shows.
    pub fn in_state(&self, mistake: Diagnostic, state: &[f64]) -> Diagnostic {
        if state.is_empty() { mistake } else { mistake.label(format!("in {}", self.describe(state))) }
    }

    #[inline]
    fn holds(&self, condition: &Formula, state: &[f64]) -> Solved<bool> {
        match condition.at(&Point::at(state, 0.0)) {
            truth if truth.is_nan() => Err(self.in_state(quantities::not_a_number(condition.span), state)),
            truth => Ok(truth == 1.0),
        }
    }

    pub fn is_down(&self, state: &[f64]) -> Solved<bool> {
        self.down.as_ref().map_or(Ok(false), |down| self.holds(down, state))
    }

    #[inline]
    pub fn enables(&self, rule: &BoundRule, state: &[f64]) -> Solved<bool> {
        let is_there = rule.source.is_none_or(|(slot, source)| state[slot] == source as f64);
        Ok(is_there && rule.guard.as_ref().map_or(Ok(true), |guard| self.holds(guard, state))?)
    }

    /// Something that works until its life is over, for the methods that take only processes.
    pub fn of_one_life(life: &BoundDistribution) -> Self {
        let span = life.span;
        let one = Formula::constant(1.0, span);
        let mut failed = Builder::default();
        let state = failed.add(Instruction::Variable(0));
        let outcomes = vec![BoundOutcome { probability: one.clone(), updates: vec![(0, one)] }];
        let timing = Timing::After(life.clone());
        Self {
            name: "life".to_owned(),
            span,
            variables: vec![Variable {
                name: "life".to_owned(),
                lowest: 0,
                highest: 1,
                states: vec!["working".to_owned(), "failed".to_owned()],
            }],
            start: vec![(vec![0], 1.0.into())],
            down: Some(failed.finish(state, span)),
            rules: vec![BoundRule {
                span,
                event: 0,
                source: Some((0, 0)),
                guard: None,
                chance: None,
                timing,
                outcomes,
                outcomes_span: span,
            }],
            discrete: false,
        }
    }

    /// The parallel composition of independent processes. Their formulas already read the variables by their places in
    /// the whole.
    pub fn side_by_side(parts: Vec<Self>) -> Self {
        let joined = parts.into_iter().reduce(|mut whole, part| {
            let first_event = whole.rules.last().map_or(0, |rule| rule.event + 1);
            let pair = |(first, p): &(Vec<i64>, Real), (second, q): &(Vec<i64>, Real)| {
                ([&first[..], second].concat(), Real::from(p.0 * q.0))
            };
            whole.start =
                whole.start.iter().flat_map(|first| part.start.iter().map(move |second| pair(first, second))).collect();
            whole.name = format!("{}` with `{}", whole.name, part.name);
            whole.variables.extend(part.variables);
            whole
                .rules
                .extend(part.rules.into_iter().map(|rule| BoundRule { event: first_event + rule.event, ..rule }));
            whole
        });
        joined.expect("a measure has a process")
    }

    /// The process as it is from a mission time after which nothing changes.
    pub fn frozen_at(&self, time: f64) -> Self {
        let later = |rule: &BoundRule| {
            let timing = match &rule.timing {
                Timing::At(_) => return None,
                Timing::Rate(rate) => Timing::Rate(rate.frozen_at(time)),
                Timing::After(delay) => Timing::After(delay.map(&|formula| formula.frozen_at(time))),
                Timing::Step => Timing::Step,
            };
            let outcomes = rule
                .outcomes
                .iter()
                .map(|outcome| BoundOutcome { probability: outcome.probability.frozen_at(time), ..outcome.clone() });
            Some(BoundRule {
                timing,
                chance: rule.chance.as_ref().map(|chance| chance.frozen_at(time)),
                outcomes: outcomes.collect(),
                ..rule.clone()
            })
        };
        Self { rules: self.rules.iter().filter_map(later).collect(), ..self.clone() }
    }

    pub fn phase_times(&self) -> impl Iterator<Item = f64> + '_ {
        self.rules.iter().filter_map(|rule| if let Timing::At(time) = rule.timing { Some(time.0) } else { None })
    }

    /// The new value of a variable, which must be whole and in range.
    #[inline]
    pub fn checked_update(&self, (slot, formula): &(usize, Formula), value: f64, before: &[f64]) -> Solved<i64> {
        let variable = &self.variables[*slot];
        let whole = (value + 0.5_f64.copysign(value)) as i64;
        if (value - whole as f64).abs() <= WHOLE_TOLERANCE && (variable.lowest..=variable.highest).contains(&whole) {
            return Ok(whole);
        }
        Err(self.bad_update(variable, formula, value, before))
    }

    #[cold]
    fn bad_update(&self, variable: &Variable, formula: &Formula, value: f64, before: &[f64]) -> Diagnostic {
        let Variable { name, lowest, highest, .. } = variable;
        let error = if value.fract() == 0.0 {
            Diagnostic::error(formula.span, format!("this takes `{name}` out of its range {lowest}..{highest}"))
                .help("narrow the rule's condition, or widen the range")
        } else {
            Diagnostic::error(formula.span, format!("this gives `{name}` a value that is not whole"))
        };
        error.label(format!("{} in {}", rounded(value), self.describe(before)))
    }

    /// "the state `broken`", or "the state `failed = 2, spare = 0`".
    pub fn describe(&self, state: &[f64]) -> String {
        const MAX_SHOWN: usize = 12;
        let visible = self.variables.iter().zip(state).filter(|(variable, _)| !variable.name.is_empty());
        let mut parts: Vec<String> = visible
            .map(|(variable, &value)| {
                variable.states.get(value as usize).cloned().unwrap_or_else(|| format!("{} = {value}", variable.name))
            })
            .collect();
        if parts.len() > MAX_SHOWN {
            parts.splice(MAX_SHOWN.., ["…".to_owned()]);
        }
        format!("the state `{}`", parts.join(", "))
    }
}

impl BoundRule {
    /// The rate, or for a step of a discrete-time chain the chance.
    pub fn weight(&self) -> Option<&Formula> {
        match &self.timing {
            Timing::Rate(rate) => Some(rate),
            Timing::Step => self.chance.as_ref(),
            _ => None,
        }
    }

    /// Every formula that decides when the rule fires and with which outcome.
    pub fn timing_formulas(&self) -> Vec<&Formula> {
        let timing = match &self.timing {
            Timing::Rate(rate) => vec![rate],
            Timing::After(delay) => delay.formulas(),
            Timing::Step | Timing::At(_) => Vec::new(),
        };
        timing.into_iter().chain(&self.chance).chain(self.outcomes.iter().map(|outcome| &outcome.probability)).collect()
    }

    /// Whether it matters how long the rule's clock has been running.
    pub fn has_memory(&self) -> bool {
        matches!(self.timing, Timing::After(_)) || self.remembers_entry()
    }

    pub fn remembers_entry(&self) -> bool {
        self.timing_formulas().iter().any(|formula| formula.uses(Clock::Sojourn) || formula.uses(Clock::Entered))
    }

    pub fn checked_weight(&self, value: f64, span: Span) -> Solved<f64> {
        if self.timing == Timing::Step {
            quantities::probability(value, span)
        } else {
            quantities::amount(value, "rate", span)
        }
    }

    /// The probability of each outcome at a point, checked and scaled to sum to 1.
    pub fn branching(&self, point: &Point<'_>) -> Solved<Vec<f64>> {
        let mut probabilities: Vec<f64> = self.outcomes.iter().map(|outcome| outcome.probability.at(point)).collect();
        quantities::normalise(&mut probabilities, self.outcomes_span)?;
        Ok(probabilities)
    }
}
