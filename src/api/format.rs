use std::path::Path;
use std::sync::Arc;

use super::Diagnostics;
use crate::source::{Diagnostic, Sources, decode, encode_like};

/// The bytes of a `.rel` file in the canonical layout, with its own encoding and line ends. Nothing if it has that
/// layout already.
///
/// # Errors
/// A file that cannot be read or parsed.
pub fn formatted(path: impl AsRef<Path>) -> Result<Option<Vec<u8>>, Diagnostics> {
    let (path, mut sources) = (path.as_ref(), Sources::default());
    let read = sources
        .disk
        .read_bytes(path)
        .and_then(|bytes| Ok((decode(&bytes).map_err(|problem| problem.to_string())?, bytes)));
    let found = read
        .map_err(|reason| vec![Diagnostic::unlocated(format!("cannot read `{}`: {reason}", path.display()))])
        .and_then(|(text, bytes)| {
            let file = sources.add(path.display().to_string(), text);
            let text = stacker::grow(super::STACK_SIZE, || crate::format::format(file, sources.text(file)))?;
            Ok((text != sources.text(file)).then(|| encode_like(&text, &bytes)))
        });
    found.map_err(|mistakes| Diagnostics::new(mistakes, &Arc::new(sources)))
}
