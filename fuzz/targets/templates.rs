//! Models with functions, templates and instances.

#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| rel_fuzz::load(text));
