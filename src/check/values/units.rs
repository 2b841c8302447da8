//! Numbers with units, and what to say when a dimension is wrong.

use super::{Number, Value};
use crate::check::scope::Context;
use crate::check::{Checked, Checker};
use crate::ir::{Dimension, TimeUnit};
use crate::numeric::Estimate;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Help, Span, Suggestion};
use crate::syntax::Units;
use crate::syntax::tree::{self, Name, StatementKind};
use crate::syntax::{time_units, unit_meant_by};

/// Advice repeats the expression, which is no help for a longer one.
const MAX_QUOTED_LENGTH: usize = 60;

impl<'a> Checker<'a> {
    pub fn set_time_unit(&mut self) {
        let units = &self.parsed.units;
        let mut declared = time_units(&self.parsed.root);
        let first = declared.next();
        let name = first.map_or(units.base(), |name| &name.text);
        let size = self.unit_size(name).unwrap_or(Estimate::ONE);
        self.model.time_unit = TimeUnit { name: name.to_owned(), size, base: units.base().to_owned() };
        if let (Some(first), Some(second)) = (first, declared.next()) {
            self.report(
                Diagnostic::error(second.span, "the time unit is set twice")
                    .label("again here")
                    .also(first.span, "first here"),
            );
        }
        for other in self.parsed.imported.iter().flat_map(time_units) {
            if Units::declared_by(&other.text) != Units::Calendar && units.size(&other.text).is_none() {
                let message =
                    format!("this file counts in `{}`, but the model that imports it counts in `{name}`", other.text);
                self.report(
                    Diagnostic::error(other.span, message)
                        .help(format!("write `time in {}` in the main file", other.text)),
                );
            }
        }
    }

    pub fn unit_size(&self, word: &str) -> Option<Estimate> {
        self.parsed.units.size(word).map(|size| Estimate::exact(size.numerator) / Estimate::exact(size.denominator))
    }

    /// The size and the dimension of a unit of time or of rates.
    pub fn unit_named(&self, word: &str) -> Option<(Estimate, Dimension)> {
        let rate =
            || Some((Estimate::ONE / Estimate::exact(self.parsed.units.time_per_failure(word)?), Dimension::RATE));
        self.unit_size(word).map(|size| (size, Dimension::TIME)).or_else(rate)
    }

    /// The unit of `report … in unit`. One of rates fits only a report of rates.
    pub fn report_unit(&mut self, word: &Name, dimension: Option<Dimension>) -> Checked<TimeUnit> {
        let size = match self.unit_named(&word.text) {
            Some((size, own)) if own.power() == 1.0 => size,
            Some((size, _)) if dimension.is_some_and(|own| own.power() == -1.0) => Estimate::ONE / size,
            Some(_) => {
                return self.fail(Diagnostic::error(word.span, format!("only a rate can be shown in `{}`", word.text)));
            }
            None => {
                return self.fail(
                    Diagnostic::error(word.span, format!("unknown unit `{}`", word.text))
                        .maybe_help(self.unit_hint(word)),
                );
            }
        };
        Ok(TimeUnit { name: word.text.to_string(), size, ..self.model.time_unit.clone() })
    }

    pub fn literal(&mut self, number: &tree::Number, span: Span, context: &Context<'a>) -> Checked<Value> {
        let mut value = Estimate::from_decimal(&number.digits);
        let is_zero =
            !number.digits.split(['e', 'E']).next().unwrap_or_default().contains(|digit| ('1'..='9').contains(&digit));
        if !is_zero && !value.value().is_normal() {
            let error = Diagnostic::error(
                span,
                format!("this number is too {}", if value.value() > 1.0 { "large" } else { "small" }),
            );
            return self.fail(error.help("numbers reach from about 1e-307 to 1e308"));
        }
        if number.percent {
            value = value / Estimate::exact(100.0);
        }
        let mut dimension = if is_zero && !number.percent { Dimension::Any } else { Dimension::PLAIN };
        if let Some(unit) = &number.unit {
            let (size, own) = self.unit(unit, context)?;
            let power = if unit.per { -unit.power } else { unit.power };
            (value, dimension) = (value * size.pow(Estimate::exact(power)), own.raised(power));
        }
        Ok(Value::Number(self.constant(value, span), dimension))
    }

    fn unit(&mut self, unit: &tree::Unit, context: &Context<'a>) -> Checked<(Estimate, Dimension)> {
        let word = &*unit.word.text;
        if unit.per && self.is_declared_number(&unit.word, context) {
            let error = Diagnostic::error(unit.word.span, format!("`{word}` is both a unit and a declared name"));
            return self.fail(
                error.help(format!("to divide by the name, write `/ ({word})`; for the unit, rename the declaration")),
            );
        }
        match self.unit_named(word) {
            Some(unit) => Ok(unit),
            None => {
                let help = if self.is_declared_number(&unit.word, context) {
                    format!("to multiply, write `* {word}`").into()
                } else {
                    let all_units = || {
                        format!(
                            "the units are {}",
                            quoted_list(self.parsed.units.words().into_iter().take(8).chain(["FIT", "FPMH"]), "and")
                        )
                    };
                    self.unit_hint(&unit.word).unwrap_or_else(|| all_units().into())
                };
                self.fail(Diagnostic::error(unit.word.span, format!("unknown unit `{word}`")).help(help))
            }
        }
    }

    /// A state or a model called `s` cannot be divided by, so it leaves `2 /s` plain.
    fn is_declared_number(&mut self, name: &Name, context: &Context<'a>) -> bool {
        use StatementKind::{Let, Node, Param, Template, Variable};
        matches!(
            self.declaration_kind(name, context),
            Some(Param { .. } | Let { .. } | Variable { .. } | Node { .. } | Template { .. })
        ) || context.locals().any(|local| local.name == name.text)
    }

    /// Advice for a word that is, or is nearly, a unit.
    pub fn unit_hint(&self, name: &Name) -> Option<Help> {
        let word = &*name.text;
        let meant = unit_meant_by(word);
        match &self.parsed.units {
            units if units.size(word).is_some() => {
                Some(format!("a unit is read only straight after a number: write `1 {word}`").into())
            }
            Units::Calendar => meant
                .map(|unit| Suggestion::Name(unit.to_owned()).into())
                // A short word is one letter from a unit that may be a million times its size.
                .or_else(|| {
                    did_you_mean(word, Units::Calendar.words())
                        .filter(|_| word.len() > 3 || word.eq_ignore_ascii_case("fit"))
                }),
            Units::Only(only)
                if meant.is_some()
                    || Units::Calendar.time_per_failure(word).is_some()
                    || Units::Calendar.size(word).is_some() =>
            {
                Some(format!("`time in {only}` makes `{only}` the only unit of this model").into())
            }
            Units::Only(only) => did_you_mean(word, [only.as_str()]),
        }
    }

    pub fn describe_dimension(&self, dimension: Dimension) -> String {
        match dimension.power() {
            0.0 => "a plain number".to_owned(),
            1.0 => "a time".to_owned(),
            -1.0 => "a rate".to_owned(),
            _ => format!("a quantity in `{}`", dimension.unit(&self.model.time_unit.base)),
        }
    }

    pub fn require(&mut self, number: Number, wanted: Dimension) -> Checked<Number> {
        match number.dimension.unify(wanted) {
            Some(dimension) => Ok(Number { dimension, ..number }),
            None => self.fail(self.wrong_dimension(number, wanted)),
        }
    }

    pub fn wrong_dimension(&self, number: Number, wanted: Dimension) -> Diagnostic {
        self.mismatch(&number.into(), &self.describe_dimension(wanted), number.span)
            .maybe_help(self.dimension_fix(number, wanted))
    }

    pub fn dimension_fix(&self, number: Number, wanted: Dimension) -> Option<Help> {
        let (text, unit) = (self.text(number.span), &self.model.time_unit.name);
        let is_literal = |text: &str| text.parse::<f64>().is_ok() && text.ends_with(|last: char| last.is_ascii_digit());
        let is_simple = !text.contains(['+', '*', '/', '^']) && !text.contains(" - ") && !text.starts_with("if ");
        let operand = if is_simple { text.clone() } else { format!("({text})") };
        let origin = self.text(self.model.expressions[number.id].span);
        let with_unit = |text: &str| format!("`{text} {}`", wanted.unit(unit));
        let inverted = |purpose: &str| Some(Help::rewrite(purpose, &text, format!("1 / {operand}")));
        let advice = match (number.dimension.power(), wanted.power()) {
            _ if text.len() > MAX_QUOTED_LENGTH || text.starts_with('[') => return None,
            (1.0, -1.0) => return inverted(&format!("for a mean time of {text}")),
            (-1.0, 1.0) => return inverted("for the mean time at this rate"),
            (0.0, _) if is_literal(&text) => format!("add a unit, as in {}", with_unit(&text)),
            (0.0, _) if is_literal(&origin) => {
                format!("give `{text}` a unit where it is set, as in {}", with_unit(&origin))
            }
            (1.0, 0.0) => format!("divide it by a time, as in `{operand} / 1 {unit}`"),
            (found, wanted) => {
                let missing = Dimension::Power(wanted).times(Dimension::Power(-found));
                format!("a factor in `{}` is missing", missing.unit(unit))
            }
        };
        Some(advice.into())
    }

    /// The dimension that two numbers share, or an error that labels both.
    pub fn common_dimension(&mut self, left: Number, right: Number, verb: &str) -> Checked<Dimension> {
        if let Some(dimension) = left.dimension.unify(right.dimension) {
            return Ok(dimension);
        }
        let (first, second) = (self.describe_dimension(left.dimension), self.describe_dimension(right.dimension));
        let (odd, other) = if left.dimension.power() == 0.0 { (left, right) } else { (right, left) };
        let mut error = Diagnostic::error(right.span, format!("cannot {verb} {first} and {second}"));
        if left.span != right.span {
            error = error.label(format!("this is {second}")).also(left.span, format!("this is {first}"));
        }
        self.fail(error.maybe_help(self.dimension_fix(odd, other.dimension)))
    }
}
