//! A project in a temporary folder, and ways to run `pipeline` in it.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde_json::Value;
use tempfile::TempDir;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const SPEC: &str = "study.toml";

/// A stage `raw` that reads the panel in `data.csv`.
pub const READ: &str = "[stage.raw]\nkind = 'read'\npath = 'data.csv'\nid = 'firm'\ntime = 'year'\n";

/// Firm 1 skips 2003, and firm 3 has one row.
pub const SMALL_PANEL: &str = "firm,year,sector,x,y\n1,2001,a,1,10\n1,2002,a,2,20\n1,2004,a,4,\n2,2001,b,-1,5\n2,2002,b,3,15\n2,2003,b,6,30\n2,2004,b,8,0\n3,2002,a,5,7\n";

pub struct Project(TempDir);

pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        assert_eq!(self.code, 0, "{}{}", self.stdout, self.stderr);
        self
    }

    /// Checks the exit code, and that stderr has each of `texts`.
    #[track_caller]
    pub fn fails(self, code: i32, texts: &[&str]) -> Self {
        assert_eq!(self.code, code, "{}{}", self.stdout, self.stderr);
        assert_contains(&self.stderr, texts);
        self
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// The stages that have this status in the output of `--json`.
    pub fn stages(&self, status: &str) -> Vec<String> {
        let stages = self.json()["stages"].as_array().unwrap().clone();
        stages
            .iter()
            .filter(|stage| stage["status"] == status)
            .map(|stage| stage["name"].as_str().unwrap().to_owned())
            .collect()
    }

    /// A field of one stage in the output of `--json`, as text.
    pub fn field(&self, stage: &str, field: &str) -> String {
        let json = self.json();
        let value =
            &json["stages"].as_array().unwrap().iter().find(|other| other["name"] == stage).unwrap()[field];
        value.as_str().map_or_else(|| value.to_string(), str::to_owned)
    }
}

impl Project {
    pub fn new(spec: &str) -> Self {
        let project = Self(TempDir::new().unwrap());
        project.write(SPEC, spec);
        project
    }

    /// [`READ`] and then `stages`, with `csv` as the data.
    pub fn with_data(csv: impl AsRef<[u8]>, stages: &str) -> Self {
        let project = Self::new(&format!("{READ}{stages}"));
        project.write("data.csv", csv);
        project
    }

    /// A spec that extends a shipped study.
    pub fn extending(study: &str, more: &str) -> Self {
        Self::new(&format!("[pipeline]\nextends = '{ROOT}/pipelines/{study}.toml'\n{more}"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    #[track_caller]
    pub fn edit(&self, name: &str, from: &str, to: &str) {
        let text = self.read(name);
        assert!(text.contains(from), "{name} has no {from}");
        self.write(name, text.replace(from, to));
    }

    /// The files in a folder, by name.
    pub fn files(&self, folder: &str) -> Vec<PathBuf> {
        let mut files: Vec<PathBuf> =
            fs::read_dir(self.path(folder)).unwrap().map(|file| file.unwrap().path()).collect();
        files.sort();
        files
    }

    /// What is in the results folder, without the files that tell of one run's times.
    pub fn results(&self) -> BTreeMap<String, Vec<u8>> {
        let mut files = contents(&self.path("results/study"));
        for name in ["run.json", "report.html", ".manifest.json"] {
            files.get_mut(name).into_iter().for_each(Vec::clear);
        }
        files
    }

    /// Removes the cache and the results.
    pub fn reset(&self) {
        [".pipeline", "results"].iter().for_each(|folder| drop(fs::remove_dir_all(self.path(folder))));
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_pipeline"));
        command.args(arguments).current_dir(self.0.path()).env("RUST_BACKTRACE", "0");
        command
    }

    /// Runs `pipeline`, which may fail but must not crash.
    #[track_caller]
    pub fn pipeline(&self, arguments: &[&str]) -> Output {
        self.finish(&mut self.command(arguments))
    }

    /// [`Self::pipeline`], for a command with an environment of its own.
    #[track_caller]
    pub fn finish(&self, command: &mut Command) -> Output {
        let output = command.output().unwrap();
        let [stdout, stderr] =
            [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
        let crashed = output.status.code().is_none()
            || stderr.contains("panicked")
            || stderr.contains("internal error");
        assert!(
            !crashed,
            "{command:?} crashed: {stderr}\n{}",
            fs::read_to_string(self.path(SPEC)).unwrap_or_default()
        );
        Output { code: output.status.code().unwrap(), stdout, stderr }
    }

    #[track_caller]
    pub fn try_run(&self, arguments: &[&str]) -> Output {
        self.pipeline(&[&["run", SPEC, "--json"], arguments].concat())
    }

    #[track_caller]
    pub fn run(&self, arguments: &[&str]) -> Output {
        self.try_run(arguments).succeeds()
    }

    /// Runs the study, and gives the stages that ran.
    #[track_caller]
    pub fn ran(&self, arguments: &[&str]) -> Vec<String> {
        self.run(arguments).stages("ran")
    }

    #[track_caller]
    pub fn csv(&self, table: &str, arguments: &[&str]) -> String {
        self.pipeline(&[&["show", SPEC, table, "--format", "csv"], arguments].concat()).succeeds().stdout
    }

    #[track_caller]
    pub fn table(&self, table: &str) -> Table {
        Table::parse(&self.csv(table, &[]))
    }
}

pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<csv::StringRecord>,
}

impl Table {
    pub fn parse(csv: &str) -> Self {
        let mut reader = csv::Reader::from_reader(csv.as_bytes());
        let header = reader.headers().unwrap().iter().map(str::to_owned).collect();
        Self { header, rows: reader.records().map(Result::unwrap).collect() }
    }

    #[track_caller]
    pub fn texts(&self, column: &str) -> Vec<&str> {
        let position = self
            .header
            .iter()
            .position(|name| name == column)
            .unwrap_or_else(|| panic!("no {column} in {:?}", self.header));
        self.rows.iter().map(|row| &row[position]).collect()
    }

    /// NaN where a value is missing.
    #[track_caller]
    pub fn numbers(&self, column: &str) -> Vec<f64> {
        self.texts(column)
            .iter()
            .map(|text| if text.is_empty() { f64::NAN } else { text.parse().unwrap() })
            .collect()
    }

    /// The value in the row whose first cells are `keys`.
    #[track_caller]
    pub fn at(&self, keys: &[&str], column: &str) -> f64 {
        let row = self.rows.iter().position(|row| row.iter().take(keys.len()).eq(keys.iter().copied()));
        self.numbers(column)[row.unwrap_or_else(|| panic!("no row {keys:?} in {:?}", self.rows))]
    }

    #[track_caller]
    pub fn stat(&self, name: &str) -> f64 {
        self.at(&[name], "value")
    }
}

#[track_caller]
pub fn assert_contains(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no {part:?} in:\n{text}"));
}

#[track_caller]
pub fn assert_close(what: impl std::fmt::Display, actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance,
        "{what}: {actual}, expected {expected} within {tolerance}"
    );
}

/// Every file under a folder, by its path from there.
pub fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for item in fs::read_dir(folder).into_iter().flatten().map(Result::unwrap) {
        let (name, path) = (item.file_name().into_string().unwrap(), item.path());
        match path.is_dir() {
            true => files
                .extend(contents(&path).into_iter().map(|(inner, bytes)| (format!("{name}/{inner}"), bytes))),
            false => drop(files.insert(name, fs::read(path).unwrap())),
        }
    }
    files
}

/// The limit is only for a test that would otherwise hang.
#[track_caller]
pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let started = Instant::now();
    while !has_happened() {
        assert!(started.elapsed() < Duration::from_secs(90), "still waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Sends a signal to a process, and gives whether there is one.
pub fn signal(name: &str, process: impl std::fmt::Display) -> bool {
    Command::new("sh").args(["-c", &format!("kill -s {name} {process}")]).output().unwrap().status.success()
}

/// A file of the repository.
pub fn shipped(path: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

/// A data file that cannot ship, from the folder that EXTERNAL_DATA names.
pub fn external(name: &str) -> String {
    fs::read_to_string(Path::new(&std::env::var("EXTERNAL_DATA").unwrap()).join(name)).unwrap()
}

pub fn stage(name: &str, kind: &str, input: &str, keys: &str) -> String {
    format!("[stage.{name}]\nkind = '{kind}'\ninput = '{input}'\n{keys}\n")
}

pub fn reference(name: &str) -> Value {
    serde_json::from_str(&shipped(&format!("tests/reference/{name}.json"))).unwrap()
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Over the rows where both are present.
pub fn correlation(x: &[f64], y: &[f64]) -> f64 {
    let (x, y): (Vec<f64>, Vec<f64>) = x.iter().zip(y).filter(|(x, y)| !(*x + *y).is_nan()).unzip();
    let product = |a: &[f64], b: &[f64]| {
        mean(&a.iter().zip(b).map(|(a, b)| a * b).collect::<Vec<_>>()) - mean(a) * mean(b)
    };
    product(&x, &y) / (product(&x, &x) * product(&y, &y)).sqrt()
}

/// Random numbers that owe nothing to the code under test.
pub struct Random(ChaCha8Rng);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn uniform(&mut self) -> f64 {
        (f64::from(self.0.next_u32()) + 0.5) / 4_294_967_296.0
    }

    pub fn below(&mut self, n: usize) -> usize {
        (self.uniform() * n as f64) as usize
    }

    /// By Box and Muller.
    pub fn normal(&mut self) -> f64 {
        (-2.0 * libm::log(self.uniform())).sqrt() * libm::cos(std::f64::consts::TAU * self.uniform())
    }

    /// The same CSV with its rows in another order.
    pub fn shuffled(&mut self, csv: &str) -> String {
        let mut lines: Vec<&str> = csv.lines().collect();
        for last in (2..lines.len()).rev() {
            lines.swap(last, 1 + self.below(last));
        }
        lines.join("\n")
    }
}
