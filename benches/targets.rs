//! Times the release binary against the project's speed and memory targets.
//!
//! `cargo bench` runs every case, and `cargo bench -- WORD` those whose name has that word. Each figure is the
//! median of several whole processes. Run it on an idle machine.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

struct Case {
    name: &'static str,
    /// A spec, where ROOT stands for the repository.
    spec: &'static str,
    cache: Cache,
    runs: usize,
    target_seconds: f64,
    target_megabytes: Option<f64>,
}

#[derive(PartialEq)]
enum Cache {
    Cold,
    Warm,
}

const SPAIN: &str = "[pipeline]\nextends = 'ROOT/pipelines/spain.toml'";
const SOLVE: &str =
    "[stage.economy]\nkind = 'solve'\nmodel = 'firm-dynamics'\nprocess = { rho = 0.8128, sigma = 0.3364 }";

const CASES: &[Case] = &[
    Case {
        name: "spain.toml, cold",
        spec: SPAIN,
        cache: Cache::Cold,
        runs: 5,
        target_seconds: 15.0,
        target_megabytes: Some(1000.0),
    },
    Case {
        name: "spain.toml, again",
        spec: SPAIN,
        cache: Cache::Warm,
        runs: 41,
        target_seconds: 0.05,
        target_megabytes: None,
    },
    Case {
        name: "one model solve",
        spec: SOLVE,
        cache: Cache::Cold,
        runs: 41,
        target_seconds: 0.03,
        target_megabytes: None,
    },
];

fn command(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipeline"));
    command
        .args(["run", "study.toml", "--jobs", "2"])
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    command
}

/// The high-water mark of resident memory, which Linux keeps in /proc until the process ends.
fn peak_megabytes(mut command: Command) -> Option<f64> {
    let mut child = command.spawn().unwrap();
    let mut peak = None;
    while child.try_wait().unwrap().is_none() {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let kilobytes = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok());
        peak = kilobytes.map(|kilobytes| kilobytes * 1024.0 / 1e6).or(peak);
        std::thread::sleep(Duration::from_micros(500));
    }
    peak
}

impl Case {
    /// Seconds, and megabytes.
    fn measure(&self) -> (f64, Option<f64>) {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("study.toml"), self.spec.replace("ROOT", ROOT)).unwrap();
        assert!(command(folder.path()).status().unwrap().success(), "{} fails", self.name);
        let prepared = || {
            if self.cache == Cache::Cold {
                [".pipeline", "results"]
                    .iter()
                    .for_each(|name| fs::remove_dir_all(folder.path().join(name)).unwrap());
            }
            command(folder.path())
        };
        let time = |_| {
            let (mut command, started) = (prepared(), Instant::now());
            assert!(command.status().unwrap().success());
            started.elapsed().as_secs_f64()
        };
        let mut seconds: Vec<f64> = (0..self.runs).map(time).collect();
        seconds.sort_by(f64::total_cmp);
        (seconds[self.runs / 2], peak_megabytes(prepared()))
    }
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("| Case | Seconds | Target | Peak MB | Target | |\n|---|--:|--:|--:|--:|---|");
    for case in CASES.iter().filter(|case| words.iter().all(|word| case.name.contains(word))) {
        let (seconds, megabytes) = case.measure();
        let is_met = seconds <= case.target_seconds
            && megabytes.zip(case.target_megabytes).is_none_or(|(used, most)| used <= most);
        let [used, most] = [megabytes, case.target_megabytes]
            .map(|size| size.map(|size| format!("{size:.0}")).unwrap_or_default());
        println!(
            "| {} | {seconds:.3} | {} | {used} | {most} | {} |",
            case.name,
            case.target_seconds,
            if is_met { "met" } else { "MISSED" }
        );
    }
}
