//! The folders of the library use each other in one direction only.

use crate::support::files_in;

/// Each may use only those before it.
const LAYERS: &str = "source numeric syntax ir check solve results fit evaluate report exchange format lsp api cli";

/// What a folder must not mention although the order would allow it.
const HIDDEN: [(&str, &[&str]); 3] =
    [("pest", &["syntax"]), ("ariadne", &["report"]), ("crate::syntax::tree", &["syntax", "check", "format", "lsp"])];

/// The first name of each path that starts at `crate`, also inside a group such as `crate::{a::{b, c}, d}`.
fn folders_used(text: &str) -> Vec<&str> {
    let mut paths = Vec::new();
    for path in text.split("crate::").skip(1) {
        let mut depth = 0;
        for (position, letter) in path.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            match (depth, letter) {
                (1, '{' | ',') => paths.push(path[position + 1..].trim_start()),
                (..=0, _) => break,
                _ => {}
            }
        }
        paths.push(path);
    }
    let names =
        paths.into_iter().filter_map(|path| path.split(|next: char| !next.is_alphanumeric() && next != '_').next());
    names.filter(|name| !name.is_empty()).collect()
}

#[test]
fn every_form_of_import_is_seen() {
    let text = "use crate::evaluate;\nuse crate::{\n    ir::{fit, report},\n    solve as s,\n};\nf(crate::api::X, lsp)";
    assert_eq!(folders_used(text), ["evaluate", "ir", "solve", "api"]);
}

#[test]
fn layers_are_one_way() {
    let layers: Vec<&str> = LAYERS.split(' ').collect();
    for (position, layer) in layers.iter().enumerate() {
        for file in files_in(format!("src/{layer}"), "rs") {
            let text = std::fs::read_to_string(&file).unwrap();
            for used in folders_used(&text) {
                assert!(layers[..=position].contains(&used), "{} uses `{used}`", file.display());
            }
            for (name, _) in HIDDEN.iter().filter(|(_, homes)| !homes.contains(layer)) {
                assert!(!text.contains(&format!("{name}::")), "{} uses `{name}`", file.display());
            }
        }
    }
}
