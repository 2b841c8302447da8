//! The tables of a model's parameters, parts and data sets.

use rustc_hash::FxHashSet;

use super::markup::{HtmlTable, classed};
use crate::check::is_built_in;
use crate::ir::inputs::Parameter;
use crate::ir::structure::{Component, Kijima};
use crate::ir::{Dimension, Distribution, DistributionKind, ExprId, Form, Id, Model, ParameterDimension, Placed};
use crate::source::wording::{count, significant};
use crate::source::{Sources, Span};
use crate::syntax::{TokenKind, comments_on, one_line, tokens};

/// Nobody reviews more parts than this on a page. The hashes of the files still cover the rest.
const MAX_PARTS: usize = 5000;
/// A computed input shows this many digits.
const DIGITS: usize = 6;

struct Inputs<'a> {
    model: &'a Model,
    sources: &'a Sources,
}

pub fn tables(model: &Model, sources: &Sources) -> String {
    let inputs = Inputs { model, sources };
    inputs.parameters() + &inputs.parts() + &inputs.data_sets()
}

/// Whether a text is one number, with or without a unit.
fn is_literal(text: &str) -> bool {
    let tokens = tokens(text);
    tokens.first().is_some_and(|first| first.kind == TokenKind::Number)
        && match &tokens[1..] {
            [] => true,
            [unit] => unit.kind != TokenKind::Number,
            [per, unit] => per.text == "/" && crate::syntax::Units::Calendar.size(unit.text).is_some(),
            _ => false,
        }
}

impl Inputs<'_> {
    fn text(&self, span: Span) -> String {
        one_line(self.sources.slice(span))
    }

    /// The value of a constant that is not written out as one number.
    fn computed(&self, id: ExprId, text: &str, dimension: Dimension) -> Option<String> {
        let (value, unit) = (self.model.constant(id).filter(|_| !is_literal(text))?.value(), &self.model.time_unit);
        let value = value / unit.size.value().powf(dimension.power());
        // A probability just below 1 must not look like 1.
        let digits = if (0.99..1.0).contains(&value) { 2 * DIGITS } else { DIGITS };
        Some(format!("{} {}", significant(value, digits), dimension.unit(&unit.name)).trim_end().to_owned())
    }

    fn number(&self, number: &Placed, dimension: Dimension) -> String {
        let text = self.text(number.span);
        self.computed(number.id, &text, dimension).unwrap_or(text)
    }

    /// A named family with its numbers put in, and anything else as it is written.
    fn law(&self, id: Id<Distribution>) -> String {
        let Distribution { kind, span, .. } = &self.model.distributions[id];
        let DistributionKind::Family { form, arguments, .. } = kind else { return self.text(*span) };
        let constants: Option<Vec<f64>> =
            arguments.iter().map(|own| Some(self.model.constant(own.id)?.value())).collect();
        let (Some(constants), signature) = (constants, form.signature()) else { return self.text(*span) };
        if *form == Form::Fixed {
            return self.number(&arguments[0], Dimension::TIME);
        }
        let is_default = *form == Form::Weibull && constants.last().copied() == signature.default;
        let argument = |(&(name, role), number): (&(&str, ParameterDimension), &Placed)| {
            let dimension = match role {
                ParameterDimension::Same => Dimension::TIME,
                ParameterDimension::Inverse => Dimension::RATE,
                ParameterDimension::Plain => Dimension::PLAIN,
            };
            format!("{name} {}", self.number(number, dimension))
        };
        let shown = signature.parameters.iter().zip(&arguments[..arguments.len() - usize::from(is_default)]);
        format!("{}: {}", signature.family, shown.map(argument).collect::<Vec<_>>().join(", "))
    }

    fn parameters(&self) -> String {
        let mut table = HtmlTable::new(&["Parameter", "Value", "Changed", "Description"]);
        table =
            (1..4).fold(table, |table, column| table.with_class(column, if column == 1 { "figure" } else { "text" }));
        for Parameter { name, statement, is_uncertain, written, set, value } in &self.model.inputs.parameters {
            let text = self.text(set.unwrap_or(*written));
            let value = match value.and_then(|(id, dimension)| self.computed(id, &text, dimension)) {
                Some(computed) => format!("{text} = {computed}"),
                None if *is_uncertain && !is_literal(&text) => format!("~ {text}"),
                None => text,
            };
            let changed = set.map_or(String::new(), |_| format!("by --set; the file has {}", self.text(*written)));
            table.row([name, &value, &changed, &comments_on(self.sources, *statement)].map(String::as_str));
        }
        table.titled("Parameters")
    }

    fn other_settings(&self, part: &Component) -> String {
        let laws = part.distributions().filter(|(name, _)| !matches!(*name, "life" | "repair"));
        let laws = laws.map(|(name, &law)| format!("{name} {}", self.law(law)));
        let numbers = part.numbers().filter(|(name, ..)| *name != "probability").map(|(name, quantity, number)| {
            let name = match part.renewal.filter(|_| name == "renewal") {
                Some((Kijima::LastRun, _)) => "Kijima I, q",
                Some((Kijima::WholeAge, _)) => "Kijima II, q",
                None => name,
            };
            format!("{name} {}", self.number(number, quantity.dimension()))
        });
        numbers.chain(laws).collect::<Vec<_>>().join("; ")
    }

    fn parts(&self) -> String {
        let Model { inputs, blocks, labels, .. } = self.model;
        let mut table =
            HtmlTable::new(&["Part", "Label", "Life", "Repair", "Probability", "Other settings", "Description"]);
        table = [1, 2, 3, 5, 6].into_iter().fold(table, |table, column| table.with_class(column, "text"));
        // A built-in template declares parts for options that an instance may not use.
        let members: FxHashSet<usize> = blocks.iter().flat_map(|block| block.members()).copied().collect();
        let is_used =
            |place: &&usize| members.contains(place) || !is_built_in(self.sources.name(blocks[**place].span.file));
        let parts: Vec<usize> = inputs.parts.iter().filter(is_used).copied().collect();
        for block in parts.iter().take(MAX_PARTS).map(|&place| &blocks[place]) {
            let Some(part) = block.component() else { continue };
            let [life, repair] = [part.life, part.repair].map(|law| law.map_or(String::new(), |law| self.law(law)));
            let probability = part.probability.map_or(String::new(), |own| self.number(&own, Dimension::PLAIN));
            let (label, description) =
                (labels.get(&block.name).map_or("", String::as_str), comments_on(self.sources, block.span));
            table.row([&*block.name, label, &life, &repair, &probability, &self.other_settings(part), &description]);
        }
        let cut = (parts.len() > MAX_PARTS)
            .then(|| format!("These are the first {} of {} parts.", count(MAX_PARTS), count(parts.len())));
        table.titled("Parts") + &classed("remark", &cut.unwrap_or_default())
    }

    fn data_sets(&self) -> String {
        let mut table = HtmlTable::new(&["Data set", "File", "Observations", "Failures", "Description"]);
        table = table.with_class(2, "place").with_class(3, "place").with_class(4, "text");
        for set in &self.model.inputs.data_sets {
            let name =
                set.name.clone().unwrap_or_else(|| format!("loaded on line {}", self.sources.position(set.span).line));
            let [observations, failures] =
                [Some(set.observations), set.failures].map(|own| own.map_or(String::new(), |own| significant(own, 12)));
            table.row([
                &*name,
                set.file.as_deref().unwrap_or("in the model"),
                &observations,
                &failures,
                &comments_on(self.sources, set.span),
            ]);
        }
        table.titled("Data sets")
    }
}
