//! `rel explain`

use crate::api::{Diagnostics, Status};

use super::{ModelArguments, output, progress};

pub fn explain(arguments: &ModelArguments) -> Result<Status, Diagnostics> {
    let (text, diagnostics) = progress::showing(None, || arguments.load()?.explain())?;
    Ok(output::diagnose(&diagnostics).max(output::write(&text, None)))
}
