//! Files, positions in them, and diagnostics as plain data.

mod decode;
mod diagnostic;
pub(crate) mod disk;
mod files;
pub(crate) mod git;
mod help;
pub(crate) mod table;
pub(crate) mod wording;

pub(crate) use decode::{LINE_ENDS, decode, decode_verbatim, encode_like, normalise};
pub(crate) use diagnostic::Diagnostic;
pub use diagnostic::Severity;
pub(crate) use files::{FileId, Sources, Span};
pub(crate) use help::{Help, Suggestion};
