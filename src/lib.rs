//! A text language, compiler and solver for reliability engineering.
//!
//! Load a [`Model`], run it, and read or render its [`Results`]:
//!
//! ```
//! let text = "
//!     process pump {
//!       states: working, broken
//!       down: broken
//!       working -> broken rate 1 / 900 h
//!       broken -> working rate 1 / 100 h
//!     }
//!     report uptime = availability(pump)
//! ";
//! let results = rel::Model::from_text("pump.rel", text, &rel::Options::default())?.run()?;
//!
//! let row = &results.report("uptime").unwrap().rows()[0];
//! assert!((row.value().unwrap() - 0.9).abs() <= row.error());
//! print!("{}", results.render(rel::Format::Text));
//! # Ok::<(), rel::Diagnostics>(())
//! ```
//!
//! The text of a report does not depend on the threads, the working folder or the last bits of a result, so it can be
//! pinned in a test with [insta](https://insta.rs):
//!
//! ```
//! let model = rel::Model::load("examples/pump_pair.rel", &rel::Options::default().only("first_loss"))?;
//! let text = model.run()?.render(rel::Format::Text);
//! insta::assert_snapshot!(text, @r"
//! first_loss = mttf(pumps)    [markov]
//!   86333.3 h
//! ");
//! # Ok::<(), rel::Diagnostics>(())
//! ```

mod api;
mod check;
mod cli;
mod evaluate;
mod exchange;
mod fit;
mod format;
mod ir;
mod lsp;
mod numeric;
mod report;
mod results;
mod solve;
mod source;
mod syntax;

pub use api::{
    Diagnostics, Difference, Format, Message, Model, Options, ParsedModel, Results, Status, Verification, formatted,
    import, import_with_warnings, run_task,
};
pub use results::{Entry, Expectation, Records, Report, Row, Verdict};
pub use solve::distributed::Executor;
pub use source::Severity;

/// For the `rel` command alone. It is no part of the library's promises.
#[doc(hidden)]
pub mod command {
    pub use crate::cli::main;
}
