//! The arguments that several subcommands share.

use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};

use super::output;
use crate::api::{Diagnostics, Model, Options, Status};

#[derive(Args)]
pub struct ModelArguments {
    /// The model
    file: PathBuf,
    #[command(flatten)]
    settings: SolverArguments,
}

#[derive(Args)]
pub struct ParameterArguments {
    /// Replace the value of a parameter; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
    /// The most values that loops, ranges and sweeps may expand into [default: 20000000]
    #[arg(long, help_heading = "Limits", value_name = "N")]
    max_values: Option<usize>,
    /// The largest size of a source or data file, in MiB [default: 256]
    #[arg(long, help_heading = "Limits", value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1024))]
    max_file_mib: Option<u32>,
}

#[derive(Args)]
pub struct SolverArguments {
    #[command(flatten)]
    parameters: ParameterArguments,
    /// Take only this report, and no expectations; may be repeated
    #[arg(long, value_name = "NAME")]
    only: Vec<String>,
    /// The relative error that numerical methods must reach [default: 1e-6]
    #[arg(long, allow_hyphen_values = true)]
    tolerance: Option<f64>,
    /// The seed of all sampling [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The number of threads, which never changes a result [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    threads: Option<u32>,
    /// The most states that a process may have [default: 20000000]
    #[arg(long, help_heading = "Limits", value_name = "N")]
    max_states: Option<usize>,
    /// The budget of one simulation [default: 1000000000]
    #[arg(long, help_heading = "Limits", value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_events: Option<u64>,
    /// The most nodes that a decision diagram may have [default: 33554432]
    #[arg(long, help_heading = "Limits", value_name = "N")]
    max_nodes: Option<usize>,
    /// The most entries that a table of an inference may have [default: 130000000]
    #[arg(long, help_heading = "Limits", value_name = "N")]
    max_entries: Option<usize>,
    /// The budget of a numerical method for one curve, roughly in minutes [default: 1]
    #[arg(long, help_heading = "Limits", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_minutes: Option<u32>,
}

/// For the subcommands that write no other.
#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

impl From<Format> for crate::api::Format {
    fn from(format: Format) -> Self {
        match format {
            Format::Text => Self::Text,
            Format::Json => Self::Json,
        }
    }
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').map(|(name, value)| (name.trim(), value.trim())).unwrap_or_default();
    if name.is_empty() || value.is_empty() {
        return Err("write a name, `=` and a value, as in \"lambda=2e-3 /h\"");
    }
    Ok((name.to_owned(), value.to_owned()))
}

impl ModelArguments {
    pub fn load(&self) -> Result<Model, Diagnostics> {
        self.settings.load(&self.file)
    }
}

impl ParameterArguments {
    pub fn options(&self) -> Options {
        let mut options = self.set.iter().fold(Options::default(), |options, (name, value)| options.set(name, value));
        options = self.max_values.into_iter().fold(options, Options::max_values);
        self.max_file_mib.into_iter().fold(options, Options::max_file_mib)
    }
}

impl SolverArguments {
    pub fn options(&self) -> Options {
        let mut options = self.only.iter().fold(self.parameters.options(), Options::only);
        options = self.tolerance.into_iter().fold(options, Options::tolerance);
        options = self.seed.into_iter().fold(options, Options::seed);
        options = self.max_states.into_iter().fold(options, Options::max_states);
        options = self.max_events.into_iter().fold(options, Options::max_events);
        options = self.max_nodes.into_iter().fold(options, Options::max_nodes);
        options = self.max_entries.into_iter().fold(options, Options::max_entries);
        options = self.max_minutes.into_iter().fold(options, Options::max_minutes);
        options.threads(self.threads.unwrap_or(0) as usize)
    }

    pub fn load(&self, file: &Path) -> Result<Model, Diagnostics> {
        Model::load(file, &self.options())
    }
}

/// A folder stands for the models in it. One with none is an error, lest a check in CI pass on nothing.
pub fn models_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Status> {
    let expanded = |path: &PathBuf| match path.is_dir().then(|| crate::source::disk::models_under(path, usize::MAX)) {
        Some(found) if found.is_empty() => {
            Err(output::fail(&format!("`{}` is a folder with no `.rel` file", path.display())))
        }
        found => Ok(found.unwrap_or_else(|| vec![path.clone()])),
    };
    paths.iter().map(expanded).collect::<Result<Vec<_>, _>>().map(|lists| lists.concat())
}
