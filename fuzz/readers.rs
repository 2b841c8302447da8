//! What the fuzz targets do with their input. A refusal is fine; a panic or a hang is a fault.

use rel::{Format, Model, Options};

/// Small limits keep a valid but huge model from looking like a hang.
fn options() -> Options {
    Options::default().threads(1).max_states(2000).max_values(50_000).max_nodes(100_000).max_entries(1_000_000)
}

/// Whatever is imported must be a model that parses.
pub fn import(bytes: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let (source, model) = (folder.path().join("source"), folder.path().join("model.rel"));
    std::fs::write(&source, bytes).unwrap();
    if let Ok(text) = rel::import(&[source]) {
        std::fs::write(&model, text).unwrap();
        rel::formatted(&model).unwrap();
        let _ = Model::load(&model, &options());
    }
}

/// Runs a model whose file `data` holds the bytes. No result may be a NaN.
pub fn run_with_data(model: &str, bytes: &[u8]) {
    match Model::from_text("model.rel", model, &options().file("data", bytes)).and_then(|model| model.run()) {
        Ok(results) => {
            let rows = results.reports().iter().flat_map(|report| report.rows());
            assert!(rows.filter_map(|row| row.value()).all(|value| !value.is_nan()));
            drop(results.render(Format::Html));
        }
        Err(refusal) => drop(refusal.to_string()),
    }
}

pub fn load(text: &str) {
    if let Err(refusal) = Model::from_text("model.rel", text, &options()) {
        drop(refusal.to_string());
    }
}
