//! What a run leaves for its user: the scorecard, the results folder and the record of the run.

pub mod diff;
mod folder;
mod html;
pub mod lock;
pub mod package;
pub mod paths;
mod receipt;
mod scorecard;

use serde::Serialize;

pub use folder::{Destination, publish};
pub use receipt::Receipt;
pub use scorecard::{Score, Verdict};

use crate::engine::{Job, Outcome, Status, Study, Want};
use crate::error::Result;
use crate::stages::contract::Labels;
use crate::store::Store;

/// `run.json`, and the output of `run --json`.
#[derive(Serialize)]
pub struct Run {
    pub name: String,
    pub title: Option<String>,
    pub version: &'static str,
    /// The `--set` arguments.
    pub set: Vec<String>,
    pub stages: Vec<StageReport>,
    pub scorecard: Vec<Score>,
}

#[derive(Serialize)]
pub struct StageReport {
    pub name: String,
    pub kind: &'static str,
    /// `ran`, `cached`, `failed` or `skipped`.
    pub status: &'static str,
    pub reason: String,
    pub seconds: f64,
    pub key: Option<String>,
    #[serde(flatten)]
    pub labels: Labels,
    pub headline: Option<String>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

pub fn labels_of(job: &Job, outcome: &Outcome) -> Labels {
    Labels {
        synthetic: job.is_synthetic,
        unconverged: outcome.built.as_ref().is_some_and(|built| built.is_unconverged),
    }
}

/// Whether something that may describe single firms has to stay out of the report and the package.
fn is_withheld(job: &Job, is_firm_level: bool) -> bool {
    job.is_restricted && is_firm_level
}

impl Run {
    /// Reports on the jobs that were wanted. The scorecard uses every result that is up to date.
    pub fn new(
        study: &Study,
        store: &Store,
        outcomes: &[Outcome],
        wants: &[Want],
        set: &[String],
    ) -> Result<Self> {
        let wanted = study.jobs().zip(outcomes).zip(wants).filter(|(_, want)| **want != Want::Look);
        Ok(Self {
            name: study.spec.name.clone(),
            title: study.spec.title.clone(),
            version: env!("CARGO_PKG_VERSION"),
            set: set.to_vec(),
            stages: wanted.map(|((job, outcome), _)| StageReport::new(job, outcome)).collect(),
            scorecard: scorecard::score(study, store, outcomes)?,
        })
    }
}

impl StageReport {
    fn new(job: &Job, outcome: &Outcome) -> Self {
        let (status, reason) = match outcome.status {
            Status::Ran => ("ran", outcome.reason.as_str()),
            Status::Cached => ("cached", outcome.reason.as_str()),
            Status::Failed => ("failed", outcome.reason.as_str()),
            Status::Blocked => ("skipped", outcome.reason.as_str()),
            Status::Stale | Status::Uncertain => {
                ("skipped", "another stage failed first (--keep-going runs it all the same)")
            }
        };
        let remarks = outcome.built.as_ref().map(|built| &built.remarks);
        Self {
            name: job.name.clone(),
            kind: job.kind.name,
            status,
            reason: reason.to_owned(),
            seconds: outcome.seconds,
            key: outcome.built.as_ref().map(|built| built.key.clone()),
            labels: labels_of(job, outcome),
            headline: remarks.map(|remarks| remarks.headline.clone()),
            notes: remarks.map(|remarks| remarks.notes.clone()).unwrap_or_default(),
            warnings: remarks.map(|remarks| remarks.warnings.clone()).unwrap_or_default(),
        }
    }
}
