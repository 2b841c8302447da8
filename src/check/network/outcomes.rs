//! The outcomes that a node can have, and comparisons with them.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::check::scope::Context;
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker};
use crate::ir::{Dimension, ExprId, ExprKind, NodeKind, Table, ValueTable, deeper};
use crate::numeric::{Binary, Estimate, Unary};
use crate::source::wording::{did_you_mean, quoted_list, rounded};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr, Infix, StatementKind};

/// A function of nodes with more values than this has no row in `marginals`.
const MAX_VALUES: usize = 2000;
/// Only this many of the innermost declarations in progress are searched, or a long chain would take quadratic time.
const MAX_DEPTH_SEARCHED: usize = 64;

/// A node, and the names of its outcomes.
type Labelled = (ExprId, Rc<[std::sync::Arc<str>]>);

#[derive(Clone)]
pub struct NodeOutcome {
    pub label: String,
    /// What the node's own expression equals.
    pub value: ExprId,
}

/// The expression of a value that a node can have.
pub fn expression_of(value: &Value) -> Option<ExprId> {
    match *value {
        Value::Number(id, _) | Value::Condition(id) | Value::Labelled(id, _) => Some(id),
        _ => None,
    }
}

impl<'a> Checker<'a> {
    /// In the order declared; for a condition, true and then false; for a function, in order of size.
    pub fn outcomes(&mut self, value: &Value, span: Span) -> Option<Vec<NodeOutcome>> {
        if let Some(declared) = self.networks.outcomes.get(&expression_of(value)?) {
            return Some(declared.clone());
        }
        Some(match *value {
            Value::Number(id, dimension) => {
                let values = self.possible_values(id, &mut FxHashMap::default())?;
                values
                    .iter()
                    .map(|&value| NodeOutcome {
                        label: self.shown(value, dimension),
                        value: self.constant(value, span),
                    })
                    .collect()
            }
            _ => [true, false]
                .map(|truth| NodeOutcome { label: truth.to_string(), value: self.exact(f64::from(truth), span) })
                .to_vec(),
        })
    }

    /// A constant as reports show it.
    pub fn shown(&self, value: Estimate, dimension: Dimension) -> String {
        let unit = &self.model.time_unit;
        let value = value / unit.size.pow(Estimate::exact(dimension.power()));
        format!("{} {}", rounded(value.value()), dimension.unit(&unit.name)).trim_end().to_owned()
    }

    /// The values that a function of nodes can take, and perhaps some that it cannot.
    fn possible_values(&self, id: ExprId, known: &mut FxHashMap<ExprId, Rc<[Estimate]>>) -> Option<Rc<[Estimate]>> {
        if let Some(values) = known.get(&id) {
            return Some(values.clone());
        }
        let mut of = |operand| deeper(|| self.possible_values(operand, known));
        let mut values: Vec<Estimate> = match self.model.expressions[id].kind {
            ExprKind::Constant(value) => vec![value],
            ExprKind::Node(ref node) => {
                let count = if let NodeKind::Table { rows, .. } = &node.kind { rows[0].probabilities.len() } else { 2 };
                (0..count).map(|outcome| Estimate::exact(outcome as f64)).collect()
            }
            ExprKind::Unary(operation, operand) => {
                of(operand)?.iter().map(|&value| operation.estimate(value)).collect()
            }
            ExprKind::Binary(operation, left, right) => {
                let (left, right) = (of(left)?, of(right)?);
                left.iter().flat_map(|&left| right.iter().map(move |&right| operation.estimate(left, right))).collect()
            }
            ExprKind::Select { then, otherwise, .. } => [of(then)?, of(otherwise)?].concat(),
            _ => return None,
        };
        values.retain(|value| !value.value().is_nan());
        values.sort_by(|a, b| a.value().total_cmp(&b.value()));
        values.dedup_by_key(|value| value.value());
        (values.len() <= MAX_VALUES).then(|| known.entry(id).or_insert(values.into()).clone())
    }

    /// `marginals(network)`.
    pub fn marginals(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [network] = self.exactly(call)?;
        let scope = match self.value(network, context)? {
            Value::Network(network) => self.networks.scopes[network].1,
            other => return self.fail(self.mismatch(&other, "a network", network.span)),
        };
        let mut rows = Vec::new();
        for member in
            self.members(scope).iter().filter(|member| matches!(member.statement.kind, StatementKind::Node { .. }))
        {
            let declaration = member.declarations[0];
            let (name, value) = (self.declarations[declaration].key.to_string(), self.resolve(declaration, call.span)?);
            let Some((id, outcomes)) = expression_of(&value).zip(self.outcomes(&value, call.span)) else {
                let warning = Diagnostic::warning(
                    self.declarations[declaration].span,
                    format!("`{name}` is left out of `marginals`"),
                );
                self.report(warning.label("its values are too many, or not known until a model is solved"));
                continue;
            };
            for NodeOutcome { label, value } in outcomes {
                let holds = self.binary(Binary::Equal, id, value, call.span);
                rows.push((
                    vec![name.clone(), label],
                    self.model.add_expression(ExprKind::Inference(holds), call.span),
                ));
            }
        }
        let rows = rows.into_iter().map(|(labels, probability)| (labels, vec![probability])).collect();
        let columns = ["node", "outcome", "probability"].map(str::to_owned).into();
        Ok(Table::Values(ValueTable {
            columns,
            rows,
            ranked_by: None,
            is_sorted: false,
            omits_zeros: false,
            dimension: Dimension::PLAIN,
        })
        .into())
    }

    /// The number of the outcome that is written. A name, a number or `true` is matched by how it is spelt.
    pub fn outcome_named(&mut self, labels: &[std::sync::Arc<str>], written: &Expr, node: &str) -> Checked<usize> {
        let spelling = written.as_name().map_or_else(|| self.text(written.span).into(), |name| name.text.clone());
        labels.iter().position(|label| *label == spelling).ok_or_else(|| {
            let help = did_you_mean(&spelling, labels.iter().map(|label| &**label))
                .unwrap_or_else(|| format!("it has {}", quoted_list(labels, "and")).into());
            self.report(Diagnostic::error(written.span, format!("`{node}` has no outcome `{spelling}`")).help(help))
        })
    }

    /// A comparison in which a side is a node with named outcomes; nothing for any other.
    pub fn compare_with_outcome(
        &mut self,
        left: &'a Expr,
        operator: Infix,
        right: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<Option<ExprId>> {
        let span = left.span.to(right.span);
        // Beside a node that has a mistake, a bare word may well be one of its outcomes.
        let (first, second) = (self.labelled(left, context), self.labelled(right, context));
        let (node, (id, labels), other) = match (first?, second?) {
            (Some(first), second)
                if second.is_none() || right.as_name().is_some_and(|name| first.1.contains(&name.text)) =>
            {
                (left, first, Err(right))
            }
            (Some(first), Some(second)) => (left, first, Ok(second)),
            (_, Some(second)) => (right, second, Err(left)),
            (_, None) => return Ok(None),
        };
        if !matches!(operator, Infix::Equal | Infix::NotEqual) {
            return self.fail(Diagnostic::error(
                span,
                "named outcomes have no order, so they can only be compared with `==` or `!=`",
            ));
        }
        let equal = match other {
            Err(outcome) => {
                let position = self.outcome_named(&labels, outcome, &self.text(node.span))?;
                self.equals(id, position as i64, span)
            }
            Ok((other, other_labels)) => {
                let mut cases = Vec::new();
                for (position, label) in labels.iter().enumerate() {
                    for (other_position, _) in other_labels.iter().enumerate().filter(|&(_, other)| other == label) {
                        let (first, second) =
                            (self.equals(id, position as i64, span), self.equals(other, other_position as i64, span));
                        cases.push(self.binary(Binary::And, first, second, span));
                    }
                }
                self.fold(Binary::Or, cases, 0.0, span)
            }
        };
        Ok(Some(if operator == Infix::Equal { equal } else { self.unary(Unary::Not, equal, span) }))
    }

    /// The node with named outcomes that an expression refers to. A bare word that is not declared may be an outcome,
    /// so it is no mistake here.
    fn labelled(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Option<Labelled>> {
        let is_reference = match &written.ungrouped().without_indices().0.kind {
            tree::ExprKind::Name(name) => {
                self.declaration_kind(name, context).is_some() || context.locals().any(|local| local.name == name.text)
            }
            other => matches!(other, tree::ExprKind::Field { .. }),
        };
        // The node being declared may have the name of one of its parents' outcomes.
        let is_under_way = written.as_name().is_some_and(|name| {
            self.in_progress
                .iter()
                .rev()
                .take(MAX_DEPTH_SEARCHED)
                .any(|&open| self.declarations[open].key.name == name.text)
        });
        match (is_reference && !is_under_way).then(|| self.value(written, context)).transpose()? {
            Some(Value::Labelled(id, labels)) => Ok(Some((id, labels))),
            _ => Ok(None),
        }
    }
}
