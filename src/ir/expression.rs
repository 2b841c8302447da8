//! Expressions. Conditions are numbers here, 1 or 0; the checker has kept the two apart.

use serde::{Deserialize, Serialize};

use super::fit::{Field, Fit};
use super::{Distribution, Id, Measure, Model, Node, Process, Statistic, Subject, Uncertainty, Variable};
use crate::numeric::{Binary, Estimate, Unary};
use crate::source::Span;

pub type ExprId = Id<Expr>;

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    pub uses: Uses,
}

#[derive(Debug)]
pub enum ExprKind {
    Constant(Estimate),
    Variable(Id<Variable>),
    /// What is read of the state of a declared block.
    Reading(Reading, usize),
    Clock(Clock),
    Unary(Unary, ExprId),
    Binary(Binary, ExprId, ExprId),
    Select {
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
    },
    Measure(Box<Measure>),
    /// The number of the outcome that a node of a network has.
    Node(Box<Node>),
    /// An uncertain parameter. Its name keeps its draws the same from one row and report to the next.
    Random {
        distribution: Id<Distribution>,
        name: Box<str>,
    },
    /// A value that a search or a sensitivity gives. `start` stands for it where a model is only built or explained.
    Open {
        slot: usize,
        start: f64,
    },
    /// The probability of a condition on nodes, under the evidence.
    Inference(ExprId),
    Statistic(Statistic, ExprId),
    /// A number from a fit. If it is uncertain, it is read from a draw.
    Fitted {
        fit: Id<Fit>,
        field: Field,
        draw: Option<ExprId>,
    },
    /// One joint draw of the parameters of a fit. It has no value of its own.
    FitDraw(Id<Fit>),
    /// A number that has been read from a data set.
    Observed(Estimate, super::Method),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reading {
    Up,
    Capacity,
}

/// An expression and the place where it is used, which for a name is not where it was written.
#[derive(Clone, Copy, Debug)]
pub struct Placed {
    pub id: ExprId,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Clock {
    Time,
    Sojourn,
    Entered,
    Age,
}

impl Clock {
    pub const ALL: [Self; 4] = [Self::Time, Self::Sojourn, Self::Entered, Self::Age];

    pub fn name(self) -> &'static str {
        ["time", "sojourn", "entered", "age"][self as usize]
    }
}

/// Whose state an expression reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Owner {
    #[default]
    Nobody,
    One(Id<Process>),
    /// Several processes, or any part of a system.
    Several,
}

/// What an expression depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uses {
    clocks: [bool; 4],
    pub state: Owner,
    pub uncertainty: Uncertainty,
}

impl Uses {
    pub fn clock(self, clock: Clock) -> bool {
        self.clocks[clock as usize]
    }

    pub fn with_clock(mut self, clock: Clock, used: bool) -> Self {
        self.clocks[clock as usize] = used;
        self
    }

    /// Whether the value changes as a process runs or a part ages.
    pub fn varies(self) -> bool {
        self.clocks.contains(&true) || self.state != Owner::Nobody
    }

    pub fn and(self, other: Self) -> Self {
        let state = match (self.state, other.state) {
            (Owner::Nobody, owner) | (owner, Owner::Nobody) => owner,
            (first, second) if first == second => first,
            _ => Owner::Several,
        };
        Self {
            clocks: std::array::from_fn(|clock| self.clocks[clock] || other.clocks[clock]),
            state,
            uncertainty: self.uncertainty.and(other.uncertainty),
        }
    }
}

impl Model {
    pub fn constant(&self, id: ExprId) -> Option<Estimate> {
        match self.expressions[id].kind {
            ExprKind::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub fn uses(&self, id: ExprId) -> Uses {
        self.expressions[id].uses
    }

    pub fn add_expression(&mut self, kind: ExprKind, span: Span) -> ExprId {
        let own = match &kind {
            ExprKind::Variable(variable) => {
                Uses { state: Owner::One(self.variables[*variable].process), ..Uses::default() }
            }
            ExprKind::Reading(..) => Uses { state: Owner::Several, ..Uses::default() },
            ExprKind::Clock(clock) => Uses::default().with_clock(*clock, true),
            ExprKind::Measure(measure) => match measure.subject {
                Subject::Distribution(distribution) => self.distributions[distribution].uses,
                _ => Uses::default(),
            },
            _ => Uses::default(),
        };
        let uses = kind.operands().fold(own, |uses, operand| uses.and(self.uses(operand)));
        let uses = Uses { uncertainty: self.uncertainty_of(&kind), ..uses };
        self.expressions.add(Expr { kind, span, uses })
    }

    /// The variables and the blocks that an expression reads, in the order in which it meets them.
    pub fn state_in(&self, root: ExprId) -> (Vec<Id<Variable>>, Vec<(Reading, usize)>) {
        let mut seen = rustc_hash::FxHashSet::default();
        let (mut found, mut pending) = ((Vec::new(), Vec::new()), vec![root]);
        while let Some(id) = pending.pop() {
            let expression = &self.expressions[id];
            if expression.uses.state == Owner::Nobody || !seen.insert(id) {
                continue;
            }
            match &expression.kind {
                ExprKind::Variable(variable) => found.0.push(*variable),
                &ExprKind::Reading(reading, block) => found.1.push((reading, block)),
                ExprKind::Measure(measure) => {
                    if let Subject::Distribution(distribution) = measure.subject {
                        self.expressions_of(distribution, &mut pending);
                    }
                }
                _ => {}
            }
            pending.extend(expression.kind.operands().rev());
        }
        found
    }

    pub fn expressions_of(&self, distribution: Id<Distribution>, found: &mut Vec<ExprId>) {
        let (expressions, parts) = self.distributions[distribution].kind.children();
        found.extend(expressions);
        parts.into_iter().for_each(|part| self.expressions_of(part, found));
    }
}

impl ExprKind {
    /// The expressions that are evaluated in the same state as this one.
    pub fn operands(&self) -> impl DoubleEndedIterator<Item = ExprId> + use<> {
        let operands = match *self {
            Self::Unary(_, operand) => [Some(operand), None, None],
            Self::Binary(_, left, right) => [Some(left), Some(right), None],
            Self::Select { condition, then, otherwise } => [Some(condition), Some(then), Some(otherwise)],
            Self::Measure(ref measure) => [measure.argument.map(|argument| argument.id), None, None],
            _ => [None; 3],
        };
        operands.into_iter().flatten()
    }
}
