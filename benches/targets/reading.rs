//! Reading a panel of 6.5 million rows, against Polars on the same CSV file.
//!
//! `inspect` reads, types and indexes the panel. `run` also checksums the file and stores the table in the cache.
//! Polars is timed inside its process, without Python's start. `PYTHON` names an interpreter that has it.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use tempfile::TempDir;

use super::panels::Panel;
use super::{is_wanted, peak_megabytes};

const NAME: &str = "reading 6.5M rows";
const RUNS: usize = 5;
const MOST_TIMES_POLARS: f64 = 1.5;

fn pipeline(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pipeline"));
    command.args(arguments.split(' ')).current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null());
    command
}

fn median(time: impl Fn() -> Option<f64>) -> Option<f64> {
    let mut seconds = (0..RUNS).map(|_| time()).collect::<Option<Vec<f64>>>()?;
    seconds.sort_by(f64::total_cmp);
    Some(seconds[RUNS / 2])
}

/// `None` without Polars.
fn polars(folder: &Path, work: &str) -> Option<f64> {
    let script = format!(
        "import polars, time; start = time.perf_counter(); table = {work}; print(time.perf_counter() - start)"
    );
    let python = std::env::var("PYTHON").unwrap_or("python3".to_owned());
    median(|| {
        let output = Command::new(&python).args(["-c", &script]).current_dir(folder).output().ok()?;
        String::from_utf8(output.stdout).ok()?.trim().parse().ok()
    })
}

pub fn run(words: &[String]) {
    if !is_wanted(NAME, words) {
        return;
    }
    let temporary = TempDir::new().unwrap();
    let folder = temporary.path();
    Panel::Unbalanced(1_000_000).write(&folder.join("data.parquet"));
    fs::write(
        folder.join("study.toml"),
        "[stage.raw]\nkind = 'read'\npath = 'data.parquet'\nid = 'firm'\ntime = 'year'",
    )
    .unwrap();
    for arguments in ["run study.toml", "show study.toml raw -o data.csv", "show study.toml raw -o data.dta"]
    {
        assert!(pipeline(folder, arguments).status().unwrap().success());
    }

    let reading = polars(folder, "polars.read_csv('data.csv')");
    let storing = polars(
        folder,
        "polars.read_csv('data.csv').write_parquet('copy.parquet', compression='uncompressed')",
    );
    for (work, seconds) in [("read_csv", reading), ("read_csv and write_parquet", storing)] {
        let seconds = seconds.map_or("not installed".to_owned(), |seconds| format!("{seconds:.3}"));
        println!("| {NAME}: Polars, {work} | {seconds} | | | | |");
    }
    for file in ["data.csv", "data.dta"] {
        let target = reading.map(|seconds| MOST_TIMES_POLARS * seconds);
        let run = format!("run study.toml --set stage.raw.path={file}");
        for (work, arguments, target) in
            [("inspect", format!("inspect {file}"), target), ("run, cold", run, None)]
        {
            let cold = || {
                drop(fs::remove_dir_all(folder.join(".pipeline")));
                pipeline(folder, &arguments)
            };
            let time = || {
                let (mut command, started) = (cold(), Instant::now());
                command.status().unwrap().success().then(|| started.elapsed().as_secs_f64())
            };
            let (seconds, megabytes) = (median(time).unwrap(), peak_megabytes(cold()).unwrap_or(f64::NAN));
            let verdict = if target.is_some_and(|most| seconds > most) { "MISSED" } else { "" };
            let target = target.map(|most| format!("{most:.3}")).unwrap_or_default();
            println!("| {NAME}: {file}, {work} | {seconds:.3} | {target} | {megabytes:.0} | | {verdict} |");
        }
    }
}
