//! `rel run`

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::watch::{self, Watched};
use super::{SolverArguments, models_in, output, progress};
use crate::api::{Results, Status};

#[derive(Args)]
pub struct Run {
    /// The models, or folders of them
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    settings: SolverArguments,
    /// How to write the results
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write the results to this file
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Draw curves below their tables, in text
    #[arg(long)]
    plot: bool,
    /// Run again whenever a model, an import or a data file is saved
    #[arg(long)]
    watch: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
    Markdown,
    Html,
    Junit,
}

pub fn run(arguments: &Run) -> Status {
    let format = match (arguments.format, arguments.plot) {
        (Format::Text, true) => crate::api::Format::TextWithPlots,
        (_, true) => return output::fail("`--plot` draws in text; `--format html` has its own plots"),
        (Format::Text, _) => crate::api::Format::Text,
        (Format::Json, _) => crate::api::Format::Json,
        (Format::Csv, _) => crate::api::Format::Csv,
        (Format::Markdown, _) => crate::api::Format::Markdown,
        (Format::Junit, _) => crate::api::Format::Junit,
        (Format::Html, _) => crate::api::Format::Html,
    };
    let extension = output::extension(arguments.output.as_deref());
    if let (Format::Text, Some(extension @ ("html" | "json" | "csv" | "md" | "xml"))) =
        (arguments.format, extension.as_deref())
    {
        output::note(&format!(
            "warning: this writes plain text to a `.{extension}` file; `--format` chooses another form\n"
        ));
    }
    if arguments.watch {
        watch::forever(|watched| _ = run_all(arguments, format, watched));
    }
    run_all(arguments, format, &mut Watched::default())
}

/// One invalid model does not stop the others.
fn run_all(arguments: &Run, format: crate::api::Format, watched: &mut Watched) -> Status {
    watched.add(arguments.files.clone());
    let files = match models_in(&arguments.files) {
        Ok(files) => files,
        Err(status) => return status,
    };
    let (mut status, mut found) = (Status::Done, Vec::new());
    for file in &files {
        match run_one(arguments, file, watched) {
            Ok(results) => found.push(results),
            Err(RunFailure::Invalid(own)) => status = status.max(output::name_if_invalid(file, own, files.len())),
            Err(RunFailure::WouldOverwrite(own)) => return own,
        }
    }
    let text = match &found[..] {
        [] => return status,
        [only] if files == arguments.files && files.len() == 1 => only.render(format),
        several => Results::render_all(several, format),
    };
    status = found
        .iter()
        .map(Results::status)
        .fold(status.max(output::write(text, arguments.output.as_deref())), Status::max);
    if !arguments.watch {
        // The process is about to end, which frees a large model far sooner.
        std::mem::forget(found);
    }
    status
}

enum RunFailure {
    Invalid(Status),
    WouldOverwrite(Status),
}

fn run_one(arguments: &Run, file: &Path, watched: &mut Watched) -> Result<Results, RunFailure> {
    let loaded = progress::showing(None, || arguments.settings.load(file));
    let diagnostics = loaded.as_ref().map_or_else(|mistakes| mistakes, crate::api::Model::warnings);
    watched.add(diagnostics.files());
    if let Some(status) = output::refuse_inputs(arguments.output.as_deref(), diagnostics) {
        return Err(RunFailure::WouldOverwrite(status));
    }
    let results = loaded.and_then(|model| progress::showing(Some(&model), || model.run()));
    let results = results.map_err(|mistakes| RunFailure::Invalid(output::diagnose(&mistakes)))?;
    output::diagnose(results.diagnostics());
    if results.reports().is_empty() && results.expectations().is_empty() && arguments.files == [file] {
        output::note("warning: the model has no `report` or `expect`, so there is nothing to solve\n");
    }
    Ok(results)
}
