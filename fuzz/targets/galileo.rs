//! Dynamic fault trees in the Galileo format.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rel_fuzz::import(&[b"toplevel ", bytes].concat()));
