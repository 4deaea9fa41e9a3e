#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| firm_pipeline_fuzz::reference(input));
