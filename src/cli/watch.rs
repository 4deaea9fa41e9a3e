//! `run --watch`. It polls, which also works on network drives and with editors that replace a file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{Exit, SpecArgs, terminal};
use crate::engine::Study;
use crate::error::counted;
use crate::formats::files::matching;
use crate::spec::{Diagnostic, Sources};
use crate::store::Stamp;

const POLL: Duration = Duration::from_millis(150);
const POLLS_PER_COMPILE: u64 = 5;

fn faults_of(compiled: &Result<Study, (Sources, Vec<Diagnostic>)>) -> Vec<String> {
    compiled
        .as_ref()
        .err()
        .iter()
        .flat_map(|(_, errors)| errors)
        .map(|found| found.error.to_string())
        .collect()
}

pub fn state(path: &Path) -> (Option<Stamp>, Option<SystemTime>) {
    (Stamp::of(path), path.metadata().and_then(|file| file.modified()).ok())
}

/// Calls `run` now and after every change. An error in the spec or in a stage is shown, and watching goes on.
pub fn watch(spec: &SpecArgs, run: impl Fn(&Study) -> Result<(), Exit>) -> Result<(), Exit> {
    let mut files: Vec<PathBuf> = vec![spec.spec.clone()];
    loop {
        // States are taken before the files are read, so that a change during the run is not missed.
        let mut seen: BTreeMap<PathBuf, _> = files.iter().map(|path| (path.clone(), state(path))).collect();
        let compiled = spec.compile_after(&[]);
        let named: Vec<&PathBuf> =
            compiled.as_ref().map_or_else(|(sources, _)| sources.files().collect(), Study::files);
        for path in named {
            seen.entry(path.clone()).or_insert_with(|| state(path));
        }
        let globs: BTreeSet<PathBuf> =
            compiled.iter().flat_map(Study::jobs).flat_map(|job| job.plan.globs.clone()).collect();
        let faults = faults_of(&compiled);
        match compiled.map(|study| run(&study)) {
            Ok(Err(Exit::ClosedPipe)) => return Ok(()),
            Ok(_) => {}
            Err((sources, errors)) => terminal::report(&sources, &errors),
        }
        terminal::remark(&format!("watching {}; Ctrl-C ends this", counted(seen.len(), "file")));
        files = seen.keys().cloned().collect();
        let now = || {
            let new_matches = globs
                .iter()
                .filter_map(|glob| matching(glob))
                .flatten()
                .filter(|path| files.binary_search(path).is_err());
            files.iter().cloned().chain(new_matches).map(|path| state(&path)).collect::<Vec<_>>()
        };
        let (before, mut last): (Vec<_>, _) = (seen.into_values().collect(), now());
        // A file that is still being written is left to settle.
        for polls in 1u64.. {
            std::thread::sleep(POLL);
            let previous = std::mem::replace(&mut last, now());
            // A spec that does not compile cannot say which schemas and data it reads, and the fault may be in those.
            let is_mended = || {
                !faults.is_empty()
                    && polls % POLLS_PER_COMPILE == 0
                    && faults_of(&spec.compile_after(&[])) != faults
            };
            if last == previous && (last != before || is_mended()) {
                break;
            }
        }
    }
}
