//! What the tests share.

use std::path::{Path, PathBuf};

use rel::{Diagnostics, Model, Options, Results, Status};

pub const UNIT: &str = "
    param lambda = 0.01 /h
    param mu = 0.1 /h
    process unit {
      states: working, broken
      down: broken
      working -> broken rate lambda
      broken -> working rate mu
    }";

pub fn try_run(text: &str, options: &Options) -> Result<Results, Diagnostics> {
    Model::from_text("test.rel", text, options)?.run()
}

#[track_caller]
pub fn run(text: &str) -> Results {
    try_run(text, &Options::default()).unwrap()
}

/// The values and errors of `report expression` after a model.
#[track_caller]
pub fn figures(model: &str, expression: &str, options: &Options) -> Vec<(f64, f64)> {
    let results = try_run(&format!("{model}\nreport {expression}"), options).unwrap();
    assert_eq!(results.status(), Status::Done, "{expression}\n{}", results.diagnostics());
    results.reports().last().unwrap().rows().iter().map(|row| (row.value().unwrap(), row.error())).collect()
}

#[track_caller]
pub fn values(model: &str, expression: &str) -> Vec<f64> {
    figures(model, expression, &Options::default()).into_iter().map(|(value, _)| value).collect()
}

/// The report meets the default tolerance, and its error covers the truth, which is itself good to 13 digits.
#[track_caller]
pub fn assert_solves(model: &str, expression: &str, truth: f64) {
    assert_solves_to(model, expression, truth, 1e-6);
}

#[track_caller]
pub fn assert_solves_to(model: &str, expression: &str, truth: f64, tolerance: f64) {
    let [(value, error)] = figures(model, expression, &Options::default().tolerance(tolerance))[..] else {
        panic!("{expression} has several rows")
    };
    let covered = value == truth || (value - truth).abs() <= error + 1e-13 * truth.abs();
    assert!(covered, "{expression} is {value:e} ± {error:e}, but should be {truth:e}");
    assert!(error <= 1.01 * tolerance * truth.abs(), "{expression} is {value:e} ± {error:e}, which is too wide");
}

/// Two reports agree within their errors, row by row.
#[track_caller]
pub fn assert_agree(model: &str, first: &str, second: &str) {
    let [these, those] = [first, second].map(|expression| figures(model, expression, &Options::default()));
    assert_eq!(these.len(), those.len());
    for ((a, a_error), (b, b_error)) in these.into_iter().zip(those) {
        let agree = a == b || (a - b).abs() <= a_error + b_error + 1e-14 * a.abs();
        assert!(agree, "{first} is {a:e} ± {a_error:e}, but {second} is {b:e} ± {b_error:e}");
    }
}

#[track_caller]
pub fn assert_refused(text: &str, words: &str) {
    let refusal = try_run(text, &Options::default()).map(|results| results.render(rel::Format::Text)).unwrap_err();
    assert_eq!(refusal.status(), Status::Invalid);
    assert!(refusal.to_string().contains(words), "the refusal lacks {words:?}:\n{refusal}");
}

/// Simpson's rule with enough panels for 13 digits of the smooth integrands that the tests use.
pub fn integral(from: f64, to: f64, function: impl Fn(f64) -> f64) -> f64 {
    const PANELS: u32 = 20_000;
    let width = (to - from) / f64::from(PANELS);
    let panel = |start: f64| function(start) + 4.0 * function(start + 0.5 * width) + function(start + width);
    (0..PANELS).map(|index| panel(from + f64::from(index) * width)).sum::<f64>() * width / 6.0
}

/// The files under a folder with an extension, in order. Tests run in the project's root.
pub fn files_in(folder: impl AsRef<Path>, extension: &str) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            files.extend(files_in(&path, extension));
        } else if path.extension().is_some_and(|found| found == extension) {
            files.push(path);
        }
    }
    files.sort();
    files
}

pub fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_string_lossy().into_owned()
}
