//! Writing to the terminal and to files.

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::path::Path;

use crate::api::{Diagnostics, Status};
use crate::source::disk::is_model_name;

/// Writes to standard error. If even that fails, there is nowhere left to say so.
pub fn note(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

pub fn fail(message: &str) -> Status {
    note(&format!("error: {message}\n"));
    Status::Invalid
}

pub fn diagnose(diagnostics: &Diagnostics) -> Status {
    let is_unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
    if !diagnostics.is_empty() {
        note(&diagnostics.render(io::stderr().is_terminal() && !is_unwanted && !is_dumb));
        note("\n");
    }
    diagnostics.status()
}

/// Among several models, says which one was invalid, since a mistake in the options has no place in it.
pub fn name_if_invalid(model: &Path, status: Status, models: usize) -> Status {
    if status == Status::Invalid && models > 1 {
        fail(&format!("`{}` is invalid\n", model.display()));
    }
    status
}

/// Writes to a file, or else to standard output. A reader that has gone away, as `head` does, is no error.
pub fn write(text: impl AsRef<[u8]>, path: Option<&Path>) -> Status {
    let text = text.as_ref();
    let written = match path {
        Some(path) => write_whole(path, text),
        None => io::stdout().write_all(text).and_then(|()| io::stdout().flush()),
    };
    match written {
        Err(reason) if reason.kind() != ErrorKind::BrokenPipe => {
            let target = path.map_or("the output".to_owned(), |path| format!("`{}`", path.display()));
            fail(&format!("cannot write {target}: {}", reason.kind()))
        }
        _ => Status::Done,
    }
}

/// Fails if writing there might destroy a model, or a file that this one was read from.
pub fn refuse_inputs(path: Option<&Path>, of_model: &Diagnostics) -> Option<Status> {
    let path = path?;
    // Writing follows a link, so the name at its other end counts too.
    let is_model = is_model_name(path) || path.canonicalize().is_ok_and(|real| is_model_name(&real));
    let what = match is_model {
        true => "the name of a model",
        false => of_model.files().iter().any(|file| is_same_file(path, file)).then_some("read by the model")?,
    };
    Some(fail(&format!("`{}` is {what}, so nothing is written there", path.display())))
}

/// The extension of the file to write, in small letters.
pub fn extension(path: Option<&Path>) -> Option<String> {
    Some(path?.extension()?.to_str()?.to_ascii_lowercase())
}

pub fn is_same_file(first: &Path, second: &Path) -> bool {
    first.canonicalize().is_ok_and(|first| second.canonicalize().is_ok_and(|second| first == second))
}

/// The file is replaced only once all of the text is safely beside it, so a full disk never leaves half a file.
fn write_whole(path: &Path, text: &[u8]) -> io::Result<()> {
    let existing = path.metadata().ok();
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return std::fs::write(path, text);
    } else if existing.as_ref().is_some_and(|found| found.permissions().readonly()) {
        return Err(ErrorKind::PermissionDenied.into());
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new().make_in(folder, |name| std::fs::File::create_new(name))?;
    file.write_all(text)?;
    file.as_file().sync_data()?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    file.persist(&path).map(drop).map_err(|failure| failure.error)
}
