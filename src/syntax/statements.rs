//! Pest's matches to statements.

use super::grammar::{Block, Pair, Rule};
use super::parser::Reader;
use super::tree::{
    self, Clauses, Declared, Effect, Evidence, Expect, Expr, Infix, NodeDefinition, Outcome, Parameter, Report,
    SettingSign, StatementKind, Sweep, Timing, Transition, Trigger, Update,
};
use crate::source::Diagnostic;

pub type Read<T> = Result<T, Diagnostic>;

/// The children of a match, to be taken by kind and in order.
pub struct Parts<'a>(Vec<Option<Pair<'a>>>);

impl<'a> Parts<'a> {
    pub fn of(pair: Pair<'a>) -> Self {
        Self(pair.into_inner().map(Some).collect())
    }

    pub fn optional(&mut self, rule: Rule) -> Option<Pair<'a>> {
        self.0.iter_mut().find_map(|slot| slot.take_if(|pair| pair.as_rule() == rule))
    }

    pub fn required(&mut self, rule: Rule) -> Pair<'a> {
        self.optional(rule).expect("the grammar requires this part")
    }

    pub fn has(&mut self, rule: Rule) -> bool {
        self.optional(rule).is_some()
    }

    pub fn each<T>(&mut self, rule: Rule, read: impl FnMut(Pair<'a>) -> Read<T>) -> Read<Vec<T>> {
        self.0.iter_mut().filter_map(|slot| slot.take_if(|pair| pair.as_rule() == rule)).map(read).collect()
    }
}

impl StatementKind {
    /// Where the statements of this one's block go, and what kind they are.
    pub(super) fn body_mut(&mut self, around: Block) -> Option<(Block, &mut Vec<tree::Statement>)> {
        match self {
            Self::For { body, .. } => Some((around, body)),
            Self::Template { body, .. } => Some((Block::File, body)),
            Self::Process { body, .. } => Some((Block::Process, body)),
            Self::Network { body, .. } => Some((Block::Network, body)),
            Self::Data { rows, .. } | Self::EventTree { rows, .. } => Some((Block::Rows, rows)),
            Self::Component { settings, .. }
            | Self::System { settings, .. }
            | Self::Gate { settings, .. }
            | Self::CommonCause { settings, .. }
            | Self::Stock { settings, .. }
            | Self::Fit { settings, .. } => Some((Block::Settings, settings)),
            Self::Node { definition, .. } => match definition.as_mut() {
                NodeDefinition::Table { rows, .. } => Some((Block::Rows, rows)),
                _ => None,
            },
            _ => None,
        }
    }
}

impl Reader<'_> {
    /// A statement, with its block still empty.
    pub fn statement(&self, pair: Pair<'_>) -> Read<StatementKind> {
        let rule = pair.as_rule();
        let parts = &mut Parts::of(pair);
        let block = Vec::new();
        Ok(match rule {
            Rule::import => {
                let text = parts.required(Rule::text);
                let alias = parts.optional(Rule::name).map(|name| self.unindexed(&name));
                StatementKind::Import {
                    path: text.as_str().trim_matches('"').to_owned(),
                    path_span: self.span(&text),
                    alias,
                }
            }
            Rule::time_unit => StatementKind::TimeUnit(self.name(&parts.required(Rule::name))),
            Rule::param => StatementKind::Param {
                name: self.next_declared(parts)?,
                value: self.next_expression(parts)?,
                uncertain: parts.has(Rule::tilde),
            },
            Rule::binding => {
                match (self.next_declared(parts)?, self.parameters(parts)?, self.next_expression(parts)?) {
                    (name, None, value) => StatementKind::Let { name, value },
                    (name, Some(_), _) if !name.indices.is_empty() => {
                        return Err(
                            Diagnostic::error(name.span, "a function takes no index").help("give it one more argument")
                        );
                    }
                    (name, Some(parameters), value) => StatementKind::Function { name, parameters, value },
                }
            }
            Rule::template => StatementKind::Template {
                name: self.unindexed(&parts.required(Rule::name)),
                parameters: self.parameters(parts)?.unwrap_or_default(),
                body: block,
            },
            Rule::instance => StatementKind::Instance {
                names: parts.each(Rule::declared, |name| self.declared(name))?,
                call: self.next_expression(parts)?,
            },
            Rule::report => StatementKind::Report(Box::new(self.report(parts)?)),
            Rule::expect => StatementKind::Expect(Box::new(self.expect(parts)?)),
            Rule::repeat => StatementKind::For {
                variable: self.name(&parts.required(Rule::name)),
                values: self.next_expression(parts)?,
                body: block,
            },
            Rule::process => StatementKind::Process { name: self.next_declared(parts)?, body: block },
            Rule::network => StatementKind::Network { name: self.next_declared(parts)?, body: block },
            Rule::component => StatementKind::Component {
                names: parts.each(Rule::declared, |name| self.declared(name))?,
                settings: block,
            },
            Rule::structure => {
                let (name, structure) = (self.next_declared(parts)?, self.next_expression(parts)?);
                if parts.has(Rule::kw_gate) {
                    StatementKind::Gate { name, structure, settings: block }
                } else {
                    StatementKind::System { name, structure, settings: block }
                }
            }
            Rule::stock => StatementKind::Stock { name: self.next_declared(parts)?, settings: block },
            Rule::common_cause => StatementKind::CommonCause { name: self.next_declared(parts)?, settings: block },
            Rule::event_tree => {
                StatementKind::EventTree { name: self.next_declared(parts)?, columns: self.items(parts)?, rows: block }
            }
            Rule::data => StatementKind::Data {
                name: self.next_declared(parts)?,
                source: self.optional_expression(parts)?,
                rows: block,
            },
            Rule::fit => StatementKind::Fit { name: self.next_declared(parts)?, settings: block },
            _ => self.inner_statement(rule, parts)?,
        })
    }

    fn inner_statement(&self, rule: Rule, parts: &mut Parts<'_>) -> Read<StatementKind> {
        Ok(match rule {
            Rule::states => StatementKind::States(self.items(parts)?),
            Rule::start => StatementKind::Start(self.map_or_expression(parts)?),
            Rule::down => StatementKind::Down(self.items(parts)?),
            Rule::variable => StatementKind::Variable {
                name: self.next_declared(parts)?,
                range: self.next_expression(parts)?,
                initial: self.optional_expression(parts)?,
            },
            Rule::transition => StatementKind::Transition(Box::new(Transition {
                sources: self.items(parts)?,
                target: self.map_or_expression(parts)?,
                timing: self.timing(parts)?,
            })),
            Rule::when_rule => StatementKind::Rule(Box::new(tree::Rule {
                guard: self.next_expression(parts)?,
                effect: self.effect(parts)?,
                timing: self.timing(parts)?,
            })),
            Rule::node => {
                StatementKind::Node { name: self.next_declared(parts)?, definition: Box::new(self.node(parts)?) }
            }
            Rule::row => {
                let mut keys = parts.each(Rule::expression, |key| self.expression(key))?;
                let value = keys.pop().expect("a row ends in its value");
                StatementKind::Row { keys, value }
            }
            Rule::setting => StatementKind::Setting {
                name: self.name(&parts.required(Rule::name)),
                sign: setting_sign(parts),
                values: self.items(parts)?,
            },
            other => unreachable!("{other:?} is not a statement"),
        })
    }

    fn declared(&self, pair: Pair<'_>) -> Read<Declared> {
        let span = self.span(&pair);
        let mut parts = Parts::of(pair);
        let name = self.name(&parts.required(Rule::name));
        let indices = parts.each(Rule::indices, |indices| self.indices(indices, 0))?;
        Ok(Declared { name, indices: indices.into_iter().flatten().collect(), span })
    }

    fn unindexed(&self, name: &Pair<'_>) -> Declared {
        Declared { name: self.name(name), indices: Vec::new(), span: self.span(name) }
    }

    fn parameters(&self, parts: &mut Parts<'_>) -> Read<Option<Vec<Parameter>>> {
        let Some(list) = parts.optional(Rule::parameters) else { return Ok(None) };
        let parameters = Parts::of(list).each(Rule::parameter, |parameter| {
            let parts = &mut Parts::of(parameter);
            Ok(Parameter { name: self.name(&parts.required(Rule::name)), default: self.optional_expression(parts)? })
        })?;
        let mut seen = rustc_hash::FxHashSet::default();
        match parameters.iter().map(|parameter| &parameter.name).find(|name| !seen.insert(name.text.clone())) {
            Some(name) => Err(Diagnostic::error(name.span, format!("two arguments are called `{}`", name.text))),
            None => Ok(Some(parameters)),
        }
    }

    fn next_declared(&self, parts: &mut Parts<'_>) -> Read<Declared> {
        self.declared(parts.required(Rule::declared))
    }

    fn next_expression(&self, parts: &mut Parts<'_>) -> Read<Expr> {
        self.expression(parts.required(Rule::expression))
    }

    fn optional_expression(&self, parts: &mut Parts<'_>) -> Read<Option<Expr>> {
        parts.optional(Rule::expression).map(|pair| self.expression(pair)).transpose()
    }

    /// The expression after the keyword of a clause, if the clause is there.
    fn clause(&self, parts: &mut Parts<'_>, rule: Rule) -> Read<Option<Expr>> {
        parts.optional(rule).map(|clause| self.next_expression(&mut Parts::of(clause))).transpose()
    }

    fn items(&self, parts: &mut Parts<'_>) -> Read<Vec<tree::Item>> {
        parts.each(Rule::item, |item| self.item(item, 0))
    }

    fn map_or_expression(&self, parts: &mut Parts<'_>) -> Read<Expr> {
        match parts.optional(Rule::map) {
            Some(map) => self.operand(map, 0),
            None => self.next_expression(parts),
        }
    }

    fn report(&self, parts: &mut Parts<'_>) -> Read<Report> {
        let name = parts.optional(Rule::declared).map(|name| self.declared(name)).transpose()?;
        let unit = parts.optional(Rule::name).map(|unit| self.name(&unit));
        Ok(Report { name, unit, value: self.next_expression(parts)?, clauses: self.clauses(parts)? })
    }

    fn expect(&self, parts: &mut Parts<'_>) -> Read<Expect> {
        let condition = self.next_expression(parts)?;
        Ok(Expect { condition, within: self.clause(parts, Rule::within)?, clauses: self.clauses(parts)? })
    }

    fn clauses(&self, parts: &mut Parts<'_>) -> Read<Clauses> {
        let mut clauses = Clauses { using: self.clause(parts, Rule::using)?, ..Clauses::default() };
        if let Some(over) = parts.optional(Rule::over) {
            clauses.over = Parts::of(over).each(Rule::sweep, |sweep| {
                let parts = &mut Parts::of(sweep);
                let path = parts.each(Rule::name, |name| Ok(self.name(&name)))?;
                Ok(Sweep { path, name: self.next_declared(parts)?, values: self.next_expression(parts)? })
            })?;
        }
        if let Some(given) = parts.optional(Rule::given) {
            clauses.given = Parts::of(given).each(Rule::evidence, |evidence| {
                let parts = &mut Parts::of(evidence);
                Ok(Evidence {
                    subject: self.next_expression(parts)?,
                    likelihoods: self.optional_expression(parts)?,
                    generators: self.generators(parts, 0)?,
                })
            })?;
        }
        Ok(clauses)
    }

    fn timing(&self, parts: &mut Parts<'_>) -> Read<Timing> {
        let mut timing = Timing { chance: self.clause(parts, Rule::chance)?, trigger: None };
        for (rule, trigger) in [(Rule::rate, Trigger::Rate), (Rule::after, Trigger::After), (Rule::at, Trigger::At)] {
            if let Some(value) = self.clause(parts, rule)? {
                timing.trigger = Some((trigger, value));
            }
        }
        Ok(timing)
    }

    fn effect(&self, parts: &mut Parts<'_>) -> Read<Effect> {
        let Some(branching) = parts.optional(Rule::outcomes) else {
            return Ok(Effect::Certain(self.updates(parts)?));
        };
        let span = self.span(&branching);
        let outcomes = Parts::of(branching).each(Rule::outcome, |outcome| {
            let parts = &mut Parts::of(outcome);
            Ok(Outcome {
                updates: self.updates(parts)?,
                probability: self.next_expression(parts)?,
                generators: self.generators(parts, 0)?,
            })
        })?;
        Ok(Effect::Branching { outcomes, span })
    }

    fn updates(&self, parts: &mut Parts<'_>) -> Read<Vec<Update>> {
        Parts::of(parts.required(Rule::updates)).each(Rule::update, |update| {
            let parts = &mut Parts::of(update);
            let add = parts.has(Rule::add_assign).then_some(Infix::Add);
            Ok(Update {
                variable: self.next_declared(parts)?,
                operator: add.or(parts.has(Rule::subtract_assign).then_some(Infix::Subtract)),
                value: self.next_expression(parts)?,
                generators: self.generators(parts, 0)?,
            })
        })
    }

    fn node(&self, parts: &mut Parts<'_>) -> Read<NodeDefinition> {
        let first = self.next_expression(parts)?;
        if let Some(probabilities) = self.clause(parts, Rule::prior)? {
            return Ok(NodeDefinition::Prior { outcomes: first, probabilities });
        }
        Ok(match parts.optional(Rule::parents) {
            Some(parents) => NodeDefinition::Table {
                outcomes: first,
                parents: self.items(&mut Parts::of(parents))?,
                rows: Vec::new(),
            },
            None => NodeDefinition::Function(first),
        })
    }
}

fn setting_sign(parts: &mut Parts<'_>) -> SettingSign {
    if parts.has(Rule::tilde) {
        SettingSign::Tilde
    } else if parts.has(Rule::equals) {
        SettingSign::Equals
    } else {
        SettingSign::Colon
    }
}
