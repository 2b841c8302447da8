//! `rel explain`

use rel::{Diagnostics, Status};

use super::{ModelArguments, output};

pub fn explain(arguments: &ModelArguments) -> Result<Status, Diagnostics> {
    let (text, diagnostics) = arguments.load()?.explain()?;
    Ok(output::diagnose(&diagnostics).max(output::deliver(&text, None)))
}
