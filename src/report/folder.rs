//! The results folder. It holds copies, so editing it never harms the cache, and the next run restores it.
//!
//! A file whose stage is no longer up to date is removed: an old number must not pass for a current one. The
//! manifest says which files are ours, so that a user's own are left alone.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Labels, Run, scorecard};
use crate::engine::{Outcome, Study};
use crate::error::{Error, Result};
use crate::exhibits::{Grid, write_csv};
use crate::formats::parquet;
use crate::store::{Stamp, Store, digest, write_atomically};

const MANIFEST: &str = ".manifest.json";
/// Tables up to this size are written as CSV, unless they are panels.
const SMALL_ROWS: usize = 10_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Written {
    /// A digest of what the file was made from.
    source: String,
    /// How to tell that it is untouched: a small file by its checksum, a large one by its stamp.
    checksum: Option<String>,
    stamp: Option<Stamp>,
}

struct Folder<'a> {
    path: &'a Path,
    before: BTreeMap<String, Written>,
    now: BTreeMap<String, Written>,
}

impl Folder<'_> {
    fn state(&self, name: &str, source: &str) -> Written {
        let path = self.path.join(name);
        let is_large = name.ends_with(".parquet");
        let checksum = if is_large { None } else { fs::read(&path).ok().map(|bytes| digest(&bytes)) };
        Written { source: source.to_owned(), checksum, stamp: Stamp::of(&path).filter(|_| is_large) }
    }

    /// Writes a file unless it is there already, untouched, from the same `source`.
    fn update<W: FnOnce(&mut File) -> std::io::Result<()>>(
        &mut self,
        name: &str,
        source: &str,
        prepare: impl FnOnce() -> Result<W>,
    ) -> Result<()> {
        let mut state = self.state(name, source);
        if self.before.get(name) != Some(&state) || (state.checksum.is_none() && state.stamp.is_none()) {
            write_atomically(&self.path.join(name), self.path, prepare()?)?;
            state = self.state(name, source);
        }
        self.now.insert(name.to_owned(), state);
        Ok(())
    }

    fn update_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.update(name, &digest(bytes), || Ok(|file: &mut File| file.write_all(bytes)))
    }

    /// Saves the manifest, after removing the earlier files that were not updated, or else goes on listing them.
    fn close(mut self, remove_others: bool) -> Result<()> {
        for (name, state) in &self.before {
            let is_plain_name = Path::new(name).file_name().is_some_and(|last| last == name.as_str());
            if self.now.contains_key(name) || !is_plain_name {
                continue;
            }
            match remove_others.then(|| fs::remove_file(self.path.join(name))) {
                None => drop(self.now.insert(name.clone(), state.clone())),
                Some(Err(error)) if error.kind() != std::io::ErrorKind::NotFound => {
                    return Err(Error::io("remove", &self.path.join(name), &error));
                }
                Some(_) => {}
            }
        }
        if self.now == self.before {
            return Ok(());
        }
        write_atomically(&self.path.join(MANIFEST), self.path, |file| {
            file.write_all(&serde_json::to_vec(&self.now)?)
        })
    }
}

/// A job's name as part of a file's. A sweep's values may hold anything, so odd ones give way to a digest.
fn file_stem(job: &str) -> String {
    let safe: String = job
        .chars()
        .map(|c| if c.is_alphanumeric() || "-_.=,[]".contains(c) { c } else { '_' })
        .take(100)
        .collect();
    if safe == job { safe } else { format!("{safe}-{}", &digest(job.as_bytes())[..8]) }
}

/// Makes the folder show the study as it now stands, and says how many tables it holds.
pub fn publish(study: &Study, store: &Store, outcomes: &[Outcome], run: &Run) -> Result<usize> {
    let path = &study.spec.out;
    // A cache that cannot be written has no other run to keep out.
    let _lock =
        store.prepare().and_then(|()| store.lock(&format!("results-{}", study.spec.name), || ())).ok();
    let before = fs::read(path.join(MANIFEST))
        .ok()
        .and_then(|bytes| serde_json::from_slice(&bytes).ok())
        .unwrap_or_default();
    let mut folder = Folder { path, before, now: BTreeMap::new() };
    let filled = fill(&mut folder, study, store, outcomes, run);
    let closed = folder.close(filled.is_ok());
    filled.and_then(|tables| closed.map(|()| tables))
}

fn fill(folder: &mut Folder, study: &Study, store: &Store, outcomes: &[Outcome], run: &Run) -> Result<usize> {
    let mut index = Grid {
        header: vec![("file".into(), false), ("rows".into(), true), ("labels".into(), false)],
        rows: Vec::new(),
    };
    let mut all_labels = Labels::default();
    for (job, outcome) in study.jobs().zip(outcomes).filter(|(job, _)| !job.is_idle) {
        let labels = Labels::of(job, outcome);
        for (table, handle) in outcome.built.iter().flat_map(|built| &built.tables) {
            let is_small = handle.rows <= SMALL_ROWS && handle.shape.panel.is_none();
            if !is_small && !job.exports() {
                continue;
            }
            let name =
                format!("{}.{table}.{}", file_stem(&job.name), if is_small { "csv" } else { "parquet" });
            folder.update(&name, &[handle.digest(), labels.words().concat()].concat(), || {
                let table = handle.load(store, |_| true)?;
                Ok(move |file: &mut File| {
                    if is_small {
                        write_csv(&table, file)
                    } else {
                        parquet::write(&table, &labels.words(), file)
                    }
                })
            })?;
            index.rows.push(vec![name, handle.rows.to_string(), labels.words().join(", ")]);
            all_labels = all_labels.or(labels);
        }
    }
    let encoding = |error: std::io::Error| Error::io("write", &study.spec.out, &error);
    if !run.scorecard.is_empty() {
        let mut bytes = Vec::new();
        write_csv(&scorecard::table(&run.scorecard), &mut bytes).map_err(encoding)?;
        folder.update_bytes("scorecard.csv", &bytes)?;
    }
    let caution =
        all_labels.note().map(|note| format!("**Tables with a label: {note}**\n\n")).unwrap_or_default();
    let heading = run.title.as_ref().unwrap_or(&run.name);
    folder
        .update_bytes("tables.md", format!("# {heading}\n\n{caution}{}", index.markdown(None)).as_bytes())?;
    folder
        .update_bytes("run.json", &serde_json::to_vec_pretty(run).map_err(|error| encoding(error.into()))?)?;
    Ok(index.rows.len())
}
