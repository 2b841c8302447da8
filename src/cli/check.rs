//! `rel check`

use std::path::PathBuf;

use clap::Args;

use super::{SolverArguments, models_in, output, progress};
use crate::api::Status;

#[derive(Args)]
pub struct Check {
    /// The models, or folders of them
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    settings: SolverArguments,
}

pub fn check(arguments: &Check) -> Status {
    let one = |file: &PathBuf| {
        let checked =
            progress::showing(None, || arguments.settings.load(file).and_then(|model| model.check().map(|()| model)));
        output::diagnose(checked.as_ref().map_or_else(|mistakes| mistakes, crate::api::Model::warnings))
    };
    models_in(&arguments.files).map_or_else(
        |status| status,
        |files| {
            files
                .iter()
                .map(|file| output::name_if_invalid(file, one(file), files.len()))
                .fold(Status::Done, Status::max)
        },
    )
}
