//! Parts lists.

#![no_main]

const MODEL: &str = r#"
    let parts = table("data")
    for row in parts {
      component part[row.tag] { life: exponential(rate: row.fpmh * 1 FPMH); repair: row.mttr; label: row.description }
    }
    report count(has(row.stage) for row in parts)"#;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rel_fuzz::run_with_data(MODEL, bytes));
