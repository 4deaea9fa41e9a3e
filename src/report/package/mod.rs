//! A replication archive: specs, schemas, scripts, the lock, results, and the data that may be shared.

mod readme;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use zip::write::SimpleFileOptions;

use super::lock::{self, Lock};
use super::paths::{normalized, portable_settings, slashed};
use super::{Destination, Run, publish};
use crate::engine::{Outcome, Study, Want};
use crate::error::{Error, Result, fail};
use crate::spec::{Override, Spec};
use crate::stages::contract::FileRole;
use crate::store::{Store, write_atomically};

/// The archive's folder of results.
const OUTPUT: &str = "output";

pub struct Packed {
    pub files: usize,
    /// The data files that are left out.
    pub restricted: Vec<PathBuf>,
}

/// A file that the study reads.
struct Input {
    path: PathBuf,
    /// `None` for a spec.
    role: Option<FileRole>,
    /// The first job that reads it.
    job: Option<usize>,
    is_included: bool,
    /// Its place in the archive.
    place: PathBuf,
}

/// What the README tells.
struct Contents<'a> {
    study: &'a Study,
    outcomes: &'a [Outcome],
    run: &'a Run,
    /// The study's own spec comes first.
    inputs: &'a [Input],
    results: &'a [(usize, String)],
}

/// Where a file that `--set` names goes, from the spec's folder.
fn set_place(_folder: &Path, file: &Path) -> String {
    format!("data/{}", slashed(file))
}

/// Files keep their places under the deepest folder that holds them all, so that relative paths still work.
fn inputs(study: &Study, named_by_set: &IndexMap<PathBuf, String>) -> Result<Vec<Input>> {
    let spec = |path: &PathBuf| Input {
        path: path.clone(),
        role: None,
        job: None,
        is_included: true,
        place: normalized(path),
    };
    let mut inputs: Vec<Input> = study.spec.sources.files().map(spec).collect();
    let folder = inputs[0].place.parent().unwrap_or(Path::new("")).to_owned();
    for job in study.active() {
        for (_, path, role) in &study.job(job).plan.files {
            let place = named_by_set.get(path).map_or_else(|| normalized(path), |place| folder.join(place));
            let is_included = *role != FileRole::Data || study.job(job).source.public;
            match inputs.iter_mut().find(|input| input.place == place) {
                Some(known) if normalized(&known.path) == normalized(path) => {
                    known.is_included &= is_included
                }
                Some(known) => {
                    fail!("{} and {} would have the same name in the archive", known.path.display(), path.display(); "rename one of them")
                }
                None => inputs.push(Input {
                    path: path.clone(),
                    role: Some(*role),
                    job: Some(job),
                    is_included,
                    place,
                }),
            }
        }
    }
    let holds_all = |root: &&Path| {
        inputs.iter().filter(|input| input.is_included).all(|input| input.place.starts_with(root))
    };
    let root = folder.ancestors().find(holds_all).unwrap_or(&folder).to_owned();
    for input in &mut inputs {
        // A restricted file elsewhere on the disk is known by its name alone.
        input.place = input
            .place
            .strip_prefix(&root)
            .map_or_else(|_| input.place.file_name().unwrap_or_default().into(), Path::to_owned);
    }
    Ok(inputs)
}

/// Compiles the copy, to see that it reaches for no shared file outside itself, as an absolute path would.
fn check_self_contained(staged: &Path, inputs: &[Input], set: &[String]) -> Result<()> {
    let path = staged.join(&inputs[0].place);
    let folder = path.parent().unwrap_or(staged);
    let settings: Vec<Override> =
        set.iter().map(|text| Override { text: text.clone(), folder: folder.to_owned() }).collect();
    let compiled = Spec::load(&path, &settings)
        .map_err(|(sources, error)| (sources, vec![error]))
        .and_then(Study::compile);
    let copy = compiled.map_err(|(sources, mut errors)| {
        errors.swap_remove(0).into_error(&sources).within("the packaged copy of the spec does not compile")
    })?;
    let is_restricted = |file: &Path| {
        // A glob whose files are all left out stands as it was written.
        let name = file.file_name().unwrap_or_default();
        let pattern = glob::Pattern::new(&name.to_string_lossy()).ok();
        let mut left_out =
            inputs.iter().filter(|input| !input.is_included).filter_map(|input| input.path.file_name());
        left_out.any(|own| {
            own == name || pattern.as_ref().is_some_and(|pattern| pattern.matches(&own.to_string_lossy()))
        })
    };
    match copy
        .files()
        .into_iter()
        .find(|file| !(is_restricted(file) || (normalized(file).starts_with(staged) && file.is_file())))
    {
        Some(file) => {
            fail!("the packaged spec would look for {} outside the archive", file.display(); "write that path in the spec, relative to it")
        }
        None => Ok(()),
    }
}

/// Every file under `folder`, by its name in the archive.
fn list(folder: &Path, prefix: &str, files: &mut BTreeMap<String, PathBuf>) -> std::io::Result<()> {
    for item in fs::read_dir(folder)? {
        let path = item?.path();
        let name = format!("{prefix}{}", path.file_name().unwrap_or_default().to_string_lossy());
        if path.is_dir() { list(&path, &(name + "/"), files)? } else { drop(files.insert(name, path)) }
    }
    Ok(())
}

fn zip(files: &BTreeMap<String, PathBuf>, archive: &mut File) -> std::io::Result<()> {
    let mut writer = zip::ZipWriter::new(archive);
    for (name, path) in files {
        let mut file = File::open(path)?;
        let metadata = file.metadata()?;
        let options = SimpleFileOptions::default().large_file(metadata.len() > u64::from(u32::MAX / 2));
        #[cfg(unix)]
        let options =
            options.unix_permissions(if std::os::unix::fs::MetadataExt::mode(&metadata) & 0o100 == 0 {
                0o644
            } else {
                0o755
            });
        writer.start_file(name, options)?;
        std::io::copy(&mut file, &mut writer)?;
    }
    Ok(writer.finish().map(drop)?)
}

/// Every job that is wanted must have a result.
pub fn write(
    study: &Study,
    store: &Store,
    outcomes: &[Outcome],
    wants: &[Want],
    set: &[String],
    archive: &Path,
) -> Result<Packed> {
    let (set, named_by_set) = portable_settings(study, set, set_place);
    let inputs = inputs(study, &named_by_set)?;
    let failed = |error: std::io::Error| Error::io("write", archive, &error);
    let scratch = tempfile::tempdir().map_err(failed)?;
    let staged = normalized(scratch.path());
    for input in inputs.iter().filter(|input| input.is_included) {
        let target = staged.join(&input.place);
        let copied =
            target.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::copy(&input.path, &target));
        copied.map_err(|error| Error::io("copy", &input.path, &error))?;
    }
    check_self_contained(&staged, &inputs, &set)?;
    Lock::of(study, store, outcomes, set.clone())?
        .save(&lock::path_beside(&staged.join(&inputs[0].place)))?;
    let run = Run::new(study, store, outcomes, wants, &set)?;
    let results =
        publish(study, store, outcomes, &run, Destination { path: &staged.join(OUTPUT), is_shared: true })?
            .of_jobs;
    fs::write(
        staged.join("README.md"),
        Contents { study, outcomes, run: &run, inputs: &inputs, results: &results }.readme(),
    )
    .map_err(failed)?;

    let mut files = BTreeMap::new();
    list(&staged, "", &mut files).map_err(failed)?;
    write_atomically(archive, &Path::new(".").join(archive.parent().unwrap_or(Path::new(""))), |file| {
        zip(&files, file)
    })?;
    Ok(Packed {
        files: files.len(),
        restricted: inputs.into_iter().filter(|input| !input.is_included).map(|input| input.path).collect(),
    })
}

impl Input {
    fn name(&self) -> String {
        slashed(&self.place)
    }
}
