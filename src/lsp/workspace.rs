//! The texts that the editor has open, and their analyses.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use lsp_server::{ErrorCode, Notification};
use serde_json::{Value, json};

use super::analysis::Analysis;
use super::diagnostics;
use super::protocol::{self, Answer, Refusal, path_of};
use crate::source::disk::{self, Disk, Origin};

/// The search for the models that use a name looks at no more entries of folders than this.
const MOST_ENTRIES_SEARCHED: usize = 50_000;

pub struct Workspace {
    folders: Vec<PathBuf>,
    /// By the identities of their files.
    open: BTreeMap<PathBuf, Document>,
    /// What each file was last told.
    published: BTreeMap<String, Vec<Value>>,
    changed: Vec<PathBuf>,
}

struct Document {
    uri: String,
    text: String,
    version: Value,
    analysis: Option<Arc<Analysis>>,
}

fn identity_in(parameters: &Value) -> Option<PathBuf> {
    Some(disk::identity(&path_of(parameters["textDocument"]["uri"].as_str()?)))
}

impl Workspace {
    /// Takes the parameters of `initialize`.
    pub fn new(parameters: &Value) -> Self {
        let folders = parameters["workspaceFolders"].as_array().into_iter().flatten().map(|folder| &folder["uri"]);
        let folders = folders.chain([&parameters["rootUri"]]).filter_map(Value::as_str).map(path_of).collect();
        Self { folders, open: BTreeMap::new(), published: BTreeMap::new(), changed: Vec::new() }
    }

    pub fn take(&mut self, Notification { method, params }: &Notification) {
        let (document, path) = (&params["textDocument"], identity_in(params));
        let last_change = params["contentChanges"].as_array().and_then(|changes| changes.last()).unwrap_or(document);
        match (method.as_str(), path, last_change["text"].as_str()) {
            ("textDocument/didOpen" | "textDocument/didChange", Some(path), Some(text)) => {
                let (uri, text) =
                    (document["uri"].as_str().unwrap_or_default().to_owned(), protocol::with_same_places(text));
                self.outdate(&path);
                self.open.insert(path, Document { uri, text, version: document["version"].clone(), analysis: None });
            }
            ("textDocument/didClose", Some(path), _) => {
                self.outdate(&path);
                self.open.remove(&path);
            }
            // Not every editor watches files, so saving is the time to look again at data and imports.
            ("textDocument/didSave" | "workspace/didChangeWatchedFiles", ..) => {
                self.open.keys().cloned().collect::<Vec<_>>().iter().for_each(|path| self.outdate(path));
            }
            _ => {}
        }
    }

    fn outdate(&mut self, path: &Path) {
        self.changed.push(path.to_owned());
        let reads_it = |analysis: &mut Arc<Analysis>| {
            analysis.sources.disk.asked().iter().any(|asked| disk::identity(asked) == path)
        };
        let outdated = self.open.values_mut().filter_map(|document| document.analysis.take_if(reads_it));
        outdated.for_each(|analysis| analysis.is_stale.store(true, Ordering::Relaxed));
    }

    pub fn has_news(&self) -> bool {
        !self.changed.is_empty()
    }

    fn origin(&self) -> Origin {
        let texts: HashMap<_, _> =
            self.open.iter().map(|(path, document)| (path.clone(), document.text.clone())).collect();
        Origin::Edited(Arc::new(texts))
    }

    /// Analyses what has changed, and gives the parameters of each `publishDiagnostics` that is due.
    pub fn news(&mut self) -> Vec<Value> {
        let (changed, origin) = (std::mem::take(&mut self.changed), self.origin());
        for document in self.open.values_mut().filter(|document| document.analysis.is_none()) {
            document.analysis = Analysis::new(&path_of(&document.uri), origin.clone()).map(Arc::new);
        }
        let mut all: BTreeMap<String, Vec<Value>> =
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
        let notice = |(uri, list): (&String, &Vec<Value>)| {
            let path = disk::identity(&path_of(uri));
            let mut notice = json!({ "uri": uri, "diagnostics": list });
            self.open.get(&path).into_iter().for_each(|document| notice["version"] = document.version.clone());
            (changed.contains(&path) || self.published.get(uri) != Some(list)).then_some(notice)
        };
        let notices = all.iter().filter_map(notice).collect();
        self.published = all;
        notices
    }

    /// That of the document which a request names.
    pub fn analysis(&self, parameters: &Value) -> Answer<Arc<Analysis>> {
        let found = identity_in(parameters).and_then(|path| self.open.get(&path)?.analysis.clone());
        found.ok_or_else(|| Refusal(ErrorCode::InvalidParams, "that document is not open".to_owned()))
    }

    /// As the editor spells it, if it is open.
    pub fn uri(&self, identity: &Path) -> String {
        self.open.get(identity).map_or_else(|| protocol::uri_of(identity), |document| document.uri.clone())
    }

    /// The open files, and the others in the editor's folders that have this word in them.
    pub fn mentioning(&self, word: &str) -> Vec<Arc<Analysis>> {
        let saved = self.folders.iter().flat_map(|folder| disk::models_under(folder, MOST_ENTRIES_SEARCHED));
        let saved: std::collections::BTreeSet<PathBuf> = saved.map(|path| disk::identity(&path)).collect();
        let is_wanted = |path: &&PathBuf| {
            !self.open.contains_key(*path) && Disk::default().read_text(path).is_ok_and(|text| text.contains(word))
        };
        let others = saved.iter().filter(is_wanted).filter_map(|path| Analysis::new(path, self.origin()).map(Arc::new));
        self.open.values().filter_map(|document| document.analysis.clone()).chain(others).collect()
    }
}
