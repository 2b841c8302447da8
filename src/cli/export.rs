//! `rel export`

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::{ModelArguments, output, progress};
use crate::api::{Diagnostics, Status};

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
    /// A Markov chain in the language of PRISM and Storm
    Prism,
}

pub fn export(arguments: &Export) -> Result<Status, Diagnostics> {
    let path = arguments.output.as_deref();
    let model = progress::showing(None, || arguments.model.load())?;
    let (text, warnings) = match arguments.to {
        Target::OpenPsa => (progress::showing(None, || model.to_open_psa())?, model.open_psa_warnings()),
        Target::Prism => (progress::showing(None, || model.to_prism())?, model.warnings().clone()),
    };
    output::diagnose(&warnings);
    Ok(output::refuse_inputs(path, model.warnings()).unwrap_or_else(|| output::write(text, path)))
}
