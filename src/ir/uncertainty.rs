//! Nodes of networks, uncertain parameters, and evidence.

use serde::{Deserialize, Serialize};

use super::fit::{Field, Fit};
use super::{ExprId, ExprKind, Id, Model, Placed, Subject};
use crate::source::Span;

/// A node that has chances of its own. A function of other nodes is just an expression.
#[derive(Debug)]
pub struct Node {
    pub name: String,
    pub kind: NodeKind,
}

#[derive(Debug)]
pub enum NodeKind {
    /// Outcome 1 with this probability, which may depend on other nodes, and else outcome 0.
    Chance(Placed),
    Table {
        parents: Vec<(String, ExprId)>,
        rows: Vec<TableRow>,
    },
}

#[derive(Debug)]
pub struct TableRow {
    /// The value that each parent must have; nothing for any.
    pub keys: Vec<Option<ExprId>>,
    pub probabilities: Vec<ExprId>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Evidence {
    /// Functions of nodes that are not negative. Each outcome of the networks is weighted by their product.
    pub likelihoods: Vec<Placed>,
    /// An inference that fails if the evidence is impossible.
    pub possibility: ExprId,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Statistic {
    Mean,
    Sd,
    Percentile(ExprId),
    /// The one-sided likelihood-ratio bound of a number that follows from fits.
    LikelihoodBound {
        level: ordered_float::OrderedFloat<f64>,
        is_upper: bool,
    },
}

/// When sampling stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Goal {
    /// The 95% half-width as a share of the value.
    Precision(ordered_float::OrderedFloat<f64>),
    Runs(usize),
}

impl Default for Goal {
    fn default() -> Self {
        Self::Precision(0.01.into())
    }
}

/// The ways in which an expression is uncertain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Uncertainty {
    /// It depends on the outcome of a node.
    pub node: bool,
    /// It depends on an uncertain parameter, perhaps through the table of a node.
    pub random: bool,
    /// It holds an inference, and so depends on whatever the evidence does.
    pub inferred: bool,
    /// Some of its uncertainty comes through more than arithmetic on nodes.
    pub indirect: bool,
}

impl Uncertainty {
    /// Whether it has a value only once something has been drawn.
    pub fn is_drawn(self) -> bool {
        self.node || self.random
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            node: self.node || other.node,
            random: self.random || other.random,
            inferred: self.inferred || other.inferred,
            indirect: self.indirect || other.indirect,
        }
    }
}

impl Model {
    pub fn uncertainty_in(&self, expressions: impl IntoIterator<Item = ExprId>) -> Uncertainty {
        expressions
            .into_iter()
            .fold(Uncertainty::default(), |uncertainty, id| uncertainty.and(self.uses(id).uncertainty))
    }

    /// Puts the operands of a commutative gate in the order of their nodes. Two gates over the same nodes are then
    /// chains that run side by side, where two different orders would tie every link to every other.
    pub fn sort_by_node<T>(&self, operands: &mut [T], id: impl Fn(&T) -> ExprId) {
        let uses = || operands.iter().map(|operand| self.uses(id(operand)));
        if operands.len() > 2 && uses().any(|uses| uses.uncertainty.node) && !uses().any(|uses| uses.varies()) {
            operands.sort_by_cached_key(|operand| self.latest_node(id(operand)).map(|node| node.0));
        }
    }

    fn latest_node(&self, root: ExprId) -> Option<ExprId> {
        let has_node = |id: &ExprId| self.uses(*id).uncertainty.node;
        let latest = |&id: &ExprId| self.expressions[id].kind.operands().filter(has_node).max_by_key(|id| id.0);
        std::iter::successors(Some(root).filter(has_node), latest).last()
    }

    pub(super) fn uncertainty_of(&self, kind: &ExprKind) -> Uncertainty {
        let inner = match kind {
            ExprKind::Measure(measure) if let Subject::Processes { processes, quantity, .. } = &measure.subject => {
                let own = self.uncertainty_in(kind.operands().chain(quantity.map(|quantity| quantity.id)));
                processes.iter().fold(own, |uncertainty, &process| uncertainty.and(self.processes[process].uncertainty))
            }
            ExprKind::Measure(measure) if let Some(id) = measure.subject.structure() => self
                .uncertainty_in(kind.operands().chain(measure.subject.operand().map(|own| own.id)))
                .and(self.structures[id].uncertainty),
            ExprKind::Unary(..) | ExprKind::Binary(..) | ExprKind::Select { .. } => {
                self.uncertainty_in(kind.operands())
            }
            _ => self.uncertainty_in(self.children(kind)),
        };
        match kind {
            ExprKind::Node(_) => Uncertainty { node: true, indirect: false, ..inner },
            ExprKind::Random { .. } | ExprKind::FitDraw(_) => Uncertainty { random: true, indirect: true, ..inner },
            ExprKind::Inference(_) => Uncertainty { node: false, inferred: true, indirect: true, ..inner },
            ExprKind::Measure(_) => Uncertainty { indirect: inner != Uncertainty::default(), ..inner },
            _ => inner,
        }
    }

    /// The fits whose parameters a number follows from. A confidence bound inside it is a number in its own right.
    pub fn fits_in(&self, root: ExprId) -> Vec<Id<Fit>> {
        let mut fits = Vec::new();
        for id in self.sources_of(root) {
            if let ExprKind::Fitted { fit, draw: None, field: Field::Parameter(_) | Field::Of(..) | Field::Forecast(_) } =
                self.expressions[id].kind
                && !self.fits[fit].plan.is_uncertain()
                && !fits.contains(&fit)
            {
                fits.push(fit);
            }
        }
        fits
    }

    /// An expression and all that it is computed from, also inside models, but not inside a confidence bound.
    pub fn sources_of(&self, root: ExprId) -> Vec<ExprId> {
        let (mut found, mut seen, mut pending) = (Vec::new(), rustc_hash::FxHashSet::default(), vec![root]);
        while let Some(id) = pending.pop() {
            match &self.expressions[id].kind {
                _ if !seen.insert(id) => continue,
                ExprKind::Statistic(Statistic::LikelihoodBound { .. }, _) => {}
                &ExprKind::Statistic(_, operand) => pending.push(operand),
                kind => pending.extend(self.children(kind).into_iter().rev()),
            }
            found.push(id);
        }
        found
    }

    /// Every expression whose uncertainty passes into this one. None does through a statistic.
    pub fn children(&self, kind: &ExprKind) -> Vec<ExprId> {
        let mut children: Vec<ExprId> = kind.operands().collect();
        match kind {
            ExprKind::Measure(measure) => match &measure.subject {
                Subject::Distribution(distribution) => self.expressions_of(*distribution, &mut children),
                Subject::Structure(id)
                | Subject::StateOfParts { structure: id, .. }
                | Subject::Costs { structure: id, .. } => {
                    children.extend(measure.subject.operand().map(|own| own.id));
                    children.extend(self.expressions_in_structure(&self.structures[*id].structure))
                }
                Subject::Processes { processes, quantity, .. } => {
                    children.extend(quantity.map(|quantity| quantity.id));
                    children
                        .extend(processes.iter().flat_map(|&process| self.expressions_in(&self.processes[process])));
                }
            },
            ExprKind::Random { distribution, .. } => self.expressions_of(*distribution, &mut children),
            ExprKind::Fitted { draw, .. } => children.extend(draw),
            ExprKind::Inference(condition) => children.push(*condition),
            ExprKind::Node(node) => match &node.kind {
                NodeKind::Chance(probability) => children.push(probability.id),
                NodeKind::Table { parents, rows } => {
                    children.extend(parents.iter().map(|&(_, parent)| parent));
                    children.extend(rows.iter().flat_map(|row| row.keys.iter().flatten().chain(&row.probabilities)));
                }
            },
            _ => {}
        }
        children
    }
}
