#![no_main]

libfuzzer_sys::fuzz_target!(init: firm_pipeline_fuzz::start(), |input: &str| firm_pipeline_fuzz::formula(input));
