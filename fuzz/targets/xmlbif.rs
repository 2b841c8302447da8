//! Bayesian networks in XMLBIF.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rel_fuzz::import(&[b"<BIF VERSION=\"0.3\">", bytes, b"</BIF>"].concat()));
