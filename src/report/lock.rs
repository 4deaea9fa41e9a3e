//! Lock files: a study's inputs and results, small enough to read and to keep in version control.

use std::io::Write;
use std::path::{Component, Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use super::diff::{ESTIMATES, row_names};
use super::is_withheld;
use crate::engine::{Built, Job, Outcome, Study};
use crate::error::{Error, Result, fail};
use crate::spec::read_toml;
use crate::stages::contract::FileRole;
use crate::store::{Store, digest_of, write_atomically};
use crate::table::{Numbers, Table, shortest};

const FORMAT: u32 = 1;
const LISTED_ROWS: usize = 60;
const PREAMBLE: &str = "# Made by `pipeline lock`, and checked by `pipeline verify`.
# `digest` covers every bit of a stage's result, and `layout` all of it but the numbers. Under `results` are
# estimates with their errors, or else a column's mean, root mean square, and mean under weights that vary by row.\n\n";

#[derive(Serialize, Deserialize)]
pub struct Lock {
    format: u32,
    pub version: String,
    /// The `--set` arguments, with paths that start from the spec's folder.
    pub set: Vec<String>,
    pub stage: IndexMap<String, Locked>,
}

#[derive(Serialize, Deserialize)]
pub struct Locked {
    kind: String,
    digest: String,
    layout: String,
    /// The BLAKE3 checksum of each file that it reads.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    inputs: IndexMap<String, String>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    results: IndexMap<String, Vec<f64>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Agreement {
    Identical,
    WithinTolerance,
    Different,
}

impl Agreement {
    pub fn word(self) -> &'static str {
        ["identical", "within tolerance", "different"][self as usize]
    }
}

pub struct Finding {
    pub stage: String,
    pub agreement: Agreement,
    pub detail: String,
}

pub fn path_beside(spec: &Path) -> PathBuf {
    spec.with_extension("lock")
}

/// An absolute path with no `.` or `..` in it. Links are not followed, so files keep their places.
pub(super) fn normalized(path: &Path) -> PathBuf {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components().fold(
        PathBuf::new(),
        |mut whole, part| {
            if part == Component::ParentDir {
                whole.pop();
            } else {
                whole.push(part);
            }
            whole
        },
    )
}

pub(super) fn slashed(path: &Path) -> String {
    path.iter().map(|part| part.to_string_lossy()).collect::<Vec<_>>().join("/")
}

pub fn relative_to_spec(study: &Study, file: &Path) -> String {
    let (spec, file) = (normalized(&study.spec.path), normalized(file));
    let (ups, rest) = spec
        .ancestors()
        .skip(1)
        .enumerate()
        .find_map(|(ups, folder)| Some((ups, file.strip_prefix(folder).ok()?)))
        .unwrap_or((0, &file));
    "../".repeat(ups) + &slashed(rest)
}

/// The `--set` arguments with each file that they name replaced by its `new_path`, and those files.
pub fn portable_settings(
    study: &Study,
    set: &[String],
    new_path: impl Fn(&Path) -> String,
) -> (Vec<String>, Vec<PathBuf>) {
    let (files, mut named) = (study.files(), Vec::new());
    let rewrite = |setting: &String| {
        let (name, value) = setting.split_once('=')?;
        let value = value.trim_matches(['"', '\'']);
        let in_home = value.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let file = files.iter().find(|file| ***file == in_home.clone().unwrap_or_else(|| value.into()))?;
        named.push((*file).clone());
        Some(format!("{name}={}", new_path(file)))
    };
    let rewritten: Vec<Option<String>> = set.iter().map(rewrite).collect();
    (rewritten.into_iter().zip(set).map(|(new, old)| new.unwrap_or_else(|| old.clone())).collect(), named)
}

/// Ten digits are far more than any tolerance needs, and keep the file short. A missing value is left out;
/// `layout` counts those.
fn trimmed(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    values
        .into_iter()
        .filter_map(|x| format!("{x:.9e}").parse().ok())
        .filter(|x: &f64| x.is_finite())
        .collect()
}

/// A table's entries under `results`.
fn summaries(name: &str, table: &Table, keys: &[String]) -> Result<Vec<(String, Vec<f64>)>> {
    const INFERENCE: [&str; 4] = ["statistic", "p_value", "conf_low", "conf_high"];
    let has = |column: &str| table.columns().contains_key(column);
    let is_listed = !keys.is_empty() && keys.iter().all(|key| has(key)) && table.rows() <= LISTED_ROWS;
    let estimates: Vec<&Numbers> =
        ESTIMATES[..3].iter().filter(|_| is_listed).filter_map(|column| table.numbers(column).ok()).collect();
    let labels = if estimates.is_empty() { Vec::new() } else { row_names(table, keys)? };
    let listed = |(row, label): (usize, String)| {
        (format!("{name}.{label}"), trimmed(estimates.iter().map(|values| values[row])))
    };
    let is_inference = |column: &str| has("std_error") && INFERENCE.contains(&column);
    // The difference of two locked columns, which a good fit leaves as rounding noise.
    let is_gap = |column: &str| column == "gap" && has("target") && has("model");
    let is_covered = |column: &str| {
        is_gap(column) || (is_listed && (ESTIMATES[..3].contains(&column) || is_inference(column)))
    };
    let numeric = table
        .columns()
        .iter()
        .filter(|(column, _)| !keys.contains(column) && !is_covered(column))
        .filter_map(|(column, values)| Some((column, values.numbers()?)));
    let summary = |(column, values): (&String, &Numbers)| {
        let present = || values.iter().enumerate().filter(|(_, x)| !x.is_nan());
        let mean = |value: &dyn Fn(usize, f64) -> f64| {
            present().map(|(row, &x)| value(row, x)).sum::<f64>() / present().count() as f64
        };
        let sums = [
            mean(&|_, x| x),
            mean(&|_, x| x * x).sqrt(),
            mean(&|row, x| x * (row as f64 * 0.618_033_988_749_895).fract()),
        ];
        (format!("{name}.{column}"), trimmed(sums))
    };
    Ok(labels.into_iter().enumerate().map(listed).chain(numeric.map(summary)).collect())
}

impl Locked {
    fn of(job: &Job, built: &Built, store: &Store) -> Result<Self> {
        let (mut everything, mut layout, mut results) = (Vec::new(), Vec::new(), IndexMap::new());
        for (name, handle) in &built.tables {
            let is_own = |column: &String| handle.own_columns.contains(column);
            let (table, digests) = (handle.load(store, is_own)?, handle.digests(is_own));
            for (column, values) in table.columns() {
                let missing = (0..table.rows()).filter(|&row| values.is_missing(row)).count();
                let is_exact = values.numbers().is_none() || handle.shape.keys.contains(column);
                layout.push(format!(
                    "{name} {column} {} {missing} {}",
                    table.rows(),
                    if is_exact { &digests[column] } else { "" }
                ));
                everything.push(format!("{name} {column} {}", digests[column]));
            }
            if is_withheld(job, handle.shape.is_firm_level) && table.rows() <= LISTED_ROWS {
                // Averages of so few rows would disclose them, so only a digest of their first digits is kept.
                let numbers = table.columns().values().filter_map(|column| column.numbers());
                layout.extend(numbers.flat_map(|values| values.iter()).map(|x| format!("{x:.6e}")));
            } else {
                results.extend(summaries(name, &table, &handle.shape.keys)?);
            }
        }
        // A log holds times. An exhibit's files follow from its table, and may differ in a last digit with it.
        let files = built
            .files
            .iter()
            .filter(|(name, _)| *name != "log")
            .map(|(name, file)| format!("{name} {}", file.object));
        layout.extend(files.clone().filter(|_| job.plan.exhibit.is_none()));
        everything.extend(files);
        let paths = job.plan.files.iter().filter(|(.., role)| *role != FileRole::Settings);
        let names =
            paths.map(|(_, path, _)| path.file_name().unwrap_or_default().to_string_lossy().into_owned());
        Ok(Self {
            kind: job.kind.name.to_owned(),
            digest: digest_of(&everything)[..32].to_owned(),
            layout: digest_of(&layout)[..16].to_owned(),
            inputs: names.zip(built.description.files.iter().cloned()).collect(),
            results,
        })
    }

    fn compare(&self, now: &Self, tolerance: f64) -> (Agreement, String) {
        let changed =
            now.inputs.iter().find(|(_, checksum)| !self.inputs.values().any(|locked| locked == *checksum));
        let changed = changed.map(|(name, _)| format!("{name} is not the file that was locked"));
        // The relative gap of each number. One near zero is measured against the others in its entry.
        let mut gaps: Vec<(f64, &String, f64, f64)> = Vec::new();
        for (name, locked) in &self.results {
            let floor = 1e-3 * locked.iter().fold(0.1, |largest: f64, x| largest.max(x.abs()));
            for (&a, &b) in
                locked.iter().zip(now.results.get(name).into_iter().flatten()).filter(|(a, b)| a != b)
            {
                gaps.push(((a - b).abs() / a.abs().max(b.abs()).max(floor), name, a, b));
            }
        }
        let worst = gaps.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        match (worst, changed) {
            (None, changed) if self.digest == now.digest => (
                Agreement::Identical,
                changed.map(|changed| changed + ", but holds the same data").unwrap_or_default(),
            ),
            (_, Some(changed)) if self.digest != now.digest => (Agreement::Different, changed),
            (Some((gap, name, locked, now)), _) if gap > tolerance => {
                (Agreement::Different, format!("{name} was {}, and is {}", shortest(locked), shortest(now)))
            }
            _ if self.layout != now.layout || self.kind != now.kind => (
                Agreement::Different,
                "its rows, columns, values or files are not those that were locked".to_owned(),
            ),
            (worst, _) => (
                Agreement::WithinTolerance,
                worst.map_or_else(
                    || "equal to ten digits".to_owned(),
                    |worst| format!("{} differs by {:.1e} of itself", worst.1, worst.0),
                ),
            ),
        }
    }
}

impl Lock {
    /// Of the jobs that have a result.
    pub fn of(study: &Study, store: &Store, outcomes: &[Outcome], set: Vec<String>) -> Result<Self> {
        let built = study
            .jobs()
            .zip(outcomes)
            .filter(|(job, _)| !job.is_idle)
            .filter_map(|(job, outcome)| Some((job, outcome.built.as_ref()?)));
        let stage = built
            .map(|(job, built)| Ok((job.name.clone(), Locked::of(job, built, store)?)))
            .collect::<Result<_>>()?;
        Ok(Self { format: FORMAT, version: env!("CARGO_PKG_VERSION").to_owned(), set, stage })
    }

    /// Refuses a lock file of a later format, so that it is neither misread nor overwritten.
    pub fn check_format(path: &Path) -> Result<()> {
        #[derive(Deserialize)]
        struct Header {
            format: u32,
        }
        match read_toml(path) {
            Ok(Header { format }) if format > FORMAT => {
                fail!("{} has format {format}, and this version of pipeline knows only up to {FORMAT}", path.display(); "upgrade pipeline")
            }
            _ => Ok(()),
        }
    }

    pub fn load(path: &Path) -> Result<Self> {
        Self::check_format(path)?;
        read_toml(path).map_err(|error| error.remedy("`pipeline lock SPEC` writes a lock file"))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let text = toml::to_string(self).map_err(|error| Error::new(error.to_string()))?;
        write_atomically(path, &Path::new(".").join(path.parent().unwrap_or(Path::new(""))), |file| {
            file.write_all((PREAMBLE.to_owned() + &text).as_bytes())
        })
    }

    /// Every stage of either lock, in the order of this one.
    pub fn compare(&self, rebuilt: &Self, tolerance: f64) -> Vec<Finding> {
        let finding = |stage: &String| {
            let (agreement, detail) = match (self.stage.get(stage), rebuilt.stage.get(stage)) {
                (Some(locked), Some(now)) => locked.compare(now, tolerance),
                (Some(_), None) => (Agreement::Different, "it has no result now".to_owned()),
                (None, _) => (Agreement::Different, "it is not in the lock".to_owned()),
            };
            Finding { stage: stage.clone(), agreement, detail }
        };
        self.stage
            .keys()
            .chain(rebuilt.stage.keys())
            .collect::<IndexSet<_>>()
            .into_iter()
            .map(finding)
            .collect()
    }
}
