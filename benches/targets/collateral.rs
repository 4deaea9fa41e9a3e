//! The collateral model on the paper's grid, beside the exhaustive step that the paper takes.

use super::{Case, is_wanted, time};

const SHOCKS: u32 = 51 * 11;
/// The pairs of productivity and house price on which the exhaustive step is timed.
const SLICES: u32 = 32;

fn solve(name: &'static str, more: &str) -> Case {
    let spec =
        format!("[stage.economy]\nkind = 'solve'\nmodel = 'collateral'\nparameters = {{ nk = 270{more} }}");
    Case { name, spec, runs: 9, ..Case::study("collateral") }
}

pub fn run(words: &[String]) {
    let fast = Case {
        target_seconds: Some(1.2),
        target_megabytes: Some(500.0),
        ..solve("collateral: solve, moments and losses at 29 x 270 x 51 x 11", "")
    };
    let on_one_thread = Case { jobs: "1", runs: 5, ..solve("collateral: the same on one thread", "") };
    time(&[fast.clone(), on_one_thread], words);

    // The solve fails unless the two steps agree on these slices.
    let name = "collateral: one exhaustive Bellman step on that grid";
    if is_wanted(name, words) {
        let audited = Case { runs: 3, ..solve(name, &format!(", audit = {SLICES}")) };
        let slices = audited.measure().0 - Case { runs: 3, ..fast }.measure().0;
        let whole = slices * f64::from(SHOCKS) / f64::from(SLICES);
        println!("| {name}, from {slices:.2} s for {SLICES} of its {SHOCKS} slices | {whole:.1} | | | | |");
    }

    // This one takes minutes, so it runs only when it is named.
    let study = Case {
        name: "collateral.toml, cold",
        runs: 1,
        target_seconds: Some(600.0),
        ..Case::study("collateral")
    };
    if words.iter().any(|word| word == "collateral.toml") {
        time(&[study], words);
    }
}
