//! Text values, and `unique`.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use unicode_normalization::UnicodeNormalization;

use super::Value;
use super::arguments::Call;
use crate::check::scope::Context;
use crate::check::tables::CellPlace;
use crate::check::{Checked, Checker};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Expr;

#[derive(Debug)]
pub struct Text {
    pub text: Arc<str>,
    /// Where it was written or read. A path is relative to that file.
    pub span: Span,
    pub cell: Option<CellPlace>,
}

/// What tells the items of `unique` apart.
#[derive(PartialEq, Eq, Hash)]
enum Identity {
    Text(Arc<str>),
    /// The bits of a value and of the power of its dimension.
    Number(u64, u64),
    Block(usize),
}

impl Value {
    pub fn written_text(text: &str, span: Span) -> Self {
        Self::Text(Rc::new(Text { text: text.into(), span, cell: None }))
    }
}

/// Text is compared in NFC, as names are.
fn comparable(text: &Arc<str>) -> Arc<str> {
    if text.is_ascii() { text.clone() } else { text.nfc().collect::<String>().into() }
}

/// The text without what a slip of the hand changes: its case, its spaces, the width of its letters and a final stop.
pub fn folded(text: &str) -> String {
    let letters = text.trim_end_matches(['.', ',', ';', ':']).nfkc().filter(|letter| !letter.is_whitespace());
    letters.flat_map(char::to_lowercase).collect()
}

impl<'a> Checker<'a> {
    /// One such slip in a parts list would take a part out of its group.
    fn warn_of_slip(&mut self, texts: [&str; 2], span: Span) {
        if self.usage.similar_texts.insert(span) {
            let warning =
                Diagnostic::warning(span, format!("`{}` and `{}` count as different texts", texts[0], texts[1]));
            self.report(warning.help("if they mean the same, spell them alike"));
        }
    }
    /// A number from a table also has the text of its cell.
    pub fn text_of(&self, value: &Value) -> Option<Arc<str>> {
        match value {
            Value::Text(text) => Some(comparable(&text.text)),
            Value::Number(id, _) => self.text_of_cell(*id),
            _ => None,
        }
    }

    /// The text of an expression, and where that text comes from.
    pub fn text_value(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<(String, Span)> {
        let must_be_text = || Diagnostic::error(written.span, "this must be text").help("put it in quotation marks");
        if written.as_name().is_some_and(|name| {
            self.declaration_kind(name, context).is_none() && !context.locals().any(|local| local.name == name.text)
        }) {
            return self.fail(must_be_text());
        }
        match self.value(written, context)? {
            Value::Text(text) => Ok((text.text.to_string(), text.span)),
            other => self
                .text_of(&other)
                .map(|text| (text.to_string(), written.span))
                .ok_or_else(|| self.report(must_be_text())),
        }
    }

    /// Whether two values are equal, if one is text and the other has a text too.
    pub fn same_text(&mut self, first: &Value, second: &Value, span: Span) -> Option<bool> {
        let texts = [first, second].map(|value| if let Value::Text(text) = value { Some(text) } else { None });
        texts[0].or(texts[1])?;
        let (first, second) = (self.text_of(first)?, self.text_of(second)?);
        if first != second
            && texts.iter().flatten().any(|text| text.cell.is_some())
            && folded(&first) == folded(&second)
        {
            self.warn_of_slip([&first, &second], span);
        }
        Some(first == second)
    }

    /// Keeps the first of each set of equal values.
    pub fn unique(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let items = self.unnamed_items(call)?;
        let (mut seen, mut spellings, mut kept) = (FxHashSet::default(), FxHashMap::default(), Vec::new());
        for (value, span) in self.flattened(items, context)? {
            let identity = match &value {
                Value::Text(text) => {
                    let own = comparable(&text.text);
                    let first = spellings.entry(folded(&own)).or_insert(own.clone());
                    if *first != own && text.cell.is_some() {
                        self.warn_of_slip([first, &own], call.function.span);
                    }
                    Identity::Text(own)
                }
                Value::Block(block) => Identity::Block(*block),
                _ => {
                    let number = self.as_number(&value, span)?;
                    let known = self.known_value(number, "a value of `unique`", context)?.value() + 0.0;
                    Identity::Number(known.to_bits(), if known == 0.0 { 0 } else { number.dimension.power().to_bits() })
                }
            };
            kept.extend(seen.insert(identity).then_some(value));
        }
        Ok(Value::List(kept.into()))
    }
}
