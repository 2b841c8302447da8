//! `rel verify`

use clap::Args;

use super::{Format, ModelArguments, output, progress};
use crate::api::{Diagnostics, Status};

#[derive(Args)]
pub struct Verify {
    #[command(flatten)]
    model: ModelArguments,
    /// How to write the comparison
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
}

pub fn verify(arguments: &Verify) -> Result<Status, Diagnostics> {
    let model = progress::showing(None, || arguments.model.load())?;
    let verification = progress::showing(Some(&model), || model.verify())?;
    output::diagnose(verification.diagnostics());
    Ok(output::write(verification.render(arguments.format.into()), None).max(verification.status()))
}
