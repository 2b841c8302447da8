//! Models in other tools' formats.

mod bif;
mod network_text;

use std::path::Path;

use crate::source::{Diagnostic, Sources, disk};

/// One `.rel` model for all the files, or the first mistake of each file that has one.
pub(crate) fn import(paths: &[&Path], sources: &mut Sources) -> Result<String, Vec<Diagnostic>> {
    let (mut networks, mut mistakes) = (Vec::<bif::Network>::new(), Vec::new());
    for path in paths {
        match read(path, sources) {
            Ok(mut network) => {
                while networks.iter().any(|earlier| earlier.name == network.name) {
                    network.name.push('_');
                }
                networks.push(network);
            }
            Err(mistake) => mistakes.push(mistake),
        }
    }
    if mistakes.is_empty() { Ok(network_text::write(&networks)) } else { Err(mistakes) }
}

fn read(path: &Path, sources: &mut Sources) -> Result<bif::Network, Diagnostic> {
    let text = disk::read_text(path)
        .map_err(|reason| Diagnostic::unlocated(format!("cannot read `{}`: {reason}", path.display())))?;
    let file = sources.add(path.display().to_string(), text);
    let mut network = bif::read(file, sources.text(file))?;
    // Most published networks are called this, which tells nothing.
    if network.name.is_empty() || network.name == "unknown" {
        network.name = path.file_stem().map_or("network".to_owned(), |stem| stem.to_string_lossy().into_owned());
    }
    Ok(network)
}
