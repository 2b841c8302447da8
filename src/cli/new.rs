//! `rel new`

use std::path::PathBuf;

use crate::Status;
use clap::Args;

use super::output;

#[derive(Args)]
pub struct New {
    /// The file to write; `.rel` is added if it has no extension
    #[arg(default_value = "model.rel")]
    file: PathBuf,
}

pub fn new(New { file }: &New) -> Status {
    let path = if file.extension().is_some() { file.clone() } else { file.with_extension("rel") };
    if path.symlink_metadata().is_ok() {
        return output::fail(&format!("`{}` exists already", path.display()));
    }
    let status = output::write(include_str!("../../examples/starter.rel"), Some(&path));
    if status == Status::Done {
        output::note(&format!("wrote `{0}`; solve it with `rel run {0}`\n", path.display()));
    }
    status
}
