//! The results folder. It holds copies, so editing it never harms the cache, and the next run restores it.
//!
//! A file whose stage is no longer up to date is removed: an old number must not pass for a current one. The
//! manifest says which files are ours, so that a user's own are left alone.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Run, html, is_withheld, labels_of, scorecard};
use crate::engine::{Job, Outcome, Study};
use crate::error::{Error, Result};
use crate::exhibits::{Audience, Grid, escape_markdown, write_csv};
use crate::formats::parquet;
use crate::stages::contract::Labels;
use crate::store::{Stamp, Store, UNFINISHED, digest, relayed, write_atomically};

const MANIFEST: &str = ".manifest.json";
/// The names of files that the manifest does not list yet, so that a run that is killed leaves none unlisted.
const ADDED: &str = ".added";
/// Tables up to this size are written as CSV, unless they are panels.
const SMALL_ROWS: usize = 10_000;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Written {
    /// A digest of what the file was made from.
    source: String,
    /// How to tell that it is untouched: a small file by its checksum, a large one by its stamp.
    checksum: Option<String>,
    stamp: Option<Stamp>,
}

struct Folder<'a> {
    path: &'a Path,
    /// A folder for other people is made anew each time, and has none.
    has_manifest: bool,
    before: BTreeMap<String, Written>,
    now: BTreeMap<String, Written>,
}

impl<'a> Folder<'a> {
    /// Takes up what an earlier run left, whole or not.
    fn open(Destination { path, is_shared }: Destination<'a>) -> Self {
        let manifest =
            fs::read(path.join(MANIFEST)).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let mut before: BTreeMap<String, Written> = manifest.unwrap_or_default();
        let added = fs::read_to_string(path.join(ADDED)).unwrap_or_default();
        let whole_lines = added
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'))
            .filter(|line| !line.is_empty());
        let files = fs::read_dir(path)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|file| file.file_name().into_string().ok());
        for name in whole_lines.map(str::to_owned).chain(files.filter(|name| name.starts_with(UNFINISHED))) {
            before.entry(name).or_default();
        }
        Self { path, has_manifest: !is_shared, before, now: BTreeMap::new() }
    }

    fn announce(&self, name: &str) -> Result<()> {
        let list = self.path.join(ADDED);
        let opened = fs::create_dir_all(self.path)
            .and_then(|()| File::options().append(true).create(true).open(&list));
        let written = opened.and_then(|mut file| file.write_all(format!("\n{name}\n").as_bytes()));
        written.map_err(|error| Error::io("write", &self.path.join(name), &error))
    }

    fn state(&self, name: &str, source: &str) -> Written {
        let path = self.path.join(name);
        let is_large = name.ends_with(".parquet");
        let checksum = if is_large { None } else { fs::read(&path).ok().map(|bytes| digest(&bytes)) };
        Written { source: source.to_owned(), checksum, stamp: Stamp::of(&path).filter(|_| is_large) }
    }

    fn write(&self, name: &str, write: impl FnOnce(&mut File) -> std::io::Result<()>) -> Result<()> {
        if self.has_manifest && !self.before.contains_key(name) {
            self.announce(name)?;
        }
        write_atomically(&self.path.join(name), self.path, write)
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
            self.write(name, prepare()?)?;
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
        if self.now != self.before {
            write_atomically(&self.path.join(MANIFEST), self.path, |file| {
                file.write_all(&serde_json::to_vec(&self.now)?)
            })?;
        }
        // If it stays, it only names files that the manifest has too.
        drop(fs::remove_file(self.path.join(ADDED)));
        Ok(())
    }
}

/// A job's name as part of a file's. A sweep's values may hold anything, so odd ones give way to a digest.
pub(super) fn file_stem(job: &str) -> String {
    let safe: String = job
        .chars()
        .map(|c| if c.is_alphanumeric() || "-_.=,[]".contains(c) { c } else { '_' })
        .take(100)
        .collect();
    if safe == job { safe } else { format!("{safe}-{}", &digest(job.as_bytes())[..8]) }
}

#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub path: &'a Path,
    /// It is for other people: it gets nothing that is withheld, no panels and no logs.
    pub is_shared: bool,
}

pub struct Published {
    /// The names of the stages' files, each with its job.
    pub of_jobs: Vec<(usize, String)>,
    pub all: Vec<PathBuf>,
    /// No other run writes to the folder while this lives.
    _lock: Option<File>,
}

/// Makes the folder show the study as it now stands.
pub fn publish(
    study: &Study,
    store: &Store,
    outcomes: &[Outcome],
    run: &Run,
    to: Destination,
) -> Result<Published> {
    // A cache that cannot be written has no other run to keep out.
    let _lock =
        store.prepare().and_then(|()| store.lock(&format!("results-{}", study.spec.name), || ())).ok();
    let mut folder = Folder::open(to);
    let mut files = Vec::new();
    let mut fill = || {
        for (number, (job, outcome)) in
            study.jobs().zip(outcomes).enumerate().filter(|(_, (job, _))| !job.is_idle)
        {
            files.extend(
                folder.add_job(job, outcome, store, to.is_shared)?.into_iter().map(|name| (number, name)),
            );
        }
        folder.add_summaries(study, outcomes, run, &files, to.is_shared)?;
        folder.update("report.html", &html::source(study, outcomes, run), || {
            html::report(study, store, outcomes, run)
                .map(|html| move |file: &mut File| file.write_all(html.as_bytes()))
        })
    };
    let filled = fill();
    let all =
        folder.now.keys().map(String::as_str).chain([MANIFEST]).map(|name| to.path.join(name)).collect();
    let closed = if to.is_shared { Ok(()) } else { folder.close(filled.is_ok()) };
    filled.and(closed).map(|()| Published { of_jobs: files, all, _lock })
}

impl Folder<'_> {
    fn add_job(
        &mut self,
        job: &Job,
        outcome: &Outcome,
        store: &Store,
        is_shared: bool,
    ) -> Result<Vec<String>> {
        let Some(built) =
            outcome.built.as_ref().filter(|built| !(is_shared && is_withheld(job, built.is_firm_level)))
        else {
            return Ok(Vec::new());
        };
        let (labels, stem, mut names) = (labels_of(job, outcome), file_stem(&job.name), Vec::new());
        // An exhibit's HTML is for the report.
        for (ending, file) in
            built.files.iter().filter(|(ending, _)| *ending != "html" && !(is_shared && *ending == "log"))
        {
            names.push(format!("{stem}.{ending}"));
            self.update(&names[names.len() - 1], &file.object, || {
                store.load_file(file).map(|bytes| move |file: &mut File| file.write_all(&bytes))
            })?;
        }
        for (table, handle) in built.tables.iter().filter(|_| !built.files.contains_key("csv")) {
            let is_small = handle.rows <= SMALL_ROWS && handle.shape.panel.is_none();
            if !is_small && (is_shared || !job.exports())
                || (is_shared && is_withheld(job, handle.shape.is_firm_level))
            {
                continue;
            }
            names.push(format!("{stem}.{table}.{}", if is_small { "csv" } else { "parquet" }));
            self.update(
                &names[names.len() - 1],
                &[handle.digest(), labels.words().concat()].concat(),
                || {
                    let table = handle.load(store, |_| true)?;
                    Ok(move |file: &mut File| {
                        if is_small {
                            write_csv(&table, Audience::Spreadsheet, file)
                        } else {
                            relayed(file, |relay| parquet::write(&table, &labels.words(), relay))
                        }
                    })
                },
            )?;
        }
        Ok(names)
    }

    fn add_summaries(
        &mut self,
        study: &Study,
        outcomes: &[Outcome],
        run: &Run,
        files: &[(usize, String)],
        is_shared: bool,
    ) -> Result<()> {
        let path = self.path;
        let encoding = |error: std::io::Error| Error::io("write", path, &error);
        if !run.scorecard.is_empty() {
            let mut bytes = Vec::new();
            write_csv(&scorecard::table(&run.scorecard), Audience::Spreadsheet, &mut bytes)
                .map_err(encoding)?;
            self.update_bytes("scorecard.csv", &bytes)?;
        }
        let labels = |job: usize| labels_of(study.job(job), &outcomes[job]);
        let rows =
            files.iter().map(|(job, name)| vec![name.clone(), labels(*job).words().join(", ")]).collect();
        let index = Grid { rows, ..Grid::new(&[("file", false), ("labels", false)]) }.markdown(None);
        let all = files.iter().fold(Labels::default(), |all, (job, _)| all.or(labels(*job)));
        let caution =
            all.note().map(|note| format!("**Files with a label: {note}**\n\n")).unwrap_or_default();
        self.update_bytes(
            "files.md",
            format!("# {}\n\n{caution}{index}", escape_markdown(run.title.as_ref().unwrap_or(&run.name)))
                .as_bytes(),
        )?;
        if is_shared {
            return Ok(());
        }
        // Its times differ in every run. The manifest lists it without them, and so need not be written again.
        let bytes = serde_json::to_vec_pretty(run).map_err(|error| encoding(error.into()))?;
        self.write("run.json", |file| file.write_all(&bytes))?;
        self.now.insert("run.json".to_owned(), Written::default());
        Ok(())
    }
}
