//! The folders of the library use each other in one direction only.

use crate::support::files_in;

/// Each may use only those before it.
const LAYERS: [&str; 12] =
    ["source", "numeric", "syntax", "ir", "check", "solve", "evaluate", "report", "exchange", "format", "lsp", "api"];

/// What a folder must not mention although the order would allow it.
const HIDDEN: [(&str, &[&str]); 3] =
    [("pest", &["syntax"]), ("ariadne", &["report"]), ("crate::syntax::tree", &["syntax", "check", "format", "lsp"])];

#[test]
fn layers_are_one_way() {
    for (position, layer) in LAYERS.iter().enumerate() {
        for file in files_in(format!("src/{layer}"), "rs") {
            let text = std::fs::read_to_string(&file).unwrap();
            for later in &LAYERS[position + 1..] {
                assert!(!text.contains(&format!("crate::{later}::")), "{} uses `{later}`", file.display());
            }
            for (name, _) in HIDDEN.iter().filter(|(_, homes)| !homes.contains(layer)) {
                assert!(!text.contains(&format!("{name}::")), "{} uses `{name}`", file.display());
            }
        }
    }
}
