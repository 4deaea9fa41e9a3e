//! The speed of `panel-var` and `identify`, and the coverage of their intervals.

mod coverage;
mod panels;

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::{Case, is_wanted, time};
use panels::Design;

const RESTRICT: &str = "restrict.financial = ['b <= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
restrict.liquidity = ['b >= 0', 'l <= 0', '0.4 <= y / l <= 0.8']
restrict.productivity = ['b >= 0', 'l >= 0', 'y >= l']";
const TWO_LAGS: &str = "variables = ['b', 'l', 'y']\npredetermined = ['s', 'k']\nlags = 2";

/// A study of one simulated panel, in a temporary folder.
struct Study {
    folder: TempDir,
    spec: String,
}

impl Study {
    fn new(design: Design, stages: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let data = folder.path().join("data.parquet");
        design.write(&data);
        let spec = format!(
            "[stage.raw]\nkind = 'read'\npath = '{}'\nid = 'firm'\ntime = 'year'\n{stages}",
            data.display()
        );
        fs::write(folder.path().join("study.toml"), &spec).unwrap();
        Self { folder, spec }
    }

    fn pipeline(&self, command: &str, arguments: &[&str]) -> String {
        let mut process = Command::new(env!("CARGO_BIN_EXE_pipeline"));
        let output = process
            .args([command, "study.toml"])
            .args(arguments)
            .current_dir(self.folder.path())
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// The median time of the stage `shocks` alone, with its reading and storing.
    fn seconds_to_identify(&self) -> f64 {
        let once = |_| {
            let run: Value =
                serde_json::from_str(&self.pipeline("run", &["--force", "shocks", "--jobs", "2", "--json"]))
                    .unwrap();
            let stages = run["stages"].as_array().unwrap();
            stages.iter().find(|stage| stage["name"] == "shocks").unwrap()["seconds"].as_f64().unwrap()
        };
        let mut seconds: Vec<f64> = (0..5).map(once).collect();
        seconds.sort_by(f64::total_cmp);
        seconds[2]
    }
}

fn stage(name: &str, kind: &str, input: &str, keys: &str) -> String {
    format!("[stage.{name}]\nkind = '{kind}'\ninput = '{input}'\n{keys}\n")
}

pub fn run(words: &[String]) {
    let (small, large) = (Design::balanced(3000, 10), Design::balanced(45_000, 19));
    let name = "shocks: panel-var, 45,000 firms x 19 years, two lags, all instruments";
    if is_wanted(name, words) {
        let study = Study::new(large, &stage("var", "panel-var", "raw", TWO_LAGS));
        time(&[Case { name, spec: study.spec.clone(), target_seconds: Some(3.0), ..Case::study("") }], words);
    }
    let four = "variables = ['b', 'l', 'y', 's']\npredetermined = ['k']\nlags = 2";
    let few_instruments = format!("{TWO_LAGS}\ninstrument_lags = 2");
    for (name, design, var, keys, target) in [
        ("shocks: identify, all bounds to horizon 10", small, TWO_LAGS, "level = 0", Some(0.05)),
        ("shocks: identify, with confidence sets", small, TWO_LAGS, "", Some(2.0)),
        ("shocks: identify, four variables", small, four, "level = 0", None),
        ("shocks: identify, four variables with confidence sets", small, four, "", None),
        (
            "shocks: identify, bounds of three shocks in 765,000 rows",
            large,
            &few_instruments,
            "level = 0\nshock_bounds = true",
            None,
        ),
    ] {
        if is_wanted(name, words) {
            let stages =
                stage("var", "panel-var", "raw", var) + &stage("shocks", "identify", "var", keys) + RESTRICT;
            let seconds = Study::new(design, &stages).seconds_to_identify();
            let verdict = if target.is_some_and(|most| seconds > most) { "MISSED" } else { "" };
            println!(
                "| {name} | {seconds:.3} | {} | | | {verdict} |",
                target.map(|most| most.to_string()).unwrap_or_default()
            );
        }
    }
    let studies = [
        ("shocks: friction-shocks.toml, cold", "friction-shocks"),
        ("shocks: compustat.toml, cold", "compustat"),
        ("shocks: sabi.toml, cold", "sabi"),
    ];
    time(&studies.map(|(name, study)| Case { name, runs: 3, ..Case::study(study) }), words);
    if is_wanted("shocks: coverage", words) {
        coverage::report();
    }
}
