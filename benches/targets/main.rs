//! Times the release binary against the project's speed and memory targets.
//!
//! `cargo bench` runs every case, and `cargo bench -- WORD` those whose name has that word. Each time is the
//! median of several whole processes, reading and storing included. Run it on an idle machine.

mod collateral;
mod crowding_out;
mod panels;
mod reading;
mod shocks;

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use panels::Panel;
use tempfile::TempDir;

#[derive(Clone)]
struct Case {
    name: &'static str,
    spec: String,
    /// Written to data.parquet.
    data: Option<Panel>,
    is_cached: bool,
    jobs: &'static str,
    runs: usize,
    /// How many times one process does the work that is named.
    repeats: u32,
    target_seconds: Option<f64>,
    target_megabytes: Option<f64>,
}

impl Case {
    /// A cold run of a shipped study on two threads, with no target.
    fn study(study: &str) -> Self {
        Self {
            name: "",
            spec: format!("[pipeline]\nextends = '{}/pipelines/{study}.toml'", env!("CARGO_MANIFEST_DIR")),
            data: None,
            is_cached: false,
            jobs: "2",
            runs: 5,
            repeats: 1,
            target_seconds: None,
            target_megabytes: None,
        }
    }
}

fn cases() -> Vec<Case> {
    let spain = Case::study("spain");
    let solve = "[stage.economy]\nkind = 'solve'\nmodel = 'firm-dynamics'\nprocess = { rho = 0.8128, sigma = 0.3364 }\n";
    let thetas: Vec<f64> = (41..=90).map(|theta| f64::from(theta) / 100.0).collect();
    let solves =
        format!("{solve}parameters = {{ theta = '${{theta}}' }}\nfor_each = {{ theta = {thetas:?} }}");
    let estimate = |name, data, keys: &str| {
        let read = "[stage.raw]\nkind = 'read'\npath = 'data.parquet'\nid = 'firm'\ntime = 'year'";
        Case {
            name,
            spec: format!("{read}\n[stage.fit]\ninput = 'raw'\n{keys}"),
            data: Some(data),
            ..spain.clone()
        }
    };
    let gmm = "kind = 'gmm'\nformula = 'y ~ lag(y) + x1'\ngmm = ['lag(y, 2:)', 'lag(x1, 2:)']\ntime_effects = true\nsteps = 2";
    let effects = "kind = 'regress'\nformula = 'y ~ x1 + x2 + x3 | firm + sector^year'\ncluster = ['firm']";
    let probit = "kind = 'regress'\nmethod = 'probit'\nformula = 'y > 0 ~ x1 + x2 + x3 | sector^year'\ncluster = ['firm']";
    let quantile = "kind = 'regress'\nmethod = 'quantile'\nformula = 'y ~ x1 + x2 + x3'\ntau = 0.25";
    vec![
        Case {
            name: "spain.toml, cold",
            target_seconds: Some(15.0),
            target_megabytes: Some(1000.0),
            ..spain.clone()
        },
        Case {
            name: "spain.toml, again",
            is_cached: true,
            runs: 41,
            target_seconds: Some(0.05),
            ..spain.clone()
        },
        Case {
            name: "spain-full.toml, cold",
            runs: 1,
            target_seconds: Some(120.0),
            ..Case::study("spain-full")
        },
        Case {
            name: "a model solve: each of 50, on one thread",
            spec: solves,
            jobs: "1",
            repeats: 50,
            target_seconds: Some(0.03),
            ..spain.clone()
        },
        Case {
            name: "a process that makes a cache for one solve",
            spec: solve.to_owned(),
            runs: 41,
            ..spain.clone()
        },
        Case {
            target_seconds: Some(0.5),
            ..estimate("two-step GMM, 10,000 firms x 19 years, 323 instruments", Panel::Dynamic, gmm)
        },
        Case {
            target_seconds: Some(2.5),
            target_megabytes: Some(1500.0),
            ..estimate(
                "regression, 6.5M rows, firm and sector-year effects, clustered",
                Panel::Unbalanced(1_000_000),
                effects,
            )
        },
        estimate(
            "probit, 6.5M rows, 800 sector-year dummies, clustered",
            Panel::Unbalanced(1_000_000),
            probit,
        ),
        estimate("quantile regression, 1M rows, with errors", Panel::Unbalanced(154_000), quantile),
    ]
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
    fn command(&self, folder: &Path) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pipeline"));
        command
            .args(["run", "study.toml", "--jobs", self.jobs])
            .current_dir(folder)
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }

    /// Seconds, and megabytes.
    fn measure(&self) -> (f64, Option<f64>) {
        let temporary = TempDir::new().unwrap();
        let folder = temporary.path();
        fs::write(folder.join("study.toml"), &self.spec).unwrap();
        self.data.iter().for_each(|panel| panel.write(&folder.join("data.parquet")));
        assert!(self.command(folder).status().unwrap().success(), "{} fails", self.name);
        let prepared = || {
            if !self.is_cached {
                [".pipeline", "results"]
                    .iter()
                    .for_each(|name| fs::remove_dir_all(folder.join(name)).unwrap());
            }
            self.command(folder)
        };
        let time = |_| {
            let (mut command, started) = (prepared(), Instant::now());
            assert!(command.status().unwrap().success());
            (started.elapsed() / self.repeats).as_secs_f64()
        };
        let mut seconds: Vec<f64> = (0..self.runs).map(time).collect();
        seconds.sort_by(f64::total_cmp);
        (seconds[self.runs / 2], peak_megabytes(prepared()))
    }
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    println!("| Case | Seconds | Target | Peak MB | Target | |\n|---|--:|--:|--:|--:|---|");
    time(&cases(), &words);
    time(&crowding_out::cases(), &words);
    collateral::run(&words);
    reading::run(&words);
    shocks::run(&words);
}

fn is_wanted(name: &str, words: &[String]) -> bool {
    words.iter().all(|word| name.contains(word))
}

/// Prints a row for each case that has all the `words` in its name.
fn time(cases: &[Case], words: &[String]) {
    for case in cases.iter().filter(|case| is_wanted(case.name, words)) {
        let (seconds, megabytes) = case.measure();
        let is_missed = case.target_seconds.is_some_and(|most| seconds > most)
            || megabytes.zip(case.target_megabytes).is_some_and(|(used, most)| used > most);
        let [limit, used, most] = [case.target_seconds, megabytes.map(f64::round), case.target_megabytes]
            .map(|x| x.map(|x| x.to_string()).unwrap_or_default());
        println!(
            "| {} | {seconds:.3} | {limit} | {used} | {most} | {} |",
            case.name,
            if is_missed { "MISSED" } else { "" }
        );
    }
}
