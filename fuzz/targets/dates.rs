//! Logs with dates.

#![no_main]

const MODEL: &str = r#"
    data runs = load("data", date: "date", asset: "tag", event: "order", failed: "CM", survived: rest, until: "2040-12-31")
    report count(runs)
    report mean_cumulative(runs)"#;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rel_fuzz::run_with_data(MODEL, bytes));
