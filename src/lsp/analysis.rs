//! All that is known of one file, taken as the main file of a model.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lsp_types::{Position, Range};

use super::names::Names;
use super::protocol::{Answer, Lines, RequestedPosition};
use crate::check::{self, Index, Input, Parsed};
use crate::evaluate;
use crate::ir::{Model, TimeUnit};
use crate::solve::{Progress, Settings};
use crate::source::disk::{self, Origin};
use crate::source::{Diagnostic, FileId, Sources, Span, decode_verbatim};

// The limits on solving one value while somebody is typing. A value that needs more gets no hint.
const MAX_SOLVE_TIME: Duration = Duration::from_millis(500);
const MAX_STATES: usize = 50_000;
const MAX_NODES: usize = 500_000;
const MAX_EVENTS: u64 = 5_000_000;

pub struct Analysis {
    pub sources: Sources,
    pub root: FileId,
    pub parsed: Parsed,
    pub model: Model,
    pub index: Index,
    pub names: Names,
    pub diagnostics: Vec<Diagnostic>,
    /// Set once the text, or a file that it reads, has changed.
    pub is_stale: AtomicBool,
    lines: HashMap<FileId, Lines>,
}

pub fn editor_settings(time_unit: &TimeUnit) -> Settings {
    let progress = Arc::new(Progress::within(MAX_SOLVE_TIME));
    Settings {
        max_states: MAX_STATES,
        max_events: MAX_EVENTS,
        max_nodes: MAX_NODES,
        max_entries: 10 * MAX_NODES,
        max_minutes: 0.01,
        progress,
        ..Settings::new(time_unit.clone())
    }
}

/// The sources keep a text only with `\n`, so the file is read again for its own line ends.
fn lines_of(sources: &Sources, file: FileId) -> Lines {
    let bytes = sources.disk.read_bytes(Path::new(sources.name(file))).unwrap_or_default();
    Lines::new(sources.text(file), &decode_verbatim(&bytes).unwrap_or_default())
}

impl Analysis {
    /// Nothing if the file cannot be read.
    pub fn new(path: &Path, origin: Origin) -> Option<Self> {
        let (mut sources, mut diagnostics, mut index) = (Sources::new(origin), Vec::new(), Index::default());
        let parsed = check::read(&Input::File(path), &mut sources, &mut diagnostics)?;
        let solve_measure = |model: &Model, id| evaluate::value(model, id, &editor_settings(&model.time_unit));
        let (model, found) =
            check::check(&sources, &parsed, &[], &solve_measure, check::DEFAULT_MAX_VALUES, Some(&mut index));
        diagnostics.extend(found);
        Diagnostic::tidy(&mut diagnostics);
        let (root, names) = (sources.ids().next()?, Names::new(&parsed, &index));
        let lines = sources.ids().map(|file| (file, lines_of(&sources, file))).collect();
        Some(Self { sources, root, parsed, model, index, names, diagnostics, is_stale: AtomicBool::new(false), lines })
    }

    pub fn text(&self) -> &str {
        self.sources.text(self.root)
    }

    pub fn identity(&self, file: FileId) -> PathBuf {
        disk::identity(Path::new(self.sources.name(file)))
    }

    pub fn offset(&self, position: Option<RequestedPosition>) -> Answer<usize> {
        self.lines[&self.root].offset(self.text(), position)
    }

    /// The position of the start of the span.
    pub fn position(&self, span: Span) -> Position {
        self.lines[&span.file].position(self.sources.text(span.file), span.range().start)
    }

    pub fn range(&self, span: Span) -> Range {
        Range::new(self.position(span), self.position(span.end()))
    }
}
