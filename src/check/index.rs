//! What the checker has found out about names, for an editor; and the models that can be drawn.

use rustc_hash::FxHashMap;

use super::Checker;
use super::scope::{Declaration, DeclarationState, Scope};
use super::values::Value;
use crate::ir::{Drawing, Drawn, ExprKind, Id, Measure, MeasureKind, Subject};
use crate::source::Span;
use crate::source::wording::rounded;
use crate::syntax::tree::StatementKind;

/// The keys are where names stand, and a declaration is known by the place of its name with any indices.
#[derive(Default)]
pub struct Index {
    pub references: FxHashMap<Span, Span>,
    /// By where a declaration starts: its value if that is a constant, and else what kind of thing it is.
    pub descriptions: FxHashMap<Span, String>,
    /// The columns of all tables, as a model names them, each with what its first row holds.
    pub columns: Vec<(String, String)>,
    /// By where a column is named: the same.
    pub cells: FxHashMap<Span, String>,
}

impl<'a> Checker<'a> {
    pub(super) fn describe_declarations(&mut self) {
        let Some(mut index) = self.index.take() else { return };
        for declaration in self.declarations.iter() {
            if let (DeclarationState::Done(Ok(value)), None) =
                (&declaration.progress, declaration.statement.parameters().filter(|_| declaration.argument.is_none()))
            {
                index
                    .descriptions
                    .entry(declaration.span.start())
                    .or_insert_with(|| format!("`{}` {}", declaration.key, self.in_words(value)));
            }
        }
        index.columns = self.tables.columns();
        self.index = Some(index);
    }

    fn in_words(&self, value: &Value) -> String {
        let unit = &self.model.time_unit;
        match *value {
            Value::Number(id, dimension) if let Some(constant) = self.model.constant(id) => format!(
                "= {} {}",
                rounded(constant.value() / unit.size.value().powf(dimension.power())),
                dimension.unit(&unit.name)
            )
            .trim_end()
            .to_owned(),
            Value::Condition(id) if let Some(truth) = self.known(id) => format!("= {truth}"),
            Value::Number(id, dimension) => {
                let in_unit = if dimension.power() == 0.0 {
                    String::new()
                } else {
                    format!(", in {}", dimension.unit(&unit.name))
                };
                format!(
                    "is {}{in_unit}{}",
                    self.describe(value),
                    if self.model.uses(id).uncertainty.is_drawn() { ", and uncertain" } else { "" }
                )
            }
            Value::Text(ref text) => format!("= \"{}\"", text.text),
            Value::Block(block)
                if let Some(label) = self.model.labels.get(&self.systems.declared.blocks[block].name) =>
            {
                format!("is {}: {label}", self.describe(value))
            }
            _ => format!("is {}", self.describe(value)),
        }
    }

    pub(super) fn list_drawings(&mut self, declarations: &[Id<Declaration<'a>>]) {
        for &id in declarations {
            let declaration = &self.declarations[id];
            if !matches!(
                declaration.statement.kind,
                StatementKind::Process { .. }
                    | StatementKind::Network { .. }
                    | StatementKind::System { .. }
                    | StatementKind::Gate { .. }
                    | StatementKind::EventTree { .. }
            ) {
                continue;
            }
            let (name, span) = (self.shown_key(id).to_string(), declaration.span);
            let outermost =
                std::iter::successors(declaration.context.calls.as_deref(), |call| call.outer.as_deref()).last();
            let is_imported = !self.parsed.is_in_root(outermost.map_or(span, |call| call.span));
            let what = match (&declaration.statement.kind, &declaration.progress) {
                (StatementKind::Process { .. }, &DeclarationState::Done(Ok(Value::Process(process)))) => {
                    let subject = Subject::Processes { processes: vec![process], from: Vec::new(), quantity: None };
                    let measure = Measure { kind: MeasureKind::Availability, subject, argument: None };
                    Drawn::Process(process, self.model.add_expression(ExprKind::Measure(Box::new(measure)), span))
                }
                (StatementKind::Network { .. }, &DeclarationState::Done(Ok(Value::Network(network)))) => {
                    Drawn::Network(self.nodes_of(self.networks.scopes[network].1))
                }
                (StatementKind::System { .. }, &DeclarationState::Done(Ok(Value::Block(block)))) => {
                    Drawn::System(block)
                }
                (StatementKind::Gate { .. }, &DeclarationState::Done(Ok(Value::Block(block)))) => Drawn::Gate(block),
                (_, &DeclarationState::Done(Ok(Value::EventTree(tree)))) => {
                    Drawn::EventTree(self.systems.event_trees[tree].nodes.clone())
                }
                _ => continue,
            };
            self.model.drawings.push(Drawing { name, is_imported, what });
        }
        self.model.blocks = std::mem::take(&mut self.systems.declared.blocks);
    }

    fn nodes_of(&mut self, network: Id<Scope<'a>>) -> Vec<(String, crate::ir::ExprId)> {
        let declarations =
            self.members(network).into_iter().flat_map(|member| member.declarations).map(|id| &self.declarations[id]);
        let nodes = declarations.filter(|declaration| matches!(declaration.statement.kind, StatementKind::Node { .. }));
        let node = |declaration: &Declaration<'a>| match declaration.progress {
            DeclarationState::Done(Ok(Value::Number(id, _) | Value::Condition(id) | Value::Labelled(id, _))) => {
                Some((declaration.key.to_string(), id))
            }
            _ => None,
        };
        nodes.filter_map(node).collect()
    }
}
