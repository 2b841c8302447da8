//! The one place that reads from disk.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

const LARGEST_FILE_MIB: u64 = 256;

/// The text of a file, or the reason why there is none, worded to follow "cannot read `name`: ".
pub fn read_text(path: &Path) -> Result<String, String> {
    super::decode(&read_bytes(path)?).map_err(|problem| problem.to_string())
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>, String> {
    let limit = LARGEST_FILE_MIB << 20;
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes)).map_err(describe)?;
    if bytes.len() as u64 > limit {
        return Err(format!("it is larger than {LARGEST_FILE_MIB} MiB"));
    }
    Ok(bytes)
}

/// The file that `written` means inside the file at `from`. Either slash separates folders, so a model written on
/// Windows reads the same elsewhere.
pub fn resolve(from: &Path, written: &str) -> PathBuf {
    from.parent().unwrap_or(Path::new("")).join(written.replace('\\', "/"))
}

/// The same path for every way of naming one file.
pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn describe(error: std::io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => "there is no such file".to_owned(),
        ErrorKind::PermissionDenied => "permission is denied".to_owned(),
        ErrorKind::IsADirectory => "it is a folder".to_owned(),
        _ => error.to_string(),
    }
}
