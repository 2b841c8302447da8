//! Networks and their nodes.

pub mod evidence;
pub mod outcomes;

use rustc_hash::FxHashMap;

use self::outcomes::{NodeOutcome, expression_of};
use super::scope::{Context, Key, Scope, ScopeKind};
use super::values::arguments::Call;
use super::values::{Number, Value};
use super::{Checked, Checker, Reported, all};
use crate::ir::{Dimension, ExprId, ExprKind, Id, Node, NodeKind, Placed, TableRow, deeper, quantities};
use crate::numeric::Binary;
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Expr, Item, NodeDefinition, Statement, StatementKind};

#[derive(Default)]
pub struct Networks<'a> {
    /// The name and the scope of each network.
    pub scopes: Vec<(String, Id<Scope<'a>>)>,
    /// The outcomes that nodes were declared with, by the expression of the node's value.
    outcomes: FxHashMap<ExprId, Vec<NodeOutcome>>,
}

struct Parent {
    name: String,
    value: Value,
    id: ExprId,
    outcomes: Option<Vec<NodeOutcome>>,
}

/// What the list after a node's name declares.
enum NodeDomain {
    Labels(Vec<std::sync::Arc<str>>),
    Values(Vec<Value>),
}

impl<'a> Checker<'a> {
    pub(super) fn network(&mut self, key: &Key, body: &'a [Statement], context: &Context<'a>) -> Checked<Value> {
        let scope = self.new_scope(ScopeKind::Network, Some(context.scope), body, context.locals.clone());
        self.networks.scopes.push((key.to_string(), scope));
        let network = self.networks.scopes.len() - 1;
        let well_formed = self.resolve_all(scope);
        if well_formed && self.scopes[scope].broken_names.is_empty() {
            Ok(Value::Network(network))
        } else {
            Err(Reported)
        }
    }

    pub(super) fn node(
        &mut self,
        key: &Key,
        span: Span,
        definition: &'a NodeDefinition,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (outcomes, parents, rows): (_, &[Item], Vec<_>) = match definition {
            NodeDefinition::Function(written) => {
                let value = self.value(written, context)?;
                let Some(id) = expression_of(&value) else {
                    return self.fail(self.mismatch(&value, "a condition or a number", written.span));
                };
                return self.require_steady(id, written.span).map(|()| value);
            }
            NodeDefinition::Prior { outcomes, probabilities } => (outcomes, &[], vec![Ok((&[][..], probabilities))]),
            NodeDefinition::Table { outcomes, parents, rows } => {
                let row = |row: &'a Statement| {
                    if let StatementKind::Row { keys, value } = &row.kind {
                        Ok((&keys[..], value))
                    } else {
                        Err(Reported)
                    }
                };
                (outcomes, parents, rows.iter().map(row).collect())
            }
        };
        let (domain, parents) = (self.domain(outcomes, context), self.parents(parents, context));
        let (domain, parents) = (domain?, parents?);
        let count = match &domain {
            NodeDomain::Labels(labels) => labels.len(),
            NodeDomain::Values(values) => values.len(),
        };
        let rows = all(rows
            .into_iter()
            .map(|row| row.and_then(|(keys, value)| self.table_row(key, &parents, count, keys, value, context))))?;
        if let Some(case) = self.missing_case(&parents, &rows.iter().collect::<Vec<_>>(), 0) {
            let case: Vec<String> =
                parents.iter().zip(case).map(|(parent, label)| format!("{} = {label}", parent.name)).collect();
            let error = Diagnostic::error(span, format!("`{key}` has no row for `{}`", case.join(", ")));
            return self.fail(error.help("add that row, or end the table with one that has `_` for anything"));
        }
        let parents = parents.into_iter().map(|parent| (parent.name, parent.id)).collect();
        let node = self.model.add_expression(
            ExprKind::Node(Box::new(Node { name: key.to_string(), kind: NodeKind::Table { parents, rows } })),
            span,
        );
        self.value_of_node(node, domain, outcomes.span, context)
    }

    /// Words are the names of outcomes, unless each of them is a parameter or a `let`.
    fn domain(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<NodeDomain> {
        if let tree::ExprKind::List(items) = &written.kind
            && let Some(names) = items
                .iter()
                .map(|item| item.value.as_name().filter(|_| item.generators.is_empty()))
                .collect::<Option<Vec<_>>>()
            && !names.iter().all(|name| {
                matches!(
                    self.declaration_kind(name, context),
                    Some(StatementKind::Param { .. } | StatementKind::Let { .. })
                )
            })
        {
            let mut seen = rustc_hash::FxHashSet::default();
            return match names.iter().find(|name| !seen.insert(&name.text)) {
                Some(again) => {
                    self.fail(Diagnostic::error(again.span, format!("the outcome `{}` is listed twice", again.text)))
                }
                None => Ok(NodeDomain::Labels(names.iter().map(|name| name.text.clone()).collect())),
            };
        }
        match self.loop_values(written, context)? {
            values if values.is_empty() => {
                self.fail(Diagnostic::error(written.span, "a node needs at least one outcome"))
            }
            values => Ok(NodeDomain::Values(values.to_vec())),
        }
    }

    fn value_of_node(&mut self, node: ExprId, domain: NodeDomain, span: Span, context: &Context<'a>) -> Checked<Value> {
        let (value, outcomes) = match domain {
            NodeDomain::Labels(labels) => {
                let outcomes = labels.iter().zip(0..).map(|(label, position)| NodeOutcome {
                    label: label.to_string(),
                    value: self.exact(f64::from(position), span),
                });
                let outcomes = outcomes.collect();
                (Value::Labelled(node, labels.into()), outcomes)
            }
            NodeDomain::Values(values) => {
                let mut column = if let Value::Number(_, dimension) = values[0] { Some(dimension) } else { None };
                let ids = all(values.iter().map(|value| self.alike(&mut column, value, span)))?;
                let mut outcomes: Vec<NodeOutcome> = Vec::new();
                for value in ids {
                    let label = match (self.model.constant(value), column) {
                        (Some(constant), Some(dimension)) => self.shown(constant, dimension),
                        _ => self.text(self.model.expressions[value].span),
                    };
                    outcomes.push(NodeOutcome { label, value });
                }
                let index = Number { id: node, dimension: Dimension::PLAIN, span };
                (self.choose(index, (0..).zip(values).collect(), span, context)?, outcomes)
            }
        };
        self.networks.outcomes.insert(expression_of(&value).ok_or(Reported)?, outcomes);
        Ok(value)
    }

    fn parents(&mut self, items: &'a [Item], context: &Context<'a>) -> Checked<Vec<Parent>> {
        let items = self.expand_items(items, context)?;
        all(items.iter().map(|(item, pass)| {
            let (value, span) = (self.value(&item.value, pass)?, item.value.span);
            let Some(id) = expression_of(&value) else { return self.fail(self.mismatch(&value, "a node", span)) };
            self.require_steady(id, span)?;
            Ok(Parent { name: self.text(span).replace('`', ""), outcomes: self.outcomes(&value, span), value, id })
        }))
    }

    fn table_row(
        &mut self,
        node: &Key,
        parents: &[Parent],
        count: usize,
        keys: &'a [Expr],
        written: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<TableRow> {
        let keys_span = keys.first().zip(keys.last()).map(|(first, last)| first.span.to(last.span));
        if let Some(span) = keys_span.filter(|_| keys.len() != parents.len()) {
            let message = format!(
                "`{node}` has {}, but this row has {}",
                counted(parents.len(), "parent"),
                counted(keys.len(), "key")
            );
            return self.fail(Diagnostic::error(span, message));
        }
        let keys = all(keys.iter().zip(parents).map(|(key, parent)| self.row_key(key, parent, context)));
        let (known, span) = (self.diagnostics.len(), written.span);
        let values = self.loop_values(written, context)?;
        let numbers = all(values.iter().map(|value| self.as_number(value, span)))?;
        let probabilities = if numbers.len() != count {
            self.fail(Diagnostic::error(
                span,
                format!(
                    "`{node}` has {}, but this row has {}",
                    counted(count, "outcome"),
                    counted(numbers.len(), "number")
                ),
            ))
        } else if numbers
            .iter()
            .any(|number| self.model.uses(number.id).uncertainty.node || self.model.uses(number.id).varies())
        {
            self.fail(
                Diagnostic::error(span, "the numbers of a table cannot depend on a node or a state")
                    .help("list the node after `given`"),
            )
        } else {
            self.as_probabilities(&numbers, span, context)
        };
        if self.diagnostics.len() == known + 1 && self.diagnostics[known].span() == Some(span) {
            let place = keys_span.map_or(format!("in the node `{node}`"), |keys| {
                format!("in the row `{}` of `{node}`", self.text(keys))
            });
            self.diagnostics[known] = self.diagnostics[known].clone().label(place);
        }
        Ok(TableRow { keys: keys?, probabilities: probabilities?, span })
    }

    fn row_key(&mut self, key: &'a Expr, parent: &Parent, context: &Context<'a>) -> Checked<Option<ExprId>> {
        if self.sources.slice(key.span) == "_" {
            return Ok(None);
        }
        let id = match &parent.value {
            Value::Labelled(_, labels) => {
                let position = self.outcome_named(labels, key, &parent.name)?;
                return Ok(parent.outcomes.as_ref().map(|outcomes| outcomes[position].value));
            }
            Value::Number(_, dimension) => self.quantity(key, *dimension, context)?.id,
            _ => self.condition(key, context)?,
        };
        if parent
            .outcomes
            .as_ref()
            .is_some_and(|outcomes| !outcomes.iter().any(|outcome| self.may_match(id, outcome.value)))
        {
            return self.fail(Diagnostic::error(key.span, format!("`{}` never has this value", parent.name)));
        }
        Ok(Some(id))
    }

    fn may_match(&self, key: ExprId, value: ExprId) -> bool {
        match (self.model.constant(key), self.model.constant(value)) {
            (Some(key), Some(value)) => key.compare(value).is_none_or(|order| order.is_eq()),
            _ => true,
        }
    }

    /// The outcomes, from the parent at `depth` on, of a case that none of the rows matches.
    fn missing_case(&self, parents: &[Parent], rows: &[&TableRow], depth: usize) -> Option<Vec<String>> {
        if rows.iter().any(|row| row.keys[depth..].iter().all(Option::is_none)) {
            return None;
        }
        let Some(parent) = parents.get(depth) else { return Some(Vec::new()) };
        let outcomes = parent.outcomes.as_ref()?;
        let is_irrelevant = rows.iter().all(|row| row.keys[depth].is_none());
        outcomes.iter().take(if is_irrelevant { 1 } else { outcomes.len() }).find_map(|outcome| {
            let matching: Vec<&TableRow> = rows
                .iter()
                .copied()
                .filter(|row| row.keys[depth].is_none_or(|key| self.may_match(key, outcome.value)))
                .collect();
            Some([vec![outcome.label.clone()], deeper(|| self.missing_case(parents, &matching, depth + 1))?].concat())
        })
    }

    pub(super) fn chance_node(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [probability] = self.exactly(call)?;
        let probability = self.node_probability(probability, call, context)?;
        Ok(Value::Condition(self.new_chance(probability)))
    }

    fn node_probability(&mut self, written: &'a Expr, call: &Call<'a>, context: &Context<'a>) -> Checked<Placed> {
        if !context.makes_nodes {
            return self.fail(Diagnostic::error(
                call.span,
                format!("`{}` makes a node, so it belongs inside a `network`", call.function.text),
            ));
        }
        let probability = self.plain_number(written, context)?;
        self.require_steady(probability.id, probability.span)?;
        Ok(self.validate(probability, context, quantities::probability)?.placed())
    }

    fn new_chance(&mut self, probability: Placed) -> ExprId {
        let name = self.in_progress.last().map_or(String::new(), |&node| self.declarations[node].key.to_string());
        self.model.add_expression(
            ExprKind::Node(Box::new(Node { name, kind: NodeKind::Chance(probability) })),
            probability.span,
        )
    }

    /// A chain with one link for each cause, so that no table grows with their number.
    pub(super) fn noisy_or(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let items = self.expand_items(call.items, context)?;
        let mut links = all(items.iter().map(|(item, pass)| {
            let Some(cause) = &item.key else {
                return self
                    .fail(Diagnostic::error(item.span(), "each cause needs its probability, as in `fire: 0.9`"));
            };
            let is_leak = cause.as_name().is_some_and(|name| &*name.text == "leak");
            let cause = if is_leak { Ok(self.exact(1.0, cause.span)) } else { self.condition(cause, pass) };
            let (probability, never) = (self.node_probability(&item.value, call, pass)?, self.exact(0.0, call.span));
            let id = self.select(cause?, probability.id, never, item.span());
            Ok(Placed { id, ..probability })
        }))?;
        self.model.sort_by_node(&mut links, |link| link.id);
        let effects: Vec<ExprId> = links.into_iter().map(|link| self.new_chance(link)).collect();
        Ok(Value::Condition(self.fold(Binary::Or, effects, 0.0, call.span)))
    }
}
