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

mod api;
mod check;
mod evaluate;
mod exchange;
mod ir;
mod numeric;
mod report;
mod solve;
mod source;
mod syntax;

pub use api::{Diagnostics, Format, Message, Model, Options, Results, Status, Verification, import};
pub use evaluate::results::{Expectation, Report, Row, Verdict};
pub use source::Severity;
