//! `rel graph`

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::{ParameterArguments, output, progress};
use crate::api::{Diagnostics, Model, Status};

#[derive(Args)]
pub struct Graph {
    /// The model
    file: PathBuf,
    #[command(flatten)]
    parameters: ParameterArguments,
    /// Draw only this process, network, system or gate; may be repeated
    #[arg(long, value_name = "NAME")]
    only: Vec<String>,
    /// How to write the diagrams [default: svg, or dot for a file called *.dot or *.gv]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write to this file
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Svg,
    Dot,
}

pub fn graph(arguments: &Graph) -> Result<Status, Diagnostics> {
    let (model, path) = (
        progress::showing(None, || Model::load(&arguments.file, &arguments.parameters.options()))?,
        arguments.output.as_deref(),
    );
    let extension = output::extension(path);
    let extension = extension.as_deref();
    if let Some(extension @ ("png" | "pdf" | "jpg")) = extension {
        return Ok(output::fail(&format!("diagrams are written as SVG or DOT, not as `.{extension}`")));
    }
    let is_called_dot = matches!(extension, Some("dot" | "gv"));
    let is_dot = arguments.format.map_or(is_called_dot, |format| format == Format::Dot);
    let text =
        progress::showing(None, || if is_dot { model.to_dot(&arguments.only) } else { model.to_svg(&arguments.only) })?;
    output::diagnose(model.warnings());
    Ok(output::refuse_inputs(path, model.warnings()).unwrap_or_else(|| output::write(text, path)))
}
