//! `rel import`

use std::path::PathBuf;

use clap::Args;

use super::{output, progress};
use crate::api::{Diagnostics, Status};

#[derive(Args)]
pub struct Import {
    /// The files to translate
    #[arg(required = true)]
    files: Vec<PathBuf>,
    /// Write the model to this file
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
}

pub fn import(arguments: &Import) -> Result<Status, Diagnostics> {
    let path = arguments.output.as_deref();
    if path.is_some_and(|path| arguments.files.iter().any(|file| output::is_same_file(path, file))) {
        return Ok(output::fail("the model would be written over a file that it is read from"));
    }
    let (text, warnings) = progress::showing(None, || crate::api::import_with_warnings(&arguments.files))?;
    output::diagnose(&warnings);
    Ok(output::write(text, path))
}
