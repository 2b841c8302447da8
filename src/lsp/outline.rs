//! The outline of a file, and its formatting.

use lsp_types::{DocumentSymbol, Location, SymbolInformation, SymbolKind, TextEdit, Uri};

use super::analysis::Analysis;
use super::names::{SymbolClass, kind_of};
use crate::source::Span;
use crate::syntax::tree::{Statement, StatementKind};
use crate::syntax::{TokenKind, one_line, tokens};

pub fn symbols(analysis: &Analysis) -> Vec<DocumentSymbol> {
    let code = tokens(analysis.text()).into_iter().filter(|token| token.is_code() && token.kind != TokenKind::Text);
    let code: Vec<(usize, &str)> = code.map(|token| (token.start, token.text)).collect();
    Outline { analysis, code }.of(&analysis.parsed.root.statements)
}

/// For an editor that shows no tree of symbols.
#[expect(deprecated, reason = "the field `deprecated` has to be given")]
pub fn flattened(symbols: Vec<DocumentSymbol>, uri: &Uri, container: &str) -> Vec<SymbolInformation> {
    let with_children = |DocumentSymbol { name, kind, range, children, .. }| {
        let children = flattened(children.unwrap_or_default(), uri, &name);
        let (location, container_name) = (Location::new(uri.clone(), range), Some(container.to_owned()));
        std::iter::once(SymbolInformation { name, kind, location, container_name, tags: None, deprecated: None })
            .chain(children)
    };
    symbols.into_iter().flat_map(with_children).collect()
}

struct Outline<'a> {
    analysis: &'a Analysis,
    code: Vec<(usize, &'a str)>,
}

impl Outline<'_> {
    fn of(&self, statements: &[Statement]) -> Vec<DocumentSymbol> {
        statements.iter().flat_map(|statement| self.of_statement(statement)).collect()
    }

    #[expect(deprecated, reason = "the field `deprecated` has to be given")]
    fn of_statement(&self, statement: &Statement) -> Vec<DocumentSymbol> {
        let names: Vec<Span> = match &statement.kind {
            StatementKind::For { body, .. } => return self.of(body),
            StatementKind::States(items) => items.iter().map(|item| item.value.span).collect(),
            StatementKind::Report(report) => vec![report.name.as_ref().map_or(report.value.span, |name| name.span)],
            StatementKind::Expect(_) => vec![statement.span],
            _ => statement.declared().iter().map(|name| name.span).collect(),
        };
        let kind = match kind_of(statement) {
            _ if matches!(statement.kind, StatementKind::Expect(_)) => SymbolKind::BOOLEAN,
            SymbolClass::Parameter => SymbolKind::CONSTANT,
            SymbolClass::Value | SymbolClass::Argument | SymbolClass::Local => SymbolKind::VARIABLE,
            SymbolClass::Model | SymbolClass::Template => SymbolKind::CLASS,
            SymbolClass::Member => SymbolKind::FIELD,
            SymbolClass::Data => SymbolKind::ARRAY,
            SymbolClass::Fit | SymbolClass::Report | SymbolClass::Function => SymbolKind::FUNCTION,
        };
        let (analysis, whole) = (self.analysis, self.whole(statement));
        let symbol = |name: Span| DocumentSymbol {
            name: one_line(analysis.sources.slice(name)),
            kind,
            range: analysis.range(whole),
            selection_range: analysis.range(name),
            children: Some(self.of(statement.body())),
            detail: None,
            tags: None,
            deprecated: None,
        };
        names.into_iter().map(symbol).collect()
    }

    /// With its block, up to the closing brace if that is there.
    fn whole(&self, statement: &Statement) -> Span {
        let Some(last) = statement.body().last().map(|last| self.whole(last)) else { return statement.span };
        match self.code.get(self.code.partition_point(|&(start, _)| start < last.range().end)) {
            Some(&(start, "}")) => statement.span.to(Span::new(last.file, start..start + 1)),
            _ => statement.span.to(last),
        }
    }
}

/// No edits for a file that does not parse, so that saving a half-typed one raises no complaint.
pub fn formatting(analysis: &Analysis) -> Vec<TextEdit> {
    let changed = crate::format::format(analysis.root, analysis.text()).ok().filter(|text| text != analysis.text());
    let whole = analysis.range(Span::new(analysis.root, 0..analysis.text().len()));
    changed.into_iter().map(|text| TextEdit::new(whole, text)).collect()
}
