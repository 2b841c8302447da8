//! Going to a declaration, finding its uses, and renaming it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lsp_server::ErrorCode;
use lsp_types::{Location, PrepareRenameResponse, Range, TextEdit, WorkspaceEdit};
use unicode_normalization::UnicodeNormalization;

use super::analysis::Analysis;
use super::glossary;
use super::names::{Symbol, SymbolClass};
use super::protocol::{Answer, RequestError, strict_uri};
use super::workspace::Workspace;
use crate::check::is_built_in;
use crate::ir::Clock;
use crate::source::{LINE_ENDS, Span, disk};
use crate::syntax::tree::StatementKind;
use crate::syntax::written_name;

/// With the clocks and the units, the names that a declaration would hide, or be hidden by.
const BUILT_IN: [&str; 4] = ["leak", "pi", "source", "sink"];

fn symbol_at(analysis: &Analysis, offset: usize) -> Option<&Symbol> {
    Some(&analysis.names.symbols[analysis.names.at(analysis.root, offset)?.symbol?])
}

/// A built-in library has no file that an editor could open or change.
fn has_file(analysis: &Analysis, span: Span) -> bool {
    !is_built_in(analysis.sources.name(span.file))
}

/// A key for a span that is the same in every analysis that reads the file.
fn place(analysis: &Analysis, span: Span) -> (PathBuf, usize) {
    (analysis.identity(span.file), span.range().start)
}

pub fn definition(workspace: &Workspace, analysis: &Analysis, offset: usize) -> Option<Location> {
    let imported = analysis.parsed.root.statements.iter().find_map(|statement| match &statement.kind {
        StatementKind::Import { path, path_span, .. } if path_span.range().contains(&offset) => Some(path),
        _ => None,
    });
    let (file, span) = match imported {
        Some(path) => {
            let own = Path::new(analysis.sources.name(analysis.root));
            (disk::identity(&disk::resolve(own, path)), Span::new(analysis.root, 0..0))
        }
        None => {
            let symbol = symbol_at(analysis, offset).filter(|symbol| has_file(analysis, symbol.name.span))?;
            (analysis.identity(symbol.name.span.file), symbol.name.span)
        }
    };
    Some(workspace.location(&file, analysis.range(span)))
}

/// Every use of a symbol in the workspace, by its place, with its range and whether it declares the symbol.
#[derive(Default)]
struct Uses {
    found: BTreeMap<(PathBuf, usize), (Range, bool)>,
    models: Vec<Arc<Analysis>>,
}

fn uses(workspace: &Workspace, analysis: &Analysis, symbol: &Symbol) -> Uses {
    let (wanted, mut uses) = (place(analysis, symbol.name.span), Uses::default());
    for other in workspace.mentioning(&symbol.name.text) {
        let is_it = |own: &Symbol| own.name.text == symbol.name.text && place(&other, own.name.span) == wanted;
        let Some(own) = other.names.symbols.iter().position(is_it) else { continue };
        for found in other
            .names
            .occurrences
            .iter()
            .filter(|found| found.symbol == Some(own) && has_file(&other, found.name.span))
        {
            uses.found.insert(place(&other, found.name.span), (other.range(found.name.span), found.is_declaration));
        }
        uses.models.push(other);
    }
    uses
}

pub fn references(workspace: &Workspace, analysis: &Analysis, offset: usize, with_declarations: bool) -> Vec<Location> {
    let found = symbol_at(analysis, offset).map(|symbol| uses(workspace, analysis, symbol)).unwrap_or_default().found;
    let wanted = found.into_iter().filter(|(_, (_, is_declaration))| with_declarations || !is_declaration);
    wanted.map(|((file, _), (range, _))| workspace.location(&file, range)).collect()
}

pub fn renamable(analysis: &Analysis, offset: usize) -> Option<PrepareRenameResponse> {
    let found = analysis.names.at(analysis.root, offset).filter(|found| found.symbol.is_some())?;
    let (range, placeholder) = (analysis.range(found.name.span), found.name.text.to_string());
    Some(PrepareRenameResponse::RangeWithPlaceholder { range, placeholder })
}

/// The places of the owners of a symbol, outermost first.
fn owners(analysis: &Analysis, symbol: &Symbol) -> Vec<(PathBuf, usize)> {
    let symbols = &analysis.names.symbols;
    let around = std::iter::successors(symbol.owner, |&owner| symbols[owner].owner);
    let places = around
        .filter(|&owner| !symbols[owner].name.text.is_empty())
        .map(|owner| place(analysis, symbols[owner].name.span));
    places.collect::<Vec<_>>().into_iter().rev().collect()
}

pub fn rename(workspace: &Workspace, analysis: &Analysis, offset: usize, wanted: &str) -> Answer<WorkspaceEdit> {
    let refusal = |message: String| RequestError(ErrorCode::RequestFailed, message);
    let symbol = symbol_at(analysis, offset)
        .filter(|symbol| has_file(analysis, symbol.name.span))
        .ok_or_else(|| refusal("only what a model declares can be renamed".to_owned()))?;
    let (name, Uses { found, models }) =
        (wanted.trim().trim_matches('`').nfc().collect::<String>(), uses(workspace, analysis, symbol));
    // Two processes may well have states of one name, and reports have a scope of their own.
    let collides = |model: &Arc<Analysis>, other: &Symbol| {
        let (first, second) = (owners(model, other), owners(analysis, symbol));
        let are_apart = first.iter().zip(&second).any(|(first, second)| first != second);
        *other.name.text == name
            && !are_apart
            && (other.kind == SymbolClass::Report) == (symbol.kind == SymbolClass::Report)
    };
    let is_called = matches!(symbol.kind, SymbolClass::Function | SymbolClass::Template);
    let is_taken = |model: &Arc<Analysis>| {
        model.names.symbols.iter().any(|other| collides(model, other))
            || model.names.outcomes().any(|outcome| outcome == name)
            || is_called && glossary::group("function").any(|entry| entry.word == name)
    };
    if name.is_empty() || name.contains('`') || name.contains(LINE_ENDS) {
        return Err(refusal(format!("`{wanted}` cannot be a name")));
    } else if *symbol.name.text != name
        && (BUILT_IN.contains(&&*name)
            || Clock::ALL.iter().any(|clock| clock.name() == name)
            || analysis.parsed.units.words().contains(&&*name)
            || models.iter().any(is_taken))
    {
        return Err(refusal(format!("`{name}` has a meaning already")));
    } else if models.iter().any(|model| model.parsed.has_mistakes) {
        return Err(refusal("mend the syntax first, or some uses may be missed".to_owned()));
    }
    let mut changes: BTreeMap<String, Vec<TextEdit>> = BTreeMap::new();
    for ((file, _), (range, _)) in found {
        changes.entry(workspace.uri(&file)).or_default().push(TextEdit::new(range, written_name(&name)));
    }
    Ok(WorkspaceEdit::new(changes.into_iter().map(|(uri, edits)| (strict_uri(&uri), edits)).collect()))
}
