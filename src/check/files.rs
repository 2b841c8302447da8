//! Gathers a model's files by following its imports, and parses them in the model's units.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::namespaces::ImportGraph;
use crate::source::wording::quoted_list;
use crate::source::{Diagnostic, FileId, Sources, Span, disk, normalise};
use crate::syntax::tree::{self, Expr, StatementKind};
use crate::syntax::{Units, parse_alone, parse_expression, parse_file};

/// The libraries that are built into the program, by their paths.
const BUILT_IN: [(&str, &str); 1] = [("std/iec61508.rel", include_str!("../../std/iec61508.rel"))];

pub fn is_built_in(path: &str) -> bool {
    BUILT_IN.iter().any(|&(name, _)| name == path)
}

pub enum Input<'a> {
    File(&'a Path),
    /// Text that stands in for the file at a path.
    Text(&'a Path, &'a str),
}

/// `--set name=value`.
pub struct Setting {
    /// The file in whose namespace the name is.
    pub file: FileId,
    pub name: Expr,
    pub value: Expr,
}

pub struct Parsed {
    pub root: tree::File,
    /// Each comes after those that it imports.
    pub imported: Vec<tree::File>,
    pub graph: ImportGraph,

    pub units: Units,
    /// Whether an import could not be read, so that an unknown name may well be declared there.
    pub lacks_import: bool,
    pub has_mistakes: bool,
}

impl Parsed {
    /// Parses the names and values of `--set`.
    pub fn settings(
        &self,
        written: &[(String, String)],
        sources: &mut Sources,
        diagnostics: &mut Vec<Diagnostic>,
    ) -> Vec<Setting> {
        let parse = |(name, value): &(String, String)| {
            self.setting(self.graph.split_name(self.root.id, name.trim()), value, sources)
                .map_err(|mistake| diagnostics.push(mistake))
                .ok()
        };
        written.iter().filter_map(parse).collect()
    }

    fn setting(&self, (file, name): (FileId, &str), value: &str, sources: &mut Sources) -> Result<Setting, Diagnostic> {
        let mut parse = |text: &str| {
            let id = sources.add(format!("--set {name}"), normalise(text));
            parse_expression(id, sources.text(id), &self.units)
        };
        // On a command line a name such as `P-101/A` needs no backticks, which a shell would run.
        let is_name = |parsed: &Expr| parsed.without_indices().0.as_name().is_some();
        let name = parse(name).ok().filter(is_name).map_or_else(|| parse(&format!("`{name}`")), Ok);
        Ok(Setting { file, name: name?, value: parse(value)? })
    }

    pub fn is_in_root(&self, span: Span) -> bool {
        span.file == self.root.id
    }

    pub fn files(&self) -> impl Iterator<Item = &tree::File> {
        self.imported.iter().chain([&self.root])
    }
}

/// Reads and parses a model. Only a main file that cannot be read gives nothing.
pub fn read(input: &Input<'_>, sources: &mut Sources, diagnostics: &mut Vec<Diagnostic>) -> Option<Parsed> {
    let (path, text) = match *input {
        Input::Text(path, text) => {
            sources.disk.note(path, Some(text.as_bytes()));
            (path, normalise(text))
        }
        Input::File(path) => {
            let unreadable = |reason| Diagnostic::unlocated(format!("cannot read `{}`: {reason}", path.display()));
            (path, sources.disk.read_text(path).map_err(|reason| diagnostics.push(unreadable(reason))).ok()?)
        }
    };
    let file = sources.add(path.display().to_string(), text);
    let (root, units) = parse_alone(file, sources.text(file), diagnostics);
    let (open, seen, files, targets) =
        (vec![sources.disk.identity(path)], FxHashMap::default(), Vec::new(), FxHashMap::default());
    let mut reader =
        ImportReader { sources, diagnostics, units: &units, open, seen, files, targets, lacks_import: false };
    reader.follow_imports(&root, path);
    let graph = ImportGraph::new(&root, &reader.files, std::mem::take(&mut reader.targets));
    let (imported, lacks_import) = (reader.files, reader.lacks_import);
    Some(Parsed { root, imported, graph, units, lacks_import, has_mistakes: !diagnostics.is_empty() })
}

struct ImportReader<'a> {
    sources: &'a mut Sources,
    diagnostics: &'a mut Vec<Diagnostic>,
    units: &'a Units,
    /// The files whose imports are being followed, outermost first.
    open: Vec<PathBuf>,
    seen: FxHashMap<PathBuf, FileId>,
    /// The file that each import names, by the place of its path.
    targets: FxHashMap<Span, FileId>,
    files: Vec<tree::File>,
    lacks_import: bool,
}

impl ImportReader<'_> {
    fn follow_imports(&mut self, file: &tree::File, path: &Path) {
        for statement in &file.statements {
            match &statement.kind {
                StatementKind::Import { path: written, path_span, .. } => {
                    let target = self.import(&disk::resolve(path, written), written, *path_span);
                    self.targets.extend(target.map(|target| (*path_span, target)));
                }
                StatementKind::Broken { words } if words.first().is_some_and(|word| &**word == "import") => {
                    self.lacks_import = true
                }
                _ => {}
            }
        }
    }

    fn import(&mut self, path: &Path, written: &str, span: Span) -> Option<FileId> {
        let built_in =
            BUILT_IN.iter().find(|(name, _)| *name == written && self.sources.disk.read_bytes(path).is_err());
        let (path, identity) = match built_in {
            Some((name, _)) => (Path::new(name), PathBuf::from(name)),
            None => (path, self.sources.disk.identity(path)),
        };
        if let Some(first) = self.open.iter().position(|open| *open == identity) {
            let name = |path: &PathBuf| format!("`{}`", path.file_name().unwrap_or_default().display());
            let cycle: Vec<String> = self.open[first..].iter().chain([&identity]).map(name).collect();
            let error = Diagnostic::error(span, format!("these files import each other: {}", cycle.join(" -> ")));
            self.diagnostics.push(error.help("move what they share into a file of its own"));
            return None;
        } else if let Some(&known) = self.seen.get(&identity) {
            return Some(known);
        }
        let text = match built_in.map_or_else(|| self.sources.disk.read_text(path), |&(_, text)| Ok(text.to_owned())) {
            Ok(text) => text,
            Err(reason) => {
                self.lacks_import = true;
                let help = match written.starts_with("std/") {
                    true => {
                        format!("the built-in libraries are {}", quoted_list(BUILT_IN.map(|(name, _)| name), "and"))
                    }
                    false => "a path is relative to the file that names it".to_owned(),
                };
                self.diagnostics.push(Diagnostic::error(span, format!("cannot read `{written}`: {reason}")).help(help));
                return None;
            }
        };
        let id = self.sources.add(path.display().to_string(), text);
        let file = parse_file(id, self.sources.text(id), self.units, self.diagnostics);
        self.seen.insert(identity.clone(), id);
        self.open.push(identity);
        self.follow_imports(&file, path);
        self.open.pop();
        self.files.push(file);
        Some(id)
    }
}
