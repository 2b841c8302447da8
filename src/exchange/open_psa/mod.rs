//! Fault trees in the Open-PSA Model Exchange Format.

mod common_cause;
mod definitions;
mod deviates;
mod expressions;
mod formulas;
mod laws;
mod term;
mod translation;
mod xml;

use crate::source::{Diagnostic, FileId, Sources};

/// The format leaves the mission time to the tool. This is a year, in hours.
const DEFAULT_MISSION_TIME: f64 = 8760.0;

type Read<T> = Result<T, Diagnostic>;

/// One `.rel` model for files that may refer to each other.
pub fn import(files: &[FileId], sources: &Sources) -> Result<String, Vec<Diagnostic>> {
    let documents = super::each(files.iter().map(|&file| xml::Document::parse(file, sources.text(file))))?;
    let definitions = definitions::Definitions::collect(&documents)?;
    translation::translate(&definitions).map_err(|mistake| vec![mistake.or_at(documents[0].root().span())])
}
