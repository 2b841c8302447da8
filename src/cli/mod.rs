//! The command line. Each subcommand has a file.

mod arguments;
mod check;
mod diff;
mod explain;
mod export;
mod fmt;
mod graph;
mod help;
mod import;
mod new;
mod output;
mod progress;
mod run;
mod verify;
mod watch;

use clap::{CommandFactory, Parser, Subcommand};

use self::arguments::{Format, ModelArguments, ParameterArguments, SolverArguments, models_in};
use crate::api::Status;

const AFTER_HELP: &str = "\
Examples:
  rel new pumps.rel                                   write a starter model
  rel run pumps.rel                                   solve the reports, test the expectations
  rel run pumps.rel --format html --output pumps.html write a page with diagrams and curves
  rel verify pumps.rel                                check every number by a second method
  rel diff HEAD pumps.rel                             see what an edit has moved

Exit codes:
  0  done
  1  an expectation failed or is undecided, `verify` found a disagreement, or `fmt --check` or
     `diff --exit-code` a change
  2  the model or the command line is invalid
  3  a limit was reached, or the tolerance or the precision was not met";

/// Solves reliability models written in `.rel` files.
#[derive(Parser)]
#[command(name = "rel", version, after_help = AFTER_HELP, disable_help_subcommand = true)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a starter model, or any of the examples
    New(new::New),
    /// Solve a model's reports and test its expectations
    #[command(after_help = "Example:\n  rel run plant.rel --set \"lambda=2e-3 /h\" --only uptime --format json")]
    Run(run::Run),
    /// Look for mistakes without solving
    Check(check::Check),
    /// Solve each report by every method that can, and compare
    Verify(verify::Verify),
    /// Say how each report would be solved, why, and how large its model is
    Explain(ModelArguments),
    /// Lay out models in the one canonical way
    Fmt(fmt::Fmt),
    /// Show which results have moved beyond their errors, and which expectations have flipped
    #[command(after_help = "Examples:\n  rel diff HEAD plant.rel\n  rel diff old.rel new.rel")]
    Diff(diff::Diff),
    /// Draw state diagrams, networks, block diagrams and fault trees
    #[command(after_help = "Example:\n  rel graph plant.rel --only cooling --output cooling.svg")]
    Graph(graph::Graph),
    /// Print a `.rel` model for trees in Open-PSA XML or Galileo, or Bayesian networks in BIF or XMLBIF
    #[command(after_help = "Example:\n  rel import tree.xml --output tree.rel")]
    Import(import::Import),
    /// Write what the reports measure in another tool's format
    #[command(after_help = "Example:\n  rel export plant.rel --to prism --only uptime")]
    Export(export::Export),
    /// Serve an editor by the language server protocol, on standard input and output
    Lsp {
        /// Accepted because some editors pass it
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Print the script that makes a shell complete this command
    #[command(after_help = "Example:\n  source <(rel completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Explain a command or a built-in of the language
    #[command(after_help = "Examples:\n  rel help run\n  rel help weibull\n  rel help built-ins")]
    Help(help::Help),
}

/// Runs the command with these arguments, of which the first is its own name. It exits if those are invalid.
pub fn main(arguments: impl IntoIterator<Item = std::ffi::OsString>) -> Status {
    let outcome = match Arguments::parse_from(arguments).command {
        Command::New(arguments) => Ok(new::new(&arguments)),
        Command::Help(arguments) => Ok(help::help(&arguments, Arguments::command())),
        Command::Run(arguments) => Ok(run::run(&arguments)),
        Command::Check(arguments) => Ok(check::check(&arguments)),
        Command::Verify(arguments) => verify::verify(&arguments),
        Command::Explain(arguments) => explain::explain(&arguments),
        Command::Fmt(arguments) => Ok(fmt::fmt(&arguments)),
        Command::Diff(arguments) => diff::diff(&arguments),
        Command::Graph(arguments) => graph::graph(&arguments),
        Command::Import(arguments) => import::import(&arguments),
        Command::Export(arguments) => export::export(&arguments),
        // The protocol asks for 1 if the editor leaves without having shut the server down.
        Command::Lsp { .. } => Ok(if crate::lsp::serve() { Status::Done } else { Status::ExpectationNotMet }),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "rel", &mut script);
            Ok(output::write(script, None))
        }
    };
    outcome.unwrap_or_else(|diagnostics| output::diagnose(&diagnostics))
}
