//! `rel diff`

use std::path::{Path, PathBuf};

use crate::{Diagnostics, Model, Status};
use clap::Args;

use super::{Format, SolverArguments, output, progress};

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
}

pub fn diff(arguments: &Diff) -> Result<Status, Diagnostics> {
    let (Diff { old, file, .. }, options) = (arguments, arguments.settings.options());
    let new = progress::showing(None, || Model::load(file, &options))?;
    let old = progress::showing(None, || {
        if Path::new(old).is_file() { Model::load(old, &options) } else { Model::load_revision(old, file, &options) }
    })?;
    let difference = progress::showing(Some(&new), || new.compare_with(old))?;
    let [before, now] = difference.results().map(crate::Results::diagnostics);
    // The warnings of the old version are of no use any more.
    let limits = if before.status() == Status::Done { Status::Done } else { output::diagnose(before) };
    Ok(limits.max(output::diagnose(now)).max(output::write(difference.render(arguments.format.into()), None)))
}
