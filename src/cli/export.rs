//! `rel export`

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use rel::{Diagnostics, Status};

use super::{ModelArguments, output};

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    model: ModelArguments,
    /// The format to write
    #[arg(long, value_enum, value_name = "FORMAT")]
    to: Target,
    /// Write to this file
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Target {
    /// A static fault tree in the Open-PSA Model Exchange Format
    OpenPsa,
}

pub fn export(arguments: &Export) -> Result<Status, Diagnostics> {
    let path = arguments.output.as_deref();
    if let Some(path) = path.filter(|path| arguments.model.could_be_at(path)) {
        return Ok(output::fail(&format!("`{}` is the name of a model, so nothing is written there", path.display())));
    }
    let model = arguments.model.load()?;
    let text = match arguments.to {
        Target::OpenPsa => model.to_open_psa()?,
    };
    output::diagnose(model.warnings());
    Ok(output::deliver(&text, path))
}
