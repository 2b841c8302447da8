//! The command line. Each subcommand has a file.

mod check;
mod explain;
mod export;
mod import;
mod output;
mod progress;
mod run;
mod verify;

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum};
use rel::{Diagnostics, Model, Options, Status};

const EXIT_CODES: &str = "\
Exit codes:
  0  done
  1  an expectation failed or is undecided, or `verify` found a disagreement
  2  the model or the command line is invalid
  3  a limit was reached, or the tolerance or the precision was not met";

/// Solves reliability models written in `.rel` files.
#[derive(Parser)]
#[command(name = "rel", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve a model's reports and test its expectations
    #[command(after_help = "Example:\n  rel run plant.rel --set \"lambda=2e-3 /h\" --only uptime --format json")]
    Run(run::Run),
    /// Look for mistakes without solving
    Check(ModelArguments),
    /// Solve each report by every method that can, and compare
    Verify(verify::Verify),
    /// Say how each report would be solved, why, and how large its model is
    Explain(ModelArguments),
    /// Print a `.rel` model for fault trees in Open-PSA XML or Bayesian networks in BIF
    Import(import::Import),
    /// Write the gates and systems that the reports measure in another tool's format
    Export(export::Export),
}

#[derive(Args)]
struct ModelArguments {
    /// The model
    file: PathBuf,
    /// Replace the value of a parameter; may be repeated
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting)]
    set: Vec<(String, String)>,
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
    #[arg(long, value_name = "N")]
    max_states: Option<usize>,
    /// The budget of one simulation [default: 1000000000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    max_events: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl From<Format> for rel::Format {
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
    /// Whether writing there might destroy this model or one that it imports.
    fn could_be_at(&self, path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension == "rel") || output::is_same_file(path, &self.file)
    }

    fn load(&self) -> Result<Model, Diagnostics> {
        let mut options = self.set.iter().fold(Options::default(), |options, (name, value)| options.set(name, value));
        options = self.only.iter().fold(options, Options::only);
        options = self.tolerance.into_iter().fold(options, Options::tolerance);
        options = self.seed.into_iter().fold(options, Options::seed);
        options = self.max_states.into_iter().fold(options, Options::max_states);
        options = self.max_events.into_iter().fold(options, Options::max_events);
        Model::load(&self.file, &options.threads(self.threads.unwrap_or(0) as usize))
    }
}

pub fn main() -> Status {
    let outcome = match Arguments::parse().command {
        Command::Run(arguments) => run::run(&arguments),
        Command::Verify(arguments) => verify::verify(&arguments),
        Command::Import(arguments) => import::import(&arguments),
        Command::Export(arguments) => export::export(&arguments),
        Command::Check(arguments) => check::check(&arguments),
        Command::Explain(arguments) => explain::explain(&arguments),
    };
    outcome.unwrap_or_else(|diagnostics| output::diagnose(&diagnostics))
}
