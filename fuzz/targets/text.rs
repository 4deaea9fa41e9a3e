#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| firm_pipeline_fuzz::text(input));
