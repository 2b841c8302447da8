//! Fault trees and event trees in the Open-PSA Model Exchange Format.

mod common_cause;
mod definitions;
mod deviates;
mod event_trees;
mod export;
mod expressions;
mod formulas;
mod laws;
mod term;
mod translation;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

pub use export::{export, warnings};

use super::{Converted, xml};
use crate::source::{Diagnostic, FileId, Sources, disk};

/// The format leaves the mission time to the tool. This is a year, in hours.
const DEFAULT_MISSION_TIME: f64 = 8760.0;
/// The attribute of the whole model in which an export keeps the time of its reports.
const MISSION_TIME_ATTRIBUTE: &str = "mission-time";

/// One `.rel` model for files that may refer to each other.
pub fn import(
    given: &[FileId],
    sources: &mut Sources,
    warnings: &mut Vec<Diagnostic>,
) -> Result<String, Vec<Diagnostic>> {
    let mut seen = given.iter().map(|&file| sources.disk.identity(Path::new(sources.name(file)))).collect();
    let mut files = Vec::new();
    given
        .iter()
        .try_for_each(|&file| with_includes(file, sources, &mut seen, &mut files))
        .map_err(|error| vec![error])?;
    let documents = super::collect_all(files.iter().map(|&file| xml::Document::parse(file, sources.text(file))))?;
    let definitions = definitions::Definitions::collect(&documents)?;
    warnings.extend(definitions.warnings());
    let stated = documents.iter().find_map(|document| document.root().attribute_named(MISSION_TIME_ATTRIBUTE));
    let mission_time = stated.map_or(Ok(DEFAULT_MISSION_TIME), xml::Element::number);
    mission_time
        .and_then(|time| translation::translate(&definitions, time, warnings))
        .map_err(|error| vec![error.or_at(documents[0].root().span())])
}

/// Adds a file after those that it includes. Each is read once.
fn with_includes(
    file: FileId,
    sources: &mut Sources,
    seen: &mut BTreeSet<PathBuf>,
    files: &mut Vec<FileId>,
) -> Converted<()> {
    let mut included = Vec::new();
    if sources.text(file).contains("include") {
        let document = xml::Document::parse(file, sources.text(file))?;
        for include in document.root().children().into_iter().filter(|child| child.tag() == "include") {
            let written = include.optional("href").map_or_else(|| include.required("file"), Ok)?;
            if include.optional("xpointer").is_some() {
                return Err(include.refusal("only a whole file can be included"));
            }
            included.push((disk::resolve(Path::new(sources.name(file)), written), include.span()));
        }
    }
    for (path, span) in included {
        if seen.insert(sources.disk.identity(&path)) {
            let inner = super::read(&path, sources).map_err(|error| error.or_at(span))?;
            with_includes(inner, sources, seen, files)?;
        }
    }
    files.push(file);
    Ok(())
}
