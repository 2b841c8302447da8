//! Components, and the blocks of settings that they, systems and common causes are described by.

use crate::check::scope::{Context, Key};
use crate::check::values::arguments::Call;
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::quantities::Quantity;
use crate::ir::settings::{COMPONENT_SETTINGS, ComponentField, Setting};
use crate::ir::structure::{BlockKind, Component, Kijima};
use crate::ir::{Dimension, Distribution, Id, Placed};
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Help, Span};
use crate::syntax::tree::{Expr, ExprKind, Item, Name, SettingSign, Statement, StatementKind};

pub struct Settings<'a>(Vec<(&'a Name, &'a [Item])>);

impl<'a> Settings<'a> {
    pub fn get(&self, name: &str) -> Option<(&'a Name, &'a [Item])> {
        self.0.iter().copied().find(|(given, _)| &*given.text == name)
    }
}

impl<'a> Checker<'a> {
    /// Sorts a block of `name: value` lines. The second result is an error if one of them had to be left out.
    pub fn settings(
        &mut self,
        lines: impl IntoIterator<Item = &'a Statement>,
        owner: &str,
        table: &[Setting],
    ) -> (Settings<'a>, Checked<()>) {
        let (mut settings, known) = (Settings(Vec::new()), || table.iter().map(|setting| setting.name));
        let well_formed = all(lines.into_iter().map(|line| {
            let (name, values) = match &line.kind {
                StatementKind::Setting { name, sign: SettingSign::Colon, values } => (name, values),
                StatementKind::Broken { .. } => return Err(Reported),
                _ => return self.fail(Diagnostic::error(line.span, "a setting is written `name: value`")),
            };
            if let Some(error) = self.other_setting(line, name, values).filter(|_| known().any(|known| known == "life"))
            {
                return self.fail(error);
            } else if !known().any(|known| known == &*name.text) {
                let help = did_you_mean(&name.text, known())
                    .unwrap_or_else(|| format!("it knows {}", quoted_list(known(), "and")).into());
                return self
                    .fail(Diagnostic::error(name.span, format!("{owner} has no setting `{}`", name.text)).help(help));
            } else if let Some((earlier, _)) = settings.get(&name.text) {
                let error = Diagnostic::error(name.span, format!("`{}` is given twice", name.text));
                return self.fail(error.also(earlier.span, "first here"));
            }
            settings.0.push((name, values));
            Ok(())
        }));
        (settings, well_formed.map(drop))
    }

    /// For the names that other tools give to the life and the repair of a component.
    fn other_setting(&self, line: &Statement, name: &Name, values: &[Item]) -> Option<Diagnostic> {
        let [value] = values else { return None };
        let (purpose, form) = match &name.text.to_lowercase()[..] {
            "mtbf" | "mttf" => ("for a constant failure rate", "life: exponential(mean"),
            "failure_rate" | "lambda" | "λ" => ("for a constant failure rate", "life: exponential(rate"),
            "mttr" => ("for a constant repair rate", "repair: exponential(mean"),
            _ => return None,
        };
        let help =
            Help::rewrite(purpose, self.sources.slice(line.span), format!("{form}: {})", self.text(value.span())));
        Some(Diagnostic::error(line.span, format!("a component has no setting `{}`", name.text)).help(help))
    }

    pub fn label(&mut self, key: &Key, settings: &Settings<'a>, context: &Context<'a>) -> Checked<()> {
        let label = self.setting(settings, "label", |checker, label| checker.text_value(label, context))?;
        if let Some((label, _)) = label.filter(|(label, _)| !label.is_empty()) {
            self.model.labels.entry(key.to_string()).or_insert(label);
        }
        Ok(())
    }

    /// Reads a setting that has one value, if it is there.
    pub fn setting<T>(
        &mut self,
        settings: &Settings<'a>,
        name: &str,
        read: impl FnOnce(&mut Self, &'a Expr) -> Checked<T>,
    ) -> Checked<Option<T>> {
        match settings.get(name) {
            None => Ok(None),
            Some((_, [Item { key: None, value, generators }])) if generators.is_empty() => read(self, value).map(Some),
            Some((given, _)) => self.fail(Diagnostic::error(given.span, format!("`{name}` takes one value"))),
        }
    }

    pub fn duration(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Id<Distribution>> {
        let value = self.value(written, context)?;
        let id = self.as_distribution_of(&value, Dimension::TIME, written.span, context)?;
        let mut expressions = Vec::new();
        self.model.expressions_of(id, &mut expressions);
        if self.model.distributions[id].uses.varies() {
            all(expressions.into_iter().map(|expression| self.require_steady(expression, written.span)))?;
        }
        Ok(id)
    }

    /// A number that depends on no state or clock, with the dimension and the range of a quantity.
    pub fn steady_number(&mut self, written: &'a Expr, quantity: Quantity, context: &Context<'a>) -> Checked<Placed> {
        let number = self.quantity(written, quantity.dimension(), context)?;
        self.require_steady_in_range(number, quantity, context)
    }

    pub fn require_steady_in_range(
        &mut self,
        number: Number,
        quantity: Quantity,
        context: &Context<'a>,
    ) -> Checked<Placed> {
        self.require_steady(number.id, number.span)?;
        Ok(self.validate(number, context, |value, span| quantity.validate(value, span))?.placed())
    }

    fn fill_field(
        &mut self,
        settings: &Settings<'a>,
        name: &str,
        field: ComponentField<'_>,
        context: &Context<'a>,
    ) -> Checked<()> {
        match field {
            ComponentField::Distribution(field) => {
                *field = self.setting(settings, name, |checker, value| checker.duration(value, context))?
            }
            ComponentField::Number(field, quantity) => {
                *field =
                    self.setting(settings, name, |checker, value| checker.steady_number(value, quantity, context))?
            }
            ComponentField::List(field, quantity) => {
                *field = settings
                    .get(name)
                    .map_or(Ok(Vec::new()), |(_, items)| self.steady_numbers(items, quantity, context))?
            }
            ComponentField::Renewal(field, quantity) => {
                *field = self.setting(settings, name, |checker, value| checker.renewal(value, quantity, context))?
            }
        }
        Ok(())
    }

    pub fn component(
        &mut self,
        key: &Key,
        span: Span,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (settings, well_formed) = self.settings(lines, "a component", COMPONENT_SETTINGS);
        let mut component = Component::default();
        all(component.fields_mut().into_iter().map(|(name, field)| self.fill_field(&settings, name, field, context)))?;
        self.label(key, &settings, context)?;
        self.systems.has_valid_at |= component.valid_at.is_some();
        well_formed?;
        if let (Some(life), None, Some((name, _))) = (component.life, component.renewal, settings.get("life")) {
            component.renewal = self.renewal_of(life);
            if component.renewal.is_none() && component.repair.is_some() {
                self.warn_of_lost_renewal(life, name.span);
            }
        }
        if let (Some((name, _)), None) = (
            ["first_test", "test_duration", "test_cost"].iter().find_map(|name| settings.get(name)),
            component.test_every,
        ) {
            return self.fail(Diagnostic::error(name.span, format!("`{}` needs a `test_every`", name.text)));
        }
        if let (Some((name, _)), None) = (
            settings.get("replace_duration").or(settings.get("replace_cost")),
            component.replace_at.or(component.replace_every),
        ) {
            return self.fail(Diagnostic::error(
                name.span,
                format!("`{}` needs a `replace_at` or a `replace_every`", name.text),
            ));
        }
        if let (Some((name, _)), None, None) = (settings.get("test_every"), component.repair, component.test_duration) {
            let warning = Diagnostic::warning(name.span, "these tests change nothing, since there is no `repair`");
            if !self.diagnostics.iter().any(|earlier| earlier.span() == Some(name.span)) {
                self.report(warning.help("for a repair as soon as the failure is found, add `repair: 0`"));
            }
        }
        Ok(Value::Block(self.add_block(key.to_string(), span, BlockKind::Component(Box::new(component)))))
    }

    pub fn steady_numbers(
        &mut self,
        items: &'a [Item],
        quantity: Quantity,
        context: &Context<'a>,
    ) -> Checked<Vec<Placed>> {
        let values = self.flattened(items, context)?;
        all(values.iter().map(|(value, span)| {
            let number = self.as_number(value, *span)?;
            self.require(number, quantity.dimension())?;
            self.require_steady_in_range(number, quantity, context)
        }))
    }

    fn renewal(&mut self, written: &'a Expr, quantity: Quantity, context: &Context<'a>) -> Checked<(Kijima, Placed)> {
        let (kind, function, items) = match &written.kind {
            ExprKind::Call { function, arguments } if &*function.text == "kijima1" => {
                (Kijima::LastRun, function, arguments)
            }
            ExprKind::Call { function, arguments } if &*function.text == "kijima2" => {
                (Kijima::WholeAge, function, arguments)
            }
            _ => return self.fail(Diagnostic::error(written.span, "a `renewal` is `kijima1(q)` or `kijima2(q)`")),
        };
        let [share] = self.exactly(&Call { function, items, span: written.span })?;
        Ok((kind, self.steady_number(share, quantity, context)?))
    }
}
