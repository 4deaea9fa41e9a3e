//! What a run with nothing to do found, so that the next need only see that no file has changed since.
//!
//! A study follows from the program, its arguments, the spec, and the files that it reads or looks for. While those,
//! its entries and its results all stand, a run would do and say just what the last one did.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::engine::{Outcome, Status, Study};
use crate::formats::files::matching;
use crate::spec::Spec;
use crate::store::{Stamp, Store, digest_of};

#[derive(Serialize, Deserialize)]
pub struct Receipt {
    /// A digest of all that decides a run besides its files.
    request: String,
    /// Each with its stamp, or none if it is absent.
    files: Vec<(PathBuf, Option<Stamp>)>,
    /// Each with its matches.
    globs: Vec<(PathBuf, Option<Vec<PathBuf>>)>,
    /// What the run printed, before and after its time.
    summary: [String; 2],
}

/// `None` where files have no stamps.
fn request(spec: &Spec) -> Option<String> {
    let program = Stamp::of(&std::env::current_exe().ok()?)?;
    let (arguments, texts): (Vec<_>, Vec<_>) =
        (std::env::args_os().collect(), spec.sources.texts().collect());
    let places =
        [std::env::current_dir().ok(), std::env::home_dir()].map(|path| path.map(PathBuf::into_os_string));
    Some(digest_of(&(program, arguments, places, texts)))
}

fn stamped(path: impl AsRef<Path>) -> (PathBuf, Option<Stamp>) {
    (path.as_ref().to_owned(), Stamp::of(path.as_ref()))
}

impl Receipt {
    /// Of a run that `started` before it read its spec, and holds the lock on its `results`. `None` if it did anything,
    /// or if a file that it reads may have changed since it looked.
    pub fn new(
        study: &Study,
        store: &Store,
        outcomes: &[Outcome],
        results: &[PathBuf],
        started: SystemTime,
    ) -> Option<Self> {
        let active = || study.jobs().zip(outcomes).filter(|(job, _)| !job.is_idle);
        if active().any(|(_, outcome)| outcome.status != Status::Cached) {
            return None;
        }
        let (mut inputs, mut cached, mut globs) = (study.files(), Vec::new(), Vec::new());
        for (job, outcome) in active() {
            let built = outcome.built.as_ref()?;
            cached.extend(store.files_of(&built.key, built.seconds)?);
            inputs.extend(&job.plan.possible_files);
            let matched = job.matched_files().map(<[_]>::to_vec);
            globs.extend(job.plan.globs.iter().map(|glob| (glob.clone(), matched.clone())));
        }
        let mut files: Vec<_> = inputs.into_iter().map(stamped).collect();
        if !files.iter().flat_map(|(_, stamp)| stamp).all(|stamp| stamp.was_settled_at(started)) {
            return None;
        }
        cached.sort_unstable();
        cached.dedup();
        files.extend(cached.iter().chain(results).chain([&study.spec.out]).map(stamped));
        globs.dedup();
        Some(Self { request: request(&study.spec)?, files, globs, summary: Default::default() })
    }

    /// Call it once the run is recorded. It only saves time, so a cache that cannot take it is no error.
    pub fn keep(mut self, spec: &Spec, store: &Store, summary: [String; 2]) {
        self.files.extend(store.run_files(&spec.name).iter().map(stamped));
        drop(store.save_memo(&spec.name, &Self { summary, ..self }));
    }

    /// The last run's summary, if nothing has changed.
    pub fn recall(spec: &Spec, store: &Store) -> Option<[String; 2]> {
        let Self { request: then, files, globs, summary } = store.memo(&spec.name)?;
        let stands = then == request(spec)?
            && files.iter().all(|(path, stamp)| Stamp::of(path) == *stamp)
            && globs.iter().all(|(glob, matched)| matching(glob) == *matched);
        stands.then_some(summary)
    }
}
