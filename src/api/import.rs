use std::path::Path;
use std::sync::Arc;

use super::Diagnostics;
use crate::source::Sources;

/// The text of a `.rel` model, with its reports, for fault trees in the Open-PSA Model Exchange Format or Bayesian
/// networks in BIF. The format is told from the text.
///
/// # Errors
/// A file that cannot be read, or a mistake in one.
pub fn import(files: &[impl AsRef<Path>]) -> Result<String, Diagnostics> {
    let mut sources = Sources::default();
    let paths: Vec<&Path> = files.iter().map(AsRef::as_ref).collect();
    crate::exchange::import(&paths, &mut sources).map_err(|mistakes| Diagnostics::new(mistakes, &Arc::new(sources)))
}
