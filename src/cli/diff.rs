//! `rel diff`

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::{SolverArguments, output, progress};
use crate::api::{Diagnostics, Model, Status};

#[derive(Args)]
pub struct Diff {
    /// A git revision of the model, such as `HEAD` or `main~2`, or another file
    #[arg(value_name = "REV|OLD")]
    old: String,
    /// The model
    file: PathBuf,
    #[command(flatten)]
    settings: SolverArguments,
    /// How to write the changes
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Exit with 1 if anything has changed
    #[arg(long)]
    exit_code: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
    Markdown,
}

pub fn diff(arguments: &Diff) -> Result<Status, Diagnostics> {
    let (Diff { old, file, .. }, options) = (arguments, arguments.settings.options());
    let new = progress::showing(None, || Model::load(file, &options))?;
    let old = progress::showing(None, || {
        if Path::new(old).is_file() { Model::load(old, &options) } else { Model::load_revision(old, file, &options) }
    })?;
    let difference = progress::showing(Some(&new), || new.compare_with(old))?;
    let [before, now] = difference.results().map(crate::api::Results::diagnostics);
    // The warnings of the old version are of no use any more.
    let limits = if before.status() == Status::Done { Status::Done } else { output::diagnose(before) };
    let format = match arguments.format {
        Format::Text => crate::api::Format::Text,
        Format::Json => crate::api::Format::Json,
        Format::Markdown => crate::api::Format::Markdown,
    };
    let changed =
        if arguments.exit_code && difference.has_changes() { Status::ExpectationNotMet } else { Status::Done };
    Ok(limits.max(changed).max(output::diagnose(now)).max(output::write(difference.render(format), None)))
}
