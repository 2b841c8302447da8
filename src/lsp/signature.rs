//! Signature help: the arguments of the call that the cursor is in, and which of them is being typed.

use lsp_types::{Documentation, ParameterInformation, ParameterLabel, SignatureHelp, SignatureInformation};

use super::analysis::Analysis;
use super::cursor::Cursor;
use super::glossary;
use crate::syntax::{Token, TokenKind, one_line, tokens};

struct Signature {
    /// Each as it is shown, with its name first.
    arguments: Vec<String>,
    meaning: String,
}

pub fn help(analysis: &Analysis, offset: usize) -> Option<SignatureHelp> {
    let mut before = tokens(&analysis.text()[..offset]);
    before.retain(|token| token.kind != TokenKind::Comment);
    let cursor = Cursor::new(analysis, &before, offset);
    let calls = cursor.open.iter().rev().take_while(|&&place| before[place].text != "{");
    let (place, signatures) = calls.filter(|&&place| place > 0 && before[place].text == "(").find_map(|&place| {
        Some((place, signatures_at(&cursor, place))).filter(|(_, signatures)| !signatures.is_empty())
    })?;
    let (position, name) = current_argument(&before[place + 1..]);
    let active_in = |signature: &Signature| match name {
        Some(name) => signature.arguments.iter().position(|own| own.split([':', ' ']).next() == Some(name)),
        None => Some(position),
    };
    let active = signatures.iter().position(|signature| active_in(signature).is_some()).unwrap_or(0);
    let active_parameter = active_in(&signatures[active]).map(|place| place as u32);
    let signatures = signatures.into_iter().map(|signature| shown(before[place - 1].text, signature)).collect();
    Some(SignatureHelp { signatures, active_signature: Some(active as u32), active_parameter })
}

/// The forms of what is called with the bracket at a place.
fn signatures_at(cursor: &Cursor<'_>, place: usize) -> Vec<Signature> {
    let analysis = cursor.analysis;
    if let Some(callee) = cursor.symbol_before(place, true) {
        let arguments = analysis.names.arguments_of(callee).map(|own| one_line(analysis.sources.slice(own.statement)));
        let meaning = crate::syntax::comments_on(&analysis.sources, analysis.names.symbols[callee].statement);
        return vec![Signature { arguments: arguments.collect(), meaning }];
    }
    let entries = glossary::entries().filter(|entry| entry.word == cursor.before[place - 1].text);
    let forms = entries.flat_map(|entry| entry.form.split('(').skip(1).map(move |form| (form, entry.meaning)));
    let signature = |(form, meaning): (&str, &str)| Signature {
        arguments: form.split(')').take(1).flat_map(|inside| inside.split(", ")).map(str::to_owned).collect(),
        meaning: meaning.to_owned(),
    };
    forms.map(signature).collect()
}

/// The position of the last argument among the tokens of an open call, and its name if it has one.
fn current_argument<'a>(inside: &[Token<'a>]) -> (usize, Option<&'a str>) {
    let (mut depth, mut position, mut name) = (0, 0, None);
    for (place, token) in inside.iter().enumerate() {
        match token.text {
            "(" | "[" => depth += 1,
            ")" | "]" => depth -= 1,
            "," if depth == 0 => (position, name) = (position + 1, None),
            ":" if depth == 0 && place > 0 => name = Some(inside[place - 1].text),
            _ => {}
        }
    }
    (position, name)
}

fn shown(function: &str, Signature { arguments, meaning }: Signature) -> SignatureInformation {
    let length = |text: &str| text.encode_utf16().count() as u32;
    let mut start = length(function) + length("(");
    let parameter = |argument: &String| {
        let label = ParameterLabel::LabelOffsets([start, start + length(argument)]);
        start += length(argument) + length(", ");
        ParameterInformation { label, documentation: None }
    };
    SignatureInformation {
        parameters: Some(arguments.iter().map(parameter).collect()),
        label: format!("{function}({})", arguments.join(", ")),
        documentation: Some(Documentation::String(meaning)),
        active_parameter: None,
    }
}
