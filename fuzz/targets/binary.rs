#![no_main]

libfuzzer_sys::fuzz_target!(init: firm_pipeline_fuzz::start(), |input: &[u8]| firm_pipeline_fuzz::binary(input));
