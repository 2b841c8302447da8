//! Fault trees in the Open-PSA Model Exchange Format.

mod common_cause;
mod definitions;
mod deviates;
mod export;
mod expressions;
mod formulas;
mod laws;
mod term;
mod translation;
mod xml;

pub use export::{export, warnings};

use super::Converted;
use crate::source::{Diagnostic, FileId, Sources};

/// The format leaves the mission time to the tool. This is a year, in hours.
const DEFAULT_MISSION_TIME: f64 = 8760.0;
/// The attribute of the whole model in which an export keeps the time of its reports.
const MISSION_TIME_ATTRIBUTE: &str = "mission-time";

/// One `.rel` model for files that may refer to each other.
pub fn import(files: &[FileId], sources: &Sources, warnings: &mut Vec<Diagnostic>) -> Result<String, Vec<Diagnostic>> {
    let documents = super::collect_all(files.iter().map(|&file| xml::Document::parse(file, sources.text(file))))?;
    let definitions = definitions::Definitions::collect(&documents)?;
    warnings.extend(definitions.warnings());
    let stated = documents.iter().find_map(|document| document.root().attribute_named(MISSION_TIME_ATTRIBUTE));
    let mission_time = stated.map_or(Ok(DEFAULT_MISSION_TIME), xml::Element::number);
    mission_time
        .and_then(|time| translation::translate(&definitions, time))
        .map_err(|error| vec![error.or_at(documents[0].root().span())])
}
