//! One stage in a lock file, and how it is compared with the same stage rebuilt.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::{Agreement, earlier};
use crate::engine::{Built, Job};
use crate::error::Result;
use crate::report::diff::{ESTIMATES, row_names};
use crate::report::is_withheld;
use crate::report::paths::slashed;
use crate::stages::contract::FileRole;
use crate::store::{Store, digest_of};
use crate::table::{Numbers, Table, shortest};

const LISTED_ROWS: usize = 60;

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
    /// The stage has results that this leaves out.
    #[serde(skip)]
    has_more: bool,
}

/// The files' names, each with as many of its folders as it takes to tell them apart.
fn short_names(paths: &[&Path]) -> Vec<String> {
    let distinct = paths.iter().collect::<HashSet<_>>().len();
    let tail = |path: &Path, parts: usize| {
        slashed(&path.iter().skip(path.iter().count().saturating_sub(parts)).collect::<PathBuf>())
    };
    let deepest = paths.iter().map(|path| path.iter().count()).max().unwrap_or(0);
    let names = |parts: usize| paths.iter().map(|path| tail(path, parts)).collect::<Vec<_>>();
    (1..deepest)
        .map(names)
        .find(|names| names.iter().collect::<HashSet<_>>().len() == distinct)
        .unwrap_or_else(|| names(deepest))
}

/// The columns of a table that its stage made.
#[derive(Clone)]
pub struct Made<'a> {
    pub name: &'a str,
    pub table: Table,
    pub keys: &'a [String],
    pub digests: IndexMap<String, String>,
    pub is_withheld: bool,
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

impl Made<'_> {
    fn has(&self, column: &str) -> bool {
        self.table.columns().contains_key(column)
    }

    fn is_listed(&self) -> bool {
        !self.keys.is_empty() && self.keys.iter().all(|key| self.has(key)) && self.table.rows() <= LISTED_ROWS
    }

    /// Averages of so few rows would disclose them, so only a digest of their first digits is kept.
    pub fn is_hidden(&self) -> bool {
        self.is_withheld && self.table.rows() <= LISTED_ROWS
    }

    fn estimates(&self) -> Vec<&Numbers> {
        let columns = ESTIMATES[..3].iter().filter(|_| self.is_listed());
        columns.filter_map(|column| self.table.numbers(column).ok()).collect()
    }

    /// The entry of each row, if rows have their own.
    pub fn row_entries(&self) -> Result<Vec<String>> {
        let labels =
            if self.estimates().is_empty() { Vec::new() } else { row_names(&self.table, self.keys)? };
        Ok(labels.iter().map(|label| format!("{}.{label}", self.name)).collect())
    }

    /// The entry of a numeric column that the rows' entries do not stand for.
    pub fn column_entry(&self, column: &str) -> Option<String> {
        const INFERENCE: [&str; 4] = ["statistic", "p_value", "conf_low", "conf_high"];
        let is_inference = self.has("std_error") && INFERENCE.contains(&column);
        // The difference of two locked columns, which a good fit leaves as rounding noise.
        let is_gap = column == "gap" && self.has("target") && self.has("model");
        let is_covered = is_gap || (self.is_listed() && (ESTIMATES[..3].contains(&column) || is_inference));
        let is_numeric = self.table.numbers(column).is_ok();
        (is_numeric && !is_covered && !self.keys.iter().any(|key| key == column))
            .then(|| format!("{}.{column}", self.name))
    }

    /// Its lines of a stage's `layout` and of its `digest`.
    fn lines(&self) -> (Vec<String>, Vec<String>) {
        let (Self { name, table, digests, .. }, mut layout) = (self, Vec::new());
        for (column, values) in table.columns() {
            let missing = (0..table.rows()).filter(|&row| values.is_missing(row)).count();
            let is_exact = values.numbers().is_none() || self.keys.contains(column);
            let digest = if is_exact { &digests[column] } else { "" };
            layout.push(format!("{name} {column} {} {missing} {digest}", table.rows()));
        }
        let numbers =
            table.columns().values().filter(|_| self.is_hidden()).filter_map(|column| column.numbers());
        layout.extend(numbers.flat_map(|values| values.iter()).map(|x| format!("{x:.6e}")));
        (layout, table.names().map(|column| format!("{name} {column} {}", digests[column])).collect())
    }

    /// Its entries under `results`.
    fn summaries(&self) -> Result<Vec<(String, Vec<f64>)>> {
        let estimates = self.estimates();
        let listed =
            |(row, entry): (usize, String)| (entry, trimmed(estimates.iter().map(|values| values[row])));
        let numeric = self.table.columns().iter();
        let numeric = numeric.filter_map(|(column, values)| self.column_entry(column).zip(values.numbers()));
        let summary = |(entry, values): (String, &Numbers)| {
            let present = || values.iter().enumerate().filter(|(_, x)| !x.is_nan());
            let mean = |value: &dyn Fn(usize, f64) -> f64| {
                present().map(|(row, &x)| value(row, x)).sum::<f64>() / present().count() as f64
            };
            let sums = [
                mean(&|_, x| x),
                mean(&|_, x| x * x).sqrt(),
                mean(&|row, x| x * (row as f64 * 0.618_033_988_749_895).fract()),
            ];
            (entry, trimmed(sums))
        };
        Ok(self.row_entries()?.into_iter().enumerate().map(listed).chain(numeric.map(summary)).collect())
    }
}

impl Locked {
    /// With an `earlier` lock of the stage, it covers only what that one does, if it can.
    pub fn of(job: &Job, built: &Built, store: &Store, earlier: Option<&Self>) -> Result<Self> {
        let mut tables = Vec::new();
        for (name, handle) in &built.tables {
            let is_own = |column: &String| handle.own_columns.contains(column);
            tables.push(Made {
                name,
                table: handle.load(store, is_own)?,
                keys: &handle.shape.keys,
                digests: handle.digests(is_own).into_iter().collect(),
                is_withheld: is_withheld(job, handle.shape.is_firm_level),
            });
        }
        let whole = Self::of_tables(job, built, &tables)?;
        let Some(earlier) = earlier.filter(|earlier| earlier.layout != whole.layout) else {
            return Ok(whole);
        };
        for narrowed in earlier::readings(&tables, &earlier.results)? {
            let narrowed = Self::of_tables(job, built, &narrowed)?;
            if narrowed.layout == earlier.layout {
                return Ok(Self { has_more: true, ..narrowed });
            }
        }
        Ok(whole)
    }

    fn of_tables(job: &Job, built: &Built, tables: &[Made]) -> Result<Self> {
        let (mut everything, mut layout, mut results) = (Vec::new(), Vec::new(), IndexMap::new());
        for made in tables {
            let lines = made.lines();
            layout.extend(lines.0);
            everything.extend(lines.1);
            if !made.is_hidden() {
                results.extend(made.summaries()?);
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
        let names = short_names(&paths.map(|(_, path, _)| path.as_path()).collect::<Vec<_>>()).into_iter();
        Ok(Self {
            kind: job.kind.name.to_owned(),
            digest: digest_of(&everything)[..32].to_owned(),
            layout: digest_of(&layout)[..16].to_owned(),
            inputs: names.zip(built.description.files.iter().cloned()).collect(),
            results,
            has_more: false,
        })
    }

    pub fn compare(&self, now: &Self, tolerance: f64) -> (Agreement, String) {
        let changed =
            now.inputs.iter().find(|(_, checksum)| !self.inputs.values().any(|locked| locked == *checksum));
        let changed = changed.map(|(name, _)| format!("{name} is not the file that was locked"));
        let more = now.has_more.then(|| "in all that was locked; this version gives more".to_owned());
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
                changed.map(|changed| changed + ", but holds the same data").or(more).unwrap_or_default(),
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
