//! `rel run`

use std::path::PathBuf;

use clap::Args;
use rel::{Diagnostics, Status};

use super::{Format, ModelArguments, output, progress};

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    model: ModelArguments,
    /// How to write the results
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write the results to this file
    #[arg(long, value_name = "PATH")]
    output: Option<PathBuf>,
}

pub fn run(arguments: &Run) -> Result<Status, Diagnostics> {
    let model = progress::showing(|| (0, 0), || arguments.model.load())?;
    if let Some(path) = arguments.output.as_ref().filter(|path| arguments.model.could_be_at(path)) {
        return Ok(output::fail(&format!(
            "`{}` is the name of a model, so the results are not written there",
            path.display()
        )));
    }
    let results = progress::showing(|| model.progress(), || model.run())?;
    output::diagnose(results.diagnostics());
    if results.reports().is_empty() && results.expectations().is_empty() {
        output::note("warning: the model has no `report` or `expect`, so there is nothing to solve\n");
    }
    let text = results.render(arguments.format.into());
    Ok(output::deliver(&text, arguments.output.as_deref()).max(results.status()))
}
