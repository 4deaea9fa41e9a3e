//! Lock files: a study's inputs and results, small enough to read and to keep in version control.

mod earlier;
mod stage;

use std::io::Write;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use crate::engine::{Outcome, Study};
use crate::error::{Error, Result, fail};
use crate::spec::read_toml;
use crate::store::{Store, write_atomically};
use stage::Locked;

const FORMAT: u32 = 1;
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

impl Lock {
    /// Of the jobs that have a result.
    pub fn of(study: &Study, store: &Store, outcomes: &[Outcome], set: Vec<String>) -> Result<Self> {
        Self::beside(None, study, store, outcomes, set)
    }

    /// What to compare with this lock. If another version made it, results that this one adds are left out.
    pub fn rebuilt(&self, study: &Study, store: &Store, outcomes: &[Outcome]) -> Result<Self> {
        let earlier = Some(self).filter(|lock| lock.version != env!("CARGO_PKG_VERSION"));
        Self::beside(earlier, study, store, outcomes, Vec::new())
    }

    fn beside(
        earlier: Option<&Self>,
        study: &Study,
        store: &Store,
        outcomes: &[Outcome],
        set: Vec<String>,
    ) -> Result<Self> {
        let built = study
            .jobs()
            .zip(outcomes)
            .filter(|(job, _)| !job.is_idle)
            .filter_map(|(job, outcome)| Some((job, outcome.built.as_ref()?)));
        let stage = built
            .map(|(job, built)| {
                let earlier = earlier.and_then(|lock| lock.stage.get(&job.name));
                Ok((job.name.clone(), Locked::of(job, built, store, earlier)?))
            })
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
