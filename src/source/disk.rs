//! The one place that reads from disk.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};

use sha2::{Digest, Sha256};

use super::git::Revision;

pub const DEFAULT_MEBIBYTES: u32 = 256;
/// Offsets have 32 bits, and decoding can make a text three times as long.
pub const MAX_MEBIBYTES: u32 = 1024;

/// Where files come from, and which have been asked for.
#[derive(Debug)]
pub struct Disk {
    pub origin: Origin,
    /// The limit on the size of one file.
    pub max_mebibytes: u32,
    /// Files from memory, by their identities. They take the place of any others.
    pub given: Vec<(PathBuf, Arc<[u8]>)>,
    /// Each file that has been asked for, with the SHA-256 of its bytes if it could be read.
    asked: Mutex<Vec<(PathBuf, Option<[u8; 32]>)>>,
}

impl Clone for Disk {
    fn clone(&self) -> Self {
        Self {
            origin: self.origin.clone(),
            given: self.given.clone(),
            asked: Mutex::new(self.record().clone()),
            ..*self
        }
    }
}

#[derive(Clone, Debug, Default)]
pub enum Origin {
    #[default]
    Saved,
    Revision(Revision),
    /// The texts that an editor holds, by the identities of their files. All others are as saved.
    Edited(Arc<HashMap<PathBuf, String>>),
}

impl Default for Disk {
    fn default() -> Self {
        Self::new(Origin::Saved)
    }
}

impl Disk {
    pub fn new(origin: Origin) -> Self {
        Self { origin, max_mebibytes: DEFAULT_MEBIBYTES, given: Vec::new(), asked: Mutex::default() }
    }

    /// The text of a file, or the reason why there is none, worded to follow "cannot read `name`: ".
    pub fn read_text(&self, path: &Path) -> Result<String, String> {
        super::decode(&self.read_bytes(path)?).map_err(|problem| problem.to_string())
    }

    pub fn read_bytes(&self, path: &Path) -> Result<Vec<u8>, String> {
        let bytes = self.bytes_of(path);
        self.note(path, bytes.as_deref().ok());
        bytes
    }

    /// Records what was read for a file.
    pub fn note(&self, path: &Path, bytes: Option<&[u8]>) {
        let digest = bytes.map(|bytes| Sha256::digest(bytes).into());
        self.record().push((path.to_owned(), digest));
    }

    fn record(&self) -> MutexGuard<'_, Vec<(PathBuf, Option<[u8; 32]>)>> {
        self.asked.lock().expect("no thread panics while it holds the list")
    }

    fn bytes_of(&self, path: &Path) -> Result<Vec<u8>, String> {
        let limit = u64::from(self.max_mebibytes) << 20;
        let saved = |path: &Path| read_saved(path, limit + 1);
        let bytes = match &self.origin {
            _ if let Some((_, bytes)) = self.given.iter().rfind(|own| own.0 == identity(path)) => Ok(bytes.to_vec()),
            Origin::Saved => saved(path),
            Origin::Revision(revision) => {
                revision.real_path(path).and_then(|real| revision.read(&real).unwrap_or_else(|| saved(&real)))
            }
            Origin::Edited(texts) => {
                texts.get(&identity(path)).map_or_else(|| saved(path), |text| Ok(text.clone().into_bytes()))
            }
        }?;
        match bytes.len() as u64 > limit {
            true => Err(format!("it is larger than {} MiB, the limit that `--max-file-mib` sets", self.max_mebibytes)),
            false => Ok(bytes),
        }
    }

    /// The [`identity`] of a file where the files come from, since links may have been different at a revision.
    pub fn identity(&self, path: &Path) -> PathBuf {
        match &self.origin {
            Origin::Revision(revision) => revision.real_path(path).unwrap_or_else(|_| path.to_owned()),
            Origin::Saved | Origin::Edited(_) => identity(path),
        }
    }

    /// The files that have been asked for, including those that could not be read.
    pub fn asked(&self) -> Vec<PathBuf> {
        self.record().iter().map(|(path, _)| path.clone()).collect()
    }

    /// The files that have been read, each once, with the SHA-256 of their bytes in hexadecimal.
    pub fn digests(&self) -> Vec<(PathBuf, String)> {
        let (record, mut seen) = (self.record(), HashSet::new());
        let read =
            record.iter().filter_map(|(path, digest)| Some((path, (*digest)?))).filter(|&file| seen.insert(file));
        read.map(|(path, digest)| (path.clone(), digest.map(|byte| format!("{byte:02x}")).concat())).collect()
    }
}

/// Whether the name ends in `.rel`, in either case of letters.
pub fn is_model_name(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().to_ascii_lowercase().ends_with(b".rel"))
}

/// The `.rel` files under a folder, without hidden folders and those of build tools. There may be more than this.
pub fn models_under(folder: &Path, max_entries: usize) -> Vec<PathBuf> {
    let (mut found, mut pending, mut seen) = (Vec::new(), VecDeque::from([folder.to_owned()]), 0);
    while let Some(folder) = pending.pop_front().filter(|_| seen < max_entries) {
        // A folder that cannot be read is listed itself, so that it fails and is not passed over.
        for entry in folder.read_dir().inspect_err(|_| found.push(folder.clone())).into_iter().flatten().flatten() {
            let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
            seen += 1;
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                pending.extend((!name.starts_with('.') && name != "target" && name != "node_modules").then_some(path));
            } else if is_model_name(&path) {
                found.push(path);
            }
        }
    }
    found.sort();
    found
}

fn read_saved(path: &Path, max_bytes: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(max_bytes).read_to_end(&mut bytes)).map_err(describe)?;
    Ok(bytes)
}

/// The file that `written` means inside the file at `from`. Either slash separates folders, so a model written on
/// Windows reads the same elsewhere.
pub fn resolve(from: &Path, written: &str) -> PathBuf {
    from.parent().unwrap_or(Path::new("")).join(written.replace('\\', "/"))
}

/// The same path for every way of naming one file, also before the file exists.
pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| in_real_folder(path))
}

/// The real path of as much of the file's folder as exists, and the rest as it is written.
pub fn in_real_folder(path: &Path) -> PathBuf {
    let whole = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let existing = whole
        .ancestors()
        .skip(1)
        .find_map(|folder| Some((folder.canonicalize().ok()?, whole.strip_prefix(folder).ok()?)));
    let Some((mut real, rest)) = existing else { return whole.clone() };
    for part in rest.components() {
        if part == Component::ParentDir { _ = real.pop() } else { real.push(part) }
    }
    real
}

fn describe(error: std::io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => "there is no such file".to_owned(),
        ErrorKind::PermissionDenied => "permission is denied".to_owned(),
        ErrorKind::IsADirectory => "it is a folder".to_owned(),
        _ => error.to_string(),
    }
}
