//! What a name is: its declaration, its value and unit, and the comments on it.

use lsp_types::{Hover, HoverContents, MarkupContent, MarkupKind};

use super::analysis::Analysis;
use super::glossary;
use super::names::{Symbol, SymbolClass};
use crate::syntax::comments_on;

/// In characters. A declaration may hold a whole table, which would fill the screen.
const MAX_DECLARATION_LENGTH: usize = 400;

pub fn hover(analysis: &Analysis, offset: usize, has_markdown: bool) -> Option<Hover> {
    let found = analysis.names.at(analysis.root, offset)?;
    let paragraphs = match found.symbol {
        Some(symbol) => of_symbol(analysis, &analysis.names.symbols[symbol]),
        None if let Some(column) = analysis.index.cells.get(&found.name.span) => vec![column.clone()],
        None => glossary::entries()
            .filter(|entry| entry.word == &*found.name.text)
            .map(|entry| format!("{}\n{}", code(&entry.form), entry.meaning))
            .collect(),
    };
    let text = Some(paragraphs.join("\n\n")).filter(|text| !text.is_empty())?;
    let (kind, value) = if has_markdown {
        (MarkupKind::Markdown, text)
    } else {
        (MarkupKind::PlainText, text.replace("````rel\n", "").replace("\n````", ""))
    };
    Some(Hover {
        contents: HoverContents::Markup(MarkupContent { kind, value }),
        range: Some(analysis.range(found.name.span)),
    })
}

fn code(text: &str) -> String {
    format!("````rel\n{text}\n````")
}

fn of_symbol(analysis: &Analysis, symbol: &Symbol) -> Vec<String> {
    let declaration: String = analysis.sources.slice(symbol.statement).chars().take(MAX_DECLARATION_LENGTH).collect();
    let comments = Some(comments_on(&analysis.sources, symbol.statement))
        .filter(|text| !text.is_empty() && symbol.kind != SymbolClass::Argument);
    [Some(code(&declaration)), description(analysis, symbol).map(str::to_owned), comments]
        .into_iter()
        .flatten()
        .collect()
}

pub fn description<'a>(analysis: &'a Analysis, symbol: &Symbol) -> Option<&'a str> {
    analysis.index.descriptions.get(&symbol.name.span.start()).map(String::as_str)
}
