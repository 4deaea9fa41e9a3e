//! What the driver and the tasks write for each other. Both are one build, so none of it need outlive a version.

use std::ops::Range;
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::engine::work::Work;
use crate::error::Error;
use crate::spec::Portable;
use crate::stages::KINDS;
use crate::stages::contract::Facts;
use crate::store::{StoredTable, digest, digest_of};
use crate::table::PanelKeys;

/// In an array's folder, beside a log for each task and a report for each unit.
pub const MANIFEST: &str = "manifest.json";
/// Left by a worker of another version, with the reason as plain text. Every version must keep this name.
pub const REFUSAL: &str = "refused";
/// Without `tasks`, work is divided among at most this many.
pub const USUAL_TASKS: usize = 100;

/// The version, and a digest of the code of every kind: two builds of one version may compute differently.
pub fn build() -> String {
    let code: Vec<&str> = KINDS.iter().map(|kind| kind.code_digest()).collect();
    format!("{}+{}", env!("CARGO_PKG_VERSION"), &digest_of(&code)[..12])
}

/// A stage, complete in itself: a task never reads the spec, which may be edited while it waits.
#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    /// For the log.
    pub name: String,
    pub settings: Portable,
    pub work: Work,
    pub tables: IndexMap<String, (StoredTable, Option<PanelKeys>, Facts)>,
    /// If it is forced, a text that no other run has. It then uses only the parts that are stored under that.
    pub fresh: Option<String>,
    /// Among how many tasks to divide its parts.
    pub tasks: Option<usize>,
    /// The sets of parts that have been done, and are not to be handed out again.
    pub finished: Vec<String>,
}

impl Order {
    /// Orders with one identity make one result.
    pub fn identity(&self) -> String {
        digest_of(&(self.work.description.key(), &self.fresh))
    }
}

/// Some of a set of parts.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub set: String,
    pub noun: String,
    pub range: Range<usize>,
}

/// A stage, or one batch of its parts: what is judged and tried again.
#[derive(Clone, Serialize, Deserialize)]
pub struct Unit {
    /// The identity of its order, and the file that holds that.
    pub stage: String,
    pub order: String,
    pub batch: Option<Batch>,
}

impl Unit {
    /// Stages that need the same solves have the same units, and so do two runs of one study.
    pub fn id(&self) -> String {
        let whole = self.batch.as_ref().map_or_else(|| digest(self.stage.as_bytes()), digest_of);
        whole[..24].to_owned()
    }
}

pub fn report_name(unit: &str) -> String {
    format!("{unit}.json")
}

/// One job array.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    /// A copy of a cache must not take over the jobs of the original.
    pub cache: PathBuf,
    /// What relative paths start from.
    pub folder: PathBuf,
    pub lag_seconds: f64,
    /// The units of each task, in the order that it does them.
    pub tasks: Vec<Vec<Unit>>,
}

/// A unit's last word.
#[derive(Clone, Serialize, Deserialize)]
pub enum Report {
    Done,
    /// The stage got through the sets of parts in `finished`, and cannot go on without these batches.
    Needs {
        finished: Vec<String>,
        batches: Vec<Batch>,
    },
    Failed(Error),
}
