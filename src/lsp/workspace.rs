//! The texts that the editor has open, and their analyses.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use lsp_server::ErrorCode;
use lsp_types::{Diagnostic, Location, PublishDiagnosticsParams, Range};
use serde_json::Value;

use super::analysis::Analysis;
use super::diagnostics;
use super::protocol::{self, Answer, Parameters, RequestError, path_of, strict_uri};
use crate::source::disk::{self, Disk, Origin};

/// The search for the models that use a name looks at no more entries of folders than this.
const MAX_ENTRIES_SEARCHED: usize = 50_000;

pub struct Workspace {
    folders: Vec<PathBuf>,
    /// By the identities of their files.
    open: BTreeMap<PathBuf, Document>,
    /// The diagnostics last published for each URI.
    published: BTreeMap<String, Vec<Diagnostic>>,
    changed: Vec<PathBuf>,
    /// Whether a document's results may have changed while its own text has not, which the editor cannot know.
    has_stale_hints: bool,
}

struct Document {
    uri: String,
    text: String,
    version: Option<i32>,
    analysis: Option<Arc<Analysis>>,
}

impl Workspace {
    /// Takes the parameters of `initialize`.
    pub fn new(parameters: &Value) -> Self {
        let folders = parameters["workspaceFolders"].as_array().into_iter().flatten().map(|folder| &folder["uri"]);
        let folders = folders.chain([&parameters["rootUri"]]).filter_map(Value::as_str).map(path_of).collect();
        Self { folders, open: BTreeMap::new(), published: BTreeMap::new(), changed: Vec::new(), has_stale_hints: false }
    }

    pub fn handle_notification(&mut self, method: &str, parameters: &Parameters) {
        self.refresh_identities();
        let (document, path) = (&parameters.text_document, self.identity_in(parameters));
        match (method, path, &parameters.content_changes.last().unwrap_or(document).text) {
            ("textDocument/didOpen" | "textDocument/didChange", Some(path), Some(text)) => {
                let (uri, text) = (document.uri.clone().unwrap_or_default(), protocol::with_same_columns(text));
                self.invalidate(&path);
                self.open.insert(path, Document { uri, text, version: document.version, analysis: None });
            }
            ("textDocument/didClose", Some(path), _) => {
                self.invalidate(&path);
                self.open.remove(&path);
            }
            // Not every editor watches files, so saving is the time to look again at data and imports.
            ("textDocument/didSave" | "workspace/didChangeWatchedFiles", ..) => {
                self.has_stale_hints |= !self.open.is_empty();
                self.open.keys().cloned().collect::<Vec<_>>().iter().for_each(|path| self.invalidate(path));
            }
            _ => {}
        }
    }

    /// The identity of the file that a message names. An open one is found even if its links have changed since.
    fn identity_in(&self, parameters: &Parameters) -> Option<PathBuf> {
        let uri = parameters.text_document.uri.as_deref()?;
        let known = self.open.iter().find(|(_, document)| document.uri == uri);
        Some(known.map_or_else(|| disk::identity(&path_of(uri)), |(path, _)| path.clone()))
    }

    /// An identity changes when a link on the way to the file is made or moved, or gets its target.
    fn refresh_identities(&mut self) {
        for (old, mut document) in std::mem::take(&mut self.open) {
            let new = disk::identity(&path_of(&document.uri));
            if new != old {
                document.analysis = None;
                self.changed.push(new.clone());
            }
            self.open.insert(new, document);
        }
    }

    fn invalidate(&mut self, path: &Path) {
        self.changed.push(path.to_owned());
        let reads_it = |analysis: &mut Arc<Analysis>| {
            analysis.sources.disk.asked().iter().any(|asked| disk::identity(asked) == path)
        };
        for (own, document) in &mut self.open {
            if let Some(analysis) = document.analysis.take_if(reads_it) {
                analysis.is_stale.store(true, Ordering::Relaxed);
                self.has_stale_hints |= own != path;
            }
        }
    }

    /// Whether the editor should ask for its hints again. It says so once for each change.
    pub fn take_stale_hints(&mut self) -> bool {
        std::mem::take(&mut self.has_stale_hints)
    }

    pub fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    fn origin(&self) -> Origin {
        let texts: HashMap<_, _> =
            self.open.iter().map(|(path, document)| (path.clone(), document.text.clone())).collect();
        Origin::Edited(Arc::new(texts))
    }

    /// Analyses what has changed, and gives the parameters of each `publishDiagnostics` that is due.
    pub fn analyse_changes(&mut self) -> Vec<PublishDiagnosticsParams> {
        let (changed, origin) = (std::mem::take(&mut self.changed), self.origin());
        for document in self.open.values_mut().filter(|document| document.analysis.is_none()) {
            document.analysis = Analysis::new(&path_of(&document.uri), origin.clone()).map(Arc::new);
        }
        let mut all: BTreeMap<String, Vec<Diagnostic>> =
            self.published.keys().map(|uri| (uri.clone(), Vec::new())).collect();
        all.extend(self.open.values().map(|document| (document.uri.clone(), Vec::new())));
        for (uri, found) in self
            .open
            .values()
            .flat_map(|document| &document.analysis)
            .flat_map(|analysis| diagnostics::of(self, analysis))
        {
            let known = all.entry(uri).or_default();
            known.extend((!known.contains(&found)).then_some(found));
        }
        let notice = |(uri, list): (&String, &Vec<Diagnostic>)| {
            let path = disk::identity(&path_of(uri));
            let version = self.open.get(&path).and_then(|document| document.version);
            (changed.contains(&path) || self.published.get(uri) != Some(list))
                .then(|| PublishDiagnosticsParams::new(strict_uri(uri), list.clone(), version))
        };
        let notices = all.iter().filter_map(notice).collect();
        self.published = all;
        notices
    }

    /// The analysis of the document that a request names.
    pub fn analysis(&self, parameters: &Parameters) -> Answer<Arc<Analysis>> {
        let found = self.identity_in(parameters).and_then(|path| self.open.get(&path)?.analysis.clone());
        found.ok_or_else(|| RequestError(ErrorCode::InvalidParams, "that document is not open".to_owned()))
    }

    /// The URI of a file, as the editor spells it if the file is open.
    pub fn uri(&self, identity: &Path) -> String {
        self.open.get(identity).map_or_else(|| protocol::uri_of(identity), |document| document.uri.clone())
    }

    pub fn location(&self, identity: &Path, range: Range) -> Location {
        Location::new(strict_uri(&self.uri(identity)), range)
    }

    /// The open files, and the others in the editor's folders that have this word in them.
    pub fn mentioning(&self, word: &str) -> Vec<Arc<Analysis>> {
        let saved = self.folders.iter().flat_map(|folder| disk::models_under(folder, MAX_ENTRIES_SEARCHED));
        let saved: std::collections::BTreeSet<PathBuf> = saved.map(|path| disk::identity(&path)).collect();
        let is_wanted = |path: &&PathBuf| {
            !self.open.contains_key(*path) && Disk::default().read_text(path).is_ok_and(|text| text.contains(word))
        };
        let others = saved.iter().filter(is_wanted).filter_map(|path| Analysis::new(path, self.origin()).map(Arc::new));
        self.open.values().filter_map(|document| document.analysis.clone()).chain(others).collect()
    }
}
