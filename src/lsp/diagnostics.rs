//! Diagnostics for the editor, and the fixes that their help suggests.

use lsp_types::{
    CodeAction, CodeActionKind, DiagnosticRelatedInformation, DiagnosticSeverity, TextEdit, WorkspaceEdit,
};

use super::analysis::Analysis;
use super::protocol::{Answer, Parameters, strict_uri};
use super::workspace::Workspace;
use crate::check::is_built_in;
use crate::source::{Diagnostic, Help, Span, Suggestion};
use crate::syntax::tree::StatementKind;
use crate::syntax::{TokenKind, tokens, written_name};

/// Keeps the message small for a file that is wrong throughout.
const MAX_SHOWN: usize = 500;

/// The diagnostics, each with the URI of its file. An error in an import is also shown where the file is imported.
pub fn of(workspace: &Workspace, analysis: &Analysis) -> Vec<(String, lsp_types::Diagnostic)> {
    let shown = |diagnostic: &Diagnostic| {
        // A mistake inside a built-in library is shown at the call that led to it.
        let mut labels = diagnostic.labels.iter().filter(|label| !is_built_in(analysis.sources.name(label.span.file)));
        let span = labels.next().map_or(Span::new(analysis.root, 0..0), |label| label.span);
        let related = labels.map(|label| DiagnosticRelatedInformation {
            location: workspace.location(&analysis.identity(label.span.file), analysis.range(label.span)),
            message: label.text.clone(),
        });
        let shown =
            lsp_types::Diagnostic { related_information: Some(related.collect()), ..plain(analysis, diagnostic, span) };
        (workspace.uri(&analysis.identity(span.file)), shown)
    };
    analysis.diagnostics.iter().take(MAX_SHOWN).chain(&at_import(analysis)).map(shown).collect()
}

fn plain(analysis: &Analysis, diagnostic: &Diagnostic, span: Span) -> lsp_types::Diagnostic {
    let label = diagnostic.labels.first().map(|label| label.text.clone()).filter(|text| !text.is_empty());
    let lines = [Some(diagnostic.message.clone()), label, diagnostic.help.as_ref().map(|help| format!("help: {help}"))];
    lsp_types::Diagnostic {
        range: analysis.range(span),
        severity: Some(if diagnostic.is_error() { DiagnosticSeverity::ERROR } else { DiagnosticSeverity::WARNING }),
        source: Some("rel".to_owned()),
        message: lines.into_iter().flatten().collect::<Vec<_>>().join("\n"),
        ..Default::default()
    }
}

fn at_import(analysis: &Analysis) -> Option<Diagnostic> {
    let (first, span) = analysis.diagnostics.iter().filter(|found| found.is_error()).find_map(|found| {
        Some((
            found,
            found.span().filter(|span| span.file != analysis.root && !is_built_in(analysis.sources.name(span.file)))?,
        ))
    })?;
    let imports = analysis.parsed.root.statements.iter().filter_map(|statement| match &statement.kind {
        StatementKind::Import { path, path_span, .. } => {
            Some((!analysis.sources.name(span.file).ends_with(path), *path_span))
        }
        _ => None,
    });
    Some(
        Diagnostic::error(imports.min()?.1, format!("an imported file has a mistake: {}", first.message))
            .also(span, "here"),
    )
}

/// The text to put in the place of a mistake, if the suggestion is for exactly what is written there.
fn replacement(help: &Help, written: &str) -> Option<String> {
    let Help::Suggestion(suggestion) = help else { return None };
    let is_name = matches!(tokens(written)[..], [only] if only.kind == TokenKind::Word);
    match &**suggestion {
        Suggestion::Name(name) => is_name.then(|| written_name(name)),
        Suggestion::Member { owner, name } => {
            is_name.then(|| format!("{}.{}", written_name(owner), written_name(name)))
        }
        Suggestion::Rewrite { old, new, .. } => (old == written).then(|| new.clone()),
    }
}

pub fn fixes(analysis: &Analysis, parameters: &Parameters) -> Answer<Vec<CodeAction>> {
    let (start, end) = (analysis.offset(parameters.range.start)?, analysis.offset(parameters.range.end)?);
    let fix = |diagnostic: &Diagnostic| {
        let span = diagnostic
            .span()
            .filter(|span| span.file == analysis.root && span.range().start <= end && start <= span.range().end)?;
        let text = replacement(diagnostic.help.as_ref()?, analysis.sources.slice(span))?;
        let uri = strict_uri(parameters.text_document.uri.as_ref()?);
        Some(CodeAction {
            title: format!("Write `{}`", text.trim()),
            kind: Some(CodeActionKind::QUICKFIX),
            is_preferred: Some(true),
            diagnostics: Some(vec![plain(analysis, diagnostic, span)]),
            edit: Some(WorkspaceEdit::new([(uri, vec![TextEdit::new(analysis.range(span), text)])].into())),
            ..Default::default()
        })
    };
    Ok(analysis.diagnostics.iter().filter_map(fix).collect())
}
