//! All that is known of one file, taken as the main file of a model.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use serde_json::Value;

use super::names::Names;
use super::protocol::{self, Answer};
use crate::check::{self, Index, Input, Parsed};
use crate::evaluate;
use crate::ir::{Model, TimeUnit};
use crate::solve::{Progress, Settings};
use crate::source::disk::{self, Origin};
use crate::source::{Diagnostic, FileId, Sources, Span};

/// What one value may cost while somebody is typing.
const PATIENCE: Duration = Duration::from_millis(500);
const MOST_STATES: usize = 50_000;
const MOST_NODES: usize = 500_000;
const MOST_EVENTS: u64 = 5_000_000;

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
}

pub fn frugal_settings(time_unit: &TimeUnit) -> Settings {
    let progress = Arc::new(Progress::within(PATIENCE));
    Settings {
        most_states: MOST_STATES,
        most_events: MOST_EVENTS,
        most_nodes: MOST_NODES,
        most_entries: 10 * MOST_NODES,
        most_minutes: 0.01,
        progress,
        ..Settings::usual(time_unit.clone())
    }
}

impl Analysis {
    /// Nothing if the file cannot be read.
    pub fn new(path: &Path, origin: Origin) -> Option<Self> {
        let (mut sources, mut diagnostics, mut index) = (Sources::new(origin), Vec::new(), Index::default());
        let parsed = check::read(&Input::File(path), &[], &mut sources, &mut diagnostics)?;
        let oracle = |model: &Model, id| evaluate::value(model, id, &frugal_settings(&model.time_unit));
        let (model, found) = check::check(&sources, &parsed, &oracle, check::USUAL_MOST_VALUES, Some(&mut index));
        diagnostics.extend(found);
        Diagnostic::tidy(&mut diagnostics);
        let (root, names) = (sources.ids().next()?, Names::new(&parsed, &index));
        Some(Self { sources, root, parsed, model, index, names, diagnostics, is_stale: AtomicBool::new(false) })
    }

    pub fn text(&self) -> &str {
        self.sources.text(self.root)
    }

    pub fn identity(&self, file: FileId) -> PathBuf {
        disk::identity(Path::new(self.sources.name(file)))
    }

    pub fn offset(&self, position: &Value) -> Answer<usize> {
        protocol::offset(self.text(), position)
    }

    pub fn range(&self, span: Span) -> Value {
        protocol::range(&self.sources, span)
    }
}
