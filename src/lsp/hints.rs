//! The results of cheap reports, shown at the ends of their lines.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};

use crossbeam_channel::{Sender, unbounded};
use lsp_server::{ErrorCode, Message, RequestId, Response};
use lsp_types::{InlayHint, InlayHintLabel};

use super::analysis::{Analysis, editor_settings};
use super::protocol::RequestedRange;
use crate::evaluate::{self, Selection};
use crate::ir::Sweep;
use crate::report::grid;
use crate::source::{Severity, Span};
use crate::syntax::STACK_SIZE;

// These limit the work for one version of a text: the rows of one statement, and the statements.
const MAX_ROWS: usize = 200;
const MAX_HINTS: usize = 200;

/// A thread that answers each request when it can, and drops those whose text has changed meanwhile.
pub struct Hints(Sender<(RequestId, Arc<Analysis>, RequestedRange)>);

impl Hints {
    pub fn start(editor: Sender<Message>) -> Self {
        let (sender, requests) = unbounded::<(RequestId, Arc<Analysis>, RequestedRange)>();
        let work = move || {
            let mut last: (Weak<Analysis>, Option<Vec<(Span, String)>>) = (Weak::new(), None);
            for (id, analysis, range) in requests {
                if !last.0.ptr_eq(&Arc::downgrade(&analysis)) {
                    last = (
                        Arc::downgrade(&analysis),
                        catch_unwind(AssertUnwindSafe(|| solve(&analysis))).unwrap_or(Some(Vec::new())),
                    );
                }
                let _ = editor.send(Message::Response(match &last.1 {
                    Some(hints) => Response::new_ok(id, in_range(&analysis, hints, range)),
                    None => Response::new_err(id, ErrorCode::ContentModified as i32, "the text has changed".to_owned()),
                }));
            }
        };
        // A pool of one keeps the solvers to one core. Without a thread there are merely no hints.
        if let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_SIZE).build() {
            pool.spawn(work);
        }
        Self(sender)
    }

    pub fn ask(&self, id: RequestId, analysis: Arc<Analysis>, range: RequestedRange) {
        let _ = self.0.send((id, analysis, range));
    }
}

fn in_range(analysis: &Analysis, hints: &[(Span, String)], range: RequestedRange) -> Vec<InlayHint> {
    let wanted = analysis.offset(range.start).unwrap_or(0)..=analysis.offset(range.end).unwrap_or(usize::MAX);
    let hint = |(span, label): &(Span, String)| InlayHint {
        position: analysis.position(span.end()),
        label: InlayHintLabel::String(label.clone()),
        padding_left: Some(true),
        padding_right: None,
        kind: None,
        text_edits: None,
        tooltip: None,
        data: None,
    };
    hints.iter().filter(|(span, _)| wanted.contains(&span.range().end)).map(hint).collect()
}

fn is_small<T>(sweep: &Sweep<T>) -> bool {
    sweep.rows.len() <= MAX_ROWS
}

/// Nothing if the text changes first. A model with a mistake has no hints, since it has no results.
fn solve(analysis: &Analysis) -> Option<Vec<(Span, String)>> {
    let model = &analysis.model;
    if analysis.diagnostics.iter().any(|found| found.severity != Severity::Warning) {
        return Some(Vec::new());
    }
    let reports = model
        .reports
        .iter()
        .filter(|report| is_small(&report.sweep) && report.sweep.rows.iter().all(|row| row.value.table().is_none()));
    let reports =
        reports.map(|report| (report.statement, Selection { reports: vec![report], expectations: Vec::new() }));
    let expectations = model.expectations.iter().filter(|expectation| is_small(&expectation.sweep));
    let expectations = expectations
        .map(|expectation| (expectation.statement, Selection { reports: Vec::new(), expectations: vec![expectation] }));
    let mut items: Vec<_> = reports.chain(expectations).collect();
    items.sort_by_key(|&(statement, _)| statement);
    let mut hints = Vec::new();
    // A statement in a loop has a result for each pass, which one hint cannot show.
    for (statement, selection) in
        items.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() == 1).flatten().take(MAX_HINTS)
    {
        if analysis.is_stale.load(Ordering::Relaxed) {
            return None;
        }
        hints.extend(label(analysis, selection).map(|label| (*statement, label)));
    }
    Some(hints)
}

/// Nothing if it is not cheap.
fn label(analysis: &Analysis, selection: &Selection<'_>) -> Option<String> {
    let settings = editor_settings(&analysis.model.time_unit);
    let outcome = evaluate::run(&analysis.model, selection, &analysis.sources, &settings);
    if let Some(failure) = outcome.diagnostics.iter().find(|found| found.severity != Severity::Warning) {
        return failure.is_error().then(|| format!("error: {}", failure.message));
    }
    let verdict = || {
        outcome
            .expectations
            .first()
            .map(|found| format!("{} {}", grid::verdict_word(found.verdict), grid::witness(found, settings.tolerance)))
    };
    outcome
        .reports
        .first()
        .map(|report| format!("= {}", grid::in_brief(report, settings.tolerance)))
        .or_else(verdict)
        .map(|text| text.trim_end().to_owned())
}
