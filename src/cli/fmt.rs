//! `rel fmt`

use std::path::{Path, PathBuf};

use clap::Args;

use super::{models_in, output};
use crate::api::Status;

#[derive(Args)]
pub struct Fmt {
    /// The models, or folders of them
    #[arg(default_value = ".")]
    files: Vec<PathBuf>,
    /// Change nothing; name the files that would change, and exit with 1 if there are any
    #[arg(long)]
    check: bool,
}

pub fn fmt(arguments: &Fmt) -> Status {
    let one = |path: &Path| match crate::api::formatted(path) {
        Ok(None) => Status::Done,
        Ok(Some(_)) if arguments.check => {
            output::write(format!("{} is not formatted\n", path.display()), None).max(Status::ExpectationNotMet)
        }
        Ok(Some(bytes)) => output::write(bytes, Some(path)),
        Err(mistakes) => output::diagnose(&mistakes),
    };
    models_in(&arguments.files)
        .map_or_else(|status| status, |files| files.iter().map(|path| one(path)).fold(Status::Done, Status::max))
}
