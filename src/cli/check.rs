//! `rel check`

use rel::{Diagnostics, Status};

use super::{ModelArguments, output, progress};

pub fn check(arguments: &ModelArguments) -> Result<Status, Diagnostics> {
    let model = progress::showing(|| (0, 0), || arguments.load().and_then(|model| model.check().map(|()| model)))?;
    Ok(output::diagnose(model.warnings()))
}
