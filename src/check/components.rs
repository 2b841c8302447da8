//! Components and common causes, and the blocks of settings that they and systems are described by.

use super::arguments::Call;
use super::scope::{Context, Key};
use super::value::Value;
use super::{Checked, Checker, Reported, all};
use crate::ir::structure::{BlockKind, CommonCause, Component, Kijima, Strength};
use crate::ir::{Dimension, Distribution, Id, Placed, quantities};
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Item, Name, SettingSign, Statement, StatementKind};

const COMPONENT_SETTINGS: [&str; 9] =
    ["life", "repair", "probability", "age", "dormant", "overloaded", "renewal", "test_every", "replace_at"];
const CAUSE_SETTINGS: [&str; 3] = ["members", "rate", "beta"];

pub struct Settings<'a>(Vec<(&'a Name, &'a [Item])>);

impl<'a> Settings<'a> {
    fn get(&self, name: &str) -> Option<(&'a Name, &'a [Item])> {
        self.0.iter().copied().find(|(given, _)| &*given.text == name)
    }
}

impl<'a> Checker<'a> {
    /// Sorts a block of `name: value` lines. The flag is an error if one of them had to be left out.
    pub(super) fn settings(
        &mut self,
        lines: impl IntoIterator<Item = &'a Statement>,
        owner: &str,
        known: &[&str],
    ) -> (Settings<'a>, Checked<()>) {
        let mut settings = Settings(Vec::new());
        let sound = all(lines.into_iter().map(|line| {
            let (name, values) = match &line.kind {
                StatementKind::Setting { name, sign: SettingSign::Colon, values } => (name, values),
                StatementKind::Broken { .. } => return Err(Reported),
                _ => return self.fail(Diagnostic::error(line.span, "a setting is written `name: value`")),
            };
            if !known.contains(&&*name.text) {
                let help = did_you_mean(&name.text, known.iter().copied())
                    .unwrap_or_else(|| format!("it knows {}", quoted_list(known, "and")));
                return self
                    .fail(Diagnostic::error(name.span, format!("{owner} has no setting `{}`", name.text)).help(help));
            } else if let Some((earlier, _)) = settings.get(&name.text) {
                let error = Diagnostic::error(name.span, format!("`{}` is given twice", name.text));
                return self.fail(error.also(earlier.span, "first here"));
            }
            settings.0.push((name, values));
            Ok(())
        }));
        (settings, sound.map(drop))
    }

    /// Reads a setting that has one value, if it is there.
    pub(super) fn setting<T>(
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

    pub(super) fn duration(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Id<Distribution>> {
        let value = self.value(written, context)?;
        let id = self.as_distribution_of(&value, Dimension::TIME, written.span, context)?;
        let mut expressions = Vec::new();
        self.model.expressions_of(id, &mut expressions);
        if self.model.distributions[id].uses.varies() {
            all(expressions.into_iter().map(|expression| self.require_steady(expression, written.span)))?;
        }
        Ok(id)
    }

    pub(super) fn share(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Placed> {
        let number = self.plain_number(written, context)?;
        self.require_steady(number.id, number.span)?;
        Ok(self.validate(number, context, quantities::probability)?.placed())
    }

    fn amount(
        &mut self,
        written: &'a Expr,
        dimension: Dimension,
        noun: &str,
        context: &Context<'a>,
    ) -> Checked<Placed> {
        let number = self.quantity(written, dimension, context)?;
        self.require_steady(number.id, number.span)?;
        Ok(self.validate(number, context, |value, span| quantities::amount(value, noun, span))?.placed())
    }

    fn interval(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Placed> {
        let number = self.quantity(written, Dimension::TIME, context)?;
        self.require_steady(number.id, number.span)?;
        Ok(self.validate(number, context, quantities::interval)?.placed())
    }

    pub(super) fn component(
        &mut self,
        key: &Key,
        span: Span,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (settings, sound) = self.settings(lines, "a component", &COMPONENT_SETTINGS);
        let [life, repair] = ["life", "repair"]
            .map(|name| self.setting(&settings, name, |checker, value| checker.duration(value, context)));
        let probability = self.setting(&settings, "probability", |checker, value| checker.share(value, context));
        let [age, dormant] = [("age", Dimension::TIME, "time"), ("dormant", Dimension::PLAIN, "speed")].map(
            |(name, dimension, noun)| {
                self.setting(&settings, name, |checker, value| checker.amount(value, dimension, noun, context))
            },
        );
        let [test_every, replace_at] = ["test_every", "replace_at"]
            .map(|name| self.setting(&settings, name, |checker, value| checker.interval(value, context)));
        let overloaded = settings.get("overloaded").map_or(Ok(Vec::new()), |(_, items)| self.speeds(items, context));
        let renewal = self.setting(&settings, "renewal", |checker, value| checker.renewal(value, context));
        let mut component = Component {
            life: life?,
            repair: repair?,
            probability: probability?,
            age: age?,
            dormant: dormant?,
            overloaded: overloaded?,
            renewal: renewal?,
            test_every: test_every?,
            replace_at: replace_at?,
            crew: None,
        };
        sound?;
        if let (Some(life), None, Some((name, _))) = (component.life, component.renewal, settings.get("life")) {
            component.renewal = self.renewal_of(life);
            if component.renewal.is_none() && component.repair.is_some() {
                self.warn_of_lost_renewal(life, name.span);
            }
        }
        if let (Some((name, _)), None) = (settings.get("test_every"), component.repair) {
            let warning = Diagnostic::warning(name.span, "these tests change nothing, since there is no `repair`");
            if !self.diagnostics.iter().any(|earlier| earlier.span() == Some(name.span)) {
                self.report(warning.help("for a repair as soon as the failure is found, add `repair: 0`"));
            }
        }
        Ok(Value::Block(self.add_block(key.to_string(), span, BlockKind::Component(Box::new(component)))))
    }

    fn speeds(&mut self, items: &'a [Item], context: &Context<'a>) -> Checked<Vec<Placed>> {
        let values = self.flattened(items, context)?;
        all(values.iter().map(|(value, span)| {
            let number = self.as_number(value, *span)?;
            self.require(number, Dimension::PLAIN)?;
            self.require_steady(number.id, *span)?;
            Ok(self.validate(number, context, |value, span| quantities::amount(value, "speed", span))?.placed())
        }))
    }

    fn renewal(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<(Kijima, Placed)> {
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
        Ok((kind, self.amount(share, Dimension::PLAIN, "share", context)?))
    }

    pub(super) fn common_cause(
        &mut self,
        key: &Key,
        span: Span,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (settings, sound) = self.settings(lines, "a common cause", &CAUSE_SETTINGS);
        let members = self.cause_members(span, lines, context);
        let per_time = Dimension::TIME.raised(-1.0);
        let rate = self.setting(&settings, "rate", |checker, value| checker.amount(value, per_time, "rate", context));
        let beta = self.setting(&settings, "beta", |checker, value| checker.share(value, context));
        let (members, rate, beta, ()) = (members?, rate?, beta?, sound?);
        let strength = match (rate, beta) {
            (Some(rate), None) => Strength::Rate(rate),
            (None, Some(beta)) => {
                Strength::Beta(beta, all(members.iter().map(|&member| self.life_of(member, beta.span)))?)
            }
            _ => return self.fail(Diagnostic::error(span, "a common cause needs either a `rate` or a `beta`")),
        };
        self.causes.push(CommonCause { name: key.to_string(), span, members, strength: Some(strength) });
        Ok(Value::Cause(self.causes.len() - 1))
    }

    fn life_of(&mut self, member: usize, beta: Span) -> Checked<Id<Distribution>> {
        let block = &self.blocks.blocks[member];
        match block.component().and_then(|component| component.life) {
            Some(life) => Ok(life),
            None => {
                let error = Diagnostic::error(
                    beta,
                    "`beta` takes a share of a rate, so each member needs an exponential `life`",
                );
                self.fail(error.also(block.span, "this has none"))
            }
        }
    }

    /// Read apart from the rest, so that a measure needs only the causes of its own parts.
    pub(super) fn cause_members(
        &mut self,
        span: Span,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Vec<usize>> {
        let (settings, sound) = self.settings(lines, "a common cause", &CAUSE_SETTINGS);
        let Some((_, items)) = settings.get("members") else {
            sound?;
            return self.fail(Diagnostic::error(span, "a common cause needs `members`"));
        };
        let mut members = Vec::new();
        let values = self.flattened(items, context)?;
        all(values.iter().map(|(value, span)| match *value {
            Value::Block(block) if members.contains(&block) => {
                self.fail(Diagnostic::error(*span, "this is a member twice"))
            }
            Value::Block(block) if self.blocks.blocks[block].component().is_some() => {
                members.push(block);
                Ok(())
            }
            _ => self.fail(self.mismatch(value, "a component", *span)),
        }))?;
        Ok(members)
    }
}
