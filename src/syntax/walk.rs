//! A walk over every name of a tree, with the names that loops and comprehensions bind.

use super::tree::{
    Clauses, Declared, Effect, Expr, ExprKind, Generator, Item, Name, NodeDefinition, Parameter, Statement,
    StatementKind, Update,
};

/// What a name does where it stands.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    Declared(&'a Statement),
    Value,
    Function,
    /// After the dot that follows this.
    Field(&'a Expr),
    /// Of a named argument, a setting or a unit.
    Word,
    /// It is bound from here until the matching [`Visitor::unbind`].
    Bound,
    /// The same, for an argument where a function or a template declares it.
    Argument(&'a Statement),
    /// The same as `Bound`, unless it is a parameter of the namespace with this path.
    Swept(&'a [Name]),
}

pub trait Visitor<'a> {
    fn name(&mut self, name: &'a Name, role: Role<'a>);

    /// The latest names that were bound or swept go out of scope.
    fn unbind(&mut self, _count: usize) {}

    fn expression(&mut self, _expression: &'a Expr) {}

    /// Before and after the statements inside a block.
    fn enter(&mut self, _statement: &'a Statement) {}
    fn leave(&mut self, _statement: &'a Statement) {}
}

impl Statement {
    /// The statements between its braces.
    pub fn body(&self) -> &[Statement] {
        use StatementKind::*;
        match &self.kind {
            For { body, .. }
            | Template { body, .. }
            | Process { body, .. }
            | Network { body, .. }
            | EventTree { rows: body, .. }
            | Data { rows: body, .. } => body,
            Component { settings, .. }
            | System { settings, .. }
            | Gate { settings, .. }
            | CommonCause { settings, .. }
            | Stock { settings, .. }
            | Fit { settings, .. } => settings,
            Node { definition, .. } if let NodeDefinition::Table { rows, .. } = &**definition => rows,
            _ => &[],
        }
    }

    /// The arguments that it takes, if it declares a function or a template.
    pub fn parameters(&self) -> Option<&[Parameter]> {
        match &self.kind {
            StatementKind::Function { parameters, .. } | StatementKind::Template { parameters, .. } => Some(parameters),
            _ => None,
        }
    }

    /// What it declares, but for states and reports.
    pub fn declared(&self) -> &[Declared] {
        use StatementKind::*;
        match &self.kind {
            Component { names, .. } | Instance { names, .. } => names,
            Import { alias, .. } => alias.as_slice(),
            Param { name, .. }
            | Let { name, .. }
            | Function { name, .. }
            | Template { name, .. }
            | Process { name, .. }
            | Network { name, .. }
            | System { name, .. }
            | Gate { name, .. }
            | CommonCause { name, .. }
            | Stock { name, .. }
            | EventTree { name, .. }
            | Data { name, .. }
            | Fit { name, .. }
            | Variable { name, .. }
            | Node { name, .. } => std::slice::from_ref(name),
            _ => &[],
        }
    }
}

pub fn walk<'a>(statements: &'a [Statement], visitor: &mut impl Visitor<'a>) {
    statements.iter().for_each(|statement| Walker(visitor).statement(statement));
}

struct Walker<'v, V>(&'v mut V);

impl<'a, V: Visitor<'a>> Walker<'_, V> {
    fn statement(&mut self, statement: &'a Statement) {
        use StatementKind::*;
        statement.declared().iter().for_each(|declared| self.declared(declared, Role::Declared(statement)));
        let parameters = statement.parameters().unwrap_or_default();
        for parameter in parameters {
            self.each(&parameter.default);
            self.0.name(&parameter.name, Role::Argument(statement));
        }
        match &statement.kind {
            TimeUnit(unit) => self.0.name(unit, Role::Word),
            Param { value, .. }
            | Let { value, .. }
            | Function { value, .. }
            | Instance { call: value, .. }
            | Start(value)
            | System { structure: value, .. }
            | Gate { structure: value, .. } => self.expression(value),
            Report(report) => {
                report.name.iter().for_each(|name| self.declared(name, Role::Declared(statement)));
                report.unit.iter().for_each(|unit| self.0.name(unit, Role::Word));
                self.clauses(&report.clauses, [Some(&report.value), None]);
            }
            Expect(expect) => self.clauses(&expect.clauses, [Some(&expect.condition), expect.within.as_ref()]),
            For { variable, values, .. } => {
                self.expression(values);
                self.0.name(variable, Role::Bound);
            }
            Data { source, .. } => self.each(source),
            States(items) => items.iter().for_each(|item| self.state(item, statement)),
            Down(items) | EventTree { columns: items, .. } => self.items(items),
            Variable { range, initial, .. } => self.each([range].into_iter().chain(initial)),
            Transition(transition) => {
                self.items(&transition.sources);
                self.each([&transition.target].into_iter().chain(transition.timing.expressions()));
            }
            Rule(rule) => {
                self.each([&rule.guard].into_iter().chain(rule.timing.expressions()));
                self.effect(&rule.effect);
            }
            Node { definition, .. } => self.node(definition),
            Row { keys, value } => self.each(keys.iter().chain([value])),
            Setting { name, values, .. } => {
                self.0.name(name, Role::Word);
                self.items(values);
            }
            Import { .. }
            | Template { .. }
            | Process { .. }
            | Network { .. }
            | Component { .. }
            | CommonCause { .. }
            | Stock { .. }
            | Fit { .. }
            | Broken { .. } => {}
        }
        self.0.enter(statement);
        statement.body().iter().for_each(|inner| self.statement(inner));
        self.0.leave(statement);
        self.0.unbind(parameters.len() + usize::from(matches!(statement.kind, For { .. })));
    }

    fn declared(&mut self, declared: &'a Declared, role: Role<'a>) {
        self.each(&declared.indices);
        self.0.name(&declared.name, role);
    }

    fn state(&mut self, item: &'a Item, statement: &'a Statement) {
        self.under(&item.generators, |walker| match item.value.without_indices() {
            (base, indices) if let Some(name) = base.as_name() => {
                walker.0.name(name, Role::Declared(statement));
                walker.each(indices);
            }
            _ => walker.expression(&item.value),
        });
    }

    fn node(&mut self, definition: &'a NodeDefinition) {
        match definition {
            NodeDefinition::Function(value) => self.expression(value),
            NodeDefinition::Prior { outcomes, probabilities } => self.each([outcomes, probabilities]),
            NodeDefinition::Table { outcomes, parents, .. } => {
                self.expression(outcomes);
                self.items(parents);
            }
        }
    }

    fn clauses(&mut self, clauses: &'a Clauses, values: [Option<&'a Expr>; 2]) {
        self.each(&clauses.using);
        for sweep in &clauses.over {
            self.expression(&sweep.values);
            sweep.path.iter().for_each(|namespace| self.0.name(namespace, Role::Value));
            self.declared(&sweep.name, Role::Swept(&sweep.path));
        }
        self.each(values.into_iter().flatten());
        for evidence in &clauses.given {
            self.under(&evidence.generators, |walker| {
                walker.each([&evidence.subject].into_iter().chain(&evidence.likelihoods))
            });
        }
        self.0.unbind(clauses.over.len());
    }

    fn effect(&mut self, effect: &'a Effect) {
        match effect {
            Effect::Certain(updates) => self.updates(updates),
            Effect::Branching { outcomes, .. } => outcomes.iter().for_each(|outcome| {
                self.under(&outcome.generators, |walker| {
                    walker.updates(&outcome.updates);
                    walker.expression(&outcome.probability);
                });
            }),
        }
    }

    fn updates(&mut self, updates: &'a [Update]) {
        for update in updates {
            self.under(&update.generators, |walker| {
                walker.declared(&update.variable, Role::Value);
                walker.expression(&update.value);
            });
        }
    }

    fn under(&mut self, generators: &'a [Generator], inside: impl FnOnce(&mut Self)) {
        for generator in generators {
            self.expression(&generator.values);
            self.0.name(&generator.variable, Role::Bound);
            self.each(&generator.filter);
        }
        inside(self);
        self.0.unbind(generators.len());
    }

    fn items(&mut self, items: &'a [Item]) {
        items
            .iter()
            .for_each(|item| self.under(&item.generators, |walker| walker.each(item.key.iter().chain([&item.value]))));
    }

    fn each(&mut self, expressions: impl IntoIterator<Item = &'a Expr>) {
        expressions.into_iter().for_each(|expression| self.expression(expression));
    }

    /// The keys of `noisy_or` are its causes; all other keys of a call are the names of its parameters.
    fn argument(&mut self, function: &Name, item: &'a Item) {
        match item
            .key
            .as_ref()
            .and_then(Expr::as_name)
            .filter(|key| &*function.text != "noisy_or" || &*key.text == "leak")
        {
            Some(key) => {
                self.0.name(key, Role::Word);
                self.under(&item.generators, |walker| walker.expression(&item.value));
            }
            None => self.items(std::slice::from_ref(item)),
        }
    }

    fn expression(&mut self, expression: &'a Expr) {
        self.0.expression(expression);
        stacker::maybe_grow(256 << 10, 8 << 20, || match &expression.kind {
            ExprKind::Number(_) | ExprKind::Boolean(_) | ExprKind::Text(_) | ExprKind::Rest => {}
            ExprKind::Name(name) => self.0.name(name, Role::Value),
            ExprKind::Group(inner) | ExprKind::Negate(inner) | ExprKind::Not(inner) => self.expression(inner),
            ExprKind::List(items) | ExprKind::Map(items) => self.items(items),
            ExprKind::Path(steps) => self.each(steps),
            ExprKind::Call { function, arguments } => {
                self.0.name(function, Role::Function);
                arguments.iter().for_each(|item| self.argument(function, item));
            }
            ExprKind::MemberCall { base, function, arguments } => {
                self.expression(base);
                self.0.name(function, Role::Function);
                arguments.iter().for_each(|item| self.argument(function, item));
            }
            ExprKind::Index { base, indices } => self.each([&**base].into_iter().chain(indices)),
            ExprKind::Field { base, name } => {
                self.expression(base);
                self.0.name(name, Role::Field(base));
            }
            ExprKind::Chain { first, rest } => {
                self.each([&**first].into_iter().chain(rest.iter().map(|(_, operand)| operand)))
            }
            ExprKind::Range { from, to, step } => self.each([from, to].into_iter().chain(step).map(|end| &**end)),
            ExprKind::If { branches, otherwise } => {
                self.each(branches.iter().flat_map(|(condition, value)| [condition, value]).chain([&**otherwise]))
            }
        });
    }
}

impl super::tree::Timing {
    fn expressions(&self) -> impl Iterator<Item = &Expr> {
        self.chance.iter().chain(self.trigger.as_ref().map(|(_, value)| value))
    }
}
