//! The outline of a file, and its formatting.

use serde_json::{Value, json};

use super::analysis::Analysis;
use super::names::{Kind, kind_of};
use crate::source::Span;
use crate::syntax::tree::{Statement, StatementKind};
use crate::syntax::{TokenKind, one_line, tokens};

pub fn symbols(analysis: &Analysis) -> Value {
    let code = tokens(analysis.text()).into_iter().filter(|token| token.is_code() && token.kind != TokenKind::Text);
    let code: Vec<(usize, &str)> = code.map(|token| (token.start, token.text)).collect();
    Outline { analysis, code }.of(&analysis.parsed.root.statements).into()
}

/// For an editor that shows no tree of symbols.
pub fn flattened(symbols: &Value, uri: &Value, container: &str) -> Vec<Value> {
    let with_children = |symbol: &Value| {
        let own = json!({ "name": symbol["name"], "kind": symbol["kind"], "location": { "uri": uri, "range": symbol["range"] }, "containerName": container });
        [vec![own], flattened(&symbol["children"], uri, symbol["name"].as_str().unwrap_or_default())].concat()
    };
    symbols.as_array().into_iter().flatten().flat_map(with_children).collect()
}

struct Outline<'a> {
    analysis: &'a Analysis,
    code: Vec<(usize, &'a str)>,
}

impl Outline<'_> {
    fn of(&self, statements: &[Statement]) -> Vec<Value> {
        statements.iter().flat_map(|statement| self.of_statement(statement)).collect()
    }

    fn of_statement(&self, statement: &Statement) -> Vec<Value> {
        let names: Vec<Span> = match &statement.kind {
            StatementKind::For { body, .. } => return self.of(body),
            StatementKind::States(items) => items.iter().map(|item| item.value.span).collect(),
            StatementKind::Report(report) => vec![report.name.as_ref().map_or(report.value.span, |name| name.span)],
            StatementKind::Expect(_) => vec![statement.span],
            _ => statement.declared().iter().map(|name| name.span).collect(),
        };
        // The protocol's numbers for a boolean, a constant, a variable, a class, a field, an array and a function.
        let kind = match kind_of(statement) {
            _ if matches!(statement.kind, StatementKind::Expect(_)) => 17,
            Kind::Parameter => 14,
            Kind::Value | Kind::Local => 13,
            Kind::Model => 5,
            Kind::Member => 8,
            Kind::Data => 18,
            Kind::Fit | Kind::Report => 12,
        };
        let (analysis, whole) = (self.analysis, self.whole(statement));
        let symbol = |name: Span| {
            json!({
                "name": one_line(analysis.sources.slice(name)),
                "kind": kind,
                "range": analysis.range(whole),
                "selectionRange": analysis.range(name),
                "children": self.of(statement.body()),
            })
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
pub fn formatting(analysis: &Analysis) -> Value {
    let changed = crate::format::format(analysis.root, analysis.text()).ok().filter(|text| text != analysis.text());
    let whole = analysis.range(Span::new(analysis.root, 0..analysis.text().len()));
    changed.into_iter().map(|text| json!({ "range": whole, "newText": text })).collect()
}
