//! Processes. One with named states is one with a single variable whose values have names.

use super::{Distribution, ExprId, Id, Placed};
use crate::source::Span;

#[derive(Debug)]
pub struct Process {
    pub name: String,
    pub span: Span,
    pub variables: Vec<Id<Variable>>,
    pub start: Start,
    pub down: Option<Placed>,
    pub rules: Vec<Rule>,
    /// Whether time is a count of steps.
    pub discrete: bool,
    /// The ways in which any of its expressions is uncertain.
    pub uncertainty: super::Uncertainty,
}

#[derive(Debug)]
pub struct Variable {
    pub process: Id<Process>,
    pub name: String,
    pub lowest: i64,
    pub highest: i64,
    /// The names of the values, for the variable that holds a named state.
    pub states: Vec<String>,
}

/// The states in which a process may start, each a value for every variable, with their probabilities.
#[derive(Debug)]
pub struct Start {
    pub states: Vec<(Vec<i64>, ExprId)>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub span: Span,
    /// The same for the rules that one line makes for several states, as they are one event.
    pub event: usize,
    /// The named state that the rule leaves; nothing for a `when` rule.
    pub source: Option<i64>,
    pub guard: Option<Placed>,
    /// The chance that this rule is the one that comes next, in a discrete-time chain or the kernel form.
    pub chance: Option<Placed>,
    pub timing: Timing,
    pub outcomes: Vec<Outcome>,
    pub outcomes_span: Span,
}

#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// The next step of a discrete-time chain.
    Step,
    Rate(Placed),
    After(Id<Distribution>, Span),
    At(Placed),
}

#[derive(Clone, Debug)]
pub struct Outcome {
    pub probability: ExprId,
    /// New values, all computed from the state before.
    pub updates: Vec<(Id<Variable>, Placed)>,
}

impl super::Model {
    /// Every expression that a process is made of.
    pub fn expressions_in(&self, process: &Process) -> Vec<ExprId> {
        let mut found: Vec<ExprId> = process.start.states.iter().map(|&(_, probability)| probability).collect();
        found.extend(process.down.map(|down| down.id));
        for rule in &process.rules {
            found.extend([rule.guard, rule.chance].into_iter().flatten().map(|placed| placed.id));
            match rule.timing {
                Timing::Rate(value) | Timing::At(value) => found.push(value.id),
                Timing::After(delay, _) => self.expressions_of(delay, &mut found),
                Timing::Step => {}
            }
            for outcome in &rule.outcomes {
                found.extend(outcome.updates.iter().map(|(_, value)| value.id).chain([outcome.probability]));
            }
        }
        found
    }
}
