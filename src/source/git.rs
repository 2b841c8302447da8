//! Files as they were at a revision, read through the `git` command.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex};

/// As many as Linux follows. More must be a loop.
const MAX_LINKS: usize = 40;

#[derive(Clone, Debug)]
pub struct Revision {
    name: String,
    root: PathBuf,
    tree: String,
    /// The trees that have been listed, by their object names.
    listings: Arc<Mutex<HashMap<String, TreeListing>>>,
}

/// The kind and the object name of each entry of a tree.
type TreeListing = HashMap<String, (ObjectKind, String)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ObjectKind {
    File,
    Link,
    Folder,
    Submodule,
}

/// What a path names at the revision.
struct Entry {
    kind: ObjectKind,
    object: String,
    /// The top of the work tree, or of the submodule, that holds the object.
    repository: PathBuf,
}

/// What git prints, or else the first line of its complaint.
fn git(folder: &Path, arguments: &[&str]) -> Result<Vec<u8>, String> {
    let mut command = Command::new("git");
    command.arg("-C").arg(folder).args(arguments);
    // Inside a hook these are set, and would make git take the folder for the top of the work tree.
    command.env_remove("GIT_DIR").env_remove("GIT_WORK_TREE");
    let output = command.output().map_err(|reason| format!("cannot run `git`: {}", reason.kind()))?;
    let complaint = || {
        String::from_utf8_lossy(&output.stderr)
            .lines()
            .next()
            .unwrap_or_default()
            .trim_start_matches("fatal: ")
            .to_owned()
    };
    if output.status.success() { Ok(output.stdout) } else { Err(complaint()) }
}

fn line(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_end_matches(['\n', '\r']).to_owned()
}

fn list(repository: &Path, tree: &str) -> Result<TreeListing, String> {
    let entry = |record: &str| {
        let (head, name) = record.split_once('\t')?;
        let kind = match head.split(' ').next()? {
            "040000" => ObjectKind::Folder,
            "120000" => ObjectKind::Link,
            "160000" => ObjectKind::Submodule,
            _ => ObjectKind::File,
        };
        Some((name.to_owned(), (kind, head.rsplit(' ').next()?.to_owned())))
    };
    let records = git(repository, &["ls-tree", "-z", tree])?;
    Ok(String::from_utf8_lossy(&records).split('\0').filter_map(entry).collect())
}

impl Revision {
    /// Finds a revision in the repository that holds a file.
    pub fn find(name: &str, file: &Path) -> Result<Self, String> {
        let real = super::disk::in_real_folder(file);
        let folder = real.ancestors().skip(1).find(|folder| folder.is_dir()).unwrap_or(Path::new("."));
        let root = git(folder, &["rev-parse", "--show-toplevel"])
            .map_err(|reason| format!("`{name}` is no file, and cannot be a revision: {reason}"))?;
        let object = |name: &str| {
            git(folder, &["rev-parse", "--verify", "--quiet", "--end-of-options", name]).map(|found| line(&found))
        };
        let tree = object(name)
            .and_then(|found| object(&format!("{found}^{{tree}}")))
            .map_err(|_| format!("`{name}` is neither a file nor a revision"))?;
        let root = PathBuf::from(line(&root));
        Ok(Self { name: name.to_owned(), root: root.canonicalize().unwrap_or(root), tree, listings: Arc::default() })
    }

    /// The path without links, which are followed as they were at the revision. Those that it does not have, such as
    /// links outside the repository, are followed as they are now.
    pub fn real_path(&self, path: &Path) -> Result<PathBuf, String> {
        let mut rest = std::path::absolute(path).map_err(|reason| reason.to_string())?;
        let (mut real, mut links) = (PathBuf::new(), 0);
        loop {
            let mut parts = rest.components();
            let Some(part) = parts.next() else { return Ok(real) };
            let mut after = parts.as_path().to_owned();
            match part {
                Component::CurDir => {}
                Component::ParentDir => _ = real.pop(),
                Component::Prefix(_) | Component::RootDir => real.push(part),
                Component::Normal(name) => {
                    real.push(name);
                    if let Some(target) = self.link_target(&mut real)? {
                        real.pop();
                        (after, links) = (target.join(after), links + 1);
                    }
                }
            }
            if links > MAX_LINKS {
                return Err(format!("its links form a loop at `{}`", self.name));
            }
            rest = after;
        }
    }

    /// Nothing if the last part of the path is no link. Where the file system ignores case, that part then gets its
    /// true spelling, which is the one that git knows.
    fn link_target(&self, path: &mut PathBuf) -> Result<Option<PathBuf>, String> {
        match self.entry(path)? {
            Some(Entry { kind: ObjectKind::Link, object, repository }) => {
                Ok(Some(line(&git(&repository, &["cat-file", "blob", &object])?).into()))
            }
            Some(_) => Ok(None),
            None if path.is_symlink() => Ok(path.read_link().ok()),
            None => {
                // A folder above it may have become a link since the revision.
                let has_links = path.ancestors().any(Path::is_symlink);
                if let Some(spelt) = path.canonicalize().ok().filter(|_| !has_links) {
                    *path = spelt;
                }
                Ok(None)
            }
        }
    }

    /// Takes a [real path](Self::real_path). Nothing for a file outside the repository, which has no revisions.
    pub fn read(&self, real: &Path) -> Option<Result<Vec<u8>, String>> {
        let read = |entry: Option<Entry>| match entry {
            Some(Entry { kind: ObjectKind::File, object, repository }) => {
                let inside = real.iter().skip(repository.iter().count()).map(|part| part.to_string_lossy());
                let path = format!("--path={}", inside.collect::<Vec<_>>().join("/"));
                // The filters give the file as a checkout would, and not a pointer to a large one.
                git(&repository, &["cat-file", "--filters", &path, &object])
            }
            _ => Err(format!("there is no such file at `{}`", self.name)),
        };
        real.starts_with(&self.root).then(|| self.entry(real).and_then(read))
    }

    /// No link is followed.
    fn entry(&self, path: &Path) -> Result<Option<Entry>, String> {
        let Ok(inside) = path.strip_prefix(&self.root) else { return Ok(None) };
        let mut listings = self.listings.lock().expect("no thread panics while it holds the listings");
        let mut entry = Entry { kind: ObjectKind::Folder, object: self.tree.clone(), repository: self.root.clone() };
        let mut folder = self.root.clone();
        for name in inside {
            let repository = match entry.kind {
                ObjectKind::Folder => entry.repository,
                ObjectKind::Submodule if folder.join(".git").exists() => folder.clone(),
                ObjectKind::Submodule => {
                    return Err(format!("at `{}` it is in a submodule that is not checked out", self.name));
                }
                ObjectKind::File | ObjectKind::Link => return Ok(None),
            };
            if !listings.contains_key(&entry.object) {
                listings.insert(entry.object.clone(), list(&repository, &entry.object)?);
            }
            let Some((kind, object)) = listings[&entry.object].get(&*name.to_string_lossy()).cloned() else {
                return Ok(None);
            };
            entry = Entry { kind, object, repository };
            folder.push(name);
        }
        Ok(Some(entry))
    }
}
