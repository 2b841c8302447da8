use std::path::Path;
use std::sync::Arc;

use super::Diagnostics;
use crate::source::Sources;

/// The text of a `.rel` model, with its reports, for trees in the Open-PSA Model Exchange Format or Galileo, or Bayesian
/// networks in BIF or XMLBIF. The format is detected from the content.
///
/// # Errors
/// A file that cannot be read, or a mistake in one.
pub fn import(files: &[impl AsRef<Path>]) -> Result<String, Diagnostics> {
    import_with_warnings(files).map(|(text, _)| text)
}

/// The same as [`import`], with the warnings about the files, such as that a name is defined twice.
///
/// # Errors
/// As for [`import`].
pub fn import_with_warnings(files: &[impl AsRef<Path>]) -> Result<(String, Diagnostics), Diagnostics> {
    let (mut sources, mut warnings) = (Sources::default(), Vec::new());
    let paths: Vec<&Path> = files.iter().map(AsRef::as_ref).collect();
    let text = crate::exchange::import(&paths, &mut sources, &mut warnings);
    let warnings = Diagnostics::new(warnings, &Arc::new(sources));
    match text {
        Ok(text) => Ok((text, warnings)),
        Err(mistakes) => Err(warnings.with(mistakes)),
    }
}
