//! `rel check`

use rel::{Diagnostics, Status};

use super::{ModelArguments, output};

pub fn check(arguments: &ModelArguments) -> Result<Status, Diagnostics> {
    let model = arguments.load()?;
    model.check()?;
    Ok(output::diagnose(model.warnings()))
}
